"""Edge lists and dense matrices, as delimited text, Excel or Parquet."""

import io
import re
from collections.abc import Callable
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np

from .._base.checks import Array
from .._base.errors import InputError, require, warn
from .._graph.graph import Graph, check_size, from_matrix, from_pairs
from .._graph.ids import IdIndex, examples, ids_from_text
from .._kernels.interning import intern
from .delimited import Layout, lines_of, rows_of, sniff
from .files import PathLike, read_text, suffix_of
from .numbers import is_number, parse_numbers
from .table import EXCEL, PARQUET, Table, clean, plain_name, read_table, table_of_text

_SOURCES = r"source|src|from|origin|start|tail|focal|u|i"
_TARGETS = r"target|dst|dest|destination|to|end|head|neighbou?r|v|j"
_NUMBERED = r"(node|id|vertex|n|v)[ _]?[012ab]"
_END = re.compile(rf"({_SOURCES}|{_TARGETS})([ _]?(node|vertex))?([ _]?id)?|{_NUMBERED}")
_WEIGHT = re.compile(r"(edge[ _]?)?(weights?|w|similarity|strength|value|count)")
_DISTANCE = re.compile(r".*(dist|length|cost|miles|km).*")
_FAST_FROM = 200_000  # characters


@dataclass(frozen=True)
class EdgeOptions:
    weights: str
    header: bool | None
    encoding: str | None
    decimal: str | None


def read_delimited(path: PathLike, options: EdgeOptions, matrix: bool | None) -> Graph:
    if suffix_of(path) in EXCEL + PARQUET:
        table = read_table(path, decimal=options.decimal)
    else:
        text = read_text(path, options.encoding)
        layout = sniff(text, path)
        if (
            not matrix
            and len(text) > _FAST_FROM
            and 2 <= layout.width <= 16
            and (graph := _read_fast(text, layout, path, options))
        ):
            return graph
        table = table_of_text(text, path, options.decimal)
    if matrix is not False and (graph := _as_matrix(table, options.weights, matrix is None)):
        return graph
    require(
        not matrix,
        f"{path} is not a square matrix: it has {len(table) + 1} rows of {len(table.names)} cells.",
    )
    require(len(table.names) >= 2, f"{path} has one column. An edge list needs two ids on each line.")
    sample = [
        list(row)
        for row in zip(
            *(table.take(np.arange(min(len(table), 1000))).text(k) for k in range(len(table.names))),
            strict=True,
        )
    ]
    header = not table.header_line or _has_header(
        table.names, sample, options.header, path, lambda: {*table.text(0), *table.text(1)}
    )
    source, target, weight = _roles(
        table.names if header else None, len(table.names), sample, options.weights, path
    )
    table = table if header else table.without_header()
    require(len(table), f"{path} lists no edges.")
    ends = [table.ids(source), table.ids(target)]
    if ends[0].dtype.kind == ends[1].dtype.kind == "i":
        ids, codes = np.unique(np.column_stack(ends).ravel(), return_inverse=True)
    else:
        seen: dict[str, int] = {}
        codes = np.array([seen.setdefault(str(label), len(seen)) for label in np.column_stack(ends).ravel()])
        ids = np.fromiter(seen, object, len(seen))
    return _graph(codes, ids, None if weight is None else table.numbers(weight), options.weights, path)


def _graph(codes: Array, ids: Array, values: Array | None, weights: str, path: PathLike) -> Graph:
    if ids.dtype.kind != "i":
        _warn_of_stray_ids(ids.tolist(), path)
    return from_pairs(codes[0::2], codes[1::2], values, ids, weights)


def _warn_of_stray_ids(labels: list[str], path: PathLike) -> None:
    """Among whole numbers, a lone "n/a" or a "1.2E+3" is more likely an accident than a node."""
    odd = [label for label in labels if not label.removeprefix("-").isdecimal() or not label.isascii()]
    if 0 < len(odd) < len(labels) and (100 * len(odd) <= len(labels) or all(map(is_number, odd[:1000]))):
        warn(
            f"The ids in {path} are whole numbers, except {len(odd):,} ({examples(odd)}). Each spelling "
            "is a node of its own; correct them if that is not meant."
        )


def _has_header(
    first: list[str],
    later: list[list[str]],
    stated: bool | None,
    path: PathLike,
    all_ids: Callable[[], set[str]],
) -> bool:
    if stated is not None:
        return stated
    names = [plain_name(name) for name in first]
    for k, name in enumerate(first):
        if (
            later
            and not is_number(name)
            and all(k >= len(row) or is_number(row[k]) or not row[k] for row in later)
        ):
            return True  # a word above numbers
    if any(map(is_number, first)):
        return False
    if sum(bool(_END.fullmatch(name)) and len(name) > 1 for name in names) >= 2:
        return True
    if {*first[:2]} & all_ids() or not later:
        return False
    warn(
        f"Taking the first line of {path} ({examples(first)}) as a header. If it is an edge, pass "
        "header=False (--graph-header no)."
    )
    return True


def _roles(
    names: list[str] | None, width: int, sample: list[list[str]], weights: str, path: PathLike
) -> tuple[int, int, int | None]:
    """The columns of the two ends, and of the weight if there is one."""
    if names is None:
        if width == 2 or weights == "ignore" or all(row[2:] == ["{}"] for row in sample):
            return 0, 1, None
        require(
            width == 3,
            f"{path} has {width} columns and no header. Name them source, target and weight, or use "
            "--weights ignore.",
        )
        return 0, 1, 2
    plain = [plain_name(name) for name in names]
    ends = [k for k, name in enumerate(plain) if _END.fullmatch(name)]
    if len(ends) != 2:  # an unnamed first column is a row number
        ends = [1, 2] if width > 2 and plain[0] in ("", "unnamed: 0") else [0, 1]
    others = [
        k for k in range(width) if k not in ends and plain[k] not in ("", "unnamed: 0", "__index_level_0__")
    ]
    if weights == "ignore":
        return ends[0], ends[1], None
    named = [k for k in others if (_DISTANCE if weights == "invert" else _WEIGHT).fullmatch(plain[k])]
    numeric = [
        k
        for k in others
        if plain[k] not in ("id", "index", "key") and any(is_number(row[k]) for row in sample if k < len(row))
    ]
    candidates = named or numeric
    require(
        len(candidates) <= 1,
        f"{path} has several columns that could be the weight "
        f"({examples(names[k] for k in candidates)}). Name one 'weight', or use --weights ignore.",
    )
    if candidates and weights == "similarity" and not named:
        kind = (
            "a distance, where larger means a weaker link"
            if _DISTANCE.fullmatch(plain[candidates[0]])
            else "not a weight"
        )
        warn(
            f"Using column {names[candidates[0]]!r} of {path} as similarities. If it is {kind}, use "
            "--weights ignore or invert."
        )
    return ends[0], ends[1], candidates[0] if candidates else None


def _as_matrix(table: Table, weights: str, guessing: bool) -> Graph | None:
    """The graph, if the table is a square of numbers, with or without ids along its top and side."""
    n_rows, width, ids = len(table), len(table.names), None
    if n_rows not in (width - 1, width) or not all(map(table.is_numeric, range(1, width))):
        return None
    if n_rows == width - 1 and n_rows and table.names[1:] == table.text(0) and not is_number(table.names[0]):
        ids, first = table.ids(0), 1
    elif n_rows == width - 1 and table.header_line and all(map(is_number, table.names)):
        table, first = table.without_header(), 0
    elif n_rows == width - 1 and width > 3 and {*table.names[1:]} == {*table.text(0)}:
        ids, first = ids_from_text(table.names[1:]), 1
        table = table.take(np.argsort(IdIndex(ids).positions(table.ids(0))))
    elif (
        n_rows == width
        and (width > 3 or not guessing)
        and table.is_numeric(0)
        and not any(_END.fullmatch(plain_name(name)) and len(name) > 1 for name in table.names)
    ):
        ids, first = ids_from_text(table.names), 0
    else:
        return None
    matrix = np.column_stack([table.numbers(k) for k in range(first, width)])
    if guessing and ids is None and width <= 3:
        # Two or three numbers a line are edges, unless they are symmetric with a plain diagonal.
        if not ((matrix == matrix.T).all() and np.isin(matrix.diagonal(), (0, 1)).all()):
            return None
        warn(
            f"Reading {table.path} as a {width} x {width} matrix. If its lines are edges, pass "
            "format='edges' (--graph-format edges)."
        )
    return from_matrix(matrix, ids, weights)


def _read_fast(text: str, layout: Layout, path: PathLike, options: EdgeOptions) -> Graph | None:
    """A regular file, with no Python loop over its lines. None sends an odd one to the careful reader."""
    (first_line, first), *rest = islice(rows_of(lines_of(text), layout), 1000)
    first, sample = list(map(clean, first[: layout.width])), [list(map(clean, row)) for _, row in rest]
    data = text.encode()
    start = len("".join(islice(lines_of(text), first_line - 1)).encode())
    check_size(0, data.count(b"\n") // 2)
    cells = _cells(data, start, layout.delimiter, max(map(len, chain(first, *sample))))
    if cells is None or cells.shape[1] < len(first) or (cells[:, len(first) :] != b"").any():
        return None
    later_ends = cells[1:, :2]
    header = _has_header(
        first,
        sample,
        options.header,
        path,
        lambda: {name for name in first[:2] if (later_ends == name.encode()).any()},
    )
    source, target, weight = _roles(first if header else None, len(first), sample, options.weights, path)
    cells = cells[int(header) :]
    distinct, codes = intern(cells[:, source : target + 1 : target - source].ravel())
    ids, values = _ids(distinct), None
    if ids is None:
        return None
    if ids.dtype.kind == "i":
        ids, ranks = np.unique(ids, return_inverse=True)
        codes = ranks.astype(np.int32)[codes]
    if weight is not None:
        try:
            values = _weights(cells[:, weight], options.decimal, layout.delimiter)
        except InputError:
            return None
    return _graph(codes, ids, values, options.weights, path)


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
