"""Sharpens a cluster's boundary by minimum cuts. It changes where a cluster is, never its p-value."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from .._base.checks import Array
from .pyramid import Candidate, Layer, Pyramid

_BAND_HOPS, _MAX_BAND = 4, 100_000


def outline(pyramid: Pyramid, candidate: Candidate, values: Array, free: Array, sharpen: bool) -> Array:
    """The connected rows of the final cluster, all of them `free`. `values` are standardised."""
    layers = pyramid.layers[: candidate.depth + 1]
    sums = [candidate.sign * values]
    for layer in layers[1:]:
        sums.append(layer.merge @ sums[-1])
    inside = pyramid.members(candidate)
    for layer, layer_sums in zip(layers[::-1], sums[::-1], strict=True):
        for _ in range(3 if sharpen else 0):
            before, inside = inside, _improve(layer, layer_sums, inside, layers[0].mean_degree)
            if (before == inside).all():
                break
        if layer.merge is not None:
            inside = layer.merge.T @ inside > 0
    rows = np.flatnonzero(inside & free)
    if not len(rows):
        return rows
    labels = csgraph.connected_components(layers[0].adjacency[rows][:, rows], directed=False)[1]
    return rows[labels == np.argmax(np.bincount(labels, sums[0][rows]) / np.sqrt(np.bincount(labels)))]


def _improve(layer: Layer, sums: Array, inside: Array, unit_degree: float) -> Array:
    """Near the boundary, maximise the likelihood of two levels less a price on the cut."""
    adjacency, masses = layer.adjacency, layer.masses
    size, total = masses[inside].sum(), masses.sum()
    high, low = sums[inside].sum() / size, sums[~inside].sum() / (total - size)
    toward_inside = adjacency @ inside
    cut = toward_inside[~inside].sum()
    if cut == 0 or high <= low:
        return inside
    contrast = high - low
    bar = low + 0.4 * contrast  # under the midpoint, because the search favoured sets that look high
    # The price grows with the contrast, but never so far that the empty set would win.
    price = min(4 * min(contrast, 1) / unit_degree, 0.55 * contrast**2 * size / cut)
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
    return improved if improved.any() and masses[improved].sum() < 0.6 * total else inside


def _best_side(links: Any, gain: Array) -> Array:
    """The set that maximises its gain less the links that it cuts."""
    n = len(gain)
    source, sink = (
        sparse.csr_array(np.maximum(gain, 0)[None]),
        sparse.csr_array(np.maximum(-gain, 0)[:, None]),
    )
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
