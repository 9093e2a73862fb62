"""The story that the clusters tell of a whole map."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import reference as ref
from command import results, run
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import spatial

import sparse_gfss as sg

POINTS = np.random.default_rng(31).random((256, 2))
PEOPLE = np.random.default_rng(32).lognormal(8.5, 0.8, 256)
GRAPH = sg.knn_graph(POINTS, 6)
PLAIN, WEIGHED = sg.fit(GRAPH, 1.0), sg.fit(GRAPH, 1.0, population=PEOPLE)
QUICK = {"n_resamples": 39, "rng": 0}


def near(centre, size):
    return np.isin(np.arange(256), spatial.cKDTree(POINTS).query(centre, size)[1])


ONE, OTHER = near((0.2, 0.25), 36), near((0.8, 0.75), 36)


def significant(clusters):
    return [cluster for cluster in clusters if cluster.pvalue <= 0.05]


def overlap(cluster, inside):
    return inside[cluster.indices].sum() / len(np.union1d(cluster.indices, np.flatnonzero(inside)))


@pytest.mark.parametrize(("risk", "direction"), [(2.5, "raised"), (0.3, "lowered")])
def test_the_ordinary_rest_of_the_map_is_no_cluster(risk, direction):
    maps = np.random.default_rng(0).poisson(2e-3 * PEOPLE * np.where(ONE | OTHER, risk, 1), (8, 256))
    found = list(map(significant, WEIGHED.locate_each(maps, max_clusters=3, **QUICK)))
    assert sum(any(cluster.direction != direction for cluster in own) for own in found) <= 1
    for inside in (ONE, OTHER):
        assert np.median([max(overlap(cluster, inside) for cluster in own) for own in found]) > 0.75
    assert np.median([own[0].effect for own in found]) == pytest.approx(risk, rel=0.2)


def test_one_region_is_one_cluster():
    found = PLAIN.locate_each(ref.noise(240, 256) + 2 * ONE, n_resamples=199, max_clusters=2, rng=0)
    ref.assert_level([own[1].pvalue if own[1:] else 1 for own in found], 0.1)


def test_figures_are_against_the_nodes_in_no_cluster():
    cases = np.random.default_rng(1).poisson(0.01 * PEOPLE * (1 + 4 * ONE + 2 * OTHER))
    found = significant(WEIGHED.locate(cases, sigma=1, **QUICK))
    rest = ~np.isin(np.arange(256), np.concatenate([cluster.indices for cluster in found]))
    assert len(found) == 2
    for cluster in found:
        own = cluster.indices
        shared = (cases[own].sum() + cases[rest].sum()) / (PEOPLE[own].sum() + PEOPLE[rest].sum())
        rates = [cases[part].sum() / PEOPLE[part].sum() for part in (own, rest)]
        assert (cluster.expected, cluster.relative_risk) == pytest.approx(
            (shared * PEOPLE[own].sum(), rates[0] / rates[1])
        )


@settings(max_examples=10)
@given(st.integers(0, 10**6))
def test_the_laws_hold_on_any_smooth_map(seed):
    rng = np.random.default_rng(seed)
    risks = np.exp(np.sin(POINTS @ rng.normal(0, 5, (2, 3)) + rng.random(3) * 6).sum(axis=1) / 2)
    cases = rng.poisson(3e-3 * PEOPLE * risks)
    found = significant(WEIGHED.locate(cases, sigma=1, max_clusters=8, **QUICK))
    nodes = np.concatenate([cluster.indices for cluster in found])
    assert len(set(nodes)) == len(nodes)
    assert PEOPLE[nodes].sum() <= 0.55 * PEOPLE.sum()
    for cluster in found:
        sign = 1 if cluster.direction == "raised" else -1
        assert sign * (cluster.mean_inside - cases.sum() / PEOPLE.sum()) > 0
        assert sign * (cluster.observed - cluster.expected) > 0 and sign * np.log(cluster.effect) > 0


def test_a_few_large_values_do_not_hide_a_cluster():
    rng = np.random.default_rng(2)
    for maps in (np.exp(rng.normal(1.2 * ONE, 1, (32, 256))), rng.standard_t(3, (32, 256)) + 1.6 * ONE):
        tops = [own[0] for own in PLAIN.locate_each(maps, max_clusters=1, **QUICK)]
        assert sum(top.pvalue <= 0.05 and overlap(top, ONE) > 0.3 for top in tops) >= 27


@pytest.mark.parametrize("spike", [1e4, -1e9])
def test_one_wild_value_moves_neither_the_outline_nor_the_effect(spike):
    y = ref.noise(1, 256, 8)[0] + 2 * ONE
    y[np.argmax(OTHER)] = spike
    (top,) = PLAIN.locate(y, max_clusters=1, **QUICK)
    assert top.pvalue <= 0.05 and overlap(top, ONE) > 0.7 and top.effect == pytest.approx(2, abs=0.5)


def test_on_a_slope_each_cluster_differs_from_its_background_as_it_says():
    y = ref.noise(4, 400, 9) + 0.2 * (np.arange(400) // 20)
    for found in sg.fit(ref.grid(20), 1.0).locate_each(y, max_clusters=8, **QUICK):
        assert significant(found)
        assert all((own.mean_inside > own.mean_outside) == (own.direction == "raised") for own in found)


@pytest.mark.parametrize("placed", [True, False])
def test_the_order_of_the_rows_has_no_say(placed):
    grid, ids = ref.grid(12), np.array([f"n{k}" for k in range(144)])
    points = np.indices((12, 12)).reshape(2, -1).T.astype(float)
    y = ref.noise(1, 144)[0].round() + 1.5 * (points < 5).all(axis=1)
    answers = set()
    for seed in range(4):
        order = np.random.default_rng(seed).permutation(144)
        graph = sg.as_graph(grid[order][:, order], ids=ids[order])
        graph = replace(graph, coordinates=points[order] if placed else None)
        found = sg.fit(graph, 1.0).locate(y[order], **QUICK)
        answers.add(tuple((frozenset(cluster.nodes), cluster.pvalue) for cluster in found))
    assert len(answers) == 1


def test_a_hub_s_friends_are_outlined():
    links, rng = ref.power_law(600), np.random.default_rng(3)
    circles = links.toarray() + np.eye(600) > 0
    truths = circles[np.argsort(np.abs(circles.sum(axis=1) - 40))[:6]]
    found = sg.fit(links, 1.0).locate_each(rng.normal(3.0 * truths), max_clusters=1, **QUICK)
    assert np.mean([overlap(top, truth) for (top,), truth in zip(found, truths, strict=True)]) > 0.85


@pytest.mark.parametrize("height", [0.7, 1.6])
def test_the_interval_covers_the_difference_within_the_outline(height):
    found = PLAIN.locate_each(ref.noise(160, 256, 4) + height * ONE, n_resamples=199, max_clusters=1, rng=0)
    tops = significant(top for (top,) in found)
    truths = height * np.array([ONE[top.indices].mean() - np.delete(ONE, top.indices).mean() for top in tops])
    low, high = np.transpose([top.effect_interval for top in tops])
    naive = np.array([top.mean_inside - top.mean_outside for top in tops])
    assert 0.8 <= np.mean((low <= truths) & (truths <= high)) < 1
    assert abs(np.mean([top.effect for top in tops] - truths)) < 0.5 * np.mean(naive - truths)


def test_a_fitted_pvalue_has_one_digit_and_differs_little_between_seeds():
    y = ref.noise(1, 256, 5)[0] + 1.15 * ONE
    tops = [PLAIN.locate(y, n_resamples=199, max_clusters=1, rng=seed)[0] for seed in range(5)]
    pvalues = [top.pvalue for top in tops]
    assert all(top.pvalue_fitted and top.pvalue == float(f"{top.pvalue:.0e}") for top in tops)
    assert min(pvalues) > 1e-6 and max(pvalues) < 10 * min(pvalues)


def test_a_missing_report_is_named_and_the_remedy_works():
    cases = np.random.default_rng(6).poisson(0.01 * PEOPLE).astype(float)
    cases[city := np.argmax(PEOPLE)] = 0
    with pytest.warns(sg.CalibrationWarning, match=f"missing report at {city},.*nan_policy='mask'"):
        WEIGHED.locate(cases, **QUICK)
    cases[city] = np.nan
    assert not significant(WEIGHED.locate(cases, nan_policy="mask", **QUICK))


def test_counts_that_are_too_even_are_no_detection():
    with pytest.warns(sg.CalibrationWarning, match="vary far less"):
        assert sg.fit(GRAPH, population=PEOPLE).score(np.rint(0.01 * PEOPLE + ONE)).pvalue > 0.5


def test_a_second_outbreak_in_the_same_place_and_a_rise_everywhere():
    rng, block = np.random.default_rng(7), [0, 1, 5, 6]
    scanner, rates = sg.fit(ref.grid(5), population=np.ones(25)), np.full((24, 25), 2.0)
    rates[np.ix_([3, 4, 18, 19], block)] *= 6
    with warnings.catch_warnings(action="error"):
        found = significant(scanner.locate_in_time(rng.poisson(rates), **QUICK))
    assert sorted((c.first, c.last, c.indices.tolist()) for c in found) == [(3, 4, block), (18, 19, block)]
    rates[:-1], rates[-1] = 2, 20
    with pytest.warns(UserWarning, match="whole map is raised.*also remove an outbreak"):
        top = scanner.locate_in_time(rng.poisson(rates), prospective=True, **QUICK)[0]
    assert (top.size, top.first) == (25, 23)


def test_the_verdict_leads_with_what_is_raised(tmp_path):
    values = ref.noise(1, 256)[0] + 1.8 * ONE - 4 * OTHER
    pd.DataFrame({"x": POINTS[:, 0], "y": POINTS[:, 1], "v": values}).to_csv(
        tmp_path / "map.csv", index=False
    )
    line = [tmp_path / "map.csv", "--coords", "x,y", "--locate", "--resamples", 39, "--max-clusters", 2]
    text, (result,) = run("score", *line).out, results(*line)
    lowered, raised = result["clusters"]
    assert (lowered["direction"], raised["direction"]) == ("lowered", "raised")
    assert text.index("cluster 2") < text.index("cluster 1") and "against the background" in text
    assert (
        "difference {:.3g} once corrected for the search (90% interval {:.3g} to {:.3g})".format(
            raised["effect"], *raised["effect_interval"]
        )
        in text
    )
