"""Draws from the null on large maps, where NumPy's own are most of a search's cost."""

import numpy as np

from .._base.checks import Array
from .blocks import FLAT
from .compile import kernel, lean_kernel
from .vector import prefetch

_AHEAD = 16


@kernel
def shuffle_into(values: Array, uniforms: Array, out: Array) -> None:
    """Fisher and Yates's shuffle, inside out."""
    last = len(values) - 1
    for i in range(len(values)):
        later = min(i + _AHEAD, last)
        prefetch(out, np.int64(uniforms[later] * later), FLAT)
        place = np.uint64(np.minimum(np.int64(uniforms[i] * (i + 1)), i))
        out[i] = out[place]
        out[place] = values[i]


@lean_kernel
def invert_counts(nothing: Array, slopes: Array, phi: float, uniforms: Array) -> None:
    """Turn uniforms into negative binomial counts, or Poisson ones if phi is 0.

    `nothing` is the chance of 0, and `slopes` is mean / (1 + phi mean).
    """
    for i in range(len(uniforms)):
        chance = nothing[i]
        count = 0
        left = uniforms[i] - chance
        while left > 0 and chance > 0:
            chance *= slopes[i] * (1 + phi * count) / (count + 1)
            left -= chance
            count += 1
        uniforms[i] = count
