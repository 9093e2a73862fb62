"""A table that makes its own graph, from its coordinates or its shapes."""

import re
from dataclasses import replace

import numpy as np

from .._base.checks import Array
from .._base.errors import require, warn
from .._graph.graph import Graph
from .._graph.ids import examples
from .._graph.points import knn_graph
from .._graph.shapes import dimension_of
from .account import Account
from .coded import first_rows
from .given_graph import graph_of_shapes
from .join import places_by_id, places_by_row, places_by_site
from .layers import MapLayer
from .merging import pooled, varies
from .options import InputOptions, Nearest, refuse
from .rows import Rows
from .sifting import Places
from .suspicions import unplaced

_DEGREES = re.compile(r"(?i)(?<![a-z])(lat|lon|lng)(?:itude|gitude|g)?(?![a-z])")


def own_graph(
    rows: Rows, layer: MapLayer | None, options: InputOptions, account: Account
) -> tuple[Graph, Places]:
    """The graph's nodes are the places that are on the map, in their order."""
    account.values["own_graph"] = True
    if options.columns.coords:
        return _of_points(rows, options.columns.coords, options, account)
    assert layer is not None and rows.origins is not None
    if rows.ids is not None:
        places = places_by_id(rows, ordered=rows.is_long)
    elif rows.is_long or options.counting.duplicates:
        places = places_by_site([layer.sites()[rows.origins]], ordered=False)
        places = replace(places, ids=rows.origins[first_rows(places.codes)])
        account.values["node"] = "shape"
    else:
        places = places_by_row(rows.origins)
    shapes = layer.united(rows.origins, places.codes)
    if dimension_of(shapes) == 0:
        places = _placed(places, shapes.geometry.bounds.to_numpy()[:, :2], options)
    ids = places.ids[places.on_map]
    return graph_of_shapes(shapes[places.on_map], ids, rows.path, options.source, account), places


def _of_points(
    rows: Rows, names: tuple[str, str], options: InputOptions, account: Account
) -> tuple[Graph, Places]:
    refuse("--coords joins nearest neighbours", options.source.touching)
    nearest = options.source.nearest
    axes = [rows.traits[name] for name in names]
    if rows.ids is not None:
        places = places_by_id(rows, ordered=True)
    elif rows.is_long or options.counting.duplicates:
        places = places_by_site(axes, ordered=rows.is_long)
        account.values["node"] = "position"
    else:
        places = places_by_row(np.arange(len(rows)))
    if rows.is_long:
        moving = varies(axes[0], places.codes) | varies(axes[1], places.codes)
        require(
            not moving.any(),
            f"A place must keep its coordinates, but those of {examples(places.ids[moving])} change from row "
            "to row. Correct them, or pass --id none to make each position a place.",
        )
    how = options.counting.duplicates or "mean"
    if how not in ("first", "last"):
        how = "first" if rows.is_long else "mean"
    points = np.column_stack([pooled(axis, places.codes, len(places), how) for axis in axes])
    places = _placed(places, points, options)
    points = points[places.on_map]
    if repeats := len(points) - len(np.unique(points[:, 0] + 1j * points[:, 1])) - _repeats_unplaced(points):
        warn(
            f"{repeats:,} rows have the same coordinates as another, and become its nearest neighbours. If "
            "they are repeated readings at one place, merge them with "
            f"{'' if rows.ids is None else '--id none '}--duplicates mean."
        )
    _check_degrees(names, nearest)
    globe = " on the globe" if nearest.great_circle else ""
    account.graph.update(
        file=rows.path, format=f"the {nearest.k} nearest neighbours by {names[0]!r} and {names[1]!r}{globe}"
    )
    return knn_graph(
        points, nearest.k, great_circle=nearest.great_circle, ids=places.ids[places.on_map]
    ), places


def _repeats_unplaced(points: Array) -> int:
    lost = points[unplaced(points)]
    return len(lost) - len(np.unique(lost, axis=0))


def _placed(places: Places, points: Array, options: InputOptions) -> Places:
    """Takes off the map the places whose position is unknown."""
    lost = ~np.isfinite(points).all(axis=1)
    require(
        options.allows_gaps or not lost.any(),
        f"{lost.sum():,} rows have no coordinates ({examples(places.ids[lost])}). Pass --nan-policy omit to "
        "go on without them.",
    )
    if (far := unplaced(points)).any():
        fate = "They are left out, as of unknown position."
        if not options.allows_gaps:
            fate = "If that stands for an unknown position, pass --nan-policy omit to leave them out."
        x, y = points[far][0]
        warn(
            f"{far.sum():,} sites ({examples(places.ids[far], 3)}) lie at {x:g}, {y:g}, far from all the "
            f"rest. {fate}"
        )
    return replace(places, on_map=~(lost | (far & options.allows_gaps)))


def _check_degrees(names: tuple[str, str], nearest: Nearest) -> None:
    x, y = names
    kinds = [match and match[1].lower() for match in map(_DEGREES.search, names)]
    if nearest.great_circle:
        require(kinds[0] != "lat", f"--great-circle takes longitude first: --coords {y},{x}")
    elif all(kinds):
        swap = f", with --coords {y},{x}" if kinds[0] == "lat" else ""
        warn(
            f"{x} and {y} look like degrees, but are used as flat coordinates. --great-circle measures on "
            f"the globe{swap}."
        )
