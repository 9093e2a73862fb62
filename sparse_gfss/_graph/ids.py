"""Node ids. Two ids are the same if they print the same: 7 is "7", and neither is "07"."""

import contextlib
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np

from .._base.checks import Array
from .._base.errors import InputError, require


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
    """Finds nodes by id."""

    def __init__(self, ids: Array) -> None:
        self.ids = ids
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
        return np.array([self._by_key.get(key, -1) for key in keys_of(labels)], np.int64)

    def match(self, labels: Array, remedy: str, allow_missing: bool = False) -> Array:
        """Each label's node, after checking that labels and nodes pair off."""
        require_distinct(labels, "The table of values", "Keep one row for each id, or average them.")
        positions = self.positions(labels)
        covered = np.zeros(len(self.ids), bool)
        covered[positions[positions >= 0]] = True
        strangers, bare = labels[positions < 0], self.ids[~covered]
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
