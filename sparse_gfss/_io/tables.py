"""From a file's bytes to a typed table: delimited text, Excel or Parquet."""

import io
import re
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice
from typing import Any

import numpy as np

from .._base.checks import Array
from .._base.errors import optional_import, require, warn
from .._base.machine import require_memory
from .._graph.ids import examples
from .coded import Coded, Coder
from .delimited import TextLayout, filled_width, first_row, rows_of_text, sniff
from .files import PathLike, read_bytes, read_text, reading, require_size, suffix_of
from .numbers import is_number
from .plain_rows import plain_columns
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
_ENDS = 2**17  # characters at each end of a long text that are read with all care
_WIDEST = 100  # columns: a wider table has few rows, and little to gain from codes
_BATCH = 20_000  # rows that are held as Python objects at once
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
            else _from_rows(path, iter(_excel_rows(path, options)), None, True)
        )
    return replace(table, decimal=options.decimal, missing=options.missing, kind=kind)


def table_of_text(text: str, path: PathLike) -> Table:
    layout = sniff(text, path)
    require_memory(12 * len(text), f"Reading {path}", "Save it as Parquet or .npy.")
    if table := _with_plain_middle(text, layout, path):
        return table
    return _from_rows(path, rows_of_text(text, layout), layout.delimiter, layout.delimiter is not None)


def _with_plain_middle(text: str, layout: TextLayout, path: PathLike) -> Table | None:
    """Titles, headers and notes stand at the two ends, so only those need the ordinary reader."""
    start = text.find("\n", _ENDS) + 1
    stop = text.rfind("\n", 0, max(len(text) - _ENDS, 0)) + 1
    if not (layout.delimiter and 0 < start < stop) or text.count('"', 0, start) % 2 or layout.width > _WIDEST:
        return None
    above = text.count("\n", 0, start)
    middle = (
        None
        if above < layout.skipped + 3
        else plain_columns(text, start, stop, layout.delimiter, layout.width)
    )
    if middle is None:
        return None
    below = above + len(middle[0])
    tail = rows_of_text(text[stop:], replace(layout, skipped=0, marked_header=False))
    rows = chain(rows_of_text(text[:start], layout), ((below + line, row) for line, row in tail))
    ends = _from_rows(path, rows, layout.delimiter, True)
    if len(ends.columns) != layout.width:
        return None
    cut = int(np.searchsorted(ends.lines, above, "right"))
    columns = [
        Coded.joined(own[:cut], more, own[cut:]) for own, more in zip(ends.columns, middle, strict=True)
    ]
    lines = np.concatenate([ends.lines[:cut], np.arange(above + 1, below + 1), ends.lines[cut:]])
    return replace(ends, columns=list(columns), lines=lines)


def _without_notes(body: Rows, width: int, path: PathLike) -> Rows:
    """Less the footnotes and the row of totals under the table."""
    end = len(body)
    for k in range(len(body) - 1, max(len(body) - _MOST_NOTES, 0), -1):
        line, row = body[k]
        filled = [cell for cell in row if cell.strip()]
        lone = len(filled) == 1 and width > 1
        marked = bool(_NOTE.match(" ".join(filled)))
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


def _from_rows(
    path: PathLike, rows: Iterator[tuple[int, list[str]]], delimiter: str | None, may_be_short: bool
) -> Table:
    first = next(rows, None)
    require(first, f"{path} holds no data.")
    assert first
    header_line, header = first
    batches = _batches(rows, filled_width(header), path)
    body, left_out = next(batches)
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
    gathered = [_Column() for _ in range(width)]
    lines = []
    for batch, notes in chain([(body, left_out)], batches):
        for line, row in batch:
            if len(row) != width:
                _fit(row, width, f"{path}, line {line}", header_line, may_be_short)
        for column, cells in zip(gathered, zip(*(row for _, row in batch), strict=True), strict=False):
            column.extend(cells)
        lines.append(np.array([line for line, _ in batch], np.int64))
        left_out = notes
    columns = [column.finished() for column in gathered]
    names = [name if is_number(name) and name == name.strip() else clean(name) for name in header[:width]]
    kept = [k for k in range(width) if names[k] or any(map(str.strip, columns[k]))]
    return Table(
        path,
        [names[k] for k in kept],
        [columns[k] for k in kept],
        np.concatenate(lines),
        delimiter,
        header_line=header_line,
        left_out=left_out,
    )


def _batches(rows: Iterator[tuple[int, list[str]]], width: int, path: PathLike) -> Iterator[tuple[Rows, int]]:
    """Each with the number of notes cut from its end, which only the last can have."""
    held = list(islice(rows, _BATCH + _MOST_NOTES))
    while more := list(islice(rows, _BATCH)):
        yield held[:_BATCH], 0
        held = held[_BATCH:] + more
    body = _without_notes(held, width, path)
    yield body, len(held) - len(body)


def _fit(row: list[str], width: int, where: str, header_line: int, may_be_short: bool) -> None:
    advice = "Is there a decimal comma, or a delimiter inside a cell that lacks quotes?"
    require(
        filled_width([cell.strip() for cell in row]) <= width,
        f"{where} has {len(row)} cells, but line {header_line} has {width}. "
        + (advice if may_be_short else _RAGGED),
    )
    # Between spaces there is no telling which cell is the empty one.
    require(
        may_be_short or len(row) > width,
        f"{where} has {len(row)} cells, not {width}. Write NA for a missing value. {_RAGGED}",
    )
    row[:] = row[:width] + [""] * (width - len(row))


class _Column:
    """Gathers cells. A long column of text is coded, since places and times repeat."""

    def __init__(self) -> None:
        self._cells: list[str] = []
        self._coder = Coder()
        self._codes: list[Array] = []

    def extend(self, cells: Sequence[str]) -> None:
        # A workbook's number equals the text that is spelled like it, so those must not be merged.
        if self._codes or (not self._cells and len(cells) >= _BATCH and set(map(type, cells)) == {str}):
            self._codes.append(self._coder.codes(cells))
        else:
            self._cells += cells

    def finished(self) -> Sequence[str]:
        return Coded(self._coder.labels, np.concatenate(self._codes)) if self._codes else self._cells


def check_zip(data: bytes, path: PathLike) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        require_size(sum(member.file_size for member in archive.infolist()), len(data), path)


def _excel_rows(path: PathLike, options: TableOptions) -> Rows:
    openpyxl = optional_import("openpyxl", "files", "Reading Excel")
    data = read_bytes(path)
    sheet = options.sheet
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
    top = dict(rows[:200])
    width = max((len(row) for _, row in rows), default=0)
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
    rows = []
    seen = 0
    for line, cells in enumerate(page.iter_rows(), 1):
        before = seen
        seen = seen + len(cells) + 1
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
    parquet = optional_import("pyarrow.parquet", "files", "Reading Parquet")
    data = read_bytes(path)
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
        columns = list(map(arrow_cells, table.columns))
    return Table(path, list(map(clean, table.column_names)), columns, np.arange(1, table.num_rows + 1))


def _text_size(column: Any) -> int:
    """Of a column of repeated texts, each written out."""
    if not str(column.type).startswith("dictionary"):
        return 0
    total = 0
    for chunk in column.chunks:
        lengths = np.array([len(cell_text(label)) for label in chunk.dictionary.to_pylist()], np.int64)
        total += int(lengths[chunk.indices.drop_null().to_numpy()].sum())
    return total


def arrow_cells(column: Any) -> Sequence[str] | Array:
    kind = str(column.type)
    if re.fullmatch(r"(half)?float|double", kind) or (
        re.fullmatch(r"u?int\d+|bool", kind) and not column.null_count
    ):
        return np.asarray(column.to_numpy())
    if re.match(r"(large_)?string$|timestamp|date|u?int", kind):
        column = column.dictionary_encode()
    elif not kind.startswith("dictionary"):
        return list(map(cell_text, column.to_pylist()))
    coder = Coder()
    parts = [np.zeros(0, np.int32)]
    for chunk in column.chunks:  # each distinct text is held once, however often it is used
        codes = coder.codes([*map(cell_text, chunk.dictionary.to_pylist()), ""])
        parts.append(codes[chunk.indices.cast("int64").fill_null(-1).to_numpy()])
    return Coded(coder.labels, np.concatenate(parts)).take(slice(None))
