"""The energy's cumulants where nodes differ: from the noise's model, or given the sizes of the residuals.

Both split the energy into a sum over nodes and a sum over pairs, which are uncorrelated.

The sums expand the cumulants of a quadratic form in independent variables, by the rules of McCullagh (1987).
The grouping of nodes into classes, and the terms for the fitted level, are this package's own approximations.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._base.checks import Array
from .._kernels.intake import power_sums
from .._noise.protocol import Shape
from .cumulants import Cumulants
from .profile import Profile

_SAMPLED_NODES = 16_384  # a model's cumulants vary gently, so a sample of the nodes gives their sums
_TINY = 1e-300


class Coverage(NamedTuple):
    """What gaps leave of a graph."""

    counts: Array  # the observed nodes of each class
    trace: Array  # of F on the observed nodes, after their own centring
    cohesion: float  # the chance that an observed node's neighbour is observed
    trace_variance: Array


@dataclass(frozen=True, eq=False)
class ConditionalCumulants:
    """Methods return (signals, 5, rhos): mean, variance, third cumulant, its Gaussian part, its jumps."""

    profile: Profile
    gaussian: Cumulants  # with sigma known, and the fitted directions taken out
    level: Array  # the unit vector along which the level was fitted
    taken: Array  # of the variance, by the fitted directions
    leverage: Array  # the share of each node's noise that the fit takes

    @cached_property
    def sample(self) -> Array:
        n = len(self.level)
        return (
            np.arange(n)
            if n <= _SAMPLED_NODES
            else np.sort(np.random.default_rng(0).choice(n, _SAMPLED_NODES, False))
        )

    @cached_property
    def _pairs(self) -> tuple[Array, Array]:
        """The traces of the square and the cube of F off its diagonal, less what the fit takes."""
        profile = self.profile
        squares = np.maximum(profile.link_total - self.taken / 2, 0.1 * profile.link_total)
        triangles = profile.triangles(self.gaussian.third / 8)
        return squares, np.clip(triangles, -(squares**1.5), squares**1.5)

    def of_model(self, shape: Shape) -> Array:
        """For independent residuals with these cumulants at `sample`, given the fitted level."""
        profile = self.profile
        classes = self.profile.classes[self.sample]
        share = len(self.level) / len(classes)
        d = profile.diagonal[classes]
        links = profile.links[classes]
        u = self.level[self.sample] / np.sqrt(share * (self.level[self.sample] ** 2).sum() + _TINY)
        k3, k4, k6 = (share * cumulant for cumulant in shape)
        k33 = k3 * shape.third
        k5 = k3 * np.where(shape.fourth > 0, shape.fourth, 2 * shape.fourth - shape.third**2)
        # What of the nodes' own terms follows the total is fixed with it.
        slope = (k3 * u) @ d
        variance = self.gaussian.variance + k4 @ (d**2 + profile.scatter[classes]) - slope**2
        own = k6 + 12 * k4 + 10 * k33
        nodes = (
            own @ (d**3 + 3 * d * profile.scatter[classes] + profile.lean[classes])
            - 3 * slope * (((k5 + 8 * k3) * u) @ d**2)
            + 3 * slope**2 * (((k4 + 2 * share) * u**2) @ d)
            - slope**3 * (k3 @ u**3)[:, None]
        )
        mixed = 12 * (k4 @ (d * links) - slope * ((k3 * u) @ links))
        chained = 3 * np.maximum(
            k33 @ (d**2 * (1 - d))
            - 2 * slope * ((k3 * u) @ (d * (1 - d)))
            + slope**2 * (share * u**2 @ (1 - d)),
            0,
        )
        pairs = 4 * profile.cube_factor * (k3 @ links**1.5) ** 2
        variance = np.maximum(variance, np.minimum(2 * self._pairs[0], self.gaussian.variance))
        third = self.gaussian.third + nodes + mixed + chained + pairs
        jumps = pairs + np.maximum(nodes, 0) + np.maximum(mixed, 0)
        plain = self.gaussian.third * (variance / self.gaussian.variance) ** 1.5
        return np.stack(np.broadcast_arrays(self.gaussian.mean, variance, third, plain, jumps), axis=1)

    def given_sizes(self, residuals: Array, spreads: Array, coverage: Coverage | None = None) -> Array:
        """For residuals whose sizes are given and whose places are not, each row in units of its spread.

        It assumes no model of the noise.
        """
        profile = self.profile
        (squares, triangles) = self._pairs
        d = profile.diagonal
        links = profile.links
        sums = np.zeros((len(residuals), len(d), 4))
        for row, spread, total in zip(residuals, spreads, sums, strict=True):
            power_sums(row, 1 / spread, profile.classes, total)
        s2, s3, s4, s6 = np.ascontiguousarray(sums.transpose(2, 0, 1))
        counts, free = self._counts(coverage)
        scale = s2 @ d / np.maximum(free @ d, _TINY)
        reach = counts @ links
        pooled = s2 @ links
        kept = reach / profile.link_total
        pair_scale = np.maximum(pooled**2 - s4 @ links**2, 0) / np.maximum(
            (free @ links) ** 2 - (free**2 / np.maximum(counts, 1)) @ links**2, _TINY
        )
        trace, cohesion, doubt = (self.gaussian.mean, 1.0, 0.0) if coverage is None else coverage[1:]
        scatter = profile.scatter
        lean = profile.lean
        variance = (
            2 * squares * kept * cohesion * pair_scale
            + np.maximum(s4 @ scatter - 2 * scale * (s2 @ scatter) + scale**2 * (counts @ scatter), 0)
            + doubt * scale**2
            + profile.trace_doubt(s2 - np.outer(s2.sum(axis=1), free / max(free.sum(), _TINY)), counts)
        )
        plain = 8 * triangles * kept * cohesion**2 * pair_scale**1.5
        pairs = 4 * profile.cube_factor * np.maximum((s3 @ links**1.5) ** 2 - s6 @ links**3, 0)
        nodes = s6 @ lean - 3 * scale * (s4 @ lean) + 3 * scale**2 * (s2 @ lean) - scale**3 * (counts @ lean)
        pairs *= cohesion / np.maximum(kept, _TINY)
        return np.stack(
            [trace * scale, variance, plain + pairs + nodes, plain, pairs + np.maximum(nodes, 0)], axis=1
        )

    @cached_property
    def _free(self) -> Array:
        return np.bincount(self.profile.classes, 1 - self.leverage, len(self.profile.counts))

    def _counts(self, coverage: Coverage | None) -> tuple[Array, Array]:
        """The observed nodes of each class, and their degrees of freedom."""
        profile = self.profile
        if coverage is None:
            return profile.counts, self._free
        counts = coverage.counts
        taken = (profile.counts - self._free) / np.maximum(profile.counts, 1)
        return counts, counts * np.maximum(1 - taken * self.leverage.sum() / max(counts @ taken, _TINY), 0)
