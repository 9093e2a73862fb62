"""The roles of a table's columns: its key, its signals and the rest."""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from .._base.checks import Array
from .._base.errors import InputError, require, warn
from .._graph.ids import IdIndex, examples, ids_from_text
from .account import Account
from .numbers import MISSING, is_number, likely_code, parse_numbers
from .table import ROW_NUMBER_NAMES, Table, cell_text, plain_name

_MOST = (
    0.8  # of the rows or columns must be the graph's ids; chance seldom does that, and gaps seldom undo it
)
_FEWEST_COUNTED = 10  # so many values in a row do not rise by 1 by chance
_ID_NAME = re.compile(r"(node|vertex)?[ _]?id|node|vertex")


@dataclass(frozen=True)
class Selection:
    """What the user asked of a table."""

    id: str | None = None
    columns: tuple[str, ...] = ()
    where: tuple[tuple[str, str], ...] = ()
    extras: tuple[str, ...] = ()  # coordinates, populations and covariates
    nodes_in: str | None = None  # "rows" or "columns"
    by_position: bool = False
    header: bool | None = None
    counts: tuple[str, ...] = ()  # the extras that count people; with any, the signals are counts too
    key: str | None = None  # the column that the graph's file names
    time: str | None = None
    nodes_only: bool = False  # no signal is wanted
    account: Account = field(default_factory=Account)


@dataclass(frozen=True)
class Values:
    names: list[str]
    matrix: Array  # (signals, nodes)
    ids: Array | None  # None: matched by position
    extras: dict[str, Array]
    left_out: Array | None = None  # the ids, or else the positions, of rows that --where dropped
    times: list[str] | None = None  # of each row of a long table

    def take(self, nodes: Array) -> "Values":
        extras = {name: column[..., nodes] for name, column in self.extras.items()}
        return replace(
            self,
            matrix=self.matrix[:, nodes],
            ids=None if self.ids is None else self.ids[nodes],
            extras=extras,
            times=None if self.times is None else [self.times[k] for k in nodes],
        )


def only_numbered(ids: Array) -> bool:
    """Whether a graph's ids are no more than row numbers."""
    return ids.dtype.kind == "i" and ids[0] in (0, 1) and bool((np.diff(ids) == 1).all())


def select_values(table: Table, selection: Selection, nodes: IdIndex | None) -> Values:
    require(len(table) or all(map(is_number, table.names[1:])), f"{table.path} has no rows of values.")
    require(
        table.header_line or selection.header is not False,
        f"{table.path} always names its columns, so --header no cannot apply.",
    )
    if selection.header is False:
        table = table.without_header()
    elif selection.header:
        table = replace(table, header_line=0)
    selection.account.values["file"] = str(table.path)
    selection.account.count("rows_left_out", table.left_out)
    values = _select(table, selection, nodes)
    selection.account.values["signals"] = values.names
    for name, numbers in (
        ("The values", values.matrix),
        *((f"Column {name!r}", column) for name, column in values.extras.items()),
    ):
        if (code := likely_code(numbers)) is not None:
            warn(
                f"{name} of {table.path}: {code:.10g} occurs {(numbers == code).sum():,} times, far from the "
                "rest. "
                f"If it means no value, pass --missing={code:.10g}"
            )
    return values


def _select(table: Table, selection: Selection, nodes: IdIndex | None) -> Values:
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
    if (
        selection.extras
        or (selection.time and len(table.names) < n / 2)
        or (
            selection.id
            and _known(nodes, table.text(table.find(selection.id))).mean() > 0.5
            and len(table.names) < n
        )
    ):
        return False
    named = len({name for name, known in zip(table.names, _known(nodes, table.names), strict=True) if known})
    if named > max(n / 2, _MOST * (len(table.names) - 1)) and not any(
        _ID_NAME.fullmatch(plain_name(name)) for name in table.names
    ):
        return True
    across, down = len(table.names) in (n, n + 1), len(table) in (n, n - 1)
    bare = table.header_line and all(map(is_number, table.names))
    require(
        not (across and down and bare and n > 3 and not selection.columns and selection.id is None),
        f"{table.path} is square, so its nodes could lie either way. Say which: --nodes-in rows or "
        "--nodes-in columns.",
    )
    return selection.id is None and not selection.time and across and not down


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


def _starts_with_data(table: Table, selection: Selection, nodes: IdIndex | None) -> bool:
    """Whether the first line is a row like the others. If it could be that or a header, the user must say."""
    asked = [
        *selection.columns,
        *selection.extras,
        *filter(None, [selection.id, selection.time]),
        *(name for name, _ in selection.where),
    ]
    if any(not name.isdecimal() for name in asked):
        return False
    top = table.take(np.arange(min(len(table), 200)))
    numeric = [k for k in range(len(table.names)) if top.is_numeric(k)]
    if (not numeric and len(table)) or any(
        not is_number(table.names[k]) and table.names[k].lower() not in MISSING - {""} for k in numeric
    ):
        return False
    texts = [k for k in range(len(table.names)) if k not in numeric]
    keys = [k for k in texts if nodes and _known(nodes, top.text(k)).any()]
    if nodes and keys:
        return bool(_known(nodes, [table.names[keys[0]]])[0])
    shapes = ({re.sub(r"\d+", "0", cell) for cell in top.text(k)} for k in texts)
    alike = all(re.sub(r"\d+", "0", table.names[k]) in shape for k, shape in zip(texts, shapes, strict=True))
    # Years, or the numbers that pandas gives to unnamed columns, rise by one.
    names = ids_from_text([table.names[k] for k in numeric])
    like_names = names.dtype.kind == "i" and (len(names) > 1 or names[0] == 0) and (np.diff(names) == 1).all()
    if nodes and len(table) + 1 == len(nodes.ids) and alike:
        return True
    if (like_names and nodes and len(table) == len(nodes.ids)) or any(
        _ID_NAME.fullmatch(plain_name(name)) for name in table.names
    ):
        return False
    if alike and not (like_names and len(names) > 2):
        return True
    if asked and all(name in table.names and int(name) > len(table.names) for name in asked):
        return False
    raise InputError(
        f"The first line of {table.path} ({examples(table.names)}) could be a header or a row. Say which: "
        "--header yes or --header no."
    )


def _from_rows(table: Table, selection: Selection, nodes: IdIndex | None) -> Values:
    if table.header_line and _starts_with_data(table, selection, nodes):
        table = table.without_header()
    keep = _keep_where(table, selection)
    reserved = {
        table.find(name)
        for name in (
            *selection.extras,
            *(name for name, _ in selection.where),
            *filter(None, [selection.time]),
        )
    }
    chosen = [table.find(name) for name in selection.columns]
    id_column = (
        table.find(selection.id) if selection.id else _find_ids(table, {*reserved, *chosen}, nodes, selection)
    )
    selection.account.values["key"] = (
        None if id_column is None or selection.by_position else table.names[id_column]
    )
    selection.account.count("rows_left_out", (~keep).sum())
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
            if k != id_column and k not in reserved and plain_name(name) not in ROW_NUMBER_NAMES
        ]
        key = [] if id_column is None else table.text(id_column)
        free = [] if selection.nodes_only else free
        chosen = [k for k in free if table.is_numeric(k) and not (key and _is_another_key(table, k, key))]
        require(
            chosen or selection.nodes_only,
            f"{table.path} has no column of numbers to score. Its columns are: {examples(table.names, 20)}.",
        )
        counters = [k for k in chosen if table.names[k].isdecimal() and _counts_rows(table, k)]
        require(
            not counters,
            f"Column {counters and table.names[counters[0]]} of {table.path} only numbers the rows. Name it "
            "with --id if it holds the ids, and choose the values with --column.",
        )
        if skipped := [table.names[k] for k in sorted({*free} - {*chosen})]:
            warn(f"Not scoring the columns of text in {table.path}: {examples(skipped)}.")
    ids = None if id_column is None or selection.by_position else table.ids(id_column)
    extras = {name: table.numbers(table.find(name), name in selection.counts) for name in selection.extras}
    return Values(
        [table.names[k] for k in chosen],
        np.array([table.numbers(k, bool(selection.counts)) for k in chosen]).reshape(len(chosen), len(table)),
        ids,
        extras,
        left_out,
        table.text(table.find(selection.time)) if selection.time else None,
    )


def _counts_rows(table: Table, column: int) -> bool:
    return len(table) >= _FEWEST_COUNTED and bool((np.diff(table.numbers(column, False)) == 1).all())


def _is_another_key(table: Table, column: int, key: list[str]) -> bool:
    return bool(_ID_NAME.fullmatch(plain_name(table.names[column]))) or (
        cell_text(table.columns[column][0]) == key[0] and table.text(column) == key
    )


def _find_ids(table: Table, taken: set[int], nodes: IdIndex | None, selection: Selection) -> int | None:
    free = [k for k in range(len(table.names)) if k not in taken]
    named = [k for k in free if _ID_NAME.fullmatch(plain_name(table.names[k]))]
    if nodes is None or selection.by_position:
        return named[0] if len(named) == 1 else None
    if stated := [k for k in free if plain_name(table.names[k]) == plain_name(selection.key or "?")]:
        return stated[0]
    matching = []
    for k in free[:50] if len(table.names) > 1 else []:
        labels = (
            list(dict.fromkeys(table.text(k)))
            if _known(nodes, table.take(np.arange(min(len(table), 200))).text(k)).any()
            else []
        )
        if _known(nodes, labels).sum() > _MOST * min(len(table), len(nodes.ids)) and (
            _known(nodes, labels).mean() > 0.5 or not selection.time
        ):
            matching.append(k)
    # An unnamed column of row numbers yields to a named column of ids.
    matching = [k for k in matching if plain_name(table.names[k]) not in ROW_NUMBER_NAMES] or matching
    if len(named) == 1 and (
        not matching or (named[0] in matching and not _rivals(table, named[0], matching))
    ):
        return named[0]
    if len(matching) > 1 and all(table.text(k) == table.text(matching[0]) for k in matching):
        return matching[0]
    if len(matching) > 1 or not (matching or only_numbered(nodes.ids)):
        candidates = ": " + " or ".join(table.names[k] for k in matching) if matching else ""
        raise InputError(
            f"Cannot tell which column of {table.path} holds the graph's ids "
            f"({examples(nodes.ids, 3)}){candidates}. Name it with --id, "
            "or pass --by-position if the rows are in the graph's order. The columns are: "
            f"{examples(table.names, 20)}."
        )
    if not matching and len(table.names) > 1:
        warn(
            f"No column of {table.path} holds the graph's ids, so rows are matched to nodes in order. "
            "Use --id to match by id."
        )
    return matching[0] if matching else None


def _rivals(table: Table, column: int, matching: list[int]) -> list[int]:
    """Other columns that would join every row too, and differently."""
    own = table.text(column)
    return [k for k in matching if (cells := table.text(k)) != own and len(set(cells)) >= len(set(own))]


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
        table.find(stated)
        if (stated := selection.time or selection.id)
        else 0
        if extra_first and (selection.by_position or _known(nodes, table.names).any())
        else None
    )
    reserved = {label, *(table.find(name) for name, _ in selection.where)}
    columns = [k for k in range(len(table.names)) if k not in reserved]
    if not selection.by_position:  # a column of text beside the nodes' is a remark
        known = _known(nodes, table.names)
        columns = [k for k in columns if known[k] or table.is_numeric(k)]
    selection.account.values |= {
        "key": None if selection.by_position else "the header",
        "nodes_in": "columns",
    }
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
        cells,
        table.decimal,
        table.delimiter,
        lambda i: table.where(i % len(table), columns[i // len(table)]),
        missing=table.missing,
    )
    return numbers.reshape(len(columns), -1).T
