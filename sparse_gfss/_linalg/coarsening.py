"""Ever smaller graphs that hold a Laplacian's smooth vectors, by smoothed aggregation.

A coarse graph's operator is B' A B, where A is the finer one's and B's columns are aggregates of nodes,
smoothed and scaled to about unit norm. It is a Laplacian with masses, but a few of its weights are negative.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse

from .._base.checks import Array, shaped, valid_compressed, valid_indices
from .._base.errors import require
from .._base.machine import ordered_map
from .._graph.laplacian import Laplacian
from .._kernels.aggregation import quotient_links, sparse_product
from .._kernels.blocks import lanes_of, new_block
from .._kernels.rows import csr_product
from .._kernels.walks import pair_up
from .multigrid import Rows


class Coarsening(NamedTuple):
    pairings: int  # each about halves the nodes
    dampings: tuple[float, ...]  # of the Jacobi steps that smooth the aggregates


# Dampings near the reciprocal roots of a Chebyshev polynomial leave a third of the error that equal ones do.
# Thin graphs need small aggregates, and dense ones are smoothed in fewer steps.
THIN, MESH, DENSE = (
    Coarsening(2, (0.54, 0.85, 2.1)),
    Coarsening(3, (0.55, 0.9, 1.8)),
    Coarsening(3, (0.6, 1.3)),
)
_THIN_DEGREE, _DENSE_DEGREE = 3.3, 7.0
_NEGLIGIBLE = 1.5e-3  # of the diagonal: such links are dropped
_WIDEST = 16  # aggregates that one node may belong to, on average
_FEWEST_NODES = 200
_DENSEST = 3  # a coarse graph with more entries than this times the finer one's is no help
_BOUND_STEPS, _BOUND_MARGIN = 30, 1.03  # of Lanczos, which then falls short by under 1% on these graphs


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
    restriction: Rows  # B', from the next finer level

    def restrict(self, block: Array) -> Array:
        coarse = new_block(self.graph.n_nodes, block.shape[1], block.dtype)
        csr_product(*self.restriction.arrays, block, coarse, lanes_of(block))
        return coarse

    def check(self) -> None:
        require(isinstance(self.graph, CoarseLaplacian), "a coarse level has no graph")

    def matrix(self, n_finer: int) -> sparse.csr_array:
        indptr, indices, values = self.restriction.arrays
        return sparse.csr_array(
            (values, indices.view(np.int32), indptr.view(np.int32)), shape=(self.graph.n_nodes, n_finer)
        )


def product(left: Any, right: Any, threads: int) -> sparse.csr_array:
    """left @ right in float32, with each thread on its own rows."""
    cuts = np.linspace(0, left.shape[0], 4 * threads + 1).astype(int)
    arrays = [
        array
        for matrix in (left, right)
        for array in (
            matrix.indptr.astype(np.int32, copy=False),
            matrix.indices.astype(np.int32, copy=False),
            matrix.data.astype(np.float32, copy=False),
        )
    ]
    parts = list(
        ordered_map(
            lambda k: sparse_product(*[*arrays, cuts[k], cuts[k + 1], right.shape[1]]),
            range(len(cuts) - 1),
            threads,
        )
    )
    counts, indices, values = (np.concatenate(column) for column in zip(*parts, strict=True))
    indptr = np.append(0, np.cumsum(counts)).astype(np.int32)
    return sparse.csr_array((values, indices, indptr), shape=(left.shape[0], right.shape[1]))


def _aggregated(links: Rows, sizes: Array, pairings: int) -> tuple[Array, Rows, Array]:
    """Each node's aggregate; and the aggregates' own links and sizes."""
    owners = np.arange(len(sizes))
    for _ in range(pairings):
        groups = np.full(len(sizes), -1)
        count = pair_up(*links.arrays, sizes, groups)
        owners, sizes, links = (
            groups[owners],
            np.bincount(groups, sizes),
            Rows(*quotient_links(*links.arrays, groups, count)),
        )
    return owners, links, sizes


def coarsenings(laplacian: Laplacian) -> list[Coarsening]:
    """For the first level: the cheapest that is likely to do, then one that is more exact."""
    degree = len(laplacian.indices) / laplacian.n_nodes
    return [THIN] if degree < _THIN_DEGREE else [MESH, THIN] if degree < _DENSE_DEGREE else [DENSE, MESH]


def coarse_levels(
    laplacian: Laplacian, dtype: DTypeLike, threads: int, first: Coarsening
) -> Iterator[CoarseLevel]:
    """Stops where the graph no longer shrinks."""
    finer, sizes = laplacian, np.ones(laplacian.n_nodes)
    ties = Rows(
        laplacian.indptr,
        laplacian.indices,
        np.ones(len(laplacian.indices)) if laplacian.weights is None else laplacian.weights,
    )
    while finer.n_nodes > 8 * _FEWEST_NODES and not laplacian.has_hubs:
        pairings, dampings = first if finer is laplacian else DENSE
        owners, ties, sizes = _aggregated(ties, sizes, pairings)
        n, count = finer.n_nodes, len(sizes)
        if count > n / 3:
            return
        operator, on_diagonal = _with_diagonal(finer)
        basis = sparse.csr_array(
            (np.ones(n, np.float32), owners.astype(np.int32), np.arange(n + 1, dtype=np.int32)),
            shape=(n, count),
        )
        # Over these, the operator's eigenvalues are at most 2.
        divisors = finer.degrees if finer is laplacian else finer.upper_bound * finer.roots**2 / 2
        scaled = operator.data / np.repeat(
            np.where(divisors > 0, divisors, 1).astype(np.float32), np.diff(operator.indptr)
        )
        for damping in dampings:
            values = scaled * np.float32(-damping)
            values[on_diagonal] += 1
            step = sparse.csr_array((values, operator.indices, operator.indptr), shape=operator.shape)
            if (basis := product(step, basis, threads)).nnz > _WIDEST * n:
                return
        restriction = sparse.csr_array(basis.T)
        masses = restriction @ finer.roots**2
        coarse = product(restriction, product(operator, basis, threads), threads)
        if coarse.nnz > _DENSEST * (len(finer.indices) + n) or masses.min() <= 0:
            return
        labels = np.zeros(count, np.uint32)
        labels[owners] = finer.labels
        restriction.data = restriction.data / np.repeat(np.sqrt(masses), np.diff(restriction.indptr))
        if finer.masses is not None:
            restriction.data *= finer.roots[restriction.indices]
        finer = _as_laplacian(coarse, masses, labels)
        yield CoarseLevel(finer, Rows.of(restriction, dtype))


def _with_diagonal(laplacian: Laplacian) -> tuple[sparse.csr_array, Array]:
    """L without masses in float32, each row starting with its diagonal; and those entries' places."""
    n = laplacian.n_nodes
    indptr, beside = (
        (laplacian.indptr + np.arange(n + 1)).astype(np.int32),
        np.ones(len(laplacian.indices) + n, bool),
    )
    beside[indptr[:-1]] = False
    indices, values = np.empty(len(beside), np.int32), np.empty(len(beside), np.float32)
    indices[beside], indices[indptr[:-1]] = laplacian.indices, np.arange(n)
    values[beside], values[indptr[:-1]] = (
        -1 if laplacian.weights is None else -laplacian.weights,
        laplacian.degrees,
    )
    return sparse.csr_array((values, indices, indptr), shape=(n, n)), indptr[:-1]


def _as_laplacian(operator: sparse.csr_array, masses: Array, labels: Array) -> CoarseLaplacian:
    upper, diagonal = sparse.triu(operator, 1, format="coo"), np.abs(operator.diagonal())
    kept = np.abs(upper.data) > _NEGLIGIBLE * np.minimum(diagonal[upper.row], diagonal[upper.col])
    half = sparse.csr_array(
        (-upper.data[kept].astype(float), (upper.row[kept], upper.col[kept])), shape=operator.shape
    )
    links = sparse.csr_array(half + half.T)
    links.sort_indices()
    scaling = sparse.diags_array(masses**-0.5)
    bound = _largest_eigenvalue(
        (scaling @ (sparse.diags_array(links.sum(axis=1)) - links) @ scaling).astype(np.float32)
    )
    arrays = (array.astype(np.uint32) for array in (links.indptr, links.indices))
    return CoarseLaplacian(  # type: ignore[call-arg]
        *arrays,
        links.data,
        np.arange(len(masses), dtype=np.uint32),
        labels,
        True,
        _BOUND_MARGIN * bound or 1.0,
        masses,
    )


def _largest_eigenvalue(matrix: sparse.sparray) -> float:
    current = np.random.default_rng(0).standard_normal(matrix.shape[0]).astype(np.float32)
    current, previous, diagonal, beside = (
        current / np.linalg.norm(current),
        np.zeros_like(current),
        [],
        [np.float32(0)],
    )
    for _ in range(_BOUND_STEPS):
        image = matrix @ current - beside[-1] * previous
        diagonal.append(current @ image)
        image -= diagonal[-1] * current
        beside.append(np.linalg.norm(image))
        if beside[-1] <= 1e-6 * abs(diagonal[0]):
            break
        current, previous = image / beside[-1], current
    return float(np.linalg.eigvalsh(np.diag(diagonal) + np.diag(beside[1:-1], -1))[-1])
