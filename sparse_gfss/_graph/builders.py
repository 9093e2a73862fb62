"""The paper's graphs, and nearest-neighbour graphs of points."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._base.checks import Array, whole
from .._base.errors import InputError, require
from .geography import Geography
from .graph import Graph, check_size, from_pairs
from .ids import as_ids
from .likes import GraphObject, IdsLike
from .neighbours import nearest_others
from .objects import from_object


def torus(rows: int, columns: int | None = None) -> Graph:
    """A grid that wraps round both ways. Node r * columns + c lies at (c, r).

    Parameters
    ----------
    rows : int
    columns : int, optional
        As many as the rows by default.

    Returns
    -------
    Graph

    Examples
    --------
    >>> import sparse_gfss as sg
    >>> sg.torus(3, 4)
    Graph(n_nodes=12, n_edges=24)
    """
    rows = whole("rows", rows)
    columns = rows if columns is None else whole("columns", columns)
    check_size(rows * columns, 2 * rows * columns)
    nodes = np.arange(rows * columns)
    grid = nodes.reshape(rows, columns)
    targets = np.concatenate([np.roll(grid, 1, axis).ravel() for axis in (0, 1)])
    graph = from_pairs(np.tile(nodes, 2), targets, None, nodes)
    return Graph(graph.adjacency, nodes, np.column_stack([nodes % columns, nodes // columns]).astype(float))


def binary_tree(depth: int) -> Graph:
    """The balanced tree of 2^(depth + 1) - 1 nodes. Node i has children 2i + 1 and 2i + 2.

    Parameters
    ----------
    depth : int
        The edges from the root to a leaf.

    Returns
    -------
    Graph

    Examples
    --------
    >>> import sparse_gfss as sg
    >>> sg.binary_tree(6).n_nodes
    127
    """
    n = 2 ** (min(whole("depth", depth, 0), 62) + 1) - 1
    check_size(n, n - 1)
    children = np.arange(1, n)
    return from_pairs(children, (children - 1) // 2, None, np.arange(n))


def cartesian_product(first: GraphObject, second: GraphObject) -> Graph:
    """The product whose Laplacian eigenvalues are all sums of one from each factor.

    The pair (i, j) is node i * second.n_nodes + j.

    Parameters
    ----------
    first, second : Graph, matrix or graph object

    Returns
    -------
    Graph

    Examples
    --------
    >>> import sparse_gfss as sg
    >>> edge = [[0, 1], [1, 0]]
    >>> sg.cartesian_product(edge, edge)
    Graph(n_nodes=4, n_edges=4)
    """
    a, b = (from_object(graph, None, "similarity") for graph in (first, second))
    check_size(a.n_nodes * b.n_nodes, a.n_nodes * b.n_edges + b.n_nodes * a.n_edges)
    return from_object(sparse.kronsum(b.adjacency, a.adjacency, format="csr"), None, "similarity")


def kronecker_graph(base: GraphObject, levels: int) -> Graph:
    """The paper's multiscale graph: the product of `levels` copies of `base`.

    Each coarser copy is weaker than the next by a factor of the base's number of nodes.

    Parameters
    ----------
    base : Graph, matrix or graph object
    levels : int

    Returns
    -------
    Graph

    References
    ----------
    Sharpnack, Rinaldo and Singh, "Detecting anomalous activity on networks with the graph Fourier scan
    statistic", arXiv:1311.7217.

    Examples
    --------
    >>> import sparse_gfss as sg
    >>> sg.kronecker_graph([[0, 1], [1, 0]], 3)
    Graph(n_nodes=8, n_edges=12)
    """
    graph = base = from_object(base, None, "similarity")
    for level in range(1, whole("levels", levels)):
        graph = cartesian_product(base.adjacency / base.n_nodes**level, graph)
    return graph


def knn_graph(
    points: ArrayLike, k: int = 8, *, great_circle: bool = False, ids: IdsLike | None = None
) -> Graph:
    """Join two points if either is among the other's k nearest.

    A tie for the last place goes to the lowest coordinates, and then to the lowest id.

    Parameters
    ----------
    points : (n_points, n_dimensions) array
    k : int
    great_circle : bool
        The columns are longitude and latitude in degrees; measure distance on the sphere.
    ids : sequence, optional
        A pandas table's index is the default.

    Returns
    -------
    Graph

    Examples
    --------
    >>> import sparse_gfss as sg
    >>> sg.knn_graph([[0, 0], [1, 0], [3, 0]], k=1)
    Graph(n_nodes=3, n_edges=2)
    """
    k = whole("k", k)
    ids = getattr(points, "index", None) if ids is None and hasattr(points, "columns") else ids
    try:
        points = np.array(
            np.ma.filled(points.astype(float), np.nan) if np.ma.isMaskedArray(points) else points, np.float64
        )
    except (TypeError, ValueError) as error:
        raise InputError(f"Coordinates must be numbers: {error}.") from error
    points = points[:, None] if points.ndim == 1 else points
    require(points.ndim == 2, f"points must have shape (n_points, n_dimensions); got {points.shape}.")
    n = len(points)
    ids = np.arange(n) if ids is None else as_ids(ids, n)
    require(k < n, f"{k} neighbours need at least {k + 1} points, but there are {n}. Use a smaller k.")
    check_size(n, n * k)
    if (bad := ~np.isfinite(points).all(axis=1)).any():
        raise InputError(f"{bad.sum():,} points lack finite coordinates, such as {ids[bad][0]}. Drop them.")
    space = _on_sphere(points) if great_circle else points
    graph = from_pairs(np.repeat(np.arange(n), k), nearest_others(space, k, ids).ravel(), None, ids)
    coordinates = points[:, :2].copy() if points.shape[1] > 1 else None
    geography = Geography(points, "EPSG:4326") if great_circle else None
    return Graph(graph.adjacency, ids, coordinates, geography=geography)


def _on_sphere(points: Array) -> Array:
    require(
        points.shape[1] == 2 and np.abs(points[:, 1]).max() <= 90 and np.abs(points[:, 0]).max() <= 360,
        "Great-circle distance takes longitude, then latitude (-90 to 90), in degrees. Are they swapped?",
    )
    longitude, latitude = np.radians(points).T
    ring = np.cos(latitude)
    return np.column_stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)])
