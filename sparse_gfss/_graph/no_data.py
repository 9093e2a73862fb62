"""From the numbers that a file stores to values, with NaN for every way of saying that there is none."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .._base.checks import Array
from .._base.errors import require, warn

_HUGE = 1e15  # fills such as 1e20, 9.97e36 and -3.4e38 lie beyond this
_HUGE_GAP = 1e6  # and this many times beyond every measurement
_HUGE_KINDS = 4  # more distinct values than this are measurements
_CODES = (-99999, -32768, -32767, -9999, -999.9, -999, -99.99, -99.9, 9999, 32767, 65535, 99999, 1e20)
_CODE_GAP = 0.5  # of the other values' range: a code stands apart from them
_SAMPLE = 200_000  # cells, for the share of zeros
_ZERO_SHARE = 0.02  # fewer zeros than this hardly make a region
_ZERO_PILE = 10  # times as common as the values next to it
_MEASURED = 20  # distinct values; with fewer, the image holds counts or classes, whose zeros are real


@dataclass(frozen=True)
class Packing:
    """value = stored * scale + offset. The codes and the valid range are in stored units."""

    scale: float = 1.0
    offset: float = 0.0
    codes: tuple[float, ...] = ()
    valid: tuple[float, float] = (-np.inf, np.inf)


def unpacked(stored: Array, packing: Packing, what: str, missing: Iterable[float] = ()) -> Array:
    """A new array of floats. `missing` holds the user's own codes, stored or unpacked."""
    require(
        stored.dtype.kind in "biuf",
        f"{what} holds {stored.dtype} values, which are not real numbers. Save one real quantity, such as "
        "the magnitude or one colour.",
    )
    scaled = (packing.scale, packing.offset) != (1, 0)
    exact_in_single = stored.dtype.itemsize <= (4 if stored.dtype.kind == "f" else 2)
    values: Array = np.array(np.ma.getdata(stored), np.float32 if exact_in_single else np.float64, order="C")
    if np.ma.is_masked(stored):
        values[np.ma.getmaskarray(stored)] = np.nan
    _blank(values, (*packing.codes, *missing))
    if np.isfinite(packing.valid).any():
        values[(values < packing.valid[0]) | (values > packing.valid[1])] = np.nan
    if infinite := np.count_nonzero(np.isinf(values)):
        warn(f"{what} is infinite in {infinite:,} cells, which are left out as having no value.")
        values[np.isinf(values)] = np.nan
    _blank_undeclared(values, what)
    if scaled:
        values = values.astype(np.float64) * packing.scale + packing.offset
        _blank(values, missing)
    return values


def _blank(values: Array, codes: Iterable[float]) -> None:
    """A code is often written in another precision than the values, so both are compared as float32."""
    with np.errstate(over="ignore"):
        for code in codes:
            exact = abs(code) < _HUGE and float(code).is_integer()
            same = values == code if exact else values.astype(np.float32, copy=False) == np.float32(code)
            values[same] = np.nan


def _blank_undeclared(values: Array, what: str) -> None:
    for code in undeclared_codes(values):
        cells = values == code
        start = f"{what} holds {code:g} in {np.count_nonzero(cells):,} cells, far from its other values"
        if 0 < code < _HUGE:  # a saturated sensor gives these too
            warn(f"{start}. If that is a no-data code, declare it, as with --missing {code:g}.")
        else:
            warn(f"{start}. It is taken as an undeclared no-data code, and those cells are left out.")
            values[cells] = np.nan


def undeclared_codes(values: Array) -> list[float]:
    """Customary no-data codes that stand apart from all the other values."""
    extremes = np.array([np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)])
    codes: list[float] = []
    if np.abs(extremes).max() >= _HUGE:
        huge = np.abs(values) >= _HUGE
        kinds = np.unique(values[huge])
        rest = np.abs(values[~huge & ~np.isnan(values)])
        if len(kinds) <= _HUGE_KINDS and rest.size and float(rest.max()) * _HUGE_GAP < np.abs(kinds).min():
            return [*kinds.tolist(), *undeclared_codes(values[~huge])]
    suspects = [value for value in extremes.tolist() if np.isclose(value, _CODES, rtol=1e-6).any()]
    if suspects and (rest := values[~np.isin(values, suspects) & ~np.isnan(values)]).size:
        low = float(rest.min())
        high = float(rest.max())
        codes = [code for code in suspects if max(low - code, code - high) > _CODE_GAP * (high - low)]
    return codes


def warn_of_codes(row: Array, what: str) -> None:
    """For a bare array, which is tested as it is."""
    for code in filter(np.isfinite, undeclared_codes(row)):
        warn(
            f"{what} holds {code:g} in {np.count_nonzero(row == code):,} cells, far from its other values. "
            "If that is a no-data code, leave those cells out of the mask, or they will be found as a region."
        )


def warn_of_zeros(row: Array, what: str) -> None:
    """Measurements seldom come out as exactly zero, but the surround of a brain or a scene often is."""
    sample = row[:: len(row) // _SAMPLE | 1]
    zeros = np.count_nonzero(sample == 0)
    if zeros <= _ZERO_SHARE * len(sample):
        return
    counts = np.unique(np.abs(sample[np.abs(sample) > 0]), return_counts=True)[1]
    if len(counts) >= _MEASURED and zeros > _ZERO_PILE * counts[:3].mean():
        warn(
            f"{what} is exactly zero in {zeros / len(sample):.0%} of the cells tested. If zero means outside "
            "or no data there, leave those cells out, with a mask (--mask) or with --missing 0."
        )
