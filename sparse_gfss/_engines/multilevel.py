"""F as a short series on the graph, plus the kink at rho on ever coarser graphs.

That is exact to `tol` for noise. A strong or concentrated signal could meet more than the average error,
so it goes on to the long series, which bounds its own.
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import ClassVar

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse

from .._base.checks import Array, shaped
from .._base.errors import require
from .._base.machine import ordered_map
from .._base.progress import tracked
from .._graph.laplacian import Laplacian
from .._kernels.blocks import WIDTH, as_block, block_width, combine, lanes_of, zeros_like
from .._kernels.rows import csr_product
from .._linalg import series
from .._linalg.coarsening import CoarseLevel, coarse_levels, coarsenings, product
from .._linalg.multigrid import Rows
from .._linalg.operators import LaplacianOperator, density, moments
from .._linalg.probes import Probes, noise_block
from .degree import DEGREE_MARGIN, PILOT_FACTOR, USUAL_TOL, even, least_degree, likely_degree
from .level_series import shortest_series
from .polynomial import MARGIN, STRONG, PolynomialEngine, Series, normalised, summarise
from .protocol import Settings, Summary, gains, pooled_error
from .reference_run import ReferenceRun

_COARSE_MARGIN = 1.3  # on a coarse level's predicted degree, which is cheap and is cut back afterwards
LONGEST_SHORT = 128  # the most that any level but the last may take, at a tol of 0.01
_WORTH_A_LEVEL = 36  # a last level's degree above which one more level pays
_MARGIN, _REFERENCE_ERROR = 0.75, 0.4  # of tol: for the levels, and the reference's own truncation
_CONCENTRATED = 15  # times tol: noise seldom gives a larger bound on the last level's error
_SPREAD_SHARE = 0.15  # of tol: a larger relative error of null_sd is worth more probes
_HANDED_ANGLE = 0.4  # above it the term is local, and colours serve it better than the next level
# A level but the last first gets n_probes over this, which its colouring mostly makes enough.
_FIRST_PROBES = 4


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
    def attempt(
        cls, laplacian: Laplacian, rhos: Array, dtype: DTypeLike, settings: Settings
    ) -> "MultilevelEngine | None":
        """None if the graph does not coarsen, or not well enough for tol."""
        operator, tol = LaplacianOperator(laplacian), settings.tol
        longest = even(LONGEST_SHORT * (USUAL_TOL / tol) ** (2 / 3))
        guess = even(DEGREE_MARGIN * likely_degree(operator.angle(rhos[0]), tol))
        reference = cache(partial(_reference, operator, rhos, guess, longest, dtype, settings))
        for first in coarsenings(laplacian) if guess <= operator.max_degree else ():
            levels = []
            for level in coarse_levels(laplacian, dtype, settings.threads, first):
                levels.append(level)
                if likely_degree(LaplacianOperator(level.graph).angle(rhos[0]), USUAL_TOL) <= _WORTH_A_LEVEL:
                    break
            if (
                levels
                and (found := reference())
                and (fitted := _fit_levels(laplacian, levels, found[0], rhos, longest, settings))
            ):
                run, degree, truncation = found
                traces, blank = normalised(run.moments.sum(axis=0), laplacian), np.zeros(len(rhos))
                coefficients, sketch = (
                    Series.of(operator, rhos, degree).coefficients,
                    density(operator, traces),
                )
                summary = summarise(
                    operator,
                    rhos,
                    coefficients,
                    traces,
                    sketch,
                    diagonal=run.diagonal,
                    errors=(blank, blank),
                    truncation=truncation,
                    n_probes=0,
                )
                long = PolynomialEngine(
                    laplacian, summary, operator, degree, traces, truncation, np.dtype(dtype).name, tol
                )
                return cls(laplacian, long, tuple(levels), *fitted)._with_first_probes(
                    len(run.moments), settings
                )
        return None

    def check(self) -> None:
        sizes, n_rhos = [graph.n_nodes for graph in self._graphs], len(self.summary.rhos)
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
    def _last_series(self) -> Series:
        return Series.of(
            LaplacianOperator(self.levels[-1].graph), self.summary.rhos, len(self.last_traces) - 1
        )

    def energies(self, block: Array, noise: Array, threads: int, refine: bool) -> tuple[Array, Array]:
        summary, blocks = self.summary, [as_block(block, block.dtype) if refine else block]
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
        strong = np.flatnonzero(
            ((surplus > STRONG * unit) | (excess > _CONCENTRATED * self.long.tol * unit)).any(axis=1)
            & (own[0][:, 0] > 0)
        )
        if refine and len(strong):
            lanes = np.resize(strong, block_width(len(block), len(strong)))
            again = block if len(strong) == len(noise) else as_block(block.take(lanes, 1), block.dtype)
            lanes = strong if len(strong) == len(noise) else lanes
            energy[lanes], error[lanes] = self.long.energies(again, noise[lanes], threads, True)
        return energy, error

    def _overlaps(self, threads: int) -> list[Rows]:
        """B'B for each coarse level, with B going all the way to the graph."""
        overlaps: list[sparse.csr_array] = []
        for level, finer in zip(self.levels, self._graphs, strict=False):
            restriction = level.matrix(finer.n_nodes)
            basis = sparse.csr_array(restriction.T)
            overlaps.append(
                product(restriction, product(overlaps[-1], basis, threads) if overlaps else basis, threads)
            )
        return [Rows.of(overlap, self.dtype) for overlap in overlaps]

    def _level_trace(
        self, depth: int, n_probes: int, overlaps: list[Rows], settings: Settings
    ) -> tuple[Array, Array]:
        """One level's share of the trace, and its standard error.

        The trace of B g(A) B' is that of g(A) B'B. The term's smooth part, which colours cannot help with,
        is handed on to the next level, where probes are cheap.
        """
        graph, table = self._graphs[depth], self.coefficients[depth] + self.handed[depth]

        def forms(block: Array) -> Array:
            passed: Array | float = 0.0
            if depth < len(self.levels):
                coarser, likeness = self.levels[depth], self.handed[depth + 1]
                passed = (
                    moments(LaplacianOperator(coarser.graph), coarser.restrict(block), likeness.shape[1] - 1)
                    @ likeness.T
                )
            return moments(LaplacianOperator(graph), block, table.shape[1] - 1) @ table.T - passed

        probes = Probes.draw(
            graph, n_probes, True, settings.rng(f"probes {depth} {n_probes}"), settings.threads
        )

        def work(index: int) -> Array:
            block = probes.block(index, self.dtype)
            if not depth:
                return forms(block)
            image = zeros_like(block)
            csr_product(*overlaps[depth - 1].arrays, block, image, lanes_of(block))
            # z' g w is the difference of the forms of (z + w) / 2 and (z - w) / 2.
            combine(image, 0.5, block, 0.5)
            combine(block, 1, image, -1)
            return forms(image) - forms(block)

        blocks = ordered_map(work, range(probes.n_blocks), settings.threads)
        values = np.vstack(list(tracked(blocks, probes.n_blocks, "probes", settings.progress)))
        return probes.total(values), probes.standard_error(values)

    def _trace(self, settings: Settings) -> tuple[Array, Array]:
        overlaps, parts = self._overlaps(settings.threads), []
        allowed = self.summary.null_sd / np.sqrt(settings.n_probes * len(self._graphs))
        for depth in range(len(self._graphs)):
            n_probes = max(settings.n_probes // (1 if depth == len(self.levels) else _FIRST_PROBES), 1)
            trace, error = self._level_trace(depth, n_probes, overlaps, settings)
            while (error > allowed).any() and n_probes < settings.n_probes:
                more, its_error = self._level_trace(depth, n_probes := 2 * n_probes, overlaps, settings)
                trace, error = trace + 2 / 3 * (more - trace), pooled_error(error, its_error, 2 / 3)
            parts.append((trace, error))
        traces, errors = np.array(parts).transpose(1, 0, 2)
        return traces.sum(axis=0) + self.laplacian.zero_modes, np.hypot(
            np.linalg.norm(errors, axis=0), self.error * self.summary.null_sd
        )

    def _with_first_probes(self, n_lanes: int, settings: Settings) -> "MultilevelEngine":
        """The sums of f^2 and f^3 come from the reference's few lanes, corrected by its trace's error."""
        rough, (trace, error) = self.summary, self._trace(settings)
        f, counts = gains(rough.rhos, rough.density.values), rough.density.counts
        centred = f - (f @ counts / counts.sum())[:, None]
        variance = np.maximum(centred**2 @ counts, 1e-300)
        slopes = [(centred ** (power + 1)) @ counts / variance for power in (2, 3)]
        left = np.sqrt(
            2
            * ((centred**2 - slopes[0][:, None] * centred - variance[:, None] / counts.sum()) ** 2 @ counts)
            / n_lanes
        )
        shift, squares = trace - rough.trace, np.zeros(len(trace))
        if (left / rough.null_sd**2).max() > _SPREAD_SHARE * settings.tol:
            squares = self._missed_squares(slopes[0], settings)
        summary = replace(
            rough,
            trace=trace,
            spread=np.maximum(rough.spread + slopes[0] * shift + squares, rough.spread / 4),
            skew=rough.skew + (slopes[1] - 3 * variance / counts.sum()) * shift,
            trace_error=error,
            sd_error=np.hypot(left, error) / rough.null_sd**2,
            n_probes=settings.n_probes,
        )
        return replace(self, long=replace(self.long, summary=summary))

    def _missed_squares(self, slopes: Array, settings: Settings) -> Array:
        """With few eigenvalues below rho, the reference's lanes miss the sum of f^2 by their smooth part.

        The last level sees that part too, and more lanes are cheap there.
        """
        operator, degree = LaplacianOperator(self.levels[-1].graph), len(self.last_traces) - 1

        def work(index: int) -> Array:
            block = noise_block(self.laplacian, WIDTH, self.dtype, settings.rng(f"squares {index}"))
            for level in self.levels:
                block = level.restrict(block)
            return moments(operator, block, degree).mean(axis=0)

        usual = np.mean(
            list(ordered_map(work, range(-(-settings.n_probes // WIDTH)), settings.threads)), axis=0
        )
        f = gains(self.summary.rhos, operator.eigenvalue(series.nodes(degree)))
        return series.coefficients(f**2 - slopes[:, None] * f, degree) @ (usual - self.last_traces)

    def with_probes(self, settings: Settings) -> "MultilevelEngine":
        old, (trace, error) = self.summary, self._trace(settings)
        share = old.trace_error**2 / np.maximum(old.trace_error**2 + error**2, 1e-300)
        summary = replace(
            old,
            trace=old.trace + share * (trace - old.trace),
            trace_error=pooled_error(old.trace_error, error, share),
            n_probes=old.n_probes + settings.n_probes,
        )
        return replace(self, long=replace(self.long, summary=summary))


def _reference(
    operator: LaplacianOperator, rhos: Array, degree: int, longest: int, dtype: DTypeLike, settings: Settings
) -> tuple[ReferenceRun, int, Array] | None:
    """Also the degree of the long series, and its error."""
    while degree <= operator.max_degree:
        run = ReferenceRun.of(
            operator.laplacian, rhos, even(PILOT_FACTOR * degree / 2), longest + 1, dtype, settings
        )
        degree, truncation = least_degree(operator, rhos, run.moments, MARGIN * settings.tol)
        if np.isfinite(truncation).all():
            return run, degree, truncation
    return None


def _fit_levels(
    laplacian: Laplacian,
    levels: list[CoarseLevel],
    run: ReferenceRun,
    rhos: Array,
    longest: int,
    settings: Settings,
) -> tuple[tuple[Array, ...], tuple[Array, ...], Array, Array] | None:
    """The fields of `LevelSeries`, and the last level's moments of noise."""
    bases, block, n_finer = [run.early], run.noise, laplacian.n_nodes
    view = sparse.csr_array(
        (np.ones(len(run.rows), block.dtype), run.rows, np.arange(len(run.rows) + 1)),
        shape=(len(run.rows), n_finer),
    )
    for level in levels:
        block, view, n_finer = (
            level.restrict(block),
            sparse.csr_array((level.matrix(n_finer) @ view.T).T),
            level.graph.n_nodes,
        )
        degree = even(
            _COARSE_MARGIN * likely_degree(LaplacianOperator(level.graph).angle(rhos[0]), settings.tol)
        )
        degree, rows = degree if level is levels[-1] else min(degree, longest), Rows.of(view, block.dtype)

        def seen(coarse: Array, rows: Rows = rows) -> Array:
            image = np.empty(run.exact.shape[1:], coarse.dtype)
            csr_product(*rows.arrays, coarse, image, lanes_of(coarse))
            return image

        if sum(map(len, bases)) + degree > run.exact[0].size / 16:  # too many coefficients for the sample
            return None
        steps = LaplacianOperator(level.graph).steps(
            as_block(block, block.dtype), degree, settings.threads, 1
        )
        bases.append(np.array([seen(block), *(seen(step.current) for step in steps)]))
    costs = np.array(
        [
            len(graph.indices) + 3.0 * graph.n_nodes
            for graph in (laplacian, *(level.graph for level in levels))
        ]
    )
    found = shortest_series(bases, run.exact, costs, np.full(len(rhos), _MARGIN * settings.tol))
    if found is None:
        return None
    finer = (laplacian, laplacian, *(level.graph for level in levels))
    handed = [
        table * np.array([[LaplacianOperator(graph).angle(rho) < _HANDED_ANGLE] for rho in rhos])
        for table, graph in zip(found.handed, finer, strict=False)
    ]
    last = moments(LaplacianOperator(levels[-1].graph), block, found.coefficients[-1].shape[1] - 1).mean(
        axis=0
    )
    return found.coefficients, tuple(handed), np.hypot(found.error, _REFERENCE_ERROR * settings.tol), last
