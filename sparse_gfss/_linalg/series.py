"""Chebyshev series on [-1, 1], and the spectral densities that their moments describe."""

from dataclasses import dataclass

import numpy as np
import scipy  # it loads scipy.fft on first use, and a small job never gets there

from .._base.checks import Array


def nodes(degree: int) -> Array:
    """Chebyshev points, from 1 down to -1, enough of them to resolve a kink at this degree."""
    count = scipy.fft.next_fast_len(4 * degree + 1024)
    return np.cos(np.pi * (np.arange(count) + 0.5) / count)


def coefficients(values: Array, degree: int) -> Array:
    """The truncated series of functions given at the nodes, along the last axis."""
    series = scipy.fft.dct(values, axis=-1)[..., : degree + 1] / values.shape[-1]
    series[..., 0] /= 2
    return series


def evaluate(series: Array, n_nodes: int) -> Array:
    return (scipy.fft.dct(series, type=3, n=n_nodes, axis=-1) + series[..., :1]) / 2


def quadrature(moments: Array, n_nodes: int) -> Array:
    """Weights at the nodes that have these moments. They may be negative."""
    return scipy.fft.dct(moments, type=3, n=n_nodes, axis=-1) / n_nodes


def widened(values: Array, width: int) -> Array:
    """The largest of `width` values around each, along rows. SciPy's takes longer to import than to run."""
    tops = np.pad(values, ((0, 0), (width // 2, (width - 1) // 2)), "edge")
    covered = 1
    while step := min(covered, width - covered):
        tops = np.maximum(tops[:, :-step], tops[:, step:])
        covered += step
    return tops


def jackson(degree: int) -> Array:
    """Damping that blurs a series by about pi / degree in angle, and keeps it from changing sign."""
    k = np.arange(degree + 1)
    n = degree + 2
    return ((n - k) * np.cos(np.pi * k / n) + np.sin(np.pi * k / n) / np.tan(np.pi / n)) / n


def blurred(moments: Array, n_nodes: int) -> Array:
    """Weights at the nodes that are not negative, at the price of a blur."""
    return np.maximum(quadrature(moments * jackson(moments.shape[-1] - 1), n_nodes), 0)


def confined(moments: Array, n_nodes: int) -> Array:
    """Like `blurred`, a third wider, but a million eigenvalues leak less than one to far places."""
    degree = moments.shape[-1] - 1
    return np.maximum(quadrature(moments * np.kaiser(2 * degree + 1, 18)[degree:], n_nodes), 0)


@dataclass(frozen=True, eq=False)
class Density:
    """Eigenvalues above zero, ascending, with the count that each stands for."""

    values: Array
    counts: Array

    def count_below(self, rho: float) -> float:
        return float(self.counts[self.values < rho].sum())

    def value_at(self, rank: Array | float) -> Array:
        """The eigenvalue of this rank, counting from 1."""
        place = np.searchsorted(np.cumsum(self.counts), np.asarray(rank) - 0.5)
        return self.values[np.minimum(place, len(self.values) - 1)]

    def binned(self) -> "Density":
        """A few hundred atoms of whole counts: single at both ends, where tails are decided."""
        total = round(self.counts.sum())
        edges = [0]
        while edges[-1] < total / 2:
            edges.append(edges[-1] + 1 + min(edges[-1] // 16, total // 100))
        cuts = np.unique([edge for low in edges if low <= total / 2 for edge in (low, total - low)])
        return Density(self.value_at((cuts[:-1] + cuts[1:] + 1) / 2), np.diff(cuts).astype(float))
