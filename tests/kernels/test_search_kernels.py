"""The kernels behind clusters, dispersion and coarsening, each beside a plain twin."""

import itertools

import numpy as np
import pytest
import reference as ref
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, sparse, special, stats
from scipy.sparse import csgraph

from sparse_gfss._kernels import aggregation, dispersion, draws, ordering, rows, walks, windows

SEEDS, LANES = st.integers(0, 10**6), (0,) * 16
GRID = ref.grid(5)
LINKS = GRID.indptr.astype(np.uint32), GRID.indices.astype(np.uint32), GRID.data.astype(float)


def dense(indptr, indices, values, n_columns):
    return sparse.csr_array(
        (values, indices.astype(int), indptr.astype(int)), (len(indptr) - 1, n_columns)
    ).toarray()


def gaussian_ratio(excess, weight, total):
    return excess**2 / (2 * weight * (1 - weight / total))


@given(st.integers(1, 40), st.integers(1, 40))
def test_log_ratios_against_the_likelihoods(inside, outside):
    cases, sizes, out = np.array([inside, outside]), np.array([100, 300]), np.zeros(1)
    risk = cases.sum() / 400
    excess, mean = np.array([inside - 100 * risk]), np.array([100 * risk])
    windows.log_ratios(excess, mean, 400 * risk, 1.0, 0.0, out)
    assert out[0] == pytest.approx(
        (stats.poisson.logpmf(cases, cases) - stats.poisson.logpmf(cases, sizes * risk)).sum(), abs=1e-9
    )
    windows.log_ratios(excess, mean * (1 - risk), 400 * risk * (1 - risk), 1 - risk, risk, out)
    assert out[0] == pytest.approx(
        (stats.binom.logpmf(cases, sizes, cases / sizes) - stats.binom.logpmf(cases, sizes, risk)).sum(),
        abs=1e-9,
    )


@pytest.mark.parametrize("placed", [True, False])
def test_grow(placed):
    adjacency, points = ref.reweighted(GRID, 1), ref.noise(25, 2)
    weights, degrees, orders = adjacency.toarray(), adjacency.sum(axis=1), np.zeros((25, 10), np.int32)
    windows.grow(
        adjacency.indptr, adjacency.indices, adjacency.data, degrees, points[: 25 * placed], 0, orders
    )
    for centre, order in enumerate(orders):
        chosen, arrived = [centre], 1.0 * (np.arange(25) == centre)
        while len(chosen) < 10:
            last = chosen[-1]
            arrived = arrived + arrived[last] * weights[last] / np.sqrt(degrees[last] * degrees)
            nearness = -np.linalg.norm(points - points[centre], axis=1) if placed else arrived
            frontier = np.setdiff1d(np.flatnonzero(weights[chosen].any(axis=0)), chosen)
            chosen.append(frontier[nearness[frontier].argmax()])
        assert order.tolist() == chosen


def blocks(seed):
    rng = np.random.default_rng(seed)
    excess, weight = (
        rng.normal(size=(25, 16)).astype(np.float32),
        rng.uniform(0.5, 2, (25, 16)).astype(np.float32),
    )
    models = np.zeros((5, 16), np.float32)
    models[:2] = weight.sum(axis=0), 1 / weight.sum(axis=0)
    return rng, excess, weight, models


@given(SEEDS)
def test_average_ratios(seed):
    rng, excess, weight, totals = blocks(seed)
    orders, priors = np.array([rng.permutation(25)[:8] for _ in range(25)], np.int32), -rng.random(8)
    tops, sums, best = np.full((2, 16), -1e30), np.zeros((2, 16)), np.zeros((2, 16, 3), np.int64)
    totals[4] = rng.random(16) / 4
    excess -= excess.mean(axis=0)
    windows.average_ratios(
        7, orders, np.full(25, 8), priors, 2, 0.1, excess, weight, totals, tops, sums, best, LANES
    )
    x = excess[orders].cumsum(axis=1)[:, 1:]
    ratios = gaussian_ratio(x, weight[orders].cumsum(axis=1)[:, 1:], totals[0])
    terms = np.where(ratios > 0.1 + totals[4], ratios + priors[1:, None], -np.inf)
    centres, sizes = np.unravel_index(np.where(x > 0, terms, -np.inf).reshape(-1, 16).argmax(axis=0), (25, 7))
    assert best[0].T.tolist() == [[7] * 16, centres.tolist(), (sizes + 2).tolist()]
    plain = [special.logsumexp(np.where(side, terms, -np.inf), axis=(0, 1)) for side in (x > 0, x < 0)]
    assert tops + np.log(sums) == pytest.approx(np.array(plain), abs=1e-3)


def test_pick_extremes_and_sweep_lanes():
    _, excess, weight, totals = blocks(0)
    keys = np.full((2, 16, 25), np.iinfo(np.int64).max)
    windows.pick_extremes(excess, np.ones(25, np.float32), np.zeros((2, 16), np.float32), keys, LANES)
    (orders, lowest), scores = np.sort(keys).astype(np.int32), np.zeros(16)
    assert (lowest[:, 0] == excess.argmin(axis=0)).all()
    windows.sweep_lanes(
        *LINKS,
        np.full(25, 0.04),
        orders,
        excess,
        weight,
        totals,
        1.0,
        0.1,
        0.21,
        scores,
        np.zeros(16, np.int64),
    )
    for lane, own in enumerate(excess.T):
        order, best = np.argsort(-own)[: (own > 0).sum()], -np.inf
        assert orders[lane, : len(order)].tolist() == order.tolist()
        for size in range(1, len(order) + 1):
            labels = csgraph.connected_components(GRID[order[:size]][:, order[:size]])[1]
            if len(part := order[:size][labels == labels[-1]]) <= 5:
                cut = GRID[part].sum() - GRID[part][:, part].sum()
                best = max(
                    best,
                    gaussian_ratio(own[part].sum(), weight[part, lane].sum(), totals[0, lane]) - 0.1 * cut,
                )
        assert scores[lane] == pytest.approx(best, abs=1e-4)


def test_running_and_interval_sums():
    cells, sums, block = ref.noise(6, 100), np.ones((7, 100)), np.zeros((100, 2))
    windows.running_sums(cells, sums)
    windows.interval_sums(sums, np.array([0, 2]), np.array([6, 4]), block)
    assert pytest.approx(np.array([cells.sum(axis=0), cells[2:4].sum(axis=0)])) == block.T


def test_estimate_dispersion():
    rng, phi = np.random.default_rng(0), np.zeros(1)
    mean = rng.lognormal(3, 1, 5000)
    surplus = (rng.poisson(mean * rng.gamma(25, 1 / 25, 5000)) - mean) ** 2 - mean
    dispersion.estimate_dispersion(surplus[None], mean[None], mean[None] ** 2, phi)

    def balance(value):
        variance = mean + value * mean**2
        return (
            mean**2
            / variance
            * np.minimum((surplus - value * mean**2) / variance, dispersion.CAP * (1 + 1 / variance))
        ).sum()

    assert phi[0] == pytest.approx(optimize.brentq(balance, 0, 1), rel=0.02) and 0.034 < phi[0] < 0.044


@given(SEEDS)
def test_products_and_quotients(seed):
    rng = np.random.default_rng(seed)
    left, right = (
        sparse.csr_array(rng.normal(size=shape) * (rng.random(shape) < 0.3), dtype=np.float32)
        for shape in ((9, 12), (12, 7))
    )
    rows = right.indptr, right.indices, right.data
    counts, columns, sums = aggregation.sparse_product(
        left.indptr, left.indices, left.data, None, None, rows, 2, 8, 7
    )
    product = sparse.csr_array((sums, columns, np.append(0, counts.cumsum())), (6, 7))
    assert product.toarray() == pytest.approx((left.toarray() @ right.toarray())[2:8], abs=1e-5)
    own, scales = rng.normal(size=(2, 9)).astype(np.float32)
    counts, columns, sums = aggregation.sparse_product(
        left.indptr, left.indices, None, own, scales, rows, 0, 9, 7
    )
    plain = (np.eye(9, 12) * own[:, None] + scales[:, None] * (left.toarray() != 0)) @ right.toarray()
    assert dense(np.append(0, counts.cumsum()), columns, sums, 7) == pytest.approx(plain, abs=1e-5)
    groups = rng.integers(0, 6, 25)
    starts, others, sums = aggregation.quotient_links(*LINKS, groups, 6)
    plain = np.eye(6)[groups].T @ GRID.toarray() @ np.eye(6)[groups] * (1 - np.eye(6))
    assert (sparse.csr_array((sums, others.astype(int), starts.astype(int)), (6, 6)).toarray() == plain).all()


@given(SEEDS)
def test_kept_links(seed):
    kept, links = np.random.default_rng(seed).integers(0, 2, 25).astype(np.uint8), np.zeros((2, 2))
    walks.kept_links(*LINKS[:2], kept, links)
    assert (links == np.eye(2)[kept].T @ GRID.toarray() @ np.eye(2)[kept]).all()


@given(SEEDS)
def test_strong_links(seed):
    rng = np.random.default_rng(seed)
    plain = (rng.normal(size=(12, 12)) * (rng.random((12, 12)) < 0.5) + 5 * np.eye(12)).astype(np.float32)
    matrix, bars = sparse.csr_array(plain), 0.2 * np.abs(plain.diagonal())
    kept = np.triu(plain, 1) * (
        np.abs(plain) * np.where(plain < 0, aggregation.WARY, 1) > np.minimum.outer(bars, bars)
    )
    assert (
        dense(*aggregation.strong_links(matrix.indptr, matrix.indices, matrix.data, 0.2), 12)
        == -kept - kept.T
    ).all()


@given(SEEDS)
def test_breadth_first_and_renumber(seed):
    adjacency = ref.reweighted(ref.power_law(60, seed), 1)
    seeds, plain, components = np.random.default_rng(seed).permutation(60), [], []
    for start in seeds:
        if start not in plain:
            reached = csgraph.breadth_first_order(adjacency, start, return_predecessors=False).tolist()
            plain, components = plain + reached, components + [len(set(components))] * len(reached)
    order, labels = ordering.breadth_first(adjacency.indptr, adjacency.indices, seeds)
    assert (order.tolist(), labels.tolist()) == (plain, components)
    moved = ordering.renumber(adjacency.indptr, adjacency.indices, adjacency.data, order, np.argsort(order))
    expected = adjacency[order][:, order].sorted_indices()
    assert all(map(np.array_equal, moved, (expected.indptr, expected.indices, expected.data)))


@pytest.mark.parametrize("n_steps", [1, 6])
def test_repeated_product(n_steps):
    matrix, start = (
        ref.reweighted(ref.grid(40), 0.2).astype(np.float32),
        ref.noise(1600, 16).astype(np.float32),
    )
    pair, plain = [start.copy(), np.zeros_like(start)], start
    rows.repeated_product(matrix.indptr, matrix.indices, matrix.data, 40, n_steps, *pair, LANES)
    for _ in range(n_steps):
        plain = matrix @ plain
    np.testing.assert_allclose(pair[n_steps % 2], plain, atol=1e-5 * np.abs(plain).max())


def test_every_order_is_as_likely():
    out, seen = np.zeros(4, int), []
    for places in np.ndindex(1, 2, 3, 4):
        draws.shuffle_into(np.arange(4), (np.array(places) + 0.5) / np.arange(1, 5), out)
        seen.append(tuple(out))
    assert sorted(seen) == list(itertools.permutations(range(4)))


@pytest.mark.parametrize("phi", [0.0, 0.3])
def test_invert_counts(phi):
    rng = np.random.default_rng(0)
    mean, uniforms = rng.uniform(0.01, 20, 500), rng.random(500)
    law = stats.nbinom(1 / phi, 1 / (1 + phi * mean)) if phi else stats.poisson(mean)
    plain = law.ppf(uniforms)
    draws.invert_counts(law.pmf(0), mean / (1 + phi * mean), phi, uniforms)
    assert (uniforms == plain).all()
