"""A graph with values on it, as the files gave them."""

import re
from dataclasses import dataclass, field

import numpy as np

from .._base.checks import Array
from .._graph.graph import Graph
from .._graph.images import Image
from .._graph.shapes import GeoFrame
from .account import Account
from .layers import MapLayer
from .timeline import Timeline

_NAME = re.compile(r"(?i)([a-z]*_?)?name(_?\d+)?")


def is_name_column(name: str) -> bool:
    return _NAME.fullmatch(name) is not None


@dataclass(frozen=True, eq=False)
class Features:
    """A layer, whole, and where each of its features went."""

    layer: MapLayer
    nodes: Array  # -1 for a feature that was not tested; several may share a node

    def of_nodes(self, n_nodes: int) -> Array:
        """Each node's first feature, or -1."""
        firsts = np.full(n_nodes, -1)
        tested = np.flatnonzero(self.nodes >= 0)[::-1]
        firsts[self.nodes[tested]] = tested
        return firsts

    def shapes(self, n_nodes: int) -> GeoFrame | None:
        firsts = self.of_nodes(n_nodes)
        return self.layer.shapes.iloc[firsts] if (firsts >= 0).all() else None

    def names(self, asked: str | None) -> list[str] | None:
        """Of the features: the column asked for, or else the most telling that is called a name."""
        table = self.layer.table()
        if asked:
            return table.text(table.find(asked))
        named = [k for k, name in enumerate(table.names) if is_name_column(name) and not table.is_numeric(k)]
        return max(map(table.text, named), key=lambda cells: len(set(cells)), default=None)


@dataclass(frozen=True, kw_only=True, eq=False)
class Inputs:
    """The last axis of each array is the graph's node, but for `coordinates`."""

    graph: Graph
    names: list[str]  # of the signals; in time there is one
    matrix: Array  # a row for each signal, or in time for each step
    nan_policy: str = "raise"  # the user's, or one that passes over the gaps which the reading made
    role: str | None = None  # of the baseline: the flag of a family of noise, or "margins"
    baseline: Array | None = None
    covariates: tuple[Array, ...] = ()
    timeline: Timeline | None = None
    ends_with_data: bool = True  # whether the last step is merely the last that has a row
    coordinates: Array | None = None  # (nodes, 2), for the report's map
    labels: list[str] | None = None
    features: Features | None = None
    image: Image | None = None  # if the values are one
    account: Account = field(default_factory=Account)
