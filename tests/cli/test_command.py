"""score, fit and info."""

import csv
import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import reference as ref
from command import results, run
from scipy import sparse

import sparse_gfss as sg
from sparse_gfss._cli import parser_of
from sparse_gfss._cli.screens import COMMANDS

N = 40
GRAPH, IDS = ref.neighbours(N, 4), [f"0{k}" for k in range(N - 1)] + ["Mu\u00f1oz"]
Y = (1000 + 300 * ref.noise(2, N)).round(2)
Z = ref.Exact(GRAPH).z(Y, 0.5, None)
TABLE = pd.DataFrame({"site": IDS, "level": Y[0], "other": Y[1], "zone": ["a", "b"] * (N // 2)}).sample(
    frac=1, random_state=0
)
TEXT = TABLE.to_csv(index=False, lineterminator="\n")
USUAL = ("--graph", "edges.csv", "--rho", 0.5)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pairs = np.array(IDS)[np.transpose(sparse.triu(GRAPH).nonzero())]
    pd.DataFrame(pairs, columns=["source", "target"]).to_csv("edges.csv", index=False)
    Path("values.csv").write_text(TEXT, "utf-8")


def z_of(*arguments):
    return [row["z"] for row in results(*arguments)]


def test_json_and_verdict():
    output = json.loads(run("score", "values.csv", *USUAL, "--json").out)
    assert output["graph"] == {"n_nodes": N, "n_edges": GRAPH.nnz // 2} and output["method"] == "dense"
    assert [(row["name"], row["z"]) for row in output["results"]] == [
        ("level", pytest.approx(Z[0])),
        ("other", pytest.approx(Z[1])),
    ]
    assert output["results"][0].keys() >= {"statistic", "pvalue", "log_pvalue", "rho", "z_error", "qvalue"}
    assert "level: No evidence" in run("score", "values.csv", *USUAL, "--column", "level").out


GROUPED = re.sub(r",(\d)(\d{3})\.", r",\1_\2.", TEXT)


@pytest.mark.parametrize(
    "data",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-be"),
        TEXT.encode("cp1252"),
        TEXT.replace("\n", "\r").encode(),
        TEXT.replace("\n", ",,\r\n,,,,,\r\n").encode(),
        TEXT.replace(",", "\t").encode(),
        TEXT.replace(",", "   ").encode(),
        TEXT.replace(",", " , ").encode(),
        ("sep=;\n" + TEXT.replace(",", ";")).encode(),
        GROUPED.replace(",", ";").replace(".", ",").replace("_", ".").encode(),
        re.sub(r"(\d)_([\d.]+)", r'"\1,\2"', GROUPED).encode(),
        ("Wells, spring survey\nExported today\n\n" + TEXT).encode(),
        TEXT.replace("site,level", " SITE,Level ").encode(),
    ],
    ids=range(14),
)
def test_files_as_people_save_them(data):
    Path("saved.csv").write_bytes(data)
    assert z_of("saved.csv", *USUAL, "--id", "site", "--column", "level") == pytest.approx(Z[:1])
    assert z_of("saved.csv", *USUAL) == pytest.approx(Z)


def test_other_containers_and_layouts():
    TABLE.to_excel("a.xlsx", index=False, startrow=2)
    TABLE.to_parquet("a.parquet")
    TABLE.to_csv("indexed.csv")
    TABLE.drop(columns="zone").to_csv("bare.csv", index=False, header=False)
    wide = TABLE.set_index("site")[["level", "other"]].T
    wide.to_csv("wide.csv")
    wide.to_csv("unnamed.csv", index=False)
    order = [IDS.index(label) for label in sg.read_graph("edges.csv").ids]
    np.save("a.npy", Y[:, order])
    for name in ("a.xlsx", "a.parquet", "indexed.csv", "bare.csv", "wide.csv", "unnamed.csv", "a.npy"):
        assert z_of(name, *USUAL) == pytest.approx(Z), name
    assert z_of("wide.csv", *USUAL, "--column", "other") == pytest.approx(Z[1:])


def test_a_numbered_graph_takes_values_in_order():
    np.savetxt("matrix.csv", GRAPH.toarray(), delimiter=",")
    np.savetxt("column.txt", Y[0])
    np.savetxt("rows.csv", Y, delimiter=",")
    np.savetxt("foreign.csv", Y, delimiter=",", header=",".join(map(str, range(7000, 7000 + N))), comments="")
    graph = ("--graph", "matrix.csv", "--rho", 0.5)
    assert z_of("column.txt", *graph) == pytest.approx(Z[:1])
    assert z_of("rows.csv", *graph) == pytest.approx(Z)
    assert "--by-position" in run("score", "foreign.csv", *graph).err
    assert z_of("foreign.csv", *graph, "--by-position") == pytest.approx(Z)


@pytest.mark.parametrize(
    ("text", "arguments", "cause"),
    [
        (TEXT, ("--column", "levle"), "Did you mean 'level'"),
        (TEXT, ("--where", "zone=c"), "holds: [ab], [ab]"),
        (TEXT, ("--rho", 0), "rho must be"),
        (TEXT, ("--graph", "absent.csv"), "no file absent.csv"),
        (TEXT, ("--output", "bad.csv"), "destroy"),
        (TEXT, ("--output", "absent/out.csv"), "folder"),
        (TEXT, ("--permutations", 0), "n_resamples"),
        (TEXT.replace(str(Y[0, 3]), "<1"), (), r"line \d+, column 'level': '<1' is not a number"),
        (TEXT.replace(str(Y[0, 3]), ""), (), "'level', node 03 is NaN.*--nan-policy omit"),
        (TEXT.replace(str(Y[0, 3]), "1,5"), (), r"line \d+ has 5 cells"),
        (TEXT.replace("\n03,", "\n3,"), (), "1 values have no node.*leading zeros.*--drop-unmatched"),
        (TEXT + "03,1,2,a\n", (), r"repeats 1 ids \(03\).*--duplicates"),
        ("site;level\n" + "".join(f"{name};1.{k:03}\n" for k, name in enumerate(IDS)), (), "--decimal"),
        ("site,level\n", ("--id", "site"), "no rows"),
        ("level\n1\n2\n", (), "--id"),
    ],
    ids=range(15),
)
def test_bad_input_names_its_cause(text, arguments, cause):
    Path("bad.csv").write_text(text, "utf-8")
    outcome = run("score", "bad.csv", *USUAL, *arguments)
    assert (outcome.status, outcome.out) == (2, "") and re.search(cause, outcome.err), outcome.err
    assert Path("bad.csv").read_text("utf-8") == text


def test_the_options_that_go_on_anyway():
    assert run("fit", *USUAL, "--output", "model").status == 0
    keep = np.arange(N) != 3
    without = ref.Exact(GRAPH[keep][:, keep]).z(Y[:1, keep], 0.5, None)
    Path("stranger.csv").write_text(TEXT.replace("\n03,", "\nx,"), "utf-8")
    Path("gap.csv").write_text(TEXT.replace(str(Y[0, 3]), "NA"), "utf-8")
    Path("twice.csv").write_text(
        TEXT.replace(str(Y[0, 3]), str(Y[0, 3] - 9)) + f"03,{Y[0, 3] + 9},0,a\n", "utf-8"
    )
    for source in (USUAL, ("--model", "model")):
        source = (*source, "--column", "level")
        assert z_of("stranger.csv", *source, "--drop-unmatched") == pytest.approx(without)
        assert z_of("gap.csv", *source, "--nan-policy", "omit") == pytest.approx(without)
        assert z_of("twice.csv", *source, "--duplicates", "mean") == pytest.approx(Z[:1])
        assert z_of("values.csv", *source, "--where", "ZONE=a") == pytest.approx(
            ref.Exact(GRAPH[::2, ::2]).z(Y[:1, ::2], 0.5, None)
        )
    assert run("score", "values.csv", "--model", "model", "--rho", 1).status == 2


def test_measurement_columns():
    scanner, base = sg.fit(GRAPH, 0.5), ("values.csv", *USUAL, "--column", "level")
    for flag, name in (("--population", "population"), ("--noise", "sigma"), ("--covariate", "covariates")):
        assert results(*base, flag, "other")[0]["pvalue"] == pytest.approx(
            scanner.score(Y[0], **{name: Y[1]}).pvalue
        )
    assert z_of(*base, "--above", 1000) == pytest.approx([scanner.score(Y[0] > 1000).z])
    assert results(*base, "--permutations", 99)[0]["n_resamples"] == 99


def test_coordinates():
    points = np.column_stack(
        [(175 + 10 * np.random.default_rng(0).random(N) + 180) % 360 - 180, 60 + Y[1] / 300]
    )
    pd.DataFrame({"lon": points[:, 0], "Latitude": points[:, 1], "level": Y[0]}).to_csv(
        "points.csv", index=False
    )
    base = ("points.csv", "--coords", "lon,Latitude", "--knn", 4, "--rho", 0.5)
    assert "--great-circle" in run("score", *base).err
    assert z_of(*base, "--great-circle") == pytest.approx(
        [sg.gfss(sg.knn_graph(points, 4, great_circle=True), Y[0], 0.5).z]
    )


def test_names_stay_text_everywhere():
    name, ids = "=1+1<script>alert(1)</script>$\\frac$", [f"@<img src=x onerror={k}>" for k in range(144)]
    x, y = sg.torus(12).coordinates.T
    pd.DataFrame({"id": ids, "x": x, "y": y, name: 4 * ((x < 4) & (y < 4)) + ref.noise(1, 144)[0]}).to_csv(
        "odd.csv", index=False
    )
    outcome = run(
        "score",
        "odd.csv",
        "--coords",
        "x,y",
        "--output",
        "out.xlsx",
        "--clusters",
        "nodes.csv",
        "--report",
        "page.html",
    )
    assert outcome.status == 0 and "cluster 1" in outcome.out
    cell = openpyxl.load_workbook("out.xlsx").active["A2"]
    assert (cell.value, cell.data_type) == (name, "s")
    row = list(csv.reader(Path("nodes.csv").read_text().splitlines()))[1]
    assert row[0] == "'" + name and row[4].startswith("'@<img")
    page = Path("page.html").read_text()
    assert (
        "<script" not in page
        and "<img src=x" not in page
        and "&lt;script&gt;" in page
        and "&lt;img src=x" in page
    )
    assert page.count("data:image/png") == 3 and "http" not in re.sub(r'data:image[^"]*|http-equiv', "", page)


def test_info():
    assert run("fit", *USUAL, "--method", "chebyshev", "--output", "model").status == 0
    facts = json.loads(run("info", "edges.csv", "--rho", 0.5, "--json").out)
    values = np.append(0, ref.Exact(GRAPH).values)
    assert facts["graph"]["n_nodes"] == N and facts["method"] == "dense"
    for item in facts["spectrum"]["eigenvalues"]:
        assert item["value"] == pytest.approx(values[item["index"] - 1])
    assert re.search("40 nodes.*Method +chebyshev", run("info", "model").out, re.DOTALL)
    assert "resolvent" in run("info", "edges.csv", "--method", "deflation").out


def test_help_imports_nothing_heavy():
    outcome = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "sparse_gfss", "score", "--help"],
        capture_output=True,
        text=True,
    )
    assert outcome.returncode == 0 and "examples:" in outcome.stdout
    assert "argparse" in outcome.stderr and not re.search("numba|scipy", outcome.stderr)


@pytest.mark.parametrize("name", COMMANDS)
def test_help_is_one_screen_of_real_flags_with_examples_first(name):
    screen = run(name, "--help").out
    everything = run(name, "--help-all").out
    assert len(screen.splitlines()) <= 60 and screen.splitlines()[4] == "examples:"
    flags = set(re.findall(r"--[a-z-]+", screen)) - set(re.findall(r"--[a-z-]+", everything))
    assert flags <= ({"--model"} if name == "fit" else set())
    for example in re.findall(rf"sparse-gfss {name} ([^#\n]*)", screen.split("\n\n")[2]):
        parser_of(name).parse_args(shlex.split(example))


def test_locate_is_score_with_a_search():
    line = ("values.csv", *USUAL, "--column", "level", "--resamples", 19, "--max-clusters", 1, "--json")
    output = run("locate", *line).out
    assert (
        output == run("score", *line, "--locate").out
        and len(json.loads(output)["results"][0]["clusters"]) == 1
    )
    assert run("locate", *line, "--permutations", 9).status == 2


@pytest.mark.parametrize(
    "flags", ["--max-clusters 2", "--end 2024", "--cumulative", "--spatial-key xy", "--knn 3", "--pop a"]
)
def test_a_flag_that_would_do_nothing_is_refused(flags):
    outcome = run("score", "values.csv", *USUAL, *flags.split())
    assert outcome.status == 2 and f"{flags.split()[0]} cannot apply" in outcome.err


def test_fit_takes_the_remedies_that_it_names():
    x, y = ref.noise(2, N)
    sites = pd.DataFrame({"id": IDS, "x": x, "y": np.where(np.arange(N) == 3, np.nan, y)})
    pd.concat([sites, sites[:2]]).to_csv("sites.csv", index=False)
    line = ["fit", "sites.csv", "--coords", "x,y", "--output", "model"]
    for remedy in (["--nan-policy", "omit"], ["--duplicates", "mean"]):
        assert " ".join(remedy) in run(*line).err
        line += remedy
    assert run(*line).status == 0 and sg.load("model").n_nodes == N - 1
