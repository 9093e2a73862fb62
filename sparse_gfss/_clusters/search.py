"""One pass over all candidate regions, for 16 signals at once.

Two kinds compete. Neighbourhoods are compact; their likelihood ratios are averaged, which is more
powerful than taking the largest. Level sets of the smoothed values follow rivers and roads.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._base.checks import Array
from .._kernels.blocks import WIDTH, lanes_of, new_block, zeros_like
from .._kernels.intake import scatter_rows
from .._kernels.rows import csr_product, repeated_product
from .._kernels.windows import average_ratios, log_ratios, pick_extremes, sweep_lanes, wander
from .._linalg.rows import Rows
from .._noise.protocol import GAUSSIAN, Evidence
from .outline import outline, strongest_piece
from .pyramid import COARSE_STEPS, FINE_STEPS
from .windows import Family, Windows

# In spreads of the null's scores. It leaves level sets about a third of the false alarms; set on the
# maps of New York and North Carolina.
_LEVEL_SET_HANDICAP = 0.4
# Log ratios under log(windows) less the margin add too little to count.
_LEAST_FLOOR, _FLOOR_MARGIN = 2.0, 6.0
_LIKELY = 0.5  # of the largest chance of belonging: nodes above it form the cluster
_FEWEST_TO_CUT = 30  # nodes; a smaller cluster's outline is not smoothed
# The outline of a small cluster is averaged over sets near it. Set on the same maps.
_CUT_PRICE, _TRUST = 2.0, 0.35  # the price of one node's edges; the weight that the first outline keeps
_RUNS, _SWEEPS, _MOST_TO_WANDER = 20, 10, 2000
_SMOOTHED_OVER = 8  # about how many of a layer's nodes its smallest level sets hold
_QUANTILE_SAMPLE = 8_000


class Blocks(NamedTuple):
    """Evidence on each layer."""

    excess: list[Array]
    weight: list[Array]
    totals: Array  # each lane's total weight, and its reciprocal
    risk: float


class _LevelSets(NamedTuple):
    depth: int
    sign: int
    scores: Array
    orders: Array
    turns: Array


@dataclass(frozen=True, eq=False)
class Search:
    """A column of scores is one sign's neighbourhoods, or its level sets at one scale."""

    windows: Windows
    shares: Array  # of each row
    max_share: float
    signs: tuple[int, ...]
    smallest: float = 1  # the fewest nodes in a window
    level_sets: bool = True
    threads: int = 1

    @cached_property
    def _shares(self) -> list[Array]:
        return self.windows.pyramid.summed(self.shares)

    @cached_property
    def _merges(self) -> list[Rows]:
        return [Rows.of(layer.merge, np.float32) for layer in self.windows.pyramid.layers[1:]]

    @cached_property
    def families(self) -> list[tuple[Family, Array, int]]:
        """Each with the lengths that the cap on shares allows, and the least that `smallest` does."""
        usable = []
        for family in self.windows.families(self.threads):
            least = max(family.least, math.ceil(self.smallest * len(family.orders) / len(self.shares)))
            if least <= family.orders.shape[1]:
                usable.append(
                    (family, family.lengths(self._shares[family.depth], self.max_share * (1 + 1e-9)), least)
                )
        return usable

    @cached_property
    def _scales(self) -> list[tuple[int, tuple[int, ...]]]:
        layers = self.windows.pyramid.layers if self.level_sets else []
        return [
            (depth, COARSE_STEPS if depth else FINE_STEPS)
            for depth, layer in enumerate(layers)
            if _SMOOTHED_OVER * layer.masses.mean() >= self.smallest
        ]

    @cached_property
    def column_signs(self) -> Array:
        return np.tile(self.signs, 1 + sum(len(steps) for _, steps in self._scales))

    @cached_property
    def handicaps(self) -> Array:
        return _LEVEL_SET_HANDICAP * (np.arange(len(self.column_signs)) >= len(self.signs))

    def share_of(self, nodes: Array) -> float:
        return float(self.shares[self.windows.pyramid.position[nodes]].sum())

    def blocks(self, evidence: Evidence, rows: Array) -> Blocks:
        """`rows` are where the evidence belongs; the other rows hold nothing."""
        totals = evidence.weight.sum(axis=1, dtype=float)
        excess, weight = (self._block(values, rows) for values in evidence[:2])
        return self.stacked(
            excess, weight, totals[np.minimum(np.arange(WIDTH), len(totals) - 1)], evidence.risk
        )

    def with_excess(self, blocks: Blocks, excess: Array, rows: Array) -> Blocks:
        return blocks._replace(excess=self._on_layers(self._block(excess, rows)))

    def _block(self, values: Array, rows: Array) -> Array:
        block = new_block(len(self.shares), WIDTH, np.float32)
        scatter_rows(np.ascontiguousarray(values), rows, block, lanes_of(block))
        return block

    def stacked(self, excess: Array, weight: Array, totals: Array, risk: float) -> Blocks:
        totals = np.array([totals, 1 / np.maximum(totals, 1e-30)], np.float32)
        return Blocks(self._on_layers(excess), self._on_layers(weight), totals, risk)

    def _on_layers(self, block: Array) -> list[Array]:
        stack = [block]
        for merge in self._merges:
            stack.append(new_block(len(merge.indptr) - 1, WIDTH, np.float32))
            csr_product(*merge.arrays, stack[-2], stack[-1], lanes_of(block))
        return stack

    def averages(self, blocks: Blocks, copies: int = 1) -> Array:
        """The log of the average likelihood ratio: (signs, lanes). Each window is tried `copies` times."""
        tops, sums = np.full((2, WIDTH), -50.0), np.ones((2, WIDTH))
        for family, lengths, least in self.families:
            # Nested windows are much alike, so a centre's count as the root of their number.
            distinct = len(family.orders) * math.sqrt(family.orders.shape[1] * copies)
            floor = max(_LEAST_FLOOR, math.log(distinct) - _FLOOR_MARGIN)
            excess, weight = blocks.excess[family.depth], blocks.weight[family.depth]
            average_ratios(
                family.orders, lengths, family.log_priors, least, floor, excess, weight, blocks.totals,
                blocks.risk, tops, sums, lanes_of(excess),
            )  # fmt: skip
        return (tops + np.log(sums))[[0 if sign > 0 else 1 for sign in self.signs]]

    def scores(self, blocks: Blocks, count: int) -> Array:
        """(count, columns)"""
        # The 1 stands for the windows under the floor.
        averages = np.logaddexp(self.averages(blocks)[:, :count], 0)
        return np.vstack([averages, *(sets.scores for sets in self._level_sets(blocks, count))]).T

    def _level_sets_of(self, blocks: Blocks, column: int) -> _LevelSets:
        """The first lane's, in one column."""
        depths = np.repeat([depth for depth, steps in self._scales for _ in steps], len(self.signs))
        depth = depths[place := column - len(self.signs)]
        return list(self._level_sets(blocks, 1, depth))[place - np.searchsorted(depths, depth)]

    def _level_sets(self, blocks: Blocks, count: int, only: int | None = None) -> Iterator[_LevelSets]:
        for depth, all_steps in (scale for scale in self._scales if only in (None, scale[0])):
            layer, excess, weight = (
                self.windows.pyramid.layers[depth],
                blocks.excess[depth],
                blocks.weight[depth],
            )
            field, spare, done = zeros_like(excess), zeros_like(excess), 1
            csr_product(*layer.first_walk.arrays, excess, field, lanes_of(field))
            usual = (weight[:, 0] / layer.masses).astype(np.float32)
            usual = layer.walk_matrix @ usual if (uneven := usual.min() < 0.99 * usual.max()) else usual
            for steps in all_steps:
                repeated_product(*layer.walk.arrays, layer.reach, steps - done, field, spare, lanes_of(field))
                field, spare = (spare, field) if (steps - done) % 2 else (field, spare)
                for _ in range((steps - done) * uneven):
                    usual = layer.walk_matrix @ usual
                done, scales = steps, 1 / np.sqrt(usual + np.float32(1e-30))
                for sign, orders in zip(self.signs, _extremes(field, scales, self.signs, count), strict=True):
                    scores, turns = np.zeros(count), np.zeros(count, np.int64)
                    sweep_lanes(
                        *layer.links.arrays, self._shares[depth], orders, excess, weight, blocks.totals,
                        blocks.risk, float(sign), layer.penalty(steps), self.max_share * (1 + 1e-6),
                        scores, turns,
                    )  # fmt: skip
                    yield _LevelSets(depth, sign, scores, orders, turns)

    def region(self, blocks: Blocks, column: int, free: Array, sharpen: bool) -> Array:
        """The connected rows of the first lane's best region in this column, all of them `free`."""
        pyramid, sign = self.windows.pyramid, int(self.column_signs[column])
        if column < len(self.signs):
            depth, inside = self._likeliest(blocks, sign)
        else:
            sets = self._level_sets_of(blocks, column)
            if sets.turns[0] < 0:
                return np.zeros(0, np.int64)
            depth, inside = sets.depth, pyramid.layers[sets.depth].piece(sets.orders[0, : sets.turns[0] + 1])
        unit = float(blocks.totals[0, 0]) / max(free.sum(), 1) or 1.0
        excess = sign * blocks.excess[0][:, 0].astype(np.float64) / math.sqrt(unit)
        weight = blocks.weight[0][:, 0].astype(np.float64) / unit
        large = pyramid.layers[depth].masses[inside].sum() >= _FEWEST_TO_CUT
        if (
            sharpen
            and not (large and blocks.risk == GAUSSIAN)
            and depth == 0
            and 0 < inside.sum() <= _MOST_TO_WANDER
        ):
            inside = self._wandered(blocks, sign, inside)
        for cut in (sharpen and (depth > 0 or (large and blocks.risk == GAUSSIAN)), False):
            rows = strongest_piece(
                pyramid.layers[0], outline(pyramid, depth, inside, excess, weight, cut) & free, excess, weight
            )
            if len(rows) and self.shares[rows].sum() <= self.max_share * (1 + 1e-6):
                break
        return rows

    def _wandered(self, blocks: Blocks, sign: int, inside: Array) -> Array:
        layer = self.windows.pyramid.layers[0]
        near = inside | (layer.adjacency @ inside > 0)
        nodes, visits = np.flatnonzero(near | (layer.adjacency @ near > 0)), np.zeros(len(inside))
        excess, weight = (stack[0][:, 0].astype(np.float64) for stack in (blocks.excess, blocks.weight))
        thresholds = np.random.default_rng(0).logistic(size=(_RUNS, _SWEEPS, len(nodes)))
        for run in thresholds:
            wander(
                *layer.links.arrays, nodes, excess, weight, self.shares, float(blocks.totals[0, 0]),
                blocks.risk, float(sign), _CUT_PRICE / layer.mean_degree, self.max_share, run, inside.copy(),
                visits,
            )  # fmt: skip
        chances = (1 - _TRUST) * visits / (_RUNS * _SWEEPS) + _TRUST * inside
        return chances >= 0.5 * chances.max()

    def _likeliest(self, blocks: Blocks, sign: int) -> tuple[int, Array]:
        """A layer, and a mask of its nodes that the best windows mostly hold."""
        terms = [self._terms(blocks, sign, *entry) for entry in self.families]
        top = max((term.max() for term in terms), default=-np.inf)
        if top == -np.inf:
            return 0, np.zeros(len(self.shares), bool)
        chances = [np.exp(term - top) for term in terms]
        depths = np.array([family.depth for family, _, _ in self.families])
        depth = int(np.argmax(np.bincount(depths, [chance.sum() for chance in chances])))
        layer, belonging = self.windows.pyramid.layers[depth], np.zeros(len(self._shares[depth]))
        for (family, _, _), chance in zip(self.families, chances, strict=True):
            if family.depth == depth:
                holding = np.cumsum(chance[:, ::-1], axis=1)[:, ::-1]
                belonging += np.bincount(
                    np.maximum(family.orders, 0).ravel(), holding.ravel(), len(layer.masses)
                )
        ranked = np.flatnonzero(belonging >= _LIKELY * np.max(belonging))
        ranked = ranked[np.argsort(-belonging[ranked], kind="stable")]
        ranked = ranked[
            : max(1, (np.cumsum(self._shares[depth][ranked]) <= self.max_share * (1 + 1e-9)).sum())
        ]
        return depth, layer.piece(ranked[::-1])

    def _terms(self, blocks: Blocks, sign: int, family: Family, lengths: Array, least: int) -> Array:
        """log(prior * ratio) of each window of the first lane."""
        excess, weight = (
            np.cumsum(stack[family.depth][:, 0].astype(np.float64)[family.orders], axis=1)
            for stack in (blocks.excess, blocks.weight)
        )
        ratios, sizes = np.empty(excess.shape), np.arange(1, excess.shape[1] + 1)
        log_ratios(excess.ravel(), weight.ravel(), float(blocks.totals[0, 0]), blocks.risk, ratios.ravel())
        allowed = (sign * excess > 0) & (sizes >= least) & (sizes <= lengths[:, None])
        return np.where(allowed, ratios + family.log_priors, -np.inf)


def _extremes(field: Array, scales: Array, signs: tuple[int, ...], count: int) -> Iterator[Array]:
    """For each sign, each lane's most extreme nodes in order, padded with -1.

    A large layer gives only a small share: any larger set is a coarser layer's to find.
    """
    n = len(field)
    kept, stride = max(min(n // 2, 5_000), n // 80, 1), 1 + n // _QUANTILE_SAMPLE
    sample = np.sort((field[::stride] * scales[::stride, None]).T, axis=1)
    rank = min(kept // stride, sample.shape[1] - 1)
    bars, room = np.array([sample[:, -1 - rank], sample[:, rank]]), kept if stride == 1 else 3 * kept // 2
    bars[[1 not in signs, -1 not in signs]] = np.nan
    bars[:, count:] = np.nan
    keys = np.full((2, WIDTH, room), np.iinfo(np.int64).max)
    pick_extremes(field, scales, bars, keys, lanes_of(field))
    for sign in signs:
        yield np.sort(keys[0 if sign > 0 else 1, :count], axis=1).astype(np.int32)  # the low half
