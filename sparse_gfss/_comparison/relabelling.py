"""The statistics of many labellings, and the p-values that they give."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from .._base.checks import Array
from .statistics import Statistics
from .study import Study

_AT_ONCE = 128  # labellings that share one pass through memory
_TAIL_SHARE = 1 / 8  # of the labellings; each statistic is measured by its mean excess over the rest
_TEMPER = 0.7  # under 1, statistics that agree count for more than the best alone
_TIE = 1e-4  # float32 sums in another order differ by this much
_LEAST_EXCESS = 1e-2  # of a statistic's size; one that labels hardly move must not magnify its rounding


@dataclass(frozen=True, eq=False)
class Labellings:
    """The observed labelling first, and then all the others or a sample of them."""

    study: Study
    count: int
    seed: int
    every: Array | None

    @classmethod
    def of(cls, study: Study, n_resamples: int, seed: int) -> "Labellings":
        if study.n_labellings <= n_resamples + 1:
            return cls(study, study.n_labellings, seed, study.enumerated())
        return cls(study, n_resamples + 1, seed, None)

    @property
    def starts(self) -> range:
        return range(0, self.count, _AT_ONCE)

    def rows(self, start: int) -> Array:
        if self.every is not None:
            return self.every[start : start + _AT_ONCE]
        rows = self.study.drawn(np.random.default_rng([self.seed, start]), min(_AT_ONCE, self.count - start))
        if not start:
            rows[0] = self.study.labels
        return rows

    def smallest_pvalue(self, two_sided: bool) -> float:
        return (1 if self.every is None else self.study.n_alike(self.every, two_sided)) / self.count


@dataclass(frozen=True, eq=False)
class Relabeller:
    """A picklable job. Neither threads nor workers change what a start gives."""

    statistics: Statistics
    labellings: Labellings

    def __call__(self, start: int) -> tuple[Array, Array]:
        return self.statistics.scores(self.labellings.rows(start))


@dataclass(frozen=True, eq=False)
class Tails:
    """Puts statistics on one footing, that of an exponential tail.

    The observed labelling counts like any other, which keeps the test exact.
    """

    bars: Array
    scales: Array
    log_priors: Array

    @classmethod
    def of(cls, table: Array, priors: Array) -> "Tails":
        count = max(round(_TAIL_SHARE * len(table)), min(len(table) // 2, 4))
        ranked = np.sort(table, axis=0)
        bars = ranked[-1 - count]
        scales = np.maximum(ranked[-count:].mean(axis=0) - bars, _LEAST_EXCESS * bars)
        return cls(bars, np.where(scales > 0, scales, np.inf), np.log(priors))

    def evidence(self, table: Array) -> Array:
        return _TEMPER * (table - self.bars) / self.scales + self.log_priors

    def evidence_of(self, column: int, score: float) -> float:
        return float(self.evidence(np.full(len(self.bars), score))[column])


def joined(parts: Iterator[tuple[Array, Array]]) -> tuple[Array, Array]:
    scores, peaks = zip(*parts, strict=True)
    return np.vstack(scores), np.vstack(peaks)


def share_as_high(null: Array, value: float) -> float:
    return float((null >= value - _TIE).mean())


def joint_pvalue(table: Array, priors: Array) -> float:
    """One test of all the statistics, by the mean of their likelihood ratios. The observed row is first."""
    pooled = special.logsumexp(Tails.of(table, priors).evidence(table), axis=1)
    return share_as_high(pooled, pooled[0])
