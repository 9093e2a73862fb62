"""Solves with L + shift I by diagonal preconditioning and Chebyshev acceleration.

CG would take a few steps fewer, but it builds its own polynomial for each signal, and that biases
a quadratic form. A fixed number of Chebyshev steps is one linear map for signals and probes alike,
so its error cancels in the centring. It needs no inner products either.

Hubs often leave one mode far slower than all others. That one is then solved for exactly.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import ClassVar

import numpy as np
from scipy import sparse

from .._base.checks import Array, shaped
from .._base.errors import ConvergenceError, require
from .._base.machine import team
from .._graph.laplacian import Laplacian
from .._kernels.blocks import SLICE, lanes_of, padded, scratch
from .._kernels.products import jacobi_start, jacobi_step
from .gap import leading_gap

_MAX_STEPS = 20_000


def jacobi_steps(floor: float, accuracy: float) -> int:
    """Steps to this accuracy, if the preconditioned spectrum lies in [floor, 2 - floor]."""
    rate = math.log1p(math.sqrt(floor * (2 - floor))) - math.log1p(-min(floor, 1 - 1e-12))
    return math.ceil(math.acosh(1 / accuracy) / rate)


@dataclass(frozen=True, eq=False)
class JacobiSolver:
    name: ClassVar[str] = "jacobi"
    laplacian: Laplacian
    shift: float
    floor: float  # no eigenvalue of the preconditioned matrix is smaller, but for the slow mode's
    slow_mode: Array | None = None  # of unit energy
    slow_decay: float = 0.0  # what a plain Jacobi step multiplies it by

    @classmethod
    def build(cls, laplacian: Laplacian, shift: float, accuracy: float) -> "JacobiSolver":
        from scipy.sparse.linalg import cg

        # For an M-matrix and any positive v, min(A v / D v) is a guaranteed floor.
        # Inverse iteration brings v near the lowest mode, where the floor is exact.
        diagonal = laplacian.diagonal + shift
        matrix = sparse.diags_array(diagonal) - laplacian.links()
        floor = shift / diagonal.max()
        vector = laplacian.roots
        for _ in range(2):
            vector = cg(
                matrix, diagonal * vector, rtol=1e-6, maxiter=500, M=sparse.diags_array(1 / diagonal)
            )[0]
            if not (vector > 0).all():
                break
            floor = max(floor, (matrix @ vector / (diagonal * vector)).min())
        plain = cls(laplacian, shift, min(float(floor), 1.0))
        return plain._with_slow_mode(vector, accuracy) if laplacian.has_hubs else plain

    def _with_slow_mode(self, guess: Array, accuracy: float) -> "JacobiSolver":
        """This solver, or one that takes fewer steps to the accuracy."""
        root = np.sqrt(self.laplacian.diagonal + self.shift)
        scaling = sparse.diags_array(1 / root)
        gap = leading_gap(
            scaling @ self.laplacian.links() @ scaling, root * guess, 0.01 * accuracy * self.floor
        )
        if gap is None or gap.rest >= gap.value:
            return self
        if jacobi_steps(1 - gap.rest, accuracy) + 1 >= jacobi_steps(self.floor, accuracy):
            return self
        mode = gap.vector / root / math.sqrt(1 - gap.value)
        return replace(self, floor=1 - gap.rest, slow_mode=mode, slow_decay=gap.value)

    def check(self) -> None:
        require(self.shift > 0 and 0 < self.floor <= 1, "the solver's bounds are out of range")
        fits = self.slow_mode is None or shaped(self.slow_mode, "f", self.laplacian.n_nodes)
        require(fits and 0 <= self.slow_decay < 1, "the solver's slow mode does not fit the graph")

    @cached_property
    def _inverse_diagonal(self) -> Array:
        return np.append(1 / (self.laplacian.diagonal + self.shift), np.zeros(SLICE))

    @cached_property
    def _shifts(self) -> Array:
        excess = self.laplacian.excess
        return self.shift + (np.zeros(self.laplacian.n_nodes + SLICE) if excess is None else excess)

    def solve(
        self, block: Array, accuracy: float, threads: int = 1, held: list[Array] | None = None
    ) -> Array:
        n_steps = jacobi_steps(self.floor, accuracy)
        if n_steps > _MAX_STEPS:
            raise ConvergenceError(
                f"The diagonal preconditioner would need {n_steps:,} steps a solve on this graph. "
                "Use solver='auto' or method='auto'."
            )
        laplacian = self.laplacian
        inverse = self._inverse_diagonal
        matrix = (*laplacian.slices(block.dtype), laplacian.prefetch_distance(block.strides[0]))
        tiles = laplacian.split_tiles(threads)
        current, previous = scratch(held, block, 2)
        jacobi_start(inverse, self.slow_mode, self.slow_decay, block, current, previous, lanes_of(block))

        def step(omega: float, current: Array, previous: Array, part: int) -> None:
            blocks = padded(block), padded(current), padded(previous)
            jacobi_step(
                *matrix, tiles[part], tiles[part + 1], inverse, self._shifts, omega, *blocks, lanes_of(block)
            )

        omega = 2.0
        with team(len(tiles) - 1) as run:
            for _ in range(n_steps - 1):
                omega = 1 / (1 - omega * (1 - self.floor) ** 2 / 4)
                run(partial(step, omega, current, previous))
                current, previous = previous, current
        return current
