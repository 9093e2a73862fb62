"""An xarray DataArray as an image. Attributes are read as the CF conventions define them."""

import itertools
import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.checks import Array
from .._base.errors import require
from .frame import Frame, rounded_sides, western_limit
from .images import Image, check_cells, has_value
from .no_data import Packing, unpacked

# A dimension's role, from its coordinate's standard name, units or axis, or else from its own name.
_ROLES = {
    "longitude": r"longitude|degrees?_?e(ast)?|long?(itude)?s?(_?\d)?",
    "latitude": r"latitude|degrees?_?n(orth)?|lat(itude)?s?(_?\d)?",
    "x": r"x|projection_x_coordinate|grid_longitude|easting|rlon|west_east|col(umn)?s?",
    "y": r"y|projection_y_coordinate|grid_latitude|northing|rlat|south_north|rows?",
    "z": r"z|depth|height|altitude|p?lev(el)?|pressure(_level)?|air_pressure|bottom_top",
    "time": r"t|.*time.*|.* since .*|date|day(ofyear)?|week|month|season|year|step|frame",
    "series": r"bands?|channels?|rgba?|variable|member|number|realization|ensemble|run|subject|sample|signal",
}
_PLACE_OF = {"longitude": 0, "x": 0, "latitude": 1, "y": 1, "z": 2}
_SPELLINGS = {"metre": "m", "metres": "m", "meter": "m", "meters": "m"}


def _is_dated(array: Any, dim: str) -> bool:
    if dim not in array.coords:
        return False
    values = array.coords[dim].values
    return values.dtype.kind in "Mm" or hasattr(values.flat[0], "calendar")


def role_of(array: Any, dim: str) -> str | None:
    if _is_dated(array, dim):
        return "time"
    attributes: dict[str, Any] = {}
    if dim in array.coords:
        coordinate = array.coords[dim]
        if coordinate.dtype.kind not in "iuf":
            return "series"
        attributes = coordinate.attrs
    # An axis of X may be a longitude or not, so the name speaks first.
    for clue in (attributes.get("standard_name"), attributes.get("units"), dim, attributes.get("axis")):
        for role, pattern in _ROLES.items():
            if clue is not None and re.fullmatch(pattern, str(clue).lower()):
                return role
    return "z" if "positive" in attributes else None


def starts_in_space(array: Any) -> bool:
    return bool(array.dims) and role_of(array, array.dims[0]) in _PLACE_OF


def from_data_array(array: Any, what: str, missing: Sequence[float] = ()) -> Image:
    require(array.size, f"{what} has no cells: its shape is {array.shape}.")
    roles = {dim: role_of(array, dim) for dim in array.dims}
    space = _spatial_dims(array, roles, what)
    series = [dim for dim in array.dims if dim not in space]
    shape = [array.sizes[dim] for dim in space]
    n_signals = math.prod(array.sizes[dim] for dim in series)
    check_cells(shape, n_signals, what)
    frame = _frame(array, space, roles, what)
    values = _values(array, array.transpose(*series, *space).values.reshape(n_signals, *shape), what, missing)
    mask = has_value(values)
    require(mask.any(), f"{what} has no value in any cell.")
    long = [dim for dim in series if array.sizes[dim] > 1]
    labels = itertools.product(*(_labels(array, dim, roles[dim]) for dim in long))
    own_name = "values" if array.name is None else str(array.name)
    names = list(map(", ".join, labels)) if long else [own_name]
    notes = [f"the grid is {' by '.join(map(str, space))}"]
    notes += [f"a signal for each {' and '.join(map(str, long))}"] if long else []
    times = _times(array, long[0]) if len(long) == 1 else np.full(n_signals, np.nan)
    header = {"netcdf": {"dims": array.dims, "sizes": dict(array.sizes), "coords": array.coords}}
    header["netcdf"]["grid_mapping"] = _grid_mapping(array)
    dated = len(long) == 1 and _is_dated(array, long[0])
    return Image(values, mask, frame, names, tuple(notes), times, header, dated)


def _spatial_dims(array: Any, roles: dict[str, str | None], what: str) -> list[str]:
    """Beside a known x and y, only a height is space. Where those are unknown, all is but the signals."""
    places = [_PLACE_OF.get(role or "") for role in roles.values()]
    planar = 0 in places and 1 in places
    space = [
        dim
        for dim, place in zip(roles, places, strict=True)
        if place in (0, 1) or (array.sizes[dim] > 1 and (place == 2 or (roles[dim] is None and not planar)))
    ]
    require(
        1 <= len(space) <= 3,
        f"Cannot tell which dimensions of {what} ({', '.join(map(str, array.dims)) or 'none'}) are space: "
        "it needs one to three. Name them x, y and z, or latitude and longitude, and any other time or band.",
    )
    return space


def _values(array: Any, stored: Array, what: str, missing: Sequence[float]) -> Array:
    """An array that xarray has decoded no longer has these attributes, except for its valid range."""
    attributes = array.attrs
    wraps = str(attributes.get("_Unsigned")).lower() == "true" and stored.dtype.kind == "i"
    stored = stored.astype(f"u{stored.dtype.itemsize}") if wraps else stored

    def numbers(*names: str) -> list[float]:
        given = [np.ravel(attributes[name]) for name in names if attributes.get(name) is not None]
        found = np.concatenate([[], *given]).astype(np.float64)
        return (found % 2.0 ** (8 * stored.dtype.itemsize) if wraps else found).tolist()

    low = [*numbers("valid_min", "valid_range"), -np.inf][0]
    high = [np.inf, *numbers("valid_range", "valid_max")][-1]
    packing = Packing(
        *_scale_and_offset(attributes),
        codes=tuple(numbers("_FillValue", "missing_value", "nodata")),
        valid=_valid_as_stored(array, np.array([low, high]), stored.dtype.kind in "iu"),
    )
    return unpacked(stored, packing, what, missing)


def _scale_and_offset(attributes: dict[str, Any]) -> tuple[float, float]:
    scale = float(np.ravel(attributes.get("scale_factor", 1))[0])
    return scale, float(np.ravel(attributes.get("add_offset", 0))[0])


def _valid_as_stored(array: Any, limits: Array, packed: bool) -> tuple[float, float]:
    """The conventions give the range in packed units. Many files give it unpacked, and so as floats."""
    names = array.attrs.keys() & {"valid_range", "valid_min", "valid_max"}
    as_floats = any(np.asarray(array.attrs[name]).dtype.kind == "f" for name in names)
    rounding = np.array([-0.5, 0.5])
    if packed and as_floats:
        scale, offset = _scale_and_offset(array.attrs)
        limits = np.sort((limits - offset) / scale) + rounding
    elif not as_floats and (decoded := _scale_and_offset(array.encoding)) != (1, 0):
        limits = np.sort((limits + rounding) * decoded[0] + decoded[1])
    return float(limits[0]), float(limits[1])


def _grid_mapping(array: Any) -> str | None:
    name = array.attrs.get("grid_mapping") or array.encoding.get("grid_mapping") or "spatial_ref"
    return name if name in array.coords else None


def _frame(array: Any, space: list[str], roles: dict[str, str | None], what: str) -> Frame:
    order = sorted(space, key=lambda dim: (_PLACE_OF.get(roles[dim] or "", 3), str(dim)))
    if not any(dim in array.coords or roles[dim] for dim in space):
        order = space
    mapping = _grid_mapping(array)
    described = array.coords[mapping].attrs if mapping else {}
    named = [roles[dim] for dim in order[:2]]
    degrees = named == ["longitude", "latitude"] or (
        named == ["x", "y"] and described.get("grid_mapping_name") == "latitude_longitude"
    )
    west = None
    ticks = {
        dim: np.array(
            array.coords[dim].values if dim in array.coords else range(array.sizes[dim]), np.float64
        )
        for dim in space
    }
    if degrees and all(dim in array.coords for dim in order[:2]) and np.abs(ticks[order[1]]).max() <= 90.001:
        west = western_limit(ticks[order[0]])
        ticks[order[0]] = np.unwrap(ticks[order[0]], period=360)
    for dim, positions in ticks.items():
        steps = np.diff(positions)
        require(
            np.isfinite(positions).all() and ((steps > 0).all() or (steps < 0).all()),
            f"The {dim} of {what} is out of order or repeats, so cells side by side in the array are not "
            f"neighbours. Put it in order, as with sortby({dim!r}); a region across the prime meridian needs "
            "longitudes from -180 to 180.",
        )
    units = {dim: _unit(array, dim) for dim in space}
    # Sides can be compared only where they are lengths in one unit: a degree says nothing of a hectopascal.
    lengths = [
        dim
        for dim in space
        if dim in array.coords
        and array.sizes[dim] > 1
        and roles[dim] in _PLACE_OF
        and (roles[dim] != "z" or (west is None and units[dim] == units[order[0]]))
    ]
    sides = {dim: float(np.median(np.abs(np.diff(ticks[dim])))) for dim in lengths}
    shortest = min(sides.values(), default=1.0)
    crs = described.get("crs_wkt") or described.get("spatial_ref")
    return Frame(
        ticks=tuple(ticks.values()),
        affine=np.eye(len(space) + 1)[[space.index(dim) for dim in order]],
        axes=tuple(map(str, order)),
        spacing=rounded_sides(np.array([sides.get(dim, shortest) for dim in space])),
        dims=tuple(map(str, space)),
        stated=all(dim in array.coords for dim in order[:2]),
        unit=units[order[0]] if len(set(units.values())) == 1 else None,
        west=west,
        crs=crs and str(crs),
    )


def _unit(array: Any, dim: str) -> str | None:
    unit = array.coords[dim].attrs.get("units") if dim in array.coords else None
    return None if unit is None else _SPELLINGS.get(str(unit).lower(), str(unit))


def _labels(array: Any, dim: str, role: str | None) -> list[str]:
    if dim not in array.coords:
        return [f"{dim} {k}" for k in range(array.sizes[dim])]
    values = array.coords[dim].values
    if values.dtype.kind in "iuf":
        return [f"{value:.10g}" if role == "time" else f"{dim} {value:.10g}" for value in values.tolist()]
    if values.dtype.kind == "M":
        moments = np.datetime_as_string(values, "s").tolist()
    elif hasattr(values.flat[0], "calendar"):
        moments = [moment.isoformat() for moment in values]
    else:
        return list(map(str, values.astype(str) if values.dtype.kind == "S" else values))
    days = [moment.partition("T")[0] for moment in moments]
    return days if len(set(days)) == len(days) else moments


def _times(array: Any, dim: str) -> Array | None:
    if dim not in array.coords:
        return None
    values = array.coords[dim].values
    if values.dtype.kind in "Mm":
        return (values - values[0]) / np.timedelta64(1, "s")
    if hasattr(values.flat[0], "calendar"):
        return np.array([(moment - values[0]).total_seconds() for moment in values])
    return values.astype(np.float64) if values.dtype.kind in "iuf" else None
