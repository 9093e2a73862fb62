"""A cluster's figures, in the user's units."""

import math

import numpy as np

from .._base.checks import Array
from .._graph.graph import Graph
from .._inference.results import Cluster
from .._noise.protocol import Noise
from .significance import Found


def describe(found: list[Found], graph: Graph, noise: Noise, values: Array) -> list[Cluster]:
    """`values` is one signal, or a table with a row for each step. Cells that are NaN do not count."""
    table = np.atleast_2d(values)
    seen = np.isfinite(table)
    cells, base = table[seen], np.ones(seen.sum()) if noise.exposure is None else noise.exposure
    expected = None if noise.exposure is None or not found else noise.expected(cells)
    return [_one(item, graph, seen, cells, base, expected) for item in found]


def _one(
    found: Found, graph: Graph, seen: Array, cells: Array, base: Array, expected: Array | None
) -> Cluster:
    n, size, (first, last) = graph.n_nodes, len(found.nodes), found.interval or (0, 0)
    member, chosen = np.zeros(n, bool), np.zeros(seen.shape, bool)
    member[found.nodes] = True
    chosen[first : last + 1] = member
    inside = chosen[seen]
    sums = [float(cells[part].sum()) for part in (inside, ~inside)]
    counts: dict[str, float] = {}
    if expected is not None:
        here, elsewhere = float(expected[inside].sum()), float(expected[~inside].sum())
        counts = {
            "observed": sums[0],
            "expected": here,
            "relative_risk": _ratio(sums[0] * elsewhere, sums[1] * here),
        }
    return Cluster(
        nodes=graph.ids[found.nodes],
        indices=found.nodes,
        size=size,
        direction="raised" if found.sign > 0 else "lowered",
        mean_inside=_ratio(sums[0], float(base[inside].sum())),
        mean_outside=_ratio(sums[1], float(base[~inside].sum())),
        cut_sparsity=float(n * (graph.adjacency[found.nodes] @ ~member).sum() / max(size * (n - size), 1)),
        pvalue=found.pvalue,
        pvalue_fitted=found.fitted,
        first=first if found.interval else None,
        last=last if found.interval else None,
        **counts,
    )


def _ratio(top: float, bottom: float) -> float:
    return top / bottom if bottom else math.inf if top else math.nan
