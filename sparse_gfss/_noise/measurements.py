"""Counts, unequal noise and covariates, reduced to residuals that are white under the null."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._base.checks import Array, positive
from .._base.errors import ConvergenceError, InputError, require
from .._graph.ids import IdIndex
from .._graph.signals import per_node


@dataclass(frozen=True, eq=False)
class Measurements:
    """How values were measured. Arrays are in the graph's order, and may hold NaN if nodes are omitted."""

    sigma: float | None = None
    noise: Array | None = None
    population: Array | None = None
    covariates: Array | None = None
    groups: Array | None = None  # nodes that share a level; None if all do

    @classmethod
    def of(
        cls,
        nodes: IdIndex,
        groups: Array | None,
        omit: bool,
        sigma: Any,
        population: Any,
        expected: Any,
        covariates: Any,
    ) -> "Measurements":
        def table(name: str, values: Any, above_zero: bool) -> Array:
            array = per_node(name, values, nodes, omit)
            require(not above_zero or array.shape[1] == 1, f"{name} needs one number for each node.")
            usable = np.isfinite(array) & (array > 0 if above_zero else True)
            bad = ((array < 0) & above_zero if omit else ~usable).any(axis=1)
            if bad.any():
                raise InputError(
                    f"{name} must be finite{' and above 0' * above_zero}, but is "
                    f"{array[bad][0].squeeze()} at node "
                    f"{nodes.ids[bad][0]} ({bad.sum():,} such nodes). Fix them; nan_policy='omit' "
                    "(--nan-policy omit) leaves out those that are empty or zero."
                )
            array = np.where(usable, array, np.nan)
            return array[:, 0] if above_zero else array

        require(population is None or expected is None, "Give population or expected, not both.")
        noise = None
        if hasattr(sigma, "__len__") and getattr(sigma, "ndim", None) != 0:
            sigma, noise = 1.0, table("sigma", sigma, True)
        for name, values in (("population", population), ("expected", expected)):
            if values is not None:
                require(
                    noise is None,
                    f"{name} sets each node's noise level, so sigma must be one number or None.",
                )
                population = table(name, values, True)
        covariates = None if covariates is None else table("covariates", covariates, False)
        return cls(None if sigma is None else positive("sigma", sigma), noise, population, covariates, groups)

    @property
    def _arrays(self) -> dict[str, Array]:
        names = ("noise", "population", "covariates")
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}

    @property
    def plain(self) -> bool:
        return not self._arrays

    @cached_property
    def unusable(self) -> Array | None:
        """The nodes that lack a noise level, a population or a covariate, if there are any."""
        masks = [np.isnan(array).reshape(len(array), -1).any(axis=1) for array in self._arrays.values()]
        return np.any(masks, axis=0) if np.any(masks) else None

    def restricted(self, keep: Array, groups: Array | None) -> "Measurements":
        arrays: dict[str, Any] = {name: array[keep] for name, array in self._arrays.items()}
        return replace(self, groups=groups, **arrays)

    @cached_property
    def _weights(self) -> Array:
        """What a common level looks like once the noise is white."""
        if self.population is not None:
            return np.sqrt(self.population)
        return np.ones(len(next(iter(self._arrays.values())))) if self.noise is None else 1 / self.noise

    def _group_sums(self, rows: Array) -> Array:
        """The sum over each node's group, for each row."""
        if (groups := self.groups) is None:
            return rows.sum(axis=-1, keepdims=True)
        return np.apply_along_axis(lambda row: np.bincount(groups, row)[groups], -1, rows)

    def _without_level(self, rows: Array, weights: Array) -> Array:
        return rows - weights * self._group_sums(rows * weights) / np.maximum(
            self._group_sums(weights**2), 1e-300
        )

    @cached_property
    def _basis(self) -> Array:
        """Orthonormal rows that span the whitened covariates, outside the level."""
        if self.covariates is None or self.covariates.size == 0:
            return np.zeros((0, len(self._weights)))
        rows = self.covariates.T * self._weights
        rows = rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
        _, strengths, basis = np.linalg.svd(self._without_level(rows, self._weights), full_matrices=False)
        basis = basis[strengths > 1e-10]
        require(
            len(basis) < basis.shape[1] - 2,
            f"{len(basis)} covariates leave nothing to test on {basis.shape[1]} nodes.",
        )
        return basis

    @property
    def fitted_directions(self) -> Array:
        """Rows along which the residuals have no noise left."""
        return np.vstack([self._weights / np.sqrt(self._group_sums(self._weights**2)), self._basis])

    def residuals(self, rows: Array) -> Array:
        if self.plain:
            return rows
        if self.population is not None:
            require((rows >= 0).all(), f"With a population the values are counts, but one is {rows.min():g}.")
            return np.array([self._pearson(row.astype(np.float64), self.population) for row in rows])
        white = rows * self._weights
        return _unless_rounding(self.without_covariates(self._without_level(white, self._weights)), white)

    def without_covariates(self, rows: Array) -> Array:
        return rows if self.covariates is None else rows - (rows @ self._basis.T) @ self._basis

    def _pearson(self, counts: Array, population: Array) -> Array:
        """(count - expected) / sqrt(expected), under a log-linear Poisson model of the covariates."""
        design, expected = self._basis / self._weights, population
        for _ in range(100):
            expected = expected * self._group_sums(counts) / np.maximum(self._group_sums(expected), 1e-300)
            root = np.sqrt(expected)
            residuals = np.divide(counts - expected, root, out=np.zeros(len(root)), where=root > 0)
            if len(design):
                white = self._without_level(design * root, root)
                step = np.linalg.lstsq(white @ white.T, white @ residuals, rcond=None)[0]
            if not len(design) or np.linalg.norm(step @ white) < 1e-6:
                return _unless_rounding(residuals, root)
            change = step @ design
            expected = expected * np.exp(change / max(1, np.abs(change).max() / 2))
        raise ConvergenceError(
            "The Poisson regression on the covariates did not converge. Rescale or drop some."
        )


def _unless_rounding(residuals: Array, values: Array) -> Array:
    """A perfect fit leaves rounding errors, which must not be scaled up and scored."""
    return residuals * (
        np.abs(residuals).max(axis=-1, keepdims=True) > 1e-11 * np.abs(values).max(axis=-1, keepdims=True)
    )
