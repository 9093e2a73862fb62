"""Scores signals against one engine: residuals, energies, then p-values."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._base.checks import Array
from .._base.progress import Progress, silent
from .._engines.protocol import Engine
from .._graph.centring import NotFinite
from .._graph.signals import Signals
from .._noise.protocol import Noise, Shape
from .conditional_cumulants import ConditionalCumulants
from .cumulants import Fitted, gaussian_cumulants, sample_shape
from .energies import Energies, measure, over_blocks
from .mass_groups import Assortativity
from .null import Null
from .profile import Profile
from .routes import Route, choose_route
from .scores import Scores

_FEW_COUNTS = 15  # nodes with a count
PROMISING = 0.05  # a larger p-value decides nothing, so it need not be sharp


@dataclass(frozen=True, eq=False)
class Scorer:
    """An engine, with how the values were measured and which null to use."""

    engine: Engine
    null: Null
    profile: Callable[[], Profile]  # most calls never need it
    null_name: str
    noise: Noise
    weighed: bool  # whether the engine has the noise's masses
    threads: int
    masked: bool = False  # whether it serves signals with gaps

    @cached_property
    def route(self) -> Route:
        masses = self.engine.laplacian.masses is not None
        return choose_route(self.null_name, self.noise, masses=masses, masked=self.masked)

    @property
    def plain(self) -> bool:
        return self.noise.masses is None and self.noise.design.covariates is None

    @cached_property
    def roots(self) -> Array:
        masses = self.noise.masses
        return np.ones(self.engine.laplacian.n_nodes) if masses is None else np.sqrt(masses)

    @cached_property
    def _n_noisy(self) -> int:
        return self.noisy_nodes(self.noise, self.engine.laplacian.n_nodes)

    def noisy_nodes(self, noise: Noise, n_nodes: int) -> int:
        """A place where nobody lives has no noise, and an engine that knows the masses expects none of it."""
        if not self.weighed or noise.exposure is None:
            return n_nodes
        return int(np.count_nonzero(noise.exposure)) or n_nodes

    @cached_property
    def _directions(self) -> Array:
        return self.noise.design.fitted_directions(self.roots)

    @cached_property
    def fitted(self) -> Fitted | None:
        if self.noise.design.covariates is None and (self.weighed or self.plain):
            return None  # the level is the engine's own zero mode
        energies = self.collect(
            len(self._directions),
            lambda part, threads: measure(self.engine, self._directions[part], 1.0, threads),
        )
        return Fitted(energies.total, energies.filtered)

    @cached_property
    def conditional(self) -> ConditionalCumulants:
        gaussian = gaussian_cumulants(self.engine.summary, False, self.fitted)
        directions = self._directions
        return ConditionalCumulants(
            self.profile(),
            gaussian,
            directions[0] / np.linalg.norm(directions[0]),
            np.maximum(self.engine.summary.null_sd**2 - gaussian.variance, 0),
            (directions**2).sum(axis=0),
        )

    @cached_property
    def assortativity(self) -> Assortativity | None:
        """For counts whose variation is estimated, on an engine without their masses."""
        exposure = self.noise.exposure
        estimated = self.route.guarded and self.noise.sigma is None
        if self.weighed or exposure is None or not (estimated and np.ptp(exposure)):
            return None
        return Assortativity.of(self.engine.laplacian, exposure)

    def measure(
        self, rows: Array, threads: int = 1, refine: bool = True, engine: Engine | None = None
    ) -> Energies:
        residuals = self.noise.residuals(rows, self.weighed)
        energies = measure(engine or self.engine, residuals, self.noise.sigma, threads, refine, self._n_noisy)
        if self.route.guarded and self.noise.sigma is None and self.noise.design.groups is not None:
            energies = replace(energies, unevenness=self.noise.design.unevenness(residuals))
        if self.assortativity:
            energies = replace(
                energies, unevenness=energies.unevenness + self.assortativity.unevenness(residuals)
            )
        if self.route.cumulants == "shuffled":
            return energies
        conditional = self.conditional
        n = rows.shape[1]
        if self.route.cumulants == "conditional":
            spread = np.sqrt(np.einsum("ij,ij->i", residuals, residuals) / self._n_noisy)[:, None]
            spread[spread == 0] = 1
            cumulants = conditional.given_sizes(residuals, spread[:, 0])
            # Among mostly zero counts a residual's size gives its sign away, and sizes alone say too little.
            if len(few := np.flatnonzero(np.count_nonzero(rows, axis=1) < min(n / 2, _FEW_COUNTS))):
                model = conditional.of_model(
                    self.noise.shape(rows[few], conditional.sample) or Shape(*np.zeros((3, len(few), 1)))
                )
                cumulants[few, 1:] = np.maximum(
                    cumulants[few], model / spread[few, None] ** np.array([[2], [4], [6], [6], [6]])
                )[:, 1:]
            return replace(energies, cumulants=cumulants)
        shape = self.noise.shape(rows, conditional.sample) or Shape(
            *(
                np.repeat(cumulant, len(conditional.sample), axis=1)
                for cumulant in sample_shape(energies.shape, n)
            )
        )
        return replace(energies, cumulants=conditional.of_model(shape))

    def collect(
        self, count: int, work: Callable[[slice, int], Energies], progress: Progress = silent
    ) -> Energies:
        energies = Energies.empty(count, len(self.engine.summary.rhos))
        for start, part in over_blocks(
            self.engine,
            count,
            lambda start, stop, threads: work(slice(start, stop), threads),
            self.threads,
            progress,
            "signals",
        ):
            energies.put(start, part)
        return energies

    def energies(
        self, signals: Signals, check: Callable[[Array], None], progress: Progress = silent
    ) -> tuple[Energies, list[int]]:
        """Also returns the signals that are not finite, whose energies are left at zero."""
        incomplete: list[int] = []
        plain = self.plain
        finer = self.engine.finer
        if self.route.cumulants != "shuffled":
            _ = self.conditional  # once, before the threads

        def work(part: slice, threads: int) -> Energies:
            rows = signals.rows(part.start, part.stop)
            if plain:
                try:  # the intake notices a NaN at no extra cost
                    return self.measure(rows, threads, finer is None)
                except NotFinite:
                    pass
            if not (finite := np.asarray(np.isfinite(rows).all(axis=1))).all():
                incomplete.extend((part.start + np.flatnonzero(~finite)).tolist())
                if not finite.any():
                    return Energies.empty(len(rows), len(self.engine.summary.rhos))
                rows = np.where(finite[:, None], rows, 0)
            check(rows)
            return self.measure(rows, threads, finer is None)

        energies = self.collect(len(signals), work, progress)
        # A few lanes cost nearly as much as a full block, so the strong signals of all blocks go on together.
        strong = np.setdiff1d(np.flatnonzero(energies.strong), incomplete).astype(int)

        def again(part: slice, threads: int) -> Energies:
            rows = np.vstack([signals.rows(index, index + 1) for index in strong[part]])
            return self.measure(rows, threads, engine=finer)

        if len(strong):
            energies.put_at(strong, self.collect(len(strong), again, progress))
        return energies, sorted(incomplete)

    def scores(self, energies: Energies) -> Scores:
        summary = self.engine.summary
        count = len(energies.total)
        statistic = energies.filtered - summary.trace
        z = statistic / summary.null_sd
        # Too large a trace comes with too large a null_sd, so these two errors add.
        sampling = summary.trace_error / summary.null_sd + np.abs(z) * summary.sd_error
        z_error = np.sqrt(sampling**2 + (z * summary.sd_bias) ** 2 + (energies.error / summary.null_sd) ** 2)
        normal, wild = self.null.scores(energies, self.route, self.fitted)
        log_pvalue = self.null.log_pvalue(normal.max(axis=1), self.route)
        rough = wild[np.arange(count), normal.argmax(axis=1)]
        if self.route.guarded:
            rough &= log_pvalue <= np.log(PROMISING)
        observed = np.full(count, self.engine.laplacian.n_nodes)
        background = np.full((count, 2), np.nan)
        method = np.full(count, self.route.name, object)
        return Scores(statistic, z, z_error, normal, log_pvalue, rough, observed, background, method)
