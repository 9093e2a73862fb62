"""Checks a table of steps by nodes, fits its null to what the table shows, and searches it."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._background.search import Background
from .._base.checks import whole
from .._base.errors import require
from .._clusters.confounders import Confounders, by_cell, whitened
from .._clusters.intervals import Intervals
from .._graph.signals import Values
from .._inference.cluster_list import Clusters
from .._noise.counts import Counts
from .._noise.dependence import AutoregressiveRates, neighbour_dependence
from .._noise.levels import Levels
from .._noise.margins import Margins
from .._noise.protocol import Noise
from .._noise.series import OwnSeries
from .locating import Locator, Problem, Query
from .request import Request
from .table_noise import noise_of_table

_TOGETHER = 2.0  # standard errors; independent neighbours then lose power in one table of forty


@dataclass(frozen=True)
class Timing:
    """The options that only a search in time has."""

    prospective: bool
    min_duration: int
    max_duration: int | None
    adjust: str | None
    period: int | None

    def intervals(self, n_steps: int) -> Intervals:
        shortest = whole("min_duration", self.min_duration)
        longest = max(n_steps // 2, shortest)
        if self.max_duration is not None:
            longest = whole("max_duration", self.max_duration)
        require(shortest <= longest, f"min_duration is {shortest} steps, but max_duration is {longest}.")
        require(shortest <= n_steps, f"min_duration is {shortest} steps, but the table has {n_steps}.")
        return Intervals.of(n_steps, min(longest, n_steps), self.prospective, shortest)


def locate_in_time(
    request: Request, values: Values, given: dict[str, Any], query: Query, timing: Timing
) -> Clusters:
    signals = request.signals(values)
    ids = request.model.ids
    table = signals.rows(0, len(signals)).astype(np.float64)
    require(
        len(table) >= 2,
        "A search in time needs a table of (steps, nodes) with at least 2 steps. For one, use locate.",
    )
    _require_even_steps(getattr(values, "index", None), len(table))
    levels = Levels.of(timing.adjust, timing.period, len(table))
    query = replace(query, intervals=timing.intervals(len(table)))
    if not request.allows_gaps and not (finite := np.isfinite(table).all(axis=1)).all():
        raise signals.not_finite(int(np.argmin(finite)), ids)
    noise = noise_of_table(request, table, given, levels)
    if isinstance(noise, Margins):
        levels = replace(levels, by_step=True, by_place=True)
    problem = _with_dependence(request, Problem(request.model, np.ones(len(ids), bool), table, noise), query)
    clusters = Locator(query).locate(problem).told()
    adjacency = None if request.correlated else request.model.graph.adjacency
    confounded = Confounders(problem.noise, table, levels, adjacency).warn_of_any(clusters)
    confounded |= bool(problem.background and problem.background.doubts)
    if timing.prospective:
        clusters[:] = [
            replace(own, recurrence_interval=math.nan if confounded else 1 / own.pvalue) for own in clusters
        ]
    clusters.settings |= vars(timing) | {"max_duration": query.intervals.longest}
    return clusters


def _with_dependence(request: Request, problem: Problem, query: Query) -> Problem:
    """With a null that keeps the table's correlation between neighbours, or its memory."""
    noise = problem.noise
    table = problem.table
    if isinstance(noise, OwnSeries):
        together = request.correlated or (
            neighbour_dependence(whitened(*by_cell(noise, table)), request.model.graph.adjacency) > _TOGETHER
        )
        return replace(problem, noise=replace(noise, together=together))
    if request.correlated:
        require(
            np.isfinite(table).all() and not isinstance(noise, Margins),
            "In time, a correlated background takes neither gaps nor expected='margins'.",
        )
        return replace(problem, background=Background.of(request, noise, table, query.max_share))
    if isinstance(noise, Counts) and noise.sigma is None and query.budget.n_resamples:
        return replace(problem, noise=_with_wandering(noise, problem, query))
    return problem


def _with_wandering(noise: Counts, problem: Problem, query: Query) -> Noise:
    """An outbreak would pass for wandering, so the places of the strongest candidate have no say."""
    excess, weight = by_cell(noise, problem.table)
    if AutoregressiveRates.seen_in(excess, weight) is None:
        return noise
    glance = replace(query, max_clusters=1, budget=replace(query.budget, n_resamples=0))
    for cluster in Locator(glance).locate(problem).clusters:
        if 2 * cluster.size <= excess.shape[1]:
            excess[:, cluster.indices] = weight[:, cluster.indices] = 0
    if (wandering := AutoregressiveRates.seen_in(excess, weight)) is None:
        return noise
    wandering = wandering.restricted(np.isfinite(problem.table).ravel())
    return replace(noise, design=replace(noise.design, wandering=wandering))


def _require_even_steps(index: Any, n_steps: int) -> None:
    if getattr(getattr(index, "dtype", None), "kind", None) == "M" and len(index) == n_steps:
        gaps = np.diff(index.values).astype(float)
        require(
            0 < gaps.max() < 1.5 * gaps.min(),
            "The table's times are out of order or unevenly spaced, but its rows are taken as steps. Build "
            "it with sg.pivot, which fills the gaps.",
        )
