"""P-values for the best of a search, from running the same search on draws from the null."""

import math
import threading
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from .._base.checks import Array
from .._base.machine import ordered_map
from .._base.progress import Progress, tracked
from .._kernels.blocks import WIDTH

Draw: TypeAlias = Callable[[np.random.Generator, int], Array]  # the scores of this many draws

LEVEL = 0.05  # a cluster with a larger p-value stays in the background of the stronger ones
HOPELESS = 0.5  # the list of clusters ends at a larger p-value
SMALLEST_PVALUE = 1e-6  # a fitted tail is not followed further, for it would not hold to a factor of ten
_OVERWHELMING = 1e-7  # a tail this small stays under that floor if its scale grows by half
_ENOUGH_EXCEEDANCES = 20  # once this many draws beat the best cluster, more cannot make it significant
_TIE = 1e-4  # float32 sums in another order differ by this much
_TAIL_SHARE = 0.2  # of the draws
_FEWEST_TO_FIT = 15  # draws
# Measured tails have a shape from 0, for normal values, to 0.2, where rates vary widely. None had a smaller
# scale. Both were set on eight nulls of 30,000 draws.
_TAIL_SHAPE = 0.15
_LEAST_SCALE = 0.6


@dataclass(frozen=True)
class Budget:
    n_resamples: int
    seed: int
    threads: int
    progress: Progress


class ColumnPvalues(NamedTuple):
    """For each column of a search, as if it were the best."""

    strengths: Array
    pvalues: Array
    fitted: Array


def location_and_scale(table: Array) -> tuple[Array, Array]:
    """Each column's usual score and its spread.

    The signal counts like any draw, which keeps the test exact; quantiles keep it from dominating.
    """
    middle, high = np.quantile(table, [0.5, 0.9], axis=0)
    return middle, np.maximum(high - middle, 1.0)


def standardised(table: Array, handicaps: Array | float = 0.0) -> Array:
    centre, spread = location_and_scale(table)
    return (table - centre) / spread - handicaps


def can_stop_early(table: Array, handicaps: Array | float = 0.0) -> bool:
    """Besag and Clifford's (1991) early stop. The signal's scores are the first row."""
    best = standardised(table, handicaps).max(axis=1)
    return bool((best[1:] >= best[0]).sum() >= max(_ENOUGH_EXCEEDANCES, len(best) / 4))


class Draws:
    """One null's scores, drawn as they are needed and kept. Neither threads nor sharing change a verdict."""

    def __init__(self, handicaps: Array, budget: Budget, stream: int) -> None:
        self._handicaps = handicaps
        self._budget = budget
        self._stream = stream
        self._blocks: list[Array] = []
        self._lock = threading.Lock()

    def verdict(self, scores: Array, drawer: Callable[[], Draw], exploring: bool) -> ColumnPvalues:
        """`drawer` sets up the draws, and is called only if more are needed.

        When `exploring`, it is enough to know whether the best cluster is significant.
        """
        if not self._budget.n_resamples:
            return ColumnPvalues(scores - self._handicaps, np.ones(len(scores)), np.zeros(len(scores), bool))
        n_blocks = math.ceil(self._budget.n_resamples / WIDTH)
        blocks = self._each_block(drawer, n_blocks)
        tables = [scores[None]]
        with self._lock, closing(blocks):
            for done, block in enumerate(blocks, 1):
                tables.append(block)
                checked = done.bit_count() == 1 and done * WIDTH > _ENOUGH_EXCEEDANCES
                if checked and self._decided(np.vstack(tables), exploring):
                    break
        return judge(np.vstack(tables), self._handicaps)

    def _decided(self, table: Array, exploring: bool) -> bool:
        """Whether more draws could neither make the best cluster significant, nor move it off the floor."""
        if can_stop_early(table, self._handicaps):
            return True
        best = standardised(table, self._handicaps).max(axis=1)
        if exploring and (best[1:] >= best[0]).sum() > LEVEL * (self._budget.n_resamples + 1):
            return True
        return bool(_fitted_tails(table, self._handicaps, best[1:]).min() < _OVERWHELMING)

    def _each_block(self, drawer: Callable[[], Draw], n_blocks: int) -> Generator[Array, None, None]:
        yield from self._blocks
        budget = self._budget
        missing = range(len(self._blocks), n_blocks)
        if not missing:
            return
        draw = drawer()

        def work(number: int) -> Array:
            rng = np.random.default_rng([budget.seed, self._stream, number])
            return draw(rng, min(WIDTH, budget.n_resamples - number * WIDTH))

        with closing(ordered_map(work, missing, budget.threads)) as blocks:
            for block in tracked(blocks, len(missing), "clusters", budget.progress):
                self._blocks.append(block)
                yield block


def judge(table: Array, handicaps: Array) -> ColumnPvalues:
    """The signal's scores are the first row, and each draw's follow."""
    strengths = standardised(table, handicaps)
    null = strengths[1:].max(axis=1)
    exceedances = (null[:, None] >= strengths[0] - _TIE).sum(axis=0)
    pvalues = (1 + exceedances) / len(table)
    tails = np.maximum(_fitted_tails(table, handicaps, null), SMALLEST_PVALUE)
    tails = np.array([float(f"{tail:.0e}") for tail in tails])
    fitted = (exceedances == 0) & (tails < pvalues)
    return ColumnPvalues(strengths[0], np.where(fitted, tails, pvalues), fitted)


def _fitted_tails(table: Array, handicaps: Array, null: Array) -> Array:
    """A generalised Pareto tail for each column's score, beyond a high quantile of the draws' best.

    Only its scale is fitted, and to half of the draws, so that it differs little from seed to seed.
    """
    if len(null) < _FEWEST_TO_FIT:
        return np.ones(table.shape[1])
    centre, spread = location_and_scale(table)
    bars = centre + spread * (np.quantile(null, 1 - _TAIL_SHARE) + handicaps)
    mean_excess = 2 * np.maximum(table[1:] - centre, 0).mean(axis=0)
    scales = np.maximum((1 - _TAIL_SHAPE) * mean_excess, _LEAST_SCALE)
    return _TAIL_SHARE * (1 + _TAIL_SHAPE * np.maximum(table[0] - bars, 0) / scales) ** (-1 / _TAIL_SHAPE)
