"""Graphs of map features: polygons and lines that touch, and points that are near."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeAlias, get_args

import numpy as np

from .._base.checks import Array
from .._base.choices import Contiguity
from .._base.errors import optional_import, require, require_choice, warn
from .geography import Geography
from .graph import Graph, from_pairs
from .ids import as_ids, examples
from .likes import IdsLike
from .points import knn_graph

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

GeoFrame: TypeAlias = Any  # GeoPandas is optional

RULES = get_args(Contiguity)
_SLIVER = 0.002  # of the smaller feature's width: a narrower gap is a slip of the digitiser's
_SIDE = 6  # slivers' widths: a shorter shared boundary is a corner
_ONE_ROW_EACH = (
    "If a place has several rows, merge them with --id COLUMN --duplicates mean, or pick one with --where."
)


def contiguity_graph(
    frame: "GeoDataFrame",
    rule: Contiguity = "queen",
    *,
    tolerance: float | None = None,
    ids: IdsLike | None = None,
) -> Graph:
    """Join polygons, or lines, that touch. Nodes are in the frame's row order, and named by its index.

    Parameters
    ----------
    frame : GeoDataFrame or GeoSeries
    rule : "queen" or "rook"
        Whether a shared corner is enough, or a shared side is needed.
    tolerance : float, optional
        The widest gap to bridge, in the frame's units. By default, 0.2% of the smaller neighbour's width.
    ids : sequence, optional
        The nodes' ids, in place of the index.

    Returns
    -------
    Graph

    Examples
    --------
    >>> import sparse_gfss as sg
    >>> import geopandas, shapely
    >>> squares = geopandas.GeoDataFrame(geometry=[shapely.box(x, 0, x + 1, 1) for x in range(3)])
    >>> sg.contiguity_graph(squares)
    Graph(n_nodes=3, n_edges=2)
    """
    shapely = optional_import("shapely", "geo", "contiguity_graph")
    require_choice("rule", rule, RULES)
    require(tolerance is None or tolerance >= 0, f"tolerance cannot be negative; got {tolerance}.")
    shapes = _shapes(frame)
    ids = _ids(frame, ids)
    dimension = dimension_of(frame)
    require(dimension > 0, "Points do not touch. Use as_graph or knn_graph, which join nearest neighbours.")
    require(dimension == 2 or rule == "queen", "Lines share no sides, so the rook rule cannot apply.")
    _warn_of_repeats(shapes)
    if (invalid := ~shapely.is_valid(shapes) & ~shapely.is_missing(shapes)).any():
        warn(
            f"{invalid.sum():,} shapes are invalid ({examples(ids[invalid])}). Repaired copies decide their "
            "neighbours."
        )
        shapes[invalid] = shapely.make_valid(shapes[invalid])
    widths = np.nan_to_num(np.sqrt(shapely.area(shapes)) if dimension == 2 else shapely.length(shapes))
    gaps = _SLIVER * widths if tolerance is None else np.full(len(shapes), float(tolerance))
    boxes = shapely.bounds(shapes) + np.outer(gaps, [-1, -1, 1, 1])
    first, second = shapely.STRtree(shapes).query(shapely.box(*boxes.T))
    first, second = first[first < second], second[first < second]
    gaps = np.minimum(gaps[first], gaps[second])
    touching = shapely.intersects(shapes[first], shapes[second])
    joined = touching.copy()
    joined[~touching] = (
        shapely.distance(shapes[first[~touching]], shapes[second[~touching]]) <= gaps[~touching]
    )
    if rule == "rook":
        reach = np.maximum(gaps, 1e-9 * widths[first])[joined]
        sides = shapely.intersection(
            shapely.boundary(shapes[first[joined]]),
            shapely.buffer(shapes[second[joined]], reach, quad_segs=1),
        )
        joined[joined] = (shapely.length(sides) > _SIDE * reach) | _share_a_line(
            shapely, shapes[first[joined]], shapes[second[joined]]
        )
    if bridged := int((joined & ~touching).sum()):
        warn(
            f"{bridged:,} pairs of neighbours are parted only by a sliver, and are joined. tolerance=0 "
            "(--tolerance 0) keeps them apart."
        )
    graph = from_pairs(first[joined], second[joined], None, ids)
    if (islands := np.diff(graph.adjacency.indptr) == 0).any():
        warn(
            f"{islands.sum():,} features touch no other, or have no shape ({examples(ids[islands])}). Each "
            "is tested as an island."
        )
    return replace(graph, coordinates=flattened(frame, _centres(shapes)), geography=_geography(frame))


def _warn_of_repeats(shapes: Array) -> None:
    shapely = optional_import("shapely", "geo", "A map layer")
    present = shapes[~shapely.is_missing(shapes)]
    # Few shapes share their bounds, and only those need comparing.
    _, kinds, counts = np.unique(shapely.bounds(present), axis=0, return_inverse=True, return_counts=True)
    alike = shapely.to_wkb(shapely.normalize(present[counts[kinds.ravel()] > 1]))
    if repeats := len(alike) - len(set(alike)):
        warn(f"{repeats:,} features repeat the shape of another, and become its neighbours. {_ONE_ROW_EACH}")


def _geography(frame: GeoFrame) -> Geography:
    shapely = optional_import("shapely", "geo", "A map layer")
    shapes = _shapes(frame)
    invalid = ~shapely.is_valid(shapes)
    shapes[invalid] = shapely.centroid(shapes[invalid])
    points = np.asarray(shapely.bounds(shapely.point_on_surface(shapes))[:, :2])
    return Geography(points, None if frame.crs is None else frame.crs.to_wkt())


def _share_a_line(shapely: Any, first: Array, second: Array) -> Array:
    return np.asarray(shapely.relate_pattern(first, second, "F***1****"))


def layer_graph(
    frame: GeoFrame,
    *,
    rule: Contiguity | None = None,
    knn: int | None = None,
    tolerance: float | None = None,
    ids: Any = None,
) -> Graph:
    """Contiguity, unless the features are points or `knn` is given."""
    if dimension_of(frame) > 0 and knn is None:
        return contiguity_graph(frame, rule or "queen", tolerance=tolerance, ids=ids)
    require(
        rule is None and tolerance is None,
        "Nearest neighbours are joined here, so --contiguity and --tolerance cannot apply.",
    )
    points = _centres(_shapes(frame))
    in_degrees = frame.crs is not None and frame.crs.is_geographic
    if repeats := len(points) - len(np.unique(points[:, 0] + 1j * points[:, 1])):
        warn(
            f"{repeats:,} features lie on top of another, and become its nearest neighbours. {_ONE_ROW_EACH}"
        )
    if frame.crs is None and _like_degrees(points):
        warn(
            "The layer names no coordinate system, so its coordinates are used as flat. If they are "
            "degrees, give it one."
        )
    graph = knn_graph(
        points, min(8, len(points) - 1) if knn is None else knn, great_circle=in_degrees, ids=_ids(frame, ids)
    )
    return replace(graph, coordinates=flattened(frame, points), geography=_geography(frame))


def dimension_of(frame: GeoFrame) -> int:
    """0 for points, 1 for lines, 2 for polygons."""
    shapely = optional_import("shapely", "geo", "A map layer")
    shapes = _shapes(frame)
    kinds = np.unique(shapely.get_dimensions(shapes[~shapely.is_missing(shapes)]))
    require(
        len(kinds) == 1,
        "The layer mixes points, lines and polygons; keep one kind."
        if len(kinds)
        else "The layer has no shapes.",
    )
    return int(kinds[0])


def flattened(frame: GeoFrame, points: Array) -> Array:
    """Degrees become a plane on which both axes have one scale, with no break at the date line."""
    bounds = frame.total_bounds.reshape(2, 2)
    if not (
        frame.crs.is_geographic
        if frame.crs is not None
        else _like_degrees(bounds) and (bounds % 1).all() and np.abs(bounds).max() > 20
    ):
        return points
    west = _centres(_shapes(frame))[:, 0] if np.ptp(bounds[:, 0]) > 180 else bounds[:, 0]
    wraps = np.nanmax(west % 360) - np.nanmin(west % 360) < np.nanmax(west) - np.nanmin(west) - 90
    return np.column_stack(
        [
            (points[:, 0] % 360 if wraps else points[:, 0]) * np.cos(np.radians(bounds[:, 1].mean())),
            points[:, 1],
        ]
    )


def _like_degrees(points: Array) -> bool:
    return bool((np.abs(points) <= (180, 90)).all())


def _shapes(frame: GeoFrame) -> Array:
    require(
        hasattr(frame, "geometry") and hasattr(frame, "crs"),
        f"Expected a GeoDataFrame; got {type(frame).__name__}.",
    )
    shapes = np.array(frame.geometry.array, object)
    shapes[frame.geometry.is_empty.to_numpy()] = None
    return shapes


def _centres(shapes: Array) -> Array:
    shapely = optional_import("shapely", "geo", "A map layer")
    return np.asarray(shapely.bounds(shapely.centroid(shapes))[:, :2])


def _ids(frame: GeoFrame, ids: Any) -> Array:
    if ids is None:
        ids = frame.index if frame.index.is_unique else range(len(frame))
    return as_ids(ids, len(frame))
