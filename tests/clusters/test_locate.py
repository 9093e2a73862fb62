"""Power, and where the cluster is."""

import numpy as np
import pytest
import reference as ref
from scipy.sparse import csgraph

import sparse_gfss as sg


def square(side, row, column, size):
    inside = np.zeros((side, side), bool)
    inside[row : row + size, column : column + size] = True
    return inside.ravel()


def jaccard(cluster, inside):
    shared = inside[cluster.indices].sum()
    return shared / (cluster.size + inside.sum() - shared)


def test_power_and_overlap_on_the_papers_torus():
    scanner, inside, y = sg.fit(sg.torus(100), rng=0), square(100, 31, 57, 20), ref.noise(400, 10_000)
    assert np.mean(scanner.score(y + 0.4 * inside, sigma=1).pvalue <= 0.05) >= 0.93
    tops = [
        own[0] for own in scanner.locate_each(y[:16] + 0.6 * inside, rng=0, n_resamples=31, max_clusters=1)
    ]
    assert np.median([jaccard(top, inside) for top in tops]) >= 0.75


@pytest.mark.parametrize("method", ["dense", "deflation", "chebyshev", "resolvent"])
def test_raised_and_lowered_clusters(method):
    graph = sg.as_graph(sg.torus(30), ids=[f"n{k}" for k in range(900)])
    high, low = square(30, 2, 2, 8), square(30, 18, 15, 6)
    y = 10 + ref.noise(1, 900)[0] + 2 * high - 2 * low
    scanner = sg.fit(graph, 0.3, method=method)
    first, second, *rest = clusters = scanner.locate(y, rng=0, n_resamples=199)
    assert (first.direction, second.direction) == ("raised", "lowered")
    assert first.pvalue <= second.pvalue < 0.005 and first.pvalue_fitted and first.observed is None
    shuffled = scanner.locate(y, rng=0, n_resamples=199, search="level-sets")
    assert [cluster.pvalue for cluster in shuffled[:2]] == [0.005, 0.005]
    assert (
        jaccard(first, high) > 0.75
        and jaccard(second, low) > 0.75
        and all(other.pvalue > 0.05 for other in rest)
    )
    assert np.bincount(np.concatenate([cluster.indices for cluster in clusters])).max() == 1
    background = ~np.isin(graph.ids, [*first.nodes, *second.nodes])
    for cluster in clusters:
        inside = np.isin(graph.ids, cluster.nodes)
        background &= ~inside
        assert csgraph.connected_components(graph.adjacency[inside][:, inside])[0] == 1
        assert (cluster.mean_inside, cluster.mean_outside) == pytest.approx(
            (y[inside].mean(), y[background].mean())
        )
        cut = graph.adjacency[inside][:, ~inside].sum()
        assert cluster.cut_sparsity == pytest.approx(900 * cut / (cluster.size * (900 - cluster.size)))
    assert jaccard(scanner.locate(y, rng=0, n_resamples=19, direction="lowered")[0], low) > 0.75


@pytest.mark.parametrize("kind", ["normal", "counts"])
def test_noise_holds_no_more_clusters_than_chance(kind):
    scanner, rng = sg.fit(ref.neighbours(300), 0.3), np.random.default_rng(0)
    population = rng.lognormal(1, 1.2, 300)
    y, options = (
        (ref.noise(150, 300), {})
        if kind == "normal"
        else (rng.poisson(population, (150, 300)), {"population": population})
    )
    pvalues = np.array(
        [
            scanner.locate(row, rng=k, n_resamples=39, max_clusters=1, **options)[0].pvalue
            for k, row in enumerate(y)
        ]
    )
    ref.assert_level(pvalues, 0.1)


def test_a_whole_component_and_missing_values():
    y = ref.noise(1, 230)[0] + 5 * (np.arange(230) >= 200)
    y[:50] = np.nan
    top = sg.fit(ref.disjoint(ref.neighbours(200), ref.cycle(30)), 0.2).locate(y, rng=0, nan_policy="omit")[0]
    assert top.indices.tolist() == top.nodes.tolist() == list(range(200, 230)) and top.cut_sparsity == 0


@pytest.mark.parametrize(
    "adjacency", [ref.path(2), ref.path(3), ref.star(200), np.zeros((50, 50)), 1 - np.eye(80)]
)
def test_graphs_without_regions(adjacency):
    clusters = sg.fit(adjacency, 1.0).locate(ref.noise(1, adjacency.shape[0])[0], rng=0, n_resamples=99)
    assert all(cluster.pvalue > 0.05 for cluster in clusters)
