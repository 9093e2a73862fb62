"""sparse-gfss info"""

import json
import math
from argparse import ArgumentParser
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from .._apps.options import Fitting, Running
from .._base.machine import available_memory, core_count, format_bytes
from .._base.progress import silent
from .._base.terminal import printable
from .._engines.protocol import Settings
from .._engines.survey import Survey
from .._graph.laplacian import Laplacian
from .._io.account import Account
from .._io.files import Source
from .._io.given_graph import given_graph
from .._io.options import GraphSource, refuse
from .._io.recognise import recognise
from .._scanner.fit import load, plan
from . import arguments
from .arguments import Given

_QUANTILES = (0.001, 0.01, 0.05, 0.25, 0.5)


def grammar(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="GRAPH|MODEL")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    arguments.fit_flags(parser)
    arguments.graph_file_flags(parser)
    arguments.running_flags(parser)


def run(given: Given, warnings: list[str]) -> None:
    path = Source(given["file"])
    source = GraphSource.parsed(given)
    fitting = Fitting.parsed(given)
    running = Running.parsed(given)
    account = Account()
    if recognise(path) == "model":
        refuse("the model is already fitted", fitting, source.edges)
        scanner = load(path)
        graph = scanner.graph
        fitted = {"method": scanner.method, "reason": scanner.reason, "rhos": scanner.rhos.tolist()}
        fitted |= {"tol": scanner.tol, "n_probes": scanner.n_probes, "weighting": scanner.weighting}
    else:
        graph = given_graph(replace(source, graph=path), account).graph
        chosen = plan(graph, **fitting.keywords(running))
        costs = {name: asdict(cost) for name, cost in chosen.costs.items() if math.isfinite(cost.fit_seconds)}
        fitted = {"method": chosen.method, "reason": chosen.reason, "rhos": chosen.rhos.tolist()}
        fitted |= {"eigenvalues_below": chosen.eigenvalues_below, "costs": costs}
    laplacian = Laplacian.of(graph.adjacency, False)
    survey = Survey(
        laplacian,
        Settings(0.01, 0, running.seed, running.jobs or core_count(), available_memory(), silent),
    )
    eigenvalue = survey.rough_eigenvalue
    ranks = _ranks(laplacian)
    counts = np.diff(laplacian.indptr)
    facts = {
        "graph": {
            "n_nodes": laplacian.n_nodes,
            "n_edges": len(laplacian.indices) // 2,
            "n_components": len(laplacian.sizes),
            "largest_component": int(laplacian.sizes.max()),
            "n_islands": int((counts == 0).sum()),
            "max_degree": int(counts.max()),
            "weighted": laplacian.weights is not None,
        },
        "spectrum": {
            "upper_bound": laplacian.upper_bound,
            "eigenvalues": [
                {"index": rank + len(laplacian.sizes), "value": float(eigenvalue(rank))} for rank in ranks
            ],
        },
        "inputs": vars(account),
    } | fitted
    print(
        json.dumps(facts, allow_nan=False)
        if "json" in given
        else "\n".join([_as_text(facts), *map(printable, account.lines())])
    )


def _ranks(laplacian: Laplacian) -> list[int]:
    return sorted({max(1, int(share * laplacian.rank)) for share in _QUANTILES if laplacian.rank})


def _as_text(facts: dict[str, Any]) -> str:
    graph = facts["graph"]
    rhos = facts["rhos"]
    sketch = "".join(
        f"#{item['index']:,} ~ {item['value']:.2g}, " for item in facts["spectrum"]["eigenvalues"]
    )
    lines = [
        f"Graph       {graph['n_nodes']:,} nodes, {graph['n_edges']:,} "
        f"{'weighted ' * graph['weighted']}edges, top degree {graph['max_degree']:,}",
        f"Components  {graph['n_components']:,} (largest {graph['largest_component']:,} nodes; "
        f"{graph['n_islands']:,} islands)",
        f"Spectrum    {sketch}all below {facts['spectrum']['upper_bound']:.3g}",
        f"rho         {rhos[0]:.6g}" + f" to {rhos[-1]:.6g}, searched in {len(rhos)} steps" * (len(rhos) > 1),
        f"Method      {facts['method']}: {facts['reason']}",
    ]
    if "costs" in facts:
        lines.append(f"\n{'Predicted':<12}{'fit':>10}{'a signal':>12}{'memory':>14}")
        for name, cost in facts["costs"].items():
            lines.append(
                f"{name:<12}{cost['fit_seconds']:>8.2g} s{cost['signal_seconds']:>10.2g} "
                f"s{format_bytes(cost['memory']):>14}"
            )
    return "\n".join(lines)
