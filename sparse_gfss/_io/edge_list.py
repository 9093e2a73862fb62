"""Edge lists and dense matrices, as delimited text, Excel or Parquet."""

import io
import re
from dataclasses import replace
from itertools import chain, islice
from typing import Any

import numpy as np

from .._base.checks import Array
from .._base.errors import InputError, require, warn
from .._graph.graph import Graph, check_size, from_pairs
from .._graph.ids import examples, ids_from_text, unfloated
from .._kernels.interning import intern
from .delimited import TextLayout, lines_of, rows_of, sniff
from .dense_table import as_matrix
from .edge_roles import GraphOptions, find_roles, has_header
from .files import PathLike, read_text
from .lists import has_attribute_dicts, read_attribute_dicts
from .metis import as_metis
from .numbers import is_number, parse_numbers
from .table import Table, clean
from .tables import TableOptions, read_table, table_kind, table_of_text

_FAST_FROM = 200_000  # characters
_SAMPLE_ROWS = 1000


def read_delimited(path: PathLike, options: GraphOptions, matrix: bool | None) -> Graph:
    if table_kind(path) != "text" or options.sheet is not None:
        table = read_table(
            path, TableOptions(None, options.decimal, options.sheet, sheet_flag="--graph-sheet")
        )
    else:
        text = read_text(path, options.encoding)
        if not matrix and has_attribute_dicts(text):
            return read_attribute_dicts(text, path, options)
        told = options.columns or options.weight or options.header is not None
        if matrix is None and not told and (graph := as_metis(text, path, options.weights)):
            options.account["format"] = "metis"
            return graph
        layout = sniff(text, path)
        regular = (
            not matrix and len(text) > _FAST_FROM and 2 <= layout.width <= 16 and not layout.marked_header
        )
        if regular and (graph := _read_fast(text, layout, path, options)):
            return graph
        table = replace(table_of_text(text, path), decimal=options.decimal)
    named = options.columns is not None or options.weight is not None
    if matrix is not False and not named and (graph := as_matrix(table, options, matrix is None)):
        options.account["format"] = "a matrix"
        return graph
    require(
        not matrix,
        f"{path} is not a square matrix: it has {len(table) + 1} rows of {len(table.names)} cells.",
    )
    return _from_table(_census_filled(table) or table, options)


def _census_filled(table: Table) -> Table | None:
    """The Census Bureau's layout up to 2010 names a county only on its first row, and has no header."""
    if (
        len(table.names) != 4
        or not table.header_line
        or not (table.names[1].isdecimal() and table.names[3].isdecimal())
    ):
        return None
    bare = table.without_header()
    codes = bare.text(1)
    if "" not in codes or not all(map(str.isdecimal, bare.text(3))):
        return None
    for row, code in enumerate(codes):
        codes[row] = code or codes[row - 1]
    return replace(bare, names=["county", "neighbor"], columns=[codes, bare.columns[3]])


def _from_table(table: Table, options: GraphOptions) -> Graph:
    path = table.path
    width = len(table.names)
    require(width >= 2, f"{path} has one column. An edge list needs two ids on each line.")
    require(
        table.header_line or options.header is not False or table.kind == "text",
        f"{path} always names its columns, so --graph-header no cannot apply.",
    )
    top = table.take(np.arange(min(len(table), _SAMPLE_ROWS)))
    sample = list(map(list, zip(*map(top.text, range(width)), strict=True)))
    header = not table.header_line or has_header(
        table.names, sample, options, path, lambda: {*table.text(0), *table.text(1)}
    )
    table = table if header else table.without_header()
    require(len(table), f"{path} lists no edges.")
    roles = find_roles(
        replace(top, names=table.names) if header else top.without_header(),
        header,
        options,
        lambda k: set(table.text(k)),
    )
    ends = [table.ids(roles.source), table.ids(roles.target)]
    if ends[0].dtype.kind == ends[1].dtype.kind == "i":
        ids, codes = np.unique(np.column_stack(ends).ravel(), return_inverse=True)
    else:
        seen: dict[str, int] = {}
        codes = np.array([seen.setdefault(str(label), len(seen)) for label in np.column_stack(ends).ravel()])
        ids = np.fromiter(seen, object, len(seen))
    return _graph(codes, ids, None if roles.weight is None else table.numbers(roles.weight), options, path)


def _graph(codes: Array, ids: Array, values: Array | None, options: GraphOptions, path: PathLike) -> Graph:
    if ids.dtype.kind != "i" and unfloated(ids[0]).lstrip("-").isdecimal():
        plain = ids_from_text(list(map(unfloated, ids.tolist())))
        ids = plain if plain.dtype.kind == "i" else ids
    if ids.dtype.kind == "i":
        ids, ranks = np.unique(ids, return_inverse=True)
        codes = ranks.astype(np.int32)[codes]
    else:
        _warn_of_stray_ids(ids.tolist(), path)
    graph = from_pairs(codes[0::2], codes[1::2], values, ids, options.weights)
    options.account.update(
        format="an edge list", rows=len(codes) // 2, rows_merged=len(codes) // 2 - graph.n_edges
    )
    return graph


def _warn_of_stray_ids(labels: list[str], path: PathLike) -> None:
    """Among whole numbers, a lone "n/a" or a "1.2E+3" is more likely an accident than a node."""
    odd = [label for label in labels if not label.removeprefix("-").isdecimal() or not label.isascii()]
    if 0 < len(odd) < len(labels) and (100 * len(odd) <= len(labels) or all(map(is_number, odd[:1000]))):
        warn(
            f"The ids in {path} are whole numbers, except {len(odd):,} ({examples(odd)}). Each spelling "
            "is a node of its own; correct them if that is not meant."
        )


def _read_fast(text: str, layout: TextLayout, path: PathLike, options: GraphOptions) -> Graph | None:
    """A regular file, with no Python loop over its lines. None sends an odd one to the careful reader."""
    (first_line, first), *rest = islice(rows_of(lines_of(text), layout), _SAMPLE_ROWS)
    first = list(map(clean, first[: layout.width]))
    sample = [list(map(clean, row)) for _, row in rest]
    data = text.encode()
    start = len("".join(islice(lines_of(text), first_line - 1)).encode())
    check_size(0, data.count(b"\n") // 2)
    cells = _cells(data, start, layout.delimiter, max(map(len, chain(first, *sample))))
    if cells is None or cells.shape[1] < len(first) or (cells[:, len(first) :] != b"").any():
        return None
    later_ends = cells[1:, :2]
    header = has_header(
        first,
        sample,
        options,
        path,
        lambda: {name for name in first[:2] if (later_ends == name.encode()).any()},
    )
    if any(len(row) < len(first) for row in sample) or re.search(
        rb"(?i)total|sum|note|source", cells[-1].tobytes()
    ):
        return None
    columns: Any = [[row[k] for row in sample] for k in range(len(first))]
    top = Table(
        path, first, columns, np.array([line for line, _ in rest]), layout.delimiter, header_line=first_line
    )
    cells = cells[int(header) :]

    def distinct_in(column: int) -> set[str]:
        return {clean(cell.decode()) for cell in intern(cells[:, column])[0].tolist()}

    roles = find_roles(top if header else top.without_header(), header, options, distinct_in)
    low, high = sorted(roles[:2])
    distinct, codes = intern(cells[:, low : high + 1 : high - low].ravel())
    ids = _ids(distinct)
    values = None
    if ids is None:
        return None
    if roles.weight is not None:
        try:
            values = _weights(cells[:, roles.weight], options.decimal, layout.delimiter)
        except InputError:
            return None
    return _graph(codes, ids, values, options, path)


def _cells(data: bytes, start: int, delimiter: str | None, longest_seen: int) -> Array | None:
    for size in (size for size in (8, 16, 32, 64) if size > longest_seen):
        file = io.BytesIO(data)
        file.seek(start)
        try:
            cells = np.loadtxt(
                file,
                f"S{size}",
                comments=None,
                delimiter=delimiter,
                quotechar='"',
                encoding="latin1",
                ndmin=2,
            )
        except ValueError:
            return None
        if not cells.view(np.uint8)[:, size - 1 :: size].any():  # nothing was cut short
            return cells
    return None


def _ids(distinct: Array) -> Array | None:
    """None if these are not ids as they stand: some are empty, or the same but for padding."""
    text = b"\n".join(distinct.tolist()).decode()
    if re.fullmatch(r"[0-9\n]+", text) and not re.search(r"\n(0\d|\n|\d{19})", f"\n{text}\n"):
        return np.fromstring(text, np.int64, sep="\n")
    labels = text.split("\n")
    if len(labels) != len(distinct):
        return None
    if re.search(r"[^!-~\n]", text):
        labels = list(map(clean, labels))
        if len(set(labels)) < len(labels):
            return None
        text = "\n".join(labels)
    return None if re.search(r'\n[\n#%"]', f"\n{text}\n") else ids_from_text(labels)


def _weights(cells: Array, decimal: str | None, delimiter: str | None) -> Array:
    if decimal == "." or (decimal is None and delimiter != ";"):
        try:
            return cells.astype(np.float64)
        except ValueError:
            pass
    distinct, codes = np.unique(cells, return_inverse=True)
    return parse_numbers([cell.decode() for cell in distinct.tolist()], decimal, delimiter, str)[codes]
