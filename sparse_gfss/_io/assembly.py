"""Lays a table's cells on the graph's nodes."""

from dataclasses import dataclass

import numpy as np

from .._base.checks import Array
from .._graph.graph import Graph
from .._graph.ids import keys_of
from .._graph.signals import Signals
from .account import Account
from .coded import Coded, first_rows
from .given_graph import GivenGraph
from .inputs import Features, Inputs
from .layers import MapLayer
from .long_table import Tabulated
from .options import InputOptions
from .rows import Rows
from .sifting import Places


@dataclass(frozen=True, eq=False)
class Joined:
    rows: Rows
    places: Places
    positions: Array  # each place's node, or -1
    given: GivenGraph
    own_layer: MapLayer | None = None  # if the table is one


def require_finite(matrix: Array, names: list[str], ids: Array, options: InputOptions) -> None:
    """Before a long fit, not after it."""
    for index, row in enumerate(() if options.allows_gaps else matrix):
        if not np.isfinite(row).all():
            raise Signals(matrix, False, names).not_finite(index, ids)


def assembled(
    joined: Joined, cells: Tabulated, options: InputOptions, account: Account, *, whole: bool
) -> Inputs:
    """Nodes without a place are dropped or, if the graph must stay `whole`, are gaps."""
    graph = joined.given.graph
    matched = np.flatnonzero(joined.positions >= 0)
    place_of = np.full(graph.n_nodes, -1)
    place_of[joined.positions[matched]] = matched
    nan_policy = options.nan_policy
    if cells.made_gaps and not options.allows_gaps:
        nan_policy = "mask"
    else:
        names = cells.timeline.labels if cells.timeline else joined.rows.names
        require_finite(cells.matrix[:, matched], names, joined.places.ids[matched], options)
    kept = np.arange(graph.n_nodes) if whole else np.flatnonzero(place_of >= 0)
    if len(kept) < graph.n_nodes:
        graph = graph.subgraph(kept)
    place_of = place_of[kept]
    if (place_of < 0).any() and nan_policy == "raise":
        nan_policy = "omit"

    def on_nodes(array: Array) -> Array:
        return np.where(place_of < 0, np.nan, array[..., place_of])

    axes = [np.atleast_2d(on_nodes(cells.traits[name]))[0] for name in options.columns.map or ()]
    features = _features(joined, kept)
    return Inputs(
        graph=graph,
        names=joined.rows.names,
        matrix=on_nodes(cells.matrix),
        nan_policy=nan_policy,
        role=cells.role,
        baseline=None if cells.baseline is None else on_nodes(cells.baseline),
        covariates=tuple(on_nodes(cells.traits[name]) for name in options.columns.covariate),
        timeline=cells.timeline,
        ends_with_data=options.calendar.end is None,
        coordinates=np.column_stack(axes) if axes else None,
        labels=_labels(joined, place_of, features, graph, options.columns.label),
        features=features,
        account=account,
    )


def _features(joined: Joined, kept: Array) -> Features | None:
    """`kept` are the nodes of the whole graph that are tested."""
    number = np.full(joined.given.graph.n_nodes + 1, -1)  # the last stands for no node
    number[kept] = np.arange(len(kept))
    if joined.given.layer:
        return Features(joined.given.layer, number[:-1])
    if joined.own_layer is None:
        return None
    nodes = np.full(len(joined.own_layer), -1)
    nodes[joined.rows.origins] = number[joined.positions[joined.places.codes]]
    return Features(joined.own_layer, nodes)


def _labels(
    joined: Joined, place_of: Array, features: Features | None, graph: Graph, asked: str | None
) -> list[str] | None:
    """A node without a row or a feature goes by its id."""
    names = joined.rows.labels
    if names is not None:
        rows = np.full(len(joined.places) + 1, -1)
        firsts = first_rows(joined.places.codes)
        rows[: len(firsts)] = firsts
        sources = rows[place_of]
    elif features and (texts := features.names(asked)):
        names = Coded.of(texts)
        sources = features.of_nodes(graph.n_nodes)
    else:
        return None
    return [
        names[row] if row >= 0 else key for row, key in zip(sources.tolist(), keys_of(graph.ids), strict=True)
    ]
