"""Many maps on one graph: least squares, exactness, false alarms, clusters, and what is refused."""

import doctest
import itertools

import anndata
import numpy as np
import pandas as pd
import pytest
import reference as ref
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage, sparse, stats

import sparse_gfss as sg
from sparse_gfss._comparison.study import Study
from sparse_gfss._kernels.contrasts import contrast_powers
from sparse_gfss._scanner.comparing import filtered_gram

SMALL = sg.fit(sg.grid_graph((8, 8)), rng=0)
LARGE = sg.fit(sg.grid_graph((24, 24)), rng=0)
ROWS, COLUMNS = np.indices((24, 24)).reshape(2, -1)
FIRST, SECOND = (np.hypot(ROWS - centre, COLUMNS - centre) < 3.5 for centre in (5, 17))
quiet = pytest.mark.filterwarnings("ignore::sparse_gfss.CalibrationWarning")


def quick(rng):
    return {"n_resamples": 31, "rng": rng, "max_clusters": 1}


def smooth(rng, count, side=8, width=1.0):
    maps = ndimage.gaussian_filter(rng.normal(size=(count, side, side)), (0, width, width), mode="wrap")
    return maps.reshape(count, -1) / maps.std()


def overlap(cluster, mask):
    shared = mask[cluster.indices].sum()
    return shared / (mask.sum() + cluster.size - shared)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(1, 140), st.integers(1, 9), st.integers(1, 3), st.sampled_from([0, -np.inf]))
def test_the_kernel_against_its_twin(n_slices, n_subjects, n_blocks, least):
    rng = np.random.default_rng(n_slices)
    windows = rng.standard_normal((4 * n_slices, n_subjects), np.float32)
    contrasts = rng.standard_normal((n_blocks, n_subjects, 16), np.float32)
    sums, peaks = np.zeros((n_blocks, 16)), np.zeros((n_blocks, 16), np.float32)
    contrast_powers(windows, contrasts, np.float32(least), sums, peaks, (0,) * 16)
    z = np.maximum(windows.astype(float) @ contrasts, least)
    assert sums == pytest.approx((z**8).sum(axis=1), rel=1e-3, abs=1e-9)
    assert peaks == pytest.approx((z**2).max(axis=1), rel=1e-3, abs=1e-9)


@pytest.mark.parametrize("method", ["dense", "chebyshev"])
def test_the_energy_of_a_contrast_is_its_gfss(method):
    graph, maps = ref.neighbours(150), ref.noise(20, 150)
    filtered = ref.Exact(graph).filter(maps, 0.7)
    gram = filtered_gram(sg.fit(graph, 0.7, method=method)._model.engine, maps.T, np.arange(150), 1)
    assert gram == pytest.approx(filtered @ filtered.T, abs=0.05 * (filtered**2).sum(axis=1).mean())


@settings(max_examples=20, deadline=None, derandomize=True)
@given(
    st.lists(st.integers(0, 2), min_size=2, max_size=4), st.lists(st.integers(0, 2), min_size=1, max_size=3)
)
def test_every_labelling_is_listed_once(first, second):
    first = [*first, first[0] + 1]
    labels, blocks = np.array(first + second, float), np.repeat([0, 1], [len(first), len(second)])
    study = Study.of("regression", labels, np.zeros((len(labels), 0)), blocks)
    orders = itertools.product(set(itertools.permutations(first)), set(itertools.permutations(second)))
    listed = np.rint(study.enumerated() + labels.mean())
    assert sorted(map(tuple, listed)) == sorted(one + other for one, other in orders)
    assert len(listed) == study.n_labellings and (listed[0] == labels).all()


def test_t_is_students():
    rng = np.random.default_rng(0)
    a, b, x = 1e6 + smooth(rng, 9), 1e6 + smooth(rng, 9), rng.normal(size=9)
    options = {"n_resamples": 19, "rng": 0}
    assert SMALL.compare(a - 1e6, **options).t == pytest.approx(stats.ttest_1samp(a - 1e6, 0).statistic)
    assert SMALL.compare(a, b, paired=True, **options).t == pytest.approx(stats.ttest_rel(a, b).statistic)
    found = SMALL.compare(a, b[:6], **options)
    assert found.t == pytest.approx(stats.ttest_ind(a, b[:6]).statistic, abs=1e-6)
    assert found.estimate == pytest.approx(a.mean(axis=0) - b[:6].mean(axis=0), abs=1e-6)
    assert SMALL.compare(a, against=x, **options).estimate == pytest.approx(np.polyfit(x, a, 1)[0], abs=1e-6)


def test_t_with_gaps_covariates_and_blocks():
    rng = np.random.default_rng(1)
    maps, x, blocks = smooth(rng, 18), rng.normal(size=18), np.arange(18) % 3
    covariates = pd.DataFrame({"age": rng.normal(50, 9, 18), "sex": list("fm") * 9})
    maps[rng.random(maps.shape) < 0.15] = np.nan
    maps[blocks == 0, 7] = np.nan
    maps[4:, 9] = np.nan
    found = SMALL.compare(maps, against=x, covariates=covariates, blocks=blocks, n_resamples=19, rng=0)
    design = np.column_stack([x, covariates.age, covariates.sex == "f", np.eye(3)[blocks]]).astype(float)
    for node in set(range(64)) - {9}:
        seen = np.isfinite(maps[:, node])
        inverse = np.linalg.pinv(design[seen])
        misses = maps[seen, node] - design[seen] @ inverse @ maps[seen, node]
        variance = misses @ misses / (seen.sum() - np.linalg.matrix_rank(design[seen]))
        t = inverse[0] @ maps[seen, node] / np.sqrt(variance * inverse[0] @ inverse[0])
        assert found.t[node] == pytest.approx(t, abs=1e-5)
    assert np.isnan(found.t[9])


@quiet
def test_over_all_labellings_each_pvalue_occurs_once():
    """That is exactness, whatever the maps: these are skewed, uneven and have gaps."""
    rng = np.random.default_rng(2)
    maps = np.exp(smooth(rng, 7)) * rng.lognormal(size=(7, 1))
    maps[rng.random(maps.shape) < 0.1] = np.nan
    signs = [np.array([1, *rest])[:, None] for rest in itertools.product([1, -1], repeat=4)]
    flipped = [SMALL.compare(own * maps[:5]).pvalue for own in signs]
    assert np.sort(flipped) == pytest.approx(np.arange(1, 17) / 16)
    groups = [np.isin(np.arange(7), chosen) for chosen in itertools.combinations(range(7), 2)]
    permuted = [SMALL.compare(maps[own], maps[~own], direction="raised").pvalue for own in groups]
    assert np.sort(permuted) == pytest.approx(np.arange(1, 22) / 21)


def unequal_spread(rng):
    return SMALL.compare(3 * rng.standard_t(4, (6, 64)), rng.standard_t(4, (24, 64)), **quick(rng))


def rougher_group(rng):
    return SMALL.compare(smooth(rng, 8, width=0.5), smooth(rng, 24, width=1.5), **quick(rng))


def tied_covariate(rng):
    ages = rng.normal(size=20) + 2 * (np.arange(20) < 10)
    maps = smooth(rng, 20) + 3 * ages[:, None] * smooth(rng, 1)
    return SMALL.compare(maps[:10], maps[10:], covariates=ages, **quick(rng))


@quiet
@pytest.mark.parametrize("study", [unequal_spread, rougher_group, tied_covariate])
def test_false_alarms_where_the_test_is_not_exact(study):
    """At a level of 1/4, 100 studies tell it from 1/2 in 99 runs of 100."""
    rng = np.random.default_rng(3)
    results = [study(rng) for _ in range(100)]
    assert 0.12 <= np.mean([found.pvalue <= 0.25 for found in results]) <= 0.38
    assert all(cluster.pvalue >= found.pvalue for found in results for cluster in found.clusters)


def test_two_regions_of_opposite_sign():
    rng = np.random.default_rng(4)
    a, b = smooth(rng, 16, 24) + 30 * FIRST - 2.5 * SECOND, smooth(rng, 16, 24)
    found = LARGE.compare(a, b, rng=0)
    raised, lowered = sorted((c for c in found.clusters if c.pvalue <= 0.05), key=lambda c: -c.effect)
    assert (found.pvalue, found.n_resamples, found.design) == (0.001, 999, "two groups")
    assert (raised.direction, lowered.direction) == ("raised", "lowered")
    assert overlap(raised, FIRST) > 0.9 and overlap(lowered, SECOND) > 0.8
    assert raised.effect == pytest.approx(30, abs=1) and abs(raised.mean_outside) < 0.2
    assert lowered.effect_interval[0] < -2.5 < lowered.effect_interval[1]
    assert raised.centre == pytest.approx((5, 5), abs=0.5)
    only = LARGE.compare(a, b, direction="lowered", rng=0).clusters
    assert {cluster.direction for cluster in only} == {"lowered"} and overlap(only[0], SECOND) > 0.8


def test_a_fall_is_no_evidence_of_a_rise():
    studies = smooth(np.random.default_rng(5), 7 * 16, 24, 2).reshape(7, 16, -1) - 3 * FIRST
    assert np.median([LARGE.compare(maps, direction="raised", **quick(0)).pvalue for maps in studies]) > 0.2


@pytest.mark.parametrize(
    "effect", [0.12, 0.3 * np.sin(ROWS / 2) * np.sin(COLUMNS / 2)], ids=["flat", "waves"]
)
def test_a_diffuse_difference(effect):
    assert LARGE.compare(ref.noise(16, 576) + effect, rng=0).pvalue <= 0.01


def test_few_subjects():
    maps = ref.noise(14, 576) + 5 * FIRST * (np.arange(14) < 6)[:, None]
    found = LARGE.compare(maps[:6])
    assert (found.enumerated, found.n_resamples, found.pvalue) == (True, 63, 2 / 64)
    assert LARGE.compare(maps[:6], direction="raised").smallest_pvalue == 1 / 64
    with pytest.warns(sg.CalibrationWarning, match="smallest possible p-value is 0.1"):
        assert LARGE.compare(maps[:3], maps[6:9]).pvalue == 0.1
    with pytest.warns(sg.CalibrationWarning, match="0.111"):
        assert LARGE.compare(maps[6:], maps[0]).clusters[0].direction == "lowered"
    with pytest.warns(sg.CalibrationWarning, match="only 8 ways"):
        LARGE.compare(maps[:6], blocks=list("aabbcc"))


def test_blocks_take_out_what_they_share():
    rng = np.random.default_rng(6)
    sites = np.arange(24) % 4
    maps = smooth(rng, 24, 24) + 50 * smooth(rng, 4, 24)[sites] + 2 * FIRST * (np.arange(24) < 12)[:, None]
    assert overlap(LARGE.compare(maps[:12], maps[12:], blocks=sites, rng=0).clusters[0], FIRST) > 0.7


def test_constant_nodes_and_maps():
    maps = ref.noise(12, 64)
    maps[:, :8] = 0.1
    found = SMALL.compare(maps[:6], maps[6:])
    assert (found.t[:8] == 0).all() and found.pvalue > 0.05
    with pytest.warns(sg.InputWarning, match="8 nodes have the same value"):
        assert SMALL.compare(maps).pvalue > 0.05
    flat = SMALL.compare(np.ones((6, 64)), np.ones((6, 64)))
    assert (flat.pvalue, flat.clusters) == (1, [])


def test_doubts():
    rng = np.random.default_rng(7)
    with pytest.warns(sg.CalibrationWarning, match="skewed"):
        LARGE.compare(rng.lognormal(size=(20, 576)) - np.exp(0.5), n_resamples=99, rng=0)
    a = rng.normal(size=(8, 576)) * np.where(ROWS < 10, 3, 1) + 3 * FIRST
    with pytest.warns(sg.CalibrationWarning, match="vary more"):
        LARGE.compare(a, rng.normal(size=(24, 576)), n_resamples=99, rng=0)


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_neither_units_nor_threads_nor_the_order_of_nodes_matter(scale):
    points, maps = ref.noise(300, 2), ref.noise(340, 300)
    maps[:, points[:, 0] > 1] += 0.04
    order, kept = np.random.default_rng(0).permutation(300), maps.copy()
    first = sg.fit(sg.knn_graph(points, 6), n_jobs=1).compare(maps, n_resamples=299, rng=1)
    again = sg.fit(sg.knn_graph(points[order], 6), n_jobs=2).compare(
        scale * maps[:, order], n_resamples=299, rng=1
    )
    assert again.pvalue == first.pvalue and again.t == pytest.approx(first.t[order])
    assert sorted(order[again.clusters[0].indices]) == first.clusters[0].indices.tolist()
    assert (maps == kept).all()


@pytest.mark.parametrize(
    "graph",
    [sparse.csr_array((70, 70)), ref.grid(2), sparse.block_diag([ref.grid(3)] * 12), 1 - np.eye(80)],
    ids=["no edges", "four nodes", "islands", "complete"],
)
@pytest.mark.parametrize("weighed", [False, True])
def test_odd_graphs(graph, weighed):
    n = graph.shape[0]
    maps = ref.noise(10, n) + 6 * (np.arange(n) == 1)
    found = sg.fit(graph, sigma=np.linspace(1, 3, n) if weighed else None).compare(maps)
    assert found.pvalue < 0.02 and 1 in found.clusters[0].indices


def test_named_subjects_are_matched_by_name():
    names = [f"s{k}" for k in range(8)]
    a, b = (pd.DataFrame(maps, names) for maps in ref.noise(16, 64).reshape(2, 8, 64))
    ages = pd.Series(np.arange(8.0) ** 2, names)
    expected = SMALL.compare(a.to_numpy(), b.to_numpy(), paired=True, covariates=ages.to_numpy()).t
    assert SMALL.compare(a, b[::-1], paired=True, covariates=ages[::-1]).t == pytest.approx(expected)
    adata = anndata.AnnData(sparse.csr_matrix((a - b).to_numpy()), obs=ages.to_frame("age"))
    assert SMALL.compare(adata, covariates=adata.obs.age[::-1]).t == pytest.approx(expected)
    with pytest.raises(sg.InputError, match="'s0'"):
        SMALL.compare(a, against=ages.rename({"s0": "t0"}))


MAPS = ref.noise(8, 64)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"a": MAPS[0]}, "use score"),
        ({"a": MAPS[0], "b": MAPS[1]}, "too few"),
        ({"a": MAPS.T}, "transposed"),
        ({"a": np.where(np.arange(64) == 5, np.inf, MAPS)}, "node 5 is infinite"),
        ({"a": MAPS * np.array([[np.nan], *[[1]] * 7])}, "signal 0 has no values"),
        ({"paired": True}, "needs b"),
        ({"b": MAPS[:5], "paired": True}, "each of 8 subjects; got 5"),
        ({"b": MAPS, "against": range(16)}, "Test one"),
        ({"against": [2] * 8}, "same for every subject"),
        ({"against": list("aabbaabb")}, "must hold numbers"),
        ({"against": [np.nan, *range(7)]}, "no usable value for subject 0"),
        ({"against": range(8), "covariates": 3 * np.arange(8)}, "cannot be told"),
        ({"covariates": [1, 2, 3, "n/a", 5, 6, 7, 8]}, "mixes numbers with text"),
        ({"covariates": MAPS[:, :7]}, "too few"),
        ({"b": MAPS, "blocks": np.arange(16) // 4}, "no block holds two"),
        ({"direction": "up"}, "direction"),
        ({"n_resamples": 0}, "n_resamples"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(sg.InputError, match=message):
        SMALL.compare(**{"a": MAPS} | arguments)


def test_reappraisal():
    data = np.load(ref.data_file("reappraisal/contrasts.npz"))
    found = sg.fit(sg.grid_graph(data["mask"]), 1.0, rng=0).compare(data["Y"], rng=0, max_clusters=1)
    assert found.t.max() == pytest.approx(7.2547, abs=1e-4) and found.pvalue <= 0.002
    assert found.t.argmax() in found.clusters[0].indices and found.clusters[0].pvalue <= 0.01


def test_the_el_nino_of_1998():
    image = sg.read_image(ref.data_file("pacific_sst/sst_ndjfm_anom.nc"))
    chosen = np.array([name.startswith("1998") for name in image.names])
    found = sg.fit(image).compare(image.values[chosen], image.values[~chosen])
    assert (found.design, found.pvalue, found.smallest_pvalue) == ("reference", 0.02, 0.02)
    assert found.clusters[0].direction == "raised" and abs(found.clusters[0].centre[1]) < 10


@pytest.mark.parametrize("documented", [sg.Scanner.compare, sg.Comparison])
def test_docstring_examples(documented):
    test = doctest.DocTestFinder().find(documented, globs={})[0]
    assert doctest.DocTestRunner().run(test) == (0, len(test.examples)) != (0, 0)
