"""NIfTI-1 and NIfTI-2, through nibabel. The fourth dimension is signals."""

import gzip
import math
import os
from pathlib import Path

import numpy as np

from .._base.checks import Array
from .._base.errors import require
from .._graph.image_objects import from_nibabel
from .._graph.images import Image, check_cells
from .files import opened
from .image_format import ImageFormat, ImageOptions, Labels

_MOST_DEFLATED = 1032  # times: no gzip file unpacks to more
_LONGEST_IN_VERSION_1 = 32767


def _version(start: bytes) -> int | None:
    if start[344:348] == b"n+1\0":
        return 1
    return 2 if start[4:8] == b"n+2\0" else None


def _read(path: str, how: ImageOptions) -> Image:
    import nibabel

    with opened(path) as raw:
        packed = raw.read(2) == b"\x1f\x8b"
        raw.seek(0)
        file = gzip.GzipFile(fileobj=raw) if packed else raw
        kind = nibabel.Nifti1Image if _version(file.read(400)) == 1 else nibabel.Nifti2Image
        file.seek(0)
        volume = kind.from_file_map({"image": nibabel.FileHolder(fileobj=file)}, mmap=False)
        shape = list(map(int, volume.shape))
        require(
            not 3000 <= volume.header["intent_code"] < 3100,
            f"{path} is a CIFTI file, which holds no grid. Separate its volume and its surfaces first.",
        )
        check_cells(shape[:3], math.prod(shape[3:]), path)
        size = math.prod(shape) * volume.get_data_dtype().itemsize
        require(
            size <= os.path.getsize(path) * (_MOST_DEFLATED if packed else 1),
            f"{path} is truncated or damaged: its header claims {size:,} bytes, more than it holds.",
        )
        return from_nibabel(volume, path, how.missing)


def _objection(image: Image) -> str | None:
    return None if image.frame.regular_affine() is not None else "its cells must be evenly spaced"


def _write(path: Path, labels: Labels) -> None:
    """A new header, since the input's scale, range and intent describe other values."""
    import nibabel

    shape = labels.image.shape
    given = labels.image.header.get("nifti")
    voxels = np.moveaxis(labels.stack, 0, -1).reshape(*(*shape, 1, 1)[:3], -1)
    voxels = voxels[..., 0] if voxels.shape[-1] == 1 else voxels
    own = labels.image.frame.regular_affine()
    affine = np.eye(4)
    assert own is not None
    affine[np.ix_(range(len(shape)), [*range(len(shape)), 3])] = own
    second = isinstance(given, nibabel.Nifti2Header) or max(voxels.shape) > _LONGEST_IN_VERSION_1
    if given is not None:
        voxels = voxels.reshape(given.get_data_shape(), order="F")
    volume = (nibabel.Nifti2Image if second else nibabel.Nifti1Image)(voxels, affine)
    header = volume.header
    if isinstance(given, nibabel.Nifti1Header):
        # Viewers differ in which of the two transforms they follow, so both stay as they were.
        placing = "pixdim xyzt_units toffset qform_code sform_code srow_x srow_y srow_z"
        for name in f"{placing} quatern_b quatern_c quatern_d qoffset_x qoffset_y qoffset_z".split():
            header[name] = given[name]
    header.set_intent("label", name="clusters")
    header["cal_max"] = voxels.max()
    header["descrip"] = labels.legend.encode("ascii", "replace")[:79]
    with open(path, "wb") as raw:
        if not path.name.lower().endswith(".gz"):
            volume.to_stream(raw)
            return
        with gzip.GzipFile("", "wb", 6, raw, mtime=0) as file:
            volume.to_stream(file)


def _read_back(path: Path) -> Array:
    import nibabel

    return np.asanyarray(nibabel.load(path, mmap=False).dataobj)


FORMAT = ImageFormat(
    name="NIfTI",
    suffixes=(".nii", ".nii.gz"),
    modules=("nibabel",),
    starts=lambda start: _version(start) is not None,
    read=_read,
    objection=_objection,
    write=_write,
    read_back=_read_back,
)
