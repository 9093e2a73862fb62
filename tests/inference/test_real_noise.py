"""P-values under sparse values and gaps, against simulation."""

import warnings

import numpy as np
import pytest
import reference as ref

import sparse_gfss as sg

pytestmark = pytest.mark.filterwarnings("ignore::sparse_gfss.CalibrationWarning")


def test_a_gene_in_two_adjacent_spots():
    graph = sg.knn_graph([(c + 0.5 * (r % 2), r * 0.866) for r in range(30) for c in range(30)], 6)
    y, exact = 1.0 * np.isin(np.arange(900), [435, 436]), graph.n_edges / (900 * 899 / 2)
    scanner = sg.fit(graph, rng=0)
    assert exact / 1.5 <= scanner.score(y).pvalue <= 3 * exact
    assert scanner.score(np.array([ref.noise(1, 900)[0], y])).pvalue[1] == pytest.approx(
        scanner.score(y).pvalue, rel=0.3
    )
    assert scanner.score(y, null="cumulants").pvalue < exact / 100


@pytest.mark.parametrize("n", [6, 10, 14])
def test_an_outlier_on_an_island(n):
    y = np.append(np.sin(np.arange(n - 1) * 2.3), 1e6)
    assert sg.fit(ref.disjoint(ref.path(n - 1), np.zeros((1, 1)))).score(y).pvalue >= 0.7 / n


@pytest.mark.parametrize("kind", ["three", "thirty", "heavy"])
def test_the_far_tail(kind):
    rng = np.random.default_rng(0)
    y = rng.standard_t(2, (5000, 400))
    if kind != "heavy":
        y = 1.0 * (y.argsort(axis=1) < (3 if kind == "three" else 30))
    pvalues = sg.fit(ref.neighbours(400)).score(y).pvalue
    assert (pvalues <= 0.01).sum() <= 80 and (pvalues <= 1e-3).sum() <= 13 and pvalues.min() > 1e-6


def test_the_warning_names_exactly_the_rough_signals():
    y = np.vstack([ref.noise(2, 900), np.isin(np.arange(900), [435, 436])])
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = sg.fit(ref.grid(30)).score(y, null="cumulants")
    assert result.rough.tolist() == [False, False, True] and "2" in str(caught[0].message)


@pytest.mark.parametrize("dark", [False, True])
def test_masked_gaps(dark):
    y, scanner = ref.noise(1500, 400) + 7, sg.fit(ref.grid(20))
    gaps = np.arange(400) < 120 if dark else np.random.default_rng(0).random(400) < 0.3
    y[:, gaps] = np.nan
    result = scanner.score(y, nan_policy="mask")
    assert (result.n_observed == (~gaps).sum()).all() and 0.03 <= np.mean(result.pvalue <= 0.05) <= 0.07
    streamed = [item.z for item in scanner.stream(iter(y[:5]), nan_policy="mask")]
    assert streamed == pytest.approx(result.z[:5], abs=0.05)
