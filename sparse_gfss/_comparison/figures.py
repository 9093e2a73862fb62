"""Each cluster's figures, in the user's units."""

import math

import numpy as np

from .._base.checks import Array
from .._clusters.describe import cut_sparsity
from .._clusters.effect import corrected
from .._clusters.significance import LEVEL
from .._graph.graph import Graph
from .._inference.results import Cluster
from .._noise.protocol import Contrast
from .peaks import Finding
from .regression import NodeFits
from .study import Study, less_span


def clusters_of(
    findings: list[Finding], study: Study, fits: NodeFits, maps: Array, graph: Graph, order: Array
) -> list[Cluster]:
    """`order` is the graph's node at each row of the fits."""
    background = np.ones(len(order), bool)
    for finding in findings:
        background[finding.rows] &= finding.pvalue > LEVEL
    clusters = []
    for finding in findings:
        background[finding.rows] = False
        nodes = np.sort(order[finding.rows])
        inside = _mean(fits.estimate[finding.rows])
        effect, interval = _effect(finding, inside, _standard_error(study, maps[:, nodes]))
        clusters.append(
            Cluster(
                nodes=graph.ids[nodes],
                indices=nodes,
                size=len(nodes),
                direction="raised" if finding.sign > 0 else "lowered",
                mean_inside=inside,
                mean_outside=_mean(fits.estimate[background]),
                cut_sparsity=cut_sparsity(graph, nodes),
                pvalue=finding.pvalue,
                effect=effect,
                effect_interval=interval,
            )
        )
    return clusters


def _effect(finding: Finding, estimate: float, error: float) -> tuple[float, tuple[float, float]]:
    if math.isnan(estimate) or math.isnan(error):
        return math.nan, (math.nan, math.nan)
    squared_z = (estimate / error) ** 2 if error else 0.0
    return corrected(Contrast(estimate, error, False), finding.optimism * squared_z, finding.log_bayes_factor)


def _mean(values: Array) -> float:
    known = values[np.isfinite(values)]
    return float(known.mean()) if len(known) else math.nan


def _standard_error(study: Study, maps: Array) -> float:
    """Of the mean estimate over these nodes, from how the subjects' own means differ."""
    fits = NodeFits.of(study, maps, np.arange(maps.shape[1]))
    means = fits.spread @ fits.residuals / maps.shape[1]
    unit = study.contrast / np.linalg.norm(study.contrast)
    left = less_span(means, unit[:, None])
    return math.hypot(*left) / math.sqrt((study.dof - 1) * (study.contrast @ study.contrast))
