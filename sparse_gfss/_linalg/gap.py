"""The leading eigenpair of a non-negative symmetric matrix, where it stands clear of the rest."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._base.checks import Array

_POWER_STEPS = 150
_LANCZOS_STEPS = 100
_RISK = 1e-7  # that a bound from Lanczos steps fails


class Gap(NamedTuple):
    value: float
    vector: Array
    rest: float  # no other eigenvalue is larger in magnitude


def leading_gap(matrix: sparse.sparray, guess: Array, residual: float) -> Gap | None:
    """None unless power steps reach this residual, which takes a gap. The matrix's norm is at most 1."""
    for _ in range(_POWER_STEPS):
        vector = guess / np.linalg.norm(guess)
        guess = matrix @ vector
        value = float(vector @ guess)
        if np.linalg.norm(guess - value * vector) <= residual:
            return Gap(value, vector, _radius_outside(matrix, vector) + residual)
    return None


def _radius_outside(matrix: sparse.sparray, vector: Array) -> float:
    """A bound on the spectral radius on the vector's complement, from I + matrix and I - matrix."""
    current = np.random.default_rng(0).standard_normal(len(vector))
    previous = np.zeros(len(vector))
    current -= (vector @ current) * vector
    current /= np.linalg.norm(current)
    diagonal = []
    beside = [0.0]
    for _ in range(_LANCZOS_STEPS):
        image = matrix @ current - beside[-1] * previous
        diagonal.append(current @ image)
        image -= diagonal[-1] * current
        image -= (vector @ image) * vector
        beside.append(float(np.linalg.norm(image)))
        if beside[-1] < 1e-10:  # every distinct eigenvalue has been met
            break
        current, previous = image / beside[-1], current
    ritz = np.linalg.eigvalsh(np.diag(diagonal) + np.diag(beside[1:-1], -1))
    return float((1 + np.abs(ritz).max()) / (1 - lanczos_shortfall(len(vector), _LANCZOS_STEPS)) - 1)


def lanczos_shortfall(size: int, n_steps: int) -> float:
    """The most that the top Ritz value falls short by, as a share, from a random start.

    After k steps a share s has a chance of at most 1.648 sqrt(n) exp(-(2k - 1) sqrt(s)) (Kuczynski and
    Wozniakowski, 1992).
    """
    return (math.log(1.648 * math.sqrt(size) / _RISK) / (2 * n_steps - 1)) ** 2
