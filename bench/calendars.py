"""Searches in time on tables with trends, place effects and memory: python bench/calendars.py"""

import warnings

import graphs
import numpy as np
import pandas as pd
from measure import header, in_processes, row, run_sections
from scipy import signal

import sparse_gfss as sg

STEPS, NODES, DRAWS = 28, 150, 400
WEEKS = np.linspace(1, 1.5, STEPS) * np.where(np.arange(STEPS) % 7 > 4, 0.6, 1)
PEOPLE = np.random.default_rng(0).lognormal(0, 1, NODES)
POPULATION, MARGINS = {"population": PEOPLE}, {"expected": "margins"}


def _counts(by_step=1.0, by_place=0.0, by_cell=0.0):
    def draw(rng, outbreak):
        places, cells = (
            rng.gamma(cv**-2, cv**2, shape) if cv else 1
            for cv, shape in ((by_place, NODES), (by_cell, outbreak.shape))
        )
        return rng.poisson(3 * np.outer(by_step, PEOPLE) * places * cells * (1 + outbreak))

    return draw


def _readings(memory, recorded=lambda x: x):
    def draw(rng, outbreak):
        noise = rng.normal(size=outbreak.shape)
        for step in range(1, STEPS):
            noise[step] = memory * noise[step - 1] + np.sqrt(1 - memory**2) * noise[step]
        own = recorded(noise + 1.5 * outbreak) * rng.lognormal(0, 0.7, NODES) + rng.normal(0, 10, NODES)
        return own + 5 * WEEKS[:, None]

    return draw


# How a table is drawn, the options that ignore its structure, and those that allow for it.
TABLES = {
    "counts, trend and weekends": (_counts(WEEKS), POPULATION, {"adjust": "time"}),
    "counts, places differ by 30%": (_counts(by_place=0.3), POPULATION, {"adjust": "place"}),
    "counts, both, cells vary by 30%": (_counts(WEEKS, 0.3, 0.3), POPULATION, {"adjust": "both"}),
    "margins, Poisson": (_counts(WEEKS, 0.3), MARGINS | {"sigma": 1}, {"sigma": None}),
    "margins, cells vary by 30%": (_counts(WEEKS, 0.3, 0.3), MARGINS | {"sigma": 1}, {"sigma": None}),
    "readings, no memory": (_readings(0), {}, {"adjust": "both"}),
    "readings, memory 0.8": (_readings(0.8), {}, {"adjust": "both"}),
    "readings, memory 0.8, lognormal": (_readings(0.8, np.exp), {}, {"adjust": "both"}),
}


def _rates(name):
    (draw, plain, allowing), rng = TABLES[name], np.random.default_rng(1)
    scanner = sg.fit(graphs.points(NODES), n_jobs=1)

    def searched(options, count, height):
        found, warned = [], []
        for seed in range(count):
            outbreak = np.zeros((STEPS, NODES))
            outbreak[-4:, graphs.ball(scanner.graph, rng.integers(NODES), 8)] = height
            with warnings.catch_warnings(record=True, action="always") as caught:
                clusters = scanner.locate_in_time(
                    draw(rng, outbreak), prospective=True, n_resamples=39, max_clusters=1, rng=seed, **options
                )
            found.append(clusters[0].pvalue <= 0.05), warned.append(bool(caught))
        return np.mean(found), np.mean(np.greater(found, warned))

    adjusted = plain | allowing
    return (
        *searched(plain, DRAWS // 4, 0),
        searched(adjusted, DRAWS, 0)[0],
        searched(adjusted, DRAWS // 4, 1)[0],
    )


def adjusted():
    header(
        "Prospective searches at 0.05", "Table", "Ignored: false alarms", "without a warning",
        "Allowed for: false alarms", "power",
    )  # fmt: skip
    for name, rates in zip(TABLES, in_processes(_rates, list(TABLES)), strict=True):
        row(name, *rates)


def _in_random_order(values, points=None, graph=None):
    scanner = sg.fit(sg.knn_graph(points, 4) if graph is None else graph, rng=0)
    return scanner, lambda rng: values[rng.choice(len(values), STEPS, replace=False)], {"adjust": "both"}


def _wandering(rng):
    logs = signal.lfilter([0.2 * np.sqrt(1 - 0.7**2)], [1, -0.7], rng.normal(size=(2 * STEPS, 100)), axis=0)
    return rng.poisson(3 * np.outer(WEEKS, PEOPLE[:100]) * np.exp(logs[STEPS:]))


def _clinics(rng):
    rates = np.ones((84, 100))
    rates[np.ix_(np.arange(84) % 7 > 4, graphs.ball(graphs.points(100), 0, 4))] = 4
    return rng.poisson(rates)


def dependent():
    header("Prospective searches of 300 tables without an outbreak", "Table", "At 0.05", "At 0.2")
    stations = pd.read_csv(graphs.DATA / "molene" / "stations.csv")
    hours = pd.read_csv(graphs.DATA / "molene" / "temperature.csv", index_col=0)[stations["station"]]
    speeds = pd.read_csv(graphs.DATA / "traffic" / "los_speed.csv")
    roads, places = sg.read_graph(graphs.DATA / "traffic" / "los_adj.csv"), sg.fit(graphs.points(100), rng=0)
    for name, (scanner, draw, options) in {
        "Temperatures in random order": _in_random_order(hours.to_numpy(), stations[["x", "y"]].to_numpy()),
        "Traffic in random order": _in_random_order(speeds.to_numpy(), graph=roads),
        "Rates wander by 20%, memory 0.7": (places, _wandering, MARGINS),
        "Weekend clinics, period 7": (places, _clinics, MARGINS | {"period": 7, "max_duration": 7}),
    }.items():
        rng, options = (
            np.random.default_rng(23),
            options | {"prospective": True, "n_resamples": 39, "max_clusters": 1},
        )
        with warnings.catch_warnings(action="ignore"):
            found = [scanner.locate_in_time(draw(rng), rng=seed, **options) for seed in range(300)]
        pvalues = np.array([clusters[0].pvalue if clusters else 1 for clusters in found])
        row(name, np.mean(pvalues <= 0.05), np.mean(pvalues <= 0.2))


if __name__ == "__main__":
    run_sections(adjusted, dependent)
