"""From what the caller said of the values to a kind of noise."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.checks import Array, positive
from .._base.errors import InputError, require
from .._graph.ids import IdIndex
from .._graph.signals import per_node
from .design import Design
from .families import FAMILIES
from .protocol import Family, Noise

WEIGHTINGS = tuple(FAMILIES)


@dataclass(frozen=True, eq=False)
class Weighting:
    """What makes nodes unequal: one of WEIGHTINGS, and its number for each node, or NaN."""

    kind: str
    values: Array

    @classmethod
    def of(cls, nodes: IdIndex, allow_gaps: bool, **given: Any) -> "Weighting | None":
        kind = one_weighting(given)
        if kind is None:
            return None
        values = per_node(kind, given[kind], nodes, allow_gaps)
        require(values.shape[1] == 1, f"{kind} needs one number for each node.")
        return cls.checked(kind, values[:, 0], nodes.ids, allow_gaps)

    @classmethod
    def checked(cls, kind: str, values: Array, ids: Array, allow_gaps: bool) -> "Weighting":
        """The last axis of `values` is the node."""
        counted = FAMILIES[kind].counted
        usable = np.isfinite(values) & (values >= 0 if counted else values > 0)
        need = "finite and not negative" if counted else "finite and above 0"
        _refuse(values < 0 if allow_gaps else ~usable, values, ids, f"{kind} must be {need}")
        require((values > 0).sum() >= 2, f"{kind} must be above 0 at two nodes or more.")
        return cls(kind, np.where(usable, values, np.nan))

    @property
    def family(self) -> Family:
        return FAMILIES[self.kind]

    def noise(self, sigma: float | None, design: Design) -> Noise:
        return self.family.noise(self.values.ravel(), sigma, design)

    def check_counts(self, rows: Array, ids: Array) -> None:
        if self.family.counted:
            rule = f"With {self.kind}, the values are counts and cannot be negative"
            _refuse(rows < 0, rows, ids, rule, "Fix them.")
        for fault in self.family.faults(rows, self.values):
            _refuse(fault.where, rows, ids, fault.rule, fault.remedy)


def is_per_node(sigma: Any) -> bool:
    return hasattr(sigma, "__len__") and getattr(sigma, "ndim", None) != 0


def one_weighting(given: dict[str, Any]) -> str | None:
    kinds = [
        kind
        for kind in WEIGHTINGS
        if (is_per_node(given.get(kind)) if kind == "sigma" else given.get(kind) is not None)
    ]
    if len(kinds) > 1 and kinds[-1] == "sigma":
        raise InputError(f"{kinds[0]} sets each node's noise level, so sigma must be one number or None.")
    require(len(kinds) <= 1, f"Give {' or '.join(kinds[:2])}, not both.")
    return kinds[0] if kinds else None


def common_sigma(sigma: Any) -> float | None:
    return None if sigma is None or is_per_node(sigma) else positive("sigma", sigma)


def covariate_table(covariates: Any, nodes: IdIndex, allow_gaps: bool) -> Array | None:
    if covariates is None:
        return None
    table = per_node("covariates", covariates, nodes, allow_gaps)
    if not allow_gaps:
        _refuse(~np.isfinite(table.T), table.T, nodes.ids, "covariates must be finite")
    return np.where(np.isfinite(table), table, np.nan)


def _refuse(bad: Array, values: Array, ids: Array, rule: str, remedy: str | None = None) -> None:
    if bad.any():
        place = np.unravel_index(np.argmax(bad), bad.shape)
        remedy = (
            remedy
            or "Fix them; nan_policy='omit' (--nan-policy omit) leaves out those that are empty or zero."
        )
        raise InputError(
            f"{rule}, but is {values[place]:g} at node {ids[place[-1]]} ({bad.sum():,} such values). {remedy}"
        )
