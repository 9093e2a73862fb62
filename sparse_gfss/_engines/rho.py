"""From what the caller said about rho to the values that an engine serves."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.checks import Array, positive, whole
from .._base.errors import InputError, require
from .._graph.laplacian import Laplacian

_MAX_GRID = 40

# The eigenvalue above zero of a rank from 1, with how well it is wanted: "exact", "sharp" or "rough".
Eigenvalue = Callable[[int, str], float]


@dataclass(frozen=True)
class RhoRequest:
    """At most one field is set. With none, the default range is searched."""

    rho: float | None = None
    index: int | None = None
    quantile: float | None = None
    span: tuple[float, float] | None = None

    @classmethod
    def of(cls, rho: Any, index: Any, quantile: Any, span: Any) -> "RhoRequest":
        options = {"rho": rho, "rho_index": index, "rho_quantile": quantile, "rho_range": span}
        given = [name for name, value in options.items() if value is not None]
        require(len(given) <= 1, f"Give only one of {' and '.join(given)}.")
        if span is not None:
            require(np.shape(span) == (2,), f"rho_range must be a pair (low, high); got {span!r}.")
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
        # Rounded to powers of sqrt(2), so that exact and estimated ends mostly give the same grid.
        ends = sorted(2 ** (round(2 * math.log2(eigenvalue(rank, "rough"))) / 2) for rank in (high, low))
        return _grid(*ends)

    def _rank(self, laplacian: Laplacian) -> int:
        n, zeros = laplacian.n_nodes, len(laplacian.sizes)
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
