"""The lowest eigenpairs of a Laplacian, by block Lanczos on its pseudo-inverse.

One Krylov space holds no more copies of a repeated eigenvalue than its block has columns, and
small residuals say nothing of what is absent. So the search runs in rounds. Each starts from fresh
random vectors, orthogonal to the pairs found so far, and the last must certify that nothing is left.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.checks import Array
from .._base.errors import ConvergenceError
from .._base.machine import ordered_map, require_memory
from .._base.progress import Progress
from .._kernels.blocks import WIDTH, new_block
from .._kernels.tall import PIECE, inner, overlaps, rotated, take_out
from .multigrid import MultigridSolver
from .operators import ExactSolver

_KEPT_NORM = 0.1  # of its square: a block that shrank more in cleaning has lost digits, and is cleaned again
_CHECK_GROWTH = 1.15  # a large basis grows by this between checks, each of which costs its size cubed
_MAX_BASIS = 1024
_MAX_WIDTH = 256
WORKING_VECTORS = 12 * WIDTH  # the least room for a basis and the solver's blocks


@dataclass(frozen=True)
class _Ritz:
    """Approximate eigenpairs of the pseudo-inverse, largest first."""

    values: Array
    residuals: Array
    mixtures: Array
    basis: Array
    first_width: int
    coupling: Array  # from each pair to the next block
    final: bool

    def excludes(self, threshold: float) -> bool:
        """Whether an eigenvalue at or above the threshold is ruled out.

        Its eigenvector could overlap the random first block by no more than the norm below. A true
        one overlaps 16 random vectors by less than 1 / sqrt(p) with probability under 1e-7.
        """
        if self.values[0] >= threshold:
            return False
        if self.coupling.size == 0:
            return True
        overlap = (self.mixtures[: self.first_width] / (threshold - self.values)) @ self.coupling.T
        return bool(np.linalg.norm(overlap, 2) ** 2 * self.basis.shape[1] < 1)


class EigenSearch:
    """Holds the eigenpairs found so far: `values` of L, and `vectors` as rows. Zero modes stay out."""

    def __init__(
        self,
        solver: ExactSolver,
        dtype: Any,
        tol: float,
        rng: np.random.Generator,
        threads: int,
        memory: float,
        progress: Progress,
    ) -> None:
        self._solver = solver
        self._laplacian = solver.laplacian
        self._dtype = np.dtype(dtype)
        self._rng = rng
        self._threads = threads
        self._memory = memory
        self._progress = progress
        self._accuracy = min(tol, 0.01) / 8  # a pair's relative residual bounds its share of the error in z
        self._solve_accuracy = self._accuracy / 20
        self.values = np.zeros(0)
        self.vectors = np.zeros((0, self._laplacian.n_nodes), dtype)
        self._complete_below = 0.0

    def find(self, rho: float = 0.0, count: int = 0) -> None:
        """Find every eigenpair below rho, and at least the lowest `count`."""
        width = WIDTH
        start = None
        stalls = 0
        while len(self.values) < self._laplacian.rank:
            if len(self.values) >= count and self._limit(rho, count, self.values) <= self._complete_below:
                return
            before = len(self.values)
            start = self._round(rho, count, width, start)
            found = self.values[before:]
            if len(found) >= width and np.ptp(found) < self._accuracy * found[0]:
                width = min(2 * width, _MAX_WIDTH)  # a much repeated eigenvalue
            stalls = 0 if len(found) else stalls + 1
            if stalls > 20:
                raise ConvergenceError(
                    f"Lanczos stalled after {before:,} eigenpairs. Use method='resolvent' or method='auto'."
                )

    @staticmethod
    def _limit(rho: float, count: int, values: Array) -> float:
        if count > len(values):
            return np.inf
        return max(rho, np.sort(values)[count - 1]) if count else rho

    def _round(self, rho: float, count: int, width: int, start: Array | None) -> Array | None:
        """Lock what converges. Return vectors to restart from if the room ran out first."""
        eps = np.finfo(self._dtype).eps
        for ritz in self._grow(width, start):
            theta = np.maximum(ritz.values, 1e-150)
            limit = self._limit(rho, count, np.append(self.values, 1 / theta))
            # The filter is continuous, so an eigenvalue this close to rho may lie on either side.
            threshold = (1 + self._accuracy) / limit
            wanted = (theta > threshold) | (np.arange(len(theta)) < count - len(self.values))
            # Errors in the largest values swamp the smallest, which wait for a later round.
            spread = theta[0] / theta
            clear = self._solve_accuracy * np.sqrt(spread) + 4 * eps * spread <= self._accuracy
            leak = np.maximum(1, np.sqrt(min(limit, 1e150) * theta))
            good = clear & (ritz.residuals <= np.maximum(self._accuracy / leak, 16 * eps * spread) * theta)
            self._progress(
                "eigenpairs",
                len(self.values) + int((good & wanted).sum()),
                len(self.values) + int(wanted.sum()) + 1,
            )
            # A few pairs past rho cost little, and are where the probes' error would be largest.
            spare = not len(self.values) and len(theta) < 10 * WIDTH and not good[:WIDTH][clear[:WIDTH]].all()
            if spare and not ritz.final:
                continue
            complete = start is None and not wanted.any() and ritz.excludes(threshold)
            next_up = min(int(wanted.sum()), len(theta) - 1)
            settled = (
                good[next_up] or not clear[next_up] or theta[next_up] + ritz.residuals[next_up] < threshold
            )
            if complete or ritz.final or (wanted.any() and good[wanted & clear].all() and settled):
                keep = good & (
                    wanted | (np.cumsum(~wanted) <= (0 if complete and len(self.values) else WIDTH))
                )
                self._lock(ritz, keep)
                if complete:
                    self._complete_below = limit
                    self._progress("eigenpairs", 1, 1)
                elif not keep.any():
                    return ritz.basis.T @ ritz.mixtures[:, :width].astype(self._dtype)
                break
        return None

    def _lock(self, ritz: _Ritz, keep: Array) -> None:
        before = len(self.values)
        vectors = np.empty((before + keep.sum(), self._laplacian.n_nodes), self._dtype)
        vectors[:before] = self.vectors
        np.matmul(ritz.mixtures[:, keep].T.astype(self._dtype), ritz.basis, out=vectors[before:])
        self.values = np.append(self.values, 1 / ritz.values[keep])
        self.vectors = vectors

    def _capacity(self) -> int:
        """How many basis vectors fit, leaving room to copy what is locked."""
        size = self._laplacian.n_nodes * self._dtype.itemsize
        found = len(self.values)
        require_memory(
            (2 * found + WORKING_VECTORS) * size,
            f"Deflation, having found {found:,} eigenvectors,",
            "Use method='chebyshev' or method='auto', which store none.",
            self._memory,
        )
        room = int((self._memory / size - 2 * found - WORKING_VECTORS / 2) / 1.5)
        return min(room, _MAX_BASIS, self._laplacian.rank - found)

    def _grow(self, width: int, start: Array | None) -> Iterator[_Ritz]:
        capacity = self._capacity()
        left = self._laplacian.rank - len(self.values)
        width = min(width, capacity if capacity == left else capacity // 2)
        basis = np.empty((capacity, self._laplacian.n_nodes), self._dtype)
        projected = np.zeros((capacity, capacity))
        block = self._orthonormal(
            self._random(width) if start is None else start[:, :width], basis[:0], False
        )
        first_width = block.shape[1]
        size = 0
        older = 0
        next_check = 0.0
        while True:
            newest = slice(size, size + block.shape[1])
            size = newest.stop
            for row in range(0, len(block), PIECE):
                basis[newest, row : row + PIECE] = block[row : row + PIECE].T
            image = self._pseudo_inverse(block)
            # The recurrence takes out the large parts, so one pass over the whole basis is enough.
            projected[older:size, newest] = take_out(basis[older:size], image, self._threads)
            projected[:size, newest] += take_out(basis[:size], image, self._threads)
            take_out(self.vectors, image, self._threads)
            # Last, or the recurrence would amplify what rounding leaves of the zero modes.
            self._centre(image)
            older = newest.start
            width = min(width, left - size)
            block = self._orthonormal(
                image if width == image.shape[1] else self._random(width),
                basis[:size],
                width == image.shape[1],
            )
            final = width == 0 or size + width > capacity
            if final or size >= next_check:
                values, mixtures = np.linalg.eigh(projected[:size, :size], "U")
                values = values[::-1]
                mixtures = mixtures[:, ::-1]
                coupling = inner(block, image) @ mixtures[newest]
                yield _Ritz(
                    values,
                    np.linalg.norm(coupling, axis=0),
                    mixtures,
                    basis[:size],
                    first_width,
                    coupling,
                    final,
                )
                next_check = size * (_CHECK_GROWTH if size**2 > 2 * len(block) else 1)
            if final:
                return

    def _random(self, width: int) -> Array:
        return self._rng.standard_normal((self._laplacian.n_nodes, width), self._dtype)

    def _orthonormal(self, block: Array, basis: Array, cleaned: bool) -> Array:
        """An orthonormal block with this span, outside all that is known. Noise replaces lost rank."""
        eps = np.finfo(self._dtype).eps
        for _ in range(10 if block.shape[1] else 0):
            before = 0.0
            if not cleaned:
                before = float(np.vdot(block, block)) / block.shape[1]
                take_out(self.vectors, block, self._threads)
                take_out(basis, block, self._threads)
                self._centre(block)
            squares, rotation = np.linalg.eigh(inner(block, block).astype(float))
            alive = squares > max(100 * eps * squares[-1], eps * before, 1e-300)
            block = rotated(block, rotation / np.sqrt(np.where(alive, squares, np.inf)))
            sound = squares[0] > max(eps**0.25 * squares[-1], _KEPT_NORM * before)
            if cleaned and sound:  # rounding may be all that is left, and that is not orthogonal
                sound = np.abs(overlaps(basis[-WIDTH:], block, self._threads)).max() < 1000 * eps
            if alive.all() and sound:
                return block
            block[:, ~alive] = self._random(int((~alive).sum())) / np.sqrt(len(block))
            cleaned = False
        if block.shape[1]:
            raise ConvergenceError("Lanczos lost orthogonality. Use method='resolvent' or method='auto'.")
        return block

    def _centre(self, columns: Array) -> None:
        if columns.shape[1] == WIDTH and columns.flags.c_contiguous:
            self._laplacian.remove_means(columns)
        else:
            self._by_blocks(self._laplacian.remove_means, columns, columns, 1)

    def _pseudo_inverse(self, columns: Array) -> Array:
        def solve(block: Array) -> Array:
            return self._laplacian.remove_means(self._solver.solve(block, self._solve_accuracy))

        # Splitting a block between threads pays only where a solve is long.
        slow = isinstance(self._solver, MultigridSolver) and self._laplacian.n_nodes > 100_000
        if columns.shape[1] == WIDTH and not slow:
            return solve(columns)
        image = np.empty(columns.shape, self._dtype)
        self._by_blocks(solve, columns, image, self._threads if slow else 1)
        return image

    def _by_blocks(
        self, function: Callable[[Array], Array], columns: Array, out: Array, threads: int
    ) -> None:
        width = WIDTH // max(parts for parts in (1, 2, 4) if parts <= max(threads, 1))

        def work(start: int) -> None:
            part = columns[:, start : start + width]
            block = new_block(len(part), width, self._dtype)
            block[:, : part.shape[1]] = part
            out[:, start : start + width] = function(block)[:, : part.shape[1]]

        list(ordered_map(work, range(0, columns.shape[1], width), threads))
