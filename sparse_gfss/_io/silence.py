"""When absent rows of cases cannot be zeros: steps in which no place reports, and places that stop."""

import math

import numpy as np
from scipy import special

from .._base.checks import Array
from .coded import grouped

_SURPRISE = 7.0  # minus the log of the chance, for a whole table, that true zeros are taken for silence
_MOST_A_PLACE = 3  # cases come in clumps, so a place's row is evidence of no more than this many
_CLUMPING = 3  # the shape of a negative binomial that allows for the usual variation beyond Poisson's
_AROUND = 7  # steps on each side of a run that show how busy the table was then
_CYCLES = (7, 12, 24)  # days of the week, months of the year, hours of the day
_REGULAR = 0.8  # of a place's other steps have a row, if it reports regularly
_HABIT = 3  # rows: fewer show no habit of reporting
_REPORTING = 0.25  # of the places go on reporting, if the silence is the place's own


def runs_of(flags: Array) -> list[tuple[int, int]]:
    """The start and stop of each run of true flags."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def activity(steps: Array, places: Array, numbers: Array, n_steps: int) -> Array:
    """For each step, minus the log of the chance that one like it has no row, if cases are Poisson.

    A place that lists a zero or a blank would have had a row whatever happened.
    """
    width = int(places.max()) + 1
    cells, groups = grouped(steps * width + places, n_steps * width)
    totals = np.ceil(np.bincount(groups, numbers))
    worth = np.where(totals > 0, np.minimum(totals, _MOST_A_PLACE), _MOST_A_PLACE)
    # However many its cases, a place that seldom has a row is seldom missed.
    habit = np.bincount(cells % width) / (np.count_nonzero(np.bincount(cells // width)) + 1)
    most = -np.log1p(-habit) / np.maximum(habit, np.finfo(float).tiny)
    return np.bincount(cells // width, np.minimum(worth, most[cells % width]), n_steps)


def void_steps(busy: Array) -> Array:
    """The empty steps that chance cannot explain: a run too long for so busy a table, or a regular one."""
    n = len(busy)
    empty = busy == 0
    void = np.zeros(n, bool)
    if not empty.any():
        return void
    needed = _SURPRISE + np.log(n)
    for cycle in _CYCLES:
        phases = np.arange(n) % cycle
        never = (np.bincount(phases, busy, cycle) == 0) & (n >= 2 * cycle)
        # One outbreak says nothing of a cycle, so each step with rows counts once. Any phases might have been
        # the empty ones, and that choice is paid for.
        choices = math.comb(cycle, int(never.sum()))
        if (~empty).sum() * np.log(n / (n - never[phases].sum())) > needed + math.log(choices):
            void |= never[phases]
    kept = np.flatnonzero(~void)
    rest = busy[kept]
    total = rest.sum()
    for start, stop in runs_of(rest == 0):
        sides = [rest[max(start - _AROUND, 0) : start], rest[stop : stop + _AROUND]]
        nearby = min(side.mean() for side in sides if len(side)) * (stop - start)
        anywhere = -total * math.log1p(-(stop - start) / len(rest))  # that every case missed this run
        void[kept[start:stop]] = min(nearby, anywhere) > needed
    return void


def silences(listed: Array, cases: Array) -> Array:
    """The cells in which a place that reported regularly has stopped, while others go on.

    Both tables are (steps, places), without the steps that are void.
    """
    silent = np.zeros(listed.shape, bool)
    n_steps = len(listed)
    needed = _SURPRISE + np.log(listed.size)
    reporting = listed[:, listed.any(axis=0)].mean(axis=1)
    n_runs = (listed[:-1] & ~listed[1:]).sum(axis=0) + ~listed[0]
    n_listed = listed.sum(axis=0)
    # A quiet step, such as a holiday, explains absent rows.
    usual = listed @ (cases.sum(axis=0) / np.maximum(n_listed, 1))
    pace = np.minimum(cases.sum(axis=1) / np.maximum(usual, 1), 1)
    suspects = (n_runs > 0) & (n_runs - 1 <= (1 - _REGULAR) * n_listed) & (n_listed >= _HABIT)
    due = np.zeros(listed.shape)  # the cases that a regular reporter's absent row would have had
    for place in np.flatnonzero(suspects):
        runs = runs_of(~listed[:, place])
        longest = max(stop - start for start, stop in runs)
        if n_listed[place] < _REGULAR * (n_steps - longest):
            continue
        due[:, place] = np.median(cases[listed[:, place], place]) * pace * ~listed[:, place]
        for start, stop in runs:
            surprising = _CLUMPING * np.log1p(due[start:stop, place] / _CLUMPING).sum() > needed
            silent[start:stop, place] = surprising and reporting[start:stop].mean() >= _REPORTING
    # A short silence tells too, if far more places share it than at other steps.
    missed = due > _MOST_A_PLACE
    n_missed = missed.sum(axis=1)
    shared = special.pdtrc(n_missed - 1, np.median(n_missed) + 0.5) < np.exp(-needed)
    return silent | (missed & (shared & (reporting >= _REPORTING))[:, None])


def displaced(listed: Array, cases: Array, strange: Array) -> Array:
    """The cells whose cases may be those of unknown places: codes that begin as others end, or the reverse.

    `strange` holds the unknown places' cases at each step.
    """
    lost = np.zeros(listed.shape, bool)
    active = np.flatnonzero(strange)
    if len(active) < 2:
        return lost
    totals = cases.sum(axis=1)
    for during in (slice(active[0], None), slice(None, active[-1] + 1)):
        gone = listed.any(axis=0) & ~listed[during].any(axis=0)
        before = totals.sum() - totals[during].sum() - cases[:, gone].sum()
        due = cases[:, gone].sum() * totals[during].sum() / max(before, 1)
        # What the places would have reported must be about what the unknown codes did.
        if due > _SURPRISE and due / 3 < strange.sum() < 3 * due:
            lost[during, gone] = True
    return lost
