"""False-alarm rates, power and localisation, by simulation: python bench/calibration.py"""

import warnings

import graphs
import numpy as np

import sparse_gfss as sg

DRAWS = 20_000


def noises(n, rng):
    """Name, draws, and the options that describe them."""
    population = rng.lognormal(7, 1.2, n)
    yield "normal", rng.standard_normal((DRAWS, n)), {}
    yield "normal, sigma known", rng.standard_normal((DRAWS, n)), {"sigma": 1}
    yield "5% binary", (rng.random((DRAWS, n)) < 0.05), {}
    yield "lognormal", rng.lognormal(size=(DRAWS, n)), {}
    yield "Poisson", rng.poisson(population / 1000, (DRAWS, n)), {"population": population}


def false_alarms():
    cases = {
        "road piece, 2,642": graphs.road_piece(2642),
        "8-NN points, 2,000": graphs.points(2000),
        "power law, 2,000": graphs.power_law(2000),
    }
    print("| Graph | rho | Engine | Normal, 0.01 | Normal, 0.001 | Sigma known, 0.01 | Sigma known, 0.001 "
          "| 5% binary | Lognormal | Poisson |\n" + "|---" * 10 + "|")  # fmt: skip
    for seed, (name, graph) in enumerate(cases.items()):
        draws = list(noises(graph.n_nodes, np.random.default_rng(seed)))
        values = np.linalg.eigvalsh(graphs.laplacian(graph).toarray())
        values = values[values > 1e-9]
        for k, (label, rho) in enumerate(
            (("small", values[3]), ("large", values[len(values) // 5]), ("adaptive", None))
        ):
            # Each sparse engine meets each graph once, and each kind of rho once.
            for method in ("dense", ("deflation", "chebyshev", "resolvent")[(seed + k) % 3]):
                scanner, rates = sg.fit(graph, rho, method=method, rng=seed), []
                for kind, y, options in draws:
                    pvalue = scanner.score(y, **options).pvalue
                    rates += [
                        np.mean(pvalue <= level) for level in (0.01, 0.001)[: 1 + kind.startswith("normal")]
                    ]
                print(
                    f"| {name} | {label} | {method} | " + " | ".join(f"{rate:.4f}" for rate in rates) + " |",
                    flush=True,
                )


def far_tail():
    """20,000 draws hold only 20 alarms at 0.001, too few to judge a factor of 1.5."""
    print("\n| rho | Engine | Sigma estimated, 0.001 | Sigma known, 0.001 |\n|---|---|---|---|")
    graph = graphs.points(500)
    for label, options, sparse in (
        ("small", {"rho_index": 5}, "chebyshev"),
        ("large", {"rho_index": 100}, "deflation"),
        ("adaptive", {}, "chebyshev"),
    ):
        for method in ("dense", sparse):
            scanner = sg.fit(graph, method=method, rng=0, **options)
            draws = (graphs.noise(DRAWS, 500, seed) for seed in range(10))
            rates = np.mean(
                [
                    [np.mean(scanner.score(y, sigma=sigma).pvalue <= 0.001) for sigma in (None, 1)]
                    for y in draws
                ],
                axis=0,
            )
            print(f"| {label} | {method} | {rates[0]:.5f} | {rates[1]:.5f} |", flush=True)


def squares():
    graph = sg.torus(100)
    scanner = sg.fit(graph, rng=0)
    print(
        f"\n{scanner}\n\n| Square | Power at norm 8 | Paper's threshold | Median Jaccard at norm 12 "
        "|\n|---|---|---|---|"
    )
    for side in (10, 20, 40):
        inside = np.zeros((100, 100), bool)
        inside[:side, :side] = True
        inside = inside.ravel()
        y = graphs.noise(2000, 10_000, side)
        power = np.mean(scanner.score(y + inside * 8 / side, sigma=1).pvalue <= 0.05)
        paper = np.mean(scanner.paper_test(y + inside * 8 / side, sigma=1).reject)
        overlaps = []
        for row in y[:50] + inside * 12 / side:
            nodes = scanner.locate(row, rng=0, n_resamples=99, max_clusters=1)[0].indices
            overlaps.append(inside[nodes].sum() / (side**2 + len(nodes) - inside[nodes].sum()))
        print(f"| {side} x {side} | {power:.3f} | {paper:.3f} | {np.median(overlaps):.2f} |", flush=True)
    pvalues = [
        scanner.locate(row, rng=k, n_resamples=99, max_clusters=1)[0].pvalue for k, row in enumerate(y[:200])
    ]
    print(
        f"\nOn noise, the top cluster has p <= 0.05 in {np.mean(np.array(pvalues) <= 0.05):.3f} of 200 draws."
    )


def monitors():
    """Noise with a level and a scale for each node, and most of its variance shared with neighbours."""
    n, steps, day, rng = 500, 3000 + DRAWS, 24, np.random.default_rng(0)
    graph = graphs.points(n)
    scanner, mixing = sg.fit(graph), np.linalg.inv(np.eye(n) + 5 * graphs.laplacian(graph).toarray())
    noise = rng.standard_normal((steps, n)) @ mixing
    noise = noise / noise.std(axis=0) + rng.standard_normal((steps, n)) / 2
    levels, scales = rng.normal(50, 10, n), rng.lognormal(0, 0.7, n)
    cycle = np.outer(np.sin(2 * np.pi * np.arange(steps) / day), rng.normal(0, 3, n))
    print("\n| Monitor | Alarm rate at alpha = 0.01 |\n|---|---|")
    for name, options, missing in (
        ("plain", {}, 0),
        ("a daily cycle", {"period": day}, 0),
        ("smoothing 0.3", {"smoothing": 0.3}, 0),
        ("15% missing, only after the history", {}, 0.15),
    ):
        y = levels + scales * (noise + cycle * ("period" in options))
        y[3000:][rng.random((DRAWS, n)) < missing] = np.nan
        readings = sg.Monitor(scanner, y[:3000], 0.01, **options).stream(y[3000:])
        print(f"| {name} | {np.mean([reading.alarm for reading in readings]):.4f} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", sg.CalibrationWarning)
    squares()
    false_alarms()
    far_tail()
    monitors()
