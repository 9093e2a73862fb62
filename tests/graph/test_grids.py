"""Graphs of grids, against Kronecker products and scipy.ndimage; and images as values."""

import doctest
import itertools
import pickle
from functools import reduce

import numpy as np
import pytest
import reference as ref
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, sparse

import sparse_gfss as sg


def shift(length, step, closed):
    return np.roll(np.eye(length), step, axis=1) if closed else np.eye(length, k=step)


def by_products(mask, connectivity, wrap=()):
    """A Kronecker product of shifts for each neighbour in ndimage's structure."""
    total = np.zeros((mask.size, mask.size))
    for step in np.argwhere(ndimage.generate_binary_structure(mask.ndim, connectivity)) - 1:
        total += reduce(np.kron, [shift(n, step[axis], axis in wrap) for axis, n in enumerate(mask.shape)])
    np.fill_diagonal(total, 0)
    return (total > 0)[np.ix_(mask.ravel(), mask.ravel())]


def disc(shape=(14, 19)):
    rows, columns = np.indices(shape)
    return np.hypot(rows - 6, columns - 8) < 7.5


@pytest.mark.parametrize("ndim", [1, 2, 3, 4])
@given(data=st.data())
def test_graphs_equal_kronecker_products(ndim, data):
    shape = data.draw(st.tuples(*[st.integers(1, 7 - ndim + ndim // 4)] * ndim))
    connectivity = data.draw(st.integers(1, ndim))
    wrap = tuple(data.draw(st.sets(st.integers(0, ndim - 1))))
    share = data.draw(st.sampled_from([0.5, 1.0]))
    mask = np.random.default_rng(data.draw(st.integers(0, 99))).random(shape) < share
    mask.flat[0] = True
    adjacency = sg.grid_graph(np.asfortranarray(mask), connectivity, wrap).adjacency
    assert np.array_equal(adjacency.toarray(), by_products(mask, connectivity, wrap))
    assert adjacency.has_canonical_format


@pytest.mark.parametrize("connectivity", [1, 2, 3])
def test_components_equal_those_of_ndimage(connectivity):
    mask = np.random.default_rng(0).random((50, 40, 45)) < 0.3 / connectivity**2 + 0.05 * (connectivity > 1)
    graph = sg.grid_graph(mask, connectivity)
    labels = sparse.csgraph.connected_components(graph.adjacency)[1]
    expected = ndimage.label(mask, ndimage.generate_binary_structure(3, connectivity))[0]
    assert np.array_equal(graph.to_array(labels + 1, fill=0), expected)


def test_shapes_and_masks_of_other_types():
    assert (sg.grid_graph((5, 7), wrap=(0, -1)).adjacency != sg.torus(5, 7).adjacency).nnz == 0
    assert (sg.grid_graph(9).adjacency != ref.path(9)).nnz == 0
    mask = disc()
    for other in (
        mask.astype(">i2"),
        mask * np.uint8(255),
        mask.tolist(),
        np.ma.array(mask | True, mask=~mask),
    ):
        assert np.array_equal(sg.grid_graph(other).grid.mask, mask)
    graph = sg.grid_graph(mask)
    mask[:] = False
    assert graph.grid.mask.any()


def test_spacing_weighs_edges_as_finite_differences_do():
    expected = sparse.kronsum(ref.path(5), ref.path(4) / 9)
    assert sg.grid_graph((4, 5), spacing=(6, 2)).adjacency.toarray() == pytest.approx(expected.toarray())
    assert (sg.grid_graph((4, 5), 2, spacing=30).adjacency.data == 1).all()
    assert sg.grid_graph((2, 2), 2, spacing=(1, 2)).adjacency.toarray()[0] == pytest.approx(
        [0, 1 / 4, 1, 2 / 5]
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.zeros((3, 3), bool),), "no true cell"),
        ((ref.noise(3, 3),), "isfinite"),
        (((3, 0),), "at least 1"),
        (((3, 3), 8), "at most 2"),
        (((3, 3), 1, (2,)), "wrap"),
        (((3, 3), 1, (True, False)), "wrap"),
        (((3, 3), 1, (), (1, 2, 3)), "each of 2 axes"),
        (((3, 3), 1, (), (1, 0)), "spacing"),
        (((10**6, 10**6),), "limit of 500,000,000"),
    ],
)
def test_bad_grids(arguments, message):
    with pytest.raises(sg.InputError, match=message):
        sg.grid_graph(*arguments)


@pytest.fixture(scope="module")
def scanner():
    return sg.fit(sg.grid_graph(disc()), rng=0)


@pytest.fixture
def stack():
    stack = np.random.default_rng(1).integers(1, 9, (6, 14, 19)).astype(float)
    stack[3:, 3:8, 4:9] += 6
    return np.where(disc(), stack, np.nan)


def test_every_method_takes_images(scanner, stack):
    rows = stack[:, disc()]
    calls = [
        lambda y: scanner.score(y).z,
        lambda y: scanner.score(y[4]).z,
        lambda y: scanner.score(list(y)).z,
        lambda y: [result.z for result in scanner.stream(y)],
        lambda y: [result.z for result in scanner.stream(iter(y))],
        lambda y: scanner.curve(y).z,
        lambda y: scanner.filter(y),
        lambda y: scanner.residuals(y[4], covariates=y[0]),
        lambda y: scanner.score(y[4], covariates=np.stack([y[0], y[1]], axis=-1)).z,
        lambda y: scanner.score(y[4], population=y[0]).z,
        lambda y: scanner.score(y[4], sigma=y[0]).z,
        lambda y: scanner.spectrum(y[4]).loadings,
        lambda y: scanner.paper_test(y).statistic,
        lambda y: scanner.permutation_test(y[0], 19, rng=0).pvalue,
        lambda y: scanner.locate(y[4], n_resamples=0)[0].indices,
        lambda y: scanner.locate_in_time(y, n_resamples=0)[0].indices,
        lambda y: scanner.locate_in_time(y, n_resamples=0, population=y * 0 + 5)[0].indices,
        lambda y: sg.gfss(scanner.graph, y[4], expected=y[0], rng=0).z,
        lambda y: sg.fit(scanner.graph, sigma=y[0], rng=0).score(y[4]).z,
        lambda y: sg.baselines.moran(scanner.graph, y),
    ]
    for call in calls:
        assert np.array_equal(call(stack), call(rows))


def test_arrays_of_every_layout(scanner, stack, tmp_path):
    expected, filled = scanner.score(stack[:, disc()]).z, np.nan_to_num(stack, nan=77)
    np.save(tmp_path / "stack.npy", stack)
    layouts = [
        np.asfortranarray(stack),
        filled.astype(">i2"),
        filled.astype(np.uint8),
        stack.astype(">f4"),
        stack[:, None],
        np.ma.masked_equal(filled, 77),
        np.load(tmp_path / "stack.npy", mmap_mode="r"),
    ]
    for layout in layouts:
        assert scanner.score(layout).z == pytest.approx(expected, abs=1e-4)
    assert scanner.score(stack[0, :, :, None]).z == pytest.approx(expected[0])
    assert scanner.score(stack[:1]).z.shape == (1,)


def test_dask_stacks(scanner, stack):
    lazy = pytest.importorskip("dask.array").from_array(stack, chunks=(4, 5, 7))
    assert scanner.score(lazy).z == pytest.approx(scanner.score(stack).z)
    assert scanner.score(lazy[4]).z == pytest.approx(scanner.score(stack[4]).z)


def test_images_that_do_not_fit(scanner, stack):
    with pytest.raises(sg.InputError, match=r"\(19, 14\).*\(14, 19\).*transposed"):
        scanner.score(stack[0].T)
    with pytest.raises(sg.InputError, match="moveaxis"):
        scanner.score(np.moveaxis(stack, 0, -1))
    with pytest.raises(sg.InputError, match="NaN"):
        scanner.score(np.ma.masked_greater(stack[0], 7))
    stack[0, 5, 5:9] = 1e20
    with pytest.warns(sg.InputWarning, match=r"1e\+20 in 4 cells"):
        scanner.residuals(stack[0])


def test_painting(scanner, stack):
    graph = scanner.graph
    assert np.array_equal(graph.to_array(stack[:, disc()]), stack, equal_nan=True)
    assert graph.to_array(np.arange(graph.n_nodes), fill=-1).dtype.kind == "i"
    assert np.array_equal(graph.to_array(np.ones(graph.n_nodes, bool), fill=False), disc())
    part = graph.subgraph(stack[0][disc()] > 4)
    assert np.array_equal(part.to_array(np.ones(part.n_nodes), 0), stack[0] > 4)
    with pytest.raises(sg.InputError, match="one value for each"):
        graph.to_array([1, 2])
    with pytest.raises(sg.InputError, match="not made from a grid"):
        sg.binary_tree(2).to_array(np.zeros(7))


def test_a_saved_scanner_keeps_its_grid(stack, tmp_path):
    scanner = sg.fit(sg.grid_graph(disc(), 2, wrap=1, spacing=(2, 3)), rng=0)
    scanner.save(tmp_path / "model")
    for copy in (sg.load(tmp_path / "model"), pickle.loads(pickle.dumps(scanner))):
        assert np.array_equal(copy.score(stack).z, scanner.score(stack).z)
        assert np.array_equal(copy.graph.to_array(stack[0][disc()]), stack[0], equal_nan=True)
        assert (copy.grid.connectivity, copy.grid.wrap, copy.grid.spacing) == (2, (1,), (2, 3))


def test_a_cluster_has_its_place_across_a_seam():
    image = ref.noise(20, 30) / 100
    image[4:8, [28, 29, 0, 1, 2]] += 9
    scanner = sg.fit(sg.grid_graph(image.shape, wrap=1, spacing=(3, 2)), 1.0)
    cluster = scanner.locate(image, n_resamples=0)[0]
    assert (cluster.size, cluster.volume) == (20, None)
    assert (*cluster.centre, cluster.area) == pytest.approx((16.5, 0, 120))
    assert np.array(cluster.bounding_box) == pytest.approx(np.array([[10.5, 55], [22.5, 5]]))


def orientations(ndim):
    for order in itertools.permutations(range(ndim)):
        for count in range(2**ndim):
            flipped = [axis for axis in range(ndim) if count >> axis & 1]
            yield lambda array, order=order, flipped=flipped: np.flip(array, flipped).transpose(order)


@pytest.mark.parametrize("shape", [(9,), (6, 6), (5, 7), (4, 4, 4), (3, 1, 3)])
@pytest.mark.parametrize("share", [0.7, 1.0])
def test_the_canonical_order_ignores_the_orientation(shape, share):
    rng = np.random.default_rng(3)
    mask, image = rng.random(shape) < share, rng.integers(0, 3, shape).astype(float)
    image.flat[0] = np.nan
    seen = set()
    for turn in orientations(len(shape)):
        graph, row = sg.grid_graph(turn(mask)), turn(image)[turn(mask)]
        order = graph.grid._canonical_order(row)
        parts = row[order], graph.adjacency.toarray()[np.ix_(order, order)], graph.grid._canonical_points()
        seen.add(tuple(part.tobytes() for part in parts))
    assert len(seen) == 1


@pytest.mark.parametrize("name", ["grid_graph", "mesh_graph", "edge_graph", "Graph.to_array"])
def test_docstring_examples(name):
    function = reduce(getattr, name.split("."), sg)
    (test,) = doctest.DocTestFinder().find(function, globs=function.__globals__)
    assert doctest.DocTestRunner().run(test) == (0, len(test.examples)) != (0, 0)


@pytest.mark.parametrize(("shape", "share"), [((13, 17), 1.0), ((12, 12), 0.85), ((6, 7, 6), 1.0)])
def test_flipping_or_transposing_an_image_moves_its_clusters_and_changes_nothing_else(shape, share):
    rng = np.random.default_rng(4)
    mask, image = rng.random(shape) < share, rng.integers(0, 4, shape).astype(float)  # many ties
    image[1:5, 2:6] += 2
    image[-3:, -4:] -= 2

    def found(turn):
        scanner = sg.fit(sg.grid_graph(turn(mask)), rng=0)
        clusters = scanner.locate(turn(image), rng=0, n_resamples=39, max_clusters=3)
        ranks = np.zeros(scanner.n_nodes, int)
        for rank, cluster in enumerate(clusters, 1):
            ranks[cluster.indices] = rank
        figures = [
            (item.pvalue, item.mean_inside, item.effect, item.area or item.volume) for item in clusters
        ]
        return scanner.graph.to_array(ranks, 0), [scanner.score(turn(image)).log_pvalue, *np.ravel(figures)]

    labels, figures = found(lambda array: array)
    assert labels.max() >= 2
    for turn in list(orientations(len(shape)))[1 :: 1 if len(shape) == 2 else 11]:
        turned = found(turn)
        assert np.array_equal(turned[0], turn(labels)) and turned[1] == pytest.approx(figures)
