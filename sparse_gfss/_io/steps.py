"""A regular grid of steps under a column of times."""

import re
from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np

from .._base.checks import Array
from .._base.errors import InputError, require
from .dates import MICROSECOND, Times

Length = str | int | timedelta | np.timedelta64

DAY = 86_400_000_000
MONTH = 30.436875 * DAY  # the Gregorian mean
_UNITS = {"ms": 1000, "s": 10**6, "min": 60 * 10**6, "h": DAY // 24, "d": DAY, "w": 7 * DAY}
_WORDS = {
    "sec": "s",
    "second": "s",
    "minute": "min",
    "hour": "h",
    "day": "d",
    "week": "w",
    "month": "mo",
    "year": "y",
}
JITTER = 0.2  # of a step: a logger's times wander this much
_SHORTEST_MONTH = 28 * DAY


def duration(text: str | timedelta | np.timedelta64) -> tuple[int, bool]:
    """Its length in microseconds, or in months if the second item says so."""
    if not isinstance(text, str):
        if isinstance(text, np.timedelta64) and np.datetime_data(text.dtype)[0] in ("Y", "M"):
            return duration(f"{text.astype('m8[M]').astype(int)}M")
        length = text // MICROSECOND if isinstance(text, timedelta) else int(text / np.timedelta64(1, "us"))
        require(length > 0, f"A length of time must be above 0; got {text}.")
        return length, False
    match = re.fullmatch(r"\s*([1-9]\d{0,5})?\s*([a-zA-Z]+)\s*", text)
    unit = match[2] if match else ""
    if unit.upper() in ("Q", "QS"):
        return 3 * int(match[1] or 1) if match else 3, True
    unit = "mo" if unit in ("M", "MS") else _WORDS.get(unit.lower().removesuffix("s"), unit.lower())
    require(
        unit in (*_UNITS, "mo", "y"),
        f"{text!r} is not a length of time. Write it as 5min, 1h, 1D, 1W, 1M or 1Y.",
    )
    count = int(match[1] or 1) if match else 1
    if unit in _UNITS:
        return count * _UNITS[unit], False
    return count * (12 if unit == "y" else 1), True


def unit_for(length: int) -> str:
    return "wall" if length % DAY == 0 else "instant"


def months_of(wall: Array) -> Array:
    return wall.astype("M8[us]").astype("M8[M]").astype(np.int64)


@dataclass(frozen=True)
class Steps:
    """Step k starts at origin + k * length, on the scale that `unit` names."""

    origin: int
    length: int
    unit: str  # "month", "wall" (days and weeks follow the local clock), "instant" or "number"
    binned: bool = False  # whether times may fall anywhere in a step
    wall_origin: int = 0

    @classmethod
    def of(cls, times: Times, step: Length | None = None) -> "Steps":
        if not times.dated:
            require(
                step is None or str(step).isdecimal(),
                f"The times are plain numbers, so their step must be one; got {step!r}.",
            )
            length = int(str(step or 0)) or int(np.gcd.reduce(np.diff(np.unique(times.wall)), initial=0)) or 1
            return cls(int(times.wall.min()), length, "number", step is not None, int(times.wall.min()))
        named = str(step) if isinstance(step, int) else step
        length, monthly = _usual_gap(times) if named is None else duration(named)
        unit = "month" if monthly else unit_for(length)
        first = int(np.argmin(times.instants))
        origin = int(cls(0, 1, unit).scale(times)[first])
        # Bins start on a round time: an hour, a midnight, a January.
        early = origin % length if monthly else int(times.wall[first]) % min(length, DAY)
        if step is None:
            early = 0
        return cls(
            origin - early,
            length,
            unit,
            step is not None,
            origin - early if monthly else int(times.wall[first]) - early,
        )

    def scale(self, times: Times) -> Array:
        if self.unit == "month":
            return months_of(times.wall)
        return times.wall if self.unit == "wall" else times.instants

    def moved(self, steps: int) -> "Steps":
        """The same grid, starting this many steps later."""
        shift = steps * self.length
        return replace(self, origin=self.origin + shift, wall_origin=self.wall_origin + shift)

    @property
    def microseconds(self) -> float:
        """The length of a step, on average."""
        return self.length * MONTH if self.unit == "month" else self.length

    def nearest(self, times: Times) -> tuple[Array, Array]:
        """Each time's step, and whether it lies too far from it."""
        require(
            times.dated == (self.unit != "number"),
            "Dates and plain step numbers are mixed. Write all times one way.",
        )
        offsets = self.scale(times) - self.origin
        if self.binned:
            return offsets // self.length, np.zeros(len(offsets), bool)
        steps = (offsets + self.length // 2) // self.length
        return steps, np.abs(offsets - steps * self.length) > JITTER * self.length

    def index(self, times: Times) -> Array:
        steps, off = self.nearest(times)
        if off.any():
            raise InputError(
                f"The times are not evenly spaced: {self.labels(times.wall[off])[0]} lies between steps of "
                f"{self}. Gather them into steps with --time-step (step=), such as 1h or 1D."
            )
        return steps

    def phases(self, times: Times) -> Array:
        """Steps by the local clock, which is what a daily cycle follows."""
        if self.unit != "instant":
            return self.index(times)
        return (times.wall - self.wall_origin + (0 if self.binned else self.length // 2)) // self.length

    def count(self, span: Length, name: str) -> int:
        """How many steps make this span."""
        if str(span).isdecimal() or (
            isinstance(span, int | np.integer) and not isinstance(span, np.timedelta64)
        ):
            return int(str(span))
        assert not isinstance(span, int)
        length, monthly = duration(span)
        fits = self.unit != "number" and monthly == (self.unit == "month") and length % self.length == 0
        require(
            fits, f"{name} of {span} is not a whole number of steps of {self}. Give it as a number of steps."
        )
        return length // self.length

    def starts(self, count: int, times: Times) -> Array:
        """The local time at which each of the first steps starts."""
        starts = self.origin + self.length * np.arange(count)
        if self.unit != "instant":
            return (
                starts.astype("M8[M]").astype("M8[us]").astype(np.int64) if self.unit == "month" else starts
            )
        instants, firsts = np.unique(times.instants, return_index=True)
        nearest = firsts[np.minimum(np.searchsorted(instants, starts), len(firsts) - 1)]
        return starts + (times.wall - times.instants)[nearest]

    def labels(self, wall: Array) -> list[str]:
        if self.unit == "number":
            return list(map(str, wall.tolist()))
        moments = wall.astype("M8[us]")
        units = (["Y"] * (self.length % 12 == 0) + ["M"]) * (self.unit == "month") + ["D", "m", "s", "us"]
        unit = next(unit for unit in units if (moments.astype(f"M8[{unit}]") == moments).all())
        return [label.replace("T", " ") for label in moments.astype(f"M8[{unit}]").astype(str).tolist()]

    def __str__(self) -> str:
        if self.unit == "number":
            return str(self.length)
        if self.unit == "month":
            years, months = divmod(self.length, 12)
            return f"{self.length}M" if months else f"{years}Y"
        unit = next((unit for unit in ("d", "h", "min", "s") if self.length % _UNITS[unit] == 0), "ms")
        return f"{self.length / _UNITS[unit]:g}{unit.replace('d', 'D')}"


def _usual_gap(times: Times) -> tuple[int, bool]:
    wall = np.unique(times.wall)
    if len(wall) < 2:
        return DAY, False
    days = wall.astype("M8[us]").astype("M8[D]")
    in_month = days - days.astype("M8[M]")
    month_ends = (days + 1).astype("M8[M]") > days.astype("M8[M]")
    if np.diff(wall).min() >= _SHORTEST_MONTH and (np.ptp(in_month.astype(int)) == 0 or month_ends.all()):
        return int(np.gcd.reduce(np.diff(months_of(wall)))), True
    if (np.diff(wall) % DAY == 0).all():
        return int(np.gcd.reduce(np.diff(wall))), False
    gaps = np.diff(np.unique(times.instants))
    if (common := int(np.gcd.reduce(gaps))) == gaps.min() and common >= np.median(gaps) / 2:
        return common, False
    usual = float(np.quantile(gaps, 0.5, method="lower"))
    unit = next((size for size in (DAY, *sorted(_UNITS.values())[3::-1]) if usual > 0.9 * size), 1)
    return max(round(usual / unit), 1) * unit, False
