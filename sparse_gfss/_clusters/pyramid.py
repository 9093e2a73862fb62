"""The search for a cluster: connected level sets of the values, smoothed at every scale.

Coarse scales run on ever smaller graphs of merged nodes, so all scales together cost little more
than the finest, whatever the engine and rho.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from .._base.checks import Array
from .._graph.laplacian import Laplacian
from .._kernels.blocks import as_block, lanes_of, zeros_like
from .._kernels.rows import csr_product
from .._kernels.walks import pair_up, sweep
from .._linalg.multigrid import Rows

_FINE_STEPS, _COARSE_STEPS = (2, 8), (8,)
_FEWEST_GROUPS = 16


@dataclass(frozen=True, eq=False)
class Layer:
    adjacency: Any
    links: Rows
    masses: Array  # how many of the graph's nodes each stands for
    walk: Rows  # a lazy random walk
    merge: Any  # sums the finer layer's nodes into these; None on the finest

    @classmethod
    def of(cls, adjacency: Any, masses: Array, merge: Any) -> "Layer":
        degrees = adjacency @ np.ones(len(masses))
        walk = sparse.diags_array(0.5 / np.where(degrees > 0, degrees, 1)) @ adjacency
        walk = walk + sparse.diags_array(np.where(degrees > 0, 0.5, 1))
        return cls(adjacency, Rows.of(adjacency, np.float64), masses, Rows.of(walk, np.float32), merge)

    @property
    def mean_degree(self) -> float:
        return float(self.links.values.sum() / len(self.masses)) or 1.0

    def coarser(self) -> "Layer":
        adjacency, masses, merges = self.adjacency, self.masses, []
        for _ in range(2):
            groups = np.full(len(masses), -1)
            count = pair_up(*Rows.of(adjacency, np.float64).arrays, masses, groups)
            merge = sparse.csr_array(
                (np.ones(len(groups)), (groups, np.arange(len(groups)))), shape=(count, len(groups))
            )
            adjacency, masses = merge @ adjacency @ merge.T, merge @ masses
            adjacency = sparse.csr_array(adjacency - sparse.diags_array(adjacency.diagonal()))
            merges.append(merge)
        return Layer.of(adjacency, masses, (merges[1] @ merges[0]).astype(np.float32))


@dataclass(frozen=True)
class Candidate:
    """The best set at one scale: the component of the last of `nodes`, among `nodes`."""

    score: float
    depth: int
    sign: int
    nodes: Array


class Pyramid:
    def __init__(self, laplacian: Laplacian) -> None:
        self.layers = [Layer.of(laplacian.matrix(), np.ones(laplacian.n_nodes), None)]
        while len(self.layers[-1].masses) > 4 * _FEWEST_GROUPS:
            layer = self.layers[-1].coarser()
            if layer.adjacency.nnz >= 0.95 * self.layers[-1].adjacency.nnz:
                break
            self.layers.append(layer)

    def search(self, block: Array, count: int, signs: tuple[int, ...]) -> Iterator[list[Candidate]]:
        """For each scale, the best candidate of each of the block's first `count` lanes."""
        sums, n_nodes = block, float(len(block))
        for depth, layer in enumerate(self.layers):
            sums = layer.merge @ sums if depth else sums
            field = as_block(sums / layer.masses[:, None].astype(np.float32), np.float32)
            spare, done = zeros_like(field), 0
            for steps in _COARSE_STEPS if depth else _FINE_STEPS:
                for _ in range(steps - done):
                    csr_product(*layer.walk.arrays, field, spare, lanes_of(field))
                    field, spare = spare, field
                done, penalty = steps, 2 / (layer.mean_degree * np.sqrt(steps))
                best = []
                for lane, (low, high) in enumerate(_extremes(field, count)):
                    candidates = []
                    for sign in signs:
                        nodes = high if sign > 0 else low
                        values = sign * sums[nodes, lane].astype(np.float64)
                        score, turn = sweep(
                            *layer.links.arrays, layer.masses, nodes, values, n_nodes, penalty
                        )
                        candidates.append(Candidate(score, depth, sign, nodes[: turn + 1]))
                    best.append(
                        max(candidates, key=lambda candidate: (len(candidate.nodes) > 0, candidate.score))
                    )
                yield best

    def members(self, candidate: Candidate) -> Array:
        """The candidate as a mask over its own layer."""
        adjacency, nodes = self.layers[candidate.depth].adjacency, candidate.nodes
        labels = csgraph.connected_components(adjacency[nodes][:, nodes], directed=False)[1]
        mask = np.zeros(adjacency.shape[0], bool)
        mask[nodes[labels == labels[-1]]] = True
        return mask


def _extremes(field: Array, count: int) -> Iterator[tuple[Array, Array]]:
    """Each lane's lowest and highest nodes, most extreme first.

    A large layer gives only a small share: any larger set is a coarser layer's to find.
    """
    n = len(field)
    kept = max(min(n // 2, 10_000), n // 40, 1)
    stride = 1 + n // 20_000
    bars = np.quantile(field[::stride, :count], [kept / n, 1 - kept / n], axis=0).astype(field.dtype)
    rows, lanes = np.nonzero((field[:, :count] <= bars[0]) | (field[:, :count] >= bars[1]))
    values = field[rows, lanes]
    for lane in range(count):
        mine = np.flatnonzero(lanes == lane)
        order = rows[mine[np.argsort(values[mine])]]
        n_low = int((values[mine] <= bars[0, lane]).sum())
        n_high = int((values[mine] >= bars[1, lane]).sum())
        yield order[:n_low].copy(), order[::-1][:n_high].copy()
