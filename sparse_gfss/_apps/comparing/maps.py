"""Many maps on one graph, from images, wide tables, or a table with a row for each subject and node."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..._base.checks import Array
from ..._base.errors import InputError, require
from ..._graph.frame import laid_on
from ..._graph.graph import Graph
from ..._graph.ids import IdIndex, examples, ids_from_text
from ..._graph.images import Image
from ..._graph.lattice import graph_of_cells
from ..._io.account import Account
from ..._io.files import suffix_of
from ..._io.given_graph import GivenGraph, given_graph
from ..._io.image_files import format_by_name, image_format, read_image, require_same_system
from ..._io.image_inputs import image_inputs
from ..._io.inputs import Features, Inputs
from ..._io.layers import layer_kind
from ..._io.options import GraphSource, Gridding, InputOptions, refuse
from ..._io.reading import Purpose, read_inputs
from ..._io.table import Table, plain_name
from ..._io.tables import TableOptions, read_table
from .options import SubjectOptions


@dataclass(frozen=True, eq=False)
class ManyMaps:
    inputs: Inputs  # with a signal for each map
    files: Array  # the number of each map's file
    facts: Table | None = None  # what its own file says of each map, as a row
    numbered: bool = False  # whether the maps have no names but their places in a stack


def table_at(path: str, options: InputOptions) -> Table:
    text = options.source.text
    return read_table(path, TableOptions(text.encoding, text.decimal, options.layout.sheet, options.missing))


def read_maps(
    paths: Sequence[str], options: InputOptions, asked: SubjectOptions, fitted: Graph | None
) -> ManyMaps:
    """`fitted` is a saved model's graph."""
    if any(map(image_format, paths)):
        return _joined(paths, _images(paths, options, fitted))
    if len(paths) == 1 and asked.columns and suffix_of(paths[0]) != ".npy":
        if asked.subject and options.columns.id and len(options.columns.column) == 1:
            return _long(paths[0], options, asked, fitted)
        if not asked.subjects:
            return _subjects_in_rows(paths[0], options, asked, fitted)
    first = read_inputs(paths[0], options, Purpose(fitted=fitted))
    if options.source.graph or fitted or len(paths) == 1:
        options = replace(options, source=GraphSource(text=options.source.text))
        purpose = Purpose(fitted=first.graph)
    else:  # each file makes a graph, and they must agree
        purpose = Purpose()
    parts = [first, *(read_inputs(path, options, purpose) for path in paths[1:])]
    return _joined(paths, [_on_nodes_of(first, part, path) for path, part in zip(paths, parts, strict=True)])


def _on_nodes_of(first: Inputs, part: Inputs, path: str) -> Inputs:
    if part.graph is first.graph:
        return part
    positions = IdIndex(part.graph.ids).positions(first.graph.ids)
    points = first.graph.coordinates, part.graph.coordinates
    require(
        part.graph.n_nodes == first.graph.n_nodes
        and positions.min() >= 0
        and (points[0] is None or points[1] is None or np.allclose(points[0], points[1][positions], 1e-9, 0)),
        f"The places of {path} are not those of the first file. Name them with --id, and give one --graph.",
    )
    return replace(part, matrix=part.matrix[:, positions])


def _joined(paths: Sequence[str], parts: list[Inputs]) -> ManyMaps:
    """A file of one map gives it its name."""
    names = []
    for path, part in zip(paths, parts, strict=True):
        names += [path] if len(paths) > 1 and len(part.names) == 1 else part.names
    matrix = np.vstack([part.matrix for part in parts])
    inputs = replace(parts[0], names=names, matrix=matrix)
    if len(paths) > 1:
        inputs.account.values.update(signals=names)
        inputs.account.note(f"with {examples(paths[1:], 3)}")
    stacked = inputs.image is not None or all(suffix_of(path) == ".npy" for path in paths)
    numbered = stacked and all(name.rpartition(" ")[2].isdecimal() for name in names)
    files = np.repeat(np.arange(len(parts)), [len(part.names) for part in parts])
    return ManyMaps(inputs, files, numbered=numbered)


def _images(paths: Sequence[str], options: InputOptions, fitted: Graph | None) -> list[Inputs]:
    """A cell is a node if any of the files has a value there."""
    others = [path for path in paths if not image_format(path)]
    require(not others, f"Some files are images, and {examples(others)} is not. Give all in one form.")
    gridding = options.source.gridding
    first = image_inputs(paths[0], options, fitted, in_time=False)
    if len(paths) == 1:
        return [first]
    graph = first.graph
    if fitted is None and first.image:
        frame = first.image.frame
        mask = first.image.mask.copy()
        for path in paths[1:]:
            image = read_image(path, variable=gridding.variable, mask=gridding.mask, missing=options.missing)
            require_same_system(frame, image.frame, path)
            mask |= laid_on(image.mask[None], image.frame, frame, path)[0]
        if (mask != first.image.mask).any():
            graph = graph_of_cells(mask, frame, gridding.axes)
            first.account.graph["notes"][0] = f"{graph.n_nodes:,} are nodes"
    options = replace(options, source=replace(options.source, gridding=Gridding(variable=gridding.variable)))
    parts = [image_inputs(path, options, graph, in_time=False) for path in paths]
    return [replace(parts[0], account=first.account), *parts[1:]]


def as_one_image(stack: Image) -> Image:
    """Its grid and its place, for one image of labels."""
    header = {kind: own for kind, own in stack.header.items() if kind in ("geotiff", "nifti")}
    if header.get("nifti") is not None:
        header["nifti"] = header["nifti"].copy()
        header["nifti"].set_data_shape(header["nifti"].get_data_shape()[:3])
    return replace(stack, values=stack.values[:1], names=["comparison"], times=None, header=header)


def _kept_rows(path: str, options: InputOptions) -> Table:
    table = table_at(path, options)
    for name, value in options.columns.where:
        table = table.take(np.flatnonzero(np.array(table.text(table.find(name))) == value.strip()))
        require(len(table), f"No row of {path} has {name} = {value!r}.")
    return table


def _subjects_in_rows(
    path: str, options: InputOptions, asked: SubjectOptions, fitted: Graph | None
) -> ManyMaps:
    """The columns are the graph's nodes, and what is known of each subject."""
    table = _kept_rows(path, options)
    lacking = [name for name in asked.columns if not table.has(name)]
    require(
        not lacking,
        f"{path} has no column {examples(lacking)}; its columns are {examples(table.names, 8)}. If they are "
        "the maps, give a table with a row for each map as --subjects.",
    )
    require(
        (options.source.graph or fitted) and not options.columns.id and not options.columns.column,
        f"If {path} has a row for each subject and node, name its --subject, its --id and one --column. If "
        "it has a column for each node, give --graph alone.",
    )
    refuse("the rows are subjects", replace(options.columns, where=()), options.counting)
    account = Account()
    given = None if fitted else _graph_of_columns(table, options.source, account)
    graph = given.graph if given else fitted
    assert graph
    nodes = IdIndex(graph.ids)
    described = [table.find(name) for name in asked.columns]
    columns = np.flatnonzero(nodes.positions(np.array(table.names, object)) >= 0)
    columns = np.setdiff1d(columns, described)
    remedy = f"The columns of {path} must be named by the graph's ids; --drop-unmatched lets some be absent."
    require(
        len(columns),
        f"No column of {path} is named after a node. Its columns are {examples(table.names)}, and the "
        f"graph's ids are {examples(graph.ids)}.",
    )
    ids = ids_from_text([table.names[column] for column in columns])
    matrix = np.full((len(table), graph.n_nodes), np.nan)
    positions = nodes.match(ids, remedy, options.joining.drop_unmatched)
    matrix[:, positions] = np.transpose([table.numbers(column) for column in columns.tolist()])
    names = table.text(table.find(asked.subject)) if asked.subject else [f"line {k}" for k in table.lines]
    account.values.update(file=path, key="the columns' names", signals=names)
    if unused := [table.names[k] for k in np.setdiff1d(np.arange(len(table.names)), [*columns, *described])]:
        account.note(f"not used: {examples(unused)}")
    features = Features(given.layer, np.arange(graph.n_nodes)) if given and given.layer else None
    inputs = Inputs(graph=graph, names=names, matrix=matrix, features=features, account=account)
    return ManyMaps(inputs, np.zeros(len(table), int), table)


def _graph_of_columns(table: Table, source: GraphSource, account: Account) -> GivenGraph:
    """A map layer's key is the attribute that holds the names of the table's columns."""
    if not source.graph or not layer_kind(source.graph):
        return given_graph(source, account)
    lines = np.ones(len(table.names), int)
    headings = replace(table, names=["the columns' names"], columns=[table.names], lines=lines)
    return given_graph(source, account, headings)


def _long(path: str, options: InputOptions, asked: SubjectOptions, fitted: Graph | None) -> ManyMaps:
    """A map is the rows of one subject, in one group. The fullest map's rows make the graph."""
    assert asked.subject and options.columns.id
    table = _kept_rows(path, options)
    keys = [name for name in (asked.subject, asked.group_column) if name and table.has(name)]
    keys = keys if asked.subject in keys else [asked.subject]
    codes = np.transpose([table.keys(table.find(name)).codes for name in keys])
    _, firsts, owners = np.unique(codes, axis=0, return_index=True, return_inverse=True)
    owners = np.argsort(np.argsort(firsts))[owners.ravel()]
    facts = table.take(np.sort(firsts))
    for column in (table.find(name) for name in asked.columns if table.has(name)):
        cells = table.coded(column).codes
        if (changes := cells != cells[np.sort(firsts)][owners]).any():
            raise InputError(
                f"{table.where(int(changes.argmax()), column)}: it differs within one subject's map."
            )
    fullest = int(np.bincount(owners).argmax())
    where = tuple((name, facts.text(facts.find(name))[fullest]) for name in keys)
    columns = replace(options.columns, where=options.columns.where + where)
    inputs = read_inputs(path, replace(options, columns=columns), Purpose(fitted=fitted))
    ids = table.ids(table.find(options.columns.id))
    positions = IdIndex(inputs.graph.ids).positions(ids)
    known = positions >= 0
    require(
        known.all() or options.joining.drop_unmatched,
        f"{(~known).sum():,} rows of {path} name no node ({examples(ids[~known])}). Mend them, or pass "
        "--drop-unmatched.",
    )
    cells = (owners * inputs.graph.n_nodes + positions)[known]
    counts = np.bincount(cells)
    repeated = table.lines[known][counts[cells] > 1]
    require(not len(repeated), f"In {path}, lines {examples(repeated)} repeat a node within one map.")
    matrix = np.full((len(facts), inputs.graph.n_nodes), np.nan)
    matrix.flat[cells] = table.numbers(table.find(options.columns.column[0]))[known]
    names = facts.text(facts.find(asked.subject))
    account = Account(inputs.account.graph, {"file": path, "key": options.columns.id, "signals": names})
    account.values.update(rows_used=int(known.sum()), rows_left_out=int((~known).sum()))
    account.note(f"a map of {options.columns.column[0]!r} for each {' and '.join(map(repr, keys))}")
    inputs = replace(inputs, names=names, matrix=matrix, account=account)
    return ManyMaps(inputs, np.zeros(len(facts), int), facts)


def spellings(name: str) -> list[str]:
    """A map that is named by its file also goes by the file's name, and by that without its ending."""
    file = Path(name).name
    format = format_by_name(file)
    endings = (
        [end for end in format.suffixes if file.lower().endswith(end)] if format else [Path(file).suffix]
    )
    return list(map(plain_name, (name, file, file[: len(file) - max(map(len, endings))])))
