"""Preconditioned conjugate gradients on every lane of a block at once."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from .._base.checks import Array
from .._base.errors import ConvergenceError
from .._kernels.blocks import combine, dot, zeros_like

_MAX_STEPS = 400


@dataclass
class Iterate:
    """Where CG stands. Clear a lane of `active` to stop it, so no lane depends on its neighbours."""

    energy: Array  # b' x so far: short of b' A^-1 b by the squared error in the energy norm
    residual: Array  # r' M^-1 r
    step: Array
    active: Array


def conjugate_gradients(
    multiply: Callable[[Array, Array], Array],
    precondition: Callable[[Array, Array], None],
    residual: Array,
    solution: Array | None,
) -> Iterator[Iterate]:
    """Yield before each step, until no lane is active. Overwrites `residual`; adds to `solution`.

    multiply(x, out) returns x' A x, and precondition(r, out) writes M^-1 r.
    """
    width = residual.shape[1]
    direction, work = (zeros_like(residual) for _ in range(2))
    precondition(residual, direction)
    state = Iterate(np.zeros(width), dot(residual, direction), np.zeros(width), np.ones(width, bool))
    for _ in range(_MAX_STEPS):
        if not np.isfinite(state.residual).all():
            break
        yield state
        if not state.active.any():
            return
        curvature = multiply(direction, work)
        state.step = _ratio(state.residual, curvature, state.active)
        state.energy = state.energy + state.step * state.residual
        if solution is not None:
            combine(solution, 1, direction, state.step)
        combine(residual, 1, work, -state.step)
        precondition(residual, work)
        before = state.residual
        state.residual = dot(residual, work)
        combine(direction, _ratio(state.residual, before, state.active), work, 1)
    raise ConvergenceError(
        f"Multigrid CG did not converge in {_MAX_STEPS} steps; the edge weights may span too many decades. "
        "Use solver='direct', method='dense' or method='auto'."
    )


def _ratio(top: Array, bottom: Array, active: Array) -> Array:
    return np.divide(top, bottom, out=np.zeros_like(top), where=active & (bottom > 0))
