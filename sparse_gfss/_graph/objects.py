"""Graphs of other libraries. None is imported here: an object is known by its class."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.checks import Array
from .._base.errors import InputError, require, warn
from .data_arrays import role_of
from .graph import NOTHING_TO_INVERT, Graph, from_matrix, from_pairs
from .ids import IdIndex, as_ids, examples
from .image_objects import as_image, is_image
from .lattice import graph_of_cells
from .libraries import libraries_of as libraries_of
from .shapes import layer_graph

DISTANCE_NAME = re.compile(r".*(dist|length|cost|miles|km).*")


def from_object(graph: Any, ids: Any, weights: str, weight: str | None = None) -> Graph:
    libraries = libraries_of(graph)
    if is_image(graph) and not _is_labelled_matrix(graph):
        image = as_image(graph)
        graph = graph_of_cells(image.mask, image.frame)
    if isinstance(graph, Graph):
        if ids is None and weights == "similarity":
            return graph
        renewed = from_matrix(graph.adjacency, graph.ids if ids is None else ids, weights)
        return replace(graph, adjacency=renewed.adjacency, ids=renewed.ids)
    require(
        weight is None or libraries & {"networkx", "igraph"},
        "weight names an edge attribute, which only NetworkX and igraph graphs and files have.",
    )
    if "networkx" in libraries:
        row_of = {node: row for row, node in enumerate(graph)}
        ends = [(row_of[a], row_of[b]) for a, b in graph.edges()]
        attributes = [own for *_, own in graph.edges(data=True)]
        name = weight_attribute({name for own in attributes for name in own}, weight, weights)
        values = None if name is None else [own.get(name, _absent(name)) for own in attributes]
        return _from_edges(ends, values, as_ids(list(graph) if ids is None else ids, len(graph)), weights)
    if "igraph" in libraries:
        name = weight_attribute(set(graph.es.attributes()), weight, weights)
        if ids is None:
            ids = graph.vs["name"] if "name" in graph.vs.attributes() else range(graph.vcount())
        return _from_edges(
            graph.get_edgelist(),
            None if name is None else graph.es[name],
            as_ids(ids, graph.vcount()),
            weights,
        )
    if "geopandas" in libraries:
        require(weights != "invert", NOTHING_TO_INVERT)
        return layer_graph(graph, ids=ids)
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


def _is_labelled_matrix(thing: Any) -> bool:
    """A square DataArray of weights: none is negative, no axis is space, and it is symmetric or hollow."""
    shape: Any = getattr(thing, "shape", ())
    if "xarray" not in libraries_of(thing) or len(shape) != 2 or shape[0] != shape[1]:
        return False
    if any(role_of(thing, dim) for dim in thing.dims if thing[dim].dtype.kind in "iuf"):
        return False
    weights = np.asarray(thing)
    if weights.dtype.kind not in "biuf" or not (weights >= 0).all():
        return False
    return bool(np.allclose(weights, weights.T) or not weights.diagonal().any())


def weight_attribute(names: set[str], asked: str | None, weights: str) -> str | None:
    """Which of the edges' attributes is their weight, if any."""
    known = f"They have: {examples(sorted(map(str, names)), 20) or 'none'}."
    if asked is not None:
        require(asked in names, f"The edges have no attribute {asked!r}. {known}")
        if weights == "similarity" and DISTANCE_NAME.fullmatch(asked.lower()):
            warn(
                f"Using {asked!r} as similarities. If it is a distance, use --weights ignore or "
                "invert (weights= in as_graph)."
            )
    if weights == "ignore" or asked is not None:
        return None if weights == "ignore" else asked
    if "weight" in names or weights != "invert":
        return "weight" if "weight" in names else None
    distances = [name for name in names if DISTANCE_NAME.fullmatch(str(name).lower())]
    require(len(distances) == 1, f"{NOTHING_TO_INVERT} {known}")
    return distances[0]


def _absent(name: str) -> float:
    """NetworkX counts an edge without a weight as 1. No other attribute has a default."""
    return 1 if name == "weight" else np.nan


def _from_edges(ends: list[tuple[int, int]], values: list[Any] | None, ids: Array, weights: str) -> Graph:
    try:
        numbers = None if values is None else np.array(values, np.float64).reshape(len(ends))
    except (TypeError, ValueError) as error:
        raise InputError(f"The graph's 'weight' attribute must hold numbers: {error}.") from error
    sources, targets = np.array(ends, np.int64).reshape(-1, 2).T
    return from_pairs(sources, targets, numbers, ids, weights)


def _placed(graph: Graph, coordinates: Any) -> Graph:
    if np.ndim(coordinates) != 2 or np.shape(coordinates)[1] < 2:
        return graph
    return Graph(graph.adjacency, graph.ids, np.array(coordinates, np.float64)[:, :2])
