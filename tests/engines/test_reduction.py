"""Stiff graphs, which the series engines reduce first, against dense algebra and exact products."""

import functools

import dask.array as da
import numpy as np
import pytest
import reference as ref
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import sparse_gfss as sg
from sparse_gfss._graph.laplacian import Laplacian
from sparse_gfss._kernels.blocks import as_block
from sparse_gfss._linalg.reduction import Reduction
from sparse_gfss._storage.archive import write_archive

N, TOL = 900, 0.01
KINDS = ["populations", "empty places", "weights", "hubs"]


class Case:
    """Signals are standardised residuals. A scanner takes them over `roots`."""

    def __init__(self, adjacency, masses, **options):
        self.roots = np.ones(adjacency.shape[0]) if masses is None else np.sqrt(masses / masses.mean())
        self.adjacency, self.known = adjacency, {"sigma": 1} if masses is None else {}
        weighing = {} if masses is None else {"sigma": 1 / self.roots}
        self.scanner = sg.fit(adjacency, rng=0, **weighing, **options)
        self.stiffest = np.argsort(-adjacency.sum(axis=1) / self.roots**2)

    @functools.cached_property
    def spectrum(self):
        return spectrum_of(self.adjacency, self.roots**2)

    def loadings(self, y):
        return y @ self.spectrum[1]

    @functools.cached_property
    def gains(self):
        rhos = self.scanner.rhos[:, None]
        return rhos / np.maximum(self.spectrum[0], rhos)

    @property
    def null_sd(self):
        return np.sqrt(2 * ((self.gains**2).sum(axis=1) - 1))

    def centred(self, y):
        return y - np.outer(y @ self.roots, self.roots) / len(self.roots)

    def z(self, y):
        return (
            self.loadings(self.centred(y)) ** 2 @ self.gains.T - self.gains.sum(axis=1) + 1
        ) / self.null_sd

    def curve(self, y, **options):
        return self.scanner.curve(y / self.roots, **self.known, **options)

    def errors(self, y):
        """In z, without the error of the trace, which all signals share."""
        noise = ref.noise(64, len(self.roots), 9)
        shared = (self.curve(noise).statistic / self.null_sd - self.z(noise)).mean(axis=0)
        return self.curve(y).statistic / self.null_sd - self.z(y) - shared


def spectrum_of(adjacency, masses):
    weights = adjacency.toarray()
    return np.linalg.eigh((np.diag(weights.sum(axis=1)) - weights) / np.sqrt(np.outer(masses, masses)))


@functools.cache
def case(kind):
    rng, adjacency, masses = np.random.default_rng(3), ref.neighbours(N), None
    if kind == "populations":
        masses = rng.lognormal(0, 2, N)
    elif kind == "empty places":
        masses = np.where(rng.random(N) < 0.3, 1e-6, rng.lognormal(0, 1, N))
    elif kind == "weights":
        upper = sparse.triu(adjacency).tocoo()
        adjacency = ref.from_edges(upper.row, upper.col, N, 1 + rng.pareto(0.8, upper.nnz) / 10)
    else:
        adjacency = ref.power_law(N)
    found = Case(adjacency, masses, rho_range=(0.25, 2), method="chebyshev")
    reduced = found.scanner._model.engine.inner.laplacian
    assert reduced.upper_bound < found.scanner._model.engine.laplacian.upper_bound / 3
    return found


@pytest.mark.parametrize("kind", KINDS)
def test_noise_meets_tol_and_the_null_is_the_whole_graph_s(kind):
    stiff, y = case(kind), ref.noise(200, N)
    curve = stiff.curve(y)
    assert stiff.errors(y).std(axis=0).max() <= TOL
    assert np.all(np.abs(curve.z - stiff.z(y)) <= 5 * curve.z_error) and np.median(curve.z_error) < 0.05
    assert stiff.scanner.null_sd == pytest.approx(stiff.null_sd, rel=TOL)


@pytest.mark.parametrize("kind", KINDS)
def test_the_stated_error_of_a_reduction_covers_the_true_one_at_every_rho(kind):
    stiff = case(kind)
    engine = stiff.scanner._model.engine
    whole, reduction = engine.laplacian, engine.reduction
    nodes = whole.remove_means(np.eye(N))

    def filters(graph):
        values, vectors = np.linalg.eigh(np.diag(graph.diagonal) - graph.links().toarray())
        values, vectors = values[len(graph.sizes) :], vectors[:, len(graph.sizes) :]
        return [(vectors * rho / np.maximum(values, rho)) @ vectors.T for rho in stiff.scanner.rhos]

    for rho, exact, inner, stated in zip(
        stiff.scanner.rhos, filters(whole), filters(reduction.graph), engine.error, strict=True
    ):
        image = np.empty((N, N))
        for start in range(0, N, 4):
            block = as_block(nodes[:, start : start + 4], np.float64)
            reduced = reduction.restrict(block)[0]
            image[:, start : start + 4] = reduction.extend(inner @ reduced, block, rho)
        change = whole.remove_means(image) - exact
        assert np.linalg.norm(change) / np.sqrt((exact**2).sum() + whole.zero_modes) <= 1.2 * stated


@pytest.mark.parametrize("kind", KINDS)
def test_signals_on_the_stiff_nodes_and_strong_ones_keep_tol(kind):
    stiff, y = case(kind), ref.noise(9, N)
    values, vectors = stiff.spectrum
    y[0, stiff.stiffest[:20]] *= 10
    y[1, stiff.stiffest[:20]] += 8
    y[2, stiff.stiffest[0]] += 100
    y[3, stiff.adjacency[[stiff.stiffest[0]]].indices] += 6
    y[4, : N // 10] += 3 * stiff.roots[: N // 10]
    y[5] += 30 * vectors[:, np.searchsorted(values, 1.9)]
    y[6] += 9 * vectors[:, np.searchsorted(values, 1.9)]
    y[7, stiff.stiffest[N // 5 :]] = 0
    y[8] = np.arange(N) == stiff.stiffest[0]
    z, curve = stiff.z(y), stiff.curve(y)
    assert np.all(np.abs(stiff.errors(y)) <= 1.5 * TOL * np.maximum(np.abs(z), 4.5))
    assert np.all(np.abs(curve.z - z) <= 4 * curve.z_error)
    assert np.all(curve.z_error <= 0.05 + 4 * TOL * np.maximum(np.abs(z), 4.5))
    assert stiff.curve(y[4]).z == pytest.approx(curve.z[4], rel=1e-9)


@pytest.mark.parametrize("kind", KINDS)
def test_the_filter(kind):
    stiff, y = case(kind), ref.noise(3, N)
    y[1, stiff.stiffest[:20]] *= 5
    gains = np.sqrt(0.5 / np.maximum(stiff.spectrum[0], 0.5))
    truth = (stiff.loadings(stiff.centred(y)) * gains) @ stiff.spectrum[1].T
    filtered = stiff.scanner.filter(y / stiff.roots, rho=0.5)
    assert np.all(np.linalg.norm(filtered - truth, axis=1) <= TOL * np.linalg.norm(truth, axis=1))


@pytest.mark.parametrize("kind", ["populations", "hubs"])
def test_gaps_and_covariates_give_what_the_dense_engine_gives(kind):
    stiff, y = case(kind), ref.noise(6, N)
    masses = None if stiff.known else stiff.roots**2
    dense = Case(stiff.adjacency, masses, rho_range=(0.25, 2), method="dense")
    y[0, : N // 5] += 1.5
    covariate = np.sin(np.arange(N))
    ours, exact = (one.scanner.score(y / one.roots, covariates=covariate) for one in (stiff, dense))
    assert np.log(ours.pvalue) == pytest.approx(np.log(exact.pvalue), rel=0.03, abs=0.1)
    y[:, ::3] = np.nan
    ours, exact = (one.curve(y, nan_policy="mask") for one in (stiff, dense))
    assert np.all(np.abs(ours.z - exact.z) <= 4 * ours.z_error + 0.03 * np.abs(exact.z))
    assert np.all(ours.z_error <= 0.3 + 3 * TOL * np.abs(exact.z))


@pytest.mark.parametrize("kind", ["populations", "hubs"])
def test_saving_dask_and_more_probes(kind, tmp_path):
    stiff, y = case(kind), ref.noise(20, N)
    y[3, :300] += 1.5
    y /= stiff.roots
    stiff.scanner.save(tmp_path / "model")
    loaded, z = sg.load(tmp_path / "model"), stiff.scanner.score(y).z
    assert (loaded.score(y).z == z).all()
    assert loaded.score(da.from_array(y, (8, -1))).z == pytest.approx(z, abs=1e-6)
    more, noise = loaded.with_probes(512, rng=1), ref.noise(64, N)
    before, after = (scanner.curve(noise / stiff.roots, **stiff.known) for scanner in (loaded, more))
    assert np.all(np.abs(after.z - stiff.z(noise)) <= 5 * after.z_error)
    assert after.z_error.mean() < 0.9 * before.z_error.mean()


def test_a_damaged_reduction_is_refused(tmp_path):
    tree = case("populations").scanner._model.to_tree()
    tree["engine"]["reduction"]["kept"] = tree["engine"]["reduction"]["kept"] + np.uint32(N)
    write_archive(tmp_path / "model", "scanner", tree)
    with pytest.raises(sg.InputError, match="reduced graph"):
        sg.load(tmp_path / "model")


def test_the_levels_serve_uneven_masses():
    """With L = L1 x M2 + M1 x L2 and M = M1 x M2, the factors' eigenvalues add."""
    rng, factors = np.random.default_rng(0), (ref.grid(5), ref.path(400))
    masses = [rng.lognormal(0, 1, factor.shape[0]) for factor in factors]
    masses = [mass / mass.mean() for mass in masses]
    adjacency = sparse.kron(factors[0], np.diag(masses[1])) + sparse.kron(np.diag(masses[0]), factors[1])
    adjacency = sparse.csr_array(adjacency)
    adjacency.eliminate_zeros()
    product = Case(adjacency, np.kron(*masses), rho_range=(0.02, 0.5), method="multilevel")
    (first, u), (second, v) = map(spectrum_of, factors, masses)
    product.spectrum = np.add.outer(first, second).ravel(), None
    product.loadings = lambda y: (u.T @ y.reshape(-1, 25, 400) @ v).reshape(len(y), -1)
    y = ref.noise(64, 10_000)
    curve = product.curve(y)
    assert product.scanner.method == "multilevel" and product.errors(y).std(axis=0).max() <= 1.2 * TOL
    assert np.all(np.abs(curve.z - product.z(y)) <= 5 * curve.z_error)


@given(st.integers(0, 10**6), st.floats(1, 30), st.booleans())
def test_a_reduction_keeps_the_pseudo_inverse_and_meets_its_cap(seed, cap, lending):
    rng = np.random.default_rng(seed)
    adjacency = ref.reweighted(ref.disjoint(ref.neighbours(40, 3, seed), ref.path(2), ref.star(8)), 1, seed)
    whole = Laplacian.of(adjacency, False, rng.lognormal(0, 2, 50))
    reduction = Reduction.of(whole, cap, lending)
    block = whole.remove_means(as_block(rng.standard_normal((50, 16)), np.float64))

    def forms(graph, columns):
        operator = np.diag(graph.diagonal) - graph.links().toarray()
        values, vectors = np.linalg.eigh(operator)
        zeros = len(graph.sizes)
        return (1 / values[zeros:]) @ (vectors[:, zeros:].T @ columns) ** 2

    expected = forms(whole, block)
    reduced, own = reduction.restrict(block)
    assert own + forms(reduction.graph, reduced) == pytest.approx(expected, rel=1e-5)
    assert reduction.graph.diagonal.max() <= 1.06 * cap and reduction.graph.masses.min() > 0
    assert reduction.made > -1e-12
    if len(gone := reduction.sequence):
        lost = (np.diag(whole.diagonal) - whole.links().toarray())[np.ix_(gone, gone)]
        assert 1 / np.linalg.eigvalsh(lost)[0] <= reduction.lag * (1 + 1e-6) < 5 / cap
