"""Numbers as people type them."""

import contextlib
import re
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


def _spelling(decimal: str) -> re.Pattern[str]:
    point, group = (r"\.", ",") if decimal == "." else (",", r"\.")
    return re.compile(
        rf"[-+]?(?:(?:[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+|\d+)(?:{point}\d*)?|{point}\d+)(?:[eE][-+]?\d+)?"
    )


_SPELLINGS = {decimal: _spelling(decimal) for decimal in ".,"}


def _read(cell: str, decimal: str) -> float | None:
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
    cells: Sequence[str], decimal: str | None, delimiter: str | None, where: Callable[[int], str]
) -> Array:
    """Floats, with NaN for empty cells. One decimal mark must fit all the cells, and only one.

    `where(i)` names cell i for a message.
    """
    # Between semicolons a point may well group thousands, so it is not taken on trust.
    if decimal == "." or (decimal is None and delimiter != ";"):
        with contextlib.suppress(ValueError):
            if "_" not in "".join(cells):
                return np.array(cells, np.float64)
    distinct = dict.fromkeys(cells)
    readings = {mark: {cell: _read(cell, mark) for cell in distinct} for mark in decimal or ".,"}
    fitting = [reading for reading in readings.values() if None not in reading.values()]
    if not fitting:
        nearest = min(readings.values(), key=lambda reading: list(reading.values()).count(None))
        cell = next(cell for cell, value in nearest.items() if value is None)
        fault = "has another decimal mark than the rest" if is_number(cell) else "is not a number"
        raise InputError(
            f"{where(cells.index(cell))}: {cell!r} {fault}. Correct it, or leave the cell empty."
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
