"""No output costs the user any data, and a layer comes back as it was."""

import json
import sqlite3
import subprocess
import sys
from contextlib import closing
from datetime import date
from pathlib import Path

import geopandas as gp
import numpy as np
import pandas as pd
import pyarrow as pa
import pyogrio
import pytest
import shapely
from command import refusal, run, scored

import sparse_gfss as sg

FIND = "--column level --resamples 19 --clusters"


def features_of(path):
    return json.loads(Path(path).read_text())["features"]


def test_a_geopackage_keeps_its_other_layers(case):
    case("gpkg_other_layers_lost")
    areas = gp.read_file("areas.geojson")
    for name in ("roads", "rivers"):
        areas.to_file("project.gpkg", layer=name)
    for _ in range(2):
        scored(f"areas.geojson {FIND} project.gpkg")
    assert sorted(pyogrio.list_layers("project.gpkg")[:, 0]) == ["clusters", "rivers", "roads"]
    assert gp.read_file("project.gpkg", layer="roads").equals(areas)
    areas.to_file("theirs.gpkg", layer="clusters")
    assert "did not write" in refusal(f"areas.geojson {FIND} theirs.gpkg")


def test_a_checkpoint_cuts_only_its_own_output(case):
    case("checkpoint_cuts_other_output")
    run("fit", "--graph", "edges.csv", "--output", "ring")
    line = ("stream", "ring", "rows.csv", "--checkpoint", "state", "--output")
    assert run(*line, "monday.jsonl").status == 0
    Path("archive.jsonl").write_text(text := "1\n" * 50_000)
    assert run(*line, "archive.jsonl").status == 2 and Path("archive.jsonl").read_text() == text


def test_geojson_comes_back_as_it_came(case):
    case("layer_attributes_altered")
    scored(f"areas.geojson {FIND} out.geojson")
    for before, after in zip(features_of("areas.geojson"), features_of("out.geojson"), strict=True):
        own = {name: after["properties"][name] for name in before["properties"]}
        assert json.dumps(after | {"properties": own}) == json.dumps(before)


def test_a_geopackage_comes_back_with_its_types_ids_and_untested_features(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    x, y = np.divmod(np.arange(16), 4)
    columns = {
        "zone": np.arange(700, 716),
        "level": np.random.default_rng(0).normal(size=16) + 9 * (x < 1),
        "key": [None, *range(10**17 + 1, 10**17 + 16)],
        "urban": [None, True, *[False] * 14],
        "built": [date(2024, 3, 1)] * 16,
        "code": ["007"] * 15 + ["[1]"],
        "geom": shapely.to_wkb(shapely.box(x, y, x + 1, y + 1)),
    }
    options = {"geometry_name": "geom", "geometry_type": "Polygon", "layer_options": {"FID": "zone"}}
    pyogrio.write_arrow(pa.table(columns), "in.gpkg", layer="areas", crs="EPSG:27700", **options)
    assert scored(f"in.gpkg --where code=007 {FIND} out.gpkg").result["n_observed"] == 15

    def stored(path, layer):
        with closing(sqlite3.connect(path)) as database:
            kinds = {row[1]: row[2] for row in database.execute(f"PRAGMA table_info({layer})")}
            rows = database.execute(f"SELECT {', '.join(columns)} FROM {layer}").fetchall()
        return [kinds[name] for name in columns], rows, pyogrio.read_info(path)["crs"]

    assert stored("out.gpkg", "clusters") == stored("in.gpkg", "areas")
    assert gp.read_file("out.gpkg", fid_as_index=True).query("cluster == 1").index.tolist() == [
        700,
        701,
        702,
        703,
    ]


def test_coordinates_stay_where_they_were(case):
    case("geojson_metres_as_degrees")
    areas = gp.read_file("areas.geojson")
    areas.to_crs("+proj=aea +lat_1=40 +lat_2=48 +lat_0=30 +lon_0=-98 +datum=WGS84").to_file("albers.shp")
    scored(f"albers.shp {FIND} out.geojson")
    assert gp.read_file("out.geojson").total_bounds == pytest.approx(areas.total_bounds)
    case("model_layer_wrong_longitude")
    run("fit", "--graph", "areas.geojson", "--graph-id", "code", "--output", "model")
    scored(f"values.csv --model model {FIND} out.geojson")
    assert gp.read_file("out.geojson").within(gp.read_file("areas.geojson")).all()


def test_names_that_clash_are_made_distinct(case):
    case("layer_write_crashes")
    areas = gp.read_file("cased.geojson")[["level", "geometry"]]
    areas.assign(middle=areas.representative_point()).to_parquet("two.parquet")
    scored(f"two.parquet {FIND} out.gpkg")
    assert gp.read_file("out.gpkg").middle.str.startswith("POINT").all()
    for name in ("renamed.geojson", "cased.geojson"):
        scored(f"{name} {FIND} out.gpkg")
        written = gp.read_file("out.gpkg").to_dict("list").values()
        before = pd.DataFrame(item["properties"] for item in features_of(name))
        assert all(column in written for column in before.to_dict("list").values())


def test_a_line_list_takes_its_population_from_the_layer(case):
    case("model_layer_wrong_longitude")
    areas = gp.read_file("areas.geojson").assign(people=np.arange(1, 17) * 1000)
    areas.to_file("people.gpkg")
    cases = np.array([30, 30, 0, *range(3, 16)])
    pd.DataFrame({"code": areas.code.repeat(cases)}).to_csv("cases.csv", index=False)
    found = scored("cases.csv --graph people.gpkg --count-rows --population people --rho 0.5").result
    right = sg.fit(sg.contiguity_graph(areas), 0.5).score(cases, population=areas.people.to_numpy())
    assert (found["n_observed"], found["z"]) == (16, pytest.approx(right.z))


# A limit on the size of files stands in for a full disk. With its signal left on, it kills in mid-write.
CRAMPED = """
import json, os, resource, signal, sys
from pathlib import Path
from sparse_gfss._cli import main

outcomes = []
for line in sys.argv[1:]:
    words = [*line.split(), "--quiet", "--jobs", "1"]
    target = Path(line.split()[-1])
    assert main(words) == 0
    old = target.read_bytes()
    for room, killed in ((50, False), (len(old) - 20, False), (len(old) // 2, True)):
        if not (child := os.fork()):
            os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
            signal.signal(signal.SIGXFSZ, signal.SIG_DFL if killed else signal.SIG_IGN)
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))
            os._exit(main(words))
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        outcomes.append([target.name, killed, status, target.read_bytes() == old])
Path("outcomes.json").write_text(json.dumps(outcomes))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork and limits on files")
def test_a_full_disk_or_a_kill_leaves_the_old_file(case):
    case("geojson_cut_short_when_space_runs_out")
    np.save("rows.npy", np.random.default_rng(0).normal(size=(9, 16)))
    quick = "--column level --rho 1"
    lines = [
        f"score areas.geojson {quick} --resamples 0 --clusters clusters.{kind}"
        for kind in ("geojson", "gpkg", "csv")
    ]
    lines += [f"score areas.geojson {quick} --output out.{kind}" for kind in ("json", "xlsx")]
    lines += [f"score areas.geojson {quick} --report page.html"]
    lines += ["fit --graph areas.geojson --output model", "stream model rows.npy --output out.jsonl"]
    done = subprocess.run([sys.executable, "-B", "-c", CRAMPED, *lines], capture_output=True, text=True)
    assert done.returncode == 0 and "Traceback" not in done.stderr, done.stderr
    outcomes = json.loads(Path("outcomes.json").read_text())
    assert len(outcomes) == 3 * len(lines)
    for name, killed, status, unchanged in outcomes:
        assert unchanged and (status < 0 if killed else status == 2), name


def test_effects_and_the_p_value_s_route_are_in_every_output(case):
    case("gpkg_other_layers_lost")
    line = "areas.geojson --column level --resamples 99 --clusters"
    result = scored(f"{line} out.csv").result
    scored(f"{line} out.gpkg")
    top = result["clusters"][0]
    low, high = top["effect_interval"]
    assert result["pvalue_method"] and low < top["effect"] < high
    for table in (pd.read_csv("out.csv"), gp.read_file("out.gpkg")):
        first = table[table.cluster == 1].iloc[0]
        assert [first.effect, first.effect_low, first.effect_high] == pytest.approx(
            [top["effect"], low, high]
        )


def test_coordinates_that_are_not_finite_are_refused(case):
    case("geojson_in_metres")
    document = json.loads(Path("wells.geojson").read_text())
    document["features"][2]["geometry"]["coordinates"][0] = float("inf")
    Path("wells.geojson").write_text(json.dumps(document))
    assert "(3) have coordinates that are not finite" in refusal("wells.geojson --column value")
