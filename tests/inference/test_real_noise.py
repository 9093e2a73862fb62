"""P-values under sparse values, correlated noise and gaps, against simulation."""

import warnings

import numpy as np
import pytest
import reference as ref
from scipy import ndimage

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


def test_a_correlated_background():
    scanner = sg.fit(sg.torus(100), rng=0)
    fields = ndimage.uniform_filter(ref.noise(100, 10_000).reshape(-1, 100, 100), (1, 2, 2), mode="wrap") * 2
    y = fields.reshape(100, -1)
    assert (scanner.score(y).pvalue <= 0.05).all()
    result = scanner.score(y, background="correlated")
    assert np.mean(result.pvalue <= 0.05) <= 0.1 and 0.5 < np.median(result.correlation_range) < 3
    fields[0, :20, :20] += 2
    assert scanner.score(fields[0].ravel(), background="correlated").pvalue < 0.01
    top = scanner.locate(fields[0].ravel(), background="correlated", rng=0, n_resamples=39, max_clusters=1)[0]
    assert top.pvalue <= 0.05 and np.mean((top.indices // 100 < 22) & (top.indices % 100 < 22)) > 0.7


def test_measurement_error_on_a_correlated_field_is_no_region():
    waves = 2 - 2 * np.cos(2 * np.pi * np.arange(150) / 150)
    spectrum = 0.7 / (1 + 3 * (waves[:, None] + waves)) + 0.3
    y = np.fft.ifft2(np.fft.fft2(ref.noise(100, 150**2).reshape(-1, 150, 150)) * spectrum**0.5).real
    y[0, :25, :25] += 1
    pvalues = sg.fit(sg.torus(150), rng=0).score(y.reshape(100, -1), background="correlated").pvalue
    assert pvalues[0] < 0.01 and np.mean(pvalues[1:] <= 0.05) <= 0.12


@pytest.mark.parametrize("dark", [False, True])
def test_masked_gaps(dark):
    y, scanner = ref.noise(1500, 400) + 7, sg.fit(ref.grid(20))
    gaps = np.arange(400) < 120 if dark else np.random.default_rng(0).random(400) < 0.3
    y[:, gaps] = np.nan
    result = scanner.score(y, nan_policy="mask")
    assert (result.n_observed == (~gaps).sum()).all() and 0.03 <= np.mean(result.pvalue <= 0.05) <= 0.07
    streamed = [item.z for item in scanner.stream(iter(y[:5]), nan_policy="mask")]
    assert streamed == pytest.approx(result.z[:5], abs=0.05)


@pytest.mark.parametrize(("side", "height"), [(10, 5), (20, 3), (32, 2), (32, 50)])
def test_a_strong_region_does_not_pass_for_a_long_correlation(side, height):
    y, scanner = ref.noise(8, 10_000).reshape(8, 100, 100), sg.fit(sg.torus(100), rng=0)
    y[:, :side, :side] += height
    assert (scanner.score(y.reshape(8, -1), background="correlated").pvalue < 1e-3).all()
    top = scanner.locate(y[0].ravel(), background="correlated", rng=0, n_resamples=19, max_clusters=1)[0]
    assert top.pvalue <= 0.05 and top.size == pytest.approx(side**2, rel=0.2)


@pytest.mark.parametrize(
    "recorded", [lambda x: x > 0, lambda x: x > 0.85, lambda x: np.maximum(x, 0.5), np.exp],
    ids=["half present", "a fifth present", "a detection limit", "lognormal"],
)  # fmt: skip
def test_the_patches_of_a_correlated_field_are_no_plateau(recorded):
    fields = ndimage.gaussian_filter(ref.noise(60, 2500).reshape(-1, 50, 50), (0, 1.5, 1.5), mode="wrap")
    y = recorded(fields.reshape(60, -1) / fields.std()).astype(float)
    pvalues = sg.fit(sg.torus(50), rng=0).score(y, background="correlated").pvalue
    assert np.mean(pvalues <= 0.05) <= 0.15 and pvalues.min() > 1e-6


def test_a_large_patch_among_patches_is_marked_rough():
    scanner, white = sg.fit(sg.torus(30), rng=0), ref.noise(400, 900).reshape(-1, 30, 30)
    smooth = ndimage.gaussian_filter(white, (0, 2, 2), mode="wrap")
    with pytest.warns(sg.CalibrationWarning):
        patches = scanner.score(1.0 * (smooth > 1.1 * smooth.std()).reshape(400, -1), background="correlated")
    assert (patches.pvalue <= 1e-3).sum() >= 2 and ((patches.pvalue <= 1e-3) & ~patches.rough).sum() <= 1
