"""P-values for the best of a search, from running the same search on draws from the null."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass

import numpy as np

from .._base.checks import Array
from .._base.machine import ordered_map
from .._base.progress import Progress, tracked
from .._kernels.blocks import WIDTH

HOPELESS = 0.5  # the list of clusters ends at a larger p-value
_ENOUGH_EXCEEDANCES = 20  # once this many draws beat the best cluster, more cannot make it significant
_TIE = 1e-4  # float32 sums in another order differ by this much
_TAIL_SHARE, _FEWEST_IN_TAIL = 0.2, 3  # of the draws, to fit a tail to


@dataclass(frozen=True)
class Found:
    nodes: Array  # positions in the graph
    sign: int
    pvalue: float
    fitted: bool = False
    interval: tuple[int, int] | None = None


@dataclass(frozen=True)
class Budget:
    n_resamples: int
    seed: int
    threads: int
    progress: Progress


def yardstick(table: Array) -> tuple[Array, Array]:
    """Each column's usual score and its spread.

    The signal counts like any draw, which keeps the test exact; quantiles keep it from dominating.
    """
    middle, high = np.quantile(table, [0.5, 0.9], axis=0)
    return middle, np.maximum(high - middle, 1.0)


def standardised(table: Array, handicaps: Array | float = 0.0) -> Array:
    centre, spread = yardstick(table)
    return (table - centre) / spread - handicaps


def settled(table: Array, handicaps: Array | float = 0.0) -> bool:
    best = standardised(table, handicaps).max(axis=1)
    return bool((best[1:] >= best[0]).sum() >= max(_ENOUGH_EXCEEDANCES, len(best) / 4))


def null_table(
    observed: Callable[[], Array],
    draw: Callable[[np.random.Generator, int], Array],
    handicaps: Array | float,
    budget: Budget,
    turn: int,
) -> Array:
    """The observed scores in the first row, then each draw's. Threads do not change the draws."""
    starts = range(0, budget.n_resamples, WIDTH)

    def work(start: int | None) -> Array:
        if start is None:
            return observed()[None]
        return draw(np.random.default_rng([budget.seed, turn, start]), min(WIDTH, budget.n_resamples - start))

    with closing(ordered_map(work, [None, *starts], budget.threads if starts else 1)) as parts:
        table = next(parts)
        for done, part in enumerate(tracked(parts, len(starts), "clusters", budget.progress), 1):
            table = np.vstack([table, part])
            if (done < 8 or done % 8 == 0) and settled(table, handicaps):
                break
    return table


def pvalue_of(strength: float, null: Array) -> tuple[float, bool]:
    """The p-value, and whether it is from a fitted tail.

    Beyond all the draws, the excess over a high quantile is taken to be exponential, as a maximum's is.
    Averaging over the error of the fitted scale turns that into a power law, which errs on the safe side.
    """
    exceedances, count = int((null >= strength - _TIE).sum()), int(_TAIL_SHARE * len(null))
    pvalue = (1 + exceedances) / (1 + len(null))
    if exceedances or count < _FEWEST_IN_TAIL:
        return pvalue, False
    bar, *top = np.sort(null)[-count - 1 :]
    if (excess := float(np.sum(top) - count * bar)) <= _TIE * count:
        return pvalue, False
    fitted = (count + 1) / (1 + len(null)) * (1 + (strength - bar) / excess) ** -count
    return (max(float(fitted), 1e-300), True) if fitted < pvalue else (pvalue, False)
