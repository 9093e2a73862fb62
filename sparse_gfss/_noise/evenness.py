"""Counts that vary far less than their model allows, as modelled estimates do."""

import numpy as np
from scipy import special

from .._base.checks import Array
from .protocol import Noise

_FAR_LESS = 0.5  # of the least variance that chance gives; a common outcome taken as Poisson stays above it
_CHANCE = 1e-3


def is_too_even(noise: Noise, row: Array) -> bool:
    """By the lower tail of Pearson's chi-square, with Satterthwaite's degrees of freedom."""
    assert noise.exposure is not None
    nodes = np.flatnonzero(noise.exposure)
    residuals = noise.residuals(row[None], False)[0]
    mean_square = np.einsum("i,i", residuals, residuals) / len(nodes)
    if not 0 < mean_square < _FAR_LESS:
        return False
    shape = noise.shape(row[None], nodes)
    assert shape is not None
    dof = 2 * (len(nodes) - 1) / (2 + max(shape.fourth.mean(), 0))
    return bool(mean_square < _FAR_LESS * special.chdtri(dof, 1 - _CHANCE) / dof)
