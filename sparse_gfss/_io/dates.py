"""A column of dates. Each way to read it is a hypothesis, and if two stand it is refused."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta, tzinfo
from itertools import pairwise
from typing import NamedTuple, get_args

import numpy as np

from .._base.checks import Array
from .._base.errors import InputError, require, require_choice, warn
from .coded import Coded, grouped
from .options import DateOrder, Weeks
from .spellings import (
    EPOCH,
    SERIAL,
    Form,
    Span,
    Unit,
    month_and_number,
    read_span,
    year_and_number,
    zone_named,
)

MICROSECOND = timedelta(microseconds=1)
Where = Callable[[int], str]  # names a row, for a message

_WHOLE = re.compile(r"(-?\d{1,18})(\.0+)?")
_NUMBERED = re.compile(r"(?i)(?:week|wk|w|day|month|step|t)[ _]?(\d{1,3})")
_DOTTED = re.compile(r"\d{4}\.\d\d?")
_ODD_WEEK = re.compile(r"(\d{4})[-/_ ]*(?:w|(?=00|53))(0?0|53)")
_YEAR_FIRST = re.compile(r"\d{4}\D|\d{4}$")
_STARTS_WITH_YEAR = re.compile(r"(1[5-9]|2[01])\d\d|(19|20)\d\d(\d{3,4}|\d{6}|\d{8}|\d{10})")
_TIGHTER = 10  # times: read with the year first, days in a row span this much less than as years


class Times(NamedTuple):
    """Microseconds since 1970, or plain step numbers if not `dated`."""

    instants: Array
    wall: Array  # as the local clock showed them
    dated: bool = True

    def take(self, rows: Array | slice) -> "Times":
        return Times(self.instants[rows], self.wall[rows], self.dated)


def times_of(moments: Sequence[datetime], zone: tzinfo | None = None) -> Times:
    """`zone` is that of moments which name none, and the clock for those that do."""
    require(
        zone or len({moment.tzinfo is None for moment in moments}) < 2,
        "Only some times name their zone. Give the others' with --timezone.",
    )
    if zone:
        moments = [
            moment.astimezone(zone) if moment.tzinfo else moment.replace(tzinfo=zone) for moment in moments
        ]
    wall = np.array([(moment.replace(tzinfo=None) - EPOCH) // MICROSECOND for moment in moments], np.int64)
    offsets = np.array([(moment.utcoffset() or timedelta()) // MICROSECOND for moment in moments], np.int64)
    return Times(wall - offsets, wall)


def tidy(cell: str) -> str:
    """Without padding, the .0 that a column of floats gave it, or the word before a step's number."""
    whole = _WHOLE.fullmatch(cell := cell.strip()) or _NUMBERED.fullmatch(cell)
    return whole[1] if whole else cell


def _with_lost_zeros(cells: Coded) -> Coded:
    """As a number, 2023.10 is 2023.1."""
    labels = cells.labels
    if not all(map(_DOTTED.fullmatch, labels)):
        return cells
    if any(label[5] == "0" for label in labels):
        return cells.mapped(lambda label: label.ljust(7, "0"))
    for label in labels:
        require(
            len(label) == 7 or label + "0" in labels or not {label + "1", label + "2"} & set(labels),
            f"The time {label} may be {label}0, having lost its zero as a number. Write a month as 2024-10, "
            "or a week as 2024-W10.",
        )
    return cells


class Moments(NamedTuple):
    """A column, read."""

    times: Times  # distinct, and in order
    codes: Array  # each row's time
    reader: "DateReader"  # with all that the column settled, for later cells
    units: dict[Unit, str]  # how long a stretch the cells name, with an example of each
    zoned: bool = False  # whether the cells state their offset from UTC


@dataclass(frozen=True)
class DateReader:
    """A field that is None is left to the column."""

    order: str | None = None
    zone: str | None = None
    weeks: str | None = None
    form: Form | None = None
    wants_dates: bool = False  # whether a length of time was given, which plain numbers cannot have

    def __post_init__(self) -> None:
        if self.order is not None:
            require_choice("date_order", self.order, get_args(DateOrder))
        if self.weeks is not None:
            require_choice("weeks", self.weeks, get_args(Weeks))

    def column(
        self, cells: Sequence[str], series: Array | None = None, where: Where | None = None
    ) -> Moments:
        """A local time that a series has twice, as clocks go back, is the later hour the second time."""
        coded = _with_lost_zeros(Coded.of(cells).mapped(tidy))
        labels = coded.labels

        def named(label: int) -> str:
            return f"{where(coded.first_row(label))}: " if where else ""

        if "" in labels:
            raise InputError(f"{named(labels.index(''))}the time is empty. Fill it in, or delete the row.")
        reader = replace(self, form=self.form or self._form(labels))
        if reader.form == "number":
            for label in labels:
                require(_WHOLE.fullmatch(label), f"The times are whole numbers, but one is {label!r}.")
            numbers, codes = np.unique(np.array(list(map(int, labels)), np.int64), return_inverse=True)
            return Moments(Times(numbers, numbers, False), codes[coded.codes], reader, {})
        reader, spans = reader._spans(labels, named)
        times, codes = _placed([span.start for span in spans], zone_named(self.zone), coded.codes, series)
        units = dict(zip((span.unit for span in spans), labels, strict=True))
        return Moments(times, codes, reader, units, spans[0].start.tzinfo is not None)

    def span(self, cell: str, name: str) -> Span:
        """A lone date, such as the end of a study, written as the column is or as ISO 8601 has it."""
        reader = (
            self if read_span(tidy(cell), self.form or "date", "ymd", "iso") else replace(self, form=None)
        )
        reader = replace(reader, form=reader.form or reader._form([tidy(cell)]))
        return reader._spans([tidy(cell)], lambda _: f"{name}: ")[1][0]

    def _form(self, labels: list[str]) -> Form:
        if all(map(_WHOLE.fullmatch, labels)):
            return self._form_of_digits(labels)
        pairs = [
            pair for label in labels if (pair := year_and_number(label.lower().removeprefix("fy").strip()))
        ]
        if pairs and len(pairs) == len(labels):
            late = max(number for _, number in pairs) > 12
            follow = all(number == (year + 1) % 100 for year, number in pairs)
            if follow and not self.weeks and (late or len(pairs) > 1):
                return "financial"
            return "week" if late or self.weeks else "date"
        if all(short := [month_and_number(label.lower()) for label in labels]):
            months, numbers = (set(part) for part in zip(*filter(None, short), strict=True))
            # Days of one month differ in their number, and months of one year in their name.
            if len(numbers) <= len(months) or max(numbers) > 31:
                return "month-year"
        serials = [label for label in labels if SERIAL.fullmatch(label)]
        if 0 < len(serials) < len(labels):
            warn(
                f"Among the dates, numbers such as {serials[0]} are read as a spreadsheet's count of days. "
                "Check that the spreadsheet did not swap their day and month."
            )
        return "date"

    def _form_of_digits(self, labels: list[str]) -> Form:
        lengths = set(map(len, labels))
        if all(_STARTS_WITH_YEAR.fullmatch(label) for label in labels) and self._fits(labels, "date"):
            return "date"
        pairs = [divmod(int(label), 100) for label in labels if re.fullmatch(r"(19|20)\d{4}", label)]
        if len(pairs) == len(labels) and not self.order:
            years, numbers = (set(part) for part in zip(*pairs, strict=True))
            if min(numbers) >= 1 and max(numbers) <= 53:
                if max(numbers) > 12 or self.weeks:
                    return "week"
                # Months and weeks of one year make the same steps, so there is no need to choose.
                return "date" if len(years) > 1 or self.wants_dates else "number"
        several_months = len({label[2:4] for label in labels}) > 1
        year_last = all(re.fullmatch(r"\d{3,4}(19|20)\d\d", label) for label in labels)
        could_be_packed = (
            year_last or (lengths == {6} and several_months) or (self.order and min(lengths) > 4)
        )
        if could_be_packed and self._fits(labels, "packed"):
            return "packed"
        if self.wants_dates and lengths in ({9}, {10}, {9, 10}, {12}, {13}, {12, 13}):
            return "seconds" if max(lengths) <= 10 else "milliseconds"
        return "date" if self.wants_dates and all(map(SERIAL.fullmatch, labels)) else "number"

    def _fits(self, labels: list[str], form: Form) -> bool:
        orders = [self.order] if self.order else get_args(DateOrder)
        return any(all(read_span(label, form, order, "iso") for label in labels) for order in orders)

    def _spans(self, labels: list[str], named: Where) -> tuple["DateReader", list[Span]]:
        assert self.form
        weeks = self.weeks or _whose_weeks(labels, self.form)
        orders = [self.order] if self.order else list(get_args(DateOrder))
        if all(map(_YEAR_FIRST.match, labels)):
            orders = orders[:1]
        readings = {
            order: [read_span(label, self.form, order, weeks) for label in labels] for order in orders
        }
        fitting = {order: list(filter(None, spans)) for order, spans in readings.items() if None not in spans}
        if not fitting:
            nearest = min(readings.values(), key=lambda spans: spans.count(None))
            k = nearest.index(None)
            raise InputError(named(k) + self._fault(labels[k], weeks))
        if len(fitting) > 1 and "ymd" in fitting:
            # A year of two digits seldom comes first. It is a rival only where it makes far more sense.
            others = [_length(spans) for order, spans in fitting.items() if order != "ymd"]
            if _TIGHTER * _length(fitting["ymd"]) >= min(others):
                del fitting["ymd"]
        (order, spans), *rivals = fitting.items()
        for rival, other in rivals:
            for label, one, two in zip(labels, spans, other, strict=True):
                if one != two:
                    raise InputError(
                        f"The date {label!r} could be {one.start:%d %B %Y} or {two.start:%d %B %Y}. Say "
                        f"which: --date-order {order} or --date-order {rival}."
                    )
        settled = order if len(readings) > 1 and not rivals else self.order
        return replace(self, order=settled, weeks=weeks), spans

    def _fault(self, label: str, weeks: str) -> str:
        assert self.form
        other = "iso" if weeks == "mmwr" else "mmwr"
        if read_span(label, self.form, "ymd", other) and not read_span(label, self.form, "ymd", weeks):
            return (
                f"{label!r} is no {weeks.upper()} week, but is an {other.upper()} week. If all the weeks "
                f"are, pass --weeks {other}."
            )
        if week := _ODD_WEEK.fullmatch(label.lower()):
            return (
                f"{label!r} is no ISO or MMWR week, since {week[1]} has no week {int(week[2])}. The first "
                f"days of January may belong to the last week of {int(week[1]) - 1}: give them that year and "
                "week, or use the dates."
            )
        orders = [order for order in get_args(DateOrder) if read_span(label, self.form, order, weeks)]
        if orders and self.order:
            return (
                f"{label!r} is not a date in the order {self.order}. It is one with --date-order {orders[0]}."
            )
        fault = "has its day and month in another order than the rest" if orders else "is not a date"
        if month_and_number(label.lower()):
            fault = "lacks its year"
        return f"{label!r} {fault}. Write it as 2024-01-31, or a week as 2024-W05, or a month as 2024-01."


def _length(spans: list[Span]) -> timedelta:
    starts = [span.start.replace(tzinfo=None) for span in spans]
    return max(starts) - min(starts)


def _whose_weeks(labels: list[str], form: Form) -> str:
    """ISO's, unless they lack a week 53 that the data has, or have one that the data skips."""
    first = read_span(labels[0], form, "ymd", "iso") or read_span(labels[0], form, "ymd", "mmwr")
    if not first or first.unit != "week":
        return "iso"
    iso, mmwr = ([read_span(label, form, "ymd", weeks) for label in labels] for weeks in get_args(Weeks))
    if None in mmwr:
        return "iso"

    def skipped(spans: Sequence[Span | None]) -> int:
        starts = sorted({span.start for span in spans if span})
        return sum((b - a).days == 14 for a, b in pairwise(starts))

    if None not in iso and skipped(iso) <= skipped(mmwr):
        return "iso"
    warn(
        "The weeks fit the CDC's (MMWR) calendar and not ISO's, which differs in the years that have a week "
        "53, so they are read as MMWR weeks. --weeks mmwr or --weeks iso settles it."
    )
    return "mmwr"


def _placed(
    starts: list[datetime], zone: tzinfo | None, codes: Array, series: Array | None
) -> tuple[Times, Array]:
    """The distinct times, and each row's."""
    times = times_of(starts, zone)
    if zone:
        late = times_of([start.replace(fold=1) for start in starts], zone)
        codes = codes.copy()
        seen = set()
        for row in np.flatnonzero((late.instants > times.instants)[codes]):
            key = codes[row], None if series is None else series[row]
            if key in seen:
                codes[row] += len(starts)
            seen.add(key)
        times = Times(np.append(times.instants, late.instants), np.tile(times.wall, 2))
        used, codes = grouped(codes, len(times.wall))
        times = times.take(used)
    _, firsts, ranks = np.unique(times.instants, return_index=True, return_inverse=True)
    return times.take(firsts), ranks[codes]
