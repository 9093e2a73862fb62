"""Graphs as lists of words: NetworkX's edge and adjacency lists, INLA, LGL, SIF and SaTScan's."""

import ast
import re
from typing import Any

import numpy as np

from .._base.checks import Array
from .._base.errors import InputError, require, warn
from .._graph.graph import Graph, check_size, from_pairs
from .._graph.ids import IdIndex, as_ids, ids_from_text
from .._graph.objects import weight_attribute
from .edge_roles import GraphOptions
from .files import PathLike
from .numbers import parse_numbers
from .tokens import node_numbers, whole_numbers

_LONGEST_DICT = 10_000  # characters
_NUMPY_SCALAR = re.compile(r"\b(?:np|numpy)\.\w+\(([^()]*)\)")  # NumPy 2 prints np.float64(0.5)


def _content(text: str) -> list[tuple[int, str]]:
    return [
        (k, line)
        for k, raw in enumerate(text.split("\n"), 1)
        if (line := raw.strip()) and not line.startswith("#")
    ]


def labelled_graph(
    sources: list[str], targets: list[str], values: Array | None, lone: list[str], weights: str
) -> Graph:
    """Integer ids in ascending order, and others in order of appearance."""
    labels = ids_from_text([*lone, *(label for pair in zip(sources, targets, strict=True) for label in pair)])
    ids = np.unique(labels) if labels.dtype.kind == "i" else as_ids(dict.fromkeys(labels.tolist()))
    ends = IdIndex(ids).positions(labels[len(lone) :])
    return from_pairs(ends[0::2], ends[1::2], values, ids, weights)


def has_attribute_dicts(text: str) -> bool:
    return bool(re.match(r"(\s*#[^\n]*\n)*\s*[^\n{]+[\s,;]\{('[^\n]*)?\}[ \t]*(\n|$)", text[:100_000]))


def _attributes(text: str, where: str) -> dict[str, Any]:
    try:
        require(len(text) < _LONGEST_DICT, "too long")
        return dict(ast.literal_eval(_NUMPY_SCALAR.sub(r"\1", text)))
    except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError) as error:
        raise InputError(
            f"{where}: cannot read the edge's attributes. Use --weights ignore, or write GraphML."
        ) from error


def read_attribute_dicts(text: str, path: PathLike, options: GraphOptions) -> Graph:
    """Lines of `a b {'weight': 2.0}`."""
    ends = []
    rows = []
    for number, line in _content(text):
        pair, brace, rest = line.partition("{")
        ends.append(
            pair.split() if pair[-1:].isspace() and "\t" not in pair else pair[:-1].split(pair[-1:] or None)
        )
        require(
            brace and len(ends[-1]) == 2,
            f"{path}, line {number} is not two ids and their attributes. If ids hold spaces, write the list "
            "with another delimiter.",
        )
        rows.append(
            {}
            if rest == "}" or options.weights == "ignore"
            else _attributes(brace + rest, f"{path}, line {number}")
        )
    name = weight_attribute({name for row in rows for name in row}, options.weight, options.weights)
    absent = 1 if name == "weight" else ""
    cells = [str(row.get(name, absent)) for row in rows] if name else []
    values = parse_numbers(cells, ".", None, lambda k: f"{path}, edge {k + 1}") if name else None
    options.account.update(format="a NetworkX edge list", weight=name)
    return labelled_graph([a for a, _ in ends], [b for _, b in ends], values, [], options.weights)


def read_adjacency_list(text: str, path: PathLike, options: GraphOptions) -> Graph:
    require(
        not re.search(r"\s\{.*\}", text),
        f"{path} is NetworkX's multiline adjacency list, which cannot be read. Write GraphML or an edge "
        "list.",
    )
    rows = [line.replace(",", " ").split() or [line] for _, line in _content(text)]
    require(rows, f"{path} holds no data.")
    nodes = [row[0] for row in rows]
    require(
        len(set(nodes)) == len(nodes),
        f"{path} starts two lines with one node, so it is no adjacency list, or its ids hold spaces.",
    )
    return labelled_graph(
        [row[0] for row in rows for _ in row[1:]],
        [label for row in rows for label in row[1:]],
        None,
        nodes,
        options.weights,
    )


def read_lgl(text: str, path: PathLike, options: GraphOptions) -> Graph:
    """A line `# a`, then a line `b [weight]` for each of a's edges."""
    heads = list[str]()
    edges = []
    for number, words in enumerate(map(str.split, text.split("\n")), 1):
        if words[:1] == ["#"] and len(words) == 2:
            heads.append(words[1])
        elif words:
            require(
                heads and len(words) <= 2,
                f"{path}, line {number} is not LGL: expected '# NODE' or 'NODE [WEIGHT]'.",
            )
            edges.append((heads[-1], *words, "")[:3])
    weighted = any(edge[2] for edge in edges) and options.weights != "ignore"
    values = (
        parse_numbers([edge[2] for edge in edges], ".", None, lambda k: f"{path}, edge {k + 1}")
        if weighted
        else None
    )
    return labelled_graph(
        [edge[0] for edge in edges], [edge[1] for edge in edges], values, heads, options.weights
    )


def read_inla(text: str, path: PathLike, options: GraphOptions) -> Graph:
    """The number of nodes; then each node, its count of neighbours, and those. Nodes count from 0 or 1."""
    n_nodes, *numbers = whole_numbers(re.sub(r"#[^\n]*", "", text).split() or [""], path, "an INLA graph")
    check_size(n_nodes)
    nodes = []
    sources = []
    targets = []
    place = 0
    while place + 1 < len(numbers) and place + 2 + numbers[place + 1] <= len(numbers):
        node, count = numbers[place : place + 2]
        nodes.append(node)
        sources += [node] * count
        targets += numbers[place + 2 : place + 2 + count]
        place += 2 + count
    require(
        len(set(nodes)) == len(nodes) == n_nodes and place == len(numbers),
        f"{path} promises {n_nodes:,} nodes, but its lists give {len(nodes):,} or end early.",
    )
    first = int(0 not in nodes)
    ends = node_numbers(np.array([sources, targets], float) + 1 - first, n_nodes, path)
    return from_pairs(ends[0], ends[1], None, np.arange(n_nodes) + first, options.weights)


def read_interactions(text: str, path: PathLike, options: GraphOptions) -> Graph:
    """Cytoscape's SIF: a node, a kind of link, and its partners. With any tab, names may hold spaces."""
    rows = [(number, line.split("\t" if "\t" in text else None)) for number, line in _content(text)]
    for number, row in rows:
        require(len(row) != 2, f"{path}, line {number} has a node and a kind of link, but no partner.")
    pairs = [(row[0].strip(), partner.strip()) for _, row in rows for partner in row[2:] if partner.strip()]
    lone = [row[0] for _, row in rows if len(row) == 1]
    return labelled_graph([a for a, _ in pairs], [b for _, b in pairs], None, lone, options.weights)


def read_network(text: str, path: PathLike, options: GraphOptions) -> Graph:
    """SaTScan's network file: a place, perhaps a neighbour, and perhaps the distance between them."""
    rows = [(number, line.replace(",", " ").split()) for number, line in _content(text)]
    for number, row in rows:
        require(len(row) <= 3, f"{path}, line {number} has more than a place, a neighbour and a distance.")
    links = [(number, row) for number, row in rows if len(row) > 1 and row[0] != row[1]]
    distances = None
    if options.weights != "ignore":
        cells = [row[2] if len(row) == 3 else "" for _, row in links]
        distances = parse_numbers(cells, ".", None, lambda k: f"{path}, line {links[k][0]}")
        if not (distances > 0).all():
            if any(cells):
                warn(f"Some links of {path} have no distance above 0, so all links are taken as equal.")
            distances = None
    options.account.update(
        format="SaTScan's network", weight=None if distances is None else "distance", weights="invert"
    )
    lone = [row[0] for _, row in rows if len(set(row[:2])) == 1]
    sources, targets = ([row[k] for _, row in links] for k in (0, 1))
    return labelled_graph(sources, targets, distances, lone, "similarity" if distances is None else "invert")
