"""What one map says of its own background, and whether that can be told from a region at all.

A long correlation and a region with a soft edge have the same spectrum. They differ in what is left once the
region is cut out: short-range noise, or more of the same. `judge` decides this for `score` and `locate`
alike.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, get_args

import numpy as np

from .._base.checks import Array
from .._base.choices import BackgroundName
from .._engines.protocol import Engine
from .._inference.energies import Energies, measure
from .._inference.null import IMPOSSIBLE
from .._inference.routes import CORRELATED
from .._inference.scores import Scores
from .bands import Bands, Estimate
from .rest import without_regions

BACKGROUNDS = get_args(BackgroundName)
_SUSPECT_RANGE = 2.0  # edges: a region that lengthens the range no further is found anyway
# Both were set on fields on a torus and on nearest neighbours, whose own peaks seldom reach either.
_LEAST_HEIGHT = 6.0  # standard deviations of the smoothed rest
_LEAST_EXCESS = 6.0  # a normal score
_FEWEST_PATCHES = 25  # each a range wide: a rest whose energy lies in fewer says nothing of the noise
_LEAST_REST = 1e-6  # of the whole map's level: a rest without noise counts as white


class Judgement(NamedTuple):
    estimate: Estimate
    unsure: Array  # for each signal, whether it cannot tell a region from its background


class _Region(NamedTuple):
    """What the rest of a map says of its background, once a plain region is cut out."""

    model: int
    level: float
    sure: bool


def judge(
    bands: Bands, engine: Engine, filtered: Array, residuals: Callable[[int], Array] | None
) -> Judgement:
    """`filtered` has each signal's energies at every rho, and `residuals` gives the map behind one."""
    whole = bands.bands_of(filtered)
    first = bands.estimate(whole)
    sure = bands.is_short(first)
    if residuals is None:
        return Judgement(first, ~sure)
    model = first.model.copy()
    level = first.level.copy()
    for index in np.flatnonzero(bands.ranges(first) > _SUSPECT_RANGE).tolist():
        if region := _plain_region(bands, engine, whole[index], residuals(index)):
            model[index], level[index], sure[index] = region
    return Judgement(bands.against(whole, model, level), ~sure)


def _plain_region(bands: Bands, engine: Engine, whole: Array, row: Array) -> _Region | None:
    """A region is plain if it towers over the rest, and the rest is short-range noise."""
    row = row / (np.abs(row).max() or 1)
    rest = without_regions(engine.laplacian, row)
    if rest.height < _LEAST_HEIGHT:
        return None
    before, after = bands.bands_of(measure(engine, np.array([row, rest.values]), 1.0, 1).filtered)
    shares = after / before.sum() + _LEAST_REST * bands.counts / bands.counts.sum()
    calm = bands.estimate(shares[None] * whole.sum())
    # At the whole map's own level, so that a tall peak of the usual width, as skewed values have, is nothing.
    excess = bands.at_own_level(whole[None], calm.model).best[0]
    if excess < _LEAST_EXCESS or not bands.is_short(calm)[0]:
        return None
    patches = rest.n_varying / max(bands.ranges(calm)[0], 1) ** 2
    return _Region(calm.model[0], calm.level[0], patches >= _FEWEST_PATCHES)


def background_scores(bands: Bands, judgement: Judgement, energies: Energies, independent: Scores) -> Scores:
    """`independent` holds the usual test of the same signals."""
    estimate = judgement.estimate
    tested = len(bands.rhos)
    statistic, z, normal = np.zeros((3, *energies.filtered.shape))
    normal[:] = IMPOSSIBLE - 1
    normal[:, :tested] = estimate.normal
    z[:, :tested] = estimate.z
    statistic[:, :tested] = estimate.z * bands.spread[estimate.model]
    best = estimate.best / np.sqrt(1 + energies.unevenness)
    log_pvalue = np.zeros(len(z))
    for model in np.unique(estimate.model):
        mine = estimate.model == model
        log_pvalue[mine] = bands.log_pvalues(best[mine], int(model))
    # Independent noise is one of the backgrounds, and its own test knows the tails of the values.
    log_pvalue = np.maximum(log_pvalue, independent.log_pvalue)
    return replace(
        independent,
        statistic=statistic,
        z=z,
        normal=normal,
        log_pvalue=np.where(energies.total > 0, log_pvalue, 0),
        rough=judgement.unsure & (energies.total > 0),
        background=bands.describe(estimate),
        method=np.full(len(z), CORRELATED, object),
    )
