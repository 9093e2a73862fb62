"""The rates behind counts, where they vary from node to node."""

import numpy as np

from .._base.checks import Array
from .._kernels.dispersion import CAP

SLIGHT = 0.01  # up to this phi, gamma and lognormal rates are alike


def tame(excess: Array, phi: Array) -> bool:
    """In place, puts the most extreme rates on a logarithmic scale. Returns whether there were any.

    phi times a node's excess is the best linear guess of how far its rate is off. The estimate of phi caps
    what one node can add, so beyond that cap a search must not take the rate at its face value either.
    """
    tamed = False
    for row, (variation,) in zip(excess, phi, strict=True):
        if variation > 0:
            reach = np.sqrt((1 + CAP) * variation)
            wild = np.flatnonzero(np.abs(row) > reach / variation)
            beyond = np.log((1 + variation * np.abs(row[wild])) / (1 + reach)) / (1 + reach)
            row[wild] = np.copysign((reach + beyond) / variation, row[wild])
            tamed = tamed or len(wild) > 0
    return tamed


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
    logs = np.log1p(phi)
    root = np.maximum(1 - phi / 9 + z * (np.sqrt(phi) / 3), 0)
    gamma = root * root * root
    lognormal = np.exp(z * np.sqrt(logs) - logs / 2)
    return np.where(z > 0, np.maximum(gamma, lognormal), np.minimum(gamma, lognormal))
