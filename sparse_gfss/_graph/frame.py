"""Where the cells of a grid lie in a file's own coordinates, and how one grid is laid on another."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._base.checks import Array
from .._base.errors import InputError

_SAME_PLACE = 0.05  # of a cell: coordinates stored as float32 are no better on a fine grid
_SQUARE = 0.02  # sides that differ by less are equal, so that rounding gives no edge a weight


@dataclass(frozen=True, eq=False)
class Frame:
    """The cell (i, j, ...) has its centre at affine @ (ticks[0][i], ticks[1][j], ..., 1).

    A raster's ticks count cells and its affine places them. A NetCDF variable's ticks are its coordinates,
    and its affine only puts them in the order x, y, z.
    """

    ticks: tuple[Array, ...]  # each rises or falls throughout
    affine: Array  # (n_axes, n_axes + 1)
    axes: tuple[str, ...]  # the names of the coordinates
    spacing: tuple[float, ...]  # the cells' sides, as the edges' weights take them
    dims: tuple[str, ...] = ()  # the names of the array's axes, if it has any
    stated: bool = False  # whether the positions come from the file
    unit: str | None = None
    west: float | None = None  # if x and y are degrees: longitudes are given from this to 360 more
    crs: str | None = None  # as WKT

    @classmethod
    def plain(cls, shape: Sequence[int], spacing: Sequence[float] | None = None) -> "Frame":
        """Positions are indices, times the spacing."""
        sides = np.ones(len(shape)) if spacing is None else np.array(spacing, float)
        affine = np.column_stack([np.diag(sides), np.zeros(len(shape))])
        names = tuple(f"axis {axis}" for axis in range(len(shape)))
        return cls(counting_ticks(shape), affine, names, tuple(sides.tolist()))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.ticks))

    @property
    def geographic(self) -> bool:
        return self.west is not None

    @cached_property
    def widths(self) -> tuple[Array, ...]:
        """Of each cell along each axis, in ticks."""
        return tuple(np.abs(np.gradient(ticks)) if len(ticks) > 1 else np.ones(1) for ticks in self.ticks)

    def sole_axis(self, coordinate: int) -> int | None:
        """The array's axis along which this coordinate changes, if there is just one."""
        moving = np.flatnonzero(self.affine[coordinate, :-1])
        return int(moving[0]) if len(moving) == 1 else None

    @cached_property
    def longitude_axis(self) -> int | None:
        return self.sole_axis(0) if self.geographic else None

    @cached_property
    def longitudes(self) -> Array:
        assert self.longitude_axis is not None
        return self.ticks[self.longitude_axis] * self.affine[0, self.longitude_axis] + self.affine[0, -1]

    @cached_property
    def around_globe(self) -> int:
        """How many columns go once round the globe, or 0. A last column may repeat the first."""
        if self.longitude_axis is None or self.shape[self.longitude_axis] < 3:
            return 0
        count = len(self.longitudes)
        step = abs(self.longitudes[-1] - self.longitudes[0]) / (count - 1)
        return next((n for n in (count, count - 1) if abs(n * step - 360) < _SAME_PLACE * step), 0)

    def repeated_seam(self) -> tuple[tuple[slice | int, ...], tuple[slice | int, ...]] | None:
        """If the grid holds one meridian twice: the indices of its first column and of its last."""
        axis = self.longitude_axis
        if axis is None or self.around_globe != self.shape[axis] - 1:
            return None
        before = (slice(None),) * axis
        return (*before, 0), (*before, -1)

    def regular_affine(self) -> Array | None:
        """From indices to coordinates; None if the cells along an axis are uneven."""
        steps = np.array([(t[-1] - t[0]) / (len(t) - 1) if len(t) > 1 else 1.0 for t in self.ticks])
        for ticks, step in zip(self.ticks, steps, strict=True):
            if np.abs(ticks - ticks[0] - step * np.arange(len(ticks))).max() > _SAME_PLACE * abs(step):
                return None
        origin = self.affine @ [*(ticks[0] for ticks in self.ticks), 1]
        return np.column_stack([self.affine[:, :-1] * steps, origin])

    def describe(self) -> str:
        size = " x ".join(f"{length:,}" for length in self.shape)
        if not self.stated:
            return f"{size} cells"
        corners = (self.affine @ [*(ticks[end] for ticks in self.ticks), 1] for end in (0, -1))
        first, last = (", ".join(f"{value:.7g}" for value in corner) for corner in corners)
        return f"{size} cells from ({first}) to ({last})"


def counting_ticks(shape: Sequence[int]) -> tuple[Array, ...]:
    return tuple(np.arange(length, dtype=np.float64) for length in shape)


def rounded_sides(sides: Array) -> tuple[float, ...]:
    """A file's cell sides, with those that are nearly equal made so."""
    sides = np.array(sides, float)
    for side in np.sort(sides):
        sides[(sides >= side) & (sides < side * (1 + _SQUARE))] = side
    return tuple(sides.tolist())


def western_limit(longitudes: Array) -> float:
    """Where a file's longitudes start: at -180, at 0, or else at its own least."""
    low = float(longitudes.min())
    high = float(longitudes.max())
    return next((west for west in (-180.0, 0.0) if west <= low and high <= west + 360), low)


def long_axes(shape: Sequence[int]) -> tuple[int, ...]:
    return tuple(length for length in shape if length != 1)


def laid_on(stack: Array, own: Frame, target: Frame, what: str) -> Array:
    """A stack of images in the target's layout. Axes may be swapped, reversed or rolled, never resampled."""
    if own.stated and target.stated:
        moved = _by_position(stack, own, target)
    else:
        if own.dims and sorted(own.dims) == sorted(target.dims):
            stack = stack.transpose(0, *(1 + own.dims.index(name) for name in target.dims))
        fits = long_axes(stack.shape[1:]) == long_axes(target.shape)
        moved = stack.reshape(len(stack), *target.shape) if fits else None
    if moved is None:
        raise InputError(
            f"{what} is on another grid: its shape or its affine transform differs. It has {own.describe()}, "
            f"and needs {target.describe()}. Resample it first, as gdalwarp, xarray's interp_like or "
            "nilearn's resample_to_img do."
        )
    return moved


def _by_position(stack: Array, own: Frame, target: Frame) -> Array | None:
    if len(own.shape) != len(target.shape):
        return None
    shifted = own.affine.copy()
    shifted[:, -1] -= target.affine[:, -1]
    to_ticks = np.linalg.solve(target.affine[:, :-1], shifted)
    cells = np.array([widths.min() for widths in target.widths])
    sources = np.abs(to_ticks[:, :-1]).argmax(axis=1)
    if len(set(sources.tolist())) < len(sources):
        return None
    stack = stack.transpose(0, *(1 + sources))
    starts = np.array([ticks[0] for ticks in own.ticks])
    spans = np.array([np.ptp(ticks) for ticks in own.ticks])
    for axis, source in enumerate(sources):
        scales = to_ticks[axis, :-1]
        tolerance = _SAME_PLACE * cells[axis]
        if np.delete(np.abs(scales) * spans, source).sum() > tolerance:  # rotated or sheared
            return None
        positions = (
            scales @ starts + to_ticks[axis, -1] + scales[source] * (own.ticks[source] - starts[source])
        )
        period = 360 / abs(target.affine[0, axis]) if axis == target.longitude_axis else None
        picks = _matching(positions, target.ticks[axis], tolerance, period)
        if picks is None:
            return None
        if (picks != np.arange(len(picks))).any():
            stack = stack.take(picks, axis=1 + axis)
    return stack


def _matching(have: Array, want: Array, tolerance: float, period: float | None) -> Array | None:
    """For each wanted position, which of those at hand is there."""
    if len(have) != len(want):
        return None
    if period is not None:
        start = want.min() - tolerance
        have = (have - start) % period
        want = (want - start) % period
    picks = np.empty(len(want), np.intp)
    picks[np.argsort(want, kind="stable")] = np.argsort(have, kind="stable")
    return picks if np.abs(have[picks] - want).max() <= tolerance else None
