"""The permutation test."""

from collections.abc import Callable, Generator, Iterable
from contextlib import closing
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from .._base.checks import Array
from .._base.machine import ordered_map
from .._base.progress import Progress, tracked
from .._kernels.blocks import WIDTH
from .energies import Energies, measure, rows_at_once
from .results import PermutationResult
from .scoring import Scorer


@dataclass(frozen=True, eq=False)
class Shuffler:
    """Shuffles one signal's residuals. Resample i depends on the seed and on i alone."""

    residuals: Array
    groups: Array | None  # values stay within these
    seed: int

    def rows(self, start: int, stop: int) -> Array:
        rows = np.empty((stop - start, len(self.residuals)))
        for row, index in zip(rows, range(start, stop), strict=True):
            rng = np.random.default_rng([self.seed, index])
            order = rng.permutation(len(row))
            if self.groups is None:
                np.take(self.residuals, order, out=row, mode="clip")
            else:
                row[np.argsort(self.groups, kind="stable")] = self.residuals[
                    order[np.argsort(self.groups[order], kind="stable")]
                ]
        return rows


@dataclass(frozen=True, eq=False)
class Resampling:
    """A picklable job: the energies of a range of resamples."""

    scorer: Scorer
    shuffler: Shuffler

    def __call__(self, span: range) -> Energies:
        engine, measurements = self.scorer.engine, self.scorer.measurements
        energies = Energies.empty(len(span), len(engine.summary.rhos))
        for start in span[:: rows_at_once(engine)]:
            # Refitting the covariates to each shuffle is Freedman and Lane's scheme.
            rows = measurements.without_covariates(
                self.shuffler.rows(start, min(start + rows_at_once(engine), span.stop))
            )
            energies.put(start - span.start, measure(engine, rows, measurements.sigma, refine=False))
        return energies


Runner: TypeAlias = Callable[[Resampling, Iterable[range]], Generator[Energies, None, None]]


def run_here(job: Resampling, spans: Iterable[range]) -> Generator[Energies, None, None]:
    return ordered_map(job, spans, 1 if job.scorer.engine.uses_blas else job.scorer.threads)


def permutation_test(
    scorer: Scorer,
    row: Array,
    n_resamples: int,
    seed: int,
    stop_after: int | None,
    run: Runner,
    progress: Progress,
) -> PermutationResult:
    engine, measurements, rhos = scorer.engine, scorer.measurements, scorer.engine.summary.rhos
    residuals = measurements.residuals(row[None].astype(np.float64))
    observed = scorer.scores(measure(engine, residuals, measurements.sigma, scorer.threads)).result(rhos)[0]

    def extremity(energies: Energies) -> Array:
        return energies.filtered[:, 0] if len(rhos) == 1 else scorer.scores(energies).normal.max(axis=1)

    # A resample within numerical error of the signal is a tie, and ties count against it.
    own = measure(engine, residuals, measurements.sigma, scorer.threads, refine=False)
    slack = np.minimum(own.error, 0.05 * engine.summary.null_sd) + 1e-9 * own.filtered
    bar = extremity(replace(own, filtered=own.filtered - slack))[0]

    size = max(WIDTH * min(200_000 // len(row), 16), rows_at_once(engine))
    spans = [range(start, min(start + size, n_resamples)) for start in range(0, n_resamples, size)]
    null_z, column = np.full(n_resamples, np.nan), int(np.argmin(np.abs(rhos - observed.rho)))
    exceedances = used = 0
    with closing(run(Resampling(scorer, Shuffler(residuals[0], measurements.groups, seed)), spans)) as parts:
        for part in tracked(parts, len(spans), "permutations", progress):
            running = exceedances + np.cumsum(extremity(part) >= bar)
            count = min(int(np.searchsorted(running, stop_after or np.inf)) + 1, len(running))
            null_z[used : used + count] = (
                part.filtered[:count, column] - engine.summary.trace[column]
            ) / engine.summary.null_sd[column]
            exceedances, used = int(running[count - 1]), used + count
            if exceedances == stop_after:
                break
    pvalue = (1 + exceedances) / (1 + used)
    fields = vars(observed) | {"pvalue": pvalue, "log_pvalue": float(np.log(pvalue))}
    return PermutationResult(**fields, n_resamples=used, exceedances=exceedances, null_distribution=null_z)
