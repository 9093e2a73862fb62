"""From a map layer to a map."""

import zipfile
from html.parser import HTMLParser

import geopandas as gp
import numpy as np
import pytest
import reference as ref
import shapely
from command import results, run

import sparse_gfss as sg

HOSTILE = "=1+1<script>alert('x')</script>\"&"
HOT = [0, 1, 2, 8, 9, 10]


def squares(gap=0.0):
    row, column = np.divmod(np.arange(64), 8)
    shapes = shapely.box(1000 * column, 1000 * row, 1000 * (column + 1) - gap, 1000 * (row + 1) - gap)
    level = ref.noise(1, 64)[0] + 5 * np.isin(np.arange(64), HOT)
    columns = {
        "code": [f"{k:03}" for k in range(64)],
        "name": [HOSTILE, *(f"Area {k}" for k in range(1, 64))],
    }
    return gp.GeoDataFrame(columns | {"level": level}, geometry=shapes, crs=32618)


@pytest.mark.parametrize("gap", [0, 0.5])
def test_contiguity_bridges_slivers(gap, recwarn):
    assert (sg.contiguity_graph(squares(gap), "rook").adjacency != ref.grid(8)).nnz == 0
    assert sg.contiguity_graph(squares(gap)).n_edges == 112 + 2 * 49 and bool(recwarn) == bool(gap)


def test_invalid_shapes_parts_and_islands():
    bow_tie, far = shapely.Polygon([(0, 0), (1, 1), (1, 0), (0, 1)]), shapely.box(9, 9, 10, 10)
    parts = shapely.MultiPolygon([shapely.box(1, 0, 2, 1), shapely.box(5, 0, 6, 1)])
    with pytest.warns(UserWarning) as caught:
        graph = sg.contiguity_graph(gp.GeoDataFrame(geometry=[bow_tie, parts, shapely.box(6, 0, 7, 1), far]))
    assert graph.adjacency.sum(axis=1).tolist() == [1, 2, 1, 0] and "invalid" in str(caught[0].message)


@pytest.mark.parametrize("suffix", ["shp", "zip", "gpkg", "geojson", "parquet"])
def test_a_layer_is_both_table_and_graph(suffix, tmp_path):
    frame, path = squares(), tmp_path / f"areas.{suffix}"
    if suffix == "zip":
        frame.to_file(tmp_path / "areas.shp")
        parts = list(tmp_path.iterdir())
        with zipfile.ZipFile(path, "w") as archive:
            for part in parts:
                archive.write(part, f"folder/{part.name}")
    else:
        (frame.to_parquet if suffix == "parquet" else frame.to_file)(path)
    (result,) = results(path, "--column", "level", "--contiguity", "rook", "--rho", 0.5, "--sigma", 1)
    assert result["z"] == pytest.approx(ref.Exact(ref.grid(8)).z(frame.level.to_numpy(), 0.5))


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(text)

    def handle_starttag(self, tag, _):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += data


@pytest.mark.parametrize("kind", ["polygons", "points", "lines", "joined"])
@pytest.mark.parametrize("suffix", ["gpkg", "geojson"])
def test_clusters_go_out_as_a_layer_and_names_stay_text(kind, suffix, tmp_path):
    frame, out, page = squares(), tmp_path / f"out.{suffix}", tmp_path / "page.html"
    frame.geometry = {"points": frame.centroid, "lines": frame.boundary}.get(kind, frame.geometry)
    frame.to_file(tmp_path / "areas.gpkg")
    source = [tmp_path / "areas.gpkg"]
    if kind == "joined":
        frame[["code", "level"]][::-1].to_csv(tmp_path / "values.csv", index=False)
        source = [tmp_path / "values.csv", "--graph", *source, "--id", "code"]
    outcome = run(
        "score",
        *source,
        "--column",
        "level",
        "--locate",
        "--resamples",
        99,
        "--clusters",
        out,
        "--report",
        page,
    )
    assert outcome.status == 0, outcome.err
    layer, parsed = gp.read_file(out), Page(page.read_text("utf-8"))
    top = layer[layer.cluster == 1]
    assert (
        layer.crs == frame.crs
        and sorted(top.code) == frame.code[HOT].tolist()
        and HOSTILE in top.name.tolist()
    )
    assert HOSTILE in parsed.text and "script" not in parsed.tags and "svg" in parsed.tags


def test_north_carolina_as_it_stands(tmp_path):
    import libpysal

    path = ref.data_file("nc_sids/sids2.shp")
    frame = gp.read_file(path)
    queen = libpysal.weights.Queen.from_dataframe(frame, use_index=False).sparse
    assert (sg.contiguity_graph(frame).adjacency != queen).nnz == 0
    (result,) = results(
        path, "--column", "SID74", "--population", "BIR74", "--locate", "--clusters", tmp_path / "out.gpkg"
    )
    raised = next(cluster for cluster in result["clusters"] if cluster["direction"] == "raised")
    assert raised["pvalue"] <= 0.01 and raised["relative_risk"] > 1.5
