"""Counts in proportion to a population, or to expected counts.

The model and its likelihood ratio are Kulldorff's (1997).
"""

from collections.abc import Iterator

import numpy as np
from scipy import special

from .._base.checks import Array
from .._kernels.draws import invert_counts
from .counts import TINY, Counts, Fit
from .design import LARGE_MAP
from .protocol import Family, Fault, Sampler
from .rates import SLIGHT, varying

_INVERTED_UP_TO = 20  # expected cases; inversion takes a step for each
_GROUPS_BY_TOTAL = 50  # more groups are drawn all at once or, if very unequal, without their totals
_UNSEEN = 0.05  # of a node's variance: the law of so small a part does not show


class Poisson(Counts):
    def _fit(self, rows: Array, offsets: Array | None) -> Fit:
        base = self.exposure if offsets is None else self.exposure * np.exp(offsets)
        mean = base * (self.design.group_sums(rows) / np.maximum(self.design.group_sums(base), TINY))
        return Fit(mean, mean)

    def _risks(self, mean: Array, nodes: Array | slice) -> float:
        return 0.0

    def _gain(self, rows: Array, mean: Array, phi: Array) -> Array:
        """Of the negative binomial."""
        rising = special.gammaln(rows + 1 / phi) - special.gammaln(1 / phi) + rows * np.log(phi)
        return rising - (rows + 1 / phi) * np.log1p(phi * mean) + mean

    def draw(
        self, row: Array, mean: Array, phi: float, rng: np.random.Generator, count: int, clumping: float = 0.0
    ) -> Array:
        """Given each group's total. With a known sigma, cases come in clumps of sigma^2."""
        clump = (self.sigma or 1) ** 2
        groups = self.design.groups
        rates = mean * varying(phi, (count, len(mean)), rng) if phi else mean[None]
        if clumping:
            rates = rng.gamma(rates / clumping, clumping, (count, len(mean)))
        if groups is not None and groups.max() >= _GROUPS_BY_TOTAL:
            if self.design.evenly_grouped:
                return _given_totals(row, rates, self.design.members, clump, rng, count)
            return clump * rng.poisson(rates / clump, (count, len(mean))).astype(float)
        rows = np.zeros((count, len(mean)))
        for nodes in [slice(None)] if groups is None else [groups == group for group in np.unique(groups)]:
            if (total := row[nodes].sum()) > 0:
                chances = rates[:, nodes] + TINY * (mean[nodes] > 0)
                chances /= chances.sum(axis=1, keepdims=True) * (1 + 1e-13)  # a sum past 1 is refused
                cases = max(round(total / clump), 1)
                rows[:, nodes] = rng.multinomial(cases, chances, count) * (total / cases)
        return rows * (mean > 0)

    def _sampler(self, row: Array, mean: Array, phi: float) -> Sampler:
        """On a large map: independent counts, and then a few cases added or taken away to fix the total."""
        total = row.sum()
        cases = round(total)
        if (
            len(mean) < LARGE_MAP
            or self.design.groups is not None
            or self.sigma not in (None, 1)
            or not cases
        ):
            return super()._sampler(row, mean, phi)
        mean = mean * (cases / total)
        inverted = (mean <= _INVERTED_UP_TO) & ((phi <= SLIGHT) | (phi * mean <= _UNSEEN))
        small = mean * inverted
        bounds = np.cumsum(mean)
        nothing = np.exp(-np.log1p(phi * small) / phi if phi else -small)
        slopes = small / (1 + phi * small)
        large = np.flatnonzero(small != mean)

        def draw(rng: np.random.Generator, count: int) -> Array:
            rows = rng.random((count, len(mean)))
            for own in rows:
                invert_counts(nothing, slopes, phi, own)
                own[large] = rng.poisson(mean[large] * (varying(phi, large.shape, rng) if phi else 1))
                if (spare := int(own.sum()) - cases) > 0:
                    chosen = np.sort(rng.choice(cases + spare, spare, False))
                    np.subtract.at(own, np.searchsorted(np.cumsum(own), chosen, "right"), 1)
                else:
                    np.add.at(own, np.searchsorted(bounds, np.sort(rng.random(-spare)) * bounds[-1]), 1)
            return rows if cases == total else rows * (total / cases)

        return draw


def _given_totals(
    row: Array, rates: Array, members: Array, clump: float, rng: np.random.Generator, count: int
) -> Array:
    """`members` is as in `Design`."""
    real = members >= 0
    totals = (row[members] * real).sum(axis=1)
    chances = rates[:, members] * real
    chances /= np.maximum(chances.sum(axis=2, keepdims=True), TINY) * (1 + 1e-13)
    cases = np.maximum(np.rint(totals / clump), 1)
    drawn = rng.multinomial(cases.astype(np.int64), chances, (count, len(members))) * (chances > 0)
    rows = np.empty((count, len(row)))
    rows[:, members[real]] = (drawn * (totals / cases)[:, None])[:, real]
    return rows


def _family(keyword: str, meaning: str, baseline: str) -> Family:
    def faults(rows: Array, exposure: Array) -> Iterator[Fault]:
        if not exposure.all():
            yield Fault((rows > 0) & (exposure == 0), f"A count must be 0 where {keyword} is 0")

    law = f"Poisson counts, in proportion to {baseline}"
    return Family(keyword, keyword, meaning, law, counted=True, noise=Poisson, faults=faults)


POPULATION = _family(
    "population", "the people at risk, to whom Poisson counts are proportional", "the population"
)
EXPECTED = _family(
    "expected", "the expected cases, to which Poisson counts are proportional", "the expected counts"
)
