"""The cases that each node expects at each phase, and how far they vary beyond Poisson's law."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..._base.checks import Array
from .energy import around
from .usual import History

_HALF_A_CASE = 0.5  # Jeffreys's prior: a node without cases yet does not have a rate of zero
_RHYTHM_PRIORS = (1e12, 256.0, 64.0, 16.0, 4.0, 1.0)  # in cases; the first leaves no node a rhythm of its own
_DISPERSION_SPREAD = 0.5  # how much nodes are expected to differ in their dispersion
_LEAST_DISPERSION = 0.36  # so that a node whose count never moved does not make any change an alarm


class Pooling(NamedTuple):
    window: int  # neighbouring phases that share a rate
    prior: float  # how many cases it takes for a node's own rhythm to count as much as the common one


@dataclass(frozen=True, eq=False)
class UsualCounts:
    """A step's *level* is its cases over the sum of its nodes' means. It takes out what all nodes share."""

    cuts: Array  # of the history, into stretches
    sums: Array  # (stretches, 4, period, nodes): of 1, the level, the cases, and their square over the level

    @classmethod
    def learn(cls, history: History, period: int) -> "UsualCounts":
        cuts = history.stretches(period)
        totals = np.zeros((2, history.signals.matrix.shape[1]))
        for _, rows in history.chunks():
            totals += np.isfinite(rows).sum(axis=0), np.fmax(rows, 0).sum(axis=0)
        means = (totals[1] + _HALF_A_CASE) / np.maximum(totals[0], 1)
        sums = np.zeros((len(cuts) - 1, 4, period, len(means)))
        for own, (first, stop) in zip(sums, pairwise(cuts), strict=True):
            for part, rows in history.chunks(first, stop):
                for row, phase in zip(rows, history.phases[part] % period, strict=True):
                    seen = np.isfinite(row)
                    cases = np.fmax(row, 0)
                    level = cases.sum() / (means @ seen or 1)
                    own[:, phase] += seen, level * seen, cases, cases**2 / (level or 1)
        return cls(cuts, sums)

    def _rates(self, pooling: Pooling, without: int | None) -> Array:
        """Cases for each unit of level: (period, nodes). A node that was never seen has NaN."""
        steps, levels, cases, _ = self.sums.sum(axis=0) - (0 if without is None else self.sums[without])
        overall = (cases.sum(axis=0) + _HALF_A_CASE) / np.maximum(levels.sum(axis=0), 1)
        overall[steps.sum(axis=0) < 2] = np.nan
        seen = np.maximum(around(cases, pooling.window), 0)
        due = np.maximum(around(levels, pooling.window), 0) * overall
        return overall * (seen + pooling.prior) / (due + pooling.prior)

    def expected(self, pooling: Pooling, without: int | None = None) -> Array:
        """Cases in a step: (period, nodes)."""
        steps, levels = around(self.sums[:, :2].sum(axis=(0, 3)).T, pooling.window).T
        return self._rates(pooling, without) * ((levels + 1) / (steps + 1))[:, None]

    def best_pooling(self) -> Pooling:
        """By the Poisson likelihood of each stretch, under the rates of the others."""

        def likelihood(pooling: Pooling) -> float:
            total = 0.0
            for stretch, (_, levels, cases, _) in enumerate(self.sums):
                rates = self._rates(pooling, stretch)
                total += np.nansum(cases * np.log(rates) - levels * rates)
            return total

        period = self.sums.shape[2]
        if period == 1:
            return Pooling(1, _RHYTHM_PRIORS[0])
        windows = [3**power for power in range(period.bit_length()) if 3**power <= period // 2]
        return max((Pooling(window, prior) for window in windows for prior in _RHYTHM_PRIORS), key=likelihood)

    def dispersions(self, pooling: Pooling) -> Array:
        """Each node's variance over its mean, from held-out Pearson residuals, drawn toward that of all."""
        squares, steps, noise = np.zeros((3, self.sums.shape[3]))
        for stretch, (seen, levels, cases, case_squares) in enumerate(self.sums):
            rates = self._rates(pooling, stretch)
            known = np.isfinite(rates) & (levels > 0)
            squares += np.where(known, case_squares / rates - 2 * cases + rates * levels, 0).sum(axis=0)
            steps += (seen * known).sum(axis=0)
            # A Poisson count's squared residual has a variance of 2 + 1 / mean.
            noise += np.where(known, 2 * seen + seen**2 / np.where(known, rates * levels, 1), 0).sum(axis=0)
        own = squares / np.maximum(steps, 1)
        trust = steps**2 / np.maximum(steps**2 + noise / _DISPERSION_SPREAD**2, 1)
        common = np.median(own[trust >= trust.max() / 2]) if trust.any() else 1.0
        return np.maximum(trust * own + (1 - trust) * max(common, _LEAST_DISPERSION), _LEAST_DISPERSION)
