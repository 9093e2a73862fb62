"""Every engine on every hard graph, against answers from the definition."""

from functools import cache

import numpy as np
import pytest
import reference as ref
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import sparse

import sparse_gfss as sg

TOL = 0.01
ENGINES = {
    "dense": {"method": "dense"},
    "auto": {},
    "deflation": {"method": "deflation"},
    "deflation-multigrid": {"method": "deflation", "solver": "multigrid"},
    "chebyshev": {"method": "chebyshev"},
    "resolvent": {"method": "resolvent"},
    "multilevel": {"method": "multilevel"},
    "resolvent-multigrid": {"method": "resolvent", "solver": "multigrid"},
    "resolvent-jacobi": {"method": "resolvent", "solver": "jacobi"},
}
SPARSE = ["deflation", "chebyshev", "resolvent"]
GRAPHS = {
    "path and island": (lambda: ref.disjoint(ref.path(5), np.zeros((1, 1))), 0.5),
    "500 paths": (lambda: ref.disjoint(*[ref.path(3)] * 500), 0.5),
    "paths, rho above": (lambda: ref.disjoint(*[ref.path(3)] * 150), 2.0),
    "no edges": (lambda: sparse.csr_array((300, 300)), 1.0),
    "two nodes": (lambda: ref.path(2), 1.0),
    "three nodes": (lambda: ref.path(3), 2.0),
    "star": (lambda: ref.star(600), 0.5),
    "star at its eigenvalue": (lambda: ref.star(600), 1.0),
    "star, rho above": (lambda: ref.star(400), 2.0),
    "complete": (lambda: 1 - np.eye(70), 70.0),
    "even cycle": (lambda: ref.cycle(400), 0.01),
    "hypercube": (lambda: ref.hypercube(9), 4.0),
    "binary tree": (lambda: ref.tree(8), 0.05),
    "neighbours": (lambda: ref.neighbours(800), 0.3),
    "nothing below rho": (lambda: ref.grid(20), 0.005),
    "everything below rho": (lambda: ref.grid(18), 20.0),
    "hubs": (lambda: ref.power_law(900), 0.6),
    "weights": (lambda: ref.reweighted(ref.grid(25), 1), 0.1),
    "wide weights": (lambda: ref.reweighted(ref.grid(20), 6), 0.01),
}


@cache
def case(name):
    build, rho = GRAPHS[name]
    adjacency = build()
    return adjacency, rho, ref.Exact(adjacency)


def assert_agrees(result, exact, tol=TOL):
    """z scatters about the truth by at most tol, and z_error covers the rest."""
    error = result.z - exact
    assert error.std() <= tol
    assert abs(error.mean()) <= 4 * np.median(result.z_error) + 1e-6
    assert np.all(np.abs(error) <= 5 * result.z_error + 1e-6)
    assert np.median(result.z_error) < 0.1


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("name", GRAPHS)
def test_hard_graphs(name, engine):
    adjacency, rho, exact = case(name)
    if name == "wide weights" and engine == "resolvent-jacobi":
        with pytest.raises(sg.ConvergenceError, match="auto"):
            sg.fit(adjacency, rho, rng=0, **ENGINES[engine])
        return
    scanner = sg.fit(adjacency, rho, rng=0, **ENGINES[engine])
    y = ref.noise(200, adjacency.shape[0])
    assert_agrees(scanner.score(y, sigma=1, null="gaussian"), exact.z(y, rho))
    truth = exact.filter(y[:3], rho)
    assert np.linalg.norm(scanner.filter(y[:3]) - truth) <= TOL * np.linalg.norm(truth)


@pytest.mark.parametrize("name", GRAPHS)
def test_hard_graphs_on_the_lanczos_kernels_for_large_ones(name, monkeypatch):
    monkeypatch.setattr("sparse_gfss._kernels.tall.LONG", 0)
    adjacency, rho, exact = case(name)
    y = ref.noise(200, adjacency.shape[0])
    result = sg.gfss(adjacency, y, rho, method="deflation", rng=0, sigma=1, null="gaussian")
    assert_agrees(result, exact.z(y, rho))


def test_a_series_that_would_be_too_long_is_refused():
    with pytest.raises(sg.ConvergenceError, match="auto"):
        sg.fit(ref.reweighted(ref.grid(20), 6), rho_range=(1e-6, 1e4), method="chebyshev", rng=0)


@pytest.mark.parametrize("method", [*SPARSE, "auto"])
@pytest.mark.parametrize("rho", [1e-5, 1e-3])
def test_long_path(method, rho):
    y = ref.noise(96 if rho < 1e-4 else 960, 5000)
    result = sg.gfss(ref.path(5000), y, rho, method=method, sigma=1, rng=1)
    assert_agrees(result, ref.ExactPath(5000).z(y, rho))


@pytest.mark.parametrize("method", [*SPARSE, "auto"])
def test_large_star(method):
    n, rho, y = 10_000, 0.5, ref.noise(96, 10_000)
    hub_mode = np.append(n - 1, -np.ones(n - 1)) / np.sqrt(n * (n - 1))
    on_hub = (y @ hub_mode) ** 2
    statistic = rho * (n * y.var(axis=1) - on_hub - (n - 2)) + rho / n * (on_hub - 1)
    result = sg.gfss(ref.star(n), y, rho, method=method, sigma=1, rng=1)
    assert_agrees(result, statistic / np.sqrt(2 * (n - 2) * rho**2))


@pytest.mark.parametrize("engine", [name for name in ENGINES if name != "dense"])
def test_shuffled_torus_in_float32(engine):
    side, rho = 230, 0.1 if "resolvent" in engine else 0.008
    order = np.random.default_rng(0).permutation(side**2)
    scanner = sg.fit(sg.torus(side).adjacency[order][:, order], rho, rng=0, **ENGINES[engine])
    y = ref.noise(64, side**2)
    batch = scanner.score(y[:, order])
    assert_agrees(batch, ref.ExactTorus(side).z(y, rho, None))
    for count in (1, 3, 7):  # the narrow kernels
        assert scanner.score(y[:count, order]).z == pytest.approx(batch.z[:count], abs=TOL / 10)


@pytest.mark.parametrize("method", SPARSE)
def test_product_of_irregular_graphs(method):
    first, second, rho = ref.power_law(150), ref.neighbours(140), 0.5 if method == "resolvent" else 0.05
    (a, u), (b, v) = (np.linalg.eigh(np.diag(w.sum(axis=1)) - w.toarray()) for w in (first, second))
    y = ref.noise(64, 150 * 140)
    y -= y.mean(axis=1, keepdims=True)
    f = rho / np.maximum(np.add.outer(a, b), rho)
    energy = (f * (u.T @ y.reshape(-1, 150, 140) @ v) ** 2).sum(axis=(1, 2))
    result = sg.gfss(sg.cartesian_product(first, second), y, rho, method=method, sigma=1, rng=0)
    assert_agrees(result, (energy - f.sum() + 1) / np.sqrt(2 * ((f**2).sum() - 1)))


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("strength", [8, 1000])
def test_awkward_signals_get_an_honest_error(engine, strength):
    adjacency = ref.disjoint(ref.power_law(500), ref.neighbours(300), ref.path(20))
    exact = ref.Exact(adjacency)
    k = np.searchsorted(exact.values, 0.5)
    shapes = [exact.vectors[:, k], np.eye(820)[0], (np.arange(820) >= 800) / 20**0.5, exact.vectors[:, -30]]
    y = strength * np.array(shapes) + ref.noise(4, 820)
    result = sg.gfss(
        adjacency, y, exact.values[k], sigma=1, rng=0, null="gaussian", n_probes=1024, **ENGINES[engine]
    )
    truth = exact.z(y, exact.values[k])
    assert np.all(np.abs(result.z - truth) <= 3 * result.z_error + 1e-9 * np.abs(truth))
    assert np.all(
        np.abs(result.z - truth) <= TOL * (np.abs(truth) + 4)
    )  # the signal's share, and the noise's


def test_only_the_awkward_signals_of_a_large_batch_are_refined():
    side, wave = 230, 12
    rho = 2 - 2 * np.cos(2 * np.pi * wave / side)
    at_rho = np.tile(np.cos(2 * np.pi * wave * np.arange(side) / side), side) * 2**0.5 / side
    y = ref.noise(16, side**2)
    y[[3, 9, 14]] += np.outer([1000, 15, 40], at_rho)
    result = sg.gfss(sg.torus(side), y, rho, method="chebyshev", sigma=1, null="gaussian", rng=0)
    truth = ref.ExactTorus(side).z(y, rho)
    assert np.all(np.abs(result.z - truth) <= 3 * result.z_error)
    assert np.all(np.abs(result.z - truth - np.median(result.z - truth)) <= TOL * (np.abs(truth) + 4))


@pytest.mark.parametrize("method", SPARSE)
def test_tighter_tol_is_met(method):
    adjacency, rho, exact = case("neighbours")
    y = ref.noise(64, 800)
    result = sg.gfss(adjacency, y, rho, method=method, sigma=1, tol=1e-4, n_probes=800)
    assert_agrees(result, exact.z(y, rho), tol=1e-4)


@pytest.mark.parametrize("method", SPARSE)
def test_shared_offset_matches_its_stated_error(method):
    adjacency, rho, exact = case("binary tree")
    y = ref.noise(64, 511)
    results = [
        sg.gfss(adjacency, y, rho, method=method, sigma=1, n_probes=32, rng=seed) for seed in range(30)
    ]
    ratios = [(result.z - exact.z(y, rho)).mean() / np.median(result.z_error) for result in results]
    assert 0.4 < np.sqrt(np.mean(np.square(ratios))) < 1.4


@pytest.mark.parametrize("method", SPARSE)
def test_more_probes_shrink_the_error(method):
    adjacency, y = ref.neighbours(2000), ref.noise(64, 2000)
    rough = sg.fit(adjacency, 0.1, method=method, n_probes=32, rng=0)
    fine = rough.with_probes(480, rng=0)
    assert (rough.n_probes, fine.n_probes) == (32, 512)
    assert fine.score(y).z_error.mean() < 0.6 * rough.score(y).z_error.mean()
    assert_agrees(fine.score(y, sigma=1), ref.Exact(adjacency).z(y, 0.1))


@pytest.mark.parametrize("method", ["dense", *SPARSE])
def test_separate_components(method):
    parts = ref.neighbours(200), ref.cycle(100)
    y = ref.noise(32, 300) + 1e6 * (np.arange(300) < 200)
    result = sg.gfss(
        ref.disjoint(*parts), y, 0.2, method=method, components="separate", sigma=1, n_probes=300
    )
    first, second = ref.Exact(parts[0]), ref.Exact(parts[1])
    truth = first.statistic(y[:, :200] - 1e6, 0.2) + second.statistic(y[:, 200:], 0.2)
    assert result.statistic == pytest.approx(truth, abs=0.3)
    assert sg.gfss(ref.disjoint(*parts), y[0], 0.2, method=method).pvalue < 1e-20


@example(4, 1.0, 0.125, "chebyshev", 1)
@given(
    st.integers(2, 40),
    st.floats(0.02, 1),
    st.floats(0.01, 10),
    st.sampled_from(list(ENGINES)),
    st.integers(0, 99),
)
def test_random_graphs(n, density, rho, engine, seed):
    rng = np.random.default_rng(seed)
    weights = np.triu(rng.uniform(0.1, 2, (n, n)) * (rng.random((n, n)) < density), 1)
    y = 3 + 2 * ref.noise(32, n, seed)
    result = sg.gfss(weights + weights.T, y, rho, sigma=2, rng=seed, null="gaussian", **ENGINES[engine])
    assert_agrees(result, ref.Exact(weights + weights.T).z(y, rho, 2), tol=1.5 * TOL)


@pytest.mark.parametrize("engine", ["chebyshev", "resolvent-jacobi"])
@pytest.mark.parametrize("dimension", [9, 10])
def test_a_much_repeated_eigenvalue_right_at_rho(dimension, engine):
    adjacency = ref.hypercube(dimension)
    exact, y = ref.Exact(adjacency), ref.noise(1500, 2**dimension)
    for rho in (2.0, 4.0):
        scanner = sg.fit(adjacency, rho, rng=0, **ENGINES[engine])
        assert_agrees(scanner.score(y, sigma=1, null="gaussian"), exact.z(y, rho))


@pytest.mark.parametrize("method", ["resolvent", "chebyshev"])
def test_probes_that_stop_early_keep_the_stated_error(method, monkeypatch):
    monkeypatch.setattr("sparse_gfss._engines.sampling.NEGLIGIBLE_SECONDS", 0)
    adjacency, y, rho = ref.power_law(1500), ref.noise(256, 1500), 0.8
    exact, totals = ref.Exact(adjacency).z(y, rho), []

    def note(stage, done, total):
        totals.extend([total] * (stage == "probes"))

    results = [sg.gfss(adjacency, y, rho, method=method, sigma=1, rng=k, progress=note) for k in range(10)]
    assert 0 < max(totals) < 256 / 16
    offsets = [(result.z - exact).mean() / np.median(result.z_error) for result in results]
    assert np.sqrt(np.mean(np.square(offsets))) < 1.2
    assert max((result.z - exact).std() for result in results) < TOL
