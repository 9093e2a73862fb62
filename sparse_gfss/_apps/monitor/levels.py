"""watch="levels": each signal's distance from a fixed level and scale for each node and phase."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from ..._base.checks import Array, shaped
from ..._base.errors import require
from ..._scanner.scanner import Scanner
from .energy import around, energy_roots, filled, strongest_cluster
from .readings import Verdict

_FOLDS = 10
_PRIOR_WEIGHT = 10  # observations' worth of pull toward a node's overall scale


@dataclass(frozen=True, eq=False)
class FixedBaseline:
    levels: Array  # (period, nodes); NaN for a node that was never seen
    scales: Array

    @classmethod
    def learn(cls, values: Array, phases: Array, period: int, window: int) -> "FixedBaseline":
        """`window` is how many neighbouring phases share a level."""
        seen = np.isfinite(values)
        counts = _by_phase(seen, phases, period)
        total = counts.sum(axis=0)
        overall = np.where(total >= 2, np.where(seen, values, 0).sum(axis=0) / np.maximum(total, 1), np.nan)
        near = around(counts, window)
        shifts = around(_by_phase(np.where(seen, values - overall, 0), phases, period), window)
        levels = overall + np.where(near > 0.5, shifts / np.maximum(near, 0.5), 0)

        squares = _by_phase(np.nan_to_num(np.where(seen, values - levels[phases], 0)) ** 2, phases, period)
        variance = squares.sum(axis=0) / np.maximum(total, 1)
        # A sensor that never moved would make any change infinitely surprising.
        moved = variance > 1e-24 * np.nan_to_num(overall) ** 2
        variance = np.where(moved, variance, np.median(variance[moved]) if moved.any() else 1)
        wide = max(window, period // 8 | 1)
        variances = (around(squares, wide) + _PRIOR_WEIGHT * variance) / (
            around(counts, wide) + _PRIOR_WEIGHT
        )
        return cls(levels, np.sqrt(variances))

    def residuals(self, values: Array, phases: Array) -> Array:
        """Standardised, and NaN where a value is missing."""
        return (np.where(np.isfinite(values), values, np.nan) - self.levels[phases]) / self.scales[phases]


def learn_and_hold_out(history: Array, period: int) -> tuple[FixedBaseline, Array]:
    """The baseline of all the history, and each stretch's residuals against a baseline without it."""
    steps = np.arange(len(history))
    phases = steps % period
    folds = _FOLDS if period == 1 else min(_FOLDS, len(history) // period)
    cuts = np.linspace(0, len(history), folds + 1).astype(int)

    def held_out(window: int) -> tuple[float, Array]:
        error = 0.0
        residuals = np.empty(history.shape)
        for start, stop in pairwise(cuts):
            rest = (steps < start) | (steps >= stop)
            baseline = FixedBaseline.learn(history[rest], phases[rest], period, window)
            residuals[start:stop] = part = baseline.residuals(history[start:stop], phases[start:stop])
            error += np.nansum(part**2 + 2 * np.log(baseline.scales[phases[start:stop]]))
        return error, residuals

    # With few periods, borrowing from neighbouring phases predicts better. Let the data say how far.
    window = 1
    error, residuals = held_out(1)
    while 3 * window <= period // 2 and (wider := held_out(3 * window))[0] < error:
        window = 3 * window
        (error, residuals) = wider
    return FixedBaseline.learn(history, phases, period, window), residuals


def _by_phase(values: Array, phases: Array, period: int) -> Array:
    return np.array([values[phases == phase].sum(axis=0) for phase in range(period)], float)


class LevelWatch:
    def __init__(self, scanner: Scanner, learnt: dict[str, Any]) -> None:
        self._scanner = scanner
        self._smoothing = float(learnt["smoothing"])
        n = scanner.n_nodes
        require(
            all(shaped(learnt[name], "f", len(learnt["levels"]), n) for name in ("levels", "scales"))
            and all(shaped(learnt[name], "f", len(scanner.rhos)) for name in ("centre", "spread")),
            "its baseline does not fit its graph",
        )
        self._baseline = FixedBaseline(learnt["levels"], learnt["scales"])
        self._mean = np.zeros(n)
        self._centre = learnt["centre"]
        self._spread = learnt["spread"]
        self.null = learnt["null"]

    @classmethod
    def learn(cls, scanner: Scanner, history: Array, period: int, smoothing: float) -> "LevelWatch":
        baseline, residuals = learn_and_hold_out(history, period)
        blank = np.zeros(len(scanner.rhos))
        watch = cls(
            scanner,
            vars(baseline) | {"smoothing": smoothing, "centre": blank, "spread": blank, "null": blank[:0]},
        )
        if (informative := np.isfinite(residuals).sum(axis=1) >= 2).any():
            roots = energy_roots(scanner, watch._smoothed(residuals))[informative]
            watch._centre = roots.mean(axis=0)
            watch._spread = np.maximum(roots.std(axis=0), 1e-9)
            watch.null = np.sort(((roots - watch._centre) / watch._spread).max(axis=1))
        return watch

    def _smoothed(self, residuals: Array) -> Array:
        """The running mean after each row."""
        rows = filled(residuals)
        mean = self._mean
        for row in rows if self._smoothing < 1 else ():
            row[:] = mean = (1 - self._smoothing) * mean + self._smoothing * row
        return rows

    def judge(self, rows: Array, steps: Array, phases: Array, threshold: float) -> Iterator[Verdict]:
        phases = phases % len(self._baseline.levels)
        rhos = self._scanner.rhos
        residuals = self._baseline.residuals(rows, phases)
        smoothed = self._smoothed(residuals)
        missing = np.isnan(residuals).sum(axis=1).tolist()
        scores = (energy_roots(self._scanner, smoothed) - self._centre) / self._spread
        for k, by_rho in enumerate(scores):
            self._mean = smoothed[k]
            departures = rows[k] - self._baseline.levels[phases[k]]
            where = partial(strongest_cluster, self._scanner, smoothed[k], "level-sets")
            yield Verdict(float(by_rho.max()), float(rhos[by_rho.argmax()]), where, departures, missing[k], 0)

    def learnt(self) -> dict[str, Any]:
        baseline = {
            "levels": self._baseline.levels,
            "scales": self._baseline.scales,
            "smoothing": self._smoothing,
        }
        return baseline | {"centre": self._centre, "spread": self._spread, "null": self.null}

    def state(self) -> dict[str, Any]:
        return {"mean": self._mean}

    def restore(self, state: dict[str, Any]) -> None:
        require(shaped(state["mean"], "f", self._scanner.n_nodes), "its state does not fit its graph")
        self._mean = state["mean"]
