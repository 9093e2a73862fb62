"""Scores every gene of an AnnData."""

from typing import Any

import numpy as np
from scipy import sparse

from .._base.errors import require
from .._graph.builders import knn_graph
from .._graph.ids import IdIndex
from .._scanner.fit import as_graph, gfss


def score_anndata(
    adata: Any,
    graph: Any = None,
    *,
    layer: str | None = None,
    spatial_key: str = "spatial",
    knn: int = 8,
    key_added: str = "gfss",
    **options: Any,
) -> Any:
    """Test each gene for spatial structure, and write the table to `adata.var`.

    Normalise first: total counts are often spatial too.

    Parameters
    ----------
    graph : str or graph, optional
        A key of `adata.obsp`, or a graph of the observations. By default, the `knn` nearest
        neighbours in `adata.obsm[spatial_key]`.
    layer : str, optional
        A key of `adata.layers` to use in place of `adata.X`.
    key_added : str
        The prefix of the new columns, as in `gfss_qvalue`.
    **options
        For `fit` and `Scanner.score`.

    Returns
    -------
    pandas.DataFrame
        A row for each gene.
    """

    def pick(slot: str, key: str) -> Any:
        held = getattr(adata, slot)
        require(key in held, f"adata.{slot} has no {key!r}; it has {[name for name in held if name]}.")
        return held[key]

    spots = np.asarray(adata.obs_names, object)
    if graph is None:
        graph = knn_graph(np.asarray(pick("obsm", spatial_key)), knn)
    graph = as_graph(pick("obsp", graph) if isinstance(graph, str) else graph)
    require(
        graph.n_nodes == len(spots),
        f"The graph has {graph.n_nodes:,} nodes, but adata has {len(spots):,} observations.",
    )
    if not np.array_equal(graph.ids, np.arange(len(spots))):
        graph = graph.subgraph(
            IdIndex(graph.ids).match(spots, "Name the graph's nodes as adata.obs_names does.")
        )
    if adata.obs_names.is_unique:
        graph = as_graph(graph, ids=spots)
    values = adata.X if layer is None else pick("layers", layer)
    require(values is not None, "adata.X is empty. Name a layer.")
    values = values.to_memory() if hasattr(values, "to_memory") else values
    table = gfss(graph, values.T if sparse.issparse(values) else np.asarray(values).T, **options).to_frame()
    table.index = adata.var_names
    for name in table.columns:
        adata.var[f"{key_added}_{name}"] = table[name].to_numpy()
    return table
