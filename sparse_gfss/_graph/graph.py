"""The Graph, and the rules that turn a matrix or a list of pairs into one."""

from dataclasses import dataclass, field
from typing import Any, get_args

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._base.checks import Array, valid_compressed, valid_indices
from .._base.choices import WeightMeaning
from .._base.errors import InputError, require, require_choice, warn
from .._base.machine import require_memory
from .geography import Geography
from .grid import Grid
from .ids import IdIndex, as_ids
from .libraries import libraries_of
from .surface import Surface

MAX_NODES = 500_000_000
MAX_EDGES = 1_000_000_000
WEIGHT_MEANINGS = get_args(WeightMeaning)
NOTHING_TO_INVERT = (
    "The edges have no weight to invert. Name one with weight= (--edge-weight), or drop --weights invert."
)


@dataclass(frozen=True, eq=False, repr=False)
class Graph:
    """An undirected graph with positive weights. Get one from `read_graph`, `as_graph` or a builder.

    Attributes
    ----------
    adjacency : scipy.sparse.csr_array
        Symmetric, with an empty diagonal.
    ids : ndarray
        The nodes' ids, in the order of the rows.
    coordinates : ndarray or None
        (n_nodes, 2) positions, for maps and for circular windows.
    grid : Grid or None
        The cells behind the nodes, if it was made from a grid.
    surface, geography
        What it remembers of a mesh or a map, for clusters' areas and for output layers; or None.

    Examples
    --------
    >>> import sparse_gfss as sg
    >>> sg.binary_tree(1).adjacency.toarray()
    array([[0., 1., 1.],
           [1., 0., 0.],
           [1., 0., 0.]])
    """

    adjacency: sparse.csr_array
    ids: Array
    coordinates: Array | None = None
    grid: Grid | None = field(default=None, kw_only=True)
    surface: Surface | None = field(default=None, kw_only=True)
    geography: Geography | None = field(default=None, kw_only=True)

    @property
    def n_nodes(self) -> int:
        """How many nodes it has."""
        return int(self.adjacency.shape[0])

    @property
    def n_edges(self) -> int:
        """How many edges it has, each counted once."""
        return int(self.adjacency.nnz) // 2

    def subgraph(self, nodes: Array | list[int] | list[bool] | slice) -> "Graph":
        """The graph on some of the nodes.

        Parameters
        ----------
        nodes : array of int or of bool
            Their positions, or a mask.

        Returns
        -------
        Graph
            Its nodes keep their ids.

        Examples
        --------
        >>> import sparse_gfss as sg
        >>> sg.binary_tree(2).subgraph([1, 3, 4]).ids.tolist()
        [1, 3, 4]
        """
        nodes = np.asarray(np.arange(self.n_nodes)[nodes])
        coordinates = None if self.coordinates is None else self.coordinates[nodes]
        return Graph(
            self.adjacency[nodes][:, nodes],
            self.ids[nodes],
            coordinates,
            grid=self.grid and self.grid._restricted(nodes),
            surface=self.surface and self.surface.restricted(nodes),
            geography=self.geography and self.geography.restricted(nodes),
        )

    def to_array(self, values: ArrayLike, fill: float = np.nan) -> Array:
        """Paint the nodes' values back in the shape of the grid.

        Parameters
        ----------
        values : (n_nodes,) or (n_signals, n_nodes) array, or a pandas Series keyed by node id
        fill : float
            For the cells outside the mask. With a whole number, whole values stay whole.

        Returns
        -------
        ndarray
            An image, or a stack of them along the first axis.

        Examples
        --------
        >>> import sparse_gfss as sg
        >>> sg.grid_graph([[True, False], [True, True]]).to_array([1, 2, 3])
        array([[ 1., nan],
               [ 2.,  3.]])
        """
        if self.grid is None:
            raise InputError("This graph was not made from a grid, so it has no shape. Use grid_graph.")
        array = np.asanyarray(values)
        if "pandas" in libraries_of(values) and array.ndim == 1:
            labels = as_ids(values.index)  # type: ignore[union-attr]
            array = array[np.argsort(IdIndex(self.ids).match(labels, "Give one value for each node."))]
        require(
            array.shape[-1:] == (self.n_nodes,),
            f"to_array needs one value for each of {self.n_nodes:,} nodes; got shape {array.shape}.",
        )
        if np.ma.isMaskedArray(array):
            array = np.where(np.ma.getmaskarray(array), fill, np.ma.getdata(array))
        return self.grid._painted(array, fill)

    def __repr__(self) -> str:
        return f"Graph(n_nodes={self.n_nodes:,}, n_edges={self.n_edges:,})"


def check_size(n_nodes: int, n_edges: int = 0) -> None:
    require(n_nodes >= 0 and n_edges >= 0, f"A graph cannot have {n_nodes} nodes and {n_edges} edges.")
    require(n_nodes <= MAX_NODES, f"A graph of {n_nodes:,} nodes is past the limit of {MAX_NODES:,} nodes.")
    require(n_edges <= MAX_EDGES, f"A graph of {n_edges:,} edges is past the limit of {MAX_EDGES:,} edges.")
    what = f"A graph of {n_nodes:,} nodes and {n_edges:,} edges"
    require_memory(100 * n_nodes + 50 * n_edges, what, "Use a part of it, or a larger machine.")


def from_pairs(
    sources: Array, targets: Array, values: Array | None, ids: Array, weights: str = "similarity"
) -> Graph:
    """Each pair is one edge, however often and in whichever direction it is listed."""
    n = len(ids)
    check_size(n, len(sources))
    distinct = sources != targets
    sources = sources[distinct]
    targets = targets[distinct]
    low = np.minimum(sources, targets)
    high = np.maximum(sources, targets)
    if values is None or weights == "ignore":
        require(weights != "invert", NOTHING_TO_INVERT)
        upper = sparse.csr_array((np.ones(len(low)), (low, high)), shape=(n, n))
        upper.data[:] = 1
    else:
        values = _similarities(values[distinct], sources, targets, ids, weights)
        keys = (low.astype(np.int64) * n + high)[values > 0]
        values = values[values > 0]
        order = np.argsort(keys)
        keys = keys[order]
        values = values[order]
        firsts = np.flatnonzero(np.diff(keys, prepend=-1))
        largest = np.maximum.reduceat(values, firsts)
        if clashes := np.count_nonzero(largest > np.minimum.reduceat(values, firsts) * (1 + 1e-9)):
            warn(f"{clashes:,} pairs are listed with different weights; each keeps its strongest link.")
        upper = sparse.csr_array((largest, np.divmod(keys[firsts], n)), shape=(n, n))
    return Graph(_compact(upper + upper.T), ids)


def from_matrix(matrix: Any, ids: Any = None, weights: str = "similarity") -> Graph:
    require_choice("weights", weights, WEIGHT_MEANINGS)
    rows, columns, values, n = _entries(matrix)
    ids = np.arange(n) if ids is None else as_ids(ids, n)
    keep = (rows != columns) & (values != 0)
    if (values[keep] < 0).all() and keep.any() and (values[~keep] > 0).any():
        raise InputError(
            "The matrix looks like a Laplacian: positive on its diagonal and negative off it. "
            "Pass the adjacency matrix W = diag(L) - L, whose weights are not negative."
        )
    if not keep.all():
        rows = rows[keep]
        columns = columns[keep]
        values = values[keep]
    _similarities(values, rows, columns, ids, "similarity")
    adjacency = sparse.csr_array((values, (rows, columns)), shape=(n, n))
    # A matrix of ones only lists pairs. Repeated entries of any other matrix add up, as in SciPy.
    if weights == "ignore" or (values == 1).all():
        adjacency.data[:] = 1
    elif weights == "invert":
        adjacency.data = 1 / adjacency.data
    transposed = adjacency.T.tocsr()
    if (difference := abs(adjacency - transposed)).nnz:
        adjacency = adjacency.maximum(transposed)
        if (difference > 1e-12 * adjacency).nnz:
            warn("The matrix is not symmetric; using max(W, W.T). Pass a symmetric one to choose otherwise.")
    return Graph(_compact(adjacency), ids)


def _compact(adjacency: sparse.csr_array) -> Any:
    arrays = (adjacency.data, adjacency.indices.astype(np.int32), adjacency.indptr.astype(np.int32))
    return sparse.csr_array(arrays, shape=adjacency.shape)


def _similarities(values: Array, rows: Array, columns: Array, ids: Array, weights: str) -> Array:
    def refuse(bad: Array, fault: str, remedy: str) -> None:
        if bad.any():
            k = int(np.argmax(bad))
            raise InputError(
                f"{bad.sum():,} edge weights are {fault}, such as {values[k]:g} between nodes "
                f"{ids[rows[k]]} and {ids[columns[k]]}. {remedy}"
            )

    refuse(~np.isfinite(values), "not finite (NaN or infinity)", "Remove those edges or give them a weight.")
    refuse(values < 0, "negative", "Weights are similarities: make them positive or remove those edges.")
    if weights != "invert":
        return values
    refuse(values == 0, "distances of zero, which have no inverse", "Use --weights ignore instead.")
    return 1 / values


def _entries(matrix: Any) -> tuple[Array, Array, Array, int]:
    """Rows, columns and float64 values, checked before SciPy's own compiled code trusts them."""
    if not sparse.issparse(matrix):
        try:
            matrix = np.asarray(np.ma.filled(matrix, 0) if np.ma.isMaskedArray(matrix) else matrix)
        except ValueError as error:
            raise InputError("A graph's matrix must be square, but its rows differ in length.") from error
    shape = matrix.shape
    require(
        len(shape) == 2 and shape[0] == shape[1],
        f"A graph is a square adjacency matrix, a file or a graph object; got shape {shape}.",
    )
    require(matrix.dtype.kind in "biuf", f"Edge weights must be real numbers; got dtype {matrix.dtype}.")
    n = shape[0]
    check_size(n, getattr(matrix, "nnz", 0) // 2)
    if isinstance(matrix, np.ndarray):
        rows, columns = np.nonzero(matrix)
        return rows, columns, matrix[rows, columns].astype(np.float64), n
    corrupt = "The sparse matrix is corrupt: its index arrays point outside it. Rebuild it from its edges."
    if matrix.format in ("csr", "csc", "bsr"):
        n_rows, n_columns = (n // size for size in getattr(matrix, "blocksize", (1, 1)))
        used = int(matrix.indptr[-1]) if len(matrix.indptr) else 0
        intact = valid_compressed(matrix.indptr, matrix.indices[:used], n_rows, n_columns)
        require(intact and len(matrix.data) == len(matrix.indices), corrupt)
        if (
            matrix.indptr.dtype != matrix.indices.dtype
        ):  # SciPy multiplies such a matrix, but cannot convert it
            matrix = type(matrix)(
                (matrix.data, matrix.indices.astype(np.int64), matrix.indptr.astype(np.int64)), shape=shape
            )
    try:
        coo = matrix if matrix.format == "coo" else matrix.tocoo()
    except ValueError as error:
        raise InputError(corrupt) from error
    intact = valid_indices(coo.row, n) and valid_indices(coo.col, n)
    require(intact and len(coo.row) == len(coo.col) == len(coo.data), corrupt)
    return coo.row, coo.col, coo.data.astype(np.float64), n
