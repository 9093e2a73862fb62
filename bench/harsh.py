"""Graphs that are more uneven than those of uneven.py: what they cost, and whether their p-values hold."""

import warnings

import graphs
import numpy as np
from measure import chosen, header, row, run_sections, timed
from scipy import sparse

import sparse_gfss as sg

N_NODES = 100_000
SHAPES = {"points": graphs.points, "roads": graphs.roads, "grid": graphs.grid, "hubs": graphs.power_law}


def _lognormal_weights(graph, sigma, rng):
    upper = sparse.triu(graph.adjacency, format="csr")
    upper.data = rng.lognormal(0, sigma, upper.nnz)
    return sg.as_graph(upper + upper.T)


def _drifting_weights(graph):
    """Over four decades, smoothly across the map."""
    roots = sparse.diags_array(10 ** np.sin(9 * graph.coordinates).prod(axis=1))
    return sg.as_graph(roots @ graph.adjacency @ roots)


def _volume(n):
    return sg.knn_graph(np.random.default_rng(0).random((n, 3)), 8)


# The even graph, what makes its weights uneven, and the sigma of its populations' logarithms.
CASES = {
    "populations": (graphs.points, None, 3),
    "volume": (_volume, None, 1.5),
    "drift": (graphs.points, _drifting_weights, 0),
    "roads": (graphs.roads, lambda graph: _lognormal_weights(graph, 2, np.random.default_rng(0)), 0),
}


def _default_call(graph, sigma):
    """Seconds to the first answer, milliseconds a signal in a batch, z_error, and seconds to filter."""
    y = graphs.noise(32, graph.n_nodes)
    people = graphs.populations(graph.n_nodes, sigma=sigma) if sigma else None
    if sigma:
        y = 1.0 * np.random.default_rng(1).poisson(0.05 * people, y.shape)

    def first_answer():
        scanner = sg.fit(graph, population=people, rng=0)
        return scanner, scanner.score(y[0])

    (scanner, result), first = timed(first_answer, 2)
    batch = 1e3 * timed(lambda: scanner.score(y), 2)[1] / len(y)
    middle = scanner.rhos[len(scanner.rhos) // 2]
    return first, batch, float(result.z_error), timed(lambda: scanner.filter(y[0], rho=middle), 2)[1]


def times(names=()):
    columns = "first answer, s", "Batch, ms", "z_error", "filter, s"
    header(
        "The default call", "Row", "Even: " + columns[0], *columns[1:], "Uneven: " + columns[0], *columns[1:]
    )
    for name in chosen(CASES, names):
        build, reweigh, sigma = CASES[name]
        graph = build(N_NODES)
        row(name, *_default_call(graph, 0), *_default_call(reweigh(graph) if reweigh else graph, sigma))


def _null_row(name, n, sigma, cases):
    rng = np.random.default_rng([n, sigma, *name.encode()])
    graph = _lognormal_weights(SHAPES[name](n), sigma, rng)
    people = rng.lognormal(0, 1.5, graph.n_nodes)
    means = cases * people / np.median(people)
    scanner = sg.fit(graph, population=people, rng=0)
    p = np.concatenate([scanner.score(rng.poisson(means, (500, len(means)))).pvalue for _ in range(8)])
    rates = [float((p <= level).mean()) for level in (0.05, 0.01, 0.001)]
    row(name, f"{graph.n_nodes:,}", sigma, cases, scanner.method, *rates)


def alarms(names=()):
    header(
        "Poisson counts with populations and lognormal weights, 4,000 maps a row", "Graph", "Nodes",
        "Sigma of the weights", "Median count", "Engine", "At 0.05", "At 0.01", "At 0.001",
    )  # fmt: skip
    for name in chosen(SHAPES, names):
        settings = [(4096, 1, 0.2), (4096, 3, 5), (19_600, 3, 0.2)]
        for n, sigma, cases in settings[:2] if name == "hubs" else settings:  # its last takes too long
            _null_row(name, n, sigma, cases)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_sections(times, alarms)
