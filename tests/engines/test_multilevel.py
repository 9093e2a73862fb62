"""The multilevel engine on graphs that coarsen, against the FFT."""

import dask.array as da
import numpy as np
import pytest
import reference as ref
from scipy import sparse

import sparse_gfss as sg

SIDE = 200
EXACT = ref.ExactTorus(SIDE)


@pytest.fixture(scope="module")
def scanner():
    scanner = sg.fit(sg.torus(SIDE), rho_range=(0.004, 0.064), method="multilevel", rng=0)
    assert scanner.method == "multilevel"
    return scanner


def test_noise_at_every_rho(scanner):
    y = ref.noise(64, SIDE**2)
    curve, exact = scanner.curve(y, sigma=1), np.column_stack([EXACT.z(y, rho) for rho in scanner.rhos])
    null_sd = np.array([np.sqrt(2 * (EXACT.gains(rho) ** 2).sum()) for rho in scanner.rhos])
    assert (curve.statistic / null_sd - exact).std(axis=0).max() <= 0.01
    assert scanner.null_sd == pytest.approx(null_sd, rel=0.01)
    assert np.all(np.abs(curve.z - exact) <= 4 * curve.z_error)


def test_strong_and_awkward_signals_stay_within_their_stated_error(scanner):
    row, column = np.divmod(np.arange(SIDE**2), SIDE)
    shapes = [(row < 30) & (column < 30), (row + column) % 2, row == 0, 100 * (row + column == 0)]
    shapes += [np.cos(2 * np.pi * waves * row / SIDE) for waves in (1, 2, 3, 8)]
    y = ref.noise(len(shapes), SIDE**2) + 3 * np.array(shapes, float)
    result = scanner.score(y, sigma=1, null="gaussian")
    exact = [EXACT.z(signal[None], rho)[0] for signal, rho in zip(y, result.rho, strict=True)]
    assert np.all(np.abs(result.z - exact) <= 5 * result.z_error)
    assert result.z == pytest.approx(exact, rel=0.05, abs=0.2)


def test_strong_signals_scattered_through_a_batch_get_the_answer_that_they_get_alone(scanner):
    y, strong = ref.noise(40, SIDE**2), [3, 17, 18, 39]
    y[strong, : 20 * SIDE] += np.array([[0.2], [1], [3], [0.5]])
    y[5, 0] = np.nan
    z = scanner.score(y, sigma=1, nan_policy="mask").z
    alone = [scanner.score(y[k], sigma=1) for k in [*strong, 4]]
    assert z[[*strong, 4]] == pytest.approx([one.z for one in alone], rel=1e-4, abs=1e-3)
    exact = [EXACT.z(y[None, k], one.rho)[0] for k, one in zip(strong, alone, strict=False)]
    assert z[strong] == pytest.approx(exact, rel=0.02) and min(exact) > 10


def test_saving_and_dask(scanner, tmp_path):
    y = ref.noise(20, SIDE**2)
    scanner.save(tmp_path / "model")
    loaded = sg.load(tmp_path / "model")
    assert loaded.method == "multilevel" and (loaded.score(y).z == scanner.score(y).z).all()
    assert loaded.score(da.from_array(y, (8, -1))).z == pytest.approx(scanner.score(y).z, abs=1e-3)


def test_gaps_background_and_filter(scanner):
    y = ref.noise(1, SIDE**2)[0]
    gains = np.sqrt(np.append(0, EXACT.gains(0.016))).reshape(SIDE, SIDE)
    truth = np.fft.ifft2(gains * np.fft.fft2(y.reshape(SIDE, SIDE))).real.ravel()
    assert np.linalg.norm(scanner.filter(y, rho=0.016) - truth) <= 0.01 * np.linalg.norm(truth)
    y.reshape(SIDE, SIDE)[:30, :30] += 0.5
    assert scanner.score(y, background="correlated").pvalue < 0.01
    y[::7] = np.nan
    assert scanner.score(y, nan_policy="mask").pvalue < 1e-6


def test_it_gives_way_where_a_graph_does_not_coarsen():
    graph, y = ref.hypercube(10), ref.noise(50, 1024)
    scanner = sg.fit(graph, 3.0, method="multilevel", rng=0)
    assert scanner.method != "multilevel"
    assert np.std(scanner.score(y, sigma=1).z - ref.Exact(graph).z(y, 3.0)) <= 0.01


def test_with_little_memory_the_probes_come_fewer_at_a_time_and_give_the_same_answer():
    graph, y = sg.torus(150), np.random.default_rng(0).normal(size=150**2)
    options = {"rho": 0.02, "method": "multilevel", "rng": 0, "n_jobs": 2}
    roomy = sg.plan(graph, **options).costs["multilevel"].memory
    assert sg.plan(graph, memory=0.8 * roomy, **options).costs["multilevel"].memory < 0.8 * roomy
    lean, usual = (sg.fit(graph, memory=memory, **options) for memory in (0.8 * roomy, None))
    assert lean.method == "multilevel" and lean.score(y).z == pytest.approx(usual.score(y).z, abs=1e-3)


def test_real_roads_with_populations_keep_their_levels():
    graph = sg.read_graph(ref.data_file("roads/NY.gr.xz"))
    people = np.random.default_rng(2).lognormal(7, 1.5, graph.n_nodes)
    assert sg.fit(graph, population=people, rng=0).method == "multilevel"


def test_a_volume_with_populations_gets_larger_aggregates_and_keeps_its_levels():
    people = np.random.default_rng(0).lognormal(7, 1.5, 30**3)
    assert sg.fit(sg.grid_graph((30, 30, 30)), population=people, rng=0).method == "multilevel"


def test_the_links_that_a_reduction_adds_do_not_pass_for_a_dimension():
    rng = np.random.default_rng(0)
    graph = sg.knn_graph(rng.random((30_000, 2)), 14)
    assert sg.plan(graph, population=rng.lognormal(7, 2, graph.n_nodes), rng=0).method == "multilevel"


def test_a_graph_with_one_region_far_stiffer_than_the_rest_still_coarsens():
    points = np.random.default_rng(0).random((20_000, 2))
    roots = sparse.diags_array(10 ** np.sin(9 * points).prod(axis=1))
    scanner = sg.fit(roots @ sg.knn_graph(points, 6).adjacency @ roots, 0.01, method="multilevel", rng=0)
    assert scanner.method == "multilevel"


def test_auto_chooses_again_if_no_reduction_turns_out_to_be_within_tol(monkeypatch):
    rng = np.random.default_rng(0)
    graph = sg.knn_graph(rng.random((30_000, 2)), 8)
    options = {"rho": 0.5, "population": rng.lognormal(7, 1, 30_000) * (rng.random(30_000) > 0.1), "rng": 0}
    assert sg.plan(graph, **options).method in ("chebyshev", "multilevel")
    monkeypatch.setattr("sparse_gfss._engines.survey.Survey.softened", lambda *_: None)
    assert sg.fit(graph, **options).method == "resolvent"
