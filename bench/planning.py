"""`auto` beside each engine, on graphs that the planner's constants were not set on."""

import warnings

import graphs
import numpy as np
from measure import chosen, header, row, run_sections, timed, timed_within

import sparse_gfss as sg

ENGINES = ("deflation", "chebyshev", "resolvent", "multilevel")
N_SIGNALS = 64
PATIENCE = 1.1  # times auto's seconds: an engine that takes longer is stopped


def _file(*parts):
    return lambda: sg.read_graph(graphs.DATA.joinpath(*parts))


def _road_by_path():
    path = sg.knn_graph(np.arange(385) ** 1.01, 1)
    return graphs.shuffled(sg.cartesian_product(graphs.road_piece(2600), path))[0]


def _scattered(n, dimensions, neighbours):
    return lambda: sg.knn_graph(np.random.default_rng(0).standard_normal((n, dimensions)), neighbours)


# The graph, rho, and whether it has populations.
CASES = {
    "counties": (_file("counties", "adjacency.csv"), None, True),
    "4elt": (_file("formats", "4elt.graph"), None, False),
    "copter2": (_file("formats", "copter2.graph.gz"), None, False),
    "ca-GrQc": (_file("formats", "ca-GrQc.txt"), None, False),
    "facebook": (graphs.facebook, None, False),
    "new-york": (_file("roads", "NY.gr.xz"), 0.001, False),
    "cube": (lambda: sg.grid_graph((45, 45, 45)), None, False),
    "cloud": (_scattered(30_000, 10, 10), None, False),
    "tree": (lambda: sg.binary_tree(15), 0.01, True),
    "road-by-path": (_road_by_path, 0.003, False),
}


def _row(name):
    build, rho, peopled = CASES[name]
    graph = build()
    y = graphs.noise(N_SIGNALS, graph.n_nodes)
    options = {"sigma": graphs.populations(graph.n_nodes) ** -0.5} if peopled else {}
    y *= options.get("sigma", 1)
    if rho is None:  # deflation would narrow the default range, and so do another job
        rhos = sg.plan(graph, rng=0, **options).rhos
        options["rho_range"] = rhos[0], rhos[-1]

    def job(method):
        scanner = sg.fit(graph, rho, method=method, n_signals=N_SIGNALS, rng=0, **options)
        scanner.score(y)
        return scanner.method

    picked, auto = timed(lambda: job("auto"), 2 if graph.n_nodes < 100_000 else 1)
    seconds = {method: timed_within(PATIENCE * auto, job, method) for method in ENGINES}
    cells = [seconds[method] or "slower" for method in ENGINES]
    row(name, f"{graph.n_nodes:,}", picked, auto, *cells, auto / min(filter(None, [auto, *seconds.values()])))


def _compile():
    """The forked rivals inherit the kernels."""
    for n in (3000, 25_000):
        for graph in (graphs.grid(n), graphs.by_contrast(n)):
            for options in ({}, {"sigma": np.linspace(1, 2, graph.n_nodes)}):
                y = graphs.noise(17, graph.n_nodes)
                for method, rho in zip(ENGINES, (1e-5, 1, 1, 0.1), strict=True):
                    sg.fit(graph, rho, method=method, n_probes=32, rng=0, **options).score(y)


def auto(names=()):
    header(
        f"Seconds to fit and score {N_SIGNALS} signals",
        "Graph",
        "Nodes",
        "auto picks",
        "auto",
        *ENGINES,
        "auto / best",
    )
    _compile()
    for name in chosen(CASES, names):
        _row(name)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_sections(auto)
