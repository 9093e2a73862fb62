"""From the user's files to `Inputs`: the table, its roles, its places, and its cells on the graph."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._base.errors import require, warn
from .._graph.graph import Graph
from .._graph.ids import IdIndex, examples
from .._graph.signals import as_signals
from .account import Account
from .assembly import Joined, assembled, require_finite
from .files import PathLike, Source, suffix_of
from .given_graph import NO_GRAPH, GivenGraph, given_graph, layer_at
from .image_files import image_format
from .image_inputs import image_inputs
from .inputs import Features, Inputs
from .join import places_by_id, places_by_row, positions_by_id, positions_in_order, renumbered, with_caseless
from .layers import MapLayer
from .long_table import CensusOf, Tabulated, tabulate
from .matrices import load_npy
from .merging import Roles
from .numbers import without_codes
from .options import Baseline, Columns, Counting, GraphSource, InputOptions, Joining, StudyFiles, refuse
from .recognise import recognise
from .rows import Rows
from .satscan import SatscanFiles
from .sites import own_graph
from .strata import Census
from .suspicions import warn_of_codes, warn_of_numbers, warn_of_rates
from .table import Table
from .tables import TableOptions, read_table
from .values import Selection, select_rows

_NO_POPULATION = (
    "The cases have no population, so a place stands out merely for being crowded. If places differ in size, "
    "give their populations"
)


@dataclass(frozen=True, kw_only=True)
class Purpose:
    """What the reader must know of the work that follows."""

    fitted: Graph | None = None  # a saved model's graph, which must stay whole
    counts: bool = False  # whether that model is for counts
    locating: bool = False
    in_time: bool = False  # whether an option of the search in time was given
    nodes_only: bool = False  # whether only the graph and its baseline are wanted


def read_inputs(path: PathLike, options: InputOptions, purpose: Purpose) -> Inputs:
    source = options.source
    path = Source(path)
    if image_format(path):
        return image_inputs(path, options, purpose.fitted, in_time=purpose.in_time)
    if not source.graph:
        refuse("there is no --graph", source.edges, GraphSource(graph_id=source.graph_id))
        refuse("no input is an image", source.gridding)
    if purpose.fitted:
        refuse("the model has its graph", source.nearest, source.touching)
    reader = _Reader(path, options, purpose, Account())
    if _is_study(path, options):
        return reader.study()
    refuse("the values are not SaTScan's .cas file", options.study)
    if not options.columns.time:
        refuse("there is no --time", options.calendar, Counting(cumulative=options.counting.cumulative))
    if recognise(reader.path) == "npy" or suffix_of(path) == ".npy":
        return reader.array()
    return reader.table()


def _is_study(path: PathLike, options: InputOptions) -> bool:
    """To SaTScan an absent row means no cases, so whoever speaks of gaps or columns has a plain table."""
    asked = options.columns
    plain = asked.column or asked.id or asked.coords or options.layout.header is not None
    gaps = options.source.graph and options.allows_gaps and not options.study.given()
    return suffix_of(path) == ".cas" and not (plain or gaps)


@dataclass(frozen=True)
class _Reader:
    path: Source
    options: InputOptions
    purpose: Purpose
    account: Account

    def array(self) -> Inputs:
        options = self.options
        refuse("a .npy file has no named columns", options.columns, options.layout, options.counting)
        given = self._graph(None, None)
        nodes = IdIndex(given.graph.ids)
        matrix = without_codes(as_signals(load_npy(self.path), nodes).matrix, options.missing)
        warn_of_codes(matrix, f"The values of {self.path}")
        positions = positions_in_order(len(nodes.ids), None, nodes, options.joining, self.path)
        names = [str(k) for k in range(len(matrix))]
        self.account.values.update(file=str(self.path), key=None, signals=names, rows_used=len(positions))
        require_finite(matrix, names, nodes.ids, options)
        return Inputs(
            graph=given.graph,
            names=names,
            matrix=matrix,
            nan_policy=options.nan_policy,
            features=Features(given.layer, positions) if given.layer else None,
            account=self.account,
        )

    def study(self) -> Inputs:
        options = self.options
        source = options.source
        refuse(
            "SaTScan's files have fixed columns",
            replace(options.columns, label=None) if source.graph else options.columns,
            options.layout,
            InputOptions(missing=options.missing),
            Counting(duplicates=options.counting.duplicates, count_rows=options.counting.count_rows),
        )
        study = SatscanFiles(str(self.path), options.study, source.text.encoding)
        table = study.table(self.path, 2)
        if source.graph or self.purpose.fitted:
            refuse("the graph is given", StudyFiles(geo=options.study.geo, geo_units=options.study.geo_units))
            given = self._graph(table, "1")
        else:
            refuse("the graph comes from a .geo file", GraphSource(layer=source.layer), source.touching)
            given = GivenGraph(study.graph(source.nearest.k, self.account))
        cases = study.read(table, options.calendar, self.account)
        if cases.rows.times is None:
            refuse(
                "the cases have no dates", options.calendar, Counting(cumulative=options.counting.cumulative)
            )
        if cases.counts and cases.baseline is None:
            warn(f"{_NO_POPULATION} with --pop.")
        require(
            self.purpose.locating or cases.baseline != "margins",
            f"{self.path} has dated cases but no population, which calls for the space-time permutation "
            "model. Pass --locate, or name a population file with --pop.",
        )
        counting = replace(options.counting, duplicates="sum" if cases.counts else "mean")
        roles = Roles(
            counts=cases.counts, baseline=cases.baseline, counting=counting, gaps=options.allows_gaps
        )
        joined = self._joined(cases.rows, given, only_cases=True)
        census_of = partial(cases.census_of, IdIndex(joined.places.ids)) if cases.people else None
        cells = tabulate(
            cases.rows, joined.places, roles, options.calendar, self.account, census_of=census_of
        )
        if cells.timeline and not self.purpose.locating:
            cells = cells.over_all_times(cases.counts)
            self.account.note(
                f"{'summed' if cases.counts else 'averaged'} over time, since there is no --locate"
            )
        return self._inputs(joined, replace(cells, made_gaps=cells.made_gaps or not cases.counts))

    def table(self) -> Inputs:
        options = self.options
        source = options.source
        layer = layer_at(self.path, source)
        if layer is None:
            text = source.text
            table = read_table(
                self.path, TableOptions(text.encoding, text.decimal, options.layout.sheet, options.missing)
            )
        else:
            refuse("the values are a map layer", options.layout)
            table = replace(layer.table(), decimal=source.text.decimal, missing=options.missing)
        roles = self._roles()
        census_of = None
        if source.graph or self.purpose.fitted:
            joined, census_of = self._on_given_graph(table, layer, roles)
        else:
            joined = self._on_own_graph(table, layer, roles)
        if layer is None and joined.given.layer is None:
            refuse("no input has layers", GraphSource(layer=source.layer))
        warn_of_numbers(joined.rows)
        if roles.has_people:
            warn_of_rates(joined.rows)
        cells = tabulate(
            joined.rows, joined.places, roles, options.calendar, self.account, census_of=census_of
        )
        return self._inputs(joined, cells)

    def _roles(self) -> Roles:
        asked = self.options.columns
        counting = self.options.counting
        baseline = asked.baseline.chosen
        role = None
        if baseline:
            role = "margins" if asked.by_margins else baseline.role
            self.account.name_role(baseline.role, baseline.column)
        if asked.time:
            self.account.name_role("time", asked.time)
        require(
            not asked.stratum or role in ("population", "expected", "margins"),
            "--stratum needs --population: each stratum's people.",
        )
        if counting.count_rows:
            refuse(
                "with --count-rows each row is one case",
                Columns(column=asked.column),
                Counting(cumulative=counting.cumulative),
            )
            require(
                counting.duplicates in (None, "sum"),
                "With --count-rows the rows add up, so leave out --duplicates.",
            )
            if role is None and not self.purpose.counts:
                instead = ", or pass --expected margins" if asked.time else ""
                warn(f"{_NO_POPULATION} with --population{instead}.")
        counts = baseline.counted if baseline else self.purpose.counts or counting.count_rows
        return Roles(counts=counts, baseline=role, counting=counting, gaps=self.options.allows_gaps)

    def _selection(self, roles: Roles, columns: Columns, key: str | None = None) -> Selection:
        return Selection(
            columns=columns,
            layout=self.options.layout,
            counting=self.options.counting,
            by_position=self.options.joining.by_position,
            counts=roles.counts,
            gaps=roles.gaps,
            key=key,
            nodes_only=self.purpose.nodes_only,
            account=self.account,
        )

    def _graph(self, table: Table | None, key: str | None) -> GivenGraph:
        if self.purpose.fitted:
            return GivenGraph(self.purpose.fitted)
        return given_graph(self.options.source, self.account, table, key)

    def _on_own_graph(self, table: Table, layer: MapLayer | None, roles: Roles) -> Joined:
        options = self.options
        require(options.columns.coords or layer, NO_GRAPH)
        refuse(
            "the table makes the graph, so nothing is joined",
            Joining(drop_unmatched=options.joining.drop_unmatched),
        )
        rows = select_rows(table, self._selection(roles, options.columns), None)
        graph, places = own_graph(rows, layer, options, self.account)
        positions = np.where(places.on_map, np.cumsum(places.on_map) - 1, -1)
        return Joined(rows, places, positions, GivenGraph(graph), layer)

    def _on_given_graph(
        self, table: Table, layer: MapLayer | None, roles: Roles
    ) -> tuple[Joined, CensusOf | None]:
        """A population or a label that the table lacks may be an attribute of the graph's layer."""
        options = self.options
        asked = options.columns
        keyless = options.joining.by_position or (len(table.names) == 1 and not options.counting.count_rows)
        given = self._graph(None if keyless else table, asked.id)
        attributes = given.layer and replace(given.layer.table(), missing=options.missing)
        people = None
        if attributes and asked.label and attributes.has(asked.label):
            asked = replace(asked, label=None)
        column = asked.baseline.chosen.column if asked.baseline.chosen else ""
        if (
            attributes
            and roles.has_people
            and not asked.stratum
            and attributes.has(column)
            and not table.has(column)
        ):
            people = attributes.numbers(attributes.find(column), counts=True)
            asked = replace(asked, baseline=Baseline())
            self.account.note(f"{column!r} is from the map layer")
        rows = select_rows(table, self._selection(roles, asked, given.key), IdIndex(given.graph.ids))
        only_cases = rows.counted or (rows.is_long and roles.counts and rows.baseline is None)
        joined = replace(self._joined(rows, given, only_cases), own_layer=layer)
        if rows.counted and rows.baseline is not None:
            caseless = joined.places.ids[joined.places.codes.max() + 1 :]
            require(
                not len(caseless),
                f"{len(caseless):,} places ({examples(caseless)}) have no case, so {self.path} does not give "
                f"their {roles.baseline}. Put that column in a map layer given as --graph, and drop it from "
                "the table; or count the cases, with a row for every place.",
            )
        if people is None:
            return joined, None
        census = Census.of_places(np.where(joined.positions >= 0, people[joined.positions], 0))
        return joined, lambda rows, _: (np.zeros(len(rows), int), census)

    def _joined(self, rows: Rows, given: GivenGraph, only_cases: bool) -> Joined:
        """If the table lists `only_cases`, a node without a row has had none."""
        options = self.options
        if given.numbering_unknown:
            given = replace(given, graph=renumbered(given.graph, rows, options.source.graph))
        nodes = IdIndex(given.graph.ids)
        if rows.ids is None:
            require(
                not (rows.is_long or options.counting.duplicates),
                f"Rows that share a place are to be merged, but no column of {self.path} is known to name "
                "the place. Name it with --id.",
            )
            positions = positions_in_order(len(rows), rows.left_out, nodes, options.joining, self.path)
            return Joined(rows, places_by_row(nodes.ids[positions]), positions, given)
        places = places_by_id(rows)
        if only_cases:
            places = with_caseless(places, nodes, rows)
        positions = positions_by_id(
            places.ids, rows, nodes, options.joining, options.allows_gaps, self.account
        )
        return Joined(rows, replace(places, on_map=positions >= 0), positions, given)

    def _inputs(self, joined: Joined, cells: Tabulated) -> Inputs:
        options = self.options
        if not self.purpose.locating:
            cells = cells.without_empty_steps()
        elif len(cells.matrix) == 1 and not self.purpose.in_time and cells.role != "margins":
            cells = replace(cells, timeline=None)  # one step is a map
        return assembled(joined, cells, options, self.account, whole=self.purpose.fitted is not None)
