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


def empty_rows(masses: Array | None) -> Array:
    """Of scaled masses: those that were raised from nothing, or next to it."""
    return np.empty(0, int) if masses is None else np.flatnonzero(masses <= _LEAST_MASS)
