"""New cases from running totals."""

from typing import NamedTuple

import numpy as np

from .._base.checks import Array
from .._base.errors import warn
from .._graph.ids import examples

_BACKLOG = 3  # times the busiest of the next few steps: a larger first total was not gathered in one step
_NEXT_FEW = 4
_SIZEABLE = 10  # cases: fewer may well be struck out, or arrive, in one step
_MOSTLY_LISTED = 0.8
_FEWEST_CHANGES = 20  # new counts rise so often in a row about once in a million tables
_RESETS = 0.1  # of the steps may start the totals again, as January does among months
_REVISED = 0.05  # of the changes of a running total may be corrections downwards


class Differences(NamedTuple):
    table: Array
    resets: Array  # the steps at which the totals start again, as they may each year


def differenced(totals: Array, listed: Array) -> Differences:
    """Both tables are (steps, places). The first step's new cases are its totals.

    A place has had no cases before its first row. Where a table lists only the totals that changed, an absent
    row is no change. Otherwise it is a gap, and so is the next step, which holds the cases of both.
    """
    known = listed & ~np.isnan(totals)
    started = np.logical_or.accumulate(listed, axis=0)
    known |= ~started
    totals = np.where(started, totals, 0)
    steps = np.arange(len(totals))[:, None]
    latest = np.maximum.accumulate(np.where(known, steps, 0), axis=0)
    carried = np.take_along_axis(totals, latest, 0)
    earlier = np.vstack([np.zeros(totals.shape[1]), carried[:-1]])
    resets = (carried < earlier / 2).sum(axis=1) > np.maximum((earlier > 0).sum(axis=1) / 2, 2)
    new = carried - np.where(resets[:, None], 0, earlier)
    repeats_totals = (listed[1:] & listed[:-1] & (new[1:] == 0)).any()
    if not repeats_totals and listed[started].mean() < _MOSTLY_LISTED:
        known |= ~listed
    after_gap = np.vstack([np.zeros(totals.shape[1], bool), ~known[:-1]])
    following = np.minimum.accumulate(np.where(known, steps, len(totals))[::-1], axis=0)[::-1]
    at_next_total = np.take_along_axis(np.vstack([new, np.full(totals.shape[1], np.nan)]), following, 0)
    # If a total has not moved across a gap, nothing happened in it.
    unknown = (~known | after_gap) & (at_next_total != 0)
    return Differences(np.where(unknown, np.nan, new), resets)


def lapses(totals: Array) -> Array:
    """The zeros that stand for no report: the total was sizeable before them, and is no less after."""
    steps = np.arange(len(totals))[:, None]
    stated = totals > 0
    before = np.maximum.accumulate(np.where(stated, steps, 0), axis=0)
    after = np.minimum.accumulate(np.where(stated, steps, len(totals) - 1)[::-1], axis=0)[::-1]
    earlier = np.take_along_axis(totals, before, 0)
    return np.asarray(
        (totals == 0) & (earlier >= _SIZEABLE) & (np.take_along_axis(totals, after, 0) >= earlier)
    )


def with_late_starts_judged(new: Array, listed: Array, ids: Array, gaps: bool) -> Array:
    """A place that joins late may bring all its earlier cases in its first total. So may an outbreak."""
    starts = listed.argmax(axis=0)
    first = listed.any(axis=1).argmax()
    opening = new[starts, np.arange(len(starts))]
    late = np.zeros(len(starts), bool)
    for place in np.flatnonzero((starts > first) & (opening >= _SIZEABLE)):
        own = new[starts[place] :, [place]]
        pace = np.nansum(own[1:]) / max(np.isfinite(own[1:]).sum(), 1)
        gathered = pace * (starts[place] - first + 1)
        late[place] = starts_with_backlog(own) and opening[place] <= _BACKLOG * gathered
    if not late.any():
        return new
    fate = "They are taken as new cases. If they are not, pass --nan-policy mask (nan_policy=)."
    if gaps:
        fate = "Their steps until then are taken as unknown."
    warn(
        f"{late.sum():,} places ({examples(ids[late], 6)}) start late, with totals that seem to hold earlier "
        f"cases too. {fate}"
    )
    return np.where(late & gaps & (np.arange(len(new))[:, None] <= starts), np.nan, new)


def last_totals(totals: Array) -> Array:
    """Each place's latest that is known and above 0, or else NaN or 0."""
    return np.asarray(
        totals[len(totals) - 1 - np.argmax(totals[::-1] > 0, axis=0), np.arange(totals.shape[1])]
    )


def starts_with_backlog(new: Array) -> bool:
    """Whether the first totals hold the cases of earlier times too."""
    totals = np.nansum(new[: 1 + _NEXT_FEW], axis=1)
    if len(totals) < 2:
        return False
    busiest = max(totals[1:].max(), 0)
    # An ordinary first step lies within the range of the others, give or take its noise.
    usual = busiest + np.ptp(totals[1:]) + 4 * np.sqrt(busiest + 1)
    return bool(totals[0] > min(usual, _BACKLOG * (busiest + 2)))


def looks_cumulative(table: Array) -> bool:
    """Whether values that are never negative all but never fall, from each place's row to its next."""
    places, steps = np.nonzero(np.isfinite(table).T)
    values = table[steps, places]
    same_place = np.diff(places) == 0
    changes = np.diff(values)[same_place]
    when = steps[1:][same_place]
    halved = np.bincount(when, (values[1:] < values[:-1] / 2)[same_place], len(table))
    resets = halved > np.maximum(np.bincount(when, minlength=len(table)) / 2, 2)
    if resets.mean() < _RESETS:
        changes = changes[~resets[when]]
    moves = np.count_nonzero(changes)
    return bool(moves >= _FEWEST_CHANGES and values.min() >= 0 and (changes < 0).sum() <= _REVISED * moves)
