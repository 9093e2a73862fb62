"""Nulls in time that keep what the table has: its neighbours, its memory and its rhythm."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
import reference as ref
from command import run
from scipy import ndimage, signal

import sparse_gfss as sg
from sparse_gfss._noise.dependence import AutoregressiveRates

SCANNER, BLOCK = sg.fit(ref.grid(6)), [0, 1, 6, 7]
QUICK = {"n_resamples": 19, "max_clusters": 1, "prospective": True, "max_duration": 7}


def remembering(news, memory):
    return signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], news, axis=0)[-28:]


def smooth(rng, memory=0.0):
    fields = ndimage.gaussian_filter(rng.standard_t(4, (60, 6, 6)), (0, 1.2, 1.2)).reshape(60, 36)
    return remembering(fields / fields.std(), memory)


def wandering(rng):
    return rng.poisson(15 * np.exp(0.2 * remembering(rng.normal(size=(60, 36)), 0.7)))


def weekends(rng, outbreak=1):
    rates = np.full((42, 36), 3.0)
    rates[np.ix_(np.arange(42) % 7 > 4, BLOCK)] *= 5
    rates[-2:, [28, 29, 34, 35]] *= outbreak
    return rng.poisson(rates)


TABLES = {
    "neighbours": (smooth, {"adjust": "both"}),
    "neighbours and memory": (lambda rng: smooth(rng, 0.6), {"adjust": "both"}),
    "wandering counts": (wandering, {"expected": "margins"}),
    "weekends": (weekends, {"expected": "margins", "period": 7, "sigma": 1}),
    "weekend readings": (lambda rng: np.sqrt(weekends(rng) + 0.5), {"period": 7}),
}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", TABLES)
def test_false_alarms(name):
    (draw, options), rng = TABLES[name], np.random.default_rng(0)
    tops = [SCANNER.locate_in_time(draw(rng), rng=seed, **QUICK, **options)[0] for seed in range(44)]
    ref.assert_level([top.pvalue for top in tops], 0.25)


def test_an_outbreak_stands_out_from_correlated_neighbours():
    table = smooth(np.random.default_rng(1))
    table[-4:, BLOCK] += 5
    table[5, 3] = table[9] = np.nan
    (top,) = SCANNER.locate_in_time(table, adjust="both", nan_policy="mask", rng=0, **QUICK)
    assert top.pvalue <= 0.05 and top.first == 24 and top.recurrence_interval == 1 / top.pvalue


@pytest.mark.parametrize("model", [{"expected": "margins"}, {"population": np.ones(36), "adjust": "place"}])
def test_a_rhythm_is_named_and_then_allowed_for(model):
    table = weekends(np.random.default_rng(2))
    with pytest.warns(UserWarning, match="every 7 steps.*period=7"):
        (top,) = SCANNER.locate_in_time(table, rng=0, sigma=1, **QUICK, **model)
    assert np.isnan(top.recurrence_interval)
    with warnings.catch_warnings(action="error"):
        (top,) = SCANNER.locate_in_time(
            weekends(np.random.default_rng(2), 5), period=7, rng=0, **QUICK, **model
        )
    assert (top.first, top.indices.tolist()) == (40, [28, 29, 34, 35]) and top.pvalue <= 0.05


@pytest.mark.parametrize("earlier", [10, 17, 24])
def test_two_outbreaks_on_the_same_weekdays_are_no_rhythm(earlier):
    rates = np.full((42, 36), 4.0)
    rates[np.ix_([*range(earlier, earlier + 3), *range(38, 42)], BLOCK)] *= 4
    table = np.random.default_rng(0).poisson(rates)
    with warnings.catch_warnings(action="error"):
        (top,) = SCANNER.locate_in_time(table, expected="margins", sigma=1, rng=0, **QUICK)
    assert top.first == 38 and top.recurrence_interval >= 20


def test_expected_cases_come_from_the_same_day_of_the_week():
    table = weekends(np.random.default_rng(3), 5)
    (top,) = SCANNER.locate_in_time(table, expected="margins", period=7, n_resamples=0, max_clusters=1)
    days = [table[step % 7 :: 7] for step in range(top.first, top.last + 1)]
    shares = [day[:, top.indices].sum() / day.sum() for day in days]
    assert top.expected == pytest.approx(table[top.first : top.last + 1].sum(axis=1) @ shares)


def test_correlated_neighbours_are_named_where_the_null_ignores_them():
    with pytest.warns(sg.CalibrationWarning, match="neighbours rise and fall together.*'both'"):
        SCANNER.locate_in_time(
            smooth(np.random.default_rng(4)), adjust="time", rng=0, n_resamples=19, max_clusters=1
        )


def test_wandering_is_measured_whatever_the_places_levels():
    rng = np.random.default_rng(5)
    logs = 0.3 * remembering(rng.normal(size=(60, 3000)), 0.7) + rng.normal(0, 0.3, 3000)
    seen = AutoregressiveRates.seen_in(logs + rng.normal(size=logs.shape), np.ones(logs.shape))
    assert seen.memory == 0.7 and seen.variation == pytest.approx(0.09, rel=0.15)


def test_durations():
    table = np.random.default_rng(7).poisson(5, (12, 36))
    table[5, BLOCK] += 90
    options = {"population": np.ones(36), "sigma": 1, "n_resamples": 0, "max_clusters": 1}
    for shortest in (1, 3, 8):
        (top,) = SCANNER.locate_in_time(table, min_duration=shortest, **options)
        assert top.first <= 5 <= top.last == top.first + shortest - 1
    for wrong, cause in [
        ({"min_duration": 4, "max_duration": 2}, "max_duration is 2"),
        ({"period": 7}, "at least 14"),
    ]:
        with pytest.raises(sg.InputError, match=cause):
            SCANNER.locate_in_time(table, **options, **wrong)


def test_the_command_takes_a_period_and_withholds_a_doubtful_recurrence(tmp_path):
    table = weekends(np.random.default_rng(6))
    steps, places = np.indices(table.shape).reshape(2, -1)
    days = pd.date_range("2024-01-01", periods=42)[steps]
    columns = {"area": places, "day": days, "cases": table.ravel(), "x": places % 6, "y": places // 6}
    pd.DataFrame(columns).to_csv(tmp_path / "long.csv", index=False)
    line = [
        "locate",
        tmp_path / "long.csv",
        "--coords",
        "x,y",
        "--id",
        "area",
        "--time",
        "day",
        "--column",
        "cases",
    ]
    line += ["--expected", "margins", "--prospective", "--resamples", 19, "--sigma", 1, "--max-clusters", 1]
    outcome = run(*line)
    assert "--period 7" in outcome.err and "cluster 1" in outcome.out and "once in" not in outcome.out
    outcome = run(*line, "--period", "7D", "--min-duration", 2, "--json", "--report", tmp_path / "page.html")
    (top,) = json.loads(outcome.out)["results"][0]["clusters"]
    assert top["pvalue"] > 0.05 and top["first"] <= 40
    assert "period of 7 steps" in (tmp_path / "page.html").read_text("utf-8")


def test_a_rough_background_has_no_recurrence_interval():
    table = np.random.default_rng(0).normal(size=(12, 8, 8)).cumsum(axis=1).cumsum(axis=2).reshape(12, 64)
    scanner = sg.fit(sg.grid_graph((8, 8)), rng=0)
    with pytest.warns(sg.CalibrationWarning, match="only rough.*adjust='both'"):
        found = scanner.locate_in_time(
            table, background="correlated", prospective=True, n_resamples=19, rng=0
        )
    assert np.isnan(found[0].recurrence_interval)
