"""Writes a layer back as it was, with our columns added."""

import re
import warnings
from typing import Any

import numpy as np

from .._base.checks import Array
from .._base.errors import warn
from .._graph.ids import examples
from . import geojson
from .files import PathLike, suffix_of
from .geopackage import LAYER, drafted_package
from .layers import Column, MapLayer, column_of, unused

LAYER_SUFFIXES = (".gpkg", ".geojson")
_STORED_AS_IS = re.compile(
    r"bool|int\d+|uint(8|16|32)|float|double|(large_)?(string|binary)|date32.*|timestamp.*"
)
_SHAPE_NAMES = ("Point", "LineString", "Polygon", "MultiPoint", "MultiLineString", "MultiPolygon")


def write_layer(path: PathLike, layer: MapLayer, rows: Array, added: dict[str, list[Any]]) -> None:
    """These features, which may repeat, each with its row of the added columns."""
    package = suffix_of(path) == ".gpkg"
    renamed = _renamed(list(layer.attributes), list(added), package)
    if package:
        _write_package(path, layer, rows, renamed, added)
        return
    document = layer.document
    if document is None:
        properties = {name: column.to_pylist() for name, column in layer.attributes.items()}
        ids = None if layer.ids is None else layer.ids.to_pylist()
        # A primary key with a name of its own is an attribute to its users.
        if ids and layer.id_name and layer.id_name.lower() not in ("fid", "id"):
            properties[layer.id_name] = ids
        document = geojson.collection(layer.shapes, properties, ids, path)
    geojson.write(path, document, rows, renamed, added)


def _renamed(names: list[str], ours: list[str], caseless: bool) -> dict[str, str]:
    """New names for the attributes that have one of ours or, if `caseless`, each other's."""
    seen = set(ours)
    renamed: dict[str, str] = {}
    for name in names:
        if name.lower() in seen or not name:
            second = f"{name}_input" if name.lower() in ours else name or "field"
            renamed[name] = unused(second, [*names, *ours, *renamed.values()])
        elif caseless:
            seen.add(name.lower())
    if renamed:
        warn(
            "So that all names differ, the output renames "
            f"{examples(f'{a} to {b}' for a, b in renamed.items())}."
        )
    return renamed


def _storable(column: Column) -> Column:
    """GeoPackage has no lists, categories or very long numbers."""
    import pyarrow

    if getattr(column.type, "tz", None):  # GeoPackage holds instants in UTC
        return column.cast(pyarrow.timestamp(column.type.unit, "UTC"))
    if _STORED_AS_IS.fullmatch(str(column.type)):
        return column
    return column_of(list(map(geojson.plain, column.to_pylist())))


def _write_package(
    path: PathLike, layer: MapLayer, rows: Array, renamed: dict[str, str], added: dict[str, list[Any]]
) -> None:
    import pyarrow
    import pyogrio

    columns = {
        renamed.get(name, name): _storable(column).take(rows) for name, column in layer.attributes.items()
    }
    for name, cells in added.items():
        columns[name] = pyarrow.array(cells, pyarrow.int64() if all(cell is None for cell in cells) else None)
    key = unused(layer.id_name or "fid", columns)
    if layer.ids is not None:
        ids = layer.ids.take(rows)
        columns[key] = ids
        whole = str(ids.type) == "int64" and not ids.null_count and ids.to_numpy().min() >= 0
        if not (whole and len(ids.unique()) == len(ids)):  # they cannot be the primary key
            key = unused("fid", columns)
    geometry = unused(layer.geometry_name, [*columns, key])
    shapes = layer.shapes.geometry
    stored = pyarrow.array(shapes.to_wkb(), pyarrow.binary()) if layer.geometry is None else layer.geometry
    columns[geometry] = stored.take(rows)
    kinds = np.unique(shapes.geom_type.dropna())
    plain = len(kinds) == 1 and kinds[0] in _SHAPE_NAMES and not shapes.has_z.any()
    with drafted_package(path, len(rows)) as draft, warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*'crs' was not provided")  # the input had none
        pyogrio.write_arrow(
            pyarrow.table(columns),
            draft,
            layer=LAYER,
            driver="GPKG",
            geometry_name=geometry,
            geometry_type=kinds[0] if plain else "Unknown",
            crs=None if shapes.crs is None else shapes.crs.to_wkt(),
            layer_options={"FID": key, "GEOMETRY_NAME": geometry},
        )
