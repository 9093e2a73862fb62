"""From a row for each place and time to a table of steps by nodes, and expected counts by strata."""

from dataclasses import dataclass, replace

import numpy as np

from .._base.checks import Array
from .._base.errors import InputError, require
from .._base.machine import require_memory
from .._graph.ids import as_ids, keys_of
from .dates import DateReader
from .join import Joiner
from .steps import Steps
from .values import Values


@dataclass(frozen=True)
class Timeline:
    steps: Steps
    starts: Array  # of each step, by the local clock

    @property
    def labels(self) -> list[str]:
        return self.steps.labels(self.starts)


def numbered(labels: Array | list[str]) -> tuple[Array, Array]:
    """The first row of each distinct label, in order of appearance, and each row's label by number."""
    keys = (
        labels
        if isinstance(labels, np.ndarray) and labels.dtype.kind == "i"
        else np.array(keys_of(np.asarray(labels, object)))
    )
    _, firsts, codes = np.unique(keys, return_index=True, return_inverse=True)
    return np.sort(firsts), np.argsort(np.argsort(firsts))[codes]


@dataclass(frozen=True)
class Pivot:
    joiner: Joiner
    dates: DateReader
    step: str | None = None
    counts: bool = False  # an absent row is then no cases, and otherwise no reading
    strata: tuple[str, ...] = ()  # extras that hold each row's stratum by number
    population: str | None = None

    def timeline(self, cells: list[str], places: Array) -> tuple[Timeline, Array]:
        """Also each row's step."""
        times = self.dates.read(cells, places)
        steps = Steps.of(times, self.step)
        index = steps.index(times)
        count = int(index.max()) + 1
        remedy = "Is one date mistyped? Otherwise take longer steps, with --time-step."
        require(
            count <= 1000 + 1000 * len(np.unique(index)),
            f"The times span {count:,} steps of {steps}, nearly all empty. {remedy}",
        )
        require_memory(32.0 * count * (places.max() + 1), f"A table of {count:,} steps", remedy)
        return Timeline(steps, steps.starts(count, times)), index

    def wide(self, rows: Values) -> tuple[Values, Timeline]:
        """The matrix becomes (steps, nodes), and so does each extra that changes in time."""
        assert rows.times is not None
        joiner = self.joiner
        require(
            len(rows.names) == 1,
            f"{joiner.path} has several columns of values ({', '.join(rows.names[:5])}). Choose one with "
            "--column.",
        )
        require(
            rows.ids is not None or joiner.coords,
            f"Cannot tell which column of {joiner.path} names the place. Name it with --id.",
        )
        firsts, places = numbered(
            rows.ids
            if rows.ids is not None
            else [f"{x} {y}" for x, y in zip(*map(rows.extras.get, joiner.coords or ()), strict=True)]
        )
        timeline, index = self.timeline(rows.times, places)
        shape, ids = (
            (len(timeline.starts), len(firsts)),
            None if rows.ids is None else as_ids(rows.ids[firsts]),
        )
        if self.strata:
            assert self.population
            strata = np.unique(
                np.column_stack([rows.extras[name] for name in self.strata]), axis=0, return_inverse=True
            )[1].ravel()
            known = np.isfinite(people := rows.extras[self.population])
            expected = standardised(
                Counts(places, index, strata, np.nan_to_num(rows.matrix[0])),
                Counts(places[known], index[known], strata[known], people[known]),
                np.arange(shape[0]),
                shape[1],
            )
        cells = index * shape[1] + places
        _, first_rows, groups = np.unique(cells, return_index=True, return_inverse=True)
        if len(first_rows) < len(cells):
            rows = self._merged(rows, first_rows, groups)
            cells = cells[first_rows]

        def table(column: Array, absent: float) -> Array:
            full = np.full(shape, absent)
            full.flat[cells] = column
            return full

        extras = {
            name: _through_time(table(column, np.nan))
            for name, column in rows.extras.items()
            if name not in self.strata
        }
        matrix = table(rows.matrix[0], 0.0 if self.counts else np.nan)
        if self.strata and self.population:
            extras[self.population], matrix = expected, np.nan_to_num(matrix)
        absent = shape[0] * shape[1] - len(cells)
        note = (
            f"{shape[0]:,} steps of {timeline.steps}"
            + f", {absent:,} absent rows taken as {'zero' if self.counts else 'missing'}" * bool(absent)
        )
        joiner.account.values.setdefault("notes", []).append(note)
        joiner.account.values["rows_used"] = len(cells)
        return Values(rows.names, matrix, ids, extras, rows.left_out), timeline

    def _merged(self, rows: Values, firsts: Array, groups: Array) -> Values:
        how = self.joiner.duplicates or ("sum" if self.strata else None)
        if how is None:
            row = int(np.setdiff1d(np.arange(len(groups)), firsts)[0])
            raise InputError(
                f"{self.joiner.path} has {len(groups) - len(firsts):,} rows that repeat a place and step, "
                "such as "
                f"{'one' if rows.ids is None else rows.ids[row]} at {(rows.times or [])[row]}. Merge them "
                "with --duplicates sum, mean "
                "or first. If clocks went back then, give --timezone."
            )
        return replace(self.joiner, duplicates=how).pooled(rows, firsts, groups)


def _through_time(table: Array) -> Array:
    """Blanks filled in along a line between the known steps; one row if nothing changes."""
    steps = np.arange(len(table))
    for node in np.flatnonzero(np.isnan(table).any(axis=0) & ~np.isnan(table).all(axis=0)):
        known = ~np.isnan(table[:, node])
        table[:, node] = np.interp(steps, steps[known], table[known, node])
    return (
        table[0] if np.array_equal(table, np.broadcast_to(table[0], table.shape), equal_nan=True) else table
    )


@dataclass(frozen=True)
class Counts:
    """Rows of cases or of people. Places and strata are numbered from 0."""

    places: Array
    times: Array
    strata: Array
    numbers: Array


def standardised(cases: Counts, people: Counts, moments: Array, n_places: int) -> Array:
    """Expected cases by (step, place), if each stratum had one rate everywhere and always.

    Populations follow a line between censuses, and stay level before the first and after the last.
    """
    require(
        (people.numbers >= 0).all() and (cases.numbers >= 0).all(),
        "Cases and populations cannot be negative.",
    )
    expected = np.zeros((len(moments), n_places))
    for stratum in np.unique(cases.strata[cases.numbers > 0]):
        exposure, rows = np.zeros(expected.shape), np.flatnonzero(people.strata == stratum)
        rows = rows[np.argsort(people.places[rows], kind="stable")]
        for own in filter(len, np.split(rows, np.flatnonzero(np.diff(people.places[rows])) + 1)):
            censuses, which = np.unique(people.times[own], return_inverse=True)
            exposure[:, people.places[own[0]]] = np.interp(
                moments, censuses, np.bincount(which, people.numbers[own])
            )
        require(
            exposure.any(),
            "A stratum has cases but no population. Check that both tables spell the strata alike.",
        )
        expected += exposure * (cases.numbers[cases.strata == stratum].sum() / exposure.sum())
    return expected


def mid_steps(timeline: Timeline) -> Array:
    """The middle of each step, on the scale of `Times.wall`."""
    steps = timeline.steps
    return timeline.starts + (
        steps.length * 30.436875 * 86_400e6 if steps.unit == "month" else steps.length
    ) / 2 * (steps.unit != "number")


def census_moments(cells: list[str], dates: DateReader, timeline: Timeline) -> Array:
    """A bare year stands for its middle. One of two digits is in the century nearest to the cases."""
    if timeline.steps.unit == "number":
        return dates.read(cells).wall.astype(float)
    if all(cell.isdecimal() and len(cell) in (2, 4) for cell in cells):
        usual = 1970 + timeline.starts.mean() / (365.2425 * 86_400e6)
        cells = [
            f"{cell if len(cell) == 4 else int(cell) + 100 * round((usual - int(cell)) / 100)}-07-02"
            for cell in cells
        ]
    return dates.read(cells).wall.astype(float)
