"""nibabel images and xarray DataArrays, as images."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.errors import InputError, require
from .data_arrays import from_data_array, starts_in_space
from .frame import Frame, counting_ticks, rounded_sides
from .images import Image, check_cells, ever_nonzero, has_value
from .libraries import libraries_of
from .no_data import Packing, unpacked

_UNITS = {"meter": "m", "mm": "mm", "micron": "um"}


def is_image(thing: object) -> bool:
    return isinstance(thing, Image) or bool(libraries_of(thing) & {"xarray", "nibabel"})


def is_read_whole(thing: Any) -> bool:
    """Whether it is an image that would not give its signals if it were iterated over."""
    if "xarray" in libraries_of(thing) and not hasattr(thing, "data_vars"):
        return starts_in_space(thing)
    return is_image(thing)


def as_image(thing: Any) -> Image:
    if isinstance(thing, Image):
        return thing
    if "nibabel" in libraries_of(thing):
        return from_nibabel(thing, "The image")
    if hasattr(thing, "data_vars"):
        raise InputError(
            f"A Dataset holds several variables ({', '.join(map(str, thing.data_vars))}). Pass one of them, "
            "as in dataset[name]."
        )
    return from_data_array(thing, "The array" if getattr(thing, "name", None) is None else repr(thing.name))


def from_nibabel(volume: Any, what: str, missing: Sequence[float] = ()) -> Image:
    """Three axes are space and the rest are signals. A voxel that is zero in every signal is outside."""
    require(
        hasattr(volume, "affine") and hasattr(volume, "dataobj"),
        f"A {type(volume).__name__} is no volume. For a surface, pass its triangles to mesh_graph, and its "
        "values as an array.",
    )
    shape = (*map(int, volume.shape), 1, 1)[:3]
    n_signals = math.prod(map(int, volume.shape[3:]))
    check_cells(shape, n_signals, what)
    proxy = volume.dataobj
    stored = np.asanyarray(proxy.get_unscaled() if hasattr(proxy, "get_unscaled") else proxy)
    packing = Packing(float(getattr(proxy, "slope", 1)), float(getattr(proxy, "inter", 0)))
    stack = np.moveaxis(stored.reshape((*shape, n_signals), order="F"), -1, 0)
    values = unpacked(stack, packing, what, missing)
    if stored.dtype.kind in "iu" and packing.offset:
        # Packing rounds zero to the nearest step. The slack is for a slope that was stored as float32.
        values[np.abs(values) <= 0.51 * abs(packing.scale)] = 0
    mask = ever_nonzero(values)
    require(mask.any(), f"{what} is zero or has no value everywhere.")
    zeros = np.count_nonzero(has_value(values) & ~mask)
    return Image(
        values,
        mask,
        _frame(volume, shape, what),
        ["values"] if n_signals == 1 else [f"volume {k}" for k in range(n_signals)],
        notes=(f"{zeros:,} voxels of zero are outside",) if zeros else (),
        header={"nifti": volume.header},
    )


def _frame(volume: Any, shape: tuple[int, ...], what: str) -> Frame:
    if volume.affine is None:
        return Frame.plain(shape, np.array([*volume.header.get_zooms(), 1, 1][:3], float).tolist())
    affine = np.array(volume.affine, np.float64)[:3]
    require(
        np.isfinite(affine).all() and np.linalg.matrix_rank(affine[:, :3]) == 3,
        f"{what} has an affine that gives its voxels no volume. Repair its header.",
    )
    try:
        unit = volume.header.get_xyzt_units()[0]
    except (AttributeError, KeyError):
        unit = "unknown"
    sides = rounded_sides(np.linalg.norm(affine[:, :3], axis=0))
    # Writers often leave the unit out, and every viewer then takes millimetres.
    return Frame(
        counting_ticks(shape), affine, ("x", "y", "z"), sides, stated=True, unit=_UNITS.get(unit, "mm")
    )
