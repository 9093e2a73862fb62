"""Reads map layers: shapefiles, GeoPackage, GeoJSON and GeoParquet. Attributes keep their types."""

import io
import json
import os
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._base.checks import Array
from .._base.errors import optional_import, require
from .._graph.ids import examples
from .._graph.shapes import GeoFrame, dimension_of
from . import geojson
from .coded import Coded, crossed, first_rows
from .files import PathLike, read_bytes, read_text, reading, suffix_of
from .recognise import LAYERS, recognise
from .table import Table, clean
from .tables import arrow_cells, check_zip

Column = Any  # pyarrow is optional


@dataclass(frozen=True, eq=False)
class MapLayer:
    path: PathLike
    shapes: GeoFrame  # and their coordinate system
    attributes: dict[str, Column]
    id_name: str | None = None  # of the features' own ids: GeoJSON's `id`, or a GeoPackage's primary key
    ids: Column | None = None
    document: geojson.Document | None = None  # a GeoJSON file as it stands
    geometry: Column | None = None  # as stored, where that holds more than the shapes: curves or measures
    geometry_name: str = "geom"

    def __len__(self) -> int:
        return len(self.shapes)

    def table(self) -> Table:
        columns = self.attributes | ({self.id_name: self.ids} if self.id_name else {})
        return Table(
            self.path,
            list(map(clean, columns)),
            list(map(arrow_cells, columns.values())),
            np.arange(1, len(self) + 1),
            kind="layer",
            feature_ids=self.id_name,
        )

    def sites(self) -> Array:
        """A number for each feature, which those of one shape share."""
        return Coded.of(self.shapes.geometry.to_wkb()).codes

    def united(self, features: Array, places: Array) -> GeoFrame:
        """A shape for each place: the union of its features' lines or polygons, or its first point."""
        shapes = self.shapes.iloc[features[first_rows(places)]]
        if len(shapes) == len(features) or dimension_of(shapes) == 0:
            return shapes
        distinct = first_rows(crossed(places, self.sites()[features]))
        owners = places[distinct]
        united = shapes.geometry.array.copy()
        for place in np.flatnonzero(np.bincount(owners) > 1):
            parts = self.shapes.geometry.iloc[features[distinct[owners == place]]]
            united[place] = parts.make_valid().union_all()
        return shapes.set_geometry(united)


def layer_kind(path: PathLike) -> str | None:
    kind = recognise(path)
    if kind == "parquet":
        with reading(path, "Parquet"):
            facts = optional_import("pyarrow.parquet", "files", "Reading Parquet").read_metadata(
                _source(path)
            )
        return "geoparquet" if b"geo" in (facts.metadata or {}) else None
    if kind in LAYERS:
        return kind
    return "geojson" if suffix_of(path) == ".geojson" else None


def _source(path: PathLike) -> Any:
    """An absolute path, so that no library takes a name for an address; or a pipe's bytes."""
    return os.path.abspath(path) if os.path.isfile(path) else io.BytesIO(read_bytes(path))


def read_layer(path: PathLike, kind: str, name: str | None, encoding: str | None) -> MapLayer:
    for library in ("geopandas", "pyogrio", "pyarrow"):
        optional_import(library, "geo", f"Reading a map layer such as {path}")
    with reading(path, "a map layer"):
        if kind == "geoparquet":
            require(name is None, f"{path} has one layer, so --layer cannot apply.")
            layer = _from_parquet(path)
        elif kind == "geojson" and (document := geojson.parsed(read_text(path, encoding))):
            require(
                name in (None, document.get("name"), Path(path).stem),
                f"{path} has one layer, so --layer cannot apply.",
            )
            layer = _from_geojson(path, document)
        else:
            layer = _from_gdal(path, kind, name, encoding)
    require(len(layer), f"{path} holds no features.")
    points, features = optional_import("shapely", "geo", "A map layer").get_coordinates(
        layer.shapes.geometry, return_index=True
    )
    lost = np.unique(features[~np.isfinite(points).all(axis=1)]) + 1
    require(
        not len(lost),
        f"Some features of {path} ({examples(lost)}) have coordinates that are not finite. Correct them.",
    )
    return layer


def column_of(cells: list[Any]) -> Column:
    """Of one type if the cells are. Otherwise it is text, with what was not text as JSON."""
    import pyarrow

    kinds = set(map(type, cells)) - {type(None)}
    largest = max((abs(cell) for cell in cells if isinstance(cell, int)), default=0)
    if (kinds in ({bool}, {int}) and largest < 2**63) or (
        float in kinds and kinds <= {int, float} and largest < 2**53
    ):
        return pyarrow.chunked_array([pyarrow.array(cells)])
    texts = [
        cell if cell is None or isinstance(cell, str) else json.dumps(geojson.plain(cell), ensure_ascii=False)
        for cell in cells
    ]
    return pyarrow.chunked_array([texts], pyarrow.string())


def _from_geojson(path: PathLike, document: geojson.Document) -> MapLayer:
    attributes = {name: column_of(cells) for name, cells in geojson.properties_of(document).items()}
    shapes = geojson.shapes_of(document, path)
    ids = [feature.get("id") for feature in document["features"]]
    if all(label is None for label in ids) or ids == [
        (item.get("properties") or {}).get("id") for item in document["features"]
    ]:
        return MapLayer(path, shapes, attributes, document=document)
    return MapLayer(
        path, shapes, attributes, unused("id", attributes, "feature_id"), column_of(ids), document
    )


def unused(name: str, taken: Any, second: str | None = None) -> str:
    """This name or one like it, which differs from those taken by more than case."""
    lowered = {other.lower() for other in taken}
    candidates = (name, second or name, *(f"{second or name}_{k}" for k in range(2, len(lowered) + 3)))
    return next(candidate for candidate in candidates if candidate.lower() not in lowered)


def _from_parquet(path: PathLike) -> MapLayer:
    import geopandas
    from pyarrow import parquet

    frame = geopandas.read_parquet(_source(path))
    frame = frame.reset_index(drop=frame.index.name is None)
    stored = parquet.read_table(_source(path), use_threads=False)
    attributes = {}
    for name in frame.columns.drop(frame.geometry.name):
        if str(frame[name].dtype) == "geometry":  # the formats that we write hold one shape for each feature
            attributes[str(name)] = column_of([shape and shape.wkt for shape in frame[name]])
        else:
            attributes[str(name)] = (
                stored[name] if name in stored.column_names else column_of(frame[name].tolist())
            )
    return MapLayer(path, frame[[frame.geometry.name]], attributes)


def _from_gdal(path: PathLike, kind: str, name: str | None, encoding: str | None) -> MapLayer:
    import geopandas
    import pyarrow
    import pyogrio

    source = read_bytes(path) if kind == "geojson" or not os.path.isfile(path) else os.path.abspath(path)
    if kind == "shapefile":
        source, name = _shapefile(path, name)
    if kind == "geopackage" or name:
        name = _chosen([own for own, shapes in pyogrio.list_layers(source) if shapes], name, path)
    shapes = geopandas.read_file(source, layer=name, engine="pyogrio", columns=[])
    require(hasattr(shapes, "crs"), f"{path} holds no features.")
    key = pyogrio.read_info(source, layer=name)["fid_column"] if kind == "geopackage" else None
    options = {"layer": name, "return_fids": bool(key)}
    try:
        facts, table = pyogrio.read_arrow(
            source, encoding=encoding if kind == "shapefile" else None, **options
        )
        table.validate(full=True)
        names = table.column_names
    except (pyarrow.ArrowInvalid, UnicodeError):  # a shapefile that does not state its code page
        facts, table = pyogrio.read_arrow(source, encoding="ISO-8859-1", **options)
        names = table.column_names
    columns = dict(zip(names, table.columns, strict=True))
    geometry = columns.pop(facts["geometry_name"] or "wkb_geometry")
    ids = columns.pop(key) if key else None
    return MapLayer(path, shapes, columns, key or None, ids, None, geometry, facts["geometry_name"] or "geom")


def _shapefile(path: PathLike, name: str | None) -> tuple[str, str | None]:
    """What GDAL is to open, and the layer that is left to choose."""
    source = os.path.abspath(path)
    if zipfile.is_zipfile(source):
        check_zip(read_bytes(path), path)
        with zipfile.ZipFile(source) as archive:
            members = {
                Path(member).stem: member
                for member in archive.namelist()
                if member.lower().endswith(".shp") and not member.startswith("__MACOSX")
            }
        return f"/vsizip/{{{source}}}/{members[_chosen(list(members), name, path)]}", None
    for suffix in (".dbf", ".shx"):
        present = any(Path(source).with_suffix(spelling).exists() for spelling in (suffix, suffix.upper()))
        require(present, f"{path} lacks its {suffix} file. A shapefile is several files; keep them together.")
    return source, name


def _chosen(names: list[str], asked: str | None, path: PathLike) -> str:
    require(
        asked in names if asked else len(names) == 1,
        f"{path} has these layers: {examples(names, 20) or 'none'}. Choose one with --layer.",
    )
    return asked or names[0]


def points_layer(points: Array, ids: Array, crs: str | None) -> MapLayer:
    geopandas = optional_import("geopandas", "geo", "Writing a map layer")
    shapes = geopandas.GeoDataFrame(geometry=geopandas.points_from_xy(*points.T), crs=crs)
    return MapLayer("The graph", shapes, {"node": column_of(list(map(str, ids.tolist())))})
