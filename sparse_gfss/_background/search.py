"""A correlated background, fitted for a search for clusters."""

from dataclasses import dataclass, replace
from typing import ClassVar, Protocol, Self

import numpy as np

from .._base.checks import Array
from .._inference.energies import measure
from .._inference.results import Cluster
from .._inference.scores import CANNOT_TELL
from .._inference.scoring import Scorer
from .._noise.clumps import with_clumps_if_seen
from .._noise.gaussian import Gaussian
from .._noise.protocol import Contrast, Evidence, Noise, Sampler
from .bands import Bands
from .judgement import judge

_LEVEL_DRAWS = 400
_SMALLEST_SHARE = 0.002  # of the nodes: the fit saw too little of the spectrum to vouch for smaller windows
_RANGES_ACROSS = 4.0  # a window narrower than this many ranges is not tried
_DOUBT = f"These p-values are only rough: {CANNOT_TELL}."
_DOUBT_IN_TIME = (
    "These p-values are only rough, because the correlation is not clearly short or the graph is too small. "
    "To judge measurements or rates against their other steps, pass adjust='both' (--adjust both) in place "
    "of the correlated background."
)


class Tester(Protocol):
    """What a background needs of a scanner's request."""

    @property
    def bands(self) -> Bands: ...

    @property
    def scorer(self) -> Scorer: ...


@dataclass(frozen=True, eq=False, kw_only=True)
class Correlated(Gaussian):
    """Standardised residuals, as a search for large regions sees them.

    Over a region well beyond the range, such noise sums like white noise at its long-range level, and
    over a smaller one to less. So white draws are a safe null, once they carry that level's own error.
    They come from the independent model, whose tails are those of the data.
    """

    rescaled: ClassVar[bool] = False
    independent: Noise
    raw: Array  # the signal that the residuals are of
    weighed: bool
    level_error: float  # the standard error of the log of the level

    def contrast(self, row: Array, inside: Array) -> Contrast:
        """The residuals are in units of the long-range level, so their spread says what correlation adds."""
        contrast = self.independent.contrast(self.raw, inside)
        return contrast._replace(error=contrast.error / min(float(self._white(row[None]).std()) or 1, 1))

    def evidence(self, rows: Array) -> Evidence:
        roots = self._roots / self._roots.max()
        return Evidence(self._white(rows) * roots, roots[None] ** 2)

    def sampler(self, row: Array) -> Sampler:
        sample = self.independent.sampler(self.raw)

        def draw(rng: np.random.Generator, count: int) -> Array:
            errors = np.exp(self.level_error / 2 * rng.standard_normal((count, 1)))
            white = self._white(self.independent.residuals(sample(rng, count), self.weighed) / self._roots)
            spread = np.sqrt(np.einsum("ij,ij->i", white, white) / self.n_nodes)[:, None]
            return white * (errors / np.where(spread > 0, spread, 1)) / self._roots

        return draw

    def restricted(self, keep: Array) -> Self:
        return replace(
            super().restricted(keep), independent=self.independent.restricted(keep), raw=self.raw[keep]
        )


@dataclass(frozen=True)
class Background:
    """A correlated background, as a search needs it."""

    noise: Correlated
    values: Array  # flattened like the noise
    reach: float
    smallest: float
    doubts: list[str]

    @classmethod
    def of(cls, request: Tester, noise: Noise, table: Array, max_share: float) -> "Background":
        """One background for all the rows of the table, which are taken to be independent."""
        bands = request.bands
        engine = request.scorer.engine
        n = table.shape[1]
        residuals = noise.residuals(table.reshape(1, -1), request.scorer.weighed).reshape(table.shape)
        energies = request.scorer.collect(
            len(table), lambda part, threads: measure(engine, residuals[part], 1.0, threads)
        )
        filtered = energies.filtered.mean(axis=0, keepdims=True)
        estimate, unsure = judge(bands, engine, filtered, residuals.__getitem__ if len(table) == 1 else None)
        refits = bands.refits(int(estimate.model[0]), _LEVEL_DRAWS)
        level_error = np.sqrt(np.mean(np.log(refits.level) ** 2) / len(table))
        reach, smallest = bands.describe(estimate)[0]
        levels = (
            None
            if noise.masses is None
            else 1 / np.sqrt(np.maximum(noise.masses / noise.masses.max(), 1e-12))
        )
        # The fitted bands can miss the spikes of light nodes, and correlation never lowers the level.
        level = max(estimate.level[0], energies.total.mean() / n)
        values = residuals.ravel() / np.sqrt(level) * (1 if levels is None else levels)
        smallest = min(smallest, max_share * n / 2, max((_RANGES_ACROSS * reach) ** 2, n * _SMALLEST_SHARE))
        correlated = Correlated(
            table.size, 1.0, noise.design, levels, independent=with_clumps_if_seen(noise, table.ravel()),
            raw=table.ravel(), weighed=request.scorer.weighed, level_error=float(level_error),
        )  # fmt: skip
        doubt = _DOUBT if len(table) == 1 else _DOUBT_IN_TIME
        return cls(
            correlated,
            values,
            float(reach),
            float(np.ceil(smallest)),
            [doubt] if unsure[0] else [],
        )

    def noted(self, cluster: Cluster) -> Cluster:
        return replace(cluster, correlation_range=self.reach, smallest_region=self.smallest)
