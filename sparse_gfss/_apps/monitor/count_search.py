"""The likelihood ratio of recent cases in every window, by the search that `locate` uses."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..._base.checks import Array
from ..._base.machine import ordered_map
from ..._clusters.describe import cut_sparsity
from ..._clusters.effect import corrected
from ..._clusters.field import Field
from ..._clusters.intervals import Intervals
from ..._clusters.outline import outline
from ..._clusters.scan import CellEvidence, Scan, Sighting
from ..._clusters.search import Search
from ..._inference.results import Cluster
from ..._kernels.blocks import WIDTH
from ..._noise.protocol import Contrast, VarianceFunction
from ..._scanner.model import Model
from ..._scanner.placing import placed

SIGNS = (1, -1)
_MAX_SHARE = 0.5  # of the expected cases in one window
_THREADS_FROM = 2000  # nodes
_HALF_A_CASE = 0.5  # keeps the logarithm of a relative risk finite


class RecentSums(NamedTuple):
    """The latest steps, summed at each node. A running mean's sums give older steps less weight."""

    cases: Array
    expected: Array
    excess: Array  # the cases less those expected, over the dispersion
    weight: Array  # the variance of the excess
    outside: float  # the weight of what the history knows of the whole map's level
    skew: float  # the third cumulant of the excess over its variance: 1, but for a running mean


@dataclass(frozen=True, eq=False)
class CountSearch:
    model: Model
    order: Array  # the graph's node at each of the search's rows
    scan: Scan

    @classmethod
    def of(cls, model: Model, means: Array, threads: int) -> "CountSearch":
        ground = model.ground
        threads = threads if len(means) >= _THREADS_FROM else 1
        order = ground.order if model.grid is None else model.grid._canonical_order(means[None])[ground.order]
        shares = means[order] / (means.sum() or 1)
        search = Search(ground.windows, shares, None, _MAX_SHARE, SIGNS, level_sets=False)
        return cls(model, order, Scan(search.prepared(threads), Intervals.of(), threads))

    def sight(self, spans: Iterable[RecentSums]) -> list[Sighting]:
        """Its scores are the logarithms of the mean likelihood ratio, for a rise and for a fall."""
        order = self.order
        readings = (
            CellEvidence(
                span.excess[None, order], span.weight[None, order], _variance(span), np.zeros(1), span.outside
            )
            for span in spans
        )
        blocks = iter(lambda: list(islice(readings, WIDTH)), [])
        parts = ordered_map(self.scan.sight, blocks, self.scan.threads)
        return [sighting for part in parts for sighting in part]

    def window(self, sighting: Sighting, column: int) -> Array:
        """The rows of the likeliest one; none if no window stands out at all."""
        candidate = sighting.candidate(column)
        if candidate is None:
            return np.zeros(0, np.intp)
        if not candidate.seed.depth:
            return np.sort(candidate.seed.nodes).astype(np.intp)
        return self.scan.search.windows.pyramid.rows_of(*candidate.seed)

    def sparsity(self, rows: Array) -> float:
        return cut_sparsity(self.model.graph, self.order[rows])

    def cluster(self, span: RecentSums, rows: Array, sign: int, log_bayes_factor: float) -> Cluster | None:
        order = self.order
        excess = span.excess
        weight = span.weight
        field = Field(excess[order], weight[order], weight.sum() + span.outside, _variance(span), sign)
        drawn = outline(self.scan.search, field, rows, np.ones(len(order), bool), True) if len(rows) else None
        if drawn is None:
            return None
        nodes = np.sort(order[drawn.rows])
        inside = np.zeros(len(order), bool)
        inside[nodes] = True
        cases, expected, weights = (
            np.bincount(inside, own, 2) for own in (span.cases, span.expected, weight)
        )
        risks = (cases + _HALF_A_CASE) / (expected + _HALF_A_CASE)
        error = math.sqrt((1 / (risks * weights + _HALF_A_CASE)).sum())
        contrast = Contrast(math.log(risks[1] / risks[0]), error, True)
        effect, interval = corrected(contrast, drawn.optimism, log_bayes_factor)
        known = weight > 0
        residuals = excess[known] / np.sqrt(weight[known])
        with np.errstate(divide="ignore", invalid="ignore"):
            means = np.bincount(inside[known], residuals, 2) / np.bincount(inside[known], minlength=2)
            relative_risk = cases[1] * expected[0] / (cases[0] * expected[1])
        graph = self.model.graph
        cluster = Cluster(
            nodes=graph.ids[nodes],
            indices=nodes,
            size=len(nodes),
            direction="raised" if sign > 0 else "lowered",
            mean_inside=float(means[1]),
            mean_outside=float(means[0]),
            cut_sparsity=cut_sparsity(graph, nodes),
            pvalue=1.0,
            observed=float(cases[1]),
            expected=float(expected[1]),
            relative_risk=float(relative_risk),
            effect=effect,
            effect_interval=interval,
        )
        return placed([cluster], self.model)[0]


def _variance(span: RecentSums) -> VarianceFunction:
    return VarianceFunction(up=span.skew)
