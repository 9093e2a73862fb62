"""Products of a long block with a few long vectors, as Lanczos takes them.

For these shapes BLAS takes about twice as long. It still serves short blocks, which do not repay
compilation, and other widths.
"""

import numpy as np

from .._base.checks import Array
from .._base.machine import ordered_map
from .blocks import TILE, WIDTH, Lanes, column_loadings, lanes_of, subtract_span, zeros_like
from .compile import lean_kernel
from .vector import add_to, load, store, zeros

PIECE = 8192  # nodes at a time, so that their part of a block stays in cache
LONG = 200_000


def _suits_kernels(block: Array) -> bool:
    return len(block) >= LONG and block.shape[1] == WIDTH and block.flags.c_contiguous


@lean_kernel
def _row_loadings(rows: Array, block: Array, first: int, end: int, loadings: Array, lanes: Lanes) -> None:
    last = len(rows) - 1
    for j in range(0, len(rows), 4):
        p = rows[j]
        q = rows[min(j + 1, last)]
        r = rows[min(j + 2, last)]
        s = rows[min(j + 3, last)]
        for start in range(first, end, TILE):
            a = b = c = d = zeros(block, lanes)
            for i in range(np.uint64(start), np.uint64(min(start + TILE, end))):
                value = load(block, i, lanes)
                a = a + value * p[i]
                b = b + value * q[i]
                c = c + value * r[i]
                d = d + value * s[i]
            for row, total in ((j, a), (j + 1, b), (j + 2, c), (j + 3, d)):
                if row <= last:
                    add_to(loadings, row, total, lanes)


@lean_kernel
def _subtract_rows(rows: Array, loadings: Array, first: int, end: int, block: Array, lanes: Lanes) -> None:
    """`loadings` ends in three spare rows of zeros."""
    last = len(rows) - 1
    for j in range(0, len(rows), 4):
        p = rows[j]
        q = rows[min(j + 1, last)]
        r = rows[min(j + 2, last)]
        s = rows[min(j + 3, last)]
        a = load(loadings, j, lanes)
        b = load(loadings, j + 1, lanes)
        c = load(loadings, j + 2, lanes)
        d = load(loadings, j + 3, lanes)
        for i in range(np.uint64(first), np.uint64(end)):
            store(block, i, load(block, i, lanes) - (a * p[i] + b * q[i] + c * r[i] + d * s[i]))


def _stretches(n_nodes: int) -> list[list[tuple[int, int]]]:
    """Pieces, grouped into tasks. The grouping is fixed, so that sums do not depend on threads."""
    pieces = [(first, min(first + PIECE, n_nodes)) for first in range(0, n_nodes, PIECE)]
    return [pieces[start : start + 8] for start in range(0, len(pieces), 8)]


def overlaps(rows: Array, block: Array, threads: int) -> Array:
    """rows @ block"""
    if not len(rows) or not _suits_kernels(block):
        return rows @ block

    def work(pieces: list[tuple[int, int]]) -> Array:
        loadings = np.zeros((len(rows), WIDTH))
        for first, end in pieces:
            _row_loadings(rows, block, first, end, loadings, lanes_of(block))
        return loadings

    return np.sum(list(ordered_map(work, _stretches(len(block)), threads)), axis=0).astype(block.dtype)


def take_out(rows: Array, block: Array, threads: int) -> Array:
    """Remove the span of orthonormal rows from a block, and return the loadings."""
    loadings = overlaps(rows, block, threads)
    if not len(rows):
        return loadings
    if not _suits_kernels(block):
        for first in range(0, len(block), PIECE):
            block[first : first + PIECE] -= rows[:, first : first + PIECE].T @ loadings
        return loadings
    spared = np.pad(loadings, ((0, 3), (0, 0)))

    def work(pieces: list[tuple[int, int]]) -> None:
        for first, end in pieces:
            _subtract_rows(rows, spared, first, end, block, lanes_of(block))

    list(ordered_map(work, _stretches(len(block)), threads))
    return loadings


def inner(left: Array, right: Array) -> Array:
    """left.T @ right"""
    return column_loadings(left, right) if _suits_kernels(left) and _suits_kernels(right) else left.T @ right


def rotated(block: Array, rotation: Array) -> Array:
    """block @ rotation, for a square rotation."""
    if not _suits_kernels(block):
        return block @ rotation.astype(block.dtype)
    result = zeros_like(block)
    subtract_span(block, -rotation, result)
    return result
