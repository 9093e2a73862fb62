"""A sparse factorisation of L + shift I, for graphs where it fills in little."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import DTypeLike

from .._base.checks import Array, shaped, valid_compressed, valid_indices
from .._base.errors import require
from .._graph.laplacian import Laplacian
from .._kernels.blocks import lanes_of, scratch
from .._kernels.elimination import backward, eliminate, forward, postorder


@dataclass(frozen=True, eq=False)
class DirectSolver:
    """Row t of the CSR arrays belongs to sequence[t], the t-th node eliminated."""

    name: ClassVar[str] = "direct"
    laplacian: Laplacian
    sequence: Array
    indptr: Array
    indices: Array
    shares: Array
    inverse_pivots: Array

    @classmethod
    def attempt(
        cls, laplacian: Laplacian, shift: float, dtype: DTypeLike, max_work: float, max_entries: int
    ) -> "DirectSolver | None":
        """The solver, or None if factorising takes more than these limits."""
        n = laplacian.n_nodes
        used = len(laplacian.indices)
        starts = laplacian.indptr[:-1].astype(np.int64)
        lengths = np.diff(laplacian.indptr).astype(np.int64)
        others = np.zeros(used + max_entries, np.uint32)
        weights = np.zeros(used + max_entries)
        others[:used] = laplacian.indices
        weights[:used] = 1 if laplacian.weights is None else laplacian.weights
        turns = np.zeros(n, np.uint32)
        sequence = np.zeros(n, np.uint32)
        pivots = np.zeros(n)
        if not eliminate(
            starts, lengths, others, weights, shift * laplacian.roots**2, max_work, turns, pivots
        ):
            return None
        postorder(turns, starts, lengths, others, sequence)
        starts = starts[sequence]
        lengths = lengths[sequence]
        pivots = pivots[sequence]
        indptr = np.append(0, np.cumsum(lengths))
        entries = np.arange(indptr[-1]) + np.repeat(starts - indptr[:-1], lengths)
        inverse = np.divide(1, pivots, out=np.zeros(n), where=pivots > 0)
        shares = weights[entries] * np.repeat(inverse, lengths)
        if laplacian.masses is not None:  # L + shift M was factorised; scale it to the symmetric operator
            shares *= np.repeat(laplacian.roots[sequence], lengths) / laplacian.roots[others[entries]]
            inverse *= laplacian.masses[sequence]
        shares = shares.astype(dtype)
        return cls(
            laplacian, sequence, indptr.astype(np.uint32), others[entries], shares, inverse.astype(dtype)
        )

    def check(self) -> None:
        n = self.laplacian.n_nodes
        require(
            valid_indices(self.sequence, n)
            and len(self.sequence) == n
            and valid_compressed(self.indptr, self.indices, n, n)
            and shaped(self.shares, "f", len(self.indices))
            and shaped(self.inverse_pivots, "f", n),
            "the factor's arrays do not fit together",
        )

    @property
    def _factor(self) -> tuple[Array, Array, Array, Array, Array]:
        return self.sequence, self.indptr, self.indices, self.shares, self.inverse_pivots

    def solve(
        self, block: Array, accuracy: float, threads: int = 1, held: list[Array] | None = None
    ) -> Array:
        (solution,) = scratch(held, block, 1)
        solution[:] = block
        forward(*self._factor, solution, np.zeros(block.shape[1]), lanes_of(block))
        backward(*self._factor, solution, lanes_of(block))
        return solution

    def energy(self, block: Array, allowed: Array) -> tuple[Array, Array]:
        energy = np.zeros(block.shape[1])
        forward(*self._factor, block, energy, lanes_of(block))
        return energy, np.zeros_like(energy)
