"""Gives rows their places, and matches those to a graph's nodes."""

import re
from dataclasses import replace

import numpy as np

from .._base.checks import Array
from .._base.errors import require, warn
from .._graph.graph import Graph
from .._graph.ids import IdIndex, as_ids, examples, ids_from_text, keys_of, require_distinct
from .account import Account
from .coded import by_appearance, crossed, first_rows
from .keys import only_numbered
from .options import Joining
from .rows import Rows
from .sifting import Places

_DIGITS = re.compile(r"\d+")


def places_by_id(rows: Rows, *, ordered: bool = False) -> Places:
    """In order of appearance or, if `ordered`, of the ids, which no order of the rows can change."""
    assert rows.ids is not None
    ids = ids_from_text(rows.ids.labels)
    order = _natural_order(ids) if ordered else np.argsort(first_rows(rows.ids.codes))
    return Places(ids[order], np.argsort(order)[rows.ids.codes], np.ones(len(ids), bool))


def _natural_order(ids: Array) -> Array:
    """As people sort names: D2 comes before D10."""
    if ids.dtype.kind == "i":
        return np.argsort(ids)
    keys = [(_DIGITS.sub(lambda digits: digits[0].zfill(20), label), label) for label in ids]
    return np.array(sorted(range(len(keys)), key=keys.__getitem__))


def places_by_site(columns: list[Array], *, ordered: bool) -> Places:
    """Rows without ids share a place if they share its coordinates, or its shape."""
    codes = crossed(*(np.unique(column, return_inverse=True)[1] for column in columns))
    codes = codes if ordered else by_appearance(codes)
    return Places(np.arange(codes.max() + 1), codes, np.ones(codes.max() + 1, bool))


def places_by_row(ids: Array) -> Places:
    return Places(ids, np.arange(len(ids)), np.ones(len(ids), bool))


def with_caseless(places: Places, nodes: IdIndex, rows: Rows) -> Places:
    """Adds the nodes without any row, in a table that lists only cases."""
    positions = nodes.positions(places.ids)
    require(
        (positions >= 0).any(),
        f"No id of {rows.path} ({examples(places.ids, 3)}) is one of the graph's ({examples(nodes.ids, 3)}).",
    )
    left_out = rows.left_out
    bare = np.setdiff1d(np.arange(len(nodes.ids)), positions)
    if left_out is not None and not np.isin(nodes.positions(left_out), positions[positions >= 0]).any():
        return places  # --where chose places, not cases
    ids = as_ids([*places.ids, *nodes.ids[bare]])
    return replace(places, ids=ids, on_map=np.ones(len(ids), bool))


def renumbered(graph: Graph, rows: Rows, path: object) -> Graph:
    """For a file that does not say whether its nodes count from 0 or from 1: the values' ids do."""
    require(
        rows.ids is not None,
        f"{path} leaves out its islands, so its nodes could count from 0 or from 1. Give the values a column "
        "of ids and name it with --id, or save the weights as GAL.",
    )
    if "0" not in keys_of(places_by_id(rows).ids):
        return graph
    return replace(graph.subgraph(np.roll(np.arange(graph.n_nodes), 1)), ids=np.arange(graph.n_nodes))


def positions_in_order(
    n_values: int, left_out: Array | None, nodes: IdIndex, joining: Joining, path: object
) -> Array:
    """Each value's node, for values without ids."""
    n = len(nodes.ids)
    total = n_values + (0 if left_out is None else len(left_out))
    require(
        total == n,
        f"{path} has values for {total:,} nodes, but the graph has {n:,}. Name a column of ids with --id.",
    )
    require(
        joining.by_position or not nodes.shuffled,
        f"{path} has no ids, and the graph's numbered nodes stand in the order {examples(nodes.ids)} "
        "Add a column of ids, or pass --by-position if the values follow that order.",
    )
    return np.arange(n) if left_out is None else np.setdiff1d(np.arange(n), left_out)


def _lost_zeros(strangers: Array, nodes: Array) -> str:
    """A sentence on the unknown ids that are nodes but for their leading zeros, if there are any."""
    if not len(strangers):
        return ""
    spellings = {key.lstrip("0"): key for key in keys_of(nodes)}
    for key in keys_of(strangers):
        if node := spellings.get(key.lstrip("0")):
            return (
                f"The graph writes {key} as {node}. Give both files the same leading zeros, since "
                "--drop-unmatched loses those rows."
            )
    return ""


def positions_by_id(
    ids: Array, rows: Rows, nodes: IdIndex, joining: Joining, gaps: bool, account: Account
) -> Array:
    """Each place's node, or -1."""
    n = len(nodes.ids)
    positions = nodes.positions(ids)
    matched = positions[positions >= 0]
    expected = np.ones(n, bool)
    if rows.left_out is not None:  # nodes that --where left out are not missing
        dropped = nodes.positions(rows.left_out)
        expected[dropped[dropped >= 0]] = False
        expected[matched] = True
    zeros = _lost_zeros(ids[positions < 0], nodes.ids)
    if not joining.drop_unmatched:
        remedy = zeros or "Pass --drop-unmatched to go on without them."
        if only_numbered(nodes.ids) and len(rows) == n:
            remedy = "If the values are in the graph's order, pass --by-position. " + remedy
        IdIndex(nodes.ids[expected]).match(ids, remedy, gaps)
    require(
        len(matched) >= 2,
        f"Almost no id of {rows.path} ({examples(ids, 3)}) is one of the graph's ({examples(nodes.ids, 3)}).",
    )
    require_distinct(nodes.ids[matched], rows.path, "Spell each id one way.")
    strangers = len(positions) - len(matched)
    bare = int(expected.sum()) - len(matched)
    if strangers or bare:
        doubt = (
            " That is most of the graph: check the key and the ids' spelling." if bare > len(matched) else ""
        )
        warn(
            f"Going on without {strangers:,} values that have no node and {bare:,} nodes that have no "
            f"value.{doubt} {zeros}".rstrip()
        )
    account.values["nodes_without_value"] = bare
    return positions
