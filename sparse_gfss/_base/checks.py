"""Checks on scalar arguments, and the array type that the package shares."""

import math
import numbers
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .errors import InputError

Array: TypeAlias = NDArray[Any]
Rng: TypeAlias = int | np.random.Generator | None


def positive(name: str, value: Any, below: float = math.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 < float(value) < below:
        bound = "a finite number above 0" if below == math.inf else f"above 0 and below {below:g}"
        raise InputError(f"{name} must be {bound}; got {value!r}.")
    return float(value)


def whole(name: str, value: Any, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number, at least {least}; got {value!r}.")
    return int(value)


def draw_seed(rng: Rng) -> int:
    """One integer from which every random stream of a call is derived."""
    try:
        return int(np.random.default_rng(rng).integers(2**62))
    except (TypeError, ValueError) as error:
        raise InputError(f"rng must be None, a whole number >= 0 or a Generator; got {rng!r}.") from error


def shaped(array: Any, kinds: str, *shape: int | None) -> bool:
    """Whether this is an array of one of these dtype kinds and of this shape (None: any length)."""
    return (
        isinstance(array, np.ndarray)
        and array.dtype.kind in kinds
        and array.ndim == len(shape)
        and all(want in (None, got) for want, got in zip(shape, array.shape, strict=True))
    )


def valid_indices(indices: Any, limit: int) -> bool:
    return shaped(indices, "iu", None) and (indices.size == 0 or 0 <= indices.min() <= indices.max() < limit)


def valid_compressed(indptr: Any, indices: Any, n_rows: int, n_columns: int) -> bool:
    """Whether a kernel can walk these CSR arrays without leaving them."""
    return bool(
        shaped(indptr, "iu", n_rows + 1)
        and valid_indices(indices, n_columns)
        and indptr[0] == 0
        and indptr[-1] == len(indices)
        and (indptr[1:] >= indptr[:-1]).all()
    )
