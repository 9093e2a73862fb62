"""Measured values: one noise level, or a known level for each node."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from .._base.checks import Array
from .design import Design, largest, unless_rounding
from .protocol import Contrast, Evidence, Family, Sampler


@dataclass(frozen=True, eq=False)
class Gaussian:
    n_nodes: int
    sigma: float | None = None
    design: Design = Design()  # noqa: RUF009 (it is frozen)
    levels: Array | None = None
    exposure: None = None
    rescaled: ClassVar[bool] = True  # whether a search takes the noise level from the signal itself

    @property
    def masses(self) -> Array | None:
        return None if self.levels is None else (np.nanmin(self.levels) / self.levels) ** 2

    @property
    def grouped_only(self) -> bool:
        """Whether the values of one group are all alike under the null."""
        return self.levels is None and self.design.covariates is None and self.design.crossed is None

    @property
    def exchangeable(self) -> bool:
        return self.grouped_only and self.design.groups is None

    @cached_property
    def _roots(self) -> Array:
        return np.ones(self.n_nodes) if self.levels is None else 1 / self.levels

    @cached_property
    def _basis(self) -> Array:
        return self.design.basis(self._roots)

    def _white(self, rows: Array) -> Array:
        scaled = rows if self.levels is None else rows * self._roots
        if self.levels is None and self.design.groups is None:
            white = scaled - scaled.mean(axis=1, keepdims=True)
        else:
            white = self.design.without_level(scaled, self._roots)
        if len(self._basis):
            white -= (white @ self._basis.T) @ self._basis
        return unless_rounding(white, scaled)

    def standardised(self, rows: Array) -> tuple[Array, Array | float]:
        """The residuals over their noise level, and that level."""
        return self._white(rows), 1.0 if self.levels is None else self.levels

    def residuals(self, rows: Array, weighed: bool) -> Array:
        # The engine's intake centres plain values at no extra cost.
        return rows if self.levels is None and self.design.covariates is None else self._white(rows)

    def shape(self, rows: Array, nodes: Array) -> None:
        return None

    def expected(self, row: Array) -> Array:
        return row - self._white(row[None])[0] / self._roots

    def contrast(self, row: Array, inside: Array) -> Contrast:
        """By least squares. The error is the larger of the usual one and White's (1980)."""
        white = self._white(row[None])[0]
        marker = self._white(inside[None].astype(float))[0]
        scale = float(largest(white)[0]) or 1.0
        size = float(np.einsum("i,i", marker, marker)) or np.nan
        estimate = float(np.einsum("i,i", white, marker)) / size
        squares = ((white - estimate * marker) / scale) ** 2
        variance = max(squares.mean() / size, np.einsum("i,i,i", squares, marker, marker) / size**2)
        return Contrast(estimate, scale * float(np.sqrt(variance)), False)

    def evidence(self, rows: Array) -> Evidence:
        white = self._white(rows)
        white /= np.where((top := largest(white)) > 0, top, 1)
        spread = np.sqrt(np.einsum("ij,ij->i", white, white) / self.n_nodes)[:, None]
        white /= np.where(spread > 0, spread, 1)
        roots = self._roots / self._roots.max()
        return Evidence(white if self.levels is None else white * roots, roots[None] ** 2)

    def sampler(self, row: Array) -> Sampler:
        """Shuffled residuals, which assume no shape. Refitting each is Freedman and Lane's scheme."""
        white = row if self.levels is None and self.design.covariates is None else self._white(row[None])[0]

        def draw(rng: np.random.Generator, count: int) -> Array:
            rows = self.design.shuffled(white, rng, count)
            return rows if self.levels is None else rows * self.levels

        return draw

    def restricted(self, keep: Array) -> Self:
        levels = None if self.levels is None else self.levels[keep]
        n_nodes = int(np.count_nonzero(keep)) if keep.dtype == bool else len(keep)
        return replace(self, n_nodes=n_nodes, design=self.design.restricted(keep), levels=levels)


NOISE_LEVELS = Family(
    "sigma",
    "noise",
    "the known noise level of each measurement",
    "measurements of one mean, each with its own known standard deviation",
    counted=False,
    noise=lambda levels, sigma, design: Gaussian(len(levels), sigma or 1.0, design, levels),
)
