"""Map layers: shapefiles, GeoPackage, GeoJSON and GeoParquet, in and out."""

import io
import json
import os
import warnings
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from .._base.checks import Array
from .._base.errors import optional_import, require
from .._graph.ids import IdIndex, examples, ids_from_text
from .._graph.shapes import GeoFrame
from .files import PathLike, drafted, read_bytes, reading, suffix_of
from .geopackage import LAYER, drafted_package
from .recognise import LAYERS, recognise
from .table import Table, cell_text, clean, plain_name
from .tables import check_zip

DRIVERS = {".gpkg": "GPKG", ".geojson": "GeoJSON"}
_MATCH = 0.8  # of the rows: what a key must join


def layer_kind(path: PathLike) -> str | None:
    kind = recognise(path)
    if kind == "parquet":
        with reading(path, "Parquet"):
            facts = optional_import("pyarrow.parquet", "files", "Reading Parquet").read_metadata(
                path if os.path.isfile(path) else io.BytesIO(read_bytes(path))
            )
        return "geoparquet" if b"geo" in (facts.metadata or {}) else None
    return kind if kind in LAYERS else "geojson" if suffix_of(path) == ".geojson" else None


def read_layer(path: PathLike, kind: str, layer: str | None, encoding: str | None) -> GeoFrame:
    geopandas, pyogrio = (
        optional_import(name, "geo", f"Reading a map layer such as {path}")
        for name in ("geopandas", "pyogrio")
    )
    source: Any = os.path.abspath(path)  # so that GDAL takes no name for an address
    with reading(path, "a map layer"):
        if kind == "geoparquet":
            require(layer is None, f"{path} has one layer, so --layer cannot apply.")
            frame = geopandas.read_parquet(source)
            return frame.reset_index(drop=frame.index.name is None)
        if kind == "geojson":
            source = read_bytes(path)
        elif zipfile.is_zipfile(source) and kind == "shapefile":
            check_zip(read_bytes(path), path)
            with zipfile.ZipFile(source) as archive:
                members = {
                    Path(name).stem: name
                    for name in archive.namelist()
                    if name.lower().endswith(".shp") and not name.startswith("__MACOSX")
                }
            source, layer = f"/vsizip/{{{source}}}/{members[_chosen(list(members), layer, path)]}", None
        elif kind == "shapefile":
            for suffix in (".dbf", ".shx"):
                present = any(
                    Path(source).with_suffix(spelling).exists() for spelling in (suffix, suffix.upper())
                )
                require(
                    present,
                    f"{path} lacks its {suffix} file. A shapefile is several files; keep them together.",
                )
        if kind == "geopackage" or layer:
            layer = _chosen([name for name, shapes in pyogrio.list_layers(source) if shapes], layer, path)
        frame = geopandas.read_file(
            source,
            layer=layer,
            engine="pyogrio",
            **({"encoding": encoding} if encoding and kind == "shapefile" else {}),
        )
    require(len(frame) and hasattr(frame, "crs"), f"{path} holds no features.")
    return frame


def _chosen(names: list[str], asked: str | None, path: PathLike) -> str:
    require(
        asked in names if asked else len(names) == 1,
        f"{path} has these layers: {examples(names, 20) or 'none'}. Choose one with --layer.",
    )
    return asked or names[0]


def attribute_table(frame: GeoFrame, path: PathLike) -> Table:
    names = [name for name in frame.columns if str(frame[name].dtype) != "geometry"]
    columns: Any = [
        frame[name].to_numpy()
        if isinstance(frame[name].dtype, np.dtype) and frame[name].dtype.kind in "biuf"
        else [
            cell_text(cell) if present else ""
            for cell, present in zip(frame[name].tolist(), frame[name].notna(), strict=True)
        ]
        for name in names
    ]
    return Table(
        path, [clean(str(name)) for name in names], columns, np.arange(1, len(frame) + 1), kind="layer"
    )


def find_key(layer: Table, values: Table, asked: str | None) -> tuple[int, int]:
    """The layer's column and the table's that join them. Pairs that join alike count as one."""
    theirs = [values.find(asked)] if asked else range(min(len(values.names), 50))
    labels = {k: ids_from_text(list(dict.fromkeys(values.text(k)))) for k in theirs}
    joins: dict[tuple[int, int], bytes] = {}
    for own in range(len(layer.names)):
        if len(set(keys := layer.text(own))) == len(layer):
            nodes = IdIndex(ids_from_text(keys))
            for k in theirs:
                if ((found := nodes.positions(labels[k])) >= 0).sum() >= max(
                    _MATCH * min(len(layer), len(values)), 2
                ):
                    joins[own, k] = found.tobytes()
    pairs = [
        pair for pair in joins if plain_name(layer.names[pair[0]]) == plain_name(values.names[pair[1]])
    ] or list(joins)
    require(
        len({joins[pair] for pair in pairs}) == 1,
        f"Cannot tell how to join {values.path} to {layer.path}{': ' * bool(pairs)}"
        f"{examples(f'{values.names[k]} = {layer.names[own]}' for own, k in pairs)}. Name the table's key "
        "with --id and "
        f"the layer's with --graph-id. The layer has: {examples(layer.names, 20)}.",
    )
    return pairs[0]


def points_layer(points: Array, ids: Array, in_degrees: bool) -> GeoFrame:
    geopandas = optional_import("geopandas", "geo", "Writing a map layer")
    return geopandas.GeoDataFrame(
        {"node": list(map(str, ids.tolist()))},
        geometry=geopandas.points_from_xy(*points.T),
        crs=4326 if in_degrees else None,
    )


def write_layer(path: PathLike, frame: GeoFrame, tables: list[dict[str, list[Any]]]) -> None:
    """The features once for each table of new columns. A column of the input keeps its values under another
    name.
    """
    pandas, taken = optional_import("pandas", "geo", "Writing a map layer"), {"fid", "geom", *tables[0]}
    frame = frame.rename(
        columns={
            name: f"{name}_input"
            for name in frame.columns
            if str(name).lower() in taken and name != frame.geometry.name
        }
    )
    typed = (
        {
            name: pandas.array(cells, "Int64" if name == "cluster" else None)
            for name, cells in table.items()
            if name == "cluster" or any(cell is not None for cell in cells)
        }
        for table in tables
    )
    whole = pandas.concat([frame.assign(**columns) for columns in typed], ignore_index=True)
    drafting = (
        drafted_package(path, len(whole))
        if suffix_of(path) == ".gpkg"
        else drafted(path, lambda draft: len(json.loads(draft.read_bytes())["features"]) == len(whole))
    )
    with drafting as draft, warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*'crs' was not provided")  # the input had none
        whole.to_file(draft, layer=LAYER, driver=DRIVERS[suffix_of(path)], engine="pyogrio", index=False)
