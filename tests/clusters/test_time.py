"""Clusters in space and time, and long tables."""

import json

import numpy as np
import pandas as pd
import pytest
import reference as ref
from command import run

import sparse_gfss as sg

PEOPLE = np.random.default_rng(0).lognormal(6, 0.5, 64).round()
BLOCK = [0, 1, 8, 9, 16, 17]
SCANNER = sg.fit(ref.grid(8))


def outbreak(first, last, seed=0, risk=4):
    rates = np.tile(0.005 * PEOPLE, (20, 1))
    rates[first : last + 1, BLOCK] *= risk
    return np.random.default_rng(seed).poisson(rates)


MODELS = [
    {"population": PEOPLE},
    {"trials": PEOPLE},
    {"expected": np.tile(PEOPLE, (20, 1))},
    {"expected": "margins"},
    {},
]


@pytest.mark.parametrize("model", MODELS)
def test_the_region_and_its_interval(model):
    table = outbreak(7, 10) if model else ref.noise(20, 64) + outbreak(7, 10, risk=1e3) / (2 * PEOPLE)
    top = SCANNER.locate_in_time(table, rng=0, n_resamples=39, direction="raised", **model)[0]
    assert (
        (top.first, top.last) == (7, 10) and len(np.setxor1d(top.indices, BLOCK)) <= 1 and top.pvalue < 0.03
    )


@pytest.mark.parametrize("model", [MODELS[0], MODELS[3]])
def test_false_alarms(model):
    options = {"n_resamples": 19, "max_clusters": 1, "prospective": True, "max_duration": 4} | model
    tops = [SCANNER.locate_in_time(outbreak(0, 0, seed, 1), rng=seed, **options)[0] for seed in range(64)]
    ref.assert_level([top.pvalue for top in tops], 0.2)
    assert all(top.last == 19 and top.first >= 16 for top in tops)
    assert all(top.recurrence_interval == 1 / top.pvalue for top in tops if top.pvalue > 0.05)


def long_table(table, form="%Y-%m-%d"):
    days = pd.date_range("2024-03-01", periods=len(table)).strftime(form)
    frame = pd.DataFrame(
        {"area": np.tile(np.arange(64), len(table)), "day": days.repeat(64), "cases": table.ravel()}
    )
    return frame.assign(people=PEOPLE[frame.area]).query("cases > 0").sample(frac=1, random_state=0)


@pytest.mark.parametrize(
    "form", ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%d %b %Y", "%B %d, %Y", "%Y%m%d"]
)
def test_dates_as_people_write_them(form):
    table = outbreak(7, 10)
    wide = sg.pivot(
        long_table(table, form), place="area", time="day", value="cases", counts=True, ids=range(64)
    )
    assert (wide.to_numpy() == table).all() and wide.index[0] == pd.Timestamp("2024-03-01")


def test_an_ambiguous_date_is_a_question():
    frame, names = (
        long_table(outbreak(0, 0)[:9], "%d/%m/%Y"),
        {"place": "area", "time": "day", "value": "cases"},
    )
    with pytest.raises(sg.InputError, match=r"date.order"):
        sg.pivot(frame, **names)
    assert len(sg.pivot(frame, date_order="dmy", **names)) == 9


def test_the_night_the_clocks_go_back():
    times = pd.date_range("2024-10-26 22:00", periods=8, freq="h", tz="Europe/Paris")
    frame = pd.DataFrame({"at": "a", "when": [time.isoformat() for time in times], "level": np.arange(8.0)})
    wide = sg.pivot(frame.drop(2), place="at", time="when", value="level")
    assert np.array_equal(wide["a"], [0, 1, np.nan, 3, 4, 5, 6, 7], equal_nan=True)


def test_indirect_standardisation():
    people = pd.DataFrame(
        [(place, year, age, size) for year in (2000, 2002) for place, age, size in
         (("a", "old", 100), ("a", "young", 100), ("b", "old", 300), ("b", "young", 900))],
        columns=["place", "year", "age", "population"],
    )  # fmt: skip
    cases = pd.DataFrame(
        {
            "place": ["a", "b", "b"],
            "year": [2000, 2001, 2002],
            "age": ["old", "old", "young"],
            "cases": [30, 10, 10],
        }
    )
    observed, expected = sg.standardise(cases, people, place="place", time="year", strata=["age"])
    assert observed.sum().to_dict() == {"a": 30, "b": 20}
    assert expected.sum().to_dict() == pytest.approx({"a": 40 / 4 + 10 / 10, "b": 40 * 3 / 4 + 9}, rel=1e-3)


@pytest.mark.parametrize("model", [("--population", "people"), ("--expected", "margins")])
def test_a_long_table_on_the_command(model, tmp_path):
    long_table(outbreak(16, 19)).to_csv(tmp_path / "long.csv", index=False)
    pd.DataFrame(np.transpose(ref.grid(8).nonzero()), columns=["from", "to"]).to_csv(
        tmp_path / "e.csv", index=False
    )
    outcome = run(
        "score", tmp_path / "long.csv", "--graph", tmp_path / "e.csv", "--time", "day", "--column", "cases",
        *model, "--locate", "--prospective", "--resamples", 39, "--json", "--report", tmp_path / "page.html",
    )  # fmt: skip
    assert outcome.status == 0, outcome.err
    top = json.loads(outcome.out)["results"][0]["clusters"][0]
    assert (top["first"], top["last"]) == (16, 19) and len(np.setxor1d(top["nodes"], BLOCK)) <= 1
    assert "2024-03-17" in (tmp_path / "page.html").read_text("utf-8")
