"""Node ids. Two ids are the same if they print the same: 7 is "7", and neither is "07"."""

import contextlib
import re
from collections import Counter
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from .._base.checks import Array
from .._base.errors import InputError, OrderWarning, require, warn
from .grid import Grid

# 99001.0, and NumPy's 9.900100000000000000e+04; not 1.2E+11, in which a spreadsheet has dropped digits.
_WHOLE_FLOAT = re.compile(r"-?(0|[1-9]\d{0,14})[.,]0+|-?\d\.\d{15,}e\+(0\d|1[0-4])")


def unfloated(label: str) -> str:
    """A whole number that was turned into a float, as it was before."""
    if (
        _WHOLE_FLOAT.fullmatch(label)
        and not re.fullmatch(r"-?\d{1,3}[.,]000", label)
        and (value := float(label.replace(",", "."))).is_integer()
    ):
        return str(int(value))
    return label


def as_ids(labels: Any, n_nodes: int | None = None) -> Array:
    """Labels as int64 where they are integers, and otherwise as the objects they are."""
    if not (isinstance(labels, np.ndarray) and labels.dtype.kind == "i" and labels.ndim == 1):
        items = labels.tolist() if hasattr(labels, "tolist") else list(labels)
        labels = np.fromiter(items, object, len(items))
        if all(issubclass(kind, int | np.integer) for kind in set(map(type, items))):
            with contextlib.suppress(OverflowError):
                labels = labels.astype(np.int64)
    if n_nodes is not None:
        require(len(labels) == n_nodes, f"The graph has {n_nodes:,} nodes but {len(labels):,} ids.")
        require_distinct(labels, "The graph", "Give each node its own id.")
    return labels


def ids_from_text(labels: list[str]) -> Array:
    """Integers if every label is exactly how an integer prints, and otherwise the text as typed."""
    with contextlib.suppress(ValueError, OverflowError):
        numbers = list(map(int, labels))
        if list(map(str, numbers)) == labels:
            return np.array(numbers, np.int64)
    return np.fromiter(labels, object, len(labels))


def keys_of(ids: Array) -> list[str]:
    return list(map(str, ids.tolist()))


def examples(ids: Iterable[Any], most: int = 5) -> str:
    shown = [str(label) for _, label in zip(range(most + 1), ids, strict=False)]
    return ", ".join(shown[:most]) + (", ..." if len(shown) > most else "")


def require_distinct(ids: Array, owner: str, remedy: str) -> None:
    keys = ids.tolist() if ids.dtype.kind == "i" else keys_of(ids)
    if len(set(keys)) < len(keys):
        repeated = [key for key, count in Counter(keys).items() if count > 1]
        raise InputError(f"{owner} repeats {len(repeated):,} ids ({examples(repeated)}). {remedy}")


class IdIndex:
    """Finds nodes by id, and by cell if they have a grid."""

    def __init__(self, ids: Array, grid: Grid | None = None) -> None:
        self.ids = ids
        self.grid = grid
        self._by_key: dict[str, int] | None = None

    def positions(self, labels: Array) -> Array:
        """Each label's node, or -1."""
        ids = self.ids
        if len(ids) and ids.dtype.kind == labels.dtype.kind == "i":
            order = np.argsort(ids, kind="stable")
            found = order[np.minimum(np.searchsorted(ids[order], labels), len(ids) - 1)]
            return np.where(ids[found] == labels, found, -1)
        if self._by_key is None:
            self._by_key = dict(zip(keys_of(ids), range(len(ids)), strict=True))
        keys = keys_of(labels)
        positions = np.array([self._by_key.get(key, -1) for key in keys], np.int64)
        for k in np.flatnonzero(positions < 0):
            positions[k] = self._by_key.get(key := unfloated(keys[k]), self._floated.get(key, -1))
        return positions

    @cached_property
    def _floated(self) -> dict[str, int]:
        keys = [] if self.ids.dtype.kind == "i" else keys_of(self.ids)
        return {plain: k for k, key in enumerate(keys) if (plain := unfloated(key)) != key}

    @cached_property
    def shuffled(self) -> bool:
        """Whether the ids are row numbers, from 0 or 1, in another order than the rows."""
        ids = self.ids
        if ids.dtype.kind != "i" and len(ids) and str(ids[0]).isdecimal():
            ids = ids_from_text(keys_of(ids))
        if ids.dtype.kind != "i" or not len(ids):
            return False
        return bool(ids.min() in (0, 1) and np.ptp(ids) == len(ids) - 1 and (ids[1:] < ids[:-1]).any())

    def warn_if_shuffled(self) -> None:
        if self.shuffled:
            warn(
                f"The graph's nodes are numbered, but stand in the order {examples(self.ids)} An array "
                "without ids "
                "is taken in that order. If y[i] belongs to node i, pass dict(enumerate(y)) or a pandas "
                "Series.",
                OrderWarning,
            )

    def match(self, labels: Array, remedy: str, allow_missing: bool = False) -> Array:
        """Each label's node, after checking that labels and nodes pair off."""
        require_distinct(labels, "The table of values", "Keep one row for each id, or average them.")
        positions = self.positions(labels)
        require_distinct(self.ids[positions[positions >= 0]], "The table of values", "Spell each id one way.")
        covered = np.zeros(len(self.ids), bool)
        covered[positions[positions >= 0]] = True
        strangers = labels[positions < 0]
        bare = self.ids[~covered]
        faults = []
        if len(strangers):
            faults.append(f"{len(strangers):,} values have no node (unknown ids: {examples(strangers)})")
        if len(bare) and (faults or not allow_missing):
            faults.append(f"{len(bare):,} nodes have no value (ids: {examples(bare)})")
        if not faults:
            return positions
        if {key.lstrip("0") for key in keys_of(strangers)} & {key.lstrip("0") for key in keys_of(bare)}:
            faults.append("some ids differ only in leading zeros, which spreadsheets drop: restore them")
        raise InputError(f"The ids do not match the graph: {'; '.join(faults)}. {remedy}")
