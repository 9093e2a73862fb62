"""sparse-gfss demo"""

import time
from argparse import Namespace
from pathlib import Path

import numpy as np
from scipy import sparse

from .._apps.findings import Findings
from .._base.checks import whole
from .._base.errors import optional_import, require
from .._graph.builders import knn_graph
from .._io.spreadsheets import write_table
from .._scanner.fit import fit
from .common import check_outputs, run_options


def run(arguments: Namespace) -> None:
    n, rng = (
        whole("--nodes", arguments.nodes, 1000),
        np.random.default_rng(whole("--seed", arguments.seed, 0)),
    )
    check_outputs([arguments.report], [])
    if arguments.report:
        optional_import("matplotlib", "plot", "--report")
    points = rng.random((n, 2))
    graph = knn_graph(points, 8)
    planted = np.hypot(*(points - (0.65, 0.35)).T) < 0.1
    lift = 20 / np.sqrt(planted.sum())
    values = rng.standard_normal((2, n)) + np.outer([lift, 0], planted)
    names = ["planted", "noise"]
    if arguments.save_to:
        folder = Path(arguments.save_to)
        for name in ("values.csv", "edges.csv"):
            require(not (folder / name).exists(), f"{folder / name} exists already. Choose another folder.")
        folder.mkdir(parents=True, exist_ok=True)
        table = np.column_stack([points, values.T]).round(6).tolist()
        write_table(
            folder / "values.csv", ("id", "x", "y", *names), [(node, *row) for node, row in enumerate(table)]
        )
        write_table(
            folder / "edges.csv",
            ("source", "target"),
            np.transpose(sparse.triu(graph.adjacency).nonzero()).tolist(),
        )
    print(f"{n:,} sensors, each joined to its 8 nearest. In the signal 'planted', {planted.sum():,} of them")
    print(
        f"are raised by {lift:.2f} standard deviations of the noise. The signal 'noise' is noise alone.\n",
        flush=True,
    )

    start = time.perf_counter()
    scanner = fit(graph, rng=rng, n_signals=2, **run_options(arguments))
    clusters = [scanner.locate(row, rng=rng, n_resamples=99, max_clusters=2) for row in values]
    findings = Findings(
        scanner=scanner,
        names=names,
        row_of=values.__getitem__,
        result=scanner.score(values),
        clusters=clusters,
    )
    print(findings.as_text())
    hits = int(planted[clusters[0][0].indices].sum())
    print(
        f"\nThe top cluster holds {hits / planted.sum():.0%} of the planted sensors, and "
        f"{hits / clusters[0][0].size:.0%} of it is planted."
    )
    print(f"Took {time.perf_counter() - start:.1f} s. A first run also compiles the kernels.")
    if arguments.report:
        from ..plot._report import write_report

        write_report(arguments.report, findings, "the demo")
