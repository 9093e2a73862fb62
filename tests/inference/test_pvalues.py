"""P-values against closed forms, numerical integration and simulation."""

import itertools

import numpy as np
import pytest
import reference as ref
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import sparse_gfss as sg

N = 500
GRAPH = ref.neighbours(N)
METHODS = ["dense", "deflation", "chebyshev", "resolvent"]
quiet = pytest.mark.filterwarnings("ignore::sparse_gfss.CalibrationWarning")


def imhof(weights, level):
    """P(sum weights chi2 > level)."""

    def integrand(u):
        angle = np.arctan(weights * u).sum() / 2 - level * u / 2
        return np.sin(angle) / u * np.exp(-np.log1p((weights * u) ** 2).sum() / 4)

    return 0.5 + integrate.quad(integrand, 0, 40, limit=2000, epsabs=1e-13)[0] / np.pi


def rate(pvalues, level):
    return np.mean(pvalues <= level)


@pytest.mark.parametrize("method", ["chebyshev", "resolvent"])
@pytest.mark.parametrize("share", [0.003, 0.2])
def test_rho_below_every_eigenvalue(method, share):
    links = np.triu(np.random.default_rng(0).random((300, 300)) < 0.05, 1)
    exact = ref.Exact(graph := 1.0 * (links + links.T))
    rho, y = share * exact.values[0], ref.noise(1, 300) + 3.5 * exact.vectors[:, 1]
    scanner, f = sg.fit(graph, rho, method=method, rng=0), exact.gains(rho)
    assert scanner.null_sd == pytest.approx(np.sqrt(2 * f @ f), rel=0.01)
    energy = exact.statistic(y / y.std(), rho)[0] + f.sum()
    assert scanner.score(y[0], null="gaussian").pvalue == pytest.approx(
        imhof((f - energy / 300) / f.max(), 0), rel=0.25
    )


@pytest.mark.parametrize("method", METHODS)
def test_rho_above_every_eigenvalue_detects_nothing(method):
    rho = 1.02 * ref.Exact(GRAPH).values[-1]
    result = sg.gfss(GRAPH, ref.noise(1000, N), rho, method=method, rng=0, null="gaussian")
    assert result.pvalue.min() > 0.01


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("rho", [0.02, 1.0])
@pytest.mark.parametrize("sigma", [1, None])
def test_tail_against_imhof(method, rho, sigma):
    exact = ref.Exact(GRAPH)
    y = ref.noise(1, N) + np.outer([0, 2, 3, 4] if rho < 1 else [0, 5, 7, 9], exact.vectors[:, 1])
    result, f = (
        sg.gfss(GRAPH, y, rho, method=method, sigma=sigma, null="gaussian", n_probes=N, rng=0),
        exact.gains(rho),
    )
    for statistic, pvalue in zip(result.statistic, result.pvalue, strict=True):
        energy = statistic + f.sum()
        assert pvalue == pytest.approx(
            imhof(f, energy) if sigma else imhof(f - energy / N, 0),
            rel=0.05 - (0.01 if method == "dense" else 0.02) * np.log(pvalue),
        )
    assert result.pvalue.min() < 1e-3


@quiet
def test_far_tail_never_underflows():
    y = ref.noise(1, N) * np.array([[1], [1.2], [3], [100], [1e5]])
    result = sg.gfss(GRAPH, y, 100.0, sigma=1, null="gaussian")  # f = 1 throughout: a plain chi-square
    energy = N * y.var(axis=1)
    assert result.log_pvalue[:2] == pytest.approx(stats.chi2.logsf(energy[:2], N - 1), rel=0.005)
    assert result.log_pvalue[2:] == pytest.approx(stats.chi2.logpdf(energy[2:], N - 1) + np.log(2), rel=0.005)
    for options in ({}, {"rho": 0.1}, {"rho": 0.1, "method": "chebyshev"}):
        smooth = ref.noise(1, N) + np.outer(10.0 ** np.arange(1, 40, 4), ref.Exact(GRAPH).vectors[:, 1])
        logs = sg.gfss(GRAPH, smooth, sigma=1, **options).log_pvalue
        assert np.isfinite(logs).all() and (np.diff(logs) < 0).all()


@quiet
@pytest.mark.parametrize("method", ["dense", "chebyshev"])
@pytest.mark.parametrize("rho", [0.03, 3.0, None])
def test_false_alarm_rates(method, rho):
    scanner, rng, shape = sg.fit(GRAPH, rho, method=method, rng=0), np.random.default_rng(1), (20_000, N)
    normal = rng.standard_normal(shape)
    for sigma in (None, 1):
        pvalues = scanner.score(normal, sigma=sigma).pvalue
        assert 0.007 <= rate(pvalues, 0.01) <= 0.013
        assert rate(pvalues, 0.3) == pytest.approx(0.3, abs=0.04)
    population, shape = rng.lognormal(0, 1.2, N), (8000, N)
    assert 0.003 <= rate(scanner.score(rng.random(shape) < 0.05).pvalue, 0.01) <= 0.02
    assert 0.003 <= rate(scanner.score(rng.lognormal(size=shape)).pvalue, 0.01) <= 0.02
    assert (
        0.003
        <= rate(scanner.score(rng.poisson(population, shape), population=population).pvalue, 0.01)
        <= 0.02
    )


@quiet
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("adjacency", "rho"),
    [
        (ref.star(300), 0.5),
        (1 - np.eye(300), 5.0),
        (np.zeros((300, 300)), 1.0),
        (ref.path(2), 1.0),
        (ref.path(4), 1.0),
        (ref.disjoint(*[1 - np.eye(150)] * 2), 50.0),
        (ref.power_law(300), None),
    ],
    ids=["star", "complete", "no edges", "pair", "four", "two cliques", "hubs"],
)
def test_degenerate_graphs_raise_no_false_alarms(adjacency, rho, method):
    scanner, y = sg.fit(adjacency, rho, method=method, rng=0), ref.noise(4000, adjacency.shape[0])
    for sigma in (None, 1):
        pvalues = scanner.score(y, sigma=sigma).pvalue
        assert rate(pvalues, 0.01) <= 0.017 and pvalues.min() > 1e-6


@quiet
@pytest.mark.parametrize("rho", [0.03, None])
def test_real_measurements_keep_the_rate(rho):
    rng, scanner = np.random.default_rng(2), sg.fit(GRAPH, rho)
    trend = ref.Exact(GRAPH).vectors[:, :2] * N**0.5
    covariates, levels, noise = (
        np.column_stack([trend[:, 0], rng.random(N)]),
        np.exp(trend[:, 1] / 2),
        ref.noise(6000, N),
    )
    population = 20 * levels**2
    gaps = (trend[:, 0] > 0.8) | (rng.random(N) < 0.2)
    cases = [
        (noise + covariates @ [3, -2], {"covariates": covariates}),
        (7 + noise * levels, {"sigma": levels}),
        (noise * levels + covariates @ [3, -2], {"sigma": levels, "covariates": covariates}),
        (rng.poisson(population, (6000, N)), {"expected": population, "sigma": 1}),
        (
            rng.poisson(population * np.exp(0.6 * trend[:, 0]), (3000, N)),
            {"population": population, "covariates": covariates},
        ),
        (np.where(gaps, np.nan, noise), {"nan_policy": "omit"}),
    ]
    for y, options in cases:
        assert 0.03 <= rate(scanner.score(y, **options).pvalue, 0.05) <= 0.062, options.keys()
    assert rate(scanner.score(cases[0][0][:50]).pvalue, 0.05) == 1  # what the covariates explain


def test_a_perfect_fit_is_not_a_detection():
    trend = ref.Exact(GRAPH).vectors[:, 0]
    assert sg.gfss(GRAPH, 3 * trend + 1, 0.1, covariates=trend).pvalue == 1
    assert sg.gfss(GRAPH, 3 * np.exp(trend), 0.1, population=np.exp(trend)).pvalue == 1


def test_wild_values_point_to_permutations():
    with pytest.warns(sg.CalibrationWarning, match="permutation"):
        sg.gfss(GRAPH, np.isin(np.arange(N), [0, *GRAPH[[0]].indices[:2]]), 1.0)


def test_the_papers_pvalues():
    y, exact = ref.noise(1, N)[0] + 6 * ref.Exact(GRAPH).vectors[:, 1], ref.Exact(GRAPH)
    assert sg.gfss(GRAPH, y, 0.1, sigma=1, null="normal").pvalue == pytest.approx(
        stats.norm.sf(exact.z(y, 0.1))
    )
    level = -sg.gfss(GRAPH, y, 0.1, sigma=1, null="bound").log_pvalue
    assert 2 * (np.sqrt((exact.gains(0.1) ** 2).sum() * level) + level) == pytest.approx(
        exact.statistic(y, 0.1)
    )


@pytest.mark.parametrize("method", METHODS)
def test_curve_and_the_adaptive_result(method):
    scanner, exact = sg.fit(GRAPH, rho_range=(0.02, 1), method=method, rng=0), ref.Exact(GRAPH)
    y = ref.noise(1, N)[0] + 7 * exact.vectors[:, 10]
    curve, result = scanner.curve(y), scanner.score(y)
    assert scanner.rho is None and curve.rho[[0, -1]] == pytest.approx([0.02, 1])
    assert np.all(np.abs(curve.z - [exact.z(y, rho, None) for rho in curve.rho]) <= 4 * curve.z_error + 1e-9)
    best = np.argmin(curve.pvalue)
    assert (result.rho, result.z) == (curve.rho[best], curve.z[best])
    assert curve.pvalue[best] < result.pvalue < len(curve.rho) * curve.pvalue[best]


@given(st.integers(0, 500), st.floats(0, 8), st.booleans())
def test_paper_threshold_against_brute_force(seed, strength, split):
    adjacency = (
        ref.disjoint(ref.neighbours(20, 3, seed), ref.path(10)) if split else ref.neighbours(30, 4, seed)
    )
    exact = ref.Exact(adjacency)
    y = ref.noise(1, 30, seed)[0] + strength * exact.vectors[:, seed % 5]
    rhos = np.append(np.geomspace(1e-7, 30, 20_000), exact.values[exact.values > 1e-9])
    f, level = rhos[:, None] / np.maximum(exact.values, rhos[:, None]), np.log(29 / 0.05)
    margins = f @ (exact.loadings(y) ** 2 - 1) - 2 * (np.sqrt((f**2).sum(axis=1) * level) + level)
    test = sg.fit(adjacency).paper_test(y, sigma=1)
    assert test.statistic - test.threshold == pytest.approx(margins.max(), abs=1e-3)
    assert test.reject == (margins.max() > 0)


def test_paper_threshold_on_a_sparse_engine():
    y = ref.noise(2, N) + np.outer([0, 12], ref.Exact(GRAPH).vectors[:, 3])
    assert sg.fit(GRAPH, method="chebyshev").paper_test(y, sigma=1).reject.tolist() == [False, True]


@pytest.mark.parametrize("method", METHODS)
def test_permutations_against_enumeration_with_ties(method):
    adjacency, y = ref.cycle(10), np.array([1, 1, 1, 0, 0, 0, 0, 0, 0, 0.0])
    every = np.array(
        [np.isin(np.arange(10), chosen) for chosen in itertools.combinations(range(10), 3)], float
    )
    exact = ref.Exact(adjacency)
    truth = np.mean(exact.z(every, 0.5) >= exact.z(y, 0.5) - 1e-9)  # only its own rotations tie with it
    result = sg.fit(adjacency, 0.5, method=method).permutation_test(y, 5000, rng=0)
    assert result.pvalue == (1 + result.exceedances) / 5001 == pytest.approx(truth, abs=0.012)


@pytest.mark.parametrize("rho", [0.1, None])
def test_permutations_are_reproducible_and_stop_early(rho):
    y = ref.noise(2, N) + np.outer([0, 9], ref.Exact(GRAPH).vectors[:, 1])
    one, two = (sg.fit(GRAPH, rho, method="chebyshev", n_jobs=jobs, rng=0) for jobs in (1, 2))
    full = one.permutation_test(y, 999, rng=3)
    assert full.pvalue[1] == 0.001 and full.pvalue[0] == pytest.approx(one.score(y[0]).pvalue, abs=0.07)
    np.testing.assert_array_equal(
        two.permutation_test(y[0], 999, rng=3).null_distribution, full.null_distribution[0]
    )
    early = two.permutation_test(y, 999, rng=3, stop_after=10)
    assert (
        early.exceedances.tolist() == [10, 0] and early.n_resamples[0] < 400 and early.n_resamples[1] == 999
    )
    assert early.pvalue[0] == 11 / (1 + early.n_resamples[0])
    assert one.permutation_test(np.ones(N), 19).pvalue == 1


def test_permutations_stay_within_separate_components():
    scanner = sg.fit(ref.disjoint(ref.neighbours(60), ref.neighbours(60, seed=1)), 0.3, components="separate")
    y = ref.noise(200, 120) * np.repeat([1, 10], 60) + np.repeat([0, 100], 60)
    assert stats.kstest(scanner.permutation_test(y, 99, rng=0).pvalue, "uniform").pvalue > 0.001


def test_qvalues():
    result = sg.gfss(
        GRAPH, ref.noise(50, N) + np.outer(np.linspace(0, 6, 50), ref.Exact(GRAPH).vectors[:, 1]), 0.1
    )
    assert result.qvalue == pytest.approx(stats.false_discovery_control(result.pvalue))


@given(st.integers(0, 500), st.floats(0.2, 5))
def test_the_papers_inequalities(seed, rho):
    adjacency, y = ref.neighbours(11, 3, seed), ref.noise(4, 11, seed)
    scanner = sg.fit(adjacency, rho)
    filtered = scanner.score(y, sigma=1, null="gaussian").statistic + scanner.trace
    relaxed = sg.baselines.spectral_scan(adjacency, y, rho)
    assert np.all(sg.baselines.likelihood_ratio_scan(adjacency, y, rho) <= relaxed + 1e-9)
    assert np.all((filtered <= relaxed + 1e-9) & (relaxed <= 2 * filtered + 1e-9))
    assert np.all(relaxed <= sg.baselines.energy(y) + 1e-9)


def test_comparators_by_hand():
    y, path = [3, 1, 0, 0], ref.path(4)
    assert (sg.baselines.energy(y), sg.baselines.maximum(y), sg.baselines.aggregate(y)) == (6, 2, 4)
    assert sg.baselines.moran(path, y) == pytest.approx(4 / 6 * 2 / 6)
    assert sg.baselines.likelihood_ratio_scan(path, y, 1) == pytest.approx(
        4
    )  # only the middle cut is so sparse
    assert sg.baselines.likelihood_ratio_scan(path, y, 9) == pytest.approx(16 / 3)


def test_spectral_scan_on_a_large_graph():
    exact, y = ref.ExactTorus(70), ref.noise(2, 4900)
    t = np.linspace(0, 1, 2001)[:, None]
    truth = (exact.loadings(y) ** 2 @ (1 / (t + (1 - t) * exact.values / 0.3)).T).min(axis=1)
    assert sg.baselines.spectral_scan(sg.torus(70), y, 0.3) == pytest.approx(truth, rel=0.01)


@pytest.mark.parametrize("method", ["chebyshev", "resolvent"])
@pytest.mark.parametrize(
    ("adjacency", "rho"),
    [(ref.cycle(20), 3.8), (ref.cycle(20), 3.2), (sg.torus(8).adjacency, 7.2)],
    ids=["three above", "five above", "five on a torus"],
)
def test_few_eigenvalues_above_rho_raise_no_false_alarms(adjacency, rho, method):
    y = ref.noise(20_000, adjacency.shape[0])
    for seed in range(3):
        pvalues = sg.fit(adjacency, rho, method=method, rng=seed).score(y, null="gaussian").pvalue
        assert rate(pvalues, 0.01) <= 0.013 and rate(pvalues, 0.001) <= 0.0016
        assert rate(pvalues, 0.1) >= 0.05  # cautious, but not blind
