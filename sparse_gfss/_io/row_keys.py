"""A row's time and place: a time that is spread over columns, and rows that lack either."""

import re
from dataclasses import replace

import numpy as np

from .._base.errors import require, warn
from .account import Account
from .coded import Coded, crossed, first_rows
from .dates import tidy
from .numbers import MISSING, is_number
from .rows import Rows
from .table import Table, plain_name

_MARKS = {"W": r"week|wk|woche|semana|semaine", "M": r"month", "Q": r"quarter|qtr"}


def time_parts(table: Table, time: str | None) -> tuple[str, ...]:
    """The columns of a time such as year,week, unless one column has that name."""
    if time is None or "," not in time or table.has(time):
        return ()
    return tuple(name.strip() for name in time.split(","))


def with_whole_time(table: Table, time: str, parts: tuple[str, ...]) -> Table:
    """Adds the column `time`. Beside a year, a column's name says whether its numbers are weeks or months."""
    if not len(table):
        return table
    columns = [times_in(table, name).mapped(tidy) for name in parts]
    marks = [_mark(name) if len(parts) == 2 else "" for name in parts]

    def spelt(row: int) -> str:
        cells = [column[row] for column in columns]
        words = (
            mark + cell if cell.isdecimal() and len(cell) <= 2 else cell
            for mark, cell in zip(marks, cells, strict=True)
        )
        return " ".join(words) if all(cells) else ""

    codes = crossed(*(column.codes for column in columns))
    whole = Coded.of(map(spelt, first_rows(codes).tolist())).take(codes)
    return replace(table, names=[*table.names, time], columns=[*table.columns, whole])


def _mark(name: str) -> str:
    return next((mark for mark, words in _MARKS.items() if re.search(words, plain_name(name))), "")


def times_in(table: Table, name: str) -> Coded:
    """What means no value becomes empty. A code that is a number is meant for the values, not for a step."""
    blank = MISSING | {code.strip().lower() for code in table.missing if not is_number(code)}
    return table.coded(table.find(name)).mapped(lambda cell: "" if cell.lower() in blank else cell)


def with_keys(rows: Rows, gaps: bool, counts: bool, account: Account) -> Rows:
    """Less the rows without an id or a time, if the user lets `gaps` be passed over."""
    for what in ("id", "time"):
        column = rows.ids if what == "id" else rows.times
        if column is None or "" not in column.labels:
            continue
        blank = column.codes == column.labels.index("")
        first = rows.where(int(np.argmax(blank)))
        require(not blank.all(), f"No row of {rows.path} has its {what}. Is that the right column?")
        require(
            gaps,
            f"{first}: the {what} is empty ({blank.sum():,} such rows). Fill it in, or pass --nan-policy "
            "mask to leave such rows out.",
        )
        warn(f"Leaving out {blank.sum():,} rows whose {what} is empty. The first is {first}.")
        values = rows.matrix[:, blank]
        known = np.isfinite(values)
        account.count("rows_left_out", blank.sum())
        account.set_aside(f"in rows whose {what} is empty", values[known].sum() if counts else known.sum())
        rows = rows.take(np.flatnonzero(~blank))
    return rows
