"""Merges a table's repeated rows, and joins them to a graph or makes one of their coordinates."""

import re
from dataclasses import dataclass, replace

import numpy as np

from .._base.checks import Array
from .._base.errors import require, warn
from .._graph.builders import knn_graph
from .._graph.graph import Graph
from .._graph.ids import IdIndex, examples, keys_of, require_distinct
from .account import Account
from .values import Values, only_numbered


@dataclass(frozen=True)
class Joiner:
    path: str
    account: Account
    allow_gaps: bool = False
    drop_unmatched: bool = False
    duplicates: str | None = None
    added: tuple[str, ...] = ()  # the extras that a sum adds up
    noise: str | None = None
    coords: tuple[str, str] | None = None

    def merged(self, values: Values) -> Values:
        """Rows that share an id, or without ids their coordinates. Blanks take no part."""
        if self.duplicates is None:
            if values.ids is not None:
                require_distinct(
                    values.ids,
                    self.path,
                    "Pass --duplicates mean, sum or first to merge their rows, or pick rows with --where.",
                )
            return values
        require(
            values.ids is not None or self.coords,
            "--duplicates merges rows that share an id, but there is no column of ids. Name it with --id.",
        )
        keys = (
            np.array(keys_of(values.ids))
            if values.ids is not None
            else np.column_stack([values.extras[name] for name in self.coords or ()])
        )
        _, firsts, groups = np.unique(keys, return_index=True, return_inverse=True, axis=0)
        if values.ids is None:  # the rows keep their order, which breaks ties between neighbours
            firsts, groups = np.sort(firsts), np.argsort(np.argsort(firsts))[groups]
        return self.pooled(values, firsts, groups.ravel())

    def pooled(self, values: Values, firsts: Array, groups: Array) -> Values:
        self.account.count("rows_merged", len(groups) - len(firsts))
        seen, adding = ~np.isnan(values.matrix), self.duplicates == "sum"
        if blanks := int((~seen).sum()):
            self.account.values.setdefault("notes", []).append(
                f"{blanks:,} blank values took no part in the merge"
            )

        def pool(column: Array, add: bool, used: Array) -> Array:
            used = used & ~np.isnan(column)
            if self.duplicates == "first":
                pooled = np.full(len(firsts), np.nan)
                pooled[groups[used][::-1]] = column[used][::-1]
                return pooled
            counts, sums = (
                np.bincount(groups[used], weights, len(firsts)) for weights in (None, column[used])
            )
            return np.where(counts > 0, sums if add else sums / np.maximum(counts, 1), np.nan)

        # A population counts only beside a count, or a blank would lower the rate.
        with_value = seen.any(axis=0) | (np.bincount(groups, seen.any(axis=0)) == 0)[groups]
        require(
            not (adding and self.added) or (seen == seen[0]).all(),
            "The signals are blank in different rows, so their populations would add up differently. Score "
            "one --column at a time.",
        )
        extras = {
            name: pool(column, adding and name in self.added, with_value)
            for name, column in values.extras.items()
        }
        if self.noise and self.duplicates != "first":
            extras[self.noise] = np.sqrt(pool(values.extras[self.noise] ** 2, True, with_value)) / (
                1 if adding else np.bincount(groups, with_value)
            )
        matrix = np.array([pool(row, adding, own) for row, own in zip(values.matrix, seen, strict=True)])
        return replace(values.take(firsts), matrix=matrix, extras=extras)

    def graph_of_points(self, values: Values, knn: int, great_circle: bool) -> tuple[Graph, Values]:
        assert self.coords
        x, y = self.coords
        points = np.column_stack([values.extras[x], values.extras[y]])
        ids = np.arange(len(points)) if values.ids is None else values.ids
        if (lost := ~np.isfinite(points).all(axis=1)).any():
            require(
                self.allow_gaps,
                f"{lost.sum():,} rows have no coordinates ({examples(ids[lost])}). Pass --nan-policy omit to "
                "go on without them.",
            )
            self.account.count("rows_left_out", lost.sum())
            values, points, ids = values.take(np.flatnonzero(~lost)), points[~lost], ids[~lost]
        if repeats := len(points) - len(np.unique(points[:, 0] + 1j * points[:, 1])):
            warn(
                f"{repeats:,} rows have the same coordinates as another, and become its nearest neighbours. "
                "If they "
                "are repeated readings at one place, merge them with --duplicates mean."
            )
        kinds = [
            match and match.group(1).lower()
            for match in (
                re.search(r"(?i)(?<![a-z])(lat|lon|lng)(?:itude|gitude|g)?(?![a-z])", name) for name in (x, y)
            )
        ]
        if great_circle:
            require(kinds[0] != "lat", f"--great-circle takes longitude first: --coords {y},{x}")
        elif all(kinds):
            warn(
                f"{x} and {y} look like degrees, but are used as flat coordinates. --great-circle measures "
                "on the globe."
            )
        self.account.graph.update(
            file=self.path,
            format=f"the {knn} nearest neighbours by {x!r} and {y!r}" + " on the globe" * great_circle,
        )
        self.account.values.setdefault("rows_used", len(ids))
        return knn_graph(points, knn, great_circle=great_circle, ids=ids), values

    def renumbered(self, graph: Graph, values: Values) -> Graph:
        """For a file that does not say whether its nodes count from 0 or from 1: the values' ids do."""
        require(
            values.ids is not None,
            f"{self.account.graph['file']} leaves out its islands, so its nodes could count from 0 or from "
            "1. Give the "
            "values a column of ids and name it with --id, or save the weights as GAL.",
        )
        assert values.ids is not None
        if "0" not in keys_of(values.ids):
            return graph
        return replace(graph.subgraph(np.roll(np.arange(graph.n_nodes), 1)), ids=np.arange(graph.n_nodes))

    def join(self, values: Values, nodes: IdIndex, by_position: bool) -> tuple[Values, Array | None]:
        """The values in the graph's order, and the nodes that they cover if not all."""
        n = len(nodes.ids)
        if values.ids is None:
            total = values.matrix.shape[1] + (0 if values.left_out is None else len(values.left_out))
            require(
                total == n,
                f"{self.path} has values for {total:,} nodes, but the graph has {n:,}. Name a column of ids "
                "with --id.",
            )
            require(
                by_position or not nodes.shuffled,
                f"{self.path} has no ids, and the graph's numbered nodes stand in the order "
                f"{examples(nodes.ids)} "
                "Add a column of ids, or pass --by-position if the values follow that order.",
            )
            self.account.values["rows_used"] = values.matrix.shape[1]
            return values, None if values.left_out is None else np.setdiff1d(np.arange(n), values.left_out)
        positions, expected = nodes.positions(values.ids), np.ones(n, bool)
        matched = np.flatnonzero(positions >= 0)
        if values.left_out is not None:  # nodes that --where left out are not missing
            dropped = nodes.positions(values.left_out)
            expected[dropped[dropped >= 0]] = False
            expected[positions[matched]] = True
        if not self.drop_unmatched:
            remedy = "Pass --drop-unmatched to go on without them."
            if only_numbered(nodes.ids) and len(values.ids) == n:
                remedy = "If the values are in the graph's order, pass --by-position. " + remedy
            IdIndex(nodes.ids[expected]).match(values.ids, remedy, self.allow_gaps)
        require(
            len(matched) >= 2,
            f"Almost no id of {self.path} ({examples(values.ids, 3)}) is one of the graph's "
            f"({examples(nodes.ids, 3)}).",
        )
        require_distinct(nodes.ids[positions[matched]], self.path, "Spell each id one way.")
        strangers, bare = len(positions) - len(matched), int(expected.sum()) - len(matched)
        if strangers or bare:
            doubt = " That is most of the graph: check the key and the ids' spelling." * (bare > len(matched))
            warn(
                f"Going on without {strangers:,} values that have no node and {bare:,} nodes that have no "
                f"value.{doubt}"
            )
        self.account.count("rows_left_out", strangers)
        self.account.values.setdefault("rows_used", len(matched))
        self.account.values["nodes_without_value"] = bare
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
