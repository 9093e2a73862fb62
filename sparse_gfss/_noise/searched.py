"""A signal as a search scores it, so that a few large measurements cannot rule it."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from .._base.checks import Array
from .counts import Counts
from .design import LARGE_MAP
from .gaussian import Gaussian
from .protocol import Evidence, Noise

EvidenceSampler: TypeAlias = Callable[[np.random.Generator, int], Evidence]

UNTIED = b"untied"  # the key of the null that all values without ties share
_SLIGHT_TIE = 0.005  # of the values; no larger tie changes the scores' law by enough to matter
_REACH = 3.0  # standard deviations
_CLIPS = 4  # how often they are worked out again


@dataclass(frozen=True, eq=False)
class Searched:
    noise: Noise
    values: Array
    null_key: bytes | None = None  # signals with the same key can share their draws

    def evidence(self) -> Evidence:
        return self.noise.evidence(self.values[None])

    def sampler(self) -> EvidenceSampler:
        draw = self.noise.sampler(self.values)
        return lambda rng, count: self.noise.evidence(draw(rng, count))


class _Exchangeable(Searched):
    """Its draws depend on nothing but the set of values."""

    def sampler(self) -> EvidenceSampler:
        n = len(self.values)
        pool = _untied_scores(n) if self.null_key == UNTIED else np.sort(self.values)
        evidence = self.noise.evidence(pool[None])
        scores = evidence.excess[0].astype(np.float32)

        def shuffled(rng: np.random.Generator, count: int) -> Evidence:
            return evidence._replace(excess=rng.permuted(np.tile(scores, (count, 1)), axis=1))

        def turned(rng: np.random.Generator, count: int) -> Evidence:
            """Successive turns of one random ring of values, read in another random order.

            Each is a uniform shuffle, and all of them together cost two.
            """
            ring = rng.permutation(scores)
            turns = sliding_window_view(np.append(ring, ring[: count - 1]), count)
            return evidence._replace(excess=turns[rng.permutation(n)].T)

        return shuffled if n < LARGE_MAP else turned


def for_search(noise: Noise, values: Array) -> Searched:
    """Measurements become normal scores. The likelihood of counts already knows their tails."""
    if isinstance(noise, Counts):
        return Searched(noise, values, noise.null_key(values))
    if not isinstance(noise, Gaussian) or not noise.rescaled:
        return Searched(noise, values)
    if noise.exchangeable:
        scores, ties = normal_scores(values)
        untied = ties.max() <= max(1, _SLIGHT_TIE * len(values))
        return _Exchangeable(noise, scores, UNTIED if untied else hashlib.sha256(ties.tobytes()).digest())
    residuals, spread = noise.standardised(values[None])
    if noise.grouped_only:
        return Searched(noise, normal_scores(residuals[0])[0])
    # A fit puts tied values in the order of the covariates, and ranks would blow that up into a pattern.
    return Searched(noise, (winsorised(residuals) * spread)[0])


def normal_scores(values: Array) -> tuple[Array, Array]:
    """Van der Waerden's scores, averaged over ties; and how many values share each rank."""
    order = np.argsort(values)
    ranked = values[order]
    firsts = np.flatnonzero(np.append(True, ranked[1:] != ranked[:-1]))
    ties = np.diff(firsts, append=len(values))
    by_rank = _untied_scores(len(values))
    if len(ties) < len(values):
        by_rank = np.repeat(np.add.reduceat(by_rank, firsts) / ties, ties)
    scores = np.empty(len(values))
    scores[order] = by_rank
    return scores, ties


def _untied_scores(n: int) -> Array:
    lower = special.ndtri(np.arange(1, n // 2 + 1) / (n + 1))
    return np.concatenate([lower, np.zeros(n % 2), -lower[::-1]])


def winsorised(residuals: Array, reach: float = _REACH) -> Array:
    for _ in range(_CLIPS):
        centre = residuals.mean()
        limit = reach * residuals.std()
        residuals = np.clip(residuals, centre - limit, centre + limit)
    return residuals
