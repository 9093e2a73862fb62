"""Tables as surveillance systems send them. Each remedy that a message names is applied."""

from pathlib import Path

import geopandas as gp
import numpy as np
import pandas as pd
import pytest
import shapely
from command import refusal, run, scored

import sparse_gfss as sg

AREAS = [f"{1001 + k:05}" for k in range(12)]
WEEKS = pd.date_range("2024-01-06", periods=10, freq="7D").strftime("%Y-%m-%d").tolist()
FEED = "feed.csv --graph edges.csv --id area --column cases --population people"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame({"from": AREAS[:-1], "to": AREAS[1:]}).to_csv("edges.csv", index=False)


def feed(times=WEEKS):
    rows = pd.DataFrame([(area, time) for time in times for area in AREAS], columns=["area", "week"])
    return rows.assign(cases=np.random.default_rng(0).poisson(8, len(rows)), people=1000)


def running(rows):
    return rows.assign(cases=rows.groupby("area").cases.cumsum())


def read(rows, flags="--time week"):
    rows.to_csv("feed.csv", index=False)
    return scored(f"{FEED} {flags}")


def refused(rows, flags="--time week"):
    rows.to_csv("feed.csv", index=False)
    return refusal(f"{FEED} {flags}")


def pivoted(rows, **options):
    return sg.pivot(rows, place="area", time="week", value="cases", counts=True, **options)


def test_a_revision_replaces_its_report():
    first = feed().assign(issued="early")
    revised = first.tail(24).assign(cases=lambda rows: rows.cases + 1, issued="late")
    both = pd.concat([first, revised])
    warning = read(both).err
    assert "--duplicates last" in warning and "'issued' (early, late)" in warning and "clocks" not in warning
    assert read(both, "--time week --duplicates last").account["total_tested"] == first.cases.sum() + 24
    assert read(both, "--time week --where issued=early").account["total_tested"] == first.cases.sum()
    assert pivoted(both[::-1], duplicates="first").sum().sum() == first.cases.sum() + 24


@pytest.mark.parametrize("how", ["first", "last"])
def test_dropping_copies_keeps_the_other_times_of_a_step(how):
    rows = feed(pd.date_range("2024-01-01", periods=21).strftime("%Y-%m-%d"))
    copied = pd.concat([rows, rows[30:50], rows[60:70].assign(cases=np.nan)]).sort_values(
        "week", kind="stable"
    )
    assert pivoted(copied, step="1W", duplicates=how).equals(pivoted(rows, step="1W"))
    assert run("fit", "--graph", "edges.csv", "--output", "model.gfss").status == 0
    piped = []
    for table in (rows, copied):
        table.drop(columns="people").to_csv("feed.csv", index=False)
        flags = f"--time week --id area --column cases --time-step 1W --duplicates {how}"
        output = Path(f"{len(table)}.jsonl")
        outcome = run(
            "stream", "model.gfss", "feed.csv", *flags.split(), "--counts", "yes", "--output", output
        )
        assert outcome.status == 0, outcome.err
        piped.append(pd.read_json(output, lines=True).statistic.tolist())
    assert len(piped[0]) == 3 and piped[0] == piped[1]


@pytest.mark.parametrize(
    ("name", "numbers", "starts"),
    [
        ("week", [51, 52, 1, 2], ["2023-12-18", "2023-12-25", "2024-01-01", "2024-01-08"]),
        ("month", [11, 12, 1, 2], ["2023-11", "2023-12", "2024-01", "2024-02"]),
    ],
)
def test_a_time_in_two_columns(name, numbers, starts):
    rows = feed(numbers).rename(columns={"week": name}).assign(year=np.repeat([2023, 2024], 24))
    assert read(rows, f"--time year,{name}").results == read(feed(starts)).results


def test_weeks_of_two_years_are_told_apart():
    rows = pd.concat([feed(range(1, 53)).assign(year=2022), feed(range(1, 3))[::-1].assign(year=2023)])
    rows.loc[rows.year == 2023, "cases"] += 1
    assert "--time year,week" in read(rows).err
    assert "54 steps of 7D" in read(rows, "--time year,week").notes


@pytest.mark.parametrize("week", ["2023-00", "2023-W53"])
def test_a_week_that_the_year_lacks(week):
    assert "last week of 2022" in refused(feed(["2022-W51", "2022-W52", week, "2023-W01"]))


@pytest.mark.parametrize(
    ("column", "cell", "flags"),
    [("week", "", ""), ("week", "NA", ""), ("week", "1900-01-01", "--missing 1900-01-01"), ("area", "", "")],
)
def test_rows_without_a_time_or_a_place(column, cell, flags):
    rows = feed()
    both = pd.concat([rows, rows[:2].assign(cases=3, **{column: cell})])
    message = refused(both, f"--time week {flags}")
    assert "line 122" in message and "--nan-policy mask" in message
    found = read(both, f"--time week {flags} --nan-policy mask")
    assert found.results == read(rows, "--time week --nan-policy mask").results
    assert (found.account["total_read"], found.account["total_tested"]) == (
        rows.cases.sum() + 6,
        rows.cases.sum(),
    )


@pytest.mark.parametrize("areas", [AREAS[:1], AREAS])
def test_a_running_total_of_zero_between_two_others_is_no_report(areas):
    rows = feed()
    totals = running(rows)
    totals.loc[(totals.week == WEEKS[6]) & totals.area.isin(areas), "cases"] = 0
    expected = pivoted(rows)
    expected.iloc[6:8, : len(areas)] = np.nan
    with pytest.warns(sg.InputWarning, match="fall to 0 and then resume"):
        assert pivoted(totals, cumulative=True, negative="zero").equals(expected)


def test_a_place_that_joins_with_its_backlog():
    rows = feed()
    totals = running(rows)
    totals = totals[(totals.area != AREAS[-1]) | (totals.week >= WEEKS[6])]
    assert "start late" in read(totals, "--time week --cumulative").err
    expected = pivoted(rows)
    expected.iloc[:7, -1] = np.nan
    with pytest.warns(sg.InputWarning, match="start late"):
        assert pivoted(totals, cumulative=True, nan_policy="mask").equals(expected)
    fresh = running(rows[(rows.area != AREAS[-1]) | (rows.week >= WEEKS[6])])
    assert "start late" not in read(fresh, "--time week --cumulative").err


def test_zeros_lost_from_some_rows_are_named():
    rows = feed()
    rows.loc[60:, "area"] = rows.area.str.lstrip("0")
    assert "writes 1001 as 01001" in refused(rows)
    assert "writes 1001 as 01001" in read(rows, "--time week --drop-unmatched").err


def test_every_part_of_a_place_has_its_neighbours():
    boxes = [shapely.box(k, 0, k + 1, 1) for k in range(13)]
    rows = feed(WEEKS[:1]).drop(columns="week")
    gp.GeoDataFrame(pd.concat([rows, rows[:1]]), geometry=boxes, crs=3857).to_file("parts.gpkg")
    boxes = [shapely.union(boxes[0], boxes[12]), *boxes[1:12]]
    gp.GeoDataFrame(rows, geometry=boxes, crs=3857).to_file("whole.gpkg")
    flags = "--id area --column cases --population people"
    assert scored(f"parts.gpkg {flags} --duplicates first").results == scored(f"whole.gpkg {flags}").results
    rows.to_csv("feed.csv", index=False)
    assert "Dissolve" in refusal(f"feed.csv --graph parts.gpkg --graph-id area {flags}")


def test_a_census_of_two_digits_is_in_the_century_of_the_cases(tmp_path):
    found = []
    for century in ("", "19"):
        files = {
            "cas": [f"{area} {k + 3} {year}" for k, area in enumerate(AREAS) for year in (1964, 1965)],
            "pop": [f"{area} {century}60/4/1 1000" for area in AREAS]
            + [f"{area} {century}70/4/1 {500 * (k + 1)}" for k, area in enumerate(AREAS)],
        }
        for suffix, lines in files.items():
            (tmp_path / f"study.{suffix}").write_text("\n".join(lines))
        found.append(scored("study.cas --graph edges.csv").results)
    assert found[0] == found[1]
