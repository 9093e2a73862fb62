"""sparse-gfss demo"""

import time
from argparse import ArgumentParser
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from scipy import sparse

from .._apps.findings import Findings
from .._apps.options import Running
from .._base.checks import whole
from .._base.errors import optional_import, require
from .._graph.points import knn_graph
from .._io.options import Flags
from .._io.spreadsheets import write_table
from .._scanner.fit import fit
from .arguments import Given, running_flags
from .destinations import check_outputs


@dataclass(frozen=True, kw_only=True)
class DemoOptions(Flags):
    nodes: int = 50_000
    report: str | None = None
    save_to: str | None = None
    running: Running = field(default_factory=Running)


def grammar(parser: ArgumentParser) -> None:
    parser.add_argument("--nodes", type=int, metavar="N", help="(default: 50000)")
    parser.add_argument("--report", metavar="FILE.html", help="write a page with the verdict and pictures")
    parser.add_argument("--save-to", metavar="FOLDER", help="write its values.csv and edges.csv here")
    running_flags(parser)


def run(given: Given, warnings: list[str]) -> None:
    options = DemoOptions.parsed(given)
    n = whole("--nodes", options.nodes, 1000)
    rng = np.random.default_rng(whole("--seed", options.running.seed, 0))
    check_outputs([options.report], [])
    if options.report:
        optional_import("matplotlib", "plot", "--report")
    points = rng.random((n, 2))
    graph = knn_graph(points, 8)
    planted = np.hypot(*(points - (0.65, 0.35)).T) < 0.1
    lift = 20 / np.sqrt(planted.sum())
    values = rng.standard_normal((2, n)) + np.outer([lift, 0], planted)
    names = ["planted", "noise"]
    if options.save_to:
        folder = Path(options.save_to)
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
    scanner = fit(graph, rng=rng, n_signals=2, **options.running.keywords())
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
    if options.report:
        from ..plot._report import write_report

        write_report(options.report, findings, "the demo")
