"""What is usual at each node: a level and a scale, for each phase of a period."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import ndimage

from .._base.checks import Array

_FOLDS = 10
_PRIOR_WEIGHT = 10  # observations' worth of pull toward a node's overall scale


@dataclass(frozen=True, eq=False)
class Baseline:
    levels: Array  # (period, nodes); NaN for a node that was never seen
    scales: Array

    @classmethod
    def learn(cls, values: Array, phases: Array, period: int, window: int) -> "Baseline":
        """`window` is how many neighbouring phases share a level."""
        seen = np.isfinite(values)
        counts = _by_phase(seen, phases, period)
        total = counts.sum(axis=0)
        overall = np.where(total >= 2, np.where(seen, values, 0).sum(axis=0) / np.maximum(total, 1), np.nan)
        near = _around(counts, window)
        shifts = _around(_by_phase(np.where(seen, values - overall, 0), phases, period), window)
        levels = overall + np.where(near > 0.5, shifts / np.maximum(near, 0.5), 0)

        squares = _by_phase(np.nan_to_num(np.where(seen, values - levels[phases], 0)) ** 2, phases, period)
        variance = squares.sum(axis=0) / np.maximum(total, 1)
        # A sensor that never moved would make any change infinitely surprising.
        moved = variance > 1e-24 * np.nan_to_num(overall) ** 2
        variance = np.where(moved, variance, np.median(variance[moved]) if moved.any() else 1)
        wide = max(window, period // 8 | 1)
        variances = (_around(squares, wide) + _PRIOR_WEIGHT * variance) / (
            _around(counts, wide) + _PRIOR_WEIGHT
        )
        return cls(levels, np.sqrt(variances))

    def residuals(self, values: Array, phases: Array) -> Array:
        """Standardised, and NaN where a value is missing."""
        return (np.where(np.isfinite(values), values, np.nan) - self.levels[phases]) / self.scales[phases]


def learn_and_hold_out(history: Array, period: int) -> tuple[Baseline, Array]:
    """The baseline of all the history, and each stretch's residuals against a baseline without it."""
    steps = np.arange(len(history))
    phases = steps % period
    folds = _FOLDS if period == 1 else min(_FOLDS, len(history) // period)
    cuts = np.linspace(0, len(history), folds + 1).astype(int)

    def held_out(window: int) -> tuple[float, Array]:
        error, residuals = 0.0, np.empty(history.shape)
        for start, stop in pairwise(cuts):
            rest = (steps < start) | (steps >= stop)
            baseline = Baseline.learn(history[rest], phases[rest], period, window)
            residuals[start:stop] = part = baseline.residuals(history[start:stop], phases[start:stop])
            error += np.nansum(part**2 + 2 * np.log(baseline.scales[phases[start:stop]]))
        return error, residuals

    # With few periods, borrowing from neighbouring phases predicts better. Let the data say how far.
    window, (error, residuals) = 1, held_out(1)
    while 3 * window <= period // 2 and (wider := held_out(3 * window))[0] < error:
        window, (error, residuals) = 3 * window, wider
    return Baseline.learn(history, phases, period, window), residuals


def _by_phase(values: Array, phases: Array, period: int) -> Array:
    return np.array([values[phases == phase].sum(axis=0) for phase in range(period)], float)


def _around(sums: Array, window: int) -> Array:
    return sums if window == 1 else window * ndimage.uniform_filter1d(sums, window, axis=0, mode="wrap")
