"""The monitor's clock, faults, drift and events."""

import json

import numpy as np
import pandas as pd
import pytest
import reference as ref
from command import run

import sparse_gfss as sg

SCANNER = sg.fit(sg.torus(8), rng=0)
CORNER = (np.arange(64) // 8 < 3) & (np.arange(64) % 8 < 3)


def rate(readings):
    return np.mean([reading.alarm for reading in readings])


def hourly(n_hours):
    hours, swing = np.arange(n_hours), 10 * np.cos(2 * np.pi * (np.arange(64) // 8) / 8)
    values = 50 + np.outer(np.sin(2 * np.pi * hours / 24), swing) + ref.noise(n_hours, 64)
    return pd.DataFrame(values, pd.date_range("2024-02-01", periods=n_hours, freq="h"))


@pytest.mark.parametrize("period", [24, "1D"])
def test_absent_rows_do_not_shift_the_phase(period):
    frame = hourly(2000)
    history, later = frame[:1440].drop(frame.index[900:906]), frame[1440:].drop(frame.index[1500:1507])
    assert rate(sg.Monitor(SCANNER, history, period=period).stream(later)) <= 0.035
    events = frame[1440:1680].to_numpy() + 2.5 * (np.arange(64) < 16)
    assert rate(sg.Monitor(SCANNER, history, period=period).stream(events)) >= 0.97


@pytest.mark.parametrize("fault", ["repaired", "revived", "stuck", "dead", "wild", "wild history"])
def test_one_faulty_sensor(fault):
    y = 60 + 3 * ref.noise(3000, 64)
    when = (
        slice(None, 1000)
        if fault in ("repaired", "revived")
        else slice(0, 1000, 50)
        if "history" in fault
        else slice(1000, None)
    )
    y[when, 3] = {"repaired": 60, "stuck": 0, "revived": np.nan, "dead": np.nan}.get(
        fault, 1e4 * y[when, 4] - 6e5
    )
    monitor = sg.Monitor(SCANNER, y[:1000])
    assert rate(monitor.stream(y[1000:])) <= 0.025
    assert monitor.update(y[-1] + 12 * CORNER[::-1]).alarm


def test_drift_is_followed_but_an_outbreak_is_not_learnt():
    y = ref.noise(8000, 64) + np.outer(np.arange(8000) / 3000, CORNER)
    assert rate(sg.Monitor(SCANNER, y[:1500], drift=None).stream(y[7400:7500])) > 0.5
    monitor = sg.Monitor(SCANNER, y[:1500])
    assert rate(monitor.stream(y[1500:7500])) <= 0.025
    assert rate(list(monitor.stream(y[7500:] + 3 * CORNER[::-1]))[-100:]) == 1


def test_alarms_that_run_on_are_one_event(tmp_path):
    frame = hourly(1460)
    frame.iloc[1450:, np.flatnonzero(CORNER)] -= 5
    monitor = sg.Monitor(SCANNER, frame[:1450], period="1D")
    list(monitor.stream(frame[1450:1455]))
    monitor.save(tmp_path / "monitor")
    for own in (monitor, sg.Monitor.load(tmp_path / "monitor")):
        event = list(own.stream(frame[1455:]))[-1].event
        assert (event.start, event.n_alarms, event.direction) == (1450, 10, "lowered")
        assert pd.Timestamp(event.start_time) == frame.index[1450] and event.size == pytest.approx(-5, abs=1)
        assert sorted(event.indices) == np.flatnonzero(CORNER).tolist()
    with pytest.raises(sg.InputError, match="time order"):
        monitor.update(frame.iloc[0].to_numpy(), time=frame.index[0])


def test_sparse_counts():
    rng = np.random.default_rng(0)
    means = rng.lognormal(-1, 1, 64)
    monitor = sg.Monitor(SCANNER, rng.poisson(means, (1500, 64)))
    assert monitor.counts and rate(monitor.stream(rng.poisson(means, (1500, 64)))) <= 0.025
    assert rate(monitor.stream(rng.poisson(means + 2 * CORNER, (10, 64)))) >= 0.8


def test_a_long_log_on_the_command(tmp_path):
    frame = hourly(400).drop(hourly(400).index[[100, 101, 380]])
    frame.iloc[-3:, np.flatnonzero(CORNER)] += 5
    log = frame.rename_axis(index="when", columns="sensor").stack().rename("level").reset_index()
    log[: 360 * 64].sample(frac=1, random_state=0).to_csv(tmp_path / "history.csv", index=False)
    log[360 * 64 :].to_csv(tmp_path / "log.csv", index=False)
    places = pd.DataFrame({"sensor": range(64), "x": np.arange(64) % 8, "y": np.arange(64) // 8})
    places.to_csv(tmp_path / "places.csv", index=False)
    fitted = run(
        "fit", tmp_path / "places.csv", "--coords", "x,y", "--id", "sensor", "--output", tmp_path / "model"
    )
    assert fitted.status == 0, fitted.err
    outcome = run(
        "stream",
        tmp_path / "model",
        tmp_path / "log.csv",
        "--history",
        tmp_path / "history.csv",
        "--time",
        "when",
        "--period",
        "1D",
        "--output",
        tmp_path / "out.jsonl",
    )
    assert outcome.status == 0, outcome.err
    lines = list(map(json.loads, (tmp_path / "out.jsonl").read_text().splitlines()))
    assert [pd.Timestamp(line["time"]) for line in lines] == frame.index[360:].tolist()
    assert all(line["alarm"] for line in lines[-3:]) and sum(line["alarm"] for line in lines[:-3]) <= 3


def test_an_onset_shows_on_sensors_that_are_steady_within_a_day_but_not_between_days():
    rng, scanner = np.random.default_rng(0), sg.fit(sg.torus(10), rng=0)
    steady = np.arange(100) < 30
    days = np.repeat(rng.normal(size=(41, 100)), 50, axis=0) * steady
    y = days + rng.normal(size=days.shape) * np.where(steady, 0.1, 1)
    monitor = sg.Monitor(scanner, y[:2010], alpha=0.05)
    state = monitor.state()
    quiet = [reading.score for reading in monitor.stream(y[2010:2030])]
    monitor.restore(state)
    assert monitor.update(y[2010] + 1.5 * steady).score > max(*quiet, monitor.threshold)
