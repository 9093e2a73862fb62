"""A resampling test of each signal in turn."""

from collections.abc import Callable
from dataclasses import fields, replace

import numpy as np

from .._base.errors import CalibrationWarning, warn
from .._graph.signals import Signals
from .._inference.permutation import Resampling
from .._inference.results import PermutationResult, Result, as_given
from .._inference.scores import TOO_EVEN
from .level_sets import as_shuffled
from .request import Request


def resampled_test(
    request: Request,
    signals: Signals,
    test: Callable[[Resampling, Result], PermutationResult],
    *,
    seed: int,
    shuffled: bool,
) -> PermutationResult:
    results = []
    for index in range(len(signals)):
        narrowed, row, _ = request.one(signals, index)
        if narrowed.too_even(Signals(row[None], False), np.zeros(1, int)):
            warn(f"In {signals.name(index)}, {TOO_EVEN}", CalibrationWarning)
            narrowed = replace(narrowed, sigma=1.0)
        observed = narrowed.scores(Signals(row[None], False)).result(request.rhos)[0]
        scorer = narrowed.scorer
        if shuffled:
            noise, row = as_shuffled(scorer.noise, row)
            scorer = replace(scorer, noise=noise)
        results.append(test(Resampling(scorer, row, seed), observed))
    columns = {
        item.name: np.array([getattr(result, item.name) for result in results])
        for item in fields(PermutationResult)
    }
    return as_given(PermutationResult(**columns), signals.single, signals.names)
