"""From what a search saw to a region: its outline in its interval, and its interval given the outline."""

from typing import NamedTuple

import numpy as np

from .._base.checks import Array
from .._noise.protocol import Evidence
from .field import Field
from .looking import Look, Looker
from .outline import Outline, outline
from .subject import Region, Regions

_PASSES = 2  # of outline and interval in turn


class Rough(NamedTuple):
    region: Region
    reading: int  # of the noise, under which it was seen


def rough_region(looker: Looker, look: Look, column: int) -> Rough | None:
    """A column's candidate as the search saw it."""
    candidate, reading = look.candidate(column)
    if candidate is None:
        return None
    search = looker.scan.search
    rows = search.windows.pyramid.rows_of(*candidate.seed)
    seen = Region(rows, candidate.start, candidate.stop, int(search.column_signs[column]), 0.0, 0.0)
    region = _drawn(looker, look.without, seen, reading, False, candidate.seed.depth)
    return None if region is None else Rough(region, reading)


def redrawn(looker: Looker, without: Regions, region: Region, reading: int = 0) -> Region:
    return _drawn(looker, without, region, reading, True) or region


def _drawn(
    looker: Looker, without: Regions, region: Region, reading: int, refine: bool, depth: int = 0
) -> Region | None:
    evidence = looker.subject.without(without).plain_evidence(reading)
    total = float(evidence.weight.sum(dtype=float))
    drawn = None
    for _ in range(_PASSES):
        steps = slice(region.start, region.stop)
        free = np.ones(evidence.excess.shape[1], bool)
        for other in without:
            free[other.rows] &= not (other.start < region.stop and region.start < other.stop)
        excess, weight = (cells[steps].sum(axis=0, dtype=float) * free for cells in evidence[:2])
        field = Field(excess, weight, total, evidence.variance, region.sign)
        shape = outline(looker.scan.search, field, region.rows, free, refine, depth)
        if shape is None:
            break
        if len(evidence.excess) > 1 and field.log_ratio(free) > field.log_ratio(shape.rows):
            shape = Outline(np.flatnonzero(free), 0.0)  # in time, the whole map can rise
        log_ratio, start, stop = _best_interval(looker, evidence, field, shape.rows, without)
        drawn = Region(shape.rows, start, stop, region.sign, log_ratio, shape.optimism)
        if (start, stop) == (region.start, region.stop):
            break
        region = drawn
    return drawn if drawn and (not without or looker.subject.on_its_side(drawn)) else None


def _best_interval(
    looker: Looker, evidence: Evidence, field: Field, rows: Array, others: Regions
) -> tuple[float, int, int]:
    """Its log ratio, start and stop. It meets no other region."""
    intervals = looker.scan.intervals
    taken = np.zeros(intervals.n_steps)
    for other in others if intervals.n_steps > 1 else ():
        taken[other.start : other.stop] += np.isin(other.rows, rows).any()
    by_step = [cells[:, rows].sum(axis=1, dtype=float) for cells in evidence[:2]]
    running = np.cumsum(np.pad([*by_step, taken], [(0, 0), (1, 0)]), axis=1)
    best = (-1.0, 0, 1)
    for length in range(intervals.shortest, intervals.longest + 1):
        stops = intervals.of_length(length)
        excess, weight, met = running[:, stops] - running[:, stops - length]
        ratios = np.where(met > 0, -1, field.log_ratios(excess, weight))
        stop = int(stops[np.argmax(ratios)])
        best = max(best, (float(ratios.max()), stop - length, stop))
    return best
