"""Fits a series on each level, all together, so that their sum is F; and finds the shortest that will do.

Least squares also absorbs what the coarse graphs get wrong. Half the lanes fit, and the others measure.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from .._base.checks import Array
from .._base.machine import ordered_map
from .degree import even

_RIDGE = 1e-8  # keeps the levels from cancelling each other where their ranges overlap
_HANDING_RIDGE = 1e-4
_SHRINK = 0.88
_LEAST_DEGREE = 4
_IDLE_SHARE = 0.3  # of the degree that the kink would take: so short a series does not hold it
_CELLS_AT_ONCE = 1024  # so that they stay in cache
_WORST_FIRST = 6  # the power of each error: only those near their limit should count


class LevelSeries(NamedTuple):
    """Tables are (functions, degree + 1), for the graph and then for each coarse level."""

    coefficients: tuple[Array, ...]
    handed: tuple[
        Array, ...
    ]  # each level's likeness of the finer levels' terms: a control variate for the trace
    error: Array  # relative, for each function; for f it is the error in z

    def first(self, count: int) -> "LevelSeries":
        own, handed = (tuple(table[:count].copy() for table in group) for group in self[:2])
        return LevelSeries(own, handed, self.error[:count])


class Unseen(NamedTuple):
    """Points of the graph's spectrum that the sampled nodes may miss, as one lane's observations."""

    terms: Array  # T_k there, (k, points)
    values: Array  # (functions, points)


@dataclass(frozen=True, eq=False)
class _Normal:
    """The normal equations of some lanes."""

    gram: Array
    right: Array
    norms: Array

    @classmethod
    def of(cls, bases: Sequence[Array], exact: Array, unseen: Unseen, lanes: slice) -> "_Normal":
        n_lanes = len(range(exact.shape[-1])[lanes])
        own = slice(len(unseen.terms))
        n_terms = sum(map(len, bases))
        n_rows = exact.shape[1]
        sums = np.zeros((n_terms + len(exact),) * 2)
        step = _CELLS_AT_ONCE // n_lanes
        for start in range(0, n_rows, step):
            parts = [array[:, start : start + step, lanes].transpose(0, 2, 1) for array in (*bases, exact)]
            cells = np.empty((len(sums), *parts[0].shape[1:]))
            cells = np.concatenate(parts, out=cells).reshape(len(sums), -1)
            sums += cells @ cells.T
        gram = sums[:n_terms, :n_terms]
        right = sums[:n_terms, n_terms:]
        gram[own, own] += n_lanes * unseen.terms @ unseen.terms.T
        right[own] += n_lanes * unseen.terms @ unseen.values.T
        norms = sums.diagonal()[n_terms:] + n_lanes * (unseen.values**2).sum(axis=1)
        return cls(gram, right, np.maximum(norms, 1e-300))

    def errors(self, terms: Array, coefficients: Array) -> Array:
        squares = (
            coefficients * (self.gram[np.ix_(terms, terms)] @ coefficients - 2 * self.right[terms])
        ).sum(axis=0)
        return np.sqrt(np.maximum(1 + squares / self.norms, 0))


class LevelFit:
    """bases[level][k] is that level's T_k term at the sampled nodes; costs[level] prices its degree."""

    def __init__(
        self, bases: Sequence[Array], exact: Array, unseen: Unseen, costs: Array, threads: int
    ) -> None:
        half = exact.shape[-1] // 2
        halves = slice(half), slice(half, None)
        self._fitting, self._fresh = ordered_map(partial(_Normal.of, bases, exact, unseen), halves, threads)
        self._starts = np.cumsum([0, *map(len, bases)])
        self._costs = costs
        self.longest = [(len(terms) - 1) // 2 * 2 for terms in bases]

    def _solved(self, degrees: Sequence[int]) -> tuple[Array, Array]:
        terms = np.concatenate(
            [start + np.arange(degree + 1) for start, degree in zip(self._starts, degrees, strict=False)]
        )
        gram = self._fitting.gram[np.ix_(terms, terms)]
        gram[np.diag_indices_from(gram)] += _RIDGE * self._fitting.gram.diagonal().mean()
        # SciPy's Cholesky has a pool of threads of its own, and taking turns with NumPy's stalls both.
        coefficients = np.linalg.solve(gram, self._fitting.right[terms])
        return coefficients, self._fresh.errors(terms, coefficients)

    def errors(self, degrees: Sequence[int]) -> Array:
        return self._solved(degrees)[1]

    def shortest(self, degrees: list[int], allowed: Array) -> list[int]:
        """From these degrees down, while the first functions stay within what is allowed.

        Deep levels are cut last. They would go first at no error, and leave their work to dearer ones.
        """
        for depth in range(1, len(degrees)):
            degrees = self._shrunk(degrees, allowed, set(range(depth + 1)))
        return degrees

    def _shrunk(self, degrees: list[int], allowed: Array, shrinking: set[int]) -> list[int]:
        def loads(trial: list[int]) -> Array:
            return self.errors(trial)[: len(allowed)] / allowed

        burden = (loads(degrees) ** _WORST_FIRST).sum()
        while True:  # the level gives way that saves the most for the error that it adds
            offers = []
            for level in sorted(shrinking):
                trial = degrees.copy()
                trial[level] = min(even(_SHRINK * trial[level]), trial[level] - 2)
                if trial[level] < _LEAST_DEGREE or (load := loads(trial)).max() > 1:
                    shrinking.remove(level)
                else:
                    saving = self._costs[level] * (degrees[level] - trial[level])
                    own = (load**_WORST_FIRST).sum()
                    offers.append(((own - burden) / saving, own, trial))
            if not offers:
                return degrees
            _, burden, degrees = min(offers)

    def needed(self, degrees: list[int], allowed: Array) -> list[int]:
        """Without the last levels, if those have been cut to next to nothing and can go altogether."""
        while len(degrees) > 2 and degrees[-1] <= _IDLE_SHARE * self.longest[len(degrees) - 1]:
            fewer = [*degrees[:-2], min(even(degrees[-2] / _SHRINK), self.longest[len(degrees) - 2])]
            if (self.errors(fewer)[: len(allowed)] > allowed).any():
                break
            degrees = fewer
        return degrees

    def series(self, degrees: Sequence[int]) -> LevelSeries:
        (coefficients, errors) = self._solved(degrees)
        gram = self._fitting.gram
        tables = np.split(coefficients, np.cumsum(np.add(degrees, 1))[:-1])
        spans = [slice(start, start + len(table)) for start, table in zip(self._starts, tables, strict=False)]
        handed = [0 * tables[0]]
        for finer, coarser, table in zip(spans, spans[1:], tables, strict=False):
            own = gram[coarser, coarser]
            own = own + _HANDING_RIDGE * own.diagonal().mean() * np.eye(len(own))
            handed.append(np.linalg.solve(own, gram[coarser, finer] @ (table + handed[-1])))
        kept, passed = (tuple(np.ascontiguousarray(table.T) for table in group) for group in (tables, handed))
        return LevelSeries(kept, passed, errors)
