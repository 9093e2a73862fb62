"""The report, from Python and in a browser; and the list of clusters as a table."""

import base64
import doctest
import html
import json
import os
import pickle
import re
import shutil
import subprocess
from functools import reduce

import geopandas as gp
import nibabel
import numpy as np
import pandas as pd
import pytest
import reference as ref
import shapely
from command import run
from image_files import AFFINE, brain

import sparse_gfss as sg

HOSTILE = "<script>alert('x')</script>\"&{{7*7}}"
HOT = [3, 4, 11, 12, 19, 20]
COLD = [43, 44, 51, 52, 59, 60]


@pytest.fixture(scope="module")
def areas():
    """Age rises to the east and triples the risk, so the population alone expects the wrong counts."""
    rng = np.random.default_rng(0)
    row, column = np.divmod(np.arange(64), 8)
    people = rng.integers(2000, 6000, 64)
    risk = 0.02 * 3 ** (column / 7) * (1 + 1.5 * np.isin(range(64), HOT) - 0.7 * np.isin(range(64), COLD))
    names = [f"Area {k}" for k in range(64)]
    names[3:5] = HOSTILE, "W" * 90
    columns = {"name": names, "people": people, "age": column / 7, "cases": rng.poisson(risk * people)}
    return gp.GeoDataFrame(columns, geometry=shapely.box(column, row, column + 1, row + 1), crs=32618)


@pytest.fixture(scope="module")
def searched(areas):
    scanner = sg.fit(areas, population=areas.people, rng=0)
    options = {"covariates": areas.age.to_numpy(), "sigma": 1}
    return scanner, scanner.locate(areas.cases, rng=0, n_resamples=99, **options), options


@pytest.fixture(scope="module")
def page(areas, searched, tmp_path_factory):
    scanner, clusters, options = searched
    path = tmp_path_factory.mktemp("report") / "page.html"
    sg.plot.report(path, scanner, areas.cases, clusters, layer=areas, title=HOSTILE, **options)
    return path.read_text("utf-8")


def part(page, pattern):
    return html.unescape(re.search(pattern, page, re.DOTALL)[1])


def expected_on_map(page):
    return np.array(re.findall(r"observed, ([\d.e+]+) expected(?:; cluster \d)?</title></", page), float)


def test_the_map_and_the_table_expect_the_same_counts(areas, searched, page):
    shown = expected_on_map(page)
    significant = [cluster for cluster in searched[1] if cluster.pvalue <= 0.05]
    assert sorted(cluster.indices.tolist() for cluster in significant) == [HOT, COLD]
    for cluster in significant:
        assert shown[cluster.indices].sum() == pytest.approx(cluster.expected, rel=1e-3)
        assert f"<td>{cluster.expected:,.1f}</td>" in page
    ordinary = np.setdiff1d(range(64), HOT + COLD)
    truth = 0.02 * 3**areas.age * areas.people
    assert shown[ordinary] == pytest.approx(truth[ordinary], rel=0.06)


def test_expected_counts_in_time(tmp_path):
    rng = np.random.default_rng(0)
    means = np.outer(np.linspace(20, 60, 12), np.ones(36))
    table = rng.poisson(means)
    table[9:11, :3] += 80
    scanner, people = sg.fit(sg.torus(6), 1.0), np.ones(36)
    clusters = scanner.locate_in_time(table, population=people, adjust="time", rng=0, n_resamples=39)[:1]
    sg.plot.report(tmp_path / "page.html", scanner, table, clusters, population=people)
    page = (tmp_path / "page.html").read_text("utf-8")
    shown = expected_on_map(page)
    assert len(shown) == 36 and np.sort(shown)[-3:].sum() == pytest.approx(clusters[0].expected, rel=1e-3)
    assert np.median(shown) == pytest.approx(means[9:11, 0].sum(), rel=0.05)
    assert "Each step had its own level" in page and "Cluster 1 through time" in page


def test_places_are_named_and_effects_are_shown(searched, page):
    assert "Area" in part(page, r'<p class="verdict">(.*?)</p>')
    assert f"{HOSTILE}, {'W' * 90}, Area 11" in html.unescape(page) and "<script" not in page
    top = searched[1][0]
    assert "{:.3g} ({:.3g} to {:.3g})".format(top.effect, *top.effect_interval) in page


def test_the_methods_say_what_was_done(page, tmp_path):
    methods = part(page, r'id="methods">(.*?)</p>')
    for fact in (
        sg.__version__,
        "64 nodes and 210 edges",
        "Poisson",
        "a covariate",
        "99 resamples",
        "Sharpnack",
    ):
        assert fact in methods
    sg.plot.report(tmp_path / "page.html", sg.fit(sg.torus(6), 1.0), ref.noise(2, 36), sigma=2)
    methods = part((tmp_path / "page.html").read_text("utf-8"), r'id="methods">(.*?)</p>')
    assert all(fact in methods for fact in ("known to be 2", "rho = 1.", "Benjamini")), methods
    assert "Poisson" not in methods and "Clusters" not in methods


def test_python_gives_the_commands_page(areas, page, tmp_path):
    areas.to_file(tmp_path / "areas.gpkg")
    flags = "--column cases --population people --covariate age --sigma 1 --locate --resamples 99 --report"
    assert run("score", tmp_path / "areas.gpkg", *flags.split(), tmp_path / "page.html").status == 0
    theirs = (tmp_path / "page.html").read_text("utf-8")
    for pattern in (r'<p class="verdict">(.*?)</p>', r"<svg(.*?)</svg>", r"<table>(.*?)</table>"):
        assert part(theirs, pattern) == part(page, pattern)


def test_what_does_not_belong_together_is_refused(areas, searched, tmp_path):
    scanner, clusters, _ = searched
    cases = areas.cases.to_numpy()
    calls = {
        "options that the search had": (sg.fit(areas, 1.0), cases, clusters, {}),
        "another scanner": (sg.fit(sg.torus(4), 1.0), cases[:16], clusters, {}),
        "a list of clusters for each": (scanner, [cases, cases], clusters, {}),
        "64 nodes; got 3": (scanner, cases, clusters, {"labels": ["a", "b", "c"]}),
        "no column 'town'": (scanner, cases, clusters, {"layer": areas, "labels": "town"}),
    }
    for message, (*arguments, options) in calls.items():
        with pytest.raises(sg.InputError, match=message):
            sg.plot.report(tmp_path / "page.html", *arguments, **options)
    assert not list(tmp_path.iterdir())


_RULER = """<body><script>
const pages = %s, seen = [];
for (const width of [360, 1200]) for (const page of pages) {
  const frame = Object.assign(document.createElement("iframe"), {width, height: 800, srcdoc: page});
  frame.onload = () => {
    const inner = frame.contentDocument, all = (what) => [...inner.querySelectorAll(what)];
    all("details").forEach((details) => details.open = true);
    const map = inner.querySelector(".map, .image img").getBoundingClientRect();
    seen.push({
      width, content: inner.documentElement.scrollWidth, map: map.width, scripts: inner.scripts.length,
      broken: all("img").filter((image) => !image.naturalWidth).length, heading: all("h1")[0].textContent,
    });
    document.title = btoa(JSON.stringify(seen));
  };
  document.body.append(frame);
}
</script>"""


def test_the_report_in_a_browser(page, tmp_path):
    """Each page is laid out in a frame, since a window cannot be as narrow as a phone."""
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None:
        pytest.skip("chromium is not on PATH")
    volumes = nibabel.Nifti1Image(np.stack([brain(0), brain(1)], axis=-1), AFFINE)
    scanner = sg.fit(volumes, 1.0)
    clusters = list(scanner.locate_each(volumes, n_resamples=19, rng=0))
    sg.plot.report(tmp_path / "volume.html", scanner, volumes, clusters, title=HOSTILE)
    pages = json.dumps([page, (tmp_path / "volume.html").read_text("utf-8")]).replace("<", r"\u003c")
    (tmp_path / "ruler.html").write_text(_RULER % pages, "utf-8")
    flags = ["--headless", "--disable-gpu", "--no-first-run", f"--user-data-dir={tmp_path / 'profile'}"]
    flags += [
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--disable-quic",
    ]
    flags += ["--host-resolver-rules=MAP * ~NOTFOUND"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:  # Chromium will not start as root otherwise
        flags.append("--no-sandbox")
    command = [browser, *flags, "--dump-dom", (tmp_path / "ruler.html").as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=120).stdout
    seen = json.loads(base64.b64decode(part(dom, r"<title>(.*?)</title>")))
    assert len(seen) == 4
    for layout in seen:
        assert layout["content"] <= layout["width"] and layout["map"] >= min(0.8 * layout["width"], 500), (
            layout
        )
        assert (layout["scripts"], layout["broken"]) == (0, 0) and HOSTILE in layout["heading"]


def test_clusters_are_a_list_with_a_table(searched):
    clusters = searched[1]
    frame = clusters.to_frame()
    assert (
        isinstance(clusters, list) and clusters == list(clusters) and repr(clusters) == repr(list(clusters))
    )
    assert frame.index.tolist() == list(range(1, len(clusters) + 1)) and "first" not in frame
    assert frame.expected.tolist() == [cluster.expected for cluster in clusters]
    assert (frame.effect_low[1], frame.effect_high[1]) == clusters[0].effect_interval
    assert frame.nodes[1] == clusters[0].nodes.tolist()
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(clusters))[:1].to_frame(), frame[:1])
    assert clusters[:0].to_frame().pvalue.empty


def test_the_notebook_view_keeps_text_as_text():
    graph = sg.as_graph(sg.torus(5), ids=[f"<b>{k}" for k in range(25)])
    y = ref.noise(1, 25)[0] + 9 * (np.arange(25) < 5)
    view = sg.fit(graph, 1.0).locate(y, n_resamples=0)._repr_html_()
    assert "<td>raised</td><td>5</td>" in view and "&lt;b&gt;0, " in view and "<b>" not in view


@pytest.mark.parametrize(
    "name", ["plot.report", "plot.map", "Clusters", "Clusters.to_frame", "read_image", "write_clusters"]
)
def test_docstring_examples(name):
    thing = reduce(getattr, name.split("."), sg)
    (test,) = doctest.DocTestFinder(recurse=False).find(thing)
    assert doctest.DocTestRunner().run(test) == (0, len(test.examples)) != (0, 0)
