"""Files that earlier commits wrote. The readings in saved_v1/running are those that bff8eae gave."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import reference as ref
from command import run

import sparse_gfss as sg

RUNNING, SECOND = ref.ROOT / "tests" / "saved_v1" / "running", ref.ROOT / "tests" / "saved_v2"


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
