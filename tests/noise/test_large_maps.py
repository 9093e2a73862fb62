"""The shortcuts that are taken on large maps, against the general code and the laws that they draw."""

import numpy as np
import pytest
import reference as ref
from scipy import stats

import sparse_gfss as sg
from sparse_gfss._noise import counts
from sparse_gfss._noise.binomial import Binomial
from sparse_gfss._noise.design import LARGE_MAP, Design
from sparse_gfss._noise.poisson import Poisson

N = 150**2
PEOPLE = np.random.default_rng(0).lognormal(3.5, 0.8, N).round() * (np.arange(N) % 50 > 0)
DESIGN = Design(adjacency=sg.torus(150).adjacency)


@pytest.mark.parametrize("sigma", [1, None])
@pytest.mark.parametrize("model", [Poisson, Binomial])
def test_one_rate_gives_what_the_general_fit_does(model, sigma, monkeypatch):
    rng, noise = np.random.default_rng(1), model(PEOPLE, sigma, DESIGN)
    rows = rng.binomial(PEOPLE.astype(int), 0.1 * rng.gamma(10, 0.1, (3, N))).astype(float)

    def answers():
        return noise.residuals(rows, True), noise.residuals(rows, False), *noise.evidence(rows)[:3]

    assert N >= LARGE_MAP and (sigma or noise.dispersion(rows).min() > 0.05)
    quick = answers()
    monkeypatch.setattr(counts, "LARGE_MAP", np.inf)
    for ours, plain in zip(quick, answers(), strict=True):
        np.testing.assert_allclose(ours, plain, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("phi", [0, 0.1])
def test_draws_keep_the_total_and_follow_their_law(phi):
    rng, means = np.random.default_rng(2), np.resize([0, 0.2, 3, 40], N)
    row = rng.poisson(means * (rng.gamma(1 / phi, phi, N) if phi else 1)).astype(float)
    noise = Poisson(means, None if phi else 1, DESIGN)
    draws, found = noise.sampler(row)(rng, 8), noise.dispersion(row[None])[0, 0]
    assert (draws.sum(axis=1) == row.sum()).all() and not draws[:, ::4].any()
    assert found == pytest.approx(phi, rel=0.15)
    for start, mean in enumerate(noise.expected(row)[1:4], 1):
        law = stats.nbinom(1 / found, 1 / (1 + found * mean)) if phi else stats.poisson(mean)
        values = np.arange(100)
        drawn = (draws[:, start::4].reshape(-1, 1) <= values).mean(axis=0)
        assert np.abs(drawn - law.cdf(values)).max() < 0.01


def test_turns_along_a_ring_hold_their_level_and_find_a_square():
    rng, scanner = np.random.default_rng(3), sg.fit(sg.torus(150), 2.0, n_probes=16, rng=0)
    pvalues = [
        scanner.locate(y, rng=k, n_resamples=15, max_clusters=1)[0].pvalue
        for k, y in enumerate(rng.lognormal(size=(48, N)))
    ]
    ref.assert_level(pvalues, 0.25)
    y = rng.normal(size=(150, 150))
    y[:20, :20] += 0.6
    assert scanner.locate(y.ravel(), rng=0, n_resamples=99, max_clusters=1)[0].pvalue < 0.01
