"""GeoJSON, read and written as JSON, so that a feature comes back exactly as it came."""

import base64
import json
import math
import re
from decimal import Decimal
from typing import Any

import numpy as np

from .._base.checks import Array
from .._base.errors import optional_import, warn
from .._graph.shapes import GeoFrame
from .files import PathLike, atomic_write

Document = dict[str, Any]
_BETWEEN = re.compile(r"[\s\x1e]*")


def parsed(text: str) -> Document | None:
    """A FeatureCollection, also of a lone feature or of one on each line. None for other kinds of JSON."""
    items = []
    position = 0
    while (position := _BETWEEN.match(text, position).end()) < len(text):  # type: ignore[union-attr]
        item, position = json.JSONDecoder().raw_decode(text, position)
        items.append(item)
    kinds = {item.get("type") if isinstance(item, dict) else None for item in items}
    if kinds == {"Feature"}:
        return {"type": "FeatureCollection", "features": items}
    return items[0] if kinds == {"FeatureCollection"} and len(items) == 1 else None


def shapes_of(document: Document, path: PathLike) -> GeoFrame:
    geopandas = optional_import("geopandas", "geo", f"Reading a map layer such as {path}")
    geometry = optional_import("shapely.geometry", "geo", f"Reading a map layer such as {path}")
    shapes = [
        geometry.shape(item["geometry"]) if item.get("geometry") else None for item in document["features"]
    ]
    frame = geopandas.GeoDataFrame(geometry=geopandas.GeoSeries(shapes))
    stated = (document.get("crs") or {}).get("properties") or {}
    name = stated.get("name") or (f"EPSG:{stated['code']}" if "code" in stated else None)
    if name is None and (np.abs(frame.total_bounds) > (360, 90, 360, 90)).any():
        warn(
            f"{path} names no coordinate system, which in GeoJSON means degrees, but its coordinates cannot "
            "be longitudes and latitudes. They are used as flat coordinates."
        )
        return frame
    return frame.set_crs("EPSG:4326" if name is None or name.endswith("CRS84") else name)


def properties_of(document: Document) -> dict[str, list[Any]]:
    rows = [feature.get("properties") or {} for feature in document["features"]]
    return {
        name: [row.get(name) for row in rows] for name in dict.fromkeys(name for row in rows for name in row)
    }


def collection(
    frame: GeoFrame, properties: dict[str, list[Any]], ids: list[Any] | None, path: PathLike
) -> Document:
    """A layer of another format. Without a code to name it by, its coordinates become degrees (RFC 7946)."""
    document: Document = {"type": "FeatureCollection", "name": "clusters"}
    code = None if frame.crs is None else frame.crs.to_epsg()
    if frame.crs is None:
        warn(
            f"The coordinates have no system, and readers will take those of {path} as degrees. A .gpkg file "
            "avoids that."
        )
    elif code is None:
        warn(
            f"GeoJSON cannot name {frame.crs.name!r}, so {path} is in degrees (WGS 84). A .gpkg file keeps "
            "the system."
        )
        frame = frame.to_crs(4326)
    elif code != 4326:
        document["crs"] = {"type": "name", "properties": {"name": f"urn:ogc:def:crs:EPSG::{code}"}}
    document["features"] = [
        {"type": "Feature"}
        | ({} if ids is None else {"id": ids[row]})
        | {
            "properties": {name: plain(cells[row]) for name, cells in properties.items()},
            "geometry": None if shape is None else shape.__geo_interface__,
        }
        for row, shape in enumerate(frame.geometry)
    ]
    return document


def plain(value: Any) -> Any:
    """A typed attribute as JSON holds it."""
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(plain, value))
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, Decimal):
        return int(value) if value == value.to_integral_value() else float(value)
    if isinstance(value, bytes):
        return base64.b64encode(value).decode()
    if value is None or isinstance(value, str | int):
        return value
    return value.isoformat() if hasattr(value, "isoformat") else str(value)


def write(
    path: PathLike, document: Document, rows: Array, renamed: dict[str, str], added: dict[str, list[Any]]
) -> None:
    """These features of the document, each with its row of the added columns."""
    members = {name: value for name, value in document.items() if name != "features"}
    with atomic_write(path) as file:
        file.write(json.dumps(members).removesuffix("}").encode() + b', "features": [\n')
        for k, row in enumerate(rows.tolist()):
            feature = document["features"][row]
            properties = {
                renamed.get(name, name): value for name, value in (feature.get("properties") or {}).items()
            }
            properties |= {name: cells[k] for name, cells in added.items()}
            text = json.dumps(feature | {"properties": properties}, ensure_ascii=False)
            file.write((",\n" if k else "").encode() + text.encode(errors="backslashreplace"))
        file.write(b"\n]}\n")
