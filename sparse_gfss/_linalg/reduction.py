"""A softer graph with nearly the same F.

A node's stiffness is its degree over its mass, and the stiffest nodes set the length of every series. F is
rho / eigenvalue but for the modes below rho. That part is the pseudo-inverse, which elimination keeps
exactly and masses do not enter, and the modes below rho hardly feel a stiff node's mass. So each node that
is stiffer than a cap gives its mass away and is eliminated, or takes on enough mass to reach the cap.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._base.checks import Array, shaped, valid_indices
from .._base.errors import require
from .._graph.laplacian import Laplacian, cache_order, inverse
from .._kernels.blocks import lanes_of, new_block
from .._kernels.elimination import backward, eliminate_stiff, forward, gather_lists
from .._kernels.ordering import renumber
from .._kernels.rows import csr_product
from .largest import with_least_bound
from .rows import CsrMatrix

_LOANS = 6  # rounds: a lender that falls under the cap borrows in turn
_SLACK = 1.05  # times the cap: what the last round of loans leaves is not worth new mass
_ROOM = 6  # times the graph's entries; only the pages that are written to take memory


class _Eliminated(NamedTuple):
    sequence: Array
    links: CsrMatrix  # each one's, when its turn came
    kept: Array
    rest: CsrMatrix  # the links among the kept nodes, in their order
    degrees: Array  # by row of the whole graph, as are the masses
    masses: Array
    lag: float


@dataclass(frozen=True, eq=False)
class Reduction:
    """F is about rho E + R' f(A) R, for the reduced graph's operator A.

    E is the pseudo-inverse's part on the eliminated nodes, and R takes a signal to the reduced graph.
    """

    laplacian: Laplacian
    graph: Laplacian  # the reduced one
    kept: Array  # the row that each of its rows stands for
    sequence: Array  # the eliminated rows, in turn
    shares: CsrMatrix  # of each one's value, for its neighbours
    inverse_pivots: Array
    changed: Array  # the rows that gave their mass away or took some on
    shifts: Array  # that mass over their degree
    cap: float
    lag: float  # the most mass over degree that was moved, summed along chains of eliminated nodes
    made_error: float  # bounds the relative error, at any rho, from mass that no neighbour lent

    @classmethod
    def of(cls, laplacian: Laplacian, cap: float, lending: bool) -> "Reduction":
        """Neighbours should lend where smooth vectors are alike across a stiff node, as on any map.

        At a hub those vectors vanish, so its new mass is free. What no neighbour can lend is made too.
        """
        gone = _eliminate(laplacian, cap, lending)
        links = gone.rest.matrix(len(gone.kept))
        degrees = links @ np.ones(len(gone.kept))
        masses = gone.masses[gone.kept]
        loans = _borrow(links, degrees, masses, cap) if lending else np.zeros(len(masses))
        short = np.flatnonzero(degrees > _SLACK * cap * masses)
        made = 1 / cap - masses[short] / degrees[short]
        masses[short] = degrees[short] / cap
        loans[short] += made
        # A mode on a node's neighbours gains this much mass for each unit of their degree.
        made_error = float(made.max(initial=0) * laplacian.soft_quartile)
        identity = np.arange(len(masses), dtype=np.uint32)
        weights = gone.rest.values if len(gone.sequence) or laplacian.weights is not None else None
        graph = Laplacian(
            *gone.rest.arrays[:2],
            weights,
            identity,
            laplacian.labels[gone.kept],
            laplacian.separate,
            1.0,
            masses,
        )
        pivots = gone.degrees[gone.sequence]
        roots = laplacian.roots
        factors = np.repeat(roots[gone.sequence] / pivots, np.diff(gone.links.indptr))
        return cls(
            laplacian,
            graph.with_bound(2.00002 * graph.diagonal.max() or 1.0),
            gone.kept,
            gone.sequence,
            CsrMatrix(*gone.links.arrays[:2], gone.links.values * factors / roots[gone.links.indices]),
            roots[gone.sequence] ** 2 / pivots,
            np.append(gone.sequence, gone.kept[loans > 0]),
            np.append(gone.masses[gone.sequence] / pivots, loans[loans > 0]),
            cap,
            max(gone.lag, float(loans.max())),
            made_error,
        )

    def tightened(self, threads: int) -> "Reduction":
        """With the least bound on its graph's eigenvalues, which shortens every series by a sixth."""
        return replace(self, graph=with_least_bound(self.graph, threads))

    def check(self) -> None:
        n = self.laplacian.n_nodes
        count = len(self.sequence)
        require(
            isinstance(self.graph, Laplacian)
            and isinstance(self.shares, CsrMatrix)
            and all(
                shaped(rows, "u", None) and valid_indices(rows, n)
                for rows in (self.kept, self.sequence, self.changed)
            )
            and len(self.kept) == self.graph.n_nodes == n - count
            and self.shares.fits(count, n)
            and shaped(self.inverse_pivots, "f", count)
            and shaped(self.shifts, "f", len(self.changed))
            and self.cap > 0
            and self.lag >= 0
            and self.made_error >= 0,
            "the reduced graph does not fit the graph",
        )

    @cached_property
    def scales(self) -> Array:
        """The root of each kept node's own mass over its mass in the reduced graph."""
        return self.laplacian.roots[self.kept] / self.graph.roots

    def worst_error(self, rhos: Array) -> Array:
        """The most that any signal's energy errs by, as a share."""
        return rhos * self.lag + self.made_error

    @property
    def made(self) -> float:
        """The share by which the total mass grew."""
        return float(self.graph.component_masses.sum() / self.laplacian.component_masses.sum() - 1)

    @cached_property
    def _selection(self) -> CsrMatrix:
        return CsrMatrix(np.arange(len(self.kept) + 1, dtype=np.uint32), self.kept, self.scales)

    def restrict(self, block: Array) -> tuple[Array, Array]:
        """R y and y' E y. The block is left as `extend` takes it."""
        own = np.zeros(block.shape[1])
        forward(self.sequence, *self.shares.arrays, self.inverse_pivots, block, own, lanes_of(block))
        reduced = new_block(self.graph.n_nodes, block.shape[1], block.dtype)
        csr_product(*self._selection.arrays, block, reduced, lanes_of(block))
        return reduced, own

    def extend(self, reduced: Array, block: Array | None = None, rho: Array | float = 0.0) -> Array:
        """R' x, plus rho E y for a block y that `restrict` has been through, which is overwritten."""
        if block is None:
            block = new_block(self.laplacian.n_nodes, reduced.shape[1], reduced.dtype)
        else:
            block *= np.asarray(rho, block.dtype)
        block[self.kept] = reduced * self.scales[:, None].astype(block.dtype)
        backward(self.sequence, *self.shares.arrays, self.inverse_pivots, block, lanes_of(block))
        return block

    def exposures(self, rho: float) -> Array:
        """About how far each row's diagonal entry of F errs: its change of mass, passed twice through F."""
        stiffness = self.laplacian.diagonal
        change = np.zeros(len(stiffness))
        change[self.kept] = np.abs(self.scales**-2 - 1) / 2
        change[self.changed] = 2 * self.shifts * stiffness[self.changed]
        return change * (rho / np.maximum(stiffness, rho)) ** 2


def _borrow(links: sparse.csr_array, degrees: Array, masses: Array, cap: float) -> Array:
    """Move mass to the nodes over the cap, along their links, and return what each got over its degree.

    No loan reaches 1 / cap for each unit of weight, so every mass stays above zero.
    """
    loans = np.zeros(len(masses))
    for _ in range(_LOANS):
        short = np.flatnonzero(degrees > cap * masses)
        loan = 1 / cap - masses[short] / degrees[short]
        masses[short] = degrees[short] / cap
        masses -= links[short].T @ loan
        loans[short] += loan
    return loans


def _eliminate(laplacian: Laplacian, cap: float, lending: bool) -> _Eliminated:
    n = laplacian.n_nodes
    used = len(laplacian.indices)
    count = -1
    room = _ROOM * used + 1000
    while count < 0:
        starts = laplacian.indptr[:-1].astype(np.int64)
        lengths = np.diff(laplacian.indptr).astype(np.int64)
        others = np.zeros(room, np.uint32)
        weights = np.zeros(room)
        others[:used] = laplacian.indices
        weights[:used] = 1 if laplacian.weights is None else laplacian.weights
        degrees = laplacian.degrees.copy()
        masses = laplacian.roots**2
        sequence = np.zeros(n, np.uint32)
        lags = np.zeros(n)
        count = eliminate_stiff(
            starts, lengths, others, weights, degrees, masses, cap, lending, sequence, lags
        )
        room *= 3
    sequence = sequence[:count].copy()

    def lists(nodes: Array, names: Array) -> CsrMatrix:
        indptr = np.append(0, np.cumsum(lengths[nodes])).astype(np.uint32)
        return CsrMatrix(indptr, *gather_lists(nodes, indptr, starts, others, weights, names))

    names = np.arange(n, dtype=np.uint32)
    links = lists(sequence, names)
    if not count:
        rest = CsrMatrix(laplacian.indptr, laplacian.indices, weights[:used].copy())
        return _Eliminated(sequence, links, names, rest, degrees, masses, 0.0)
    kept = np.delete(names, sequence)
    names[kept] = np.arange(len(kept))
    rest = lists(kept, names)
    others = np.zeros(0, np.uint32)  # the fit's memory peaks here
    weights = np.zeros(0)
    order = cache_order(rest.indptr, rest.indices)[0]  # the new links reach further than the old order allows
    rest = CsrMatrix(*renumber(*rest.arrays, order, inverse(order)))
    return _Eliminated(sequence, links, kept[order], rest, degrees, masses, float(lags.max()))
