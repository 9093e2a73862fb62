"""GeoTIFF, through rasterio. Bands are signals."""

import contextlib
import warnings
from collections.abc import Generator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._base.checks import Array
from .._base.errors import InputError, require, warn
from .._graph.frame import Frame, counting_ticks, rounded_sides, western_limit
from .._graph.images import Image, check_cells, has_value
from .._graph.no_data import Packing, unpacked
from .image_format import ImageFormat, ImageOptions, Labels

_UNITS = {"metre": "m", "meter": "m", "kilometre": "km", "foot": "ft", "unknown": None}


@contextlib.contextmanager
def _opened(
    path: str | Path, mode: str = "r", driver: str = "GTiff", **profile: Any
) -> Generator[Any, None, None]:
    """The driver is fixed, and the path is a local one, whatever its name looks like."""
    import rasterio

    with (
        warnings.catch_warnings(action="ignore", category=rasterio.errors.NotGeoreferencedWarning),
        rasterio.open(Path(path).absolute(), mode, driver=driver, **profile) as raster,
    ):
        yield raster


def read(path: str, how: ImageOptions, driver: str = "GTiff") -> Image:
    from rasterio.errors import RasterioIOError

    with _opened(path, driver=driver) as raster:
        check_cells(raster.shape, raster.count, path)
        require(
            len(raster.subdatasets) < 2,
            f"{path} holds {len(raster.subdatasets):,} pages. Save them as the bands of one image, or as a "
            "NIfTI volume.",
        )
        colours = dict(zip(raster.indexes, (colour.name for colour in raster.colorinterp), strict=True))
        bands = [band for band, colour in colours.items() if colour != "alpha"]
        require(bands, f"{path} holds only an alpha band.")
        if "palette" in colours.values() and not how.as_mask:
            warn(f"{path} has a palette, so its numbers may be classes. They are tested as amounts.")
        try:
            layers = [_band(raster, band, path, how) for band in bands]
            values = layers[0][None] if len(layers) == 1 else np.stack(layers)
            for band in colours.keys() - bands:
                values[:, raster.read(band) == 0] = np.nan
        except RasterioIOError as error:
            raise InputError(f"{path} is damaged or incomplete: {error.__cause__ or error}") from error
        names = [_name(raster, band, colours[band]) for band in bands]
        frame = _frame(raster, path)
        header = _placement(raster)
    mask = has_value(values)
    require(mask.any(), f"{path} has no value in any cell: all are no-data.")
    names = names if len(set(names)) == len(names) else [f"band {band}" for band in bands]
    notes = ["no coordinate system" if frame.crs is None else frame.crs.split('"')[1]]
    notes += ["transparent cells are left out"] if len(bands) < len(colours) else []
    return Image(values, mask, frame, names, tuple(notes), header={"geotiff": header})


def _band(raster: Any, band: int, path: str, how: ImageOptions) -> Array:
    """GDAL's own mask follows one of a no-data code, a mask band and alpha, so each is applied here."""
    stored = raster.read(band)
    code = raster.nodatavals[band - 1]
    flags = {flag.name for flag in raster.mask_flag_enums[band - 1]}
    if "per_dataset" in flags:
        stored = np.ma.array(stored, mask=raster.read_masks(band) == 0)
    codes = () if code is None or ("per_dataset" in flags and "nodata" in flags) else (code,)
    return unpacked(
        stored, Packing(raster.scales[band - 1], raster.offsets[band - 1], codes), path, how.missing
    )


def _name(raster: Any, band: int, colour: str) -> str:
    if description := raster.descriptions[band - 1]:
        return str(description)
    return colour if colour in ("red", "green", "blue") else f"band {band}"


def _frame(raster: Any, path: str) -> Frame:
    if raster.transform.is_identity and not raster.crs:
        return picture_frame(raster.shape)
    a, b, c, d, e, f = raster.transform[:6]
    require(
        np.isfinite(raster.transform[:6]).all() and a * e != b * d,
        f"{path} has a transform that gives its cells no area. Repair it, as with gdal_edit.",
    )
    # A transform takes (column, row) to a cell's corner.
    affine = np.array([[b, a, c + (a + b) / 2], [e, d, f + (d + e) / 2]])
    sides = rounded_sides(np.linalg.norm(affine[:, :2], axis=0))
    frame = Frame(counting_ticks(raster.shape), affine, ("x", "y"), sides, stated=True)
    if not raster.crs:
        return frame
    frame = replace(frame, crs=raster.crs.to_wkt())
    if not raster.crs.is_geographic:
        return replace(frame, unit=_UNITS.get(raster.crs.linear_units, raster.crs.linear_units))
    rows, columns = np.array(raster.shape) - 1
    longitudes = affine[0] @ [[0, 0, rows, rows], [0, columns, 0, columns], [1, 1, 1, 1]]
    return replace(frame, axes=("longitude", "latitude"), west=western_limit(longitudes))


def _placement(raster: Any) -> dict[str, Any]:
    """What puts the raster on a map, exactly as a writer takes it."""
    points, system = raster.gcps
    if points:
        return {"gcps": points, "crs": system}
    return {"transform": None if raster.transform.is_identity else raster.transform, "rpcs": raster.rpcs}


def picture_frame(shape: tuple[int, ...]) -> Frame:
    return replace(Frame.plain(shape), axes=("row", "column"))


def same_system(first: str, second: str) -> bool:
    FORMAT.require_library("Comparing coordinate systems, as for")
    from rasterio.crs import CRS

    one = CRS.from_wkt(first)
    other = CRS.from_wkt(second)
    return bool(one == other or one.to_dict() == other.to_dict() != {})


def _objection(image: Image) -> str | None:
    if len(image.shape) != 2:
        return f"it holds flat images, and this one has {len(image.shape)} dimensions"
    return None if image.frame.regular_affine() is not None else "its cells must be evenly spaced"


def _write(path: Path, labels: Labels) -> None:
    from rasterio import Affine

    frame = labels.image.frame
    stack = labels.stack
    profile: dict[str, Any] = {"crs": frame.crs or ("EPSG:4326" if frame.geographic else None)}
    if frame.stated:
        affine = frame.regular_affine()
        assert affine is not None
        if frame.dims and frame.sole_axis(0) == 0:  # GIS expects x to run along a row
            stack = stack.swapaxes(1, 2)
            affine = affine[:, [1, 0, 2]]
        (b, a, x), (e, d, y) = affine
        profile["transform"] = Affine(a, b, x - (a + b) / 2, d, e, y - (d + e) / 2)
    header = labels.image.header.get("geotiff", {})
    profile |= {name: value for name, value in header.items() if value is not None}
    count, height, width = stack.shape
    with _opened(
        path, "w", count=count, height=height, width=width, dtype=stack.dtype, nodata=0, compress="deflate",
        photometric="minisblack", bigtiff="if_safer", **profile,
    ) as raster:  # fmt: skip
        raster.write(stack)
        raster.descriptions = tuple(labels.image.names)
        raster.update_tags(clusters=labels.legend)


def _read_back(path: Path) -> Array:
    with _opened(path) as raster:
        return np.asarray(raster.read())


FORMAT = ImageFormat(
    name="GeoTIFF",
    suffixes=(".tif", ".tiff"),
    modules=("rasterio",),
    starts=lambda start: start.startswith((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")),  # the last are BigTIFF
    read=read,
    objection=_objection,
    write=_write,
    read_back=_read_back,
)
