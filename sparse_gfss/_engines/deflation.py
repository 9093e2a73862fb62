"""The paper's sparse formula: exact eigenpairs below rho, one solve for the rest."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from numpy.typing import DTypeLike

from .._base.checks import Array, shaped
from .._base.errors import require
from .._base.machine import ordered_map
from .._base.progress import tracked
from .._graph.laplacian import Laplacian
from .._kernels.blocks import WIDTH, combine, dot, project_out
from .._linalg.operators import ExactSolver
from .._linalg.probes import Probes, noise_block
from .._linalg.series import Density
from .diagonal import diagonal_sums
from .protocol import Forms, Settings, Summary, gains, pooled_error

_SOLVE_SHARE = 0.4  # of tol, for the solve; the eigenvectors and rounding take the rest


@dataclass(frozen=True, eq=False)
class RemainderTrace:
    """Probes' estimates for 1 / eigenvalue, over the eigenvalues that are not held."""

    means: Array  # of it and of its square
    errors: Array  # standard errors of the two sums
    lean: float  # its third central moment over its second
    n_probes: int

    def check(self) -> None:
        require(shaped(self.means, "f", 2) and shaped(self.errors, "f", 2), "the probes' sums are not valid")

    def atoms(self, count: int) -> tuple[Array, Array]:
        """Two values, with counts, that have the same three moments."""
        mean = self.means[0]
        variance = max(self.means[1] - mean**2, 1e-16 * mean**2)
        if count == 0:
            return np.ones(2), np.zeros(2)
        above = max((self.lean + np.sqrt(self.lean**2 + 4 * variance)) / 2, 1.001 * variance / mean)
        below = variance / above
        return mean + np.array([above, -below]), count * np.array([below, above]) / (above + below)


@dataclass(frozen=True, eq=False)
class _Remainder:
    """The pseudo-inverse outside the span of `vectors`."""

    solver: ExactSolver
    vectors: Array
    accuracy: float

    def outside(self, block: Array) -> Array:
        project_out(self.vectors, block)
        return block

    def apply(self, block: Array) -> Array:
        return self.outside(self.solver.laplacian.remove_means(self.solver.solve(block, self.accuracy)))

    def probe(self, settings: Settings, count: int) -> tuple[RemainderTrace, Array]:
        """The tail's sums, and each replicate's estimate of the diagonal."""
        laplacian = self.solver.laplacian
        if count == 0:
            return RemainderTrace(np.zeros(2), np.zeros(2), 0.0, settings.n_probes), np.zeros(
                (1, laplacian.n_nodes)
            )
        local = 200 * (laplacian.rank - count) > laplacian.n_nodes
        probes = Probes.draw(laplacian, settings.n_probes, local, settings.rng("probes"), settings.threads)
        diagonal = np.zeros(probes.signs.shape)

        def work(index: int) -> Array:
            block = self.outside(probes.block(index, self.vectors.dtype))
            image = self.apply(block)
            replicate, rows, lanes = probes.entries(index)
            diagonal[replicate, rows] = probes.signs[replicate, rows] * image[rows, lanes]
            return np.column_stack([dot(block, block), dot(block, image), dot(image, image)])

        blocks = ordered_map(work, range(probes.n_blocks), settings.threads)
        forms = np.vstack(list(tracked(blocks, probes.n_blocks, "probes", settings.progress)))
        totals = probes.total(forms)
        means = totals[1:] / totals[0]
        errors = probes.standard_error(forms[:, 1:] - forms[:, :1] * means)
        return RemainderTrace(means, errors, self._lean(means[0], settings), settings.n_probes), diagonal

    def _lean(self, mean: float, settings: Settings) -> float:
        noise = self.outside(
            noise_block(self.solver.laplacian, WIDTH, self.vectors.dtype, settings.rng("lean"))
        )
        deviation = self.apply(noise)
        combine(deviation, 1 / mean, noise, -1)
        second = dot(deviation, deviation)
        weighted = self.solver.energy(self.outside(deviation), 1e-3 * mean * second)[0]
        return float(weighted.sum() / second.sum() - mean) if second.any() else 0.0


@dataclass(frozen=True, eq=False)
class DeflationEngine:
    uses_blas: ClassVar[bool] = False
    finer: ClassVar[None] = None
    full_spectrum: ClassVar[None] = None
    laplacian: Laplacian
    summary: Summary
    solver: ExactSolver
    values: Array
    vectors: Array  # columns, padded with zeros to a multiple of four
    tail: RemainderTrace
    tol: float

    @classmethod
    def fit(
        cls, solver: ExactSolver, rhos: Array, values: Array, rows: Array, settings: Settings
    ) -> "DeflationEngine":
        laplacian = solver.laplacian
        n = solver.laplacian.n_nodes
        vectors = np.zeros((n, len(values) + -len(values) % 4), rows.dtype)
        diagonal = np.tile(laplacian.zero_mode_diagonal(), (len(rhos), 1))
        for start in range(0, n, 4096):  # a transpose in pieces that fit the cache
            part = slice(start, start + 4096)
            vectors[part, : len(values)] = rows[:, part].T
            diagonal[:, part] += gains(rhos, values).astype(rows.dtype) @ rows[:, part] ** 2
        tail, rest = _Remainder(solver, vectors, settings.tol / 10).probe(
            settings, laplacian.rank - len(values)
        )
        rest = np.array([rest[0], rest[-1], rest.mean(axis=0)])[:, None]
        sums = np.hstack(
            [diagonal_sums(laplacian, low + rho * rest) for rho, low in zip(rhos, diagonal, strict=True)]
        )
        summary = _summarise(laplacian, rhos, values, tail, (sums[0], sums[1]), settings.tol)
        return cls(laplacian, summary, solver, values, vectors, tail, settings.tol)

    def check(self) -> None:
        held = len(self.values)
        intact = shaped(self.values, "f", held) and shaped(
            self.vectors, "f", self.laplacian.n_nodes, held + -held % 4
        )
        require(intact and self.tol > 0, "the eigenvectors do not fit the graph")

    @property
    def dtype(self) -> DTypeLike:
        return self.vectors.dtype

    def energies(self, block: Array, noise: Array, threads: int, refine: bool) -> Forms:
        summary = self.summary
        rhos = self.summary.rhos
        loadings = project_out(self.vectors, block)[: len(self.values)]
        # With sigma estimated the null is narrower than null_sd, and the p-value must hold there too.
        width = np.maximum(np.sqrt(2 * summary.spread), 1e-3 * summary.null_sd)
        rest, shortfall = self.solver.energy(block, noise * _SOLVE_SHARE * self.tol * (width / rhos).min())
        energy = (gains(rhos, self.values) @ loadings**2).T + np.outer(rest, rhos)
        # The eigenvectors' own errors couple a signal's strong modes to the noise, and to each other.
        surplus = np.abs(energy - np.outer(noise, summary.trace - self.laplacian.zero_modes))
        vector_error = min(self.tol, 0.01) / 8 * np.maximum(np.outer(noise, summary.null_sd), surplus)
        return Forms(energy, np.hypot(np.outer(shortfall, rhos), vector_error))

    def with_probes(self, settings: Settings) -> "DeflationEngine":
        old = self.tail
        summary = self.summary
        remainder = _Remainder(self.solver, self.vectors, self.tol / 10)
        new = remainder.probe(settings, self.laplacian.rank - len(self.values))[0]
        total = old.n_probes + new.n_probes
        share = new.n_probes / total
        means = (1 - share) * old.means + share * new.means
        tail = RemainderTrace(
            means, pooled_error(old.errors, new.errors, share), (old.lean + new.lean) / 2, total
        )
        diagonal = summary.diagonal_spread, summary.diagonal_skew
        return replace(
            self,
            tail=tail,
            summary=_summarise(self.laplacian, summary.rhos, self.values, tail, diagonal, self.tol),
        )


def _summarise(
    laplacian: Laplacian,
    rhos: Array,
    values: Array,
    tail: RemainderTrace,
    diagonal: tuple[Array, Array],
    tol: float,
) -> Summary:
    inverses, tail_counts = tail.atoms(laplacian.rank - len(values))
    f = np.column_stack([gains(rhos, values), np.outer(rhos, inverses)])
    points = np.append(values, 1 / inverses)
    counts = np.append(np.ones(len(values)), tail_counts)
    order = np.argsort(points)
    errors = rhos * tail.errors[0], rhos**2 * tail.errors[1]
    return Summary.of(
        laplacian,
        rhos,
        f,
        counts,
        density=Density(points[order], counts[order]),
        diagonal=diagonal,
        errors=errors,
        sd_bias=np.full(len(rhos), tol / 20),
        n_probes=tail.n_probes,
    )
