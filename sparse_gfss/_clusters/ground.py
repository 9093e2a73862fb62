"""A graph as the search sees it: in an order of its own, so that the order of the user's rows has no say."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._base.checks import Array
from .._graph.graph import Graph
from .._graph.ids import keys_of
from .._graph.laplacian import Laplacian, inverse
from .._kernels.ordering import renumber
from .._linalg.rows import CsrMatrix
from .pyramid import Pyramid
from .windows import Windows

_REFINEMENTS = 8  # hops; nodes that still look alike are told apart by their ids


@dataclass(frozen=True, eq=False)
class Ground:
    order: Array  # the graph's node at each row; on a grid, its place in the grid's canonical order
    windows: Windows

    @classmethod
    def of(cls, graph: Graph) -> "Ground":
        points: Array | None
        if graph.grid is not None:  # its symmetries leave ties that only a signal can break
            order = graph.grid._canonical_order(np.zeros(graph.n_nodes))
            points = graph.grid._canonical_points()
        else:
            placed = graph.coordinates is not None and np.isfinite(graph.coordinates).all()
            points = graph.coordinates if placed else None
            order = _canonical_order(graph, points)
            points = None if points is None else points[order]
        links = CsrMatrix.of(graph.adjacency, np.float64)
        ranked = CsrMatrix(*renumber(*links.arrays, order.astype(np.uint32), inverse(order)))
        laplacian = Laplacian.of(ranked.matrix(len(order)), False)  # it brings neighbours together, for speed
        rows = inverse(laplacian.position).astype(np.intp)
        pyramid = Pyramid(laplacian.matrix(), None if points is None else points[rows])
        return cls(order[rows] if graph.grid is None else rows, Windows(pyramid))


def _canonical_order(graph: Graph, points: Array | None) -> Array:
    """By position, then by the surroundings in the graph, then by id."""
    keys = []
    if points is not None:
        order = np.argsort(points[:, -1])
        if np.diff(points[order, -1]).all():
            return order
        keys = list(points.T)
        order = np.lexsort(keys)
        if np.diff(points[order], axis=0).any(axis=1).all():
            return order
    ids = graph.ids if graph.ids.dtype.kind == "i" else np.array(keys_of(graph.ids))
    return np.lexsort([ids, _colours(graph.adjacency), *keys])


def _colours(adjacency: sparse.csr_array) -> Array:
    """Weisfeiler and Leman's refinement, by hashing. Sums of integers do not depend on their order."""
    weights = _hashed(adjacency.data.astype(np.float32).view(np.uint32).astype(np.uint64)) | np.uint64(1)
    links = sparse.csr_array((weights, adjacency.indices, adjacency.indptr), shape=adjacency.shape)
    colours = np.ones(adjacency.shape[0], np.uint64)
    for _ in range(_REFINEMENTS):
        colours = _hashed(_hashed(colours) + links @ colours)
    return colours


def _hashed(values: Array) -> Array:
    """Knuth's multiplicative hash, with the high bits folded down."""
    values = values * np.uint64(0x9E3779B97F4A7C15)
    return values ^ (values >> np.uint64(29))
