"""A graph's adjacency matrix, written as a table."""

import re

import numpy as np

from .._base.errors import warn
from .._graph.graph import Graph, from_matrix
from .._graph.ids import IdIndex, ids_from_text
from .edge_roles import GraphOptions, names_an_end
from .numbers import is_number
from .table import Table


def _as_r_names(labels: list[str]) -> list[list[str]]:
    """How R may name the columns of a matrix whose rows have these names."""
    made_valid = [re.sub(r"^(?=[\d_])", "X", re.sub(r"[^\w.]", ".", label)) for label in labels]
    return [made_valid, *([f"{letter}{k + 1}" for k in range(len(labels))] for letter in "VX")]


def as_matrix(table: Table, options: GraphOptions, guessing: bool) -> Graph | None:
    """The graph, if the table is a square of numbers, with or without ids along its top and side."""
    n_rows = len(table)
    width = len(table.names)
    ids = None
    if n_rows not in (width - 1, width) or not all(map(table.is_numeric, range(1, width))):
        return None
    if (
        n_rows == width - 1 and n_rows and table.names[1:] == table.text(0) and not is_number(table.names[0])
    ) or (n_rows == width - 1 and n_rows > 1 and table.names[1:] in _as_r_names(table.text(0))):
        ids = table.ids(0)
        first = 1
    elif (
        n_rows == width - 1 and table.header_line and not options.header and all(map(is_number, table.names))
    ):
        table = table.without_header()
        first = 0
    elif n_rows == width - 1 and width > 3 and {*table.names[1:]} == {*table.text(0)}:
        ids = ids_from_text(table.names[1:])
        first = 1
        table = table.take(np.argsort(IdIndex(ids).positions(table.ids(0))))
    elif (
        n_rows == width
        and (width > 3 or not guessing)
        and table.is_numeric(0)
        and not any(map(names_an_end, table.names))
    ):
        unnamed = table.names == [f"V{k + 1}" for k in range(width)]
        ids = np.arange(1, width + 1) if unnamed else ids_from_text(table.names)
        first = 0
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
    elif guessing and width <= 6 and ids is None and (matrix != matrix.T).any():
        warn(
            f"Reading {table.path} as a matrix, because it is square. If its lines are edges, pass "
            "--graph-format edges."
        )
    return from_matrix(matrix, ids, options.weights)
