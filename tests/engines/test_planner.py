"""Choosing rho and an engine, and finding every eigenpair."""

import numpy as np
import pytest
import reference as ref

import sparse_gfss as sg


@pytest.mark.parametrize("solver", ["direct", "multigrid"])
@pytest.mark.parametrize(
    ("adjacency", "rho"),
    [(ref.tree(9), 0.2), (ref.hypercube(9), 6.5), (ref.disjoint(*[ref.cycle(30)] * 20), 0.2)],
)
def test_lanczos_finds_every_repeated_eigenvalue(adjacency, rho, solver):
    values = ref.Exact(adjacency).values
    expected = values[(values > 1e-9) & (values < rho)]
    engine = sg.fit(adjacency, rho, method="deflation", solver=solver, rng=0)._model.engine
    assert len(expected) > 32  # more copies than two blocks hold
    np.testing.assert_allclose(np.sort(engine.values[engine.values < rho]), expected, rtol=1e-4)
    held = engine.vectors[:, : len(engine.values)]
    np.testing.assert_allclose(held.T @ held, np.eye(held.shape[1]), atol=1e-8)


@pytest.mark.parametrize("method", ["dense", "deflation", "chebyshev", "resolvent", "auto"])
def test_rho_index_and_quantile(method):
    adjacency = ref.neighbours(400)
    values = np.append(0, ref.Exact(adjacency).values)
    assert sg.fit(adjacency, rho_index=9, method=method).rho == pytest.approx(values[8])
    assert sg.fit(adjacency, rho_quantile=0.05, method=method).rho == pytest.approx(values[19])


def test_rho_on_a_large_graph():
    values = np.append(0, np.sort(ref.ExactTorus(150).values))
    assert sg.plan(sg.torus(150), rho_index=24, rng=0).rhos[0] == pytest.approx(values[23], rel=1e-4)
    assert sg.plan(sg.torus(150), rho_quantile=0.05, rng=0).rhos[0] == pytest.approx(values[1124], rel=0.04)
    with pytest.warns(sg.InputWarning, match="estimated"):
        assert sg.plan(sg.torus(150), rho_index=9000, rng=0).rhos[0] == pytest.approx(values[8999], rel=0.04)


@pytest.mark.parametrize("method", ["chebyshev", "resolvent"])
@pytest.mark.parametrize(
    "adjacency", [ref.star(5000), ref.hypercube(12), ref.disjoint(*[ref.path(3)] * 2000)]
)
def test_default_range_when_eigenvalues_repeat(adjacency, method):
    rhos = sg.plan(adjacency, method=method, rng=0).rhos  # the least eigenvalue above zero is 1 or 2
    assert 0.1 < rhos[0] <= 2 and rhos[-1] < 12


def test_the_default_range_reaches_the_second_eigenvalue_where_that_is_cheap():
    for side, options, rank in ((120, {}, 1), (120, {"rho_range": "narrow"}, 14), (400, {}, 159)):
        lowest = sg.plan(sg.torus(side), rng=0, **options).rhos[0]
        # Below the second eigenvalue every rho gives the same test, so an estimate may err low.
        assert 0.25 < lowest / np.sort(ref.ExactTorus(side).values)[rank - 1] < 1.6


def test_auto_follows_the_graph_and_the_hints():
    road, mesh = ref.tree(15), sg.torus(200)
    assert sg.plan(sg.torus(20), 0.1).method == "dense"
    assert sg.plan(mesh, 0.5).method == "chebyshev"
    assert sg.plan(ref.reweighted(road, 5), rho_range=(1e-4, 100)).method == "resolvent"
    assert sg.plan(mesh, 1e-7, n_signals=10**6).method == "deflation"
    assert sg.plan(mesh, 0.1, n_signals=10**6).method == "multilevel"
    assert sg.plan(mesh, 0.1, n_signals=1).method == "chebyshev"
    tight = sg.plan(mesh, 0.01, n_signals=10**6, memory=3.5e7, n_jobs=1)
    assert tight.method in ("chebyshev", "multilevel") and "deflation needs" in tight.reason
    assert sg.plan(mesh, 0.5, rng=0).eigenvalues_below == pytest.approx(
        (ref.ExactTorus(200).values < 0.5).sum(), rel=0.3
    )
    assert "eigenvalues below rho" in repr(sg.fit(mesh, 2.0))


@pytest.mark.parametrize(("method", "memory"), [("dense", None), ("deflation", None), ("auto", 1e6)])
def test_what_cannot_fit_is_refused(method, memory):
    with pytest.raises(sg.InputError, match=r"[MGT]B.* memory"):
        sg.fit(sg.torus(600), 4.0, method=method, memory=memory)


def test_a_crowd_of_eigenvalues_above_rho_is_no_reason_to_refuse():
    plan = sg.plan(ref.star(30_000), 0.5, method="deflation", memory=2e8, rng=0)  # all but two are 1
    assert plan.eigenvalues_below < 100


def test_builders():
    def spectrum(graph):
        return np.sort(ref.Exact(graph.adjacency).values)

    np.testing.assert_allclose(spectrum(sg.torus(7)), np.sort(ref.ExactTorus(7).values))
    assert (sg.binary_tree(4).adjacency != ref.tree(4)).nnz == 0
    base = np.array([0, 1, 3])
    sums = np.add.outer(np.add.outer(base / 9, base / 3), base).ravel()
    np.testing.assert_allclose(spectrum(sg.kronecker_graph(ref.path(3), 3)), np.sort(sums)[1:])
    points = np.random.default_rng(0).random((60, 3))
    nearest = np.argsort(np.linalg.norm(points[:, None] - points, axis=2), axis=1)[:, 1:5]
    assert (
        sg.knn_graph(points, 4).adjacency != ref.from_edges(np.repeat(np.arange(60), 4), nearest.ravel(), 60)
    ).nnz == 0


def test_the_planner_counts_a_factor_where_series_would_be_long():
    uneven = ref.reweighted(ref.neighbours(6000), 5)
    options = {"rho_range": (0.03, 300), "n_jobs": 1, "rng": 0}
    assert sg.plan(uneven, **options).method == "resolvent"
    assert sg.plan(uneven, solver="multigrid", **options).method != "resolvent"
