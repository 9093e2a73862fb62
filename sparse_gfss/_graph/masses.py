"""Node masses as the engines take them."""

import numpy as np

from .._base.checks import Array

_LEAST_MASS = 1e-7  # of the mean; lighter nodes would cost a dense eigenvalue its digits
_LARGEST_FLOOR = 0.01  # of the mean; beyond it the estimate of a floor's effect is no longer sound


def scaled_masses(masses: Array, z_error: float) -> Array | None:
    """Scaled to a mean of 1, and floored as high as this error in z allows. None if all are equal.

    A light node makes a huge eigenvalue, which a series in L pays for. Raising its mass changes its row
    of F by the change in sqrt(mass), and z by the root mean square of twice that.
    """
    if masses.min() == masses.max():
        return None
    masses = masses / masses.max()
    masses /= masses.mean()
    floor, light = _LARGEST_FLOOR, np.sqrt(masses[masses < _LARGEST_FLOOR])
    while floor > _LEAST_MASS and 2 * (np.maximum(floor**0.5 - light, 0) ** 2).sum() > z_error**2 * len(
        masses
    ):
        floor /= 2
    masses = np.maximum(masses, max(floor, _LEAST_MASS))
    return masses / masses.mean()
