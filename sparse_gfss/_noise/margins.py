"""The space-time permutation model: cases alone, with their places and their times taken as given.

The model is that of Kulldorff and others (2005).
"""

from dataclasses import dataclass

import numpy as np

from .._base.checks import Array
from .counts import Fit
from .poisson import Poisson
from .protocol import Sampler


def from_margins(tables: Array, period: int = 1) -> Array:
    """The cases that each cell of (..., steps, nodes) expects, from the steps at its phase of the period."""
    means = np.empty(tables.shape)
    for phase in range(period):
        own = tables[..., phase::period, :]
        steps = own.sum(axis=-1, keepdims=True)
        shares = own.sum(axis=-2, keepdims=True) / np.maximum(steps.sum(axis=-2, keepdims=True), 1)
        means[..., phase::period, :] = steps * shares
    return means


@dataclass(frozen=True, eq=False)
class Margins(Poisson):
    """Its signals are whole tables of steps by nodes, flattened. `exposure` is what each cell expects."""

    n_steps: int
    period: int = 1

    def _levelled(self, rows: Array, offsets: Array | None) -> Fit:
        mean = from_margins(rows.reshape(len(rows), self.n_steps, -1), self.period).reshape(rows.shape)
        return Fit(mean, mean)

    def restricted(self, keep: Array) -> Poisson:  # type: ignore[override]
        """A table with holes has no margins to multiply, so its levels are fitted."""
        exposure = self.exposure[keep]
        design = self.design.restricted(keep)
        if len(exposure) == len(self.exposure):
            return Margins(exposure, self.sigma, design, self.n_steps, self.period)
        return Poisson(exposure, self.sigma, design)

    def _sampler(self, row: Array, mean: Array, phi: float) -> Sampler:
        """Without extra variation, deals the cases' times out to their places at random."""
        if phi:
            return super()._sampler(row, mean, phi)
        table = row.reshape(self.n_steps, -1).astype(np.int64)
        dealt = []
        for phase in range(self.period):
            own = table[phase :: self.period]
            starts = np.arange(phase, self.n_steps, self.period) * table.shape[1]
            dealt.append(
                (np.repeat(starts, own.sum(axis=1)), np.repeat(np.arange(table.shape[1]), own.sum(axis=0)))
            )

        def one(rng: np.random.Generator) -> Array:
            cells = np.concatenate([starts + rng.permutation(places) for starts, places in dealt])
            return np.bincount(cells, minlength=len(row))

        return lambda rng, count: np.array([one(rng) for _ in range(count)], float)
