"""Images through the command: in as GeoTIFF, NetCDF, NIfTI and PNG, and out as labels that lie over them."""

import json
import re
import subprocess
import sys

import nibabel
import numpy as np
import PIL.Image
import pytest
import rasterio
import reference as ref
import xarray
from command import results, run
from image_files import AFFINE, BLOCK, LATITUDES, UTM, brain, field, geotiff, netcdf, nifti, scene
from scipy import ndimage

import sparse_gfss as sg

SEEN = np.isfinite(scene())
PLANTED = np.zeros(SEEN.shape, bool)
PLANTED[BLOCK] = True
QUICK = ("--resamples", 39, "--max-clusters", 1)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def succeeded(*arguments):
    outcome = run(*arguments)
    assert outcome.status == 0, outcome.err
    return outcome


def test_every_format_gives_the_dense_answer():
    grey = np.where(SEEN, scene() * 5, 0).astype("u1")
    values = np.where(SEEN, grey, np.nan)
    PIL.Image.fromarray(grey).save("a.png", transparency=0)
    paths = ["a.png", geotiff("a.tif", grey, nodata=0), netcdf("a.nc", field(values)), nifti("a.nii", grey)]
    cells = np.argwhere(SEEN)
    steps = np.abs(cells[:, None] - cells)
    for connectivity, touching in ((1, steps.sum(axis=2) == 1), (2, steps.max(axis=2) == 1)):
        expected = ref.Exact(touching.astype(float)).z(values[SEEN], 0.5)
        for path in paths:
            (result,) = results(path, "--rho", 0.5, "--sigma", 1, "--connectivity", connectivity)
            assert (result["z"], result["n_observed"]) == (pytest.approx(expected), SEEN.sum())


def test_a_geotiffs_labels_lie_over_it():
    outcome = succeeded("score", geotiff("a.tif", scene(height=9)), "--clusters", "b.tif", *QUICK)
    assert "Detected" in outcome.out and "centre (x, y) = (500210, 4099835), area 27,000 m^2" in outcome.out
    with rasterio.open("b.tif") as written:
        assert (written.transform, written.crs.to_epsg()) == (UTM, 32611)
        assert np.array_equal(written.read(1), PLANTED)


def test_a_fields_labels_keep_its_layout():
    stack = np.stack([scene(0, height=0), scene(1, height=9), scene(2, height=9)])
    array = field(stack, LATITUDES[::-1]).transpose("lon", "time", "lat")
    xarray.Dataset({"sst": array, "ice": -array}).to_netcdf("a.nc")
    assert "--variable" in run("score", "a.nc").err
    succeeded("locate", "a.nc", "--variable", "sst", "--column", "2020-01-02", "--clusters", "b.nc", *QUICK)
    written = xarray.load_dataarray("b.nc")
    assert written.dims == array.dims and all(written[dim].equals(array[dim]) for dim in array.dims)
    assert np.array_equal(written.transpose("time", "lat", "lon"), [0 * PLANTED, PLANTED, 0 * PLANTED])


def test_a_volumes_labels_keep_its_affine_and_its_mask():
    inside = (brain() != 0) & (np.arange(9) < 5)
    mask = nifti("mask.nii", inside.astype("u1"))
    (result,) = results(nifti("a.nii.gz", brain()), "--mask", mask, "--clusters", "b.nii.gz", *QUICK)
    written = nibabel.load("b.nii.gz")
    assert result["n_observed"] == inside.sum() and np.array_equal(written.affine, AFFINE)
    assert written.get_fdata()[2:5, 3:7, 3:5].sum() == written.get_fdata().sum() == 24


def test_a_pictures_labels():
    PIL.Image.fromarray(np.nan_to_num(scene(height=9) * 5, nan=100).astype("u1")).save("a.png")
    succeeded("score", "a.png", "--clusters", "b.png", *QUICK)
    assert np.array_equal(PIL.Image.open("b.png"), PLANTED)


def test_labels_that_chance_would_give_are_named():
    outcome = succeeded("score", geotiff("a.tif", scene(1, height=0)), "--clusters", "b.tif", *QUICK)
    assert "No evidence" in outcome.out and "no label is significant" in outcome.err


def test_clusters_as_a_table_and_as_a_layer_are_in_the_files_coordinates():
    import geopandas

    geotiff("a.tif", scene(height=9))
    succeeded("score", "a.tif", "--clusters", "b.gpkg", *QUICK)
    layer = geopandas.read_file("b.gpkg")
    assert layer.crs.to_epsg() == 32611
    assert layer[layer.cluster == 1].total_bounds == pytest.approx([500135, 4099775, 500285, 4099895])


def outbreak():
    stack = np.stack([scene(seed, height=4 * (seed in (5, 6))) for seed in range(8)])
    stack[2, :2] = np.nan  # a cloud
    return stack


@pytest.mark.parametrize("kind", ["nc", "tif", "nii"])
def test_the_search_in_time(kind):
    stack = outbreak()
    (
        netcdf("a.nc", field(stack)),
        geotiff("a.tif", stack),
        nifti("a.nii", np.moveaxis(stack, 0, -1)[:, :, None]),
    )
    assert len(results(f"a.{kind}", "--rho", 1)) == 8
    longest = "3D" if kind == "nc" else 3
    options = (
        "--time",
        "time",
        "--max-duration",
        longest,
        "--clusters",
        f"b.{kind}",
        "--report",
        "page.html",
    )
    (top,) = results(f"a.{kind}", *options, *QUICK)[0]["clusters"]
    assert top["first_time"] == {"nc": "2020-01-06", "tif": "band 6", "nii": "volume 5"}[kind]
    labels = np.nan_to_num(sg.read_image(f"b.{kind}").values).reshape(stack.shape)
    assert labels[5:7, PLANTED].mean() > 0.9 and labels.sum() == labels[5:7].sum() < 70


def test_a_model_scores_and_streams_images():
    stack = field(outbreak())
    succeeded("fit", "--graph", netcdf("a.nc", stack), "--rho", 1, "--output", "model")
    assert f"{SEEN.sum()} nodes" in succeeded("info", "a.nc").out
    expected = [result["z"] for result in results("a.nc", "--rho", 1)]
    netcdf("turned.nc", stack.transpose("lon", "lat", "time").isel(lat=slice(None, None, -1)))
    assert [result["z"] for result in results("turned.nc", "--model", "model")] == pytest.approx(expected)
    succeeded("stream", "model", "turned.nc", "--output", "lines", "--checkpoint", "state")
    with open("lines") as file:
        lines = list(map(json.loads, file))
    assert [line["z"] for line in lines] == pytest.approx(expected) and lines[5]["name"] == "2020-01-06"
    assert "another grid" in run("score", geotiff("a.tif", scene()), "--model", "model").err


def test_a_monitor_learns_from_images():
    stack = field(np.stack([scene(seed, height=3 * (seed == 123)) for seed in range(125)]))
    netcdf("past.nc", stack[:120]), netcdf("now.nc", stack[[120, 121, 123]])
    succeeded("fit", "past.nc", "--rho", 1, "--output", "model")
    succeeded("stream", "model", "now.nc", "--history", "past.nc", "--time", "time", "--output", "lines")
    with open("lines") as file:
        lines = list(map(json.loads, file))
    assert [(line["step"], line["alarm"]) for line in lines] == [(120, False), (121, False), (123, True)]


def test_counts_over_a_raster_of_population():
    rng = np.random.default_rng(0)
    people = rng.integers(50, 500, SEEN.shape) * (1 + 9 * PLANTED[::-1])
    cases = rng.poisson(0.05 * people * (1 + 2 * PLANTED))
    xarray.Dataset({"cases": field(cases), "people": field(people)}).to_netcdf("a.nc")
    geotiff("cases.tif", cases.astype("i2")), geotiff("people.tif", people.astype("f4"))
    for source in (
        ("cases.tif", "--population", "people.tif"),
        ("a.nc", "--variable", "cases", "--population", "people"),
    ):
        (top,) = results(*source, "--locate", *QUICK)[0]["clusters"]
        assert (top["size"], top["observed"]) == (30, cases[BLOCK].sum())
    assert (
        "is an input"
        in run("score", "cases.tif", "--population", "people.tif", "--clusters", "people.tif").err
    )


def test_a_smooth_image_is_called_smooth_and_has_no_p_value():
    values = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(26, 26)), 1.2)
    geotiff("a.tif", values)
    outcome = succeeded("score", "a.tif", "--locate", *QUICK, "--report", "page.html")
    verdict = outcome.out.split("\n\n")[1]
    assert verdict.startswith("band 1: Neighbouring cells are clearly correlated")
    assert "--background correlated" in verdict and "sparse-gfss compare" in verdict
    with open("page.html", encoding="utf-8") as file:
        page = re.sub(r'data:image[^"]*', "", file.read())
    for text in (outcome.out, page):
        assert "Detected" not in text and not re.search(r"p = \S*e-", text)
    as_json = json.loads(succeeded("score", "a.tif", "--json").out)
    assert as_json["results"][0]["neighbour_correlation"] > 0.6 and "correlated" in as_json["warnings"][0]
    assert "No evidence" in succeeded("score", "a.tif", "--background", "correlated").out


def test_a_map_too_smooth_for_a_correlated_background_is_not_sent_there():
    geotiff("a.tif", ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(26, 26)), 5))
    assert "Cannot tell" in succeeded("score", "a.tif", "--background", "correlated").out
    out = succeeded("score", "a.tif").out
    assert "Use --background" not in out and out.count("sparse-gfss compare") == 1


@pytest.mark.parametrize(
    ("flags", "verdict"),
    [
        ("", "Neighbouring cells.*--adjust both"),
        ("--adjust time", "Neighbouring cells.*--adjust both"),
        ("--adjust place", "Detected"),
        ("--adjust both", "Detected"),
        ("--period 2", "Detected"),
        ("--adjust both --population people.tif", "Neighbouring cells.*rates as measurements"),
    ],
)
def test_a_smooth_series_has_a_p_value_where_its_null_allows_for_neighbours(flags, verdict):
    stack = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(20, 20, 20)), (0, 1.2, 1.2))
    stack[-2:, 3:10, 3:10] += 3
    geotiff("a.tif", np.round(200 + 100 * stack))
    geotiff("people.tif", np.full((20, 20), 1e4))
    search = ("--time", "time", "--prospective", "--max-duration", 3, *QUICK)
    assert re.search(f"values: {verdict}", succeeded("locate", "a.tif", *search, *flags.split()).out)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("a.tif --variable sst", "only NetCDF has variables"),
        ("a.tif --connectivity 8", "at most 2"),
        ("a.tif --graph a.nc", "--mask"),
        ("a.tif --knn 4 --id code", "--knn, --id cannot apply"),
        ("a.tif --mask a.nc", "another grid"),
        ("a.tif --mask m.tif --clusters m.tif", "is an input"),
        ("a.tif --column red", "no signal red"),
        ("a.tif --population people", "no file people"),
        ("a.tif --time time", "one image"),
        ("a.nc --time time --locate", "unevenly spaced, as from 2020-01-03 to 2020-01-06"),
        ("a.nc --time lat", "not an axis of signals"),
        ("a.nc --clusters b.png", "one image"),
        ("a.nii --clusters b.tif", "flat images"),
        ("a.csv --coords x,y --mask m.tif", "--mask cannot apply"),
        ("a.csv --coords x,y --clusters b.tif", "not made from a grid"),
    ],
)
def test_refusals_come_before_the_work(arguments, message):
    geotiff("a.tif", scene()), geotiff("m.tif", SEEN.astype("u1")), nifti("a.nii", brain())
    netcdf("a.nc", field(outbreak())[[0, 1, 2, 5]])
    np.savetxt("a.csv", ref.noise(20, 3), delimiter=",", header="x,y,level", comments="")
    outcome = run("score", *arguments.split())
    assert (outcome.status, outcome.out) == (2, "") and message in outcome.err, outcome.err


def test_tables_need_no_reader_of_images():
    np.savetxt("a.csv", ref.noise(30, 3), delimiter=",", header="x,y,level", comments="")
    geotiff("a.tif", scene())
    program = """if True:
        import sys
        sys.modules.update(dict.fromkeys(["rasterio", "xarray", "netCDF4", "nibabel", "PIL"]))
        import sparse_gfss as sg
        from sparse_gfss._cli import main
        assert all(getattr(sg, name) for name in sg.__all__) and sg.grid_graph((3, 4)).n_edges == 17
        assert main(["score", "a.csv", "--coords", "x,y"]) == 0
        sys.exit(main(["score", "a.tif"]))
    """
    outcome = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert outcome.returncode == 2 and re.search(r"needs rasterio.*pip install.*\[images\]", outcome.stderr)


def test_the_pacific():
    found = json.loads(succeeded("score", ref.data_file("pacific_sst/sst_ndjfm_anom.nc"), "--json").out)
    assert (found["graph"]["n_nodes"], len(found["results"])) == (450, 50)
    assert all(result["neighbour_correlation"] for result in found["results"])
