"""Which maps are compared with which, and what is adjusted for."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._base.checks import Array
from ..._base.errors import InputError, require
from ..._graph.ids import examples
from ..._io.numbers import MISSING
from ..._io.table import Table, plain_name
from .maps import ManyMaps, spellings
from .options import SubjectOptions


class Sides(NamedTuple):
    """The numbers of the maps. In pairs, those of `b` follow the order of `a`."""

    a: Array
    b: Array | None
    title: str
    raised: str  # what that word means here


@dataclass(frozen=True, eq=False)
class Roster:
    """What is known of each map. Its tables have a row for each."""

    maps: ManyMaps
    tables: list[Table]

    @classmethod
    def of(cls, maps: ManyMaps, subjects: Table | None, by_position: bool, paired: bool) -> "Roster":
        tables = [] if maps.facts is None else [maps.facts]
        if subjects is not None:
            names = maps.inputs.names
            require(
                len(set(names)) == len(names)
                or paired
                or by_position
                or maps.numbered
                or maps.facts is not None,
                f"Some maps share a name, so {subjects.path} cannot tell them apart. Rename them, or pass "
                "--paired or --in-order.",
            )
            tables.append(subjects.take(_rows_of(maps, subjects, by_position)))
        return cls(maps, tables)

    def _found(self, name: str) -> tuple[Table, int]:
        require(
            self.tables, f"{name!r} must be a column of a table with a row for each map. Give --subjects."
        )
        table = next((table for table in self.tables if table.has(name)), self.tables[-1])
        return table, table.find(name)

    def labels(self, name: str, maps: Array) -> Array:
        table, column = self._found(name)
        cells = np.array(table.text(column), object)[maps]
        blank = MISSING.difference(("none",)) | {code.strip().lower() for code in table.missing}
        self._require_filled(name, maps, np.array([cell.lower() in blank for cell in cells]))
        return cells

    def numbers(self, name: str, maps: Array) -> Array:
        table, column = self._found(name)
        numbers = table.take(maps).numbers(column)
        self._require_filled(name, maps, ~np.isfinite(numbers))
        return numbers

    def covariate(self, name: str, maps: Array) -> Array:
        table, column = self._found(name)
        return (
            self.numbers(name, maps).astype(object) if table.is_numeric(column) else self.labels(name, maps)
        )

    def _require_filled(self, name: str, maps: Array, empty: Array) -> None:
        unknown = [self.maps.inputs.names[index] for index in maps[empty]]
        require(
            not unknown, f"{name!r} is empty for {examples(unknown)}. Fill it in, or leave those maps out."
        )

    def sides(self, asked: SubjectOptions, n_first_files: int) -> Sides:
        question = asked.question
        every = np.arange(len(self.maps.files))
        if question.versus:
            first = self.maps.files < n_first_files
            title = f"{_counted(first.sum())} against {(~first).sum():,}"
            sides = Sides(every[first], every[~first], title, "higher than in the maps of --versus")
        elif question.group:
            sides = self._groups(question.group, every)
        elif question.one:
            index = self._named(question.one)
            name = self.maps.inputs.names[index]
            title = f"{name} against the other {_counted(len(every) - 1)}"
            sides = Sides(every[[index]], np.delete(every, index), title, f"higher in {name}")
        elif question.against:
            table, column = self._found(question.against)
            require(
                table.is_numeric(column),
                f"--against takes numbers, and {question.against!r} holds text. To compare its groups, pass "
                f"--group {question.against}.",
            )
            title = f"{_counted(len(every))} against {question.against}"
            sides = Sides(every, None, title, f"rising with {question.against}")
        else:
            sides = Sides(every, None, f"{_counted(len(every))} against zero", "above zero")
        if asked.paired:
            return self._paired(sides, asked.subject)
        if asked.subject and not asked.block:
            owners = self.labels(asked.subject, np.append(sides.a, every[:0] if sides.b is None else sides.b))
            require(
                len(set(owners)) == len(owners),
                f"Some subjects in {asked.subject!r} have several maps, which are not independent. Pass "
                f"--paired or --block {asked.subject}, or average each subject's maps.",
            )
        return sides

    def _groups(self, group: str, every: Array) -> Sides:
        name, _, chosen = group.partition("=")
        labels = self.labels(name, every)
        levels = list(dict.fromkeys(labels))
        require(len(levels) > 1, f"{name!r} is the same for every map, so there are no groups.")
        wanted = [chosen] if chosen in levels else [level.strip() for level in chosen.split(",")]
        if not chosen and len(levels) == 2:
            wanted = levels
        table, column = self._found(name)
        as_number = f" To test it as a number, pass --against {name}." if table.is_numeric(column) else ""
        require(
            set(wanted) <= set(levels) and len(set(wanted)) == len(wanted) <= 2,
            f"{name!r} has the groups {examples(levels, 10)}. Choose two, as in --group {name}={levels[0]},"
            f"{levels[1]}; or one, to compare it with the rest.{as_number}",
        )
        others = wanted[1:] or [level for level in levels if level != wanted[0]]
        a = every[labels == wanted[0]]
        b = every[np.isin(labels, others)]
        title = f"{wanted[0]} ({_counted(len(a))}) against {examples(others)} ({len(b):,})"
        return Sides(a, b, title, f"higher in the maps whose {name} is {wanted[0]}")

    def _named(self, name: str) -> int:
        """In full, or by its start, as a year is of a date."""
        names = self.maps.inputs.names
        wanted = plain_name(name)
        matches = [k for k, own in enumerate(names) if wanted in (*spellings(own), own.rpartition(" ")[2])]
        matches = matches or [k for k, own in enumerate(names) if plain_name(own).startswith(wanted)]
        require(
            len(matches) == 1,
            f"--one must name one map, and {name!r} names {len(matches)}. The maps are {examples(names, 8)}.",
        )
        return matches[0]

    def _paired(self, sides: Sides, subject: str | None) -> Sides:
        """By subject, or by name; and in order if the two sides have no name in common."""
        assert sides.b is not None
        names = np.array(self.maps.inputs.names, object)
        first, second = (self.labels(subject, own) if subject else names[own] for own in (sides.a, sides.b))
        if not subject and not set(first) & set(second):
            require(len(first) == len(second), f"--paired needs sides of one size; got {sides.title}.")
            self.maps.inputs.account.note(f"paired in order, {first[0]!r} with {second[0]!r}")
            return sides._replace(title=f"{sides.title}, in pairs")
        lone = [
            name for name in (*first, *second) if not (first == name).sum() == (second == name).sum() == 1
        ]
        require(not lone, f"--paired needs one map on each side for {examples(dict.fromkeys(lone))}.")
        places = dict(zip(second, sides.b, strict=True))
        return sides._replace(b=np.array([places[name] for name in first]), title=f"{sides.title}, in pairs")


def _counted(count: int) -> str:
    return f"{count:,} map" if count == 1 else f"{count:,} maps"


def _rows_of(maps: ManyMaps, subjects: Table, by_position: bool) -> Array:
    """Each map's row: by the column that holds the maps' names, or in order where maps are only numbered."""
    names = maps.inputs.names
    if by_position or maps.numbered:
        require(
            len(subjects) == len(names),
            f"{subjects.path} needs a row for each of {len(names):,} maps; it has {len(subjects):,}.",
        )
        maps.inputs.account.note(f"the rows of {subjects.path} are taken in the maps' order")
        return np.arange(len(names))
    fewest = names
    for column in range(len(subjects.names)):
        cells = list(map(plain_name, subjects.text(column)))
        rows = {cell: row for row, cell in enumerate(cells) if cells.count(cell) == 1}
        found = [next((rows[own] for own in spellings(name) if own in rows), -1) for name in names]
        unknown = [name for name, row in zip(names, found, strict=True) if row < 0]
        if not unknown and len(set(found)) == len(set(names)):
            maps.inputs.account.note(f"matched with {subjects.path} by {subjects.names[column]!r}")
            return np.array(found)
        fewest = min(fewest, unknown or names, key=len)
    raise InputError(
        f"No column of {subjects.path} names every map once: none was found for {examples(fewest)}. Add "
        "them, choose the maps with --column, or pass --in-order to take its rows in the maps' order."
    )
