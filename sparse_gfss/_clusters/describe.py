"""A cluster's figures, in the user's units and against the background that its p-value used."""

import math
from typing import Any

import numpy as np

from .._base.checks import Array
from .._graph.graph import Graph
from .._inference.results import Cluster
from .effect import corrected
from .explanation import Found
from .subject import Subject


def describe(found: Found, subject: Subject, graph: Graph, order: Array) -> Cluster:
    """`order` is the graph's node at each of the subject's rows."""
    region = found.region
    part = subject.without(found.without)
    noise, values = subject.observed(part)
    chosen = np.zeros(part.free.shape, bool)
    chosen[region.cells] = True
    inside = chosen[part.free]
    observed, rest = _split(values, inside)
    base = np.ones(len(values)) if noise.exposure is None else noise.exposure
    base_inside, base_outside = _split(base, inside)
    counts: dict[str, Any] = {}
    if noise.exposure is not None:
        expected, expected_rest = _split(noise.expected(values), inside)
        risk = _ratio(observed * expected_rest, rest * expected)
        counts = {"observed": observed, "expected": expected, "relative_risk": risk}
    effect, interval = corrected(
        part.noise.contrast(part.outlined_values, inside), region.optimism, found.log_bayes_factor
    )
    nodes = np.sort(order[region.rows])
    timed = len(chosen) > 1
    return Cluster(
        nodes=graph.ids[nodes],
        indices=nodes,
        size=len(nodes),
        direction="raised" if region.sign > 0 else "lowered",
        mean_inside=_ratio(observed, base_inside),
        mean_outside=_ratio(rest, base_outside),
        cut_sparsity=cut_sparsity(graph, nodes),
        pvalue=found.pvalue,
        pvalue_fitted=found.fitted,
        first=region.start if timed else None,
        last=region.stop - 1 if timed else None,
        effect=effect,
        effect_interval=interval,
        **counts,
    )


def _split(values: Array, inside: Array) -> tuple[float, float]:
    return float(values[inside].sum()), float(values[~inside].sum())


def cut_sparsity(graph: Graph, nodes: Array) -> float:
    n = graph.n_nodes
    outside = np.ones(graph.n_nodes, bool)
    outside[nodes] = False
    links = graph.adjacency[nodes]
    return float(n * links.data[outside[links.indices]].sum() / max(len(nodes) * (n - len(nodes)), 1))


def _ratio(top: float, bottom: float) -> float:
    if bottom:
        return top / bottom
    return math.inf if top else math.nan
