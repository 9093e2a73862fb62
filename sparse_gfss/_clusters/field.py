"""One signal's evidence at some nodes, and the likelihood of sets of them."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from .._base.checks import Array
from .._kernels.windows import log_ratios
from .._noise.protocol import VarianceFunction

_TINY = 1e-300
_QUADRATURE = 16  # points between the two levels
_REACH = 2.0  # standard deviations beyond the two levels
_CLIPS = 3  # how often those are worked out again
_CLEAREST = 1e3  # the most that the levels count as apart, in standard deviations: noise may be nil


@dataclass(frozen=True, eq=False)
class Field:
    """The nodes lie within a part whose weight is `total`, and whose excess adds up to zero."""

    excess: Array
    weight: Array
    total: float
    variance: VarianceFunction
    sign: int

    def log_ratios(self, excess: Array, weight: Array) -> Array:
        """Of sets with these sums; zero for those of the other sign."""
        ratios = np.empty(excess.shape)
        log_ratios(excess.ravel(), weight.ravel(), self.total, *self.variance, ratios.reshape(-1))
        return np.where(self.sign * excess > 0, ratios, 0)

    def log_ratio(self, nodes: Array) -> float:
        return float(self.log_ratios(self.excess[nodes].sum()[None], self.weight[nodes].sum()[None])[0])

    def at(self, nodes: Array) -> "Field":
        return replace(self, excess=self.excess[nodes], weight=self.weight[nodes])

    def summed(self, owners: Array) -> "Field":
        return replace(self, excess=np.bincount(owners, self.excess), weight=np.bincount(owners, self.weight))

    def _levels(self, chances: Array) -> tuple[float, float]:
        """Outside and inside, as excess for each unit of weight."""
        excess = float((self.excess * chances).sum())
        weight = float((self.weight * chances).sum())
        return -excess / max(self.total - weight, 1e-9 * self.total), excess / max(weight, _TINY)

    def log_odds(self, chances: Array) -> tuple[Array, Array]:
        """Each node's log likelihood ratio of the level inside against that outside; and its variance."""
        outside, inside = self._levels(chances)
        # The quasi-likelihood is the integral of (y - mean) / variance (Wedderburn 1974).
        means = outside + (inside - outside) * (np.arange(_QUADRATURE) + 0.5) / _QUADRATURE
        steps = (inside - outside) / _QUADRATURE / np.maximum(self.variance(means), 1e-9)
        slope = steps.sum()
        return slope * self.excess - (steps @ means) * self.weight, slope * (inside - outside) * self.weight

    def despiked(self, nodes: Array, links: sparse.csr_array) -> "Field":
        """Measurements at these connected nodes, each held to the most extreme of its neighbours."""
        if any(self.variance):
            return self
        heights = self.sign * self.excess[nodes] / np.maximum(self.weight[nodes], _TINY)
        highest = np.maximum.reduceat(heights[links.indices], links.indptr[:-1])
        excess = self.excess.copy()
        excess[nodes] = self.sign * np.minimum(heights, highest) * self.weight[nodes]
        return replace(self, excess=excess)

    def winsorised(self, inside: Array) -> "Field":
        """Measurements, held within reach of the two levels, in units of the noise that is then left."""
        weights = np.bincount(inside, self.weight, 2)
        if any(self.variance) or not weights.all():
            return self
        roots = np.sqrt(self.weight)
        values = np.divide(self.excess, roots, out=np.zeros(len(roots)), where=roots > 0)
        levels = np.array(self._levels(inside))
        for _ in range(_CLIPS):
            misses = values - roots * levels[inside.astype(np.intp)]
            spread = np.sqrt((misses**2).sum() / np.count_nonzero(roots))
            held = np.clip(
                values, roots * levels.min() - _REACH * spread, roots * levels.max() + _REACH * spread
            )
            levels += np.bincount(inside, (held - values) * roots, 2) / weights
            values = held
        variance = max(spread, np.ptp(levels) * roots.max() / _CLEAREST, 1e-100) ** 2
        mean = levels[0] + (levels[1] - levels[0]) * weights[1] / self.total
        excess = values * roots - mean * self.weight
        return replace(
            self, excess=excess / variance, weight=self.weight / variance, total=self.total / variance
        )
