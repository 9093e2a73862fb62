"""Scores signals against one engine: residuals, energies, then p-values."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from .._base.checks import Array
from .._base.errors import CalibrationWarning, warn
from .._base.progress import Progress, silent
from .._engines.protocol import Engine
from .._graph.centring import NotFinite
from .._graph.signals import Signals
from .._noise.measurements import Measurements
from .cumulants import Fitted
from .energies import Energies, measure, over_blocks
from .null import Null
from .results import Curve, Result


@dataclass(frozen=True)
class Scores:
    """Arrays over (signals, rhos), and each signal's p-value after the search."""

    statistic: Array
    z: Array
    z_error: Array
    normal: Array
    wild: Array
    log_pvalue: Array

    def put(self, rows: Array, part: "Scores") -> None:
        for name, array in vars(self).items():
            array[rows] = getattr(part, name)

    @property
    def _best(self) -> tuple[Array, Array]:
        return np.arange(len(self.normal)), np.argmax(self.normal, axis=1)

    def result(self, rhos: Array) -> Result:
        best, log_pvalue = self._best, self.log_pvalue + 0.0
        return Result(
            self.statistic[best],
            self.z[best],
            np.exp(log_pvalue),
            log_pvalue,
            rhos[best[1]],
            self.z_error[best],
        )

    def curve(self, rhos: Array, single: bool) -> Curve:
        log_pvalue = special.log_ndtr(-self.normal)
        arrays = self.statistic, self.z, np.exp(log_pvalue), log_pvalue, self.z_error
        return Curve(rhos.copy(), *(array[0] if single else array for array in arrays))

    def warn_if_wild(self, signals: Signals) -> bool:
        if len(wild := np.flatnonzero(self.wild[self._best])):
            others = f" and {len(wild) - 1:,} more" if len(wild) > 1 else ""
            warn(
                f"In {signals.name(int(wild[0]))}{others}, a few extreme values dominate, so the p-value is "
                "only rough. Use permutation_test (--permutations), or transform the values.",
                CalibrationWarning,
            )
        return len(wild) > 0


@dataclass(frozen=True, eq=False)
class Scorer:
    """An engine, with how the values were measured and which null to use."""

    engine: Engine
    null: Null
    kind: str
    measurements: Measurements
    threads: int

    @cached_property
    def fitted(self) -> Fitted | None:
        if self.measurements.plain:
            return None
        rows = self.measurements.fitted_directions
        energies = self._collect(Signals(rows, False), 1.0, Measurements(), silent)[0]
        return Fitted(energies.total, energies.filtered)

    def energies(self, signals: Signals, progress: Progress = silent) -> tuple[Energies, list[int]]:
        """Also returns the signals that are not finite, whose energies are left at zero."""
        return self._collect(signals, self.measurements.sigma, self.measurements, progress)

    def _collect(
        self, signals: Signals, sigma: float | None, measurements: Measurements, progress: Progress
    ) -> tuple[Energies, list[int]]:
        def work(start: int, stop: int, threads: int) -> tuple[Energies, list[int]]:
            rows = signals.rows(start, stop)
            if measurements.plain:
                try:  # the intake notices a NaN at no extra cost
                    return measure(self.engine, rows, sigma, threads), []
                except NotFinite:
                    pass
            finite = np.asarray(np.isfinite(rows).all(axis=1))
            residuals = measurements.residuals(np.where(finite[:, None], rows, 0))
            return measure(self.engine, residuals, sigma, threads), (start + np.flatnonzero(~finite)).tolist()

        energies, incomplete = Energies.empty(len(signals), len(self.engine.summary.rhos)), []
        for start, (part, bad) in over_blocks(
            self.engine, len(signals), work, self.threads, progress, "signals"
        ):
            energies.put(start, part)
            incomplete += bad
        return energies, incomplete

    def scores(self, energies: Energies) -> Scores:
        summary = self.engine.summary
        statistic = energies.filtered - summary.trace
        z = statistic / summary.null_sd
        # Too large a trace comes with too large a null_sd, so these two errors add.
        sampling = summary.trace_error / summary.null_sd + np.abs(z) * summary.sd_error
        z_error = np.sqrt(sampling**2 + (z * summary.sd_bias) ** 2 + (energies.error / summary.null_sd) ** 2)
        normal, wild = self.null.scores(energies, self.kind, self.fitted)
        log_pvalue = self.null.log_pvalue(normal.max(axis=1), self.kind)
        return Scores(statistic, z, z_error, normal, wild, log_pvalue)
