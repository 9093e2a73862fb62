"""Holds back lone extreme measurements, which would rule a mean and so an outline or an effect."""

import numpy as np
from scipy import sparse

from .._base.checks import Array

_OUTER_SHARE = 0.05  # of the values, on each side
_FENCE = 3.0  # times that quantile's distance from the median: 4.9 standard deviations of normal values
_QUANTILE_SAMPLE = 20_000


def without_spikes(values: Array, seen: Array, adjacency: sparse.csr_array) -> Array:
    """`values` are the `seen` cells of a table of steps by nodes.

    One beyond the fence is moved to the fence, or to its most extreme neighbour if that is further out.
    """
    sample = values[:: 1 + len(values) // _QUANTILE_SAMPLE]
    low, middle, high = np.quantile(sample, [_OUTER_SHARE, 0.5, 1 - _OUTER_SHARE])
    held = values
    for sign, outer in ((1, high), (-1, low)):
        fence = sign * (middle + _FENCE * (outer - middle))
        beyond = np.flatnonzero(sign * values > fence)
        if outer == middle or not len(beyond):
            continue
        steps, nodes = np.divmod(np.flatnonzero(seen)[beyond], seen.shape[1])
        table = np.full(seen.shape, fence)
        table[steps, nodes] = sign * values[beyond]
        links = adjacency[nodes].tocoo()
        limits = np.full(len(beyond), fence)
        np.maximum.at(limits, links.row, table[steps[links.row], links.col])
        held = held.copy()
        held[beyond] = sign * np.minimum(sign * values[beyond], limits)
    return held
