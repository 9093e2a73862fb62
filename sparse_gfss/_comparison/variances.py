"""A variance from a few subjects is noisy. Its neighbours lend it strength as far as they are like it."""

import numpy as np
from scipy import special

from .._base.checks import Array
from .._clusters.pyramid import Layer

_POOLED_STEPS = 8  # of the walk, over which a node's variance is expected to be its neighbours'
_LEAST_SHARE = 0.5  # of its own variance, so that neither an outlier nor a strong effect rules the null
_MOST_PRIOR_DOF = 1e3


def walked(layer: Layer, values: Array, steps: int) -> Array:
    for _ in range(steps):
        values = layer.walk_matrix @ values
    return values


def moderated(log_variances: Array, dof: Array | float, layer: Layer | None = None) -> Array:
    """The logarithms of Smyth's (2004) posterior variances. A variance of zero stays zero.

    The prior's centre is common to all, or with a layer is that of each node's surroundings.
    """
    live = np.isfinite(log_variances)
    if live.sum() < 2:
        return log_variances
    half = np.broadcast_to(dof, live.shape)[live] / 2
    half = half[:1] if half.min() == half.max() else half
    unbiased = log_variances[live] - special.digamma(half) + np.log(half)
    centre = unbiased.mean()
    if layer is not None:
        sums = np.zeros((len(live), 2), np.float32)
        sums[live, 0] = unbiased - centre
        sums[live, 1] = 1
        sums = walked(layer, sums, _POOLED_STEPS)[live]
        centre = centre + sums[:, 0] / sums[:, 1]
    distinct, counts = np.unique(half, return_counts=True)
    excess = np.var(unbiased - centre) - np.average(special.polygamma(1, distinct), weights=counts)
    prior_half = 0.5 + 1 / max(excess, 2 / _MOST_PRIOR_DOF)  # trigamma's inverse, to second order
    log_prior = centre + special.digamma(prior_half) - np.log(prior_half)
    own_share = half / (half + prior_half)
    ratios = own_share + (1 - own_share) * np.exp(np.minimum(log_prior - log_variances[live], 50))
    posterior = log_variances.copy()
    posterior[live] += np.log(np.maximum(ratios, _LEAST_SHARE))
    return posterior
