"""The values that a caller passes, as rows in the graph's node order, read a few at a time."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from .._base.checks import Array
from .._base.errors import InputError, require
from .grid import Grid
from .ids import IdIndex, as_ids
from .image_objects import is_image
from .image_signals import StackRows, count_of_images, image_rows, shape_advice
from .libraries import libraries_of
from .no_data import warn_of_codes

# A `SignalLike` before it has been told apart, which is done by its attributes.
Values: TypeAlias = Any

_REMEDY = (
    "Keep only the graph's ids, as values.reindex(graph.ids) does, and pass nan_policy='omit' "
    "to go on without the nodes that have no value."
)


@dataclass(frozen=True)
class Signals:
    matrix: Any  # (signals, nodes): anything that slices by row
    single: bool
    names: list[Any] | None = None
    first: int = 0  # the number of the first signal, for messages

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.matrix.shape)

    def __len__(self) -> int:
        return int(self.matrix.shape[0])

    def rows(self, start: int, stop: int) -> Array:
        return _floats(self.matrix[start:stop])

    def name(self, index: int) -> str:
        return f"signal {self.names[index]!r}" if self.names else f"signal {self.first + index}"

    def not_finite(self, index: int, ids: Array) -> InputError:
        row = self.rows(index, index + 1)[0]
        bad = np.flatnonzero(~np.isfinite(row))
        return InputError(
            f"In {self.name(index)}, node {ids[bad[0]]} is {'NaN' if np.isnan(row[bad[0]]) else 'infinite'} "
            f"({len(bad):,} values are not finite). Fix them, or pass nan_policy='omit' "
            "(--nan-policy omit), or the quicker 'mask', to score the other nodes."
        )


def as_signals(y: Values, nodes: IdIndex, allow_missing: bool = False) -> Signals:
    if isinstance(y, Signals):
        return y
    if isinstance(y, Mapping):
        return Signals(
            _by_id(as_ids(y.keys()), as_numbers(list(y.values())).T, nodes, allow_missing),
            np.ndim(next(iter(y.values()), 0)) == 0,
        )
    if _has_ids(y):
        return _from_pandas(y, nodes, allow_missing)
    if nodes.grid and _is_located(y, nodes):
        rows, names = image_rows(y, nodes.grid)
        return Signals(rows, len(rows) == 1, names)
    if _lists_labelled(y, nodes):
        return Signals(np.vstack([as_signals(item, nodes, allow_missing).matrix for item in y]), False)
    require(
        "nibabel" not in libraries_of(y),
        "This graph was not made from a grid, so it cannot take an image. Fit the image, or use grid_graph.",
    )
    n = len(nodes.ids)
    matrix: Any = y if sparse.issparse(y) or _is_lazy(y) else as_numbers(y)
    shape = tuple(matrix.shape)
    if nodes.grid and (count := count_of_images(shape, nodes.grid)) is not None:
        matrix = matrix.toarray() if sparse.issparse(matrix) else matrix
        stack = StackRows(matrix if count else np.asarray(matrix)[None], nodes.grid)
        require(matrix.dtype.kind in "biuf", f"Values must be real numbers; got dtype {matrix.dtype}.")
        first = _floats(stack[:1])
        warn_of_codes(first[0], "The image")
        return Signals(stack if count else first, not count)
    nodes.warn_if_shuffled()
    if shape in ((n,), (n, 1)):
        return Signals(_floats(matrix if sparse.issparse(matrix) else np.asarray(matrix)).reshape(1, n), True)
    if len(shape) != 2 or shape[1] != n:
        hint = " It looks transposed: pass y.T." if len(shape) == 2 and shape[0] == n else ""
        hint += shape_advice(shape, nodes.grid) if nodes.grid else ""
        raise InputError(f"The values have shape {shape}; this graph needs ({n},) or (n_signals, {n}).{hint}")
    require(matrix.dtype.kind in "biuf", f"Values must be real numbers; got dtype {matrix.dtype}.")
    return Signals(sparse.csr_array(matrix) if sparse.issparse(matrix) else matrix, False)


def per_node(name: str, values: Any, nodes: IdIndex, allow_missing: bool) -> Array:
    """One number for each node, or several as columns: (nodes, columns)."""
    labelled = _has_ids(values) or _is_located(values, nodes) or _lists_labelled(values, nodes)
    if not (isinstance(values, Signals) or labelled):
        values = as_numbers(values)
        n = len(nodes.ids)
        if nodes.grid and (stack := _as_stack(values, nodes.grid)) is not None:
            return nodes.grid._rows(stack).astype(np.float64).T
        require(
            values.ndim in (1, 2) and len(values) == n,
            f"{name} needs a row for each of {n} nodes; got shape {values.shape}."
            + (shape_advice(values.shape, nodes.grid) if nodes.grid else ""),
        )
        nodes.warn_if_shuffled()
        return values.astype(np.float64).reshape(n, -1)
    signals = as_signals(values, nodes, allow_missing)
    return signals.rows(0, len(signals)).astype(np.float64).T


def _as_stack(values: Array, grid: Grid) -> Array | None:
    """Several images for each node stand along the first axis, as signals do, or the last, as columns do."""
    if values.shape != grid.shape and values.ndim <= 2 and values.shape[:1] == (grid.n_nodes,):
        return None
    if (count := count_of_images(values.shape, grid)) is not None:
        return values if count else values[None]
    return np.moveaxis(values, -1, 0) if values.shape[:-1] == grid.shape else None


def _is_located(y: Values, nodes: IdIndex) -> bool:
    """Whether it is an image with its own axes, and not a DataArray of the nodes' values."""
    if nodes.grid is None or not is_image(y):
        return False
    shape = getattr(y, "shape", ())
    if "xarray" not in libraries_of(y) or not shape or count_of_images(shape, nodes.grid) is not None:
        return True
    return len(shape) > 2 or shape[-1] != len(nodes.ids)


def _lists_labelled(y: Values, nodes: IdIndex) -> bool:
    return isinstance(y, list | tuple) and bool(y) and (_has_ids(y[0]) or _is_located(y[0], nodes))


def _has_ids(y: Values) -> bool:
    return isinstance(y, Mapping) or ("pandas" in libraries_of(y) and hasattr(y, "index"))


def _is_lazy(y: Values) -> bool:
    """An HDF5 or Zarr array, which stays on disk until it is sliced."""
    return bool(libraries_of(y) & {"h5py", "zarr"}) and len(y.shape) >= 2


def as_numbers(y: Values) -> Array:
    y = y.compute() if "dask" in libraries_of(y) else y
    if isinstance(y, list | tuple) and any(np.ma.isMaskedArray(item) for item in y):
        y = [as_numbers(item) for item in y]
    if np.ma.isMaskedArray(y):
        return np.ma.filled(y.astype(np.float64), np.nan)
    try:
        array = np.asarray(y)
        array = array.astype(np.float64) if array.dtype.kind == "O" else array
    except (TypeError, ValueError) as error:
        raise InputError(f"Values must be numbers, in rows of equal length: {error}") from error
    require(array.dtype.kind in "biuf", f"Values must be real numbers; got dtype {array.dtype}.")
    return array


def _floats(rows: Any) -> Array:
    if sparse.issparse(rows):
        narrow = rows.dtype.kind in "biu" and np.abs(rows.data).max(initial=0) < 2**24  # exact in float32
        rows = (rows.astype(np.float32) if narrow else rows).toarray()
    return np.ascontiguousarray(rows, np.float32 if rows.dtype == np.float32 else np.float64)


def _by_id(labels: Array, values: Array, nodes: IdIndex, allow_missing: bool) -> Array:
    values = np.atleast_2d(values)
    if labels.shape == nodes.ids.shape and labels.dtype == nodes.ids.dtype and (labels == nodes.ids).all():
        return values
    matrix = np.full((len(values), len(nodes.ids)), np.nan)
    matrix[:, nodes.match(labels, _REMEDY, allow_missing)] = values
    return matrix


def _from_pandas(table: Any, nodes: IdIndex, allow_missing: bool) -> Signals:
    try:
        values = table.astype(np.float64).to_numpy()
    except (TypeError, ValueError) as error:
        raise InputError(
            f"Values must be numbers; move ids to the index and drop other text: {error}"
        ) from error
    index = as_ids(table.index)
    if table.ndim == 1:
        return Signals(
            _by_id(index, values, nodes, allow_missing), True, None if table.name is None else [table.name]
        )
    columns = as_ids(table.columns)

    def agreement(labels: Array) -> float:
        shared = int((nodes.positions(labels) >= 0).sum())
        return shared / max(len(labels) + len(nodes.ids) - shared, 1)

    down = agreement(index)
    across = agreement(columns)
    require(
        not down == across == 1,
        "Both the index and the columns hold the graph's ids. Name the signals otherwise.",
    )
    if down >= across:
        return Signals(_by_id(index, values.T, nodes, allow_missing), len(columns) == 1, list(table.columns))
    return Signals(_by_id(columns, values, nodes, allow_missing), False, list(table.index))
