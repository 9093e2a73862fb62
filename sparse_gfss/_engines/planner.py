"""Chooses an engine and builds it. No other module branches on the method."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._base.checks import Array
from .._base.errors import ConvergenceError, InputError, warn
from .._base.machine import format_bytes, require_memory
from .._linalg.operators import LaplacianOperator, Operator, apply_series
from . import costs
from .costs import Cost
from .deflation import DeflationEngine
from .degree import low_pass_series
from .dense import DenseEngine
from .multilevel import MultilevelEngine
from .polynomial import PolynomialEngine
from .protocol import Engine, Settings
from .rho import RhoRequest
from .survey import Survey

_FILTER_SHARE, _SOLVED_FILTER_SHARE = 0.8, 0.6  # of tol, for a filter's series; solves need the difference
METHODS = ("auto", "dense", "deflation", "chebyshev", "resolvent", "multilevel")
_EXACT_SECONDS = 3.0  # an exact answer this quick beats any saving
_INDEX_SECONDS = 120.0  # the most to spend on making rho_index exact
_DEFLATION_RANKS = 128  # where deflation's default range ends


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
    """

    method: str
    reason: str
    rhos: Array
    eigenvalues_below: float
    costs: dict[str, Cost]


def goes_dense(n_nodes: int, method: str, n_signals: int, settings: Settings) -> bool:
    cost = costs.dense(n_nodes)
    quick = cost.fit_seconds + n_signals * cost.signal_seconds <= _EXACT_SECONDS
    return method == "dense" or (method == "auto" and quick and cost.memory <= settings.memory)


def make_plan(survey: Survey, request: RhoRequest, method: str, n_signals: int) -> Plan:
    laplacian, settings = survey.laplacian, survey.settings
    dense = costs.dense(laplacian.n_nodes)

    def seconds(cost: Cost) -> float:
        return cost.fit_seconds + n_signals * cost.signal_seconds

    if goes_dense(laplacian.n_nodes, method, n_signals, settings):
        what = f"A dense eigendecomposition of {laplacian.n_nodes:,} nodes"
        require_memory(dense.memory, what, "Use method='auto'.", settings.memory)
        values = survey.eigenpairs[0]
        rhos = request.resolve(laplacian, lambda rank, _: float(values[rank - 1]))
        reason = "as asked" if method == "dense" else f"exact, and quick on {laplacian.n_nodes:,} nodes"
        return Plan("dense", reason, rhos, float((values < rhos[-1]).sum()), {"dense": dense})

    cap = _DEFLATION_RANKS if method == "deflation" else math.inf
    rhos = request.resolve(laplacian, partial(_eigenvalue, survey, method == "deflation"), cap)
    if len(rhos) == 1 and method in ("auto", "resolvent") and _resolvent_is_likely(survey, rhos[0]):
        survey.resolvent(rhos[0], rhos[0])  # then the sketch takes a few solves, not a long series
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
        "chebyshev": costs.chebyshev(laplacian, rhos[0], survey.dtype, settings),
        "resolvent": costs.resolvent(laplacian, (rhos[0], rhos[-1]), below, survey.dtype, settings),
        "multilevel": costs.multilevel(laplacian, rhos[0], survey.dtype, settings),
    }
    count = f"about {below:,.0f} eigenvalues below rho"
    if method != "auto":
        remedy = "Use method='auto', a smaller rho or fewer threads."
        require_memory(options[method].memory, f"With {count}, method='{method}'", remedy, settings.memory)
        return Plan(method, "as asked", rhos, below, options)
    ranked = sorted(options, key=lambda name: seconds(options[name]))
    fitting = [name for name in ranked if options[name].memory <= settings.memory]
    if not fitting:
        raise InputError(
            f"No engine fits in {format_bytes(settings.memory)} of memory; the smallest needs about "
            f"{format_bytes(min(cost.memory for cost in options.values()))}. Allow more, or use fewer "
            "threads."
        )
    outlook = [
        f"{name} {seconds(options[name]):.2g} s"
        if name in fitting
        else f"{name} needs {format_bytes(options[name].memory)}"
        for name in ranked
        if math.isfinite(options[name].fit_seconds)
    ]
    reason = f"{count}; predicted for the fit and {n_signals:,} signals: {', '.join(outlook)}"
    return Plan(fitting[0], reason, rhos, below, options)


def _resolvent_is_likely(survey: Survey, rho: float) -> bool:
    """With hubs it seldom has a rival but the plain series, even with no eigenvalue below rho."""
    laplacian, options = survey.laplacian, (survey.dtype, survey.settings)
    solved = costs.resolvent(laplacian, (rho, rho), 0, *options)
    quicker = solved.fit_seconds < costs.chebyshev(laplacian, rho, *options).fit_seconds
    return laplacian.has_hubs and quicker and solved.memory <= survey.settings.memory


def _eigenvalue(survey: Survey, deflating: bool, rank: int, wanted: str) -> float:
    laplacian, settings = survey.laplacian, survey.settings
    if wanted == "rough":
        return survey.rough_eigenvalue(rank)
    dense = costs.dense(laplacian.n_nodes)
    if dense.fit_seconds <= _EXACT_SECONDS and dense.memory <= settings.memory:
        return float(survey.eigenvalues[rank - 1])
    lanczos = costs.deflation(laplacian, rank, survey.dtype, settings)
    patience = math.inf if deflating else _INDEX_SECONDS if wanted == "exact" else 0
    if lanczos.memory <= settings.memory and lanczos.fit_seconds <= patience:
        survey.search.find(count=rank)
        return float(np.sort(survey.search.values)[rank - 1])
    if wanted == "exact" and not deflating:
        warn("rho_index is too deep in the spectrum to find exactly; rho is estimated, to a few percent.")
    return float(survey.sketch(survey.rough_eigenvalue(rank), sharp=True).value_at(rank))


def build_engine(survey: Survey, plan: Plan, n_signals: int) -> tuple[Engine, Plan]:
    """Also the plan as it was carried out: the multilevel engine may give way to another."""
    if plan.method == "multilevel":
        if engine := MultilevelEngine.attempt(survey.laplacian, plan.rhos, survey.dtype, survey.settings):
            return engine, plan
        # Light masses were floored for a sparse engine, so the dense one would not be exact, as it claims.
        barred = {"multilevel"} if survey.laplacian.masses is None else {"multilevel", "dense"}
        others = {name: cost for name, cost in plan.costs.items() if name not in barred}
        method = min(
            others,
            key=lambda name: (
                others[name].memory > survey.settings.memory,
                others[name].fit_seconds + n_signals * others[name].signal_seconds,
            ),
        )
        plan = replace(
            plan, method=method, reason="the graph does not coarsen well enough for the multilevel engine"
        )
    return _built(survey, plan), plan


def _built(survey: Survey, plan: Plan) -> Engine:
    laplacian, rhos = survey.laplacian, plan.rhos
    if plan.method == "dense":
        return DenseEngine.fit(laplacian, rhos, *survey.eigenpairs)
    if plan.method == "deflation":
        search = survey.search
        search.find(rho=rhos[-1])
        return DeflationEngine.fit(
            survey.pseudo_inverse, rhos, search.values, search.vectors, survey.settings
        )
    operator = (
        LaplacianOperator(laplacian) if plan.method == "chebyshev" else survey.resolvent(rhos[0], rhos[-1])
    )
    return PolynomialEngine.fit(operator, rhos, survey.dtype, survey.settings)


def plan_filter(engine: Engine, rho: float, settings: Settings) -> Callable[[Array, int], Array]:
    """A function of (block, threads) that applies sqrt(f) outside the zero modes.

    No solve gives a square root, so every sparse engine takes a series in the cheaper operator.
    """
    if isinstance(engine, DenseEngine):
        return lambda block, threads: engine.low_pass(block, rho)
    laplacian, summary = engine.laplacian, engine.summary
    gain = 1.0
    if isinstance(engine, DeflationEngine) and len(engine.values) and rho < engine.values.min():
        gain, rho = math.sqrt(rho / engine.values.min()), engine.values.min()  # only a factor differs
    typical = math.sqrt(np.interp(rho, summary.rhos, summary.trace) / summary.dof) / gain
    survey = Survey(laplacian, settings)
    operator: Operator = LaplacianOperator(laplacian)
    coefficients = low_pass_series(operator, rho, typical, _FILTER_SHARE * settings.tol)
    if coefficients is None or not survey.laplacian_is_cheaper(
        rho, len(coefficients), 0.3 / settings.tol / typical
    ):
        operator = survey.resolvent(rho, rho)
        coefficients = low_pass_series(operator, rho, typical, _SOLVED_FILTER_SHARE * settings.tol)
    if coefficients is None:
        raise ConvergenceError(
            f"The filter at rho = {rho:.3g} needs too long a series. Use a larger tol or rho."
        )
    return partial(apply_series, operator, gain * coefficients)
