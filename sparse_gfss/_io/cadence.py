"""How often the places report, which one late report must not change."""

import numpy as np
from scipy import special

from .._base.checks import Array
from .coded import grouped
from .dates import Times
from .steps import DAY, JITTER, MONTH, Steps, months_of, unit_for

_NEARLY_ALL = 0.85  # of the gaps between a place's rows: a late report spoils two
_MOST = 0.6
_CHANCE = 1e-6  # that rows on the finer grid would fit the coarser so well
_MONTH_SLACK = 4 * DAY  # months differ by three days, and a working day moves the date by as much


def cadence(times: Times, moments: Array, places: Array, finest: Steps) -> Steps | None:
    """A grid coarser than the `finest` that holds all the times, if each place's own rows follow it.

    `times` are distinct and in order, and `moments` gives each row's.
    """
    n = len(times.wall)
    pairs = grouped(places.astype(np.int64) * n + moments, (int(places.max()) + 1) * n)[0]
    scale = months_of(times.wall) if finest.unit == "month" else times.wall
    gaps = np.diff(scale[pairs % n])[np.diff(pairs // n) == 0]
    lengths, counts = np.unique(gaps[gaps > 0], return_counts=True)
    if not len(lengths):
        return None

    def telling(fits: Array, share: float, chance: float) -> bool:
        hits = counts[fits].sum()
        return bool(hits >= share * counts.sum() and special.bdtrc(hits - 1, counts.sum(), chance) < _CHANCE)

    def follows(length: int) -> bool:
        multiples = np.maximum(np.rint(lengths / length), 1)
        near = np.abs(lengths - multiples * length) <= JITTER * length
        return (
            length >= 2 * finest.length
            and counts[near].sum() >= _NEARLY_ALL * counts.sum()
            and telling(lengths % length == 0, _MOST, finest.length / length)
        )

    usual = int(lengths[np.argmax(counts)])
    weights = np.bincount(moments, minlength=n)
    if finest.unit in ("month", "number"):
        return _through_most(times, weights, usual, finest.unit) if follows(usual) else None
    if usual % (7 * DAY) == 0 and follows(usual):
        return _through_most(times, weights, usual, "wall")
    months = np.maximum(np.rint(lengths / MONTH), 1)
    monthly = np.abs(lengths - months * MONTH) <= _MONTH_SLACK
    if finest.length < 7 * DAY and telling(monthly, _NEARLY_ALL, 2 * _MONTH_SLACK / MONTH):
        return _through_most(times, weights, int(np.gcd.reduce(months[monthly].astype(int))), "month")
    length = next(filter(follows, (usual, 7 * DAY)), None)
    return None if length is None else _through_most(times, weights, length, unit_for(length))


def _through_most(times: Times, weights: Array, length: int, unit: str) -> Steps:
    """The grid that passes through the times of most rows."""
    scale = Steps(0, 1, unit).scale(times)
    phases, which = np.unique(scale % length, return_inverse=True)
    phase = int(phases[np.argmax(np.bincount(which, weights))])
    origin = phase + length * ((int(scale[0]) - phase + length // 2) // length)
    offset = int(times.wall[0] - times.instants[0]) if unit == "instant" else 0
    return Steps(origin, length, unit, False, origin + offset)
