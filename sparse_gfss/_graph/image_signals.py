"""Images and stacks of them, as rows of a grid's nodes."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.checks import Array
from .frame import laid_on, long_axes
from .grid import Grid
from .image_objects import as_image
from .no_data import warn_of_zeros


@dataclass(frozen=True)
class StackRows:
    """A stack seen as (images, nodes). One that lies on disk is read a few images at a time."""

    stack: Any
    grid: Grid

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.stack), self.grid.n_nodes

    def __len__(self) -> int:
        return len(self.stack)

    def __getitem__(self, images: slice) -> Array:
        return self.grid._rows(np.asarray(self.stack[images]))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self[:], dtype)


def count_of_images(shape: tuple[int, ...], grid: Grid) -> int | None:
    """0 for one image, the length of a stack, or None for any other shape. Axes of length one may differ."""
    if shape == grid.shape:
        return 0
    if shape[1:] == grid.shape and shape[0]:
        return shape[0]
    if shape[-1:] == (grid.n_nodes,) and len(shape) <= 2:
        return None
    if long_axes(shape) == long_axes(grid.shape):
        return 0
    return shape[0] if shape and shape[0] and long_axes(shape[1:]) == long_axes(grid.shape) else None


def shape_advice(shape: tuple[int, ...], grid: Grid) -> str:
    advice = f" It also takes an image of shape {grid.shape}, or a stack of them along the first axis."
    if shape[:-1] == grid.shape:
        return f"{advice} The stack's axis looks last: pass np.moveaxis(y, -1, 0)."
    if sorted(shape[-len(grid.shape) :]) == sorted(grid.shape):
        return f"{advice} Its axes look transposed."
    return advice


def image_rows(thing: object, grid: Grid) -> tuple[Array, list[str]]:
    """Of an image with coordinates, which is matched to the grid by them."""
    image = as_image(thing)
    rows = grid._rows(laid_on(image.values, image.frame, grid.frame, "The image"))
    warn_of_zeros(rows[0], "The image")
    return rows, image.names


def dask_rows(y: Any, grid: Grid | None) -> Any:
    """A Dask image or stack as rows, still unread. Any other shape stays."""
    count = None if grid is None else count_of_images(tuple(y.shape), grid)
    if grid is None or count is None:
        return y
    stack = y if count else y[None]
    stack = stack.rechunk(dict.fromkeys(range(1, stack.ndim), -1))
    rows = stack.map_blocks(
        grid._rows,
        chunks=(stack.chunks[0], (grid.n_nodes,)),
        drop_axis=list(range(2, stack.ndim)),
        meta=np.empty((0, 0), y.dtype),
    )
    return rows if count else rows[0]
