"""The test against a correlated background: is there more smooth energy than the rest of the spectrum
implies?

f is linear in 1 / lambda between knots, so differences of the energies over the grid of rho are energies
in overlapping bands. Any engine therefore gives a signal's spectrum, and the null needs only chi-square
draws by band, whatever the size of the graph.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from .._base.checks import Array
from .._engines.protocol import Engine, gains
from .._noise.correlated import SHORT_RANGE, Backgrounds, demand_nugget, whittle_fit
from .energies import Energies, measure
from .null import IMPOSSIBLE
from .plateau import SMOOTHINGS, without_plateau
from .routes import CORRELATED
from .scores import Scores

_LOW_END, _HIGH_END = 0.003, 0.15  # of the spectrum: a grid of rho must span the tested and the fitted bands
BACKGROUNDS = ("independent", "correlated")
_FITTED_SHARE, _FITTED_MODES = 0.12, 150  # of the spectrum, and at least: the bands that the fit sees
_TESTED_SHARE, _TESTED_MODES = 0.004, 12  # the same for the largest rho tested
_LONGEST = 0.7  # tau rho: past this, the background itself falls off within the tested band
_FEWEST_MODES = 25  # with fewer to fit, the p-value is rough
_BAND_MODES = 4.0  # a thinner band is joined to the next
_SUSPECT_RANGE = 2.0  # edges: a region that lengthens the range no further is found anyway
_PATCHY_RANGE = 0.8  # edges: a map of presence and absence with a longer one has patches of its own
_PLAIN_HEIGHT = 2.7  # standard deviations: more than splitting a normal law in two can give
# The same. White noise, split by its own smoothed values, has steps of 1.1; its best patch reaches 1.3.
_NOISE_STEP, _CLEAR_HEIGHT = 1.3, 1.4
_LEAST_REST = 1e-12  # keeps a signal without noise finite
_SURE_WHEN_HELD = 0.01  # below this, the tail of such a fit was too thin in simulations
_DRAWS, _TAIL = 10_000, 100
_REGION_MODES = 2.0  # a region of n / k nodes has most of its energy in about this many times k modes


def has_bands(engine: Engine) -> bool:
    """Whether the engine's grid of rho is wide and fine enough, as the default one is."""
    summary = engine.summary
    rhos, below = summary.rhos, summary.density.count_below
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
    patchy: Array | bool = False  # the region left out of the fit may be just the largest patch of many


class _Try(NamedTuple):
    """One search for a region to leave out of the fit, and what it and the rest must then be like."""

    smoothing: int
    among_patches: bool
    least_step: float
    least_height: float
    longest_range: float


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
        summary, laplacian = engine.summary, engine.laplacian
        grid, below = summary.rhos, np.array([summary.density.count_below(rho) for rho in summary.rhos])
        top = int(
            np.clip(np.searchsorted(below, max(_FITTED_SHARE * summary.dof, _FITTED_MODES)) + 1, 1, len(grid))
        )
        from_energies, knots = _hats(grid, summary.trace)
        n_fitted = max(int((knots < top - 1).sum()), 1)
        values, copies = (
            np.append(0, summary.density.values),
            np.append(laplacian.zero_modes, summary.density.counts),
        )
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
        spectra, filters = backgrounds.at(values) @ members.T + 1e-12, f[:n_tested] @ members[:n_fitted].T
        spread, skewness = _after_fit(
            filters, counts[:n_fitted], backgrounds.slopes(members[:n_fitted] @ values)
        )
        return cls(
            laplacian.n_nodes, grid[:n_tested], from_energies, counts, n_fitted, filters, backgrounds,
            spectra, spread, skewness, below[:n_tested] + laplacian.zero_modes, hops,
        )  # fmt: skip

    def _fit(self, bands: Array, nugget: bool | None) -> tuple[Array, Array]:
        """Each row's model and level. Unless `nugget` settles it, the bands say whether there is one."""
        fitted, backgrounds = slice(self.n_fitted), self.backgrounds
        first = min(int((np.cumsum(self.counts) < self.below[-1] / 2).sum()), self.n_fitted - 1)
        nuggets = (
            demand_nugget(bands[:, first:], self.counts[first:], self.spectra[:, first:], backgrounds)
            if nugget is None
            else np.full(len(bands), nugget)
        )
        model, level = np.zeros(len(bands), int), np.zeros(len(bands))
        for kind in np.unique(nuggets):
            rows, models = nuggets == kind, np.flatnonzero((backgrounds.nuggets > 0) == kind)
            best, level[rows] = whittle_fit(
                bands[rows, fitted],
                self.counts[fitted],
                self.spectra[models, fitted],
                backgrounds.short[models],
                first,
            )
            model[rows] = models[best]
        return model, level

    def estimate(self, bands: Array, calm: Array | None = None, nugget: bool | None = None) -> Estimate:
        """The background is fitted to `calm`, if that is given, and `bands` are tested against it."""
        model, level = self._fit(bands if calm is None else calm, nugget)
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

    def estimate_robustly(self, engine: Engine, bands: Array, residuals: Callable[[int], Array]) -> Estimate:
        """Where a sharp-edged region is all that makes the range long, the rest gives the background.

        `residuals` gives the rows behind each row of `bands`.
        """
        first, calm, two_valued = self.estimate(bands), bands.copy(), np.zeros(len(bands), bool)
        for index in np.flatnonzero(self.describe(first)[:, 0] > _SUSPECT_RANGE):
            if len(rows := residuals(int(index))) == 1:
                calm[index] = self._without_region(engine, rows[0], bands[index], int(first.model[index]))
                two_valued[index] = np.isin(rows, (rows.min(), rows.max())).all()
        estimate = self.estimate(bands, calm)
        left_out = two_valued & (calm != bands).any(axis=1)
        return estimate._replace(patchy=left_out & (self.describe(estimate)[:, 0] > _PATCHY_RANGE))

    def _without_region(self, engine: Engine, row: Array, bands: Array, model: int) -> Array:
        """A short fit gives way only to a plain region, or to one that was all that made it correlated."""
        short = bool(self.backgrounds.short[model])
        tries = [
            _Try(smoothing, not short, 0, _PLAIN_HEIGHT * short, SHORT_RANGE) for smoothing in SMOOTHINGS
        ]
        if self.backgrounds.nuggets[model]:
            # With less smoothing, the peaks of a field with a detection limit would pass.
            tries.append(_Try(SMOOTHINGS[0], True, _NOISE_STEP, _CLEAR_HEIGHT, _SUSPECT_RANGE))
        for attempt in tries:
            found = without_plateau(
                engine.laplacian, row, attempt.smoothing, attempt.among_patches, attempt.least_step
            )
            if found is None or found[1] < attempt.least_height:
                continue
            whole, part = self.bands_of(measure(engine, np.array([row, found[0]]), 1.0, 1).filtered)
            part = (part + _LEAST_REST * whole) * bands.sum() / whole.sum()
            if self.describe(self.estimate(part[None]))[0, 0] <= attempt.longest_range * (1 + 1e-9):
                return part
        return bands

    def bands_of(self, filtered: Array) -> Array:
        return np.maximum(filtered @ self.from_energies, 0)

    def refits(self, model: int, count: int) -> Estimate:
        """Of bands drawn from this background."""
        draws = np.random.default_rng(model).chisquare(self.counts, (count, len(self.counts)))
        return self.estimate(self.spectra[model] * draws, nugget=bool(self.backgrounds.nuggets[model]))

    def log_pvalues(self, best: Array, model: int) -> Array:
        """By drawing bands from the fitted background, and fitting each draw. Far out, a normal tail."""
        if model not in self._nulls:
            self._nulls[model] = np.sort(self.refits(model, _DRAWS).normal.max(axis=1))
        null = self._nulls[model]
        drawn = np.log((1 + _DRAWS - np.searchsorted(null, best)) / (1 + _DRAWS))
        far = np.log(_TAIL / _DRAWS) + special.log_ndtr(-best) - special.log_ndtr(-null[-_TAIL])
        return np.where(best > null[-_TAIL], far, drawn)

    def describe(self, estimate: Estimate) -> Array:
        """Each signal's range in edges, and its smallest testable region in nodes."""
        reach = np.sqrt(self.backgrounds.taus[estimate.model] * self.hops)
        smallest = self.n_nodes / np.maximum(self.below[estimate.n_tested - 1] / _REGION_MODES, 2)
        return np.column_stack([reach, np.ceil(smallest)])

    def doubtful(self, estimate: Estimate) -> Array:
        too_long = self.backgrounds.taus[estimate.model] * self.rhos[0] > _LONGEST
        return (self.counts[: self.n_fitted].sum() < _FEWEST_MODES) | too_long | estimate.patchy


def _hats(knots: Array, traces: Array) -> tuple[Array, Array]:
    """Columns that turn the energies at these rho into bands, none too thin; and each band's top knot."""
    if len(knots) < 2:
        return np.ones((1, 1)), np.zeros(1)
    scaled = np.diag(1 / knots)
    # Each ramp is 1 below a knot, and 0 above the next.
    ramps = (scaled[:, :-1] - scaled[:, 1:]) / (1 / knots[:-1] - 1 / knots[1:])
    kept, held = list[int](), 0.0
    for k, count in enumerate(traces @ ramps):
        if count - held >= _BAND_MODES or (k == len(knots) - 2 and not kept):
            kept, held = [*kept, k], count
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


def background_scores(bands: Bands, estimate: Estimate, energies: Energies, independent: Scores) -> Scores:
    """`independent` holds the usual test of the same signals."""
    tested = len(bands.rhos)
    statistic, z, normal = np.zeros((3, *energies.filtered.shape))
    normal[:] = IMPOSSIBLE - 1
    normal[:, :tested], z[:, :tested] = estimate.normal, estimate.z
    statistic[:, :tested] = estimate.z * bands.spread[estimate.model]
    best, log_pvalue = normal.max(axis=1) / np.sqrt(1 + energies.unevenness), np.zeros(len(z))
    for model in np.unique(estimate.model):
        mine = estimate.model == model
        log_pvalue[mine] = bands.log_pvalues(best[mine], int(model))
    # Sparse values have heavier tails than the draws, and the usual test allows for those.
    log_pvalue = np.where(independent.rough, np.maximum(log_pvalue, independent.log_pvalue), log_pvalue)
    # A fit that is held at the longest short range may owe its excess to a longer one.
    background = bands.describe(estimate)
    held = np.isclose(background[:, 0], SHORT_RANGE) & (log_pvalue <= np.log(_SURE_WHEN_HELD))
    return replace(
        independent,
        statistic=statistic,
        z=z,
        normal=normal,
        log_pvalue=np.where(energies.total > 0, log_pvalue, 0),
        rough=bands.doubtful(estimate) | independent.rough | held,
        background=background,
        method=np.full(len(z), CORRELATED, object),
    )
