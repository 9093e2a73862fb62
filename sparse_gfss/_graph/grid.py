"""What a graph remembers of the grid that it was made from."""

import math
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import Array, shaped
from .._base.errors import require
from .frame import Frame
from .orientation import Orientations


@dataclass(frozen=True, eq=False, repr=False)
class Grid:
    """The cells behind a graph's nodes. Get one as `Graph.grid` or `Scanner.grid`.

    Attributes
    ----------
    mask : ndarray of bool
        The nodes are its true cells, in C order.
    connectivity : int
        Along how many axes at once two neighbours may differ.
    wrap : tuple of int
        The axes that close on themselves.
    frame
        Where the cells lie, and in which coordinates.

    Examples
    --------
    >>> import sparse_gfss as sg
    >>> sg.grid_graph((2, 3)).grid
    Grid(shape=(2, 3), n_nodes=6, connectivity=1)
    """

    mask: Array
    connectivity: int
    wrap: tuple[int, ...]
    frame: Frame

    @property
    def shape(self) -> tuple[int, ...]:
        """The cells along each axis."""
        return self.mask.shape

    @property
    def spacing(self) -> tuple[float, ...]:
        """The cells' sides, as the edges' weights take them."""
        return self.frame.spacing

    @cached_property
    def n_nodes(self) -> int:
        """How many cells are nodes."""
        return int(np.count_nonzero(self.mask))

    def __repr__(self) -> str:
        return f"Grid(shape={self.shape}, n_nodes={self.n_nodes:,}, connectivity={self.connectivity})"

    def _rows(self, stack: Array) -> Array:
        """From (images, *shape) to (images, nodes)."""
        flat = stack.reshape(len(stack), self.mask.size)
        return flat if self.n_nodes == self.mask.size else flat.compress(self.mask.ravel(), axis=1)

    def _cells(self, nodes: Array) -> tuple[Array, ...]:
        """These nodes' indices along each axis."""
        flat = nodes if self.n_nodes == self.mask.size else np.flatnonzero(self.mask)[nodes]
        return np.unravel_index(flat, self.shape)

    def _centres(self, nodes: Array) -> Array:
        """(nodes, axes), in the frame's coordinates."""
        ticks = [ticks[indices] for ticks, indices in zip(self.frame.ticks, self._cells(nodes), strict=True)]
        return np.column_stack([*ticks, np.ones(len(nodes))]) @ self.frame.affine.T

    def _painted(self, values: Array, fill: ArrayLike) -> Array:
        """From (..., nodes) to (..., *shape)."""
        dtype = np.result_type(values.dtype, np.min_scalar_type(fill))
        dtype = np.dtype(np.float64) if dtype.kind == "f" and values.dtype.kind != "f" else dtype
        images = np.full((math.prod(values.shape[:-1]), *self.shape), fill, dtype)
        for image, row in zip(images, values.reshape(len(images), self.n_nodes), strict=True):
            image[self.mask] = row
            if seam := self.frame.repeated_seam():
                image[seam[1]] = image[seam[0]]
        return images.reshape(*values.shape[:-1], *self.shape)

    def _restricted(self, nodes: Array) -> "Grid | None":
        """The grid of some nodes. None if they are not in C order."""
        if (np.diff(nodes) <= 0).any():
            return None
        mask = np.zeros(self.shape, bool)
        mask[self._cells(nodes)] = True
        mask.flags.writeable = False
        return replace(self, mask=mask)

    @cached_property
    def _orientations(self) -> Orientations:
        return Orientations.of(self.mask, self.frame, self.wrap)

    def _canonical_order(self, table: Array) -> Array:
        """The nodes in an order that no flip or transposition of a signal, or a table of them, changes.

        The adjacency, taken in this order, is the same for every table.
        """
        return self._orientations.order(table)

    def _canonical_points(self) -> Array:
        """(nodes, axes): the positions of the nodes in that order, which are the same for every table."""
        return self._orientations.points()

    def _to_tree(self) -> dict[str, Any]:
        bits = np.packbits(self.mask.ravel())
        return {
            "mask": np.pad(bits, (0, -len(bits) % 4)).view("<u4"),
            "connectivity": self.connectivity,
            "wrap": self.wrap,
            "frame": {item.name: getattr(self.frame, item.name) for item in fields(self.frame)},
        }

    @classmethod
    def _from_tree(cls, tree: dict[str, Any], n_nodes: int) -> "Grid":
        stored = tree["frame"]
        ndim = len(stored["ticks"])
        frame = Frame(
            ticks=tuple(stored["ticks"]),
            affine=stored["affine"],
            axes=tuple(map(str, stored["axes"])),
            spacing=tuple(map(float, stored["spacing"])),
            dims=tuple(map(str, stored["dims"])),
            stated=bool(stored["stated"]),
            unit=stored["unit"] and str(stored["unit"]),
            west=None if stored["west"] is None else float(stored["west"]),
            crs=stored["crs"] and str(stored["crs"]),
        )
        wrap = tuple(map(int, tree["wrap"]))
        require(
            all(shaped(ticks, "f", None) for ticks in frame.ticks)
            and shaped(frame.affine, "f", ndim, ndim + 1)
            and len(frame.axes) == len(frame.spacing) == ndim
            and set(wrap) <= set(range(ndim))
            and shaped(tree["mask"], "u", -(-math.prod(frame.shape) // 32)),
            "its grid's arrays do not fit together",
        )
        bits = np.unpackbits(tree["mask"].view(np.uint8), count=math.prod(frame.shape))
        grid = cls(bits.view(bool).reshape(frame.shape), int(tree["connectivity"]), wrap, frame)
        require(grid.n_nodes == n_nodes, "its grid does not fit the graph")
        grid.mask.flags.writeable = False
        return grid
