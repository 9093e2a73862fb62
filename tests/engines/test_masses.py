"""Unequal nodes in every engine, against the generalised eigenproblem."""

import numpy as np
import pytest
import reference as ref
from scipy import linalg, sparse

import sparse_gfss as sg

METHODS = ["dense", "deflation", "chebyshev", "resolvent", "multilevel", "auto"]


def exact_z(adjacency, precisions, y, rho):
    weights, masses = adjacency.toarray(), precisions / precisions.mean()
    laplacian = np.diag(weights.sum(axis=1)) - weights
    values, vectors = linalg.eigh(laplacian, np.diag(masses))
    gains, white = rho / np.maximum(values, rho), y * np.sqrt(precisions)
    white = white - np.outer(white @ np.sqrt(masses), np.sqrt(masses)) / len(masses)
    energy = ((white * np.sqrt(masses)) @ vectors) ** 2 @ gains
    return (energy - gains.sum() + 1) / np.sqrt(2 * ((gains**2).sum() - 1))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("decades", [1, 6])
def test_against_the_generalised_eigenproblem(method, decades):
    adjacency = ref.disjoint(ref.grid(20), ref.path(8), np.zeros((1, 1)))
    precisions = 10 ** np.random.default_rng(0).uniform(0, decades, 409)
    y = ref.noise(100, 409) / np.sqrt(precisions)
    result = sg.fit(adjacency, 0.2, sigma=precisions**-0.5, method=method, rng=0).score(y)
    error = result.z - exact_z(adjacency, precisions, y, 0.2)
    assert error.std() <= 0.01 and np.all(np.abs(error) <= 5 * result.z_error + 1e-4)


def test_equal_masses_give_the_plain_statistic():
    y = ref.noise(5, 144)
    weighed = sg.fit(ref.grid(12), 0.3, sigma=np.full(144, 2.0)).score(2 * y)
    assert weighed.z == pytest.approx(ref.Exact(ref.grid(12)).z(y, 0.3))


@pytest.mark.parametrize("method", METHODS)
def test_empty_areas_keep_the_test_calibrated(method):
    rng = np.random.default_rng(0)
    people = np.where(rng.random(400) < 0.1, 0, rng.lognormal(6, 1, 400))
    scanner = sg.fit(ref.grid(20), 0.2, population=people, method=method, rng=0)
    pvalues = scanner.score(rng.poisson(0.02 * people, (1000, 400)), sigma=1).pvalue
    assert 0.025 <= np.mean(pvalues <= 0.05) <= 0.075


@pytest.mark.parametrize("method", ["dense", "chebyshev"])
def test_empty_areas_do_not_lower_the_estimated_noise(method):
    rng = np.random.default_rng(0)
    people = np.where(rng.random(900) < 0.3, 0, rng.lognormal(6, 1, 900))
    scanner = sg.fit(ref.grid(30), 0.5, population=people, method=method, rng=0)
    z = scanner.score(rng.poisson(0.02 * people, (400, 900))).z
    assert abs(z.mean()) < 0.2


@pytest.mark.parametrize("method", ["resolvent", "chebyshev"])
@pytest.mark.parametrize("cases", [0.2, 5])
def test_counts_keep_their_false_alarms_where_weights_span_many_decades(method, cases):
    """Tightly tied nodes act as one, so a node's own stiffness says little of its diagonal."""
    rng = np.random.default_rng(4)
    upper = sparse.triu(sg.knn_graph(rng.random((1500, 2)), 5).adjacency, format="csr")
    upper.data = 10 ** rng.uniform(-3, 3, upper.nnz)
    people = rng.lognormal(0, 1.5, 1500)
    scanner = sg.fit(upper + upper.T, rho_range=(0.5, 64), population=people, method=method, rng=0)
    p = scanner.score(rng.poisson(cases * people, (1500, 1500))).pvalue
    assert 0.02 < (p <= 0.05).mean() < 0.07 and (p <= 0.001).mean() < 0.004


def test_a_map_that_is_mostly_uninhabited_gets_no_shift_of_z_from_the_resolvent():
    rng = np.random.default_rng(0)
    points = rng.random((1500, 2))
    graph = sg.knn_graph(points, 6)
    people = rng.lognormal(7, 1, 1500) * (np.sin(9 * points).prod(axis=1) > 0.2)
    counts = rng.poisson(0.05 * people, (16, 1500))
    exact, found = (
        sg.fit(graph, 0.5, population=people, method=method, rng=0).score(counts)
        for method in ("dense", "resolvent")
    )
    assert np.all(np.abs(found.z - exact.z) <= 3.5 * found.z_error)
