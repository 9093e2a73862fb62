"""Which cells of a table of steps by places have levels of their own."""

from dataclasses import dataclass
from typing import get_args

import numpy as np

from .._base.checks import Array, whole
from .._base.choices import Adjustment
from .._base.errors import require, require_choice
from .design import Design

ADJUSTMENTS = get_args(Adjustment)


@dataclass(frozen=True)
class Levels:
    by_step: bool
    by_place: bool
    period: int = 1  # each place has a level at each phase of it

    @classmethod
    def of(cls, adjust: str | None, period: int | None, n_steps: int) -> "Levels":
        if adjust is not None:
            require_choice("adjust", adjust, ADJUSTMENTS)
        by_step = adjust in ("time", "both")
        if period is None:
            return cls(by_step, adjust in ("place", "both"))
        period = whole("period", period)
        require(
            n_steps >= 2 * period,
            f"A period of {period} steps needs a table of at least {2 * period}; this one has {n_steps}.",
        )
        return cls(by_step, True, period)

    def design(self, shape: tuple[int, ...], covariates: Array | None, components: Array | None) -> Design:
        """Of the flattened table. `components` are the places whose levels are separate."""
        parts = None if components is None else np.tile(components.astype(np.int64), shape[0])
        if not (self.by_step or self.by_place):
            return Design(covariates, parts)
        steps, places = np.indices(shape).reshape(2, -1)
        phases = places * self.period + steps % self.period
        if parts is not None:
            steps = steps * (parts.max() + 1) + parts
        if not self.by_place:
            return Design(covariates, steps)
        return Design(covariates, phases, crossed=Design(groups=steps) if self.by_step else None)
