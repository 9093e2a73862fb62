"""The ways in: fit, plan, load, and the one-call gfss."""

import math
import os
from dataclasses import replace
from typing import Any, Literal, Unpack, get_args

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import Rng, draw_seed, positive, whole
from .._base.choices import Components, Method, SolverName, WeightMeaning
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
from .._graph.likes import GraphLike, IdsLike, SignalLike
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


class AllOptions(Options, total=False):
    """Those of `Scanner.score`, and the rest of `fit`'s but rho."""

    rho_index: int | None
    rho_quantile: float | None
    rho_range: tuple[float, float] | Literal["narrow"] | None
    method: Method
    tol: float
    n_probes: int
    rng: Rng
    n_jobs: int | None
    progress: bool | Progress
    components: Components
    solver: SolverName
    n_signals: int
    memory: float | None


def as_graph(
    graph: GraphLike,
    *,
    ids: IdsLike | None = None,
    weights: WeightMeaning = "similarity",
    weight: str | None = None,
) -> Graph:
    """A `Graph` from a matrix, a file, a table of edges, an image, or another library's graph.

    It takes a pandas DataFrame of edges, an xarray DataArray, a nibabel image, a GeoDataFrame, and the
    graphs of NetworkX, igraph, libpysal and PyGSP.

    Parameters
    ----------
    graph : matrix, path, table, image or graph object
    ids : sequence, optional
        The nodes' ids, in order, in place of the object's own.
    weights : "similarity", "ignore" or "invert"
        Use the last two for weights that are distances.
    weight : str, optional
        The edge attribute or column that holds them.

    Returns
    -------
    Graph

    Examples
    --------
    >>> import sparse_gfss as sg
    >>> sg.as_graph([[0, 1], [1, 0]], ids=["a", "b"])
    Graph(n_nodes=2, n_edges=1)
    """
    require_choice("weights", weights, WEIGHT_MEANINGS)
    if isinstance(graph, str | os.PathLike) and format_by_name(graph):
        graph = read_image(graph)
    elif isinstance(graph, str | os.PathLike):
        graph = read_graph(graph, weights=weights, weight=weight)
        weights = "similarity"
        weight = None
    elif lists_edges(graph):
        graph = frame_graph(graph, weights, weight)
        weights = "similarity"
        weight = None
    return from_object(graph, ids, weights, weight)


def fit(
    graph: GraphLike,
    rho: float | None = None,
    *,
    rho_index: int | None = None,
    rho_quantile: float | None = None,
    rho_range: tuple[float, float] | Literal["narrow"] | None = None,
    method: Method = "auto",
    tol: float = 0.01,
    n_probes: int = 256,
    rng: Rng = None,
    n_jobs: int | None = None,
    progress: bool | Progress = False,
    components: Components = "joint",
    solver: SolverName = "auto",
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

    Returns
    -------
    Scanner

    Raises
    ------
    InputError, ConvergenceError

    References
    ----------
    Sharpnack, Rinaldo and Singh, "Detecting anomalous activity on networks with the graph Fourier scan
    statistic", arXiv:1311.7217.

    Examples
    --------
    >>> import numpy as np, sparse_gfss as sg
    >>> y = np.random.default_rng(0).normal(size=100)
    >>> y[:20] += 3
    >>> scanner = sg.fit(sg.torus(10))
    >>> scanner.score(y).pvalue < 0.001
    True
    """
    graph, recipe, settings = _checked(**locals())
    model = Model.fit(graph, recipe, settings)
    if not graph.n_edges:
        warn(
            "The graph has no edges, so no region of more than one node can be found. Check how it was built."
        )
    return Scanner(model, _jobs(n_jobs), settings.progress)


def plan(
    graph: GraphLike,
    rho: float | None = None,
    *,
    rho_index: int | None = None,
    rho_quantile: float | None = None,
    rho_range: tuple[float, float] | Literal["narrow"] | None = None,
    method: Method = "auto",
    tol: float = 0.01,
    n_probes: int = 256,
    rng: Rng = None,
    n_jobs: int | None = None,
    progress: bool | Progress = False,
    components: Components = "joint",
    solver: SolverName = "auto",
    n_signals: int = 100,
    memory: float | None = None,
    population: ArrayLike | None = None,
    expected: ArrayLike | None = None,
    trials: ArrayLike | None = None,
    sigma: ArrayLike | None = None,
) -> Plan:
    """What `fit` would do with the same arguments, and what each engine would cost.

    Parameters
    ----------
    graph : Graph, matrix, path or graph object
        Anything that `as_graph` takes.
    rho, rho_index, rho_quantile, rho_range, method, tol, n_probes, rng, n_jobs, progress
        As in `fit`.
    components, solver, n_signals, memory, population, expected, trials, sigma
        As in `fit`.

    Returns
    -------
    Plan

    Examples
    --------
    >>> import sparse_gfss as sg
    >>> sg.plan(sg.torus(10)).method
    'dense'
    """
    graph, recipe, settings = _checked(**locals())
    return make_plan(recipe.survey(graph, settings), recipe.rho, method, recipe.n_signals)


def gfss(
    graph: GraphLike,
    y: SignalLike | None = None,
    rho: float | None = None,
    *,
    weigh: bool | None = None,
    **options: Unpack[AllOptions],
) -> Result:
    """Fit and score in one call.

    Parameters
    ----------
    graph : Graph, matrix, path or graph object
        Anything that `as_graph` takes.
    y : (n_nodes,) or (n_signals, n_nodes), optional
        In any form that `Scanner.score` takes. An image is both a graph and its values, and needs none.
    rho : float, optional
        The cut sparsity. By default a range is searched.
    weigh : bool, optional
        Whether a population, expected counts, trials or noise levels also weigh the nodes. By default they
        do if no rho is given.
    **options
        Those of `fit` and of `Scanner.score`.

    Returns
    -------
    Result

    References
    ----------
    Sharpnack, Rinaldo and Singh, "Detecting anomalous activity on networks with the graph Fourier scan
    statistic", arXiv:1311.7217.

    Examples
    --------
    >>> import numpy as np, sparse_gfss as sg
    >>> y = np.random.default_rng(0).normal(size=100)
    >>> y[:20] += 3
    >>> sg.gfss(sg.torus(10), y).pvalue < 0.001
    True
    """
    fitting: Any = dict(options)
    scoring: Any = {name: fitting.pop(name) for name in Options.__annotations__ if name in fitting}
    check_names(scoring)
    if y is None:
        graph = read_image(graph) if isinstance(graph, str | os.PathLike) and format_by_name(graph) else graph
        require(is_image(graph), "gfss needs the values too, as y, unless the graph is an image.")
    values: Values = graph if y is None else y
    graph = as_graph(graph)
    gaps = scoring.get("nan_policy", "raise") != "raise"
    nodes = IdIndex(graph.ids, graph.grid)
    if "dask" not in libraries_of(values):  # so that a wrong shape is refused before the fit, not after
        values = as_signals(values, nodes, gaps)
        fitting.setdefault("n_signals", max(len(values), 1))
    if weigh is None:
        weigh = rho is None and all(
            fitting.get(name) is None for name in ("rho_index", "rho_quantile", "rho_range")
        )
    if weigh and (weighting := Weighting.of(nodes, gaps, **scoring)):
        fitting[weighting.kind] = weighting
        del scoring[weighting.kind]
    return fit(graph, rho, **fitting).score(values, **scoring)


def load(
    path: str | os.PathLike[str], *, n_jobs: int | None = None, progress: bool | Progress = False
) -> Scanner:
    """Read a file written by `Scanner.save`. Nothing in it is executed, and nothing is refitted.

    Parameters
    ----------
    path : str or path
    n_jobs, progress
        As in `fit`.

    Returns
    -------
    Scanner

    Examples
    --------
    >>> import sparse_gfss as sg
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     sg.fit(sg.torus(10)).save(f"{folder}/torus.gfss")
    ...     sg.load(f"{folder}/torus.gfss").n_nodes
    100
    """
    return Scanner(read_archive(path, "scanner", Model.from_tree), _jobs(n_jobs), as_progress(progress))


def _checked(graph: Any, **given: Any) -> tuple[Graph, Recipe, Settings]:
    """From the arguments of `fit` or `plan`. The graph, which may be slow to read, comes last."""
    request = RhoRequest.of(given["rho"], given["rho_index"], given["rho_quantile"], given["rho_range"])
    for name, choices in (("method", METHODS), ("components", get_args(Components)), ("solver", SOLVERS)):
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
    separate = given["components"] == "separate"
    n_signals = whole("n_signals", given["n_signals"])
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
