"""Dates and times as people write them. A column that has two readings is refused."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from .._base.checks import Array
from .._base.errors import InputError, require

DATE_ORDERS = ("dmy", "mdy", "ymd")
MICROSECOND, EPOCH = timedelta(microseconds=1), datetime(1970, 1, 1)
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_CLOCK = re.compile(
    r"(?:t|,?\s+)(\d{1,2})(?::(\d\d)(?::(\d\d)([.,]\d+)?)?|(?=\s*[ap]m))\s*([ap]m)?\s*(z|utc|gmt|[-+]\d\d(?::?\d\d)?)?$"
)
_CENTURY_TURN = 69  # POSIX reads a two-digit year from here on as 19xx


class Times(NamedTuple):
    """Microseconds since 1970, or plain step numbers if not `dated`."""

    instants: Array
    wall: Array  # as the local clock showed them
    dated: bool = True


def zone_named(name: str | None) -> tzinfo | None:
    if name is None:
        return None
    if offset := re.fullmatch(r"(?:UTC)?([-+])(\d\d):?(\d\d)?", name):
        return timezone(
            int(f"{offset[1]}1")
            * timedelta(hours=min(int(offset[2]), 23), minutes=min(int(offset[3] or 0), 59))
        )
    try:
        return UTC if name.upper() in ("Z", "UTC", "GMT") else ZoneInfo(name)
    except (KeyError, ValueError, OSError) as error:
        raise InputError(f"There is no time zone {name!r}. Use a name such as Europe/Paris.") from error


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
    return Times(
        wall - np.array([(moment.utcoffset() or timedelta()) // MICROSECOND for moment in moments], np.int64),
        wall,
    )


def _day(text: str, order: str) -> date:
    if week := re.fullmatch(r"(\d{4})[- ]?w(\d\d?)(?:-(\d))?", text):
        return date.fromisocalendar(int(week[1]), int(week[2]), int(week[3] or 1))
    if quarter := re.fullmatch(r"(\d{4})[- ]?q([1-4])", text):
        return date(int(quarter[1]), 3 * int(quarter[2]) - 2, 1)
    if re.fullmatch(r"\d{8}", text):
        return date.fromisoformat(text)
    text = re.sub(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+|(?<=\d)(st|nd|rd|th)\b", "", text)
    if not re.fullmatch(r"[a-z\d]+([-/., ]+[a-z\d]+){0,2}\.?", text):
        raise ValueError
    parts = re.findall(r"[a-z]+|\d+", text)
    if names := [part for part in parts if part.isalpha()]:
        numbers = [part for part in parts if part.isdecimal()]
        if len(names) > 1 or not numbers or len(max(numbers, key=len)) < 4 - 2 * (len(numbers) - 1):
            raise ValueError
        year, *days = numbers if len(numbers[0]) == 4 else numbers[::-1]
        parts = [year, str(_MONTHS.index(names[0][:3]) + 1), *days]
    elif len(parts[0]) != 4:
        if len(parts) < 3 and len(parts[-1]) != 4:
            raise ValueError
        parts = parts[::-1] if len(parts) < 3 else [parts[order.index(letter)] for letter in "ymd"]
    year, month, day = [*parts, "1", "1"][:3]
    if len(year) not in (2, 4):
        raise ValueError
    return date(
        int(year) + (0 if len(year) == 4 else 1900 if int(year) >= _CENTURY_TURN else 2000),
        int(month),
        int(day),
    )


def _moment(cell: str, order: str) -> datetime | None:
    text = cell.strip().lower()
    clock = _CLOCK.search(text)
    try:
        moment = datetime.combine(_day(text[: clock.start()] if clock else text, order), datetime.min.time())
        if not clock:
            return moment
        hour, minute, second = (int(part or 0) for part in clock.groups()[:3])
        if hour > (12 if clock[5] else 24) or minute > 59 or second > 60:
            return None
        hour = hour % 12 + 12 * (clock[5] == "pm") if clock[5] else hour
        moment += timedelta(
            hours=hour, minutes=minute, seconds=second + float((clock[4] or "0").replace(",", "."))
        )
        return moment.replace(tzinfo=zone_named(clock[6]))
    except (ValueError, OverflowError):
        return None


@dataclass(frozen=True)
class DateReader:
    order: str | None = None
    zone: str | None = None

    def orders(self, cells: Sequence[str]) -> dict[str, list[datetime]]:
        """Each order of day and month that fits all the cells, with its reading."""
        require(self.order in (None, *DATE_ORDERS), f"date_order must be one of {', '.join(DATE_ORDERS)}.")
        readings = {
            order: [_moment(cell, order) for cell in cells]
            for order in ([self.order] if self.order else DATE_ORDERS[:2])
        }
        fitting = {
            order: list(filter(None, moments)) for order, moments in readings.items() if None not in moments
        }
        if not fitting:
            cell = cells[min(readings.values(), key=lambda moments: moments.count(None)).index(None)]
            raise InputError(
                f"{cell!r} is not a date, or not in the order of the others. Write dates as 2024-01-31, or "
                "give --date-order."
            )
        return fitting

    def read(self, cells: Sequence[str], places: Array | None = None) -> Times:
        """With `places`, a local time that a place has twice, as clocks go back, is the later hour the second
        time.
        """
        distinct, codes = np.unique(np.array([cell.strip() for cell in cells], str), return_inverse=True)
        labels = distinct.tolist()
        years = all(re.fullmatch(r"(1[5-9]|2[01])\d\d|(19|20)\d\d[01]\d[0-3]\d", label) for label in labels)
        if not years and all(re.fullmatch(r"-?\d{1,18}(\.0+)?", label) for label in labels):
            numbers = np.array([int(label.partition(".")[0]) for label in labels], np.int64)[codes]
            return Times(numbers, numbers, False)
        moments, *others = self.orders(labels).values()
        for label, one, other in zip(labels, moments, others[0] if others else [], strict=False):
            require(
                one == other,
                f"The date {label!r} could be {one:%d %B %Y} or {other:%d %B %Y}. Say which: --date-order "
                "dmy or --date-order mdy.",
            )
        zone = zone_named(self.zone)
        early, late = (times_of([moment.replace(fold=fold) for moment in moments], zone) for fold in (0, 1))
        instants, seen = early.instants[codes], set()
        for row in np.flatnonzero((late.instants > early.instants)[codes]):
            key = codes[row], None if places is None else places[row]
            instants[row] = late.instants[codes[row]] if key in seen else instants[row]
            seen.add(key)
        return Times(instants, early.wall[codes])
