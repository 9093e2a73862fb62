"""Many maps on one graph, from an .h5ad file."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._base.checks import Array
from ..._base.errors import optional_import, require, warn
from ..._base.machine import require_memory
from ..._graph.graph import Graph
from ..._graph.ids import IdIndex, as_ids, examples
from ..._graph.points import knn_graph
from ..._io.account import Account
from ..._io.files import reading
from ..._io.given_graph import given_graph
from ..._io.inputs import Inputs
from ..._io.options import InputOptions, refuse
from ..._io.table import Table, cell_text
from ..._scanner.fit import as_graph
from ..gene_layers import stored_values
from ..gene_matrix import GeneMatrix
from ..options import GeneOptions
from ..spots import codes_of, obs_column, pick
from .maps import ManyMaps
from .options import SubjectOptions

_REMEDY = "Name the graph's nodes as the file does."


def read_slides(
    path: str, options: InputOptions, genes: GeneOptions, asked: SubjectOptions, fitted: Graph | None
) -> ManyMaps:
    """With a library key, each slide is a map of one gene. Without, one axis is the nodes."""
    own = replace(options.columns, column=(), id=None) if genes.library_key else options.columns
    refuse("the values are an .h5ad file", own, options.layout, options.counting, options.joining)
    anndata = optional_import("anndata", "genes", "Reading .h5ad")
    with reading(path, "AnnData"):
        adata = anndata.read_h5ad(path, backed="r")
    stored, gene_names = stored_values(adata, options.source.layer)
    account = Account()
    graph = fitted
    key = options.source.graph
    if key is not None and key not in adata.obsp and key not in adata.varp:
        graph = given_graph(replace(options.source, layer=None), account).graph
    if genes.library_key:
        require(
            key is None or graph,
            f"With --library-key the nodes are places that the slides share, so obsp[{key!r}] is not their "
            "graph. Give a file, or leave out --graph.",
        )
        values = _one_gene(GeneMatrix(stored), gene_names, options)
        graph, places = _places(adata, graph, options, genes, account)
        matrix, facts = _by_slide(adata, values, places, graph.n_nodes, genes.library_key, asked)
        names = list(map(str, facts[genes.library_key]))
    else:
        in_var = key in adata.varp or (graph and IdIndex(graph.ids).positions(as_ids(gene_names)).min() >= 0)
        ids = as_ids(gene_names if in_var else adata.obs_names)
        graph = graph or _own_graph(adata, bool(in_var), ids, options, genes, account)
        facts = adata.obs if in_var else adata.var.reindex(gene_names)
        names = list(map(str, facts.index))
        matrix = np.full((len(names), graph.n_nodes), np.nan)
        cells = _dense(GeneMatrix(stored))
        matrix[:, IdIndex(graph.ids).match(ids, _REMEDY)] = cells.T if in_var else cells
        account.note(f"the maps are the {'observations' if in_var else 'variables'}")
    account.values.update(file=path, own_graph=True, key=options.columns.id, node="place", signals=names)
    inputs = Inputs(graph=graph, names=names, matrix=matrix, account=account)
    return ManyMaps(inputs, np.zeros(len(names), int), _as_table(path, facts))


def _dense(matrix: GeneMatrix) -> Array:
    """(variables, observations)"""
    n_obs, n_vars = matrix.stored.shape
    require_memory(48.0 * n_obs * n_vars, "Comparing every variable", "For slides, pass --library-key.")
    blocks = (block for _, block in matrix.blocks(np.ones(n_obs, bool)))
    return np.vstack([block.toarray() if hasattr(block, "toarray") else block for block in blocks])


def _own_graph(
    adata: Any, in_var: bool, ids: Array, options: InputOptions, genes: GeneOptions, account: Account
) -> Graph:
    source = options.source
    if source.graph is None:
        return as_graph(_nearest(_points(adata, genes), options, genes, account), ids=ids)
    slot = "varp" if in_var else "obsp"
    account.graph.update(file=str(adata.filename), format=f"{slot}[{source.graph!r}]")
    return as_graph(pick(adata, slot, str(source.graph)), ids=ids, weights=source.edges.weights)


def _points(adata: Any, genes: GeneOptions) -> Array:
    return np.asarray(pick(adata, "obsm", genes.spatial_key or "spatial"), float)


def _nearest(points: Array, options: InputOptions, genes: GeneOptions, account: Account) -> Graph:
    k = options.source.nearest.k
    account.graph.update(
        file=f"obsm[{genes.spatial_key or 'spatial'!r}]", format=f"the {k} nearest neighbours"
    )
    return knn_graph(points, k)


def _one_gene(matrix: GeneMatrix, names: Any, options: InputOptions) -> Array:
    asked = options.columns.column or tuple(names[:2])
    require(len(asked) == 1, "Slides are compared in one gene. Name it with --column.")
    require(asked[0] in names, f"The data has no gene {asked[0]!r}. It has {examples(names)}.")
    if len(names) > 1 and matrix.starts_with_counts:
        warn(
            "These are raw counts, and are compared as they are, so slides that differ in depth will differ. "
            "Give a normalised --layer."
        )
    return matrix.gene(list(names).index(asked[0]))


def _places(
    adata: Any, graph: Graph | None, options: InputOptions, genes: GeneOptions, account: Account
) -> tuple[Graph, Array]:
    """And each spot's node. Spots share a node by the --id column, or else by their coordinates."""
    name = options.columns.id
    if name is None:
        require(graph is None, "Name the column of obs that holds each spot's node with --id.")
        points, places = np.unique(_points(adata, genes), axis=0, return_inverse=True)
        return _nearest(points, options, genes, account), places.ravel()
    column = obs_column(adata, name)
    places = codes_of(column, name)
    ids = as_ids(column.factorize()[1])
    if graph is not None:
        return graph, IdIndex(graph.ids).match(ids, _REMEDY, True)[places]
    points = np.transpose(
        [np.bincount(places, axis) / np.bincount(places) for axis in _points(adata, genes).T]
    )
    return as_graph(_nearest(points, options, genes, account), ids=ids), places


def _by_slide(
    adata: Any, values: Array, places: Array, n_nodes: int, library_key: str, asked: SubjectOptions
) -> tuple[Array, Any]:
    """Each slide's mean at each node, and the first row of obs that it has."""
    slides = codes_of(obs_column(adata, library_key), library_key)
    firsts = np.unique(slides, return_index=True)[1]
    for name in (name for name in asked.columns if name in adata.obs):
        codes = obs_column(adata, name).factorize()[0]
        require((codes == codes[firsts][slides]).all(), f"adata.obs[{name!r}] differs within one slide.")
    cells = slides * n_nodes + places
    counts = np.bincount(cells, minlength=len(firsts) * n_nodes).reshape(-1, n_nodes)
    require(
        np.median(np.count_nonzero(counts, axis=0)) > 1,
        "Most places are on one slide only. Slides can be compared only on a common template: register them, "
        "and give the shared coordinates as --spatial-key, or a column of shared regions as --id.",
    )
    sums = np.bincount(cells, values, counts.size).reshape(counts.shape)
    return np.divide(sums, counts, out=np.full(sums.shape, np.nan), where=counts > 0), adata.obs.iloc[firsts]


def _as_table(path: str, frame: Any) -> Table:
    """Categories stay text, whatever they are called."""
    columns: list[Any] = [
        column.to_numpy(float, na_value=np.nan)
        if column.dtype.kind in "iuf"
        else [cell_text(cell) for cell in column.astype(object).where(column.notna(), None)]
        for _, column in frame.items()
    ]
    return Table(path, list(map(str, frame.columns)), columns, np.arange(1, len(frame) + 1))
