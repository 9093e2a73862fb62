"""Node masses as the engines take them."""

import numpy as np

from .._base.checks import Array

_LEAST_MASS = 1e-7  # of the mean; lighter nodes would cost a dense eigenvalue its digits


def scaled_masses(masses: Array) -> Array | None:
    """Scaled to a mean of 1. None if all are equal."""
    if masses.min() == masses.max():
        return None
    masses = masses / masses.max()
    masses = np.maximum(masses / masses.mean(), _LEAST_MASS)
    return masses / masses.mean()


def count_empty(masses: Array | None) -> int:
    """Of scaled masses: those that were raised from nothing, or next to it."""
    return 0 if masses is None else int(np.count_nonzero(masses <= _LEAST_MASS))
