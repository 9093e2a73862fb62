"""One date or time as people write it, once its column has settled what the cell alone cannot."""

import re
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from typing import Literal, NamedTuple
from zoneinfo import ZoneInfo, available_timezones

from .._base.errors import InputError, require

# What bare numbers and pairs of numbers mean. In "date", 2024-03 is a month and digits start with the year.
Form = Literal["number", "date", "week", "financial", "month-year", "packed", "seconds", "milliseconds"]
Unit = Literal["moment", "day", "week", "month", "quarter", "half", "year"]

EPOCH = datetime(1970, 1, 1)
SERIAL = re.compile(r"[2-6]\d{4}(\.\d+)?")  # a spreadsheet's count of days, from 1954 to 2091
MONTHS_IN = {"month": 1, "quarter": 3, "half": 6, "year": 12}
_SERIAL_ZERO = datetime(1899, 12, 30)
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_CENTURY_TURN = 69  # POSIX reads a two-digit year from here on as 19xx
_ZONE = r"\s*(z|utc|gmt|[-+]\d\d(?::?\d\d)?)?$"
_CLOCK = re.compile(r"(?:t|,?\s+)(\d{1,2})(?::(\d\d)(?::(\d\d)([.,]\d+)?)?|(?=\s*[ap]m))\s*([ap]m)?" + _ZONE)
_PACKED_CLOCK = re.compile(r"(\d{8}t?|\d{4}-\d\d-\d\d[t ])(\d\d)(\d\d)?(\d\d)?([.,]\d+)?" + _ZONE)
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d(\.\d{3,6})?)?(Z|[-+]\d\d:\d\d)?")
_AS_IN_ASIA = re.compile(r"[\u5e74\u6708\u65e5\ub144\uc6d4\uc77c]\s*")  # the signs for year, month and day
_MARKS: dict[Unit, str] = {"week": "w|wk|kw|ew|week", "month": "m", "quarter": "q", "half": "h|s"}
_ANY_MARK = "|".join(_MARKS.values())
_MARKED = (
    re.compile(rf"(?P<year>\d{{4}})[-/_, ]*(?P<mark>{_ANY_MARK})[- ]?(?P<number>\d\d?)(?:-?(?P<day>[1-7]))?"),
    re.compile(rf"(?P<mark>{_ANY_MARK})[- ]?(?P<number>\d\d?)[-/_, ]+(?P<year>\d{{4}})(?P<day>)"),
)


class Span(NamedTuple):
    """The stretch of time that a cell names."""

    start: datetime
    unit: Unit

    @property
    def stop(self) -> datetime:
        """Its last microsecond."""
        if self.unit in MONTHS_IN:
            year, month = divmod(12 * self.start.year + self.start.month - 1 + MONTHS_IN[self.unit], 12)
            return self.start.replace(year=min(year, date.max.year), month=month + 1) - timedelta.resolution
        if self.unit == "moment":
            return self.start
        return self.start + (timedelta(days=7 if self.unit == "week" else 1) - timedelta.resolution)


def zone_named(name: str | None) -> tzinfo | None:
    if name is None:
        return None
    if offset := re.fullmatch(r"(?:UTC)?([-+])(\d\d):?(\d\d)?", name):
        size = timedelta(hours=min(int(offset[2]), 23), minutes=min(int(offset[3] or 0), 59))
        return timezone(-size if offset[1] == "-" else size)
    try:
        return UTC if name.upper() in ("Z", "UTC", "GMT") else ZoneInfo(name)
    except (KeyError, ValueError, OSError) as error:
        require(
            available_timezones(),
            f"This system has no database of time zones, so {name!r} cannot be looked up. Run: pip install "
            "tzdata. Or give a fixed offset, such as +01:00.",
        )
        raise InputError(f"There is no time zone {name!r}. Use a name such as Europe/Paris.") from error


def year_and_number(text: str) -> tuple[int, int] | None:
    """Of 2024-05, 05/2024 or 202405."""
    if pair := re.fullmatch(r"(\d{4})(?:[-/._ ](\d\d?)|(\d\d))", text):
        return int(pair[1]), int(pair[2] or pair[3])
    pair = re.fullmatch(r"(\d\d?)[-/._ ](\d{4})", text)
    return (int(pair[2]), int(pair[1])) if pair else None


def month_and_number(text: str) -> tuple[int, int] | None:
    """Of Oct-23 or 23-Oct."""
    match = re.fullmatch(r"([a-z]{3,9})\.?[-/' ]?(\d\d)|(\d\d)[-/ ]?([a-z]{3,9})", text)
    name = (match[1] or match[4])[:3] if match else None
    return (_MONTHS.index(name) + 1, int(match[2] or match[3])) if match and name in _MONTHS else None


def week_start(year: int, week: int, weeks: str) -> datetime:
    """Week 1 holds 4 January. ISO 8601's weeks start on Monday, and the CDC's (MMWR) on Sunday."""

    def first(year: int) -> datetime:
        fourth = datetime(year, 1, 4)
        return fourth - timedelta(days=(fourth.weekday() + (weeks == "mmwr")) % 7)

    start = first(year) + timedelta(weeks=week - 1)
    if week < 1 or start >= first(year + 1):
        raise ValueError
    return start


def read_span(cell: str, form: Form, order: str, weeks: str) -> Span | None:
    """None if the cell is no date in this reading."""
    try:
        if _ISO.fullmatch(cell) and "24:00" not in cell and ":60" not in cell:
            return Span(datetime.fromisoformat(cell), "moment")
        return _span(cell.lower(), form, order, weeks)
    except (ValueError, OverflowError):
        return None


def _span(text: str, form: Form, order: str, weeks: str) -> Span:
    if form in ("seconds", "milliseconds") and text.isdecimal():
        return Span(EPOCH.replace(tzinfo=UTC) + timedelta(**{form: int(text)}), "moment")
    if form == "packed" and text.isdecimal():
        text = _unpacked(text, order)
    elif SERIAL.fullmatch(text):
        moment = _SERIAL_ZERO + timedelta(seconds=round(float(text) * 86_400))
        return Span(moment, "moment" if "." in text else "day")
    text = _AS_IN_ASIA.sub("-", text).rstrip("-") if not text.isascii() else text
    text = re.sub(r"(?<=[a-z]{3}\d{4}):", " ", text)  # SAS writes 01JAN2024:10:00
    if packed := _PACKED_CLOCK.fullmatch(text):
        day, hours, minutes, whole, fraction, zone = packed.groups("")
        text = f"{day.rstrip('t ')}t{hours}:{minutes or '00'}:{whole or '00'}{fraction}{zone}"
    clock = _CLOCK.search(text)
    span = _day_or_longer(text[: clock.start()] if clock else text, form, order, weeks)
    if not clock:
        return span
    hour, minute, second = (int(part or 0) for part in clock.groups()[:3])
    if hour > (12 if clock[5] else 24) or minute > 59 or second > 60:
        raise ValueError
    if clock[5]:
        hour = hour % 12 + 12 * (clock[5] == "pm")
    seconds = second + float((clock[4] or "0").replace(",", "."))
    moment = span.start + timedelta(hours=hour, minutes=minute, seconds=seconds)
    return Span(moment.replace(tzinfo=zone_named(clock[6])), "moment")


def _unpacked(digits: str, order: str) -> str:
    """240301 or 01032024, with marks put back, and a leading zero that a spreadsheet dropped."""
    digits = digits.zfill(len(digits) + len(digits) % 2)
    if len(digits) not in (6, 8) or (len(digits) == 8 and order == "ymd"):
        raise ValueError
    return f"{digits[:2]}/{digits[2:4]}/{digits[4:]}"


def _day_or_longer(text: str, form: Form, order: str, weeks: str) -> Span:
    if marked := _MARKED[0].fullmatch(text) or _MARKED[1].fullmatch(text):
        return _marked(marked, weeks)
    years = re.fullmatch(r"(?:fy ?)?(\d{4})[-/\u2013](\d\d|\d{4})", text)
    follows = years and int(years[2]) in (int(years[1]) + 1, (int(years[1]) + 1) % 100)
    if years and follows and form == "financial":
        return Span(datetime(int(years[1]), 1, 1), "year")
    if years and len(years[2]) == 4 and years[2] > years[1]:  # a span of years goes by its first
        return Span(datetime(int(years[1]), 1, 1), "year")
    if year := re.fullmatch(r"(?:fy ?)?(\d{4})", text):
        return Span(datetime(int(year[1]), 1, 1), "year")
    if pair := year_and_number(text):
        if form == "week":
            return Span(week_start(*pair, weeks), "week")
        return Span(datetime(*pair, 1), "month")
    if form == "month-year" and (pair := month_and_number(text)):
        return Span(datetime(full_year(f"{pair[1]:02}"), pair[0], 1), "month")
    if ordinal := re.fullmatch(r"(\d{4})-?(\d{3})", text):
        day = datetime(int(ordinal[1]), 1, 1) + timedelta(days=int(ordinal[2]) - 1)
        if day.year != int(ordinal[1]):
            raise ValueError
        return Span(day, "day")
    if re.fullmatch(r"\d{8}", text):
        return Span(datetime.fromisoformat(text), "day")
    if week := re.fullmatch(r"(\d{4}-\d\d-\d\d)/\d{4}-\d\d-\d\d", text):  # an interval goes by its first day
        return Span(datetime.fromisoformat(week[1]), "day")
    return _in_parts(text, order)


def _marked(match: re.Match[str], weeks: str) -> Span:
    unit = next(unit for unit, marks in _MARKS.items() if match["mark"] in marks.split("|"))
    year = int(match["year"])
    number = int(match["number"])
    if unit != "week":
        if match["day"]:
            raise ValueError
        return Span(datetime(year, MONTHS_IN[unit] * (number - 1) + 1, 1), unit)
    start = week_start(year, number, weeks)
    return Span(start + timedelta(days=int(match["day"]) - 1), "day") if match["day"] else Span(start, "week")


def _in_parts(text: str, order: str) -> Span:
    text = re.sub(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+|(?<=\d)(st|nd|rd|th)\b", "", text)
    if not re.fullmatch(r"[a-z\d]+([-/., ]+[a-z\d]+){0,2}\.?", text):
        raise ValueError
    parts = re.findall(r"[a-z]+|\d+", text)
    names = [part for part in parts if part.isalpha()]
    numbers = [part for part in parts if part.isdecimal()]
    if len(names) > 1 or len(parts) not in (2, 3):
        raise ValueError
    if names:
        month = _MONTHS.index(names[0][:3]) + 1
        if len(numbers) == 1:
            if len(numbers[0]) != 4:
                raise ValueError
            return Span(datetime(int(numbers[0]), month, 1), "month")
        year_first = len(numbers[0]) == 4 or (order == "ymd" and len(numbers[1]) != 4)
        year, day = numbers if year_first else numbers[::-1]
        return Span(datetime(full_year(year), month, int(day)), "day")
    if len(parts) != 3:
        raise ValueError
    year, month_text, day = parts if len(parts[0]) == 4 else [parts[order.index(letter)] for letter in "ymd"]
    return Span(datetime(full_year(year), int(month_text), int(day)), "day")


def full_year(digits: str) -> int:
    if len(digits) == 4:
        return int(digits)
    if len(digits) != 2:
        raise ValueError
    return int(digits) + (1900 if int(digits) >= _CENTURY_TURN else 2000)
