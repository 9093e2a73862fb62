"""Ever smaller graphs of merged nodes, so that all scales together cost little more than the finest."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from .._base.checks import Array
from .._graph.laplacian import Laplacian
from .._linalg.coarsening import aggregated
from .._linalg.rows import Rows

_STALLED = 0.95  # a layer that keeps this share of the edges costs as much as the last, and adds little
FINE_STEPS, COARSE_STEPS = (2, 8), (8,)  # of the walk: each count is a scale at which level sets are taken
_FEWEST_GROUPS = 16


@dataclass(frozen=True, eq=False)
class Layer:
    adjacency: sparse.csr_array
    links: Rows
    masses: Array  # how many of the graph's nodes each stands for
    walk: Rows  # a lazy random walk
    merge: Any  # sums the finer layer's nodes into these; None on the finest

    @classmethod
    def of(cls, adjacency: sparse.csr_array, masses: Array, merge: Any) -> "Layer":
        degrees = adjacency @ np.ones(len(masses))
        walk = sparse.diags_array(0.5 / np.where(degrees > 0, degrees, 1)) @ adjacency
        walk = walk + sparse.diags_array(np.where(degrees > 0, 0.5, 1))
        return cls(adjacency, Rows.of(adjacency, np.float64), masses, Rows.of(walk, np.float32), merge)

    @cached_property
    def first_walk(self) -> Rows:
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

    def piece(self, nodes: Array) -> Array:
        """As a mask, the component of the last of these nodes, among them."""
        labels = csgraph.connected_components(self.adjacency[nodes][:, nodes], directed=False)[1]
        mask = np.zeros(len(self.masses), bool)
        mask[nodes[labels == labels[-1]]] = True
        return mask

    def coarser(self) -> "Layer":
        owners, links, masses = aggregated(self.links, self.masses, 2)
        n, count = len(owners), len(masses)
        merge = sparse.csc_array((np.ones(n, np.float32), owners, np.arange(n + 1)), shape=(count, n)).tocsr()
        return Layer.of(links.matrix(count).sorted_indices(), masses, merge)


class Pyramid:
    def __init__(self, laplacian: Laplacian) -> None:
        self.position = laplacian.position
        self.layers = [Layer.of(laplacian.matrix(), np.ones(laplacian.n_nodes), None)]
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
