"""NetCDF, through xarray and netCDF4. A time axis, or any other beside space, is signals."""

import contextlib
import math
import os
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._base.checks import Array
from .._base.errors import InputError, require
from .._graph.data_arrays import from_data_array
from .._graph.ids import examples
from .._graph.images import MAX_CELLS, MAX_VALUES, Image
from .image_format import ImageFormat, ImageOptions, Labels

_VARIABLE = "cluster"
_DESCRIBING = ("bounds", "climatology", "coordinates", "grid_mapping")  # attributes that name other variables
_DEGREES = ({"units": "degrees_east", "axis": "X"}, {"units": "degrees_north", "axis": "Y"})


def _read(path: str, how: ImageOptions) -> Image:
    import netCDF4
    import xarray

    # An absolute path is never taken for an address.
    with netCDF4.Dataset(os.path.abspath(path)) as root:
        fields = _fields(root)
        name = _chosen(fields, how, path)
        variable = fields[name]
        _check_header(variable, root, path)
        others = [other for other in variable.group().variables if other not in _needed(variable)]
        store = xarray.backends.NetCDF4DataStore(variable.group())
        dataset = xarray.open_dataset(store, decode_cf=False, drop_variables=others, cache=False)
        array = _with_coordinates(dataset, variable.name)
        image = from_data_array(array, f"{name!r} in {path}", how.missing)
    return replace(image, notes=(f"variable {name!r}", *image.notes))


def _fields(group: Any) -> dict[str, Any]:
    """The numeric variables that are not there to describe others, by their paths."""
    helpers = {
        name.rstrip(":")
        for variable in group.variables.values()
        for attribute in _DESCRIBING
        for name in str(getattr(variable, attribute, "")).split()
    }
    fields = {
        f"{group.path}/{name}".lstrip("/"): variable
        for name, variable in group.variables.items()
        if variable.ndim
        and variable.dimensions != (name,)
        and name not in helpers
        and getattr(variable.dtype, "kind", "O") in "biuf"
    }
    for inner in group.groups.values():
        fields |= _fields(inner)
    return fields


def _chosen(fields: dict[str, Any], how: ImageOptions, path: str) -> str:
    require(fields, f"{path} holds no numeric variable on a grid.")
    images = [
        name for name, own in fields.items() if own.ndim > 1 and not name.endswith(("_bnds", "_bounds"))
    ] or list(fields)
    if how.as_mask:
        masks = [name for name in images if "mask" in name.lower()]
        require(
            1 in (len(images), len(masks)),
            f"The mask {path} holds several variables ({examples(images, 20)}). Save the mask alone, or as "
            "the only one with 'mask' in its name.",
        )
        return (masks or images)[0]
    if how.variable is None:
        require(
            len(images) == 1,
            f"{path} holds several variables ({examples(images, 20)}). Choose one with --variable.",
        )
        return images[0]
    if (name := how.variable.lstrip("/")) not in fields:
        raise InputError(f"{path} has no variable {how.variable!r} to test. It has: {examples(images, 20)}.")
    return name


def _check_header(variable: Any, root: Any, path: str) -> None:
    """Before xarray, which reads the coordinates as it opens a file."""
    size = math.prod(map(int, variable.shape))
    require(
        size <= MAX_VALUES and max(variable.shape) <= MAX_CELLS,
        f"{path} has {' x '.join(f'{length:,}' for length in variable.shape)} cells, past the limit of "
        f"{MAX_CELLS:,} cells in an image, or of {MAX_VALUES:,} values in all. Crop it, or make it coarser.",
    )
    if root.data_model.startswith("NETCDF3"):  # its library reads zeros past the end of a file
        stored = sum(math.prod(map(int, own.shape)) * own.dtype.itemsize for own in root.variables.values())
        require(
            stored <= os.path.getsize(path),
            f"{path} is truncated or damaged: its header claims {stored:,} bytes, more than it holds.",
        )


def _needed(variable: Any) -> set[str]:
    return {variable.name, *variable.dimensions, str(getattr(variable, "grid_mapping", ""))}


def _with_coordinates(dataset: Any, name: str) -> Any:
    """The variable as it is stored, on decoded coordinates."""
    import xarray

    variable = dataset[name].variable
    described = dataset.drop_vars(name)
    described = described.set_coords(list(described.data_vars))
    for coordinate in described.variables.values():
        for attribute in _DESCRIBING:
            coordinate.attrs.pop(attribute, None)
    with warnings.catch_warnings(action="ignore"):
        coordinates = xarray.decode_cf(described, decode_times=False, decode_timedelta=False).load()
        with contextlib.suppress(ValueError, OverflowError):  # such as "months since": the numbers will do
            coordinates = xarray.decode_cf(described, decode_timedelta=False).load()
    return coordinates.assign({name: variable})[name]


def _write(path: Path, labels: Labels) -> None:
    import xarray

    given = labels.image.header.get("netcdf")
    array = _like(given, labels) if given else _on_frame(labels)
    array.attrs.update(
        long_name="rank of the cluster; 1 is the strongest, and 0 is none", comment=labels.legend
    )
    dataset = xarray.Dataset({_VARIABLE: array}, attrs={"Conventions": "CF-1.8"}).copy()
    for name, variable in dataset.variables.items():
        kept = {key: variable.encoding[key] for key in ("units", "calendar") if key in variable.encoding}
        variable.encoding = kept | {"_FillValue": None, "zlib": name == _VARIABLE}
        variable.attrs = {key: value for key, value in variable.attrs.items() if key != "bounds"}
    with warnings.catch_warnings(action="ignore"):  # of times that need a finer unit, which they then get
        dataset.to_netcdf(path, engine="netcdf4")


def _like(given: dict[str, Any], labels: Labels) -> Any:
    """On the input's own dimensions, in their order."""
    import xarray

    space = labels.image.frame.dims
    dims = [*(dim for dim in given["dims"] if dim not in space), *space]
    stack = labels.stack.reshape([given["sizes"][dim] for dim in dims])
    mapping = {"grid_mapping": given["grid_mapping"]} if given["grid_mapping"] else {}
    return xarray.DataArray(stack, given["coords"], dims, attrs=mapping).transpose(*given["dims"])


def _on_frame(labels: Labels) -> Any:
    import xarray

    frame = labels.image.frame
    dims = [""] * len(frame.axes)
    coordinates = dict[str, Any]()
    for k, name in enumerate(frame.axes):
        axis = frame.sole_axis(k)
        assert axis is not None
        dims[axis] = name
        attributes = {"units": frame.unit} if frame.unit else {}
        positions = frame.ticks[axis] * frame.affine[k, axis] + frame.affine[k, -1]
        coordinates[name] = (name, positions, _DEGREES[k] if frame.geographic else attributes)
    mapping = {"grid_mapping": "spatial_ref"} if frame.crs else {}
    if frame.crs:
        coordinates["spatial_ref"] = ((), 0, {"crs_wkt": frame.crs, "spatial_ref": frame.crs})
        if not frame.geographic:
            for name in ("x", "y"):
                coordinates[name][2].update(standard_name=f"projection_{name}_coordinate", axis=name.upper())
    if len(labels.stack) == 1:
        return xarray.DataArray(labels.stack[0], coordinates, dims, attrs=mapping)
    coordinates["signal"] = labels.image.names
    return xarray.DataArray(labels.stack, coordinates, ["signal", *dims], attrs=mapping)


def _objection(image: Image) -> str | None:
    aligned = all(image.frame.sole_axis(k) is not None for k in range(len(image.shape)))
    return None if aligned else "its coordinates follow the grid's axes, and this grid is rotated"


def _read_back(path: Path) -> Array:
    import netCDF4

    with netCDF4.Dataset(path) as root:
        root.set_auto_mask(False)
        return np.asarray(root[_VARIABLE][...])


FORMAT = ImageFormat(
    name="NetCDF",
    suffixes=(".nc", ".nc4", ".cdf"),
    modules=("xarray", "netCDF4"),
    starts=lambda start: start.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")),
    read=_read,
    objection=_objection,
    write=_write,
    read_back=_read_back,
)
