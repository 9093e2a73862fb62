"""A monitor's clock: from a timestamp to its step and its phase."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any

import numpy as np

from ..._base.checks import Array
from ..._base.errors import require
from ..._io.dates import DateReader, Times
from ..._io.steps import Steps

Moment = str | int | date | np.datetime64


def time_index(signals: Any) -> Any:
    """A pandas table's index, if it holds times."""
    index = getattr(signals, "index", None) if getattr(signals, "ndim", 0) == 2 else None
    index = index.to_timestamp() if index is not None and str(index.dtype).startswith("period") else index
    return index if index is not None and index.dtype.kind == "M" else None


@dataclass(frozen=True)
class Clock:
    steps: Steps
    zone: str | None
    date_order: str | None
    aware: bool  # whether the history's times named a zone

    @classmethod
    def of(
        cls, moments: Sequence[Moment], zone: str | None, date_order: str | None, step: str | None
    ) -> tuple["Clock", Times]:
        own = getattr(moments, "tz", None)
        zone = zone or getattr(own, "key", None) or getattr(own, "zone", None)
        cells = list(map(str, moments))
        times = DateReader(date_order, zone).read(cells)
        if (
            times.dated
            and date_order is None
            and len(orders := DateReader().orders(list(dict.fromkeys(cells)))) == 1
        ):
            date_order = next(iter(orders))  # the history settles it for the stream
        return cls(Steps.of(times, step), zone, date_order, bool((times.instants != times.wall).any())), times

    def read(self, moment: Moment, next_step: int) -> tuple[int, int, str]:
        """The step, the phase, and the time as text. A repeated local hour is the one that comes next."""
        both = (
            DateReader(self.date_order, self.zone).read([str(moment)] * 2)
            if self.steps.unit != "number"
            else _numbers(moment)
        )
        require(
            self.zone
            or not self.aware
            or getattr(moment, "tzinfo", None)
            or (both.instants != both.wall).any()
            or str(moment)[-1] in "Zz"
            or "+" in str(moment),
            f"The history's times name their zone, but {moment} does not. Give it one, or pass timezone= "
            "(--timezone).",
        )
        steps, phases = self.steps.index(both), self.steps.phases(both)
        k = int(steps[0] < next_step)
        text = (
            moment.isoformat()
            if isinstance(moment, datetime)
            else self.steps.labels(both.wall)[0].replace(" ", "T")
        )
        return int(steps[k]), int(phases[k]), text

    def to_tree(self) -> dict[str, Any]:
        steps = self.steps
        grid = {
            "origin": steps.origin,
            "length": steps.length,
            "unit": steps.unit,
            "binned": steps.binned,
            "wall_origin": steps.wall_origin,
        }
        return grid | {"zone": self.zone, "date_order": self.date_order, "aware": self.aware}

    @classmethod
    def from_tree(cls, tree: dict[str, Any]) -> "Clock":
        steps = Steps(
            int(tree["origin"]),
            int(tree["length"]),
            str(tree["unit"]),
            bool(tree["binned"]),
            int(tree["wall_origin"]),
        )
        require(steps.length > 0, "its clock is not valid")
        return cls(steps, tree["zone"], tree["date_order"], bool(tree["aware"]))


def _numbers(moment: Moment) -> Times:
    require(
        str(moment).lstrip("-").isdecimal(),
        f"The history's times are whole numbers, but this one is {moment!r}.",
    )
    numbers: Array = np.full(2, int(str(moment)))
    return Times(numbers, numbers, False)
