"""Counts: their errors, their nulls, and their clusters."""

import numpy as np
import pytest
import reference as ref
from scipy import stats

import sparse_gfss as sg
from sparse_gfss._noise.binomial import Binomial
from sparse_gfss._noise.counts import _PRIOR_ODDS
from sparse_gfss._noise.design import Design
from sparse_gfss._noise.poisson import Poisson

PEOPLE = np.random.default_rng(0).lognormal(6.5, 1, 144).round()
BLOCK = np.flatnonzero((np.arange(144) // 12 < 3) & (np.arange(144) % 12 < 3))
GRAPH = sg.as_graph(ref.grid(12), ids=[f"n{k}" for k in range(144)])


@pytest.mark.parametrize(
    ("kind", "size", "cases"),
    [("population", 5, -1), ("trials", 5, 6), ("population", 0, 1), ("expected", 0, 1)],
)
def test_impossible_counts_name_their_node(kind, size, cases):
    sizes, y = PEOPLE.copy(), np.ones(144)
    sizes[17], y[17] = size, cases
    for call in (sg.fit(GRAPH, **{kind: sizes}).score, lambda y: sg.fit(GRAPH).locate(y, **{kind: sizes})):
        with pytest.raises(sg.InputError, match="n17"):
            call(y)


@pytest.mark.parametrize("sigma", [1, None])
@pytest.mark.parametrize("kind", ["population", "trials"])
def test_false_alarms(kind, sigma):
    rng, trend = np.random.default_rng(1), np.arange(144.0)[:, None] / 144
    rates = 0.02 * np.exp(trend[:, 0]) * (1 if sigma else rng.gamma(25, 1 / 25, (1500, 144)))
    draw = (
        rng.poisson(rates * PEOPLE, (1500, 144))
        if kind == "population"
        else rng.binomial(PEOPLE.astype(int), rates, (1500, 144))
    )
    scanner, options = sg.fit(GRAPH, **{kind: PEOPLE}), {"sigma": sigma, "covariates": trend}
    assert 0.025 <= np.mean(scanner.score(draw, **options).pvalue <= 0.05) <= 0.075
    tops = [
        scanner.locate(y, n_resamples=39, rng=k, max_clusters=1, **options)[0].pvalue
        for k, y in enumerate(draw[:64])
    ]
    ref.assert_level(tops, 0.2)
    resampled = scanner.permutation_test(draw[:120], 39, rng=0, **options).pvalue
    ref.assert_level(resampled, 0.2)


def test_a_cluster_s_figures_and_fitted_pvalue():
    y = np.random.default_rng(2).poisson(0.02 * PEOPLE * np.where(np.isin(np.arange(144), BLOCK), 3, 1))
    top = sg.fit(GRAPH, population=PEOPLE).locate(y, sigma=1, n_resamples=99, rng=0)[0]
    inside, expected = y[top.indices].sum(), y.sum() * PEOPLE[top.indices].sum() / PEOPLE.sum()
    assert len(np.setxor1d(top.indices, BLOCK)) <= 2 and top.pvalue_fitted and top.pvalue < 1e-4
    assert (top.observed, top.expected) == pytest.approx((inside, expected))
    assert top.relative_risk == pytest.approx(inside / expected / ((y.sum() - inside) / (y.sum() - expected)))


def test_a_lowered_region_hides_no_raised_one_and_shares_are_capped():
    risks = np.where(np.arange(144) >= 96, 0.3, 1) * np.where(np.isin(np.arange(144), BLOCK), 2, 1)
    y, scanner = np.random.default_rng(3).poisson(0.03 * PEOPLE * risks), sg.fit(GRAPH, population=PEOPLE)
    found = [c for c in scanner.locate(y, sigma=1, rng=0, n_resamples=99) if c.pvalue <= 0.01]
    raised = [c for c in found if c.direction == "raised"]
    assert len(found) > len(raised) > 0 and np.isin(BLOCK, raised[0].indices).mean() > 0.7
    for cluster in scanner.locate(y, sigma=1, rng=0, n_resamples=19, max_share=0.05):
        assert PEOPLE[cluster.indices].sum() <= 0.05001 * PEOPLE.sum()


def test_a_city_whose_rates_vary_is_no_cluster():
    rng, (row, column) = np.random.default_rng(1), np.divmod(np.arange(400), 20)
    people, scanner = (
        1000 * (1 + 100 * np.exp(-((row - 6) ** 2 + (column - 6) ** 2) / 18)),
        sg.fit(sg.torus(20)),
    )
    counts = rng.poisson(0.01 * people * rng.gamma(25, 1 / 25, (64, 400)))
    tops = [
        scanner.locate(y, population=people, n_resamples=39, rng=k, max_clusters=1)[0]
        for k, y in enumerate(counts)
    ]
    ref.assert_level([top.pvalue for top in tops], 0.2)


@pytest.mark.parametrize("model", [Poisson, Binomial])
def test_a_small_map_is_also_read_without_extra_variation(model):
    rng = np.random.default_rng(5)
    y = rng.binomial(PEOPLE.astype(int), 0.02 * rng.gamma(10, 0.1, 144)).astype(float)
    noise, risk = model(PEOPLE, None, Design()), y.sum() / PEOPLE.sum()
    phi, (rival, log_odds) = noise.dispersion(y[None])[0, 0], noise.evidence(y[None]).rival
    if model is Poisson:
        plain, varied = stats.poisson(risk * PEOPLE), stats.nbinom(1 / phi, 1 / (1 + phi * risk * PEOPLE))
    else:
        size = 1 / (phi * risk * (1 - risk)) - 1
        plain, varied = stats.binom(PEOPLE, risk), stats.betabinom(PEOPLE, risk * size, (1 - risk) * size)
    np.testing.assert_allclose(rival.excess[0], y - plain.mean(), atol=1e-9)
    assert log_odds[0] == pytest.approx(_PRIOR_ODDS + (plain.logpmf(y) - varied.logpmf(y)).sum())


def test_the_scanner_remembers_its_population(tmp_path):
    y, scanner = np.random.default_rng(4).poisson(0.02 * PEOPLE), sg.fit(GRAPH, population=PEOPLE)
    scanner.save(tmp_path / "model")
    assert sg.load(tmp_path / "model").score(y).z == scanner.score(y).z
    assert sg.gfss(GRAPH, y, population=PEOPLE).z == pytest.approx(scanner.score(y).z)
    plain = sg.fit(GRAPH).score(y, population=PEOPLE).z
    assert sg.gfss(GRAPH, y, population=PEOPLE, weigh=False).z == pytest.approx(plain)
