"""search="level-sets": level sets of the residuals alone, judged against shuffles of them."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass

import numpy as np

from ..._base.checks import Array
from ..._base.machine import ordered_map
from ..._base.progress import Progress, tracked
from ..._kernels.blocks import WIDTH, as_block, lanes_of, new_block, zeros_like
from ..._kernels.rows import csr_product
from ..._kernels.walks import sweep
from ..._noise.gaussian import Gaussian
from ..pyramid import COARSE_STEPS, FINE_STEPS, Pyramid
from ..significance import HOPELESS, can_stop_early, location_and_scale
from .cuts import outline, strongest_piece


@dataclass(frozen=True)
class LevelSet:
    nodes: Array  # positions in the graph
    sign: int
    pvalue: float


@dataclass(frozen=True)
class Sweep:
    """The best set at one scale: the component of the last of `nodes`, among `nodes`."""

    score: float
    depth: int
    sign: int
    nodes: Array


@dataclass(frozen=True, eq=False)
class ShuffledSearch:
    pyramid: Pyramid
    position: Array  # the row of each node
    noise: Gaussian  # of the residuals
    signs: tuple[int, ...]

    def _search(self, rows: Array) -> list[list[Sweep]]:
        """Sweeps by scale, then by row."""
        block = new_block(rows.shape[1], WIDTH, np.float32)
        block[self.position, : len(rows)] = rows.T
        return list(_candidates(self.pyramid, block, len(rows), self.signs))

    def _scores(self, rows: Array) -> Array:
        return np.array([[candidate.score for candidate in scale] for scale in self._search(rows)]).T

    def _standardised(self, row: Array, free: Array) -> Array:
        groups = np.zeros(len(row), int) if self.noise.design.groups is None else self.noise.design.groups
        means = np.bincount(groups, row * free) / np.maximum(np.bincount(groups, free), 1)
        return (row - means[groups]) * free

    def clusters(
        self,
        residuals: Array,
        *,
        max_clusters: int,
        n_resamples: int,
        seed: int,
        threads: int,
        progress: Progress,
    ) -> list[LevelSet]:
        """Without resamples the p-values are 1, and scales compete on their raw scores."""
        free = np.ones(len(residuals), bool)
        values = self._standardised(residuals / (np.abs(residuals).max() or 1), free)
        if np.abs(values).max() < 1e-13:
            return []
        values /= values.std()
        table = self._null_table(values, n_resamples, seed, threads, progress)
        centre, spread = location_and_scale(table) if n_resamples else (0.0, 1.0)
        null = ((table[1:] - centre) / spread).max(axis=1)
        found: list[LevelSet] = []
        while len(found) < max_clusters and np.abs(values).max() > 1e-9:
            candidates = [scale[0] for scale in self._search(values[None])]
            strengths = (np.array([candidate.score for candidate in candidates]) - centre) / spread
            usable = np.where([len(candidate.nodes) > 0 for candidate in candidates], strengths, -np.inf)
            if not np.isfinite(usable).any():
                break
            order = np.argsort(self.position)
            pyramid = self.pyramid
            best = candidates[int(np.argmax(usable))]
            pvalue = (1 + np.count_nonzero(null >= strengths.max() - 1e-4)) / (1 + len(null))
            hopeless = bool(n_resamples and pvalue > HOPELESS)
            excess = best.sign * values[order]
            ones = np.ones(len(order))
            inside = outline(
                pyramid, best.depth, pyramid.layers[best.depth].piece(best.nodes), excess, ones, not hopeless
            )
            nodes = np.sort(order[strongest_piece(pyramid.layers[0], inside & free[order], excess, ones)])
            if not len(nodes):
                break
            found.append(LevelSet(nodes, best.sign, float(max(pvalue, found[-1].pvalue if found else 0))))
            if hopeless:
                break
            free[nodes] = False
            values = self._standardised(values, free)
        return found

    def _null_table(
        self, values: Array, n_resamples: int, seed: int, threads: int, progress: Progress
    ) -> Array:
        """Best scores by scale: the signal's in the first row, then each shuffle's."""
        draw = self.noise.sampler(values)
        starts = range(0, n_resamples, WIDTH)

        def work(start: int) -> Array:
            indices = range(start, min(start + WIDTH, n_resamples))
            rows = np.vstack([draw(np.random.default_rng([seed, index]), 1) for index in indices])
            return self._scores(self.noise.residuals(rows, False))

        table = self._scores(values[None])
        with closing(ordered_map(work, starts, threads if len(values) > 5000 else 1)) as parts:
            for part in tracked(parts, len(starts), "clusters", progress):
                table = np.vstack([table, part])
                if can_stop_early(table):
                    break
        return table


def _candidates(pyramid: Pyramid, block: Array, count: int, signs: tuple[int, ...]) -> Iterator[list[Sweep]]:
    """For each scale, the best candidate of each of the block's first `count` lanes."""
    sums = block
    n_nodes = float(len(block))
    for depth, layer in enumerate(pyramid.layers):
        sums = layer.merge @ sums if depth else sums
        field = as_block(sums / layer.masses[:, None].astype(np.float32), np.float32)
        spare = zeros_like(field)
        done = 0
        for steps in COARSE_STEPS if depth else FINE_STEPS:
            for _ in range(steps - done):
                csr_product(*layer.walk.arrays, field, spare, lanes_of(field))
                field, spare = spare, field
            done = steps
            penalty = layer.penalty(steps)
            best = []
            for lane, (low, high) in enumerate(_extremes(field, count)):
                candidates = []
                for sign in signs:
                    nodes = high if sign > 0 else low
                    values = sign * sums[nodes, lane].astype(np.float64)
                    score, turn = sweep(*layer.links.arrays, layer.masses, nodes, values, n_nodes, penalty)
                    candidates.append(Sweep(score, depth, sign, nodes[: turn + 1]))
                best.append(
                    max(candidates, key=lambda candidate: (len(candidate.nodes) > 0, candidate.score))
                )
            yield best


def _extremes(field: Array, count: int) -> Iterator[tuple[Array, Array]]:
    """Each lane's lowest and highest nodes, most extreme first.

    A large layer gives only a small share: any larger set is a coarser layer's to find.
    """
    n = len(field)
    kept = max(min(n // 2, 10_000), n // 40, 1)
    stride = 1 + n // 20_000
    bars = np.quantile(field[::stride, :count], [kept / n, 1 - kept / n], axis=0).astype(field.dtype)
    rows, lanes = np.nonzero((field[:, :count] <= bars[0]) | (field[:, :count] >= bars[1]))
    values = field[rows, lanes]
    for lane in range(count):
        mine = np.flatnonzero(lanes == lane)
        order = rows[mine[np.argsort(values[mine])]]
        n_low = int((values[mine] <= bars[0, lane]).sum())
        n_high = int((values[mine] >= bars[1, lane]).sum())
        yield order[:n_low].copy(), order[::-1][:n_high].copy()
