"""Sharpens a cluster's boundary by minimum cuts. It changes where a cluster is, never its p-value."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..._base.checks import Array
from ..pyramid import Layer, Pyramid

_BAND_HOPS = 4
_MAX_BAND = 100_000
_CUTS = 3
# These three were set on simulated squares and discs.
_BAR = 0.4  # of the contrast: under the midpoint, because the search favoured sets that look high
_PRICE = 4  # of a whole node's edges, at unit contrast
_SOLVENT = 0.55  # the price never takes more than this times contrast^2 size, or the empty set would win
_LARGEST_SHARE = 0.6  # past this the cluster and the rest would swap roles


def outline(
    pyramid: Pyramid, depth: int, inside: Array, excess: Array, weight: Array, sharpen: bool
) -> Array:
    """From a layer's mask to a mask over the rows. `excess` is positive inside, of variance `weight`."""
    layers = pyramid.layers[: depth + 1]
    for layer, sums, masses in reversed(
        list(zip(layers, pyramid.summed(excess), pyramid.summed(weight), strict=False))
    ):
        for _ in range(_CUTS if sharpen else 0):
            before = inside
            inside = _improve(layer, sums, masses, inside, layers[0].mean_degree)
            if (before == inside).all():
                break
        if layer.merge is not None:
            inside = layer.merge.T @ inside > 0
    return inside


def strongest_piece(layer: Layer, inside: Array, excess: Array, weight: Array) -> Array:
    """The rows of one connected part of the mask."""
    rows = np.flatnonzero(inside)
    if not len(rows):
        return rows
    labels = csgraph.connected_components(layer.adjacency[rows][:, rows], directed=False)[1]
    z = np.bincount(labels, excess[rows]) / np.sqrt(np.bincount(labels, weight[rows]) + 1e-300)
    return rows[labels == np.argmax(z)]


def _improve(layer: Layer, sums: Array, masses: Array, inside: Array, unit_degree: float) -> Array:
    """Near the boundary, maximise the likelihood of two levels less a price on the cut."""
    adjacency = layer.adjacency
    size = masses[inside].sum()
    total = masses.sum()
    if not 0 < size < total:
        return inside
    high = sums[inside].sum() / size
    low = sums[~inside].sum() / (total - size)
    toward_inside = adjacency @ inside
    cut = toward_inside[~inside].sum()
    if cut == 0 or high <= low:
        return inside
    contrast = high - low
    bar = low + _BAR * contrast
    price = min(_PRICE * min(contrast, 1) / unit_degree, _SOLVENT * contrast**2 * size / cut)
    band = np.where(inside, adjacency @ ~inside, toward_inside) > 0
    for _ in range(_BAND_HOPS - 1):
        wider = band | (adjacency @ band > 0)
        band = wider if wider.sum() <= _MAX_BAND else band
    if band.sum() > _MAX_BAND:
        return inside
    rows = adjacency[np.flatnonzero(band)]
    gain = contrast * (sums - masses * bar)[band] + price * (rows @ np.where(band, 0, 2.0 * inside - 1))
    improved = inside.copy()
    improved[band] = _best_side(price * rows[:, np.flatnonzero(band)], gain)
    return improved if improved.any() and masses[improved].sum() < _LARGEST_SHARE * total else inside


def _best_side(links: Any, gain: Array) -> Array:
    """The set that maximises its gain less the links that it cuts."""
    n = len(gain)
    source = sparse.csr_array(np.maximum(gain, 0)[None])
    sink = sparse.csr_array(np.maximum(-gain, 0)[:, None])
    nothing = sparse.csr_array((1, 1))
    network = sparse.csr_matrix(
        sparse.bmat([[links, None, sink], [source, nothing, None], [None, None, nothing]])
    )
    # The flow solver takes 32-bit integers.
    scale = 2**30 / max(np.abs(gain).sum(), 2 * network.data.max(initial=0), 1e-300)
    arrays = (np.rint(network.data * scale), network.indices, network.indptr)
    capacity = sparse.csr_matrix(tuple(array.astype(np.int32) for array in arrays), shape=network.shape)
    slack = (capacity - csgraph.maximum_flow(capacity, n, n + 1).flow) > 0
    chosen = np.zeros(n + 2, bool)
    chosen[csgraph.breadth_first_order(slack, n, return_predecessors=False)] = True
    return chosen[:n]
