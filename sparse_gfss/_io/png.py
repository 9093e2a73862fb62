"""PNG, through Pillow. The colours of a picture that is not grey are three signals."""

import struct
from pathlib import Path
from typing import Any

import numpy as np

from .._base.checks import Array
from .._base.errors import require
from .._graph.images import Image, check_cells, has_value
from .._graph.no_data import Packing, unpacked
from . import geotiff
from .files import first_bytes
from .image_format import ImageFormat, ImageOptions, Labels

_HEADER = struct.Struct(">16xIIBB")  # width, height, bits in a sample, and the type of colour
_GREY = 0
_PALETTE = bytes.fromhex("000000 e69f00 56b4e9 009e73 f0e442 0072b2 d55e00 cc79a7")  # black; Okabe and Ito's


def _read(path: str, how: ImageOptions) -> Image:
    start = first_bytes(path, _HEADER.size)
    require(len(start) == _HEADER.size, f"{path} is damaged or incomplete.")
    width, height, bits, colour_type = _HEADER.unpack(start)
    check_cells((height, width), 1 if colour_type == _GREY else 4, path)
    if bits == 16 and colour_type != _GREY:  # Pillow would keep only the upper 8 bits
        geotiff.FORMAT.require_library("Reading 16-bit colour, as for")
        values = geotiff.read(path, how, "PNG").values
    else:
        values = unpacked(_channels(path), Packing(), path, how.missing)
    grey = all(np.array_equal(channel, values[0], equal_nan=True) for channel in values[1:])
    values = values[:1] if grey else values
    mask = has_value(values)
    require(mask.any(), f"{path} has no value in any pixel: all are transparent.")
    notes = [] if grey else ["a colour picture, so each colour is a signal"]
    notes += [] if mask.all() else ["transparent pixels are left out"]
    names = ["grey"] if grey else ["red", "green", "blue"]
    frame = geotiff.picture_frame(mask.shape)
    return Image(values, mask, frame, names, tuple(notes), np.full(len(names), np.nan), {"png": True})


def _opened(path: str | Path) -> Any:
    """Not Image.open, whose own limit on pixels is lower than the one that was checked."""
    from PIL import PngImagePlugin

    return PngImagePlugin.PngImageFile(path)


def _channels(path: str) -> Array:
    with _opened(path) as picture:
        require(not picture.is_animated, f"{path} is an animation. Save its frames as a GeoTIFF's bands.")
        key = picture.info.get("transparency")
        if picture.mode.startswith("I") or (picture.mode == "L" and key is None):
            grey = np.asarray(picture)[None]
            return grey if key is None else np.ma.masked_equal(grey, key)
        *colours, alpha = np.moveaxis(np.asarray(picture.convert("RGBA")), -1, 0)
    return np.ma.array(colours, mask=[alpha == 0] * 3)


def _objection(image: Image) -> str | None:
    if len(image.shape) != 2:
        return f"it holds flat images, and this one has {len(image.shape)} dimensions"
    if len(image.names) > 1 and "png" not in image.header:
        return f"it holds one image, and there are {len(image.names):,} signals"
    return None


def _write(path: Path, labels: Labels) -> None:
    """One signal's ranks index a palette, so that they can be seen. Three colours' are the three channels."""
    from PIL import Image as Picture
    from PIL import PngImagePlugin

    stack = labels.stack
    require(stack.max() < 256, f"A PNG holds at most 255 clusters, and there are {stack.max():,}.")
    channels = stack[0] if len(stack) == 1 else np.moveaxis(stack, 0, -1)
    picture = Picture.fromarray(np.ascontiguousarray(channels, np.uint8))
    if len(stack) == 1:
        picture.putpalette((_PALETTE + _PALETTE[3:] * 36)[: 3 * 256])
    text = PngImagePlugin.PngInfo()
    text.add_text("Description", labels.legend)
    picture.save(path, "PNG", pnginfo=text)


def _read_back(path: Path) -> Array:
    with _opened(path) as picture:
        return np.asarray(picture)


FORMAT = ImageFormat(
    name="PNG",
    suffixes=(".png",),
    modules=("PIL",),
    starts=lambda start: start.startswith(b"\x89PNG"),
    read=_read,
    objection=_objection,
    write=_write,
    read_back=_read_back,
)
