"""Numbers as people type them."""

import contextlib
import re
import shlex
from collections.abc import Callable, Sequence

import numpy as np

from .._base.checks import Array
from .._base.errors import InputError

MISSING = frozenset({"", "na", "n/a", "#n/a", "nan", "null", "none", ".", "-"})
_TRUTH = {"true": 1.0, "false": 0.0}
_TIDY = str.maketrans(
    {"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u2019": "'", "\uff0e": "."}
)
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 is a thousand, or a little over one

_CODE = re.compile(
    r"-99|-?9{3,}(\.9+)?|-(8{3,}|7{3,}|6{6,}|1{4,})|-3276[78]|65535|-?2147483(647|648)|-?[\d.]+e\+(20|3\d|308)"
)
_MAYBE_CODE = re.compile(r"-1|-9|-?99(\.9+)?|-999\.25|-?9{2,}[78]|255|-128|32767")  # ordinary values too
_FAR = 2  # times the range of the other values
_HUGE = 1e19
_ROUNDED = 0.01  # 3.4e38 stands for 3.4028235e38


class Typed(str):
    """A cell that the file stores as a number. It is spelled as Python does, whatever the decimal mark."""

    __slots__ = ()


def _spelling(decimal: str) -> re.Pattern[str]:
    point, group = (r"\.", ",") if decimal == "." else (",", r"\.")
    return re.compile(
        rf"[-+]?(?:(?:[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+|\d+)(?:{point}\d*)?|{point}\d+)(?:[eE][-+]?\d+)?"
    )


_SPELLINGS = {decimal: _spelling(decimal) for decimal in ".,"}


def _read(cell: str, decimal: str) -> float | None:
    if isinstance(cell, Typed):
        return float(cell)
    text = cell.translate(_TIDY).strip().lower()
    if text in MISSING:
        return np.nan
    if _SPELLINGS[decimal].fullmatch(text):
        return float(
            re.sub(r"[ ',]", "", text) if decimal == "." else re.sub(r"[ '.]", "", text).replace(",", ".")
        )
    return float(text) if re.fullmatch(r"[-+]?inf(inity)?", text) else _TRUTH.get(text)


def is_number(cell: str) -> bool:
    return cell.strip().lower() not in MISSING and (
        _read(cell, ".") is not None or _read(cell, ",") is not None
    )


def parse_numbers(
    cells: Sequence[str],
    decimal: str | None,
    delimiter: str | None,
    where: Callable[[int], str],
    *,
    missing: Sequence[str] = (),
    counts: bool = False,
) -> Array:
    """Floats, with NaN for empty cells. One decimal mark must fit all the cells, and only one.

    `where(i)` names cell i for a message. In `counts`, 1,234 among whole numbers is over a thousand.
    """
    if not missing:
        return _parse(cells, decimal, delimiter, where, counts)
    codes = {code.strip().casefold() for code in missing}
    cells = ["" if cell.strip().casefold() in codes else cell for cell in cells]
    return without_codes(_parse(cells, decimal, delimiter, where, counts), missing)


def without_codes(numbers: Array, missing: Sequence[str]) -> Array:
    codes = [value for code in missing if (value := _read(code, ".")) is not None]
    if not codes:
        return numbers
    found = np.isin(numbers, codes + [float(np.float32(code)) for code in codes if abs(code) < _HUGE])
    for code in codes:
        if _HUGE <= abs(code) < np.inf:  # programs print the largest float to any number of digits
            found |= np.abs(np.divide(numbers, code, dtype=np.float64) - 1) < _ROUNDED
    return np.where(found, np.nan, numbers)


def likely_code(numbers: Array) -> float | None:
    """A value such as -9999 that stands far from the rest, other such values apart."""
    rest = numbers[np.isfinite(numbers)].astype(np.float64)
    return _plain_code(rest) or _repeated_code(rest)


def _repeated_code(numbers: Array) -> float | None:
    for end in (numbers.min(), numbers.max()) if numbers.size else ():
        if not _MAYBE_CODE.fullmatch(f"{end:.6g}"):
            continue
        rest = numbers[numbers != end]
        repeated = len(numbers) - len(rest) > 2
        if repeated and len(np.unique(rest)) > 3 and np.abs(rest - end).min() > _FAR * np.ptp(rest):
            return float(end)
    return None


def _plain_code(rest: Array) -> float | None:
    codes: list[float] = []
    for _ in range(2):
        ends = {rest.min(), rest.max()} if rest.size else set()
        codes += sorted(float(end) for end in ends if _CODE.fullmatch(f"{end:.10g}"))
        if not codes:
            return None
        rest = rest[~np.isin(rest, codes)]
    for code in codes if rest.size > 1 else ():
        if np.abs(rest / 2 - code / 2).min() > np.ptp(rest) or code < 0 <= rest.min():
            return code
    return None


def _parse(
    cells: Sequence[str],
    decimal: str | None,
    delimiter: str | None,
    where: Callable[[int], str],
    counts: bool,
) -> Array:
    if (
        counts
        and decimal is None
        and any(_EITHER.fullmatch(cell.strip()) and ("," in cell or delimiter == ";") for cell in cells)
    ):
        marks = {
            mark
            for cell in cells
            for mark in ".,"
            if mark in cell and cell.strip() != "." and not isinstance(cell, Typed)
        }
        if len(marks) == 1 and all(
            re.fullmatch(r"\d{1,3}|[1-9]\d{0,2}([.,]\d{3})+", cell.strip())
            for cell in cells
            if is_number(cell) and not isinstance(cell, Typed)
        ):
            decimal = "," if marks == {"."} else "."
    # Between semicolons a point may well group thousands, so it is not taken on trust.
    if decimal == "." or (decimal is None and delimiter != ";"):
        with contextlib.suppress(ValueError):
            if "_" not in "".join(cells):
                return np.array(cells, np.float64)
    if any(isinstance(cell, Typed) for cell in cells):
        numbers = _parse(
            ["" if isinstance(cell, Typed) else cell for cell in cells], decimal, delimiter, where, counts
        )
        return np.array(
            [
                float(cell) if isinstance(cell, Typed) else value
                for cell, value in zip(cells, numbers, strict=True)
            ]
        )
    distinct = dict.fromkeys(cells)
    readings = {mark: {cell: _read(cell, mark) for cell in distinct} for mark in decimal or ".,"}
    fitting = [reading for reading in readings.values() if None not in reading.values()]
    if not fitting:
        nearest = min(readings.values(), key=lambda reading: list(reading.values()).count(None))
        cell = next(cell for cell, value in nearest.items() if value is None)
        fault = "has another decimal mark than the rest" if is_number(cell) else "is not a number"
        raise InputError(
            f"{where(cells.index(cell))}: {cell!r} {fault}. Correct it, or if it means no value, pass "
            f"--missing {shlex.quote(cell.strip())}"
        )
    if len(fitting) == 2:
        unclear = [cell for cell in distinct if _EITHER.fullmatch(cell.strip())]
        if unclear and (delimiter == ";" or "," in unclear[0]):
            raise InputError(
                f"{where(cells.index(unclear[0]))}: {unclear[0]!r} could hold a decimal mark or a "
                "thousands separator. "
                "Say which mark is decimal: --decimal , or --decimal ."
            )
    return np.array([fitting[0][cell] for cell in cells], np.float64)
