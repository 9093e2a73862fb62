"""Graph files."""

import bz2
import gzip
import lzma
import warnings

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import reference as ref
from hypothesis import given
from hypothesis import strategies as st
from scipy import io, sparse

import sparse_gfss as sg

# A weighted path 1 - 2 - 3, and an island where the format can hold one.
WEIGHTED = {("1", "2"): 2.0, ("2", "3"): 0.5}
PLAIN = dict.fromkeys(WEIGHTED, 1.0)
MATRIX = np.array([[0, 2, 0, 0], [2, 0, 0.5, 0], [0, 0.5, 0, 0], [0, 0, 0, 0]])


def edges(graph):
    upper = sparse.triu(graph.adjacency).tocoo()
    return {
        tuple(sorted((str(graph.ids[a]), str(graph.ids[b])))): w
        for a, b, w in zip(upper.row, upper.col, upper.data, strict=True)
    }


def read(folder, name, content, **options):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return sg.read_graph(folder / name, **options)


@pytest.mark.parametrize(
    ("name", "text", "expected", "n_nodes"),
    [
        ("a.csv", "1,2\n2,3\n", PLAIN, 3),
        ("a.csv", "source,target\n1,2\n2,1\n2,3\n3,3\n1,2\n", PLAIN, 3),
        ("a.csv", "Weight,Target,Source\n2,1,2\n.5,3,2\n", WEIGHTED, 3),
        ("a.csv", ",source,target,weight\n0,1,2,2\n1,2,3,0.5\n", WEIGHTED, 3),
        ("a.CSV", "\ufeffRoads of 2020\r\n\r\nfrom;to;weight\r\n1;2;2\r\n;;\r\n2;3;0,5\r\n", WEIGHTED, 3),
        ("a.csv", '"a" , "b"\r"1", 2 \r2 ,"3"\r', PLAIN, 3),
        ("a.tsv", "1\t2\t2\n2\t3\t5e-1", WEIGHTED, 3),
        ("a.txt", "# SNAP, with commas, here\n# FromNodeId\tToNodeId\n1  2\n\n2\t3\n", PLAIN, 3),
        ("a.edgelist", "1 2 {}\n2 3 {}\n", PLAIN, 3),
        ("a.csv", ",1,2,3,4\n1,0,2,0,0\n2,2,0,.5,0\n3,0,.5,0,0\n4,0,0,0,0\n", WEIGHTED, 4),
        ("a.csv", "1,2,3,4\n0,2,0,0\n2,0,.5,0\n0,.5,0,0\n0,0,0,0\n", WEIGHTED, 4),
        ("a.gr", "c PACE\np tw 4 2\n1 2\nc between\n2 3\n", PLAIN, 4),
        ("a.col", "p edge 4 2\ne 1 2\ne 2 3\n", PLAIN, 4),
        ("a.graph", "% METIS\n4 2\n2\n1 3\n2\n\n", PLAIN, 4),
        ("a.graph", "4 2 1\n2 2\n1 2 3 0.5\n% between\n2 0.5\n", WEIGHTED, 4),
        ("a.metis", "4 2 010 2\n7 7 2\n7 7 1 3\n7 7 2\n7 7\n", PLAIN, 4),
        ("a.graph", "4 2 111\n9 7 2 2\n9 7 1 2 3 .5\n9 7 2 .5\n9 7\n", WEIGHTED, 4),
        ("a.GAL", "0 4 layer id\n4 0\n\n1 1\n2\n2 2\n1 3\n3 1\n2\n", PLAIN, 4),
        ("a.gwt", "0 4 layer id\n1 2 1\n2 3 1\n3 2 1\n", PLAIN, 4),
        ("a.gml", "graph [ node [ id 1 ] node [ id 2 ] node [ id 3 ] edge [ source 1 target 2 value 2 ] "
         "edge [ source 2 target 1 value 2 ] edge [ source 2 target 3 weight 0.5 ] ]", WEIGHTED, 3),
    ],
)  # fmt: skip
def test_text_formats(tmp_path, name, text, expected, n_nodes):
    for suffix, pack in (("", bytes), (".gz", gzip.compress), (".BZ2", bz2.compress), (".xz", lzma.compress)):
        graph = read(tmp_path, name + suffix, pack(text.encode()))
        assert (edges(graph), graph.n_nodes) == (expected, n_nodes)
    assert edges(read(tmp_path, name, text.encode("utf-16"), weights="ignore")) == PLAIN


def test_files_that_other_libraries_write(tmp_path):
    matrix, table = (
        sparse.csr_matrix(MATRIX),
        pd.DataFrame({"source": [0, 1, 3], "target": [1, 2, 3], "weight": [2, 0.5, 1]}),
    )
    writers = {
        "sparse.mtx": lambda path: io.mmwrite(path, matrix),
        "general.mtx": lambda path: io.mmwrite(path, matrix, symmetry="general"),
        "dense.mtx": lambda path: io.mmwrite(path, MATRIX),
        "a.npz": lambda path: sparse.save_npz(path, matrix),
        "a.npy": lambda path: np.save(path, MATRIX),
        "a.mat": lambda path: io.savemat(path, {"links": matrix, "xy": np.ones((4, 2))}),
        "suite.mat": lambda path: io.savemat(path, {"Problem": {"A": matrix, "name": "x"}}),
        "a.csv": lambda path: np.savetxt(path, MATRIX, delimiter=","),
        "a.graphml": lambda path: nx.write_graphml(nx.from_numpy_array(MATRIX), path),
        "a.gml": lambda path: nx.write_gml(nx.from_numpy_array(MATRIX), path),
        "a.parquet": table.to_parquet,
        "a.xlsx": lambda path: table.to_excel(path, index=False),
    }
    for name, write in writers.items():
        write(tmp_path / name)
        np.testing.assert_array_equal(sg.read_graph(tmp_path / name).adjacency.toarray(), MATRIX, name)


def test_ids_are_labels_as_typed(tmp_path):
    graph = read(tmp_path, "a.csv", "source,target\n10,2\n01001,1001\n421905111032901,1000000000000\nNA,2\n")
    assert graph.ids.tolist() == ["10", "2", "01001", "1001", "421905111032901", "1000000000000", "NA"]
    assert read(tmp_path, "a.txt", "1000000000000 5\n5 7\n").ids.tolist() == [5, 7, 10**12]


def test_what_is_unclear_is_said(tmp_path):
    assert read(tmp_path, "a.csv", "Ada,Elmore\nElmore,Boise\n").n_edges == 2
    with pytest.warns(sg.InputWarning, match="header"):
        assert read(tmp_path, "a.csv", "left,right\nElmore,Boise\n").n_edges == 1
    assert read(tmp_path, "a.csv", "left,right\nElmore,Boise\n", header=False).n_edges == 2
    with pytest.warns(sg.InputWarning, match="distance"):
        read(tmp_path, "a.csv", "a,b,distance\n1,2,4\n2,3,2\n")
    with pytest.warns(sg.InputWarning, match="distances"):
        read(tmp_path, "a.gr", "p sp 3 2\na 1 2 4\na 2 3 2\n")
    assert edges(read(tmp_path, "a.gr", "p sp 3 2\na 1 2 0.5\na 2 3 2\n", weights="invert")) == WEIGHTED
    with pytest.warns(sg.InputWarning, match="different weights"):
        assert edges(read(tmp_path, "a.csv", "1,2,1\n2,1,2\n2,3,.5\n3,2,.5\n")) == WEIGHTED


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.gr", f"p tw {10**12} 1\n1 2\n", "limit"),
        ("a.graph", f"{10**12} 1\n2\n1\n", "limit"),
        ("a.gal", f"{10**12}\n1 0\n", "limit"),
        ("a.mtx", f"%%MatrixMarket matrix coordinate real general\n{10**12} {10**12} 1\n1 2 1\n", "limit"),
        ("a.mtx", f"%%MatrixMarket matrix coordinate real general\n3 3 {10**12}\n1 2 1\n", "limit"),
        ("a.mtx", "%%MatrixMarket matrix coordinate real general\n3 3 2\n1 2 1\n", "promises 2"),
        ("a.gr", "p tw 3 5\n1 2\n", "promises 5"),
        ("a.gr", "p tw 3 1\n1 4\n", "node 4"),
        ("a.graph", "3 2\n2\n1\n", "promises 2"),
        ("a.gal", "2\n1 1\n9\n2 0\n", "not nodes: 9"),
        ("a.csv", "a,b,weight\n1,2,1\n2,3,heavy\n3,4,1\n", "line 3.*'heavy'"),
        ("a.csv", "a,b,weight\n1,2,1\n2,3,\n", "not finite"),
        ("a.csv", "1,2,-1\n2,3,1\n", "negative"),
        ("a.csv", "a,b\n1,2\n3\n4,5\n", "line 3.*empty"),
        ("a.csv", "a;b;weight\n1;2;1,250\n2;3;2\n", "--decimal"),
        ("a.csv", "", "empty"),
        ("a.csv", "# nothing\n", "no data"),
        ("a.csv", b"\0\1\2\3\x89PNG\0\0\xff", "not a text file"),
        # A fixed time stamp: these bytes are in the test's name, on which parallel workers must agree.
        ("a.csv.gz", gzip.compress(b"1,2\n" * 999, mtime=0)[:-9], "damaged"),
        ("a.graphml", '<!DOCTYPE x [<!ENTITY a "aa">]><graphml/>', "entities"),
        *(
            (f"a.{suffix}", "not this format", f"a.{suffix}")
            for suffix in ("npz", "npy", "mat", "graphml", "gml", "xlsx", "parquet", "gwt")
        ),
    ],
    ids=lambda value: str(value)[:20],
)
def test_bad_files(tmp_path, name, content, cause):
    with pytest.raises(sg.InputError, match=cause):
        read(tmp_path, name, content)


@pytest.mark.parametrize(("stray", "n_edges"), [("n/a", 200), ("1.2E+1", 20)])
def test_a_stray_id_among_whole_numbers_is_named(tmp_path, stray, n_edges):
    text = "source,target\n" + "".join(f"{k},{k + 1}\n" for k in range(n_edges)) + f"3,{stray}\n"
    with pytest.warns(UserWarning, match="whole numbers, except 1") as caught:
        graph = read(tmp_path, "a.csv", text)
    assert stray in str(caught[0].message) and graph.n_nodes == n_edges + 2


def test_a_small_file_that_unpacks_without_end(tmp_path):
    with pytest.raises(sg.InputError, match="limit"):
        read(tmp_path, "a.csv.bz2", bz2.compress(b"1,2\n" * 2**20) * 10_000)


@given(
    st.lists(st.tuples(st.integers(0, 30), st.integers(0, 30)), min_size=6, max_size=60),
    st.sampled_from([",", ";", "\t", " ", ", "]),
    st.sampled_from(
        ["{}", "0{}", "-{}", "99999999999999999{}", "a b{}", "a_rather_long_name_{}", "\u00e9{}"]
    ),
    st.booleans(),
    st.booleans(),
)
def test_quick_and_careful_readers_agree(tmp_path_factory, pairs, delimiter, spelling, weighted, quick):
    spelling = spelling.replace(delimiter, "_")
    rows = [[spelling.format(a), spelling.format(b), *[str(a + b + 0.5)] * weighted] for a, b in pairs]
    text = "\n".join(map(delimiter.join, [["source", "target", *["weight"] * weighted], *rows]))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("sparse_gfss._io.edge_list._FAST_FROM", 0 if quick else 10**9)
        graph = read(tmp_path_factory.mktemp("edges"), "a.txt", text)
    assert edges(graph) == {
        tuple(sorted(row[:2])): float(row[2]) if weighted else 1 for row in rows if row[0] != row[1]
    }


@pytest.mark.parametrize(
    ("name", "n_nodes", "n_edges"),
    [
        ("arsenic/idaho_knn8_edges.csv", 2194, 10_864),
        ("ny_leukemia/NY_nb.gal", 281, 761),
        ("nc_sids/ncCC89.gal", 100, 197),
        ("counties/adjacency.csv", 3234, 9483),
        ("traffic/los_adj.csv", 207, 1313),
        ("roads/FLA.gr.xz", 1_070_376, 1_343_951),
        ("roads/NY.gr.xz", 264_346, 365_050),
        ("facebook/facebook_edges.csv", 22_470, 170_823),
        ("formats/ca-GrQc.txt", 5242, 14_484),
        ("formats/chesapeake.mtx", 39, 170),
        ("formats/wmat.mtx", 49, 116),
        ("formats/4elt.graph", 7434, 43_031),
        ("formats/copter2.graph.gz", 55_476, 352_238),
        ("formats/rome99.gr", 3353, 4444),
        ("formats/football.gml", 115, 613),
        ("formats/airlines.graphml", 235, 1297),
        ("formats/baltk4.GWT", 211, 512),
    ],
)
def test_real_files(name, n_nodes, n_edges):
    with warnings.catch_warnings(action="ignore", category=sg.InputWarning):
        graph = sg.read_graph(ref.data_file(name))
    assert (graph.n_nodes, graph.n_edges) == (n_nodes, n_edges)
