"""What a usual change from one step to the next is, so that an unusual one shows."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._base.checks import Array
from .energy import around
from .usual import PRIOR_WEIGHT, History, PhaseBaseline, SeasonalMoments, scale_window, stabilised

LARGEST = 8.0  # scales: a residual counts for no more
_MOST_PERSISTENT = 0.98  # nearer to 1, the change since the last step would be scaled without bound
_SD_PER_MEAN_SIZE = np.sqrt(np.pi / 2)  # for normal noise


def persistence_of(history: History, baseline: PhaseBaseline, counts: bool) -> float:
    """The correlation of a residual with the one before it."""
    products = squares = 0.0
    for _, now, before, _ in _pairs(history, baseline, counts, 0, None):
        products = products + np.nansum(now * before)
        squares = squares + np.nansum(before**2 + 0 * now)
    return float(np.clip(products / (squares or 1), 0, _MOST_PERSISTENT))


@dataclass(frozen=True, eq=False)
class Jumps:
    """A sensor whose level differs from day to day may still be steady within each, and the reverse."""

    persistence: float
    sums: Array  # (stretches, 2, period, nodes): of 1, and of the size of a change in the values' units

    @classmethod
    def learn(
        cls, history: History, usual: SeasonalMoments, baseline: PhaseBaseline, persistence: float
    ) -> "Jumps":
        sums = np.zeros((len(usual.sums), 2, *baseline.levels.shape))
        for own, first, stop in zip(sums, usual.cuts, usual.cuts[1:], strict=False):
            for phases, now, before, repeats in _pairs(history, baseline, usual.counts, first, stop):
                sizes = np.abs(now - persistence * before) * baseline.scales[phases]
                sound = np.isfinite(sizes) & ~(repeats & usual.may_stick)
                for phase, seen, size in zip(phases, sound, np.where(sound, sizes, 0), strict=True):
                    own[:, phase] += seen, size
        return cls(persistence, sums)

    def spreads(self, baseline: PhaseBaseline, without: int | None = None) -> Array:
        """Of a change, in the baseline's scales: (period, nodes)."""
        counts, sizes = self.sums.sum(axis=0) - (0 if without is None else self.sums[without])
        wide = scale_window(len(counts))
        implied = np.sqrt(1 - self.persistence**2)
        seen = _SD_PER_MEAN_SIZE * around(sizes, wide) / baseline.scales
        spreads = (seen + PRIOR_WEIGHT * implied) / (around(counts, wide) + PRIOR_WEIGHT)
        return np.maximum(spreads, implied / LARGEST)


def _pairs(
    history: History, baseline: PhaseBaseline, counts: bool, first: int, stop: int | None
) -> Iterator[tuple[Array, Array, Array, Array]]:
    """For steps that follow another: the phase, the residual, the last one, and where a value repeats."""
    for part, rows in history.chunks(first, stop):
        phases = history.phases[part] % len(baseline.levels)
        residuals = (stabilised(rows, counts) - baseline.levels[phases]) / baseline.scales[phases]
        residuals = residuals.clip(-LARGEST, LARGEST)
        later = np.flatnonzero(np.diff(history.steps[part]) == 1) + 1
        yield phases[later], residuals[later], residuals[later - 1], rows[later] == rows[later - 1]
