"""From a file's bytes to a typed table: delimited text, Excel or Parquet."""

import io
import re
import zipfile
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base.checks import Array
from .._base.errors import optional_import, require, warn
from .._base.machine import require_memory
from .._graph.ids import examples
from .delimited import filled_width, first_row, rows_of_text, sniff
from .files import PathLike, read_bytes, read_text, reading, require_size, suffix_of
from .numbers import is_number
from .recognise import recognise, unreadable
from .table import Table, cell_text, clean

Rows = list[tuple[int, list[str]]]  # each with its line

_BY_SUFFIX = {".xlsx": "xlsx", ".xlsm": "xlsx", ".parquet": "parquet", ".pq": "parquet"}
_NOTE = re.compile(
    r"\s*(-{2,}|[*\u2020\u2021\u00a9]|\(\w\)\s|(foot)?notes?\b|(data ?)?sources?\b|dataset\b|\w[\w ]*:\s)",
    re.IGNORECASE,
)
_TOTAL = re.compile(r"\s*((grand|overall) )?(totals?|sum|summe|gesamt)\s*:?\s*", re.IGNORECASE)
_MOST_NOTES = 300  # lines under a table
_RAGGED = (
    "If a name has spaces, quote it. If each line lists a node's neighbours, pass --graph-format adjlist."
)


@dataclass(frozen=True)
class TableOptions:
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    missing: tuple[str, ...] = ()
    sheet_flag: str = "--sheet"


def table_kind(path: PathLike) -> str:
    """The content decides; the extension only says what a damaged file should have been."""
    kind = recognise(path) or _BY_SUFFIX.get(suffix_of(path), "text")
    if kind not in ("text", "xlsx", "parquet"):
        raise unreadable(path, kind, "a table")
    return kind


def read_table(path: PathLike, options: TableOptions) -> Table:
    """The first row of a text or Excel table becomes its names, whether or not it is a header."""
    kind = table_kind(path)
    require(
        options.sheet is None or kind == "xlsx",
        f"{path} is not a workbook, so {options.sheet_flag} cannot apply.",
    )
    if kind == "text":
        table = table_of_text(read_text(path, options.encoding), path)
    else:
        table = (
            _read_parquet(path)
            if kind == "parquet"
            else _from_rows(path, _excel_rows(path, options), None, True)
        )
    return replace(table, decimal=options.decimal, missing=options.missing, kind=kind)


def table_of_text(text: str, path: PathLike) -> Table:
    layout = sniff(text, path)
    require_memory(20 * len(text), f"Reading {path}", "Save it as Parquet or .npy.")
    return _from_rows(path, list(rows_of_text(text, layout)), layout.delimiter, layout.delimiter is not None)


def _without_notes(body: Rows, width: int, path: PathLike) -> Rows:
    """Less the footnotes and the row of totals under the table."""
    end = len(body)
    for k in range(len(body) - 1, max(len(body) - _MOST_NOTES, 0), -1):
        line, row = body[k]
        filled = [cell for cell in row if cell.strip()]
        lone, marked = len(filled) == 1 and width > 1, bool(_NOTE.match(" ".join(filled)))
        wordy = not any(map(is_number, filled[:1])) and (len(row) != width or not any(map(is_number, filled)))
        if (marked and wordy) or (
            lone
            and wordy
            and " " in filled[0].strip()
            and (len(row) < width or line > body[k - 1][0] + 1 or filled[0].count(" ") > 4)
        ):
            end = k
        elif not (wordy and (lone or len(row) != width)):
            break
    if end < len(body):
        warn(f"Taking the last {len(body) - end:,} lines of {path}, from line {body[end][0]}, as notes.")
    labels = [cell for cell in body[end - 1][1] if _TOTAL.fullmatch(cell)] if end > 2 and width > 1 else []
    if labels and not any(labels[0] in row for _, row in body[: end - 1]):
        warn(f"Leaving out line {body[end - 1][0]} of {path}, a row of totals.")
        end -= 1
    return body[:end]


def _from_rows(path: PathLike, rows: Rows, delimiter: str | None, may_be_short: bool) -> Table:
    require(rows, f"{path} holds no data.")
    (header_line, header), *body = rows
    body = _without_notes(body, filled_width(header), path)
    # R leaves out the name of its first column, which holds the rows' own names.
    if (
        body
        and header[-1]
        and len(header) > 1
        and all(len(row) == len(header) + 1 and row[-1] for _, row in body)
    ):
        header = ["", *header]
    width = max(
        filled_width(header), min(len(header), max((filled_width(row) for _, row in body[:200]), default=0))
    )
    require_memory(8.0 * width * len(body), f"Reading {path}", "Split it.")
    for line, row in body:
        if len(row) != width:
            require(
                filled_width([cell.strip() for cell in row]) <= width,
                f"{path}, line {line} has {len(row)} cells, but line {header_line} has {width}. "
                + (
                    "Is there a decimal comma, or a delimiter inside a cell that lacks quotes?"
                    if may_be_short
                    else _RAGGED
                ),
            )
            # Between spaces there is no telling which cell is the empty one.
            require(
                may_be_short or len(row) > width,
                f"{path}, line {line} has {len(row)} cells, not {width}. Write NA for a missing value. "
                f"{_RAGGED}",
            )
            row[:] = row[:width] + [""] * (width - len(row))
    columns = [[row[k] for _, row in body] for k in range(width)]
    names = [name if is_number(name) and name == name.strip() else clean(name) for name in header[:width]]
    kept = [k for k in range(width) if names[k] or any(map(str.strip, columns[k]))]
    lines = np.array([line for line, _ in body], np.int64)
    return Table(
        path,
        [names[k] for k in kept],
        [columns[k] for k in kept],
        lines,
        delimiter,
        header_line=header_line,
        left_out=len(rows) - 1 - len(body),
    )


def check_zip(data: bytes, path: PathLike) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        require_size(sum(member.file_size for member in archive.infolist()), len(data), path)


def _excel_rows(path: PathLike, options: TableOptions) -> Rows:
    openpyxl, data, sheet = (
        optional_import("openpyxl", "files", "Reading Excel"),
        read_bytes(path),
        options.sheet,
    )
    with reading(path, "an Excel workbook"):
        check_zip(data, path)
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        require(
            sheet in (None, *book.sheetnames),
            f"{path} has no sheet {sheet!r}. It has: {examples(book.sheetnames, 20)}.",
        )
        pages = [book[sheet]] if sheet else book.worksheets
        sheets = {page.title: rows for page in pages if (rows := _page_rows(page, path, len(data)))}
    require(
        len(sheets) <= 1,
        f"{path} has several sheets ({examples(sheets, 20)}). Choose one with {options.sheet_flag}.",
    )
    rows = next(iter(sheets.values()), [])
    top, width = dict(rows[:200]), max((len(row) for _, row in rows), default=0)
    require_size(width * len(rows), len(data), path)
    first = min(top, default=0)
    start = first + first_row(
        [
            (top.get(line, []) + [""] * width)[:width]
            for line in range(first, min(max(top, default=0), first + 199) + 1)
        ]
        or [[]]
    )
    return [(line, row + [""] * (width - len(row))) for line, row in rows if line >= start]


def _page_rows(page: Any, path: PathLike, size: int) -> Rows:
    page.reset_dimensions()  # some writers state a wrong size
    rows, seen = [], 0
    for line, cells in enumerate(page.iter_rows(), 1):
        before, seen = seen, seen + len(cells) + 1
        if before >> 20 != seen >> 20:
            require_size(8 * seen, size, path)
        row = ["" if cell.value is None else _excel_text(cell) for cell in cells]
        if any(row):
            rows.append((line, row[: filled_width(row)]))
    return rows


def _excel_text(cell: Any) -> str:
    """A whole number formatted as 00000 is an id with leading zeros."""
    text = cell_text(cell.value)
    padded = isinstance(cell.value, int) and set(cell.number_format or "") == {"0"}
    return type(text)(text.zfill(len(cell.number_format))) if padded else text


def _read_parquet(path: PathLike) -> Table:
    parquet, data = optional_import("pyarrow.parquet", "files", "Reading Parquet"), read_bytes(path)
    with reading(path, "Parquet"):
        facts = parquet.ParquetFile(io.BytesIO(data)).metadata
        chunks = [
            facts.row_group(k).column(j)
            for k in range(facts.num_row_groups)
            for j in range(facts.num_columns)
        ]
        require_size(
            sum(max(8 * chunk.num_values, chunk.total_uncompressed_size) for chunk in chunks), len(data), path
        )
        require_memory(24 * facts.num_rows * facts.num_columns, f"Reading {path}", "Split it.")
        texts = [chunk.path_in_schema for chunk in chunks if chunk.physical_type == "BYTE_ARRAY"]
        table = parquet.ParquetFile(io.BytesIO(data), read_dictionary=list(set(texts))).read(
            use_threads=False
        )
        require_size(sum(map(_text_size, table.columns)), len(data), path)
        columns = list(map(_arrow_cells, table.columns))
    return Table(path, list(map(clean, table.column_names)), columns, np.arange(1, table.num_rows + 1))  # type: ignore[arg-type]


def _text_size(column: Any) -> int:
    """Of a column of repeated texts, each written out."""
    if not str(column.type).startswith("dictionary"):
        return 0
    total = 0
    for chunk in column.chunks:
        lengths = np.array([len(cell_text(label)) for label in chunk.dictionary.to_pylist()], np.int64)
        total += int(lengths[chunk.indices.drop_null().to_numpy()].sum())
    return total


def _arrow_cells(column: Any) -> list[str] | Array:
    kind = str(column.type)
    if re.fullmatch(r"(half)?float|double", kind) or (
        re.fullmatch(r"u?int\d+|bool", kind) and not column.null_count
    ):
        return np.asarray(column.to_numpy())
    cells: list[str] = []
    for chunk in column.chunks:
        if kind.startswith("dictionary"):  # each distinct text is held once, however often it is used
            labels = [*map(cell_text, chunk.dictionary.to_pylist()), ""]
            cells += [labels[k] for k in chunk.indices.cast("int64").fill_null(-1).to_numpy().tolist()]
        else:
            cells += map(cell_text, chunk.to_pylist())
    return cells
