"""Searches in time on tables with trends, place effects and memory: python bench/calendars.py"""

import warnings

import graphs
import numpy as np
from measure import header, in_processes, row, run_sections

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


if __name__ == "__main__":
    run_sections(adjusted)
