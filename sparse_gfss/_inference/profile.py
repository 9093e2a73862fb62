"""How F is spread over the nodes, for nulls in which the nodes are not alike."""

from dataclasses import dataclass

import numpy as np

from .._base.checks import Array
from .._engines.diagonal import likely_diagonal
from .._engines.protocol import Engine, gains
from .cumulants import CUBE_FACTOR

_CLASSES = 96  # of stiffness, evenly spaced in its logarithm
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

    @classmethod
    def of(cls, engine: Engine) -> "Profile":
        laplacian, summary = engine.laplacian, engine.summary
        n = laplacian.n_nodes
        if engine.full_spectrum is not None:
            values, vectors = engine.full_spectrum
            f, squares, zero_modes = gains(summary.rhos, values), vectors**2, laplacian.zero_mode_diagonal()
            diagonal = (f @ squares + zero_modes).T
            links = np.maximum((f**2 @ squares + zero_modes).T - diagonal**2, 0)
            nothing = np.zeros(diagonal.shape)
            return cls(
                laplacian.position.astype(np.int32), np.ones(n), diagonal, links, nothing, nothing, True
            )
        classes = np.zeros(n, np.int32)
        if laplacian.masses is not None and (tied := laplacian.diagonal > 0).any():
            logs = np.log(laplacian.diagonal[tied])
            classes[tied] = 1 + (_CLASSES * (logs - logs.min()) / (np.ptp(logs) or 1)).astype(np.int32)
        counts = np.bincount(classes).astype(float)
        stiffness = np.bincount(classes, laplacian.diagonal) / np.maximum(counts, 1)
        diagonal = likely_diagonal(stiffness, summary.trace / n, counts).T

        def shared_out(total: Array, power: int) -> Array:
            shares = (diagonal * (1 - diagonal)) ** power
            return shares * total / np.maximum(counts @ shares, _TINY)

        off_diagonal = summary.null_sd**2 / 2 - counts @ diagonal**2 - summary.diagonal_spread
        tables = (
            shared_out(np.maximum(off_diagonal, 0.1 * summary.spread), 1),
            shared_out(summary.diagonal_spread, 2),
            shared_out(summary.diagonal_skew, 3),
        )
        return cls(classes[laplacian.position], counts, diagonal, *tables, False)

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
