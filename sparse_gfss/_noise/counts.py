"""What Poisson and binomial counts share: the fitted null, and variation beyond it.

With extra variation, each node's rate varies independently with a squared coefficient of variation phi.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from .._base.checks import Array
from .._base.errors import ConvergenceError
from .._kernels.counts import count_surplus, weigh_counts
from .._kernels.dispersion import estimate_dispersion
from .design import LARGE_MAP, ROUNDING, TANGLED, Design, unless_rounding
from .protocol import Contrast, Evidence, Sampler, Shape, VarianceFunction
from .rates import tame

TINY = 1e-300
_NEWTON_STEPS = 100
_LONGEST_STEP = 2.0  # on the scale of the log rate
_CONVERGED = 1e-6  # standard errors
_CROSSED_STEPS = 2000
_MATCHED = 1e-3  # standard errors
_VANISHED = 1e-9  # a rate that counts as zero
_LEAST_UNFITTED = 0.1  # of its variance: a node that the fit follows more closely says nothing of phi
# Of a node's own variance, added to its neighbours' so that a lone city does not swing the estimate.
_OWN = 0.5
_DISPERSION_NODES = 30_000  # these give phi to about 1%
_IN_DOUBT = 0.15  # the share of a node's variance that phi's standard error moves; under it, phi is as known
# Log odds of no extra variation. Set on North Carolina and a simulated map: more raises the false alarms.
_PRIOR_ODDS = 1.0
_LEAST_PHI = 1e-6  # with none at all, a draw could take every node to have one risk
_HALF_A_CASE = 0.5  # stands in for none, which has no logarithm
_MOST_ABSORBED = 4.0  # one linear step is not to be trusted further


class Fit(NamedTuple):
    mean: Array
    variance: Array  # without extra variation


@dataclass(frozen=True, eq=False)
class Counts(ABC):
    exposure: Array
    sigma: float | None  # 1: no extra variation. None: estimate it. Otherwise sigma^2 times the variance.
    design: Design

    @abstractmethod
    def _fit(self, rows: Array, offsets: Array | None) -> Fit:
        """With each group's level matched to its total. `offsets` shift the log rate or the log odds."""

    @abstractmethod
    def _risks(self, mean: Array, nodes: Array | slice) -> Array | float:
        """The chance that a trial is a case, at these nodes."""

    @property
    def _pair_shares(self) -> Array | None:
        """A phi of 1 adds the square of a node's variance, times this. None means 1."""
        return None

    @abstractmethod
    def _gain(self, rows: Array, mean: Array, phi: Array) -> Array:
        """At each node, the log likelihood with this phi above zero, less that without."""

    @abstractmethod
    def draw(
        self, row: Array, mean: Array, phi: float, rng: np.random.Generator, count: int, clumping: float = 0.0
    ) -> Array:
        """`clumping` adds that many times each node's own variance."""

    def _sampler(self, row: Array, mean: Array, phi: float) -> Sampler:
        return partial(self.draw, row, mean, phi)

    def drawing(self, row: Array, mean: Array, phi: float, clumping: float = 0.0) -> Sampler:
        if (wandering := self.design.wandering) is None:
            if clumping:
                return partial(self.draw, row, mean, phi, clumping=clumping)
            return self._sampler(row, mean, phi)
        risks = self._risks(mean, slice(None))
        fresh = max(phi - wandering.variation, _LEAST_PHI)

        def one(rng: np.random.Generator) -> Array:
            factors = wandering.factors(rng)  # on the odds, which for Poisson counts are the rates
            return self.draw(row, mean * factors / (1 + risks * (factors - 1)), fresh, rng, 1, clumping)[0]

        return lambda rng, count: np.array([one(rng) for _ in range(count)])

    @property
    def masses(self) -> Array:
        return self.exposure

    @cached_property
    def _covariates(self) -> Array:
        roots = np.sqrt(self.exposure)
        return self.design.basis(roots) / np.where(roots > 0, roots, 1)

    def fit(self, rows: Array) -> Fit:
        """Maximum likelihood, by Newton's method on all the rows at once."""
        fit = self._levelled(rows, None)
        covariates = self._covariates
        offsets = 0.0
        if not len(covariates):
            return fit
        for _ in range(_NEWTON_STEPS):
            weights = fit.variance[:, None]
            centred = self._centred(covariates, weights)
            slope = centred @ (rows - fit.mean)[:, :, None]
            step = np.linalg.pinv((centred * weights) @ centred.transpose(0, 2, 1), hermitian=True) @ slope
            if (step * slope).sum(axis=1).max() < _CONVERGED**2:
                return fit
            change = (step.transpose(0, 2, 1) @ centred)[:, 0]
            offsets = offsets + change / np.maximum(
                1, np.abs(change).max(axis=1, keepdims=True) / _LONGEST_STEP
            )
            fit = self._levelled(rows, offsets)
        raise ConvergenceError("The regression of the counts on the covariates did not converge. Drop some.")

    def _centred(self, covariates: Array, weights: Array) -> Array:
        roots = np.sqrt(weights)
        return self.design.without_level(covariates * roots, roots) / np.where(roots > 0, roots, np.inf)

    def _levelled(self, rows: Array, offsets: Array | None) -> Fit:
        """With the totals of a crossed grouping matched too, by proportional fitting."""
        fit = self._fit(rows, offsets)
        crossed = self.design.crossed
        if crossed is None:
            return fit
        cases = crossed.group_sums(rows)
        for _ in range(_CROSSED_STEPS):
            fitted, variance = map(crossed.group_sums, fit)
            if ((cases - fitted) ** 2 <= _MATCHED**2 * (variance + 1)).all():
                return fit
            # Exact for Poisson counts, and Newton's step for trials once it is small.
            change = np.log(np.maximum(1 + (cases - fitted) / np.maximum(variance, TINY), _VANISHED))
            offsets = (0 if offsets is None else offsets) + np.where(variance > _VANISHED, change, 0)
            fit = self._fit(rows, offsets)
        raise ConvergenceError(TANGLED)

    @property
    def _sampled(self) -> slice:
        return slice(None, None, 1 + len(self.exposure) // _DISPERSION_NODES)

    @cached_property
    def _links(self) -> sparse.csr_array | None:
        adjacency = self.design.adjacency
        return None if adjacency is None else (adjacency[self._sampled] > 0).astype(float)

    @cached_property
    def _around_sample(self) -> tuple[Array, Array, Array]:
        """The sampled nodes' lists of neighbours, and the exposure of each list."""
        links = self._links
        if links is None:
            links = sparse.csr_array((len(self.exposure[self._sampled]), len(self.exposure)))
        return links.indptr.astype(np.uint32), links.indices.astype(np.uint32), links @ self.exposure

    @property
    def _one_rate(self) -> bool:
        return self.design.groups is None and self.design.covariates is None

    @cached_property
    def _pooled(self) -> Self:
        return replace(self, exposure=self.exposure.sum(keepdims=True))

    def _rates(self, rows: Array) -> Fit:
        """With one rate: the mean and the variance for each unit of exposure, as columns."""
        pooled = self._pooled._fit(rows.sum(axis=1, keepdims=True, dtype=float), None)
        return Fit(*(part / max(self._pooled.exposure[0], TINY) for part in pooled))

    def _pairs(self, variance: Array, nodes: Array | slice) -> Array:
        return variance**2 if self._pair_shares is None else variance**2 * self._pair_shares[nodes]

    def dispersion(self, rows: Array, fit: Fit | None = None) -> Array:
        """Each row's phi, as a column."""
        phi = np.zeros((len(rows), 1))
        if self.sigma is None:
            estimate_dispersion(*self.surplus(rows, fit or self.fit(rows)), phi[:, 0])
        return phi

    def surplus(self, rows: Array, fit: Fit) -> tuple[Array, Array, Array]:
        """At a sample of the nodes: the variance beyond the model's, the model's, and what phi multiplies."""
        nodes = self._sampled
        links = self._links
        mean, variance = (part[:, nodes] for part in fit)
        excess = rows[:, nodes] - mean
        if self.design.groups is not None:
            left = self.design.unfitted_share(fit.variance)[:, nodes]
            telling = left > _LEAST_UNFITTED
            excess = excess * telling / np.sqrt(np.where(telling, left, 1))
            variance = variance * telling
        pairs = self._pairs(variance, nodes)
        # The last term has mean zero, and cancels what a lone case adds to the first.
        surplus = excess**2 - variance - (1 - 2 * self._risks(mean, nodes)) * excess
        if links is not None:
            # What a node shares with its neighbours is a cluster's doing, and has mean zero without one.
            usual, held = (_around(links, part) for part in fit)
            around = _around(links, rows) - usual
            surplus -= (
                excess
                * pairs
                / np.maximum(variance, TINY)
                * around
                / np.maximum(held + _OWN * variance, TINY)
            )
        return surplus, np.ascontiguousarray(variance), np.ascontiguousarray(pairs)

    def _variance(self, fit: Fit, phi: Array) -> Array:
        return fit.variance + phi * self._pairs(fit.variance, slice(None)) if phi.any() else fit.variance

    def _weigh(self, rows: Array, varying: bool, out: Array, weights: Array | None) -> Array:
        """With one rate, what the general code does in forty passes. Returns phi: 0 unless `varying`."""
        phi = np.zeros((len(rows), 1))
        for k, (row, (rate,), (unit,)) in enumerate(zip(rows, *self._rates(rows), strict=True)):
            model = self.exposure, self._pair_shares, rate, unit
            if varying and self.sigma is None:
                parts = np.empty((3, 1, len(self._around_sample[2])))
                count_surplus(row, *model, self._sampled.step, *self._around_sample, _OWN, parts[:, 0])
                estimate_dispersion(parts[0], parts[1], parts[2], phi[k])
            squares = weigh_counts(row, *model, phi[k, 0], out[k], None if weights is None else weights[k])
            if squares <= (ROUNDING * rate) ** 2 * self._exposure_squares:
                out[k] = 0
        return phi

    @cached_property
    def _exposure_squares(self) -> float:
        return float(np.einsum("i,i", self.exposure, self.exposure))

    def _without_refit(self, white: Array, roots: Array) -> Array:
        """The fit took no account of extra variation. One step of least squares makes up for that."""
        white = self.design.without_level(white, roots)
        if len(self._covariates):
            centred = self.design.without_level(self._covariates * roots[:, None], roots[:, None])
            inverse = np.linalg.pinv(centred @ centred.transpose(0, 2, 1), hermitian=True)
            white = white - ((inverse @ (centred @ white[:, :, None])).transpose(0, 2, 1) @ centred)[:, 0]
        return white

    def residuals(self, rows: Array, weighed: bool) -> Array:
        residuals = np.empty(rows.shape)
        if self._one_rate and rows.shape[1] >= LARGE_MAP:
            self._weigh(rows, weighed, residuals, None)
            return residuals
        for part in _in_cache(rows):
            fit = self.fit(rows[part])
            variance = self._variance(fit, self.dispersion(rows[part], fit)) if weighed else fit.variance
            spread = np.sqrt(variance)
            white = (rows[part] - fit.mean) / np.maximum(spread, TINY) * (spread > 0)
            if variance is not fit.variance:
                white = self._without_refit(white, fit.variance / np.maximum(spread, TINY))
            residuals[part] = unless_rounding(white, spread)
        return residuals

    def shape(self, rows: Array, nodes: Array) -> Shape:
        if self._one_rate:
            mean, variance = (part * self.exposure[nodes] for part in self._rates(rows))
        else:
            fits = [self.fit(rows[part]) for part in _in_cache(rows)]
            mean, variance = (np.vstack([fit[k][:, nodes] for fit in fits]) for k in (0, 1))
        risk = self._risks(mean, nodes)
        inverse = np.divide(
            (self.sigma or 1) ** 2, variance, out=np.zeros(variance.shape), where=variance > 1e-100
        )
        odds = risk * (1 - risk)
        return Shape(
            (1 - 2 * risk) * np.sqrt(inverse),
            (1 - 6 * odds) * inverse,
            (1 - 30 * odds + 120 * odds**2) * inverse**2,
        )

    def expected(self, row: Array) -> Array:
        return self.fit(row[None]).mean[0]

    def zeros(self, row: Array) -> tuple[Array, Array]:
        """What each node expects, and about the log of its chance of a zero."""
        fit = self.fit(row[None])
        phi = float(self.dispersion(row[None], fit)[0, 0])
        means = fit.mean[0] / (self.sigma or 1) ** 2
        return fit.mean[0], -np.log1p(phi * means) / phi if phi else -means

    def contrast(self, row: Array, inside: Array) -> Contrast:
        fit = self.fit(row[None])
        phi = float(self.dispersion(row[None], fit)[0, 0])
        return self.contrast_at(row, inside, fit, (self.sigma or 1) ** 2, phi)

    def contrast_at(self, row: Array, inside: Array, fit: Fit, psi: float, phi: float) -> Contrast:
        """The log relative risk, where variances are psi times the model's, and rates vary by phi."""
        mean = fit.mean[0]
        variance = fit.variance[0]
        pairs = self._pairs(variance, slice(None))
        log_ratios = []
        squared_error = 0.0
        for side in (inside, ~inside):
            cases = float(row[side].sum()) or _HALF_A_CASE
            expected = max(float(mean[side].sum()), 1e-12)
            log_ratios.append(np.log(cases / expected))
            squared_error += (
                psi * variance[side].sum() / cases + phi * pairs[side].sum() / expected
            ) / expected
        absorbed = 1.0
        if not self._one_rate:  # the fitted levels and covariates took up part of the contrast
            roots = np.sqrt(fit.variance)
            share = variance[inside].sum() / max(variance.sum(), TINY)
            left = (self._without_refit(inside * roots, roots) ** 2).sum()
            absorbed = float(
                np.clip(variance.sum() * share * (1 - share) / max(left, TINY), 1, _MOST_ABSORBED)
            )
        return Contrast(
            absorbed * (log_ratios[0] - log_ratios[1]), float(np.sqrt(absorbed * squared_error)), True
        )

    def evidence(self, rows: Array) -> Evidence:
        """A cluster of cities looks like extra variation, so where few nodes say phi, both are weighed."""
        if (
            self._one_rate
            and rows.shape[1] >= LARGE_MAP
            and self.sigma in (None, 1)
            and not self._phi_in_doubt
        ):
            excess, weight = np.empty((2, *rows.shape), np.float32)
            phi = self._weigh(rows, True, excess, weight)
            if tame(excess, phi):
                excess -= (
                    weight * (excess.sum(axis=1, dtype=float) / weight.sum(axis=1, dtype=float))[:, None]
                )
            return Evidence(
                excess, weight, self._variance_function(self._rates(rows[:1]).mean * self.exposure)
            )
        fit = self.fit(rows)
        phi = self.dispersion(rows, fit)
        evidence = self.evidence_at(rows, fit, phi)
        if not (phi.any() and self._phi_in_doubt):
            return evidence
        gains = self._gain(rows, fit.mean, np.where(phi > 0, phi, 1)) * (phi > 0) * (fit.variance > TINY)
        return evidence._replace(
            rival=(self.evidence_at(rows, fit, 0 * phi), _PRIOR_ODDS - gains.sum(axis=1))
        )

    @cached_property
    def _phi_in_doubt(self) -> bool:
        """A node's say in phi grows with the square of its exposure."""
        return bool(((self.exposure / self.exposure.max()) ** 2).sum() * _IN_DOUBT**2 < 2)

    def evidence_at(self, rows: Array, fit: Fit, phi: Array) -> Evidence:
        """With extra variation each node counts for less, as in a quasi-likelihood."""
        variance = self._variance(fit, phi)
        excess = rows - fit.mean
        weight = fit.variance
        if variance is not fit.variance:
            spread = np.maximum(np.sqrt(variance), TINY)
            roots = fit.variance / spread
            weight = roots**2
            excess = self._without_refit(excess / spread, roots) * roots
            if tame(excess, phi):
                excess = self._without_refit(excess / np.maximum(roots, TINY), roots) * roots
        excess = unless_rounding(excess, fit.mean)
        if self.sigma not in (None, 1):
            excess = excess / self.sigma**2
            weight = weight / self.sigma**2
        return Evidence(excess, weight, self._variance_function(fit.mean[:1]))

    def _variance_function(self, mean: Array) -> VarianceFunction:
        risk = float(np.mean(self._risks(mean, slice(None))) and mean.sum() / self.exposure.sum())
        return VarianceFunction(1 - risk, risk)

    def null_key(self, row: Array) -> bytes | None:
        """With one rate and no extra variation, the null depends on nothing but the total."""
        if not self._one_rate or self.design.wandering or self.dispersion(row[None]).any():
            return None
        return np.array([len(row), row.sum()]).tobytes()

    def sampler(self, row: Array) -> Sampler:
        fit = self.fit(row[None])
        phi = float(self.dispersion(row[None], fit)[0, 0])
        return self.drawing(row, fit.mean[0], phi)

    def restricted(self, keep: Array) -> Self:
        return replace(self, exposure=self.exposure[keep], design=self.design.restricted(keep))


def _around(links: sparse.csr_array, rows: Array) -> Array:
    return (links @ rows.T).T if rows.shape[1] < LARGE_MAP else np.array([links @ row for row in rows])


def _in_cache(rows: Array) -> list[slice]:
    """A few rows at a time, so that the temporaries stay small."""
    size = max(1, 100_000 // rows.shape[1])
    return [slice(start, start + size) for start in range(0, len(rows), size)]
