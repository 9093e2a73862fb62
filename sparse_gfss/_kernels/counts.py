"""Counts whose expected values are one rate times each node's exposure, in two passes over a row."""

import math
from typing import Any

from .._base.checks import Array
from .blocks import scaled
from .compile import summing_kernel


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
