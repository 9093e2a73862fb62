"""On a small graph, simulation is cheap and cumulants say least: doubtful p-values are drawn there.

The draws stop early, after Besag and Clifford (1991).
"""

import numpy as np

from .._base.checks import Array
from .energies import Energies
from .permutation import extremity_and_bar
from .scores import Scores
from .scoring import PROMISING, Scorer

SMALL_GRAPH = 128
_DRAWS = 10_000
_BATCH = 500
_ENOUGH = 100  # exceedances, which give the p-value to a tenth
_SPIKE = 0.6  # of the kurtosis that one spike would have


def doubtful(scorer: Scorer, energies: Energies, scores: Scores) -> Array:
    """The signals whose p-values are to be simulated."""
    n = scorer.engine.laplacian.n_nodes
    if not scorer.route.guarded or n > SMALL_GRAPH:
        return np.zeros(0, int)
    spiky = energies.shape[:, 1] > 3 + _SPIKE * (n - 5 + 1 / (n - 1))
    spiky &= n > 4 and scorer.noise.sigma is None  # against a known noise level, a spike is evidence
    return np.flatnonzero((scores.rough | spiky) & (scores.log_pvalue <= np.log(PROMISING)))


def simulated_pvalue(scorer: Scorer, row: Array, log_pvalue: float) -> tuple[float, bool]:
    """The log p-value by simulation, and whether it is still rough because no draw came near."""
    extremity, bar = extremity_and_bar(scorer, row)
    draw = scorer.noise.sampler(row)
    rng = np.random.default_rng(0)
    exceedances = 0
    for used in range(_BATCH, _DRAWS + 1, _BATCH):  # noqa: B007
        rows = draw(rng, _BATCH)
        energies = scorer.collect(_BATCH, lambda part, _, rows=rows: scorer.measure(rows[part], refine=False))  # type: ignore[misc]
        exceedances += int((extremity(energies) >= bar).sum())
        if exceedances >= _ENOUGH:
            break
    drawn = float(np.log((1 + exceedances) / (1 + used)))
    return (drawn, False) if exceedances else (min(drawn, log_pvalue), True)
