"""The null under Gaussian noise, tabulated by saddlepoint approximation.

With sigma known the energy is sum f_i chi2_i. With sigma estimated it is that over sum chi2_i.
Tilting either gives mode i a variance proportional to 1 / (1 - s f_i), so a grid of s traces the
whole distribution without solving an equation.

The normal score is that of Kuonen (1999) for quadratic forms. Counting crossings between neighbouring tests
follows the idea of Efron (1997). The manual's Methods has the titles.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import special

from .._base.checks import Array

_LEVELS = np.array([1, 1.5, 2, 2.5, 3, 4, 6, 10, 30.0])
_SCORES = np.append(np.arange(-6, 6, 0.05), np.arange(6, 30.5, 0.5))


@dataclass(frozen=True, eq=False)
class SaddlepointTail:
    """Maps a standardised energy to a normal score: the z that has the same p-value."""

    gains: Array  # over the largest
    counts: Array
    ratio: bool
    skewness: float
    tilts: Array  # -log(1 - s)
    energies: Array
    scores: Array

    @classmethod
    def of(cls, gains: Array, counts: Array, ratio: bool, blur: float) -> "SaddlepointTail":
        """`blur` is the variance of an independent normal error, over the variance of the energy."""
        gains = gains / gains.max()
        dof = counts.sum()
        mean = gains @ counts / dof
        centred = gains - mean * ratio
        variance = 2 * centred**2 @ counts
        third = 8 * centred**3 @ counts
        if ratio:
            variance = variance * dof / (dof + 2)
            third = third * dof**2 / ((dof + 2) * (dof + 4))
        if variance < 1e-14:  # the sketch of the spectrum shows no spread: assume the heaviest tail
            return cls.of(np.ones(1), np.ones(1), False, blur)
        unit = min(0.5 / np.sqrt(variance), 1.0)
        tilts = unit * np.sinh(np.linspace(-np.arcsinh(14 / unit), np.arcsinh(28 / unit), 600))
        tilts = tilts[np.abs(tilts) > 2e-3 * unit]
        excess, level, t = _tilted(gains, counts, ratio, tilts)
        w2 = (excess - np.log1p(excess)) @ counts
        curvature = 2 * ((gains - ratio * level[:, None] / dof) * (1 + excess)) ** 2 @ counts
        noise = blur * variance
        w = np.sign(t) * np.sqrt(w2 + noise * t**2)
        scores = w + np.log(t * np.sqrt(curvature + noise) / w) / w
        energies = (level - mean * dof + noise * t) / np.sqrt(variance + noise)
        skewness = third / (variance + noise) ** 1.5
        return cls(
            gains,
            counts,
            ratio,
            skewness,
            tilts,
            np.maximum.accumulate(energies),
            np.maximum.accumulate(scores),
        )

    def score(self, standardised: Array) -> Array:
        x = np.arcsinh(standardised)
        table = np.arcsinh(self.energies)
        # Past the table, the score grows as the square root of the energy.
        return np.sinh(np.interp(x, table, np.arcsinh(self.scores)) + np.maximum(x - table[-1], 0) / 2)

    def log_variances(self, scores: Array) -> Array:
        """Of each mode, given that the energy reaches each of these scores."""
        return np.log1p(
            _tilted(self.gains, self.counts, self.ratio, np.interp(scores, self.scores, self.tilts))[0]
        )


def _tilted(gains: Array, counts: Array, ratio: bool, tilts: Array) -> tuple[Array, Array, Array]:
    """Each mode's variance less 1, the energy that results, and the saddlepoint."""
    s = -np.expm1(-tilts)
    variances = 1 / ((1 - gains) + np.exp(-tilts)[:, None] * gains)
    level = (gains * variances) @ counts
    if not ratio:
        return s[:, None] * gains * variances, level, s / 2
    mean_variance = variances @ counts / counts.sum()
    excess = np.maximum(variances / mean_variance[:, None] - 1, -1 + 1e-15)
    return excess, level / mean_variance, s * mean_variance / 2


@dataclass(frozen=True, eq=False)
class MultiplicityCorrection:
    """The price of taking the best of several rho.

    The best score passes c if the first does, or if the scores cross c upward between neighbours.
    How often they cross follows from the distance between the neighbours' tilted distributions.
    """

    crossings: Array  # expected upward crossings of each of _SCORES, over the chance of passing it

    @classmethod
    def of(cls, tails: list[SaddlepointTail]) -> "MultiplicityCorrection":
        crossings = np.zeros(len(_SCORES))
        for first, second in pairwise(tails):
            angles = np.full(len(_LEVELS), np.pi / 2)
            if len(first.counts) == len(second.counts):
                gap = first.log_variances(_LEVELS) - second.log_variances(_LEVELS)
                distance = np.sqrt(4 * np.log(np.cosh(gap / 2)) @ first.counts)
                angles = 2 * np.arcsin(np.minimum(distance / (2 * _LEVELS), 0.95))
            crossings += 2 * special.owens_t(_SCORES, np.tan(np.interp(_SCORES, _LEVELS, angles) / 2))
        return cls(crossings / special.ndtr(-_SCORES))

    def log_pvalue(self, best: Array) -> Array:
        log_single = special.log_ndtr(-best)
        extra = np.interp(best, _SCORES, self.crossings)
        bulk = np.clip(best, -6, 6)
        stay_below = special.log_ndtr(bulk) - extra * special.ndtr(-bulk) / special.ndtr(bulk)
        return np.where(
            np.abs(best) < 6, np.log(-np.expm1(stay_below)), np.minimum(log_single + np.log1p(extra), 0)
        )
