"""A pandas table of edges. Its columns get their roles as those of a file do."""

from typing import Any

import numpy as np

from .._base.errors import InputError, require
from .._graph.edges import graph_of_ends
from .._graph.graph import Graph
from .._graph.ids import IdIndex, as_ids
from .._graph.libraries import libraries_of
from .edge_roles import GraphOptions, find_roles, names_an_end
from .table import Table, cell_text

_SAMPLE_ROWS = 1000
_NAME = "the DataFrame"


def lists_edges(thing: Any) -> bool:
    """Whether this is a DataFrame, and neither a map layer nor an adjacency matrix."""
    libraries = libraries_of(thing)
    if "pandas" not in libraries or "geopandas" in libraries or getattr(thing, "ndim", 0) != 2:
        return False
    if thing.shape[0] != thing.shape[1]:
        return True
    if (IdIndex(as_ids(thing.columns)).positions(as_ids(thing.index)) >= 0).all():
        return False
    return thing.shape[1] <= 2 or sum(names_an_end(str(name)) for name in thing.columns) >= 2


def frame_graph(frame: Any, weights: str, weight: str | None) -> Graph:
    require(frame.shape[1] >= 2, f"A table of edges needs two columns of ids; got shape {frame.shape}.")
    require(len(frame), "The table lists no edges.")
    columns = [frame.iloc[:, k] for k in range(frame.shape[1])]
    named = list(frame.columns) != list(range(len(columns)))

    def texts(column: Any) -> list[str]:
        return list(map(cell_text, column.astype(object).where(column.notna(), None).tolist()))

    sample: Any = [texts(column.iloc[:_SAMPLE_ROWS]) for column in columns]
    top = Table(_NAME, list(map(str, frame.columns)), sample, np.arange(len(sample[0])))
    options = GraphOptions(weights=weights, weight=None if weight is None else str(weight))
    try:
        roles = find_roles(top, named, options, lambda k: set(texts(columns[k].drop_duplicates())))
    except InputError as error:
        raise InputError(
            f"{error} From Python, pass the columns to edge_graph(first, second, weights)."
        ) from error
    values = None if roles.weight is None else columns[roles.weight]
    return graph_of_ends(columns[roles.source], columns[roles.target], values, weights)
