"""The ways in: fit, plan, load, and the one-call gfss."""

import os
from typing import Any

import numpy as np

from .._base.checks import draw_seed, positive, whole
from .._base.errors import require_choice
from .._base.machine import available_memory, core_count
from .._base.progress import Progress, as_progress
from .._engines.planner import METHODS, Plan, make_plan
from .._engines.protocol import Settings
from .._engines.rho import RhoRequest
from .._engines.survey import SOLVERS
from .._graph.graph import WEIGHT_MEANINGS, Graph
from .._graph.ids import IdIndex
from .._graph.objects import from_object, libraries_of
from .._graph.signals import as_signals
from .._inference.results import Result
from .._io.graphs import read_graph
from .._storage.archive import read_archive
from .model import Model, survey_of
from .scanner import Options, Scanner


def as_graph(graph: Any, *, ids: Any = None, weights: str = "similarity") -> Graph:
    """A `Graph` from a matrix, a file, or a NetworkX, igraph, libpysal or PyGSP graph.

    Parameters
    ----------
    ids : sequence, optional
        The nodes' ids, in order, in place of the object's own.
    weights : "similarity", "ignore" or "invert"
        Use the last two for weights that are distances.
    """
    require_choice("weights", weights, WEIGHT_MEANINGS)
    if isinstance(graph, str | os.PathLike):
        graph, weights = read_graph(graph, weights=weights), "similarity"
    return from_object(graph, ids, weights)


def fit(
    graph: Any,
    rho: float | None = None,
    *,
    rho_index: int | None = None,
    rho_quantile: float | None = None,
    rho_range: tuple[float, float] | None = None,
    method: str = "auto",
    tol: float = 0.01,
    n_probes: int = 256,
    rng: Any = None,
    n_jobs: int | None = None,
    progress: bool | Progress = False,
    components: str = "joint",
    solver: str = "auto",
    n_signals: int = 100,
    memory: float | None = None,
) -> Scanner:
    """Prepare a graph for scoring.

    Parameters
    ----------
    graph
        Anything that `as_graph` takes. Weights are similarities.
    rho, rho_index, rho_quantile, rho_range
        At most one: the cut sparsity; k for the k-th eigenvalue; q for the eigenvalue at
        floor(q p); or (low, high) to search. With none, the default range is searched.
    method : "auto", "dense", "deflation", "chebyshev" or "resolvent"
    tol : float
        The allowed error of z: root mean square for noise, and relative for strong signals.
    n_probes : int
        Probes for the trace. Their error shifts every z alike, by up to 1 / sqrt(n_probes).
    rng : int or numpy.random.Generator, optional
    n_jobs : int, optional
        Threads; all cores by default.
    progress : bool or callable
        True draws a bar on standard error. A callable gets (stage, done, total).
    components : "joint" or "separate"
        "separate" removes each component's own mean.
    solver : "auto", "multigrid", "direct" or "jacobi"
        For deflation and resolvent.
    n_signals, memory
        For the planner: how many signals will follow, and the bytes that it may use.

    Raises
    ------
    InputError, ConvergenceError
    """
    request = RhoRequest.of(rho, rho_index, rho_quantile, rho_range)
    settings = _settings(method, components, solver, tol, n_probes, rng, n_jobs, memory, progress)
    model = Model.fit(
        as_graph(graph),
        request,
        method,
        solver,
        components == "separate",
        whole("n_signals", n_signals),
        settings,
    )
    return Scanner(model, _jobs(n_jobs), settings.progress)


def plan(
    graph: Any,
    rho: float | None = None,
    *,
    rho_index: int | None = None,
    rho_quantile: float | None = None,
    rho_range: tuple[float, float] | None = None,
    method: str = "auto",
    tol: float = 0.01,
    n_probes: int = 256,
    rng: Any = None,
    n_jobs: int | None = None,
    progress: bool | Progress = False,
    components: str = "joint",
    solver: str = "auto",
    n_signals: int = 100,
    memory: float | None = None,
) -> Plan:
    """What `fit` would do with the same arguments, and what each engine would cost."""
    request = RhoRequest.of(rho, rho_index, rho_quantile, rho_range)
    settings = _settings(method, components, solver, tol, n_probes, rng, n_jobs, memory, progress)
    survey = survey_of(as_graph(graph), components == "separate", settings, solver)
    return make_plan(survey, request, method, whole("n_signals", n_signals))


def gfss(graph: Any, y: Any, rho: float | None = None, **options: Any) -> Result:
    """Fit and score in one call. It takes the options of `fit` and of `Scanner.score`.

    >>> import numpy as np, sparse_gfss as sg
    >>> y = np.random.default_rng(0).normal(size=(20, 20))
    >>> y[:8, :8] += 1
    >>> sg.gfss(sg.torus(20), y.ravel()).pvalue < 0.001
    True
    """
    scoring: Any = {name: options.pop(name) for name in Options.__annotations__ if name in options}
    graph = as_graph(graph)
    if "dask" not in libraries_of(y):  # so that a wrong shape is refused before the fit, not after
        y = as_signals(y, IdIndex(graph.ids), scoring.get("nan_policy") == "omit")
        options.setdefault("n_signals", max(len(y), 1))
    return fit(graph, rho, **options).score(y, **scoring)


def load(
    path: str | os.PathLike[str], *, n_jobs: int | None = None, progress: bool | Progress = False
) -> Scanner:
    """Read a file written by `Scanner.save`. Nothing in it is executed, and nothing is refitted."""
    return Scanner(read_archive(path, "scanner", Model.from_tree), _jobs(n_jobs), as_progress(progress))


def _jobs(n_jobs: int | None) -> int | None:
    return None if n_jobs is None or np.array_equal(n_jobs, -1) else whole("n_jobs", n_jobs)


def _settings(
    method: str,
    components: str,
    solver: str,
    tol: float,
    n_probes: int,
    rng: Any,
    n_jobs: int | None,
    memory: float | None,
    progress: bool | Progress,
) -> Settings:
    require_choice("method", method, METHODS)
    require_choice("components", components, ("joint", "separate"))
    require_choice("solver", solver, SOLVERS)
    budget = 0.85 * available_memory() if memory is None else positive("memory", memory)
    threads = _jobs(n_jobs) or core_count()
    return Settings(
        positive("tol", tol, 1),
        whole("n_probes", n_probes),
        draw_seed(rng),
        threads,
        budget,
        as_progress(progress),
    )
