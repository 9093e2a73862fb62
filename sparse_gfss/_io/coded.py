"""A column that repeats itself, held as its distinct labels and a code for each row."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np

from .._base.checks import Array

_SLOTS_A_ROW = 4  # up to this, a table of all possible keys is quicker than a sort


class Coder:
    """Numbers labels from 0 in order of appearance, a batch at a time."""

    def __init__(self) -> None:
        self._codes: dict[Any, int] = defaultdict(count().__next__)

    def codes(self, cells: Iterable[Hashable]) -> Array:
        return np.fromiter(map(self._codes.__getitem__, cells), np.int32)

    @property
    def labels(self) -> list[Any]:
        return list(self._codes)


@dataclass(frozen=True, eq=False)
class Coded(Sequence[str]):
    """Every label is in use, so whatever is checked of the labels holds of the rows."""

    labels: list[str]
    codes: Array

    @classmethod
    def of(cls, cells: Iterable[str]) -> "Coded":
        if isinstance(cells, Coded):
            return cells
        coder = Coder()
        codes = coder.codes(cells)
        return cls(coder.labels, codes)

    @classmethod
    def joined(cls, *parts: Iterable[str]) -> "Coded":
        """End to end."""
        coder = Coder()
        codes = [coder.codes(part.labels)[part.codes] for part in map(cls.of, parts)]
        return cls(coder.labels, np.concatenate(codes))

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, row: Any) -> Any:
        return self.take(row) if isinstance(row, slice) else self.labels[self.codes[row]]

    def __iter__(self) -> Iterator[str]:
        return map(self.labels.__getitem__, self.codes.data)

    def take(self, rows: Array | slice) -> "Coded":
        used, codes = grouped(self.codes[rows], len(self.labels))
        return Coded([self.labels[k] for k in used.tolist()], codes)

    def mapped(self, change: Callable[[str], str]) -> "Coded":
        """Labels that become alike are merged."""
        changed = Coded.of(map(change, self.labels))
        merged = len(changed.labels) < len(self.labels)
        return Coded(changed.labels, changed.codes[self.codes] if merged else self.codes)

    def first_row(self, label: int) -> int:
        return int(np.argmax(self.codes == label))


def grouped(keys: Array, size: int) -> tuple[Array, Array]:
    """The distinct keys in ascending order, and each row's place among them. Keys lie below `size`."""
    if size > _SLOTS_A_ROW * len(keys):
        distinct, groups = np.unique(keys, return_inverse=True)
        return distinct, groups
    used = np.zeros(size, bool)
    used[keys] = True
    if used.all():
        return np.arange(size), keys.astype(np.int64, copy=False)
    return np.flatnonzero(used), (np.cumsum(used) - 1)[keys]


def crossed(first: Array, *others: Array) -> Array:
    """A number from 0 for each combination of codes that occurs."""
    groups = grouped(first, int(first.max()) + 1)[1]
    for codes in others:
        width = int(codes.max()) + 1
        groups = grouped(groups * width + codes, (int(groups.max()) + 1) * width)[1]
    return groups


def first_rows(groups: Array) -> Array:
    """Of each group, where the groups are numbered from 0 without holes."""
    firsts = np.full(int(groups.max()) + 1, len(groups))
    np.minimum.at(firsts, groups, np.arange(len(groups)))
    return firsts


def by_appearance(groups: Array) -> Array:
    """The same groups, numbered in the order of their first rows."""
    return np.argsort(np.argsort(first_rows(groups)))[groups]
