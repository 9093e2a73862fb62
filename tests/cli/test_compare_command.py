"""Every form of many maps gives the library's answer."""

import json
from pathlib import Path

import anndata
import nibabel
import numpy as np
import pandas as pd
import pytest
import reference as ref
from command import run
from scipy import sparse, stats

import sparse_gfss as sg

SHAPE = (6, 5, 4)
GRAPH = sg.grid_graph(SHAPE)
SPOT = (np.indices(SHAPE) < 3).all(axis=0).ravel()
MAPS = (ref.noise(12, 120) + 6 * SPOT * (np.arange(12) < 6)[:, None]).round(4)
PEOPLE = pd.DataFrame(
    {
        "name": [f"p{k}" for k in range(12)],
        "group": ["<ill>"] * 6 + ["well"] * 6,
        "age": np.arange(12) * 7 % 13,
        "twin": [*"abcdef", *"fedcba"],
    }
)
NODES = [f"n{k}" for k in range(120)]
T = stats.ttest_ind(MAPS[:6], MAPS[6:]).statistic


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    links = sparse.triu(GRAPH.adjacency, format="coo")
    names = np.array(NODES)
    pd.DataFrame({"from": names[links.row], "to": names[links.col]}).to_csv("edges.csv", index=False)
    pd.DataFrame(MAPS.T, NODES, PEOPLE.name).rename_axis("node").to_csv("wide.csv")
    PEOPLE[::-1].to_csv("people.csv", index=False)


def compared(line):
    """The whole result, and t in the order of NODES."""
    outcome = run("compare", *line.split(), "--output", "out.json", "--resamples", "99")
    assert outcome.status == 0, outcome.err
    result = json.loads(Path("out.json").read_text())
    order = np.argsort([int(node.lstrip("n")) for node in result["nodes"]["node"]])
    return result, np.array(result["nodes"]["t"], float)[order]


def long_table():
    rows = pd.concat([PEOPLE, pd.DataFrame(MAPS, columns=NODES)], axis=1)
    return rows.melt(PEOPLE.columns, var_name="node").sample(frac=1, random_state=0)


def test_a_column_for_each_map():
    result, t = compared("wide.csv --graph edges.csv --subjects people.csv --group group --clusters c.csv")
    assert t == pytest.approx(T) and result["name"] == "<ill> (6 maps) against well (6)"
    assert (result["pvalue"], result["design"]) == (0.01, "two groups")
    assert set(pd.read_csv("c.csv").query("cluster == 1").node) == set(np.array(NODES)[SPOT])
    assert compared("wide.csv --graph edges.csv --subjects people.csv --group group=well")[
        1
    ] == pytest.approx(-T)
    result, t = compared("wide.csv --graph edges.csv --one p1")
    assert t == pytest.approx(stats.ttest_ind(MAPS[[1]], np.delete(MAPS, 1, 0)).statistic)
    assert "smallest possible p-value is 0.0833" in result["warnings"][0]


def test_two_files_in_pairs():
    pd.DataFrame(MAPS[:6].T, NODES, list("uvwxyz")).rename_axis("node").to_csv("a.csv")
    pd.DataFrame(MAPS[6:].T, NODES, list("zyxwvu")).rename_axis("node")[::-1].to_csv("b.csv")
    t = compared("a.csv --versus b.csv --paired --graph edges.csv")[1]
    assert t == pytest.approx(stats.ttest_rel(MAPS[:6], MAPS[:5:-1]).statistic)
    line = "compare a.csv --versus b.csv --graph edges.csv --subjects people.csv --covariate age"
    assert "share a name" in run(*line.split()).err


def test_a_row_for_each_subject():
    pd.concat([PEOPLE, pd.DataFrame(MAPS, columns=NODES)], axis=1).to_csv("rows.csv", index=False)
    expected = sg.fit(GRAPH).compare(MAPS, against=PEOPLE.age, covariates=PEOPLE.group, n_resamples=19).t
    assert compared("rows.csv --graph edges.csv --against age --covariate group")[1] == pytest.approx(
        expected
    )


def test_a_map_layer_is_keyed_by_the_columns_names():
    geopandas = pytest.importorskip("geopandas")
    points = geopandas.points_from_xy(*np.divmod(np.arange(120), 10))
    geopandas.GeoDataFrame({"region": NODES[::-1]}, geometry=points, crs=3857).to_file("regions.gpkg")
    pd.concat([PEOPLE, pd.DataFrame(MAPS, columns=NODES)], axis=1).to_csv("rows.csv", index=False)
    assert compared("rows.csv --graph regions.gpkg --group group")[1] == pytest.approx(T)


def test_the_verdict_says_what_was_not_tested():
    maps = MAPS.copy()
    maps[:6, -3:] = np.nan
    pd.concat([PEOPLE, pd.DataFrame(maps, columns=NODES)], axis=1).to_csv("rows.csv", index=False)
    line = "compare rows.csv --graph edges.csv --group group=well"
    verdict = run(*line.split(), "--direction", "raised").out
    assert "No evidence that the difference is anywhere above zero" in verdict
    assert "whose group is well" in verdict and "3 of the 120 nodes" in verdict
    outcome = run(*line.split(), "--resamples", "9")
    assert "Too few resamples" in outcome.out and "Raise n_resamples" in outcome.err


def test_a_row_for_each_subject_and_node():
    table = long_table()
    table.query("name != 'p3' or node != 'n7'").to_csv("long.csv", index=False)
    line = "long.csv --graph edges.csv --id node --column value --group group=<ill> --subject"
    t = compared(f"{line} name")[1]
    assert np.delete(t, 7) == pytest.approx(np.delete(T, 7))
    assert t[7] == pytest.approx(stats.ttest_ind(np.delete(MAPS[:6, 7], 3), MAPS[6:, 7]).statistic)
    paired = stats.ttest_rel(MAPS[:6], MAPS[:5:-1]).statistic
    assert compared(f"{line} twin --paired")[1][8:] == pytest.approx(paired[8:])
    assert "not independent" in run("compare", *line.split(), "twin").err
    assert (
        "differs within a pair" in run("compare", *line.split(), "twin", "--paired", "--covariate", "age").err
    )
    pd.concat([table, table[:1]]).to_csv("long.csv", index=False)
    assert run("compare", *line.split(), "name").status == 2


def test_images():
    affine = np.diag([2.0, 2, 2, 1])
    volumes = MAPS.reshape(12, *SHAPE).copy()
    nibabel.Nifti1Image(np.moveaxis(volumes, 0, -1), affine).to_filename("all.nii.gz")
    volumes[0, -1] = np.nan
    for name, volume in zip(PEOPLE.name, volumes, strict=True):
        nibabel.Nifti1Image(volume, affine).to_filename(f"{name}.nii.gz")
    PEOPLE.to_csv("ordered.csv", index=False)
    t = compared(
        "all.nii.gz --subjects ordered.csv --group group --clusters labels.nii.gz --report page.html"
    )[1]
    labels = nibabel.load("labels.nii.gz")
    assert t == pytest.approx(T) and labels.shape == SHAPE and (labels.affine == affine).all()
    assert ((labels.get_fdata() == 1).ravel() == SPOT).all()
    page = Path("page.html").read_text("utf-8")
    assert "&lt;ill&gt; (6 maps)" in page and "<ill>" not in page and "Detected" in page
    names = [f"{name}.nii.gz" for name in PEOPLE.name]
    for flags in (
        [*names[:6], "--versus", *names[6:]],
        [*names, "--subjects", "people.csv", "--group", "group"],
    ):
        t = compared(" ".join(flags))[1]
        assert t[:100] == pytest.approx(T[:100]) and np.isfinite(t).all() and len(t) == 120


def test_anndata():
    anndata.AnnData(MAPS, PEOPLE.set_index("name"), pd.DataFrame(index=NODES)).write_h5ad("samples.h5ad")
    assert compared("samples.h5ad --graph edges.csv --group group")[1] == pytest.approx(T)
    table = long_table().set_axis(map(str, range(12 * 120)))
    points = np.argwhere(np.ones(SHAPE))[table.node.str[1:].astype(int)].astype(float)
    values = sparse.csr_matrix(np.column_stack([-table.value, table.value]))
    slides = anndata.AnnData(values, table, pd.DataFrame(index=["g", "h"]), obsm={"spatial": points})
    slides.write_h5ad("slides.h5ad")
    line = "slides.h5ad --library-key name --column h --group group=<ill>"
    for flags in ("", "--id node", "--id node --graph edges.csv"):
        assert compared(f"{line} {flags}")[1] == pytest.approx(T)
    slides.obsm["spatial"] = points + ref.noise(len(points), 3)
    slides.write_h5ad("slides.h5ad")
    assert "common template" in run("compare", *line.split()).err


def test_the_verdict_and_a_table_of_nodes():
    line = "compare wide.csv --graph edges.csv --subjects people.csv --group group --output t.csv"
    outcome = run(*line.split(), "--report", "r.html")
    assert "Detected" in outcome.out and "all 924 labellings" in outcome.out and "nodes raised" in outcome.out
    nodes = pd.read_csv("t.csv", index_col="node").loc[NODES]
    assert nodes.t.to_numpy() == pytest.approx(T) and (nodes.cluster.to_numpy() != SPOT).sum() <= 2
    assert "<svg" in Path("r.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--group group", "--subjects"),
        ("--subjects people.csv", "not used"),
        ("--subjects people.csv --group twin", "Choose two"),
        ("--subjects people.csv --group grup", "Did you mean 'group'"),
        ("--subjects people.csv --group group --against age", "only one"),
        ("--subjects people.csv --against twin", "pass --group twin"),
        ("--subjects people.csv --group age", "pass --against age"),
        ("--subjects edges.csv --group to", "names every map"),
        ("--subjects people.csv --group group --output people.csv", "destroy"),
        ("--paired", "--versus"),
        ("--one p", "names 12"),
        ("--versus wide.csv", "twice"),
        ("--library-key slide", "not an .h5ad"),
    ],
)
def test_refusals(flags, message):
    outcome = run("compare", "wide.csv", "--graph", "edges.csv", *flags.split())
    assert outcome.status == 2 and message in outcome.err
