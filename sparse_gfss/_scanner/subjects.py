"""The arguments of a comparison, as one table of maps and the study of its rows."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np

from .._base.checks import Array
from .._base.errors import InputError, require
from .._base.machine import require_memory
from .._comparison.study import Kind, Study
from .._graph.ids import IdIndex
from .._graph.libraries import libraries_of
from .._graph.signals import Values, as_signals

_BYTES_PER_VALUE = 32  # the maps, their residuals and four families of windows


@dataclass(frozen=True, eq=False)
class Subjects:
    maps: Array  # (subjects, nodes), with NaN at gaps
    names: list[Hashable] | None

    @classmethod
    def read(cls, argument: str, values: Values, nodes: IdIndex) -> "Subjects":
        if "anndata" in libraries_of(values):  # either of its axes may hold the nodes
            values = values.to_df()
        signals = as_signals(values, nodes, True)
        require(len(signals), f"{argument} holds no maps.")
        require_memory(
            float(_BYTES_PER_VALUE) * len(signals) * len(nodes.ids),
            f"Comparing {len(signals):,} maps of {len(nodes.ids):,} nodes",
            "Use a mask, or a coarser graph.",
        )
        maps = signals.rows(0, len(signals))
        for index, row in enumerate(maps):
            if (infinite := np.isinf(row)).any():
                raise InputError(
                    f"In {signals.name(index)} of {argument}, node {nodes.ids[infinite.argmax()]} is "
                    "infinite. Mend it, or make it NaN to mark a gap."
                )
            require(
                not np.isnan(row).all(), f"In {argument}, {signals.name(index)} has no values. Leave it out."
            )
        return cls(maps, signals.names)

    def __len__(self) -> int:
        return len(self.maps)

    def order_of(self, argument: str, names: list[Hashable] | None, count: int) -> Array:
        """Each subject's place among `count` others: by name if both have the same names, else in order."""
        if names is not None and self.names is not None and names != self.names:
            places = {name: place for place, name in enumerate(names)}
            known = [name in places for name in self.names]
            if all(known) and len(places) == len(names) and len(set(self.names)) == len(self):
                return np.array([places[name] for name in self.names])
            numbered = list(range(count)) in (names, self.names)
            require(
                numbered or not any(known),
                f"The subjects of {argument} cannot be matched with those of the maps: some names repeat, or "
                f"are on one side only, such as {self.names[int(np.argmin(known))]!r}. Give both the same "
                "names, or pass arrays in the same order.",
            )
        require(count == len(self), f"{argument} needs a row for each of {len(self)} subjects; got {count}.")
        return np.arange(count)

    def columns(self, argument: str, values: Values) -> list[Array]:
        """What is known of each subject, in the maps' order."""
        names = None
        if isinstance(values, Mapping):
            require(
                self.names,
                f"{argument} is keyed by name, but the maps have no names. Pass a list, or a DataFrame with "
                "a row for each subject.",
            )
            names = list(values)
            values = list(values.values())
        elif "pandas" in libraries_of(values) and hasattr(values, "iloc"):
            names = list(values.index)
        table = np.asarray(values, dtype=object)
        require(table.ndim in (1, 2), f"{argument} needs a row for each subject; got shape {table.shape}.")
        table = table[self.order_of(argument, names, len(table))].reshape(len(self), -1)
        for (row, _), cell in np.ndenumerate(table):
            require(
                not _is_blank(cell),
                f"{argument} has no usable value for subject {self.names[row] if self.names else row!r}. "
                "Fill it in, or leave that subject out.",
            )
        return list(table.T)


def study_of(
    nodes: IdIndex,
    a: Values,
    b: Values | None,
    paired: bool,
    against: Values | None,
    covariates: Values | None,
    blocks: Values | None,
) -> tuple[Array, Study]:
    """The maps, with a row for each subject or pair, and their study."""
    require(isinstance(paired, bool | np.bool_), f"paired must be True or False; got {paired!r}.")
    require(b is not None or not paired, "paired=True needs b: the second map of each pair.")
    require(
        against is None or b is None or paired,
        "against tests a number for each subject, and b tests two groups. Test one, with the other as a "
        "covariate.",
    )
    subjects = Subjects.read("a", a, nodes)
    kind: Kind = "one sample"
    labels = np.ones(len(subjects))
    if b is not None:
        others = Subjects.read("b", b, nodes)
        if paired:
            kind = "paired"
            require(
                len(others) == len(subjects),
                f"b needs a row for each of {len(subjects)} subjects; got {len(others)}. Keep whole pairs.",
            )
            order = subjects.order_of("b", others.names, len(others))
            subjects = Subjects(subjects.maps - others.maps[order], subjects.names)
        else:
            kind = "two groups"
            labels = np.append(labels, np.zeros(len(others)))
            names = subjects.names and others.names and [*subjects.names, *others.names]
            subjects = Subjects(np.vstack([subjects.maps, others.maps]), names)
    require(
        len(subjects) > 1,
        "compare needs several maps, or reference maps as b, to learn what is noise. For one map, use score.",
    )
    if against is not None:
        kind = "regression"
        labels = _numbers_against(subjects.columns("against", against))
    ties = np.unique(labels, return_counts=True)[1]
    if len(ties) == 2 and ties.min() == 1:
        kind = "reference"
    terms = [] if covariates is None else map(_terms, subjects.columns("covariates", covariates))
    numbered = (
        None if blocks is None else _numbered(list(zip(*subjects.columns("blocks", blocks), strict=True)))
    )
    return subjects.maps, Study.of(
        kind, labels, np.column_stack([np.zeros((len(labels), 0)), *terms]), numbered
    )


def _is_blank(cell: object) -> bool:
    if isinstance(cell, float | np.floating):
        return not np.isfinite(cell)
    return cell is None or str(cell) in ("", "<NA>", "NaT")


def _are_numbers(column: Array) -> Array:
    return np.array([isinstance(cell, int | float | np.number | np.bool_) for cell in column])


def _numbers_against(columns: list[Array]) -> Array:
    require(len(columns) == 1, f"against takes one number for each subject; got {len(columns)}.")
    require(_are_numbers(columns[0]).all(), "against must hold numbers. To compare two groups, pass a and b.")
    labels = columns[0].astype(float)
    require(np.ptp(labels) > 0, "against is the same for every subject, so there is nothing to test.")
    return labels


def _terms(column: Array) -> Array:
    """A number is one term. Text is a category, with a term for each level."""
    numeric = _are_numbers(column)
    if numeric.all():
        return column.astype(float)
    require(
        not numeric.any(),
        f"A covariate mixes numbers with text, such as {column[np.argmin(numeric)]!r}. Make it all one or "
        "the other.",
    )
    levels = _numbered(list(column))
    return np.eye(levels.max() + 1)[levels]


def _numbered(cells: list[Hashable]) -> Array:
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(cell, len(numbers)) for cell in cells])
