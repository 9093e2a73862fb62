"""A region over an interval. Running sums give each interval's totals, and intervals take the place of
signals.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from .._base.checks import Array
from .._kernels.blocks import WIDTH, new_block
from .._kernels.windows import interval_sums, log_ratios, running_sums
from .._noise.protocol import Noise
from .search import Blocks, Search
from .significance import Found

_GROWTH, _SHIFTS = 1.3, 4  # from one length to the next; starts within a length. Neighbours overlap by 3/4.
_ALL_INTERVALS_UP_TO = 160


@dataclass(frozen=True)
class Intervals:
    starts: Array
    stops: Array
    log_priors: Array  # each octave of lengths weighs the same
    longest: int
    prospective: bool

    @classmethod
    def of(cls, n_steps: int, longest: int, prospective: bool) -> "Intervals":
        every = longest * (1 if prospective else n_steps) <= _ALL_INTERVALS_UP_TO
        ladder = np.rint(_GROWTH ** np.arange(np.log(longest) / np.log(_GROWTH)))
        lengths = np.arange(1, longest + 1) if every else np.unique(np.append(ladder, longest)).astype(int)
        spans = np.diff(lengths, prepend=0) / lengths
        stops = [
            np.arange(
                n_steps,
                n_steps - 1 if prospective else length - 1,
                -1 if every else -max(length // _SHIFTS, 1),
            )
            for length in lengths
        ]
        counts = [len(own) for own in stops]
        priors = np.repeat(spans / spans.sum() / counts, counts)
        return cls(
            np.concatenate(stops) - np.repeat(lengths, counts),
            np.concatenate(stops),
            np.log(priors),
            longest,
            prospective,
        )


@dataclass(frozen=True)
class _Sums:
    """Running sums, (steps + 1, rows)."""

    excess: Array
    weight: Array
    total: float
    risk: float


@dataclass(eq=False)
class TimeRound:
    search: Search
    noise: Noise  # of the table's cells that have a value
    table: Array
    intervals: Intervals
    free: Array

    def __post_init__(self) -> None:
        seen = np.isfinite(self.table)
        self._cells = seen & self.free
        if not self.free.all():
            self.noise = self.noise.restricted(self._cells[seen])
        row = self.table[self._cells]
        self._sampler, self._sums = self.noise.sampler(row), self._running(row)
        _ = self.search.families  # once, before the threads

    def observed(self) -> Array:
        self._terms = self._by_interval(self._sums)
        return _averaged(self._terms)

    def _running(self, row: Array) -> _Sums:
        evidence, (n_steps, n_nodes) = self.noise.evidence(row[None]), self.table.shape
        sums = np.zeros((2, n_steps + 1, n_nodes), np.float32)
        for cells, total in zip(evidence[:2], sums, strict=True):
            if len(row) < self.table.size:
                cells, values = np.zeros(self.table.shape), cells[0]
                cells[self._cells] = values
            running_sums(
                cells.reshape(self.table.shape),
                self.search.windows.pyramid.position,
                total,
            )
        return _Sums(sums[0], sums[1], float(evidence.weight.sum(dtype=float)), evidence.risk)

    def _blocks(self, sums: _Sums, starts: Array, stops: Array) -> Blocks:
        excess, weight = (new_block(len(self.free), WIDTH, np.float32) for _ in range(2))
        interval_sums(sums.excess, starts, stops, excess)
        interval_sums(sums.weight, starts, stops, weight)
        return self.search.stacked(excess, weight, np.full(WIDTH, sums.total), sums.risk)

    def _by_interval(self, sums: _Sums) -> Array:
        """log(prior * average ratio), as (signs, intervals)."""
        starts, stops, log_priors = self.intervals.starts, self.intervals.stops, self.intervals.log_priors
        parts = [
            self.search.averages(self._blocks(sums, starts[k : k + WIDTH], stops[k : k + WIDTH]), len(starts))
            for k in range(0, len(starts), WIDTH)
        ]
        return np.hstack(parts)[:, : len(starts)] + log_priors

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        return np.array(
            [_averaged(self._by_interval(self._running(self._sampler(rng, 1)[0]))) for _ in range(count)]
        )

    def region(self, column: int, sharpen: bool) -> Found:
        """The likeliest region in the likeliest interval; then, once, each is improved given the other."""
        best, order, sign = (
            int(np.argmax(self._terms[column])),
            self.search.windows.order,
            self.search.signs[column],
        )
        start, stop = int(self.intervals.starts[best]), int(self.intervals.stops[best])
        found = Found(np.zeros(0, np.int64), sign, 1.0)
        for _ in range(2):
            rows = self.search.region(
                self._blocks(self._sums, np.array([start]), np.array([stop])),
                column,
                self.free[order],
                sharpen,
            )
            if not len(rows):
                break
            before, (start, stop) = (start, stop), self._best_interval(rows, sign)
            found = replace(found, nodes=np.sort(order[rows]), interval=(start, stop - 1))
            if (start, stop) == before:
                break
        return found

    def _best_interval(self, rows: Array, sign: int) -> tuple[int, int]:
        sums, n_steps, best = self._sums, len(self.table), (-1.0, 0, 1)
        excess, weight = (
            array[:, rows].sum(axis=1, dtype=np.float64) for array in (sums.excess, sums.weight)
        )
        for length in range(1, self.intervals.longest + 1):
            stops = np.arange(n_steps if self.intervals.prospective else length, n_steps + 1)
            inside, ratios = excess[stops] - excess[stops - length], np.empty(len(stops))
            log_ratios(inside, weight[stops] - weight[stops - length], sums.total, sums.risk, ratios)
            stop = int(stops[np.argmax(ratios := np.where(sign * inside > 0, ratios, 0))])
            best = max(best, (float(ratios.max()), stop - length, stop))
        return best[1:]


def _averaged(terms: Array) -> Array:
    return np.logaddexp(special.logsumexp(terms, axis=1), 0)
