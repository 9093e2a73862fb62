"""How long a Chebyshev series must be."""

import bisect
import math

import numpy as np

from .._base.checks import Array
from .._base.errors import ConvergenceError
from .._linalg import series
from .._linalg.operators import Operator
from .protocol import gains

_DEGREE_MARGIN = 1.15  # on an extrapolated degree, so that the next pilot is the last
USUAL_TOL = 0.01  # the degrees here are for it; a kink's error falls as the degree to the power -3/2
_LEAST_SHARE = 0.03  # of the allowed error, so that a nearly constant f asks for no endless series
PILOT_FACTOR = 3  # the pilot's degree over the series': it resolves the error, and holds f^3 exactly
_DEGREE_BY_ANGLE = 21  # what the kink took at a tol of 0.01 on tori and neighbour graphs
_HIDDEN_PEAKS = 2.5  # the error that the blur hides, over the part of it that sharpening recovers


def even(degree: float) -> int:
    return 2 * math.ceil(degree / 2)


def likely_degree(angle: float, tol: float) -> int:
    """What a kink at this angle takes where eigenvalues are dense. The error falls as degree^-1.5."""
    return even(max(_DEGREE_BY_ANGLE / angle, 16) * (USUAL_TOL / tol) ** (2 / 3))


def require_degree(operator: Operator, degree: int, rho: float) -> None:
    if degree > operator.max_degree:
        raise ConvergenceError(
            f"At rho = {rho:.3g}, with eigenvalues up to {operator.laplacian.upper_bound:.3g}, the "
            f"{operator.name} series needs over {operator.max_degree:,} terms. Use {operator.alternative}."
        )


def least_degree(operator: Operator, rhos: Array, pilot: Array, allowed: Array | float) -> tuple[int, Array]:
    """The least degree whose error in z is allowed, and that error at each rho.

    The error is norm(f~ - f) / norm(f) over the spectrum, as the pilot's moments (lanes, degree)
    describe it. A degree past what the pilot resolves is only a guess for the next pilot.
    """
    top = pilot.shape[1] - 1
    t = series.nodes(top)
    f = gains(rhos, operator.eigenvalue(t))
    weights = series.blurred(pilot, len(t)).T
    sharpening = series.quadrature(pilot.mean(axis=0), len(t)) - weights.mean(axis=1)
    full = series.coefficients(f, top)
    counts = series.confined(pilot.mean(axis=0), len(t))
    norms = np.maximum(f**2 @ counts + operator.laplacian.zero_modes, 1e-300)
    # With sigma estimated, only the variation of f counts. Near the top of the spectrum there is
    # little, and ripples of the usual size would change the null's shape.
    limits = allowed * np.clip(2 * np.sqrt((1 - f) ** 2 @ counts / norms), _LEAST_SHARE, 1)

    at_rho = np.cos(np.outer([operator.angle(rho) for rho in rhos], np.arange(top + 1)))
    copies = _copies_at(at_rho, pilot.mean(axis=0))
    smear = series.blurred(at_rho, len(t))

    def errors(degree: int) -> Array:
        kept = full[:, : degree + 1]
        pointwise = (series.evaluate(kept, len(t)) - f) ** 2
        squares = pointwise @ weights
        # The blur hides part of the error's peaks from repeated eigenvalues, most of all right at rho.
        peak = ((kept * at_rho[:, : degree + 1]).sum(axis=1) - 1) ** 2
        hidden = np.maximum(
            _HIDDEN_PEAKS * np.maximum(pointwise @ sharpening, 0),
            copies * (peak - (pointwise * smear).sum(axis=1)),
        )
        return np.sqrt(
            (squares.mean(axis=1) + hidden + 2 * squares.std(axis=1) / np.sqrt(len(pilot))) / norms
        )

    candidates = range(2, top // PILOT_FACTOR + 1, 2)
    if (worst := (errors(candidates[-1]) / limits).max()) > 1:
        return even(candidates[-1] * min(_DEGREE_MARGIN * worst ** (2 / 3), 4)), np.full(len(rhos), np.inf)
    degree = candidates[bisect.bisect_left(candidates, True, key=lambda k: (errors(k) <= limits).all())]
    return degree, errors(degree)


def _copies_at(points: Array, moments: Array) -> Array:
    """How many eigenvalues are piled on each point, given as its row of T_k.

    Halving the blur doubles the height of a pile, and leaves a smooth density as it is.
    """
    top = len(moments) - 1
    contrast = series.jackson(top) - np.pad(series.jackson(top // 2), (0, top - top // 2))
    return np.maximum(points @ (contrast * moments) / (points**2 @ contrast), 0)


def low_pass_series(operator: Operator, rho: float, typical_gain: float, tol: float) -> Array | None:
    """The shortest series within tol * max(h, typical_gain) of h = sqrt(f) at every eigenvalue.

    None if it would be too long.
    """
    top = even(8 / operator.angle(rho) + 8)
    while top <= 4 * operator.max_degree:
        t = series.nodes(top)
        h = np.sqrt(gains(np.array([rho]), operator.eigenvalue(t))[0])
        full = series.coefficients(h, top)
        allowed = tol * np.maximum(h, typical_gain)

        def enough(degree: int, full: Array = full, h: Array = h, allowed: Array = allowed) -> bool:
            return bool((np.abs(series.evaluate(full[: degree + 1], len(h)) - h) <= allowed).all())

        if enough(top):
            return full[: bisect.bisect_left(range(top + 1), True, lo=1, key=enough) + 1]
        top *= 2
    return None
