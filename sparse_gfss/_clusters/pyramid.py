"""Ever smaller graphs of merged nodes, so that all scales together cost little more than the finest."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from .._base.checks import Array
from .._kernels.blocks import WIDTH, lanes_of, new_block
from .._kernels.rows import csr_product
from .._linalg.coarsening import aggregated
from .._linalg.rows import CsrMatrix

_STALLED = 0.95  # a layer that keeps this share of the edges costs as much as the last, and adds little
FINE_STEPS = (2, 8)  # of the walk: each count is a scale at which level sets are taken
COARSE_STEPS = (8,)
_FEWEST_GROUPS = 16


@dataclass(frozen=True, eq=False)
class Layer:
    adjacency: sparse.csr_array
    links: CsrMatrix
    masses: Array  # how many of the graph's nodes each stands for
    walk: CsrMatrix  # a lazy random walk
    merge: Any  # sums the finer layer's nodes into these; None on the finest
    points: Array | None  # the mean position of each node's members

    @classmethod
    def of(cls, adjacency: sparse.csr_array, masses: Array, merge: Any, points: Array | None) -> "Layer":
        degrees = adjacency @ np.ones(len(masses))
        walk = sparse.diags_array(0.5 / np.where(degrees > 0, degrees, 1)) @ adjacency
        walk = walk + sparse.diags_array(np.where(degrees > 0, 0.5, 1))
        return cls(
            adjacency,
            CsrMatrix.of(adjacency, np.float64),
            masses,
            CsrMatrix.of(walk, np.float32),
            merge,
            points,
        )

    @cached_property
    def first_walk(self) -> CsrMatrix:
        """A step from sums over each node's members to their means."""
        return replace(
            self.walk, values=(self.walk.values / self.masses[self.walk.indices]).astype(np.float32)
        )

    @cached_property
    def reach(self) -> int:
        """How far apart the rows of two neighbours can be."""
        rows = np.repeat(np.arange(len(self.masses), dtype=np.int32), np.diff(self.links.indptr))
        return int((self.links.indices.view(np.int32) - rows).max(initial=0))

    @cached_property
    def mean_degree(self) -> float:
        return float(self.links.values.sum() / len(self.masses)) or 1.0

    @cached_property
    def walk_matrix(self) -> sparse.csr_array:
        return self.walk.matrix(len(self.masses))

    def penalty(self, steps: int) -> float:
        """The price of a level set's cut. Smoother fields have fewer level sets, and pay less."""
        return 2 / (self.mean_degree * np.sqrt(steps))

    @cached_property
    def degrees(self) -> Array:
        return self.adjacency @ np.ones(len(self.masses))

    @cached_property
    def owners(self) -> Array:
        """Which of these nodes holds each of the finer layer's."""
        return self.merge.tocsc().indices

    @cached_property
    def merging(self) -> CsrMatrix:
        return CsrMatrix.of(self.merge, np.float32)

    def among(self, nodes: Array) -> sparse.csr_array:
        return self.adjacency[nodes][:, nodes]

    def around(self, nodes: Array, size: int, allowed: Array) -> Array:
        """These nodes and whole rings of allowed neighbours, until there are that many; sorted."""
        unreached = allowed.copy()
        rings = [nodes]
        unreached[nodes] = False
        while len(rings[-1]) and sum(map(len, rings)) < size:
            starts, stops = (self.adjacency.indptr[rings[-1] + shift] for shift in (0, 1))
            ends = np.cumsum(stops - starts)
            neighbours = self.adjacency.indices[np.arange(ends[-1]) + np.repeat(stops - ends, stops - starts)]
            rings.append(np.unique(neighbours[unreached[neighbours]]))
            unreached[rings[-1]] = False
        return np.sort(np.concatenate(rings))

    def piece(self, nodes: Array) -> Array:
        """As a mask, the component of the last of these nodes, among them."""
        labels = csgraph.connected_components(self.among(nodes), directed=False)[1]
        mask = np.zeros(len(self.masses), bool)
        mask[nodes[labels == labels[-1]]] = True
        return mask

    def coarser(self) -> "Layer":
        owners, links, masses = aggregated(self.links, self.masses, 2)
        n = len(owners)
        count = len(masses)
        merge = sparse.csc_array((np.ones(n, np.float32), owners, np.arange(n + 1)), shape=(count, n)).tocsr()
        points = (
            None if self.points is None else merge @ (self.points * self.masses[:, None]) / masses[:, None]
        )
        return Layer.of(links.matrix(count).sorted_indices(), masses, merge, points)


class Pyramid:
    def __init__(self, adjacency: sparse.csr_array, points: Array | None = None) -> None:
        self.layers = [Layer.of(adjacency, np.ones(adjacency.shape[0]), None, points)]
        while len(self.layers[-1].masses) > 4 * _FEWEST_GROUPS:
            layer = self.layers[-1].coarser()
            if layer.adjacency.nnz >= _STALLED * self.layers[-1].adjacency.nnz:
                break
            self.layers.append(layer)

    def summed(self, values: Array) -> list[Array]:
        """Values by row, summed on each layer."""
        sums = [values]
        for layer in self.layers[1:]:
            sums.append(layer.merge @ sums[-1])
        return sums

    def stacked(self, block: Array) -> list[Array]:
        """The same for a block."""
        stack = [block]
        for layer in self.layers[1:]:
            stack.append(new_block(len(layer.masses), WIDTH, np.float32))
            csr_product(*layer.merging.arrays, stack[-2], stack[-1], lanes_of(block))
        return stack

    def owners(self, depth: int, rows: Array) -> Array:
        for layer in self.layers[1 : depth + 1]:
            rows = layer.owners[rows]
        return rows

    def rows_of(self, depth: int, nodes: Array) -> Array:
        """The sorted rows in the connected part around the last of these nodes of a layer."""
        nodes = np.flatnonzero(self.layers[depth].piece(nodes))
        for layer in self.layers[depth:0:-1]:
            nodes = layer.merge[nodes].indices
        return np.sort(nodes).astype(np.intp)
