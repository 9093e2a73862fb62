"""What other libraries write gives the in-memory answer or a refusal, never another number."""

import json
import tempfile
from pathlib import Path

import igraph
import libpysal
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import reference as ref
from command import run
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import io, sparse

import sparse_gfss as sg

pytestmark = pytest.mark.filterwarnings("ignore")
SEEDS = st.integers(0, 10**6)


def random_ids(rng, n):
    numbers = rng.permutation(n)
    kinds = [
        numbers,
        numbers + 1,
        7 * numbers + 1000,
        [f"n{k}" for k in numbers],
        [f"{k:05}" for k in numbers],
    ]
    return np.asarray(kinds[rng.integers(5)]).tolist()


def random_graph(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(8, 30))
    graph, weighted, ids = nx.Graph(), rng.random() < 0.7, random_ids(rng, n)
    graph.add_nodes_from(ids)
    for a, b in [(0, 1), *rng.integers(0, n - rng.integers(2), (2 * n, 2))]:
        if a != b:
            graph.add_edge(ids[a], ids[b], weight=float(10 ** rng.uniform(-9, 9)) if weighted else 1.0)
    return graph


def with_igraph(form):
    def write(graph, path):
        own = igraph.Graph.Weighted_Adjacency(nx.to_numpy_array(graph).tolist(), "undirected")
        own.vs["name"] = list(map(str, graph))
        own.write(str(path), form)

    return write


def with_libpysal(graph, path):
    weights = libpysal.weights.W(
        {a: list(graph[a]) for a in graph},
        {a: [e["weight"] for e in graph[a].values()] for a in graph},
        id_order=list(graph),
        silence_warnings=True,
    )
    file = libpysal.io.open(str(path), "w")
    file.write(weights)
    file.close()


def with_pandas(method, build=nx.to_pandas_edgelist):
    return lambda graph, path: getattr(build(graph), method)(path)


def matrix(write):
    return lambda graph, path: write(path, nx.to_scipy_sparse_array(graph))


# A file's name: its writer, and whether it keeps the weights and the ids.
WRITERS = {
    "nx.edgelist": (nx.write_edgelist, True, True),
    "nx-weighted.txt": (nx.write_weighted_edgelist, True, True),
    "nx.adjlist": (nx.write_adjlist, False, True),
    "nx.graphml": (nx.write_graphml, True, True),
    "nx.gml": (nx.write_gml, True, True),
    "nx.gexf": (nx.write_gexf, True, True),
    "nx.net": (nx.write_pajek, True, True),
    "igraph.ncol": (with_igraph("ncol"), True, True),
    "igraph.lgl": (with_igraph("lgl"), True, True),
    "igraph.graphml": (with_igraph("graphml"), True, False),
    "igraph.gml": (with_igraph("gml"), True, False),
    "igraph.net": (with_igraph("pajek"), True, True),
    "igraph.edgelist": (with_igraph("edgelist"), False, False),
    "pysal.gal": (with_libpysal, False, True),
    "pysal.gwt": (with_libpysal, True, True),
    "pandas.csv": (with_pandas("to_csv"), True, True),
    "pandas.xlsx": (with_pandas("to_excel"), True, True),
    "pandas.parquet": (with_pandas("to_parquet"), True, True),
    "square.csv": (with_pandas("to_csv", nx.to_pandas_adjacency), True, True),
    "scipy.mtx": (matrix(io.mmwrite), True, False),
    "scipy.npz": (matrix(sparse.save_npz), True, False),
    "scipy.mat": (matrix(lambda path, links: io.savemat(path, {"A": links})), True, False),
    "numpy.npy": (matrix(lambda path, links: np.save(path, links.toarray())), True, False),
    "numpy.txt": (matrix(lambda path, links: np.savetxt(path, links.toarray())), True, False),
}


@pytest.mark.parametrize("name", WRITERS)
@settings(max_examples=25)
@given(SEEDS)
def test_graphs(name, seed):
    graph, (write, weighted, named) = random_graph(seed), WRITERS[name]
    with tempfile.TemporaryDirectory() as folder:
        write(graph, Path(folder) / name)
        read = sg.read_graph(Path(folder) / name)
    labels = list(map(str, graph)) if named else None
    ids = [str(item) for item in read.ids.tolist()]
    if not named:  # the order is kept, or the nodes are named by their positions
        labels = (
            ids
            if read.n_nodes == len(graph) and name != "igraph.edgelist"
            else list(map(str, range(len(graph))))
        )
    label = dict(zip(graph, labels, strict=True))
    expected = {
        frozenset((label[a], label[b])): w if weighted else 1 for a, b, w in graph.edges(data="weight")
    }
    links = sparse.triu(read.adjacency).tocoo()
    found = {frozenset((ids[a], ids[b])): w for a, b, w in zip(links.row, links.col, links.data, strict=True)}
    assert found == pytest.approx(expected, rel=1e-4)


def resaved(encoding, sep=",", decimal=".", above="", below=""):
    return lambda frame, path: path.write_text(
        above + frame.to_csv(index=False, sep=sep, decimal=decimal) + below, encoding
    )


TABLES = {
    "v.csv": pd.DataFrame.to_csv,
    "v.xlsx": pd.DataFrame.to_excel,
    "v.parquet": pd.DataFrame.to_parquet,
    "v.csv.gz": pd.DataFrame.to_csv,
    "european.csv": resaved("cp1252", ";", ","),
    "unicode.txt": resaved("utf-16", "\t"),
    "titled.csv": resaved("utf-8-sig", above="Survey of wells\n\n", below="\nSource: the water board\n"),
}


@pytest.mark.parametrize("name", TABLES)
@settings(max_examples=12)
@given(SEEDS)
def test_tables(name, seed):
    rng = np.random.default_rng(seed)
    ids, y = np.array(random_ids(rng, 25)), rng.normal(size=25) * 10 ** rng.uniform(-9, 9)
    y[rng.integers(25)] = np.nan
    table = pd.DataFrame(
        {"note": "caf\u00e9, open", "station": ids, "day": pd.Timestamp("2024-01-02"), "level": y}
    )
    edges = pd.DataFrame({"from": ids[ref.grid(5).nonzero()[0]], "to": ids[ref.grid(5).nonzero()[1]]})
    with tempfile.TemporaryDirectory() as folder:
        values, graph = Path(folder) / name, Path(folder) / f"edges-{name}"
        TABLES[name](table.sample(frac=1, random_state=seed).reset_index(drop=True), values)
        TABLES[name](edges, graph)
        outcome = run(
            "score",
            values,
            "--graph",
            graph,
            "--column",
            "level",
            "--rho",
            1,
            "--nan-policy",
            "omit",
            "--json",
        )
    assert outcome.status == 0, outcome.err
    seen = np.flatnonzero(np.isfinite(y))
    exact = ref.Exact(ref.grid(5)[seen][:, seen]).statistic(y[seen], 1, None)
    assert json.loads(outcome.out)["results"][0]["statistic"] == pytest.approx(exact, abs=1e-6)
