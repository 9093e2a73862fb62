"""The paper's graphs."""

import numpy as np
from scipy import sparse

from .._base.checks import whole
from .graph import Graph, check_size, from_pairs
from .likes import GraphObject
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
