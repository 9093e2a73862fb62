"""sparse-gfss info"""

import json
import math
from argparse import Namespace
from dataclasses import asdict
from typing import Any

import numpy as np

from .._base.machine import available_memory, core_count, format_bytes
from .._base.progress import silent
from .._engines.protocol import Settings
from .._engines.survey import Survey
from .._graph.laplacian import Laplacian
from .._scanner.fit import load, plan
from .._storage.archive import is_archive
from .common import fit_options, graph_from

_QUANTILES = (0.001, 0.01, 0.05, 0.25, 0.5)


def run(arguments: Namespace) -> None:
    if is_archive(arguments.graph):
        scanner = load(arguments.graph)
        engine = scanner._model.engine
        laplacian, eigenvalue = engine.laplacian, engine.summary.density.value_at
        fitted = {"method": scanner.method, "reason": scanner._model.reason, "rhos": scanner.rhos.tolist()}
        fitted |= {"tol": scanner._model.tol, "n_probes": scanner.n_probes}
        ranks = [
            rank for rank in _ranks(laplacian) if eigenvalue(rank) <= scanner.rhos[-1] or engine.full_spectrum
        ]
    else:
        graph = graph_from(arguments)
        chosen = plan(graph, **fit_options(arguments))
        costs = {name: asdict(cost) for name, cost in chosen.costs.items() if math.isfinite(cost.fit_seconds)}
        fitted = {"method": chosen.method, "reason": chosen.reason, "rhos": chosen.rhos.tolist()}
        fitted |= {"eigenvalues_below": chosen.eigenvalues_below, "costs": costs}
        laplacian = Laplacian.of(graph.adjacency, False)
        survey = Survey(
            laplacian,
            Settings(0.01, 0, arguments.seed, arguments.jobs or core_count(), available_memory(), silent),
        )
        eigenvalue, ranks = survey.rough_eigenvalue, _ranks(laplacian)  # type: ignore[assignment]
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
    } | fitted
    print(json.dumps(facts, allow_nan=False) if arguments.json else _as_text(facts))


def _ranks(laplacian: Laplacian) -> list[int]:
    return sorted({max(1, int(share * laplacian.rank)) for share in _QUANTILES if laplacian.rank})


def _as_text(facts: dict[str, Any]) -> str:
    graph, rhos = facts["graph"], facts["rhos"]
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
