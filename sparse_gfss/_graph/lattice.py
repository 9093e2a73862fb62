"""The graph of a grid's cells, written straight into CSR arrays."""

import itertools
import math
import numbers
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._base.checks import Array, positive, whole
from .._base.errors import InputError, require
from .frame import Frame
from .graph import Graph, check_size
from .grid import Grid
from .image_objects import as_image, is_image
from .images import Image, check_cells

_ENTRIES_AT_ONCE = 2**17  # so that a piece's neighbours stay in cache


def grid_graph(
    mask: ArrayLike | Image,
    connectivity: int = 1,
    wrap: int | Sequence[int] = (),
    spacing: float | Sequence[float] | None = None,
) -> Graph:
    """The graph of an image, a volume, or a grid of any other dimension.

    Parameters
    ----------
    mask : boolean array, shape, xarray DataArray or nibabel image
        The nodes are the true cells, in C order. An image with coordinates gives the cells that have a
        value, and brings its own spacing; if it goes round the globe, its longitude wraps.
    connectivity : int
        Along how many axes at once two neighbours may differ, as in `scipy.ndimage`. With 1 a pixel has 4
        neighbours and a voxel 6; with 2 they have 8 and 18; with 3 a voxel has 26.
    wrap : int or sequence of int
        The axes that close on themselves.
    spacing : float, or one for each axis, optional
        The cells' sides. An edge's weight falls with the square of its length, against the same edge
        between cubes of the shortest side, so square cells give every edge a weight of 1.

    Returns
    -------
    Graph
        It remembers the grid, so that a scanner takes images and `to_array` paints nodes back.

    Examples
    --------
    >>> import numpy as np, sparse_gfss as sg
    >>> sg.grid_graph((3, 4))
    Graph(n_nodes=12, n_edges=17)
    >>> sg.grid_graph(np.eye(3, dtype=bool), connectivity=2).to_array([1, 2, 3], fill=0)
    array([[1, 0, 0],
           [0, 2, 0],
           [0, 0, 3]])
    """
    if is_image(mask):
        image = as_image(mask)
        cells = image._marked() if image._is_binary() else image.mask
        frame = image.frame
        if spacing is not None:
            frame = replace(frame, spacing=_sides(spacing, cells.ndim))
    else:
        cells = _as_mask(mask)
        frame = Frame.plain(cells.shape, None if spacing is None else _sides(spacing, cells.ndim))
    return graph_of_cells(cells, frame, connectivity, wrap)


def graph_of_cells(mask: Array, frame: Frame, connectivity: int = 1, wrap: int | Sequence[int] = ()) -> Graph:
    connectivity = whole("connectivity", connectivity)
    require(
        connectivity <= mask.ndim,
        f"connectivity counts the axes along which neighbours may differ, so it is at most {mask.ndim} here; "
        f"got {connectivity}. Use 1 for 4 neighbours (6 in a volume), 2 for 8 (18), and 3 for 26.",
    )
    closed = _axes(wrap, mask.ndim)
    if frame.longitude_axis is not None and frame.around_globe:
        closed.add(frame.longitude_axis)
    mask = linked = np.array(mask, bool, order="C")
    if seam := frame.repeated_seam():
        mask[seam[1]] = False
        linked = np.delete(mask, -1, frame.longitude_axis)
    require(mask.any(), "The mask has no true cell, so there are no nodes.")
    mask.flags.writeable = False
    grid = Grid(mask, connectivity, tuple(sorted(closed)), frame)
    adjacency = _adjacency(linked, connectivity, closed, frame.spacing)
    return Graph(adjacency, np.arange(grid.n_nodes), grid=grid)


def _as_mask(given: object) -> Array:
    try:
        array = np.ma.filled(given, False) if np.ma.isMaskedArray(given) else np.asarray(given)
    except ValueError as error:
        raise InputError("A mask's rows must be of equal length.") from error
    if array.dtype.kind in "iu" and array.ndim <= 1 and array.size:
        listed = not isinstance(given, np.ndarray) and (isinstance(given, tuple) or array.all())
        if listed or array.ndim == 0 or array.min() > 1:
            shape = [whole("Each length of a shape", length) for length in array.ravel().tolist()]
            check_cells(shape, 1, "The grid")
            return np.ones(shape, bool)
    remedy = "For the cells of an image that have a value, pass np.isfinite(image), or image != 0."
    require(
        array.dtype.kind in "biuf" and array.ndim and array.size,
        f"A grid is a boolean array or a shape; got {array.dtype} of shape {array.shape}. {remedy}",
    )
    check_cells(array.shape, 1, "The mask")
    if array.dtype.kind != "b":
        marks = array[array != 0]
        require(
            (marks == marks[:1]).all(), f"A mask holds true and false, but this holds other values. {remedy}"
        )
    return array.astype(bool, copy=False)


def _sides(spacing: float | Sequence[float], ndim: int) -> tuple[float, ...]:
    sides = np.full(ndim, spacing) if np.ndim(spacing) == 0 else np.asarray(spacing)
    require(sides.shape == (ndim,), f"spacing needs one length for each of {ndim} axes; got {spacing!r}.")
    return tuple(positive("spacing", side) for side in sides.tolist())


def _axes(wrap: int | Sequence[int], ndim: int) -> set[int]:
    axes = [] if wrap is None else np.atleast_1d(np.array(wrap, object)).tolist()
    require(
        all(
            isinstance(a, numbers.Integral) and not isinstance(a, bool) and -ndim <= int(a) < ndim
            for a in axes
        ),
        f"wrap lists the axes that close on themselves, by their numbers from 0 to {ndim - 1}; got {wrap!r}.",
    )
    return {int(axis) % ndim for axis in axes}


def _steps(ndim: int, connectivity: int) -> Array:
    """From a cell to its neighbours, in C order, so that a row's entries come sorted."""
    steps = [
        [dict(zip(axes, signs, strict=True)).get(axis, 0) for axis in range(ndim)]
        for count in range(1, connectivity + 1)
        for axes in itertools.combinations(range(ndim), count)
        for signs in itertools.product((-1, 1), repeat=count)
    ]
    return np.array(sorted(steps), np.intp).reshape(len(steps), ndim)


def _bordered(cells: Array, closed: list[bool], outside: int) -> Array:
    """With one more cell at both ends of each axis: the far end's, or `outside`."""
    bordered = np.pad(cells, 1, constant_values=outside)
    for axis in np.flatnonzero(closed):
        along = np.moveaxis(bordered, axis, 0)
        along[0], along[-1] = along[-2], along[1]
    return bordered


def _adjacency(mask: Array, connectivity: int, wrap: set[int], spacing: Sequence[float]) -> sparse.csr_array:
    axes = [axis for axis, length in enumerate(mask.shape) if length > 1] or [0]
    mask = mask.reshape([mask.shape[axis] for axis in axes])
    # Two cells are neighbours already, so closing an axis of two adds nothing.
    closed = [axis in wrap and length > 2 for axis, length in zip(axes, mask.shape, strict=True)]
    check_cells([length + 2 for length in mask.shape], 1, "With its border, the grid")
    steps = _steps(mask.ndim, connectivity)
    indptr = _row_starts(mask, closed, steps)
    n = len(indptr) - 1
    numbered = np.full(mask.shape, -1, np.int32)
    numbered[mask] = np.arange(n, dtype=np.int32)
    numbered = _bordered(numbered, closed, -1)
    offsets = steps @ [math.prod(numbered.shape[axis + 1 :]) for axis in range(mask.ndim)]
    places = np.flatnonzero(np.pad(mask, 1))

    sides = np.array([spacing[axis] for axis in axes])
    weights = np.abs(steps).sum(axis=1) / ((steps * (sides / sides.min())) ** 2).sum(axis=1)
    weighted = (weights != 1).any()
    indices = np.empty(indptr[-1], np.int32)
    data = np.ones(indptr[-1])
    piece = max(_ENTRIES_AT_ONCE // len(steps), 1)
    for first in range(0, n, piece):
        neighbours = numbered.take(places[first : first + piece, None] + offsets)
        present = neighbours >= 0
        entries = slice(indptr[first], indptr[min(first + piece, n)])
        indices[entries] = neighbours[present]
        if weighted:
            data[entries] = np.broadcast_to(weights, present.shape)[present]
    adjacency = sparse.csr_array((data, indices, indptr), shape=(n, n))
    if any(closed):
        adjacency.sort_indices()
    return adjacency


def _row_starts(mask: Array, closed: list[bool], steps: Array) -> Array:
    """Counted first, so that a graph too large is refused before its arrays are made."""
    bordered = _bordered(mask, closed, False)
    degrees = np.zeros(mask.shape, np.min_scalar_type(len(steps)))
    for step in steps:
        degrees += bordered[tuple(map(slice, 1 + step, 1 + step + mask.shape))]
    degrees = degrees[mask]
    check_size(len(degrees), int(degrees.sum(dtype=np.int64)) // 2)
    indptr = np.zeros(len(degrees) + 1, np.int32)
    np.cumsum(degrees, dtype=np.int32, out=indptr[1:])
    return indptr
