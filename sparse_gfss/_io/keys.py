"""Finds the column that holds the graph's ids."""

import re

import numpy as np

from .._base.checks import Array
from .._base.errors import InputError, require, warn
from .._graph.ids import IdIndex, examples, ids_from_text
from .table import ROW_NUMBER_NAMES, Table, plain_name

MOST = 0.8  # of the rows or columns must be the graph's ids; chance seldom does that, and gaps seldom undo it
ID_NAME = re.compile(r"(node|vertex)?[ _]?id|node|vertex")
_COLUMNS_TRIED = 50


def only_numbered(ids: Array) -> bool:
    """Whether a graph's ids are no more than row numbers."""
    return ids.dtype.kind == "i" and ids[0] in (0, 1) and bool((np.diff(ids) == 1).all())


def known(nodes: IdIndex, labels: list[str]) -> Array:
    return nodes.positions(ids_from_text(labels)) >= 0


def find_ids(
    table: Table, free: list[int], nodes: IdIndex | None, stated: str | None, long: bool
) -> int | None:
    """`stated` is the key that the graph's file names. A `long` table may leave out most of the places."""
    # ArcGIS gives a new layer a column Id of zeros.
    named = [
        k
        for k in free
        if ID_NAME.fullmatch(plain_name(table.names[k]))
        and (len(table) < 2 or len(table.coded(k).labels) > 1)
    ]
    if nodes is None:
        return named[0] if len(named) == 1 else None
    if same := [k for k in free if plain_name(table.names[k]) == plain_name(stated or "?")]:
        return same[0]
    top = table.top()
    tried = free[:_COLUMNS_TRIED] if len(table.names) > 1 or long else []
    found = {k: known(nodes, table.coded(k).labels) for k in tried if known(nodes, top.text(k)).any()}
    matching = [
        k
        for k, own in found.items()
        if own.sum() > MOST * min(len(table), len(nodes.ids)) and (own.mean() > 0.5 or not long)
    ]
    if long and not matching:
        matching = [k for k, own in found.items() if own.mean() > MOST and len(own) > 1]
    # An unnamed column of row numbers yields to a named column of ids.
    matching = [k for k in matching if plain_name(table.names[k]) not in ROW_NUMBER_NAMES] or matching
    if len(named) == 1 and (
        not matching or (named[0] in matching and not _rivals(table, named[0], matching))
    ):
        return named[0]
    if len(matching) > 1 and all(table.text(k) == table.text(matching[0]) for k in matching):
        return matching[0]
    if len(matching) > 1 or not (matching or only_numbered(nodes.ids)):
        candidates = ": " + " or ".join(table.names[k] for k in matching) if matching else ""
        in_order = "" if long else ", or pass --by-position if the rows are in the graph's order"
        raise InputError(
            f"Cannot tell which column of {table.path} holds the graph's ids ({examples(nodes.ids, 3)})"
            f"{candidates}. Name it with --id{in_order}. The columns are: {examples(table.names, 20)}."
        )
    if not matching and len(table.names) > 1 and not long:
        warn(
            f"No column of {table.path} holds the graph's ids, so rows are matched to nodes in order. "
            "Use --id to match by id."
        )
    return matching[0] if matching else None


def _rivals(table: Table, column: int, matching: list[int]) -> list[int]:
    """Other columns that would join every row too, and differently."""
    own = table.text(column)
    return [k for k in matching if (cells := table.text(k)) != own and len(set(cells)) >= len(set(own))]


def find_key(layer: Table, values: Table, asked: str | None) -> tuple[int, int]:
    """The layer's column and the table's that join them. Pairs that join alike count as one."""
    theirs = [values.find(asked)] if asked else range(min(len(values.names), _COLUMNS_TRIED))
    labels = {k: ids_from_text(values.coded(k).labels) for k in theirs}
    joins: dict[tuple[int, int], Array] = {}
    for own in range(len(layer.names)):
        if len(set(keys := layer.text(own))) == len(layer):
            nodes = IdIndex(ids_from_text(keys))
            joins |= {(own, k): nodes.positions(labels[k]) for k in theirs}
    enough = max(MOST * min(len(layer), len(values)), 2)
    pairs = [pair for pair, found in joins.items() if (found >= 0).sum() >= enough]
    # A list of cases may name few of the places.
    pairs = pairs or [pair for pair, found in joins.items() if len(found) > 1 and (found >= 0).mean() > MOST]
    namesakes = [
        pair for pair in pairs if plain_name(layer.names[pair[0]]) == plain_name(values.names[pair[1]])
    ]
    # Features' own ids that merely count them would fit any numbers.
    pairs = namesakes or [
        (own, k)
        for own, k in pairs
        if layer.names[own] != layer.feature_ids or not only_numbered(layer.ids(own))
    ]
    choices = examples(f"{values.names[k]} = {layer.names[own]}" for own, k in pairs)
    table_key = "" if len(theirs) == 1 else "the table's key with --id and "
    require(
        len({joins[pair].tobytes() for pair in pairs}) == 1,
        f"Cannot tell how to join {values.path} to {layer.path}{': ' if pairs else ''}{choices}. Name "
        f"{table_key}the layer's key with --graph-id. The layer has: {examples(layer.names, 20)}.",
    )
    return pairs[0]
