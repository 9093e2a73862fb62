"""What the null may explain: a level for each group of nodes, and covariates."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from .._base.checks import Array
from .._base.errors import ConvergenceError, require
from .._kernels.draws import shuffle_into
from .dependence import AutoregressiveRates

LARGE_MAP = 20_000  # nodes; on fewer, loading a kernel costs more than it saves
TANGLED = "Too few cells tie the places to the steps for the levels of both to be fitted. Adjust for one."
_TINY = 1e-300
_PADDING = 4  # the most that a table of groups may hold, over the nodes
_COLLINEAR = 1e-10  # a singular value, for covariates of unit norm
_SWEEPS = 500  # between two groupings
_SWEPT = 1e-3  # the last change, over what is left
ROUNDING = 1e-11  # of the values: all that a perfect fit leaves


@dataclass(frozen=True, eq=False)
class Design:
    covariates: Array | None = None  # (nodes, covariates)
    groups: Array | None = None  # nodes that share a level; None if all do
    adjacency: sparse.csr_array | None = None  # lets an estimate of the noise tell itself from a cluster
    crossed: "Design | None" = None  # a second grouping with levels of its own, as steps are to places
    wandering: AutoregressiveRates | None = None  # in a table of counts: how each place's rate drifts

    def restricted(self, keep: Array) -> "Design":
        groups = None if self.groups is None else self.groups[keep]
        if groups is not None:
            groups = (np.cumsum(np.bincount(groups) > 0) - 1)[groups]
        adjacency = None if self.adjacency is None else self.adjacency[keep][:, keep]
        covariates = None if self.covariates is None else self.covariates[keep]
        crossed = self.crossed and self.crossed.restricted(keep)
        return Design(
            covariates, groups, adjacency, crossed, self.wandering and self.wandering.restricted(keep)
        )

    @cached_property
    def _membership(self) -> sparse.csr_array:
        assert self.groups is not None
        nodes = np.arange(len(self.groups))
        return sparse.csr_array((np.ones(len(nodes)), (self.groups.astype(np.int64), nodes)))

    def group_sums(self, rows: Array) -> Array:
        """The sum over each node's group, along the last axis. It broadcasts against `rows`."""
        if self.groups is None:
            return rows.sum(axis=-1, keepdims=True)
        sums = (self._membership @ rows.reshape(-1, rows.shape[-1]).T).T
        return sums[:, self.groups].reshape(rows.shape)

    def without_level(self, rows: Array, roots: Array) -> Array:
        """`roots` is what a common level looks like once the noise is white."""
        rest = self.without_groups(rows, roots)
        if self.crossed is None:
            return rest
        floor = ROUNDING * largest(rows)
        for _ in range(_SWEEPS):
            between = self.crossed.without_groups(rest, roots)
            rest = self.without_groups(between, roots)
            if (largest(rest - between) <= _SWEPT * largest(rest) + floor).all():
                return rest
        raise ConvergenceError(TANGLED)

    def without_groups(self, rows: Array, roots: Array) -> Array:
        return rows - roots * (self.group_sums(rows * roots) / np.maximum(self.group_sums(roots**2), _TINY))

    def unfitted_share(self, variance: Array) -> Array:
        """What fitting the levels leaves of each node's variance."""
        share = 1 - variance / np.maximum(self.group_sums(variance), _TINY)
        return share if self.crossed is None else share * self.crossed.unfitted_share(variance)

    @cached_property
    def evenly_grouped(self) -> bool:
        """Whether `members` is of a size with the nodes."""
        assert self.groups is not None
        sizes = np.bincount(self.groups)
        return bool(len(sizes) * sizes.max() <= _PADDING * len(self.groups))

    @cached_property
    def members(self) -> Array:
        """A row of nodes for each group, filled up with -1."""
        assert self.groups is not None
        sizes = np.bincount(self.groups)
        table = np.full((len(sizes), sizes.max()), -1)
        table[np.arange(sizes.max()) < sizes[:, None]] = np.argsort(self.groups, kind="stable")
        return table

    def basis(self, roots: Array) -> Array:
        """Orthonormal rows that span the whitened covariates, outside the level."""
        if self.covariates is None or self.covariates.size == 0:
            return np.zeros((0, len(roots)))
        rows = self.covariates.T * roots
        rows = rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), _TINY)
        _, strengths, basis = np.linalg.svd(self.without_level(rows, roots), full_matrices=False)
        basis = basis[strengths > _COLLINEAR]
        require(
            len(basis) < basis.shape[1] - 2,
            f"{len(basis)} covariates leave nothing to test on {basis.shape[1]} nodes.",
        )
        return basis

    def fitted_directions(self, roots: Array) -> Array:
        """Rows along which the residuals have no noise left."""
        level = roots / np.sqrt(np.maximum(self.group_sums(roots**2), _TINY))
        return np.vstack([level, self.basis(roots)])

    def unevenness(self, rows: Array) -> Array:
        """By what share neighbours' products vary more than one noise level for all groups implies."""
        sizes = self._membership.sum(axis=1)
        centred = self.without_level(rows / np.maximum(largest(rows), _TINY), np.ones(rows.shape[1])).T
        squares = self._membership @ centred**2
        fourths = self._membership @ centred**4
        within = (1 / sizes) @ (squares**2 - fourths) * rows.shape[1] ** 2 / np.maximum((sizes - 1).sum(), 1)
        overall = squares.sum(axis=0) ** 2 - fourths.sum(axis=0)
        return np.maximum(within / np.maximum(overall, _TINY) - 1, 0)

    def shuffled(self, values: Array, rng: np.random.Generator, count: int) -> Array:
        """Rows of the values in random orders, each value staying in its group."""
        rows = np.empty((count, len(values)), values.dtype)
        places = None if self.groups is None else np.argsort(self.groups, kind="stable")
        for row in rows:
            if self.groups is None and len(row) >= LARGE_MAP:
                shuffle_into(values, rng.random(len(row)), row)
            elif self.groups is None:
                row[:] = values
                rng.shuffle(row)
            else:
                order = rng.permutation(len(row))
                row[places] = values[order[np.argsort(self.groups[order], kind="stable")]]
        return rows


def unless_rounding(residuals: Array, values: Array) -> Array:
    """A perfect fit leaves rounding errors, which must not be scaled up and scored."""
    perfect = largest(residuals) <= ROUNDING * largest(values)
    return residuals * ~perfect if perfect.any() else residuals


def largest(rows: Array) -> Array:
    return np.maximum(rows.max(axis=-1, keepdims=True), -rows.min(axis=-1, keepdims=True))
