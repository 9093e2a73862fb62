"""The shared examples of inputs that were misread, each with its right outcome."""

import json
import os
import subprocess
from pathlib import Path

import dask.array as da
import networkx as nx
import numpy as np
import pytest
import reference as ref
from command import PROGRAM, results, run

import sparse_gfss as sg

GRID = 23.2352  # the statistic of the examples' 8 x 8 grid, from NumPy's eigh


def score(line):
    return results(*line.split())[0]


@pytest.mark.parametrize(
    ("name", "line", "statistic"),
    [
        (
            "duplicates_mean_blank",
            "log.csv --graph e1.csv --id station --column pm --duplicates mean",
            23.0455,
        ),
        ("edge_columns_arcgis", "v1.csv --graph swm.csv --weights ignore", GRID),
        ("edge_columns_arcgis", "v1.csv --graph pn.csv --weights ignore", GRID),
        ("edge_columns_arcgis", "v1.csv --graph swm.csv --edge-columns 2,3 --weights ignore", GRID),
        ("edge_columns_census", "vf.csv --graph census23.txt", GRID),
        ("edge_columns_census", "vf.csv --graph census10.txt", GRID),
        ("gal_key_ignored", "vkey.csv --graph key.gal --column y", GRID),
        ("gwt_island_zero", "v0.csv --graph isl.gwt", 21.7488),
        ("gwt_island_zero", "vpos.csv --graph isl.gal", 21.7488),
        ("missing_codes", "vff.csv --graph ef.csv --id FIPS", GRID),
    ],
)
def test_the_right_statistic(case, name, line, statistic):
    case(name)
    assert score(line)["statistic"] == pytest.approx(statistic, abs=1e-3)


@pytest.mark.parametrize(
    ("name", "line", "one", "other"),
    [
        (
            "duplicates_ignored_coords",
            "log0.csv --coords x,y --column pm --duplicates mean {}",
            "",
            "--id station",
        ),
        (
            "graphml_invert_ignored",
            "v1.csv --graph {} --weights invert --rho 0.003",
            "osm.graphml",
            "osm.csv",
        ),
        (
            "parquet_null_category",
            "{} --graph edges.csv --where region=south --column level",
            "v.csv",
            "v.parquet",
        ),
        ("xlsx_decimal_comma", "a.xlsx --graph edges.csv {}", "", "--decimal ,"),
        ("xlsx_decimal_comma", "b.xlsx --graph edges.csv {}", "", "--decimal ,"),
    ],
)
def test_two_ways_agree(case, name, line, one, other):
    case(name)
    assert score(line.format(one))["z"] == pytest.approx(score(line.format(other))["z"])


@pytest.mark.parametrize(
    ("name", "line", "status", "words"),
    [
        ("gwt_small_distances", "score v1.csv --graph deg.gwt", 0, "distance"),
        ("gwt_island_zero", "score vpos.csv --graph isl.gwt", 2, "from 0 or from 1"),
        ("no_edges", "score v1.csv --graph none.gal", 2, "no edges"),
        ("missing_codes", "score sent.csv --graph e1.csv", 0, "--missing=-9999"),
        ("graph_sheet", "score book.xlsx --sheet nodes --graph book.xlsx", 2, "--graph-sheet"),
        ("headerless_values", "score s.geo --coords 3,2", 2, "--id"),
        ("memory_guards", "info z.mat", 2, "200 times"),
        ("memory_guards", "info z.parquet", 2, "limit"),
    ],
)
def test_doubts_are_voiced(case, name, line, status, words):
    case(name)
    outcome = run(*line.split())
    assert outcome.status == status and words.lower() in outcome.err.lower()


@pytest.mark.parametrize(
    ("name", "file"),
    [
        *(("other_graph_files", file) for file in ("nx.edgelist", "nx.adjlist", "inla.graph", "nx.net")),
        ("r_matrix_csv", "nb2mat.csv"),
    ],
)
def test_other_graph_files(case, name, file):
    case(name)
    graph = sg.read_graph(file, weights="ignore")
    assert (graph.n_nodes, graph.n_edges) == (64, 112)
    assert ref.Exact(graph.adjacency).values == pytest.approx(ref.Exact(ref.grid(8)).values)


def test_sheets_codes_and_headerless_tables(case):
    case("graph_sheet")
    assert score("book.xlsx --sheet nodes --graph book.xlsx --graph-sheet edges")["n_observed"] > 2
    case("memory_guards")
    assert sg.read_graph("wide.xlsx").n_edges > 0
    case("headerless_values")
    assert score("tpl.csv --coords 5,6 --column 2")["n_observed"] == len(
        np.genfromtxt("tpl.csv", delimiter=",")
    )
    assert score("s3.cas --graph e1.csv --nan-policy omit")["n_observed"] == 40
    case("missing_codes")
    masked = score("sent.csv --graph e1.csv --missing -9999 --nan-policy mask")
    assert masked["n_observed"] == 56 and masked["pvalue"] > 0.05
    flags = [
        "--column",
        "Deaths",
        "--population",
        "Population",
        "--missing",
        "Suppressed",
        "--nan-policy",
        "omit",
    ]
    assert (
        40 < results("wonder.txt", "--graph", "ef.csv", "--id", "County Code", *flags)[0]["n_observed"] < 64
    )


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_hash_lines(case):
    case("hash_lines")
    assert (sg.read_graph("hashtags.csv").n_edges, sg.read_graph("comment.csv").n_edges) == (5, 3)
    for file, column in (("numbered.csv", "level"), ("percent.csv", "% obese")):
        assert results(file, "--graph", "edges.csv", "--column", column)[0]["name"] == column


def test_in_python(case):
    case("ignore_zero_distance")
    pair = nx.Graph([(0, 1, {"weight": 0}), (1, 2, {"weight": 2})])
    assert (
        sg.read_graph("e.csv", weights="ignore").n_edges == sg.as_graph(pair, weights="ignore").n_edges == 2
    )
    mixed = sg.torus(4).adjacency.copy()
    mixed.indptr = mixed.indptr.astype(np.int64)
    assert sg.as_graph(mixed).n_edges == 32
    case("networkx_order")
    assert sg.gfss("shuf.txt", np.load("y.npy"), 0.25).statistic == pytest.approx(GRID, abs=1e-3)
    with pytest.warns(sg.OrderWarning):
        sg.gfss(nx.read_edgelist("shuf.txt", nodetype=int), np.load("y.npy"))


def test_masks_are_gaps():
    scanner, y, omit = sg.fit(sg.torus(10), 1.0), ref.noise(1, 100)[0], {"nan_policy": "omit"}
    y[3] = -9999
    masked, lazy = np.ma.masked_equal(y, -9999), da.ma.masked_equal(da.from_array(y), -9999)
    zs = [scanner.permutation_test(lazy, 19, **omit).z, *np.ravel(scanner.curve(lazy, **omit).z)]
    zs += [scanner.score(lazy, **omit).z, *scanner.score([masked, masked], **omit).z]
    assert zs == pytest.approx([scanner.score(masked.filled(np.nan), **omit).z] * 5)


def test_a_title_above_a_stream(case):
    case("stream_title_row")
    run("fit", "--graph", "edges.csv", "--rho", 1, "--output", "model")

    def z(name):
        run("stream", "model", f"{name}.csv", "--output", name)
        return [json.loads(line)["z"] for line in Path(name).read_text().splitlines()]

    plain, *others = map(z, ("plain", "titled", "sep"))
    assert plain and others == [plain, plain]


def test_an_output_is_never_the_input(case, tmp_path):
    case("stream_destroys_input")
    run("fit", "--graph", "edges.csv", "--rho", 1, "--output", "model")
    before = (tmp_path / "s.csv").read_bytes()
    os.link("s.csv", "link.csv")
    assert run("stream", "model", "s.csv", "--output", "link.csv").status == 2
    with open("s.csv") as given:
        assert (
            subprocess.run([*PROGRAM, "stream", "model", "-", "--output", "s.csv"], stdin=given).returncode
            == 2
        )
    assert (tmp_path / "s.csv").read_bytes() == before


def test_pipes_and_consoles(case, tmp_path):
    case("info_pipe")
    piped = subprocess.check_output(
        [*PROGRAM, "info", "/dev/stdin", "--rho", "1"], input=(tmp_path / "e.csv").read_bytes()
    )
    assert b"3,001 nodes" in piped
    case("stdout_cp1252")
    line = [*PROGRAM, "score", "v.csv", "--graph", "edges.csv", "--rho", "1"]
    assert b"p = " in subprocess.check_output(line, env=os.environ | {"PYTHONIOENCODING": "cp1252"})


def test_a_spreadsheet_s_error_starts_no_comment(tmp_path):
    sg.fit(ref.path(3), 1.0).save(tmp_path / "model")
    (tmp_path / "s.csv").write_text("1,2,4\n#DIV/0!,2,3\n# a comment\n3,1,1\n")
    run("stream", tmp_path / "model", tmp_path / "s.csv", "--output", tmp_path / "out")
    assert ['"error"' in line for line in (tmp_path / "out").read_text().splitlines()] == [False, True, False]
