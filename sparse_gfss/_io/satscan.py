"""SaTScan's case, control, population and coordinate files, as they are. They share one name."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .._base.checks import Array
from .._base.errors import InputError, require
from .._graph.builders import knn_graph
from .._graph.graph import Graph
from .._graph.ids import IdIndex, as_ids, examples, ids_from_text
from .delimited import split
from .files import read_text
from .long_table import Counts, Pivot, Timeline, census_moments, mid_steps, numbered, standardised
from .numbers import parse_numbers
from .values import Values

Columns = list[list[str]]


@dataclass(frozen=True)
class Study:
    """The files beside a .cas file, unless others are named."""

    cases: str
    encoding: str | None = None
    named: dict[str, str | None] | None = None

    def file(self, suffix: str) -> str | None:
        beside = (Path(self.cases).with_suffix(f".{spelling}") for spelling in (suffix, suffix.upper()))
        return (self.named or {}).get(suffix) or next((str(path) for path in beside if path.exists()), None)

    def _columns(self, path: str, least: int) -> Columns:
        rows = [
            (k, split(line, None))
            for k, line in enumerate(read_text(path, self.encoding).split("\n"), 1)
            if line.strip()
        ]
        require(rows, f"{path} holds no data.")
        for number, row in rows:
            require(
                len(row) == max(len(rows[0][1]), least),
                f"{path}, line {number} has {len(row)} fields; SaTScan's format needs "
                f"{max(len(rows[0][1]), least)} here.",
            )
        return [list(column) for column in zip(*(row for _, row in rows), strict=True)]

    def graph(self, knn: int, kind: str | None) -> tuple[Graph, str]:
        """Also how the coordinates were read."""
        path = self.file("geo")
        require(path, f"There is no .geo file beside {self.cases}. Name it with --geo, or give --graph.")
        labels, *axes = self._columns(str(path), 3)
        points = np.column_stack([_numbers(axis, str(path)) for axis in axes])
        on_globe = len(axes) == 2 and (np.abs(points) <= (90, 180)).all() and (points % 1).any()
        on_globe = kind == "latlon" if kind else bool(on_globe)
        graph = knn_graph(
            points[:, ::-1] if on_globe else points,
            min(knn, len(labels) - 1),
            great_circle=on_globe,
            ids=ids_from_text(labels),
        )
        how = (
            "latitude and longitude (if not, pass --geo-units cartesian)" if on_globe else "flat coordinates"
        )
        return graph, f"the {knn} nearest neighbours by {how}"

    def values(self, nodes: IdIndex, pivot: Pivot) -> tuple[Values, Timeline | None, str]:
        """Also the model: "expected", "trials", or "margins" for cases alone. Without times there is one
        step.
        """
        n, population, controls = len(nodes.ids), self.file("pop"), self.file("ctl")
        if population and controls:
            require(
                any((self.named or {}).get(suffix) for suffix in ("pop", "ctl")),
                f"Both {population} and {controls} stand beside the cases. Name one, with --pop or --ctl.",
            )
            population, controls = (population, None) if (self.named or {}).get("pop") else (None, controls)
        files = {path: self._columns(path, 2) for path in filter(None, (self.cases, controls))}
        people = self._columns(population, 3) if population else None
        n_strata, width = len(people) - 3 if people else 0, len(files[self.cases])
        require(
            all(len(columns) == width for columns in files.values()) and width - n_strata in (2, 3),
            f"{self.cases} has {width} fields, but should have a place, a count, perhaps a date, and "
            f"{n_strata} covariates"
            f"{f', as {population} has' if population else '. Covariates need a .pop file'}.",
        )
        places = [_places(columns[0], nodes, path) for path, columns in files.items()]
        timeline, index = None, np.zeros(sum(map(len, places)), int)
        if width - n_strata == 3:
            timeline, index = pivot.timeline(
                [cell for columns in files.values() for cell in columns[2]], np.concatenate(places)
            )
        counts, tables = (
            [_numbers(columns[1], path) for path, columns in files.items()],
            np.zeros((len(files), index.max() + 1, n)),
        )
        for table, steps, own, numbers in zip(
            tables, np.split(index, [len(places[0])]), places, counts, strict=False
        ):
            np.add.at(table, (steps, own), numbers)
        model, extras = "trials" if controls else "expected" if people else "margins", {}
        if controls:
            extras = {model: tables.sum(axis=0)}
        if people and population:
            rows = zip(
                *(a + b for a, b in zip(files[self.cases][width - n_strata :], people[3:], strict=True)),
                strict=True,
            )
            strata = (
                numbered([" ".join(row) for row in rows])[1]
                if n_strata
                else np.zeros(len(index) + len(people[0]), int)
            )
            censuses = (
                census_moments(people[1], pivot.dates, timeline) if timeline else np.zeros(len(people[0]))
            )
            census = Counts(
                _places(people[0], nodes, population),
                censuses,
                strata[len(index) :],
                _numbers(people[2], population),
            )
            cases = Counts(places[0], index, strata[: len(index)], counts[0])
            extras = {model: standardised(cases, census, mid_steps(timeline) if timeline else np.zeros(1), n)}
        note = {
            "trials": f"controls from {controls}",
            "expected": f"expected cases from {population}, over {n_strata} covariates",
            "margins": "cases alone",
        }[model]
        notes = [note, *([f"{len(timeline.starts):,} steps of {timeline.steps}"] if timeline else [])]
        used = int(np.count_nonzero(np.bincount(index[: len(places[0])] * n + places[0])))
        pivot.joiner.account.values.update(
            file=self.cases,
            key="1",
            signals=["cases"],
            rows_used=used,
            rows_merged=len(places[0]) - used,
            notes=notes,
        )
        extras = {name: table if timeline else table[0] for name, table in extras.items()}
        return Values(["cases"], tables[0], as_ids(nodes.ids), extras), timeline, model


def _numbers(cells: list[str], path: str) -> Array:
    numbers = parse_numbers(cells, ".", None, lambda row: f"{path}, row {row + 1}")
    require(np.isfinite(numbers).all(), f"{path}, row {np.argmin(np.isfinite(numbers)) + 1} lacks a number.")
    return numbers


def _places(labels: list[str], nodes: IdIndex, path: str) -> Array:
    positions = nodes.positions(ids_from_text(labels))
    if (positions < 0).any():
        strangers = dict.fromkeys(np.array(labels)[positions < 0].tolist())
        raise InputError(
            f"{path} names {len(strangers):,} places that are not on the map ({examples(strangers)}). Add "
            "them, or remove their rows."
        )
    return positions
