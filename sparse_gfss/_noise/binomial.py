"""Cases among cases and controls.

This is the Bernoulli model of Kulldorff (1997).
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import special

from .._base.checks import Array
from .._base.errors import ConvergenceError
from .counts import TINY, Counts, Fit
from .protocol import Family, Fault
from .rates import varying

_LEVEL_STEPS = 200
_LEVEL_ACCURACY = 1e-10
_ROOM = 4  # standard deviations: risks that come closer to 0 and to 1 follow a beta law
_HYPERGEOMETRIC_LIMIT = 10**9  # NumPy's, on the total of trials


class Binomial(Counts):
    def _fit(self, rows: Array, offsets: Array | None) -> Fit:
        trials = self.exposure
        sums = self.design.group_sums
        cases = sums(rows)
        risk = np.minimum(cases / np.maximum(sums(trials), TINY), 1)
        if offsets is None:
            return Fit(trials * risk, trials * (risk * (1 - risk)))
        level = special.logit(risk)
        for _ in range(_LEVEL_STEPS):
            risk = special.expit(level + offsets)
            fit = Fit(trials * risk, trials * risk * (1 - risk))
            gap = cases - sums(fit.mean)
            if (np.abs(gap) <= _LEVEL_ACCURACY * cases).all():
                return fit
            level = level + np.clip(gap / np.maximum(sums(fit.variance), TINY), -1, 1)
        raise ConvergenceError("The logistic regression on the covariates did not converge. Drop some.")

    def _risks(self, mean: Array, nodes: Array | slice) -> Array:
        return mean / np.maximum(self.exposure[nodes], TINY)

    @cached_property
    def _pair_shares(self) -> Array:
        """phi is that of the odds, so that cases and controls are treated alike."""
        return 1 - 1 / np.maximum(self.exposure, 1)

    def _gain(self, rows: Array, mean: Array, phi: Array) -> Array:
        """Of the beta-binomial."""
        risk = np.clip(self._risks(mean, slice(None)), 1e-15, 1 - 1e-15)
        controls = self.exposure - rows
        a = risk * (size := _beta_size(risk, phi))
        b = (1 - risk) * size
        plain = rows * np.log(risk) + controls * np.log1p(-risk)
        return special.betaln(rows + a, controls + b) - special.betaln(a, b) - plain

    def draw(
        self, row: Array, mean: Array, phi: float, rng: np.random.Generator, count: int, clumping: float = 0.0
    ) -> Array:
        trials = np.ceil(self.exposure / (self.sigma or 1) ** 2).astype(np.int64)
        unit = self.exposure / np.maximum(trials, 1)
        risk = np.minimum(self._risks(mean, slice(None)), 1)
        alike = not (phi or clumping) and self.design.groups is None and self.design.covariates is None
        if alike and (total := trials.sum()) < _HYPERGEOMETRIC_LIMIT:
            cases = round(total * row.sum() / self.exposure.sum())
            return unit * rng.multivariate_hypergeometric(trials, cases, count)
        rarer = np.minimum(risk, 1 - risk)
        variation = phi * (1 - np.average(rarer, weights=self.exposure)) ** 2
        if phi and rarer.max() * (1 + _ROOM * np.sqrt(variation)) <= 1:
            varied = np.minimum(rarer * varying(variation, (count, len(mean)), rng), 1)
            risk = np.where(risk > 0.5, 1 - varied, varied)
            phi = 0.0
        if phi or clumping:
            size = _beta_size(risk, phi + clumping / np.maximum(mean * (1 - risk), 1e-12))
            risk = rng.beta(risk * size + TINY, (1 - risk) * size + TINY, (count, len(mean)))
        return unit * rng.binomial(trials, risk, (count, len(mean)))


def _beta_size(risk: Array, phi: Array | float) -> Array:
    """The sum of the two parameters of the beta law that the risks follow."""
    return np.maximum(1 / np.maximum(phi * risk * (1 - risk), 1e-12) - 1, 0.01)


def _faults(rows: Array, trials: Array) -> Iterator[Fault]:
    yield Fault(
        rows > trials,
        "A count of cases cannot exceed its trials",
        "Trials are cases plus controls, not controls alone.",
    )


TRIALS = Family(
    "trials",
    "trials",
    "cases plus controls, for binomial counts",
    "binomial counts, with one risk in all the trials",
    counted=True,
    noise=Binomial,
    faults=_faults,
)
