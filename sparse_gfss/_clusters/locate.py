"""Finds clusters one after another, each judged with the earlier ones taken out."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from .._base.checks import Array
from .._base.errors import InputError
from .._noise.design import LARGE_MAP
from .._noise.gaussian import Gaussian
from .._noise.protocol import Noise
from .outline import strongest_piece
from .search import Blocks, Search
from .significance import HOPELESS, Budget, Found, null_table, pvalue_of, standardised

DIRECTIONS = {"both": (1, -1), "raised": (1,), "lowered": (-1,)}
_WORTH_TELLING = 0.25  # the p-value of a raised cluster that taking out a lowered one would hide
_LARGE = 0.25  # share of a map: a lowered region this large can hide another, and its mere mirror is larger
_COMPARABLE = 0.5  # of a lowered cluster's score: the mere mirror of one on under a third of a map has less
_ABOUT_AS_STRONG = 0.75  # an even region's half has only half of its log ratio
# Any ring gives an exact test. This is no seed that a caller is likely to have ordered the nodes by.
_RING_SEED = 0x52494E47


class Round(Protocol):
    """One search of the nodes that are still free."""

    def observed(self) -> Array:
        """The signal's score in each column of the search. It comes before `region`."""

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """The same for draws from the null: (count, columns)."""

    def region(self, column: int, sharpen: bool) -> Found: ...


@dataclass(eq=False)
class SpatialRound:
    search: Search
    noise: Noise
    row: Array
    free: Array

    def __post_init__(self) -> None:
        if not self.free.all():
            self.noise, self.row = self.noise.restricted(self.free), self.row[self.free]
        self._rows, self._sampler = (
            self.search.windows.pyramid.position[self.free],
            self.noise.sampler(self.row),
        )
        self._readings = self._evidence(self.row[None])
        _ = self.search.families  # once, before the threads
        self._ring = None
        if len(self.row) >= LARGE_MAP and type(self.noise) is Gaussian and self.noise.exchangeable:
            self._ring = np.random.default_rng(_RING_SEED).permutation(self._rows)

    def _evidence(self, rows: Array) -> list[tuple[Blocks, Array]]:
        """Under each reading of the noise, with the log of that reading's chance."""
        evidence = self.noise.evidence(rows)
        readings = [(evidence, np.zeros(len(rows)))] + ([evidence.rival] if evidence.rival else [])
        log_chances = special.log_softmax([log_odds for _, log_odds in readings], axis=0)
        return [
            (self.search.blocks(reading, self._rows), log_chance)
            for (reading, _), log_chance in zip(readings, log_chances, strict=True)
        ]

    def _scored(self, readings: list[tuple[Blocks, Array]]) -> Array:
        return np.array([self.search.scores(blocks, len(logs)) + logs[:, None] for blocks, logs in readings])

    def observed(self) -> Array:
        self._terms = self._scored(self._readings)
        return np.logaddexp.reduce(self._terms)[0]

    @cached_property
    def _turns(self) -> Array:
        """Row k is the evidence, moved k places along the ring."""
        values = self._readings[0][0].excess[0][self._ring, 0]
        return sliding_window_view(np.tile(values, 2), len(values))[:-1]

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """A large map is not shuffled, but turned along one random ring through its nodes.

        The turns form a group, so the test is just as exact, and they cost a tenth as much.
        """
        if self._ring is None:
            return np.logaddexp.reduce(self._scored(self._evidence(self._sampler(rng, count))))
        rows = self._turns[rng.integers(len(self._ring), size=count)]
        return self.search.scores(self.search.with_excess(self._readings[0][0], rows, self._ring), count)

    def region(self, column: int, sharpen: bool) -> Found:
        order, blocks = self.search.windows.order, self._readings[np.argmax(self._terms[:, 0, column])][0]
        rows = self.search.region(blocks, column, self.free[order], sharpen)
        return Found(np.sort(order[rows]), int(self.search.column_signs[column]), 1.0)


def locate(search: Search, start: Callable[[Array], Round], max_clusters: int, budget: Budget) -> list[Found]:
    """`start` begins a round on the free nodes. Without resamples, every p-value is 1."""
    free, found = np.ones(len(search.shares), bool), list[Found]()
    hidden: Found | None = None
    while len(found) < max_clusters and free.sum() >= 2:
        try:
            current = start(free)
        except InputError:  # too few nodes are left for the covariates
            if not found:
                raise
            break
        best, rival = _judged(search, current, budget, len(found))
        if hidden is not None and (best is None or best.sign < 0 or best.pvalue > hidden.pvalue):
            best, rival = _within(search, hidden, free) or best, None
        if best is None:
            break
        hidden = rival
        floor = found[-1] if found and found[-1].pvalue > best.pvalue else best
        found.append(replace(best, pvalue=floor.pvalue, fitted=floor.fitted))
        if budget.n_resamples and best.pvalue > HOPELESS:
            break
        free = free.copy()
        free[best.nodes] = False
    return found


def _judged(search: Search, current: Round, budget: Budget, turn: int) -> tuple[Found | None, Found | None]:
    """The round's best cluster, and a raised one that taking it out could hide.

    When much of a map is lowered, the rest is raised, and either may be the story. Both are told.
    """
    table = null_table(current.observed, current.draw, search.handicaps, budget, turn)
    strengths = standardised(table, search.handicaps) if budget.n_resamples else table - search.handicaps
    null = strengths[1:].max(axis=1)
    # Beyond every draw the null's spread is no yardstick, and the likelier region is the better one.
    clear = strengths[0] > null.max(initial=-np.inf)
    likelihoods = table[0] - (np.median(table, axis=0) if len(null) else 0)
    merits = np.where(clear, strengths.max() + np.maximum(likelihoods, 0), strengths[0])

    def strongest(columns: Array, at_most: float) -> tuple[int, Found] | None:
        pvalue, fitted = pvalue_of(strengths[0, columns].max(), null)
        ranked = columns[np.argsort(-merits[columns], kind="stable")] if pvalue <= at_most else columns[:0]
        for column in ranked.tolist():
            if len((found := current.region(column, pvalue <= HOPELESS or not len(null))).nodes):
                return column, replace(found, pvalue=pvalue, fitted=fitted)
        return None

    def best_among(columns: Array, at_most: float) -> Found | None:
        """A level set can chain separate clusters together, so a compact one that is about as strong wins."""
        if (winner := strongest(columns, at_most)) is None:
            return None
        column, found = winner
        compact, share = search.signs.index(found.sign), search.share_of(found.nodes)
        close = strengths[0, compact] >= _ABOUT_AS_STRONG * strengths[0, column] > 0
        if len(null) and column != compact and share >= _LARGE and close:
            core = current.region(compact, found.pvalue <= HOPELESS).nodes
            return replace(found, nodes=core) if 0 < search.share_of(core) <= share / 2 else found
        return found

    best, raised = best_among(np.arange(table.shape[1]), 1), np.flatnonzero(search.column_signs > 0)
    if best is None or best.sign > 0 or not len(raised) or search.share_of(best.nodes) < _LARGE:
        return best, None
    if strengths[0, raised].max() >= _COMPARABLE * strengths[0].max():
        return best, best_among(raised, _WORTH_TELLING)
    while len(raised) and (winner := strongest(raised, _WORTH_TELLING)):
        if search.share_of(winner[1].nodes) < _LARGE:
            return best, winner[1]
        raised = raised[raised != winner[0]]  # the mere mirror of the lowered region
    return best, None


def _within(search: Search, found: Found, free: Array) -> Found | None:
    inside, order, ones = np.zeros(len(free), bool), search.windows.order, np.ones(len(free))
    inside[found.nodes] = True
    rows = strongest_piece(search.windows.pyramid.layers[0], (inside & free)[order], ones, ones)
    return replace(found, nodes=np.sort(order[rows])) if len(rows) else None
