"""A table of cells, from delimited text, Excel or Parquet."""

import difflib
import io
import unicodedata
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base.checks import Array
from .._base.errors import InputError, optional_import, require
from .._base.machine import require_memory
from .._graph.ids import examples, ids_from_text
from .delimited import filled_width, first_row, rows_of_text, sniff
from .files import PathLike, read_bytes, read_text, require_size, suffix_of
from .numbers import is_number, parse_numbers

EXCEL, PARQUET = (".xlsx", ".xlsm"), (".parquet", ".pq")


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
    header_line: int = 0

    def __len__(self) -> int:
        return len(self.lines)

    def find(self, name: str) -> int:
        """A column by name; case and padding count only where they tell columns apart."""
        matches = [k for k, own in enumerate(self.names) if own == name]
        matches = matches or [k for k, own in enumerate(self.names) if plain_name(own) == plain_name(name)]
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

    def text(self, column: int) -> list[str]:
        cells = self.columns[column]
        return list(map(cell_text, cells.tolist()) if isinstance(cells, np.ndarray) else map(clean, cells))

    def ids(self, column: int) -> Array:
        cells = self.columns[column]
        if isinstance(cells, np.ndarray) and cells.dtype.kind == "i":
            return cells.astype(np.int64)
        labels = self.text(column)
        if "" in labels:
            raise InputError(
                f"{self.where(labels.index(''), column)}: the id is empty. Fill it in, or delete the row."
            )
        return ids_from_text(labels)

    def numbers(self, column: int) -> Array:
        cells = self.columns[column]
        if isinstance(cells, np.ndarray):
            return cells.astype(np.float64)
        return parse_numbers(cells, self.decimal, self.delimiter, lambda row: self.where(row, column))

    def is_numeric(self, column: int) -> bool:
        """By its first cells, so that a stray word further down is an error and not a reason to skip it."""
        cells = self.columns[column]
        sample = [cell for cell in cells[:200] if isinstance(cell, str) and cell.strip()]
        return isinstance(cells, np.ndarray) or 2 * sum(map(is_number, sample)) >= max(len(sample), 1)

    def where(self, row: int, column: int) -> str:
        return f"{self.path}, line {self.lines[row]}, column {self.names[column]!r}"

    def take(self, rows: Array) -> "Table":
        picked = rows.tolist()
        columns: list[Sequence[str] | Array] = [
            cells[rows] if isinstance(cells, np.ndarray) else [cells[k] for k in picked]
            for cells in self.columns
        ]
        return replace(self, columns=columns, lines=self.lines[rows])

    def without_header(self) -> "Table":
        """The same table, with its first line taken as data."""
        columns: Any = [[name, *cells] for name, cells in zip(self.names, self.columns, strict=True)]
        names = [str(k + 1) for k in range(len(columns))]
        return replace(
            self, names=names, columns=columns, lines=np.append(self.header_line, self.lines), header_line=0
        )


def cell_text(value: Any) -> str:
    if isinstance(value, float):
        return (
            ""
            if np.isnan(value)
            else str(int(value))
            if value.is_integer() and abs(value) < 1e16
            else repr(value)
        )
    return "" if value is None else str(value)


def read_table(
    path: PathLike, encoding: str | None = None, decimal: str | None = None, sheet: str | None = None
) -> Table:
    """The first row of a text or Excel table becomes its names, whether or not it is a header."""
    suffix = suffix_of(path)
    require(
        suffix not in (".xls", ".ods"), f"{path} is in a format that cannot be read. Save it as .xlsx or CSV."
    )
    if suffix in PARQUET:
        return _read_parquet(path, decimal)
    if suffix in EXCEL:
        return _from_rows(path, _excel_rows(path, sheet), None, decimal)
    return table_of_text(read_text(path, encoding), path, decimal)


def table_of_text(text: str, path: PathLike, decimal: str | None) -> Table:
    layout = sniff(text, path)
    require_memory(20 * len(text), f"Reading {path}", "Save it as Parquet or .npy.")
    return _from_rows(path, list(rows_of_text(text, layout)), layout.delimiter, decimal)


def _from_rows(
    path: PathLike, rows: list[tuple[int, list[str]]], delimiter: str | None, decimal: str | None
) -> Table:
    require(rows, f"{path} holds no data.")
    (header_line, header), *body = rows
    # R leaves out the name of its first column, which holds the rows' own names.
    if (
        body
        and header[-1]
        and all(len(row) == len(header) + 1 and row[-1] for _, row in body)
        and len(header) > 1
    ):
        header = ["", *header]
    width = max(
        filled_width(header), min(len(header), max((filled_width(row) for _, row in body[:200]), default=0))
    )
    for line, row in body:
        if len(row) != width:
            if filled_width([cell.strip() for cell in row]) > width:
                raise InputError(
                    f"{path}, line {line} has {len(row)} cells, but line {header_line} has {width}. "
                    "Is there a decimal comma, or a delimiter inside a cell that lacks quotes?"
                )
            # Between spaces there is no telling which cell is the empty one.
            require(
                delimiter or len(row) > width,
                f"{path}, line {line} has {len(row)} cells, not {width}. Write NA for a missing value.",
            )
            row[:] = row[:width] + [""] * (width - len(row))
    columns: Any = [[row[k] for _, row in body] for k in range(width)]
    names = list(map(clean, header[:width]))
    kept = [k for k in range(width) if names[k] or any(map(str.strip, columns[k]))]
    lines = np.array([line for line, _ in body], np.int64)
    return Table(
        path, [names[k] for k in kept], [columns[k] for k in kept], lines, delimiter, decimal, header_line
    )


def check_zip(data: bytes, path: PathLike) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        require_size(sum(member.file_size for member in archive.infolist()), len(data), path)


def _excel_rows(path: PathLike, sheet: str | None) -> list[tuple[int, list[str]]]:
    openpyxl, data = optional_import("openpyxl", "files", "Reading Excel"), read_bytes(path)
    try:
        check_zip(data, path)
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        require(
            sheet in (None, *book.sheetnames),
            f"{path} has no sheet {sheet!r}. It has: {examples(book.sheetnames, 20)}.",
        )
        sheets = {}
        for page in [book[sheet]] if sheet else book.worksheets:
            page.reset_dimensions()  # some writers state a wrong size
            rows = [list(map(_excel_text, row)) for row in page.iter_rows()]
            if any(map(any, rows)):
                sheets[page.title] = rows
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"Cannot read {path} as an Excel workbook: {error}.") from error
    require(len(sheets) <= 1, f"{path} has several sheets ({examples(sheets, 20)}). Choose one with --sheet.")
    rows = next(iter(sheets.values()), [])
    start, width = first_row(rows[:200]), max(map(len, rows), default=0)
    return [(k + 1, row + [""] * (width - len(row))) for k, row in enumerate(rows) if k >= start and any(row)]


def _excel_text(cell: Any) -> str:
    """A whole number formatted as 00000 is an id with leading zeros."""
    text = cell_text(cell.value)
    padded = isinstance(cell.value, int) and set(cell.number_format or "") == {"0"}
    return text.zfill(len(cell.number_format)) if padded else text


def _read_parquet(path: PathLike, decimal: str | None) -> Table:
    parquet = optional_import("pyarrow.parquet", "files", "Reading Parquet")
    data = read_bytes(path)
    try:
        file = parquet.ParquetFile(io.BytesIO(data))
        require_memory(
            24 * file.metadata.num_rows * file.metadata.num_columns, f"Reading {path}", "Split it."
        )
        table = file.read(use_threads=False)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"Cannot read {path} as Parquet: {error}.") from error
    columns: list[Sequence[str] | Array] = []
    for column in table.columns:
        values = column.to_numpy()
        columns.append(values if values.dtype.kind in "biuf" else list(map(cell_text, values.tolist())))
    return Table(
        path, list(map(clean, table.column_names)), columns, np.arange(1, table.num_rows + 1), None, decimal
    )
