"""An engine on a reduced graph, which answers for the whole one."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import DTypeLike

from .._base.checks import Array, shaped
from .._base.errors import require
from .._base.machine import quiet_blas
from .._graph.laplacian import Laplacian
from .._kernels.blocks import WIDTH
from .._linalg import series
from .._linalg.probes import noise_block
from .._linalg.reduction import Reduction
from .multilevel import MultilevelEngine
from .polynomial import PolynomialEngine
from .protocol import Forms, Settings, Summary, pooled_error
from .routes import FinerRoutes, ReducedRoute
from .softening import Softened

_SHIFT_SHARE = 0.4  # of the error that n_probes allows


@dataclass(frozen=True, eq=False)
class ReducedEngine:
    uses_blas: ClassVar[bool] = False
    full_spectrum: ClassVar[None] = None
    laplacian: Laplacian
    summary: Summary
    reduction: Reduction
    inner: PolynomialEngine | MultilevelEngine  # its own summary is for white noise on the reduced graph
    error: Array  # the reduction's, in z, for noise
    shifts: Array  # (2, rhos): what real noise adds to the inner trace, and the eliminated nodes' trace
    shift_error: Array
    tol: float

    @classmethod
    def of(
        cls, softened: Softened, inner: PolynomialEngine | MultilevelEngine, settings: Settings
    ) -> "ReducedEngine":
        reduction = softened.reduction
        shifts, shift_error = _trace_shifts(reduction, inner, settings)
        summary = _whole_summary(softened, inner, shifts.sum(axis=0), shift_error)
        return cls(
            reduction.laplacian, summary, reduction, inner, softened.error, shifts, shift_error, settings.tol
        )

    def check(self) -> None:
        n_rhos = len(self.summary.rhos)
        require(
            isinstance(self.reduction, Reduction)
            and isinstance(self.inner, PolynomialEngine | MultilevelEngine)
            and len(self.inner.summary.rhos) == n_rhos
            and shaped(self.error, "f", n_rhos)
            and shaped(self.shifts, "f", 2, n_rhos)
            and shaped(self.shift_error, "f", n_rhos)
            and self.tol > 0,
            "the reduced graph's engine does not fit the graph",
        )

    @property
    def dtype(self) -> DTypeLike:
        return self.inner.dtype

    @cached_property
    def route(self) -> ReducedRoute:
        own = self.inner.summary
        inner = self.inner.with_summary(replace(own, trace=own.trace + self.shifts[0]))
        return ReducedRoute(self.reduction, inner, self.summary, self.error, self.tol)

    @cached_property
    def finer(self) -> FinerRoutes:
        return FinerRoutes(self.laplacian, self.summary, self.dtype, self.route)

    def energies(self, block: Array, noise: Array, threads: int, refine: bool) -> Forms:
        return self.route.energies(block, noise, threads, False)[0]

    def with_probes(self, settings: Settings) -> "ReducedEngine":
        inner = self.inner.with_probes(settings)
        more, error = _trace_shifts(self.reduction, inner, settings, 0)
        share = self.shift_error**2 / np.maximum(self.shift_error**2 + error**2, 1e-300)
        shifts = self.shifts + share * (more - self.shifts)
        shift_error = pooled_error(self.shift_error, error, share)
        summary = replace(
            self.summary,
            trace=inner.summary.trace + shifts.sum(axis=0),
            trace_error=np.hypot(inner.summary.trace_error, shift_error),
            n_probes=inner.summary.n_probes,
        )
        return replace(self, summary=summary, inner=inner, shifts=shifts, shift_error=shift_error)


@quiet_blas
def _trace_shifts(
    reduction: Reduction,
    inner: PolynomialEngine | MultilevelEngine,
    settings: Settings,
    share: float = _SHIFT_SHARE,
) -> tuple[Array, Array]:
    """The traces of f(A) (R R' - I) and of rho E, and the standard error of their sum.

    R R' is near the identity on smooth vectors, so a few probes do where the whole trace takes hundreds.
    """
    graph = reduction.graph
    rhos = inner.summary.rhos
    half = WIDTH // 2
    rng = settings.rng("shift")
    allowed = share * inner.summary.null_sd / math.sqrt(settings.n_probes)
    shifts = []
    owns = []
    for _ in range(1 + settings.n_probes // (2 * WIDTH)):
        block = noise_block(graph, WIDTH, inner.dtype, rng)
        block[:, half:] = block[:, :half]
        change = reduction.restrict(reduction.laplacian.remove_means(reduction.extend(block)))[0]
        change -= block
        # z' f w is a quarter of the difference of the forms of z + w and z - w.
        change *= np.repeat([1, -1], half).astype(change.dtype)
        block += change
        del change
        forms = inner.energies(block, np.ones(WIDTH), settings.threads, False).energy
        shifts.append((forms[:half] - forms[half:]) / 4)
        noise = noise_block(reduction.laplacian, WIDTH, inner.dtype, rng)
        owns.append(np.outer(reduction.restrict(noise)[1], rhos))
        parts = np.vstack(shifts), np.vstack(owns)
        error = np.sqrt(sum(part.var(axis=0, ddof=1) / len(part) for part in parts))
        if (error <= allowed).all():
            break
    return np.array([part.mean(axis=0) for part in parts]), error


def _whole_summary(
    softened: Softened,
    inner: PolynomialEngine | MultilevelEngine,
    shift: Array,
    shift_error: Array,
) -> Summary:
    """The two graphs' spectra differ only far above rho, where f is rho / eigenvalue."""
    reduction = softened.reduction
    own = inner.summary
    rhos = own.rhos
    mean = own.trace / own.dof
    square_shift, square_error = np.outer(softened.square_shift, (rhos / rhos[-1]) ** 2)
    squares = own.spread + own.trace * mean
    cubes = own.skew + 3 * mean * own.spread + own.trace * mean**2 + 1.5 * square_shift * rhos / reduction.cap
    dof = own.dof + len(reduction.sequence)
    trace = own.trace + shift
    spread = np.maximum(squares + square_shift - trace**2 / dof, own.spread / 4)
    values = np.append(own.density.values, 1 / reduction.shifts[: len(reduction.sequence)])
    counts = np.append(own.density.counts, np.ones(len(reduction.sequence)))
    order = np.argsort(values)
    return replace(
        own,
        dof=dof,
        trace=trace,
        spread=spread,
        skew=cubes - 3 * trace / dof * spread - trace**3 / dof**2,
        trace_error=np.hypot(own.trace_error, shift_error),
        sd_error=np.hypot(own.sd_error, square_error / (2 * squares)),
        sd_bias=np.hypot(own.sd_bias, softened.error / 2),
        density=series.Density(values[order], counts[order]).binned(),
    )
