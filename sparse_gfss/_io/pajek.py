"""Pajek networks. A node is known by its label if all have distinct ones, and otherwise by its number."""

import re

import numpy as np

from .._base.errors import require
from .._graph.graph import Graph, check_size, from_pairs
from .._graph.ids import ids_from_text
from .edge_roles import GraphOptions
from .files import PathLike
from .numbers import is_number, parse_numbers
from .tokens import node_numbers, whole_numbers

_SECTIONS = ("*network", "*vertices", "*edges", "*arcs", "*edgeslist", "*arcslist", "*matrix")


def read_pajek(text: str, path: PathLike, options: GraphOptions) -> Graph:
    section = ""
    n_nodes = 0
    labels = {}
    edges = list[tuple[str, str, str]]()
    matrix_row = 0
    for number, line in enumerate(text.split("\n"), 1):
        words = [quoted or bare for quoted, bare in re.findall(r'"([^"]*)"|(\S+)', line)]
        if not words or words[0].startswith("%"):
            continue
        if words[0].startswith("*"):
            section = words[0].lower()
            matrix_row = 0
            require(
                section in _SECTIONS,
                f"{path}, line {number}: Pajek's {words[0]} cannot be read. Save the network alone.",
            )
            if section == "*vertices":
                (n_nodes,) = whole_numbers(words[1:2] or [""], path, "*vertices")
                check_size(n_nodes)
        elif section == "*vertices":
            labels[words[0]] = words[min(1, len(words) - 1)]
        elif section == "*matrix":
            matrix_row += 1
            edges += [(str(matrix_row), str(k), word) for k, word in enumerate(words, 1) if word.strip("0.")]
        elif section.endswith("list"):
            edges += [(words[0], word, "") for word in words[1:]]
        else:
            require(n_nodes and len(words) >= 2, f"{path}, line {number} is not an edge of a Pajek network.")
            edges.append((words[0], words[1], words[2] if len(words) > 2 and is_number(words[2]) else ""))
    ends = np.array(whole_numbers([end for edge in edges for end in edge[:2]], path, "an edge"), float)
    sources, targets = node_numbers(ends, n_nodes, path).reshape(-1, 2).T
    weighted = any(edge[2] for edge in edges)
    values = (
        parse_numbers([edge[2] or "1" for edge in edges], ".", None, lambda k: f"{path}, edge {k + 1}")
        if weighted
        else None
    )
    names = [labels.get(str(k + 1), "") for k in range(n_nodes)] if len(labels) == n_nodes else [""]
    ids = ids_from_text(names) if all(names) and len(set(names)) == n_nodes else np.arange(1, n_nodes + 1)
    graph = from_pairs(sources, targets, values, ids, options.weights)
    return graph.subgraph(np.argsort(ids)) if ids.dtype.kind == "i" else graph
