"""DIMACS (`p sp`, `p edge`) and PACE (`p tw` and others) graphs. Nodes are numbered from 1."""

import re

import numpy as np

from .._base.errors import require, warn
from .._graph.graph import Graph, check_size, from_pairs
from .files import PathLike
from .tokens import node_numbers, number_rows, whole_numbers

_PROBLEM_LINE = re.compile(r"^[ \t]*p[ \t]+([a-z]+)[ \t]+(\d+[ \t]+\d+)[ \t]*$", re.MULTILINE)


def read_dimacs(text: str, path: PathLike, weights: str) -> Graph:
    problem = _PROBLEM_LINE.search(text)
    require(
        problem,
        f"{path} has no problem line such as 'p sp NODES EDGES'. For a plain edge list, use "
        "--graph-format edges.",
    )
    assert problem
    n_nodes, n_edges = whole_numbers(problem.group(2).split(), path, "the problem line")
    check_size(n_nodes, n_edges)
    body = text[problem.end() :].replace("\na", "\n").replace("\ne", "\n")
    for mark in "cn":  # comments, and nodes' own values
        body = re.sub(rf"\n{mark}[^\n]*", "", body) if f"\n{mark}" in body else body
    rows = number_rows(body, path, 2)
    require(rows.shape[1] in (2, 3), f"{path} has {rows.shape[1]} numbers on a line; an edge has 2 or 3.")
    require(
        len(rows) in (n_edges, 2 * n_edges),
        f"{path} promises {n_edges:,} edges but lists {len(rows):,}. Is it complete?",
    )
    values = rows[:, 2] if rows.shape[1] == 3 and weights != "ignore" else None
    if values is not None and weights == "similarity" and problem.group(1) == "sp":
        warn(
            f"The weights in {path} are distances, but are used as similarities. Use --weights ignore "
            "or invert."
        )
    ends = node_numbers(rows[:, :2], n_nodes, path)
    return from_pairs(ends[:, 0], ends[:, 1], values, np.arange(1, n_nodes + 1), weights)
