"""Rough predictions of time and memory. Only their ratios steer the planner.

Times are one thread's seconds for a block of 16 signals, fitted to the runs in bench/.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from .._graph.laplacian import Laplacian
from .._kernels.blocks import WIDTH
from .._linalg.coarsening import bulk_stiffness, coarsenings
from .._linalg.jacobi import jacobi_steps
from .._linalg.lanczos import WORKING_VECTORS
from .._linalg.operators import LaplacianOperator
from .degree import USUAL_TOL, likely_degree
from .protocol import Settings
from .reference_run import sample_width

JACOBI_STEP = 1.4  # its cost in plain products, for the extra vectors that it streams
_LARGEST_BLOCK = 2e8  # bytes: beyond it, the probes would be most of what a fit holds
_NEW_PAGE = 12  # what an entry on a page of its own costs, in entries that are in cache
_MAP_GROWTH = 1.4  # of neighbourhoods, as on a map with some long links
_CACHED_NODES = 200_000  # about as many rows of a block as stay in cache while a factor jumps among them
_NARROW = 0.4  # what four lanes cost, of sixteen
_WATCHED = 6e-5  # what a step of a reference run takes to keep its sampled rows
_USUAL_TRIALS = 3  # of a reduction: the first cap is a low guess, and up to six are tried
FEW_MODES = 100  # below this many eigenvalues under rho, the lowest few carry much of the trace's error
_CALL = 3e-5  # Python's share of one kernel call


@dataclass(frozen=True)
class Cost:
    """What an engine is predicted to take.

    Attributes
    ----------
    fit_seconds, signal_seconds : float
        For the fit, and for each signal of a batch.
    memory : float
        The peak, in bytes.

    Examples
    --------
    >>> import sparse_gfss as sg
    >>> sg.plan(sg.torus(10)).costs["dense"].fit_seconds < 1
    True
    """

    fit_seconds: float
    signal_seconds: float
    memory: float

    def seconds(self, n_signals: int) -> float:
        """The time for the fit and some signals.

        Parameters
        ----------
        n_signals : int

        Returns
        -------
        float

        Examples
        --------
        >>> import sparse_gfss as sg
        >>> sg.Cost(fit_seconds=2.0, signal_seconds=0.01, memory=1e6).seconds(100)
        3.0
        """
        return self.fit_seconds + n_signals * self.signal_seconds


def product_seconds(laplacian: Laplacian) -> float:
    return 1e-9 * ((1 + _NEW_PAGE * laplacian.scatter) * len(laplacian.indices) + 3 * laplacian.n_nodes)


def tree_like(laplacian: Laplacian) -> bool:
    """Whether a factor is sure enough to stay sparse that planning can count on it."""
    return len(laplacian.indices) <= 3.2 * laplacian.n_nodes or laplacian.n_nodes <= 1000


def jacobi_seconds(laplacian: Laplacian, shift: float, accuracy: float) -> float:
    # The densest region sets the rate, and the mean degree understates it.
    degrees = laplacian.diagonal
    over_mean = 2 if laplacian.has_hubs else 1.2
    densest = over_mean * degrees.mean() if laplacian.tame_weights else degrees.max()
    return jacobi_steps(shift / (shift + densest), accuracy) * (
        JACOBI_STEP * product_seconds(laplacian) + _CALL
    )


def direct_seconds(laplacian: Laplacian, entries: float) -> float:
    uncached = laplacian.n_nodes / (laplacian.n_nodes + _CACHED_NODES)
    return (3.5e-9 + 1e-8 * uncached) * (entries + 3 * laplacian.n_nodes) + 2 * _CALL


def multigrid_seconds(laplacian: Laplacian, accuracy: float) -> float:
    return -math.log(accuracy) * (14 * product_seconds(laplacian) + 20 * _CALL)


def solve_seconds(
    laplacian: Laplacian, shift: float, accuracy: float, factor: float | None = None
) -> tuple[float, float]:
    """The set-up and one solve, with the solver that is likely to be chosen.

    `factor` is the number of entries in the graph's factor, where that has been counted.
    """
    entries = len(laplacian.indices)
    options = [(1e-6 * entries, multigrid_seconds(laplacian, min(accuracy, 1e-6) if shift else accuracy))]
    if factor is not None:
        options.append((5e-7 * factor, direct_seconds(laplacian, factor)))
    elif tree_like(laplacian):
        options.append((6e-7 * entries, direct_seconds(laplacian, 1.2 * entries)))
    if shift:
        options.append((3e-7 * entries, jacobi_seconds(laplacian, shift, accuracy)))
    return min(options, key=lambda option: option[1])


def _graph_bytes(laplacian: Laplacian) -> float:
    return 50.0 * laplacian.n_nodes + (20 if laplacian.weights is None else 40) * len(laplacian.indices)


def _sparse(
    laplacian: Laplacian,
    settings: Settings,
    dtype: DTypeLike,
    setup: float,
    block: float,
    probe: float,
    vectors: float,
) -> Cost:
    itemsize = np.dtype(dtype).itemsize
    threads = settings.threads
    slowdown = 1.7 if itemsize == 8 else 1
    intake = 6e-8 * laplacian.n_nodes + 10 * _CALL
    fit = setup + (settings.n_probes / WIDTH) * (slowdown * probe + intake) / threads
    memory = _graph_bytes(laplacian) + vectors * laplacian.n_nodes * itemsize
    return Cost(fit, (slowdown * block + intake) / WIDTH / threads, memory)


def dense(n_nodes: int) -> Cost:
    n = float(n_nodes)
    return Cost(1.2e-10 * n**3, 6e-11 * n**2, 26 * n**2)


def chebyshev(laplacian: Laplacian, rho: float, dtype: DTypeLike, settings: Settings) -> Cost:
    operator = LaplacianOperator(laplacian)
    degree = likely_degree(operator.angle(rho), settings.tol)
    block = degree / 2 * product_seconds(laplacian) if 1.25 * degree <= operator.max_degree else math.inf
    setup = 2 * _run_seconds(laplacian, 1.7 * degree, settings) / min(settings.threads, 2)
    probe = block * (1.2 if settings.modes < FEW_MODES else 0.5)  # otherwise the probes stop early
    return _sparse(laplacian, settings, dtype, setup, block, probe, WIDTH * (3 * settings.threads + 1))


def _run_seconds(laplacian: Laplacian, steps: float, settings: Settings) -> float:
    lanes = 1 if sample_width(laplacian, settings.modes) == WIDTH else _NARROW
    return steps * (lanes * product_seconds(laplacian) + _WATCHED)


def multilevel(laplacian: Laplacian, growth: float, rho: float, dtype: DTypeLike, settings: Settings) -> Cost:
    """The graph's own series must reach from its stiffest node down to the first coarse level.

    Thin graphs keep more on their coarse levels, and those fill in where neighbourhoods grow quickly.
    That `growth` is the whole graph's: a reduction's new links shorten paths, but add no dimension.
    """
    operator = LaplacianOperator(laplacian)
    product = product_seconds(laplacian)
    degree = likely_degree(operator.angle(rho), settings.tol)
    entries = len(laplacian.indices)
    if 1.25 * degree > operator.max_degree or not coarsenings(laplacian):
        return Cost(math.inf, math.inf, _graph_bytes(laplacian))
    stretch = math.sqrt(laplacian.upper_bound / bulk_stiffness(laplacian))
    fill = max(growth / _MAP_GROWTH, 1) ** 4
    products = (55 if tree_like(laplacian) else 25) * stretch * fill * (USUAL_TOL / settings.tol) ** (2 / 3)
    block = products * product
    coarsening = fill * (1e-6 * laplacian.n_nodes + 1e-7 * entries)
    setup = 0.3 + coarsening + _run_seconds(laplacian, 1.4 * degree, settings) + degree * _WATCHED
    vectors = _level_vectors(laplacian, probe_width(laplacian, dtype, settings), settings)
    return _sparse(laplacian, settings, dtype, setup, block, 0.35 * block, vectors)


def measuring_seconds(reduced: Laplacian, steps: int, settings: Settings) -> float:
    """Each trial of a reduction runs two series of this many steps to measure its error."""
    lanes = 1 if sample_width(reduced, settings.modes) == WIDTH else _NARROW
    return _USUAL_TRIALS * 2 * steps * lanes * product_seconds(reduced) / min(settings.threads, 2)


def behind_reduction(
    cost: Cost, whole: Laplacian, measuring: float, dtype: DTypeLike, settings: Settings
) -> Cost:
    """Signals first pass through the whole graph, and so does the noise that measures the reduction."""
    passage = 6e-8 * whole.n_nodes + direct_seconds(whole, 0.2 * len(whole.indices))
    blocks = WIDTH * settings.threads * whole.n_nodes * np.dtype(dtype).itemsize
    return Cost(
        cost.fit_seconds + measuring + 8 * passage,
        cost.signal_seconds + passage / WIDTH / settings.threads,
        cost.memory + _graph_bytes(whole) + blocks,
    )


def _level_vectors(laplacian: Laplacian, width: int, settings: Settings) -> float:
    """The levels, and either the room to build them or each thread's probes."""
    levels = 70 if tree_like(laplacian) else 20 + 3 * len(laplacian.indices) / laplacian.n_nodes
    return levels + max(2.3 * width * settings.threads, 0.7 * levels)


def probe_width(laplacian: Laplacian, dtype: DTypeLike, settings: Settings) -> int:
    """For the multilevel engine: whole blocks are quickest, and narrow ones spare memory."""
    if WIDTH * laplacian.n_nodes * np.dtype(dtype).itemsize > _LARGEST_BLOCK:
        return 4
    blocks = _level_vectors(laplacian, WIDTH, settings) * laplacian.n_nodes * np.dtype(dtype).itemsize
    return WIDTH if _graph_bytes(laplacian) + blocks <= settings.memory else 4


def resolvent(
    laplacian: Laplacian,
    rhos: tuple[float, float],
    below: float,
    dtype: DTypeLike,
    settings: Settings,
    factor: float | None = None,
) -> Cost:
    # With few eigenvalues below rho, the many far above it decide the degree.
    sparsity = (laplacian.n_nodes / (below + laplacian.zero_modes + 1)) ** 0.11
    solves = 8 * sparsity * (USUAL_TOL / settings.tol) ** (2 / 3) * (rhos[1] / rhos[0]) ** 0.25
    setup, solve = solve_seconds(laplacian, math.sqrt(rhos[0] * rhos[1]), settings.tol / 4, factor)
    block = solves * (solve + product_seconds(laplacian))
    vectors = WIDTH * 8 * settings.threads + 30 * len(laplacian.indices) / laplacian.n_nodes
    return _sparse(laplacian, settings, dtype, setup + 3 * block, block, block, vectors)


def deflation(laplacian: Laplacian, below: float, dtype: DTypeLike, settings: Settings) -> Cost:
    n = laplacian.n_nodes
    held = min(below + WIDTH, laplacian.rank)
    setup, solve = solve_seconds(laplacian, 0, settings.tol / 10)
    basis = 4 * held + 8 * WIDTH
    setup += basis / WIDTH * solve + 4e-11 * n * basis**2 + 2e-6 * min(basis, 1024) ** 2 * basis / 256
    projection = 1e-9 * n * held
    vectors = 2 * held + WORKING_VECTORS + 30 * len(laplacian.indices) / n
    return _sparse(
        laplacian, settings, dtype, setup, 0.4 * solve + projection, solve + 2 * projection, vectors
    )
