"""The roles of a table's columns: its key, its signals and the rest."""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from .._base.checks import Array
from .._base.errors import InputError, require, warn
from .._graph.ids import IdIndex, examples, ids_from_text, keys_of
from .account import Account
from .coded import Coded
from .keys import ID_NAME, MOST, find_ids, known, only_numbered
from .numbers import MISSING, is_number, parse_numbers
from .options import Columns, Counting, Layout
from .row_keys import time_parts, times_in, with_keys, with_whole_time
from .rows import Rows
from .table import ROW_NUMBER_NAMES, Table, cell_text, plain_name

_BY_CHANCE = 3  # cells of a first row of data may equal ids
_FEWEST_COUNTED = 10  # so many values in a row do not rise by 1 by chance
_OF_A_PERSON = re.compile(r"(patient|case|record)?[ _]?(age|id|no|number|weight|height)([ _]\w+)?|.*[ _]age")
_COUNT_ROWS = "If each row is one case, pass --count-rows."


@dataclass(frozen=True, kw_only=True)
class Selection:
    """What the user asked of a table."""

    columns: Columns = field(default_factory=Columns)
    layout: Layout = field(default_factory=Layout)
    counting: Counting = field(default_factory=Counting)
    by_position: bool = False
    counts: bool = False
    gaps: bool = False  # whether the user lets unknown values be passed over
    time_parts: tuple[str, ...] = ()  # the columns that the time was put together from
    key: str | None = None  # the column that the graph's file names
    nodes_only: bool = False  # no signal is wanted
    account: Account = field(default_factory=Account)

    @property
    def traits(self) -> tuple[str, ...]:
        """The columns that describe a place."""
        return (*(self.columns.coords or ()), *(self.columns.map or ()), *self.columns.covariate)

    @property
    def baseline(self) -> str | None:
        chosen = self.columns.baseline.chosen
        return None if chosen is None or self.columns.by_margins else chosen.column

    @property
    def extras(self) -> tuple[str, ...]:
        """The columns that only a table with rows for its nodes can have."""
        return (*self.traits, *self.columns.stratum, *filter(None, [self.baseline]))

    @property
    def reserved(self) -> tuple[str, ...]:
        """The columns that have another role than key or signal."""
        where = (name for name, _ in self.columns.where)
        return (*self.extras, *where, *self.time_parts, *filter(None, [self.columns.time]))


def select_rows(table: Table, selection: Selection, nodes: IdIndex | None) -> Rows:
    header = selection.layout.header
    require(len(table) or all(map(is_number, table.names[1:])), f"{table.path} has no rows of values.")
    require(
        table.header_line or header is not False,
        f"{table.path} always names its columns, so --header no cannot apply.",
    )
    if header is False:
        table = table.without_header()
    elif header:
        table = replace(table, header_line=0)
    selection.account.values["file"] = str(table.path)
    selection.account.count("rows_left_out", table.left_out)
    if parts := time_parts(table, selection.columns.time):
        table = with_whole_time(table, str(selection.columns.time), parts)
        selection = replace(selection, time_parts=parts)
    rows = with_keys(_select(table, selection, nodes), selection.gaps, selection.counts, selection.account)
    selection.account.values["signals"] = rows.names
    return rows


def _select(table: Table, selection: Selection, nodes: IdIndex | None) -> Rows:
    nodes_in = selection.layout.nodes_in or (
        "columns" if nodes and _nodes_in_columns(table, selection, nodes) else "rows"
    )
    if nodes_in == "columns":
        require(nodes, "--coords needs a table with a row for each node.")
        assert nodes
        return _from_columns(table, selection, nodes)
    return _from_rows(table, selection, nodes)


def _nodes_in_columns(table: Table, selection: Selection, nodes: IdIndex) -> bool:
    """The nodes lie along whichever of the header and the key covers the graph."""
    n = len(nodes.ids)
    asked = selection.columns
    if selection.extras or selection.counting.count_rows or table.kind == "layer":
        return False
    named = len({name for name, own in zip(table.names, known(nodes, table.names), strict=True) if own})
    across = named if named > max(MOST * (len(table.names) - 1), min(_BY_CHANCE, n - 1)) else 0
    if asked.time and across:
        return True
    keys = [table.find(asked.id)] if asked.id else range(min(len(table.names), int(bool(across))))
    down = 0
    for k in keys:
        own = known(nodes, table.coded(k).labels)
        down = int(own.sum()) if len(own) and own.mean() > 0.5 else 0
    if (asked.time and len(table.names) < n / 2) or (asked.id and down and len(table.names) < n):
        return False
    has_key = any(ID_NAME.fullmatch(plain_name(name)) for name in table.names)
    if across == n:
        return down < n or not has_key
    if across and n not in (down, len(table), len(table) + 1):
        require(
            not down or asked.column,
            f"Both the header of {table.path} and its first column hold some of the graph's ids. Say where "
            "the nodes are: --nodes-in rows or --nodes-in columns.",
        )
        return not down or not set(asked.column) <= set(table.names)
    if across > n / 2 and not has_key and down < n:
        return True
    wide = len(table.names) in (n, n + 1)
    tall = len(table) in (n, n - 1)
    bare = table.header_line and all(map(is_number, table.names))
    require(
        not (wide and tall and bare and n > 3 and not asked.column and asked.id is None),
        f"{table.path} is square, so its nodes could lie either way. Say which: --nodes-in rows or "
        "--nodes-in columns.",
    )
    return asked.id is None and not asked.time and wide and not tall


def _keep_where(table: Table, conditions: tuple[tuple[str, str], ...]) -> Array:
    keep = np.ones(len(table), bool)
    for name, wanted in conditions:
        cells = table.coded(table.find(name))
        same = np.array([label == wanted.strip() for label in cells.labels], bool)
        if not same.any():
            same = np.array([plain_name(label) == plain_name(wanted) for label in cells.labels], bool)
        require(
            same.any(),
            f"No row of {table.path} has {name} = {wanted!r}. The column holds: "
            f"{examples(cells.labels, 10)}.",
        )
        keep &= same[cells.codes]
    require(
        keep.any(), f"{table.path} has no rows of values{' that meet every --where' if conditions else ''}."
    )
    return keep


def _starts_with_data(table: Table, selection: Selection, nodes: IdIndex | None) -> bool:
    """Whether the first line is a row like the others. If it could be that or a header, the user must say."""
    asked = [*selection.columns.column, *selection.reserved, *filter(None, [selection.columns.id])]
    if any(not name.isdecimal() for name in asked):
        return False
    top = table.top()
    numeric = [k for k in range(len(table.names)) if top.is_numeric(k)]
    if (not numeric and len(table)) or any(
        not is_number(table.names[k]) and table.names[k].lower() not in MISSING - {""} for k in numeric
    ):
        return False
    texts = [k for k in range(len(table.names)) if k not in numeric]
    keys = [k for k in texts if nodes and known(nodes, top.text(k)).any()]
    if nodes and keys:
        return bool(known(nodes, [table.names[keys[0]]])[0])
    shapes = ({re.sub(r"\d+", "0", cell) for cell in top.text(k)} for k in texts)
    alike = all(re.sub(r"\d+", "0", table.names[k]) in shape for k, shape in zip(texts, shapes, strict=True))
    # Years, or the numbers that pandas gives to unnamed columns, rise by one.
    names = ids_from_text([table.names[k] for k in numeric])
    like_names = names.dtype.kind == "i" and (len(names) > 1 or names[0] == 0) and (np.diff(names) == 1).all()
    if nodes and len(table) + 1 == len(nodes.ids) and alike:
        return True
    if (like_names and nodes and len(table) == len(nodes.ids)) or any(
        ID_NAME.fullmatch(plain_name(name)) for name in table.names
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


def _from_rows(table: Table, selection: Selection, nodes: IdIndex | None) -> Rows:
    asked = selection.columns
    if table.header_line and _starts_with_data(table, selection, nodes):
        table = table.without_header()
    keep = _keep_where(table, asked.where)
    reserved = set(map(table.find, selection.reserved))
    chosen = list(map(table.find, asked.column))
    key = _key(table, selection, {*reserved, *chosen}, nodes)
    joined_by = None if selection.by_position else key
    selection.account.values["key"] = None if joined_by is None else table.names[joined_by]
    selection.account.count("rows_left_out", (~keep).sum())
    whole_table = table
    left_out = None
    if not keep.all():
        left_out = np.flatnonzero(~keep)
        if joined_by is not None:
            left_out = ids_from_text(table.coded(joined_by).take(left_out).labels)
        table = table.take(np.flatnonzero(keep))
    if not (chosen or selection.nodes_only or selection.counting.count_rows):
        chosen = _signals(
            table, selection, {*reserved, *([table.find(asked.label)] if asked.label else [])}, key
        )
    counted = not (chosen or selection.nodes_only)
    matrix = np.array([table.numbers(k, selection.counts) for k in chosen]).reshape(len(chosen), len(table))
    baseline = None
    if selection.baseline:
        whole = selection.counts and all(item.role != "expected" for item in asked.baseline.baselines)
        baseline = table.numbers(table.find(selection.baseline), whole)
    spare = sorted(set(range(len(table.names))) - {key, *reserved, *chosen})
    return Rows(
        path=str(table.path),
        names=["cases"] if counted else [table.names[k] for k in chosen],
        matrix=np.ones((1, len(table))) if counted else matrix,
        ids=None if joined_by is None else table.coded(joined_by),
        baseline=baseline,
        traits={name: table.numbers(table.find(name)) for name in selection.traits},
        strata={name: table.coded(table.find(name)) for name in asked.stratum},
        times=times_in(table, asked.time) if asked.time else None,
        time_name=asked.time,
        labels=table.coded(table.find(asked.label)) if asked.label else None,
        origins=np.flatnonzero(keep),
        left_out=left_out,
        lines=table.lines,
        spare=whole_table.only(spare),
        counted=counted,
    )


def _key(table: Table, selection: Selection, taken: set[int], nodes: IdIndex | None) -> int | None:
    asked = selection.columns.id
    if asked == "none" and "none" not in map(plain_name, table.names):
        return None
    if asked:
        return table.find(asked)
    if nodes is None and selection.counting.count_rows:  # an id then names a case, not a place
        return None
    long = bool(selection.columns.time or selection.columns.stratum or selection.counting.count_rows)
    free = [k for k in range(len(table.names)) if k not in taken]
    return find_ids(table, free, None if selection.by_position else nodes, selection.key, long)


def _signals(table: Table, selection: Selection, reserved: set[int], key: int | None) -> list[int]:
    """Every column of numbers without another role. None, if cases alone have nothing but their rows."""
    free = [
        k
        for k, name in enumerate(table.names)
        if k != key and k not in reserved and plain_name(name) not in ROW_NUMBER_NAMES
        if name != table.feature_ids
    ]
    chosen = [k for k in free if table.is_numeric(k) and not _is_another_key(table, k, key)]
    if selection.columns.by_margins and not chosen and selection.counting.duplicates in (None, "sum"):
        warn(f"{table.path} has no column of numbers, so each row is taken as one case, as by --count-rows.")
        return []
    require(
        chosen,
        f"{table.path} has no column of numbers to score. Its columns are: {examples(table.names, 20)}. "
        + _COUNT_ROWS,
    )
    for k in chosen:
        name = table.names[k]
        require(
            not (name.isdecimal() and _counts_rows(table, k)),
            f"Column {name} of {table.path} only numbers the rows. Name it with --id if it holds the ids, "
            "and choose the values with --column.",
        )
        require(
            not (selection.counts and len(chosen) == 1 and _OF_A_PERSON.fullmatch(plain_name(name)))
            or plain_name(name).startswith(("no", "number", "case")),
            f"The only numbers in {table.path} are in column {name!r}, which hardly counts cases. "
            f"{_COUNT_ROWS} If that column does count them, name it with --column.",
        )
    if skipped := [table.names[k] for k in sorted({*free} - {*chosen})]:
        warn(f"Not scoring the columns of text in {table.path}: {examples(skipped)}.")
    return chosen


def _counts_rows(table: Table, column: int) -> bool:
    return len(table) >= _FEWEST_COUNTED and bool((np.diff(table.numbers(column, False)) == 1).all())


def _is_another_key(table: Table, column: int, key: int | None) -> bool:
    if ID_NAME.fullmatch(plain_name(table.names[column])):
        return key is not None or len(table.coded(column).labels) == 1
    return (
        key is not None
        and cell_text(table.columns[column][0]) == table.top().text(key)[0]
        and table.text(column) == table.text(key)
    )


def _from_columns(table: Table, selection: Selection, nodes: IdIndex) -> Rows:
    """Each line is a signal or a time; --id and --column then speak of the lines' names."""
    asked = selection.columns
    by_position = selection.by_position
    require(
        not (selection.extras or asked.label or selection.counting.count_rows),
        "Populations, covariates, coordinates and rows of cases need a table with a row for each node.",
    )
    top = table.names[1:]
    # Distinct whole numbers may be the ids of some other graph; any other numbers are data.
    whole = len(set(top)) == len(top) and ids_from_text(top).dtype.kind == "i"
    if table.header_line and all(map(is_number, top)) and not (whole or known(nodes, top).mean() >= 0.5):
        require(
            only_numbered(nodes.ids) or by_position,
            f"{table.path} has no header of node ids. Add one, or pass --by-position.",
        )
        table = table.without_header()
        by_position = True
    table = table.take(np.flatnonzero(_keep_where(table, asked.where)))
    on_map = known(nodes, table.names)
    label = table.find(stated) if (stated := asked.time or asked.id) else None
    if label is None and (
        len(table.names) > len(nodes.ids) if by_position else not on_map[0] and on_map.any()
    ):
        label = 0
    reserved = {label, *map(table.find, selection.reserved)}
    # A column of text beside the nodes' is a remark.
    columns = [
        k
        for k in range(len(table.names))
        if k not in reserved and (by_position or on_map[k] or table.is_numeric(k))
    ]
    selection.account.values.update(key=None if by_position else "the header", nodes_in="columns")
    names = [str(k) for k in range(len(table))] if label is None else table.text(label)
    matrix = (
        np.column_stack([table.numbers(k) for k in columns])
        if table.delimiter != ";"
        else _all_numbers(table, columns)
    )
    lines = table.lines
    if asked.column:
        picked = [replace(table, names=names).find(name) for name in asked.column]
        names = [names[k] for k in picked]
        matrix = matrix[picked]
        lines = lines[picked]
    ids = None if by_position else Coded.of(table.names[k] for k in columns)
    if not asked.time:
        return Rows(path=str(table.path), names=names, matrix=matrix, ids=ids)
    require(
        ids is not None or len(columns) == len(nodes.ids),
        f"{table.path} has values for {len(columns):,} nodes, but the graph has {len(nodes.ids):,}.",
    )
    step, place = np.indices(matrix.shape).reshape(2, -1)
    return Rows(
        path=str(table.path),
        names=["values"],
        matrix=matrix.reshape(1, -1),
        ids=(Coded.of(keys_of(nodes.ids)) if ids is None else ids).take(place),
        times=Coded.of(names).take(step),
        lines=lines[step],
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
