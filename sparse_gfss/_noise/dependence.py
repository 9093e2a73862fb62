"""How the cells of a table depend on their neighbours and on their own past.

Both are read from changes over time, which a place's level does not touch, and a cluster touches only as it
starts and ends.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import sparse

from .._base.checks import Array

_EDGES_USED = 20_000  # these show a correlation of 0.01 in a few steps
_MEDIAN_ERROR = 1.4  # over a mean's: 1.25 for a median, and more because successive changes share a step
_MEMORIES = np.array([0.3, 0.5, 0.7, 0.8, 0.9])  # a longer one cannot be told from a place's level
_LONGEST_LAG = 14
_FEWEST_LAGS = 3
_SEEN = 1.5  # standard errors; it errs toward allowing for wandering, which costs little where there is none


def neighbour_dependence(white: Array, adjacency: sparse.csr_array) -> float:
    """By how many standard errors neighbours change together in a typical step.

    `white` is (steps, places), with zeros at gaps. It is Moran's I of the changes' signed roots, so that a
    few large ones do not rule it.
    """
    rows = np.arange(0, adjacency.shape[0], 1 + adjacency.nnz // (2 * _EDGES_USED))
    own, others = adjacency[rows].nonzero()
    own, others = rows[own][rows[own] < others], others[rows[own] < others]
    changes = [np.diff(white[:, ends], axis=0) for ends in (own, others)]
    products = np.sign(changes[0] * changes[1]) * np.sqrt(np.abs(changes[0] * changes[1]))
    spreads = np.sqrt((products**2).sum(axis=1))
    scores = products.sum(axis=1)[spreads > 0] / spreads[spreads > 0]
    return float(np.median(scores) * np.sqrt(len(scores)) / _MEDIAN_ERROR) if len(scores) else 0.0


@dataclass(frozen=True, eq=False)
class AutoregressiveRates:
    """Each place's log rate follows a first-order autoregression of its own."""

    variation: float  # its variance
    memory: float  # its correlation from one step to the next
    shape: tuple[int, ...]  # of the table
    cells: Array | None = None  # which cell of the flattened table each value is; None if all, in order

    @classmethod
    def seen_in(cls, excess: Array, weight: Array) -> "AutoregressiveRates | None":
        """By weighted least squares on the covariance at each lag. A constant takes up the places' levels."""
        lags = np.arange(1, min(len(excess) // 2, _LONGEST_LAG) + 1)
        products, sizes = (
            np.array([np.einsum("ij,ij", cells[lag:], cells[:-lag]) for lag in lags])
            for cells in (excess, weight)
        )
        if len(lags) < _FEWEST_LAGS or not sizes.any():
            return None
        shapes = _MEMORIES[:, None] ** lags
        shapes -= (shapes @ sizes / sizes.sum())[:, None]
        precisions = np.maximum(shapes**2 @ sizes, 1e-300)
        scores = shapes @ products / np.sqrt(precisions)
        if scores[best := np.argmax(scores)] < _SEEN:
            return None
        return cls(float(scores[best] / np.sqrt(precisions[best])), float(_MEMORIES[best]), excess.shape)

    def restricted(self, keep: Array) -> "AutoregressiveRates":
        cells = np.arange(np.prod(self.shape), dtype=np.uint32) if self.cells is None else self.cells
        return replace(self, cells=cells[keep])

    def factors(self, rng: np.random.Generator) -> Array:
        """On the rates, with a mean of 1."""
        variance = np.log1p(self.variation)
        logs = rng.standard_normal(self.shape) * np.sqrt(variance)
        for before, now in pairwise(logs):
            now[:] = self.memory * before + np.sqrt(1 - self.memory**2) * now
        factors = np.exp(logs - variance / 2).ravel()
        return factors if self.cells is None else factors[self.cells]
