"""From a column of times to the steps of a study. A calendar is a hypothesis, which the rows may refute."""

from dataclasses import dataclass
from typing import get_args

import numpy as np

from .._base.checks import Array
from .._base.errors import InputError, require
from .._base.machine import require_memory
from .cadence import cadence
from .coded import Coded, crossed
from .dates import DateReader, Moments, Times, Where, tidy, times_of
from .options import Calendar
from .silence import activity, runs_of, void_steps
from .spellings import MONTHS_IN, Unit, zone_named
from .steps import DAY, MONTH, Length, Steps

_TURNS = (12, 23, 24, 52, 53, 365, 366)  # the last month, hour, week and day before numbers start again
_OWN_STEPS = {"week": "1W", "month": "1M", "quarter": "3M", "half": "6M", "year": "1Y"}  # of a lone time
_FAR = 20  # steps: a shorter gap costs little, whatever it is
_STRAYS = 0.05  # of the rows


@dataclass(frozen=True)
class Timeline:
    steps: Steps
    starts: Array  # of each step, by the local clock

    @property
    def labels(self) -> list[str]:
        return self.steps.labels(self.starts)

    @property
    def middles(self) -> Array:
        """On the scale of `Times.wall`."""
        return self.starts + (0 if self.steps.unit == "number" else self.steps.microseconds / 2)


@dataclass(frozen=True, kw_only=True)
class Schedule:
    """Where each row falls, and what is known of each step."""

    timeline: Timeline
    reader: DateReader
    index: Array  # each row's step: -1 before the study, and the number of steps after it
    moments: Array  # each row's time, by rank
    void: Array  # steps without a row, which cannot be zeros
    declared: Array  # steps beyond the data, which exist on the user's word
    parts: Array  # how many of the table's own days, or hours, each step gathers

    @property
    def n_steps(self) -> int:
        return len(self.timeline.starts)


@dataclass(frozen=True)
class _Study:
    """The rows within the study period, and its first and last moments if they were given."""

    times: Times
    moments: Array
    places: Array
    numbers: Array
    first: Times | None
    last: Times | None
    outside: Times


def date_reader(calendar: Calendar) -> DateReader:
    lengths = (calendar.time_step, calendar.start, calendar.end)
    wants_dates = any(item is not None and not str(item).lstrip("-").isdecimal() for item in lengths)
    return DateReader(calendar.date_order, calendar.timezone, calendar.weeks, wants_dates=wants_dates)


def schedule(
    cells: Coded,
    places: Array,
    cases: Array | None,
    calendar: Calendar,
    *,
    series: Array,
    where: Where,
) -> Schedule:
    """`cases` is None for readings, whose absent rows are gaps on any calendar."""
    read = date_reader(calendar).column(cells, series, where)
    first = _bound(read, calendar.start, "--start")
    last = _bound(read, calendar.end, "--end")
    early = np.zeros(len(read.times.wall), bool) if first is None else read.times.wall < first.wall[0]
    late = np.zeros(len(early), bool) if last is None else read.times.wall > last.wall[0]
    inside = ~(early | late)
    if not inside.any():
        ends = _labels(read.times.take(np.array([0, -1])))
        raise InputError(f"No row lies between --start and --end. The times run from {ends[0]} to {ends[1]}.")
    rows = slice(None) if inside.all() else inside[read.codes]
    study = _Study(
        read.times.take(inside),
        (np.cumsum(inside) - 1)[read.codes[rows]],
        places[rows],
        np.ones(0) if cases is None else cases[rows],
        first,
        last,
        read.times.take(~inside),
    )
    if (
        calendar.time_step is None
        and len(read.times.wall) == 1
        and set(read.units) <= set(_OWN_STEPS)
        and read.units
    ):
        steps = Steps.of(study.times, _OWN_STEPS[next(iter(read.units))])
    elif calendar.time_step is None:
        steps = own_steps(study.times, study.moments, study.places, cases is not None)
    else:
        steps = _bins(study, calendar.time_step)
    _require_one_precision(read, steps)
    steps, count = _extended(steps, study)
    index = steps.index(study.times)
    _require_room(count, index, study, steps)
    timeline = Timeline(steps, steps.starts(count, study.times))
    beyond = np.arange(count)
    declared = ((beyond < index.min()) & ~early.any()) | ((beyond > index.max()) & ~late.any())
    void = np.zeros(count, bool)
    parts = np.ones(count)
    if cases is not None:
        void = void_steps(activity(index[study.moments], study.places, study.numbers, count))
        refuse_strays(timeline, index[study.moments], calendar, void & ~declared)
        if steps.binned:
            parts = _parts(study, steps, count)
    step_of_time = np.where(early, -1, count)
    step_of_time[inside] = index
    return Schedule(
        timeline=timeline,
        reader=read.reader,
        index=step_of_time[read.codes],
        moments=read.codes,
        void=void,
        declared=declared,
        parts=parts,
    )


def own_steps(times: Times, moments: Array, places: Array, counts: bool) -> Steps:
    """The steps that the times follow by themselves."""
    finest = Steps.of(times)
    usual = cadence(times, moments, places, finest)
    if usual is None:
        return finest
    index, off = usual.nearest(times)
    reports = crossed(places, moments)
    if not off.any() and crossed(places, index[moments]).max() == reports.max():
        return usual
    if not counts:
        return finest
    if not off.any():  # two reports share a step: the rarer date is the odd one
        rows = np.bincount(moments)
        shared = np.bincount(index)[index] > 1
        off = shared & (rows == rows[shared].min())
    raise InputError(
        f"The places report every {usual}, but {_labels(times.take(off))[0]} is out of step. Correct that "
        f"date, or gather the rows with --time-step {usual} (step=)."
    )


def _labels(times: Times) -> list[str]:
    return Steps(0, 1, "wall" if times.dated else "number").labels(times.wall)


def _bound(read: Moments, given: str | None, flag: str) -> Times | None:
    """The first moment of --start, or the last of --end."""
    if given is None:
        return None
    if not read.times.dated:
        text = tidy(given)
        require(
            text.lstrip("-").isdecimal() and len(text) < 19,
            f"The times are plain numbers, so {flag} must be one; got {given!r}.",
        )
        return Times(np.array([int(text)]), np.array([int(text)]), False)
    span = read.reader.span(given, flag)
    moment = span.start if flag == "--start" else span.stop
    zone = zone_named(read.reader.zone)
    bound = times_of([moment], zone)
    if zone:
        return bound
    # Without a named zone, the clock is that of the nearest row.
    nearest = np.argmin(np.abs(read.times.instants - bound.instants[0]))
    offset = read.times.wall[nearest] - read.times.instants[nearest]
    if moment.tzinfo:
        return Times(bound.instants, bound.instants + offset)
    return Times(bound.wall - offset, bound.wall)


def _bins(study: _Study, length: Length) -> Steps:
    return Steps.of(study.times if study.first is None else study.first, length)


def _extended(steps: Steps, study: _Study) -> tuple[Steps, int]:
    """The grid from the study's first step, and how many steps it has."""
    index = steps.nearest(study.times)[0]
    low = int(index.min())
    high = int(index.max())
    # The step of a row that was left out is no part of the study, unless steps gather many rows.
    cut = np.zeros(0, int) if steps.binned else steps.nearest(study.outside)[0]
    if study.first is not None:
        offset = int(steps.scale(study.first)[0]) - steps.origin
        wanted = offset // steps.length if steps.binned else -(-offset // steps.length)
        low = min(low, max(wanted, cut[cut < low].max(initial=wanted - 1) + 1))
    if study.last is not None:
        wanted = (int(steps.scale(study.last)[0]) - steps.origin) // steps.length
        high = max(high, min(wanted, cut[cut > high].min(initial=wanted + 1) - 1))
    return steps.moved(int(low)), int(high - low + 1)


def _require_room(count: int, index: Array, study: _Study, steps: Steps) -> None:
    first, last = _labels(study.times.take(np.array([0, -1])))
    n_places = int(study.places.max()) + 1
    remedy = "Is one date mistyped? Otherwise take longer steps with --time-step, or give --start and --end."
    require(
        count <= 1000 + 1000 * len(np.unique(index)),
        f"The times, from {first} to {last}, span {count:,} steps of {steps}, nearly all empty. {remedy}",
    )
    require_memory(64.0 * count * n_places, f"A table of {count:,} steps", remedy)


def _require_one_precision(read: Moments, steps: Steps) -> None:
    """A month among days would put all its cases on its first."""
    units = [unit for unit in get_args(Unit)[1:] if unit in read.units]
    if "moment" in read.units and "day" not in units:
        units.insert(0, "moment")
    if len(units) < 2:
        return
    coarsest: Unit = units[-1]
    needed = MONTHS_IN[coarsest] * MONTH if coarsest in MONTHS_IN else 7 * DAY
    step = f"{MONTHS_IN[coarsest]}M" if coarsest in MONTHS_IN else "1W"
    require(
        steps.microseconds >= needed,
        f"{read.units[coarsest]!r} names a whole {coarsest}, among finer times such as "
        f"{read.units[units[0]]!r}. Complete it, or take steps that are as long: --time-step {step}.",
    )


def refuse_strays(timeline: Timeline, index: Array, calendar: Calendar, void: Array) -> None:
    """A void that dwarfs the data is a mistyped date, or numbers that started again. `index` is by row."""
    if not void.any():
        return
    start, stop = max(runs_of(void), key=lambda run: run[1] - run[0])
    filled = np.flatnonzero(np.bincount(index))
    if not filled[0] < start < filled[-1]:
        return
    before, after = timeline.steps.labels(timeline.starts[[start - 1, stop]])
    if timeline.steps.unit == "number" and calendar.time_step is None:
        require(
            timeline.starts[0] > 1 or timeline.starts[-1] not in _TURNS or 4 * (stop - start) < len(void),
            f"No place has a row between {before} and {after}, and the times end at {timeline.starts[-1]}. "
            "If they are weeks or months that start again at 1, write them with their year, as 2024-W01 or "
            "2024-01, or name two columns, as --time year,week. If they are steps as they stand, pass "
            "--time-step 1.",
        )
    if stop - start < max(_FAR, 2 * len(filled)):
        return
    earlier = np.mean(index < start)
    if earlier < _STRAYS and calendar.start is None:
        raise InputError(
            f"{before} lies {stop - start:,} steps before the other times. Correct it, or say when the study "
            f"begins, as in --start {after.replace(' ', 'T')} (start=)."
        )
    if 1 - earlier < _STRAYS and calendar.end is None:
        raise InputError(
            f"{after} lies {stop - start:,} steps after the other times. Correct it, or say when the study "
            f"ends, as in --end {before.replace(' ', 'T')} (end=)."
        )


def _parts(study: _Study, steps: Steps, count: int) -> Array:
    """A step that the data covers only in part, such as a last week of three days, expects fewer cases."""
    finest = Steps.of(study.times)
    own = cadence(study.times, study.moments, study.places, finest) or finest
    index = own.nearest(study.times)[0]
    if own.unit == "instant" and 2 * len(np.unique(index)) <= index.max():  # the times of events
        own = _bins(study, "1D")
    if 2 * own.microseconds > steps.microseconds + 1:
        return np.ones(count)
    own, n_own = _extended(own, study)
    index = own.nearest(study.times)[0]
    exists = ~void_steps(activity(index[study.moments], study.places, study.numbers, n_own))
    exists[: index.min()] = exists[index.max() + 1 :] = True
    wall = own.starts(n_own, study.times)
    instants = own.origin + own.length * np.arange(n_own) if own.unit == "instant" else wall
    gathered = steps.nearest(Times(instants, wall, study.times.dated))[0].clip(0, count - 1)
    return np.maximum(np.bincount(gathered, exists, count), 1)
