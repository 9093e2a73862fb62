"""Awkward and bad input through the Python interface."""

import multiprocessing
import pickle
import subprocess
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import reference as ref
from scipy import sparse

import sparse_gfss as sg

GRAPH, Y = ref.neighbours(60), ref.noise(5, 60)
CLEAN = ref.Exact(GRAPH).z(Y, 0.5, None)


def untidy():
    coo = sparse.coo_array(GRAPH)
    for name in ("csr", "csc", "coo", "lil", "dok", "bsr", "dia"):
        yield (
            sparse.csr_matrix(GRAPH).asformat(name)
            if name != "dia"
            else sparse.dia_array(GRAPH.toarray()[:, :])
        )
    for dtype in (bool, np.uint8, np.float32):
        yield GRAPH.astype(dtype)
    yield GRAPH.toarray().tolist()
    yield GRAPH + 3 * sparse.eye_array(60)
    twice = (np.tile(coo.row, 2), np.tile(coo.col, 2))
    yield sparse.coo_array((np.ones(2 * coo.nnz), twice))
    yield sparse.coo_array((np.full(2 * coo.nnz, 0.5), twice))
    yield sparse.coo_array((np.append(coo.data, 0), (np.append(coo.row, 0), np.append(coo.col, 59))))


@pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
def test_any_matrix_gives_the_clean_result():
    for matrix in untidy():
        assert sg.gfss(matrix, Y, 0.5).z == pytest.approx(CLEAN)


@pytest.mark.parametrize("method", ["dense", "deflation", "chebyshev", "resolvent"])
def test_read_only_unsorted_arrays_stay_as_they_are(method):
    matrix = GRAPH.copy()
    matrix.indices = np.concatenate(
        [row[::-1] for row in np.split(GRAPH.indices, GRAPH.indptr[1:-1])]
    ).astype(np.int64)
    matrix.indptr, matrix.has_sorted_indices, y = matrix.indptr.astype(np.int64), False, np.asfortranarray(Y)
    before = matrix.indices.copy()
    for array in (matrix.data, matrix.indices, matrix.indptr, y):
        array.flags.writeable = False
    assert sg.gfss(matrix, y, 0.5, method=method).z == pytest.approx(CLEAN, abs=0.04)
    assert (matrix.indices == before).all()


def test_asymmetric_matrix_warns_once():
    with pytest.warns(sg.InputWarning, match="max") as caught:
        assert sg.gfss(sparse.triu(GRAPH), Y, 0.5).z == pytest.approx(CLEAN)
    assert len(caught) == 1 and caught[0].filename == __file__


def corrupt(attribute, place, value):
    matrix = GRAPH.copy()
    getattr(matrix, attribute)[place] = value
    return matrix


@pytest.mark.parametrize(
    ("graph", "cause"),
    [
        (corrupt("indices", 3, 10**6), "corrupt"),
        (corrupt("indices", 3, -1), "corrupt"),
        (corrupt("indptr", 3, 10**6), "corrupt"),
        (corrupt("indptr", -1, 10**6), "corrupt"),
        (corrupt("data", 3, -1), "negative"),
        (corrupt("data", 3, np.nan), "not finite"),
        (sparse.csgraph.laplacian(GRAPH), "Laplacian"),
        (np.ones((3, 4)), r"\(3, 4\)"),
        (GRAPH * 1j, "real"),
        (np.ones((1, 1)), "at least 2"),
        (sparse.coo_array((10**12, 10**12)), "limit"),
        ("absent.csv", "absent.csv"),
        (None, "square"),
    ],
)
def test_bad_graphs(graph, cause):
    with pytest.raises(sg.InputError, match=cause):
        sg.fit(graph, 0.5)


@pytest.mark.parametrize(
    "options",
    [
        {"rho": 0},
        {"rho": -1},
        {"rho": np.nan},
        {"rho": "1"},
        {"rho_index": 1},
        {"rho_index": 61},
        {"rho_quantile": 2},
        {"rho": 1, "rho_index": 3},
        {"rho_range": (2, 1)},
        {"method": "fast"},
        {"tol": 0},
        {"n_probes": 0},
        {"n_jobs": 0},
        {"rng": "x"},
        {"components": "all"},
        {"sigma": 0},
        {"sigma": np.ones(3)},
        {"nan_policy": "fill"},
        {"null": "t"},
        {"population": np.zeros(60)},
        {"covariates": np.full(60, np.nan)},
    ],
)
def test_bad_options_are_named(options):
    with pytest.raises(sg.InputError, match=next(iter(options))):
        sg.gfss(GRAPH, Y, **options)


def test_rho_index_among_the_zero_modes():
    with pytest.raises(sg.InputError, match="3 components"):
        sg.fit(ref.disjoint(*[ref.path(4)] * 3), rho_index=3)


def test_shapes():
    scanner = sg.fit(GRAPH, 0.5)
    assert isinstance(scanner.score(Y[0]).z, float)
    assert scanner.score(Y[0][:, None]) == scanner.score(Y[0])
    assert scanner.score(Y[:1]).z.shape == (1,)
    assert scanner.score(Y[:0]).z.shape == (0,)
    with pytest.raises(sg.InputError, match=r"\(60, 5\).*\(n_signals, 60\).*transposed"):
        scanner.score(Y.T)
    with pytest.raises(sg.InputError, match="numbers"):
        scanner.score(["a"] * 60)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("call", ["score", "filter", "curve", "permutation_test", "paper_test"])
def test_one_bad_value(bad, call):
    y = Y.copy()
    y[3, 17] = bad
    with pytest.raises(sg.InputError, match="signal 3, node 17"):
        getattr(sg.fit(GRAPH, 0.5), call)(y)


@pytest.mark.parametrize("method", ["dense", "deflation", "chebyshev", "resolvent"])
@pytest.mark.parametrize(("rho", "sigma"), [(0.5, None), (0.5, 1), (None, None)])
def test_constant_signal_in_a_batch(method, rho, sigma):
    scanner = sg.fit(GRAPH, rho, method=method, rng=0)
    result = scanner.score(np.vstack([Y, np.full(60, 0.1)]), sigma=sigma)
    assert result.pvalue[-1] == 1 and result.log_pvalue[-1] == 0
    assert result.z[:-1] == pytest.approx(scanner.score(Y, sigma=sigma).z)
    assert scanner.locate(np.full(60, 0.1)) == []
    assert not scanner.filter(np.full(60, 0.1)).any()


@pytest.mark.parametrize(("scale", "offset"), [(1e-200, 0), (1e300, 0), (1, 1e8)])
def test_units_do_not_matter(scale, offset):
    assert sg.gfss(GRAPH, scale * Y + offset, 0.5).z == pytest.approx(CLEAN, abs=1e-6)


@pytest.mark.parametrize("method", ["dense", "deflation", "chebyshev", "resolvent"])
@pytest.mark.parametrize("unit", [1e-20, 1e20])
def test_units_of_weight_do_not_matter(method, unit):
    assert sg.gfss(GRAPH * unit, Y, 0.5 * unit, method=method).z == pytest.approx(CLEAN, abs=0.04)


def test_values_with_ids():
    ids = ["10", "2", "01001", "421905111032901", *(f"n{k}" for k in range(56))]
    scanner, order = sg.fit(sg.as_graph(GRAPH, ids=ids), 0.5), np.random.default_rng(0).permutation(60)
    table = pd.DataFrame(Y.T, index=ids, columns=list("abcde")).iloc[order]
    for values in (table, table.T):
        assert scanner.score(values).to_frame()["z"].to_dict() == pytest.approx(
            dict(zip("abcde", CLEAN, strict=True))
        )
    for values in (
        table["a"],
        table["a"].to_dict(),
        {10 if key == "10" else key: value for key, value in table["a"].items()},
    ):
        assert scanner.score(values).z == pytest.approx(CLEAN[0])
    assert scanner.score([table["a"], table["b"].sort_index()]).z == pytest.approx(CLEAN[:2])
    assert scanner.score(Y, sigma=table["a"] ** 2 + 1).z == pytest.approx(
        scanner.score(Y, sigma=Y[0] ** 2 + 1).z
    )
    with pytest.raises(
        sg.InputError, match=r"1 values have no node.*1001.*1 nodes have no value.*01001.*leading zeros"
    ):
        scanner.score(table["a"].rename({"01001": 1001}))
    with pytest.raises(sg.InputError, match=r"repeats 1 ids \(2\)"):
        scanner.score(table["a"].rename({"10": "2"}))
    with pytest.raises(sg.InputError, match="omit"):
        scanner.score(table["a"].drop("2"))
    keep = np.arange(60) != 1
    expected = ref.Exact(GRAPH[keep][:, keep]).z(Y[0, keep], 0.5, None)
    assert scanner.score(table["a"].drop("2"), nan_policy="omit").z == pytest.approx(expected)
    assert scanner.score(np.ma.masked_array(Y[0], ~keep), nan_policy="omit").z == pytest.approx(expected)


def test_points():
    stacked = np.repeat(ref.noise(3, 2), 12, axis=0)
    graph = sg.knn_graph(stacked, 4)
    assert (graph.adjacency != sg.knn_graph(stacked, 4).adjacency).nnz == 0
    assert graph.adjacency.sum(axis=1).min() >= 4 and not graph.adjacency.diagonal().any()
    with pytest.raises(sg.InputError, match="at least 9 points"):
        sg.knn_graph(stacked[:8], 8)
    places = [[179.9, 10], [-179.9, 10], [175, 10], [-175, 10]]
    assert sg.knn_graph(places, 1, great_circle=True).adjacency[0, 1] == 1
    assert sg.knn_graph(places, 1).adjacency[0, 1] == 0
    with pytest.raises(sg.InputError, match="swapped"):
        sg.knn_graph(np.fliplr(places), 1, great_circle=True)


def test_distances_as_weights():
    distances = ref.reweighted(GRAPH, 1)
    assert (sg.as_graph(distances, weights="ignore").adjacency != GRAPH).nnz == 0
    np.testing.assert_allclose(
        sg.as_graph(distances, weights="invert").adjacency.multiply(distances).toarray(), GRAPH.toarray()
    )


def _score_in_child(scanner, y, queue):
    queue.put(scanner.score(y).z)


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize("method", ["dense", "deflation", "chebyshev", "resolvent"])
def test_threads_forks_and_batches_agree(method):
    adjacency, y = ref.neighbours(900), ref.noise(70, 900)
    one, two = (sg.fit(adjacency, 0.2, method=method, rng=5, n_jobs=jobs) for jobs in (1, 2))
    z = one.score(y).z
    with ThreadPoolExecutor(4) as pool:
        for result in pool.map(two.score, [y] * 8):
            assert result.z == pytest.approx(z, abs=1e-6)
    assert two.score(y[33]).z == pytest.approx(z[33], abs=1e-6)
    assert pickle.loads(pickle.dumps(two)).score(y).z == pytest.approx(z, abs=1e-6)
    context = multiprocessing.get_context("fork")
    child = context.Process(target=_score_in_child, args=(two, y, queue := context.Queue()))
    child.start()
    assert queue.get(timeout=60) == pytest.approx(z, abs=1e-6)
    child.join()


def test_no_writable_cache_folder():
    # File modes do not stop root, so the test makes every attempt to write a cache fail.
    code = """
import os, tempfile
def refuse(*args, **kwargs): raise PermissionError(13, "read-only")
os.makedirs = tempfile.TemporaryFile = refuse
import sparse_gfss as sg
from sparse_gfss._kernels.intake import interleave
print(sg.gfss([[0, 1], [1, 0]], [0, 2], 2, sigma=1).statistic, type(interleave._cache).__name__)
"""
    statistic, cache = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert (float(statistic), cache) == (pytest.approx(1), "NullCache")


def test_mapped_and_sparse_signals_are_never_whole_in_memory(tmp_path):
    scanner = sg.fit(sg.torus(50), 2.0, method="chebyshev", n_jobs=2)
    dense = (np.random.default_rng(0).random((5000, 2500)) < 0.1).astype(np.uint8)
    np.save(tmp_path / "y.npy", dense)
    expected = scanner.score(dense[-20:].astype(float)).z
    for y in (np.load(tmp_path / "y.npy", mmap_mode="r"), sparse.csr_array(dense)):
        tracemalloc.start()
        z = scanner.score(y).z
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert z[-20:] == pytest.approx(expected) and peak < dense.size


def test_the_library_is_silent_and_its_names_resolve(capsys):
    sg.gfss(GRAPH, Y, method="chebyshev")
    assert capsys.readouterr() == ("", "")
    assert all(getattr(sg, name).__doc__ for name in sg.__all__)
    stages = set()
    sg.gfss(GRAPH, Y, 0.5, method="deflation", progress=lambda stage, *_: stages.add(stage))
    assert stages == {"eigenpairs", "probes", "signals"}
