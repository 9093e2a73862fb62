"""Ranked clusters, with p-values from running the same search on shuffled values."""

from contextlib import closing
from dataclasses import dataclass

import numpy as np

from .._base.checks import Array
from .._base.machine import ordered_map
from .._base.progress import Progress, tracked
from .._graph.graph import Graph
from .._graph.laplacian import Laplacian
from .._inference.permutation import Shuffler
from .._inference.results import Cluster
from .._kernels.blocks import WIDTH, new_block
from .._noise.measurements import Measurements
from .outline import outline
from .pyramid import Candidate, Pyramid

DIRECTIONS = {"both": (1, -1), "raised": (1,), "lowered": (-1,)}
_ENOUGH_EXCEEDANCES = 20  # once this many shuffles beat the best cluster, more cannot make it significant


@dataclass(frozen=True, eq=False)
class Locator:
    graph: Graph
    laplacian: Laplacian
    pyramid: Pyramid
    measurements: Measurements
    signs: tuple[int, ...]

    def _search(self, rows: Array) -> list[list[Candidate]]:
        """Candidates by scale, then by row."""
        block = new_block(rows.shape[1], WIDTH, np.float32)
        block[self.laplacian.position, : len(rows)] = rows.T
        return list(self.pyramid.search(block, len(rows), self.signs))

    def _scores(self, rows: Array) -> Array:
        return np.array([[candidate.score for candidate in scale] for scale in self._search(rows)]).T

    def _standardised(self, row: Array, free: Array) -> Array:
        groups = np.zeros(len(row), int) if self.measurements.groups is None else self.measurements.groups
        means = np.bincount(groups, row * free) / np.maximum(np.bincount(groups, free), 1)
        return (row - means[groups]) * free

    def clusters(
        self, row: Array, max_clusters: int, n_resamples: int, seed: int, threads: int, progress: Progress
    ) -> list[Cluster]:
        """Without resamples the p-values are 1, and scales compete on their raw scores."""
        free = np.ones(len(row), bool)
        residuals = self.measurements.residuals(row[None].astype(np.float64))[0]
        values = self._standardised(residuals / (np.abs(residuals).max() or 1), free)
        if np.abs(values).max() < 1e-13:
            return []
        values /= values.std()
        table = self._null_table(values, n_resamples, seed, threads, progress)
        centre, spread = _yardstick(table) if n_resamples else (0.0, 1.0)
        null = ((table[1:] - centre) / spread).max(axis=1)
        found: list[Cluster] = []
        while len(found) < max_clusters and np.abs(values).max() > 1e-9:
            candidates = [scale[0] for scale in self._search(values[None])]
            strengths = (np.array([candidate.score for candidate in candidates]) - centre) / spread
            usable = np.where([len(candidate.nodes) > 0 for candidate in candidates], strengths, -np.inf)
            if not np.isfinite(usable).any():
                break
            order = np.argsort(self.laplacian.position)
            best = candidates[int(np.argmax(usable))]
            pvalue = (1 + np.count_nonzero(null >= strengths.max() - 1e-4)) / (1 + len(null))
            hopeless = bool(n_resamples and pvalue > 0.5)
            nodes = np.sort(order[outline(self.pyramid, best, values[order], free[order], not hopeless)])
            if not len(nodes):
                break
            found.append(self._describe(nodes, row, best.sign, max(pvalue, found[-1].pvalue if found else 0)))
            if hopeless:
                break
            free[nodes] = False
            values = self._standardised(values, free)
        return found

    def _null_table(
        self, values: Array, n_resamples: int, seed: int, threads: int, progress: Progress
    ) -> Array:
        """Best scores by scale: the signal's in the first row, then each shuffle's."""
        shuffler, starts = Shuffler(values, self.measurements.groups, seed), range(0, n_resamples, WIDTH)

        def work(start: int) -> Array:
            return self._scores(
                self.measurements.without_covariates(shuffler.rows(start, min(start + WIDTH, n_resamples)))
            )

        table = self._scores(values[None])
        with closing(ordered_map(work, starts, threads if len(values) > 5000 else 1)) as parts:
            for part in tracked(parts, len(starts), "clusters", progress):
                table = np.vstack([table, part])
                centre, spread = _yardstick(table)
                best = ((table - centre) / spread).max(axis=1)
                if (best[1:] >= best[0]).sum() >= max(_ENOUGH_EXCEEDANCES, len(best) / 4):
                    break
        return table

    def _describe(self, nodes: Array, row: Array, sign: int, pvalue: float) -> Cluster:
        n, size = len(row), len(nodes)
        inside = np.zeros(n, bool)
        inside[nodes] = True
        base = np.ones(n) if self.measurements.population is None else self.measurements.population
        means = [float(row[part].sum() / base[part].sum()) for part in (inside, ~inside)]
        sparsity = float(n * (self.graph.adjacency[nodes] @ ~inside).sum() / (size * (n - size)))
        direction = "raised" if sign > 0 else "lowered"
        return Cluster(
            self.graph.ids[nodes], nodes, size, direction, means[0], means[1], sparsity, float(pvalue)
        )


def _yardstick(table: Array) -> tuple[Array, Array]:
    """Each scale's usual score and its spread.

    The signal counts like any shuffle, which keeps the test exact; quantiles keep it from dominating.
    """
    middle, high = np.quantile(table, [0.5, 0.9], axis=0)
    return middle, np.maximum(high - middle, 1.0)
