"""Files that earlier commits wrote. The readings in saved_v1/running are those that bff8eae gave."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import reference as ref
from command import run

import sparse_gfss as sg

RUNNING = ref.ROOT / "tests" / "saved_v1" / "running"
SECOND = ref.ROOT / "tests" / "saved_v2"
THIRD = ref.ROOT / "tests" / "saved_v3"


def test_a_version_1_monitor_gives_the_readings_that_it_would_have(tmp_path):
    y = ref.noise(160, 16)
    y[140:, :4] += 3
    y[135, 2] = np.nan
    sg.Monitor.load(RUNNING / "monitor.gfss").save(tmp_path / "migrated")
    for path in (RUNNING / "monitor.gfss", tmp_path / "migrated"):
        expected = json.loads((RUNNING / "readings.json").read_text())
        for own, (alarm, score, pvalue, step, nodes) in zip(
            sg.Monitor.load(path).stream(y[130:]), expected, strict=True
        ):
            assert (own.alarm, own.score, own.pvalue, own.step) == pytest.approx(
                (alarm, score, pvalue, step), abs=1e-6
            )
            assert (own.cluster and sorted(own.cluster.indices.tolist())) == nodes


def test_a_version_1_checkpoint_resumes(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(RUNNING, tmp_path / "run"))
    line = "scanner.gfss signals.csv --history history.csv --alpha 0.05 --smoothing 0.4 --output out.jsonl"
    outcome = run("stream", *line.split(), "--checkpoint", "checkpoint.gfss")
    assert outcome.status == 0, outcome.err
    resumed, whole = (
        [json.loads(line)["score"] for line in Path(name).read_text().splitlines()]
        for name in ("out.jsonl", "whole.jsonl")
    )
    assert resumed == pytest.approx(whole, abs=1e-6) and len(whole) == 40


def test_version_2_files_still_open():
    levels, y = np.arange(1, 26.0) ** 0.5, ref.noise(8, 25)
    dense = sg.fit(ref.grid(5), 0.5, sigma=levels, method="dense")
    assert sg.load(SECOND / "masses.gfss").score(y).z == pytest.approx(dense.score(y).z, abs=0.04)
    scanner, y = sg.load(SECOND / "multilevel.gfss"), ref.noise(8, 60**2)
    assert scanner.method == "multilevel"
    assert scanner.score(y, sigma=1).z == pytest.approx(ref.ExactTorus(60).z(y, 0.03), abs=0.12)
    reading = sg.Monitor.load(SECOND / "monitor.gfss").update(
        5.0 * (np.arange(16) < 4), time="2024-01-06 03:00"
    )
    assert reading.alarm and reading.step == 123


def test_a_version_3_grid_keeps_its_mask_and_its_coordinates():
    """It has 30 m cells, and its top left corner is at (500000, 4000000)."""
    scanner = sg.load(THIRD / "grid.gfss")
    image = ref.noise(6, 7)
    image[4:, :2] = np.nan
    image[:2, 3:] += 20
    seen = np.isfinite(image)
    cells = np.argwhere(seen)
    exact = ref.Exact(np.abs(cells[:, None] - cells).sum(axis=2) == 1)
    assert scanner.score(image, sigma=1).z == pytest.approx(exact.z(image[seen], 0.5))
    (top,) = scanner.locate(image, n_resamples=0, max_clusters=1)
    assert (*top.centre, top.area) == pytest.approx((500_150, 3_999_970, 8 * 30**2))
    assert top.unit == "m"


def test_a_version_3_mesh_keeps_its_vertices():
    """They are a square of 4 by 4, and 2 apart."""
    y = ref.noise(1, 16)[0]
    y[:4] += 20
    (top,) = sg.load(THIRD / "mesh.gfss").locate(y, n_resamples=0, max_clusters=1, direction="raised")
    vertices = 2 * np.argwhere(np.ones((4, 4)))[top.indices]
    assert np.array_equal(top.bounding_box, [vertices.min(axis=0), vertices.max(axis=0)])
    triangles = np.array([2, 3, 3, 1, 3, 6, 6, 3, 3, 6, 6, 3, 1, 3, 3, 2])  # at each vertex, each of area 2
    assert top.area == pytest.approx(triangles[top.indices].sum() * 2 / 3)


def test_a_version_3_reduced_engine_gives_the_exact_answer():
    scanner = sg.load(THIRD / "reduced.gfss")
    y = ref.noise(8, scanner.n_nodes)
    exact = ref.Exact(ref.power_law(scanner.n_nodes))
    assert scanner.score(y, sigma=1).z == pytest.approx(exact.z(y, 0.5), abs=0.15)


@pytest.mark.parametrize("watch", ["changes", "counts"])
def test_a_version_3_monitor_goes_on_as_it_did_when_it_was_saved(watch):
    monitor = sg.Monitor.load(THIRD / f"{watch}.gfss")
    for step in json.loads((THIRD / "readings.json").read_text())[watch]:
        own = monitor.update(np.array(step["values"]), time=step["time"])
        assert [own.alarm, own.score, own.pvalue, own.step] == pytest.approx(step["reading"], abs=1e-4)
    assert own.alarm
