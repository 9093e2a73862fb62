"""Speed, memory and accuracy, against peers in the same run.

python bench/speed.py              everything, in about 70 minutes
python bench/speed.py recipe ...   some sections
python bench/speed.py filters:torus   one row
"""

import warnings
from functools import partial
from pathlib import Path

import graphs
import hardware
import numpy as np
import peers
import workflows
from measure import Peak, apart, chosen, header, in_turns, row, run_sections, timed

import sparse_gfss as sg

MILLION = 1_000_000
SPARSE = ("deflation", "chebyshev", "resolvent", "multilevel")
FIGURE = Path(__file__).parents[1] / "docs" / "figures" / "scaling.png"


def warm_up(n=205_000):
    """Compile, or load, every kernel on other graphs, so that no timing includes that."""
    side = int(n**0.5)
    graph, y = sg.torus(side), graphs.noise(17, side**2)
    for method, solver, rho in (
        ("chebyshev", "auto", 2.0),
        ("multilevel", "auto", 0.04),
        ("resolvent", "jacobi", 2.0),
        ("deflation", "multigrid", 1e-4),
    ):
        scanner = sg.fit(graph, rho, method=method, solver=solver, n_probes=32)
        scanner.score(y)
        scanner.score(y[0])
    sg.gfss(
        sg.torus(3, n // 3),
        graphs.noise(17, n // 3 * 3),
        1e-8,
        method="deflation",
        solver="direct",
        n_probes=32,
    )


def run(graph, y, rho, **options):
    """Fit seconds, seconds a signal in a batch and alone, peak GB, the scanner and its result."""
    with Peak() as peak:
        scanner, fit = timed(lambda: sg.fit(graph, rho, rng=0, **options))
        result, batch = timed(lambda: scanner.score(y, sigma=1), 1 + (fit < 30) * 2)
        alone = timed(lambda: scanner.score(y[0], sigma=1), 1 + (fit < 30) * 4)[1]
    return fit, batch / len(y), alone, peak.gb, scanner, result


def accuracy(result, exact):
    error = result.z - exact
    return float(error.std()), f"{error.mean():+.3f} / {np.median(result.z_error):.3f}"


def _small_case(n, method):
    graph, y = graphs.points(n), graphs.noise(128, n)
    sg.gfss(graphs.points(600), graphs.noise(128, 600), 0.1, method=method)
    fit, each, _, peak, _, result = run(graph, y, 0.1, method=method)
    return fit, each, peak, result


def reference():
    header(
        "Against the dense reference: 8-NN points, rho = 0.1",
        "Nodes",
        "Engine",
        "Fit, s",
        "A signal, ms",
        "Peak, MB",
        "Scatter of z",
        "Offset / z_error",
    )
    for n in (500, 1000, 2000, 4000, 8000):
        for method in ("dense", *SPARSE):
            fit, each, peak, result = apart(_small_case, n, method)
            if method == "dense":
                exact = result.z
            row(f"{n:,}", method, fit, 1e3 * each, 1e3 * peak, *accuracy(result, exact))


def _exact_case(name):
    warm_up()
    y = graphs.noise(64, MILLION)
    if name == "torus":
        (graph, order), rho, methods = graphs.shuffled(sg.torus(1000)), 0.04, ("chebyshev", "multilevel")
        truth, y = graphs.torus_z(1000, y, rho), np.ascontiguousarray(y[:, order])
    else:
        first, second, rho = (
            (graphs.road_piece(2000), sg.knn_graph(np.arange(500) ** 1.01, 1), 0.01)
            if name == "road piece x path"
            else (graphs.power_law(1000, 1), graphs.power_law(1000, 2), 0.8)
        )
        graph, truth, methods = (
            sg.cartesian_product(first, second),
            graphs.product_z(first, second, y, rho),
            ("resolvent",) if "hubs" in name else ("chebyshev", "multilevel"),
        )
    for method in methods:
        fit, each, _, peak, scanner, result = run(
            graph, y, rho, method=method, n_probes=64 if method == "resolvent" else 256
        )
        row(name, rho, scanner.method, fit, 1e3 * each, peak, *accuracy(result, truth))


def exact():
    header(
        "Exact answers at a million nodes (resolvent with 64 probes)",
        "Graph",
        "rho",
        "Engine",
        "Fit, s",
        "A signal, ms",
        "Peak, GB",
        "Scatter of z",
        "Offset / z_error",
    )
    for name in ("torus", "road piece x path", "hubs x hubs"):
        apart(_exact_case, name)


def _recipe_case(name):
    warm_up()
    if name == "Florida":
        graph, rho, count, choices = (
            graphs.florida(),
            3.17e-5,
            49,
            ({"n_signals": 10_000}, {"method": "deflation", "solver": "multigrid"}),
        )
        y, truth = graphs.noise(64, graph.n_nodes), None
    else:
        (graph, order), rho, count, choices = (
            graphs.shuffled(sg.torus(1000)),
            0.00063,
            44,
            ({"method": "deflation"},),
        )
        y = graphs.noise(64, MILLION)
        truth, y = graphs.torus_z(1000, y, rho), np.ascontiguousarray(y[:, order])
    runs = [run(graph, y, rho, **options) for options in choices]
    with Peak() as peak:
        recipe, fit = timed(lambda: peers.Recipe(graph, rho, count))
        z, batch = timed(lambda: recipe.z(y))
    each, error = batch / len(y), 0 * z if truth is None else z - truth
    row(
        name,
        "SciPy recipe",
        len(recipe.vectors),
        fit,
        1e3 * each,
        "",
        "",
        peak.gb,
        float(error.std()),
        f"{error.mean():+.3f}",
    )
    for options, (our_fit, our_each, _, our_peak, scanner, result) in zip(choices, runs, strict=True):
        engine = scanner._model.engine
        label = f"{options.get('method', 'auto: ' + scanner.method)}, {engine.solver.name}"
        found = int((engine.values < rho).sum())
        row(
            name,
            label,
            found,
            our_fit,
            1e3 * our_each,
            fit / our_fit,
            each / our_each,
            our_peak,
            *accuracy(result, z if truth is None else truth),
        )


def recipe():
    header(
        "Against the SciPy recipe: Florida at rho = 3.17e-5, the shuffled torus at 0.00063",
        "Graph",
        "Engine",
        "Below rho",
        "Fit, s",
        "A signal, ms",
        "Fit ratio",
        "Scoring ratio",
        "Peak, GB",
        "Scatter of z",
        "Offset / z_error",
    )
    for name in ("Florida", "torus"):
        apart(_recipe_case, name)


CASES = {
    "torus": (lambda: sg.torus(1000), 0.04),
    "8-NN points": (lambda: graphs.points(MILLION), 0.01),
    "Florida": (graphs.florida, 0.01),
    "power law": (lambda: graphs.power_law(MILLION), 0.8),
    "Facebook": (graphs.facebook, 0.5),
}


def _filter_case(name):
    warm_up()
    graph, rho = CASES[name][0](), CASES[name][1]
    y = graphs.noise(64, graph.n_nodes)
    fit, each, alone, peak, scanner, result = run(graph, y, rho)
    if name == "torus":
        truth = graphs.torus_z(1000, y, rho) * scanner.null_sd
    else:
        method = "resolvent" if scanner.method == "resolvent" else "chebyshev"
        truth = sg.gfss(graph, y[:32], rho, method=method, tol=0.003, n_probes=32, sigma=1).statistic

    def scatter(energies):
        count = min(len(energies), len(truth))
        return float(np.std(energies[:count] - truth[:count], ddof=1) / scanner.null_sd)

    row(
        name,
        rho,
        f"auto: {scanner.method}",
        fit,
        1e3 * each,
        1e3 * alone,
        "",
        "",
        "",
        peak,
        scatter(result.statistic),
    )
    setting = peers.Reordered(graph, rho)
    rivals = {"PyGSP": peers.Pygsp(setting, 0.01)}
    if name in ("power law", "Facebook"):
        rivals["SciPy CG resolvent"] = peers.CgResolvent.tuned(setting, 0.009, 1e-4, y[0])
    for label, peer in rivals.items():
        single = timed(lambda peer=peer: peer.energies(y[:1]), 3 if name in ("torus", "Facebook") else 1)[1]
        count = 16 if single < 2 else 8 if single < 6 else 5 if single < 20 else 2
        energies = []
        ours, theirs = in_turns(
            lambda: scanner.score(y, sigma=1),
            lambda peer=peer, count=count, energies=energies: energies.append(peer.energies(y[:count])),
            rounds=1 if label == "PyGSP" else 3,
        )
        best = min(theirs / count, single)  # a peer may be quicker one signal at a time
        row(
            name,
            rho,
            f"{label}, degree {peer.degree}, {count} signals",
            "",
            1e3 * best,
            1e3 * single,
            best / (ours / len(y)),
            single / alone,
            single / (fit + alone),
            "",
            scatter(energies[0]),
        )


def filters(names=CASES):
    header(
        "Against filters at equal accuracy",
        "Graph",
        "rho",
        "Tool",
        "Fit, s",
        "Batch, ms",
        "Alone, ms",
        "Batch ratio",
        "Alone ratio",
        "With our fit",
        "Peak, GB",
        "Scatter of z",
    )
    for name in names:
        apart(_filter_case, name)


def _one_signal_case(name):
    warm_up()
    graph, rho = CASES[name][0](), CASES[name][1]
    y = graphs.noise(1, graph.n_nodes)
    with Peak() as peak:
        result = sg.fit(graph, rho, rng=0).score(y[0], sigma=1)
    peer = peers.Pygsp(peers.Reordered(graph, rho), 0.01)
    ours, theirs = in_turns(
        lambda: sg.fit(graph, rho, rng=0).score(y[0], sigma=1), lambda: peer.energies(y), rounds=3
    )
    row(name, rho, ours, float(result.z_error), peak.gb, peer.degree, theirs, theirs / ours)


def one_signal(names=("torus", "8-NN points", "Florida")):
    header(
        "Our fit and one signal, against PyGSP filtering it", "Graph", "rho", "Ours, s", "z_error",
        "Peak, GB", "PyGSP's degree", "PyGSP, s", "Ratio",
    )  # fmt: skip
    for name in chosen(CASES, names):
        apart(_one_signal_case, name)


def _scaling_case(side, method):
    warm_up()
    sg.gfss(sg.torus(25), graphs.noise(1, 625), 0.04, method=method)
    graph, y = sg.torus(side), graphs.noise(32, side**2)
    fit, each, _, peak, _, result = run(graph, y, 0.04, method=method)
    return side**2, fit, each, peak, *accuracy(result, graphs.torus_z(side, y, 0.04))


def scaling():
    from matplotlib.figure import Figure

    header(
        "Size: the torus at rho = 0.04",
        "Nodes",
        "Engine",
        "Fit, s",
        "A signal, ms",
        "Peak, GB",
        "Scatter of z",
        "Offset / z_error",
    )
    figure = Figure((10, 3.2), layout="constrained")
    axes = figure.subplots(1, 3)
    for method, sides in (("dense", (32, 50, 80)), ("chebyshev", (32, 100, 316, 1000, 3163))):
        table = [apart(_scaling_case, side, method) for side in sides]
        for n, fit, each, peak, *errors in table:
            row(f"{n:,}", method, fit, 1e3 * each, peak, *errors)
        for k, (panel, label) in enumerate(
            zip(axes, ("Fit, s", "A signal, s", "Peak memory, GB"), strict=True), 1
        ):
            panel.loglog(
                [case[0] for case in table],
                [max(case[k], 1e-3 * (k == 3)) for case in table],
                "o-",
                label=method,
            )
            panel.set(xlabel="Nodes", title=label)
    axes[0].legend()
    figure.savefig(FIGURE, dpi=90)


def _tenfold():
    warm_up()
    sides = (1000, 3163)
    tori = [sg.torus(side) for side in sides]
    signals = [graphs.noise(32, side**2) for side in sides]
    scanners = {}

    def fit(k):
        scanners[k] = sg.fit(tori[k], 0.04, method="chebyshev", rng=0)

    for name, work, rounds in (
        ("Fit", fit, 1),
        ("32 signals", lambda k: scanners[k].score(signals[k], sigma=1), 6),
    ):
        small, large = in_turns(partial(work, 0), partial(work, 1), rounds=rounds)
        row(name, small, large, large / small)


def tenfold():
    header("One and ten million nodes, in turns", "Work", "One million, s", "Ten million, s", "Ratio")
    apart(_tenfold)


SECTIONS = (
    reference,
    exact,
    recipe,
    filters,
    one_signal,
    scaling,
    tenfold,
    hardware.kernel,
    hardware.probes,
    workflows.moran,
    workflows.streams,
    workflows.memory,
    workflows.files,
    workflows.commands,
)

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_sections(*SECTIONS)
