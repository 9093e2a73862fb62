"""From what the caller said about rho to the values that an engine serves."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.checks import Array, positive, whole
from .._base.errors import InputError, require
from .._graph.laplacian import Laplacian
from .._linalg.operators import LaplacianOperator
from .degree import USUAL_TOL, likely_degree

_MAX_GRID = 40
_CHEAP_WORK = 1.5e8  # entries read by one long series; a fit is about five of them, and under a second
_CACHE_MISS = 9  # in entries

# The eigenvalue above zero of a rank from 1, with how well it is wanted: "exact", "sharp" or "rough".
Eigenvalue = Callable[[int, str], float]


@dataclass(frozen=True)
class RhoRequest:
    """At most one field is set. With none, the default range is searched."""

    rho: float | None = None
    index: int | None = None
    quantile: float | None = None
    span: tuple[float, float] | None = None
    narrow: bool = False  # the default range, never widened to the second eigenvalue

    @classmethod
    def of(cls, rho: Any, index: Any, quantile: Any, span: Any) -> "RhoRequest":
        options = {"rho": rho, "rho_index": index, "rho_quantile": quantile, "rho_range": span}
        given = [name for name, value in options.items() if value is not None]
        require(len(given) <= 1, f"Give only one of {' and '.join(given)}.")
        if isinstance(span, str) and span == "narrow":
            return cls(narrow=True)
        if span is not None:
            require(
                np.shape(span) == (2,), f"rho_range must be a pair (low, high), or 'narrow'; got {span!r}."
            )
            span = positive("rho_range's low end", span[0]), positive("rho_range's high end", span[1])
            require(span[0] <= span[1], f"rho_range must be (low, high), in that order; got {span}.")
        return cls(
            None if rho is None else positive("rho", rho),
            None if index is None else whole("rho_index", index, 2),
            None if quantile is None else positive("rho_quantile", quantile, np.nextafter(1, 2)),
            span,
        )

    @property
    def adaptive(self) -> bool:
        return self.rho is None and self.index is None and self.quantile is None

    def resolve(self, laplacian: Laplacian, eigenvalue: Eigenvalue, highest_rank: float = math.inf) -> Array:
        """`highest_rank` caps the default range, for an engine that pays for each eigenvalue."""
        if self.rho is not None:
            return np.array([self.rho])
        if self.span is not None:
            return _grid(*self.span)
        if not self.adaptive:
            return np.array([eigenvalue(self._rank(laplacian), "sharp" if self.index is None else "exact")])
        if laplacian.rank == 0:
            return np.ones(1)
        high = int(max(1, min(laplacian.rank // 4, highest_rank)))
        low = max(1, min(laplacian.rank // 1000, high // 32))
        ends = [eigenvalue(rank, "rough") for rank in (high, low)]
        # On a map the eigenvalues grow as their rank, so a hopeless search is seldom begun.
        if low > 1 and not self.narrow and _is_cheap(laplacian, 2 * ends[1] / low):
            second = eigenvalue(1, "rough")
            ends[1] = min(second, ends[1]) if _is_cheap(laplacian, second) else ends[1]
        # Rounded to powers of sqrt(2), so that exact and estimated ends mostly give the same grid.
        return _grid(*sorted(2 ** (round(2 * math.log2(end)) / 2) for end in ends))

    def _rank(self, laplacian: Laplacian) -> int:
        n = laplacian.n_nodes
        zeros = len(laplacian.sizes)
        index = self.index or math.floor((self.quantile or 0) * n + 1e-9)
        named = f"rho_index={index}" if self.index else f"rho_quantile={self.quantile:g} (eigenvalue {index})"
        require(index <= n, f"{named} is past the graph's {n:,} eigenvalues.")
        if index <= zeros:
            raise InputError(
                f"{named} gives rho = 0: the graph has {zeros:,} components, each with an eigenvalue "
                "of zero. "
                f"Use a rho_index above {zeros:,}, a larger rho_quantile, or rho itself."
            )
        return index - zeros


def _grid(low: float, high: float) -> Array:
    return np.geomspace(low, high, min(math.ceil(2 * math.log2(high / low) - 1e-9) + 1, _MAX_GRID))


def _is_cheap(laplacian: Laplacian, rho: float) -> bool:
    """It depends on the graph alone, so that the engine and the machine do not change the test."""
    degree = likely_degree(LaplacianOperator(laplacian).angle(rho), USUAL_TOL)
    entries = len(laplacian.indices) * (_CACHE_MISS if laplacian.prefetch_distance(64) else 1)
    return degree * (entries + 3 * laplacian.n_nodes) <= _CHEAP_WORK
