"""Finds coarse levels, and series on them whose sum is F to within tol, as a long reference run shows it."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from .._base.checks import Array
from .._base.errors import ConvergenceError
from .._graph.laplacian import Laplacian
from .._kernels.blocks import as_block, dot, lanes_of
from .._kernels.rows import csr_product
from .._linalg import series as chebyshev
from .._linalg.coarsening import (
    CoarseLevel,
    Coarsening,
    bulk_stiffness,
    coarse_levels,
    coarsenings,
    overlaps_of,
)
from .._linalg.operators import LaplacianOperator, from_products
from .._linalg.rows import CsrMatrix
from .degree import PILOT_FACTOR, USUAL_TOL, even, least_degree, likely_degree
from .level_series import LevelFit, LevelSeries, Unseen
from .polynomial import MARGIN
from .protocol import Settings, gains
from .reference_run import ReferenceRun

_SHORT_BY_STRETCH = 90  # at a tol of 0.01: about three times what a mesh takes
_LONGEST_SHORT = 768  # beyond it, least squares on the sampled nodes would cost more than it saves
_ROUGHEST_RUN = 0.02  # as a tol: a rougher reference would blur the spectrum that the null needs
_WORTH_A_LEVEL = 76  # a last level's degree above which one more level pays
_COARSE_MARGIN = 1.3  # on a coarse level's predicted degree, which is cheap and is cut back afterwards
_MARGIN = 0.85  # of tol, for the levels' error and the reference's own together
# Of tol, for noise. The long series serves only strong signals, and refines itself for those that need it.
_LONG_MARGIN = 1.1
# The reference's degree over the likely one, and its growth if it errs too much.
_FIRST_RUN = 1.25
_LONGER_RUN = 1.5
_HANDED_ANGLE = 0.4  # above it the term is local, and colours serve it better than the next level
# Over n_probes: the relative error of the series that probes meet, which the reference's lanes make up.
_SURROGATE_ERROR = 10
_ROUGHEST_SURROGATE = 0.1
_CELLS_PER_COEFFICIENT = 16
_STRETCHES = 64  # of the spectrum: about as many as a short series can tell apart
_SEEN = 4  # sampled nodes' worth of eigenvalues that pin a stretch down


@dataclass(frozen=True, eq=False)
class Hierarchy:
    levels: tuple[CoarseLevel, ...]
    overlaps: list[CsrMatrix]
    run: ReferenceRun
    degree: int  # of the long series
    truncation: Array  # and its error in z
    series: LevelSeries | None  # for f at each rho, unless the levels are too rough for signals
    surrogate: LevelSeries  # shorter, for f and then f^2
    moments: list[Array]  # of the reference's noise on each level, over its lanes


class _Trial(NamedTuple):
    levels: tuple[CoarseLevel, ...]
    overlaps: list[CsrMatrix]
    bases: list[Array]
    moments: list[Array]


def find_hierarchy(
    laplacian: Laplacian, rhos: Array, dtype: DTypeLike, settings: Settings
) -> Hierarchy | None:
    """None if the graph does not coarsen, or not even well enough for the trace."""
    operator = LaplacianOperator(laplacian)
    recipes = coarsenings(laplacian)
    degree = even(_FIRST_RUN * likely_degree(operator.angle(rhos[0]), min(settings.tol, _ROUGHEST_RUN)))
    if degree > operator.max_degree or not recipes:
        return None
    longest = min(_longest_short(laplacian, settings.tol), degree)
    run = ReferenceRun(operator, rhos, dtype, settings, n_early=longest + 1)
    report = partial(settings.progress, "spectrum")
    coarsen = partial(_coarsened, laplacian, rhos[0], dtype)
    if spare := settings.threads // 2:  # neither job keeps all the threads busy by itself
        laplacian.slices(dtype)
        with ThreadPoolExecutor(1) as pool:
            job = pool.submit(coarsen, recipes[0], lambda: spare if run.degree < degree else settings.threads)
            run.advance(degree, lambda: settings.threads - spare * (not job.done()), report)
            coarse = job.result()
    else:
        coarse = coarsen(recipes[0], lambda: 1)
    found = None
    for recipe in recipes:
        levels, overlaps = coarse if recipe is recipes[0] else coarsen(recipe, lambda: settings.threads)
        if levels and (seen := _seen_on_levels(run, laplacian, levels, rhos[0], longest, settings)):
            trial = _Trial(levels, overlaps, *seen)
            found = _fitted(trial, run, operator, rhos, degree, settings) or found
        if found and found.series:
            break
    run.stop()
    return found


def _longest_short(laplacian: Laplacian, tol: float) -> int:
    """The most that any level but the last may take. The graph's own must reach down to the next level."""
    stretch = math.sqrt(laplacian.upper_bound / bulk_stiffness(laplacian))
    return even(min(_SHORT_BY_STRETCH * stretch * (USUAL_TOL / tol) ** (2 / 3), _LONGEST_SHORT))


def _fitted(
    trial: _Trial,
    run: ReferenceRun,
    operator: LaplacianOperator,
    rhos: Array,
    degree: int,
    settings: Settings,
) -> Hierarchy | None:
    graphs = [operator.laplacian, *(level.graph for level in trial.levels)]
    costs = np.array([len(graph.indices) + 3.0 * graph.n_nodes for graph in graphs])
    budget = settings.left_of(_MARGIN)
    rough = min(_SURROGATE_ERROR / settings.n_probes, _ROUGHEST_SURROGATE)
    series = None
    for last_try in (False, True):
        if not (long := _long_series(run, operator, rhos, degree, _LONG_MARGIN * settings.tol, settings)):
            return None
        blur = long[1] * (long[0] / run.degree) ** 1.5  # the reference's own error
        fit = LevelFit(
            [run.early, *trial.bases], run.exact, _unseen(run, operator, rhos), costs, settings.threads
        )
        allowed = np.sqrt(np.maximum(budget**2 - blur**2, 0))
        best = fit.errors(fit.longest)[: len(rhos)]
        degrees = fit.longest
        if (best <= allowed).all():
            shortest = fit.needed(fit.shortest(degrees, allowed), allowed)
            if costs[: len(shortest)] @ shortest >= costs[0] * long[0]:  # the long series is quicker
                break
            degrees = shortest
            series = _handed_where_wide(fit.series(degrees), graphs, rhos).first(len(rhos))
            series = series._replace(error=np.hypot(series.error, blur))
            break
        if last_try or (best**2 - blur**2 > budget**2).any():
            break
        degree = even(_LONGER_RUN * run.degree)
    if series is None:
        if best.max() > _ROUGHEST_SURROGATE:
            return None
        if not (long := _long_series(run, operator, rhos, degree, settings.left_of(MARGIN), settings)):
            return None
    assert long is not None
    if series is None or rough > 2 * allowed.max():
        degrees = fit.shortest(degrees, np.maximum(1.1 * best, rough))
    surrogate = _handed_where_wide(fit.series(degrees), graphs, rhos)
    depth = len(degrees) - 1
    moments = [run.moments.mean(axis=0), *trial.moments[:depth]]
    return Hierarchy(trial.levels[:depth], trial.overlaps[:depth], run, *long, series, surrogate, moments)


def _coarsened(
    laplacian: Laplacian, rho: float, dtype: DTypeLike, recipe: Coarsening, threads: Callable[[], int]
) -> tuple[tuple[CoarseLevel, ...], list[CsrMatrix]]:
    levels = []
    for level in coarse_levels(laplacian, dtype, threads, recipe):
        levels.append(level)
        if likely_degree(LaplacianOperator(level.graph).angle(rho), USUAL_TOL) <= _WORTH_A_LEVEL:
            break
    return tuple(levels), overlaps_of(laplacian, levels, threads())


def _long_series(
    run: ReferenceRun,
    operator: LaplacianOperator,
    rhos: Array,
    degree: int,
    allowed: Array | float,
    settings: Settings,
) -> tuple[int, Array] | None:
    """Its degree and its error, once the run has gone to `degree` or as much further as they take."""
    while degree <= PILOT_FACTOR * operator.max_degree / 2:
        run.advance(degree, lambda: settings.threads, partial(settings.progress, "spectrum"))
        least, truncation = least_degree(operator, rhos, run.moments, allowed)
        if np.isfinite(truncation).all():
            return least, truncation
        degree = math.ceil(PILOT_FACTOR * least / 2)
    return None


def _seen_on_levels(
    run: ReferenceRun,
    laplacian: Laplacian,
    levels: Sequence[CoarseLevel],
    rho: float,
    longest: int,
    settings: Settings,
) -> tuple[list[Array], list[Array]] | None:
    """For each coarse level, B T_k(A) B' z at the run's rows, and the mean moments of B' z."""
    degrees = [
        even(_COARSE_MARGIN * likely_degree(LaplacianOperator(level.graph).angle(rho), settings.tol))
        for level in levels
    ]
    degrees[:-1] = [min(degree, longest) for degree in degrees[:-1]]
    shape = len(run.rows), run.noise.shape[1]
    if (longest + sum(degrees)) * _CELLS_PER_COEFFICIENT > math.prod(shape):
        return None
    view = CsrMatrix(
        np.arange(shape[0] + 1, dtype=np.uint32),
        run.rows.astype(np.uint32),
        np.ones(shape[0], run.noise.dtype),
    )
    block = run.noise
    n_finer = laplacian.n_nodes
    bases = []
    moments = []
    for level, degree in zip(levels, degrees, strict=True):
        view = CsrMatrix.of((level.restriction.matrix(n_finer) @ view.matrix(n_finer).T).T, block.dtype)
        block = level.restrict(block)
        n_finer = level.graph.n_nodes
        operator = LaplacianOperator(level.graph)
        basis = np.empty((degree + 1, *shape), block.dtype)
        sums = [dot(block, block)[None]]
        csr_product(*view.arrays, block, basis[0], lanes_of(block))
        for term, step in zip(
            basis[1:], operator.steps(as_block(block, block.dtype), degree, settings.threads, 1), strict=True
        ):
            csr_product(*view.arrays, step.current, term, lanes_of(block))
            sums.append(step.sums)
        bases.append(basis)
        try:
            moments.append(from_products(operator, np.vstack(sums)).mean(axis=0))
        except ConvergenceError:  # the links that were dropped left an eigenvalue below zero
            return None
    return bases, moments


def _unseen(run: ReferenceRun, operator: LaplacianOperator, rhos: Array) -> Unseen:
    """The largest eigenvalues belong to a few busy nodes, which a sample misses. Left free there, a fitted
    series runs wild. No coarse level holds such vectors, so the graph's own series must be f.
    """
    moments = run.moments.mean(axis=0)
    n = operator.laplacian.n_nodes
    n_terms = len(run.early)
    t = chebyshev.nodes(len(moments))
    share = len(run.rows) / n
    counts = chebyshev.blurred(moments * n / moments[0], len(t))
    per_stretch = len(t) / _STRETCHES
    sparse = (t < 0) & (counts * per_stretch * share < _SEEN)
    roots = np.sqrt(share * (1 - share) * (np.maximum(counts[sparse], 0) + 1 / per_stretch))
    f = gains(rhos, operator.eigenvalue(t[sparse]))
    return Unseen(
        roots * np.cos(np.outer(np.arange(n_terms), np.arccos(t[sparse]))), roots * np.vstack([f, f**2])
    )


def _handed_where_wide(series: LevelSeries, graphs: list[Laplacian], rhos: Array) -> LevelSeries:
    wide = [
        [[LaplacianOperator(graph).angle(rho) < _HANDED_ANGLE] for rho in rhos] * 2
        for graph in (graphs[0], *graphs)
    ]
    return series._replace(
        handed=tuple(table * mask for table, mask in zip(series.handed, wide, strict=False))
    )
