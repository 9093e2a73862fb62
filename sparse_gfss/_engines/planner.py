"""Chooses an engine and builds it. No other module branches on the method."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import get_args

import numpy as np
from numpy.typing import DTypeLike

from .._base.checks import Array
from .._base.choices import Method
from .._base.errors import InputError, warn
from .._base.machine import format_bytes, require_memory
from .._graph.laplacian import Laplacian
from .._linalg.operators import LaplacianOperator
from . import costs
from .costs import Cost
from .deflation import DeflationEngine
from .dense import DenseEngine
from .multilevel import MultilevelEngine
from .polynomial import PolynomialEngine
from .protocol import Engine, Settings
from .reduced import ReducedEngine
from .rho import RhoRequest
from .survey import Survey

METHODS = get_args(Method)
_EXACT_SECONDS = 3.0  # an exact answer this quick beats any saving
_INDEX_SECONDS = 120.0  # the most to spend on making rho_index exact
_DEFLATION_RANKS = 128  # where deflation's default range ends
_SPARSE_FILL = 2  # a factor's entries over the graph's, as on a small map
_FACTORING_SHARE = 0.1  # of the quickest other engine's time: the most to spend on trying a factor
_SERIES = ("chebyshev", "multilevel")  # the engines behind the reduction
_AS_ASKED = "as asked"
_STAYS_STIFF = "no reduction within tol takes enough stiffness out of the graph for a series"
_DOES_NOT_COARSEN = "the graph does not coarsen well enough for the multilevel engine"
_SERVES_THE_TRACE = "the coarse graphs serve the trace, and signals take one long series"


@dataclass(frozen=True)
class Plan:
    """How a graph would be fitted.

    Attributes
    ----------
    method, reason : str
    rhos : ndarray
        One value, or an adaptive scanner's grid.
    eigenvalues_below : float
        About how many non-zero eigenvalues lie below the largest rho.
    costs : dict
        A `Cost` for each engine that was weighed.

    Examples
    --------
    >>> import sparse_gfss as sg
    >>> sg.plan(sg.torus(10)).reason
    'exact, and quick on 100 nodes'
    """

    method: str
    reason: str
    rhos: Array
    eigenvalues_below: float
    costs: dict[str, Cost]


def goes_dense(n_nodes: int, method: str, n_signals: int, settings: Settings) -> bool:
    cost = costs.dense(n_nodes)
    quick = cost.seconds(n_signals) <= _EXACT_SECONDS
    return method == "dense" or (method == "auto" and quick and cost.memory <= settings.memory)


def make_plan(survey: Survey, request: RhoRequest, method: str, n_signals: int) -> Plan:
    laplacian = survey.laplacian
    settings = survey.settings
    dense = costs.dense(laplacian.n_nodes)

    if goes_dense(laplacian.n_nodes, method, n_signals, settings):
        what = f"A dense eigendecomposition of {laplacian.n_nodes:,} nodes"
        require_memory(dense.memory, what, "Use method='auto'.", settings.memory)
        values = survey.eigenpairs[0]
        rhos = request.resolve(laplacian, lambda rank, _: float(values[rank - 1]))
        reason = _AS_ASKED if method == "dense" else f"exact, and quick on {laplacian.n_nodes:,} nodes"
        return Plan("dense", reason, rhos, float((values < rhos[-1]).sum()), {"dense": dense})

    cap = _DEFLATION_RANKS if method == "deflation" else math.inf
    rhos = request.resolve(laplacian, partial(_eigenvalue, survey, method == "deflation"), cap)
    below = survey.sketch(rhos[-1]).count_below(rhos[-1])
    if (
        method == "deflation"
        and costs.deflation(laplacian, below, survey.dtype, settings).memory > settings.memory
    ):
        # A rough sketch blurs a crowd of eigenvalues above rho to below it, so look closer before refusing.
        below = survey.sketch(rhos[-1], sharp=True).count_below(rhos[-1])
    options = {
        "dense": dense,
        "deflation": costs.deflation(laplacian, below, survey.dtype, settings),
    } | _series_costs(survey, rhos)
    to_beat = min(cost.seconds(n_signals) for cost in options.values()) if method == "auto" else 0.0
    options["resolvent"] = _resolvent_cost(survey, rhos, below, n_signals, to_beat)
    count = f"about {below:,.0f} eigenvalues below rho"
    if method != "auto":
        remedy = "Use method='auto', a smaller rho or fewer threads."
        require_memory(options[method].memory, f"With {count}, method='{method}'", remedy, settings.memory)
        return Plan(method, _AS_ASKED, rhos, below, options)
    ranked = sorted(options, key=lambda name: options[name].seconds(n_signals))
    fitting = [name for name in ranked if options[name].memory <= settings.memory]
    if not fitting:
        raise InputError(
            f"No engine fits in {format_bytes(settings.memory)} of memory; the smallest needs about "
            f"{format_bytes(min(cost.memory for cost in options.values()))}. Allow more, or use fewer "
            "threads."
        )
    outlook = [
        f"{name} {options[name].seconds(n_signals):.2g} s"
        if name in fitting
        else f"{name} needs {format_bytes(options[name].memory)}"
        for name in ranked
        if math.isfinite(options[name].fit_seconds)
    ]
    reason = f"{count}; predicted for the fit and {n_signals:,} signals: {', '.join(outlook)}"
    return Plan(fitting[0], reason, rhos, below, options)


def _series_costs(survey: Survey, rhos: Array) -> dict[str, Cost]:
    """Of the engines that stand behind the reduction."""
    graph = survey.likely_graph(rhos)
    dtype = survey.series_dtype(graph, rhos[0])
    settings = replace(survey.settings, modes=survey.modes_below(rhos[0]))
    options = _costs_on(graph, survey, rhos[0], dtype, settings)
    if graph is survey.laplacian:
        return options
    measuring = costs.measuring_seconds(graph, survey.measuring_steps(rhos), settings)
    return {
        name: costs.behind_reduction(cost, survey.laplacian, measuring, dtype, settings)
        for name, cost in options.items()
    }


def _costs_on(
    graph: Laplacian, survey: Survey, rho: float, dtype: DTypeLike, settings: Settings
) -> dict[str, Cost]:
    return {
        "chebyshev": costs.chebyshev(graph, rho, dtype, settings),
        "multilevel": costs.multilevel(graph, survey.laplacian.growth, rho, dtype, settings),
    }


def _resolvent_cost(survey: Survey, rhos: Array, below: float, n_signals: int, to_beat: float) -> Cost:
    """Only factorising shows how far a factor fills in, so that is tried where a sparse one would win."""
    laplacian = survey.laplacian
    price = partial(costs.resolvent, laplacian, (rhos[0], rhos[-1]), below, survey.dtype, survey.settings)
    if (
        costs.tree_like(laplacian)
        or price(_SPARSE_FILL * len(laplacian.indices)).seconds(n_signals) > to_beat
    ):
        return price()
    return price(survey.factor_entries(_FACTORING_SHARE * to_beat))


def _eigenvalue(survey: Survey, deflating: bool, rank: int, wanted: str) -> float:
    laplacian = survey.laplacian
    settings = survey.settings
    if wanted == "rough":
        return survey.rough_eigenvalue(rank)
    dense = costs.dense(laplacian.n_nodes)
    if dense.fit_seconds <= _EXACT_SECONDS and dense.memory <= settings.memory:
        return float(survey.eigenvalues[rank - 1])
    lanczos = costs.deflation(laplacian, rank, survey.dtype, settings)
    patience = _INDEX_SECONDS if wanted == "exact" else 0
    if deflating:
        patience = math.inf
    if lanczos.memory <= settings.memory and lanczos.fit_seconds <= patience:
        survey.search.find(count=rank)
        return float(np.sort(survey.search.values)[rank - 1])
    if wanted == "exact" and not deflating:
        warn("rho_index is too deep in the spectrum to find exactly; rho is estimated, to a few percent.")
    return float(survey.sketch(survey.rough_eigenvalue(rank), sharp=True).value_at(rank))


def build_engine(survey: Survey, plan: Plan, n_signals: int) -> tuple[Engine, Plan]:
    """Also the plan as it was carried out: a series may give way to another engine."""
    laplacian = survey.laplacian
    rhos = plan.rhos
    softened = survey.softened(rhos) if plan.method in _SERIES else None
    modes = survey.modes_below(rhos[0])
    survey.forget_sketches()
    if plan.method == "dense":
        return DenseEngine.fit(laplacian, rhos, *survey.eigenpairs), plan
    if plan.method == "deflation":
        search = survey.search
        search.find(rho=rhos[-1])
        held = search.values, search.vectors
        return DeflationEngine.fit(survey.pseudo_inverse, rhos, *held, survey.settings), plan
    if plan.method == "resolvent":
        return PolynomialEngine.fit(
            survey.resolvent(rhos[0], rhos[-1]), rhos, survey.dtype, survey.settings
        ), plan
    graph = softened.reduction.graph if softened else laplacian
    dtype = survey.series_dtype(graph, rhos[0])
    settings = replace(survey.settings, front=softened, modes=modes)
    if plan.reason != _AS_ASKED:  # the plan priced a likely reduction; the measured one can be far stiffer
        priced = {name: cost for name, cost in plan.costs.items() if name not in _SERIES}
        priced[plan.method] = _costs_on(graph, survey, rhos[0], dtype, settings)[plan.method]
        if (method := _quickest(priced, n_signals, settings.memory)) != plan.method:
            return build_engine(survey, replace(plan, method=method, reason=_STAYS_STIFF), n_signals)
    inner: PolynomialEngine | MultilevelEngine | None
    if plan.method == "chebyshev":
        inner = PolynomialEngine.fit(LaplacianOperator(graph), rhos, dtype, settings)
    else:
        inner = MultilevelEngine.attempt(graph, rhos, dtype, settings)
        if not isinstance(inner, MultilevelEngine):
            method = _next_best(plan, n_signals, settings.memory, fitted=inner is not None)
            if inner is None or method != "chebyshev":
                return build_engine(survey, replace(plan, method=method, reason=_DOES_NOT_COARSEN), n_signals)
            plan = replace(plan, method=method, reason=_SERVES_THE_TRACE)
    return (ReducedEngine.of(softened, inner, settings) if softened else inner), plan


def _next_best(plan: Plan, n_signals: int, memory: float, *, fitted: bool) -> str:
    """In place of the multilevel engine. If its long series is `fitted`, that has only signals to pay for."""
    others = {name: cost for name, cost in plan.costs.items() if name != "multilevel"}
    if fitted:
        others["chebyshev"] = replace(others["chebyshev"], fit_seconds=0.0, memory=0.0)
    return _quickest(others, n_signals, memory)


def _quickest(options: dict[str, Cost], n_signals: int, memory: float) -> str:
    return min(options, key=lambda name: (options[name].memory > memory, options[name].seconds(n_signals)))
