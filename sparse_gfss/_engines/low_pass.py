"""The filter sqrt(f). No solve gives a square root, so every sparse engine takes a series for it."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from .._base.checks import Array
from .._base.errors import ConvergenceError
from .._graph.laplacian import Laplacian
from .._linalg.operators import LaplacianOperator, Operator, apply_series
from .._linalg.reduction import Reduction
from .deflation import DeflationEngine
from .degree import low_pass_series
from .dense import DenseEngine
from .protocol import Engine, Settings
from .softening import soften
from .survey import Survey

_SERIES_SHARE = 0.8  # of tol, for the series
_SOLVED_SHARE = 0.6  # the same with solves, which need the difference
_REDUCTION_SHARE = 0.4  # of tol
_LIGHT = 0.005  # of the mean mass: sqrt(f) couples a lighter node to its neighbours by well under tol


def plan_filter(engine: Engine, rho: float, settings: Settings) -> Callable[[Array, int], Array]:
    """A function of (block, threads) that applies sqrt(f) outside the zero modes."""
    if isinstance(engine, DenseEngine):
        return lambda block, threads: engine.low_pass(block, rho)
    laplacian = engine.laplacian
    summary = engine.summary
    gain = 1.0
    if isinstance(engine, DeflationEngine) and len(engine.values) and rho < engine.values.min():
        gain = math.sqrt(rho / engine.values.min())  # only a factor differs
        rho = engine.values.min()
    typical = math.sqrt(np.interp(rho, summary.rhos, summary.trace) / summary.dof) / gain
    reduction = _without_light_nodes(laplacian, rho, typical, settings)
    survey = Survey(reduction.graph if reduction else laplacian, settings)
    operator: Operator = LaplacianOperator(survey.laplacian)
    coefficients = low_pass_series(operator, rho, typical, _SERIES_SHARE * settings.tol)
    if coefficients is None or not survey.laplacian_is_cheaper(
        rho, len(coefficients), 0.3 / settings.tol / typical
    ):
        operator = survey.resolvent(rho, rho)
        coefficients = low_pass_series(operator, rho, typical, _SOLVED_SHARE * settings.tol)
    if coefficients is None:
        raise ConvergenceError(
            f"The filter at rho = {rho:.3g} needs too long a series. Use a larger tol or rho."
        )
    apply = partial(apply_series, operator, gain * coefficients)
    return apply if reduction is None else partial(_through, reduction, apply, gain * math.sqrt(rho))


def _without_light_nodes(
    laplacian: Laplacian, rho: float, typical: float, settings: Settings
) -> Reduction | None:
    """Far above rho, sqrt(f) is no inverse. So only nodes that hold next to nothing of it can go."""
    if laplacian.masses is None:
        return None
    stiffest = np.sort(laplacian.diagonal[laplacian.diagonal > 0])[::-1]
    allowed = (_REDUCTION_SHARE * settings.tol * typical) ** 2 * laplacian.n_nodes
    count = min(int(np.searchsorted(np.cumsum(rho / stiffest), allowed)), len(stiffest) - 1)
    if count <= 0:
        return None
    cap = max(stiffest[count], (laplacian.degrees / np.maximum(laplacian.masses, _LIGHT)).max())
    if 2 * cap > stiffest[0]:
        return None
    stricter = replace(settings, tol=_REDUCTION_SHARE * settings.tol)
    softened = soften(laplacian, np.array([rho]), np.float64, stricter, Reduction.of(laplacian, cap, True))
    return softened.reduction if softened else None


def _through(
    reduction: Reduction, apply: Callable[[Array, int], Array], root: float, block: Array, threads: int
) -> Array:
    """A changed node passes its own value as an eigenvector of its stiffness would."""
    whole = reduction.laplacian
    rows = reduction.changed
    held = np.zeros(whole.n_nodes)  # what the reduced graph's series gives it already
    held[reduction.kept] = reduction.scales**2 / math.sqrt(reduction.cap)
    own = block[rows] * (root * (whole.diagonal[rows] ** -0.5 - held[rows]))[:, None]
    smooth = reduction.extend(apply(reduction.restrict(block)[0], threads))
    smooth[rows] += own
    return whole.remove_means(smooth)
