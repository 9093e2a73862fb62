"""Clusters in space and time, and the monitor: python bench/surveillance.py [section ...]"""

import contextlib
import io
import json

import graphs
import numpy as np
import pandas as pd
from measure import Peak, apart, header, in_processes, row, run_sections, timed
from scans import CircularScan

import sparse_gfss as sg
from sparse_gfss._cli import main

NINE = [
    "Bernalillo",
    "Guadelupe",
    "LosAlamos",
    "Sandoval",
    "SanMiguel",
    "SantaFe",
    "Socorro",
    "Torrance",
    "Valencia",
]
DAYS, CASES, LONGEST = 31, 600, 15


def _top(name, *flags):
    with contextlib.redirect_stdout(io.StringIO()) as output:
        main(["score", str(graphs.DATA / "satscan" / name), "--locate", "--json", "--quiet", *flags])
    return json.loads(output.getvalue())["results"][0]["clusters"][0]


def satscan():
    header(
        "SaTScan's samples, from the raw files",
        "Command",
        "Places",
        "From",
        "To",
        "p-value",
        "Overlap by expected cases",
    )
    cells = pd.read_csv(graphs.DATA / "satscan" / "nm_county_year.csv")
    known = cells.county.isin(NINE) & cells.year.between(1985, 1989)
    for flags in ((), ("--direction", "raised", "--sigma", "1")):
        top = _top("nm.cas", *flags)
        found = cells.county.isin(top["nodes"]) & cells.year.between(
            int(top["first_time"]), int(top["last_time"])
        )
        overlap = cells.expected[found & known].sum() / cells.expected[found | known].sum()
        row(
            " ".join(["nm.cas", *flags]),
            top["size"],
            top["first_time"],
            top["last_time"],
            top["pvalue"],
            overlap,
        )
    top = _top("NYCfever.cas", *(flags := ("--prospective", "--max-duration", "7", "--direction", "raised")))
    row(
        " ".join(["NYCfever.cas", *flags]),
        top["size"],
        top["first_time"],
        top["last_time"],
        top["pvalue"],
        "",
    )


def _outbreak(job):
    name, prospective, bar, count = job
    graph, points, people = graphs.northeast()
    scan, scanner, rng = (
        CircularScan(points, people),
        sg.fit(graph, population=people, n_jobs=1),
        np.random.default_rng(1),
    )
    rates = np.tile(people / people.sum() / DAYS, (DAYS, 1))
    if name != "none":
        members = json.loads((graphs.DATA / "northeast" / "clusters.json").read_text())[name]["members"]
        inside = np.outer(
            np.isin(np.arange(DAYS), range(26, 31) if prospective else range(12, 19)),
            np.isin(graph.ids, members),
        )
        expected = CASES * rates[inside].sum()
        rates[inside] *= 1 + (4.6 * np.sqrt(expected) + 3.5) / expected  # for a power near three quarters
    tables = rng.multinomial(CASES, rates.ravel() / rates.sum(), count).reshape(count, DAYS, -1)
    options = {
        "sigma": 1,
        "direction": "raised",
        "prospective": prospective,
        "n_resamples": 99,
        "max_clusters": 1,
    }
    ours = [
        scanner.locate_in_time(table, rng=k, **options)[0].pvalue <= 0.05 for k, table in enumerate(tables)
    ]
    return np.mean([scan.cylinder_statistic(table, LONGEST, prospective) > bar for table in tables]), np.mean(
        ours
    )


def outbreaks():
    header(
        "Outbreaks on the Northeast map, 31 days, level 0.05",
        "Search",
        "Outbreak",
        "Draws",
        "Cylindrical scan",
        "locate_in_time",
    )
    _, points, people = graphs.northeast()
    scan, rates = CircularScan(points, people), np.tile(people / people.sum() / DAYS, DAYS)
    nulls = np.random.default_rng(0).multinomial(CASES, rates, 999).reshape(999, DAYS, -1)
    for prospective, count in ((True, 100), (False, 40)):
        bar = np.quantile([scan.cylinder_statistic(table, LONGEST, prospective) for table in nulls], 0.95)
        names = ("rural04", "mixed04", "urban04", "mixed16", "c", "k")
        jobs = [("none", prospective, bar, 4 * count), *((name, prospective, bar, count) for name in names)]
        (null, *powers), search = (
            in_processes(_outbreak, jobs),
            "prospective" if prospective else "retrospective",
        )
        row(search, "none", 4 * count, *null)
        row(search, "mean of six", 6 * count, *np.mean(powers, axis=0))


def _large(n):
    rng, scanner = np.random.default_rng(0), sg.fit(graphs.points(n), 4.0, rng=0)
    people = rng.lognormal(0, 1, n)
    rates = np.tile(0.2 * people, (100, 1))
    rates[40:50, graphs.ball(scanner.graph, 0, 200)] *= 1.6
    table = rng.poisson(rates)
    options = {"population": people, "rng": 0, "max_clusters": 1}
    scanner.locate_in_time(table[:4], n_resamples=1, **options)
    with Peak() as peak:
        (top,), seconds = timed(lambda: scanner.locate_in_time(table, n_resamples=199, **options))
    return seconds, peak.gb, f"{top.size} nodes, steps {top.first} to {top.last}"


def scale():
    header(
        "100 steps, 199 resamples; planted: 200 nodes, steps 40 to 49",
        "Nodes",
        "Seconds",
        "Peak, GB",
        "Found",
    )
    row("100,000", *apart(_large, 100_000))


def traffic():
    header(
        "Traffic at alpha 0.01: five days of history, 400 events on 20 sensors",
        "Rows",
        "Alarm rate",
        "By a quarter, within the hour",
        "Ramp to a half, by its end",
    )
    graph = sg.read_graph(graphs.DATA / "traffic" / "los_adj.csv")
    speeds = pd.read_csv(graphs.DATA / "traffic" / "los_speed.csv").to_numpy()
    whole, scanner = (
        pd.DataFrame(speeds, pd.date_range("2012-03-01", periods=len(speeds), freq="5min")),
        sg.fit(graph, rng=0),
    )
    removed = whole.index[np.r_[400:436, 1000:1024, 1600:1636, 1900:1912]]
    for name, frame in (("all", whole), ("nine hours removed", whole.drop(removed))):
        history, later, rng = (
            frame[frame.index < whole.index[1440]],
            frame[frame.index >= whole.index[1440]],
            np.random.default_rng(0),
        )
        monitor, states, alarms = sg.Monitor(scanner, history, period="1D"), [], []
        for time, values in later.iterrows():
            states.append(monitor.state())
            alarms.append(monitor.update(values, time=time).alarm)
        caught = []
        for shape in (np.full(12, 0.75), 1 - np.arange(1, 25) / 48):
            hits = []
            for onset in rng.integers(12, len(later) - 24, 400):
                sensors = next(
                    ball for _ in range(99) if len(ball := graphs.ball(graph, rng.integers(207), 20)) == 20
                )
                slowed = later.iloc[onset : onset + len(shape)].copy()
                slowed.iloc[:, sensors] *= shape[:, None]
                monitor.restore(states[onset])
                hits.append(any(reading.alarm for reading in monitor.stream(slowed)))
            caught.append(np.mean(hits))
        row(name, np.mean(alarms), *caught)


def drift():
    header("100,000 steps of drift on 100 nodes, alpha 0.01", "Drift", "Alarm rate")
    scanner, rng, steps = sg.fit(sg.torus(10), rng=0), np.random.default_rng(0), np.arange(103_000)[:, None]
    wave = np.cos(2 * np.pi * (np.arange(100) // 10) / 10)
    for name, levels in (
        ("a smooth pattern grows to 10 sigma", wave * steps / 10_000),
        ("each node wanders 0.005 sigma a step", 0.005 * rng.normal(size=(103_000, 100)).cumsum(axis=0)),
    ):
        y = levels + rng.normal(size=levels.shape)
        row(name, np.mean([reading.alarm for reading in sg.Monitor(scanner, y[:3000]).stream(y[3000:])]))


if __name__ == "__main__":
    run_sections(satscan, outbreaks, scale, traffic, drift)
