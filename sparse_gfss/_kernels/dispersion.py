"""A robust estimate of how much the rates behind counts vary."""

from .._base.checks import Array
from .compile import lean_kernel

SETTLED = 0.01  # a smaller relative step is far inside the estimate's own error
CAP = 5.0  # on a squared residual less 1: it trims 2% of normal noise's variance, and most of a hot spot's
START = 1.0
STEPS = 12


@lean_kernel
def estimate_dispersion(surplus: Array, variance: Array, pairs: Array, phi: Array) -> None:
    """For each row, the phi at which `surplus` averages phi * pairs, by reweighted least squares.

    It starts high: near 0, the cap would cut off nearly all that large counts have to say.
    """
    for row in range(len(phi)):
        value = START
        for _ in range(STEPS):
            top = bottom = 0.0
            for i in range(surplus.shape[1]):
                inverse = 1 / (variance[row, i] + value * pairs[row, i] + 1e-100)
                weight = pairs[row, i] * inverse
                # Small counts have heavy tails of their own, so their cap is higher.
                top += weight * min(surplus[row, i] * inverse, value * weight + CAP * (1 + inverse))
                bottom += weight * weight
            before = value
            value = max(top / bottom, 0.0) if bottom > 0 else 0.0
            if abs(value - before) <= SETTLED * value:
                break
        phi[row] = value
