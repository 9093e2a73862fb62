"""One pass over all candidate regions, for 16 signals at once.

Two kinds compete. Neighbourhoods are compact; their likelihood ratios are averaged, which is more
powerful than taking the largest. Level sets of the smoothed values follow rivers and roads.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from .._base.checks import Array
from .._base.machine import ordered_map
from .._kernels.blocks import WIDTH, lanes_of, zeros_like
from .._kernels.rows import csr_product, repeated_product
from .._kernels.windows import average_ratios, pick_extremes, sweep_lanes
from .pyramid import COARSE_STEPS, FINE_STEPS
from .windows import Neighbourhoods, Windows

# In spreads of the null's scores. It leaves level sets about a third of the false alarms; set on the
# maps of New York and North Carolina.
_LEVEL_SET_HANDICAP = 0.4
# Log ratios under log(windows) less the margin add too little to count.
_LEAST_FLOOR = 2.0
_FLOOR_MARGIN = 6.0
_SMOOTHED_OVER = 8  # about how many of a layer's nodes its smallest level sets hold
_QUANTILE_SAMPLE = 8_000
ROUNDED_SHARE = 1 + 1e-6  # a share that is at the cap but for rounding is within it


class Blocks(NamedTuple):
    """Evidence on each layer, with a lane for each signal or interval."""

    excess: list[Array]
    weight: list[Array]
    # (5, lanes): the total weight, its reciprocal, the variance function's factors, and a rise in the floor.
    models: Array


class Seed(NamedTuple):
    """A candidate region: the connected part around the last of some of a layer's nodes."""

    depth: int
    nodes: Array


class Column(NamedTuple):
    """One kind of region of one sign, in each lane."""

    scores: Array
    seed: Callable[[int], Seed | None]


@dataclass(frozen=True, eq=False)
class Search:
    """A column of scores is one sign's neighbourhoods, or its level sets at one scale."""

    windows: Windows
    shares: Array  # of each row
    weight: Array | None  # each row's usual weight, unless all are alike
    max_share: float
    signs: tuple[int, ...]
    smallest: float = 1  # the fewest nodes in a window
    level_sets: bool = True

    def prepared(self, threads: int) -> "Search":
        """With all that it caches, so that threads can share it."""
        self.windows.families(threads)
        _ = self.families, self._scalings
        return self

    @cached_property
    def _shares(self) -> list[Array]:
        return self.windows.pyramid.summed(self.shares)

    @cached_property
    def families(self) -> list[tuple[Neighbourhoods, Array, int]]:
        """Each with the lengths that the cap on shares allows, and the least that `smallest` does."""
        usable = []
        for family in self.windows.families(1):
            least = max(family.least, math.ceil(self.smallest * len(family.orders) / len(self.shares)))
            if least <= family.orders.shape[1]:
                lengths = family.lengths(self._shares[family.depth], self.max_share * ROUNDED_SHARE)
                usable.append((family, lengths, least))
        return usable

    @cached_property
    def _scalings(self) -> dict[int, dict[int, Array]]:
        """By layer and by steps of smoothing: what gives every node of the smoothed field one spread."""
        pyramid = self.windows.pyramid
        weights = None if self.weight is None else pyramid.summed(self.weight)
        scalings: dict[int, dict[int, Array]] = {}
        for depth, layer in enumerate(pyramid.layers if self.level_sets else []):
            if _SMOOTHED_OVER * layer.masses.mean() < self.smallest:
                continue
            usual = np.ones(len(layer.masses)) if weights is None else weights[depth] / layer.masses
            usual = usual.astype(np.float32)
            done = 0
            scalings[depth] = {}
            for steps in COARSE_STEPS if depth else FINE_STEPS:
                for _ in range(0 if weights is None else steps - done):
                    usual = layer.walk_matrix @ usual
                scalings[depth][steps] = 1 / np.sqrt(usual + np.float32(1e-30))
                done = steps
        return scalings

    @cached_property
    def column_signs(self) -> Array:
        return np.tile(self.signs, 1 + sum(map(len, self._scalings.values())))

    @cached_property
    def handicaps(self) -> Array:
        return _LEVEL_SET_HANDICAP * (np.arange(len(self.column_signs)) >= len(self.signs))

    def columns(self, blocks: Blocks, count: int, threads: int = 1) -> list[Column]:
        """Only the first `count` lanes are searched."""
        jobs = [partial(self._level_sets, blocks, count, depth) for depth in self._scalings]
        parts = ordered_map(lambda job: job(), [partial(self.averages, blocks, count), *jobs], threads)
        return [column for part in parts for column in part]

    def averages(self, blocks: Blocks, count: int, copies: int = 1) -> list[Column]:
        """For each sign, the log of the average likelihood ratio. Each window is tried `copies` times."""
        tops = np.full((2, WIDTH), -50.0)
        sums = np.ones((2, WIDTH))
        best = np.full((2, WIDTH, 3), -1)  # the likeliest window's family, centre and size
        for number, (family, lengths, least) in enumerate(self.families):
            # Nested windows are much alike, so a centre's count as the root of their number.
            distinct = len(family.orders) * math.sqrt(family.orders.shape[1] * copies)
            floor = max(_LEAST_FLOOR, math.log(distinct) - _FLOOR_MARGIN)
            excess = blocks.excess[family.depth]
            weight = blocks.weight[family.depth]
            average_ratios(
                number, family.orders, lengths, family.log_priors, least, floor, excess, weight,
                blocks.models, tops, sums, best, lanes_of(excess),
            )  # fmt: skip

        def seed(side: int, lane: int) -> Seed | None:
            number, centre, size = best[side, lane]
            if number < 0:
                return None
            family = self.families[number][0]
            return Seed(family.depth, family.orders[centre, :size])

        scores = tops + np.log(sums)
        return [Column(scores[side, :count], partial(seed, side)) for side in map(_side, self.signs)]

    def _level_sets(self, blocks: Blocks, count: int, depth: int) -> list[Column]:
        layer = self.windows.pyramid.layers[depth]
        excess = blocks.excess[depth]
        weight = blocks.weight[depth]
        field = zeros_like(excess)
        spare = zeros_like(excess)
        csr_product(*layer.first_walk.arrays, excess, field, lanes_of(field))
        columns = []
        done = 1
        for steps, scales in self._scalings[depth].items():
            repeated_product(*layer.walk.arrays, layer.reach, steps - done, field, spare, lanes_of(field))
            if (steps - done) % 2:
                field, spare = spare, field
            done = steps
            for sign, orders in zip(self.signs, _extremes(field, scales, self.signs, count), strict=True):
                scores = np.zeros(count)
                turns = np.zeros(count, np.int64)
                sweep_lanes(
                    *layer.links.arrays, self._shares[depth], orders, excess, weight, blocks.models,
                    float(sign), layer.penalty(steps), self.max_share * ROUNDED_SHARE, scores, turns,
                )  # fmt: skip
                columns.append(Column(scores, partial(_level_set, depth, orders, turns)))
        return columns


def _side(sign: int) -> int:
    return 0 if sign > 0 else 1


def _level_set(depth: int, orders: Array, turns: Array, lane: int) -> Seed | None:
    return None if turns[lane] < 0 else Seed(depth, orders[lane, : turns[lane] + 1].copy())


def _extremes(field: Array, scales: Array, signs: tuple[int, ...], count: int) -> Iterator[Array]:
    """For each sign, each lane's most extreme nodes in order, padded with -1.

    A large layer gives only a small share: any larger set is a coarser layer's to find.
    """
    n = len(field)
    kept = max(min(n // 2, 5_000), n // 80, 1)
    stride = 1 + n // _QUANTILE_SAMPLE
    sample = np.sort(field[::stride, :count].T * scales[::stride], axis=1)
    rank = min(kept // stride, sample.shape[1] - 1)
    bars = np.full((2, WIDTH), np.nan, np.float32)
    for sign in signs:
        bars[_side(sign), :count] = sample[:, -1 - rank if sign > 0 else rank]
    keys = np.full((2, WIDTH, kept if stride == 1 else 3 * kept // 2), np.iinfo(np.int64).max)
    pick_extremes(field, scales, bars, keys, lanes_of(field))
    for sign in signs:
        yield np.sort(keys[_side(sign), :count], axis=1).astype(np.int32)  # the low half
