"""Finds coarse levels, and series on them whose sum is F to within tol, as a long reference run shows it."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import DTypeLike

from .._base.checks import Array
from .._base.errors import ConvergenceError
from .._graph.laplacian import Laplacian
from .._kernels.blocks import as_block, dot, lanes_of
from .._kernels.rows import csr_product
from .._linalg import series as chebyshev
from .._linalg.coarsening import CoarseLevel, Coarsening, coarse_levels, coarsenings, overlaps_of
from .._linalg.operators import LaplacianOperator, from_products
from .._linalg.rows import Rows
from .degree import PILOT_FACTOR, USUAL_TOL, even, least_degree, likely_degree
from .level_series import LevelFit, LevelSeries, Unseen
from .protocol import Settings, gains
from .reference_run import ReferenceRun

LONGEST_SHORT = 128  # the most that any level but the last may take, at a tol of 0.01
_WORTH_A_LEVEL = 76  # a last level's degree above which one more level pays
_COARSE_MARGIN = 1.3  # on a coarse level's predicted degree, which is cheap and is cut back afterwards
_MARGIN = 0.85  # of tol, for the levels' error and the reference's own together
# Of tol, for noise. The long series serves only strong signals, and refines itself for those that need it.
_LONG_MARGIN = 1.1
# The reference's degree over the likely one, and its growth if it errs too much.
_FIRST_RUN, _LONGER_RUN = 1.25, 1.5
_HANDED_ANGLE = 0.4  # above it the term is local, and colours serve it better than the next level
# Over n_probes: the relative error of the series that probes meet, which the reference's lanes make up.
_SURROGATE_ERROR, _ROUGHEST_SURROGATE = 10, 0.1
_CELLS_PER_COEFFICIENT = 16
_STRETCHES = 64  # of the spectrum: about as many as a short series can tell apart
_SEEN = 4  # sampled nodes' worth of eigenvalues that pin a stretch down


@dataclass(frozen=True, eq=False)
class Hierarchy:
    levels: tuple[CoarseLevel, ...]
    overlaps: list[Rows]
    run: ReferenceRun
    degree: int  # of the long series
    truncation: Array  # and its error in z
    series: LevelSeries  # for f at each rho
    surrogate: LevelSeries  # shorter, for f and then f^2
    moments: list[Array]  # of the reference's noise on each level, over its lanes


def find_hierarchy(
    laplacian: Laplacian, rhos: Array, dtype: DTypeLike, settings: Settings
) -> Hierarchy | None:
    """None if the graph does not coarsen, or not well enough for tol."""
    operator, tol = LaplacianOperator(laplacian), settings.tol
    degree, recipes = even(_FIRST_RUN * likely_degree(operator.angle(rhos[0]), tol)), coarsenings(laplacian)
    if degree > operator.max_degree or not recipes:
        return None
    longest = even(LONGEST_SHORT * (USUAL_TOL / tol) ** (2 / 3))
    coarsen = partial(_coarsened, laplacian, rhos[0], dtype)
    run, report = (
        ReferenceRun(operator, rhos, dtype, settings, n_early=longest + 1),
        partial(settings.progress, "spectrum"),
    )
    if spare := settings.threads // 2:  # neither job keeps all the threads busy by itself
        laplacian.slices(dtype)
        with ThreadPoolExecutor(1) as pool:
            job = pool.submit(coarsen, recipes[0], lambda: spare if run.degree < degree else settings.threads)
            run.advance(degree, lambda: settings.threads - spare * (not job.done()), report)
            coarse = job.result()
    else:
        coarse = coarsen(recipes[0], lambda: 1)
    for recipe in recipes:
        levels, overlaps = coarse if recipe is recipes[0] else coarsen(recipe, lambda: settings.threads)
        if not levels or not (seen := _seen_on_levels(run, laplacian, levels, rhos[0], longest, settings)):
            continue
        for last_try in (False, True):
            if not (long := _long_series(run, operator, rhos, degree, report, settings)):
                return None
            blur = long[1] * (long[0] / run.degree) ** 1.5  # the reference's own error
            graphs = [laplacian, *(level.graph for level in levels)]
            costs = np.array([len(graph.indices) + 3.0 * graph.n_nodes for graph in graphs])
            fit = LevelFit([run.early, *seen[0]], run.exact, _unseen(run, operator, rhos), costs)
            allowed = np.sqrt(np.maximum((_MARGIN * tol) ** 2 - blur**2, 0))
            if ((best := fit.errors(fit.longest)[: len(rhos)]) <= allowed).all():
                series, surrogate = _two_series(fit, graphs, rhos, allowed, settings)
                series = series._replace(error=np.hypot(series.error, blur))
                moments = [run.moments.mean(axis=0), *seen[1]]
                run.stop()
                return Hierarchy(levels, overlaps, run, *long, series, surrogate, moments)
            if last_try or (best**2 - blur**2 > (_MARGIN * tol) ** 2).any():
                break
            degree = even(_LONGER_RUN * run.degree)
    return None


def _coarsened(
    laplacian: Laplacian, rho: float, dtype: DTypeLike, recipe: Coarsening, threads: Callable[[], int]
) -> tuple[tuple[CoarseLevel, ...], list[Rows]]:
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
    report: Callable[[int, int], None],
    settings: Settings,
) -> tuple[int, Array] | None:
    """Its degree and its error, once the run has gone to `degree` or as much further as they take."""
    while degree <= PILOT_FACTOR * operator.max_degree / 2:
        run.advance(degree, lambda: settings.threads, report)
        least, truncation = least_degree(operator, rhos, run.moments, _LONG_MARGIN * settings.tol)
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
    view = Rows(
        np.arange(shape[0] + 1, dtype=np.uint32),
        run.rows.astype(np.uint32),
        np.ones(shape[0], run.noise.dtype),
    )
    block, n_finer, bases, moments = run.noise, laplacian.n_nodes, [], []
    for level, degree in zip(levels, degrees, strict=True):
        view = Rows.of((level.restriction.matrix(n_finer) @ view.matrix(n_finer).T).T, block.dtype)
        block, n_finer, operator = level.restrict(block), level.graph.n_nodes, LaplacianOperator(level.graph)
        basis, sums = np.empty((degree + 1, *shape), block.dtype), [dot(block, block)[None]]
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
    moments, n, n_terms = run.moments.mean(axis=0), operator.laplacian.n_nodes, len(run.early)
    t, share = chebyshev.nodes(len(moments)), len(run.rows) / n
    counts, per_stretch = chebyshev.blurred(moments * n / moments[0], len(t)), len(t) / _STRETCHES
    sparse = (t < 0) & (counts * per_stretch * share < _SEEN)
    roots = np.sqrt(share * (1 - share) * (np.maximum(counts[sparse], 0) + 1 / per_stretch))
    f = gains(rhos, operator.eigenvalue(t[sparse]))
    return Unseen(
        roots * np.cos(np.outer(np.arange(n_terms), np.arccos(t[sparse]))), roots * np.vstack([f, f**2])
    )


def _two_series(
    fit: LevelFit, graphs: list[Laplacian], rhos: Array, allowed: Array, settings: Settings
) -> tuple[LevelSeries, LevelSeries]:
    """The one that signals meet, and the one that probes do."""
    degrees = fit.shortest(fit.longest, allowed)
    rough = min(_SURROGATE_ERROR / settings.n_probes, _ROUGHEST_SURROGATE)
    shorter = fit.shortest(degrees, np.maximum(allowed, rough)) if rough > 2 * allowed.max() else degrees
    wide = [
        [[LaplacianOperator(graph).angle(rho) < _HANDED_ANGLE] for rho in rhos] * 2
        for graph in (graphs[0], *graphs)
    ]
    series, surrogate = (
        found._replace(handed=tuple(table * mask for table, mask in zip(found.handed, wide, strict=False)))
        for found in map(fit.series, (degrees, shorter))
    )
    return series.first(len(rhos)), surrogate
