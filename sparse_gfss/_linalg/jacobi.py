"""Solves with L + shift I by diagonal preconditioning and Chebyshev acceleration.

CG would take a few steps fewer, but it builds its own polynomial for each signal, and that biases
a quadratic form. A fixed number of Chebyshev steps is one linear map for signals and probes alike,
so its error cancels in the centring. It needs no inner products either.
"""

import math
from dataclasses import dataclass
from functools import cached_property, partial
from typing import ClassVar

import numpy as np
from scipy import sparse

from .._checks import Array
from .._errors import ConvergenceError, require
from .._graph.laplacian import Laplacian
from .._kernels.blocks import SLICE, lanes_of, padded, zeros_like
from .._kernels.products import jacobi_step
from .._machine import team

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
    floor: float  # no eigenvalue of the preconditioned matrix is smaller

    @classmethod
    def build(cls, laplacian: Laplacian, shift: float) -> "JacobiSolver":
        from scipy.sparse.linalg import cg

        # For an M-matrix and any positive v, min(A v / D v) is a guaranteed floor.
        # Inverse iteration brings v near the lowest mode, where the floor is exact.
        diagonal = laplacian.degrees + shift
        matrix = sparse.diags_array(diagonal) - laplacian.matrix()
        floor, vector = shift / diagonal.max(), np.ones(laplacian.n_nodes)
        for _ in range(2):
            vector = cg(
                matrix, diagonal * vector, rtol=1e-6, maxiter=500, M=sparse.diags_array(1 / diagonal)
            )[0]
            if not (vector > 0).all():
                break
            floor = max(floor, (matrix @ vector / (diagonal * vector)).min())
        return cls(laplacian, shift, min(float(floor), 1.0))

    def check(self) -> None:
        require(self.shift > 0 and 0 < self.floor <= 1, "the solver's bounds are out of range")

    @cached_property
    def _inverse_diagonal(self) -> Array:
        return np.append(1 / (self.laplacian.degrees + self.shift), np.zeros(SLICE))

    def solve(self, block: Array, accuracy: float, threads: int = 1) -> Array:
        n_steps = jacobi_steps(self.floor, accuracy)
        if n_steps > _MAX_STEPS:
            raise ConvergenceError(
                f"The diagonal preconditioner would need {n_steps:,} steps a solve on this graph. "
                "Use solver='auto' or method='auto'."
            )
        laplacian, inverse = self.laplacian, self._inverse_diagonal
        matrix = (*laplacian.slices(block.dtype), laplacian.prefetch_distance(block.strides[0]))
        tiles = laplacian.split_tiles(threads)
        current, previous = (zeros_like(block) for _ in range(2))
        np.multiply(block, inverse[: len(block), None].astype(block.dtype), out=current)

        def step(omega: float, current: Array, previous: Array, part: int) -> None:
            blocks = padded(block), padded(current), padded(previous)
            jacobi_step(
                *matrix, tiles[part], tiles[part + 1], inverse, self.shift, omega, *blocks, lanes_of(block)
            )

        omega = 2.0
        with team(len(tiles) - 1) as run:
            for _ in range(n_steps - 1):
                omega = 1 / (1 - omega * (1 - self.floor) ** 2 / 4)
                run(partial(step, omega, current, previous))
                current, previous = previous, current
        return current
