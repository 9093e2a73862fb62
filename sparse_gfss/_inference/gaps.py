"""Signals with gaps, on the engine of the whole graph: a gap's residual is zero, and the null allows for it.

The null's mean is the sum of F's diagonal over the observed nodes. Random signs on the gaps measure
what is missing from it. They are drawn afresh for each signal, so their error is noise and not a bias.
"""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._base.checks import Array
from .._base.progress import Progress
from .._kernels.blocks import NARROW_FROM, WIDTH
from .._kernels.walks import kept_links
from .._noise.protocol import Noise
from .conditional_cumulants import Coverage
from .energies import Energies, measure
from .scores import Scores
from .scoring import Scorer

_FEW_GAPS = 0.05  # below this share one row of signs does, and the observed nodes' own centring is slight
_SIGN_ROWS_IF_SMALL = 6  # a small graph can afford more


@dataclass(frozen=True, eq=False)
class Gaps:
    scorer: Scorer
    noise: Noise  # as given, perhaps with NaN where the scorer's has a stand-in

    def scores(
        self, count: int, observed: Callable[[int], tuple[Array, Array]], progress: Progress
    ) -> Scores:
        summary = self.scorer.engine.summary
        notes = np.zeros((3, count, len(summary.rhos)))
        n_observed = np.zeros(count, np.int64)
        _ = self.scorer.conditional  # once, before the threads

        def work(part: slice, threads: int) -> Energies:
            signals = [observed(index) for index in range(part.start, part.stop)]
            n_observed[part] = [keep.sum() for _, keep in signals]
            return self._energies(signals, threads, notes[:, part])

        energies = self.scorer.collect(count, work, progress)
        scores = self.scorer.scores(energies)
        (trace, null_sd, doubt) = notes
        statistic = energies.filtered - trace
        z_error = np.sqrt((scores.z_error * summary.null_sd) ** 2 + doubt) / null_sd
        return replace(
            scores, statistic=statistic, z=statistic / null_sd, z_error=z_error, n_observed=n_observed
        )

    def _energies(self, signals: list[tuple[Array, Array]], threads: int, notes: Array) -> Energies:
        """Also notes each signal's trace, null_sd and the variance of that trace."""
        groups = [self._rows(row, keep) for row, keep in signals]
        rows = groups[0] if len(groups) == 1 else np.vstack(groups)
        starts = np.cumsum([0, *map(len, groups)])
        # The engine would take the noise that the gaps lack for a strong signal.
        shares = np.array([keep.mean() for _, keep in signals])
        rows[starts[:-1]] /= np.sqrt(shares)[:, None]
        parts = self._measured(rows, starts[:-1], threads)
        rows[starts[:-1]] *= np.sqrt(shares)[:, None]
        own = Energies(*(array[starts[:-1]] for array in vars(parts).values()))
        for array in (own.filtered, own.error, own.total):
            array.T[:] *= shares
        profile = self.scorer.conditional.profile
        for k, ((_, keep), group) in enumerate(zip(signals, groups, strict=True)):
            coverage = self._coverage(keep, parts.filtered[starts[k] + 1 : starts[k + 1]])
            own.cumulants[k] = self.scorer.conditional.given_sizes(group[:1], np.ones(1), coverage)[0]
            if self.scorer.assortativity:
                own.unevenness[k] = self.scorer.assortativity.unevenness(group[:1])[0]
            squares = coverage.counts @ (
                coverage.cohesion * profile.links + profile.diagonal**2 + profile.scatter
            )
            notes[:, k] = coverage.trace, np.sqrt(2 * squares) + 1e-300, coverage.trace_variance
        return own

    def _measured(self, rows: Array, signals: Array, threads: int) -> Energies:
        """Only the rows that are signals go on to the finer engine."""
        engine = self.scorer.engine
        parts = Energies.empty(len(rows), len(engine.summary.rhos))
        for start in range(0, len(rows), WIDTH):
            parts.put(start, measure(engine, rows[start : start + WIDTH], 1.0, threads, refine=False))
        if engine.finer and len(strong := signals[parts.strong[signals] > 0]):
            parts.put_at(strong, measure(engine.finer, rows[strong], 1.0, threads))
        return parts

    def _rows(self, row: Array, keep: Array) -> Array:
        """The standardised residuals; then, where they are needed, the observed level and rows of signs."""
        seen, gaps = np.flatnonzero(keep), np.flatnonzero(~keep)  # far quicker to index by than a mask
        noise = self.noise.restricted(keep)
        share = len(gaps) / len(keep)
        values = row[seen]
        white = noise.residuals(values[None], self.scorer.weighed)
        if noise.masses is None:
            white = noise.design.without_level(white, np.ones(white.shape[1])) * (np.ptp(white) > 0)
        exact = self.scorer.conditional.profile.exact
        n = len(row)
        if exact:
            n_signs = 0
        elif n < NARROW_FROM:
            n_signs = _SIGN_ROWS_IF_SMALL
        else:
            n_signs = 1 if share < _FEW_GAPS else 2
        rows = np.zeros((1 + (n_signs != 1) + n_signs, n))
        spread = noise.sigma or np.sqrt(np.sum(white**2) / self.scorer.noisy_nodes(noise, len(seen)))
        rows[0][seen] = white[0] / (spread or 1)
        if n_signs != 1:
            np.multiply(self.scorer.roots, keep, out=rows[1])
            rows[1] /= np.sqrt(np.einsum("i,i", rows[1], rows[1]))
        rng = np.random.default_rng(zlib.crc32(values[:4096].tobytes()))
        for signs in rows[len(rows) - n_signs :]:
            signs[gaps] = 2 * rng.integers(0, 2, len(gaps), np.int8) - 1
        return rows

    def _coverage(self, keep: Array, energies: Array) -> Coverage:
        conditional = self.scorer.conditional
        laplacian = self.scorer.engine.laplacian
        profile = conditional.profile
        by_row = np.zeros(len(keep), np.uint8)
        by_row[laplacian.position] = keep
        links = np.zeros((2, 2))
        kept_links(laplacian.indptr, laplacian.indices, by_row, links)
        among_gaps, cohesion = links.diagonal() / np.maximum(links.sum(axis=1), 1)
        lost = np.bincount(profile.classes[np.flatnonzero(~keep)], minlength=len(profile.counts))
        level, signs = (
            (0.0, energies) if len(energies) == 1 and not profile.exact else (energies[0], energies[1:])
        )
        missing = lost @ profile.diagonal if profile.exact else signs.mean(axis=0)
        doubt = 2 * (lost @ profile.links) * among_gaps / len(signs) if len(signs) else 0 * missing
        # The whole graph's fitted level is already out of the mean; the observed nodes' takes its place.
        fitted = self.scorer.fitted
        own_level = 0.0 if fitted is None else fitted.energies[0]
        trace = conditional.gaussian.mean - missing - np.maximum(level - own_level, 0)
        return Coverage(profile.counts - lost, trace, float(cohesion) if links[1].sum() else 1.0, doubt)
