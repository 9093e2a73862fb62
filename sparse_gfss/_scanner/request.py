"""One call's options, bound to a model: validation, and the handling of missing values."""

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TypedDict, get_args

import numpy as np
from numpy.typing import ArrayLike

from .._background.bands import Bands, has_bands
from .._background.judgement import BACKGROUNDS, background_scores, judge
from .._base.checks import Array
from .._base.choices import BackgroundName, NanPolicy, NullName
from .._base.errors import require, require_choice
from .._base.machine import available_memory
from .._base.progress import Progress, silent
from .._engines.protocol import Settings
from .._engines.rho import RhoRequest
from .._graph.signals import Signals, Values, as_signals
from .._inference import monte_carlo
from .._inference.energies import Energies
from .._inference.gaps import Gaps
from .._inference.routes import EVEN_COUNTS, NULLS, SIMULATION
from .._inference.scores import Scores
from .._inference.scoring import PROMISING, Scorer
from .._noise.design import Design
from .._noise.evenness import is_too_even
from .._noise.gaussian import Gaussian
from .._noise.options import Weighting, common_sigma, covariate_table, one_weighting
from .._noise.protocol import Noise
from .model import Model, Recipe

NAN_POLICIES = get_args(NanPolicy)
_DEFAULT_PROBES = 256
_OMITTED_AT_ONCE = 64


class Options(TypedDict, total=False):
    """How the values were measured. `Scanner.score` describes each."""

    sigma: ArrayLike | None
    nan_policy: NanPolicy
    population: ArrayLike | None
    expected: ArrayLike | None
    trials: ArrayLike | None
    covariates: ArrayLike | None
    null: NullName
    background: BackgroundName


def check_names(options: Options) -> None:
    if unknown := options.keys() - Options.__annotations__.keys():
        raise TypeError(
            f"Unexpected option {min(unknown)!r}; the options are {', '.join(Options.__annotations__)}."
        )
    require_choice("nan_policy", options.get("nan_policy", "raise"), NAN_POLICIES)
    require_choice("null", options.get("null", "calibrated"), NULLS)
    require_choice("background", options.get("background", "independent"), BACKGROUNDS)


@dataclass(frozen=True, eq=False)
class Request:
    model: Model
    weighting: Weighting | None
    sigma: float | None
    design: Design
    null: str
    nan_policy: str
    correlated: bool
    threads: int
    submodels: dict[bytes, Model]  # the scanner's fits: to the last set of observed nodes, and for bands

    @classmethod
    def of(cls, model: Model, threads: int, submodels: dict[bytes, Model], options: Options) -> "Request":
        check_names(options)
        nan_policy = options.get("nan_policy", "raise")
        null = options.get("null", "calibrated")
        gaps = nan_policy != "raise"
        correlated = options.get("background") == "correlated"
        weighting = Weighting.of(model.nodes, gaps, **options)
        if (own := model.weighting) is not None:
            same = weighting is None or (
                weighting.kind == own.kind and np.array_equal(weighting.values, own.values, equal_nan=True)
            )
            require(
                same,
                f"This scanner was fitted with its own {own.kind}. Leave {one_weighting(dict(options))} out, "
                "or fit another scanner with the new numbers.",
            )
            weighting = own
        require(
            not correlated or null == "calibrated",
            "A correlated background brings its own null, so null (--null) cannot apply.",
        )
        design = Design(covariate_table(options.get("covariates"), model.nodes, gaps), model.groups)
        if weighting is not None and weighting.family.counted:
            design = replace(design, adjacency=model.graph.adjacency)
        sigma = common_sigma(options.get("sigma"))
        return cls(model, weighting, sigma, design, null, nan_policy, correlated, threads, submodels)

    @property
    def allows_gaps(self) -> bool:
        return self.nan_policy != "raise"

    @cached_property
    def noise(self) -> Noise:
        if self.weighting is None:
            return Gaussian(len(self.model.ids), self.sigma, self.design)
        return self.weighting.noise(self.sigma, self.design)

    @cached_property
    def tested(self) -> Model:
        """The model that scores. Reading a background's spectrum takes a wide range of rho."""
        if not self.correlated or has_bands(self.model.engine):
            return self.model
        if b"bands" not in self.submodels:
            self.submodels[b"bands"] = self.model.at_default_rhos() or self._refit(RhoRequest(), None)
        return self.submodels[b"bands"]

    @property
    def bands(self) -> Bands:
        return self.tested.bands

    @property
    def rhos(self) -> Array:
        return self.tested.engine.summary.rhos.copy()

    @cached_property
    def scorer(self) -> Scorer:
        return self._scorer(self.noise)

    def _scorer(self, noise: Noise) -> Scorer:
        model = self.tested
        null = model.nulls[noise.sigma is None]
        weighed = model.weighting is not None
        profile = partial(model.profile, self.threads)
        return Scorer(model.engine, null, profile, self.null, noise, weighed, self.threads)

    @cached_property
    def unusable(self) -> Array | None:
        """The nodes that lack a noise level, a population or a covariate, if there are any."""
        lacking = np.zeros(len(self.model.ids), bool)
        if self.weighting is not None:
            # An engine with masses passes over a node of no population by itself.
            carried = self.model.weighting is not None and self.nan_policy != "omit"
            lacking |= np.isnan(self.weighting.values) if carried else ~(self.weighting.values > 0)
        if self.design.covariates is not None:
            lacking |= np.isnan(self.design.covariates).any(axis=1)
        return lacking if lacking.any() else None

    def signals(self, y: Values) -> Signals:
        return as_signals(y, self.model.nodes, self.allows_gaps)

    def check(self, rows: Array) -> None:
        if self.weighting is not None:
            left_out = self.unusable if self.allows_gaps else None
            self.weighting.check_counts(
                rows if left_out is None else np.where(left_out, 0, rows), self.model.ids
            )

    def scores(self, signals: Signals, progress: Progress = silent) -> Scores:
        scores = self._scores(signals, progress)
        for index in self.too_even(signals, np.flatnonzero(scores.log_pvalue <= np.log(PROMISING))):
            counted = replace(self, sigma=1.0, correlated=False, model=self.tested)
            again = counted._scores(Signals(signals.rows(index, index + 1), False), silent)
            again.method[:] = EVEN_COUNTS
            scores.put(slice(index, index + 1), replace(again, background=scores.background[index]))
        return scores

    def too_even(self, signals: Signals, indices: Array) -> list[int]:
        """Of these signals, the counts whose own spread is no noise level to divide by."""
        if self.noise.exposure is None or self.sigma is not None:
            return []
        found = []
        for index in indices.tolist():
            row, keep = self.observed(signals, index)
            if is_too_even(self.noise if keep.all() else self.noise.restricted(keep), row[keep]):
                found.append(index)
        return found

    def _scores(self, signals: Signals, progress: Progress) -> Scores:
        if self.unusable is None:
            energies, incomplete = self.scorer.energies(signals, self.check, progress)
            if self.correlated:
                scores = self._beyond_background(signals, energies)
            else:
                scores = self.scorer.scores(energies)
                for index in monte_carlo.doubtful(self.scorer, energies, scores):
                    row = signals.rows(index, index + 1)[0].astype(np.float64)
                    settled = monte_carlo.simulated_pvalue(self.scorer, row, scores.log_pvalue[index])
                    scores.log_pvalue[index], scores.rough[index] = settled
                    scores.method[index] = SIMULATION
        else:
            scores = Scores.blank(len(signals), len(self.rhos))
            incomplete = list(range(len(signals)))
        if incomplete and self.nan_policy == "mask" and not self.correlated:
            scores.put(np.array(incomplete), self._masked(signals, incomplete, progress))
        elif incomplete:
            self._omitting(signals, incomplete, scores)
        return scores

    def _beyond_background(self, signals: Signals, energies: Energies) -> Scores:
        def residuals(index: int) -> Array:
            row = np.nan_to_num(signals.rows(index, index + 1).astype(np.float64))
            return np.asarray(self.noise.residuals(row, self.scorer.weighed)[0])

        judgement = judge(self.bands, self.tested.engine, energies.filtered, residuals)
        return background_scores(self.bands, judgement, energies, self.scorer.scores(energies))

    def _masked(self, signals: Signals, indices: list[int], progress: Progress) -> Scores:
        complete = self if self.unusable is None else self._filled()
        return Gaps(replace(complete.scorer, masked=True), self.noise).scores(
            len(indices), lambda k: self.observed(signals, indices[k]), progress
        )

    def _filled(self) -> "Request":
        """With stand-ins where a population or a covariate is lacking; those nodes are masked anyway."""
        weighting = self.weighting
        covariates = self.design.covariates
        if weighting is not None:
            weighting = replace(
                weighting, values=np.nan_to_num(weighting.values, nan=np.nanmedian(weighting.values))
            )
        if covariates is not None:
            covariates = np.where(np.isnan(covariates), np.nanmean(covariates, axis=0), covariates)
        return replace(self, weighting=weighting, design=replace(self.design, covariates=covariates))

    def _omitting(self, signals: Signals, incomplete: list[int], scores: Scores) -> None:
        by_gaps: dict[bytes, list[int]] = {}
        for index in incomplete:
            by_gaps.setdefault(_digest(self.observed(signals, index)[1]), []).append(index)
        for indices in by_gaps.values():
            keep = self.observed(signals, indices[0])[1]
            narrowed = self._narrowed(keep)
            for start in range(0, len(indices), _OMITTED_AT_ONCE):
                chosen = indices[start : start + _OMITTED_AT_ONCE]
                rows = np.vstack([signals.rows(index, index + 1)[:, keep] for index in chosen])
                scores.put(np.array(chosen), narrowed.scores(Signals(rows, False)))

    def residuals(self, signals: Signals) -> Array:
        """Centred and standardised, with NaN at gaps."""
        residuals = np.full((len(signals), len(self.model.ids)), np.nan)
        for index, residual in enumerate(residuals):
            row, keep = self.observed(signals, index)
            noise = self.noise.restricted(keep)
            white = noise.residuals(row[None, keep], self.model.weighting is not None)
            if noise.masses is None:
                white = noise.design.without_level(white, np.ones(keep.sum()))
            residual[keep] = white[0]
        return residuals

    def one(self, signals: Signals, index: int) -> tuple["Request", Array, Array]:
        """For one signal: the request on its observed nodes, their values, and their positions."""
        row, keep = self.observed(signals, index)
        return self if keep.all() else self._narrowed(keep), row[keep], np.flatnonzero(keep)

    def observed(self, signals: Signals, index: int) -> tuple[Array, Array]:
        """One checked signal, and the nodes that can be tested."""
        row = signals.rows(index, index + 1)[0].astype(np.float64)
        keep = np.isfinite(row)
        if not self.allows_gaps and not keep.all():
            raise signals.not_finite(index, self.model.ids)
        self.check(row[None] if self.weighting is None else np.where(keep, row, 0)[None])
        if self.unusable is not None:
            keep &= ~self.unusable
        require(
            keep.sum() >= 2,
            f"In {signals.name(index)}, fewer than 2 nodes have a value, so nothing can be tested.",
        )
        return row, keep

    def _refit(self, rho: RhoRequest, keep: Array | None) -> Model:
        model = self.model
        weighting = model.weighting
        graph = model.graph
        if keep is not None:
            graph = graph.subgraph(keep)
            weighting = weighting and replace(weighting, values=weighting.values[keep])
        probes = model.engine.summary.n_probes or _DEFAULT_PROBES
        settings = Settings(model.tol, probes, model.seed, self.threads, available_memory(), silent)
        return Model.fit(
            graph, Recipe(rho, separate=model.engine.laplacian.separate, weighting=weighting), settings
        )

    def _narrowed(self, keep: Array) -> "Request":
        """Filling gaps would change the null, so the observed nodes get a fit of their own."""
        rhos = self.rhos
        key = _digest(keep) + rhos.tobytes()
        if (submodel := self.submodels.get(key)) is None:
            submodel = self._refit(RhoRequest(span=(rhos[0], rhos[-1])), keep)
            for earlier in self.submodels.keys() - {b"bands"}:
                self.submodels.pop(earlier, None)
            self.submodels[key] = submodel
        return replace(
            self,
            model=submodel,
            weighting=self.weighting and replace(self.weighting, values=self.weighting.values[keep]),
            design=replace(self.design.restricted(keep), groups=submodel.groups),
            submodels={b"bands": submodel},
        )


def _digest(mask: Array) -> bytes:
    return hashlib.sha256(np.packbits(mask).tobytes()).digest()
