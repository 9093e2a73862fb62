"""A correlated background, fitted for a search for clusters."""

from dataclasses import dataclass, replace

import numpy as np

from .._base.checks import Array
from .._inference.energies import measure
from .._inference.results import Cluster
from .._noise.clumps import with_clumps_if_seen
from .._noise.correlated import Correlated
from .._noise.protocol import Noise
from .request import Request

_LEVEL_DRAWS = 400
_SMALLEST_SHARE = 0.002  # of the nodes: the fit saw too little of the spectrum to vouch for smaller windows
_RANGES_ACROSS = 4.0  # a window narrower than this many ranges is not tried
_DOUBT = "The graph is too small, or the correlation too long, for these p-values to be trusted."


@dataclass(frozen=True)
class Background:
    """A correlated background, as a search needs it."""

    noise: Correlated
    values: Array  # flattened like the noise
    reach: float
    smallest: float
    doubts: list[str]

    @classmethod
    def of(cls, request: Request, noise: Noise, table: Array, max_share: float) -> "Background":
        """One background for all the rows of the table, which are taken to be independent."""
        bands, engine, n = request.tested.bands, request.tested.engine, table.shape[1]
        residuals = noise.residuals(table.reshape(1, -1), request.scorer.weighed).reshape(table.shape)
        energies = request.scorer.collect(
            len(table), lambda part, threads: measure(engine, residuals[part], 1.0, threads)
        )
        estimate = bands.estimate_robustly(
            engine, bands.bands_of(energies.filtered.mean(axis=0, keepdims=True)), lambda _: residuals
        )
        refits = bands.refits(int(estimate.model[0]), _LEVEL_DRAWS)
        level_error, (reach, smallest) = (
            np.sqrt(np.mean(np.log(refits.level) ** 2) / len(table)),
            bands.describe(estimate)[0],
        )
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
        return cls(
            correlated,
            values,
            float(reach),
            float(np.ceil(smallest)),
            [_DOUBT] if bands.doubtful(estimate)[0] else [],
        )

    def noted(self, cluster: Cluster) -> Cluster:
        return replace(cluster, correlation_range=self.reach, smallest_region=self.smallest)
