"""The graph of two columns of ids."""

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import Array
from .._base.errors import InputError, require
from .graph import Graph, from_pairs
from .ids import as_ids, ids_from_text, unfloated

_DENSE_IDS = 4  # whole ids within this many times the number of ends are numbered by a table, without a sort


def edge_graph(first: ArrayLike, second: ArrayLike, weights: ArrayLike | None = None) -> Graph:
    """The graph with an edge between each first[k] and second[k].

    Parameters
    ----------
    first, second : (n_edges,) arrays, lists or columns
        Ids: whole numbers or text. A pair is one edge, however often and whichever way it is listed.
    weights : (n_edges,) array, optional
        Similarities: a larger weight is a stronger link.

    Returns
    -------
    Graph
        Its nodes are the ids that appear, as from a file of edges: whole numbers in rising order, and
        text in the order of appearance.

    Examples
    --------
    >>> import sparse_gfss as sg
    >>> sg.edge_graph(["a", "b", "c"], ["b", "c", "b"]).ids
    array(['a', 'b', 'c'], dtype=object)
    """
    return graph_of_ends(first, second, weights, "similarity")


def graph_of_ends(first: ArrayLike, second: ArrayLike, values: ArrayLike | None, meaning: str) -> Graph:
    ends = [_column(name, column) for name, column in (("first", first), ("second", second))]
    count = len(ends[0])
    require(count == len(ends[1]), f"Each edge needs two ends; got {count:,} and {len(ends[1]):,} ids.")
    require(count, "There are no edges.")
    if any(column.dtype.kind != "i" for column in ends):
        ends = [column.astype(object) for column in ends]
    ids, codes = _numbered(np.column_stack(ends).ravel())
    return from_pairs(codes[0::2], codes[1::2], _weights(values, count), ids, meaning)


def _column(name: str, given: ArrayLike) -> Array:
    column = np.fromiter(given, object, len(given)) if isinstance(given, list | tuple) else np.asarray(given)
    require(column.ndim == 1, f"{name} must be one column of ids; got shape {column.shape}.")
    absent = np.array(given.isna() if hasattr(given, "isna") else np.ma.getmask(given)) | _absent(column)
    if absent.any():
        raise InputError(
            f"{absent.sum():,} edges lack an end, such as edge {absent.argmax():,}: its id is missing. Fill "
            "them in, or drop those rows."
        )
    if column.dtype.kind in "uf" and np.abs(column).max(initial=0) < 2**53 and not (column % 1).any():
        return column.astype(np.int64)
    require(column.dtype.kind != "f", f"{name} holds fractions or rounded numbers, which are no ids.")
    return as_ids(column.astype(str) if column.dtype.kind == "S" else column)


def _absent(column: Array) -> Array:
    if column.dtype.kind == "f":
        return ~np.isfinite(column)
    if column.dtype.kind not in "OU":
        return np.zeros(len(column), bool)
    return np.fromiter(map(_is_blank, column.tolist()), bool, len(column))


def _is_blank(label: object) -> bool:
    return label is None or (isinstance(label, str | float) and (label != label or label == ""))


def _numbered(labels: Array) -> tuple[Array, Array]:
    """The distinct ids, and which of them each label is."""
    if labels.dtype.kind == "i":
        labels = labels.astype(np.int64, copy=False)
        if labels.min() < 0 or labels.max() > _DENSE_IDS * len(labels):
            return np.unique(labels, return_inverse=True)
        used = np.zeros(labels.max() + 1, bool)
        used[labels] = True
        return np.flatnonzero(used), (np.cumsum(used) - 1)[labels]
    seen: dict[str, int] = {}
    keys = (unfloated(str(label)) if isinstance(label, float) else str(label) for label in labels.tolist())
    codes = np.fromiter((seen.setdefault(key, len(seen)) for key in keys), np.int64, len(labels))
    if (numbers := ids_from_text(list(seen))).dtype.kind == "i":
        return _numbered(numbers[codes])
    firsts = np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))
    return labels[firsts], codes


def _weights(given: ArrayLike | None, count: int) -> Array | None:
    if given is None:
        return None
    try:
        weights = np.ma.filled(np.ma.asarray(given, np.float64), np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"weights must be numbers, one for each edge: {error}.") from error
    require(
        weights.shape == (count,),
        f"weights needs one number for each of {count:,} edges; got {weights.shape}.",
    )
    return weights
