"""Says when a cluster in space and time may come from the calendar, the places or dependent noise."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from .._base.checks import Array
from .._base.errors import CalibrationWarning, warn
from .._inference.results import Cluster
from .._noise.dependence import neighbour_dependence
from .._noise.levels import Levels
from .._noise.protocol import Noise
from .significance import LEVEL

_CLEAR = 3.0  # standard errors
_VERY_CLEAR = 4.0  # standard errors
_LARGE_PART = 0.25  # of the cluster's own excess
_MEMORY = 0.05  # a weaker correlation between steps adds under a tenth to the variance of a long sum
_FEWEST_CELLS = 100  # fewer cannot show such a correlation clearly
_PERIODS = (7, 12, 24, 52)  # days in a week, months in a year, hours in a day, weeks in a year


def by_cell(noise: Noise, table: Array) -> Array:
    """The excess and its weight, each shaped like the table. `noise` is that of the cells with a value."""
    seen = np.isfinite(table)
    both = np.zeros((2, *table.shape), np.float32)
    for part, values in zip(both, noise.evidence(table[seen][None])[:2], strict=True):
        part[seen] = values[0]
    return both


def whitened(excess: Array, weight: Array) -> Array:
    return excess / np.sqrt(np.where(weight > 0, weight, np.inf))


@dataclass(frozen=True, eq=False)
class Confounders:
    noise: Noise
    table: Array
    levels: Levels
    adjacency: sparse.csr_array | None  # None if the null allows for correlation between neighbours

    def warn_of_any(self, clusters: list[Cluster]) -> bool:
        """Whether there is one, so that the null does not hold."""
        if not (reported := [cluster for cluster in clusters if cluster.pvalue <= LEVEL]):
            return False
        if message := self._missing_level(reported[0]):
            warn(message)
        elif message := self._dependence(reported):
            warn(message, CalibrationWarning)
        return bool(message)

    @cached_property
    def _evidence(self) -> Array:
        return by_cell(self.noise, self.table)

    def _missing_level(self, top: Cluster) -> str | None:
        assert top.first is not None and top.last is not None
        places = np.zeros(self.table.shape[1], bool)
        steps = np.zeros(len(self.table), bool)
        places[top.indices] = steps[top.first : top.last + 1] = True
        sign = 1 if top.direction == "raised" else -1

        def contrast(rows: Array, columns: Array) -> tuple[float, float]:
            """These cells against those at other places and other times: the difference, and its error."""
            parts = np.ix_(rows, columns), np.ix_(~steps, ~places)
            sums, weights = (
                np.array([array[part].sum(dtype=float) for part in parts]) for array in self._evidence
            )
            if not weights.all():
                return 0.0, np.inf
            return float(sign * np.subtract(*(sums / weights))), float(np.sqrt((1 / weights).sum()))

        def shared(rows: Array, columns: Array) -> bool:
            difference, error = contrast(rows, columns)
            return difference > max(_CLEAR * error, _LARGE_PART * contrast(steps, places)[0])

        def recurs(rows: Array, period: int) -> bool:
            """In alternate cycles too, since one other outbreak may fall on the same phase by chance."""
            cycles = (np.arange(len(rows)) - np.argmax(steps)) // period
            alternate = np.isin(cycles, np.unique(cycles[rows])[::2])
            least = _LARGE_PART * contrast(steps, places)[0]
            halves = (rows & alternate, rows & ~alternate)
            return shared(rows, places) and all(contrast(half, places)[0] > least for half in halves)

        if not self.levels.by_step and (places.all() or shared(steps, ~places)):
            subject = "The whole map is" if places.all() else "The rest of the map is also"
            return (
                f"{subject} {top.direction} during the first cluster. If that is a trend or a weekend, "
                f"give each step its own level: {_remedy('both' if self.levels.by_place else 'time')}. That "
                "would also remove an outbreak that is everywhere at once."
            )
        if not self.levels.by_place and shared(~steps, places):
            return (
                f"The first cluster's places are also {top.direction} at other times. To look only for a "
                f"change, {self._by_place}."
            )
        for period in _PERIODS:
            phases = np.arange(len(steps)) % period
            fits = steps.sum() < period <= len(steps) / 2 and self.levels.period % period
            if fits and recurs(np.isin(phases, phases[steps]) & ~steps, period):
                return (
                    f"The first cluster's places are also {top.direction} every {period} steps. To give each "
                    f"place its own rhythm, pass period={period} (--period {period})."
                )
        return None

    @property
    def _by_place(self) -> str:
        return _remedy("both" if self.levels.by_step else "place")

    def _dependence(self, reported: list[Cluster]) -> str | None:
        measured = self.noise.exposure is None
        if measured and self.levels.by_place:  # that null keeps each place's spread, memory and neighbours
            return None
        others = self.table.copy()
        others[:, np.concatenate([own.indices for own in reported])] = np.nan
        if np.isfinite(others).sum() < _FEWEST_CELLS:
            return None
        white = whitened(
            *by_cell(self.noise.restricted(np.isfinite(others)[np.isfinite(self.table)]), others)
        )
        remedy = self._by_place
        if self.noise.design.wandering is None and _has_memory(white):
            fault = "Away from the clusters, each place's values resemble those of the step before"
            if not measured and self.levels.by_place:
                remedy = "leave sigma unset, or gather the values into longer steps"
        elif measured and _has_memory(np.where(white != 0, np.abs(white) - _typical_size(white), 0)):
            fault = "Some places are noisier than others"
        elif self.adjacency is not None and neighbour_dependence(white, self.adjacency) > _CLEAR:
            fault = "Away from the clusters, neighbours rise and fall together"
            if not measured:
                remedy = f"give the rates as measurements, and {_remedy('both')}"
        else:
            return None
        return f"{fault}, so the p-values are too small. To allow for that, {remedy}."


def _typical_size(white: Array) -> float:
    return float(np.abs(white).sum() / max(np.count_nonzero(white), 1))


def _has_memory(series: Array) -> bool:
    products = series[1:] * series[:-1]
    total = products.sum()
    return bool(total > max(_VERY_CLEAR * np.sqrt((products**2).sum()), _MEMORY * (series[1:] ** 2).sum()))


def _remedy(adjust: str) -> str:
    return f"pass adjust='{adjust}' (--adjust {adjust})"
