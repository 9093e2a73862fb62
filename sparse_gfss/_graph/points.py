"""Nearest-neighbour graphs of points."""

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import Array, whole
from .._base.errors import InputError, require
from .geography import Geography
from .graph import Graph, check_size, from_pairs
from .ids import as_ids
from .likes import IdsLike
from .neighbours import nearest_others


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
