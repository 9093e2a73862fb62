"""A monitor's clock: from a timestamp to its step and its phase."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime
from typing import Any

import numpy as np

from ..._base.errors import require, warn
from ..._io.dates import DateReader, Times
from ..._io.options import Calendar
from ..._io.spellings import Form
from ..._io.steps import DAY, Steps
from ..._io.timeline import date_reader, own_steps

Moment = str | int | date | np.datetime64
_HOUR = DAY // 24
_STRAYS = 0.05  # of a history's rows


def time_index(signals: Any) -> Any:
    """A pandas table's index, if it holds times."""
    index = getattr(signals, "index", None) if getattr(signals, "ndim", 0) == 2 else None
    index = index.to_timestamp() if index is not None and str(index.dtype).startswith("period") else index
    return index if index is not None and index.dtype.kind == "M" else None


def as_moment(time: Any) -> Any:
    """A pandas Period goes by its first moment."""
    return getattr(time, "start_time", time)


@dataclass(frozen=True)
class Clock:
    steps: Steps
    reader: DateReader  # with all that the history's times settled
    aware: bool  # whether those lay off UTC, so that a time without a zone cannot be placed
    offsets: tuple[int, ...] = ()  # from UTC, that they had without a named zone; the latest is last

    @classmethod
    def of(cls, moments: Sequence[Moment], calendar: Calendar) -> tuple["Clock", Times]:
        own = getattr(moments, "tz", None)
        zone = calendar.timezone or getattr(own, "key", None) or getattr(own, "zone", None)
        read = date_reader(replace(calendar, timezone=zone)).column(
            [str(as_moment(item)) for item in moments]
        )
        if calendar.time_step is None:
            steps = own_steps(read.times, read.codes, np.zeros(len(read.codes), int), counts=False)
        else:
            steps = Steps.of(read.times, calendar.time_step)
        _refuse_late_strays(steps, read.times)
        offsets = (read.times.wall - read.times.instants).tolist()
        stated = tuple(dict.fromkeys(offsets[::-1]))[::-1] if read.zoned and not zone else ()
        return cls(steps, read.reader, any(offsets), stated), read.times.take(read.codes)

    def read(self, moment: Moment, next_step: int) -> tuple[int, int, str]:
        """The step, the phase, and the time as text. A repeated local hour is the one that comes next."""
        moment = as_moment(moment)
        read = self.reader.column([str(moment)] * 2)
        require(
            self.reader.zone or read.zoned or not self.aware,
            f"The history's times name their zone, but {moment} does not. Give it one, or pass timezone= "
            "(--timezone).",
        )
        written = read.times.take(read.codes)
        both = self._on_own_clock(written) if read.zoned else written
        steps = self.steps.index(both)
        k = int(steps[0] < next_step)
        text = moment.isoformat() if isinstance(moment, datetime) else self.steps.labels(both.wall)[0]
        return int(steps[k]), int(self.steps.phases(both)[k]), text.replace(" ", "T")

    def _on_own_clock(self, times: Times) -> Times:
        """The zone in which an instant is written does not change its time of day."""
        offset = int(times.wall[0] - times.instants[0])
        if not self.offsets or offset in self.offsets:
            return times
        if abs(offset - self.offsets[-1]) == _HOUR:
            warn(
                "The times are an hour off the history's offset from UTC, which the daily cycle goes on "
                "following. If the clocks changed for daylight saving, name the zone with timezone= "
                "(--timezone)."
            )
        return Times(times.instants, times.instants + self.offsets[-1])

    def to_tree(self) -> dict[str, Any]:
        reader = self.reader
        spelling = {
            "zone": reader.zone,
            "date_order": reader.order,
            "weeks": reader.weeks,
            "form": reader.form,
        }
        return vars(self.steps) | spelling | {"aware": self.aware, "offsets": list(self.offsets)}

    @classmethod
    def from_tree(cls, tree: dict[str, Any]) -> "Clock":
        """Format version 2 has no weeks, form or offsets."""
        steps = Steps(
            int(tree["origin"]),
            int(tree["length"]),
            str(tree["unit"]),
            bool(tree["binned"]),
            int(tree["wall_origin"]),
        )
        require(steps.length > 0, "its clock is not valid")
        form: Form | None = "number" if steps.unit == "number" else tree.get("form")
        reader = DateReader(tree["date_order"], tree["zone"], tree.get("weeks"), form, wants_dates=True)
        return cls(steps, reader, bool(tree["aware"]), tuple(map(int, tree.get("offsets", ()))))


def _refuse_late_strays(steps: Steps, times: Times) -> None:
    """The stream must follow the history's last time, so a mistyped one would stop it for good."""
    index = steps.nearest(times)[0]
    if len(index) < 2:
        return
    before = int(np.argmax(np.diff(index)))
    gap = index[before + 1] - index[before]
    require(
        len(index) - before - 1 > max(_STRAYS * len(index), 1) or gap <= 2 * (index[before] - index[0] + 1),
        f"In the history, {steps.labels(times.wall[before + 1 :])[0]} lies {gap:,} steps after the other "
        "times. Correct that time, or delete its row.",
    )
