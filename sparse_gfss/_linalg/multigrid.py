"""Algebraic multigrid: PyAMG builds the hierarchy, and block kernels run the cycles inside CG."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse

from .._base.checks import Array, shaped
from .._base.errors import require
from .._graph.laplacian import Laplacian
from .._kernels.blocks import SLICE, as_block, lanes_of, new_block, padded, scratch
from .._kernels.cycles import ascend, descend
from .._kernels.products import multiply
from .._kernels.rows import csr_product
from .cg import Iterate, conjugate_gradients
from .rows import CsrMatrix

_CLASSICAL_DEGREE = 6.5  # up to planar graphs' mean degree, classical coarsening stays sparse
_COARSEST = 200


@dataclass(frozen=True, eq=False)
class Level:
    links: CsrMatrix  # the off-diagonal entries, negated
    middle: Array  # where each row's columns pass the diagonal
    inverse_diagonal: Array
    prolongation: CsrMatrix

    @classmethod
    def of(cls, matrix: sparse.sparray, prolongation: sparse.sparray, dtype: DTypeLike) -> "Level":
        diagonal = matrix.diagonal()
        links = sparse.csr_array(sparse.diags_array(diagonal) - sparse.csr_array(matrix))
        links.eliminate_zeros()
        links.sort_indices()
        rows = np.repeat(np.arange(len(diagonal)), np.diff(links.indptr))
        middle = links.indptr[:-1] + np.bincount(rows[links.indices < rows], minlength=len(diagonal))
        inverse = _reciprocal(diagonal).astype(dtype)
        return cls(
            CsrMatrix.of(links, dtype), middle.astype(np.uint32), inverse, CsrMatrix.of(prolongation, dtype)
        )


@dataclass(frozen=True, eq=False)
class MultigridSolver:
    """Solves with L + diag(excess).

    Without a shift, one node of each component is grounded. That makes the matrix definite, and
    changes the solution for a centred right side only by a constant on each component.
    """

    name: ClassVar[str] = "multigrid"
    laplacian: Laplacian
    excess: Array
    levels: tuple[Level, ...]
    coarsest_inverse: CsrMatrix
    floor: float  # an estimate, from below, of the least eigenvalue of the preconditioned matrix

    @classmethod
    def build(cls, laplacian: Laplacian, shift: float, dtype: DTypeLike) -> "MultigridSolver":
        roots = laplacian.roots
        excess = shift * roots**2
        if shift == 0:
            grounds = np.unique(laplacian.labels, return_index=True)[1]
            excess[grounds] = np.where(laplacian.degrees[grounds] > 0, laplacian.degrees[grounds], 1)
        matrix = sparse.diags_array(laplacian.degrees + excess) - laplacian.matrix()
        *fine, coarsest = _hierarchy(sparse.csr_matrix(matrix), laplacian)
        excess = np.append(excess / roots**2, np.zeros(SLICE))
        if laplacian.excess is not None:
            # Coarsening wants constants in the null space, so only the finest level is scaled, afterwards.
            finest = (*fine, coarsest)[0]
            scaling = sparse.diags_array(1 / roots)
            finest.A = scaling @ finest.A @ scaling
            excess = excess + laplacian.excess
            if fine:
                finest.P = sparse.diags_array(roots) @ finest.P
        levels = tuple(Level.of(level.A, level.P, dtype) for level in fine)
        solver = cls(laplacian, excess.astype(dtype), levels, CsrMatrix.of(_invert(coarsest.A), dtype), 1.0)
        return replace(solver, floor=solver._estimate_floor())

    def check(self) -> None:
        sizes = self._sizes
        intact = sizes[0] == self.laplacian.n_nodes and shaped(self.excess, "f", sizes[0] + SLICE)
        for level, n, coarser in zip(self.levels, sizes, sizes[1:], strict=False):
            intact = (
                intact
                and level.links.fits(n, n)
                and level.prolongation.fits(n, coarser)
                and shaped(level.inverse_diagonal, "f", n)
                and shaped(level.middle, "u", n)
                and bool(
                    (
                        (level.links.indptr[:-1] <= level.middle) & (level.middle <= level.links.indptr[1:])
                    ).all()
                )
            )
        intact = intact and self.coarsest_inverse.fits(sizes[-1], sizes[-1]) and 0 < self.floor <= 1
        require(intact, "the multigrid levels do not fit together")

    @property
    def _sizes(self) -> list[int]:
        return [*(len(level.middle) for level in self.levels), len(self.coarsest_inverse.indptr) - 1]

    def solve(
        self, block: Array, accuracy: float, threads: int = 1, held: list[Array] | None = None
    ) -> Array:
        solution, residual = scratch(held, block, 2)
        solution[:] = 0
        residual[:] = block
        for state in self._iterate(residual, solution):
            state.active &= state.residual > self.floor * accuracy**2 * state.energy
        return solution

    def energy(self, block: Array, allowed: Array) -> tuple[Array, Array]:
        energy = np.zeros(block.shape[1])
        error = np.zeros(block.shape[1])
        for state in self._iterate(block, None):
            # What is missing lies between residual and residual / floor.
            missing = np.abs(state.residual)
            energy[state.active] = (state.energy + missing)[state.active]
            error[state.active] = (missing / self.floor - missing)[state.active]
            state.active &= error > np.maximum(allowed, np.finfo(block.dtype).eps * energy)
        return energy, error

    def _iterate(self, residual: Array, solution: Array | None) -> Iterator[Iterate]:
        lanes = lanes_of(residual)
        matrix = self.laplacian.slices(residual.dtype)
        rights, solutions = (
            [new_block(n, len(lanes), residual.dtype) for n in self._sizes[1:]] for _ in range(2)
        )

        def product(block: Array, out: Array) -> Array:
            total = np.zeros(len(lanes))
            multiply(*matrix, self.excess, padded(block), padded(out), total, lanes)
            return total

        return conjugate_gradients(
            product, lambda right, out: self._cycle([right, *rights], [out, *solutions]), residual, solution
        )

    def _cycle(self, rights: list[Array], solutions: list[Array]) -> None:
        lanes = lanes_of(rights[0])
        for k, level in enumerate(self.levels):
            rights[k + 1][:] = 0
            descend(
                *level.links.arrays,
                level.middle,
                level.inverse_diagonal,
                *level.prolongation.arrays,
                rights[k],
                solutions[k],
                rights[k + 1],
                lanes,
            )
        csr_product(*self.coarsest_inverse.arrays, rights[-1], solutions[-1], lanes)
        for k, level in reversed(list(enumerate(self.levels))):
            ascend(
                *level.links.arrays,
                level.inverse_diagonal,
                *level.prolongation.arrays,
                rights[k],
                solutions[k],
                solutions[k + 1],
                lanes,
            )

    def _estimate_floor(self) -> float:
        """CG's coefficients are a Lanczos matrix, whose least eigenvalue nears the one wanted."""
        noise = np.random.default_rng(0).standard_normal((self.laplacian.n_nodes, 1))
        block = self.laplacian.remove_means(as_block(noise, self.excess.dtype))
        steps = []
        residuals = []
        for state in self._iterate(block, None):
            steps.append(state.step[0])
            residuals.append(state.residual[0])
            state.active &= state.residual > 1e-4 * np.finfo(block.dtype).eps * residuals[0]
        alpha = np.array(steps[1:])
        if not (len(alpha) and alpha.all()):
            return 0.5
        beta = np.abs(np.array(residuals[1:-1]) / residuals[:-2])
        factor = np.diag(alpha**-0.5) + np.diag(np.sqrt(beta / alpha[:-1]), 1)
        return 0.9 * min(float(np.linalg.svd(factor, compute_uv=False)[-1] ** 2), 1.0)


def _hierarchy(matrix: sparse.sparray, laplacian: Laplacian) -> list[Any]:
    import pyamg

    options: dict[str, Any] = {
        "max_coarse": _COARSEST,
        "max_levels": 30,
        "presmoother": None,
        "postsmoother": None,
    }
    if not laplacian.has_hubs and len(laplacian.indices) <= _CLASSICAL_DEGREE * laplacian.n_nodes:
        return pyamg.ruge_stuben_solver(matrix, CF=("RS", {"second_pass": True}), **options).levels
    # Smoothing fills the levels in around hubs. Local weighting leaves NumPy's global generator alone.
    smooth = None if laplacian.has_hubs else ("jacobi", {"weighting": "local"})
    strength = ("symmetric", {"theta": 0.0}) if laplacian.tame_weights else ("classical", {"theta": 0.25})
    options |= {"smooth": smooth, "strength": strength, "improve_candidates": None}
    return pyamg.smoothed_aggregation_solver(matrix, **options).levels


def _reciprocal(values: Array) -> Array:
    return np.divide(1, values, out=np.zeros(len(values)), where=values > 0)


def _invert(matrix: sparse.sparray) -> Any:
    """Coarsening stalls above the usual size once only islands are left; their inverse is diagonal."""
    inverse_diagonal = _reciprocal(matrix.diagonal())
    if matrix.shape[0] > 2 * _COARSEST:
        return sparse.diags_array(inverse_diagonal)
    scaling = np.sqrt(np.outer(inverse_diagonal, inverse_diagonal))
    return np.linalg.pinv(matrix.toarray() * scaling, 1e-15, hermitian=True) * scaling
