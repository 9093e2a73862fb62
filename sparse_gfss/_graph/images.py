"""An image, whatever it came from: a stack of values on a frame, with NaN where there is none."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._base.checks import Array
from .._base.errors import require
from .._base.machine import require_memory
from .frame import Frame, laid_on
from .graph import MAX_NODES

MAX_CELLS = MAX_NODES  # in one image
MAX_VALUES = 4_000_000_000  # in a stack
_BYTES_PER_VALUE = 20  # as stored, as float64, and at the nodes


@dataclass(frozen=True, eq=False, repr=False)
class Image:
    """A grid with values on it, from `read_image`. `fit` takes it as a graph, and `score` as values.

    Attributes
    ----------
    values : (n_signals, *shape) ndarray
        In the file's units, with NaN where a cell has no value.
    mask : ndarray of bool
        The cells that are nodes.
    names : list of str
        Of the signals: bands, times or volumes.
    notes : tuple of str
        How it was read.
    times : ndarray or None
        Of the signals, in any one unit; NaN if they are no series.
    dated : bool
        Whether the times are seconds between dates.
    frame, header
        Where the cells lie, and what `write_clusters` copies from the file.

    Examples
    --------
    >>> import numpy as np, sparse_gfss as sg
    >>> import tempfile, PIL.Image
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     PIL.Image.fromarray(np.arange(6, dtype="u1").reshape(2, 3)).save(f"{folder}/ramp.png")
    ...     sg.read_image(f"{folder}/ramp.png").values.shape
    (1, 2, 3)
    """

    values: Array
    mask: Array
    frame: Frame
    names: list[str]
    notes: tuple[str, ...] = ()
    times: Array | None = None
    header: Mapping[str, Any] = field(default_factory=dict)  # what a writer copies, by kind of file
    dated: bool = False

    @property
    def shape(self) -> tuple[int, ...]:
        """The cells along each axis."""
        return self.mask.shape

    def __repr__(self) -> str:
        cells = np.count_nonzero(self.mask)
        return f"Image(shape={self.shape}, n_nodes={cells:,}, n_signals={len(self.values):,})"

    def _is_binary(self) -> bool:
        values = self.values
        return len(values) == 1 and bool(((values == 0) | (values == 1) | np.isnan(values)).all())

    def _marked(self) -> Array:
        """As a mask: the cells that are neither zero nor without a value."""
        return ever_nonzero(self.values)

    def _within(self, mask: "Image", what: str) -> "Image":
        """Only the cells that another image marks. There a zero is a value like any other."""
        marked = laid_on(mask._marked()[None], mask.frame, self.frame, what)[0]
        cells = marked & has_value(self.values)
        require(cells.any(), f"{what} marks no cell that has a value. It must be other than zero inside.")
        return replace(self, mask=cells)


def has_value(stack: Array) -> Array:
    return np.asarray(~np.isnan(stack).all(axis=0))


def ever_nonzero(stack: Array) -> Array:
    return np.asarray((np.abs(stack) > 0).any(axis=0))


def check_cells(shape: Sequence[int], n_signals: int, what: str) -> None:
    """From a header alone, before any array is made."""
    cells = math.prod(map(int, shape))
    size = " x ".join(f"{length:,}" for length in shape)
    require(min([*shape, n_signals]) > 0, f"{what} has no cells: it has {n_signals:,} images of {size}.")
    require(
        cells <= MAX_CELLS,
        f"{what} has {size} cells, past the limit of {MAX_CELLS:,} cells. Crop it, or make it coarser.",
    )
    require(
        cells * n_signals <= MAX_VALUES,
        f"{what} has {n_signals:,} images of {size} cells, past the limit of {MAX_VALUES:,} values. "
        "Split it.",
    )
    require_memory(
        _BYTES_PER_VALUE * cells * n_signals,
        f"{what}, with {cells * n_signals:,} cells,",
        "Use a part of it, or a larger machine.",
    )
