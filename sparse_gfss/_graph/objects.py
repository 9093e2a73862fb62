"""Graphs of other libraries. None is imported here: an object is known by its class."""

from typing import Any

import numpy as np

from .._base.errors import InputError
from .graph import Graph, from_matrix, from_pairs
from .ids import IdIndex, as_ids


def libraries_of(thing: Any) -> set[str]:
    return {kind.__module__.partition(".")[0] for kind in type(thing).__mro__}


def from_object(graph: Any, ids: Any, weights: str) -> Graph:
    libraries = libraries_of(graph)
    if isinstance(graph, Graph):
        if ids is None and weights == "similarity":
            return graph
        return _placed(
            from_matrix(graph.adjacency, graph.ids if ids is None else ids, weights), graph.coordinates
        )
    if "networkx" in libraries:
        row_of = {node: row for row, node in enumerate(graph)}
        edges = [(row_of[a], row_of[b], weight) for a, b, weight in graph.edges(data="weight", default=1)]
        return _from_edges(edges, list(graph) if ids is None else ids, len(graph), weights)
    if "igraph" in libraries:
        values = graph.es["weight"] if "weight" in graph.es.attributes() else [1] * graph.ecount()
        edges = [(a, b, weight) for (a, b), weight in zip(graph.get_edgelist(), values, strict=True)]
        if ids is None:
            ids = graph.vs["name"] if "name" in graph.vs.attributes() else range(graph.vcount())
        return _from_edges(edges, ids, graph.vcount(), weights)
    if "libpysal" in libraries:
        own = graph.unique_ids if hasattr(graph, "unique_ids") else graph.id_order
        return from_matrix(graph.sparse, own if ids is None else ids, weights)
    if "pygsp" in libraries:
        return _placed(from_matrix(graph.W, ids, weights), getattr(graph, "coords", None))
    if "pandas" in libraries and graph.ndim == 2 and graph.shape[0] == graph.shape[1]:
        own = as_ids(graph.columns, graph.shape[1])
        rows = IdIndex(own).positions(as_ids(graph.index, graph.shape[0]))
        if (rows < 0).any():
            raise InputError("An adjacency table needs the same ids as its index and as its columns.")
        return from_matrix(graph.to_numpy()[np.argsort(rows)], own if ids is None else ids, weights)
    return from_matrix(graph, ids, weights)


def _from_edges(edges: list[tuple[int, int, Any]], ids: Any, n_nodes: int, weights: str) -> Graph:
    try:
        table = np.array(edges, np.float64).reshape(-1, 3)
    except (TypeError, ValueError) as error:
        raise InputError(f"The graph's 'weight' attribute must hold numbers: {error}.") from error
    ends = table[:, :2].astype(np.int64)
    return from_pairs(ends[:, 0], ends[:, 1], table[:, 2], as_ids(ids, n_nodes), weights)


def _placed(graph: Graph, coordinates: Any) -> Graph:
    if np.ndim(coordinates) != 2 or np.shape(coordinates)[1] < 2:
        return graph
    return Graph(graph.adjacency, graph.ids, np.array(coordinates, np.float64)[:, :2])
