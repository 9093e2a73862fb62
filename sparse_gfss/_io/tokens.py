"""Bulk parsing for the formats that are only numbers."""

import contextlib
import io

import numpy as np

from .._base.checks import Array
from .._base.errors import InputError, require
from .files import PathLike


def whole_numbers(fields: list[str], path: PathLike, what: str) -> list[int]:
    require(
        all(field.isascii() and field.isdigit() and len(field) < 100 for field in fields),
        f"{path}: {what} must hold whole numbers; got {' '.join(fields[:40])[:80]!r}.",
    )
    return [int(field) for field in fields]


def number_rows(text: str, path: PathLike, width: int, comments: str | None = None) -> Array:
    """Rows of numbers, all of one length; `width` is the length of none."""
    if not text or text.isspace():
        return np.zeros((0, width))
    data = text.encode()

    def parse(dtype: type) -> Array:
        return np.loadtxt(io.BytesIO(data), dtype, comments, ndmin=2, encoding="latin1")

    if not data.translate(None, b"0123456789 \t\n"):  # integers parse three times as fast
        with contextlib.suppress(ValueError):
            numbers = parse(np.int64).astype(np.float64)
            if np.abs(numbers).max() < 2.0**62:  # older NumPy lets longer ones overflow
                return numbers
    try:
        return parse(np.float64)
    except ValueError as error:
        raise InputError(f"Cannot read the numbers in {path}: {str(error).split(';')[0]}") from error


def node_numbers(values: Array, n_nodes: int, path: PathLike) -> Array:
    """Numbers from 1, as positions from 0."""
    bad = (values < 1) | (values > n_nodes) | (values != np.floor(values))
    if bad.any():
        raise InputError(
            f"{path} names node {values[bad][0]:.15g}, but its header allows only 1 to {n_nodes:,}."
        )
    return values.astype(np.int64) - 1
