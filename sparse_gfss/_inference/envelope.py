"""A safe far tail for energies that a few large values rule.

Three cumulants fit the bulk, but a gamma tail is too light there. One close pair is a rare jump, like a
Poisson count. A knot of k values adds k^2 pairs at the price of k coincidences, which is heavier than any
exponential and lighter than a lognormal. So the tail is the heavier of those two, with the same cumulants.
"""

import numpy as np
from scipy import special

from .._base.checks import Array

_ONSET = 0.05  # of skewness beyond the Gaussian null's; less is within the error of its estimate
# Further out, ever tighter pairs rule, which jump further than typical ones. Set on simulated uneven points.
_UNEVENNESS = 2.75
_UNEVENNESS_RATE = 0.5
# Unless one pair makes the energy, three cumulants hold to a p-value of about 0.01. So the heavy tail then
# sets in by degrees up to this z.
_FAR = 3.5
_EASING = 0.6
_ONE_PAIR = 1.5  # the skewness from large values at which that is half undone; lognormal values stay under it
_FULL_SHARE = 0.3  # of the skewness: once the values' shape gives this much, it rules the far tail
_LUMPY = 3.0  # the skewness from which a Poisson count is mostly 0 or 1, and needs no continuity correction


def widened(scores: Array, standardised: Array, usual: Array, jumps: Array) -> Array:
    """Normal scores, lowered as the skewness from large values calls for. `usual` is Gaussian noise's."""
    unevenness = np.clip(_UNEVENNESS_RATE * standardised, 1, _UNEVENNESS)
    excess, usual = (
        np.broadcast_to(part, scores.shape) for part in (unevenness * jumps, np.maximum(usual, 0))
    )
    scores = scores.copy()
    heavy = (excess > _ONSET) & (standardised > 1)
    t = standardised[heavy]
    skew = (usual + excess)[heavy]
    bulk = scores[heavy]
    spread = 2 * np.sinh(np.arcsinh(skew / 2) / 3)  # the lognormal's coefficient of variation
    log_variance = np.log1p(spread**2)
    lognormal = (np.log1p(t * spread) + log_variance / 2) / np.sqrt(log_variance)
    rate = skew**-2
    count = rate + t / skew + 0.5 / (1 + (skew / _LUMPY) ** 4)
    poisson = -special.ndtri(special.gammainc(count, rate))
    share = np.minimum((excess[heavy] - _ONSET) / skew / _FULL_SHARE, 1)
    far = np.minimum(lognormal, poisson)
    lumpiest = np.broadcast_to(np.max(jumps, axis=-1, keepdims=True), scores.shape)  # over rho
    smoothness = 1 / (1 + (lumpiest[heavy] / _ONE_PAIR) ** 4)
    far += _EASING * smoothness * np.maximum(_FAR - far, 0)
    scores[heavy] = bulk - share * np.maximum(bulk - far, 0)
    return scores
