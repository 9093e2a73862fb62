"""Fits a series on each level, all together, so that their sum is F; and finds the shortest that will do.

Least squares also absorbs what the coarse graphs get wrong. Half the lanes fit, and the others measure.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._base.checks import Array
from .degree import even

_RIDGE = 1e-8  # keeps the levels from cancelling each other where their ranges overlap
_HANDING_RIDGE = 1e-4
_SHRINK, _LEAST_DEGREE = 0.88, 4


class LevelSeries(NamedTuple):
    """Tables are (rhos, degree + 1), for the graph and then for each coarse level."""

    coefficients: tuple[Array, ...]
    handed: tuple[
        Array, ...
    ]  # each level's likeness of the finer levels' terms: a control variate for the trace
    error: Array  # in z, at each rho


@dataclass(frozen=True, eq=False)
class _Normal:
    """The normal equations of some lanes."""

    gram: Array
    right: Array
    norms: Array

    @classmethod
    def of(cls, basis: Array, exact: Array, lanes: slice) -> "_Normal":
        design, target = (
            array[..., lanes].reshape(len(array), -1).astype(np.float64) for array in (basis, exact)
        )
        return cls(design @ design.T, design @ target.T, np.maximum((target**2).sum(axis=1), 1e-300))

    def errors(self, terms: Array, coefficients: Array) -> Array:
        squares = (
            coefficients * (self.gram[np.ix_(terms, terms)] @ coefficients - 2 * self.right[terms])
        ).sum(axis=0)
        return np.sqrt(np.maximum(1 + squares / self.norms, 0))


def shortest_series(bases: Sequence[Array], exact: Array, costs: Array, allowed: Array) -> LevelSeries | None:
    """None if even the longest series err by more than is allowed.

    bases[level][k] is that level's T_k term at the sampled nodes, and costs[level] the price of its degree.
    """
    basis, half = np.concatenate(bases), exact.shape[-1] // 2
    fitting, fresh = _Normal.of(basis, exact, slice(half)), _Normal.of(basis, exact, slice(half, None))
    starts = np.cumsum([0, *map(len, bases)])

    def solved(degrees: Sequence[int]) -> tuple[Array, Array]:
        terms = np.concatenate(
            [start + np.arange(degree + 1) for start, degree in zip(starts, degrees, strict=False)]
        )
        gram = fitting.gram[np.ix_(terms, terms)]
        gram[np.diag_indices_from(gram)] += _RIDGE * fitting.gram.diagonal().mean()
        coefficients = linalg.cho_solve(
            linalg.cho_factor(gram, check_finite=False), fitting.right[terms], check_finite=False
        )
        return coefficients, fresh.errors(terms, coefficients)

    degrees = [(len(terms) - 1) // 2 * 2 for terms in bases]
    if (solved(degrees)[1] > allowed).any():
        return None
    shrinking = set(range(len(bases)))
    while shrinking:  # the dearest level gives way first
        level = max(shrinking, key=lambda k: costs[k] * degrees[k])
        trial = [
            min(even(_SHRINK * degree), degree - 2) if k == level else degree
            for k, degree in enumerate(degrees)
        ]
        if trial[level] >= _LEAST_DEGREE and (solved(trial)[1] <= allowed).all():
            degrees = trial
        else:
            shrinking.remove(level)
    coefficients, errors = solved(degrees)
    tables = np.split(coefficients, np.cumsum(np.add(degrees, 1))[:-1])
    spans, handed = (
        [slice(start, start + len(table)) for start, table in zip(starts, tables, strict=False)],
        [0 * tables[0]],
    )
    for finer, coarser, table in zip(spans, spans[1:], tables, strict=False):
        gram = fitting.gram[coarser, coarser]
        gram = gram + _HANDING_RIDGE * gram.diagonal().mean() * np.eye(len(gram))
        handed.append(np.linalg.solve(gram, fitting.gram[coarser, finer] @ (table + handed[-1])))
    own, passed = (tuple(np.ascontiguousarray(table.T) for table in group) for group in (tables, handed))
    return LevelSeries(own, passed, errors)
