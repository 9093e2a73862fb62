"""The energy's mean, variance and third cumulant under the null, for noise of any shape.

These are cumulants of a quadratic form (McCullagh, 1987). For Gaussian noise the r-th is 2^(r - 1) (r - 1)!
tr F^r.
"""

from dataclasses import dataclass

import numpy as np

from .._base.checks import Array
from .._engines.protocol import Summary
from .._noise.protocol import Shape

_LEAST_VARIANCE = 0.25  # of the Gaussian one: light tails must not make the null a point
CUBE_FACTOR = 0.8  # sum F_ij^3 over (sum F_ij^2)^2 / sum F_ij along a row, as measured on meshes


@dataclass(frozen=True)
class Cumulants:
    """Arrays over (signals, rhos), or ones that broadcast to it."""

    dof: float
    mean: Array
    variance: Array
    third: Array
    jumps: Array | float = (
        0.0  # the part of `third` from large values; what lowers it is not set against this
    )


@dataclass(frozen=True)
class Fitted:
    """Directions that a fit took out of the noise: their squared norms, and their energies at each rho."""

    norms: Array
    energies: Array


def gaussian_cumulants(summary: Summary, ratio: bool, fitted: Fitted | None) -> Cumulants:
    """With `ratio`, the energy is that of a signal scaled to a squared norm of `dof`."""
    dof = float(summary.dof)
    trace = summary.trace
    spread = summary.spread
    skew = summary.skew
    if fitted is not None:
        # Exact for the mean. The rest treats each direction as eigenvectors, which errs on the wide side.
        copies = np.maximum(fitted.norms, 1)[:, None]
        gap = (fitted.energies - np.outer(fitted.norms, trace / dof)) / copies
        spread = np.maximum(spread - (copies * gap**2).sum(axis=0), 0.01 * spread)
        skew = skew - (copies * gap**3).sum(axis=0)
        dof = dof - fitted.norms.sum()
        trace = trace - fitted.energies.sum(axis=0)
    if ratio:
        return Cumulants(
            dof, trace, 2 * spread * dof / (dof + 2), 8 * skew * dof**2 / ((dof + 2) * (dof + 4))
        )
    mean = trace / dof
    return Cumulants(dof, trace, 2 * (spread + dof * mean**2), 8 * (skew + 3 * mean * spread + dof * mean**3))


def sample_shape(shape: Array, n: int) -> Shape:
    """The cumulants of values with these 3rd, 4th and 6th standardised moments, where they stand out."""
    m3, m4, m6 = shape.T[:, :, None]
    fourth = spikiness(shape, n)[:, None] * n
    sixth = _beyond(m6 - 15 * m4 - 10 * m3**2 + 30, np.sqrt(720 / n)) * (fourth != 0)
    return Shape(np.sqrt(np.maximum(m3**2 - m6 / n - 24 / n, 0)), fourth, sixth)


def _beyond(value: Array, noise: float) -> Array:
    """What exceeds two standard errors, so that Gaussian values mostly get the Gaussian null."""
    return np.sign(value) * np.maximum(np.abs(value) - 2 * noise, 0)


def spikiness(shape: Array, n: int) -> Array:
    """Kurtosis on a scale from 0, for Gaussian values, to 1, for a single spike."""
    if n < 5:
        return np.zeros(len(shape))
    excess = _beyond(shape[:, 1] - 3 * (n - 1) / (n + 1), np.sqrt(24 / n))
    return excess * (n**2 - 1) / (n * (n - 2.0) * (n - 3))


def shaped_cumulants(base: Cumulants, summary: Summary, ratio: bool, shape: Array, n: int) -> Cumulants:
    """Correct for values with these 3rd, 4th and 6th standardised moments.

    The variance under permutation is linear in the kurtosis, so it is exact between its Gaussian
    value and its value for one spike. The third cumulant needs sums over the off-diagonal of F.
    A row of F sums to about 1, and those are approximated from its diagonal d by taking the row's
    squares to sum to a common multiple of d (1 - d).
    """
    skew, kurtosis, sixth = sample_shape(shape, n)
    spike = kurtosis / n
    skew_squared = skew**2

    d = summary.trace / n
    d2 = summary.diagonal_spread
    d3 = summary.diagonal_skew
    d2 = np.minimum(d2, summary.spread)
    row_total = np.maximum(n * d * (1 - d) - d2, 1e-300)
    multiple = np.minimum((summary.spread - d2) / row_total, 1)
    off_cubes = CUBE_FACTOR * multiple**2 * np.maximum(n * d**2 * (1 - d) + (1 - 3 * d) * d2 - d3, 0)
    coupling = multiple * ((1 - 2 * d) * d2 - d3)
    if ratio:
        squares = d2
        cubes = d3
        rest = np.maximum(1 - spike, 0)
    else:
        squares = d2 + n * d**2
        cubes = d3 + 3 * d * d2 + n * d**3
        rest = np.ones_like(spike)
        coupling = coupling + d * multiple * row_total
    variance = np.maximum(rest * base.variance + kurtosis * squares, _LEAST_VARIANCE * base.variance)
    third = (
        rest**3 * base.third
        + 12 * rest * kurtosis * (coupling + cubes)
        + skew_squared * (4 * (off_cubes + cubes) + 5 * d2 * (1 - d))
        + sixth * cubes
    )
    jumps = (
        4 * skew_squared * off_cubes
        + np.maximum(12 * rest * kurtosis * (coupling + cubes), 0)
        + np.maximum((sixth + 4 * skew_squared) * cubes, 0)
    )
    return Cumulants(base.dof, base.mean, variance, third, jumps)
