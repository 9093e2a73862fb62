"""A table of cells, whatever file it came from."""

import difflib
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from .._base.checks import Array
from .._base.errors import InputError, require
from .._graph.ids import examples, ids_from_text
from .coded import Coded, grouped
from .files import PathLike
from .numbers import MISSING, Typed, is_number, parse_numbers, without_codes

ROW_NUMBER_NAMES = ("", "unnamed: 0", "__index_level_0__", "#", "objectid", "oid", "oid_", "rowid")


def plain_name(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def clean(cell: str) -> str:
    """Text without padding, and with accents in one encoding."""
    return (
        cell.strip()
        if cell.isascii()
        else unicodedata.normalize("NFC", cell.strip().strip("\u200b\ufeff").replace("\u00a0", " "))
    )


@dataclass(frozen=True)
class Table:
    """Columns of text, or of numbers where the file stores them so."""

    path: PathLike
    names: list[str]
    columns: list[Sequence[str] | Array]
    lines: Array  # where each row is in the file
    delimiter: str | None = None
    decimal: str | None = None
    header_line: int = 0  # 0 if the names cannot be a row of data
    missing: tuple[str, ...] = ()
    left_out: int = 0  # rows of notes and totals
    kind: str = "text"
    feature_ids: str | None = None  # the column that holds a layer's own ids, which are never values

    def __len__(self) -> int:
        return len(self.lines)

    def find(self, name: str) -> int:
        """A column by name, or by its number from 1; case and padding count only where they tell columns
        apart.
        """
        matches = [k for k, own in enumerate(self.names) if own == name]
        matches = matches or [k for k, own in enumerate(self.names) if plain_name(own) == plain_name(name)]
        if not matches and name.isdecimal() and len(name) < 9 and 1 <= int(name) <= len(self.names):
            return int(name) - 1
        require(
            len(matches) <= 1, f"{self.path} has {len(matches)} columns named {name!r}. Rename all but one."
        )
        if not matches:
            by_plain = {plain_name(own): own for own in self.names}
            near = difflib.get_close_matches(plain_name(name), by_plain, 1)
            hint = f"Did you mean {by_plain[near[0]]!r}? " if near else ""
            raise InputError(
                f"{self.path} has no column {name!r}. {hint}Its columns are: {examples(self.names, 20)}."
            )
        return matches[0]

    def has(self, name: str) -> bool:
        return plain_name(name) in map(plain_name, self.names)

    def text(self, column: int) -> list[str]:
        cells = self.columns[column]
        if isinstance(cells, Coded):
            return list(cells.mapped(clean))
        return list(map(cell_text, cells.tolist()) if isinstance(cells, np.ndarray) else map(clean, cells))

    def coded(self, column: int) -> Coded:
        """`text`, at the cost of its distinct cells."""
        cells = self.columns[column]
        if not isinstance(cells, np.ndarray):
            return Coded.of(cells).mapped(clean)
        if cells.dtype.kind == "i" and len(cells) and np.abs(cells).max() < 2**60:
            distinct, codes = grouped(
                cells.astype(np.int64) - cells.min(), int(cells.max()) - int(cells.min()) + 1
            )
            distinct += cells.min()
        else:
            distinct, codes = np.unique(cells, return_inverse=True)
        return Coded(list(map(cell_text, distinct.tolist())), codes)

    def ids(self, column: int) -> Array:
        cells = self.columns[column]
        if isinstance(cells, np.ndarray) and cells.dtype.kind == "i":
            return cells.astype(np.int64)
        coded = self.keys(column)
        return ids_from_text(coded.labels)[coded.codes]

    def keys(self, column: int) -> Coded:
        """A column of ids, of which none may be empty."""
        coded = self.coded(column)
        if "" in coded.labels:
            row = coded.first_row(coded.labels.index(""))
            raise InputError(f"{self.where(row, column)}: the id is empty. Fill it in, or delete the row.")
        return coded

    def numbers(self, column: int, counts: bool = False) -> Array:
        cells = self.columns[column]
        if isinstance(cells, np.ndarray):
            return without_codes(cells.astype(np.float64), self.missing)
        parse = partial(
            parse_numbers, decimal=self.decimal, delimiter=self.delimiter, missing=self.missing, counts=counts
        )
        if isinstance(cells, Coded):
            return parse(cells.labels, where=lambda k: self.where(cells.first_row(k), column))[cells.codes]
        return parse(cells, where=lambda row: self.where(row, column))

    def is_numeric(self, column: int) -> bool:
        """By its first cells, so that a stray word further down is an error and not a reason to skip it."""
        cells = self.columns[column]
        if isinstance(cells, np.ndarray):
            return True
        blank = MISSING | {code.strip().lower() for code in self.missing}
        sample = list(islice((cell for cell in cells if cell.strip().lower() not in blank), 200))
        return 2 * sum(map(is_number, sample)) >= max(len(sample), 1)

    def where(self, row: int, column: int) -> str:
        return f"{self.path}, line {self.lines[row]}, column {self.names[column]!r}"

    def take(self, rows: Array) -> "Table":
        picked = rows.tolist()
        columns: list[Sequence[str] | Array] = [
            cells.take(rows) if isinstance(cells, np.ndarray | Coded) else [cells[k] for k in picked]
            for cells in self.columns
        ]
        return replace(self, columns=columns, lines=self.lines[rows])

    def only(self, columns: list[int]) -> "Table":
        return replace(
            self, names=[self.names[k] for k in columns], columns=[self.columns[k] for k in columns]
        )

    def top(self) -> "Table":
        """Enough rows to judge a column by."""
        return self.take(np.arange(min(len(self), 200)))

    def without_header(self) -> "Table":
        """The same table, with its first line taken as data."""
        columns: Any = [[name, *cells] for name, cells in zip(self.names, self.columns, strict=True)]
        names = [str(k + 1) for k in range(len(columns))]
        return replace(
            self, names=names, columns=columns, lines=np.append(self.header_line, self.lines), header_line=0
        )


def cell_text(value: Any) -> str:
    """A typed cell as text. Numbers stay marked as numbers, and dates become ISO 8601."""
    if value is None or (value != value) is True:
        return ""
    if isinstance(value, float):
        return Typed(int(value) if value.is_integer() and abs(value) < 1e16 else repr(value))
    return Typed(value) if isinstance(value, int | Decimal) and not isinstance(value, bool) else str(value)
