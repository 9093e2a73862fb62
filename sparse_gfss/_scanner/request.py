"""One call's options, bound to a model: validation, and the handling of missing values."""

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._base.checks import Array
from .._base.errors import require, require_choice
from .._base.machine import available_memory
from .._base.progress import Progress, silent
from .._engines.protocol import Settings
from .._engines.rho import RhoRequest
from .._graph.signals import Signals, as_signals
from .._inference.energies import Energies
from .._inference.null import NULLS
from .._inference.scoring import Scorer, Scores
from .._noise.measurements import Measurements
from .model import Model


@dataclass(frozen=True, eq=False)
class Request:
    model: Model
    measurements: Measurements
    null: str
    omit: bool
    threads: int
    submodels: dict[bytes, Model]  # the scanner's fit to the last set of observed nodes

    @classmethod
    def of(
        cls,
        model: Model,
        threads: int,
        submodels: dict[bytes, Model],
        *,
        sigma: Any = None,
        nan_policy: str = "raise",
        population: Any = None,
        expected: Any = None,
        covariates: Any = None,
        null: str = "calibrated",
    ) -> "Request":
        require_choice("nan_policy", nan_policy, ("raise", "omit"))
        require_choice("null", null, NULLS)
        omit = nan_policy == "omit"
        measurements = Measurements.of(
            model.nodes, model.groups, omit, sigma, population, expected, covariates
        )
        return cls(model, measurements, null, omit, threads, submodels)

    @cached_property
    def scorer(self) -> Scorer:
        null = self.model.nulls[self.measurements.sigma is None]
        return Scorer(self.model.engine, null, self.null, self.measurements, self.threads)

    def signals(self, y: Any) -> Signals:
        return as_signals(y, self.model.nodes, self.omit)

    def scores(self, signals: Signals, progress: Progress = silent) -> Scores:
        if self.measurements.unusable is None:
            energies, incomplete = self.scorer.energies(signals, progress)
            scores = self.scorer.scores(energies)
        else:
            blank = Energies.empty(len(signals), len(self.model.engine.summary.rhos))
            scores, incomplete = (
                replace(self, measurements=Measurements()).scorer.scores(blank),
                list(range(len(signals))),
            )
        by_gaps: dict[bytes, list[int]] = {}
        for index in incomplete:
            by_gaps.setdefault(_digest(self._observed(signals, index)), []).append(index)
        for indices in by_gaps.values():
            keep = self._observed(signals, indices[0])
            narrowed = self._narrowed(keep)
            for start in range(0, len(indices), 64):
                chosen = indices[start : start + 64]
                rows = np.vstack([signals.rows(index, index + 1)[:, keep] for index in chosen])
                scores.put(np.array(chosen), narrowed.scores(Signals(rows, False)))
        return scores

    def one(self, signals: Signals, index: int) -> tuple["Request", Array, Array]:
        """For one signal: the request on its observed nodes, their values, and their positions."""
        keep = self._observed(signals, index)
        request = self if keep.all() else self._narrowed(keep)
        return request, signals.rows(index, index + 1)[0, keep], np.flatnonzero(keep)

    def _observed(self, signals: Signals, index: int) -> Array:
        keep = np.isfinite(signals.rows(index, index + 1)[0])
        if not self.omit and not keep.all():
            raise signals.not_finite(index, self.model.ids)
        if self.measurements.unusable is not None:
            keep &= ~self.measurements.unusable
        require(
            keep.sum() >= 2,
            f"In {signals.name(index)}, fewer than 2 nodes have a value, so nothing can be tested.",
        )
        return keep

    def _narrowed(self, keep: Array) -> "Request":
        """Filling gaps would change the null, so the observed nodes get a fit of their own."""
        model, key = self.model, _digest(keep)
        if (submodel := self.submodels.get(key)) is None:
            summary = model.engine.summary
            request = RhoRequest(span=(summary.rhos[0], summary.rhos[-1]))
            settings = Settings(
                model.tol, summary.n_probes or 256, model.seed, self.threads, available_memory(), silent
            )
            separate = model.engine.laplacian.separate
            submodel = Model.fit(model.graph.subgraph(keep), request, "auto", "auto", separate, 1, settings)
            self.submodels.clear()
            self.submodels[key] = submodel
        return replace(
            self,
            model=submodel,
            measurements=self.measurements.restricted(keep, submodel.groups),
            submodels={},
        )


def _digest(mask: Array) -> bytes:
    return hashlib.sha256(np.packbits(mask).tobytes()).digest()
