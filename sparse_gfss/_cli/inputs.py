"""Reads the score command's values and joins them to a graph."""

import re
from argparse import Namespace
from dataclasses import replace

import numpy as np

from .._base.checks import Array
from .._base.errors import require, warn
from .._graph.builders import knn_graph
from .._graph.graph import Graph
from .._graph.ids import IdIndex, examples, keys_of, require_distinct
from .._graph.signals import as_signals
from .._io.files import suffix_of
from .._io.matrices import load_npy
from .._io.table import read_table
from .._io.values import Selection, Values, only_numbered, select_values


def read_values(arguments: Namespace, nodes: IdIndex | None) -> Values:
    extras = (*(arguments.coords or ()), *(arguments.map or ()), *arguments.covariate)
    extras += tuple(filter(None, (arguments.population, arguments.expected, arguments.noise)))
    if suffix_of(arguments.values) == ".npy":
        require(
            nodes and not (extras or arguments.id or arguments.where or arguments.column),
            "A .npy file has no named columns. Use a table, or drop the options that name them.",
        )
        assert nodes
        matrix = as_signals(load_npy(arguments.values), nodes).matrix
        values = Values([str(k) for k in range(len(matrix))], matrix, None, {})
    else:
        table = read_table(arguments.values, arguments.encoding, arguments.decimal, arguments.sheet)
        selection = Selection(
            arguments.id,
            tuple(arguments.column),
            tuple(arguments.where),
            extras,
            arguments.nodes_in,
            arguments.by_position,
        )
        values = _merge_repeats(select_values(table, selection, nodes), arguments)
    require(len(values.matrix), f"{arguments.values} holds no signals.")
    if arguments.above is not None:
        require(np.isfinite(arguments.above), "--above must be a finite number.")
        values = replace(
            values, matrix=np.where(np.isnan(values.matrix), np.nan, values.matrix > arguments.above)
        )
    return values


def _merge_repeats(values: Values, arguments: Namespace) -> Values:
    if values.ids is None:
        return values
    if arguments.duplicates is None:
        require_distinct(
            values.ids,
            arguments.values,
            "Pass --duplicates mean, sum or first to merge their rows, or pick rows with --where.",
        )
        return values
    _, firsts, groups, counts = np.unique(
        keys_of(values.ids), return_index=True, return_inverse=True, return_counts=True
    )
    merged = values.take(firsts)
    if arguments.duplicates == "first":
        return merged

    def pool(column: Array, add: bool) -> Array:
        return np.bincount(groups, column) / (1 if add else counts)

    adding = arguments.duplicates == "sum"
    extras = {
        name: pool(column, adding and name in (arguments.population, arguments.expected))
        for name, column in values.extras.items()
    }
    if arguments.noise:
        extras[arguments.noise] = np.sqrt(pool(values.extras[arguments.noise] ** 2, True)) / (
            1 if adding else counts
        )
    return replace(merged, matrix=np.array([pool(row, adding) for row in values.matrix]), extras=extras)


def graph_of_points(values: Values, arguments: Namespace) -> tuple[Graph, Values]:
    x, y = arguments.coords
    points = np.column_stack([values.extras[x], values.extras[y]])
    ids = np.arange(len(points)) if values.ids is None else values.ids
    if (lost := ~np.isfinite(points).all(axis=1)).any():
        require(
            arguments.nan_policy == "omit",
            f"{lost.sum():,} rows have no coordinates ({examples(ids[lost])}). Pass --nan-policy omit "
            "to go on without them.",
        )
        values, points, ids = values.take(np.flatnonzero(~lost)), points[~lost], ids[~lost]
    kinds = [
        match and match.group(1).lower()
        for match in (
            re.search(r"(?i)(?<![a-z])(lat|lon|lng)(?:itude|gitude|g)?(?![a-z])", name) for name in (x, y)
        )
    ]
    if arguments.great_circle:
        require(kinds[0] != "lat", f"--great-circle takes longitude first: --coords {y},{x}")
    elif all(kinds):
        warn(
            f"{x} and {y} look like degrees, but are used as flat coordinates. --great-circle measures "
            "on the globe."
        )
    return knn_graph(points, arguments.knn, great_circle=arguments.great_circle, ids=ids), values


def join(values: Values, nodes: IdIndex, arguments: Namespace) -> tuple[Values, Array | None]:
    """The values in the graph's order, and the nodes that they cover if not all."""
    n = len(nodes.ids)
    if values.ids is None:
        total = values.matrix.shape[1] + (0 if values.left_out is None else len(values.left_out))
        require(
            total == n,
            f"{arguments.values} has values for {total:,} nodes, but the graph has {n:,}. Name a "
            "column of ids with --id.",
        )
        return values, None if values.left_out is None else np.setdiff1d(np.arange(n), values.left_out)
    positions = nodes.positions(values.ids)
    if not arguments.drop_unmatched:
        remedy = "Pass --drop-unmatched to go on without them."
        if only_numbered(nodes.ids) and len(values.ids) == n:
            remedy = "If the values are in the graph's order, pass --by-position. " + remedy
        expected = np.ones(n, bool)
        if values.left_out is not None:  # nodes that --where left out are not missing
            dropped = nodes.positions(values.left_out)
            expected[dropped[dropped >= 0]] = False
            expected[positions[positions >= 0]] = True
        IdIndex(nodes.ids[expected]).match(values.ids, remedy, arguments.nan_policy == "omit")
    matched = np.flatnonzero(positions >= 0)
    require(
        len(matched) >= 2,
        f"Almost no id of {arguments.values} ({examples(values.ids, 3)}) is one of the graph's "
        f"({examples(nodes.ids, 3)}).",
    )
    if arguments.drop_unmatched and len(matched) < max(n, len(positions)):
        warn(
            f"Going on without {len(positions) - len(matched):,} values that have no node and "
            f"{n - len(matched):,} nodes that have no value."
        )
    order = matched[np.argsort(positions[matched])]
    return values.take(order), None if len(order) == n else positions[order]


def with_gaps(values: Values, covered: Array, n_nodes: int) -> Values:
    """For a saved model, whose graph is fixed: NaN at the other nodes."""

    def spread(array: Array) -> Array:
        full = np.full((*array.shape[:-1], n_nodes), np.nan)
        full[..., covered] = array
        return full

    return Values(
        values.names,
        spread(values.matrix),
        None,
        {name: spread(column) for name, column in values.extras.items()},
    )
