"""Whether an image is smooth, so that a test against independent noise says nothing about regions.

A raised region makes neighbours alike too, but only in the tiles that its edge crosses. So the correlation
is measured within each of some dozens of tiles, and is clear if three quarters of them show it.
"""

import math

import numpy as np

from .._base.checks import Array
from .._graph.frame import long_axes
from .._graph.grid import Grid

_TILES = 64  # few enough that a tile sees long waves, and so many that most miss a region's edge
_TILE_CELLS = 25  # the least that a whole tile has
_FEWEST_CELLS = 16  # in a tile that the mask cuts
_FEWEST_TILES = 12  # one region could cross most of any fewer
_NEGLIGIBLE = 0.02  # a correlation that counts as none, however many cells attest to it

ONE_MAP = (
    "Use --background correlated to ask whether a region stands out beyond that, or, if you have replicate "
    "maps, 'sparse-gfss compare'."
)
MORE_MAPS = (
    "Nor can --background correlated tell on this one map. With replicate maps, 'sparse-gfss compare' can."
)
SERIES = "Use --adjust place or --adjust both to look for a change, which allows for that correlation."
SERIES_OF_COUNTS = "To allow for that correlation, give the rates as measurements, with --adjust both."


def neighbour_correlation(grid: Grid, row: Array) -> float | None:
    """The correlation of neighbouring cells in a typical tile, if it is clear. Gaps are NaN."""
    seen = np.isfinite(row)
    if seen.sum() < _FEWEST_TILES * _FEWEST_CELLS:
        return None
    centred = np.where(seen, row - row[seen].mean(dtype=np.float64), np.nan)
    centred /= np.nanmax(np.abs(centred)) or 1
    image = grid._painted(centred.astype(np.float32), np.nan).reshape(long_axes(grid.shape))
    side = math.ceil(max(_TILE_CELLS, seen.sum() / _TILES) ** (1 / image.ndim))
    cells, total, squares = _moments(image, side)
    pairs, differences = np.zeros((2, len(cells)))
    for axis in range(image.ndim):
        count, _, summed = _moments(np.diff(image, axis=axis, append=np.float32(np.nan)), side)
        pairs += count
        differences += summed
    spread = squares - total**2 / np.maximum(cells, 1)
    usable = (cells >= _FEWEST_CELLS) & (pairs > 0) & (spread > 1e-5 * squares)  # float32 sees no less
    if usable.sum() < _FEWEST_TILES:
        return None
    # One less Geary's C, whose standard error is about one over the root of the pairs.
    correlations = 1 - (differences * (cells - 1))[usable] / (2 * pairs * spread)[usable]
    clear = correlations > np.maximum(_NEGLIGIBLE, 1 / np.sqrt(pairs[usable]))
    return float(np.median(correlations)) if clear.mean() >= 0.75 else None


def verdict(correlation: float, remedy: str) -> str:
    return (
        f"Neighbouring cells are clearly correlated (about {correlation:.2f}), so a test against independent "
        f"noise cannot say whether any region is unusual. {remedy}"
    )


def _moments(image: Array, side: int) -> tuple[Array, Array, Array]:
    """Each tile's number of values, their sum, and the sum of their squares."""

    def by_tile(cells: Array) -> Array:
        for axis in reversed(range(cells.ndim)):
            cells = np.add.reduceat(cells, np.arange(0, cells.shape[axis], side), axis, dtype=np.float64)
        return cells.ravel()

    seen = ~np.isnan(image)
    values = np.where(seen, image, 0)
    return by_tile(seen), by_tile(values), by_tile(values**2)
