"""Other libraries' objects, with the real libraries."""

import numpy as np
import pandas as pd
import pytest
import reference as ref
from scipy import sparse

import sparse_gfss as sg

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
GRAPH, Y = ref.reweighted(ref.neighbours(40), 0.5), ref.noise(1, 40)[0]
NAMES = [f"n{(7 * k) % 40}" for k in range(40)]
EXPECTED = ref.Exact(GRAPH).z(Y, 0.5, None)


def networkx_graphs():
    import networkx as nx

    graph = nx.relabel_nodes(nx.from_scipy_sparse_array(GRAPH), dict(enumerate(NAMES)))
    return graph, graph.to_directed(), nx.MultiGraph(graph)


def igraph_graphs():
    import igraph

    graph = igraph.Graph.Weighted_Adjacency(GRAPH.toarray().tolist(), mode="undirected")
    graph.vs["name"] = NAMES
    return (graph,)


def libpysal_graphs():
    import libpysal.graph

    light = libpysal.weights.WSP(sparse.csr_matrix(GRAPH), id_order=NAMES)
    return light, light.to_W(silence_warnings=True), libpysal.graph.Graph.from_sparse(GRAPH, ids=NAMES)


def pygsp_graphs():
    import pygsp

    return (sg.as_graph(pygsp.graphs.Graph(sparse.csr_matrix(GRAPH)), ids=NAMES),)


def pandas_graphs():
    return (pd.DataFrame(GRAPH.toarray(), NAMES, NAMES).sort_index(),)


@pytest.mark.parametrize(
    "graphs", [networkx_graphs, igraph_graphs, libpysal_graphs, pygsp_graphs, pandas_graphs]
)
def test_graph_objects(graphs):
    for graph in graphs():
        assert sg.gfss(graph, pd.Series(Y, NAMES).sort_index(), 0.5).z == pytest.approx(EXPECTED)
        assert sg.gfss(graph, Y, 0.5).z == pytest.approx(EXPECTED)


def test_tuple_nodes():
    import networkx as nx

    graph = nx.grid_2d_graph(12, 12)
    values = {node: 5.0 * (max(node) < 4) + Y[sum(node)] / 9 for node in reversed(list(graph))}
    assert set(sg.fit(graph).locate(values, rng=0)[0].nodes) == {(a, b) for a in range(4) for b in range(4)}


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix])
def test_anndata(form):
    import anndata

    rng = np.random.default_rng(0)
    points, counts = rng.random((300, 2)), rng.poisson(3, (300, 20)).astype(np.float32)
    counts[:, 0] += 4 * (points[:, 0] < 0.3)
    counts[:, 1] = 0
    adata = anndata.AnnData(
        form(counts),
        obsm={"spatial": points},
        obsp={"links": sparse.csr_matrix(sg.knn_graph(points).adjacency)},
    )
    adata.var_names = [f"gene{k}" for k in range(20)]
    table = sg.score_anndata(adata, rho=0.5, population=None)
    assert table["z"].to_numpy()[2:] == pytest.approx(
        ref.Exact(adata.obsp["links"]).z(counts.T[2:].astype(float), 0.5, None)
    )
    assert (
        adata.var.index[adata.var["gfss_qvalue"] < 0.001].tolist() == ["gene0"]
        and table.loc["gene1", "pvalue"] == 1
    )
    pd.testing.assert_frame_equal(sg.score_anndata(adata, "links", rho=0.5, population=None), table)
    with pytest.raises(sg.InputError, match="spatial"):
        sg.score_anndata(adata, spatial_key="xy", population=None)
