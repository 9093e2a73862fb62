"""The graphs that the benchmarks share, and exact answers where a graph has one."""

import os
from pathlib import Path

import numpy as np
from scipy import fft, ndimage, sparse
from scipy.sparse import csgraph

import sparse_gfss as sg

DATA = Path(os.environ.get("SPARSE_GFSS_DATA", Path(__file__).parents[2] / "shared" / "data"))


def points(n, seed=0):
    return sg.knn_graph(np.random.default_rng(seed).random((n, 2)), 8)


def power_law(n, seed=0):
    """Chung and Lu's model, degree exponent 2.5, mean degree 6; it leaves many small components."""
    rng = np.random.default_rng(seed)
    popularity = rng.permutation(np.arange(1, n + 1) ** (-2 / 3))
    ends = rng.choice(n, (2, 3 * n), p=popularity / popularity.sum())
    half = sparse.csr_array((np.ones(3 * n), tuple(ends)), shape=(n, n))
    return sg.as_graph(half + half.T, weights="ignore")


def florida():
    return sg.read_graph(DATA / "roads" / "FLA.gr.xz")


def facebook():
    return sg.read_graph(DATA / "facebook" / "facebook_edges.csv")


def ball(graph, centre, size):
    """The first `size` nodes that a breadth-first search reaches."""
    return csgraph.breadth_first_order(graph.adjacency, centre, return_predecessors=False)[:size]


def road_piece(size):
    graph = sg.read_graph(DATA / "roads" / "NY.gr.xz")
    return graph.subgraph(ball(graph, 0, size))


def shuffled(graph, seed=0):
    order = np.random.default_rng(seed).permutation(graph.n_nodes)
    return sg.as_graph(graph.adjacency[order][:, order]), order


def laplacian(graph):
    return sparse.csr_array(sparse.diags_array(graph.adjacency.sum(axis=1)) - graph.adjacency)


def noise(n_signals, n_nodes, seed=1):
    return np.random.default_rng(seed).standard_normal((n_signals, n_nodes))


def _z(values, loadings_of, y, rho):
    f = rho / np.maximum(values, rho)
    energy = np.array([(f * loadings_of(row - row.mean()) ** 2).sum() for row in y])
    return (energy - f.sum() + 1) / np.sqrt(2 * ((f**2).sum() - 1))


def torus_z(side, y, rho):
    ring = 2 - 2 * np.cos(2 * np.pi * np.arange(side) / side)
    return _z(
        np.add.outer(ring, ring), lambda row: np.abs(fft.fft2(row.reshape(side, side), norm="ortho")), y, rho
    )


def product_z(first, second, y, rho):
    (a, u), (b, v) = (np.linalg.eigh(laplacian(graph).toarray()) for graph in (first, second))
    return _z(np.add.outer(a, b), lambda row: u.T @ row.reshape(len(a), len(b)) @ v, y, rho)


def northeast():
    """The graph, the counties' positions and their populations."""
    import pandas as pd

    graph = sg.read_graph(DATA / "northeast" / "edges.csv")
    counties = pd.read_csv(DATA / "northeast" / "counties.csv", index_col="id").loc[graph.ids]
    return graph, counties[["x", "y"]].to_numpy(float), counties.population.to_numpy(float)


def stress_layout(distances):
    """Points in the plane whose distances are near these: classical scaling, then majorisation."""
    squares = distances**2 - (distances**2).mean(axis=0)
    values, vectors = np.linalg.eigh(-(squares - squares.mean(axis=1, keepdims=True)) / 2)
    layout = vectors[:, -2:] * np.sqrt(values[-2:])
    for _ in range(50):
        ratios = distances / np.maximum(np.linalg.norm(layout[:, None] - layout, axis=2), 1e-9)
        layout = (ratios.sum(axis=1)[:, None] * layout - ratios @ layout) / len(layout)
    return layout


def roads(n):
    """The nodes of Florida that are nearest to one of them."""
    graph = florida()
    return graph if n >= 10**6 else graph.subgraph(ball(graph, 500_000, n))


def populations(n, seed=2, sigma=1.5):
    return 1000 * np.random.default_rng(seed).lognormal(0, sigma, n)


def _reweighted(graph, weights_of):
    links = graph.adjacency.tocoo()
    return sg.as_graph(sparse.csr_array((weights_of(links.row, links.col), links.coords), shape=links.shape))


def by_distance(n, seed=0):
    """The graph of `points`, with weights of 1 / distance."""
    places = np.random.default_rng(seed).random((n, 2))
    return _reweighted(points(n, seed), lambda i, j: 1 / np.linalg.norm(places[i] - places[j], axis=1))


def grid(n):
    side = round(n**0.5)
    return sg.grid_graph((side, side))


def by_contrast(n, seed=0):
    """The grid, with the weights that segmentation takes from an image: flat patches, shading and grain."""
    side, rng = round(n**0.5), np.random.default_rng(seed)
    patches = np.digitize(ndimage.gaussian_filter(rng.standard_normal((side, side)), 12), [-0.015, 0, 0.015])
    shading = ndimage.gaussian_filter(rng.standard_normal((side, side)), 3)
    image = (patches + shading + 0.1 * rng.standard_normal((side, side))).ravel()
    return _reweighted(grid(n), lambda i, j: 1e-3 + np.exp(-(((image[i] - image[j]) / 0.3) ** 2)))
