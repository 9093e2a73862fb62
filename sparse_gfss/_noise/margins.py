"""The space-time permutation model: cases alone, with their places and their times taken as given."""

from dataclasses import dataclass

import numpy as np

from .._base.checks import Array
from .counts import Fit
from .poisson import Poisson
from .protocol import Sampler


def from_margins(tables: Array) -> Array:
    """The cases that each cell of (..., steps, nodes) expects."""
    steps, nodes = tables.sum(axis=-1, keepdims=True), tables.sum(axis=-2, keepdims=True)
    return steps * (nodes / np.maximum(steps.sum(axis=-2, keepdims=True), 1))


@dataclass(frozen=True, eq=False)
class Margins(Poisson):
    """Its signals are whole tables of steps by nodes, flattened. `exposure` is what each cell expects."""

    n_steps: int

    def _levelled(self, rows: Array, offsets: Array | None) -> Fit:
        mean = from_margins(rows.reshape(len(rows), self.n_steps, -1)).reshape(rows.shape)
        return Fit(mean, mean)

    def restricted(self, keep: Array) -> Poisson:  # type: ignore[override]
        """A table with holes has no margins to multiply, so its levels are fitted."""
        exposure, design = self.exposure[keep], self.design.restricted(keep)
        if len(exposure) == len(self.exposure):
            return Margins(exposure, self.sigma, design, self.n_steps)
        return Poisson(exposure, self.sigma, design)

    def _sampler(self, row: Array, mean: Array, phi: float) -> Sampler:
        """Without extra variation, deals the cases' times out to their places at random."""
        if phi:
            return super()._sampler(row, mean, phi)
        table = row.reshape(self.n_steps, -1).astype(np.int64)
        places = np.repeat(np.arange(table.shape[1]), table.sum(axis=0))
        starts = np.repeat(np.arange(self.n_steps) * table.shape[1], table.sum(axis=1))
        return lambda rng, count: np.array(
            [np.bincount(starts + rng.permutation(places), minlength=len(row)) for _ in range(count)], float
        )
