"""Checks a table of steps by nodes, gives its cells a noise, and searches it."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from .._base.checks import Array, whole
from .._base.errors import require, require_choice
from .._clusters.confounders import warn_of_confounders
from .._clusters.intervals import Intervals
from .._graph.signals import Signals, Values, as_signals, per_node
from .._inference.cluster_list import Clusters
from .._noise.design import Design
from .._noise.gaussian import Gaussian
from .._noise.margins import Margins, from_margins
from .._noise.options import WEIGHTINGS, Weighting, one_weighting
from .._noise.protocol import Noise
from .._noise.series import OwnSeries
from .backgrounds import Background
from .locating import Locator, Problem, Query
from .request import Request

ADJUSTMENTS = ("time", "place", "both")
_NEIGHBOURS_UP_TO = 2_000_000  # cells; in a larger table no cluster can sway the estimate of extra variation


def by_cell(options: dict[str, Any]) -> dict[str, Any]:
    """Takes out of the options those that are, or may be, shaped like the table."""
    kind = one_weighting(options)
    taken = {kind: options.pop(kind)} if kind else {}
    if np.ndim(options.get("covariates", 0)) == 3:
        taken["covariates"] = options.pop("covariates")
    return taken


def locate_in_time(
    request: Request,
    values: Values,
    given: dict[str, Any],
    query: Query,
    *,
    prospective: bool,
    max_duration: int | None,
    adjust: str | None,
) -> Clusters:
    if adjust is not None:
        require_choice("adjust", adjust, ADJUSTMENTS)
    signals, ids = request.signals(values), request.model.ids
    table = signals.rows(0, len(signals)).astype(np.float64)
    require(
        len(table) >= 2,
        "A search in time needs a table of (steps, nodes) with at least 2 steps. For one, use locate.",
    )
    _require_even_steps(getattr(values, "index", None), len(table))
    longest = max(len(table) // 2, 1) if max_duration is None else whole("max_duration", max_duration)
    if not request.allows_gaps and not (finite := np.isfinite(table).all(axis=1)).all():
        raise signals.not_finite(int(np.argmin(finite)), ids)
    noise = noise_of_table(request, table, given, adjust)
    background = None
    if request.correlated:
        require(
            np.isfinite(table).all() and not isinstance(noise, Margins),
            "In time, a correlated background takes neither gaps nor expected='margins'.",
        )
        background = Background.of(request, noise, table, query.max_share)
    query = replace(query, intervals=Intervals.of(len(table), min(longest, len(table)), prospective))
    problem = Problem(request.model, np.ones(len(ids), bool), table, noise, background)
    clusters = Locator(query).locate(problem).told()
    warn_of_confounders(clusters, noise, table, "both" if isinstance(noise, Margins) else adjust)
    if prospective:
        clusters[:] = [replace(cluster, recurrence_interval=1 / cluster.pvalue) for cluster in clusters]
    clusters.settings |= {"prospective": prospective, "max_duration": longest, "adjust": adjust}
    return clusters


def noise_of_table(request: Request, table: Array, given: dict[str, Any], adjust: str | None) -> Noise:
    """Of the cells that can be tested. The others become NaN in the table."""
    noise = _noise(request, table, given, adjust)
    table[~np.isfinite(table)] = np.nan
    seen = np.isfinite(table)
    require(seen.sum() > 2, "Fewer than 3 cells have a value, so nothing can be tested.")
    return noise if seen.all() else noise.restricted(seen.ravel())


def _require_even_steps(index: Any, n_steps: int) -> None:
    if getattr(getattr(index, "dtype", None), "kind", None) == "M" and len(index) == n_steps:
        gaps = np.diff(index.values).astype(float)
        require(
            0 < gaps.max() < 1.5 * gaps.min(),
            "The table's times are out of order or unevenly spaced, but its rows are taken as steps. Build "
            "it with sg.pivot, which fills the gaps.",
        )


def per_cell(name: str, values: Values, request: Request, shape: tuple[int, ...]) -> Array:
    """One for each node, or shaped like the table."""
    nodes = request.model.nodes
    if isinstance(values, Signals) or (np.ndim(values) == 2 and np.shape(values)[1] > 1):
        signals = as_signals(values, nodes, request.allows_gaps)
        array = signals.rows(0, len(signals)).astype(np.float64)
    else:
        array = per_node(name, values, nodes, request.allows_gaps).T
    require(
        len(array) in (1, shape[0]),
        f"{name} must be one for each node, or shaped like the table, {shape}; got {array.shape}.",
    )
    return np.broadcast_to(array, shape)


def _noise(request: Request, table: Array, given: dict[str, Any], adjust: str | None) -> Noise:
    """Of all the cells, flattened. A cell that lacks its population or a covariate becomes NaN."""
    ids, n_steps = request.model.ids, len(table)
    kind = next((kind for kind in WEIGHTINGS if kind in given), None)
    covariates = given.get("covariates", request.design.covariates)
    if kind and isinstance(given[kind], str):
        require(
            (kind, given[kind]) == ("expected", "margins"), f"{kind} must be numbers, or expected='margins'."
        )
        require(
            covariates is None and request.sigma in (None, 1),
            "expected='margins' takes no covariates, and no sigma but 1.",
        )
        require(
            np.isfinite(table).all() and (table >= 0).all() and not (table % 1).any(),
            "expected='margins' needs whole counts of cases, with no gaps.",
        )
        design = _with_neighbours(request, _design(table.shape, None, None, "both"), n_steps)
        return Margins(from_margins(table).ravel(), request.sigma, design, n_steps)
    if covariates is not None:
        covariates = np.asarray(covariates, float)
        require(
            covariates.shape[:-1] in (table.shape, table.shape[1:]),
            "covariates must be (nodes, k) or (steps, nodes, k).",
        )
        covariates = np.broadcast_to(covariates, (*table.shape, covariates.shape[-1]))
        require(
            request.allows_gaps or np.isfinite(covariates).all(),
            "covariates must be finite. nan_policy='mask' passes over gaps.",
        )
        table[~np.isfinite(covariates).all(axis=2)] = np.nan
        covariates = covariates.reshape(table.size, -1)
    design = _design(table.shape, covariates, request.design.groups, adjust)
    measured = OwnSeries if adjust in ("place", "both") else Gaussian
    own = request.model.weighting
    if kind:
        weighting = Weighting.checked(
            kind, per_cell(kind, given[kind], request, table.shape), ids, request.allows_gaps
        )
    elif own:
        weighting = Weighting(own.kind, np.broadcast_to(own.values, table.shape))
    else:
        return measured(table.size, request.sigma, design)
    table[np.isnan(weighting.values)] = np.nan
    weighting.check_counts(table, ids)
    if not weighting.family.counted:
        return measured(table.size, request.sigma or 1.0, design, weighting.values.ravel())
    return weighting.noise(request.sigma, _with_neighbours(request, design, n_steps))


def _design(
    shape: tuple[int, ...], covariates: Array | None, components: Array | None, adjust: str | None
) -> Design:
    """`components` are those whose levels are separate."""
    parts = None if components is None else np.tile(components.astype(np.int64), shape[0])
    if adjust is None:
        return Design(covariates, parts)
    steps, places = np.indices(shape).reshape(2, -1)
    steps = steps if parts is None else steps * (parts.max() + 1) + parts
    if adjust == "time":
        return Design(covariates, steps)
    return Design(covariates, places, crossed=Design(groups=steps) if adjust == "both" else None)


def _with_neighbours(request: Request, design: Design, n_steps: int) -> Design:
    graph = request.model.graph
    if request.sigma is not None or n_steps * graph.n_nodes > _NEIGHBOURS_UP_TO:
        return design
    return replace(
        design, adjacency=sparse.csr_array(sparse.kron(sparse.eye_array(n_steps), graph.adjacency))
    )
