"""The largest eigenvalue, by Lanczos steps on the Chebyshev kernel."""

import math
from typing import TypeVar

import numpy as np

from .._graph.laplacian import Laplacian
from .._kernels.blocks import block_width, combine, dot, new_block, zeros_like
from .gap import lanczos_shortfall
from .operators import LaplacianOperator

Graph = TypeVar("Graph", bound=Laplacian)

_EXHAUSTED = 1e-6  # a shorter residual is float32's rounding
_STEPS = 50  # they leave a margin of 6%
_LEAST_GAIN = 1.1  # a smaller gain does not repay the steps
_LOOK_EVERY = 3  # steps
_WORTH_TIGHTENING = 20_000  # nodes


def largest_eigenvalue(laplacian: Laplacian, n_steps: int, threads: int, enough: float = math.inf) -> float:
    """From below, and no further than `enough`. The Laplacian's own bound only sets the scale."""
    operator = LaplacianOperator(laplacian)
    noise = np.random.default_rng(0).standard_normal(laplacian.n_nodes)
    current = new_block(laplacian.n_nodes, block_width(laplacian.n_nodes, 1), np.float32)
    current[:, 0] = noise / np.linalg.norm(noise)
    previous = zeros_like(current)
    diagonal = []
    beside = []
    for taken in range(1, n_steps + 1):
        (step,) = operator.steps(current, 1, threads, 1, previous)
        along, square = step.sums[:, 0]
        combine(previous, 1, current, -along)
        diagonal.append(along)
        beside.append(math.sqrt(dot(previous, previous)[0]))  # from the sums, rounding errors would grow
        exhausted = beside[-1] <= _EXHAUSTED * math.sqrt(square)
        if exhausted or taken == n_steps or taken % _LOOK_EVERY == 1:
            doubled = np.linalg.eigvalsh(np.diag(diagonal) + np.diag(beside[:-1], -1))[0]
            largest = float(operator.eigenvalue(doubled / 2))
        if largest >= enough or exhausted:
            break
        previous /= beside[-1]
        current *= beside[-1]
        current, previous = previous, current
    return largest


def likely_bound(laplacian: Laplacian, threads: int, enough: float = math.inf) -> float:
    """Above the largest eigenvalue, but for a chance of one in ten million; or at least `enough`."""
    share = 1 - lanczos_shortfall(laplacian.n_nodes, _STEPS)
    return largest_eigenvalue(laplacian, _STEPS, threads, share * enough) / share


def tightened(laplacian: Laplacian, threads: int) -> Laplacian:
    """With triangles the guaranteed bound is a third too high, and a series' degree grows with its root."""
    enough = laplacian.upper_bound / _LEAST_GAIN
    if (
        laplacian.n_nodes < _WORTH_TIGHTENING
        or not laplacian.tame_weights
        or laplacian.diagonal.max() >= enough
    ):
        return laplacian
    return (
        laplacian.with_bound(bound)
        if (bound := likely_bound(laplacian, threads, enough)) < enough
        else laplacian
    )


def with_least_bound(graph: Graph, threads: int) -> Graph:
    """For a graph that was derived from another, and has no bound yet."""
    scale = 2 * graph.diagonal.max()
    return graph.with_bound((scale and likely_bound(graph.with_bound(scale), threads)) or 1.0)
