"""The ways in: fit, plan, load, and the one-call gfss."""

import math
import os
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import Rng, draw_seed, positive, whole
from .._base.errors import require, require_choice, warn
from .._base.machine import available_memory, core_count
from .._base.progress import Progress, as_progress
from .._engines.planner import METHODS, Plan, make_plan
from .._engines.protocol import Settings
from .._engines.rho import RhoRequest
from .._engines.survey import SOLVERS
from .._graph.graph import WEIGHT_MEANINGS, Graph
from .._graph.ids import IdIndex
from .._graph.image_objects import is_image
from .._graph.objects import from_object, libraries_of
from .._graph.signals import Values, as_signals
from .._inference.results import Result
from .._io.edge_frames import frame_graph, lists_edges
from .._io.graphs import read_graph
from .._io.image_files import format_by_name, read_image
from .._noise.options import WEIGHTINGS, Weighting, is_per_node
from .._storage.archive import read_archive
from .model import Model, Recipe
from .request import Options, check_names
from .scanner import Scanner

_USABLE_MEMORY = 0.85  # of what is free, since the predictions are rough


def as_graph(graph: Any, *, ids: Any = None, weights: str = "similarity", weight: str | None = None) -> Graph:
    """A `Graph` from a matrix, a file, a table of edges, an image, or another library's graph.

    It takes a pandas DataFrame of edges, an xarray DataArray, a nibabel image, a GeoDataFrame, and the
    graphs of NetworkX, igraph, libpysal and PyGSP.

    Parameters
    ----------
    ids : sequence, optional
        The nodes' ids, in order, in place of the object's own.
    weights : "similarity", "ignore" or "invert"
        Use the last two for weights that are distances.
    weight : str, optional
        The edge attribute or column that holds them.
    """
    require_choice("weights", weights, WEIGHT_MEANINGS)
    if isinstance(graph, str | os.PathLike) and format_by_name(graph):
        graph = read_image(graph)
    elif isinstance(graph, str | os.PathLike):
        graph, weights, weight = read_graph(graph, weights=weights, weight=weight), "similarity", None
    elif lists_edges(graph):
        graph, weights, weight = frame_graph(graph, weights, weight), "similarity", None
    return from_object(graph, ids, weights, weight)


def fit(
    graph: Any,
    rho: float | None = None,
    *,
    rho_index: int | None = None,
    rho_quantile: float | None = None,
    rho_range: tuple[float, float] | str | None = None,
    method: str = "auto",
    tol: float = 0.01,
    n_probes: int = 256,
    rng: Rng = None,
    n_jobs: int | None = None,
    progress: bool | Progress = False,
    components: str = "joint",
    solver: str = "auto",
    n_signals: int = 100,
    memory: float | None = None,
    population: ArrayLike | None = None,
    expected: ArrayLike | None = None,
    trials: ArrayLike | None = None,
    sigma: ArrayLike | None = None,
) -> Scanner:
    """Prepare a graph for scoring.

    Parameters
    ----------
    graph
        Anything that `as_graph` takes. Weights are similarities.
    rho, rho_index, rho_quantile, rho_range
        At most one: the cut sparsity; k for the k-th eigenvalue; q for the eigenvalue at
        floor(q p); or (low, high) to search. With none, the default range is searched.
        `rho_range="narrow"` is that range, but never below the eigenvalue at 0.1% of the spectrum.
    method : "auto", "dense", "deflation", "chebyshev", "resolvent" or "multilevel"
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
    population, expected, trials, sigma : one for each node, optional
        At most one. It weighs the nodes, and the scanner remembers it. With the first three the values
        are counts; `sigma` is each node's noise level.

    Raises
    ------
    InputError, ConvergenceError
    """
    graph, recipe, settings = _checked(**locals())
    model = Model.fit(graph, recipe, settings)
    if not graph.n_edges:
        warn(
            "The graph has no edges, so no region of more than one node can be found. Check how it was built."
        )
    return Scanner(model, _jobs(n_jobs), settings.progress)


def plan(
    graph: Any,
    rho: float | None = None,
    *,
    rho_index: int | None = None,
    rho_quantile: float | None = None,
    rho_range: tuple[float, float] | str | None = None,
    method: str = "auto",
    tol: float = 0.01,
    n_probes: int = 256,
    rng: Rng = None,
    n_jobs: int | None = None,
    progress: bool | Progress = False,
    components: str = "joint",
    solver: str = "auto",
    n_signals: int = 100,
    memory: float | None = None,
    population: ArrayLike | None = None,
    expected: ArrayLike | None = None,
    trials: ArrayLike | None = None,
    sigma: ArrayLike | None = None,
) -> Plan:
    """What `fit` would do with the same arguments, and what each engine would cost."""
    graph, recipe, settings = _checked(**locals())
    return make_plan(recipe.survey(graph, settings), recipe.rho, method, recipe.n_signals)


def gfss(
    graph: Any, y: Values = None, rho: float | None = None, *, weigh: bool | None = None, **options: Any
) -> Result:
    """Fit and score in one call. It takes the options of `fit` and of `Scanner.score`.

    A DataArray or a nibabel image is both a graph and its values, so it needs no `y`.
    `weigh` says whether a population, expected counts, trials or noise levels also weigh the nodes. By
    default they do if no rho is given.

    >>> import numpy as np, sparse_gfss as sg
    >>> y = np.random.default_rng(0).normal(size=(20, 20))
    >>> y[:8, :8] += 1
    >>> sg.gfss(sg.torus(20), y.ravel()).pvalue < 0.001
    True
    """
    scoring: Any = {name: options.pop(name) for name in Options.__annotations__ if name in options}
    check_names(scoring)
    if y is None:
        graph = read_image(graph) if isinstance(graph, str | os.PathLike) and format_by_name(graph) else graph
        require(is_image(graph), "gfss needs the values too, as y, unless the graph is an image.")
        y = graph
    graph, gaps = as_graph(graph), scoring.get("nan_policy", "raise") != "raise"
    nodes = IdIndex(graph.ids, graph.grid)
    if "dask" not in libraries_of(y):  # so that a wrong shape is refused before the fit, not after
        y = as_signals(y, nodes, gaps)
        options.setdefault("n_signals", max(len(y), 1))
    if weigh is None:
        weigh = rho is None and all(
            options.get(name) is None for name in ("rho_index", "rho_quantile", "rho_range")
        )
    if weigh and (weighting := Weighting.of(nodes, gaps, **scoring)):
        options[weighting.kind] = weighting
        del scoring[weighting.kind]
    return fit(graph, rho, **options).score(y, **scoring)


def load(
    path: str | os.PathLike[str], *, n_jobs: int | None = None, progress: bool | Progress = False
) -> Scanner:
    """Read a file written by `Scanner.save`. Nothing in it is executed, and nothing is refitted."""
    return Scanner(read_archive(path, "scanner", Model.from_tree), _jobs(n_jobs), as_progress(progress))


def _checked(graph: Any, **given: Any) -> tuple[Graph, Recipe, Settings]:
    """From the arguments of `fit` or `plan`. The graph, which may be slow to read, comes last."""
    request = RhoRequest.of(given["rho"], given["rho_index"], given["rho_quantile"], given["rho_range"])
    for name, choices in (("method", METHODS), ("components", ("joint", "separate")), ("solver", SOLVERS)):
        require_choice(name, given[name], choices)
    settings = Settings(
        positive("tol", given["tol"], 1),
        whole("n_probes", given["n_probes"]),
        draw_seed(given["rng"]),
        _jobs(given["n_jobs"]) or core_count(),
        math.inf if given["memory"] is None else positive("memory", given["memory"]),
        as_progress(given["progress"]),
    )
    graph = as_graph(graph)
    if given["memory"] is None:  # predictions include the graph, so what it holds counts as free
        held = graph.adjacency.data.nbytes + graph.adjacency.indices.nbytes
        settings = replace(settings, memory=_USABLE_MEMORY * available_memory() + held)
    weighting = _weighting(graph, **{kind: given[kind] for kind in WEIGHTINGS})
    separate, n_signals = given["components"] == "separate", whole("n_signals", given["n_signals"])
    return graph, Recipe(request, given["method"], given["solver"], separate, n_signals, weighting), settings


def _weighting(graph: Graph, **given: Any) -> Weighting | None:
    for value in given.values():
        if isinstance(value, Weighting):  # checked already, under a policy for gaps
            return value
    require(
        given["sigma"] is None or is_per_node(given["sigma"]),
        "fit takes sigma only as one level for each node. Give a single sigma to score or locate.",
    )
    return Weighting.of(IdIndex(graph.ids, graph.grid), False, **given)


def _jobs(n_jobs: int | None) -> int | None:
    return None if n_jobs is None or np.array_equal(n_jobs, -1) else whole("n_jobs", n_jobs)
