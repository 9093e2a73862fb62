"""Clusters of counts, beside a circular scan on the same draws: python bench/counts.py [section ...]"""

import json
import re
import warnings

import graphs
import numpy as np
import pandas as pd
from measure import Peak, header, in_processes, in_turns, row, run_sections, timed
from scans import BallScan, CircularScan, EllipticScan
from scipy import optimize
from scipy.sparse import csgraph

import sparse_gfss as sg

CASES, DRAWS = 600, 200
warnings.simplefilter("ignore", sg.CalibrationWarning)


def overlap(found, true, population):
    return population[np.intersect1d(found, true)].sum() / population[np.union1d(found, true)].sum()


def top(scanner, y, seed, **options):
    return scanner.locate(y, rng=seed, max_clusters=1, direction="raised", **options)[0]


def tops(scanner, maps, seed, **options):
    found = scanner.locate_each(maps, rng=seed, max_clusters=1, direction="raised", **options)
    return [clusters[0] for clusters in found]


def critical_value(scan, population, count=9999):
    draws = np.random.default_rng(0).multinomial(CASES, population / population.sum(), count)
    return np.quantile([scan.statistic(y) for y in draws], 0.95)


def _compare(job):
    """Power and overlap on one cluster: the scan, locate with sigma 1 and unset, and score."""
    graph, scan, bar, population, members, risk, seed = job
    scanner, rates = sg.fit(graph, population=population, n_jobs=1, rng=0), population.copy()
    rates[members] *= risk
    draws = np.random.default_rng(seed).multinomial(CASES, rates / rates.sum(), 2000)
    detected = [scan.statistic(y) > bar for y in draws]
    known = tops(scanner, draws[:DRAWS], seed, sigma=1, n_resamples=1999)
    unset = tops(scanner, draws[:DRAWS], seed, n_resamples=199)
    return (
        np.mean(detected),
        np.mean(detected[:DRAWS]),
        *(np.mean([cluster.pvalue <= 0.05 for cluster in clusters]) for clusters in (known, unset)),
        np.mean(scanner.score(draws, sigma=1).pvalue <= 0.05),
        np.mean([overlap(scan.cluster(y), members, population) for y in draws[:DRAWS]]),
        np.mean([overlap(cluster.indices, members, population) for cluster in known]),
    )


COLUMNS = (
    "Scan, 2,000 draws",
    "Scan",
    "locate, sigma 1",
    "locate",
    "score, sigma 1",
    "Scan's Jaccard",
    "Jaccard",
)


def northeast():
    graph, points, population = graphs.northeast()
    clusters = json.loads((graphs.DATA / "northeast" / "clusters.json").read_text())
    readme = (graphs.DATA / "northeast" / "README.md").read_text()
    stated = {
        name: float(power) for name, power in re.findall(r"\| (\w+) \| ([\d.]+) \| [\d.]+ \|\n", readme)
    }
    scan = CircularScan(points, population)
    bar = critical_value(scan, population)
    jobs = [
        (
            graph,
            scan,
            bar,
            population,
            np.flatnonzero(np.isin(graph.ids, item["members"])),
            item["relative_risk"],
            k,
        )
        for k, item in enumerate(clusters.values())
    ]
    table = np.column_stack([[stated[name] for name in clusters], in_processes(_compare, jobs)])
    header(f"Northeast, graph without coordinates; critical ratio {bar:.2f}", "Cluster", "Stated", *COLUMNS)
    for name, cells in [*zip(clusters, table, strict=True), ("Mean", table.mean(axis=0))]:
        row(name, *cells)
    print(f"Largest shortfall of locate against the scan: {(table[:, 2] - table[:, 3]).max():.3f}")


def roads():
    """The roads have no coordinates, so circles and ellipses get a layout that keeps their distances."""
    graph, rng = graphs.road_piece(600), np.random.default_rng(11)
    hops, previous = csgraph.shortest_path(graph.adjacency, unweighted=True, return_predecessors=True)
    population, layout = rng.lognormal(0, 0.7, 600), graphs.stress_layout(hops)
    routes, maps = [], []
    for start, end in rng.permutation(np.argwhere((hops >= 15) & (hops <= 25)))[:600]:
        members, rates = [end], population.copy()
        while members[-1] != start:
            members.append(previous[start, members[-1]])
        rates[members] *= _detectable_risk(population[members].sum() / population.sum())
        routes.append(members)
        maps.append(rng.multinomial(CASES, rates / rates.sum()))

    def jaccard(found):
        return np.mean(
            [overlap(nodes, route, population) for nodes, route in zip(found, routes, strict=True)]
        )

    header("600 routes on 600 nodes of New York's roads", "Search", "Power", "Jaccard")
    scanner = sg.fit(graph, population=population, rng=0)
    for name, options in (
        ("locate, sigma 1", {"sigma": 1, "n_resamples": 9999}),
        ("locate", {"n_resamples": 99}),
    ):
        found = tops(scanner, np.array(maps), 0, **options)
        row(name, np.mean([own.pvalue <= 0.05 for own in found]), jaccard(own.indices for own in found))
    for name, scan, count in (
        ("Circles", CircularScan(layout, population), 9999),
        ("Shortest-path balls", BallScan(hops, population), 9999),
        ("Ellipses", EllipticScan(layout, population), 999),
    ):
        bar = critical_value(scan, population, count)
        row(name, np.mean([scan.statistic(y) > bar for y in maps]), jaccard(map(scan.cluster, maps)))


def _detectable_risk(share):
    """The benchmark's rule: power 0.999 for a test that knows the cluster."""

    def margin(q):
        return (CASES * (q - share) - 1.645 * np.sqrt(CASES * share * (1 - share))) / np.sqrt(
            CASES * q * (1 - q)
        ) - 3.09

    q = optimize.brentq(margin, share, 0.99)
    return q / (1 - q) * (1 - share) / share


def _alarms(case):
    rng, count = np.random.default_rng(1), 1000
    if "city" in case:
        graph, (y, x) = sg.torus(20), np.divmod(np.arange(400), 20)
        people, rate = np.rint(1000 * (1 + 100 * np.exp(-((y - 6) ** 2 + (x - 6) ** 2) / 18))), 0.01
    else:
        graph, _, people = graphs.northeast()
        rate = CASES / people.sum()
        if "binomial" in case:
            people, rate = np.ceil(people / 10_000), 0.3
    rates = rate * (rng.gamma(25, 1 / 25, (20_000, len(people))) if "20%" in case else np.ones((20_000, 1)))
    binomial = "binomial" in case
    draws = rng.binomial(people.astype(int), rates) if binomial else rng.poisson(people * rates)
    scanner = sg.fit(graph, n_jobs=1, rng=0, **{"trials" if binomial else "population": people})
    options = {"sigma": 1} if "sigma 1" in case else {}
    located = [
        scanner.locate(y, rng=k, n_resamples=199, max_clusters=1, **options)[0].pvalue
        for k, y in enumerate(draws[:count])
    ]
    scored = scanner.score(draws, **options).pvalue
    return [np.mean(np.array(pvalues) <= level) for pvalues in (scored, located) for level in (0.05, 0.01)]


def alarms():
    cases = [
        f"Northeast, {kind}{more}"
        for kind in ("Poisson", "binomial")
        for more in (", sigma 1", "", ", rates vary by 20%")
    ]
    cases += ["One city, Poisson", "One city, rates vary by 20%"]
    header(
        "False alarms: score on 20,000 maps, locate on 1,000",
        "Map",
        "score 0.05",
        "0.01",
        "locate 0.05",
        "0.01",
    )
    for case, rates in zip(cases, in_processes(_alarms, cases), strict=True):
        row(case, *rates)


def _varied(kind):
    graph, rng = graphs.points(300), np.random.default_rng(2)
    x, y = (graph.coordinates / graph.coordinates.max()).T
    people = np.exp(3 * np.sin(4 * x) * np.cos(3 * y) + rng.normal(0, 0.5, 300))
    scanner = sg.fit(graph, population=people, n_jobs=1, rng=0)
    draws = VARIED[kind](rng, np.tile(people / people.mean(), (4000, 1)))
    located = [
        scanner.locate(row, rng=k, n_resamples=99, max_clusters=1)[0].pvalue
        for k, row in enumerate(draws[:500])
    ]
    scored = scanner.score(draws).pvalue
    return [np.mean(np.array(pvalues) <= level) for pvalues in (scored, located) for level in (0.05, 0.01)]


VARIED = {
    "20 cases a node, gamma rates, 50%": lambda rng, e: rng.poisson(20 * e * rng.gamma(4, 1 / 4, e.shape)),
    "2,000 a node, lognormal rates, 30%": lambda rng, e: rng.poisson(
        2000 * e * rng.lognormal(0, 0.3, e.shape)
    ),
    "9 a node, in threes": lambda rng, e: 3 * rng.poisson(3 * e),
    "4.5 a node, clumps of any size": lambda rng, e: rng.negative_binomial(3 * e, 0.4),
    "0.3 a node, clumps of any size": lambda rng, e: rng.negative_binomial(0.2 * e, 0.4),
    "15 a node, clumps and 30%": lambda rng, e: rng.negative_binomial(
        10 * e * rng.gamma(11, 1 / 11, e.shape), 0.4
    ),
}


def varied():
    header("score on 4,000 maps, locate on 500", "Counts", "score 0.05", "0.01", "locate 0.05", "0.01")
    for kind, rates in zip(VARIED, in_processes(_varied, list(VARIED)), strict=True):
        row(kind, *rates)


def real():
    header(
        "Real counts: the first raised cluster", "Data", "sigma", "Areas", "Observed", "Expected", "p-value"
    )
    carolina = pd.read_csv(graphs.DATA / "nc_sids" / "sids2.csv", index_col="FIPSNO")
    york, humber = (
        pd.read_csv(graphs.DATA / "ny_leukemia" / "NY8_utm18.csv"),
        pd.read_csv(graphs.DATA / "satscan" / "humberside.csv"),
    )
    for name, graph, cases, weights in (
        (
            "North Carolina",
            graphs.DATA / "nc_sids" / "sids2.gal",
            carolina.SID74,
            {"population": carolina.BIR74},
        ),
        ("New York", graphs.DATA / "ny_leukemia" / "NY_nb.gal", york.Cases, {"population": york.POP8}),
        ("Humberside", sg.knn_graph(humber[["x", "y"]]), humber.cases, {"trials": humber.total}),
    ):
        for sigma in (None, 1):
            clusters = sg.fit(graph, **weights).locate(cases, rng=0, sigma=sigma)
            first = next((cluster for cluster in clusters if cluster.direction == "raised"), clusters[0])
            row(name, sigma or "unset", first.size, first.observed, first.expected, first.pvalue)


def _squares(side, norm, spread=0.0):
    """Power of score and locate, and locate's overlap, for a square on the torus."""
    rng, inside = np.random.default_rng(0), np.zeros((50, 50), bool)
    inside[10 : 10 + side, 20 : 20 + side] = True
    inside, levels = inside.ravel(), rng.lognormal(0, spread / 2, 2500)
    scanner = sg.fit(sg.torus(50), rng=0, **({"sigma": levels} if spread else {}))
    precision = levels**-2.0
    inner = precision[inside].sum()
    y = levels * rng.standard_normal((150, 2500)) + inside * norm / np.sqrt(
        inner * (1 - inner / precision.sum())
    )
    tops = [scanner.locate(values, rng=k, n_resamples=99, max_clusters=1)[0] for k, values in enumerate(y)]
    jaccard = np.mean([overlap(cluster.indices, np.flatnonzero(inside), np.ones(2500)) for cluster in tops])
    return [
        np.mean(scanner.score(y).pvalue <= 0.05),
        np.mean([cluster.pvalue <= 0.05 for cluster in tops]),
        jaccard,
    ]


def gaussian():
    header("Squares on a 50 x 50 torus", "Side, norm", "Noise", "score", "locate", "Jaccard")
    for side, norm in ((4, 6), (12, 6), (12, 10)):
        row(f"{side}, {norm}", "equal", *_squares(side, norm))
        row(f"{side}, {norm}", "lognormal precisions", *_squares(side, norm, 2.0))


def _florida_locate():
    graph, rng = graphs.florida(), np.random.default_rng(0)
    people = rng.lognormal(3, 1, graph.n_nodes)
    rates = np.full(graph.n_nodes, 0.1)
    rates[graphs.ball(graph, 5000, 5000)] *= 1.2
    y = rng.poisson(people * rates)
    with Peak() as peak:
        scanner = sg.fit(graph, 2.0, rng=0)
        scanner.locate(y, rng=0, n_resamples=1, population=people, max_clusters=1)
        clusters, seconds = timed(lambda: scanner.locate(y, rng=0, population=people))
    return [seconds, peak.gb, clusters[0].size, clusters[0].pvalue]


def florida():
    graph, rng = graphs.florida(), np.random.default_rng(0)
    people = rng.lognormal(3, 1, graph.n_nodes)
    counts, plain = (
        rng.poisson(0.1 * people, (32, graph.n_nodes)).astype(float),
        graphs.noise(32, graph.n_nodes) * people**-0.5,
    )
    scanner, seconds = timed(lambda: sg.fit(graph, population=people, rng=0))
    twin = sg.fit(graph, sigma=people**-0.5, rng=0)
    works = [
        lambda: twin.score(plain, null="gaussian"),
        lambda: scanner.score(counts),
        lambda: scanner.score(counts, sigma=1),
    ]
    for work in works:
        work()
    values, unset, known = in_turns(*works, rounds=2)
    header(
        "Florida, lognormal populations",
        "Fit, s",
        "Values with the same masses, ms",
        "Counts over that",
        "With sigma 1",
    )
    row(seconds, 1000 * values / 32, unset / values, known / values)
    header("locate on Florida", "Seconds", "Peak, GB", "Nodes found of 5,000", "p-value")
    row(*_florida_locate())


if __name__ == "__main__":
    run_sections(northeast, roads, alarms, varied, real, gaussian, florida)
