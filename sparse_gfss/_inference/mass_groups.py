"""Nodes of like mass. Where a model misjudges the noise, it misjudges such nodes alike."""

from dataclasses import dataclass

import numpy as np

from .._base.checks import Array
from .._graph.laplacian import Laplacian

N_GROUPS = 16  # what they leave of a trend with the mass falls as their square
_SAMPLED = 30_000  # nodes, and edges: enough to place each group's share to a few percent
_NEGLIGIBLE = 0.05  # of the null's variance


def mass_groups(masses: Array) -> Array:
    """None holds many nodes, and none spans many decades."""
    ascending = np.sort(masses)
    logs = np.log(np.maximum(ascending, masses[masses > 0].min()))
    ranks = np.searchsorted(ascending, ascending) / len(masses)
    groups = N_GROUPS * (ranks + (logs - logs[0]) / (np.ptp(logs) or 1)) / 2
    lightest = np.append(ascending, np.inf)[np.searchsorted(groups, np.arange(1, N_GROUPS))]
    return np.searchsorted(lightest, masses, "right").astype(np.int32)


@dataclass(frozen=True, eq=False)
class Assortativity:
    """How often the groups are neighbours, for an engine that does not know the masses."""

    nodes: Array  # a sample, in the caller's order
    members: Array  # (those nodes, groups)
    edges: Array  # (groups, groups): shares of all edges

    @classmethod
    def of(cls, laplacian: Laplacian, masses: Array) -> "Assortativity":
        n = laplacian.n_nodes
        n_entries = len(laplacian.indices)
        rng = np.random.default_rng(0)
        nodes, entries = (
            np.arange(size) if size <= _SAMPLED else np.sort(rng.integers(size, size=_SAMPLED))
            for size in (n, n_entries)
        )
        by_row = np.empty(n)
        by_row[laplacian.position] = masses
        ends = np.searchsorted(laplacian.indptr, entries, "right") - 1, laplacian.indices[entries]
        groups = mass_groups(np.concatenate([masses[nodes], *(by_row[end] for end in ends)]))
        first, second = groups[len(nodes) :].reshape(2, -1)
        edges = np.bincount(first * N_GROUPS + second, minlength=N_GROUPS**2) / max(len(entries), 1)
        return cls(nodes, np.eye(N_GROUPS)[groups[: len(nodes)]], edges.reshape(N_GROUPS, N_GROUPS))

    def unevenness(self, residuals: Array) -> Array:
        """By what share neighbours' products vary more than if the residuals lay anywhere.

        Cities are next to cities. If their counts vary more than the model says, so does the statistic.
        """
        squares = residuals[:, self.nodes] ** 2
        squares /= np.maximum(squares.mean(axis=1, keepdims=True), 1e-300)
        sums = squares @ self.members
        fourths = squares**2 @ self.members
        sizes = self.members.sum(axis=0)
        pairs = self.edges / np.maximum(np.outer(sizes, sizes) - np.diag(sizes), 1)
        near = ((sums @ pairs) * sums).sum(axis=1) - fourths @ pairs.diagonal()
        n = len(self.nodes)
        anywhere = (n**2 - fourths.sum(axis=1)) / (n * (n - 1))
        return np.maximum(near / np.maximum(anywhere, 1e-9) - 1 - _NEGLIGIBLE, 0)
