"""Correlated backgrounds and gaps: python bench/backgrounds.py [section ...]"""

import warnings
from itertools import product

import graphs
import numpy as np
import pandas as pd
from measure import header, in_processes, in_turns, row, run_sections
from scipy import fft, sparse
from scipy.sparse import csgraph, linalg

import sparse_gfss as sg

warnings.simplefilter("ignore", sg.CalibrationWarning)
KINDS = (
    "white", "autoregressive 0.1", "autoregressive 2", "exponential", "blur and nugget", "moving average",
    "autoregressive 2 and nugget",
)  # fmt: skip
SIDE, LOCATED = 200, 100
CORRELATED = {"background": "correlated"}


def field(kind, name, graph, count, rng):
    """Noise whose sums over large regions have unit variance for each node."""
    n, laplacian = graph.n_nodes, graphs.laplacian(graph)
    white = rng.standard_normal((n, count))
    if kind == "autoregressive 2 and nugget":
        return 0.7**0.5 * field("autoregressive 2", name, graph, count, rng) + 0.3**0.5 * white.T
    if kind.startswith("autoregressive"):  # precision I + tau L, as the solution of a perturbed system
        tau, edges = float(kind.split()[1]), sparse.triu(graph.adjacency).tocoo()
        kicks = np.sqrt(tau) * rng.standard_normal((edges.nnz, count))
        np.add.at(white, edges.row, kicks)
        np.subtract.at(white, edges.col, kicks)
        return linalg.splu(sparse.csc_matrix(sparse.eye_array(n) + tau * laplacian)).solve(white).T
    if kind == "exponential" and name == "torus":
        lags = np.minimum(np.arange(SIDE), SIDE - np.arange(SIDE))
        spectrum = fft.fft2(np.exp(-np.hypot(*np.meshgrid(lags, lags)) / 1.5)).real
        return fft.ifft2(
            fft.fft2(white.T.reshape(-1, SIDE, SIDE)) * np.sqrt(spectrum / spectrum[0, 0])
        ).real.reshape(-1, n)
    if kind == "exponential":  # weights that fall by e every 1.5 edges
        walk, term, total = graph.adjacency / graph.adjacency.sum(axis=1)[:, None], white, white.copy()
        for _ in range(8):
            total += (term := np.exp(-1 / 1.5) * (walk @ term))
        return total.T * (1 - np.exp(-1 / 1.5))
    if kind == "blur and nugget":
        blurred = linalg.expm_multiply(-4 / laplacian.diagonal().mean() * laplacian, white)
        return (0.9**0.5 * blurred + 0.1**0.5 * rng.standard_normal(white.shape)).T
    if kind == "moving average":
        near = graph.adjacency + sparse.eye_array(n)
        if name == "torus":
            ring = sg.torus(SIDE, 1).adjacency + sparse.eye_array(SIDE)
            near = sparse.csr_array(sparse.kron(ring, ring))
        return (near @ white / near.sum(axis=1)[:, None]).T
    return white.T


def _rates(job):
    name, kind = job
    graph = {
        "torus": lambda: sg.torus(SIDE),
        "8-NN": lambda: graphs.points(20_000),
        "roads": lambda: graphs.road_piece(20_000),
    }[name]()
    rng, scanner = np.random.default_rng(0), sg.fit(graph, rng=0, n_jobs=1)
    y = field(kind, name, graph, 500, rng)
    region = (
        (graph.coordinates < 20).all(axis=1)
        if name == "torus"
        else np.isin(np.arange(graph.n_nodes), graphs.ball(graph, 7777, 400))
    )
    raised = y[:200] + 10 * region / np.sqrt(region.sum())
    null = scanner.score(y, **CORRELATED)

    def located(rows):
        return np.mean(
            [
                scanner.locate(v, rng=k, n_resamples=39, max_clusters=1, **CORRELATED)[0].pvalue <= 0.05
                for k, v in enumerate(rows)
            ]
        )

    return (
        np.mean(null.pvalue <= 0.05),
        np.mean(scanner.score(raised, **CORRELATED).pvalue <= 0.05),
        located(y[:LOCATED]),
        located(raised[: LOCATED // 5]),
        np.median(null.correlation_range),
        np.median(null.smallest_region),
    )


def simulated():
    header(
        "At 0.05; 400 nodes raised to a norm of 10",
        "Graph",
        "Noise",
        "score: false alarms",
        "power",
        "locate: false alarms",
        "power",
        "Range",
        "Smallest region",
    )
    jobs = [(name, kind) for name in ("torus", "8-NN", "roads") for kind in KINDS]
    for job, rates in zip(jobs, in_processes(_rates, jobs), strict=True):
        row(*job, *rates)


RECORDS = {
    "as it is": lambda x: x,
    "above its median": lambda x: x > 0,
    "in its top fifth": lambda x: x > 0.84,
    "with a detection limit": lambda x: np.maximum(x, 0.5),
    "its exponential": np.exp,
}


def recorded():
    header(
        "False alarms not marked rough, at 0.05 / 0.001; 2,000 fields on 2,000 8-NN points", "Noise", *RECORDS
    )
    graph = graphs.points(2000)
    scanner = sg.fit(graph, rng=0)
    for kind in KINDS[1:]:
        y = field(kind, "8-NN", graph, 2000, np.random.default_rng(0))
        results = [scanner.score(1.0 * record(y / y.std()), **CORRELATED) for record in RECORDS.values()]
        pvalues = [np.where(result.rough, 1, result.pvalue) for result in results]
        row(kind, *(f"{np.mean(own <= 0.05):.3f} / {np.mean(own <= 0.001):.4f}" for own in pvalues))


def one_map():
    header("At 0.05; 100 maps on 2,000 road nodes", "Map", "Rejected", "Rejected and not rough", "Rough")
    graph, rng = graphs.road_piece(2000), np.random.default_rng(0)
    scanner = sg.fit(graph, rng=0, n_jobs=1, method="chebyshev")
    short, long = (field(f"autoregressive {tau}", "roads", graph, 100, rng) for tau in (1, 1000))
    short, long = short / short.std(), long / long.std()
    hops = csgraph.dijkstra(graph.adjacency, indices=rng.integers(2000, size=100), unweighted=True)
    nearness = hops.argsort(axis=1).argsort(axis=1) / 100
    maps = {
        "Short range": short,
        "The same, above its median": 1.0 * (short > 0),
        "Its exponential": np.exp(short),
        "Long range": long,
        "The same, with as much white noise": long + rng.standard_normal(long.shape),
        "Short range, 100 nodes raised by 1.5": short + 1.5 * (nearness < 1),
        "Short range, 100 nodes raised by 4": short + 4 * (nearness < 1),
        "Short range, a soft bump of 8": short + 8 * np.exp(-nearness),
    }
    for name, y in maps.items():
        result = scanner.score(y, **CORRELATED)
        rejected = result.pvalue <= 0.05
        row(name, rejected.mean(), np.mean(rejected & ~result.rough), result.rough.mean())


def _real_fields():
    wells = pd.read_csv(graphs.DATA / "arsenic" / "idaho.csv")
    yield (
        "Idaho wells, log arsenic",
        sg.knn_graph(wells[["LON_DD", "LAT_DD"]]),
        np.log(wells.AS_CONC.to_numpy()),
    )
    rates = (
        pd.read_csv(graphs.DATA / "counties" / "fips-unemp-16.csv", dtype={"fips": str})
        .set_index("fips")
        .unemp
    )
    counties = sg.read_graph(graphs.DATA / "counties" / "adjacency.csv")
    counties = counties.subgraph(np.isin(counties.ids, rates.index))
    labels = csgraph.connected_components(counties.adjacency)[1]
    counties = counties.subgraph(labels == np.bincount(labels).argmax())
    yield "Mainland counties, unemployment", counties, rates[counties.ids].to_numpy()
    stations = pd.read_csv(graphs.DATA / "molene" / "stations.csv", index_col="station")
    hours = pd.read_csv(graphs.DATA / "molene" / "temperature.csv")
    yield "Brittany, first hour", sg.knn_graph(stations, 4), hours.iloc[0, -len(stations) :].to_numpy(float)


def real():
    header(
        "Real fields; planted: a tenth of the nodes, by two standard deviations",
        "Field",
        "Independent p",
        "Correlated p",
        "locate",
        "Range",
        "Planted p",
        "locate",
        "Rough",
    )
    for name, graph, y in _real_fields():
        scanner, planted = sg.fit(graph, rng=0), y.copy()
        planted[graphs.ball(graph, graph.n_nodes // 2, graph.n_nodes // 10)] += 2 * y.std()
        plain, raised = (scanner.score(values, **CORRELATED) for values in (y, planted))
        tops = [
            scanner.locate(values, rng=0, max_clusters=1, **CORRELATED)[0].pvalue for values in (y, planted)
        ]
        row(
            name,
            scanner.score(y).pvalue,
            plain.pvalue,
            tops[0],
            plain.correlation_range,
            raised.pvalue,
            tops[1],
            plain.rough,
        )


def _gap_rate(job):
    n, pattern, share = job
    graph, rng = graphs.points(n), np.random.default_rng(0)
    y = graphs.noise(10_000, n)
    y[
        (rng.random(y.shape) < share)
        if pattern == "scattered"
        else np.s_[:, graphs.ball(graph, 0, int(share * n))]
    ] = np.nan
    return np.mean(sg.fit(graph, rng=0, n_jobs=1).score(y, nan_policy="mask").pvalue <= 0.01)


def gaps():
    header(
        "False alarms at 0.01 with gaps; 10,000 signals on 8-NN points", "Nodes", "Gaps", "1%", "10%", "40%"
    )
    for n, pattern in product((1000, 20_000), ("scattered", "one region")):
        row(n, pattern, *in_processes(_gap_rate, [(n, pattern, share) for share in (0.01, 0.1, 0.4)]))


def gap_cost():
    scanner, y = sg.fit(sg.torus(1000), rng=0), graphs.noise(1, 10**6)[0]
    header("A million-node signal with gaps", "Gaps", "Whole, s", "With gaps, over that")
    for share in (0.02, 0.4):
        holed = np.where(np.random.default_rng(0).random(10**6) < share, np.nan, y)
        scanner.score(holed, nan_policy="mask"), scanner.score(y)
        whole, masked = in_turns(
            lambda: scanner.score(y), lambda holed=holed: scanner.score(holed, nan_policy="mask"), rounds=5
        )
        row(f"{share:.0%}", whole, masked / whole)


if __name__ == "__main__":
    run_sections(one_map, simulated, recorded, real, gaps, gap_cost)
