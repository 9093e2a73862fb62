"""Reads a stream of signals, one record at a time: a table, JSON Lines or .npy, from a file or a pipe."""

import codecs
import io
import json
import math
import os
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from .._base.checks import Array
from .._base.errors import InputError, require, warn
from .._graph.ids import IdIndex
from .._graph.signals import as_signals
from .delimited import is_comment, split
from .files import marked_encoding, opened, unpacked, unpacking
from .image_files import is_image_file, read_image
from .image_inputs import rows_on
from .merging import without_negatives
from .numbers import is_number, likely_code, parse_numbers, without_codes
from .recognise import recognise
from .stream_roles import StreamRoles
from .table import Table, cell_text
from .tables import TableOptions, read_table

_AS_WINDOWS = "sparse_gfss.cp1252"  # for the bytes of a stream that are not UTF-8
_MOST_TITLES = 30  # lines above a header
FIRST_TOTALS = "These running totals have no earlier ones, so the new counts are unknown."
Parser = Callable[[Any], tuple[Any, Array]]


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_AS_WINDOWS, _as_windows)


@dataclass(frozen=True)
class Record:
    """A signal in the graph's order, or why a line is not one."""

    line: int
    name: Any = None
    values: Array | None = None
    error: str | None = None


@dataclass(frozen=True, kw_only=True)
class RecordReader:
    nodes: IdIndex
    allow_gaps: bool
    table: TableOptions
    roles: StreamRoles
    allow_empty: bool = False  # whether a record may have no values at all
    variable: str | None = None  # of a NetCDF file

    @property
    def is_long(self) -> bool:
        """Whether what was read had a row for each place and time."""
        return self.roles.seen.long

    def read(self, path: str) -> Iterator[Record]:
        """A fault in one record goes into that record. A fault in the whole stream raises."""
        counting = self.roles.counting
        records = self._as_written(path)
        if counting.cumulative:
            records = _differences(records)
        for record in records:
            if counting.negative and record.values is not None:
                record = replace(record, values=without_negatives(record.values, counting.negative))
            yield record

    def _as_written(self, path: str) -> Iterator[Record]:
        if is_image_file(path):
            image = read_image(path, variable=self.variable, missing=self.table.missing)
            for index, row in enumerate(rows_on(self.nodes.grid, image, path)):
                yield Record(index + 1, image.names[index], row.astype(np.float64))
            return
        kind = recognise(path) if os.path.isfile(path) else None
        if kind not in (None, "npy", "a JSON document") or self.table.sheet:
            table = read_table(path, self.table)
            rows = zip(
                table.lines.tolist(),
                map(list, zip(*(_cells(table, k) for k in range(len(table.names))), strict=True)),
                strict=True,
            )
            yield from self._rows(chain([(table.header_line, table.names)], rows), None, True)
            return
        # Its own handle on standard input: at exit Python would wait for sys.stdin, which a thread may hold.
        with (
            open(0, "rb", closefd=False) if path == "-" else opened(path) as source,
            unpacking(path),
            unpacked(source) as file,
        ):
            start = file.peek(200)[:200]
            if start.startswith(b"\x93"):
                yield from self._npy(file)
                return
            encoding = self.table.encoding or marked_encoding(start) or "utf-8"
            try:
                text = io.TextIOWrapper(file, encoding, _AS_WINDOWS if encoding == "utf-8" else "replace")
            except LookupError as error:
                raise InputError(
                    f"There is no encoding {encoding!r}. Try utf-8, cp1252 or utf-16."
                ) from error
            with text:
                yield from self._text(self._lines(text), os.path.isfile(path))

    def _text(self, lines: Iterator[tuple[int, str]], whole: bool) -> Iterator[Record]:
        """A pipe cannot be looked ahead into, so each line is judged as it comes."""
        declared = None
        early: list[Record] = []
        titled = False
        for number, line in lines:
            if line.lstrip().startswith(("[", "{")):
                yield from (
                    self._record(number, self._json, line)
                    for number, line in chain([(number, line)], lines)
                    if not is_comment(line)
                )
                return
            if stated := re.fullmatch(r'"?sep=(.)"?[,;\s]*', line, re.IGNORECASE):
                declared = stated[1]
                continue
            bare = line.lstrip("#% ") if is_comment(line) else line
            for delimiter in [declared] if declared else [*(mark for mark in "\t;|," if mark in line), None]:
                cells = split(bare if is_comment(line) and line[1:2] == " " else line, delimiter)
                if self.roles.starts_table(cells, self.nodes, is_comment(line)):
                    yield from early
                    rest = (
                        (k, text.split(delimiter) if '"' not in text else _quoted(text, delimiter))
                        for k, text in lines
                        if not is_comment(text)
                    )
                    yield from self._rows(chain([(number, cells)], rest), delimiter, whole)
                    return
            if not is_comment(line):
                cells = re.split(r"[\t;|, ]+", line.strip())
                if all(map(is_number, cells)):
                    early.append(
                        Record(number, error=f"Expected {len(self.nodes.ids)} cells, got {len(cells)}.")
                    )
                else:
                    warn(f"Taking line {number} ({line.strip(' ,;')[:40]!r}) as a title.")
                require(number <= _MOST_TITLES, self.roles.no_table(self.nodes))
                titled = True
        require(not titled, self.roles.no_table(self.nodes))

    def _rows(
        self, rows: Iterator[tuple[int, list[str]]], delimiter: str | None, whole: bool
    ) -> Iterator[Record]:
        numbers = partial(
            parse_numbers, decimal=self.table.decimal, delimiter=delimiter, missing=self.table.missing
        )
        rows = ((number, cells) for number, cells in rows if any(map(str.strip, cells)))
        for number, name, item in self.roles.signals(rows, self.nodes, numbers, self.allow_gaps, whole):
            yield (
                Record(number, error=item)
                if isinstance(item, str)
                else self._record(number, lambda pair: pair, (name, item))
            )

    def _lines(self, text: Any) -> Iterator[tuple[int, str]]:
        limit = 200 * len(self.nodes.ids) + 2**20
        number = 0
        while line := text.readline(limit):
            number += 1
            require(
                len(line) < limit,
                f"Line {number} is longer than the limit of {limit:,} characters for this graph.",
            )
            if line.strip():
                yield number, line.rstrip("\n")

    def _record(self, number: int, parse: Parser, item: Any) -> Record:
        try:
            name, values = parse(item)
            signals = as_signals(values, self.nodes, self.allow_gaps)
            require(len(signals) == 1, "A record must hold one signal.")
            row = without_codes(signals.rows(0, 1)[0], self.table.missing)
            if not self.roles.seen.code and (code := likely_code(row)) is not None:
                self.roles.seen.code = True
                warn(
                    f"Line {number} holds {code:.10g}, far from the rest. If it means no value, pass "
                    f"--missing={code:.10g}"
                )
            finite = np.isfinite(row)
            if not self.allow_gaps and not finite.all():
                raise InputError(
                    f"Node {self.nodes.ids[np.argmin(finite)]} is missing, NaN or infinite. Pass "
                    "--nan-policy omit to score the rest."
                )
            gather = (
                " If the places report at slightly different times, pass --time-step."
                if self.roles.time
                else ""
            )
            require(self.allow_empty or finite.sum() >= 2, f"Fewer than 2 nodes have a value.{gather}")
            return Record(number, name, row)
        except (ValueError, RecursionError, OverflowError) as error:
            return Record(
                number, error=str(error) if isinstance(error, InputError) else f"Not valid JSON: {error}"
            )

    def _json(self, line: str) -> tuple[Any, Any]:
        item = json.loads(line)
        name = None
        if isinstance(item, dict) and isinstance(item.get("values"), list | dict):
            name = next((item[key] for key in (self.roles.time or "name", "time", "id") if key in item), None)
            item = item["values"]
            name = name if name is None or isinstance(name, str | int) else str(name)
        require(
            isinstance(item, list | dict), "A line must be a list of numbers, or an object from id to number."
        )
        return name, item

    def _npy(self, file: Any) -> Iterator[Record]:
        """One array, or several saved one after another."""
        n = len(self.nodes.ids)
        number = 0
        while file.peek(1):
            try:
                version = np.lib.format.read_magic(file)
                read_header = (
                    np.lib.format.read_array_header_1_0
                    if version == (1, 0)
                    else np.lib.format.read_array_header_2_0
                )
                shape, by_column, dtype = read_header(file)
            except ValueError as error:
                raise InputError(f"Cannot read the .npy header: {error}") from error
            require(dtype.kind in "biuf", f"Values must be real numbers; got dtype {dtype}.")
            require(
                shape in ((n,), (n, 1)) or shape[1:] == (n,),
                f"The array has shape {shape}; this graph needs (n_signals, {n}).",
            )
            count = math.prod(shape) // n
            require(
                count == 1 or not by_column,
                "The array is stored by column, so it cannot be streamed. Save "
                "numpy.ascontiguousarray of it.",
            )
            for _ in range(count):
                data = file.read(n * dtype.itemsize)
                number = number + 1
                if len(data) < n * dtype.itemsize:
                    yield Record(number, error="The array ends early.")
                    return
                yield self._record(number, lambda row: (None, row), np.frombuffer(data, dtype))


def _differences(records: Iterator[Record]) -> Iterator[Record]:
    """Of running totals. What follows a gap holds two steps' cases, so it is unknown too."""
    earlier = None
    for record in records:
        totals = record.values
        if totals is not None and earlier is None:
            record = replace(record, values=None, error=FIRST_TOTALS)
        elif totals is not None:
            record = replace(record, values=totals - earlier)
        earlier = totals
        yield record


def _cells(table: Table, column: int) -> list[str]:
    cells = table.columns[column]
    return list(map(cell_text, cells.tolist())) if isinstance(cells, np.ndarray) else list(cells)


def _quoted(line: str, delimiter: str | None) -> list[str]:
    try:
        return split(line, delimiter)
    except InputError:  # it becomes a row of the wrong width
        return [line]
