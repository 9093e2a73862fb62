"""A graph's Laplacian, reordered for the cache, with its components.

With node masses M the operator is M^-1/2 L M^-1/2, whose zero modes are sqrt(M) on each component. The
Chebyshev kernel sees it as scaled links and a diagonal, and the solvers as the Laplacian of those links
plus an `excess`.
"""

import copy
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse

from .._base.checks import Array, shaped, valid_compressed, valid_indices
from .._base.errors import require
from .._kernels.blocks import SLICE, TILE, lanes_of, subtract_by_label, sum_by_label
from .._kernels.ordering import breadth_first, renumber
from .._kernels.products import MAX_AHEAD, fill_slices, scale_slices

_CACHE_BYTES = 2.5e6  # the share of the last-level cache that one thread can count on
_TAME_SPAN = 1e5  # of weights or masses: what float32's seven digits leave room for
_SAMPLED = 30_000  # rows
_BALL = 400  # the size of a neighbourhood that shows how a graph grows
_BALLS = 12  # how many such neighbourhoods are grown
_STRETCH = 8192  # the length of a run of entries that shows how they scatter
_STRETCHES = 8  # how many such runs are read
_PAGE_ROWS = 64  # of a block, in 4 kB
_THREADED_ENTRIES = 400_000  # below this, waking a thread costs more than half a product


@dataclass(frozen=True, eq=False)
class Laplacian:
    """The adjacency in CSR form, in the engines' node order. The caller's node i is row position[i]."""

    indptr: Array
    indices: Array
    weights: Array | None  # None if all are 1
    position: Array
    labels: Array  # each row's component
    separate: bool  # whether each component's mean is removed, and not only the global one
    upper_bound: float  # no eigenvalue is larger
    masses: Array | None = None  # by row, with a mean of 1; None if all are equal
    _sliced: dict[str, Array] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of(cls, adjacency: sparse.csr_array, separate: bool, masses: Array | None = None) -> "Laplacian":
        arrays = adjacency.indptr.astype(np.uint32), adjacency.indices.astype(np.uint32)
        weights = adjacency.data.astype(float, copy=False)
        order, labels = cache_order(*arrays)
        unweighted = (weights == 1).all()
        position = inverse(order)
        indptr, indices, weights = renumber(*arrays, None if unweighted else weights, order, position)
        masses = None if masses is None else masses[order]
        graph = cls(indptr, indices, None if unweighted else weights, position, labels, separate, 1, masses)
        return graph.with_bound(_upper_bound(graph.matrix(), graph.degrees, masses))

    def with_bound(self, upper_bound: float) -> Self:
        """It shares what is cached, none of which depends on the bound."""
        twin = copy.copy(self)
        object.__setattr__(twin, "upper_bound", upper_bound)
        return twin

    def check(self) -> None:
        n = len(self.position)
        arrays = (self.indptr, self.indices, self.position, self.labels)
        require(
            all(shaped(array, "u", None) for array in arrays)
            and valid_compressed(self.indptr, self.indices, n, n)
            and valid_indices(self.position, n)
            and np.bincount(self.position, minlength=n).all()
            and len(self.labels) == n > 1
            and valid_indices(self.labels, n)
            and self.sizes.all()
            and (self.weights is None or shaped(self.weights, "f", len(self.indices)))
            and (self.weights is None or (self.weights > 0).all())
            and (self.masses is None or (shaped(self.masses, "f", n) and (self.masses > 0).all())),
            "the graph's arrays do not fit together",
        )
        matrix = self.matrix()
        require(matrix.has_canonical_format and not matrix.diagonal().any(), "the graph has loops or repeats")

    @property
    def n_nodes(self) -> int:
        return len(self.position)

    @cached_property
    def sizes(self) -> Array:
        return np.bincount(self.labels)

    @cached_property
    def caller_labels(self) -> Array:
        return self.labels[self.position]

    @property
    def rank(self) -> int:
        """The number of eigenvalues above zero."""
        return self.n_nodes - len(self.sizes)

    @property
    def zero_modes(self) -> int:
        """The number of zero eigenvalues that count in the statistic."""
        return 0 if self.separate else len(self.sizes) - 1

    @cached_property
    def degrees(self) -> Array:
        return (
            np.diff(self.indptr).astype(float)
            if self.weights is None
            else self.matrix() @ np.ones(self.n_nodes)
        )

    @cached_property
    def roots(self) -> Array:
        return np.ones(self.n_nodes) if self.masses is None else np.sqrt(self.masses)

    @cached_property
    def caller_roots(self) -> Array | None:
        return None if self.masses is None else self.roots[self.position]

    @cached_property
    def component_masses(self) -> Array:
        return self.sizes if self.masses is None else np.bincount(self.labels, self.masses)

    @cached_property
    def diagonal(self) -> Array:
        """Of the operator."""
        return self.degrees if self.masses is None else self.degrees / self.masses

    @cached_property
    def soft_quartile(self) -> float:
        """The lower quartile of the diagonal, over nodes with links: the scale of the smooth eigenvalues."""
        sample = self.diagonal[self.sample]
        return float(np.quantile(sample[sample > 0], 0.25)) if sample.any() else 0.0

    @property
    def sample(self) -> Array:
        """Rows that stand for all."""
        return np.arange(0, self.n_nodes, self.n_nodes // _SAMPLED | 1)

    @cached_property
    def effective_links(self) -> Array:
        """Of the sampled rows: how many equal links would spread a node's degree as evenly as its own do."""
        if self.weights is None:
            return np.maximum(self.degrees[self.sample], 1)
        rows = self.matrix()[self.sample]
        rows.data = (rows.data / np.repeat(self.degrees[self.sample], np.diff(rows.indptr))) ** 2
        squares = rows @ np.ones(self.n_nodes)
        return 1 / np.where(squares > 0, squares, 1)

    def links(self) -> Any:
        """The operator's entries off the diagonal, negated."""
        matrix = self.matrix()
        if self.masses is not None:
            matrix.data = matrix.data / (
                np.repeat(self.roots, np.diff(matrix.indptr)) * self.roots[self.indices]
            )
        return matrix

    @cached_property
    def excess(self) -> Array | None:
        """The operator's row sums, padded for the kernels; None where they are all zero."""
        if self.masses is None:
            return None
        return np.append(self.diagonal - self.links() @ np.ones(self.n_nodes), np.zeros(SLICE))

    @cached_property
    def has_hubs(self) -> bool:
        return _has_hubs(np.diff(self.indptr))

    @cached_property
    def tame_weights(self) -> bool:
        """Whether the weights leave float32 enough range and precision."""
        if self.masses is not None and self.masses.max() > _TAME_SPAN * self.masses.min():
            return False
        if self.weights is None:
            return True
        least = self.weights.min()
        most = self.weights.max()
        return bool(least > 1e-9 and most < 1e9 and most < _TAME_SPAN * least)

    @cached_property
    def reach(self) -> Array:
        """For each tile of rows, the last tile that it or any earlier one touches."""
        farthest = np.arange(self.n_nodes)
        linked = np.flatnonzero(np.diff(self.indptr))
        if len(linked):
            last = np.maximum.reduceat(self.indices, self.indptr[linked].astype(np.intp))
            farthest[linked] = np.maximum(linked, last)
        return np.maximum.accumulate(np.maximum.reduceat(farthest, np.arange(0, self.n_nodes, TILE))) // TILE

    @cached_property
    def _band(self) -> float:
        return TILE * (1 + float(np.mean(self.reach - np.arange(len(self.reach)))))

    @cached_property
    def scatter(self) -> float:
        """The pages of a block that a product opens for each entry: near 0 in a band, and 1 at random."""
        starts = np.linspace(0, max(len(self.indices) - _STRETCH, 0), _STRETCHES).astype(int)
        pages = [len(np.unique(self.indices[start : start + _STRETCH] // _PAGE_ROWS)) for start in starts]
        return float(np.mean(pages)) / _STRETCH

    @cached_property
    def growth(self) -> float:
        """By what factor one more hop enlarges a neighbourhood of a few hundred nodes.

        It is about 1.2 on a map, 1.5 in three dimensions and over 3 on a social network.
        """
        seeds = np.linspace(0, self.n_nodes - 1, _BALLS + 2).astype(int)[1:-1]
        return float(np.exp(np.mean([np.log(self._last_hop(seed)) for seed in seeds.tolist()])))

    def _last_hop(self, seed: int) -> float:
        ball = {seed}
        front = {seed}
        before = 1
        while front and len(ball) < _BALL:
            before = len(ball)
            lists = [self.indices[self.indptr[node] : self.indptr[node + 1]][: 4 * _BALL] for node in front]
            front = set(np.concatenate(lists).tolist()) - ball
            ball |= front
        return len(ball) / before

    def wavefront_steps(self, row_bytes: int) -> int:
        """How many steps to take in one pass: those that fit in cache together, but enough to matter."""
        fitting = _CACHE_BYTES / (self._band * (2 * row_bytes + 4 * len(self.indices) / self.n_nodes))
        return int(np.clip(fitting, 6, 256))

    def prefetch_distance(self, row_bytes: int) -> int:
        """0 if the order keeps a row's neighbours in cache."""
        return MAX_AHEAD if self._band * row_bytes > _CACHE_BYTES else 0

    def split_tiles(self, threads: int) -> list[int]:
        """Tile boundaries that give each thread the same number of entries and rows."""
        threads = max(1, min(threads, 2 * len(self.indices) // _THREADED_ENTRIES))
        work = self.indptr[:-1:TILE] + 3.0 * np.arange(0, self.n_nodes, TILE)
        return [*np.searchsorted(work, work[-1] * np.arange(threads) / threads).tolist(), len(work)]

    @cached_property
    def _sliced_pattern(self) -> tuple[Array, Array]:
        lengths = SLICE * np.maximum.reduceat(np.diff(self.indptr), np.arange(0, self.n_nodes, SLICE))
        offsets = np.append(0, np.cumsum(lengths, dtype=np.int64))
        rows = np.arange(SLICE * len(lengths), dtype=np.uint32).reshape(-1, SLICE)
        indices = np.append(np.repeat(rows, lengths // SLICE, axis=0), np.zeros(MAX_AHEAD, np.uint32))
        fill_slices(self.indptr, self.indices, offsets, indices)
        return offsets, indices

    def slices(self, dtype: DTypeLike) -> tuple[Array, Array, Array | None]:
        """The offsets, indices and weights that the product kernels take."""
        offsets, indices = self._sliced_pattern
        name = np.dtype(dtype).name
        if (self.weights is not None or self.masses is not None) and name not in self._sliced:
            weights = np.zeros(len(indices), dtype)
            values = np.ones(len(self.indices)) if self.weights is None else self.weights
            fill_slices(self.indptr, values, offsets, weights)
            if self.masses is not None:
                scale_slices(offsets, indices, np.append(1 / self.roots, np.zeros(SLICE)), weights)
            self._sliced[name] = weights
        return offsets, indices, self._sliced.get(name)

    def sliced_diagonal(self, dtype: DTypeLike) -> Array | None:
        """None without masses."""
        name = f"diagonal {np.dtype(dtype).name}"
        if self.masses is not None and name not in self._sliced:
            self._sliced[name] = np.append(self.diagonal, np.zeros(SLICE)).astype(dtype)
        return self._sliced.get(name)

    def matrix(self) -> Any:
        """The adjacency, in this order. It shares the arrays."""
        return _adjacency(self.indptr, self.indices, self.weights)

    def caller_matrix(self) -> Any:
        """The adjacency, in the caller's order."""
        order = self.position.astype(np.uint32)
        indptr, indices, weights = renumber(self.indptr, self.indices, self.weights, order, inverse(order))
        return _adjacency(indptr, indices, None if self.weights is None else weights)

    def remove_means(self, block: Array) -> Array:
        """Project the zero modes out of a block, in place."""
        sums = np.zeros((len(self.sizes), block.shape[1]))
        sum_by_label(block, self.labels, self.roots, sums, lanes_of(block))
        subtract_by_label(
            block, self.labels, self.roots, sums / self.component_masses[:, None], lanes_of(block)
        )
        return block

    def zero_mode_diagonal(self) -> Array:
        """The diagonal of the projection on the zero modes that count."""
        if self.separate:
            return np.zeros(self.n_nodes)
        return self.roots**2 * (1 / self.component_masses[self.labels] - 1 / self.component_masses.sum())


def _adjacency(indptr: Array, indices: Array, weights: Array | None) -> Any:
    arrays = (
        np.ones(len(indices)) if weights is None else weights,
        indices.astype(np.uint32, copy=False).view(np.int32),
        indptr.astype(np.uint32, copy=False).view(np.int32),
    )
    return sparse.csr_array(arrays, shape=(len(indptr) - 1, len(indptr) - 1))


def cache_order(indptr: Array, indices: Array) -> tuple[Array, Array]:
    """The nodes in an order that keeps neighbours near each other in memory, and their components."""
    counts = np.diff(indptr)
    order, labels = breadth_first(indptr, indices, _ascending(counts))
    # With hubs no order is banded: keep the rows that most entries point to together.
    turns = _ascending(counts.max() - counts[order]) if _has_hubs(counts) else by_length(counts[order])
    return order[turns], labels[turns]


def _has_hubs(counts: Array) -> bool:
    counts = counts.astype(float)
    return bool(counts.max() > 100 and counts @ counts > 3 * counts.sum() * counts[counts > 0].mean())


def _ascending(counts: Array) -> Array:
    """Narrow integers get NumPy's radix sort."""
    return np.argsort(counts.astype(np.min_scalar_type(counts.max())), kind="stable")


def by_length(counts: Array) -> Array:
    """Rows of one length side by side in each tile: slices need no padding, and loops end predictably."""
    tiles = np.pad(counts, (0, -len(counts) % TILE), constant_values=counts.max()).reshape(-1, TILE)
    return (_ascending(tiles) + TILE * np.arange(len(tiles))[:, None]).ravel()[: len(counts)]


def inverse(order: Array) -> Array:
    position = np.empty(len(order), np.uint32)
    position[order] = np.arange(len(order), dtype=np.uint32)
    return position


def _upper_bound(adjacency: sparse.csr_array, degrees: Array, masses: Array | None) -> float:
    """A guaranteed bound on the largest eigenvalue; one that is too low makes Chebyshev diverge.

    No eigenvalue of D - W passes the largest of D + W, which is at most max((D + W) v / v) for any
    positive v. Power steps tighten that.
    """
    inverse = 1.0 if masses is None else 1 / masses
    vector = degrees * inverse
    bound = 2 * vector.max()
    for _ in range(12 if bound > 0 else 0):
        vector = np.maximum(vector / vector.max(), 1e-100)
        image = (degrees * vector + adjacency @ vector) * inverse
        previous = bound
        bound = min(bound, (image / vector).max())
        vector = image
        if bound > 0.99 * previous:
            break
    return float(bound) * (1 + 1e-5) if bound > 0 else 1.0
