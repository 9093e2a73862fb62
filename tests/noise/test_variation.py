"""Counts that vary beyond their model: large ones, long-tailed rates, and cases in clumps."""

import numpy as np
import pytest
import reference as ref
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import sparse_gfss as sg
from sparse_gfss._noise import clumps
from sparse_gfss._noise.design import Design
from sparse_gfss._noise.poisson import Poisson
from sparse_gfss._noise.rates import varying

ROW, COLUMN = np.divmod(np.arange(256), 16)
SIZES = np.exp(2 * np.sin(ROW / 3) * np.cos(COLUMN / 4) + np.random.default_rng(0).normal(0, 0.5, 256))
GRID, TRIALS = sg.as_graph(ref.grid(16)), np.ceil(30 * SIZES)
NOISE = Poisson(SIZES, None, Design(adjacency=GRID.adjacency))
SQUARE = (ROW < 4) & (COLUMN < 4)
MAPS = {
    "large counts": lambda rng, risk: rng.poisson(3000 * SIZES * risk * rng.lognormal(0, 0.3, 256)),
    "large trials": lambda rng, risk: rng.binomial(
        1000 * TRIALS.astype(int), 0.01 * risk * rng.lognormal(0, 0.3, 256)
    ),
    "rates that vary widely": lambda rng, risk: rng.poisson(
        50 * SIZES * risk**1.5 * rng.lognormal(0, 0.8, 256)
    ),
    "households": lambda rng, risk: rng.negative_binomial(3 * SIZES * risk, 0.3),
    "cases counted thrice": lambda rng, risk: 3 * rng.poisson(3 * SIZES * risk),
    "trials in clumps": lambda rng, risk: rng.binomial(
        TRIALS.astype(int), rng.beta(0.04 * TRIALS * risk, 0.4 * TRIALS)
    ),
}


@pytest.mark.parametrize("name", MAPS)
def test_locate_holds_its_level_and_still_finds_a_square(name):
    scanner = sg.fit(
        GRID,
        **({"trials": TRIALS * 1000 ** ("large" in name)} if "trials" in name else {"population": SIZES}),
    )
    rng, options = np.random.default_rng(1), {"n_resamples": 19, "max_clusters": 1}
    tops = [scanner.locate(MAPS[name](rng, 1), rng=seed, **options)[0] for seed in range(60)]
    ref.assert_level([top.pvalue for top in tops], 0.25)
    (top,) = scanner.locate(MAPS[name](rng, 1 + 3 * SQUARE), rng=0, **options)
    assert top.pvalue <= 0.05 and SQUARE[top.indices].sum() >= max(12, 0.7 * top.size)


@given(st.floats(0, 6), st.integers(0, 10**6))
def test_the_size_of_the_counts_does_not_hide_their_variation(decades, seed):
    rng = np.random.default_rng(seed)
    rows = rng.poisson(30 * 10**decades * SIZES * rng.gamma(10, 0.1, (8, 256))).astype(float)
    phi = NOISE.dispersion(rows)
    assert phi.min() > 0.03 and 0.07 < np.median(phi) < 0.14


def test_clumps_and_varying_rates_are_told_apart():
    rng = np.random.default_rng(2)
    rows = rng.negative_binomial(10 * SIZES * rng.gamma(25, 1 / 25, (200, 256)), 1 / 3).astype(float)
    psi, phi = clumps._estimate(NOISE, rows, NOISE.fit(rows))
    assert np.median(psi) == pytest.approx(3, rel=0.15) and np.median(phi) == pytest.approx(0.04, rel=0.25)


def test_a_hot_spot_is_seldom_taken_for_clumps():
    rows = np.random.default_rng(3).poisson(SIZES + 15 * (SIZES.min() == SIZES), (100, 256)).astype(float)
    assert sum(clumps.with_clumps_if_seen(NOISE, row) is not NOISE for row in rows) <= 6


@pytest.mark.parametrize("phi", [0.005, 0.04, 0.25, 1.0])
def test_varying_rates_reach_as_far_as_gamma_and_lognormal_ones(phi):
    factors, logs = varying(phi, (400_000,), np.random.default_rng(4)), np.log1p(phi)
    laws = stats.gamma(1 / phi, scale=phi), stats.lognorm(np.sqrt(logs), scale=np.exp(-logs / 2))
    assert factors.mean() == pytest.approx(1, abs=0.005) and 0.98 < factors.var() / phi < 1.25
    assert np.quantile(factors, 0.999) > 0.97 * max(law.ppf(0.999) for law in laws)
    assert np.quantile(factors, 0.001) < 0.01 + min(law.ppf(0.001) for law in laws)


@pytest.mark.filterwarnings("ignore::sparse_gfss.CalibrationWarning")
@pytest.mark.parametrize("mean", [0.02, 3])
def test_sparse_counts_are_no_cluster_against_a_correlated_background(mean):
    rows, columns = np.divmod(np.arange(900), 30)
    sizes = np.exp(3 * np.sin(rows / 5) * np.cos(columns / 6) - 1)
    scanner, rng = sg.fit(ref.grid(30), population=sizes), np.random.default_rng(5)
    options = {"background": "correlated", "n_resamples": 19, "max_clusters": 1}
    tops = [scanner.locate(rng.poisson(mean * sizes), rng=seed, **options)[0] for seed in range(40)]
    assert sum(top.pvalue <= 0.25 for top in tops) <= 15  # twice the rate would pass 8% of the time


def towns(side):
    rows, columns = np.divmod(np.arange(side**2), side)
    scatter = np.random.default_rng(6).normal(0, 0.5, side**2)
    return np.exp(3 * np.sin(4 * rows / side) * np.cos(3 * columns / side) + scatter - 1)


def test_clumps_do_not_shift_the_null_of_a_sparse_engine():
    sizes = towns(100)
    scanner = sg.fit(ref.grid(100), population=sizes, method="chebyshev", rho_range=(0.2, 3), rng=0)
    pvalues = scanner.score(np.random.default_rng(7).negative_binomial(3 * sizes, 0.4, (300, 10_000))).pvalue
    ref.assert_level(pvalues, 0.05)
    assert 0.35 < np.median(pvalues) < 0.7


def test_cities_that_vary_side_by_side_on_a_scanner_without_masses():
    sizes, rng, scanner = 1000 * towns(40), np.random.default_rng(8), sg.fit(ref.grid(40))
    rates = sizes * rng.lognormal(0, 0.2, (1000, 1600))
    whole = rng.poisson(rates)
    for y in (whole, np.where(rng.random(whole.shape) < 0.1, np.nan, whole)[:400]):
        ref.assert_level(scanner.score(y, population=sizes, nan_policy="mask").pvalue, 0.05)
    rates[:, :400] *= 1.3
    assert (scanner.score(rng.poisson(rates[:10]), population=sizes).pvalue < 0.01).all()
