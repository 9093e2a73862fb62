"""F as a short series on the graph, plus the kink at rho on ever coarser graphs.

That is exact to `tol` for noise. A strong or concentrated signal could meet more than the average error,
so it goes on to the long series, which bounds its own.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import DTypeLike

from .._base.checks import Array, shaped
from .._base.errors import require
from .._base.machine import quiet_blas
from .._graph.laplacian import Laplacian
from .._linalg.coarsening import CoarseLevel, overlaps_of
from .._linalg.operators import LaplacianOperator, density, moments
from .hierarchy import Hierarchy, find_hierarchy
from .level_series import LevelSeries
from .level_trace import LevelTrace
from .polynomial import STRONG, PolynomialEngine, Series, normalised, summarise
from .protocol import Forms, Settings, Summary, gains, pooled_error
from .sampling import FEWEST_PROBES

_CONCENTRATED = 15  # times tol: noise seldom gives a larger bound on the last level's error


@dataclass(frozen=True, eq=False)
class MultilevelEngine:
    uses_blas: ClassVar[bool] = False
    full_spectrum: ClassVar[None] = None
    laplacian: Laplacian
    long: PolynomialEngine
    levels: tuple[CoarseLevel, ...]
    coefficients: tuple[Array, ...]  # (rhos, degree + 1) for the graph, then for each coarse level
    handed: tuple[Array, ...]  # as in `LevelSeries`
    error: Array  # in z, for noise, as measured on fresh probes
    last_traces: Array  # what noise gives as the last level's moments

    @classmethod
    @quiet_blas
    def attempt(
        cls, laplacian: Laplacian, rhos: Array, dtype: DTypeLike, settings: Settings
    ) -> "MultilevelEngine | PolynomialEngine | None":
        """The long series alone if the levels serve only the trace; None if they do not serve even that."""
        if (found := find_hierarchy(laplacian, rhos, dtype, settings)) is None:
            return None
        operator = LaplacianOperator(laplacian)
        traces = normalised(found.moments[0], laplacian)
        blank = np.zeros(len(rhos))
        table = Series.of(operator, rhos, found.degree).coefficients
        rough = summarise(
            operator, rhos, table, traces, density(operator, traces), diagonal=found.run.diagonal(),
            errors=(blank, blank), truncation=found.series.error if found.series else found.truncation,
            n_probes=settings.n_probes,
        )  # fmt: skip
        if found.series:  # a constant gives the levels the long series' trace, so that one null serves both
            own = found.series.coefficients
            own[0][:, 0] += (
                rough.trace - laplacian.zero_modes - _sampled_trace(found, own, laplacian)
            ) / laplacian.rank
        summary = _with_probes(rough, found, laplacian, settings)
        long = PolynomialEngine(
            laplacian,
            summary,
            operator,
            found.degree,
            traces,
            found.truncation,
            np.dtype(dtype).name,
            settings.tol,
        )
        if found.series is None:
            return long
        return cls(laplacian, long, found.levels, *found.series, found.moments[-1][: own[-1].shape[1]])

    def check(self) -> None:
        sizes = [graph.n_nodes for graph in self._graphs]
        n_rhos = len(self.summary.rhos)
        require(
            isinstance(self.long, PolynomialEngine)
            and len(self.coefficients) == len(sizes) > 1
            and all(
                level.restriction.fits(n, finer)
                for level, n, finer in zip(self.levels, sizes[1:], sizes, strict=False)
            )
            and all(shaped(table, "f", n_rhos, None) and table.shape[1] % 2 for table in self.coefficients)
            and [table.shape for table in self.handed] == [table.shape for table in self.coefficients]
            and shaped(self.error, "f", n_rhos)
            and shaped(self.last_traces, "f", self.coefficients[-1].shape[1]),
            "the levels do not fit together",
        )

    @property
    def summary(self) -> Summary:
        return self.long.summary

    @property
    def dtype(self) -> DTypeLike:
        return self.long.dtype

    @property
    def _graphs(self) -> list[Laplacian]:
        return [self.laplacian, *(level.graph for level in self.levels)]

    @cached_property
    def finer(self) -> PolynomialEngine:
        """The two series' traces differ by the levels' error."""
        return replace(self.long, truncation=np.hypot(self.long.truncation, self.error))

    @cached_property
    def _last_series(self) -> Series:
        return Series.of(
            LaplacianOperator(self.levels[-1].graph), self.summary.rhos, len(self.last_traces) - 1
        )

    def energies(self, block: Array, noise: Array, threads: int, refine: bool) -> Forms:
        summary = self.summary
        blocks = [block]
        for level in self.levels:
            blocks.append(level.restrict(blocks[-1]))
        own = [
            moments(LaplacianOperator(graph), part, table.shape[1] - 1, threads)
            for graph, part, table in zip(self._graphs, blocks, self.coefficients, strict=True)
        ]
        energy = np.sum([part @ table.T for part, table in zip(own, self.coefficients, strict=True)], axis=0)
        unit = np.outer(noise, summary.null_sd)
        surplus = np.abs(energy - np.outer(noise, summary.trace - self.laplacian.zero_modes))
        # Only the smallest rho has its kink on the last level alone.
        excess = self._last_series.excess(own[-1], self.last_traces, noise)[:, :1] * (
            summary.rhos < 2 * summary.rhos[0]
        )
        error = np.sqrt(
            self.error**2 * (unit**2 + surplus**2) + np.maximum(excess - self.error * unit, 0) ** 2
        )
        strong = (surplus > STRONG * unit) | (excess > _CONCENTRATED * self.long.tol * unit)
        return Forms(energy, error, strong.any(axis=1) & (own[0][:, 0] > 0))

    def with_summary(self, summary: Summary) -> "MultilevelEngine":
        return replace(self, long=self.long.with_summary(summary))

    def with_probes(self, settings: Settings) -> "MultilevelEngine":
        old = self.summary
        own = LevelSeries(self.coefficients, self.handed, self.error)
        overlaps = overlaps_of(self.laplacian, self.levels, settings.threads)
        trace, error = LevelTrace(self.laplacian, self.levels, overlaps, own, self.dtype).estimate(
            old.null_sd, settings, settings.n_probes
        )
        trace += self.laplacian.zero_modes
        share = old.trace_error**2 / np.maximum(old.trace_error**2 + error**2, 1e-300)
        summary = replace(
            old,
            trace=old.trace + share * (trace - old.trace),
            trace_error=pooled_error(old.trace_error, error, share),
            n_probes=old.n_probes + settings.n_probes,
        )
        return self.with_summary(summary)


def _sampled_trace(found: Hierarchy, tables: tuple[Array, ...], laplacian: Laplacian) -> Array:
    """As the reference's few lanes see it."""
    forms = [table @ own[: table.shape[1]] for table, own in zip(tables, found.moments, strict=True)]
    return np.sum(forms, axis=0) * laplacian.rank / found.moments[0][0]


def _with_probes(rough: Summary, found: Hierarchy, laplacian: Laplacian, settings: Settings) -> Summary:
    """The reference's sums of f, f^2 and f^3, corrected by what its lanes get wrong of the surrogate's."""
    surrogate = found.surrogate
    n_lanes = found.run.width
    count = len(rough.rhos)
    probing = LevelTrace(laplacian, found.levels, found.overlaps, surrogate, found.run.dtype)
    traces, errors = probing.estimate(np.sqrt(2 * rough.spread), settings, FEWEST_PROBES)
    first, second = (traces - _sampled_trace(found, surrogate.coefficients, laplacian)).reshape(2, count)
    f = gains(rough.rhos, rough.density.values)
    counts = rough.density.counts
    left = surrogate.error * np.sqrt(2 * np.vstack([f**2, f**4]) @ counts / n_lanes)
    if found.series and all(
        a.shape == b[:count].shape
        for a, b in zip(found.series.coefficients, surrogate.coefficients, strict=True)
    ):
        left[:count] = 0  # the probes met the very series that signals do
    errors = np.hypot(errors, left)
    trace = rough.trace + first
    squares = rough.spread + rough.trace**2 / rough.dof + second
    spread = np.maximum(squares - trace**2 / rough.dof, rough.spread / 4)
    # The cubes follow the other two sums closely, so regression over the spectrum corrects them.
    third = np.zeros(count)
    roots = np.sqrt(counts)[:, None]
    for k, row in enumerate(f):
        slopes = np.linalg.lstsq(
            roots * np.vander(row, 3), roots[:, 0] * (row - rough.trace[k] / rough.dof) ** 3, 1e-9
        )[0]
        third[k] = slopes[0] * second[k] + slopes[1] * first[k]
    return replace(
        rough,
        trace=trace,
        spread=spread,
        skew=rough.skew + third - 3 * first * spread / rough.dof,
        trace_error=errors[:count],
        sd_error=errors[count:] / (2 * squares),
    )
