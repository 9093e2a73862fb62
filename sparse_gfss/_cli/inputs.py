"""From the command's files to a graph with values on it: the table, its roles, then the join."""

import re
from argparse import Namespace
from dataclasses import dataclass, replace

import numpy as np

from .._apps.findings import Places
from .._base.checks import Array
from .._base.errors import require
from .._graph.graph import Graph
from .._graph.ids import IdIndex, as_ids
from .._graph.shapes import GeoFrame, dimension_of, layer_graph
from .._graph.signals import as_signals
from .._io import layers
from .._io.account import Account
from .._io.dates import DateReader
from .._io.files import Source, suffix_of
from .._io.join import Joiner
from .._io.long_table import Pivot, Timeline, numbered
from .._io.matrices import load_npy
from .._io.numbers import without_codes
from .._io.recognise import recognise
from .._io.satscan import Study
from .._io.table import Table
from .._io.tables import TableOptions, read_table
from .._io.values import Selection, Values, select_values
from .common import GRAPH_FILE_FLAGS, graph_from, refuse_flags

_ROW = "\0row"  # a column that follows each row through the join
_NAME = re.compile(r"(?i)([a-z]*_?)?name(_?\d+)?")
_COLUMN_FLAGS = (
    "id column where coords map covariate population expected trials noise time stratum label header sheet "
    "nodes_in duplicates"
)


@dataclass(frozen=True)
class Inputs:
    graph: Graph  # whole; the values cover the nodes in `covered`, or all
    values: Values
    covered: Array | None = None
    timeline: Timeline | None = None
    model: tuple[str, str] | None = (
        None  # what weighs the nodes: the option's name, and the extra that holds it
    )
    places: Places = Places()  # noqa: RUF009 (it is frozen)


class Reader:
    def __init__(self, arguments: Namespace, fitted: Graph | None, counts: bool = False) -> None:
        """`fitted` is a saved model's graph, and `counts` says whether that model is for counts."""
        self.arguments, self.fitted, self.account, self.path = (
            arguments,
            fitted,
            Account(),
            Source(arguments.values),
        )
        given = {
            kind: getattr(arguments, kind)
            for kind in ("population", "expected", "trials", "noise")
            if getattr(arguments, kind)
        }
        require(len(given) <= 1, f"Give --{' or --'.join(given)}, not both.")
        self.margins = given.get("expected") == "margins" and bool(arguments.time)
        self.model = (
            None
            if self.margins
            else next((("sigma" if kind == "noise" else kind, name) for kind, name in given.items()), None)
        )
        added = tuple(name for kind, name in given.items() if kind != "noise")
        self.joiner = Joiner(
            path=arguments.values,
            account=self.account,
            allow_gaps=arguments.nan_policy != "raise",
            drop_unmatched=arguments.drop_unmatched,
            duplicates=arguments.duplicates,
            added=added,
            noise=arguments.noise,
            coords=arguments.coords,
        )
        strata = tuple(f"\0{name}" for name in arguments.stratum)
        self.pivot = Pivot(
            self.joiner,
            DateReader(arguments.date_order, arguments.timezone),
            arguments.time_step,
            counts or bool(added),
            strata,
            arguments.population,
        )
        self.account.values.update(
            {kind: name for kind, name in given.items() if kind != "noise"},
            **({"time": arguments.time} if arguments.time else {}),
        )

    def read(self) -> Inputs:
        arguments = self.arguments
        if not arguments.graph:
            refuse_flags(arguments, f"{GRAPH_FILE_FLAGS} graph_id", "there is no --graph")
        if self.fitted:
            refuse_flags(arguments, "knn great_circle contiguity tolerance", "the model has its graph")
        # To SaTScan an absent row means no cases, so whoever speaks of gaps or columns has a plain table.
        plain = arguments.column or arguments.id or arguments.coords or arguments.header is not None
        gaps = arguments.graph and getattr(arguments, "nan_policy", "raise") != "raise"
        if suffix_of(self.path) == ".cas" and not (plain or gaps):
            return self._satscan()
        refuse_flags(arguments, "geo pop ctl geo_units", "the values are not SaTScan's .cas file")
        if not arguments.time:
            refuse_flags(
                arguments,
                "time_step date_order timezone prospective max_duration adjust stratum",
                "there is no --time",
            )
        if recognise(self.path) == "npy" or suffix_of(self.path) == ".npy":
            return self._array()
        frame = self._layer(self.path)
        options = TableOptions(
            arguments.encoding, arguments.decimal, arguments.sheet, tuple(arguments.missing)
        )
        if frame is None:
            table = read_table(self.path, options)
        else:
            refuse_flags(arguments, "sheet header nodes_in", "the values are a map layer")
            table = replace(
                layers.attribute_table(frame, self.path), decimal=options.decimal, missing=options.missing
            )
        return self._joined(table, frame) if arguments.graph or self.fitted else self._placed(table, frame)

    def _layer(self, path: Source) -> GeoFrame | None:
        kind = layers.layer_kind(path)
        return kind and layers.read_layer(path, kind, self.arguments.layer, self.arguments.encoding)

    def layer_graph(self, frame: GeoFrame, ids: Array | None, path: object) -> Graph:
        arguments = self.arguments
        refuse_flags(
            arguments,
            f"{GRAPH_FILE_FLAGS} great_circle",
            "a map layer brings its own neighbours and coordinate system",
        )
        graph = layer_graph(
            frame, rule=arguments.contiguity, knn=arguments.knn, tolerance=arguments.tolerance, ids=ids
        )
        dimension = dimension_of(frame)
        how = (
            f"the {arguments.knn or 8} nearest neighbours"
            if arguments.knn or not dimension
            else f"{arguments.contiguity or 'queen'} contiguity"
        )
        system = "no coordinate system" if frame.crs is None else frame.crs.name
        multiple = int((frame.geometry.count_geometries() > 1).sum())
        notes = [system, *[f"{multiple:,} have several parts, and each is one node"] * bool(multiple)]
        self.account.graph.update(
            file=str(path),
            format=f"{how} of {len(frame):,} {('points', 'lines', 'polygons')[dimension]}",
            notes=notes,
        )
        return graph

    def graph(self, table: Table | None) -> tuple[Graph, GeoFrame | None]:
        """From --graph or --model; also its layer, if it is one."""
        arguments = self.arguments
        if self.fitted:
            return self.fitted, None
        require(arguments.graph, "Say what the graph is: --graph FILE, --coords X,Y or --model FILE.")
        path = Source(arguments.graph)
        if (frame := self._layer(path)) is None:
            self.account.graph["joining"] = table is not None
            graph = graph_from(arguments, path, self.account)
            del self.account.graph["joining"]
            return graph, None
        own = layers.attribute_table(frame, path)
        if arguments.graph_id:
            key = own.find(arguments.graph_id)
        elif table is None or arguments.by_position or len(table.names) == 1:
            return self.layer_graph(frame, None, path), frame
        else:
            key, theirs = layers.find_key(own, table, arguments.id)
            arguments.id = arguments.id or table.names[theirs]
        graph = self.layer_graph(frame, own.ids(key), path)
        self.account.graph["key"] = own.names[key]
        self.account.graph["notes"].append(f"key {own.names[key]!r}")
        return graph, frame

    def _array(self) -> Inputs:
        refuse_flags(self.arguments, _COLUMN_FLAGS, "a .npy file has no named columns")
        graph, frame = self.graph(None)
        matrix = without_codes(
            as_signals(load_npy(self.path), IdIndex(graph.ids)).matrix, self.arguments.missing
        )
        values = Values([str(k) for k in range(len(matrix))], matrix, None, {})
        self.account.values.update(file=str(self.path), key=None, signals=values.names)
        self.joiner.join(values, IdIndex(graph.ids), self.arguments.by_position)
        return Inputs(graph, values, places=Places(layer=frame))

    def _satscan(self) -> Inputs:
        arguments = self.arguments
        refuse_flags(arguments, f"{_COLUMN_FLAGS} layer missing", "SaTScan's files have fixed columns")
        study, frame = (
            Study(
                arguments.values,
                arguments.encoding,
                {name: getattr(arguments, name) for name in ("geo", "pop", "ctl")},
            ),
            None,
        )
        if arguments.graph or self.fitted:
            refuse_flags(arguments, "geo geo_units", "the graph is given")
            graph, frame = self.graph(None)
        else:
            graph, how = study.graph(arguments.knn or 8, arguments.geo_units)
            self.account.graph.update(file=study.file("geo"), format=how)
        values, timeline, kind = study.values(IdIndex(graph.ids), self.pivot)
        if timeline is None:
            refuse_flags(
                arguments,
                "time_step date_order timezone prospective max_duration adjust",
                "the cases have no dates",
            )
        elif not (arguments.locate or arguments.clusters):  # all times together
            values, timeline = (
                replace(
                    values,
                    matrix=values.matrix.sum(axis=0)[None],
                    extras={name: table.sum(axis=0) for name, table in values.extras.items()},
                ),
                None,
            )
            self.account.values["notes"].append("summed over time, since there is no --locate")
        self.margins = kind == "margins" and timeline is not None
        return Inputs(
            graph, values, None, timeline, None if kind == "margins" else (kind, kind), Places(layer=frame)
        )

    def _selected(
        self, table: Table, nodes: IdIndex | None, follow: bool
    ) -> tuple[Values, Timeline | None, Table]:
        arguments = self.arguments
        require(
            not arguments.stratum or arguments.population,
            "--stratum needs --population: each stratum's people.",
        )
        if arguments.header is False and (follow or arguments.stratum) and table.header_line:
            table, arguments.header = table.without_header(), None
        added = {f"\0{name}": numbered(table.text(table.find(name)))[1] for name in arguments.stratum}
        added |= {_ROW: np.arange(len(table))} if follow else {}
        extras = (
            *(arguments.coords or ()),
            *(arguments.map or ()),
            *arguments.covariate,
            *(self.model or ())[1:],
            *added,
        )
        unscored = {
            table.find(name)
            for name in (*arguments.stratum, *filter(None, [arguments.label]))
            if name not in (arguments.id, *arguments.column)
        }
        kept = [k for k in range(len(table.names)) if k not in unscored or arguments.column]
        wider = replace(
            table,
            names=[*(table.names[k] for k in kept), *added],
            columns=[*(table.columns[k] for k in kept), *added.values()],
        )
        selection = Selection(
            id=arguments.id,
            columns=tuple(arguments.column),
            where=tuple(arguments.where),
            extras=extras,
            nodes_in=arguments.nodes_in,
            by_position=arguments.by_position,
            header=arguments.header,
            counts=tuple(filter(None, (arguments.population, arguments.trials))),
            key=self.account.graph.get("key"),
            time=arguments.time,
            nodes_only=arguments.command == "fit",
            account=self.account,
        )
        values = select_values(wider, selection, nodes)
        if not arguments.time:
            return self._firsts_kept(values, self.joiner.merged(values)), None, table
        if values.times is None:  # a row for each time: unfold it
            n_steps, n = values.matrix.shape
            ids = np.tile(nodes.ids if values.ids is None and nodes else values.ids, n_steps)  # type: ignore[arg-type]
            values = Values(
                ["values"], values.matrix.reshape(1, -1), ids, {}, times=np.repeat(values.names, n).tolist()
            )
        wide, timeline = self.pivot.wide(values)
        fixed = (*(arguments.coords or ()), *(arguments.map or ()))
        moving = [
            name
            for name in fixed
            if wide.extras[name].ndim > 1
            and np.ptp(wide.extras[name], axis=0).max() > 1e-9 * np.abs(wide.extras[name]).max()
        ]
        require(not moving, f"A place must keep its coordinates, but {' and '.join(moving)} change in time.")
        wide.extras.update({name: np.atleast_2d(wide.extras[name])[0] for name in fixed})
        return self._firsts_kept(values, wide), timeline, table

    @staticmethod
    def _firsts_kept(rows: Values, merged: Values) -> Values:
        """A merged node stands where its first row did."""
        if _ROW in rows.extras and (
            merged.extras[_ROW].shape != rows.extras[_ROW].shape or rows.ids is not None
        ):
            if rows.ids is None or merged.ids is None:
                del merged.extras[_ROW]
            else:
                firsts = numbered(rows.ids)[0]
                merged.extras[_ROW] = rows.extras[_ROW][firsts][
                    IdIndex(rows.ids[firsts]).positions(merged.ids)
                ]
        return merged

    def _places(self, values: Values, table: Table, frame: GeoFrame | None) -> Places:
        """`frame` has a feature for each row of the table."""
        arguments, rows = self.arguments, values.extras.pop(_ROW, None)
        coordinates = (
            np.column_stack([values.extras[name] for name in arguments.map]) if arguments.map else None
        )
        if rows is None:
            return Places(coordinates)
        rows = rows.astype(int)
        return Places(
            coordinates,
            None if frame is None else frame.iloc[rows],
            _labels(table.take(rows), arguments.label),
        )

    def _placed(self, table: Table, frame: GeoFrame | None) -> Inputs:
        """The table's own coordinates or shapes make the graph."""
        arguments = self.arguments
        require(
            arguments.coords or frame is not None,
            "Say what the graph is: --graph FILE, --coords X,Y or --model FILE.",
        )
        refuse_flags(
            arguments,
            "drop_unmatched by_position" + " layer" * (frame is None),
            "nothing is joined, since the table makes the graph",
        )
        values, timeline, table = self._selected(table, None, frame is not None or bool(arguments.label))
        if arguments.coords:
            refuse_flags(arguments, "contiguity tolerance", "--coords joins nearest neighbours")
            graph, values = self.joiner.graph_of_points(
                values, 8 if arguments.knn is None else arguments.knn, arguments.great_circle
            )
            places = self._places(values, table, frame)
        else:
            ids = as_ids(values.extras[_ROW].astype(int)) if values.ids is None else values.ids
            places = self._places(values, table, frame)
            graph = self.layer_graph(places.layer, ids, self.path)
            self.account.values["rows_used"] = graph.n_nodes
        self.account.values["own_graph"] = True
        return Inputs(graph, values, None, timeline, self.model, places)

    def _joined(self, table: Table, own_frame: GeoFrame | None) -> Inputs:
        arguments = self.arguments
        graph, frame = self.graph(table)
        if frame is None and own_frame is None:
            refuse_flags(arguments, "layer", "no input has layers")
        own_label = bool(arguments.label) and (frame is None or arguments.label not in frame)
        values, timeline, table = self._selected(
            table, IdIndex(graph.ids), own_frame is not None or own_label
        )
        if self.account.graph.pop("numbering_unknown", False):
            graph = self.joiner.renumbered(graph, values)
        nodes = IdIndex(graph.ids)
        if self.margins and values.ids is not None:  # a place without a row had no cases
            bare = np.setdiff1d(np.arange(graph.n_nodes), nodes.positions(values.ids))
            extras = {
                name: np.append(column, np.full(len(bare), np.nan))
                for name, column in values.extras.items()
                if name != _ROW
            }
            values = replace(
                values,
                matrix=np.pad(values.matrix, ((0, 0), (0, len(bare)))),
                ids=as_ids([*values.ids, *graph.ids[bare]]),
                extras=extras,
            )
        values, covered = self.joiner.join(values, nodes, arguments.by_position)
        places = self._places(values, table, own_frame)
        if frame is not None:
            frame = frame if covered is None else frame.iloc[covered]
            places = Places(
                places.coordinates,
                frame,
                places.labels or _labels(layers.attribute_table(frame, arguments.graph), arguments.label),
            )
        return Inputs(graph, values, covered, timeline, self.model, places)


def _labels(table: Table, asked: str | None) -> list[str] | None:
    named = [k for k, name in enumerate(table.names) if _NAME.fullmatch(name) and not table.is_numeric(k)]
    if asked is None and not named:
        return None
    return (
        table.text(table.find(asked))
        if asked
        else max(map(table.text, named), key=lambda cells: len(set(cells)))
    )
