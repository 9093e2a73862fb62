"""Reads a stream of signals, one record at a time: CSV, JSON Lines or .npy, from a file or a pipe."""

import io
import json
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from .._base.checks import Array
from .._base.errors import InputError, require
from .._graph.ids import IdIndex, ids_from_text
from .._graph.signals import as_signals
from .delimited import filled_width, is_comment, split
from .files import marked_encoding, opened, unpacked, unpacking
from .numbers import MISSING, is_number, parse_numbers
from .table import clean


@dataclass(frozen=True)
class Record:
    """A signal in the graph's order, or why a line is not one."""

    line: int
    name: Any = None
    values: Array | None = None
    error: str | None = None


@dataclass(frozen=True)
class RecordReader:
    nodes: IdIndex
    allow_gaps: bool
    header: bool | None = None
    by_position: bool = False
    decimal: str | None = None
    allow_empty: bool = False  # whether a record may have no values at all

    def read(self, path: str) -> Iterator[Record]:
        """A fault in one record goes into that record. A fault in the whole stream raises."""
        # Its own handle on standard input: at exit Python would wait for sys.stdin, which a thread may hold.
        with (
            open(0, "rb", closefd=False) if path == "-" else opened(path) as source,
            unpacking(path),
            unpacked(source) as file,
        ):
            start = file.peek(200)[:200]
            if start.startswith(b"\x93"):
                yield from self._npy(file)
            else:
                with io.TextIOWrapper(file, marked_encoding(start) or "utf-8", "replace") as text:
                    yield from self._text(self._lines(text))

    def _text(self, lines: Iterator[tuple[int, str]]) -> Iterator[Record]:
        if (first := next(lines, None)) is None:
            return
        parse: Callable[[str], tuple[Any, Array]] = self._json
        if not first[1].lstrip().startswith(("[", "{")):
            parse, is_header = self._csv(first[1])
            first = None if is_header else first
        for number, line in chain(filter(None, [first]), lines):
            yield self._record(number, parse, line)

    def _lines(self, text: Any) -> Iterator[tuple[int, str]]:
        limit, number = 200 * len(self.nodes.ids) + 2**20, 0
        while line := text.readline(limit):
            number += 1
            require(
                len(line) < limit,
                f"Line {number} is longer than the limit of {limit:,} characters for this graph.",
            )
            if line.strip() and not is_comment(line):
                yield number, line.rstrip("\n")

    def _record(self, number: int, parse: Callable[[Any], tuple[Any, Array]], item: Any) -> Record:
        try:
            name, values = parse(item)
            signals = as_signals(values, self.nodes, self.allow_gaps)
            require(len(signals) == 1, "A record must hold one signal.")
            row = signals.rows(0, 1)[0]
            finite = np.isfinite(row)
            if not self.allow_gaps and not finite.all():
                raise InputError(
                    f"Node {self.nodes.ids[np.argmin(finite)]} is missing, NaN or infinite. Pass "
                    "--nan-policy omit to score the rest."
                )
            require(self.allow_empty or finite.sum() >= 2, "Fewer than 2 nodes have a value.")
            return Record(number, name, row)
        except (ValueError, RecursionError, OverflowError) as error:
            return Record(
                number, error=str(error) if isinstance(error, InputError) else f"Not valid JSON: {error}"
            )

    def _json(self, line: str) -> tuple[Any, Any]:
        item, name = json.loads(line), None
        if isinstance(item, dict) and isinstance(item.get("values"), list | dict):
            name, item = (
                next((item[key] for key in ("name", "time", "id") if key in item), None),
                item["values"],
            )
            name = name if name is None or isinstance(name, str | int) else str(name)
        require(
            isinstance(item, list | dict), "A line must be a list of numbers, or an object from id to number."
        )
        return name, item

    def _csv(self, first: str) -> tuple[Callable[[str], tuple[Any, Array]], bool]:
        """A pipe cannot be looked ahead into, so the first line alone gives the layout."""
        n = len(self.nodes.ids)
        delimiter = next((mark for mark in "\t;," if mark in first), None)
        cells = [clean(cell) for cell in split(first, delimiter)]
        known = self.nodes.positions(ids_from_text(cells)) >= 0
        header = self.header
        if header is None:
            body = cells[-n:]
            wordy = sum(not is_number(cell) and cell.lower() not in MISSING for cell in body) > len(body) / 2
            listed = len(set(cells)) == len(cells) and known.sum() > n / 2 and known.sum() >= len(cells) - 1
            header = wordy or listed
            if not header and n >= 8 and len(set(body)) == n and ids_from_text(body).dtype.kind == "i":
                require(
                    self.by_position,
                    "The first line could be a header of ids that are not the graph's. If so, pass "
                    "--by-position; if it is data, --header no.",
                )
                header = True
        width, named, positions = n, len(cells) == n + 1, np.arange(n)
        if header:
            cells = cells[: filled_width(cells)]
            named = len(cells) == n + 1 if self.by_position else bool(not known[0] and known.any())
        if header and not self.by_position:
            remedy = "Correct the header, or pass --by-position if the columns are in the graph's order."
            positions = self.nodes.match(ids_from_text(cells[named:]), remedy, self.allow_gaps)
            width = len(positions)

        def parse(line: str) -> tuple[Any, Array]:
            row = line.split(delimiter) if '"' not in line else split(line, delimiter)
            if len(row) != width + named and (len(row) < width + named or filled_width(row) > width + named):
                raise InputError(f"Expected {width + named} cells, got {len(row)}.")
            values = np.full(n, np.nan)
            values[positions] = parse_numbers(
                row[named : named + width],
                self.decimal,
                delimiter,
                lambda k: f"Node {self.nodes.ids[positions[k]]}",
            )
            return (row[0].strip() if named else None), values

        return parse, header

    def _npy(self, file: Any) -> Iterator[Record]:
        """One array, or several saved one after another."""
        n, number = len(self.nodes.ids), 0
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
                data, number = file.read(n * dtype.itemsize), number + 1
                if len(data) < n * dtype.itemsize:
                    yield Record(number, error="The array ends early.")
                    return
                yield self._record(number, lambda row: (None, row), np.frombuffer(data, dtype))
