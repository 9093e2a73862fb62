"""The test against a correlated background: is there more smooth energy than the rest of the spectrum
implies?

f is linear in 1 / lambda between knots, so differences of the energies over the grid of rho are energies
in overlapping bands. Any engine therefore gives a signal's spectrum, and the null needs only chi-square
draws by band, whatever the size of the graph.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import special

from .._base.checks import Array
from .._engines.protocol import Engine, gains
from .._inference.null import IMPOSSIBLE
from .spectra import SHORT_RANGE, Backgrounds, demand_nugget, whittle_fit

# Shares of the spectrum that a grid of rho must span, to hold the tested and the fitted bands.
_LOW_END = 0.003
_HIGH_END = 0.15
_FITTED_SHARE = 0.12  # of the spectrum lies in the bands that the fit sees,
_FITTED_MODES = 150  # and at least this many modes
_TESTED_SHARE = 0.004  # of the spectrum lies under the largest rho tested,
_TESTED_MODES = 12  # and at least this many modes
_LONGEST = 0.7  # tau rho: past this, the background itself falls off within the tested band
_FEWEST_MODES = 25  # with fewer to fit, the p-value is rough
_BAND_MODES = 4.0  # a thinner band is joined to the next
_DRAWS = 10_000
_TAIL = 100
_REGION_MODES = 2.0  # a region of n / k nodes has most of its energy in about this many times k modes


def has_bands(engine: Engine) -> bool:
    """Whether the engine's grid of rho is wide and fine enough, as the default one is."""
    summary = engine.summary
    rhos = summary.rhos
    below = summary.density.count_below
    fine = len(rhos) > 2 and rhos[1] < 1.5 * rhos[0]
    return (
        fine
        and below(rhos[0]) <= max(_LOW_END * summary.dof, 4)
        and below(rhos[-1]) >= _HIGH_END * summary.dof
    )


class Estimate(NamedTuple):
    """For each signal."""

    model: Array  # which of the candidate spectra
    level: Array
    n_tested: Array  # how many of the lowest rho are beyond the background's range
    z: Array  # (signals, tested rhos)
    normal: Array

    @property
    def best(self) -> Array:
        return np.asarray(self.normal.max(axis=1))


@dataclass(frozen=True, eq=False)
class Bands:
    n_nodes: int
    rhos: Array  # those that may be tested
    from_energies: Array  # (grid, bands)
    counts: Array
    n_fitted: int  # the bands above these only show whether there is a nugget
    filters: Array  # (tested rhos, fitted bands): f
    backgrounds: Backgrounds
    spectra: Array  # (candidates, bands)
    spread: Array  # (candidates, tested rhos): the standard deviation of the excess, after the fit
    skewness: Array
    below: Array  # eigenvalues under each tested rho
    hops: float  # edges covered by a diffusion of unit time, squared
    _nulls: dict[int, Array] = field(default_factory=dict, repr=False)

    @classmethod
    def of(cls, engine: Engine) -> "Bands":
        summary = engine.summary
        laplacian = engine.laplacian
        grid = summary.rhos
        below = np.array([summary.density.count_below(rho) for rho in summary.rhos])
        top = int(
            np.clip(np.searchsorted(below, max(_FITTED_SHARE * summary.dof, _FITTED_MODES)) + 1, 1, len(grid))
        )
        from_energies, knots = _hats(grid, summary.trace)
        n_fitted = max(int((knots < top - 1).sum()), 1)
        values = np.append(0, summary.density.values)
        copies = np.append(laplacian.zero_modes, summary.density.counts)
        f = gains(grid, values)
        members = np.maximum(from_energies.T @ f, 0) * copies + 1e-12 * (values <= grid[0])
        members /= members.sum(axis=1, keepdims=True)
        counts = np.maximum(summary.trace @ from_energies, 1e-3)
        n_tested = int(
            np.clip(
                np.searchsorted(below, max(_TESTED_SHARE * summary.dof, _TESTED_MODES)), 1, max(top - 3, 1)
            )
        )
        hops = float(laplacian.diagonal @ laplacian.roots**2 / laplacian.n_nodes) or 1.0
        backgrounds = Backgrounds.of(hops)
        spectra = backgrounds.at(values) @ members.T + 1e-12
        filters = f[:n_tested] @ members[:n_fitted].T
        spread, skewness = _after_fit(
            filters, counts[:n_fitted], backgrounds.slopes(members[:n_fitted] @ values)
        )
        return cls(
            laplacian.n_nodes, grid[:n_tested], from_energies, counts, n_fitted, filters, backgrounds,
            spectra, spread, skewness, below[:n_tested] + laplacian.zero_modes, hops,
        )  # fmt: skip

    def _fit(self, bands: Array, nugget: bool | None) -> tuple[Array, Array]:
        """Each row's model and level. Unless `nugget` settles it, the bands say whether there is one."""
        fitted = slice(self.n_fitted)
        backgrounds = self.backgrounds
        first = min(int((np.cumsum(self.counts) < self.below[-1] / 2).sum()), self.n_fitted - 1)
        nuggets = (
            demand_nugget(bands[:, first:], self.counts[first:], self.spectra[:, first:], backgrounds)
            if nugget is None
            else np.full(len(bands), nugget)
        )
        model = np.zeros(len(bands), int)
        level = np.zeros(len(bands))
        for kind in np.unique(nuggets):
            rows = nuggets == kind
            models = np.flatnonzero((backgrounds.nuggets > 0) == kind)
            best, level[rows] = whittle_fit(
                bands[rows, fitted],
                self.counts[fitted],
                self.spectra[models, fitted],
                backgrounds.short[models],
                first,
            )
            model[rows] = models[best]
        return model, level

    def estimate(self, bands: Array, nugget: bool | None = None) -> Estimate:
        """Each row against the background that fits it best."""
        return self.against(bands, *self._fit(bands, nugget))

    def at_own_level(self, bands: Array, model: Array) -> Estimate:
        """Each row against a given spectrum, whose level alone is fitted."""
        fitted = slice(self.n_fitted)
        level = (bands / self.spectra[model])[:, fitted].sum(axis=1) / self.counts[fitted].sum()
        return self.against(bands, model, np.maximum(level, 1e-300))

    def against(self, bands: Array, model: Array, level: Array) -> Estimate:
        excess = bands / (level[:, None] * self.spectra[model]) - self.counts
        z = excess[:, : self.n_fitted] @ self.filters.T / self.spread[model]
        root = np.cbrt(1 + self.skewness[model] * z / 2)
        normal = 3 * z / (root**2 + root + 1) + self.skewness[model] / 6
        n_tested = np.maximum((self.backgrounds.taus[model, None] * self.rhos <= _LONGEST).sum(axis=1), 1)
        return Estimate(
            model,
            level,
            n_tested,
            z,
            np.where(np.arange(len(self.rhos)) < n_tested[:, None], normal, IMPOSSIBLE),
        )

    def bands_of(self, filtered: Array) -> Array:
        return np.maximum(filtered @ self.from_energies, 0)

    def refits(self, model: int, count: int) -> Estimate:
        """Of bands drawn from this background."""
        draws = np.random.default_rng(model).chisquare(self.counts, (count, len(self.counts)))
        return self.estimate(self.spectra[model] * draws, nugget=bool(self.backgrounds.nuggets[model]))

    def log_pvalues(self, best: Array, model: int) -> Array:
        """By drawing bands from the fitted background, and fitting each draw. Far out, a normal tail."""
        if model not in self._nulls:
            self._nulls[model] = np.sort(self.refits(model, _DRAWS).best)
        null = self._nulls[model]
        drawn = np.log((1 + _DRAWS - np.searchsorted(null, best)) / (1 + _DRAWS))
        far = np.log(_TAIL / _DRAWS) + special.log_ndtr(-best) - special.log_ndtr(-null[-_TAIL])
        return np.where(best > null[-_TAIL], far, drawn)

    def ranges(self, estimate: Estimate) -> Array:
        """In edges."""
        return np.asarray(np.sqrt(self.backgrounds.taus[estimate.model] * self.hops))

    def describe(self, estimate: Estimate) -> Array:
        """Each signal's range, and its smallest testable region in nodes."""
        smallest = self.n_nodes / np.maximum(self.below[estimate.n_tested - 1] / _REGION_MODES, 2)
        return np.column_stack([self.ranges(estimate), np.ceil(smallest)])

    def is_short(self, estimate: Estimate) -> Array:
        """Whether the range is clearly short: in edges, and beside the graph, which must not be tiny."""
        in_edges = self.ranges(estimate) < SHORT_RANGE * (1 - 1e-9)  # a fit at the limit was held there
        beside_graph = self.backgrounds.taus[estimate.model] * self.rhos[0] <= _LONGEST
        return np.asarray(in_edges & beside_graph & (self.counts[: self.n_fitted].sum() >= _FEWEST_MODES))


def _hats(knots: Array, traces: Array) -> tuple[Array, Array]:
    """Columns that turn the energies at these rho into bands, none too thin; and each band's top knot."""
    if len(knots) < 2:
        return np.ones((1, 1)), np.zeros(1)
    scaled = np.diag(1 / knots)
    # Each ramp is 1 below a knot, and 0 above the next.
    ramps = (scaled[:, :-1] - scaled[:, 1:]) / (1 / knots[:-1] - 1 / knots[1:])
    kept = list[int]()
    held = 0.0
    for k, count in enumerate(traces @ ramps):
        if count - held >= _BAND_MODES or (k == len(knots) - 2 and not kept):
            kept = [*kept, k]
            held = count
    # The largest rho's own filter closes the last band, which holds the rest of the spectrum.
    edges = np.column_stack([ramps[:, kept], np.eye(len(knots))[-1]])
    return np.diff(edges, axis=1, prepend=0), np.array([*kept, len(knots)])


def _after_fit(filters: Array, counts: Array, slopes: Array) -> tuple[Array, Array]:
    """The spread and skewness of each filter's excess, less what the level and the range would absorb."""
    roots = np.sqrt(counts)
    absorbed = roots * np.stack([np.ones(slopes.shape), slopes], axis=1)
    rest = filters - filters * roots @ np.linalg.pinv(absorbed) @ absorbed / roots
    variance = np.maximum(2 * rest**2 @ counts, 1e-3 * filters**2 @ counts)
    return np.sqrt(variance), np.maximum(8 * rest**3 @ counts / variance**1.5, 0)
