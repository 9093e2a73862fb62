"""The graph of a mesh of triangles."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import Array
from .._base.errors import InputError, require, warn
from .graph import Graph, check_size, from_pairs
from .ids import examples
from .surface import Surface


def mesh_graph(faces: ArrayLike, vertices: ArrayLike | None = None) -> Graph:
    """Join the vertices that share a side of a triangle.

    Parameters
    ----------
    faces : (n_triangles, 3) array
        Vertex numbers, from 0. A repeated triangle counts once, and one that repeats a corner not at all.
    vertices : (n_vertices, 2 or 3) array, optional
        Their positions, which give each cluster a centre, a bounding box and an area.

    Returns
    -------
    Graph
        Node i is vertex i, whether a triangle uses it or not. Every edge has a weight of 1.

    Examples
    --------
    >>> import sparse_gfss as sg
    >>> sg.mesh_graph([[0, 1, 2], [1, 2, 3]])
    Graph(n_nodes=4, n_edges=5)
    """
    corners = _corners(faces)
    points = None if vertices is None else _points(vertices)
    lowest = int(corners.min())
    highest = int(corners.max())
    n = highest + 1 if points is None else len(points)
    require(
        points is not None or lowest != 1,
        "No face uses vertex 0. If the faces are counted from 1, as in MATLAB and OBJ files, pass faces - 1. "
        "If vertex 0 is merely unused, pass the vertices too.",
    )
    if lowest >= 1 and highest == n:
        warn(f"The faces run up to {n:,}, the number of vertices, so they are taken as counted from 1.")
        corners = corners - 1
    require(
        corners.max() < n,
        f"A face uses vertex {highest:,}, but there are only {n:,} vertices. Are they of the same mesh?",
    )
    check_size(n, 3 * len(corners))
    corners = np.sort(corners, axis=1)
    sound = (corners[:, :2] != corners[:, 1:]).all(axis=1)
    require(sound.any(), "Every triangle is degenerate: each repeats a corner.")
    triangles = corners[sound]
    graph = from_pairs(triangles.ravel(), np.roll(triangles, 1, axis=1).ravel(), None, np.arange(n))
    _warn_of_lost_sides(graph, corners[~sound])
    if len(unused := np.flatnonzero(np.diff(graph.adjacency.indptr) == 0)):
        hint = " If the faces are counted from 1, pass faces - 1." if unused[0] == 0 else ""
        warn(
            f"{len(unused):,} vertices are unused, in no triangle ({examples(unused)}), and stay as nodes "
            f"without edges. graph.subgraph leaves them out.{hint}"
        )
    if points is None:
        return graph
    flat = points.shape[1] == 2 or np.ptp(points[:, 2]) == 0
    surface = Surface(points, _vertex_areas(triangles, points))
    return replace(graph, coordinates=points[:, :2].copy() if flat else None, surface=surface)


def _corners(faces: ArrayLike) -> Array:
    try:
        corners = np.asarray(faces)
    except ValueError as error:
        raise InputError("Every face must be a triangle, but they differ in length. Split them.") from error
    hint = " It looks transposed: pass faces.T." if corners.ndim == 2 and len(corners) == 3 else ""
    require(
        corners.ndim == 2 and corners.shape[1] == 3 and len(corners),
        f"faces must have shape (n_triangles, 3); got {corners.shape}.{hint}",
    )
    require(
        corners.dtype.kind in "iu"
        or (corners.dtype.kind == "f" and np.isfinite(corners).all() and not (corners % 1).any()),
        "faces must hold whole numbers of vertices. The faces come first, and the positions second.",
    )
    require(corners.min() >= 0, f"faces holds the negative vertex number {corners.min():g}. Count from 0.")
    check_size(int(corners.max()))
    return corners.astype(np.int64)


def _points(vertices: ArrayLike) -> Array:
    try:
        points = np.array(vertices, np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"vertices must be numbers: {error}.") from error
    require(
        points.ndim == 2 and points.shape[1] in (2, 3),
        f"vertices must have shape (n_vertices, 2) or (n_vertices, 3); got {points.shape}.",
    )
    bad = np.flatnonzero(~np.isfinite(points).all(axis=1))
    require(not len(bad), f"{len(bad):,} vertices lack a finite position ({examples(bad)}).")
    return points


def _warn_of_lost_sides(graph: Graph, degenerate: Array) -> None:
    """Strips of triangles are stitched by degenerate ones, whose corners may lie far apart."""
    first, last = degenerate[degenerate[:, 0] != degenerate[:, 2]][:, ::2].T
    if len(first) and (lost := len(first) - graph.adjacency[first, last].sum()):
        warn(
            f"{lost:,.0f} degenerate triangles join vertices that no other triangle does; they are left out."
        )


def _vertex_areas(triangles: Array, points: Array) -> Array:
    """`triangles` has its corners sorted, so that a repeated one is seen."""
    triangles = triangles[np.lexsort(triangles.T)]
    triangles = triangles[np.diff(triangles, axis=0, prepend=-1).any(axis=1)]
    a, b, c = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))[triangles.T]
    areas = np.linalg.norm(np.cross(b - a, c - a), axis=1) / 2
    return np.bincount(triangles.ravel(), np.repeat(areas / 3, 3), len(points))
