"""Which columns of an edge list are its ends and its weight. There is one answer, or an error."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from itertools import combinations
from typing import Any, NamedTuple

from .._base.errors import InputError, require, warn
from .._graph.graph import Graph
from .._graph.ids import examples, unfloated
from .._graph.objects import DISTANCE_NAME
from .files import PathLike
from .numbers import is_number
from .table import ROW_NUMBER_NAMES, Table, plain_name

_AS_MANY = 0.9  # pairs of columns that tell nearly as many nodes apart are rivals
_SOURCES = r"source|src|from|origin|orig|start|tail|focal|u|i"
_TARGETS = r"target|dst|dest|destination|to|end|head|neighbou?r|nbr|v|j"
_END = re.compile(rf"({_SOURCES}|{_TARGETS})([ _]?(node|vertex))?([ _]?id)?|(node|id|vertex|n|v)[ _]?[012ab]")
_WEIGHT = re.compile(r"(edge[ _]?)?(weights?|w|similarity|strength|value|count)")
_KEY = re.compile(r".*(id|fips|code|key)[ _]?\w?")
_SHARED = 0.5  # of their distinct values: the two ends of most graphs name much the same nodes


@dataclass(frozen=True)
class GraphOptions:
    weights: str = "similarity"
    header: bool | None = None
    encoding: str | None = None
    decimal: str | None = None
    columns: tuple[str, ...] | None = None
    weight: str | None = None
    sheet: str | None = None
    joining: bool = False  # whether values with ids will follow
    account: dict[str, Any] = field(default_factory=dict)  # the reader's notes


class GraphFile(NamedTuple):
    graph: Graph
    key: str | None = None  # the column of ids that the file names
    numbering_unknown: bool = False  # whether its nodes could count from 0 as well as from 1


class EdgeRoles(NamedTuple):
    source: int
    target: int
    weight: int | None


def names_an_end(name: str) -> bool:
    return len(name) > 1 and bool(_END.fullmatch(plain_name(name)))


def has_header(
    first: list[str],
    later: list[list[str]],
    options: GraphOptions,
    path: PathLike,
    all_ids: Callable[[], set[str]],
) -> bool:
    if options.header is not None:
        return options.header
    if any(not name.isdecimal() for name in (*(options.columns or ()), options.weight or "0")):
        return True
    for k, name in enumerate(first):
        if (
            later
            and not is_number(name)
            and all(k >= len(row) or is_number(row[k]) or not row[k] for row in later)
        ):
            return True  # a word above numbers
    if first in (["0", "1"], ["0", "1", "2"]) and later and not is_number(later[0][0]):
        return True  # pandas numbers the columns that have no names
    if any(map(is_number, first)):
        return False
    if sum(map(names_an_end, first)) >= 2:
        return True
    if {*first[:2]} & all_ids() or not later:
        return False
    warn(
        f"Taking the first line of {path} ({examples(first)}) as a header. If it is an edge, pass "
        "header=False (--graph-header no)."
    )
    return True


def find_roles(
    top: Table, header: bool, options: GraphOptions, distinct_in: Callable[[int], set[str]]
) -> EdgeRoles:
    """`top` is the first rows, and `distinct_in` reads a whole column."""
    stated = [top.find(name) for name in options.columns or ()]
    require(len(set(stated)) == len(stated), "--edge-columns names one column twice.")
    distinct = cache(lambda k: set(map(unfloated, distinct_in(k))))
    source, target = stated[:2] or (_named_ends if header else _unnamed_ends)(top, options, distinct)
    if options.weights == "ignore":
        weight = None
    elif options.weight is not None or stated:
        third = stated[2] if len(stated) > 2 else None
        weight = third if options.weight is None else top.find(options.weight)
        if (
            weight is not None
            and options.weights == "similarity"
            and DISTANCE_NAME.fullmatch(plain_name(top.names[weight]))
        ):
            _warn_of_weight(top, weight)
    else:
        weight = _weight(top, header, options, (source, target))
    options.account.update(
        ends=[top.names[source], top.names[target]], weight=None if weight is None else top.names[weight]
    )
    return EdgeRoles(source, target, weight)


def _overlap(first: set[str], second: set[str]) -> float:
    return len(first & second) / max(len(first | second), 1)


def _counts_rows(cells: list[str]) -> bool:
    return (
        len(cells) > 3
        and cells[0] in ("0", "1")
        and cells == [str(int(cells[0]) + k) for k in range(len(cells))]
    )


def _unclear(top: Table, pairs: list[tuple[int, int]]) -> InputError:
    choices = " or ".join(f"{top.names[a]},{top.names[b]}" for a, b in pairs[:4])
    return InputError(
        f"Cannot tell which columns of {top.path} are an edge's two ends{f': {choices}' * bool(pairs)}. "
        f"Name them with --edge-columns A,B[,WEIGHT]. Its columns are: {examples(top.names, 20)}."
    )


def _unnamed_ends(top: Table, options: GraphOptions, distinct: Callable[[int], set[str]]) -> tuple[int, int]:
    """The first two, as every writer of bare edge lists has it, unless the content says otherwise."""
    width = len(top.names)
    require(
        width <= 3 or options.weights == "ignore" or options.weight,
        f"{top.path} has {width} columns and no header. Say which hold the ends and the weight, as in "
        "--edge-columns 1,2,3.",
    )
    if width == 3 and options.weights != "ignore" and not top.is_numeric(2) and any(top.text(2)):
        raise _unclear(top, [(0, 1), (0, 2)])
    if width > 2:
        usual = _overlap(distinct(0), distinct(1))
        shifted = _overlap(distinct(1), distinct(2))
        if (shifted >= _SHARED and _counts_rows(top.text(0)) and shifted > usual) or (
            usual == 0 and width > 3 and _overlap(distinct(1), distinct(3))
        ):
            raise _unclear(top, [(0, 1), (1, 2 if shifted >= _SHARED else 3)])
    return 0, 1


def _named_ends(top: Table, options: GraphOptions, distinct: Callable[[int], set[str]]) -> tuple[int, int]:
    plain = list(map(plain_name, top.names))
    ends = [k for k, name in enumerate(plain) if _END.fullmatch(name)]
    if len(plain) == 2 or (
        len(ends) == 2 and (len(plain) == 3 or distinct(ends[0]) & distinct(ends[1]) or len(top) < 50)
    ):
        return (0, 1) if len(plain) == 2 else (ends[0], ends[1])

    def could_be_ids(k: int) -> bool:
        cells = top.text(k)
        fractional = any(is_number(cell) and not unfloated(cell).lstrip("-").isdecimal() for cell in cells)
        counter = plain[k] in ROW_NUMBER_NAMES or (plain[k] in ("id", "fid", "index") and _counts_rows(cells))
        return not (
            fractional
            or counter
            or _WEIGHT.fullmatch(plain[k])
            or (DISTANCE_NAME.fullmatch(plain[k]) and not _KEY.fullmatch(plain[k]))
        )

    possible = [k for k in range(min(len(plain), 40)) if could_be_ids(k)]
    if len(possible) == 2:
        return possible[0], possible[1]
    overlaps = {
        (a, b): _overlap(distinct(a), distinct(b))
        for a, b in combinations(possible, 2)
        if top.text(a) != top.text(b)
    }
    pairs = [
        pair for pair, shared in overlaps.items() if shared >= max(_SHARED * max(overlaps.values()), 0.1)
    ]
    # A column that tells more nodes apart is their key, and the other their name or their region.
    most = max((len(distinct(a) | distinct(b)) for a, b in pairs), default=0)
    pairs = [(a, b) for a, b in pairs if len(distinct(a) | distinct(b)) >= _AS_MANY * most]
    keyed = [pair for pair in pairs if all(_KEY.fullmatch(plain[k]) for k in pair)]
    if len(keyed or pairs) == 1:
        return (keyed or pairs)[0]
    if not pairs and len(ends) == 2:
        return ends[0], ends[1]
    raise _unclear(top, pairs)


def _weight(top: Table, header: bool, options: GraphOptions, ends: tuple[int, int]) -> int | None:
    if not header:
        return 2 if len(top.names) == 3 else None
    plain = list(map(plain_name, top.names))
    others = [k for k, name in enumerate(plain) if k not in ends and name not in (*ROW_NUMBER_NAMES, "index")]
    inverting = options.weights == "invert"
    named = [k for k in others if (DISTANCE_NAME if inverting else _WEIGHT).fullmatch(plain[k])]
    candidates = named or [
        k for k in others if not _KEY.fullmatch(plain[k]) and any(map(is_number, top.text(k)))
    ]
    pair = ",".join(top.names[k] for k in ends)
    require(
        len(candidates) <= 1,
        f"{top.path} has several columns that could be the weight "
        f"({examples(top.names[k] for k in candidates)}). "
        f"Name it, as in --edge-columns {pair},WEIGHT, or use --weights ignore.",
    )
    if candidates and not inverting and not named:
        _warn_of_weight(top, candidates[0])
    return candidates[0] if candidates else None


def _warn_of_weight(top: Table, column: int) -> None:
    name = top.names[column]
    kind = (
        "a distance, where larger means a weaker link"
        if DISTANCE_NAME.fullmatch(plain_name(name))
        else "not a weight"
    )
    warn(
        f"Using column {name!r} of {top.path} as similarities. If it is {kind}, use --weights ignore or "
        "invert (weights= in as_graph)."
    )
