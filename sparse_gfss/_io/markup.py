"""GraphML and GML, through NetworkX. A GML node is known by its label, if all have distinct ones."""

import io
import re

from .._base.errors import optional_import, require
from .._graph.graph import Graph
from .._graph.ids import ids_from_text
from .._graph.objects import from_object
from .files import PathLike, read_bytes
from .matrices import reading


def read_graphml(path: PathLike, weights: str) -> Graph:
    networkx, data = optional_import("networkx", "files", "Reading GraphML"), read_bytes(path)
    require(
        b"<!ENTITY" not in data, f"{path} defines XML entities, which can expand past any limit. Remove them."
    )
    with reading(path, "GraphML"):
        graph = networkx.read_graphml(io.BytesIO(data), force_multigraph=True)
    for _, _, attributes in graph.edges(data=True):
        own = {
            name.lower(): value for name, value in (graph.graph.get("edge_default", {}) | attributes).items()
        }
        attributes["weight"] = own.get("weight", 1)
    return from_object(graph, ids_from_text(list(graph)), weights)


def read_gml(text: str, path: PathLike, weights: str) -> Graph:
    networkx = optional_import("networkx", "files", "Reading GML")
    # Real files repeat edges without declaring a multigraph, and NetworkX would refuse them.
    text = re.sub(r"\bgraph\s*\[", "graph [ multigraph 1 ", re.sub(r"\bmultigraph\s+[01]", "", text), count=1)
    with reading(path, "GML"):
        graph = networkx.parse_gml(text, label="id")
    for _, _, attributes in graph.edges(data=True):
        attributes.setdefault("weight", attributes.get("value", 1))
    labels = [label for _, label in graph.nodes(data="label")]
    named = None not in labels and len(set(map(str, labels))) == len(labels)
    return from_object(graph, ids_from_text(list(map(str, labels if named else graph))), weights)
