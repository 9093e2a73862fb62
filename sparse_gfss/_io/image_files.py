"""Reading images: which format a file has, and one way in for all of them."""

import os
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._base.errors import InputError, require, warn
from .._graph.frame import Frame
from .._graph.images import Image
from .._graph.no_data import warn_of_zeros
from . import geotiff, netcdf, nifti, png
from .files import PathLike, Source, first_bytes, reading, suffix_of
from .image_format import ImageFormat, ImageOptions

FORMATS = (geotiff.FORMAT, netcdf.FORMAT, nifti.FORMAT, png.FORMAT)
SUFFIXES = tuple(suffix for format in FORMATS for suffix in format.suffixes)


def format_by_name(path: PathLike) -> ImageFormat | None:
    return next((format for format in FORMATS if os.fspath(path).lower().endswith(format.suffixes)), None)


def image_format(path: PathLike) -> ImageFormat | None:
    """By the content, or else by the name, so that a damaged file gets its own reader's message."""
    if not os.path.isfile(path) and getattr(path, "kept", None) is None:
        return format_by_name(path)
    start = first_bytes(path, 400)
    if start.startswith(b"\x89HDF"):  # so do AnnData's files, among others
        return None if suffix_of(path) in (".h5ad", ".mat", ".loom") else netcdf.FORMAT
    return next((format for format in FORMATS if format.starts(start)), format_by_name(path))


def is_image_file(path: PathLike) -> bool:
    """A pipe is not looked into."""
    return os.path.isfile(path) and image_format(path) is not None


def read_image(
    path: str | os.PathLike[str],
    *,
    variable: str | None = None,
    mask: str | os.PathLike[str] | None = None,
    missing: Sequence[float | str] = (),
) -> Image:
    """Read a GeoTIFF, NetCDF, NIfTI or PNG file, as the command does.

    Parameters
    ----------
    path : str or path
    variable : str, optional
        Of a NetCDF file that has several.
    mask : str or path, optional
        An image on the same grid. Only the cells where it is not zero are nodes.
    missing : sequence of float
        No-data codes that the file does not declare.

    Returns
    -------
    Image
        It is both a graph and its values: pass it to `gfss`, to `fit` and to a scanner's methods.

    Examples
    --------
    >>> import sparse_gfss as sg
    >>> import tempfile, PIL.Image
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     PIL.Image.new("L", (4, 3), 7).save(f"{folder}/grey.png")
    ...     sg.read_image(f"{folder}/grey.png")
    Image(shape=(3, 4), n_nodes=12, n_signals=1)
    """
    try:
        codes = tuple(np.ravel(np.array(missing, float)).tolist())
    except (TypeError, ValueError) as error:
        raise InputError(f"An image's no-data codes (--missing) must be numbers; got {missing!r}.") from error
    image = _read(path, ImageOptions(variable, codes))
    if mask is not None:
        image = _masked(image, _read(mask, ImageOptions(variable, as_mask=True)), f"The mask {mask}")
    warn_of_zeros(image.values[0][image.mask], str(path))
    return image


def _read(path: PathLike, how: ImageOptions) -> Image:
    source = Source(path)
    start = first_bytes(source, 400)
    format = image_format(source)
    require(start, f"{path} is empty.")
    if format is None:
        raise InputError(f"{path} is not a GeoTIFF, NetCDF, NIfTI or PNG image. Convert it to one of those.")
    require(source.kept is None, f"{path} is a pipe, but an image must be a file. Save it first.")
    require(
        format.starts(start),
        f"{path} is named as {format.name}, but does not start as one: it is damaged, or of another format.",
    )
    require(
        how.variable is None or how.as_mask or format is netcdf.FORMAT,
        f"--variable cannot apply: {path} is {format.name}, and only NetCDF has variables.",
    )
    format.require_library("Reading")
    with reading(path, format.name):
        image = format.read(os.fspath(path), how)
    return replace(image, notes=(format.name, *image.notes))


def require_same_system(wanted: Frame, given: Frame, what: str) -> None:
    require(
        not (wanted.crs and given.crs) or geotiff.same_system(wanted.crs, given.crs),
        f"{what} is on another grid: its coordinate system differs. Reproject it first.",
    )


def _masked(image: Image, mask: Image, what: str) -> Image:
    own = image.frame
    other = mask.frame
    require_same_system(own, other, what)
    require(
        len(mask.values) == 1 or (mask.values != 0).all(axis=0)[mask._marked()].all() or "png" in mask.header,
        f"{what} holds {len(mask.values):,} images that mark different cells. Keep one.",
    )
    masked = image._within(mask, what)
    if own.stated and not other.stated:
        warn(f"{what} has no coordinates, so it is laid on the image cell for cell, in the files' own order.")
    notes = [note for note in image.notes if not note.endswith("are outside")]
    return replace(masked, notes=(*notes, f"within {what[0].lower()}{what[1:]}"))
