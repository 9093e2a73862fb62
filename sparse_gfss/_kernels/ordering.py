"""Renumbering a graph so that neighbours lie near each other in memory."""

import numpy as np

from .._base.checks import Array
from .blocks import FLAT
from .compile import inline, kernel
from .vector import prefetch

_AHEAD = 8  # rows; in a caller's order, each row is a cache miss for its start and another for its entries


@inline
def _prefetch_row(indptr: Array, indices: Array, order: Array, turn: int, known: int) -> None:
    prefetch(indptr, order[min(turn + 2 * _AHEAD, known - 1)], FLAT)
    prefetch(indices, indptr[order[min(turn + _AHEAD, known - 1)]], FLAT)


@kernel
def breadth_first(indptr: Array, indices: Array, seeds: Array) -> tuple[Array, Array]:
    """The nodes as searches from these seeds reach them, and each turn's component."""
    n = len(seeds)
    order = np.zeros(n + 1, np.uint32)
    labels = np.empty(n, np.uint32)
    seen = np.zeros(n, np.uint8)
    head = tail = count = 0
    for seed in seeds:
        if seen[seed]:
            continue
        order[tail] = seed
        seen[seed] = 1
        tail += 1
        while head < tail:
            _prefetch_row(indptr, indices, order, head, tail)
            node = order[head]
            for k in range(np.uint64(indptr[node]), np.uint64(indptr[node + 1])):
                other = order[np.uint64(tail)] = indices[k]
                tail += 1 - seen[other]
                seen[other] = 1
            labels[head] = count
            head += 1
        count += 1
    return order[:n], labels


def renumber(
    indptr: Array, indices: Array, values: Array | None, order: Array, position: Array
) -> tuple[Array, Array, Array]:
    """A symmetric matrix with node order[k] as node k, and each row sorted."""
    numbers = (np.asarray(array, np.uint32) for array in (indptr, indices, order, position))
    return _transposed_in_order(np.asarray([] if values is None else values, float), *numbers)


@kernel
def _transposed_in_order(
    values: Array, indptr: Array, indices: Array, order: Array, position: Array
) -> tuple[Array, Array, Array]:
    n = len(order)
    used = 0
    columns = np.empty(len(indices), np.uint32)
    starts = np.zeros(n + 2, np.uint32)
    for row in range(n):
        _prefetch_row(indptr, indices, order, row, n)
        for k in range(np.uint64(indptr[order[row]]), np.uint64(indptr[order[row] + 1])):
            column = columns[np.uint64(used)] = position[indices[k]]
            starts[np.uint64(column) + np.uint64(2)] += 1
            used += 1
    for row in range(n):
        starts[row + 2] += starts[row + 1]
    rows = np.empty(len(indices), np.uint32)
    moved = np.empty(len(values))
    used = 0
    for row in range(n):
        for k in range(np.uint64(indptr[order[row]]), np.uint64(indptr[order[row] + 1])):
            slot = np.uint64(columns[np.uint64(used)]) + np.uint64(1)
            rows[starts[slot]] = row
            if len(values):
                moved[starts[slot]] = values[k]
            starts[slot] += 1
            used += 1
    return starts[: n + 1], rows, moved
