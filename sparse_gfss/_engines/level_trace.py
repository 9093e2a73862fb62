"""The trace of a sum of series on several levels: few probes on the graph, and more where they are cheap."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from .._base.checks import Array
from .._base.machine import ordered_map
from .._base.progress import tracked
from .._graph.laplacian import Laplacian
from .._kernels.blocks import WIDTH, combine, lanes_of, zeros_like
from .._kernels.rows import csr_product
from .._linalg.coarsening import CoarseLevel
from .._linalg.operators import LaplacianOperator, moments
from .._linalg.probes import Probes
from .._linalg.rows import CsrMatrix
from .costs import probe_width, product_seconds
from .level_series import LevelSeries
from .protocol import Settings, pooled_error
from .sampling import NEGLIGIBLE_SECONDS

_LATER_SHARE = 0.7  # of twice as many probes, whose further colours make each a little better too
_SHARE = 0.75  # of the error that n_probes allows; the rest is for a surrogate's and a reduction's
_FELT = 0.1  # of the variance: a level with less gets no more probes


@dataclass(frozen=True, eq=False)
class LevelTrace:
    laplacian: Laplacian
    levels: tuple[CoarseLevel, ...]
    overlaps: list[CsrMatrix]  # B'B of each coarse level
    series: LevelSeries
    dtype: DTypeLike

    def estimate(self, widths: Array, settings: Settings, first: int) -> tuple[Array, Array]:
        """Outside the zero modes, and its standard error. The null's `widths` go with the first functions.

        Each level starts with `first` probes, or with all that are allowed where they cost next to nothing.
        """
        most = settings.n_probes
        allowed = _SHARE * widths / np.sqrt(settings.n_probes)
        graphs = [self.laplacian, *(level.graph for level in self.levels)]
        prices = np.array(
            [
                (2 if depth else 1) * table.shape[1] / 2 * product_seconds(graph) / WIDTH
                for depth, (graph, table) in enumerate(zip(graphs, self.series.coefficients, strict=True))
            ]
        )
        sizes = np.array([graph.n_nodes for graph in graphs])
        counts = np.where(most * prices < NEGLIGIBLE_SECONDS, most, min(first, most))
        counts = np.where(
            sizes * prices < NEGLIGIBLE_SECONDS, sizes, counts
        )  # a probe for each node is exact
        parts = [self._share(depth, int(count), settings) for depth, count in enumerate(counts)]
        traces, errors = np.array(parts).transpose(1, 0, 2)
        while (excess := np.linalg.norm(errors, axis=0)[: len(allowed)] / allowed).max() > 1:
            variances = errors[:, np.argmax(excess)] ** 2
            gains = variances / (counts * prices) * (counts < most) * (variances > _FELT * variances.sum())
            if not gains.any():
                break
            depth = int(np.argmax(gains))
            counts[depth] *= 2
            more, error = self._share(depth, int(counts[depth]), settings)
            traces[depth] += _LATER_SHARE * (more - traces[depth])
            errors[depth] = pooled_error(errors[depth], error, _LATER_SHARE)
        return traces.sum(axis=0), np.linalg.norm(errors, axis=0)

    def _share(self, depth: int, n_probes: int, settings: Settings) -> tuple[Array, Array]:
        """The trace of B g(A) B' is that of g(A) B'B.

        The term's smooth part, which colours cannot help with, is handed on to the next level.
        """
        graph = self.levels[depth - 1].graph if depth else self.laplacian
        handed = self.series.handed
        table = self.series.coefficients[depth] + handed[depth]

        def forms(block: Array) -> Array:
            passed: Array | float = 0.0
            if depth < len(self.levels) and handed[depth + 1].any():
                passed = _forms(
                    self.levels[depth].graph, self.levels[depth].restrict(block), handed[depth + 1]
                )
            return _forms(graph, block, table) - passed

        probes = Probes.draw(
            graph, n_probes, True, settings.rng(f"probes {depth} {n_probes}"), settings.threads
        )
        if not depth:
            probes = probes.in_blocks_of(probe_width(graph, self.dtype, settings))

        def work(index: int) -> Array:
            block = probes.block(index, self.dtype)
            if not depth:
                return forms(block)
            image = zeros_like(block)
            csr_product(*self.overlaps[depth - 1].arrays, block, image, lanes_of(block))
            # z' g w is the difference of the forms of (z + w) / 2 and (z - w) / 2.
            combine(image, 0.5, block, 0.5)
            combine(block, 1, image, -1)
            return forms(image) - forms(block)

        blocks = ordered_map(work, range(probes.n_blocks), settings.threads)
        values = np.vstack(list(tracked(blocks, probes.n_blocks, "probes", settings.progress)))
        return probes.total(values), probes.standard_error(values)


def _forms(graph: Laplacian, block: Array, table: Array) -> Array:
    return moments(LaplacianOperator(graph), block, table.shape[1] - 1) @ table.T
