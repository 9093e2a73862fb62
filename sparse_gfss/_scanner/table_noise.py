"""Gives the cells of a table of steps by nodes their noise."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from .._base.checks import Array
from .._base.errors import require
from .._graph.signals import Signals, Values, as_signals, per_node
from .._noise.design import Design
from .._noise.gaussian import Gaussian
from .._noise.levels import Levels
from .._noise.margins import Margins, from_margins
from .._noise.options import WEIGHTINGS, Weighting, one_weighting
from .._noise.protocol import Noise
from .._noise.series import OwnSeries
from .request import Request

_NEIGHBOURS_UP_TO = 2_000_000  # cells; in a larger table no cluster can sway the estimate of extra variation


def taken_by_cell(options: dict[str, Any]) -> dict[str, Any]:
    """Takes out of the options those that are, or may be, shaped like the table."""
    kind = one_weighting(options)
    taken = {kind: options.pop(kind)} if kind else {}
    if np.ndim(options.get("covariates", 0)) == 3:
        taken["covariates"] = options.pop("covariates")
    return taken


def noise_of_table(request: Request, table: Array, given: dict[str, Any], levels: Levels) -> Noise:
    """Of the cells that can be tested. The others become NaN in the table."""
    noise = _noise(request, table, given, levels)
    table[~np.isfinite(table)] = np.nan
    seen = np.isfinite(table)
    require(seen.sum() > 2, "Fewer than 3 cells have a value, so nothing can be tested.")
    return noise if seen.all() else noise.restricted(seen.ravel())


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


def _noise(request: Request, table: Array, given: dict[str, Any], levels: Levels) -> Noise:
    """Of all the cells, flattened. A cell that lacks its population or a covariate becomes NaN."""
    ids = request.model.ids
    n_steps = len(table)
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
        design = _with_neighbours(
            request, Levels(True, True, levels.period).design(table.shape, None, None), n_steps
        )
        return Margins(
            from_margins(table, levels.period).ravel(), request.sigma, design, n_steps, levels.period
        )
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
    design = levels.design(table.shape, covariates, request.design.groups)
    measured = partial(_own_series, table.shape) if levels.by_place else Gaussian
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


def _own_series(
    shape: tuple[int, ...], size: int, sigma: float | None, design: Design, spreads: Array | None = None
) -> OwnSeries:
    steps, places = np.indices(shape, np.int32).reshape(2, -1)
    return OwnSeries(size, sigma, design, spreads, places=Design(groups=places), steps=steps)


def _with_neighbours(request: Request, design: Design, n_steps: int) -> Design:
    graph = request.model.graph
    if request.sigma is not None or n_steps * graph.n_nodes > _NEIGHBOURS_UP_TO:
        return design
    return replace(
        design, adjacency=sparse.csr_array(sparse.kron(sparse.eye_array(n_steps), graph.adjacency))
    )
