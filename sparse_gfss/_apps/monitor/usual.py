"""What is usual at each node and phase, learnt in passes over the history, so that its length costs no
memory.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._base.checks import Array
from ..._base.machine import require_memory
from ..._graph.signals import Signals
from .energy import around

BATCH = 16  # steps between moves of the baseline; they are scored together
DURING_ALARMS = 0.02  # of the usual pace: an outbreak is not learnt, yet a lasting change is in the end
WARM_UP = 800  # steps of history that bring the state up to date
STUCK_AFTER = 12  # equal readings in a row
_FOLDS = 10
_SAMPLED_ROWS = 200
_CELLS_AT_ONCE = 100_000
PRIOR_WEIGHT = 10  # observations' worth of pull toward a node's overall scale
_WILD = 4  # widths of a node's middle 80% beyond it: such a value in the history is a fault
_RARE_REPEATS = 0.5  # where more readings than this repeat the last, a run is no sign of a stuck sensor
_SMALL_COUNT = 10
_LEAST_COUNT_SCALE = 0.6  # Poisson counts have 1 after the root; a node without cases yet must not have 0


class Learning(NamedTuple):
    """What a monitor was asked for."""

    period: int
    alpha: float
    smoothing: float | None
    drift: float | None

    @property
    def pace(self) -> float:
        """The share of a lasting shift that the baseline makes up in a quiet step."""
        return min(np.log(2) / (self.drift or np.inf), 1 / BATCH)


class History(NamedTuple):
    signals: Signals
    order: Array  # its rows in time order
    steps: Array
    phases: Array

    def chunks(self, first: int = 0, stop: int | None = None) -> Iterator[tuple[slice, Array]]:
        size = max(4, _CELLS_AT_ONCE // self.signals.matrix.shape[1])
        stop = len(self.order) if stop is None else stop
        for start in range(first, stop, size):
            part = slice(start, min(start + size, stop))
            yield part, self.rows(self.order[part])

    def rows(self, indices: Array) -> Array:
        if (np.diff(indices) == 1).all():
            rows = self.signals.rows(indices[0], indices[-1] + 1)
        else:
            rows = np.vstack([self.signals.rows(index, index + 1) for index in indices])
        return np.where(np.isfinite(rows), rows, np.nan).astype(np.float64)

    def stretches(self, period: int) -> Array:
        """The cuts between them. Each is scored against a baseline that was learnt without it."""
        folds = _FOLDS if period == 1 else int(np.clip(np.ptp(self.steps) / period + 0.5, 2, _FOLDS))
        require_memory(
            8.0 * self.signals.matrix.shape[1] * (5 * (folds + 4) * period + 4 * _SAMPLED_ROWS),
            f"A period of {period:,} steps",
            "Use longer steps.",
        )
        return np.linspace(0, len(self.order), folds + 1).astype(int)

    def picks(self) -> Array:
        """Some places in `order`, none of them the first."""
        return np.unique(np.random.default_rng(0).integers(1, len(self.order), _SAMPLED_ROWS))

    def looks_like_counts(self) -> bool:
        sample = self.rows(self.order[self.picks()])
        seen = sample[np.isfinite(sample)]
        return bool(
            len(seen) and seen.min() >= 0 and not (seen % 1).any() and np.quantile(seen, 0.1) <= _SMALL_COUNT
        )


def stabilised(values: Array, counts: bool) -> Array:
    """Anscombe's root gives counts of any size about the same noise."""
    return 2 * np.sqrt(np.maximum(values, 0) + 3 / 8) if counts else values


def unstabilised(values: Array, counts: bool) -> Array:
    return np.maximum(values**2 / 4 - 3 / 8 + 1 / 4 * (values > 2), 0) if counts else values


def scale_window(period: int) -> int:
    """How many neighbouring phases share a scale: three hours of a day."""
    return period // 8 | 1


def run_lengths(row: Array, last: Array, runs: Array) -> Array:
    return np.where(row == last, runs + 1, np.where(np.isnan(row), runs, 0))


class PhaseBaseline(NamedTuple):
    levels: Array  # (period, nodes); NaN for a node that was never seen
    scales: Array


@dataclass(frozen=True, eq=False)
class SeasonalMoments:
    counts: bool
    may_stick: bool
    cuts: Array  # of the history, into stretches
    centres: Array
    sums: Array  # (stretches, 3, period, nodes): of 1, of the value less its centre, and of its square

    @classmethod
    def learn(cls, history: History, period: int, counts: bool) -> "SeasonalMoments":
        n = history.signals.matrix.shape[1]
        cuts = history.stretches(period)
        picks = history.picks()
        sample = history.rows(history.order[picks])
        may_stick = (
            not counts
            and np.median((sample == history.rows(history.order[picks - 1])).mean(axis=0)) < _RARE_REPEATS
        )
        ranked = np.sort(stabilised(sample, counts), axis=0)
        last = np.maximum(np.isfinite(sample).sum(axis=0) - 1, 0)
        low, centres, high = (ranked[(share * last).astype(int), np.arange(n)] for share in (0.1, 0.5, 0.9))
        width = np.fmax(high - low, np.median(np.nan_to_num(high - low)))
        limit = np.where(width > 0, (_WILD + 1) * width, np.inf) if not counts else np.inf
        usual = cls(
            counts,
            bool(may_stick),
            cuts,
            np.nan_to_num(centres),
            np.zeros((len(cuts) - 1, 3, period, n)),
        )
        before = np.full(n, np.nan)
        runs = np.zeros(n)
        for sums, first, stop in zip(usual.sums, usual.cuts, usual.cuts[1:], strict=False):
            for part, rows in history.chunks(first, stop):
                for row, phase in zip(rows, history.phases[part] % period, strict=True):
                    runs = run_lengths(row, before, runs)
                    before = np.where(np.isnan(row), before, row)
                    shifted = stabilised(row, counts) - usual.centres
                    sound = (
                        np.isfinite(shifted)
                        & ((np.abs(shifted) <= limit) | np.isnan(centres))
                        & ((runs < STUCK_AFTER) | (not may_stick))
                    )
                    shifted = np.where(sound, shifted, 0)
                    sums[:, phase] += sound, shifted, shifted**2
        return usual

    def baseline(self, window: int, without: int | None = None) -> PhaseBaseline:
        """`window` is how many neighbouring phases share a level."""
        counts, sums, squares = self.sums.sum(axis=0) - (0 if without is None else self.sums[without])
        total = counts.sum(axis=0)
        period = len(counts)
        overall = np.where(total >= 2, sums.sum(axis=0) / np.maximum(total, 1), np.nan)
        near = around(counts, window)
        levels = np.where(near > 0.5, around(sums, window) / np.maximum(near, 0.5), overall) + 0 * overall
        errors = np.maximum(np.nan_to_num(squares - 2 * levels * sums + levels**2 * counts), 0)
        variance = errors.sum(axis=0) / np.maximum(total, 1)
        # A sensor that never moved would make any change infinitely surprising.
        moved = variance > 1e-12 * (squares.sum(axis=0) / np.maximum(total, 1) + 1e-12 * self.centres**2)
        typical = np.median(variance[moved]) if moved.any() else 1.0
        wide = max(window, scale_window(period))
        variances = (around(errors, wide) + PRIOR_WEIGHT * variance) / (around(counts, wide) + PRIOR_WEIGHT)
        scales = np.sqrt(
            np.maximum(variances, _LEAST_COUNT_SCALE**2)
            if self.counts
            else np.where(moved, variances, typical)
        )
        return PhaseBaseline(levels + self.centres, scales)

    def best_window(self) -> int:
        """With few periods, borrowing from neighbouring phases predicts better. The held-out error says how
        far.
        """

        def error(window: int) -> float:
            total = 0.0
            for fold, (counts, sums, squares) in enumerate(self.sums):
                levels, scales = self.baseline(window, fold)
                levels = levels - self.centres
                total += np.nansum(
                    (squares - 2 * levels * sums + levels**2 * counts) / scales**2
                    + 2 * counts * np.log(scales)
                )
            return total

        window = 1
        least = error(1)
        while 3 * window <= self.sums.shape[2] // 2 and (wider := error(3 * window)) < least:
            window = 3 * window
            least = wider
        return window
