"""Counts whose expected values are one rate times each node's exposure."""

import math
from typing import Any

import numpy as np

from .._base.checks import Array
from .compile import lean_kernel, summing_kernel
from .vector import scaled


@lean_kernel
def count_surplus(
    row: Array, exposure: Array, pair_shares: Any, rate: float, unit: float, stride: int, indptr: Array,
    indices: Array, exposure_around: Array, own: float, out: Array,
) -> None:  # fmt: skip
    """The three rows of `Counts.surplus`, at every stride-th node. The lists are those nodes' neighbours."""
    lean = 2 * unit / rate - 1 if rate > 0 else 1.0
    for k in range(len(exposure_around)):
        i = np.uint64(k * stride)
        around = -rate * exposure_around[k]
        j = np.uint64(indptr[k])
        while j < indptr[k + 1]:
            around += row[indices[j]]
            j += np.uint64(1)
        variance = unit * exposure[i]
        excess = row[i] - rate * exposure[i]
        slope = scaled(variance, pair_shares, i)
        held = unit * exposure_around[k] + own * variance
        shared = slope * around / held if held > 0 else 0.0
        out[0, k] = excess * (excess - lean - shared) - variance
        out[1, k] = variance
        out[2, k] = slope * variance


@summing_kernel
def weigh_counts(
    row: Array,
    exposure: Array,
    pair_shares: Any,
    rate: float,
    unit: float,
    phi: float,
    out: Array,
    weights: Any,
) -> float:
    """Each node's excess and its weight; without `weights`, the excess over the root of that weight.

    A node's variance is v (1 + phi pair_share v), with v = unit * exposure. Returns the sum of the squares.
    """
    level = 0.0
    if phi > 0:  # the rate was fitted without extra variation
        top = bottom = 0.0
        for i in range(len(row)):
            damping = 1 / (1 + scaled(phi * unit * exposure[i], pair_shares, i))
            top += (row[i] - rate * exposure[i]) * damping
            bottom += exposure[i] * damping
        level = top / bottom if bottom > 0 else 0.0
    squares = 0.0
    for i in range(len(row)):
        variance = unit * exposure[i]
        excess = row[i] - (rate + level) * exposure[i]
        inflation = 1 + scaled(phi * variance, pair_shares, i)
        if weights is None:
            out[i] = excess / math.sqrt(variance * inflation) if variance > 0 else 0.0
        else:
            out[i] = excess / inflation
            weights[i] = variance / inflation
        squares += excess * excess
    return squares
