"""How F is spread over the nodes, for nulls in which the nodes are not alike."""

from dataclasses import dataclass

import numpy as np

from .._base.checks import Array
from .._base.progress import silent
from .._engines.diagonal import likely_diagonal
from .._engines.protocol import Engine, gains
from .cumulants import CUBE_FACTOR
from .energies import measure, over_blocks
from .mass_groups import N_GROUPS, mass_groups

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
    # Classes by groups of like mass, and the variance of each group's measured trace: (groups, rhos).
    groups: tuple[Array, Array] | None = None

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
        classes: Array = np.zeros(n, np.int32)
        by_mass = None
        if laplacian.masses is not None and (tied := laplacian.diagonal > 0).any():
            logs = np.log(laplacian.diagonal[tied])
            classes[tied] = 1 + (_CLASSES * (logs - logs.min()) / (np.ptp(logs) or 1)).astype(np.int32)
            by_mass = mass_groups(laplacian.masses)
            kinds, classes = np.unique(classes * N_GROUPS + by_mass, return_inverse=True)
        counts = np.bincount(classes).astype(float)
        stiffness = np.bincount(classes, laplacian.diagonal) / np.maximum(counts, 1)
        diagonal = likely_diagonal(stiffness, summary.trace / n, counts).T
        groups = None
        if by_mass is not None:
            members = 1.0 * (kinds[:, None] % N_GROUPS == np.arange(N_GROUPS))
            traces, variances = _group_traces(engine, by_mass[laplacian.position], threads)
            factors = traces / np.maximum((members.T * counts) @ diagonal, _TINY)
            diagonal = np.minimum(diagonal * (members @ factors), 1)
            groups = (members, variances)

        def shared_out(total: Array, power: int) -> Array:
            shares = (diagonal * (1 - diagonal)) ** power
            return shares * total / np.maximum(counts @ shares, _TINY)

        off_diagonal = summary.null_sd**2 / 2 - counts @ diagonal**2 - summary.diagonal_spread
        tables = (
            shared_out(np.maximum(off_diagonal, 0.1 * summary.spread), 1),
            shared_out(summary.diagonal_spread, 2),
            shared_out(summary.diagonal_skew, 3),
        )
        return cls(classes[laplacian.position].astype(np.int32), counts, diagonal, *tables, False, groups)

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


def _group_traces(engine: Engine, groups: Array, threads: int) -> tuple[Array, Array]:
    """The trace of F on each group of the caller's nodes and its variance, from two sets of random signs.

    Where light and heavy nodes are not as noisy as their model says, a small error in the diagonal moves z by
    the root of the number of nodes. So each group's share is measured.
    """
    signs = 2 * np.random.default_rng(len(groups)).integers(0, 2, (2, len(groups)), np.int8) - 1

    def work(start: int, stop: int, inner: int) -> Array:
        rows = np.array([signs[k % 2] * (groups == k // 2) for k in range(start, stop)], np.float32)
        return measure(engine, rows, 1.0, inner, refine=False).filtered

    parts = over_blocks(engine, 2 * N_GROUPS, work, threads, silent, "signals")
    energies = np.vstack([part for _, part in parts])
    first = energies[::2]
    second = energies[1::2]
    traces = np.maximum(first + second, 0) / 2
    # A strong signal meets a finer approximation to F than these signs did.
    return traces, (first - second) ** 2 / 4 + (2 * engine.summary.sd_bias * traces) ** 2
