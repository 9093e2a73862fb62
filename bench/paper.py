"""Reruns the paper's experiments, and draws their ROC curves into docs/figures: python bench/paper.py"""

import warnings
from pathlib import Path

import graphs
import numpy as np
from matplotlib.figure import Figure
from measure import header, row

import sparse_gfss as sg

DRAWS = 2000
FIGURES = Path(__file__).parents[1] / "docs" / "figures"
TESTS = ("GFSS", "Adaptive", "Paper's adaptive", "Max", "Aggregate", "Energy", "Moran's I")
TRIANGLES = np.kron(np.eye(2), np.ones((3, 3))) + np.diag([0, 0, 1, 0, 0], 1) + np.diag([0, 0, 1, 0, 0], -1)


def tree_case(depth, alpha):
    """The smallest subtree with at least p^alpha / 2 nodes, or a child of the root."""
    graph = sg.binary_tree(depth)
    height = min(int(np.ceil(np.log2(graph.n_nodes**alpha / 2 + 1))), depth)
    inside = np.zeros(graph.n_nodes, bool)
    for level in range(depth + 1 - height, depth + 1):
        inside[2**level - 1 :][: 2 ** (level - depth - 1 + height)] = True
    return graph, inside, cut_sparsity(graph, inside)


def torus_case(side, beta):
    graph = sg.torus(side)
    inside = graph.coordinates.max(axis=1) < round(np.sqrt(graph.n_nodes ** (1 - beta) / 2))
    return graph, inside, cut_sparsity(graph, inside)


def kronecker_case(levels, k):
    """The base is two triangles and a bridge. The cluster takes one triangle at each of k scales."""
    graph = sg.kronecker_graph(TRIANGLES, levels)
    digits = np.array(np.unravel_index(np.arange(graph.n_nodes), (6,) * levels))
    return graph, (digits[:k] < 3).all(axis=0), 6.0 ** (2 * k - levels - 1)


def cut_sparsity(graph, inside):
    return graph.n_nodes * graph.adjacency[inside][:, ~inside].sum() / (inside.sum() * (~inside).sum())


def lift(inside, mu):
    """The height at which ||x - mean x|| = mu."""
    return mu / np.sqrt(inside.sum() * (1 - inside.mean()))


def statistics(graph, rho, x, tests=TESTS):
    """For each test, its values without and with the signal."""
    fixed = sg.fit(graph, rho, rng=0)
    adaptive = sg.fit(graph, rng=0) if "Adaptive" in tests else None

    compute = {
        "GFSS": lambda y: fixed.score(y, sigma=1).z,
        "Adaptive": lambda y: -adaptive.score(y, sigma=1, null="gaussian").log_pvalue,
        "Paper's adaptive": lambda y: -adaptive.curve(y, sigma=1, null="bound").log_pvalue.min(axis=1),
        "Max": sg.baselines.maximum,
        "Aggregate": sg.baselines.aggregate,
        "Energy": sg.baselines.energy,
        "Moran's I": lambda y: sg.baselines.moran(graph, y),
    }
    null, noise = (graphs.noise(DRAWS, graph.n_nodes, seed) for seed in (0, 1))
    return {name: (compute[name](null), compute[name](noise + x)) for name in tests}


def draw(name, columns, panels):
    """`panels` maps a title to curves, and a curve's label to its two samples."""
    rows = -(-len(panels) // columns)
    figure = Figure((3.3 * columns, 3.1 * rows), layout="constrained")
    rates = np.linspace(0, 1, 201)
    for place, (title, curves) in enumerate(panels.items(), 1):
        axes, powers = figure.add_subplot(rows, columns, place), []
        for label, (null, signal) in curves.items():
            power = (signal[:, None] > np.quantile(null, 1 - rates)).mean(axis=0)
            axes.plot(rates, power, label=label, linewidth=1.3)
            powers.append(f"{power[10]:.2f}")
        axes.set(xlabel="False alarm rate", ylabel="Power", xlim=(0, 1), ylim=(0, 1.01))
        axes.set_title(title, fontsize=10)
        axes.legend(fontsize=7, frameon=False, loc="lower right")
        row(title, *powers)
    figure.savefig(FIGURES / f"{name}.png", dpi=80)


def comparisons():
    header("Power at a false alarm rate of 0.05", "Experiment", *TESTS)
    cases = {f"Tree, alpha = {alpha}, mu = 4": (tree_case(6, alpha), 4) for alpha in (1, 0.5)}
    cases |= {f"Torus, beta = {beta}, mu = 6": (torus_case(30, beta), 6) for beta in (0, 0.5, 0.75)}
    cases |= {f"Kronecker, k = {k}, mu = 4": (kronecker_case(3, k), 4) for k in (1, 2)}
    draw(
        "roc_graphs",
        4,
        {
            title: statistics(graph, rho, lift(inside, mu) * inside)
            for title, ((graph, inside, rho), mu) in cases.items()
        },
    )

    wells, panels = sg.read_graph(graphs.DATA / "arsenic" / "idaho_knn8_edges.csv"), {}
    rho, rng = sg.fit(wells, rho_index=109).rho, np.random.default_rng(0)
    for title, sizes in (
        ("three regions, 112 wells", (38, 37, 37)),
        ("one region, 109 wells", (109,)),
        ("one region, 62 wells", (62,)),
    ):
        inside = np.zeros(wells.n_nodes, bool)
        while inside.sum() != sum(sizes):
            inside[:] = False
            inside[
                np.concatenate([graphs.ball(wells, rng.integers(wells.n_nodes), size) for size in sizes])
            ] = True
        panels[f"Idaho, {title}"] = statistics(wells, rho, 5 / np.sqrt(inside.sum()) * inside)
    draw("roc_idaho", 3, panels)


def rescaling():
    """The signal grows with p as the paper's bound says that it must; a tight bound gives one curve."""
    header(
        "Power at 0.05 as the signal follows the bound", "Experiment", "Smallest graph", "Middle", "Largest"
    )
    families = {}
    for alpha in (1, 0.5):
        families[f"Tree, alpha = {alpha}"] = (
            [tree_case(depth, alpha) for depth in (6, 8, 10)],
            (1 - alpha) / 4,
            1 / 2,
        )
    for beta in (0, 0.5):
        families[f"Torus, beta = {beta}"] = (
            [torus_case(side, beta) for side in (15, 30, 50)],
            3 / 20 + beta / 10,
            1 / 4,
        )
    for k in (1, 2):  # p^(k / 2 levels) does not change with the number of levels
        families[f"Kronecker, k = {k}"] = [kronecker_case(levels, k) for levels in (2, 3, 4)], 0, 1 / 4
    panels = {}
    for title, (cases, power, log_power) in families.items():
        first, panels[title] = cases[0][0].n_nodes, {}
        for graph, inside, rho in cases:
            mu = 3 * (graph.n_nodes / first) ** power * (np.log(graph.n_nodes) / np.log(first)) ** log_power
            panels[title][f"p = {graph.n_nodes:,}"] = statistics(
                graph, rho, lift(inside, mu) * inside, ["GFSS"]
            )["GFSS"]
    draw("roc_rescaled", 3, panels)


def subsampling():
    shares, panels = (1, 0.75, 0.5, 0.25), {}
    header(
        "Power at 0.05 when only a share of the cluster is raised",
        "Experiment",
        *(f"q = {q}" for q in shares),
    )
    for alpha in (1, 0.5):
        (graph, inside, rho), curves = tree_case(6, alpha), {}
        for q in shares:
            kept = inside & (np.random.default_rng(2).random((20 * DRAWS, graph.n_nodes)) < q)
            kept = kept[kept.any(axis=1)][:DRAWS]
            x = lift(inside, 3) * inside.sum() * kept / kept.sum(axis=1, keepdims=True)
            curves[f"q = {q}"] = statistics(graph, rho, x, ["GFSS"])["GFSS"]
        panels[f"Tree, alpha = {alpha}, mu = 3"] = curves
    draw("roc_subsampled", 2, panels)


if __name__ == "__main__":
    warnings.simplefilter("ignore", sg.CalibrationWarning)
    comparisons()
    rescaling()
    subsampling()
