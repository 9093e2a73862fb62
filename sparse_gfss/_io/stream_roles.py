"""The roles of a stream's columns: a column for each node, or a row for each place and time."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, takewhile

import numpy as np

from .._base.checks import Array
from .._base.errors import InputError, require, warn
from .._graph.ids import IdIndex, examples, ids_from_text
from .account import Account
from .delimited import filled_width
from .merging import Roles
from .numbers import MISSING, is_number
from .options import Calendar, Counting
from .stream_steps import Entry, Gatherer, Numbers, Signal
from .table import Table, clean, plain_name

Rows = Iterator[tuple[int, list[str]]]


def _is_word(cell: str) -> bool:
    return not is_number(cell) and cell.strip().lower() not in MISSING


def _named(cells: list[str], name: str) -> int:
    return Table("The stream", list(map(clean, cells)), [], np.zeros(0)).find(name)


@dataclass
class Seen:
    """What a stream has turned out to hold."""

    long: bool = False  # a row for each place and time
    code: bool = False  # a likely code for no value, of which one warning is enough


@dataclass(frozen=True, kw_only=True)
class StreamRoles:
    header: bool | None = None
    by_position: bool = False
    drop_unmatched: bool = False
    time: str | None = None
    place: str | None = None
    value: str | None = None
    counting: Counting = field(default_factory=Counting)
    counts: bool = False
    calendar: Calendar = field(default_factory=Calendar)
    account: Account = field(default_factory=Account)
    seen: Seen = field(default_factory=Seen)

    @property
    def _narrowest(self) -> int:
        """Of a table with a row for each place and time."""
        return 2 if self.counting.count_rows else 3

    def starts_table(self, cells: list[str], nodes: IdIndex, marked: bool) -> bool:
        """Whether this line is the header or the first row, and not a title or a comment."""
        cells = list(map(clean, cells))
        n = len(nodes.ids)
        if self.time and not self.time.isdecimal():
            return plain_name(self.time) in map(plain_name, cells) and filled_width(cells) >= self._narrowest
        known = len(set(nodes.positions(ids_from_text(cells))) - {-1})
        if marked:
            return known > n / 2
        filled = sum(map(bool, cells))
        return (
            (len(cells) >= n and (filled > n / 2 or any(map(is_number, cells[-n:]))))
            or known > max(filled / 2, 1)
            or bool(self.time and filled >= self._narrowest)
        )

    def no_table(self, nodes: IdIndex) -> str:
        header = (
            f"a header with the column {self.time!r}"
            if self.time
            else f"a header of node ids ({examples(nodes.ids, 3)})"
        )
        return (
            f"The stream starts with neither {header} nor a row of {len(nodes.ids):,} values. For a row for "
            "each place and time, pass --time COLUMN."
        )

    def signals(
        self, rows: Rows, nodes: IdIndex, numbers: Numbers, allow_gaps: bool, whole: bool
    ) -> Iterator[Signal]:
        """`whole` says that the rows come from a file, and can be sorted."""
        number, raw = next(rows)
        cells = list(map(clean, raw))
        known = nodes.positions(ids_from_text(cells)) >= 0
        if self.time and (
            self.place or self.value or (known.sum() <= len(cells) / 2 and len(cells) <= len(nodes.ids))
        ):
            names = cells if self.header is not False else [str(k + 1) for k in range(len(cells))]
            return self._long(
                names,
                rows if self.header is not False else chain([(number, raw)], rows),
                nodes,
                numbers,
                whole,
            )
        require(
            not (self.place or self.value or self.counting.duplicates or self.counting.count_rows),
            "--id, --column, --duplicates and --count-rows are for a row for each place and time, with "
            "--time.",
        )
        header = self._is_header(cells, known, len(nodes.ids))
        return self._wide(
            cells, header, rows if header else chain([(number, raw)], rows), nodes, numbers, allow_gaps
        )

    def _is_header(self, cells: list[str], known: Array, n: int) -> bool:
        if self.header is not None:
            return self.header
        body = cells[-n:]
        distinct = len({cell for cell, own in zip(cells, known, strict=True) if own}) == known.sum()
        strangers = sum(is_number(cell) for cell, own in zip(cells[1:], known[1:], strict=True) if not own)
        if sum(map(_is_word, body)) > len(body) / 2 or (distinct and known.sum() > n / 2 and not strangers):
            return True
        if n >= 8 and len(set(body)) == len(body) and ids_from_text(body).dtype.kind == "i":
            require(
                self.by_position or (self.drop_unmatched and known.any()),
                "The first line could be a header of ids that are not the graph's. If so, pass "
                "--by-position; if it is data, --header no.",
            )
            return True
        return False

    def _columns(
        self, cells: list[str], header: bool, nodes: IdIndex, allow_gaps: bool
    ) -> tuple[Array, Array, list[int]]:
        """The columns of values, their nodes, and the other columns."""
        n = len(nodes.ids)
        if header and not self.by_position:
            cells = cells[: filled_width(cells)]
            positions = nodes.positions(ids_from_text(cells))
            columns = np.flatnonzero(positions >= 0)
            others = np.flatnonzero(positions < 0).tolist()
            remedy = "Correct the header, or pass --by-position if the columns are in the graph's order."
            # Beside all the nodes, other columns are remarks. Beside only some, they may be the rest,
            # misspelt.
            doubtful = others[others[:1] == [0] :] if len(columns) < n and not self.drop_unmatched else []
            checked = [
                cells[k] for k in (*columns, *doubtful) if not (self.time and k == _named(cells, self.time))
            ]
            nodes.match(ids_from_text(checked if len(columns) else cells), remedy, allow_gaps)
            return columns, positions[columns], others
        cells = cells if len(cells) <= n + 1 and not header else cells[: max(filled_width(cells), n)]
        trailing = (
            0
            if header
            else len(
                list(
                    takewhile(
                        lambda cell: _is_word(cell) or (not cell and is_number(cells[0])), cells[n:][::-1]
                    )
                )
            )
        )
        leading = len(cells) - trailing - n
        require(
            leading in (0, 1) or (leading > 0 and (header or all(map(_is_word, cells[1:leading])))),
            f"The first line has {len(cells):,} cells, but the graph has {n:,} nodes. Add a header of node "
            "ids.",
        )
        return np.arange(n) + leading, np.arange(n), [*range(leading), *range(leading + n, len(cells))]

    def _wide(
        self, cells: list[str], header: bool, rows: Rows, nodes: IdIndex, numbers: Numbers, allow_gaps: bool
    ) -> Iterator[Signal]:
        columns, positions, others = self._columns(cells, header, nodes, allow_gaps)
        width = len(columns) + len(others)
        label = _named(cells, self.time) if self.time else next(iter(others), None)
        matched = header and not self.by_position
        self.account.values.update(
            key="the header" if matched else None,
            notes=[
                f"{len(columns):,} columns of values",
                *[f"named by column {(label or 0) + 1}"] * (label is not None),
            ],
        )
        unchecked = [k for k in others if k != label] if matched and not self.drop_unmatched else []
        for number, row in rows:
            if any(is_number(row[k]) for k in unchecked if k < len(row)):
                warn(f"Passing over columns that are not nodes: {examples(cells[k] for k in unchecked)}.")
                unchecked = []
            if len(row) != width and (len(row) < width or filled_width(row) > width):
                yield number, None, f"Expected {width} cells, got {len(row)}."
                continue
            picked = (
                row[columns[0] : columns[-1] + 1]
                if columns[-1] - columns[0] + 1 == len(columns)
                else [row[k] for k in columns]
            )
            if clean(picked[0]) in cells or _is_word(picked[0]):
                own = nodes.positions(ids_from_text(list(map(clean, picked))))
                if (
                    (own >= 0).all() and len(set(own)) == len(own) and (matched or _is_word(picked[0]))
                ):  # logs joined end to end
                    positions = positions if self.by_position else own
                    yield (
                        number,
                        None,
                        "This line is a header of node ids. The rows below it follow its order.",
                    )
                    continue
            values = np.full(len(nodes.ids), np.nan)
            try:
                values[positions] = numbers(
                    picked, where=lambda k, positions=positions: f"Node {nodes.ids[positions[k]]}"
                )
            except InputError as error:
                yield number, None, str(error)
            else:
                yield number, None if label is None else row[label].strip(), values

    def _long(
        self, names: list[str], rows: Rows, nodes: IdIndex, numbers: Numbers, whole: bool
    ) -> Iterator[Signal]:
        if (first := next(rows, None)) is None:
            return
        time, place, value = self._long_columns(names, first[1] + [""] * len(names), nodes)
        self.account.values.update(key=names[place], signals=["cases" if value is None else names[value]])
        self.seen.long = True
        self.account.name_role("time", names[time])
        padded = ((number, row + [""] * (len(names) - len(row))) for number, row in chain([first], rows))
        entries = (
            Entry(number, row[time].strip(), row[place], "1" if value is None else row[value])
            for number, row in padded
        )
        gatherer = Gatherer(
            nodes=nodes,
            numbers=partial(numbers, counts=self.counts),
            roles=Roles(counts=self.counts, counting=self.counting),
            calendar=self.calendar,
            drop_unmatched=self.drop_unmatched,
        )
        yield from gatherer.of_file(list(entries)) if whole else gatherer.of_pipe(entries)

    def _long_columns(self, names: list[str], row: list[str], nodes: IdIndex) -> tuple[int, int, int | None]:
        time = _named(names, self.time or "")
        rest = [
            k for k in range(len(names)) if k != time and not (self.value and k == _named(names, self.value))
        ]
        places = (
            [_named(names, self.place)]
            if self.place
            else [k for k in rest if nodes.positions(ids_from_text([clean(row[k])]))[0] >= 0]
        )
        require(
            len(places) == 1,
            "Cannot tell which column names the place. Name it with --id. The columns are: "
            f"{examples(names, 20)}.",
        )
        if self.counting.count_rows:
            return time, places[0], None
        values = (
            [_named(names, self.value)]
            if self.value
            else [k for k in rest if k != places[0] and names[k] and not _is_word(row[k])]
        )
        require(
            len(values) == 1,
            "Cannot tell which column holds the values. Name it with --column. The columns are: "
            f"{examples(names, 20)}.",
        )
        return time, places[0], values[0]
