"""Counts in proportion to a population, or to expected counts."""

import numpy as np
from scipy import special

from .._base.checks import Array
from .counts import TINY, Counts, Fit

_GROUPS_BY_TOTAL = 50  # with more groups, the draws are independent and the refit fixes their totals


class Poisson(Counts):
    def _fit(self, rows: Array, offsets: Array | None) -> Fit:
        base = self.exposure if offsets is None else self.exposure * np.exp(offsets)
        mean = base * (self.design.group_sums(rows) / np.maximum(self.design.group_sums(base), TINY))
        return Fit(mean, mean)

    def _risks(self, mean: Array, nodes: Array | slice) -> float:
        return 0.0

    def _pairs(self, mean: Array, nodes: Array | slice) -> Array:
        return mean**2

    def _gain(self, rows: Array, mean: Array, phi: Array) -> Array:
        """Of the negative binomial."""
        rising = special.gammaln(rows + 1 / phi) - special.gammaln(1 / phi) + rows * np.log(phi)
        return rising - (rows + 1 / phi) * np.log1p(phi * mean) + mean

    def _draw(self, row: Array, mean: Array, phi: float, rng: np.random.Generator, count: int) -> Array:
        """Given each group's total. With a known sigma, cases come in clumps of sigma^2."""
        clump, groups = (self.sigma or 1) ** 2, self.design.groups
        rates = mean * rng.gamma(1 / phi, phi, (count, len(mean))) if phi else mean[None]
        if groups is not None and groups.max() >= _GROUPS_BY_TOTAL:
            return clump * rng.poisson(rates / clump, (count, len(mean))).astype(float)
        rows = np.zeros((count, len(mean)))
        for nodes in [slice(None)] if groups is None else [groups == group for group in np.unique(groups)]:
            if (total := row[nodes].sum()) > 0:
                chances = rates[:, nodes] + TINY * (mean[nodes] > 0)
                chances /= chances.sum(axis=1, keepdims=True) * (1 + 1e-13)  # a sum past 1 is refused
                cases = max(round(total / clump), 1)
                rows[:, nodes] = rng.multinomial(cases, chances, count) * (total / cases)
        return rows * (mean > 0)
