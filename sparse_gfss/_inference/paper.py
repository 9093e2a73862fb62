"""The paper's own adaptive test: reject if the statistic passes tau(rho) at any rho.

The formulas are those of "The Adaptive GFSS", in Sharpnack, Rinaldo and Singh (2016).
"""

import numpy as np

from .._base.checks import Array
from .._engines.protocol import Engine
from .._graph.centring import centre
from .._kernels.blocks import WIDTH


def threshold(squares: Array, n_nodes: int, alpha: float) -> Array:
    """tau, from the sum of f^2."""
    level = np.log((n_nodes - 1) / alpha)
    return 2 * (np.sqrt(squares * level) + level)


def over_all_knots(
    engine: Engine, values: Array, vectors: Array, row: Array, sigma: float | None, alpha: float
) -> tuple[Array, Array, Array]:
    """The statistic, the threshold and rho, at the best rho of each interval between eigenvalues.

    On an interval the statistic is rho E + F, and the threshold sqrt(rho^2 A + B) + D is convex.
    """
    laplacian = engine.laplacian
    centred = centre(laplacian, row[None], WIDTH, np.float64)
    noise = centred.energy[0] / laplacian.n_nodes if sigma is None else (sigma * centred.scale[0]) ** 2
    factor = 1 / noise if centred.energy[0] else 0
    excess = (vectors @ centred.block[:, 0]) ** 2 * factor - 1

    def above(terms: Array) -> Array:
        return np.append(np.cumsum(terms[::-1])[::-1], 0)

    slope = above(excess / values)
    inverse_squares = above(values**-2.0)
    passed = np.append(0, np.cumsum(excess)) + centred.zero_energy[0] * factor - laplacian.zero_modes
    count = np.arange(len(values) + 1) + laplacian.zero_modes
    left = np.append(0, values)
    right = np.append(values, laplacian.upper_bound)
    level = 4 * np.log((laplacian.n_nodes - 1) / alpha)
    a = level * inverse_squares
    b = level * count
    with np.errstate(divide="ignore", invalid="ignore"):
        stationary = np.where(slope**2 < a, slope * np.sqrt(b / (a * (a - slope**2))), np.inf)
    rho = np.clip(np.where(slope > 0, stationary, 0), left, right)
    return rho * slope + passed, threshold(rho**2 * inverse_squares + count, laplacian.n_nodes, alpha), rho
