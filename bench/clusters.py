"""Whether clusters tell the truth: python bench/clusters.py [section ...]

No constant of the search was set on these maps or seeds.
"""

import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import graphs
import numpy as np
from measure import Peak, header, resident_with_workers, row, run_sections, timed
from scipy import spatial, special, stats
from scipy.sparse import csgraph

import sparse_gfss as sg

SEED = 9000
warnings.simplefilter("ignore", sg.CalibrationWarning)


def _map(n, seed, spread=0.8):
    rng = np.random.default_rng(SEED + seed)
    points = rng.random((n, 2))
    return rng, points, sg.knn_graph(points, 6), rng.lognormal(8.5, spread, n)


def _near(points, centre, size):
    inside = np.zeros(len(points), bool)
    inside[np.argsort(((points - centre) ** 2).sum(axis=1))[:size]] = True
    return inside


def _jaccard(nodes, inside):
    shared = inside[nodes].sum()
    return shared / (len(nodes) + inside.sum() - shared)


def _significant(clusters):
    return [cluster for cluster in clusters if cluster.pvalue <= 0.05]


def stories():
    header("Maps with a cluster that is not there", "Truth", "False cluster", "Values", "Maps", "Share")
    rng, points, graph, people = _map(350, 1)
    one = _near(points, (0.25, 0.7), 50)
    two = one | _near(points, (0.75, 0.3), 50)
    plain, weighed = sg.fit(graph, rng=0), sg.fit(graph, population=people, rng=0)
    for truth, region, sign in (("Two raised", two, 1), ("Two lowered", two, -1), ("One raised", one, 1)):
        kinds = {
            "counts": (weighed, rng.poisson(1e-3 * people * 2.2 ** (sign * region), (120, 350))),
            "normal": (plain, rng.normal(sign * 1.5 * region, 1, (400, 350))),
        }
        for kind, (scanner, maps) in kinds.items():
            found = list(map(_significant, scanner.locate_each(maps, n_resamples=99, max_clusters=3, rng=1)))
            if region is one:
                row(truth, "a second", kind, len(maps), np.mean([len(own) > 1 for own in found]))
                continue
            other = "lowered" if sign > 0 else "raised"
            row(
                truth,
                other,
                kind,
                len(maps),
                np.mean([any(c.direction == other for c in own) for own in found]),
            )


def tails():
    header(
        "Power on 40 of 1,000 nodes; 300 maps", "Values", "As given", "Their normal scores", "Normal theory"
    )
    rng, points, graph, _ = _map(1000, 2)
    region, scanner = _near(points, 0.5, 40), sg.fit(graph, rng=0)
    shape = (300, 1000)

    def power(maps, **options):
        found = scanner.locate_each(maps, n_resamples=199, max_clusters=1, rng=1, **options)
        return np.mean([top.pvalue <= 0.05 and _jaccard(top.indices, region) > 0.2 for (top,) in found])

    for name, maps in {
        "lognormal": np.exp(rng.normal(0.9 * region, 1, shape)),
        "t, 3 degrees of freedom": rng.standard_t(3, shape) + 1.2 * region,
        "normal": rng.normal(0.9 * region, 1, shape),
    }.items():
        scores = stats.norm.ppf(stats.rankdata(maps, axis=1) / 1001)
        row(name, power(maps), power(scores), _power_without_ranks(power, maps) if name == "normal" else "")


def _power_without_ranks(power, maps):
    """No option turns the ranks off, so this reaches inside."""
    from unittest import mock

    def identity(values):
        return values, np.ones(len(values), int)

    with mock.patch("sparse_gfss._noise.searched.normal_scores", identity):
        return power(maps)


def outlines():
    header("Jaccard overlap with the truth", "Region", "Maps", "locate", "The likeliest circle")
    rng, everyone = np.random.default_rng(SEED + 3), graphs.facebook()
    piece = everyone.subgraph(
        csgraph.breadth_first_order(everyone.adjacency, 700, return_predecessors=False)[:1500]
    )
    circles = piece.adjacency.toarray() + np.eye(1500) > 0
    sizes = circles.sum(axis=1)
    truths = circles[rng.choice(np.flatnonzero((sizes >= 30) & (sizes <= 60)), 40)]
    for height in (1, 3):
        maps = rng.normal(height * truths)
        found = sg.fit(piece, rng=0).locate_each(maps, n_resamples=99, max_clusters=1, rng=0)
        ours = [_jaccard(top.indices, truth) for (top,), truth in zip(found, truths, strict=True)]
        best = circles[
            np.argmax((maps - maps.mean(axis=1, keepdims=True)) @ circles / np.sqrt(sizes), axis=1)
        ]
        theirs = (best & truths).sum(axis=1) / (best | truths).sum(axis=1)
        row(f"A page's friends, by {height} sd", 40, np.mean(ours), theirs.mean())
    for n, count in ((20_000, 30), (100_000, 12)):
        row(f"A disc of 200 among {n:,}", count, *_disc(n, count, rng))


def _disc(n, count, rng):
    points, people = rng.random((n, 2)), rng.lognormal(8, 1, n)
    tree, rates = spatial.cKDTree(points), 2 * people / people.mean()
    disc = _near(points, (0.6, 0.3), 200)
    circles = tree.query(points[tree.query((0.6, 0.3), 600)[1]], 1000)[1]
    shares = np.cumsum(people[circles], axis=1) / people.sum()
    rates[disc] *= 1 + 10 / np.sqrt(rates[disc].sum())
    scanner, overlaps = sg.fit(sg.knn_graph(points), 1.0, n_probes=32, rng=0), []
    for cases in rng.poisson(rates, (count, n)):
        total, inside = cases.sum(), np.cumsum(cases[circles], axis=1)
        ratios = special.rel_entr(inside / total, shares) + special.rel_entr(1 - inside / total, 1 - shares)
        centre, size = np.unravel_index(np.where(inside > total * shares, ratios, 0).argmax(), ratios.shape)
        (top,) = scanner.locate(
            cases, population=people, direction="raised", max_clusters=1, n_resamples=19, rng=0
        )
        overlaps.append([_jaccard(top.indices, disc), _jaccard(circles[centre, : size + 1], disc)])
    return np.mean(overlaps, axis=0)


def effects():
    header(
        "A region of 30 among 600; the truth is that within the reported outline",
        *("Planted", "Maps", "Power", "Truth", "Uncorrected", "Corrected", "Covered", "Upper over lower end"),
    )
    rng, points, graph, people = _map(600, 4)
    region = _near(points, (0.4, 0.6), 30)
    counts, plain = sg.fit(graph, population=people, rng=0), sg.fit(graph, rng=0)
    for risk, count in ((1.33, 240), (1.8, 100)):
        means = np.where(region, risk, 1)
        found = counts.locate_each(
            rng.poisson(1e-3 * people * means, (count, 600)), n_resamples=59, max_clusters=1, rng=0
        )
        row(f"Relative risk {risk}", count, *_effect_row(found, means, people))
    for height in (0.8, 1.6):
        found = plain.locate_each(
            rng.normal(height * region, 1, (400, 600)), n_resamples=199, max_clusters=1, rng=0
        )
        row(f"Difference {height}", 400, *_effect_row(found, height * region, None))


def _effect_row(found, means, people):
    tops, rows = [top for (top,) in found], []
    for top in _significant(tops):
        inside = np.isin(np.arange(len(means)), top.indices)
        high, low = (
            np.average(means[side], weights=None if people is None else people[side])
            for side in (inside, ~inside)
        )
        truth = high - low if people is None else high / low
        naive = top.relative_risk or top.mean_inside - top.mean_outside
        rows.append([truth, naive, top.effect, *top.effect_interval])
    truth, naive, effect, lower, upper = np.transpose(rows)
    covered = np.mean((lower <= truth) & (truth <= upper))
    ratio = "" if people is None else np.median(upper / lower)
    return len(rows) / len(tops), np.median(truth), np.median(naive), np.median(effect), covered, ratio


def seeds():
    header(
        "Fitted p-values of one map at 8 seeds, from 999 draws", "Map", "Least", "Most", "From 30,000 draws"
    )
    rng, points, graph, people = _map(150, 5)
    region = _near(points, 0.5, 12)
    maps = {
        "Normal values": (rng.normal(1.7 * region), {}),
        "Poisson counts": (rng.poisson(1e-3 * people * 1.75**region), {"population": people, "sigma": 1}),
        "Rates that vary": (
            rng.poisson(1e-2 * people * 2.1**region * rng.lognormal(0, 0.4, 150)),
            {"population": people},
        ),
    }
    scanner = sg.fit(graph, rng=0)
    for name, (y, options) in maps.items():
        pvalues = [scanner.locate(y, max_clusters=1, rng=seed, **options)[0].pvalue for seed in range(8)]
        many = scanner.locate(y, max_clusters=1, rng=8, n_resamples=29_999, **options)[0]
        row(
            name,
            min(pvalues),
            max(pvalues),
            f"{many.pvalue:.1g}" + (", fitted" if many.pvalue_fitted else ""),
        )


def alarms():
    header("False alarms", "Test", "Values", "Maps", "At 0.05", "At 0.01")
    rng, _, graph, people = _map(400, 6, spread=1.5)
    people, shape = 5 * people, (600, 400)
    pupils = np.ceil(people / 80).astype(int)
    for name, weights, maps in (
        (
            "Log rates of sd 0.8",
            {"population": people},
            rng.poisson(1e-3 * people * rng.lognormal(0, 0.8, shape)),
        ),
        (
            "Coverage 99%, log odds of sd 1",
            {"trials": pupils},
            rng.binomial(pupils, special.expit(rng.normal(4.6, 1, shape))),
        ),
    ):
        scanner = sg.fit(graph, rng=0, **weights)
        pvalues = np.array(
            [scanner.locate(y, n_resamples=199, max_clusters=1, rng=k)[0].pvalue for k, y in enumerate(maps)]
        )
        row("locate", name, len(maps), np.mean(pvalues <= 0.05), np.mean(pvalues <= 0.01))


def lognormal():
    header(
        "False alarms of score on 10,000 maps of lognormal values", "Graph", "At 0.05", "At 0.01", "At 0.001"
    )
    rng = np.random.default_rng(SEED + 7)
    for name, graph in {
        "Northeast": graphs.northeast()[0],
        "1,000 points": _map(1000, 7)[2],
        "A torus of 900": sg.torus(30),
        "Power law, 1,000": graphs.power_law(1000, SEED),
    }.items():
        pvalues = sg.fit(graph, rng=0).score(rng.lognormal(size=(10_000, graph.n_nodes))).pvalue
        row(name, *(np.mean(pvalues <= level) for level in (0.05, 0.01, 0.001)))


def each():
    header("250,000 nodes, 200 signals; seconds", "Signals", "A lone locate", "Each of locate_each", "Ratio")
    graph, rng = graphs.points(250_000), np.random.default_rng(SEED + 8)
    scanner = sg.fit(graph, 1.0, n_probes=32, rng=0)
    maps = rng.standard_normal((200, 250_000), np.float32)
    scanner.locate(maps[0], n_resamples=1, rng=0)
    for name, height in (("Noise", 0), ("A region of 1,000 in each", 0.35)):
        for k, y in enumerate(maps):
            y[graphs.ball(graph, 1000 * k, 1000)] += height
        lone = np.mean([timed(lambda y=y: scanner.locate(y, rng=0))[1] for y in maps[:3]])
        shared = timed(lambda: list(scanner.locate_each(maps, rng=0)))[1] / len(maps)
        row(name, lone, shared, lone / shared)


def million():
    header("The command with --locate on a million points, with a region of 2,000", "Seconds", "Peak, GB")
    rng = np.random.default_rng(SEED + 9)
    points = rng.random((1_000_000, 2))
    values = rng.normal(0.3 * _near(points, 0.5, 2000))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "points.csv"
        np.savetxt(path, np.column_stack([points, values]), "%.7f", ",", header="x,y,value", comments="")
        command = [
            sys.executable,
            "-m",
            "sparse_gfss",
            "score",
            path,
            "--coords",
            "x,y",
            "--locate",
            "--quiet",
        ]
        with Peak(resident_with_workers) as peak:
            seconds = timed(lambda: subprocess.run(command, check=True, capture_output=True, cwd=folder))[1]
    row(seconds, peak.gb)


if __name__ == "__main__":
    run_sections(stories, tails, outlines, effects, seeds, alarms, lognormal, each, million)
