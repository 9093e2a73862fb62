"""Each kernel beside a plain twin."""

import numpy as np
import pytest
import reference as ref
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, sparse
from scipy.sparse import csgraph, linalg

import sparse_gfss as sg
from sparse_gfss._graph.centring import centre
from sparse_gfss._graph.laplacian import Laplacian
from sparse_gfss._kernels import aggregation, blocks, intake, interning, products, rows, tall, walks
from sparse_gfss._linalg import largest, operators, series
from sparse_gfss._linalg.direct import DirectSolver
from sparse_gfss._linalg.jacobi import JacobiSolver
from sparse_gfss._linalg.multigrid import MultigridSolver
from sparse_gfss._linalg.rows import CsrMatrix

SHAPES = pytest.mark.parametrize(
    ("width", "dtype"), [(16, np.float64), (16, np.float32), (4, np.float32), (1, np.float32)]
)


def ordered(adjacency):
    laplacian = Laplacian.of(sg.as_graph(adjacency).adjacency, False)
    return laplacian, sparse.csr_array(csgraph.laplacian(laplacian.matrix()))


def random_block(n, width=16, dtype=np.float64, seed=0):
    return blocks.as_block(ref.noise(n, width, seed), dtype)


def close(actual, expected, dtype=np.float64):
    np.testing.assert_allclose(
        actual, expected, rtol=0, atol=3000 * np.finfo(dtype).eps * np.abs(expected).max()
    )


@SHAPES
def test_dense_arithmetic(width, dtype):
    a, b = random_block(701, width, dtype), random_block(701, width, dtype, 1)
    assert a.ctypes.data % 64 == 0
    close(blocks.dot(a, b), (a * b).sum(axis=0), dtype)
    expected = 2 * a + np.arange(width) * b
    blocks.combine(a, 2, b, np.arange(width))
    close(a, expected, dtype)
    basis = np.ascontiguousarray(np.linalg.qr(ref.noise(701, 8, 2))[0], dtype)
    loadings, rest = basis.T @ b, b - basis @ (basis.T @ b)
    close(blocks.project_out(basis, b), loadings, dtype)
    close(b, rest, dtype)


@SHAPES
@pytest.mark.parametrize("count", [0, 1, 6, 8])
def test_tall_products(width, dtype, count):
    n = tall.LONG + 3
    block, other = random_block(n, width, dtype), random_block(n, width, dtype, 1)
    plain, basis = block.astype(float), (ref.noise(count, n, 2) / n**0.5).astype(dtype)
    rotation = ref.noise(width, width, 3)
    close(tall.inner(block, other), plain.T @ other, dtype)
    close(tall.rotated(block, rotation), plain @ rotation, dtype)
    alone = block.copy()
    np.testing.assert_allclose(tall.take_out(basis, block, 2), basis @ plain, atol=1e-4)
    close(block, plain - basis.T @ (basis @ plain), dtype)
    tall.take_out(basis, alone, 1)
    np.testing.assert_array_equal(alone, block)


@SHAPES
def test_intake(width, dtype):
    laplacian, _ = ordered(ref.disjoint(ref.path(300), ref.star(41)))
    y = 1e9 + ref.noise(max(width - 1, 1), 341) ** 3
    centred, count = centre(laplacian, y, width, dtype), len(y)
    y = y - 1e9
    plain = np.hstack([part - part.mean(axis=1, keepdims=True) for part in (y[:, :300], y[:, 300:])])
    close((centred.block[laplacian.position] / centred.scale).T[:count], plain, dtype)
    close((centred.energy / centred.scale**2)[:count], 341 * y.var(axis=1))
    unit = (y - y.mean(axis=1, keepdims=True)) / y.std(axis=1, keepdims=True)
    close(centred.shape.T[:count], np.column_stack([(unit**k).mean(axis=1) for k in (3, 4, 6)]))


@pytest.mark.parametrize(
    ("weighted", "width", "dtype"),
    [(False, 16, np.float32), (True, 16, np.float64), (False, 1, np.float32), (True, 4, np.float32)],
)
@pytest.mark.parametrize("threads", [1, 3])
def test_chebyshev_wavefront_and_threads(weighted, width, dtype, threads, monkeypatch):
    monkeypatch.setattr("sparse_gfss._graph.laplacian._THREADED_ENTRIES", 100)
    monkeypatch.setattr("sparse_gfss._graph.laplacian._CACHE_BYTES", 1000)  # short waves, with prefetching
    adjacency = sg.cartesian_product(ref.path(3001), ref.neighbours(7, 2)).adjacency  # a narrow band
    laplacian, matrix = ordered(ref.reweighted(adjacency, 1) if weighted else adjacency)
    block = random_block(21_007, width, dtype)
    terms = [block.astype(float), block - 2 / laplacian.upper_bound * (matrix @ block)]
    while len(terms) < 31:
        terms.append(2 * terms[-1] - 4 / laplacian.upper_bound * (matrix @ terms[-1]) - terms[-2])
    expected = np.array([(term * terms[0]).sum(axis=0) for term in terms]).T
    close(operators.moments(operators.LaplacianOperator(laplacian), block, 30, threads), expected, dtype)


@pytest.mark.parametrize("resolvent", [False, True])
def test_a_recurrence_goes_on_with_some_lanes(resolvent):
    laplacian, matrix = ordered(ref.neighbours(301))
    values, vectors = np.linalg.eigh(matrix.toarray())
    if resolvent:
        operator = operators.ResolventOperator(
            laplacian, DirectSolver.attempt(laplacian, 0.5, np.float64, np.inf, 10**6), 0.5, 1e-9, 0
        )
    else:
        operator = operators.LaplacianOperator(laplacian)
    block, lanes = random_block(301), np.array([11, 2, 2, 7])
    angles = [operator.angle(max(value, 0)) for value in values]
    expected = (block.T @ vectors) ** 2 @ np.cos(np.outer(angles, np.arange(21)))
    recurrence = operators.Recurrence(operator, block)
    np.testing.assert_allclose(recurrence.moments(6, 1), expected[:, :7], atol=1e-7)
    recurrence.keep(lanes)
    np.testing.assert_allclose(recurrence.moments(20, 1), expected[lanes], atol=1e-7)


@pytest.mark.parametrize(("size", "spelling"), [(8, "{}"), (16, "same_start{}"), (32, "{}_and_the_same_end")])
@pytest.mark.parametrize("n_distinct", [1, 512, 20_000])
def test_interning(size, spelling, n_distinct):
    tokens = [spelling.format(k).encode() for k in np.random.default_rng(0).integers(n_distinct, size=30_000)]
    seen = {}
    expected = [seen.setdefault(token, len(seen)) for token in tokens]
    distinct, codes = interning.intern(np.array(tokens, f"S{size}"))
    assert (distinct.tolist(), codes.tolist()) == (list(seen), expected)


def test_single_products():
    laplacian, matrix = ordered(ref.reweighted(ref.power_law(503), 1))
    x, previous, right = (random_block(503, seed=seed) for seed in range(3))
    lanes, sums, excess = blocks.lanes_of(x), np.zeros((2, 16)), np.linspace(1, 2, 507)
    out = blocks.new_block(503, 16, np.float64)
    products.multiply(
        *laplacian.slices(np.float64), excess, blocks.padded(x), blocks.padded(out), sums[0], lanes
    )
    close(out, matrix @ x + excess[:503, None] * x)
    close(sums[0], (out * x).sum(axis=0))

    rows.csr_product(*CsrMatrix.of(matrix, np.float64).arrays, x, out, lanes)
    close(out, matrix @ x)

    expected = 1.3 * (x + excess[:503, None] * (right - matrix @ x - 0.5 * x)) - 0.3 * previous
    padded = map(blocks.padded, (right, x, previous))
    products.jacobi_step(
        *laplacian.slices(np.float64), 8, 0, 2, excess, np.full(507, 0.5), 1.3, *padded, lanes
    )
    close(previous, expected)

    expected, sums = 2 * right + 3 * x - previous, np.zeros((2, 16))
    products.chebyshev_recur(right, 2.0, 3.0, x, previous, sums, lanes)
    close(previous, expected)
    close(sums, [(expected * x).sum(axis=0), (expected**2).sum(axis=0)])


def test_v_cycle():
    laplacian, matrix = ordered(ref.grid(36))
    solver = MultigridSolver.build(laplacian, 0.01, np.float64)
    assert len(solver.levels) > 1

    def cycle(a, right, levels):
        if not levels:
            return np.linalg.solve(a, right)
        p = sparse.csr_array(levels[0].prolongation.arrays[::-1]).toarray()
        x = np.linalg.solve(np.tril(a), right)
        x += p @ cycle(p.T @ a @ p, p.T @ (right - a @ x), levels[1:])
        return x + np.linalg.solve(np.triu(a), right - a @ x)

    rights, solutions = ([random_block(n) for n in solver._sizes] for _ in range(2))
    solver._cycle(rights, solutions)
    np.testing.assert_allclose(
        solutions[0], cycle(matrix.toarray() + 0.01 * np.eye(36**2), rights[0], solver.levels), atol=1e-8
    )


@pytest.mark.parametrize(
    ("adjacency", "most"), [(ref.grid(100), 10), (ref.neighbours(8000, 8), 25), (ref.power_law(8000), 25)]
)
def test_multigrid_converges_fast(adjacency, most):
    laplacian, matrix = ordered(adjacency)
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    solver = MultigridSolver.build(laplacian, 0, np.float64)
    assert (np.random.get_state()[1] == state).all()  # noqa: NPY002
    right, steps = laplacian.remove_means(random_block(laplacian.n_nodes)), 0
    assert np.linalg.norm(matrix @ solver.solve(right, 1e-9) - right) < 1e-6 * np.linalg.norm(right)
    for iterate in solver._iterate(right, None):
        iterate.active &= iterate.residual > 1e-10 * iterate.energy
        steps += 1
    assert steps <= most


@given(
    st.sampled_from([ref.power_law, ref.neighbours, ref.star]), st.integers(8, 400), st.sampled_from([0, 0.3])
)
def test_elimination(family, n, shift):
    laplacian, matrix = ordered(ref.reweighted(family(n), 1, n))
    solver = DirectSolver.attempt(laplacian, shift, np.float64, np.inf, 10**6)
    right = laplacian.remove_means(random_block(n))
    expected = np.linalg.pinv(matrix.toarray() + shift * np.eye(n), 1e-12, hermitian=True) @ right
    np.testing.assert_allclose(laplacian.remove_means(solver.solve(right, 0)), expected, atol=1e-6)
    np.testing.assert_allclose(solver.energy(right.copy(), 0)[0], (right * expected).sum(axis=0), rtol=1e-7)


def test_elimination_gives_up():
    laplacian, _ = ordered(ref.hypercube(10))
    assert DirectSolver.attempt(laplacian, 0, np.float64, 1e5, 10**7) is None
    assert DirectSolver.attempt(laplacian, 0, np.float64, np.inf, 100) is None


def test_bounds_are_guaranteed_and_tight():
    laplacian, matrix = ordered(ref.reweighted(ref.power_law(400), 0.5))
    largest = np.linalg.eigvalsh(matrix.toarray())[-1]
    assert largest <= laplacian.upper_bound <= 1.3 * largest
    scaling = (laplacian.degrees + 0.5) ** -0.5
    least = np.linalg.eigvalsh((matrix.toarray() + 0.5 * np.eye(400)) * np.outer(scaling, scaling))[0]
    solver = JacobiSolver.build(laplacian, 0.5, 0.5)  # so few steps that no mode is set apart
    assert solver.slow_mode is None
    assert 0.6 * least <= solver.floor <= least


@SHAPES
@pytest.mark.parametrize("mode", [None, ref.noise(1, 301, 2)[0]])
def test_jacobi_start(width, dtype, mode):
    right, inverse = random_block(301, width, dtype), np.linspace(1, 2, 301)
    x, previous = (blocks.as_block(np.full_like(right, np.nan), dtype) for _ in range(2))
    products.jacobi_start(inverse, mode, 0.9, right, x, previous, blocks.lanes_of(right))
    guess = np.zeros(right.shape) if mode is None else np.outer(mode, mode @ right)
    close(previous, guess, dtype)
    close(x, right * inverse[:, None] + 0.9 * guess, dtype)


@pytest.mark.parametrize("accuracy", [3e-3, 1e-6])
@pytest.mark.parametrize(
    ("adjacency", "gap"),
    [
        (ref.power_law(900), True),
        (ref.reweighted(ref.power_law(900), 0.2), True),
        (ref.disjoint(ref.power_law(700), ref.power_law(700)), False),  # the slowest mode comes twice
        (ref.star(300), False),  # and here with both signs
    ],
)
def test_jacobi_meets_its_accuracy_for_every_right_side(adjacency, gap, accuracy):
    laplacian, matrix = ordered(adjacency)
    solver, n = JacobiSolver.build(laplacian, 1.5, accuracy), laplacian.n_nodes
    assert (solver.slow_mode is not None) == gap
    root = np.linalg.cholesky(matrix.toarray() + 1.5 * np.eye(n))
    sides = np.pad(root, ((0, 0), (0, -n % 16)))
    solved = [solver.solve(blocks.as_block(sides[:, k : k + 16], float), accuracy) for k in range(0, n, 16)]
    assert np.linalg.norm(root.T @ np.hstack(solved)[:, :n] - np.eye(n), 2) <= 1.02 * accuracy


def test_colours_differ_nearby():
    laplacian, _ = ordered(ref.grid(40))
    colours = np.zeros(1600, np.int32)
    walks.spread_colours(laplacian.indptr, laplacian.indices, 0, 1600, 64, 40, colours)
    hops = csgraph.shortest_path(laplacian.matrix(), unweighted=True)
    assert not ((hops > 0) & (hops <= 3) & (colours[:, None] == colours)).any()
    assert len(set(colours)) == 64


def test_groups_are_small_and_connected():
    adjacency = ref.power_law(600)
    groups = np.full(600, -1)
    count = walks.pair_up(*CsrMatrix.of(adjacency, np.float64).arrays, np.ones(600), groups)
    assert set(groups) == set(range(count)) and np.bincount(groups).max() <= 4 and count < 400
    within = adjacency.toarray() * (groups[:, None] == groups)
    assert csgraph.connected_components(within)[0] == count


@given(st.integers(0, 1000))
def test_sweep(seed):
    adjacency, values = ref.reweighted(ref.neighbours(40, 3, seed), 0.3), ref.noise(1, 40, seed)[0]
    nodes, weights, scores = np.argsort(-values)[:20], adjacency.toarray(), []
    for turn in range(20):
        seen = nodes[: turn + 1]
        labels = csgraph.connected_components(weights[np.ix_(seen, seen)])[1]
        inside = np.isin(np.arange(40), seen[labels == labels[-1]])
        total, size = values[inside].sum(), inside.sum()
        scores.append(
            total**2 / (2 * size * (1 - size / 40)) - 0.2 * weights[inside][:, ~inside].sum()
            if total > 0
            else -np.inf
        )
    best, turn = walks.sweep(
        *CsrMatrix.of(adjacency, np.float64).arrays, np.ones(40), nodes, values[nodes], 40.0, 0.2
    )
    assert (best, turn) == (pytest.approx(max(scores)), np.argmax(scores))


def test_a_tightened_bound_holds():
    laplacian, matrix = ordered(ref.neighbours(20_000, 8))
    top = linalg.eigsh(matrix, 1, which="LA")[0][0]
    assert top < largest.tightened(laplacian, 1).upper_bound < min(1.07 * top, laplacian.upper_bound)


@pytest.mark.parametrize("width", [1, 16])
def test_chebyshev_with_masses(width):
    masses = np.random.default_rng(0).lognormal(size=301)
    laplacian = Laplacian.of(ref.reweighted(ref.neighbours(301), 1), False, masses / masses.mean())
    matrix = csgraph.laplacian(laplacian.matrix()).toarray() / np.outer(laplacian.roots, laplacian.roots)
    (values, vectors), block = np.linalg.eigh(matrix), random_block(301, width)
    angles = np.arccos(np.minimum(1 - 2 * values / laplacian.upper_bound, 1))
    expected = (block.T @ vectors) ** 2 @ np.cos(np.outer(angles, np.arange(21)))
    close(operators.moments(operators.LaplacianOperator(laplacian), block, 20), expected)


def test_weighted_squares():
    rng = np.random.default_rng(0)
    block, weights = blocks.as_block(rng.standard_normal((700, 16)), np.float64), rng.random(700)
    assert blocks.weighted_squares(block, weights) == pytest.approx(weights @ block**2)


def test_aggregates_leave_soft_nodes_alone_and_cross_no_weak_link():
    weights, masses = np.ones(99), np.ones(100)
    weights[9::10], masses[45] = 0.01, 30
    links, groups = ref.from_edges(np.arange(99), np.arange(1, 100), 100, weights), np.full(100, -1)
    count = aggregation.pair_stiff(*CsrMatrix.of(links, np.float64).arrays, masses, 0.5, 0.45, groups)
    assert sorted(set(groups)) == list(range(count)) and count <= 52
    assert (groups == groups[45]).sum() == 1 and np.all(groups[9:-1:10] != groups[10::10])
    assert np.all(np.diff(groups) >= 0)  # on a path, that makes each one connected


@given(st.integers(1, 60))
def test_widened(width):
    values = ref.noise(3, 41, width)
    np.testing.assert_array_equal(series.widened(values, width), ndimage.maximum_filter1d(values, width))


def test_power_sums():
    row, classes, sums = ref.noise(1, 50)[0], np.arange(50, dtype=np.int32) % 3, np.zeros((3, 4))
    intake.power_sums(row, 0.5, classes, sums)
    close(sums.T, [np.bincount(classes, (row / 2) ** power) for power in (2, 3, 4, 6)])
