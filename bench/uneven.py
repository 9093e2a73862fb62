"""Graphs with populations, weights or hubs, beside the same graphs made even.

python bench/uneven.py                          everything, in about twenty minutes
python bench/uneven.py ratios:florida-1e6       one row of one section
"""

import warnings

import graphs
import numpy as np
from measure import Peak, apart, chosen, header, row, run_sections, timed
from scipy import linalg, sparse

import sparse_gfss as sg

LOOSE = 0.05


def _as_many_edges(n):
    return graphs.points(round(graphs.power_law(n).n_edges / 4.62))  # a point has 4.62 edges


# The even graph, the uneven one, and whether it has populations.
KINDS = {
    "populations": (graphs.points, graphs.points, True),
    "florida": (graphs.roads, graphs.roads, True),
    "distances": (graphs.points, graphs.by_distance, False),
    "image": (graphs.grid, graphs.by_contrast, False),
    "hubs": (_as_many_edges, graphs.power_law, False),
}
ROWS = [
    "populations-3e3",
    "populations-2e4",
    *(f"{kind}-{size}" for kind in KINDS for size in ("1e5", "1e6")),
]


class _DefaultCall:
    """Its best times so far: seconds to the first answer, and milliseconds a signal in a batch."""

    def __init__(self, graph, peopled, **options):
        self._graph, self._options = graph, options
        self._y = graphs.noise(32, graph.n_nodes)
        if peopled:
            options["population"] = graphs.populations(graph.n_nodes)
            self._y = 1.0 * np.random.default_rng(1).poisson(0.05 * options["population"], self._y.shape)
        self.first = self.batch = np.inf
        self.peak = 0.0

    def _first_answer(self):
        scanner = sg.fit(self._graph, rng=0, **self._options)
        return scanner, scanner.score(self._y[0])

    def run(self):
        with Peak() as peak:
            (scanner, result), first = timed(self._first_answer)
        batch = 1e3 * timed(lambda: scanner.score(self._y), 2)[1] / len(self._y)
        self.first, self.batch = min(self.first, first), min(self.batch, batch)
        self.peak = max(self.peak, peak.gb)
        self.method, self.z_error = scanner.method, float(result.z_error)


def _ratio_row(name):
    kind, size = name.split("-")
    n, (build_even, build_uneven, peopled) = int(float(size)), KINDS[kind]
    plain = build_even(n)
    graph = plain if peopled else build_uneven(n)
    calls = _DefaultCall(plain, False), _DefaultCall(graph, peopled), _DefaultCall(graph, peopled, tol=LOOSE)
    for call in calls * (3 if n >= 500_000 else 6):  # in turns; the first round also compiles
        call.run()
    even, uneven, loose = calls
    row(
        name, even.first, even.batch, even.z_error, uneven.method, uneven.first, uneven.batch, uneven.z_error,
        uneven.peak, uneven.first / even.first, uneven.batch / even.batch, loose.batch / even.batch,
        loose.z_error,
    )  # fmt: skip


def ratios(names=()):
    header(
        "The default call", "Row", "Even: first answer, s", "Batch, ms", "z_error", "Uneven: engine",
        "First answer, s", "Batch, ms", "z_error", "Peak, GB", "First ratio", "Batch ratio",
        f"The same at tol={LOOSE}", "z_error",
    )  # fmt: skip
    for name in chosen(ROWS, names):
        apart(_ratio_row, name)


def _spectrum(graph, masses):
    return linalg.eigh(graphs.laplacian(graph).toarray() / np.sqrt(np.outer(masses, masses)), driver="evd")


def _accuracy_row(name, adjacency, masses, values, loadings, **options):
    """Noise, and then two signals that a reduction could get wrong: on the stiffest nodes, and a region."""
    n, roots = len(masses), np.sqrt(masses)
    weighing = {"sigma": 1 / roots} if np.ptp(masses) else {}
    scanner, fit = timed(lambda: sg.fit(adjacency, rng=0, **weighing, **options))
    y, stiffest = graphs.noise(34, n), np.argsort(-adjacency.sum(axis=1) / masses)[: n // 100]
    region = graphs.ball(sg.as_graph(adjacency), stiffest[0], n // 50)
    y[-2, stiffest] *= 5
    y[-1, region] += 40 * roots[region] / np.linalg.norm(roots[region])
    y -= np.outer(y @ roots, roots) / n
    curve = scanner.curve(y / roots, **({} if weighing else {"sigma": 1}))
    f = scanner.rhos[:, None] / np.maximum(values, scanner.rhos[:, None])
    statistic = np.array([f @ loadings(signal) ** 2 for signal in y]) - f.sum(axis=1) + 1
    null_sd = np.sqrt(2 * ((f**2).sum(axis=1) - 1))
    z, error = statistic / null_sd, (curve.statistic - statistic) / null_sd
    offset = error[:-2].mean(axis=0)
    worst = np.argmax(np.abs(offset))
    awkward = (np.abs(error[-2:] - offset) / np.maximum(np.abs(z[-2:]), 4.5)).max(axis=1)
    row(
        name, scanner.method, fit, float(error[:-2].std(axis=0, ddof=1).max()),
        f"{offset[worst]:+.3f} / {np.median(curve.z_error[:-2, worst]):.3f}", *map(float, awkward),
        float(np.abs((curve.z - z) / curve.z_error).max()),
    )  # fmt: skip


def _accuracy_header(title):
    header(
        title, "Graph", "Engine", "Fit, s", "Scatter of z", "Offset / z_error", "On the stiff nodes",
        "A strong region", "Largest error over z_error",
    )  # fmt: skip


def dense(names=()):
    _accuracy_header("Against dense algebra at 5,000 nodes, at the worst rho of the default range")
    for name in chosen(KINDS, names):
        graph = KINDS[name][1](5000)
        masses = graphs.populations(graph.n_nodes) if KINDS[name][2] else np.ones(graph.n_nodes)
        masses /= masses.mean()
        values, vectors = _spectrum(graph, masses)
        method = "chebyshev" if name == "hubs" else "multilevel"  # auto may take one without a reduction
        _accuracy_row(name, graph.adjacency, masses, values, vectors.T.dot, method=method)


def _path(n):
    return sg.knn_graph(np.arange(n) ** 1.01, 1)


# Two factors, and the sigma of the logarithms of their masses.
PRODUCTS = {
    "populations": (lambda: (graphs.points(2500), _path(400)), (1.5, 0.3)),
    "distances": (lambda: (graphs.by_distance(2500), sg.as_graph(50 * _path(400).adjacency)), (0, 0)),
    "hubs": (lambda: (graphs.power_law(2500), _path(400)), (0, 0)),
}


def _product_row(name):
    """With L = L1 x M2 + M1 x L2 and M = M1 x M2, the factors' eigenvalues add."""
    factors, rng = PRODUCTS[name][0](), np.random.default_rng(0)
    masses = [rng.lognormal(0, s, g.n_nodes) for g, s in zip(factors, PRODUCTS[name][1], strict=True)]
    masses = [mass / mass.mean() for mass in masses]
    (a, u), (b, v) = map(_spectrum, factors, masses)
    adjacency = sparse.kron(factors[0].adjacency, sparse.diags_array(masses[1]), "csr") + sparse.kron(
        sparse.diags_array(masses[0]), factors[1].adjacency, "csr"
    )

    def loadings(signal):
        return (u.T @ signal.reshape(len(a), len(b)) @ v).ravel()

    _accuracy_row(name, sparse.csr_array(adjacency), np.kron(*masses), np.add.outer(a, b).ravel(), loadings)


def products(names=()):
    _accuracy_header("Against exact products at a million nodes, at the worst rho of the default range")
    for name in chosen(PRODUCTS, names):
        apart(_product_row, name)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_sections(ratios, dense, products)
