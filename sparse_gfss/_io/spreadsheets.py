"""Writes tables. Text stays text: no name or id becomes a formula."""

import csv
import io
import math
import re
from collections.abc import Sequence
from typing import Any

from .._base.errors import optional_import, require
from .files import PathLike, atomic_write, suffix_of

SUFFIXES = (".csv", ".tsv", ".xlsx")


def write_table(path: PathLike, names: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
    with atomic_write(path) as file:
        if suffix_of(path) == ".xlsx":
            file.write(_workbook([names, *rows]))
        else:
            text = io.StringIO()
            writer = csv.writer(text, delimiter="\t" if suffix_of(path) == ".tsv" else ",")
            writer.writerows(map(_defused, row) for row in [names, *rows])
            file.write(text.getvalue().encode(errors="replace"))


def _defused(cell: Any) -> Any:
    """A leading apostrophe is how a spreadsheet is told that a cell is text."""
    risky = isinstance(cell, str) and cell.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r", "\n"))
    return "'" + cell if risky and not re.fullmatch(r"-\d+", cell) else cell


def _workbook(rows: Sequence[Sequence[Any]]) -> bytes:
    require(
        len(rows) <= 2**20, f"A workbook holds at most {2**20:,} rows, not {len(rows):,}. Write a .csv file."
    )
    book = optional_import("openpyxl", "files", "Writing Excel").Workbook()
    for r, row in enumerate(rows, 1):
        for c, value in enumerate(row, 1):
            if isinstance(value, str):
                book.active.cell(
                    r, c, re.sub(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]", "\ufffd", value)
                ).data_type = "s"
            else:
                book.active.cell(
                    r, c, value if not isinstance(value, float) or math.isfinite(value) else str(value)
                )
    data = io.BytesIO()
    book.save(data)
    return data.getvalue()
