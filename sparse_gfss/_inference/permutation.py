"""The permutation test.

The signal counts as one of the draws (Phipson and Smyth, 2010). The early stop is Besag and Clifford's
(1991).
"""

from collections.abc import Callable, Generator, Iterable
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any, TypeAlias, get_args

import numpy as np

from .._base.checks import Array
from .._base.choices import ResamplingName
from .._base.machine import ordered_map
from .._base.progress import Progress, tracked
from .._kernels.blocks import WIDTH
from .energies import Energies, rows_at_once
from .results import PermutationResult, Result
from .routes import PERMUTATION
from .scoring import Scorer

RESAMPLINGS = get_args(ResamplingName)
_LARGEST_TIE = 0.05  # in z


@dataclass(frozen=True, eq=False)
class Resampling:
    """A picklable job: the energies of a range of resamples. Resample i depends on the seed and i alone."""

    scorer: Scorer
    row: Array
    seed: int

    def __call__(self, span: range) -> Energies:
        engine = self.scorer.engine
        draw = self.scorer.noise.sampler(self.row)
        energies = Energies.empty(len(span), len(engine.summary.rhos))
        size = rows_at_once(engine)
        for start in span[::size]:
            indices = range(start, min(start + size, span.stop))
            rows = np.vstack([draw(np.random.default_rng([self.seed, index]), 1) for index in indices])
            energies.put(start - span.start, self.scorer.measure(rows, refine=False))
        return energies


Runner: TypeAlias = Callable[[Resampling, Iterable[range]], Generator[Energies, None, None]]


def run_here(job: Resampling, spans: Iterable[range]) -> Generator[Energies, None, None]:
    return ordered_map(job, spans, 1 if job.scorer.engine.uses_blas else job.scorer.threads)


def extremity_and_bar(scorer: Scorer, row: Array) -> tuple[Callable[[Energies], Array], float]:
    """How to rank resamples, and the rank from which one counts against the signal."""
    summary = scorer.engine.summary
    by_energy = len(summary.rhos) == 1 and (scorer.noise.exposure is None or scorer.noise.sigma is not None)

    def extremity(energies: Energies) -> Array:
        return energies.filtered[:, 0] if by_energy else scorer.scores(energies).normal.max(axis=1)

    # A resample within numerical error of the signal is a tie, and ties count against it.
    own = scorer.measure(row[None], scorer.threads, refine=False)
    slack = np.minimum(own.error, _LARGEST_TIE * summary.null_sd) + 1e-9 * own.filtered
    return extremity, extremity(replace(own, filtered=own.filtered - slack))[0]


def permutation_test(
    job: Resampling,
    observed: Result,
    n_resamples: int,
    *,
    stop_after: int | None,
    run: Runner,
    progress: Progress,
) -> PermutationResult:
    engine = job.scorer.engine
    row = job.row
    rhos = job.scorer.engine.summary.rhos
    extremity, bar = extremity_and_bar(job.scorer, row)

    size = max(WIDTH * min(200_000 // len(row), 16), rows_at_once(engine))
    spans = [range(start, min(start + size, n_resamples)) for start in range(0, n_resamples, size)]
    null_z = np.full(n_resamples, np.nan)
    column = int(np.argmin(np.abs(rhos - observed.rho)))
    exceedances = used = 0
    with closing(run(job, spans)) as parts:
        for part in tracked(parts, len(spans), "permutations", progress):
            running = exceedances + np.cumsum(extremity(part) >= bar)
            count = min(int(np.searchsorted(running, stop_after or np.inf)) + 1, len(running))
            null_z[used : used + count] = (
                part.filtered[:count, column] - engine.summary.trace[column]
            ) / engine.summary.null_sd[column]
            exceedances = int(running[count - 1])
            used = used + count
            if exceedances == stop_after:
                break
    pvalue = (1 + exceedances) / (1 + used)
    fields: dict[str, Any] = vars(observed) | {"pvalue": pvalue, "log_pvalue": float(np.log(pvalue))}
    fields |= {"rough": False, "pvalue_method": PERMUTATION}
    return PermutationResult(**fields, n_resamples=used, exceedances=exceedances, null_distribution=null_z)
