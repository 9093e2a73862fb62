"""Where a set of nodes lies, on a grid or a mesh: its centre, its bounding box, and its area or volume."""

from dataclasses import dataclass

import numpy as np

from .._base.checks import Array
from .frame import Frame
from .grid import Grid
from .surface import Surface

_EARTH_RADIUS = 6371.0072  # km: the sphere with the area of the WGS 84 ellipsoid


@dataclass(frozen=True)
class Place:
    """`Cluster` describes each field."""

    axes: tuple[str, ...]
    centre: tuple[float, ...]
    bounding_box: tuple[tuple[float, ...], tuple[float, ...]]
    area: float | None = None
    volume: float | None = None
    unit: str | None = None


def place_on_surface(surface: Surface, nodes: Array) -> Place:
    points = surface.vertices[nodes]
    areas = surface.areas[nodes]
    centre = np.average(points, axis=0, weights=areas if areas.any() else None)
    box = _floats(points.min(axis=0)), _floats(points.max(axis=0))
    return Place(("x", "y", "z")[: points.shape[1]], _floats(centre), box, area=float(areas.sum()))


def place_on_grid(grid: Grid, nodes: Array) -> Place:
    """The box holds the whole of each cell, and the centre weighs cells by their size."""
    frame = grid.frame
    cells = grid._cells(nodes)
    linear = frame.affine[:, :-1]
    ticks = np.array([_unrolled(grid, axis, indices) for axis, indices in enumerate(cells)])
    widths = np.array([frame.widths[axis][indices] for axis, indices in enumerate(cells)])
    points = linear @ ticks + frame.affine[:, -1:]
    halves = np.abs(linear) @ widths / 2
    long = [axis for axis, length in enumerate(grid.shape) if length > 1]
    area: float | None
    if frame.geographic:
        sizes, area = _on_globe(grid, cells, points[1], halves[1], widths)
        volume = None
    else:
        sizes = widths[long].prod(axis=0) * np.sqrt(np.linalg.det(linear[:, long].T @ linear[:, long]))
        area = float(sizes.sum()) if len(long) == 2 else None
        volume = float(sizes.sum()) if len(long) == 3 else None
    centre = points @ sizes / sizes.sum()
    low = (points - halves).min(axis=1)
    high = (points + halves).max(axis=1)
    for coordinate, (start, period) in _cycles(grid).items():
        inset = halves[coordinate].min()  # an edge goes round with its cell
        centre[coordinate] -= (centre[coordinate] - start) // period * period
        if high[coordinate] - low[coordinate] >= period - inset:
            continue
        low[coordinate] -= (low[coordinate] + inset - start + 1e-6 * inset) // period * period
        high[coordinate] -= (high[coordinate] - inset - start + 1e-6 * inset) // period * period
    if frame.geographic:
        low[1] = max(low[1], -90)
        high[1] = min(high[1], 90)
    unit = "km" if frame.geographic else frame.unit
    return Place(frame.axes, _floats(centre), (_floats(low), _floats(high)), area, volume, unit)


def _floats(values: Array) -> tuple[float, ...]:
    return tuple(values.tolist())


def _circuit(frame: Frame, axis: int) -> tuple[int, float]:
    """For an axis that wraps: its cells, and the ticks, with their sign, that go once round."""
    ticks = frame.ticks[axis]
    count = (frame.around_globe if axis == frame.longitude_axis else 0) or len(ticks)
    return count, (ticks[-1] - ticks[0]) / max(len(ticks) - 1, 1) * count


def _unrolled(grid: Grid, axis: int, indices: Array) -> Array:
    """The cells' ticks. On an axis that wraps they run on past the seam, from the end of the widest gap."""
    ticks = grid.frame.ticks[axis][indices]
    if axis not in grid.wrap:
        return ticks
    count, circuit = _circuit(grid.frame, axis)
    held = np.flatnonzero(np.bincount(indices))
    start = held[np.diff(held, prepend=held[-1] - count).argmax()]
    return ticks + circuit * (indices < start)


def _cycles(grid: Grid) -> dict[int, tuple[float, float]]:
    """The coordinates that come round again: where each starts, and its period."""
    frame = grid.frame
    cycles = {} if frame.west is None else {0: (frame.west, 360.0)}
    for coordinate in range(len(frame.axes)):
        axis = frame.sole_axis(coordinate)
        if axis in grid.wrap and coordinate not in cycles and grid.shape[axis] > 1:
            scale, shift = frame.affine[coordinate, [axis, -1]]
            period = abs(scale * _circuit(frame, axis)[1])
            first = (scale * frame.ticks[axis]).min() + shift
            cycles[coordinate] = (first - period / grid.shape[axis] / 2, period)
    return cycles


def _on_globe(
    grid: Grid, cells: tuple[Array, ...], latitudes: Array, halves: Array, widths: Array
) -> tuple[Array, float]:
    """Each cell's size, and the square kilometres that the cells cover when seen from above."""
    linear = grid.frame.affine[:2, :-1]
    level = np.flatnonzero(linear.any(axis=0))
    degrees = widths[level].prod(axis=0) * abs(np.linalg.det(linear[:, level]))
    south, north = np.radians(np.clip([latitudes - halves, latitudes + halves], -90, 90))
    areas = _EARTH_RADIUS**2 * np.radians(degrees / (2 * halves)) * (np.sin(north) - np.sin(south))
    if len(cells) == 2:
        return areas, float(areas.sum())
    columns = np.ravel_multi_index([cells[axis] for axis in level], [grid.shape[axis] for axis in level])
    covered = areas[np.unique(columns, return_index=True)[1]].sum()
    return areas * np.delete(widths, level, axis=0).prod(axis=0), float(covered)
