"""Ever smaller graphs that hold a Laplacian's smooth vectors, by smoothed aggregation.

A coarse graph's operator is B' A B, where A is the finer one's and B's columns are aggregates of nodes,
smoothed and scaled to about unit norm. It is a Laplacian with masses, but a few of its weights are negative.

Smoothed aggregation is from Vanek, Mandel and Brezina (1996).
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from .._base.checks import Array, shaped, valid_compressed, valid_indices
from .._base.errors import require
from .._base.machine import ordered_map
from .._graph.laplacian import Laplacian, by_length, inverse
from .._kernels.aggregation import pair_stiff, quotient_links, sparse_product, strong_links
from .._kernels.blocks import lanes_of, new_block
from .._kernels.ordering import renumber
from .._kernels.rows import csr_product
from .._kernels.walks import pair_up
from .largest import with_least_bound
from .rows import CsrMatrix


class Coarsening(NamedTuple):
    pairings: int  # each about halves the nodes
    dampings: tuple[float, ...]  # of the Jacobi steps that smooth the aggregates
    soft: float = 0.5  # of the graph's degree over its mass: a softer node joins no aggregate
    room: float = 1.0  # times the usual limits on how far a level may fill in


# Dampings near the reciprocal roots of a Chebyshev polynomial leave a third of the error that equal ones do.
# The shorter lists were set on Delaunay meshes and on graphs of 4, 6 and 12 neighbours.
# Thin graphs need small aggregates, and dense ones are smoothed in fewer steps.
THIN = Coarsening(2, (0.54, 0.85, 2.1), soft=0.3)  # an ordinary dead end is not soft
THOROUGH = Coarsening(2, (0.52, 0.7, 1.25, 3.3), soft=0.45, room=2.5)  # half THIN's error, at twice its links
CAREFUL = Coarsening(3, (0.55, 0.9, 1.8))
MESH = Coarsening(3, (0.7, 1.7))
SMALL = Coarsening(2, (0.7, 1.7))
DENSE = Coarsening(3, (0.95,))
# Effective links of the average node.
_THIN_LINKS = 3.3
_UNEVEN_LINKS = 3.9
_DENSE_LINKS = 8.0
_OVER_QUARTILE = 2  # with the usual `soft` of a half, at most a quarter of the nodes stay alone
_HELD = 1.2  # times `soft`: a softer node resists smoothing
_WEAK = 0.45  # of a node's strongest link
_NEGLIGIBLE = 1.5e-3  # of the diagonal: such links are dropped
_WIDEST = 24  # aggregates that one node may belong to, on average
_FEWEST_NODES = 200
_ROWS_AT_ONCE = 2**16  # of a product: more if it is very wide, since each part clears a whole row
_SPARE_ROOM = 1.3  # times the size of a product, as its first rows foretell it
_DENSEST = 3  # a coarse graph with more entries than this times the finer one's is no help


class CoarseLaplacian(Laplacian):
    def check(self) -> None:
        n = len(self.position)
        require(
            all(shaped(array, "u", None) for array in (self.indptr, self.indices, self.labels))
            and valid_compressed(self.indptr, self.indices, n, n)
            and len(self.labels) == n
            and valid_indices(self.labels, n)
            and shaped(self.weights, "f", len(self.indices))
            and shaped(self.masses, "f", n)
            and self.upper_bound > 0,
            "a coarse graph's arrays do not fit together",
        )


@dataclass(frozen=True, eq=False)
class CoarseLevel:
    graph: CoarseLaplacian
    restriction: CsrMatrix  # B', from the next finer level

    def restrict(self, block: Array) -> Array:
        coarse = new_block(self.graph.n_nodes, block.shape[1], block.dtype)
        csr_product(*self.restriction.arrays, block, coarse, lanes_of(block))
        return coarse

    def check(self) -> None:
        require(isinstance(self.graph, CoarseLaplacian), "a coarse level has no graph")


def product(
    left: tuple[Array, Array, Array | None],
    right: CsrMatrix,
    n_columns: int,
    threads: int,
    own: Any = None,
    scales: Any = None,
) -> CsrMatrix:
    """(diag(own) + diag(scales) left) @ right in float32, with each thread on its own rows.

    `left` is CSR arrays, whose values may be None for ones.
    """
    n_rows = len(left[0]) - 1
    cuts = np.linspace(0, n_rows, 2 + n_rows // max(_ROWS_AT_ONCE, n_columns // 16)).astype(int)
    own, scales = (None if factors is None else factors.astype(np.float32) for factors in (own, scales))
    arrays = right.indptr, right.indices, right.values.astype(np.float32, copy=False)

    def work(part: int) -> tuple[Array, ...]:
        return sparse_product(*left, own, scales, arrays, cuts[part], cuts[part + 1], n_columns)

    # Joining the parts at the end would hold the result twice. Unwritten room takes no memory.
    indptr = np.zeros(n_rows + 1, np.uint32)
    joined = np.zeros((2, 0), np.uint32)
    used = 0
    for index, (counts, indices, values) in enumerate(ordered_map(work, range(len(cuts) - 1), threads)):
        indptr[cuts[index] + 1 : cuts[index + 1] + 1] = counts
        end = used + len(indices)
        if end > joined.shape[1]:
            held = joined[:, :used]
            joined = np.empty((2, round(_SPARE_ROOM * end * n_rows / cuts[index + 1])), np.uint32)
            joined[:, :used] = held
        joined[0, used:end] = indices
        joined[1, used:end] = values.view(np.uint32)
        used = end
    return CsrMatrix(np.cumsum(indptr, dtype=np.uint32), joined[0, :used], joined[1, :used].view(np.float32))


def overlaps_of(laplacian: Laplacian, levels: Sequence[CoarseLevel], threads: int) -> list[CsrMatrix]:
    """B'B for each coarse level, with B going all the way to the graph."""
    overlaps: list[CsrMatrix] = []
    for level, finer in zip(levels, (laplacian, *(level.graph for level in levels)), strict=False):
        basis = level.restriction.transposed(finer.n_nodes)
        count = level.graph.n_nodes
        basis = product(overlaps[-1].arrays, basis, count, threads) if overlaps else basis
        overlaps.append(product(level.restriction.arrays, basis, count, threads))
    return overlaps


def aggregated(
    links: CsrMatrix, sizes: Array, pairings: int, pair: Callable[..., int] = pair_up
) -> tuple[Array, CsrMatrix, Array]:
    """Each node's aggregate; and the aggregates' own links and sizes."""
    owners = np.arange(len(sizes))
    for _ in range(pairings):
        groups = np.full(len(sizes), -1)
        count = pair(*links.arrays, sizes, groups)
        owners = groups[owners]
        sizes = np.bincount(groups, sizes)
        links = CsrMatrix(*quotient_links(*links.arrays, groups, count))
    return owners, links, sizes


def _pair_stiff(
    soft: float, indptr: Array, indices: Array, weights: Array, masses: Array, groups: Array
) -> int:
    return pair_stiff(indptr, indices, weights, masses, soft, _WEAK, groups)


def _mean_stiffness(laplacian: Laplacian) -> float:
    return float(laplacian.degrees.sum() / laplacian.component_masses.sum())


def bulk_stiffness(laplacian: Laplacian) -> float:
    """The graph's degree over its mass. The eigenvalues that a coarse graph holds lie well under it.

    Where one region is far stiffer than the rest, that mean would call most nodes soft, and none would merge.
    """
    return min(_mean_stiffness(laplacian), _OVER_QUARTILE * laplacian.soft_quartile or np.inf)


def coarsenings(laplacian: Laplacian) -> list[Coarsening]:
    """For the first level: the cheapest that is likely to do, then another."""
    if laplacian.n_nodes <= 8 * _FEWEST_NODES:
        return []
    links = laplacian.effective_links.mean()
    if links < _THIN_LINKS:
        return [THIN, THOROUGH]
    if links < _UNEVEN_LINKS:
        return [CAREFUL, THIN]
    return [MESH, SMALL] if links < _DENSE_LINKS else [DENSE, MESH]


def coarse_levels(
    laplacian: Laplacian, dtype: DTypeLike, threads: Callable[[], int], first: Coarsening
) -> Iterator[CoarseLevel]:
    """Stops where the graph no longer shrinks. `threads` is asked at each stage."""
    finer = laplacian
    sizes = laplacian.roots**2
    order = np.arange(laplacian.n_nodes)
    ties = CsrMatrix(
        laplacian.indptr,
        laplacian.indices,
        np.ones(len(laplacian.indices)) if laplacian.weights is None else laplacian.weights,
    )
    soft = first.soft * bulk_stiffness(laplacian) / _mean_stiffness(laplacian)
    while finer.n_nodes > 8 * _FEWEST_NODES:
        # Deeper down, nodes that stayed alone would leave the smoothed aggregates overlapping too much.
        recipe, pair = (first, partial(_pair_stiff, soft)) if finer is laplacian else (MESH, pair_up)
        owners, ties, sizes = aggregated(ties, sizes, recipe.pairings, pair)
        found = _coarser(finer, owners[order].astype(np.uint32), recipe, dtype, threads)
        if found is None:  # larger aggregates overlap less, and three dimensions need them
            larger, ties, sizes = aggregated(ties, sizes, 1, pair)
            found = _coarser(finer, larger[owners[order]].astype(np.uint32), recipe, dtype, threads)
        if found is None:
            return
        level, order = found
        finer = level.graph
        yield level


def _coarser(
    finer: Laplacian, owners: Array, recipe: Coarsening, dtype: DTypeLike, threads: Callable[[], int]
) -> tuple[CoarseLevel, Array] | None:
    """The level for these aggregates, and the aggregate that each of its rows stands for."""
    n = finer.n_nodes
    count = int(owners.max()) + 1
    if count > n / 2 or (found := _projected(finer, owners, count, recipe, threads)) is None:
        return None
    coarse, restriction = found
    masses = restriction.matrix(n) @ finer.roots**2
    if len(coarse.indices) > recipe.room * _DENSEST * (len(finer.indices) + n) or masses.min() <= 0:
        return None
    labels = np.zeros(count, np.uint32)
    labels[owners] = finer.labels
    graph, order = _as_laplacian(coarse, masses, labels, threads())
    scaled = restriction.matrix(n)[order].astype(dtype, copy=False)
    del found, coarse, restriction  # the fit's memory peaks about here
    scaled.data /= np.repeat(graph.roots.astype(dtype), np.diff(scaled.indptr))
    if finer.masses is not None:
        scaled.data *= finer.roots[scaled.indices]
    return CoarseLevel(graph, CsrMatrix.of(scaled, dtype)), order


def _projected(
    finer: Laplacian, owners: Array, count: int, recipe: Coarsening, threads: Callable[[], int]
) -> tuple[CsrMatrix, CsrMatrix] | None:
    """B' L B and B', unless the smoothed aggregates overlap too much."""
    n = finer.n_nodes
    links = (finer.indptr, finer.indices, finer.weights)
    degrees = finer.degrees
    basis = CsrMatrix(np.arange(n + 1, dtype=np.uint32), owners, np.ones(n, np.float32))
    # Over these, the operator's eigenvalues are at most 2.
    if isinstance(finer, CoarseLaplacian):
        divisors = finer.upper_bound * finer.roots**2 / 2
    else:  # a soft node keeps its own value, as a smooth vector does there
        divisors = np.maximum(degrees, _HELD * recipe.soft * bulk_stiffness(finer) * finer.roots**2)
    for damping in recipe.dampings:
        step = damping / np.where(divisors > 0, divisors, 1)
        basis = product(links, basis, count, threads(), 1 - step * degrees, step)
        if len(basis.indices) > recipe.room * _WIDEST * n:
            return None
    image = product(links, basis, count, threads(), degrees, -np.ones(n, np.float32))
    basis = basis.transposed(count)
    return product(basis.arrays, image, count, threads()), basis


def _as_laplacian(
    operator: CsrMatrix, masses: Array, labels: Array, threads: int
) -> tuple[CoarseLaplacian, Array]:
    """Also the aggregate that each of its rows stands for."""
    links = strong_links(*operator.arrays, _NEGLIGIBLE)
    order = by_length(np.diff(links[0])).astype(np.uint32)
    identity = np.arange(len(order), dtype=np.uint32)
    indptr, indices, weights = renumber(*links, order, inverse(order))
    graph = CoarseLaplacian(indptr, indices, weights, identity, labels[order], True, 1.0, masses[order])
    return with_least_bound(graph, threads), order
