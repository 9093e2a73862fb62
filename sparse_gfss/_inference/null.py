"""P-values for energies: the calibrated null, and the paper's two."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from .._base.checks import Array
from .._engines.protocol import Summary, gains
from .cumulants import Cumulants, Fitted, gaussian_cumulants, shaped_cumulants, spikiness
from .energies import Energies
from .envelope import widened
from .routes import Route
from .saddlepoint import MultiplicityCorrection, SaddlepointTail

_MAX_SKEWNESS = 5.0  # past this the cube-root transformation fails
_FEW_DAMPED = 12  # modes above rho, counted by their effect; with more, the sketch gives the null's shape
IMPOSSIBLE = -40.0  # a score whose p-value is exactly 1
_WILD_SKEWNESS = 2.0  # past this or the next, a handful of values rule the energy
_WILD_SPIKINESS = 0.15


@dataclass(frozen=True, eq=False)
class Null:
    """One scanner's null distribution, for sigma known or (`ratio`) estimated from the signal."""

    summary: Summary
    n_nodes: int
    ratio: bool

    @cached_property
    def _error_variance(self) -> Array:
        """Of the probes' trace, rounding and a series' ripples: a null of no width must not reject."""
        summary = self.summary
        rounding = 1e-7 * (summary.n_probes > 0) + 1e-10
        ripples = 3 * summary.sd_bias * summary.null_sd
        return summary.trace_error**2 + (rounding * summary.trace) ** 2 + ripples**2

    @cached_property
    def _blurs(self) -> Array:
        variance = gaussian_cumulants(self.summary, self.ratio, None).variance
        # An estimated spectrum does not say exactly where a bounded null ends.
        least = 4e-4 if self.summary.n_probes else 1e-8
        return np.clip(self._error_variance / np.maximum(variance, 1e-300), least, 1e4)

    @cached_property
    def _tails(self) -> list[SaddlepointTail]:
        summary = self.summary
        values = summary.density.values
        counts = summary.density.counts
        if zero_modes := round(summary.dof - counts.sum()):
            values = np.append(0, values)
            counts = np.append(zero_modes, counts)
        return [
            SaddlepointTail.of(f, counts, self.ratio, blur)
            for f, blur in zip(gains(summary.rhos, values), self._blurs, strict=True)
        ]

    @cached_property
    def _heaviest_tails(self) -> dict[int, SaddlepointTail]:
        """For each rho that damps so few modes that a sketch of the spectrum can miscount them.

        A ratio then crowds against its upper end, and one mode too many or few moves that end. Of all
        spectra with the measured mean and variance, equal damping comes nearest to that end most often.
        """
        summary = self.summary
        if not (self.ratio and summary.n_probes):
            return {}
        damping = summary.dof - summary.trace
        modes = damping**2 / np.maximum(summary.spread + damping**2 / summary.dof, 1e-300)
        modes = np.maximum(modes, 1)
        return {
            k: SaddlepointTail.of(
                np.array([0.5, 1]), np.array([count, summary.dof - count]), True, self._blurs[k]
            )
            for k, count in enumerate(modes)
            if count < min(_FEW_DAMPED, summary.dof / 2)
        }

    @cached_property
    def _search(self) -> MultiplicityCorrection:
        return MultiplicityCorrection.of(self._tails)

    def scores(self, energies: Energies, route: Route, fitted: Fitted | None) -> tuple[Array, Array]:
        """The normal score of each (signal, rho), and where it cannot be trusted."""
        summary = self.summary
        statistic = energies.filtered - summary.trace
        wild = np.zeros(statistic.shape, bool)
        if route.tail == "normal":
            scores = statistic / summary.null_sd
        elif route.tail == "bound":
            half = summary.null_sd**2 / 2
            exponent = (np.sqrt(half + 2 * np.maximum(statistic, 0)) - np.sqrt(half)) ** 2 / 4
            scores = np.maximum(-special.ndtri_exp(-exponent), IMPOSSIBLE)
        else:
            scores, wild = self._saddlepoint(energies, route, fitted)
        constant = (energies.total == 0)[:, None]
        return np.where(constant, IMPOSSIBLE, scores), wild & ~constant

    def _saddlepoint(self, energies: Energies, route: Route, fitted: Fitted | None) -> tuple[Array, Array]:
        base = null = gaussian_cumulants(self.summary, self.ratio, fitted)
        own = route.cumulants != "shuffled"
        if own:
            energy = energies.filtered
            (mean, variance, third, plain, jumps) = energies.cumulants.transpose(1, 0, 2)
            null = Cumulants(base.dof, mean, variance, third if route.shaped else plain, jumps)
            usual = plain / (variance + self._error_variance) ** 1.5
        else:
            energy = energies.filtered * (base.dof / self.n_nodes if self.ratio else 1)
            usual = base.third / (base.variance + self._error_variance) ** 1.5
            if route.shaped:
                null = shaped_cumulants(base, self.summary, self.ratio, energies.shape, self.n_nodes)
        uneven = 1 + energies.unevenness[:, None]
        null = replace(
            null, variance=null.variance * uneven, third=null.third * uneven**2, jumps=null.jumps * uneven**2
        )
        variance = null.variance + self._error_variance
        standardised = (energy - null.mean) / np.sqrt(variance)
        skewness = np.broadcast_to(null.third / variance**1.5, energy.shape)
        # The tables hold the shape of the tail. A change of skewness moves a value along them.
        normal = _gamma_to_normal(standardised, np.clip(skewness, -_MAX_SKEWNESS, _MAX_SKEWNESS))
        scores = np.column_stack(
            [tail.score(_normal_to_gamma(normal[:, k], tail.skewness)) for k, tail in enumerate(self._tails)]
        )
        for k, tail in self._heaviest_tails.items():
            scores[:, k] = np.minimum(scores[:, k], tail.score(standardised[:, k]))
        # A Gaussian ratio has an upper end that other values need not respect.
        reshaped = own | (null.variance != base.variance) | (null.third != base.third)
        unbounded = _gamma_to_normal(standardised, np.clip(skewness, 0, _MAX_SKEWNESS))
        scores = np.where(reshaped & (standardised > 0), np.minimum(scores, unbounded), scores)
        excess = skewness - usual
        if route.guarded:
            scores = widened(scores, standardised, usual, null.jumps / variance**1.5)
        spiky = (spikiness(energies.shape, self.n_nodes) > _WILD_SPIKINESS) & (not own)
        wild = route.shaped & ((excess > _WILD_SKEWNESS) | spiky[:, None])
        # Where every arrangement of the values has the same energy, there is nothing to detect.
        return np.where(null.variance <= self._error_variance, IMPOSSIBLE, scores), wild

    def log_pvalue(self, best: Array, route: Route) -> Array:
        """Of the best score over all rho."""
        single = special.log_ndtr(-best)
        n_rhos = len(self.summary.rhos)
        if n_rhos == 1:
            return single
        if route.tail != "saddlepoint":  # a union bound: over the grid, or the paper's over all knots
            return np.minimum(single + np.log(n_rhos if route.tail == "normal" else self.n_nodes - 1), 0)
        return self._search.log_pvalue(best)

    def density(self, k: int, z: Array) -> Array:
        """The Gaussian null's density of z at the k-th rho, on a fine grid of z."""
        null = gaussian_cumulants(self.summary, self.ratio, None)
        summary = self.summary
        energy = (z * summary.null_sd[k] + summary.trace[k]) * (null.dof / self.n_nodes if self.ratio else 1)
        standardised = (energy - null.mean[k]) / np.sqrt(null.variance[k] + self._error_variance[k])
        return np.gradient(special.ndtr(self._tails[k].score(standardised)), z)


def _gamma_to_normal(value: Array, skewness: Array) -> Array:
    """Wilson and Hilferty's cube root, in a form that holds at zero skewness."""
    root = np.cbrt(1 + skewness * value / 2)
    return 3 * value / (root**2 + root + 1) + skewness / 6


def _normal_to_gamma(normal: Array, skewness: float) -> Array:
    centred = normal - skewness / 6
    root = 1 + skewness * centred / 6
    return centred * (root**2 + root + 1) / 3
