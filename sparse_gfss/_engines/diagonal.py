"""The diagonal of F, which says how much a node's own value counts."""

import numpy as np

from .._base.checks import Array
from .._graph.laplacian import Laplacian

_BISECTIONS = 40
_SOLVED_ON = 20_000  # nodes; enough to place the one constant of `likely_diagonal`


def likely_diagonal(stiffness: Array, means: Array, shares: Array | None = None) -> Array:
    """1 / (1 + b stiffness), with b chosen to give each of these means: (means, nodes).

    A node's stiffness is its degree over its mass. Heavy or loosely tied nodes pass the filter alone.
    """
    stride = 1 + len(stiffness) // _SOLVED_ON
    sample = stiffness[::stride] / (stiffness.mean() or 1)
    weights = None if shares is None else shares[::stride]
    low = np.full(len(means), -30.0)
    high = np.full(len(means), 40.0)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        above = np.average(1 / (1 + np.outer(np.exp(middle), sample)), axis=1, weights=weights) > means
        low = np.where(above, middle, low)
        high = np.where(above, high, middle)
    return 1 / (1 + np.outer(np.exp(low) / (stiffness.mean() or 1), stiffness))


def diagonal_sums(
    laplacian: Laplacian, estimates: Array, rows: Array | None = None, shares: Array | None = None
) -> tuple[Array, Array]:
    """Sums of squares and cubes about the diagonal's mean or, with masses, about `likely_diagonal`.

    `estimates` is (3, rhos, rows), with independent errors. A sampled row stands for shares[row] nodes.
    """
    shares = np.ones(estimates.shape[-1]) if shares is None else shares
    means = estimates @ shares / shares.sum()
    if laplacian.masses is None:
        a, b, c = estimates - means[..., None]
    else:
        stiffness = laplacian.diagonal if rows is None else laplacian.diagonal[rows]
        a, b, c = estimates - likely_diagonal(stiffness, means.mean(axis=0), shares)
    return np.maximum((a * b + a * c + b * c) @ shares / 3, 0), (a * b * c) @ shares
