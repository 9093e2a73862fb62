"""Answers that owe nothing to the package: dense algebra, the FFT, and hard graphs to try them on."""

import os
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse, stats

ROOT = Path(__file__).parents[1]


def data_file(name):
    path = Path(os.environ.get("SPARSE_GFSS_DATA", ROOT.parent / "shared" / "data")) / name
    if not path.exists():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"no real data at {path}")
    return path


class Exact:
    """The statistic, straight from its definition."""

    def __init__(self, adjacency):
        weights = adjacency.toarray() if sparse.issparse(adjacency) else np.asarray(adjacency, float)
        laplacian = np.diag(weights.sum(axis=1)) - weights
        lift = 2 * laplacian.diagonal().max() + 1  # puts the constant vector last
        values, vectors = np.linalg.eigh(laplacian + lift / len(weights))
        self.values, self.vectors = values[:-1], vectors[:, :-1]

    def gains(self, rho):
        return rho / np.maximum(self.values, rho)

    def loadings(self, y):
        return y @ self.vectors

    def statistic(self, y, rho, sigma=1.0):
        y = y / (y.std(axis=-1, keepdims=True) if sigma is None else sigma)
        return (self.loadings(y) ** 2 - 1) @ self.gains(rho)

    def z(self, y, rho, sigma=1.0):
        return self.statistic(y, rho, sigma) / np.sqrt(2 * (self.gains(rho) ** 2).sum())

    def filter(self, y, rho):
        return (self.loadings(y) * np.sqrt(self.gains(rho))) @ self.vectors.T


class ExactTorus(Exact):
    def __init__(self, side):
        ring = 2 - 2 * np.cos(2 * np.pi * np.arange(side) / side)
        self.side, self.values = side, np.add.outer(ring, ring).ravel()[1:]

    def loadings(self, y):
        return np.abs(np.fft.fft2(y.reshape(-1, self.side, self.side), norm="ortho")).reshape(len(y), -1)[
            :, 1:
        ]


class ExactPath(Exact):
    def __init__(self, n):
        self.values = 2 - 2 * np.cos(np.pi * np.arange(1, n) / n)

    def loadings(self, y):
        from scipy.fft import dct

        return dct(y, norm="ortho")[..., 1:]


def from_edges(sources, targets, n, weights=1.0):
    half = sparse.csr_array((np.broadcast_to(weights, len(sources)), (sources, targets)), shape=(n, n))
    half = half.maximum(half.T)
    return sparse.csr_array(half - sparse.diags_array(half.diagonal()))


def path(n):
    return from_edges(np.arange(n - 1), np.arange(1, n), n)


def star(n):
    return from_edges(np.zeros(n - 1, int), np.arange(1, n), n)


def cycle(n):
    return from_edges(np.arange(n), (np.arange(n) + 1) % n, n)


def hypercube(dimension):
    nodes = np.repeat(np.arange(2**dimension), dimension)
    return from_edges(nodes, nodes ^ np.tile(2 ** np.arange(dimension), 2**dimension), 2**dimension)


def tree(depth):
    children = np.arange(1, 2 ** (depth + 1) - 1)
    return from_edges(children, (children - 1) // 2, len(children) + 1)


def grid(side):
    return sparse.csr_array(sparse.kronsum(path(side), path(side)))


def neighbours(n, k=6, seed=0):
    """Nearest neighbours among points of uneven density."""
    from scipy.spatial import KDTree

    points = np.random.default_rng(seed).random((n, 2)) ** 2
    nearest = KDTree(points).query(points, k + 1)[1][:, 1:]
    return from_edges(np.repeat(np.arange(n), k), nearest.ravel(), n)


def power_law(n, seed=0):
    """Hubs, islands and small components."""
    rng = np.random.default_rng(seed)
    popularity = np.arange(1, n + 1) ** -0.8
    ends = rng.choice(n, (2, 2 * n), p=popularity / popularity.sum())
    return (from_edges(ends[0], ends[1], n) > 0).astype(float)


def reweighted(adjacency, decades, seed=0):
    upper = sparse.triu(adjacency).tocoo()
    weights = 10 ** np.random.default_rng(seed).uniform(-decades, decades, upper.nnz)
    return from_edges(upper.row, upper.col, adjacency.shape[0], weights)


def disjoint(*parts):
    return sparse.csr_array(sparse.block_diag(parts))


def noise(n_signals, n_nodes, seed=0):
    return np.random.default_rng(seed).standard_normal((n_signals, n_nodes))


def assert_level(pvalues, level):
    """Fails nine times in ten if the false alarms are twice the level, and also if there are hardly any."""
    n, alarms = len(pvalues), int(np.sum(np.asarray(pvalues) <= level))
    most = stats.binom.ppf(0.1, n, 2 * level) - 1
    assert stats.binom.sf(most, n, level) < 0.05, f"{n} p-values are too few to tell {level} from twice that"
    assert stats.binom.ppf(0.01, n, level / 2) <= alarms <= most, f"{alarms} false alarms in {n} at {level}"
