"""Runs the search on evidence. A block's lanes hold several maps, or several intervals of one table."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from .._base.checks import Array
from .._base.machine import ordered_map
from .._kernels.blocks import WIDTH, new_block
from .._kernels.windows import interval_sums, running_sums
from .._noise.protocol import VarianceFunction
from .intervals import Intervals
from .search import Blocks, Column, Search, Seed


class CellEvidence(NamedTuple):
    """Evidence on all of a table's cells under one reading of the noise, with a row for each signal."""

    excess: Array
    weight: Array
    variance: VarianceFunction
    log_chances: Array  # that this reading is the right one
    outside: float = 0.0  # weight that the background has beyond one map, such as a monitor's history


class Candidate(NamedTuple):
    seed: Seed
    start: int
    stop: int


class Sighting(NamedTuple):
    """What the search saw in one signal."""

    scores: Array  # by column
    candidate: Callable[[int], Candidate | None]


@dataclass(frozen=True, eq=False)
class Scan:
    search: Search
    intervals: Intervals
    threads: int

    def sight(self, evidence: Sequence[CellEvidence], threads: int = 1) -> list[Sighting]:
        """One for each row of each item. Rows are flattened tables, and there are at most 16 of maps."""
        if self.intervals.n_steps > 1:
            return [self._table(item, k, threads) for item in evidence for k in range(len(item.excess))]
        return self._maps(evidence, threads)

    def _maps(self, evidence: Sequence[CellEvidence], threads: int) -> list[Sighting]:
        pyramid = self.search.windows.pyramid
        count = 0
        excess = self._block()
        weight = self._block()
        models = np.zeros((5, WIDTH), np.float32)
        for item in evidence:
            lanes = slice(count, count + len(item.excess))
            excess[:, lanes] = item.excess.T
            weight[:, lanes] = item.weight.T
            models[:, lanes] = _models(
                item, item.weight.sum(axis=1, dtype=float) + item.outside, item.log_chances
            )
            count = lanes.stop
        blocks = Blocks(pyramid.stacked(excess), pyramid.stacked(weight), models)
        columns = self.search.columns(blocks, count, threads)
        scores = np.column_stack([column.scores for column in columns])
        averaged = scores[:, : len(self.search.signs)]
        np.logaddexp(averaged, 0, out=averaged)  # the 1 stands for the windows under the floor
        scores += np.concatenate([item.log_chances for item in evidence])[:, None]
        return [Sighting(scores[lane], partial(_in_lane, columns, lane)) for lane in range(count)]

    def _block(self) -> Array:
        return new_block(len(self.search.shares), WIDTH, np.float32)

    def _table(self, evidence: CellEvidence, row: int, threads: int) -> Sighting:
        pyramid = self.search.windows.pyramid
        intervals = self.intervals
        cells = evidence.excess[row], evidence.weight[row % len(evidence.weight)]
        running = [self._running(part) for part in cells]
        log_chance = evidence.log_chances[row]
        models = _models(evidence, np.full(WIDTH, cells[1].sum(dtype=float)), log_chance)

        def part(first: int) -> list[Column]:
            starts = intervals.starts[first : first + WIDTH]
            stops = intervals.stops[first : first + WIDTH]
            stacks = []
            for sums in running:
                interval_sums(sums, starts, stops, block := self._block())
                stacks.append(pyramid.stacked(block))
            return self.search.averages(
                Blocks(stacks[0], stacks[1], models), len(starts), len(intervals.starts)
            )

        parts = list(ordered_map(part, range(0, len(intervals.starts), WIDTH), threads))
        terms = np.hstack([[column.scores for column in own] for own in parts]) + intervals.log_priors

        def candidate(column: int) -> Candidate | None:
            best = int(np.argmax(terms[column]))
            seed = parts[best // WIDTH][column].seed(best % WIDTH)
            return seed and Candidate(seed, int(intervals.starts[best]), int(intervals.stops[best]))

        return Sighting(np.logaddexp(special.logsumexp(terms, axis=1), 0) + log_chance, candidate)

    def _running(self, cells: Array) -> Array:
        table = cells.reshape(self.intervals.n_steps, -1)
        sums = np.empty((len(table) + 1, table.shape[1]), np.float32)
        running_sums(table, sums)
        return sums


def _models(evidence: CellEvidence, totals: Array, log_chances: Array) -> Array:
    rows = np.broadcast_arrays(totals, 1 / np.maximum(totals, 1e-30), *evidence.variance, -log_chances)
    return np.array(rows, np.float32)


def _in_lane(columns: list[Column], lane: int, column: int) -> Candidate | None:
    seed = columns[column].seed(lane)
    return seed and Candidate(seed, 0, 1)
