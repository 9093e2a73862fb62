"""The eigenvector-free engines: Chebyshev moments in L, or in its resolvent.

Signals and probes meet the same truncated series f~. Its error then enters z only as noise, and
the test is exactly valid for f~. Against an exact trace, a much repeated eigenvalue would turn a
small error into a large bias.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import ClassVar

import numpy as np
from numpy.typing import DTypeLike

from .._base.checks import Array, shaped
from .._base.errors import require
from .._base.machine import ordered_map, quiet_blas
from .._base.progress import tracked
from .._graph.laplacian import Laplacian
from .._graph.masses import empty_rows
from .._kernels.blocks import WIDTH, block_width, dot
from .._linalg import series
from .._linalg.operators import Operator, Recurrence, ResolventOperator, density, moments
from .._linalg.probes import noise_block
from .degree import PILOT_FACTOR, even, least_degree, likely_degree, require_degree
from .protocol import Forms, Settings, Summary, gains, pooled_error
from .reference_run import ReferenceRun, pilot_runs
from .sampling import probe_moments

MARGIN = 0.8  # of tol; the rest is for rounding, and for the probes' error in null_sd
STRONG = 4.5  # a z that noise all but never reaches; beyond it, tol is relative
_RELATIVE = 0.7  # of tol: what a strong signal's bound may take
_FIRST_TRY = 0.6  # of the likely degree: few eigenvalues near rho need less, and a pilot can always go on
_INFINITE = 1e4  # times the resolvent's shift: no series tells such a stiffness from any larger one
_REFINEMENTS = (2, 3, 9, 27)  # times the degree


@dataclass(frozen=True)
class Series:
    """A series for f, and what it takes to judge its error on one signal."""

    coefficients: Array  # (rhos, degree + 1)
    envelope: Array  # a series that lies above |f~ - f|

    @classmethod
    def of(cls, operator: Operator, rhos: Array, degree: int) -> "Series":
        t = series.nodes(PILOT_FACTOR * degree)
        f = gains(rhos, operator.eigenvalue(t))
        coefficients = series.coefficients(f, degree)
        error = np.abs(series.evaluate(coefficients, len(t)) - f)
        # Widened before it is blurred, so that the blur does not lower its peak.
        widened = series.widened(error, 3 * len(t) // degree + 1)
        return cls(coefficients, series.coefficients(widened, degree) * series.jackson(degree))

    def excess(self, own: Array, traces: Array, noise: Array) -> Array:
        """A bound on the error from what the signal holds beyond ordinary noise."""
        usual = self.envelope @ traces[: self.envelope.shape[1]]
        return np.maximum(own @ self.envelope.T - np.outer(noise, usual), 0)


@dataclass(frozen=True, eq=False)
class PolynomialEngine:
    uses_blas: ClassVar[bool] = False
    finer: ClassVar[None] = None
    full_spectrum: ClassVar[None] = None
    laplacian: Laplacian
    summary: Summary
    operator: Operator
    degree: int
    traces: Array  # of T_k: the first from the probes, and the others from the pilot
    truncation: Array  # the error in z for noise, at each rho
    precision: str
    tol: float
    noise: Callable[[], Array] | None = None  # a block of what noise is on this graph, if it is not white
    _finer: dict[int, tuple[Series, Array]] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    @quiet_blas
    def fit(cls, operator: Operator, rhos: Array, dtype: DTypeLike, settings: Settings) -> "PolynomialEngine":
        laplacian = operator.laplacian
        allowed = np.sqrt(settings.left_of(MARGIN) ** 2 - operator.error**2)
        degree = even(_FIRST_TRY * likely_degree(operator.angle(rhos[0]), settings.tol))
        truncation = np.full(len(rhos), np.inf)
        runs = pilot_runs(operator, rhos, dtype, settings)
        while not np.isfinite(truncation).all():
            require_degree(operator, degree, rhos[0])
            pilot = _advanced(runs, PILOT_FACTOR * degree // 2, settings)
            degree, truncation = least_degree(operator, rhos, pilot, allowed)
        traces = normalised(pilot.sum(axis=0), laplacian)
        diagonal = runs[0].diagonal(runs[1:])
        del runs
        sketch = density(operator, traces)
        coefficients = Series.of(operator, rhos, degree).coefficients
        probed, errors = probe_moments(operator, rhos, coefficients, sketch, dtype, settings, pilot)
        traces[: len(probed)] = probed
        truncation = np.hypot(truncation, operator.error)
        summary = summarise(
            operator,
            rhos,
            coefficients,
            traces,
            sketch,
            diagonal=diagonal,
            errors=errors,
            truncation=truncation,
            n_probes=settings.n_probes,
        )
        return cls(
            laplacian, summary, operator, degree, traces, truncation, np.dtype(dtype).name, settings.tol
        )

    def check(self) -> None:
        require(
            self.precision in ("float32", "float64")
            and 0 < self.degree <= self.operator.max_degree
            and self.degree % 2 == 0
            and shaped(self.traces, "f", None)
            and len(self.traces) > PILOT_FACTOR * self.degree
            and shaped(self.truncation, "f", len(self.summary.rhos)),
            "the series does not fit its moments",
        )

    @property
    def dtype(self) -> DTypeLike:
        return np.dtype(self.precision)

    @cached_property
    def truncated(self) -> Series:
        return Series.of(self.operator, self.summary.rhos, self.degree)

    def energies(self, block: Array, noise: Array, threads: int, refine: bool) -> Forms:
        absent = self._absent_noise(block, noise)
        recurrence = Recurrence(self.operator, block)
        lanes = np.arange(len(noise))
        own = self._moments(recurrence, absent, self.degree, threads)
        energy = own @ self.truncated.coefficients.T
        unit = np.outer(noise, self.summary.null_sd)
        expected = np.outer(noise, self.summary.trace - self.laplacian.zero_modes)
        excess = self.truncated.excess(own, self.traces, noise)
        rounding = (
            4 * np.finfo(block.dtype).eps * own[:, :1] * np.linalg.norm(self.truncated.coefficients, axis=1)
        )

        def rough() -> Array:
            """A signal that is concentrated near rho meets the series' worst error, not its average."""
            best = np.arange(len(noise)), np.argmax((energy - expected) / self.summary.null_sd, axis=1)
            allowed = self.tol * np.maximum(_RELATIVE * np.abs(energy - expected), STRONG * unit)
            return excess[best] > allowed[best]

        for factor in _REFINEMENTS if refine else ():
            kept = np.flatnonzero(rough()[lanes])
            if not len(kept) or factor * self.degree > 4 * self.operator.max_degree:
                break
            # One noise signal in a hundred looks like that too, so its block's other lanes are dropped.
            kept = np.resize(kept, block_width(len(block), len(kept)))
            recurrence.keep(kept)
            lanes = lanes[kept]
            energy[lanes], excess[lanes] = self._refined(
                recurrence, factor, noise[lanes], absent[lanes], threads
            )
        parts = (
            self.truncation * unit,
            np.maximum(excess - self.truncation * unit, 0),
            self.operator.error * (energy - expected),
            rounding,
        )
        return Forms(energy, np.sqrt(sum(part**2 for part in parts)), not refine and rough())

    @cached_property
    def _empty_rows(self) -> Array:
        """Those whose eigenvalues are as good as infinite."""
        rows = empty_rows(self.laplacian.masses)
        if not isinstance(self.operator, ResolventOperator):
            return rows[:0]
        return rows[self.laplacian.diagonal[rows] > _INFINITE * self.operator.shift]

    def _absent_noise(self, block: Array, noise: Array) -> Array:
        """What the trace expects on places without people, beyond what each lane holds there.

        f is 0 for them, but a series errs alike on them all, and that would add up to a shift of z.
        """
        rows = self._empty_rows
        if not len(rows):
            return np.zeros(len(noise))
        level = np.minimum(noise, dot(block, block) / max(self.laplacian.rank - len(rows), 1))
        return level * len(rows) - (block[rows] ** 2).sum(axis=0, dtype=float)

    def _moments(self, recurrence: Recurrence, absent: Array, degree: int, threads: int) -> Array:
        own = recurrence.moments(degree, threads)
        if not absent.any():
            return own
        far = self.operator.angle(self.laplacian.upper_bound)
        return own + np.outer(absent, np.cos(far * np.arange(degree + 1)))

    def _refined(
        self, recurrence: Recurrence, factor: int, noise: Array, absent: Array, threads: int
    ) -> tuple[Array, Array]:
        """Energies and excess from a longer series. Its further terms are centred on their own traces."""
        finer, traces = self._finer_series(factor * self.degree, threads)
        own = self._moments(recurrence, absent, factor * self.degree, threads)
        usual = self.degree + 1
        beyond = (own - np.outer(noise, traces))[:, usual:] @ finer.coefficients[:, usual:].T
        return own[:, :usual] @ self.truncated.coefficients.T + beyond, finer.excess(own, traces, noise)

    def _finer_series(self, degree: int, threads: int) -> tuple[Series, Array]:
        if degree not in self._finer:
            traces = self.traces[: degree + 1]
            if self.noise is not None:
                traces = moments(self.operator, self.noise(), degree, threads).mean(axis=0)
            elif len(traces) <= degree:
                noise = noise_block(self.laplacian, WIDTH, self.dtype, np.random.default_rng(degree))
                traces = normalised(
                    moments(self.operator, noise, degree, threads).sum(axis=0), self.laplacian
                )
            self._finer[degree] = Series.of(self.operator, self.summary.rhos, degree), traces
        return self._finer[degree]

    def with_summary(self, summary: Summary) -> "PolynomialEngine":
        return replace(self, summary=summary)

    def with_probes(self, settings: Settings) -> "PolynomialEngine":
        old = self.summary
        coefficients = self.truncated.coefficients
        new, errors = probe_moments(self.operator, old.rhos, coefficients, old.density, self.dtype, settings)
        traces = np.append(new, self.traces[len(new) :])
        fresh = summarise(
            self.operator,
            old.rhos,
            coefficients,
            traces,
            old.density,
            diagonal=(old.diagonal_spread, old.diagonal_skew),
            errors=errors,
            truncation=self.truncation,
            n_probes=settings.n_probes,
        )
        share = old.trace_error**2 / np.maximum(old.trace_error**2 + fresh.trace_error**2, 1e-300)
        summary = replace(
            old,
            trace=old.trace + share * (fresh.trace - old.trace),
            spread=old.spread + share * (fresh.spread - old.spread),
            skew=old.skew + share * (fresh.skew - old.skew),
            trace_error=pooled_error(old.trace_error, fresh.trace_error, share),
            sd_error=pooled_error(old.sd_error, fresh.sd_error, share),
            n_probes=old.n_probes + settings.n_probes,
        )
        return replace(self, summary=summary, traces=self.traces + share.mean() * (traces - self.traces))


def _advanced(runs: list[ReferenceRun], degree: int, settings: Settings) -> Array:
    """Their moments, (lanes, k), once they have gone on side by side."""
    if len(runs) == 1:
        runs[0].advance(degree, lambda: settings.threads, partial(settings.progress, "spectrum"))
        return runs[0].moments

    def work(run: ReferenceRun) -> Array:
        run.advance(degree, lambda: max(settings.threads // len(runs), 1), lambda done, total: None)
        return run.moments

    parts = ordered_map(work, runs, min(settings.threads, len(runs)))
    return np.vstack(list(tracked(parts, len(runs), "spectrum", settings.progress)))


def normalised(traces: Array, laplacian: Laplacian) -> Array:
    return traces * laplacian.rank / max(traces[0], 1e-300)


def summarise(
    operator: Operator,
    rhos: Array,
    coefficients: Array,
    traces: Array,
    sketch: series.Density,
    *,
    diagonal: tuple[Array, Array],
    errors: tuple[Array, Array],
    truncation: Array,
    n_probes: int,
) -> Summary:
    n_nodes = len(series.nodes(len(traces)))
    values = series.evaluate(coefficients, n_nodes)
    counts = series.quadrature(traces, n_nodes)
    return Summary.of(
        operator.laplacian,
        rhos,
        values,
        counts,
        density=sketch,
        diagonal=diagonal,
        errors=errors,
        sd_bias=truncation / 2,
        n_probes=n_probes,
    )
