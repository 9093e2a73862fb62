"""A comparison of many maps, from their table to its result."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._base.checks import Array
from .._base.errors import CalibrationWarning, warn
from .._base.machine import available_memory, ordered_map
from .._base.progress import silent, tracked
from .._clusters.significance import Budget
from .._comparison.doubts import constant_nodes, few_labellings, skewed_maps, uneven_spread
from .._comparison.figures import clusters_of
from .._comparison.peaks import PeakSearch
from .._comparison.regression import NodeFits
from .._comparison.relabelling import Labellings, Relabeller, joined, joint_pvalue
from .._comparison.result import Comparison
from .._comparison.statistics import Statistics, standardised
from .._comparison.study import Study
from .._engines.low_pass import plan_filter
from .._engines.protocol import Engine, Settings
from .._graph.centring import centre
from .._inference.cluster_list import Clusters
from .._kernels.blocks import WIDTH, block_width
from .model import Model
from .placing import placed

_USUAL_RESAMPLES = 999
_ENUMERATED_UP_TO = 4096  # labellings; by default, for an answer that no seed changes is worth the time
_FILTER_TOL = 0.05  # every labelling meets the same filter, so its error costs no validity
_THREADS_FROM = 100_000  # values; below this, Python's share of the work leaves threads nothing to gain


def usual_resamples(study: Study) -> int:
    return study.n_labellings if study.n_labellings <= _ENUMERATED_UP_TO else _USUAL_RESAMPLES


@dataclass(frozen=True, eq=False)
class Comparer:
    model: Model
    budget: Budget
    client: Any

    def compare(self, maps: Array, study: Study, sign: int, max_clusters: int) -> Comparison:
        """A sign of zero tests both directions."""
        ground = self.model.ground
        order = self._order(maps)
        pyramid = ground.windows.pyramid
        fits = NodeFits.of(study, maps, order)
        standard = standardised(study, fits, pyramid)
        gram_of = partial(filtered_gram, self.model.engine, order=order, threads=self.budget.threads)
        statistics = Statistics.of(study, standard, pyramid, sign, gram_of)
        labellings = Labellings.of(study, self.budget.n_resamples, self.budget.seed)
        scores, peaks = joined(self._relabelled(Relabeller(statistics, labellings), maps.size))
        pvalue = joint_pvalue(scores, statistics.priors)
        search = PeakSearch.of(ground.windows, statistics, standard, study.labels, peaks)
        findings = search.findings(max_clusters, pvalue)
        smallest = labellings.smallest_pvalue(not sign)
        if doubt := constant_nodes(study, fits, self.model.ids[order]):
            warn(doubt)
        doubts = [
            few_labellings(labellings, smallest),
            skewed_maps(study, standard, pvalue),
            uneven_spread(study, standard, pyramid.layers[0], findings, pvalue),
        ]
        for doubt in filter(None, doubts):
            warn(doubt, CalibrationWarning)
        clusters = clusters_of(findings, study, fits, maps, self.model.graph, order)
        rows = np.argsort(order)
        return Comparison(
            pvalue=pvalue,
            clusters=Clusters(placed(clusters, self.model)),
            t=fits.t[rows],
            estimate=fits.estimate[rows],
            n_resamples=labellings.count - 1,
            enumerated=labellings.every is not None,
            smallest_pvalue=smallest,
            design=study.kind,
            n_subjects=len(maps),
        )

    def _order(self, maps: Array) -> Array:
        """The node at each of the pyramid's rows. No label has a say in settling a grid's symmetries."""
        order = self.model.ground.order
        if self.model.grid is None:
            return order
        sizes = np.fmax(np.fmax.reduce(maps), -np.fmin.reduce(maps))
        return self.model.grid._canonical_order(sizes[None])[order]

    def _relabelled(self, job: Relabeller, n_values: int) -> Iterator[tuple[Array, Array]]:
        starts = job.labellings.starts
        if self.client is None:
            parts = ordered_map(job, starts, self.budget.threads if n_values >= _THREADS_FROM else 1)
        else:
            from .distributed import Workers

            parts = Workers(self.client, job).map(starts)
        return tracked(parts, len(starts), "resamples", self.budget.progress)


def filtered_gram(engine: Engine, maps: Array, order: Array, threads: int) -> Array:
    """Y F Y' at the middle one of the engine's rhos. `order` is the node at each row of `maps`."""
    laplacian = engine.laplacian
    rho = float(engine.summary.rhos[len(engine.summary.rhos) // 2])
    low_pass = plan_filter(engine, rho, Settings(_FILTER_TOL, 0, 0, threads, available_memory(), silent))
    rows = np.argsort(order)
    smooth = np.empty(maps.shape[::-1], np.float32)
    for start in range(0, len(smooth), WIDTH):
        part = np.ascontiguousarray(maps[rows, start : start + WIDTH].T)
        centred = centre(laplacian, part, block_width(len(rows), len(part)), engine.dtype)
        block = low_pass(centred.block, threads)
        if centred.zero_part.any():
            block += centred.zero_part[laplacian.labels] * laplacian.roots[:, None]
        block /= np.where(centred.scale > 0, centred.scale, 1)
        smooth[start : start + WIDTH] = block[:, : len(part)].T
    return (smooth @ smooth.T).astype(float)
