"""Finds the ids and the signals in a table of values."""

import re
from dataclasses import dataclass, replace

import numpy as np

from .._base.checks import Array
from .._base.errors import InputError, require, warn
from .._graph.ids import IdIndex, examples, ids_from_text
from .numbers import is_number, parse_numbers
from .table import Table, plain_name

_ID_NAME = re.compile(r"(node|vertex)?[ _]?id|node|vertex")
_ROW_NUMBER_NAMES = ("", "unnamed: 0", "__index_level_0__")


@dataclass(frozen=True)
class Selection:
    """What the user asked of a table."""

    id: str | None = None
    columns: tuple[str, ...] = ()
    where: tuple[tuple[str, str], ...] = ()
    extras: tuple[str, ...] = ()  # coordinates, populations and covariates
    nodes_in: str | None = None  # "rows" or "columns"
    by_position: bool = False


@dataclass(frozen=True)
class Values:
    names: list[str]
    matrix: Array  # (signals, nodes)
    ids: Array | None  # None: matched by position
    extras: dict[str, Array]
    left_out: Array | None = None  # the ids, or else the positions, of rows that --where dropped

    def take(self, nodes: Array) -> "Values":
        extras = {name: column[nodes] for name, column in self.extras.items()}
        return replace(
            self,
            matrix=self.matrix[:, nodes],
            ids=None if self.ids is None else self.ids[nodes],
            extras=extras,
        )


def only_numbered(ids: Array) -> bool:
    """Whether a graph's ids are no more than row numbers."""
    return ids.dtype.kind == "i" and ids[0] in (0, 1) and bool((np.diff(ids) == 1).all())


def select_values(table: Table, selection: Selection, nodes: IdIndex | None) -> Values:
    require(len(table) or all(map(is_number, table.names[1:])), f"{table.path} has no rows of values.")
    nodes_in = selection.nodes_in or (
        "columns" if nodes and _nodes_in_columns(table, selection, nodes) else "rows"
    )
    if nodes_in == "columns":
        require(nodes, "--coords needs a table with a row for each node.")
        assert nodes
        return _from_columns(table, selection, nodes)
    return _from_rows(table, selection, nodes)


def _known(nodes: IdIndex, labels: list[str]) -> Array:
    return nodes.positions(ids_from_text(labels)) >= 0


def _nodes_in_columns(table: Table, selection: Selection, nodes: IdIndex) -> bool:
    n = len(nodes.ids)
    if selection.extras or (
        selection.id
        and _known(nodes, table.text(table.find(selection.id))).mean() > 0.5
        and len(table.names) < n
    ):
        return False
    named = len({name for name, known in zip(table.names, _known(nodes, table.names), strict=True) if known})
    if named > max(n / 2, 0.8 * (len(table.names) - 1)) and not any(
        _ID_NAME.fullmatch(plain_name(name)) for name in table.names
    ):
        return True
    return selection.id is None and len(table.names) in (n, n + 1) and len(table) not in (n, n - 1)


def _keep_where(table: Table, selection: Selection) -> Array:
    keep = np.ones(len(table), bool)
    for name, wanted in selection.where:
        cells = table.text(table.find(name))
        distinct = dict.fromkeys(cells)
        same = {cell for cell in distinct if cell == wanted.strip()} or {
            cell for cell in distinct if plain_name(cell) == plain_name(wanted)
        }
        require(
            same,
            f"No row of {table.path} has {name} = {wanted!r}. The column holds: {examples(distinct, 10)}.",
        )
        keep &= np.array([cell in same for cell in cells], bool)
    require(
        keep.any(),
        f"{table.path} has no rows of values" + " that meet every --where." * bool(selection.where),
    )
    return keep


def _from_rows(table: Table, selection: Selection, nodes: IdIndex | None) -> Values:
    asked = [*selection.columns, *selection.extras, *filter(None, [selection.id])]
    starts_like_data = is_number(table.names[0]) or (nodes and _known(nodes, table.names[:1])[0])
    if table.header_line and not asked and starts_like_data and all(map(is_number, table.names[1:])):
        table = table.without_header()
    keep = _keep_where(table, selection)
    reserved = {table.find(name) for name in (*selection.extras, *(name for name, _ in selection.where))}
    chosen = [table.find(name) for name in selection.columns]
    id_column = (
        table.find(selection.id)
        if selection.id
        else _find_ids(table, {*reserved, *chosen}, nodes, selection.by_position)
    )
    left_out = None
    if not keep.all():
        dropped = np.flatnonzero(~keep)
        left_out = (
            dropped
            if id_column is None or selection.by_position
            else ids_from_text(table.take(dropped).text(id_column))
        )
        table = table.take(np.flatnonzero(keep))
    if not chosen:
        free = [
            k
            for k, name in enumerate(table.names)
            if k != id_column and k not in reserved and plain_name(name) not in _ROW_NUMBER_NAMES
        ]
        chosen = [k for k in free if table.is_numeric(k)]
        require(
            chosen,
            f"{table.path} has no column of numbers to score. Its columns are: {examples(table.names, 20)}.",
        )
        if skipped := [table.names[k] for k in sorted({*free} - {*chosen})]:
            warn(f"Not scoring the columns of text in {table.path}: {examples(skipped)}.")
    ids = None if id_column is None or selection.by_position else table.ids(id_column)
    extras = {name: table.numbers(table.find(name)) for name in selection.extras}
    return Values(
        [table.names[k] for k in chosen], np.array([table.numbers(k) for k in chosen]), ids, extras, left_out
    )


def _find_ids(table: Table, taken: set[int], nodes: IdIndex | None, by_position: bool) -> int | None:
    free = [k for k in range(len(table.names)) if k not in taken]
    named = [k for k in free if _ID_NAME.fullmatch(plain_name(table.names[k]))]
    if len(named) == 1 or nodes is None or by_position:
        return named[0] if len(named) == 1 else None
    matching = []
    for k in free[:50] if len(table.names) > 1 else []:
        labels = (
            list(dict.fromkeys(table.text(k)))
            if _known(nodes, table.take(np.arange(min(len(table), 200))).text(k)).any()
            else []
        )
        if _known(nodes, labels).sum() > 0.8 * min(len(table), len(nodes.ids)):
            matching.append(k)
    # An unnamed column of row numbers yields to a named column of ids.
    matching = [k for k in matching if plain_name(table.names[k]) not in _ROW_NUMBER_NAMES] or matching
    if len(matching) > 1 and all(table.text(k) == table.text(matching[0]) for k in matching):
        return matching[0]
    if len(matching) > 1 or not (matching or only_numbered(nodes.ids)):
        raise InputError(
            f"Cannot tell which column of {table.path} holds the graph's ids "
            f"({examples(nodes.ids, 3)}). Name it with --id, "
            "or pass --by-position if the rows are in the graph's order. The columns are: "
            f"{examples(table.names, 20)}."
        )
    if not matching and len(table.names) > 1:
        warn(
            f"No column of {table.path} holds the graph's ids, so rows are matched to nodes in order. "
            "Use --id to match by id."
        )
    return matching[0] if matching else None


def _from_columns(table: Table, selection: Selection, nodes: IdIndex) -> Values:
    """Each row is a signal; --id and --column then speak of the signals' names."""
    require(
        not selection.extras, "Populations, covariates and coordinates need a table with a row for each node."
    )
    top = table.names[1:]
    # Distinct whole numbers may be the ids of some other graph; any other numbers are data.
    like_ids = (len(set(top)) == len(top) and ids_from_text(top).dtype.kind == "i") or _known(
        nodes, top
    ).mean() >= 0.5
    if table.header_line and all(map(is_number, top)) and not like_ids:
        require(
            only_numbered(nodes.ids) or selection.by_position,
            f"{table.path} has no header of node ids. Add one, or pass --by-position.",
        )
        table, selection = table.without_header(), replace(selection, by_position=True)
    table = table.take(np.flatnonzero(_keep_where(table, selection)))
    extra_first = (
        len(table.names) > len(nodes.ids) if selection.by_position else not _known(nodes, table.names[:1])[0]
    )
    label = (
        table.find(selection.id)
        if selection.id
        else 0
        if extra_first and (selection.by_position or _known(nodes, table.names).any())
        else None
    )
    reserved = {label, *(table.find(name) for name, _ in selection.where)}
    columns = [k for k in range(len(table.names)) if k not in reserved]
    names = [str(k) for k in range(len(table))] if label is None else table.text(label)
    matrix = (
        np.column_stack([table.numbers(k) for k in columns])
        if table.delimiter != ";"
        else _all_numbers(table, columns)
    )
    if selection.columns:
        rows = [replace(table, names=names).find(name) for name in selection.columns]
        names, matrix = [names[k] for k in rows], matrix[rows]
    return Values(
        names, matrix, None if selection.by_position else ids_from_text([table.names[k] for k in columns]), {}
    )


def _all_numbers(table: Table, columns: list[int]) -> Array:
    """Short columns say too little about the decimal mark, so they are read as one."""
    cells = [cell for k in columns for cell in table.columns[k]]
    numbers = parse_numbers(
        cells, table.decimal, table.delimiter, lambda i: table.where(i % len(table), columns[i // len(table)])
    )
    return numbers.reshape(len(columns), -1).T
