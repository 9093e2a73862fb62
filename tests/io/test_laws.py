"""The laws of long tables, on random tables whose cells are known."""

import contextlib
import csv
import io
import json
import os
import sys
import threading
import warnings
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from command import run, scored
from hypothesis import given, settings
from hypothesis import strategies as st

import sparse_gfss as sg
from sparse_gfss._io.tables import table_of_text

PLACES = [f"D{k}" for k in range(12)]
SEEDS = st.integers(0, 2**32 - 1)
SPELLINGS = [
    "%Y-%m-%d",
    "%Y%m%d",
    "%d %b %Y",
    "%B %d, %Y",
    "%Y/%m/%d",
    "%Y-%j",
    "%d%b%Y",
    "%Y-%m-%dT00:00:00",
]
WEEKLY = ["%G-W%V", "%G%V", "%GW%V", "W%V %G"]
FLAGS = "--coords x,y --knn 3 --id place --time day --column cases --population people"


@pytest.fixture(autouse=True, scope="module")
def folder(tmp_path_factory):
    with contextlib.chdir(tmp_path_factory.mktemp("laws")):
        yield


def long_table(rng, days=7, rate=4.0):
    """Its rows, and the cases by step and place. The steps pass a new year."""
    n_steps = int(rng.integers(8, 16))
    cases = rng.poisson(rate, (n_steps, len(PLACES)))
    monday = date.fromisocalendar(int(rng.integers(2000, 2030)), 52, 1)
    sites = {"place": PLACES, "x": rng.random(12), "y": rng.random(12), "people": rng.integers(900, 1100, 12)}
    steps = [
        pd.DataFrame(sites).assign(day=monday + timedelta(days * k), cases=cases[k]) for k in range(n_steps)
    ]
    return pd.concat(steps, ignore_index=True), cases


def split(rows, rng):
    some = rng.binomial(rows.cases, 0.3)
    return pd.concat(
        [rows.assign(cases=rows.cases - some), rows.assign(cases=some)[some > 0]], ignore_index=True
    )


def respelled(rows, spelling):
    return rows.assign(day=[day.strftime(spelling) for day in rows.day])


def pivoted(rows, **options):
    return sg.pivot(
        rows, place="place", time="day", ids=PLACES, **{"value": "cases", "counts": True} | options
    )


@given(SEEDS, st.sampled_from(SPELLINGS + WEEKLY))
def test_splitting_reordering_and_respelling_change_no_cell(seed, spelling):
    rng = np.random.default_rng(seed)
    rows, cases = long_table(rng)
    changed = respelled(split(rows, rng), spelling).sample(frac=1, random_state=rng)
    table = pivoted(changed[changed.cases > 0], duplicates="sum")
    assert np.array_equal(table, cases) and table.index.date.tolist() == rows.day.unique().tolist()


@given(SEEDS)
def test_a_row_for_each_case_and_running_totals_give_the_same_cells(seed):
    rows, cases = long_table(np.random.default_rng(seed))
    assert np.array_equal(pivoted(rows.loc[rows.index.repeat(rows.cases)], value=None), cases)
    totals = rows.assign(cases=cases.cumsum(axis=0).ravel())
    with pytest.warns(sg.InputWarning, match="cumulative"):
        pivoted(totals)
    assert np.array_equal(pivoted(totals, cumulative=True), cases)
    assert np.array_equal(pivoted(totals, cumulative=True, start=rows.day.unique()[3]), cases[3:])


@given(SEEDS)
def test_readings_are_averaged_and_an_absent_one_is_unknown(seed):
    rng = np.random.default_rng(seed)
    rows, cases = long_table(rng)
    twice = pd.concat([rows.assign(cases=rows.cases + shift) for shift in (-0.5, 0.5)]).drop(index=17)
    right = np.where(np.arange(cases.size).reshape(cases.shape) == 17, np.nan, cases)
    assert np.array_equal(pivoted(twice, counts=False, duplicates="mean"), right, equal_nan=True)


@given(SEEDS, st.sampled_from(["weekends", "a long run", "one late report", "one early report"]))
def test_no_step_appears_that_the_data_does_not_support(seed, fault):
    rng = np.random.default_rng(seed)
    rows, cases = long_table(rng, days=7 if "report" in fault else 1)
    step = np.arange(len(rows)) // len(PLACES)
    shifts = {
        "weekends": 2 * (step // 5),
        "a long run": int(rng.integers(2, 12)) * (step >= 4),
        "one late report": np.arange(len(rows)) == rng.integers(len(rows)),
        "one early report": -1 * (np.arange(len(rows)) == rng.integers(len(rows))),
    }
    rows["day"] += pd.Series([timedelta(int(days)) for days in shifts[fault]], dtype=object)
    with warnings.catch_warnings(action="ignore"):
        assert np.array_equal(pivoted(rows).dropna(), cases)


def test_the_empty_steps_of_a_rare_disease_stay_zeros():
    """The rule is set to doubt one table in a thousand. At ten times that, this fails nine times in ten."""
    rng = np.random.default_rng(0)
    doubted = 0
    for rate in np.geomspace(0.01, 1, 530):
        step, place = np.nonzero(cases := rng.poisson(rate, (60, 12)))
        rows = pd.DataFrame({"place": np.array(PLACES)[place], "day": step, "cases": cases[step, place]})
        with warnings.catch_warnings(action="ignore"):
            doubted += pivoted(rows, start=0, end=59, step="1").isna().any(axis=None)
    assert doubted <= 2


@contextlib.contextmanager
def piped(name):
    """A name that can be read only once, as a shell's <(...) is."""
    source, sink = os.pipe()

    def feed():
        with open(sink, "wb") as pipe:
            pipe.write(Path(name).read_bytes())

    feeder = threading.Thread(target=feed)
    feeder.start()
    try:
        yield f"/dev/fd/{source}"
    finally:
        os.close(source)
        feeder.join()


def answer(path, flags=""):
    found = scored(f"{path} {FLAGS} {flags} --locate --resamples 0 --max-clusters 1")
    account = found.account
    assert account["total_read"] == account["total_tested"] + sum(account.get("total_set_aside", {}).values())
    (top,) = found.result["clusters"]
    return (
        top["nodes"],
        top["first"],
        top["last"],
        top["observed"],
        round(top["expected"], 6),
        account["total_tested"],
    )


@pytest.mark.skipif(sys.platform == "win32", reason="needs /dev/fd")
@settings(max_examples=8)
@given(SEEDS, st.sampled_from(SPELLINGS + WEEKLY))
def test_the_command_s_answer_is_the_same_however_the_table_is_written(seed, spelling):
    rng = np.random.default_rng(seed)
    rows, cases = long_table(rng)
    rows.to_csv("plain.csv", index=False)
    plain = answer("plain.csv")
    nodes, first, last, observed, _, tested = plain
    assert tested == cases.sum() and observed == cases[first : last + 1, np.isin(PLACES, nodes)].sum()
    respelled(split(rows, rng), spelling).sample(frac=1, random_state=rng).to_csv("other.csv", index=False)
    assert answer("other.csv") == plain
    with piped("other.csv") as pipe:
        assert answer(pipe) == plain
    young = rng.binomial(rows.cases, 0.25)
    strata = {"young": (young, 0.25), "old": (rows.cases - young, 0.75), "All ages": (rows.cases, 1)}
    parts = [
        rows.assign(age=age, cases=own, people=share * rows.people) for age, (own, share) in strata.items()
    ]
    pd.concat(parts).to_csv("strata.csv", index=False)
    assert answer("strata.csv", "--stratum age") == plain
    days = rows.day.unique()
    assert answer("plain.csv", f"--start {days[1]} --end {days[-2]}")[-1] == cases[1:-1].sum()


def stream(source, *flags):
    Path("out.jsonl").unlink(missing_ok=True)
    outcome = run("stream", "model", source, "--time", "time", "--output", "out.jsonl", *flags)
    assert outcome.status == 0, outcome.err
    return [record.get("z") for record in map(json.loads, Path("out.jsonl").read_text().splitlines())]


@pytest.mark.skipif(sys.platform == "win32", reason="needs /dev/fd")
@settings(max_examples=5)
@given(SEEDS)
def test_a_piped_stream_is_gathered_as_a_file_is(seed):
    rng = np.random.default_rng(seed)
    scanner = sg.fit(sg.as_graph(sg.torus(3, 4), ids=PLACES), 1.0)
    scanner.save("model")
    cases = rng.poisson(5, (6, 12))
    step, place = np.indices(cases.shape).reshape(2, -1)
    times = pd.Timestamp("2024-05-01") + pd.to_timedelta(3600 * step + rng.integers(0, 3600, 72), "s")
    rows = pd.DataFrame({"time": times, "place": np.array(PLACES)[place], "cases": cases.ravel()})
    right = pytest.approx(scanner.score(cases).z.tolist())
    rows.sort_values("time").to_csv("log.csv", index=False)
    rows.loc[rows.index.repeat(rows.cases), ["time", "place"]].to_csv("each.csv", index=False)
    rows.assign(cases=cases.cumsum(axis=0).ravel()).to_csv("totals.csv", index=False)
    for name, flags in (("log.csv", ()), ("each.csv", ("--count-rows",))):
        with piped(name) as pipe:
            assert (
                stream(pipe, "--time-step", "1h", *flags)
                == right
                == stream(name, "--time-step", "1h", *flags)
            )
    assert stream("totals.csv", "--time-step", "1h", "--cumulative")[1:] == pytest.approx(
        scanner.score(cases[1:]).z
    )
    stray = rows.iloc[[30]].assign(time=pd.Timestamp("2036-05-01"))
    pd.concat([rows[:30], stray, rows[30:]]).to_csv("stray.csv", index=False)
    with piped("stray.csv") as pipe:
        found = stream(pipe, "--time-step", "1h")
    assert [z for z in found if z is not None] == right and found.count(None) == 1


def test_a_dash_is_standard_input(monkeypatch):
    rows, _ = long_table(np.random.default_rng(0))
    rows.to_csv("plain.csv", index=False)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(Path("plain.csv").read_bytes())))
    assert answer("-") == answer("plain.csv")


ODD_CELLS = [
    "",
    "0",
    "-3",
    "1e400",
    "inf",
    "0.5",
    "x",
    "9999-12-31",
    "0001-01-01",
    "2024-W53",
    "D99",
    "1" * 30,
]
ODD_FLAGS = [
    "--time day", "--time day --locate --resamples 0", "--time-step 1M", "--time-step 3",
    "--start 2024", "--end 9999",
    "--column cases", "--population people", "--trials people", "--noise people", "--expected margins",
    "--cumulative", "--count-rows", "--negative mask", "--stratum age",
    "--duplicates first", "--duplicates sum",
    "--nan-policy mask", "--covariate people", "--id place", "--id none", "--weeks mmwr", "--where age=old",
    "--label age", "--timezone Europe/Paris", "--header no", "--p-values", "--drop-unmatched",
]  # fmt: skip


@settings(max_examples=int(os.environ.get("SPARSE_GFSS_FUZZ", 60)))
@given(SEEDS)
def test_no_table_ends_in_a_traceback(seed):
    rng = np.random.default_rng(seed)
    rows = long_table(rng)[0].assign(age="old").astype(str)[: rng.choice([1, 12, 24, 200, 200, 200])]
    for _ in range(rng.integers(3)):
        where = rng.integers(len(rows)) if rng.random() < 0.8 else slice(None)
        rows.iloc[where, rng.integers(rows.shape[1])] = rng.choice(ODD_CELLS)
    rows.to_csv("odd.csv", index=False)
    pd.DataFrame({"from": PLACES[1:], "to": PLACES[:-1]}).to_csv("path.csv", index=False)
    usual = [
        rng.choice(["--coords x,y --knn 3", "--graph path.csv"]),
        *np.array(ODD_FLAGS)[[1, 6, 7]][rng.random(3) < 0.7],
    ]
    line = " ".join([*usual, *rng.choice(ODD_FLAGS, rng.integers(4))])
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        outcome = run("score", "odd.csv", "--rho", 1, *line.split())
    assert outcome.status == 0 or outcome.err.splitlines()[-1].startswith("sparse-gfss: error: ")


@pytest.mark.parametrize(
    "odd", ["", ",,\n", "# a comment, with, commas\n", '"two\nlines",1,2\n', '"a,b",1,2\n', "short,1\n"]
)
def test_a_long_text_is_split_as_the_csv_module_splits_it(odd):
    lines = [f'"place {k % 97}", {k},{"" if k % 5 else "x"}\n' for k in range(20_000)]
    text = "".join(["name,number,mark\n", *lines[:10_000], odd, *lines[10_000:]])
    reader = csv.reader(io.StringIO(text), skipinitialspace=True)
    right = [(reader.line_num, *[*row, ""][:3]) for row in reader if any(row) and row[0][0] != "#"]
    table = table_of_text(text, "long.csv")
    assert list(zip(table.lines.tolist(), *table.columns, strict=True)) == right[1:]


def test_a_stratum_is_no_total_merely_because_its_people_are_as_many():
    rng = np.random.default_rng(0)
    rows, _ = long_table(rng)
    groups = {"young": (0.25, 1), "middle": (0.25, 1), "old": (0.5, 20)}
    table = pd.concat(
        rows.assign(age=age, people=share * rows.people, cases=rng.poisson(rate, len(rows)))
        for age, (share, rate) in groups.items()
    )
    observed, _ = sg.standardise(table, table, place="place", time="day", strata="age", people="people")
    assert observed.to_numpy().sum() == table.cases.sum()


def unequal(rows):
    return rows.assign(people=rows.people * (1 + rows.index % 12))


@pytest.mark.parametrize(
    ("change", "words", "remedy"),
    [
        (lambda rows: rows[:-9], "stop reporting", "--nan-policy mask"),
        (
            lambda rows: rows[(rows.index % 12 > 1) | (rows.index > 60)],
            "have no rows from",
            "--nan-policy mask",
        ),
        (
            lambda rows: rows.assign(cases=rows.cases.mask(rows.index % 20 == 0, 255)),
            "255 occurs",
            "--missing=255 --nan-policy mask",
        ),
        (
            lambda rows: rows.assign(cases=rows.groupby(["place", rows.index < 72]).cases.cumsum()),
            "cumulative",
            "--cumulative",
        ),
        (lambda rows: unequal(rows).assign(cases=rows.cases / 7), "like rates", "--column"),
    ],
)
def test_values_of_another_kind_draw_a_warning_whose_remedy_works(change, words, remedy):
    rows, _ = long_table(np.random.default_rng(4), rate=9)
    change(rows).to_csv("odd.csv", index=False)
    line = f"odd.csv {FLAGS} --locate --resamples 39"
    warning = scored(line).err
    assert words in warning and remedy in warning
    if remedy != "--column":
        assert scored(f"{line} {remedy}").result["clusters"][0]["pvalue"] > 1 / 40
