"""The shared examples of monitors and streams that went wrong, each with its right outcome."""

import json
import shlex
import subprocess
import sys
import zoneinfo
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import reference as ref
from command import PROGRAM, run
from distributed import Client

import sparse_gfss as sg


def streamed(line):
    outcome = run("stream", "grid.gfss", *shlex.split(line), "--output", "out.jsonl")
    assert outcome.status == 0, outcome.err
    records = list(map(json.loads, Path("out.jsonl").read_text().splitlines()))
    return [record["name"] for record in records if record.get("alarm")], sum(
        "error" in item for item in records
    )


def test_a_monitor_s_clock_in_the_command(case):
    case("monitor_future_time")
    run("fit", "--graph", "edges.csv", "--output", "grid.gfss")
    flags = "--history history.csv --time time --period 1D"
    alarms, errors = streamed(f"today.csv {flags}")
    later, more = streamed(f"today_one_bad_time.csv {flags}")
    assert "15:00" in alarms[0] and (later[0], errors, more) == (alarms[0], 0, 1)
    case("monitor_packed_hours")
    plain, _ = streamed("today_plain.csv --history history_plain.csv --time time --period 24")
    for period in ("24", "1D"):
        packed, _ = streamed(f"today_packed.csv --history history_packed.csv --time time --period {period}")
        assert len(packed) == len(plain) and packed[0].endswith("15")


def office_hours(zone=None):
    times = pd.date_range("2024-06-01", periods=24 * 22, freq="h", tz=zone)
    busy = np.outer((times.hour >= 8) & (times.hour < 18), np.arange(25) < 10)
    return pd.DataFrame(np.random.default_rng(0).normal(size=busy.shape) + 20 * busy, times)


def scores(readings):
    return [reading.score for reading in readings]


def test_a_monitor_s_clock_in_python():
    scanner = sg.fit(sg.torus(5), rng=0)

    def monitor(table):
        return sg.Monitor(scanner, table.iloc[:480], period=np.timedelta64(1, "D"))

    table = office_hours()
    right = scores(monitor(table).stream(table[486:]))
    periods = table.to_period("h")
    watching = monitor(periods)
    assert scores(watching.update(periods.iloc[row]) for row in range(486, 528)) == pytest.approx(right)
    utc = office_hours("UTC")
    assert scores(monitor(utc).stream(utc[486:].tz_convert("America/New_York"))) == pytest.approx(right)
    watching = monitor(table)
    watching.update(table.iloc[480], time="2036-06-21 00:00")
    with pytest.warns(sg.InputWarning, match="mistyped"):
        assert watching.update(table.iloc[481]).step == 481
    with pytest.raises(sg.InputError, match="2036-06-21"):
        monitor(table.rename({table.index[5]: pd.Timestamp("2036-06-21")}))


def test_a_missing_database_of_zones_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "tzdata", None)
    for name in [name for name in sys.modules if name.startswith("tzdata.")]:
        monkeypatch.delitem(sys.modules, name)
    zoneinfo.reset_tzpath([])
    try:
        with pytest.raises(sg.InputError, match="no database of time zones"):
            sg.pivot(
                pd.DataFrame({"p": [0], "t": ["2024-01-01"]}),
                place="p",
                time="t",
                counts=True,
                timezone="Asia/Thimphu",
            )
    finally:
        zoneinfo.reset_tzpath()


def test_dask_works_where_it_is_told_to():
    scanner = sg.fit(sg.torus(4))
    y = ref.noise(8, 16)
    local = {"host": "127.0.0.1", "protocol": "tcp://", "processes": False}
    local |= {"dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with Client(n_workers=1, threads_per_worker=1, **local), dask.config.set(scheduler="threads"):
        assert scanner.score(da.from_array(y, chunks=(4, -1))).z == pytest.approx(scanner.score(y).z)


def test_one_part_remembers_what_another_was_told(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    weighted = sg.fit(sg.torus(6), 0.7, population=rng.uniform(1000, 9000, 36), method="chebyshev")
    own = sg.Monitor(weighted, rng.poisson(30, (120, 36))).scanner
    assert (own.rho, own.method) == (0.7, "chebyshev")
    sg.fit(sg.torus(6), 0.7).save("model")
    for name, rows in (("first", 120), ("second", 120), ("today", 3)):
        np.save(name, rng.normal(size=(rows, 36)))
    line = ("stream", "model", "today.npy", "--output", "out", "--checkpoint", "position", "--history")
    assert run(*line, "first.npy").status == 0 and "another history" in run(*line, "second.npy").err


def test_a_pipe_gathers_jittered_rows_as_the_file_does(case):
    case("stream_pipe_time_step")
    run("fit", "--graph", "edges.csv", "--output", "grid.gfss")
    flags = "--time time --time-step 1h --nan-policy mask"
    line = [*PROGRAM, "stream", "grid.gfss", "-", *flags.split()]
    piped = subprocess.check_output(line, input=Path("log.csv").read_bytes()).decode()
    (alarm,), errors = streamed(f"log.csv {flags}")
    assert "04:0" in alarm and not errors
    assert [json.loads(row)["alarm"] for row in piped.splitlines()] == [hour == 4 for hour in range(6)]
