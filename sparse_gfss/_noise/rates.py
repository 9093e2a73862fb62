"""Draws the rates behind counts, where they vary from node to node."""

import numpy as np

from .._base.checks import Array

SLIGHT = 0.01  # up to this phi, gamma and lognormal rates are alike


def varying(phi: float, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """Factors on the rates, with a variance of about phi.

    Real rates may be gamma, which reach further down, or lognormal, which reach further up. These have the
    longer tail on each side. The gamma quantiles are Wilson and Hilferty's.
    """
    if phi <= SLIGHT:
        return rng.gamma(1 / phi, phi, shape)
    grid = np.linspace(-8, 8, 641)
    mean = np.average(_factors(phi, grid), weights=np.exp(-(grid**2) / 2))
    return _factors(phi, rng.standard_normal(shape)) / mean


def _factors(phi: float, z: Array) -> Array:
    logs, root = np.log1p(phi), np.maximum(1 - phi / 9 + z * (np.sqrt(phi) / 3), 0)
    gamma, lognormal = root * root * root, np.exp(z * np.sqrt(logs) - logs / 2)
    return np.where(z > 0, np.maximum(gamma, lognormal), np.minimum(gamma, lognormal))
