"""GraphML, GEXF and GML, through NetworkX. A GML node is known by its label, if all have distinct ones."""

import io
import re
from typing import Any

from .._base.errors import optional_import, require
from .._graph.graph import Graph
from .._graph.ids import ids_from_text, unfloated
from .._graph.objects import from_object, weight_attribute
from .edge_roles import GraphOptions
from .files import PathLike, read_bytes, reading


def _xml(path: PathLike) -> bytes:
    data = read_bytes(path)
    require(
        b"<!ENTITY" not in data.replace(b"\0", b""),  # whatever its encoding
        f"{path} defines XML entities, which can expand past any limit. Remove them.",
    )
    return data


def read_gexf(path: PathLike, options: GraphOptions) -> Graph:
    networkx = optional_import("networkx", "files", "Reading GEXF")
    data = _xml(path)
    with reading(path, "GEXF"):
        graph = networkx.read_gexf(io.BytesIO(data))
    return _converted(graph, (), ("weight",), options)


def read_graphml(path: PathLike, options: GraphOptions) -> Graph:
    networkx = optional_import("networkx", "files", "Reading GraphML")
    data = _xml(path)
    with reading(path, "GraphML"):
        graph = networkx.read_graphml(io.BytesIO(data), force_multigraph=True)
    for _, _, attributes in graph.edges(data=True):
        attributes.update(graph.graph.get("edge_default", {}) | attributes)
    # igraph numbers its nodes n0, n1, ..., and keeps their ids in an attribute.
    made_up = list(graph) == [f"n{k}" for k in range(len(graph))]
    return _converted(graph, ("name",) if made_up else (), ("weight",), options)


def read_gml(text: str, path: PathLike, options: GraphOptions) -> Graph:
    networkx = optional_import("networkx", "files", "Reading GML")
    # Real files repeat edges without declaring a multigraph, and NetworkX would refuse them.
    text = re.sub(r"\bgraph\s*\[", "graph [ multigraph 1 ", re.sub(r"\bmultigraph\s+[01]", "", text), count=1)
    # NetworkX would split igraph's 1e-09, which lacks a point, into 1 and a stray key.
    text = re.sub(r"(?m)^(\s*\w+\s+[-+]?\d+)([eE][-+]?\d+\s*)$", r"\1.0\2", text)
    with reading(path, "GML"):
        graph = networkx.parse_gml(text, label="id")
    return _converted(graph, ("label", "name"), ("weight", "value"), options)


def _converted(
    graph: Any, id_attributes: tuple[str, ...], weight_names: tuple[str, ...], options: GraphOptions
) -> Graph:
    ids = list(map(str, graph))
    names = set()
    for attribute in id_attributes[::-1]:
        labels = [label for _, label in graph.nodes(data=attribute)]
        if None not in labels and len(set(map(str, labels))) == len(labels):
            ids = [unfloated(str(label)) if isinstance(label, float) else str(label) for label in labels]
    for _, _, attributes in graph.edges(data=True):
        own = {name.lower(): value for name, value in attributes.items()}
        if found := [own[name] for name in weight_names if name in own]:
            attributes["weight"] = found[0]
        names.update(attributes)
    converted = from_object(graph, ids_from_text(ids), options.weights, options.weight)
    options.account["weight"] = options.weight or weight_attribute(names, None, options.weights)
    return converted
