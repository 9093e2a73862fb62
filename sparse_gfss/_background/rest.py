"""A map without its strongest regions, whose spectrum would pass for that of a long correlation.

A region is cut out with a wide margin, so it does not matter whether its edge is sharp or soft.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from .._base.checks import Array
from .._graph.laplacian import Laplacian

_SMOOTHING = 16  # steps of a lazy walk: enough that no single node outdoes a region
_MOST_REGIONS = 3  # more are the texture of the background
_RIVAL = 0.25  # of the strongest region's energy: a weaker one stays
_MARGIN = 6  # in a plane, three widths of a bell hold this many times the nodes above half of its peak
_ROUNDING = 1e-10  # of the largest value: a rest that varies less is constant


class Rest(NamedTuple):
    values: Array  # zero in the regions, and scaled to stand for the whole map
    height: float  # of the highest region, in standard deviations of the rest; both are smoothed
    n_varying: float  # about how many nodes hold its energy


def without_regions(laplacian: Laplacian, residuals: Array) -> Rest:
    """Values are in the caller's order and in units of each node's noise, scaled to at most 1."""
    links = laplacian.matrix()
    masses = laplacian.roots**2
    groups = laplacian.labels if laplacian.separate else np.zeros(laplacian.n_nodes, int)
    values = np.empty(laplacian.n_nodes)
    values[laplacian.position] = residuals
    values = _centred(values / laplacian.roots, masses, groups)
    heights = _smoothed(links, values, masses)
    kept = ~_with_margin(links, _cores(links, heights))
    rest = kept * laplacian.roots * _centred(values, kept * masses, groups)
    return Rest(
        rest[laplacian.position] * np.sqrt(masses.sum() / (masses @ kept)),
        np.abs(heights - heights[kept].mean()).max() / max(heights[kept].std(), _ROUNDING),
        np.sum(rest**2) ** 2 / max(np.sum(rest**4), _ROUNDING**4),
    )


def _centred(values: Array, masses: Array, groups: Array) -> Array:
    means = np.bincount(groups, masses * values) / np.maximum(np.bincount(groups, masses), 1e-300)
    return np.asarray(values - means[groups])


def _smoothed(links: sparse.csr_array, values: Array, masses: Array) -> Array:
    """Local means about their median, over their standard errors up to a factor."""
    degrees = np.maximum(links.sum(axis=1), 1e-300)[:, None]
    sums = np.column_stack([masses * values, masses])
    for _ in range(_SMOOTHING):
        sums += links @ sums / degrees
    means = sums[:, 0] / sums[:, 1]
    return np.asarray((means - np.median(means)) * np.sqrt(sums[:, 1]))


def _cores(links: sparse.csr_array, heights: Array) -> Array:
    """The nodes of the strongest connected pieces beyond half of the peak."""
    high = np.flatnonzero(np.abs(heights) >= np.abs(heights).max() / 2)
    pieces = csgraph.connected_components(links[high][:, high], directed=False)[1]
    energies = np.bincount(pieces, heights[high] ** 2)
    strongest = np.argsort(-energies)[:_MOST_REGIONS]
    return high[np.isin(pieces, strongest[energies[strongest] >= _RIVAL * energies.max()])]


def _with_margin(links: sparse.csr_array, cores: Array) -> Array:
    """Whole rings of neighbours are added. Half of the nodes are always left."""
    hops = csgraph.dijkstra(links, indices=cores, unweighted=True, min_only=True)
    most = min(_MARGIN * len(cores), len(hops) // 2)
    return np.asarray(hops < np.partition(hops, most)[most])
