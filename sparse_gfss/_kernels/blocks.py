"""Blocks of interleaved signals, and the dense arithmetic on them."""

from typing import TypeAlias

import numpy as np
from numpy.typing import DTypeLike

from .._base.checks import Array
from .compile import lean_kernel
from .vector import add_to, load, prefetch, store, zeros

Lanes: TypeAlias = tuple[None, ...]

WIDTH = 16  # float32 signals to a 64-byte cache line
SLICE = 4  # rows that a Laplacian product takes at once
TILE = 256  # rows summed in a block's own precision before the sum moves to float64
NARROW_FROM = 20_000  # nodes; on a smaller graph, spare lanes cost less than compiling another width
_SINGLE_FROM = 200_000  # the same for one lane, which takes three quarters of the time of four
FLAT = (None,)  # one lane, so that a row number counts single entries


def block_width(n_nodes: int, n_signals: int) -> int:
    if n_nodes < NARROW_FROM or n_signals > 4:
        return WIDTH
    return 1 if n_signals == 1 and n_nodes >= _SINGLE_FROM else 4


def lanes_for(width: int) -> Lanes:
    """Only the length counts, and None takes no code to pass."""
    return (None,) * width


def lanes_of(block: Array) -> Lanes:
    return lanes_for(block.shape[-1])


def new_block(n_rows: int, width: int, dtype: DTypeLike) -> Array:
    """Zeros, with the first row on a cache line and spare rows after the last for `padded`."""
    raw = np.zeros((n_rows + SLICE) * width * np.dtype(dtype).itemsize + 64, np.uint8)
    return np.ndarray((n_rows, width), dtype, raw.data, -raw.ctypes.data % 64)


def zeros_like(block: Array) -> Array:
    return new_block(block.shape[0], block.shape[1], block.dtype)


def scratch(held: list[Array] | None, like: Array, count: int) -> list[Array]:
    """Blocks with any content, kept in `held` for the next call: fresh pages cost a pass of their own."""
    held = [] if held is None else held
    held.extend(zeros_like(like) for _ in range(count - len(held)))
    return held[:count]


def padded(block: Array) -> Array:
    """A block from `new_block`, extended by its spare rows of zeros to a whole number of slices."""
    raw = np.asarray(block.base)
    shape = (len(block) + -len(block) % SLICE, block.shape[1])
    return np.ndarray(shape, block.dtype, raw.data, -raw.ctypes.data % 64)


def as_block(values: Array, dtype: DTypeLike) -> Array:
    """An aligned copy."""
    block = new_block(values.shape[0], values.shape[1], dtype)
    block[:] = values
    return block


@lean_kernel
def _dot(left: Array, right: Array, total: Array, lanes: Lanes) -> None:
    for start in range(0, len(left), TILE):
        run = zeros(left, lanes)
        for i in range(start, min(start + TILE, len(left))):
            run += load(left, i, lanes) * load(right, i, lanes)
        add_to(total, 0, run, lanes)


def dot(left: Array, right: Array) -> Array:
    """Each lane's inner product."""
    total = np.zeros(left.shape[1])
    _dot(left, right, total, lanes_of(left))
    return total


@lean_kernel
def _weighted_squares(block: Array, weights: Array, total: Array, lanes: Lanes) -> None:
    run = zeros(total, lanes)
    for i in range(len(block)):
        value = load(block, i, lanes)
        run += value * weights[i] * value
    store(total, 0, run)


def weighted_squares(block: Array, weights: Array) -> Array:
    """Each lane's sum of squares, with a weight for each row."""
    total = np.zeros(block.shape[1])
    _weighted_squares(block, weights, total, lanes_of(block))
    return total


@lean_kernel
def _combine(target: Array, source: Array, factors: Array, lanes: Lanes) -> None:
    keep = load(factors, 0, lanes)
    take = load(factors, 1, lanes)
    for i in range(len(target)):
        store(target, i, load(target, i, lanes) * keep + load(source, i, lanes) * take)


def combine(target: Array, keep: Array | float, source: Array, take: Array | float) -> None:
    """target = keep * target + take * source, with a factor for each lane or one for all."""
    factors = np.empty((2, target.shape[1]), target.dtype)
    factors[0] = keep
    factors[1] = take
    _combine(target, source, factors, lanes_of(target))


@lean_kernel
def _loadings(basis: Array, block: Array, loadings: Array, lanes: Lanes) -> None:
    for start in range(0, len(block), TILE):
        ahead = (start + TILE) * basis.shape[1]
        for j in range(0, basis.shape[1], 4):  # four sums at once hide the latency of each
            a = b = c = d = zeros(block, lanes)
            for i in range(np.uint64(start), np.uint64(min(start + TILE, len(block)))):
                prefetch(basis, ahead, FLAT)  # the next tile: a CPU does not foresee reads down columns
                ahead += 4
                row = load(block, i, lanes)
                a += row * basis[i, np.uint64(j)]
                b += row * basis[i, np.uint64(j + 1)]
                c += row * basis[i, np.uint64(j + 2)]
                d += row * basis[i, np.uint64(j + 3)]
            add_to(loadings, j, a, lanes)
            add_to(loadings, j + 1, b, lanes)
            add_to(loadings, j + 2, c, lanes)
            add_to(loadings, j + 3, d, lanes)


@lean_kernel
def _subtract_span(basis: Array, loadings: Array, block: Array, lanes: Lanes) -> None:
    last = len(block) - 1
    width = basis.shape[1]
    for i in range(0, len(block), 4):  # four rows share each load of a loading
        second = min(i + 1, last)
        third = min(i + 2, last)
        fourth = min(i + 3, last)
        a = b = c = d = zeros(block, lanes)
        for j in range(np.uint64(width)):
            prefetch(basis, (i + 16) * width + 4 * np.int64(j), FLAT)
            loading = load(loadings, j, lanes)
            a += loading * basis[i, j]
            b += loading * basis[second, j]
            c += loading * basis[third, j]
            d += loading * basis[fourth, j]
        for row, span in ((i, a), (i + 1, b), (i + 2, c), (i + 3, d)):
            if row <= last:
                store(block, row, load(block, row, lanes) - span)


def column_loadings(basis: Array, block: Array) -> Array:
    loadings = np.zeros((basis.shape[1], block.shape[1]))
    _loadings(basis, block, loadings, lanes_of(block))
    return loadings


def subtract_span(basis: Array, loadings: Array, block: Array) -> None:
    _subtract_span(basis, as_block(loadings, block.dtype), block, lanes_of(block))


def project_out(basis: Array, block: Array) -> Array:
    """Remove the span of an orthonormal basis from a block, and return the loadings.

    The basis is padded with zero columns to a multiple of four. BLAS would do this too, but its
    own threads would compete with the caller's.
    """
    loadings = column_loadings(basis, block)
    subtract_span(basis, loadings, block)
    return loadings


@lean_kernel
def sum_by_label(block: Array, labels: Array, roots: Array, sums: Array, lanes: Lanes) -> None:
    for i in range(len(block)):
        add_to(sums, labels[i], load(block, i, lanes) * roots[i], lanes)


@lean_kernel
def subtract_by_label(block: Array, labels: Array, roots: Array, means: Array, lanes: Lanes) -> None:
    for i in range(len(block)):
        store(block, i, load(block, i, lanes) - load(means, labels[i], lanes) * roots[i])
