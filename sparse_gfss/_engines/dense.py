"""The reference: a full eigendecomposition."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import DTypeLike
from scipy import linalg

from .._base.checks import Array, shaped
from .._base.errors import require
from .._graph.laplacian import Laplacian
from .._linalg.series import Density
from .diagonal import diagonal_sums
from .protocol import Forms, Settings, Summary, gains


def _lifted(laplacian: Laplacian) -> Array:
    """L with its zero modes moved above the rest, where no tiny eigenvalue can mix with them."""
    matrix = (-laplacian.links()).toarray()
    np.fill_diagonal(matrix, laplacian.diagonal)
    labels = laplacian.labels
    modes = laplacian.roots * np.sqrt(2 * laplacian.upper_bound / laplacian.component_masses[labels])
    for row, mode, label in zip(matrix, modes, labels, strict=True):
        row += mode * modes * (labels == label)
    return matrix.T


def _positive(values: Array, laplacian: Laplacian) -> Array:
    return np.maximum(values[: laplacian.rank], 1e-17 * laplacian.upper_bound)


def eigenvalues(laplacian: Laplacian) -> Array:
    return _positive(linalg.eigvalsh(_lifted(laplacian), overwrite_a=True, check_finite=False), laplacian)


def eigenpairs(laplacian: Laplacian) -> tuple[Array, Array]:
    """The eigenvalues above zero, and their vectors as rows."""
    values, vectors = linalg.eigh(_lifted(laplacian), overwrite_a=True, check_finite=False, driver="evd")
    return _positive(values, laplacian), vectors.T[: laplacian.rank]


@dataclass(frozen=True, eq=False)
class DenseEngine:
    dtype: ClassVar[DTypeLike] = np.float64
    uses_blas: ClassVar[bool] = True
    finer: ClassVar[None] = None
    laplacian: Laplacian
    summary: Summary
    values: Array
    vectors: Array

    @classmethod
    def fit(cls, laplacian: Laplacian, rhos: Array, values: Array, vectors: Array) -> "DenseEngine":
        f = gains(rhos, values)
        ones = np.ones(len(values))
        exact = np.zeros(len(rhos))
        diagonal = f @ vectors**2 + laplacian.zero_mode_diagonal()
        sums = diagonal_sums(laplacian, np.array([diagonal] * 3))
        summary = Summary.of(
            laplacian,
            rhos,
            f,
            ones,
            density=Density(values, ones),
            diagonal=sums,
            errors=(exact, exact),
            sd_bias=exact,
            n_probes=0,
        )
        return cls(laplacian, summary, values, vectors)

    def check(self) -> None:
        rank = self.laplacian.rank
        n = self.laplacian.n_nodes
        intact = shaped(self.values, "f", rank) and shaped(self.vectors, "f", rank, n)
        require(intact, "the eigenvectors do not fit the graph")

    @property
    def full_spectrum(self) -> tuple[Array, Array]:
        return self.values, self.vectors

    @cached_property
    def _gains(self) -> Array:
        return gains(self.summary.rhos, self.values)

    def energies(self, block: Array, noise: Array, threads: int, refine: bool) -> Forms:
        energy = (self._gains @ (self.vectors @ block) ** 2).T
        return Forms(energy, np.zeros_like(energy))

    def low_pass(self, block: Array, rho: float) -> Array:
        return self.vectors.T @ (np.sqrt(gains(np.array([rho]), self.values)).T * (self.vectors @ block))

    def with_probes(self, settings: Settings) -> "DenseEngine":
        return self
