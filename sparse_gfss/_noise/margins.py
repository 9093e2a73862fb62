"""The space-time permutation model: cases alone, with their places and their times taken as given."""

from dataclasses import dataclass, replace

import numpy as np

from .._base.checks import Array
from .design import Design
from .protocol import Evidence, Sampler


@dataclass(frozen=True, eq=False)
class Margins:
    """Its signals are whole tables of steps by nodes, flattened."""

    n_steps: int
    exposure: Array  # each cell's expected cases
    sigma: float = 1.0
    design: Design = Design()  # noqa: RUF009 (it is frozen)

    @property
    def masses(self) -> Array:
        return self.exposure

    def expected(self, row: Array) -> Array:
        table = row.reshape(self.n_steps, -1)
        return np.outer(table.sum(axis=1), table.sum(axis=0) / (table.sum() or 1)).ravel()

    def residuals(self, rows: Array, weighed: bool) -> Array:
        excess, weight, *_ = self.evidence(rows)
        return excess / np.sqrt(np.where(weight > 0, weight, 1))

    def shape(self, rows: Array, nodes: Array) -> None:
        return None

    def evidence(self, rows: Array) -> Evidence:
        expected = np.array([self.expected(row) for row in rows])
        return Evidence(rows - expected, expected, 0.0)

    def sampler(self, row: Array) -> Sampler:
        """Deals the cases' times out to their places at random."""
        table = row.reshape(self.n_steps, -1).astype(np.int64)
        places = np.repeat(np.arange(table.shape[1]), table.sum(axis=0))
        starts = np.repeat(np.arange(self.n_steps) * table.shape[1], table.sum(axis=1))
        return lambda rng, count: np.array(
            [np.bincount(starts + rng.permutation(places), minlength=len(row)) for _ in range(count)], float
        )

    def restricted(self, keep: Array) -> "Margins":
        """`keep` holds whole nodes."""
        return replace(self, exposure=self.exposure[keep])
