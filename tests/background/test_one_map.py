"""One map against a correlated background is right, or says that it cannot tell."""

import warnings

import numpy as np
import pytest
import reference as ref
from command import run
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage, sparse

import sparse_gfss as sg
from sparse_gfss._background import bands

pytestmark = pytest.mark.filterwarnings("ignore::sparse_gfss.CalibrationWarning")
SIDE = 50
CORRELATED = {"background": "correlated"}
QUICK = {"rng": 0, "n_resamples": 19, "max_clusters": 1, **CORRELATED}
WAVES = np.add.outer(*[2 - 2 * np.cos(2 * np.pi * np.arange(SIDE) / SIDE)] * 2)  # the torus's eigenvalues
RADII = np.hypot(*np.indices((SIDE, SIDE)) - SIDE // 2).ravel()


@pytest.fixture(autouse=True)
def fewer_draws(monkeypatch):
    """Each fitted background costs a null of its own."""
    monkeypatch.setattr(bands, "_DRAWS", 1000)
    monkeypatch.setattr(bands, "_TAIL", 10)


@pytest.fixture(scope="module")
def scanner():
    """Shared, since it keeps the null of each background that it has met."""
    return sg.fit(sg.torus(SIDE), rng=0, method="chebyshev")


def fields(count, spectrum, seed=0):
    white = np.random.default_rng(seed).standard_normal((count, SIDE, SIDE))
    y = np.fft.ifft2(np.fft.fft2(white) * np.sqrt(spectrum * (WAVES > 0))).real.reshape(count, -1)
    return y / y.std()


def blurred(count, width, seed=0):
    return fields(count, np.exp(-(width**2) * WAVES), seed)


def located(scanner, y):
    """The clusters, and whether the user was sent to `compare`."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        clusters = scanner.locate(y, **QUICK)
    return clusters, any("compare" in str(item.message) for item in caught)


def test_short_range_noise_is_told_and_rejected_at_the_stated_rate(scanner):
    result = scanner.score(fields(600, 1 / (1 + WAVES)), **CORRELATED)
    assert 0.015 <= np.mean(result.pvalue <= 0.05) <= 0.075
    assert result.rough.mean() < 0.05


@pytest.mark.parametrize("nugget", [0, 2, 8])
def test_a_long_correlation_is_no_confident_region(scanner, nugget):
    result = scanner.score(fields(100, 1 / (WAVES + 1e-6) + nugget), **CORRELATED)
    assert ((result.pvalue <= 0.05) & ~result.rough).sum() <= 5


def test_locate_warns_exactly_where_score_is_rough():
    rng = np.random.default_rng(0)
    people = rng.lognormal(10, 1, SIDE**2)
    scanner = sg.fit(sg.torus(SIDE), population=people, rng=0, method="chebyshev")
    smooth = np.vstack([fields(3, 1 / (WAVES + 1e-6)), blurred(3, 0.7)])
    cases = rng.poisson(2e-3 * people * np.exp(0.2 * smooth + 0.1 * rng.standard_normal(smooth.shape)))
    with pytest.warns(sg.CalibrationWarning, match="sparse-gfss compare"):
        rough = scanner.score(cases, **CORRELATED).rough.tolist()
    assert rough == [located(scanner, row)[1] for row in cases] == [True] * 3 + [False] * 3


def test_a_stronger_soft_bump_is_surer(scanner):
    bump = np.exp(-(RADII**2) / 50)
    for noise in blurred(3, 1):
        result = scanner.score(noise + np.outer([2, 8, 16], bump), **CORRELATED)
        assert (np.diff(result.log_pvalue) < 0).all()
        assert result.pvalue[1] < 1e-6
        assert not result.rough[1:3].any()
    (top,), warned = located(scanner, noise + 8 * bump)
    assert top.pvalue <= 0.05 and not warned
    assert np.median(RADII[top.indices]) < 10


def test_a_cliff_on_a_smooth_field_is_not_missed_in_silence(scanner):
    for y in fields(3, (WAVES + 0.01) ** -2):
        assert located(scanner, y + 2 * (RADII < 9))[1]


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.floats(3, 15), st.floats(0, 30), st.booleans())
def test_correlation_never_makes_a_region_surer(scanner, seed, radius, height, presence):
    y = blurred(1, 1, seed)[0] + height * (radius > RADII)
    y = 1.0 * (y > 2.5) if presence else y
    assert scanner.score(y, **CORRELATED).log_pvalue >= scanner.score(y).log_pvalue - 1e-9


def test_units_do_not_matter_and_no_noise_cannot_be_told(scanner):
    y = blurred(1, 1)[0] + 6 * (RADII < 8)
    result = scanner.score(np.array([y, 1e-30 * y, 500 - y, RADII < 8, 0 * y]), **CORRELATED)
    assert result.log_pvalue[1:3] == pytest.approx([result.log_pvalue[0]] * 2, rel=1e-2)
    assert result.rough.tolist() == [False, False, False, True, False]
    assert result.pvalue[3] < 1e-6 and result.pvalue[4] == 1


@pytest.mark.parametrize(
    "recorded", [lambda x: x > 0, lambda x: x > 0.85, lambda x: np.maximum(x, 0.5), np.exp],
    ids=["half present", "a fifth present", "a detection limit", "lognormal"],
)  # fmt: skip
def test_the_patches_of_a_correlated_field_are_no_region(scanner, recorded):
    result = scanner.score(1.0 * recorded(blurred(60, 1.5)), **CORRELATED)
    assert np.mean(result.pvalue <= 0.05) <= 0.15 and result.pvalue[~result.rough].min() > 1e-6


def test_a_large_patch_is_rough_among_patches_but_not_among_scattered_ones(scanner):
    patches = scanner.score(1.0 * (blurred(100, 4) > 1.1), **CORRELATED)
    assert (patches.pvalue <= 1e-3).sum() >= 2 and ((patches.pvalue <= 1e-3) & ~patches.rough).sum() <= 1
    white = ref.noise(8, SIDE**2).reshape(-1, SIDE, SIDE)
    white[:, :14, :14] = 9
    planted = scanner.score(1.0 * (white > 1.6).reshape(8, -1), **CORRELATED)
    assert (planted.pvalue < 1e-3).all() and not planted.rough.any()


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


@pytest.mark.parametrize(("side", "height"), [(10, 5), (20, 3), (32, 2), (32, 50)])
def test_a_strong_region_does_not_pass_for_a_long_correlation(side, height):
    y, scanner = ref.noise(8, 10_000).reshape(8, 100, 100), sg.fit(sg.torus(100), rng=0)
    y[:, :side, :side] += height
    assert (scanner.score(y.reshape(8, -1), background="correlated").pvalue < 1e-3).all()
    top = scanner.locate(y[0].ravel(), background="correlated", rng=0, n_resamples=19, max_clusters=1)[0]
    assert top.pvalue <= 0.05 and top.size == pytest.approx(side**2, rel=0.2)


def test_the_command_says_that_it_cannot_tell(tmp_path):
    np.save(tmp_path / "a.npy", fields(1, 1 / (WAVES + 1e-6)).ravel())
    sparse.save_npz(tmp_path / "torus.npz", sg.torus(SIDE).adjacency)
    line = ["--graph", tmp_path / "torus.npz", "--background", "correlated", "--method", "chebyshev"]
    out = run("score", tmp_path / "a.npy", *line).out
    assert "Cannot tell" in out and "sparse-gfss compare" in out
    assert "Detected" not in out and "No evidence" not in out
