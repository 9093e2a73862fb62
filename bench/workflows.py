"""Whole jobs as users run them: Moran's I beside ours, streams, files and the command."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import graphs
import numpy as np
from measure import Peak, apart, header, in_turns, resident, row, timed
from scipy import sparse

import sparse_gfss as sg


def moran():
    import esda
    import libpysal
    import scanpy

    header(
        "Beside Moran's I, which is another statistic and takes one product",
        "Work",
        "Peer",
        "Peer, s",
        "Our fit, s",
        "Our test, s",
        "Peer / ours",
    )
    graph, y = graphs.points(100_000), graphs.noise(1, 100_000)[0]
    weights = libpysal.weights.WSP(sparse.csr_matrix(graph.adjacency)).to_W(silence_warnings=True)
    esda.Moran(y, weights, permutations=9)
    peer = timed(lambda: esda.Moran(y, weights, permutations=999))[1]
    scanner, fit = timed(lambda: sg.fit(graph, rho_quantile=0.05, rng=0))
    ours = timed(lambda: scanner.permutation_test(y, 999, rng=0), 2)[1]
    row("999 permutations, 100,000 points, 5% rule", "esda", peer, fit, ours, peer / (fit + ours))
    genes = np.random.default_rng(0).poisson(1.0, (2000, 100_000)).astype(np.float32)
    adjacency = sparse.csr_matrix(graph.adjacency)
    scanpy.metrics.morans_i(adjacency, genes[:4])
    peer = timed(lambda: scanpy.metrics.morans_i(adjacency, genes), 2)[1]
    ours = timed(lambda: scanner.score(genes), 2)[1]
    row("2,000 genes on the same points", "scanpy", peer, fit, ours, peer / (fit + ours))


def streams():
    header("Streams and saved models", "Measure", "Value")
    graph, y = sg.torus(1000), graphs.noise(64, 10**6)
    scanner, fit = timed(lambda: sg.fit(graph, 0.04, rng=0))
    batch, streamed = in_turns(
        lambda: [scanner.score(y) for _ in range(8)],
        lambda: list(scanner.stream(y[k % 64] for k in range(512))),
        rounds=4,
    )
    row("A generator's throughput over a batch's, million-node torus", f"{batch / streamed:.0%}")
    row("`locate` on it with a planted square, in single scorings", _locate_cost(scanner, y[0]))
    small, marks = sg.fit(sg.torus(50), 0.5, method="chebyshev"), []
    rng = np.random.default_rng(0)
    for k, _ in enumerate(small.stream(rng.standard_normal(2500) for _ in range(100_000)), 1):
        marks += [resident() / 1e6] if k in (5000, 100_000) else []
    row("Growth of memory from signal 5,000 to 100,000, 2,500 nodes, MB", marks[1] - marks[0])
    roads = timed(lambda: sg.fit(graphs.florida(), 3.17e-5, method="deflation", rng=0))
    with tempfile.TemporaryDirectory() as folder:
        for name, model, seconds in (("torus, chebyshev", scanner, fit), ("Florida, deflation", *roads)):
            model.save(path := Path(folder, "model"))
            load = timed(lambda path=path: sg.load(path), 2)[1]
            row(
                f"Load over fit, {name} ({path.stat().st_size / 1e6:.0f} MB)",
                f"{load:.2f} s / {seconds:.1f} s",
            )


def _locate_cost(scanner, noise):
    y = noise.copy()
    y.reshape(1000, 1000)[:100, :100] += 0.4
    seconds = timed(lambda: scanner.locate(y, rng=0))[1]
    return f"{seconds / timed(lambda: scanner.score(y), 3)[1]:.0f} ({seconds:.1f} s)"


def _small_job():
    sg.gfss(sg.torus(460), graphs.noise(16, 460**2), 2.0, method="chebyshev", n_probes=32)


def _fit_bytes(neighbours, path):
    _small_job()
    graph = sg.knn_graph(np.random.default_rng(0).random((10**6, 2)), neighbours)
    held = sum(getattr(graph.adjacency, name).nbytes for name in ("data", "indices", "indptr"))
    with Peak() as peak:
        scanner = sg.fit(graph, neighbours / 4, method="chebyshev", rng=0)
    scanner.save(path)
    return graph.n_edges, held + 1e9 * peak.gb


def _worker_bytes(path):
    _small_job()
    with Peak() as peak:
        sg.load(path, n_jobs=1).score(graphs.noise(16, 10**6))
    return 1e9 * peak.gb


def memory():
    """Two graphs with the same nodes tell bytes a node from bytes an edge."""
    header(
        "Memory of the Chebyshev engine, from a million points with 4 and with 32 neighbours",
        "Work",
        "Bytes a node",
        "Bytes an edge",
    )
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model")
        edges, *peaks = np.transpose(
            [(*apart(_fit_bytes, k, path), apart(_worker_bytes, path)) for k in (4, 32)]
        )
    for name, sizes in zip(
        ("Fit, with the graph", "Load, and score 16 signals on one thread"), peaks, strict=True
    ):
        per_edge, rest = np.polyfit(edges, sizes, 1)
        row(name, rest / 10**6, per_edge)


def files():
    header("Reading ten million edges", "File", "Seconds")
    ends = np.random.default_rng(0).integers(1, 2_000_001, (10**7, 2))
    pairs = "\n".join(map("{} {}".format, *ends.T.tolist())) + "\n"
    texts = {
        "numbers.csv": lambda: "source,target\n" + pairs.replace(" ", ","),
        "names_and_weights.tsv": lambda: (
            "node_" + pairs.replace(" ", "\tnode_").replace("\n", "\t0.5\nnode_")
        )[:-5],
        "pace.gr": lambda: f"p tw 2000000 {len(ends)}\n" + pairs,
    }
    with tempfile.TemporaryDirectory() as folder:
        for name, text in texts.items():
            (path := Path(folder, name)).write_text(text())
            row(name, timed(lambda path=path: sg.read_graph(path))[1])


def _command(*arguments, **environment):
    command = [sys.executable, "-m", "sparse_gfss", *map(str, arguments)]
    return subprocess.run(
        command, env=os.environ | environment, check=True, capture_output=True, text=True
    ).stdout


def commands():
    header("The command", "Run", "Seconds", "Outcome")
    wells = graphs.DATA / "arsenic"
    idaho = (
        "score",
        wells / "idaho.csv",
        "--graph",
        wells / "idaho_knn8_edges.csv",
        "--id",
        "STAID",
        "--column",
        "AS_CONC",
        "--above",
        10,
        "--rho-index",
        109,
    )
    with tempfile.TemporaryDirectory() as folder:
        row("`--help`", timed(lambda: _command("--help"), 3)[1], "")
        for name, arguments in (("demo", ("demo",)), ("Idaho", idaho)):
            for run in ("first ever", "second"):
                row(
                    f"{name}, {run}",
                    timed(lambda a=arguments, n=name: _command(*a, NUMBA_CACHE_DIR=f"{folder}/{n}"))[1],
                    "",
                )
        graph = graphs.florida()
        region, y = graphs.ball(graph, 500_000, 10_000), graphs.noise(2, graph.n_nodes)
        y[0, region] += 0.25
        np.savetxt(
            values := f"{folder}/values.csv",
            np.column_stack([graph.ids, *y]),
            "%d,%.4f,%.4f",
            header="id,planted,noise",
            comments="",
        )
        arguments = (
            "score",
            values,
            "--graph",
            graphs.DATA / "roads" / "FLA.gr.xz",
            "--rho",
            3.17e-5,
            "--locate",
            "--json",
        )
        output, seconds = timed(lambda: _command(*arguments))
        planted, noise = json.loads(output)["results"]
        found = {int(node) - 1 for node in planted["clusters"][0]["nodes"]}
        overlap = len(found & {*region}) / len(found | {*region})
        outcome = (
            f"planted: z = {planted['z']:.1f}, p = {planted['pvalue']:.1g}, Jaccard {overlap:.2f}; noise: "
            f"p = {noise['pvalue']:.2f}"
        )
        row("Florida from files, 10,000 nodes raised by 0.25, `--locate`", seconds, outcome)
