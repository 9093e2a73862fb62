"""Many contrasts of the subjects at every window, reduced as they are formed so that no map is stored."""

from typing import Any

import numpy as np
from numba.extending import intrinsic

from .._base.checks import Array
from .blocks import TILE, Lanes
from .compile import inline, kernel
from .vector import add_to, load, store, zeros

POWER = 8  # three squarings


@intrinsic
def _larger(typing: Any, left: Any, right: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *args), *args)

    return left(left, right), generate


@inline
def _floored_square(scores: Any, floor: Any) -> Any:
    scores = _larger(scores, floor)
    return scores * scores


@inline
def _fourth_power(values: Any) -> Any:
    squares = values * values
    return squares * squares


@kernel
def contrast_powers(
    windows: Array, contrasts: Array, least: np.float32, sums: Array, peaks: Array, lanes: Lanes
) -> None:
    """With z = max(windows @ contrast, least), add z^8 to `sums` and raise `peaks` to the largest z^2.

    `windows` is (windows, subjects), with a multiple of four rows. `contrasts` is (blocks, subjects, lanes),
    and the results are (blocks, lanes).
    """
    floor = zeros(windows, lanes) + least
    for start in range(0, len(windows), TILE):  # a tile stays in cache for every block
        for number in range(len(contrasts)):
            block = contrasts[number]
            total = zeros(windows, lanes)
            peak = load(peaks, number, lanes)
            for i in range(start, min(start + TILE, len(windows)), 4):  # four rows share each load
                a = b = c = d = zeros(windows, lanes)
                for j in range(np.uint64(windows.shape[1])):
                    weights = load(block, j, lanes)
                    a += weights * windows[np.uint64(i), j]
                    b += weights * windows[np.uint64(i + 1), j]
                    c += weights * windows[np.uint64(i + 2), j]
                    d += weights * windows[np.uint64(i + 3), j]
                for scores in (a, b, c, d):
                    squares = _floored_square(scores, floor)
                    peak = _larger(squares, peak)
                    total += _fourth_power(squares)
            add_to(sums, number, total, lanes)
            store(peaks, number, peak)
