"""Gathers a stream's rows, one for each place and time, into a signal for each step.

A file is put in time order first. From there on it goes the way of a pipe.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._base.checks import Array
from .._base.errors import InputError, require, warn
from .._graph.ids import IdIndex, examples, ids_from_text
from .coded import Coded, crossed
from .leaps import LEAP, with_strays
from .merging import Roles, merged, superseded
from .options import Calendar
from .steps import Steps
from .table import clean
from .timeline import date_reader, own_steps

Signal = tuple[int, str | None, Array | str]  # its line, its name, and its values or what is wrong with them
Numbers = Callable[..., Array]


class Entry(NamedTuple):
    line: int
    time: str
    place: str
    value: str


@dataclass(frozen=True, kw_only=True)
class Gatherer:
    nodes: IdIndex
    numbers: Numbers
    roles: Roles
    calendar: Calendar
    drop_unmatched: bool

    def of_file(self, entries: list[Entry]) -> Iterator[Signal]:
        places = Coded.of(entry.place for entry in entries).codes
        read = date_reader(self.calendar).column(
            [entry.time for entry in entries], places, lambda row: f"Line {entries[row].line}"
        )
        if self.calendar.time_step is None:
            steps = own_steps(read.times, read.codes, places, self.roles.counts)
        else:
            steps = Steps.of(read.times, self.calendar.time_step)
        index = steps.index(read.times)[read.codes].tolist()
        order = np.argsort(read.codes, kind="stable").tolist()
        return self._signals((entries[row], index[row], False) for row in order)

    def of_pipe(self, entries: Iterable[Entry]) -> Iterator[Signal]:
        clock = _PipeClock(self.calendar)
        return self._signals(
            with_strays(((entry, clock.step_of(entry.time)) for entry in entries), clock.is_leap), clock
        )

    def _signals(
        self, timed: Iterable[tuple[Entry, int | None, bool]], clock: "_PipeClock | None" = None
    ) -> Iterator[Signal]:
        """A step ends when a later one begins. Rows whose times are no dates go by their text."""
        group: list[Entry] = []
        current: int | None = None
        for entry, step, stray in timed:
            if fault := _fault(entry, step, stray, current):
                yield entry.line, None, fault
                continue
            if group and (step != current or (step is None and entry.time != group[0].time)):
                yield self._signal(group)
                group = []
            group.append(entry)
            current = step
            if clock and step is not None:
                clock.advance(step)
        if group:
            yield self._signal(group)

    def _signal(self, group: list[Entry]) -> Signal:
        try:
            return group[0].line, group[0].time, self._values(group)
        except InputError as error:
            return group[0].line, None, str(error)

    def _values(self, group: list[Entry]) -> Array:
        roles = self.roles
        labels = ids_from_text([clean(entry.place) for entry in group])
        positions = self.nodes.positions(labels)
        values = self.numbers([entry.value for entry in group], where=lambda k: f"Line {group[k].line}")
        known = positions >= 0
        require(
            known.all() or (self.drop_unmatched and known.any()),
            f"Some places are not nodes ({examples(labels[~known])}). Pass --drop-unmatched to go on without "
            "them.",
        )
        reports = crossed(positions + 1, Coded.of(entry.time for entry in group).codes)[known]
        positions = positions[known]
        values = values[known]
        if (
            roles.counting.duplicates is None
            and not roles.counting.count_rows
            and np.bincount(reports).max() > 1
        ):
            node = self.nodes.ids[positions[np.argmax(np.bincount(reports)[reports])]]
            require(
                roles.counts,
                f"Node {node} has several rows at {group[0].time}. Merge them with --duplicates; if clocks "
                "went back then, give --timezone.",
            )
            warn("Some rows repeat a place and time. Their cases are added up, as by --duplicates sum.")
        if roles.counts and roles.picks:  # the times within a step still add up
            kept = ~superseded(values, reports, roles.how)
            values, positions, reports = (column[kept] for column in (values, positions, reports))
            roles = roles.adding()
        if roles.counting.cumulative:  # a step's total is the last that it has
            totals = np.full(len(self.nodes.ids), np.nan)
            totals[positions] = values
            return totals
        return merged(values, None, positions, reports, len(self.nodes.ids), roles, False).values


def _fault(entry: Entry, step: int | None, stray: bool, current: int | None) -> str | None:
    if stray:
        return f"The time {entry.time} lies far ahead of the rows around it."
    if current is None:
        return None
    if step is None:
        return f"The time {entry.time!r} cannot be read as the earlier ones were."
    if step < current:
        return f"The time {entry.time} is before the last row's. A pipe's rows must come in time order."
    return None


class _PipeClock:
    """The first time that can be read settles how the rest are, and where the steps begin."""

    def __init__(self, calendar: Calendar) -> None:
        self._length = calendar.time_step
        self._reader = date_reader(calendar)
        self._steps: Steps | None = None
        self._latest: int | None = None
        self._stride = 1 if calendar.time_step else None
        self._readings = lru_cache(64)(self._read)

    def step_of(self, cell: str) -> int | None:
        """Without a length of step, each time is its own. An hour that comes twice is the one that is due."""
        try:
            early, late = self._readings(cell)
        except InputError:
            if self._length and self._steps is None:
                raise
            return None
        return late if self._latest is not None and early < self._latest else early

    def _read(self, cell: str) -> list[int]:
        read = self._reader.column([cell] * 2)
        times = read.times.take(read.codes)
        if self._length is None:
            return list(times.instants.tolist())
        if self._steps is None:
            self._steps = Steps.of(times, self._length)
            self._reader = replace(read.reader, weeks=self._reader.weeks)
        return list(self._steps.index(times).tolist())

    def is_leap(self, step: int) -> bool:
        return self._latest is None or step - self._latest > LEAP * (self._stride or 0)

    def advance(self, step: int) -> None:
        if self._latest is not None and step > self._latest:
            self._stride = min(self._stride or step - self._latest, step - self._latest)
        self._latest = step
