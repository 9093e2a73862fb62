"""The graph of an AnnData's spots."""

import re
from typing import Any

import numpy as np
from scipy import sparse

from .._base.checks import Array
from .._base.choices import WeightMeaning
from .._base.errors import require, warn
from .._graph.graph import Graph
from .._graph.ids import IdIndex
from .._graph.points import knn_graph
from .._scanner.fit import as_graph

_JOINED = 0.1  # of the edges; slides that merely lie side by side share far fewer
_SLIDE_NAME = re.compile(r"(?i).*(library|slide|sample|section|batch|puck|slice|fov|field|tile).*")
_POSITION_NAME = re.compile(r"(?i)spatial|global|coord")
_MOST_SLIDES = 2000


def pick(adata: Any, slot: str, key: str) -> Any:
    held = getattr(adata, slot)
    require(key in held, f"adata.{slot} has no {key!r}; it has {[name for name in held if name]}.")
    return held[key]


def obs_column(adata: Any, key: str) -> Any:
    """As a pandas Series, also where the table is lazy."""
    column = pick(adata, "obs", key)
    return column if hasattr(column, "factorize") else column.compute().to_series()


def codes_of(column: Any, name: str) -> Array:
    codes = np.asarray(column.factorize()[0])
    require(
        (codes >= 0).all(),
        f"adata.obs[{name!r}] is empty for {(codes < 0).sum():,} spots. Fill it in, or drop them.",
    )
    return codes


def given_graph(adata: Any, graph: Any, weights: WeightMeaning, slides: Array | None) -> Graph:
    spots = np.asarray(adata.obs_names, object)
    if isinstance(graph, str):
        if "dist" in graph.lower() and weights == "similarity":
            warn(
                f"adata.obsp[{graph!r}] looks like distances, but is used as similarities. Pass "
                "weights='ignore' or 'invert'."
            )
        graph = pick(adata, "obsp", graph)
        by_row = True
    else:  # a bare matrix, or a builder's graph, has no ids of its own
        by_row = sparse.issparse(graph) or isinstance(graph, np.ndarray)
    ours = isinstance(graph, Graph)
    graph = as_graph(graph, weights=weights)
    require(
        graph.n_nodes == len(spots),
        f"The graph has {graph.n_nodes:,} nodes, but adata has {len(spots):,} observations.",
    )
    nodes = IdIndex(graph.ids)
    numbered = np.array_equal(graph.ids, np.arange(len(spots)))
    positions = nodes.positions(spots)
    if numbered and (by_row or (positions < 0).any() or not adata.obs_names.is_unique):
        positions = np.arange(len(spots))
    else:
        positions = nodes.match(spots, "Name the graph's nodes as adata.obs_names does.")
        if numbered and ours and (positions != graph.ids).any():
            warn(
                "adata.obs_names are the graph's numbers in another order, and are matched by id. To match "
                "by row, pass graph.adjacency."
            )
    graph = graph.subgraph(positions)
    if slides is None:
        return graph
    links = graph.adjacency.tocoo()
    within = slides[links.row] == slides[links.col]
    return as_graph(
        sparse.coo_array((links.data[within], (links.row[within], links.col[within])), links.shape)
    )


def nearest_spots(points: Array, knn: int, slides: Array | None) -> Graph:
    placed = points if slides is None else np.column_stack([points, slides])
    ordered = placed[np.lexsort(placed.T)]
    if repeats := int((ordered[1:] == ordered[:-1]).all(axis=1).sum()):
        warn(
            f"{repeats:,} spots have the same coordinates as another. If they are on different slides, pass "
            "library_key."
        )
    if slides is None:
        return knn_graph(points, knn)
    members = [np.flatnonzero(slides == slide) for slide in np.unique(slides)]
    parts = [
        knn_graph(points[own], min(knn, len(own) - 1)).adjacency if len(own) > 1 else sparse.csr_array((1, 1))
        for own in members
    ]
    return as_graph(sparse.block_diag(parts, "csr")).subgraph(np.argsort(np.concatenate(members)))


def warn_of_joined_slides(adata: Any, graph: Graph, kept: Array, spatial_key: str) -> None:
    """Slides, or fields of view, that lie on top of each other get many edges between them."""
    links = graph.adjacency.tocoo()
    for name in filter(_SLIDE_NAME.fullmatch, map(str, adata.obs.columns)):
        column = obs_column(adata, name)
        codes = np.asarray(column.factorize()[0])[kept]
        if (
            column.dtype.kind != "f"
            and codes.max() < _MOST_SLIDES
            and (share := np.mean(codes[links.row] != codes[links.col])) > _JOINED
        ):
            others = [key for key in adata.obsm if key != spatial_key and _POSITION_NAME.search(key)]
            instead = "".join(f", or spatial_key={key!r} (--spatial-key {key})" for key in others)
            warn(
                f"{share:.0%} of the edges join spots that differ in {name!r}. If those are slides or fields "
                f"whose coordinates overlap, pass library_key={name!r} (--library-key {name}){instead}."
            )
            return
