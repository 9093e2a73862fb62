"""One signal as it is searched: a table of steps by rows, and the parts of it that clusters leave."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy import special

from .._base.checks import Array
from .._noise.protocol import Evidence, Noise
from .._noise.searched import Searched, for_search
from .scan import CellEvidence

_LEAST_Z = 1.0  # far under what makes a cluster significant by itself
_PARTS_KEPT = 2  # each holds several copies of the table


@dataclass(frozen=True, eq=False)
class Region:
    rows: Array
    start: int
    stop: int
    sign: int
    log_ratio: float  # of its own level, against the rest of the part that it was found in
    optimism: float  # how much of that the choice of its outline accounts for

    @property
    def cells(self) -> tuple[slice, Array]:
        return slice(self.start, self.stop), self.rows


Regions: TypeAlias = frozenset[Region]


@dataclass(frozen=True, eq=False)
class Subject:
    seen: Array  # (steps, rows): the cells that have a value. All else has an entry for each of those.
    noise: Noise
    values: Array
    searched_noise: Noise  # it may allow for more, such as clumps or correlation
    searched_values: Array
    outlined_values: Array  # the same, less any lone spikes
    _parts: dict[Regions, "Part"] = field(default_factory=dict)

    def without(self, regions: Regions) -> "Part":
        if (part := self._parts.pop(regions, None)) is None:
            free = self.seen.copy()
            for region in regions:
                free[region.cells] = False
            part = Part(
                free, free[self.seen], self.searched_noise, self.searched_values, self.outlined_values
            )
        self._parts[regions] = part
        if len(self._parts) > _PARTS_KEPT:
            del self._parts[next(iter(self._parts))]
        return part

    @cached_property
    def _excess(self) -> Array:
        whole = self.without(frozenset())
        return whole.spread(whole.searched.evidence().excess).reshape(self.seen.shape).astype(np.float32)

    def on_its_side(self, region: Region) -> bool:
        """Of the whole signal's level."""
        return bool(region.sign * self._excess[region.cells].sum(dtype=float) > 0)

    def holds_up(self, region: Region, without: Regions) -> bool:
        """Whether it differs from that background at all, whatever else does."""
        excess, weight, _, _ = self.without(without).plain_evidence(0)
        spread = np.sqrt(weight[region.cells].sum(dtype=float))
        return bool(region.sign * excess[region.cells].sum(dtype=float) > _LEAST_Z * spread)

    def observed(self, part: "Part") -> tuple[Noise, Array]:
        """A part's noise and values, as the user gave them."""
        if self.noise is self.searched_noise:
            return part.noise, part.values
        return self.noise.restricted(part.kept), self.values[part.kept]


@dataclass(frozen=True, eq=False)
class Part:
    """Cells that the null takes to share one level."""

    free: Array  # (steps, rows)
    kept: Array  # the same, for the cells that have a value
    _noise: Noise
    _values: Array
    _outlined_values: Array

    @cached_property
    def noise(self) -> Noise:
        return self._noise if self.kept.all() else self._noise.restricted(self.kept)

    @cached_property
    def values(self) -> Array:
        return self._values if self.kept.all() else self._values[self.kept]

    @property
    def outlined_values(self) -> Array:
        return self.values if self._outlined_values is self._values else self._outlined_values[self.kept]

    @cached_property
    def searched(self) -> Searched:
        return for_search(self.noise, self.values)

    def readings(self, evidence: Evidence) -> list[CellEvidence]:
        pairs = [(evidence, np.zeros(len(evidence.excess))), *([evidence.rival] if evidence.rival else [])]
        log_chances = special.log_softmax([log_odds for _, log_odds in pairs], axis=0)
        return [
            CellEvidence(self.spread(own.excess), self.spread(own.weight), own.variance, log_chance)
            for (own, _), log_chance in zip(pairs, log_chances, strict=True)
        ]

    def plain_evidence(self, reading: int) -> Evidence:
        """Of the values themselves, shaped like the table."""
        excess, weight, variance, *_ = self._plain_readings[reading]
        return Evidence(excess.reshape(self.free.shape), weight.reshape(self.free.shape), variance)

    @cached_property
    def _plain_readings(self) -> list[CellEvidence]:
        return self.readings(self.noise.evidence(self.outlined_values[None]))

    def spread(self, rows: Array) -> Array:
        """With zeros at the cells that are not free."""
        if rows.shape[1] == self.free.size:
            return rows
        spread = np.zeros((len(rows), self.free.size), rows.dtype)
        for wide, row in zip(spread, rows, strict=True):
            wide[self.free.ravel()] = row
        return spread
