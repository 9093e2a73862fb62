"""Readings in time, where each place has its own level, its own spread and its own memory."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise
from typing import Self

import numpy as np

from .._base.checks import Array
from .design import ROUNDING, Design
from .gaussian import Gaussian
from .protocol import Evidence, Sampler

_MEMORIES = 1 - np.geomspace(1, 1e-3, 24)  # short of 1, where the first step would have no finite variance
_SIMULATED_CELLS = 50_000  # enough to place the memory to 0.005


@dataclass(frozen=True, eq=False, kw_only=True)
class OwnSeries(Gaussian):
    """Its signals are flattened tables, and the design gives each place levels of its own."""

    places: Design  # its groups are the places
    steps: Array  # of each value
    together: bool = False  # whether neighbours are correlated, so that the null must move whole steps

    @property
    def grouped_only(self) -> bool:
        return False

    def _spread(self, rows: Array) -> Array:
        sums = self.places.group_sums
        return np.sqrt(sums(rows**2) / sums(np.ones(self.n_nodes)))

    def standardised(self, rows: Array) -> tuple[Array, Array]:
        """The residuals over their noise level, and that level. A place that never changes has zeros."""
        white = self._white(rows)
        if self.levels is not None:
            return white, self.levels
        own = self._spread(self.design.without_groups(rows, self._roots))
        moving = own > ROUNDING * self._spread(rows)
        spread = self._spread(white)
        # Noisy places would lend their noise to the steps' levels, and so to the quiet ones.
        for _ in range(2 if self.design.crossed else 0):
            roots = _inverse(spread, moving)
            white = self.design.without_level(white * roots, roots) * spread
            spread = self._spread(white)
        return white * _inverse(spread, moving), spread

    def residuals(self, rows: Array, weighed: bool) -> Array:
        return self.standardised(rows)[0]

    def evidence(self, rows: Array) -> Evidence:
        if self.levels is not None:
            return super().evidence(rows)
        return Evidence(self.standardised(rows)[0], np.ones((1, self.n_nodes)))

    def restricted(self, keep: Array) -> Self:
        return replace(super().restricted(keep), places=self.places.restricted(keep), steps=self.steps[keep])

    def sampler(self, row: Array) -> Sampler:
        """Moves in time the part of each value that the step before does not predict.

        If neighbours are correlated, whole steps are shuffled. Otherwise each place's series is turned by its
        own amount, which has more power, for then no draw holds a step of the cluster.
        """
        (white,), spread = self.standardised(row[None])
        members = self._by_step() if self.together else self.places.members.T
        real = members >= 0
        series = white[members] * real
        lengths = np.full(series.shape[1], len(series)) if self.together else real.sum(axis=0)
        memory = _memory(series, float(real.sum(axis=0).mean()))
        fresh = math.sqrt(1 - memory**2)
        news = np.vstack([fresh * series[:1], series[1:] - memory * series[:-1]])

        def moved(rng: np.random.Generator) -> Array:
            if self.together:
                return rng.permutation(news)
            return np.take_along_axis(
                news, (np.arange(len(news))[:, None] + rng.integers(lengths)) % lengths, 0
            )

        def draw(rng: np.random.Generator, count: int) -> Array:
            rows = np.empty((count, self.n_nodes))
            for own in rows:
                table = moved(rng)
                table[0] /= fresh
                for before, now in pairwise(table):
                    now += memory * before
                own[members[real]] = table[real]
            return rows * spread

        return draw

    def _by_step(self) -> Array:
        """Each value's position at its step and place, and -1 at gaps. A step without values is left out."""
        assert self.places.groups is not None
        steps = np.unique(self.steps, return_inverse=True)[1]
        table = np.full((steps.max() + 1, self.places.groups.max() + 1), -1)
        table[steps, self.places.groups] = np.arange(self.n_nodes)
        return table


def _memory(series: Array, length: float) -> float:
    """The correlation from one step to the next, given standardised columns of about this length."""
    return float(np.interp(_lagged(series), _seen_at_each_memory(max(round(length), 2)), _MEMORIES))


def _lagged(series: Array) -> Array:
    return (series[1:] * series[:-1]).sum(axis=(0, -1)) / np.maximum((series**2).sum(axis=(0, -1)), 1e-300)


@lru_cache(maxsize=8)
def _seen_at_each_memory(length: int) -> Array:
    """Standardising a short series hides much of its memory. Simulated autoregressions show how much."""
    memories = _MEMORIES[:, None]
    series = np.random.default_rng(length).standard_normal((length, 1, 1 + _SIMULATED_CELLS // length))
    series = series * np.ones(memories.shape)
    series[0] /= np.sqrt(1 - memories**2)
    for before, now in pairwise(series):
        now += memories * before
    series -= series.mean(axis=0)
    return np.maximum.accumulate(_lagged(series / series.std(axis=0)))


def _inverse(spread: Array, moving: Array) -> Array:
    return np.divide(1, spread, out=np.zeros(spread.shape), where=moving & (spread > 0))
