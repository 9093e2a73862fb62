"""Default calls on a million nodes and more, and two small jobs."""

import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import graphs
import numpy as np
from measure import Peak, apart, header, row, run_sections, timed

import sparse_gfss as sg

GRAPHS = {
    "torus": lambda: sg.torus(1000),
    "8-NN points": lambda: graphs.points(10**6),
    "Florida": graphs.florida,
}


def _compile():
    for graph in (sg.torus(460), graphs.points(205_000)):
        scanner, y = sg.fit(graph, n_probes=32, rng=0), graphs.noise(17, graph.n_nodes)
        scanner.score(y), scanner.score(y[0])
    return scanner, y[0]


def _default(name):
    _compile()
    graph = GRAPHS[name]()
    y = graphs.noise(32, graph.n_nodes)
    with Peak() as peak:
        scanner, fit = timed(lambda: sg.fit(graph, rng=0))
        first, one = timed(lambda: scanner.score(y[0]))
        curve, batch = timed(lambda: scanner.curve(y, sigma=1), 2)
    scatter = ""
    if name == "torus":
        scatter = float(np.std(curve.z[:, 0] - graphs.torus_z(1000, y, scanner.rhos[0]), ddof=1))
    return scanner.method, fit + one, 1e3 * batch / len(y), peak.gb, float(first.z_error), scatter


def defaults():
    header(
        "The default, adaptive call", "Graph", "Engine", "Fit and one signal, s",
        "A signal in a batch, ms", "Peak, GB", "z_error", "Scatter of z",
    )  # fmt: skip
    for name in GRAPHS:
        row(name, *apart(_default, name))


def _locate():
    scanner, y = _compile()
    scanner.locate(y, n_resamples=17, max_clusters=1)
    scanner, y = sg.fit(sg.torus(1000), 0.5, rng=0), graphs.noise(1, 10**6).reshape(1000, 1000)
    y[:100, :100] += 0.25
    (top,), seconds = timed(lambda: scanner.locate(y.ravel(), rng=0, max_clusters=1))
    inside = int(((top.indices // 1000 < 100) & (top.indices % 1000 < 100)).sum())
    return seconds, inside / (top.size + 10_000 - inside)


def locate():
    header("locate on the torus, with a planted square", "Seconds", "Jaccard")
    row(*apart(_locate))


def _rho(rho):
    _compile()
    graph, y = sg.torus(1000), graphs.noise(64, 10**6)
    scanner, fit = timed(lambda: sg.fit(graph, rho, rng=0))
    result, batch = timed(lambda: scanner.score(y, sigma=1), 2)
    error = result.z - graphs.torus_z(1000, y, rho)
    return (
        scanner.method,
        fit,
        1e3 * batch / len(y),
        float(error.std()),
        float(error.mean()),
        float(np.median(result.z_error)),
    )


def small_rho():
    header(
        "One rho on the torus",
        "rho",
        "Engine",
        "Fit, s",
        "A signal, ms",
        "Scatter of z",
        "Offset",
        "z_error",
    )
    for rho in (0.04, 0.0004):
        row(rho, *apart(_rho, rho))


def _trace(n_probes):
    _compile()
    graph, y, errors, times = sg.torus(1000), graphs.noise(16, 10**6), [], []
    truth = graphs.torus_z(1000, y, 0.04)
    for seed in range(6):
        scanner, seconds = timed(lambda seed=seed: sg.fit(graph, 0.04, n_probes=n_probes, rng=seed))
        result = scanner.score(y, sigma=1)
        errors.append(np.mean(result.z - truth)), times.append(seconds)
    return float(np.mean(times)), float(np.sqrt(np.mean(np.square(errors)))), float(np.median(result.z_error))


def trace():
    header("The trace at rho 0.04, six fits", "Probes", "Fit, s", "Offset, rms", "z_error")
    for n_probes in (256, 1024):
        row(n_probes, *apart(_trace, n_probes))


def _hubs():
    small = graphs.power_law(205_000)
    sg.gfss(small, graphs.noise(17, small.n_nodes), 0.8, method="resolvent", n_probes=32)
    graph, y = graphs.power_law(10**6), graphs.noise(16, 10**6)
    scanner, fit = timed(lambda: sg.fit(graph, 0.8, rng=0))
    result, batch = timed(lambda: scanner.score(y, sigma=1))
    return scanner.method, fit, 1e3 * batch / len(y), float(np.median(result.z_error))


def hubs():
    header("The power-law graph at rho 0.8", "Engine", "Fit, s", "A signal, ms", "z_error")
    row(*apart(_hubs))


def _size(side):
    _compile()
    graph, y = sg.torus(side), graphs.noise(1, side**2)
    scanner, fit = timed(lambda: sg.fit(graph, rng=0))
    result, one = timed(lambda: scanner.score(y[0], sigma=1))
    peak, method = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9, scanner.method
    graph = scanner = None  # the FFT needs their room
    error = result.z - graphs.torus_z(side, y, result.rho)[0]
    return method, fit + one, peak, float(error), float(result.z_error)


def size():
    header(
        "The default fit and one signal on the torus",
        "Nodes",
        "Engine",
        "Seconds",
        "Whole process, GB",
        "Error of z",
        "z_error",
    )
    for side in (1000, 7072):
        row(f"{side**2:,}", *apart(_size, side))


def _edges(path):
    return timed(lambda: sg.read_graph(path), 2)[1]


def commands():
    header("Small jobs and files", "Work", "Seconds")
    wells = graphs.DATA / "arsenic"
    line = ["-m", "sparse_gfss", "score", wells / "idaho.csv", "--graph", wells / "idaho_knn8_edges.csv"]
    line += ["--id", "STAID", "--column", "AS_CONC", "--above", "10", "--rho-index", "109"]
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-E", *line]
        _, seconds = timed(lambda: subprocess.run(command, cwd=folder, check=True, capture_output=True), 3)
        row("The Idaho command, after its first run", seconds)
        pairs = np.random.default_rng(0).integers(0, 2_000_000, (10**7, 2))
        path = Path(folder) / "edges.csv"
        path.write_text("".join(f"{a},{b}\n" for a, b in pairs.tolist()))
        row("Reading ten million edges", apart(_edges, path))


if __name__ == "__main__":
    run_sections(defaults, locate, small_rho, trace, hubs, size, commands)
