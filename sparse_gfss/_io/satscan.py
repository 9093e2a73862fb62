"""SaTScan's case, control, population and coordinate files, as its user guide defines them."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from .._base.checks import Array
from .._base.errors import InputError, require, warn
from .._graph.graph import Graph
from .._graph.ids import IdIndex, examples, ids_from_text, require_distinct
from .._graph.points import knn_graph
from .account import Account
from .coded import Coded, Coder
from .dates import DateReader
from .delimited import split
from .files import PathLike, read_text
from .numbers import is_number
from .options import Calendar, StudyFiles
from .rows import Rows
from .spellings import full_year
from .strata import Census, census_moments, middle_year, nearest_year, shared_strata
from .table import Table
from .timeline import Schedule

_NO_DATE = ["unspecified"]  # what the import wizard writes
_FEWEST_TIMES = 8  # fewer whole numbers may as well be the categories of an ordinal model
_MOST_CATEGORIES = 20  # of a covariate


@dataclass(frozen=True)
class Cases:
    """A study's rows. `baseline` is the role of their column of that name, or of their census."""

    rows: Rows
    baseline: str | None
    counts: bool = True
    people: Table | None = None

    def census_of(self, nodes: IdIndex, rows: Rows, plan: Schedule | None) -> tuple[Array, Census]:
        people = self.people
        assert people is not None
        columns = [people.coded(k) for k in range(3, len(people.names))]
        own, theirs = shared_strata(list(rows.strata.values()), columns, len(rows), len(people))
        labels = people.coded(0)
        places = nodes.positions(ids_from_text(labels.labels))[labels.codes]
        timeline = plan.timeline if plan else None
        dates = _dates(people.coded(1), near=middle_year(timeline))
        moments = census_moments(dates, plan.reader if plan else DateReader(), timeline)
        used = places >= 0
        if not used.all():
            strangers = examples(labels.take(np.flatnonzero(~used)).labels)
            warn(f"{people.path} names places that are not on the map ({strangers}). They are left out.")
        return own, Census(places[used], theirs[used], moments[used], _numbers(people, 2)[used])


@dataclass(frozen=True)
class SatscanFiles:
    """The files beside a .cas file, unless others are named."""

    cases: str
    named: StudyFiles
    encoding: str | None = None

    def beside(self, suffix: str) -> str | None:
        paths = (Path(self.cases).with_suffix(spelling) for spelling in (suffix, suffix.upper()))
        return next((str(path) for path in paths if path.exists()), None)

    @property
    def coordinates(self) -> str | None:
        return self.named.geo or self.beside(".geo")

    def table(self, path: PathLike, least: int) -> Table:
        coder = Coder()
        lines: list[int] = []
        cells: list[str] = []
        width = least
        for number, line in enumerate(read_text(path, self.encoding).split("\n"), 1):
            if row := split(line, None):
                width = width if lines else max(len(row), least)
                require(
                    len(row) == width,
                    f"{path}, line {number} has {len(row)} fields; SaTScan's format needs {width} here.",
                )
                lines.append(number)
                cells += row
        require(lines, f"{path} holds no data.")
        codes = coder.codes(cells)
        columns = [Coded(coder.labels, codes).take(slice(k, None, width)) for k in range(width)]
        return Table(path, [str(k + 1) for k in range(width)], list(columns), np.array(lines), decimal=".")

    def graph(self, knn: int, account: Account) -> Graph:
        path = self.coordinates
        require(path, f"There is no .geo file beside {self.cases}. Name it with --geo, or give --graph.")
        table = self.table(str(path), 3)
        labels = table.text(0)
        points = np.column_stack([_numbers(table, k) for k in range(1, len(table.names))])
        distinct = {
            (label, *point): row
            for row, (label, point) in enumerate(zip(labels, points.tolist(), strict=True))
        }
        points = points[list(distinct.values())]
        ids = ids_from_text([label for label, *_ in distinct])
        require_distinct(ids, str(path), "Each has several positions. Keep one, or give each its own id.")
        on_globe = bool(points.shape[1] == 2 and (np.abs(points) <= (90, 180)).all() and (points % 1).any())
        on_globe = self.named.geo_units == "latlon" if self.named.geo_units else on_globe
        how = (
            "latitude and longitude (if not, pass --geo-units cartesian)" if on_globe else "flat coordinates"
        )
        account.graph.update(file=path, format=f"the {knn} nearest neighbours by {how}")
        return knn_graph(
            points[:, ::-1] if on_globe else points, min(knn, len(ids) - 1), great_circle=on_globe, ids=ids
        )

    def read(self, cases: Table, calendar: Calendar, account: Account) -> Cases:
        population, controls = self._baselines()
        people = self.table(population, 3) if population else None
        # A covariate of the population file is a last field of the cases.
        n_strata = len(people.names) - 3 if people else 0
        width = len(cases.names)
        measured = None if population or controls else self._measured_field(cases, calendar)
        dated = width - n_strata > 2 and measured != 2
        if population or controls:
            require(self.named.cas_field is None, "--cas-field cannot apply: it is for cases alone.")
            fields = f"a place, a count, perhaps a date, and {n_strata} covariates, as {population} has"
            require(
                width - n_strata in (2, 3),
                f"{self.cases} has {width} fields, but should have "
                + (
                    f"{fields}."
                    if population
                    else "a place, a count and perhaps a date: controls take no covariates."
                ),
            )
        rows = _rows(cases, dated, measured, calendar)
        account.values.update(file=self.cases, key="1", signals=rows.names)
        if measured:
            account.note(f"field {measured + 1} is a measurement, averaged over each place's cases")
            return Cases(rows, None, counts=False)
        if controls:
            others = self.table(controls, 2)
            require(
                len(others.names) == width,
                f"{controls} has {len(others.names)} fields, but {self.cases} has {width}.",
            )
            account.note(f"controls from {controls}")
            return Cases(_with_controls(rows, _rows(others, dated, None, calendar)), "trials")
        if people:
            account.note(f"expected cases from {population}, over {n_strata} covariates")
            return Cases(rows, "population", people=people)
        account.note("cases alone")
        return Cases(rows, "margins" if rows.times is not None else None)

    def _baselines(self) -> tuple[str | None, str | None]:
        """The population file or the control file."""
        named = self.named
        require(not (named.pop and named.ctl), "Give --pop or --ctl, not both.")
        if named.pop or named.ctl:
            return named.pop, named.ctl
        population = self.beside(".pop")
        controls = self.beside(".ctl")
        require(
            not (population and controls),
            f"Both {population} and {controls} stand beside the cases. Name one, with --pop or --ctl.",
        )
        return population, controls

    def _measured_field(self, cases: Table, calendar: Calendar) -> int | None:
        """The normal and ordinal models put an attribute where others have a time or a covariate.

        Only a parameter file says which, so numbers that could be either are a question.
        """
        told = self.named.cas_field
        if len(cases.names) < 3:
            require(told is None, f"--cas-field cannot apply: {self.cases} has only places and counts.")
            return None
        field = 2 if len(cases.names) == 3 or told == "time" or not _could_be_times(cases.coded(2)) else 3
        if told:
            return field if told == "measurement" else None
        third = cases.coded(2)
        if _are_dates(third) or calendar.given():
            labels = cases.coded(field).labels
            few = len(labels) <= _MOST_CATEGORIES and all(map(str.isdecimal, labels))
            require(field == 2 or few or not all(map(is_number, labels)), self._doubt(cases, field))
        else:
            require(_count_steps(third), self._doubt(cases, 2))
            warn(f"{self._doubt(cases, 2)} Meanwhile it is taken as a time.")
        return None

    def _doubt(self, cases: Table, field: int) -> str:
        other = "time" if field == 2 else "covariate"
        return (
            f"Field {field + 1} of {self.cases} ({examples(cases.coded(field).labels, 3)}) could be a "
            f"{other}, or the attribute of SaTScan's normal or ordinal model. Say which: --cas-field {other} "
            "or --cas-field measurement. The exponential model is not offered."
        )


def _could_be_times(cells: Coded) -> bool:
    return cells.labels == _NO_DATE or not any(
        re.fullmatch(r"-?\d*\.\d{1,3}", label) and not re.match(r"\d{4}\.", label) for label in cells.labels
    )


def _are_dates(cells: Coded) -> bool:
    if not _could_be_times(cells):
        return False
    if not all(label.lstrip("-").isdecimal() for label in cells.labels):
        return True
    numbers = list(map(int, cells.labels))
    return 1900 <= min(numbers) <= max(numbers) < 2100 or min(numbers) > 190_000


def _count_steps(cells: Coded) -> bool:
    """Whether they are whole numbers that could count from the start of a study."""
    if not all(label.lstrip("-").isdecimal() for label in cells.labels):
        return False
    numbers = list(map(int, cells.labels))
    return len(numbers) >= _FEWEST_TIMES and min(numbers) <= 1 + 0.1 * max(numbers)


def _dates(cells: Coded, order: str | None = None, near: float | None = None) -> Coded:
    """As ISO 8601 has them. SaTScan's year comes first, or has four digits and follows month and day.

    A year of two digits is in the century that puts it nearest to the year `near`, if that is given.
    """
    if order is not None:
        return cells
    # Years of two digits that pass a century would sort wrongly as numbers.
    turning = all(re.fullmatch(r"\d\d", label) for label in cells.labels) and {"99", "00"} <= set(
        cells.labels
    )

    def iso(label: str) -> str:
        parts = re.split(r"[-/.*]", label)
        if not all(map(str.isdecimal, parts)) or len(parts) > 3 or (len(parts) == 1 and not turning):
            return label
        year, *rest = parts[-1:] + parts[:-1] if len(parts[-1]) == 4 else parts
        if len(year) <= 2:
            year = str(full_year(year.zfill(2)) if near is None else nearest_year(int(year), near))
        return "-".join([year, *(part.zfill(2) for part in rest)])

    return cells.mapped(iso)


def _rows(table: Table, dated: bool, measured: int | None, calendar: Calendar) -> Rows:
    times = _dates(table.coded(2), calendar.date_order) if dated else None
    covariates = range(2 + dated, len(table.names)) if measured is None else ()
    counts = _numbers(table, 1)
    rows = Rows(
        path=str(table.path),
        names=["cases"],
        matrix=counts[None],
        ids=table.keys(0),
        strata={f"field {k + 1}": table.coded(k) for k in covariates},
        times=None if times is None or times.labels == _NO_DATE else times,
        lines=table.lines,
    )
    if measured is None:
        return rows
    require(
        (counts >= 0).all() and not (counts % 1).any() and counts.sum() < 10**8,
        f"The counts of {table.path} must be whole numbers.",
    )
    if len(table.names) > measured + 1:
        warn(f"The fields of {table.path} after the measurement, such as weights, are not used.")
    each_case = np.repeat(np.arange(len(table)), counts.astype(int))
    return replace(rows, names=["measurement"], matrix=_numbers(table, measured)[None]).take(each_case)


def _with_controls(cases: Rows, controls: Rows) -> Rows:
    """One table, whose trials are cases and controls."""
    assert cases.ids is not None and controls.ids is not None
    require(
        (cases.times is None) == (controls.times is None), "Only the cases or only the controls have dates."
    )
    return replace(
        cases,
        matrix=np.hstack([cases.matrix, np.zeros_like(controls.matrix)]),
        baseline=np.append(cases.matrix, controls.matrix),
        ids=Coded.joined(cases.ids, controls.ids),
        times=cases.times and Coded.joined(cases.times, controls.times or ()),
        path=f"{cases.path} or {controls.path}",
        lines=np.append(np.asarray(cases.lines), np.asarray(controls.lines)),
    )


def _numbers(table: Table, column: int) -> Array:
    numbers = table.numbers(column)
    if not (finite := np.isfinite(numbers)).all():
        raise InputError(f"{table.where(int(np.argmin(finite)), column)} lacks a number.")
    return numbers
