"""The leading eigenpair of a non-negative symmetric matrix, where it stands clear of the rest."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._base.checks import Array

_POWER_STEPS = 150
_LANCZOS_STEPS = 100
_RISK = 1e-7  # that the bound on the rest fails, at either end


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
    """A bound on the spectral radius on the vector's complement, by Lanczos from a random start.

    After k steps, the top Ritz value of I + matrix or I - matrix falls short by a share s with
    probability at most 1.648 sqrt(n) exp(-(2k - 1) sqrt(s)) (Kuczynski and Wozniakowski, 1992).
    """
    current, previous = np.random.default_rng(0).standard_normal(len(vector)), np.zeros(len(vector))
    current -= (vector @ current) * vector
    current /= np.linalg.norm(current)
    diagonal, beside = [], [0.0]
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
    share = (math.log(1.648 * math.sqrt(len(vector)) / _RISK) / (2 * _LANCZOS_STEPS - 1)) ** 2
    return float((1 + np.abs(ritz).max()) / (1 - share) - 1)
