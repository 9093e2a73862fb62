"""How F is spread over the nodes, for nulls in which the nodes are not alike."""

from dataclasses import dataclass

import numpy as np

from .._base.checks import Array
from .._engines.protocol import Engine, gains
from .class_diagonal import ClassDiagonal
from .cumulants import CUBE_FACTOR

_LEAST_LINKS = 0.01  # of the spectrum's spread: a smaller difference is lost in the errors of its terms
_TINY = 1e-300


@dataclass(frozen=True, eq=False)
class Profile:
    """Tables are (classes, rhos). On the dense engine each node is a class, and the tables are exact."""

    classes: Array  # of each node, in the caller's order
    counts: Array
    diagonal: Array
    links: Array  # the sum of F_ij^2 over j other than i
    scatter: Array  # the variance of F_ii within the class
    lean: Array  # its third central moment
    exact: bool
    groups: tuple[Array, Array] | None = None  # as in `ClassDiagonal`

    @classmethod
    def of(cls, engine: Engine, threads: int = 1) -> "Profile":
        laplacian = engine.laplacian
        summary = engine.summary
        n = laplacian.n_nodes
        if engine.full_spectrum is not None:
            values, vectors = engine.full_spectrum
            f = gains(summary.rhos, values)
            squares = vectors**2
            zero_modes = laplacian.zero_mode_diagonal()
            diagonal = (f @ squares + zero_modes).T
            links = np.maximum((f**2 @ squares + zero_modes).T - diagonal**2, 0)
            nothing = np.zeros(diagonal.shape)
            return cls(
                laplacian.position.astype(np.int32), np.ones(n), diagonal, links, nothing, nothing, True
            )
        known = ClassDiagonal.of(engine, threads)
        shares = known.values * (1 - known.values)
        shares /= np.maximum(known.counts @ shares, _TINY)
        links = np.maximum(
            summary.null_sd**2 / 2 - known.squares - known.scatter, _LEAST_LINKS * summary.spread
        )
        scatter = shares * known.scatter
        lean = shares * known.lean
        return cls(
            known.classes, known.counts, known.values, shares * links, scatter, lean, False, known.groups
        )

    def trace_doubt(self, surplus: Array, counts: Array) -> Array | float:
        """The variance that the measured diagonal adds, given each class's energy beyond its share."""
        if self.groups is None:
            return 0.0
        members, variances = self.groups
        return (surplus @ members / np.maximum(counts @ members, 1)) ** 2 @ variances

    @property
    def link_total(self) -> Array:
        return np.maximum(self.counts @ self.links, _TINY)

    @property
    def cube_factor(self) -> Array:
        """The sum of F_ij^3 x_i x_j off the diagonal is about this times (sum links^1.5 x)^2."""
        rest = self.counts @ (self.links * (1 - self.diagonal))
        return CUBE_FACTOR / np.maximum(rest, self.link_total**2 / self.counts.sum() + _TINY)

    def triangles(self, cubes: Array) -> Array:
        """The trace of the cube of F off its diagonal, given the trace of F^3."""
        d = self.diagonal
        return cubes - self.counts @ (3 * d * self.links + d**3 + 3 * d * self.scatter + self.lean)
