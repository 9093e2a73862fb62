"""watch="changes": onsets, levels and slow rises under one threshold, against a drifting baseline."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._base.checks import Array, shaped
from ..._base.errors import require
from ..._scanner.scanner import Scanner
from .energy import energy_roots, filled, strongest_cluster
from .onsets import LARGEST, Jumps, persistence_of
from .readings import Verdict
from .usual import (
    BATCH,
    DURING_ALARMS,
    STUCK_AFTER,
    WARM_UP,
    History,
    Learning,
    PhaseBaseline,
    SeasonalMoments,
    run_lengths,
    stabilised,
    unstabilised,
)

_FAST = 0.3  # the weight of the newest signal in the quicker running mean
_SLOW = 0.08  # and in the slower
_LONE = 4.0  # a residual this large is a fault,
_LONE_RATIO = 3.0  # if it is also this many times all its neighbours'
_SUSPICION_RATE = 0.05  # the weight of the newest step in a sensor's record of faults
_SUSPECT = 0.15  # a sensor that is a fault this often of late is passed over
_DRIFT_CLIP = 2.5  # scales
# A running mean has few independent values in the history, so its high quantile is uncertain. From m of them,
# a normal 98% quantile has a standard error of 1.4 / sqrt(m) of itself. Two such errors are allowed for.
_DOUBT = 2.8


class State(NamedTuple):
    """Arrays have an entry for each node, in scales unless they count."""

    step: int
    alarms: int  # in this batch of steps; one is carried over if the last batch had a run
    last: Array  # the value
    runs: Array
    suspicion: Array
    previous: Array
    fast: Array
    slow: Array
    offset: Array  # the drift so far
    pending: Array  # this batch's residuals, summed

    @classmethod
    def fresh(cls, n: int) -> "State":
        zeros = np.zeros(n)
        unknown = np.full(n, np.nan)
        return cls(-1, 0, unknown, zeros, zeros, unknown, zeros, zeros, zeros, zeros)


class ChangeWatch:
    def __init__(self, scanner: Scanner, learnt: dict[str, Any]) -> None:
        n = scanner.n_nodes
        self._scanner = scanner
        self._learnt = learnt
        self._baseline = PhaseBaseline(learnt["levels"], learnt["scales"])
        self._state = State.fresh(n)
        self.null = learnt["null"]
        self._jumps = learnt.get("jumps")  # None if every change has the spread that persistence implies
        self._n_channels = 4 if learnt["smoothing"] is None else 1
        require(
            all(shaped(array, "f", len(learnt["levels"]), n) for array in self._baseline)
            and all(
                shaped(learnt[name], "f", self._n_channels, len(scanner.rhos))
                for name in ("centre", "spread")
            )
            and (self._jumps is None or shaped(self._jumps, "f", len(learnt["levels"]), n))
            and 0 <= learnt["persistence"] < 1
            and 0 <= learnt["pace"] <= 1
            and {"counts", "may_stick"} <= learnt.keys(),
            "its baseline does not fit its graph",
        )

    @classmethod
    def learn(cls, scanner: Scanner, history: History, learning: Learning, counts: bool) -> "ChangeWatch":
        period, alpha, smoothing, _ = learning
        usual = SeasonalMoments.learn(history, period, counts)
        window = usual.best_window()
        baseline = usual.baseline(window)
        blank = np.zeros((4 if smoothing is None else 1, len(scanner.rhos)))
        learnt = baseline._asdict() | {
            "centre": blank,
            "spread": blank,
            "null": np.zeros(0),
            "smoothing": smoothing,
        }
        learnt |= {
            "counts": usual.counts,
            "may_stick": usual.may_stick,
            "pace": learning.pace,
        }
        persistence = persistence_of(history, baseline, usual.counts)
        # The changes of sparse counts are mostly zero, and say nothing of their spread.
        jumps = None if usual.counts or smoothing else Jumps.learn(history, usual, baseline, persistence)
        learnt |= {"persistence": persistence, "jumps": jumps.spreads(baseline) if jumps else None}
        watch = cls(scanner, learnt)
        parts = []
        for fold in range(len(usual.sums)):
            watch._baseline = usual.baseline(window, fold)
            watch._jumps = jumps.spreads(watch._baseline, fold) if jumps else None
            parts += [
                watch._replayed(history, part, rows, True)
                for part, rows in history.chunks(*usual.cuts[fold : fold + 2])
            ]
        if len(roots := np.concatenate(parts)):
            # Each time scale gets about the same share of the false alarms, however heavy its tail.
            centre, high = np.quantile(
                roots, [0.5, np.clip(1 - max(2 * alpha, 20 / len(roots)), 0.8, 0.995)], axis=0
            ).astype(float)
            memories = np.array([1 / smoothing] if smoothing else [1, 1, 1 / _FAST, 1 / _SLOW])[:, None]
            spread = np.maximum(high - centre, 1e-9) / 2 * (1 + _DOUBT * np.sqrt(memories / len(roots)))
            watch.null = np.sort(((roots - centre) / spread).max(axis=(1, 2)))
            watch._learnt |= {"centre": centre, "spread": spread, "null": watch.null}
        watch._baseline = baseline
        watch._jumps = learnt["jumps"]
        watch._state = State.fresh(scanner.n_nodes)
        for part, rows in history.chunks(max(len(history.order) - WARM_UP, 0)):
            watch._replayed(history, part, rows, False)
        return watch

    def _replayed(self, history: History, part: slice, rows: Array, scored: bool) -> Array:
        """Moves through rows of history; if asked, returns the energies of those that have values."""
        channels = []
        for row, step, phase in zip(
            rows, history.steps[part].tolist(), history.phases[part].tolist(), strict=True
        ):
            self._state, own, _ = self._advanced(self._state, row, step, phase)
            if scored and np.isfinite(self._state.previous).sum() >= 2:
                channels.append(own)
        return self._roots(channels).astype(np.float32)

    def _roots(self, channels: list[Array]) -> Array:
        shape = (len(channels), *self._learnt["centre"].shape)
        return (
            energy_roots(self._scanner, np.vstack(channels)).reshape(shape) if channels else np.zeros(shape)
        )

    def _advanced(
        self, state: State, row: Array, step: int, phase: int
    ) -> tuple[State, Array, tuple[Array, int, int]]:
        """The next state, a row for each time scale, and the departures with the missing and faulty nodes'
        counts.
        """
        learnt = self._learnt
        phase = phase % len(self._baseline.levels)
        if step // BATCH != state.step // BATCH:
            running = state.alarms >= 2
            offset = state.offset + learnt["pace"] * (DURING_ALARMS if running else 1) * state.pending
            state = state._replace(alarms=int(running), offset=offset, pending=np.zeros(len(row)))
        scales = self._baseline.scales[phase]
        level = self._baseline.levels[phase] + state.offset * scales
        residual = (stabilised(row, learnt["counts"]) - level) / scales
        missing = np.isnan(residual)
        runs = run_lengths(row, state.last, state.runs)
        stuck = (runs >= STUCK_AFTER) & learnt["may_stick"]
        lone = self._lone(residual)
        suspicion = state.suspicion + _SUSPICION_RATE * (lone - state.suspicion)
        faulty = (stuck | lone | (suspicion > _SUSPECT)) & ~missing
        pending = state.pending + np.where(missing | stuck, 0, residual.clip(-_DRIFT_CLIP, _DRIFT_CLIP))
        now = np.where(faulty, np.nan, residual)
        level_row = filled(now.clip(-LARGEST, LARGEST))
        skipped = max(step - state.step - 1, 0)
        weight = learnt["smoothing"] or _FAST
        persistence = learnt["persistence"]
        fast = (1 - weight) ** (1 + skipped) * state.fast + weight * level_row
        slow = (1 - _SLOW) ** (1 + skipped) * state.slow + _SLOW * level_row
        channels = fast[None]
        if learnt["smoothing"] is None:
            # After a gap there is no last value, and the level stands in at the same variance.
            known = np.isfinite(state.previous) & (not skipped)
            spreads = np.sqrt(1 - persistence**2) if self._jumps is None else self._jumps[phase]
            onset = np.where(known, (now - persistence * state.previous) / spreads, now)
            channels = np.array(
                [filled(onset.clip(-LARGEST, LARGEST)), level_row, fast - persistence * slow, slow]
            )
        state = State(
            step,
            state.alarms,
            np.where(np.isnan(row), state.last, row),
            runs,
            suspicion,
            now,
            fast,
            slow,
            state.offset,
            pending,
        )
        return (
            state,
            channels,
            (row - unstabilised(level, learnt["counts"]), int(missing.sum()), int(faulty.sum())),
        )

    def _lone(self, residual: Array) -> Array:
        """One count may well jump alone. One reading of a field does not."""
        sizes = np.abs(residual)
        lone = (sizes > _LONE) & (not self._learnt["counts"])
        if len(nodes := np.flatnonzero(lone)):
            links = self._scanner.graph.adjacency
            for node in nodes if len(nodes) <= max(20, len(sizes) // 100) else ():
                around = sizes[links.indices[links.indptr[node] : links.indptr[node + 1]]]
                lone[node] = not (_LONE_RATIO * around > sizes[node]).any()
            lone &= len(nodes) <= max(20, len(sizes) // 100)
        return lone

    def judge(self, rows: Array, steps: Array, phases: Array, threshold: float) -> Iterator[Verdict]:
        rows = np.where(np.isfinite(rows), rows, np.nan)
        rhos = self._scanner.rhos
        for batch in np.split(np.arange(len(rows)), np.flatnonzero(np.diff(steps // BATCH)) + 1):
            state = self._state
            moves = []
            for k in batch:
                moves.append(self._advanced(state, rows[k], int(steps[k]), int(phases[k])))
                state = moves[-1][0]
            scores = (self._roots([move[1] for move in moves]) - self._learnt["centre"]) / self._learnt[
                "spread"
            ]
            alarms = 0
            for (state, channels, notes), table in zip(moves, scores, strict=True):
                channel, k = np.unravel_index(np.argmax(table), table.shape)
                # A signal without values says nothing, whatever the running means remember.
                score = float(table.max()) if np.isfinite(state.previous).sum() >= 2 else float(self.null[0])
                alarms += score > threshold
                self._state = state._replace(alarms=state.alarms + alarms)
                where = partial(strongest_cluster, self._scanner, channels[channel], "likelihood")
                yield Verdict(score, float(rhos[k]), where, *notes)

    def learnt(self) -> dict[str, Any]:
        return self._learnt

    def state(self) -> dict[str, Any]:
        return {"changes": self._state._asdict()}

    def restore(self, state: dict[str, Any]) -> None:
        restored = State(**state["changes"])
        fits = all(shaped(array, "f", self._scanner.n_nodes) for array in restored[2:])
        require(
            fits and all(isinstance(number, int) for number in restored[:2]),
            "its state does not fit its graph",
        )
        self._state = restored
