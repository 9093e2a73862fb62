"""The graph that --graph names: a file of edges, or a map layer with its key."""

from dataclasses import dataclass, replace

from .._base.checks import Array
from .._base.errors import InputError, require
from .._graph.graph import Graph
from .._graph.ids import require_distinct
from .._graph.shapes import GeoFrame, dimension_of, layer_graph
from .account import Account
from .edge_roles import GraphOptions
from .files import PathLike, Source
from .graphs import read_graph_file
from .image_files import image_format
from .image_inputs import image_graph
from .keys import find_key
from .layers import MapLayer, layer_kind, read_layer
from .options import GraphSource, Gridding, Nearest, Text, refuse
from .table import Table

NO_GRAPH = "Say what the graph is: --graph FILE, --coords X,Y or --model FILE."


@dataclass(frozen=True)
class GivenGraph:
    graph: Graph
    key: str | None = None  # the values' column of ids, if the graph's file tells
    numbering_unknown: bool = False  # whether its nodes could count from 0 as well as from 1
    layer: MapLayer | None = None  # with a feature for each node


def layer_at(path: PathLike, source: GraphSource) -> MapLayer | None:
    kind = layer_kind(path)
    return read_layer(path, kind, source.layer, source.text.encoding) if kind else None


def given_graph(
    source: GraphSource, account: Account, values: Table | None = None, key: str | None = None
) -> GivenGraph:
    """`values` is the table that will be joined by id, and `key` its column of ids if that is known."""
    if source.graph is None:
        raise InputError(NO_GRAPH)
    path = Source(source.graph)
    if image_format(path):
        refuse("the graph is an image", replace(source, graph=None, gridding=Gridding(), text=Text()))
        return GivenGraph(image_graph(path, source.gridding, account))
    refuse("no input is an image", source.gridding)
    layer = layer_at(path, source)
    if layer is None:
        return _from_edges(path, source, account, values is not None)
    attributes = layer.table()
    if source.graph_id:
        own = attributes.find(source.graph_id)
    elif values is None:
        return GivenGraph(graph_of_shapes(layer.shapes, None, path, source, account), layer=layer)
    else:
        own, theirs = find_key(attributes, values, key)
        key = values.names[theirs]
    ids = attributes.ids(own)
    require_distinct(
        ids,
        str(path),
        f"A node is one feature. Dissolve the layer by {attributes.names[own]!r}, or name another key.",
    )
    graph = graph_of_shapes(layer.shapes, ids, path, source, account)
    account.graph["key"] = attributes.names[own]
    account.graph["notes"].append(f"key {attributes.names[own]!r}")
    return GivenGraph(graph, key or attributes.names[own], layer=layer)


def _from_edges(path: PathLike, source: GraphSource, account: Account, joining: bool) -> GivenGraph:
    refuse(
        "the graph's file lists its edges",
        GraphSource(graph_id=source.graph_id),
        source.nearest,
        source.touching,
    )
    edges = source.edges
    options = GraphOptions(
        weights=edges.weights,
        header=edges.graph_header,
        encoding=source.text.encoding,
        decimal=source.text.decimal,
        columns=edges.edge_columns,
        weight=edges.edge_weight,
        sheet=edges.graph_sheet,
        joining=joining,
        account=account.graph,
    )
    return GivenGraph(*read_graph_file(path, edges.graph_format, options))


def graph_of_shapes(
    shapes: GeoFrame, ids: Array | None, path: PathLike, source: GraphSource, account: Account
) -> Graph:
    refuse(
        "a map layer brings its own neighbours and coordinate system",
        source.edges,
        Nearest(great_circle=source.nearest.great_circle),
    )
    touching = source.touching
    knn = source.nearest.knn
    graph = layer_graph(shapes, rule=touching.contiguity, knn=knn, tolerance=touching.tolerance, ids=ids)
    dimension = dimension_of(shapes)
    how = f"{touching.contiguity or 'queen'} contiguity"
    if knn or not dimension:
        how = f"the {source.nearest.k} nearest neighbours"
    notes = ["no coordinate system" if shapes.crs is None else shapes.crs.name]
    if multiple := int((shapes.geometry.count_geometries() > 1).sum()):
        notes.append(f"{multiple:,} have several parts, and each is one node")
    kind = ("points", "lines", "polygons")[dimension]
    account.graph.update(file=str(path), format=f"{how} of {len(shapes):,} {kind}", notes=notes)
    return graph


def require_edges(graph: Graph) -> None:
    require(
        graph.n_edges,
        f"The graph of these {graph.n_nodes:,} nodes has no edges, so it has no regions to test. Check the "
        "graph's file, its --edge-columns, and the join.",
    )
