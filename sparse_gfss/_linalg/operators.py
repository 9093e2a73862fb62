"""The two operators whose Chebyshev polynomials the engines use: L itself, and its resolvent.

Each maps the spectrum of L to t in [-1, 1], with eigenvalue 0 at or next to t = 1.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, NamedTuple, TypeAlias

import numpy as np

from .._base.checks import Array
from .._base.errors import ConvergenceError, require
from .._base.machine import team
from .._graph.laplacian import Laplacian
from .._kernels.blocks import SLICE, TILE, as_block, combine, dot, lanes_for, lanes_of, padded, zeros_like
from .._kernels.products import chebyshev_recur, chebyshev_steps
from . import series
from .direct import DirectSolver
from .jacobi import JacobiSolver
from .multigrid import MultigridSolver

_DIVERGED = 1.5  # no true moment exceeds the first; the rest is room for inexact solves
_LEFT_OVER = 0.2  # of one thread's share: the most that the serial pass between trapezoids may take
# solve(block, accuracy) returns A^-1 block to that relative error in the energy norm.
# Calls that share a `held` list work in the same blocks, so each overwrites the last one's result.
# energy(block, allowed) consumes the block, and returns b' A^-1 b and its error, at most `allowed`.
ExactSolver: TypeAlias = DirectSolver | MultigridSolver
Solver: TypeAlias = ExactSolver | JacobiSolver


class WatchedRows(NamedTuple):
    """Rows whose values are wanted at every step, in a block of four lanes or more."""

    rows: Array
    seen: Array  # (steps, rows, lanes), in float32


class Step(NamedTuple):
    current: Array  # T_k y
    previous: Array
    sums: Array  # <T_k y, T_k-1 y> and <T_k y, T_k y>, for each step since the last one yielded


@dataclass(frozen=True, eq=False)
class LaplacianOperator:
    name: ClassVar[str] = "chebyshev"
    max_degree: ClassVar[int] = 60_000
    alternative: ClassVar[str] = "method='resolvent' or method='auto'"
    error: ClassVar[float] = 0.0
    laplacian: Laplacian

    def eigenvalue(self, t: Array) -> Array:
        return (1 - t) * self.laplacian.upper_bound / 2

    def angle(self, eigenvalue: float) -> float:
        return 2 * float(np.arcsin(min(1, np.sqrt(eigenvalue / self.laplacian.upper_bound))))

    def steps(
        self,
        block: Array,
        n_steps: int,
        threads: int,
        fuse: int,
        before: Array | None = None,
        watch: WatchedRows | None = None,
    ) -> Iterator[Step]:
        """Yields after up to `fuse` steps at a time. With `before`, goes on from an earlier step."""
        laplacian = self.laplacian
        width = block.shape[1]
        matrix = (
            *laplacian.slices(block.dtype),
            laplacian.sliced_diagonal(block.dtype),
            laplacian.prefetch_distance(block.strides[0]),
            laplacian.reach,
        )
        most = min(laplacian.wavefront_steps(block.strides[0]), max(fuse, 1))
        firsts, ends = _trapezoids(laplacian.reach, laplacian.split_tiles(threads), most)
        lanes = lanes_for(max(width, SLICE))
        (n_parts, stride) = firsts.shape
        blocks = [padded(block), padded(zeros_like(block) if before is None else before)]

        watched, seen = watch or (np.zeros(0, np.int64), np.zeros((n_steps, 0, width), np.float32))
        slots = np.argsort(watched)
        tile_starts = np.searchsorted(watched[slots], TILE * np.arange(len(laplacian.reach) + 1))

        def advance(firsts: Array, ends: Array, starting: bool, sums: Array, part: int) -> None:
            spans = (firsts[part, :count].copy(), ends[part, :count])
            scale = 2 / laplacian.upper_bound
            chebyshev_steps(
                *matrix,
                *spans,
                scale,
                starting,
                blocks[0],
                blocks[1],
                sums[part],
                lanes,
                True if width == 1 else None,
                watched,
                slots,
                tile_starts,
                seen[done:],
            )

        with team(n_parts) as run:
            for done in range(0, n_steps, stride):
                count = min(stride, n_steps - done)
                sums = np.zeros((n_parts, 2 * count, len(lanes)))
                starting = done == 0 and before is None
                run(partial(advance, firsts, ends, starting, sums))
                for gap in range(n_parts - 1 if count > 1 else 0):
                    advance(ends, firsts[1:], starting, sums, gap)
                if count % 2:
                    blocks.reverse()
                totals = sums.reshape(n_parts, 2 * count, width, -1).sum(axis=(0, 3))
                yield Step(blocks[0][: len(block)], blocks[1][: len(block)], totals)


def _trapezoids(reach: Array, bounds: list[int], most: int) -> tuple[Array, Array]:
    """Each thread's first and end tile at each of several steps: (threads, steps).

    A thread's range shrinks by one band a step, so it needs nothing from its neighbours, and
    threads meet only once for all the steps. The gaps are filled afterwards, so they stay small.
    """
    firsts = [np.array(bounds[:-1])]
    ends = [np.array(bounds[1:])]
    if len(bounds) == 2:
        return np.zeros((1, most), np.int64), np.full((1, most), bounds[1], np.int64)
    while len(firsts) < most:
        first = np.where(firsts[-1] > 0, reach[firsts[-1] - 1] + 1, 0)
        end = np.searchsorted(reach, ends[-1])
        if (first >= end).any() or (end - first).sum() < (1 - _LEFT_OVER / len(first)) * len(reach):
            break
        firsts.append(first)
        ends.append(end)
    return np.column_stack(firsts), np.column_stack(ends)


@dataclass(frozen=True, eq=False)
class ResolventOperator:
    """shift (L + shift I)^-1. Its cost does not grow with the largest eigenvalue."""

    name: ClassVar[str] = "resolvent"
    max_degree: ClassVar[int] = 20_000
    alternative: ClassVar[str] = "method='deflation' or method='auto'"
    laplacian: Laplacian
    solver: Solver
    shift: float
    accuracy: float  # of each solve
    error: float  # what that adds to z, for noise

    def check(self) -> None:
        require(self.shift > 0 and 0 < self.accuracy < 1, "the resolvent's settings are out of range")

    @property
    def _interval(self) -> tuple[float, float]:
        """The middle and half-width of the resolvent's spectrum, with room for inexact solves."""
        margin = 1.02 * self.accuracy + 1e-6
        low = (1 - margin) * self.shift / (self.shift + self.laplacian.upper_bound)
        high = 1 + margin
        return (low + high) / 2, (high - low) / 2

    def eigenvalue(self, t: Array) -> Array:
        middle, half = self._interval
        return self.shift * np.maximum(1 / (middle + half * t) - 1, 0)

    def angle(self, eigenvalue: float) -> float:
        middle, half = self._interval
        return float(np.arccos(max((self.shift / (self.shift + eigenvalue) - middle) / half, -1)))

    def steps(
        self,
        block: Array,
        n_steps: int,
        threads: int,
        fuse: int,
        before: Array | None = None,
        watch: WatchedRows | None = None,
    ) -> Iterator[Step]:
        middle, half = self._interval
        current = block
        previous = zeros_like(block) if before is None else before
        held: list[Array] = []
        for step in range(n_steps):
            factor = (1 if step == 0 and before is None else 2) / half
            image = self.solver.solve(current, self.accuracy, threads, held)
            sums = np.zeros((2, block.shape[1]))
            chebyshev_recur(
                image, factor * self.shift, -factor * middle, current, previous, sums, lanes_of(block)
            )
            current, previous = previous, current
            if watch:
                watch.seen[step] = current[watch.rows]
            yield Step(current, previous, sums)


Operator: TypeAlias = LaplacianOperator | ResolventOperator


class Recurrence:
    """A block's moments, which can be taken further for some of its lanes. Consumes the block."""

    def __init__(self, operator: Operator, block: Array) -> None:
        self._operator = operator
        self._current = block
        self._previous: Array | None = None
        self._sums = dot(block, block)[None]

    def moments(self, degree: int, threads: int) -> Array:
        """y' T_k y for k up to an even degree, as (lanes, degree + 1)."""
        operator = self._operator
        parts = [self._sums]
        n_steps = max((degree + 1 - len(self._sums)) // 2, 0)
        for step in operator.steps(self._current, n_steps, threads, n_steps, self._previous):
            self._current = step.current
            self._previous = step.previous
            parts.append(step.sums)
        self._sums = np.vstack(parts)
        return from_products(operator, self._sums[: degree + 1])

    def keep(self, lanes: Array) -> None:
        self._sums = self._sums[:, lanes]
        self._current = as_block(self._current.take(lanes, 1), self._current.dtype)
        if self._previous is not None:
            self._previous = as_block(self._previous.take(lanes, 1), self._previous.dtype)


def from_products(operator: Operator, products: Array) -> Array:
    """T_k^2 = (T_2k + 1) / 2 and T_k T_k-1 = (T_2k-1 + T_1) / 2: two moments for each product."""
    sums = products.copy()
    sums[2::2] = 2 * sums[2::2] - sums[0]
    sums[3::2] = 2 * sums[3::2] - sums[1]
    if not (np.abs(sums) <= _DIVERGED * sums[0] + 1e-30).all():
        raise ConvergenceError(f"The {operator.name} recurrence diverged. Use {operator.alternative}.")
    return sums.T


def moments(operator: Operator, block: Array, degree: int, threads: int = 1) -> Array:
    return Recurrence(operator, block).moments(degree, threads)


def apply_series(operator: Operator, coefficients: Array, block: Array, threads: int = 1) -> Array:
    """sum_k coefficients[k] T_k block. A coefficient may be one for each lane. Consumes the block."""
    total = zeros_like(block)
    combine(total, 0, block, coefficients[0])
    for coefficient, step in zip(
        coefficients[1:], operator.steps(block, len(coefficients) - 1, threads, 1), strict=True
    ):
        combine(total, 1, step.current, coefficient)
    return total


def density(operator: Operator, mean_moments: Array) -> series.Density:
    """The blurred spectrum that these moments of centred noise describe."""
    t = series.nodes(len(mean_moments) - 1)
    counts = series.confined(mean_moments, len(t))
    return series.Density(
        operator.eigenvalue(t), counts * operator.laplacian.rank / max(counts.sum(), 1e-300)
    )
