"""Measured values: one noise level, or a known level for each node."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from .._base.checks import Array
from .design import Design, largest, unless_rounding
from .protocol import GAUSSIAN, Evidence, Family, Sampler


@dataclass(frozen=True, eq=False)
class Gaussian:
    n_nodes: int
    sigma: float | None = None
    design: Design = Design()  # noqa: RUF009 (it is frozen)
    levels: Array | None = None
    exposure: None = None

    @property
    def masses(self) -> Array | None:
        return None if self.levels is None else (np.nanmin(self.levels) / self.levels) ** 2

    @property
    def exchangeable(self) -> bool:
        return self.levels is None and self.design.covariates is None and self.design.groups is None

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

    def residuals(self, rows: Array, weighed: bool) -> Array:
        # The engine's intake centres plain values at no extra cost.
        return rows if self.levels is None and self.design.covariates is None else self._white(rows)

    def shape(self, rows: Array, nodes: Array) -> None:
        return None

    def expected(self, row: Array) -> Array:
        return row - self._white(row[None])[0] / self._roots

    def evidence(self, rows: Array) -> Evidence:
        white = self._white(rows)
        white /= np.where((top := largest(white)) > 0, top, 1)
        spread = np.sqrt(np.einsum("ij,ij->i", white, white) / self.n_nodes)[:, None]
        white /= np.where(spread > 0, spread, 1)
        roots = self._roots / self._roots.max()
        return Evidence(white if self.levels is None else white * roots, roots[None] ** 2, GAUSSIAN)

    def sampler(self, row: Array) -> Sampler:
        """Shuffled residuals, which assume no shape. Refitting each is Freedman and Lane's scheme."""
        white = row if self.levels is None and self.design.covariates is None else self._white(row[None])[0]

        def draw(rng: np.random.Generator, count: int) -> Array:
            rows = self.design.shuffled(white, rng, count)
            return rows if self.levels is None else rows * self.levels

        return draw

    def restricted(self, keep: Array) -> Self:
        levels = None if self.levels is None else self.levels[keep]
        return replace(self, n_nodes=int(keep.sum()), design=self.design.restricted(keep), levels=levels)


NOISE_LEVELS = Family(
    "sigma",
    "noise",
    "the known noise level of each measurement",
    counted=False,
    noise=lambda levels, sigma, design: Gaussian(len(levels), sigma or 1.0, design, levels),
)
