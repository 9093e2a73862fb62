"""Searches in time on tables with a calendar, places of their own, memory or extra variation."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
import reference as ref
from command import run
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

import sparse_gfss as sg

STEPS, BLOCK = 21, [0, 1, 2, 8, 9, 10, 16, 17]
PEOPLE = np.random.default_rng(0).lognormal(6, 0.5, 64).round()
WEEKS = np.linspace(1, 2, STEPS) * np.where(np.arange(STEPS) % 7 > 4, 0.5, 1)
SCANNER = sg.fit(ref.grid(8))
QUICK = {"n_resamples": 19, "max_clusters": 1, "prospective": True, "max_duration": 6}


def bump(height):
    table = np.zeros((STEPS, 64))
    table[-4:, BLOCK] = height
    return table


def counts(rng, height=0, by_step=True, by_place=True, varying=False):
    rates = 0.02 * np.outer(WEEKS**by_step, PEOPLE * rng.gamma(8, 1 / 8, 64) ** by_place)
    return rng.poisson(rates * (1 + bump(height)) * rng.gamma(6, 1 / 6, rates.shape) ** varying)


def readings(rng, height=0, memory=0.7, spreads=0.7, levels=10, cycle=5):
    noise = rng.normal(size=(STEPS, 64))
    for step in range(1, STEPS):
        noise[step] = memory * noise[step - 1] + np.sqrt(1 - memory**2) * noise[step]
    own = (noise + bump(height)) * rng.lognormal(0, spreads, 64) + levels * rng.normal(size=64)
    return own + cycle * WEEKS[:, None]


CASES = {
    "steps": (lambda *a: counts(*a, by_place=False), {"population": PEOPLE, "adjust": "time"}),
    "places": (lambda *a: counts(*a, by_step=False), {"population": PEOPLE, "adjust": "place"}),
    "both": (lambda *a: counts(*a, varying=True), {"population": PEOPLE, "adjust": "both"}),
    "trials": (counts, {"trials": PEOPLE, "adjust": "both"}),
    "margins": (lambda *a: counts(*a, varying=True), {"expected": "margins"}),
    "readings": (readings, {"adjust": "both"}),
}


@pytest.mark.parametrize("name", CASES)
def test_false_alarms(name):
    (draw, options), rng = CASES[name], np.random.default_rng(0)
    tops = [SCANNER.locate_in_time(draw(rng), rng=seed, **QUICK, **options)[0] for seed in range(44)]
    ref.assert_level([top.pvalue for top in tops], 0.25)


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("name", CASES)
def test_an_outbreak_is_found_without_a_warning(name, gaps):
    (draw, options), rng = CASES[name], np.random.default_rng(1)
    table = draw(rng, 4).astype(float)
    if gaps and name != "margins":
        table[rng.random(table.shape) < 0.1] = table[3] = table[:, 40] = np.nan
    with warnings.catch_warnings(action="error"):
        top = SCANNER.locate_in_time(table, rng=0, n_resamples=39, nan_policy="mask", **options)[0]
    assert top.pvalue < 0.03 and top.direction == "raised"
    assert (top.first, top.last) == (17, 20) and len(np.setxor1d(top.indices, BLOCK)) <= 2


@pytest.mark.parametrize(
    ("draw", "options", "advice"),
    [
        (lambda rng: counts(rng, by_place=False), {"population": PEOPLE}, "whole map.*'time'"),
        (lambda rng: counts(rng, by_step=False), {"population": PEOPLE}, "other times.*'place'"),
        (counts, {"population": PEOPLE, "adjust": "time"}, "other times.*'both'"),
        (lambda rng: readings(rng, 3, 0.5, 0, 0, 0), {}, "step before.*'place'"),
        (lambda rng: readings(rng, 3, 0, 0.7, 0, 0), {}, "noisier.*'place'"),
    ],
)
def test_what_else_could_explain_a_cluster_is_named(draw, options, advice):
    with pytest.warns(UserWarning, match=advice):
        SCANNER.locate_in_time(
            draw(np.random.default_rng(2)), rng=0, n_resamples=39, max_clusters=1, **options
        )


@pytest.mark.parametrize("kind", ["population", "trials"])
@pytest.mark.parametrize("with_covariate", [False, True])
def test_expected_cases_are_those_of_a_regression_on_places_and_steps(kind, with_covariate):
    rng = np.random.default_rng(3)
    table, covariate = counts(rng, 4), rng.normal(size=(STEPS, 64, 1))
    sizes = (PEOPLE * rng.uniform(1, 2, table.shape)).round()
    options = {kind: sizes} | ({"covariates": covariate} if with_covariate else {})
    (top,) = SCANNER.locate_in_time(table, adjust="both", n_resamples=0, max_clusters=1, **options)
    columns = [np.repeat(np.eye(STEPS), 64, 0)[:, 1:], np.tile(np.eye(64), (STEPS, 1))]
    x = np.hstack(columns + [covariate.reshape(-1, 1)] * with_covariate)

    def means(slopes):
        odds = np.exp(x @ slopes - 3)
        return sizes.ravel() * odds / (1 + odds * (kind == "trials"))

    slopes = optimize.fsolve(lambda own: x.T @ (means(own) - table.ravel()), np.zeros(x.shape[1]))
    expected = means(slopes).reshape(table.shape)[top.first : top.last + 1, top.indices].sum()
    assert top.expected == pytest.approx(expected, rel=1e-3)


@given(st.integers(0, 10**6))
def test_no_place_or_step_can_move_an_adjusted_cluster_by_its_level(seed):
    rng = np.random.default_rng(seed)
    table = readings(rng, 5)
    moved = table + rng.normal(0, 1e3, 64) + rng.normal(0, 1e3, (STEPS, 1))
    first, second = (
        SCANNER.locate_in_time(own, adjust="both", n_resamples=0, max_clusters=1)[0] for own in (table, moved)
    )
    assert (first.first, first.last, list(first.indices)) == (second.first, second.last, list(second.indices))


@pytest.mark.parametrize("adjust", ["time", "place", "both"])
def test_tables_with_nothing_to_find(adjust):
    sparse = np.zeros((STEPS, 64))
    sparse[[2, 9], [5, 60]] = 1
    for table, options in [
        (np.full((STEPS, 64), 7.0), {}),
        (0 * sparse, {"population": PEOPLE}),
        (sparse, {"trials": PEOPLE}),
        (sparse, {"expected": "margins"}),
        (ref.noise(2, 64, 1), {}),
    ]:
        found = SCANNER.locate_in_time(table, adjust=adjust, rng=0, n_resamples=19, **options)
        assert all(cluster.pvalue > 0.05 for cluster in found)


def test_stuck_neighbours_are_no_cluster():
    table = readings(np.random.default_rng(4))
    table[:, BLOCK] = 3.0
    assert SCANNER.locate_in_time(table, adjust="both", rng=0, n_resamples=39)[0].pvalue > 0.05


def test_the_command_advises_and_adjusts(tmp_path):
    table = counts(np.random.default_rng(5), 1.5, by_place=False)
    steps, places = np.indices(table.shape).reshape(2, -1)
    columns = {"area": places, "day": steps, "cases": table.ravel(), "people": PEOPLE[places]}
    pd.DataFrame(columns | {"x": places % 8, "y": places // 8}).to_csv(tmp_path / "long.csv", index=False)
    line = [
        "score",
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
    line += ["--population", "people", "--locate", "--resamples", 39, "--json"]
    assert "--adjust time" in run(*line, "--direction", "lowered").err
    outcome = run(*line, "--adjust", "time")
    top = json.loads(outcome.out)["results"][0]["clusters"][0]
    assert (top["first"], top["last"]) == (17, 20) and "--adjust" not in outcome.err
    with pytest.raises(sg.InputError, match="adjust must be one of"):
        SCANNER.locate_in_time(table, adjust="season")
