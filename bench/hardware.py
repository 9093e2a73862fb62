"""How near the kernels come to the machine's limits, and what the probes achieve."""

from functools import partial

import graphs
import numba
import numpy as np
from measure import header, in_turns, row, timed

import sparse_gfss as sg
from sparse_gfss._base.machine import ordered_map
from sparse_gfss._graph.laplacian import Laplacian
from sparse_gfss._linalg import operators
from sparse_gfss._linalg.probes import noise_block


@numba.njit(nogil=True)
def _triad(a, b, c):
    for i in range(len(a)):
        a[i] = b[i] + 3 * c[i]


def _side_by_side(work, items):
    return timed(lambda: list(ordered_map(work, items, len(items))), 5)[1]


def _triads(arrays, threads):
    list(ordered_map(lambda three: [_triad(*three) for _ in range(30)], arrays, threads))


def kernel():
    header(
        "The step kernel on two threads",
        "Graph",
        "Triad, GB/s",
        "One step a pass, GB/s",
        "Share",
        "Wavefront, GB/s",
        "Share",
        "Scoring, 2 threads / 1",
        "Triad, 2 threads / 1",
    )
    arrays = [[np.ones(2**24) for _ in range(3)] for _ in range(2)]
    for name, graph, rho in (
        ("torus", sg.torus(1000), 0.04),
        ("8-NN points", graphs.points(10**6), 0.1),
        ("Florida", graphs.florida(), 0.04),
    ):
        triad = 2 * 3 * 8 * 2**24 / _side_by_side(lambda three: _triad(*three), arrays) / 1e9
        laplacian, steps = Laplacian.of(graph.adjacency, False), 48
        operator = operators.LaplacianOperator(laplacian)
        blocks = [noise_block(laplacian, 16, np.float32, np.random.default_rng(k)) for k in range(2)]
        # At the least, a step reads two blocks and the matrix, and writes one block.
        traffic = 2 * steps * (3 * blocks[0].nbytes + laplacian.indices.nbytes) / 1e9
        rates = [
            traffic
            / _side_by_side(lambda block, o=operator, f=fuse, s=steps: list(o.steps(block, s, 1, f)), blocks)
            for fuse in (1, steps)
        ]
        y = graphs.noise(64, graph.n_nodes)
        scanners = [sg.fit(graph, rho, method="chebyshev", n_probes=32, n_jobs=k, rng=0) for k in (1, 2)]
        score_on_one, score_on_two, triad_on_one, triad_on_two = in_turns(
            *(partial(scanner.score, y) for scanner in scanners),
            *(partial(_triads, arrays, threads) for threads in (1, 2)),
            rounds=8,
        )
        row(
            name,
            triad,
            rates[0],
            f"{rates[0] / triad:.0%}",
            rates[1],
            f"{rates[1] / triad:.0%}",
            score_on_one / score_on_two,
            triad_on_one / triad_on_two,
        )


def probes():
    """Both errors are the scatter of the trace over seeds, in units of z."""
    header(
        "The trace on a million 8-NN points at the paper's 5% rule",
        "Probes",
        "Count",
        "Fit, s",
        "Scatter over 12 fits",
        "Stated error",
    )
    graph = graphs.points(10**6)
    rho = sg.plan(graph, rho_quantile=0.05, rng=0).rhos[0]
    fits = [timed(lambda seed=seed: sg.fit(graph, rho, method="chebyshev", rng=seed)) for seed in range(12)]
    engines, seconds = (
        [scanner._model.engine for scanner, _ in fits],
        float(np.median([time for _, time in fits])),
    )
    engine, null_sd = engines[0], fits[0][0].null_sd
    coefficients = engine.truncated.coefficients[0]
    traces = [coefficients @ other.traces[: len(coefficients)] for other in engines]  # one series for all
    row(
        "coloured",
        256,
        seconds,
        float(np.std(traces, ddof=1) / null_sd),
        float(engine.summary.trace_error[0] / null_sd),
    )

    def plain(seed):
        return (
            operators.moments(
                engine.operator,
                noise_block(engine.laplacian, 16, np.float32, np.random.default_rng(seed)),
                engine.degree,
            )
            @ coefficients
        )

    # Plain probes get the whole of our fit's time, with nothing taken off for ordering or the degree.
    forms, spent = timed(lambda: np.concatenate(list(ordered_map(plain, range(32), 2))))
    count = int(len(forms) * seconds / spent)
    row("plain", count, seconds, float(forms.std(ddof=1) / np.sqrt(count) / null_sd), "")
