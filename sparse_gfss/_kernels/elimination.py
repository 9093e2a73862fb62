"""Minimum-degree elimination of L + shift I, and block solves with the factor.

Eliminating a node joins its neighbours in a clique. Pivots are sums of weights, never differences,
so they keep their relative accuracy over any range of weights, and the last pivot of a component
of L is exactly 0. Unlike a library's factorisation, this one can give up when fill grows.
"""

from typing import Any

import numpy as np

from .._base.checks import Array
from .blocks import TILE, Lanes, add_to
from .compile import inline, kernel
from .rows import gather
from .vector import load, prefetch, store, zeros

_AFTER, _BEFORE, _KEY = 0, 1, 2


@inline
def _enqueue(links: Array, heads: Array, node: Any, key: int) -> None:
    links[node, _AFTER], links[node, _BEFORE], links[node, _KEY] = heads[key], -1, key
    if heads[key] >= 0:
        links[heads[key], _BEFORE] = node
    heads[key] = node


@inline
def _dequeue(links: Array, heads: Array, node: Any) -> None:
    after, before = links[node, _AFTER], links[node, _BEFORE]
    if before >= 0:
        links[before, _AFTER] = after
    else:
        heads[links[node, _KEY]] = after
    if after >= 0:
        links[after, _BEFORE] = before


@inline
def _compact(others: Array, weights: Array, start: int, length: int, gone: Array, slot: Array) -> int:
    """Drop a list's eliminated nodes and merge its repeats; leave each node's place in `slot`."""
    end = start
    for k in range(start, start + length):
        other = others[k]
        if gone[other]:
            continue
        if start <= slot[other] < end and others[slot[other]] == other:
            weights[slot[other]] += weights[k]
        else:
            others[end], weights[end], slot[other] = other, weights[k], end
            end += 1
    return end - start


@kernel
def eliminate(
    starts: Array, lengths: Array, others: Array, weights: Array, excess: Array, max_work: float,
    sequence: Array, pivots: Array,
) -> bool:  # fmt: skip
    """Eliminate every node, or return False once the work or the room in `others` runs out.

    Node i's neighbours are others[starts[i]:][:lengths[i]]. On return they are the neighbours it
    had when it was eliminated, which with `weights` and `pivots` are the factor.
    """
    n = len(starts)
    room = lengths.copy()
    free = starts[n - 1] + lengths[n - 1]
    gone = np.zeros(n, np.bool_)
    slot = np.zeros(n, np.int64)
    links = np.zeros((n, 3), np.int32)
    heads = np.full(n + 1, -1, np.int32)
    for each in range(n):
        _enqueue(links, heads, each, lengths[each])
    least, work = 0, 0.0
    for turn in range(n):
        while heads[least] < 0:
            least += 1
        node = np.int64(heads[least])
        _dequeue(links, heads, node)
        first = starts[node]
        size = lengths[node] = _compact(others, weights, first, lengths[node], gone, slot)
        if work + (n - turn) * float(size) * size / 3 > max_work:
            return False
        pivot = excess[node]
        for k in range(first, first + size):
            pivot += weights[k]
        sequence[turn], pivots[node], gone[node] = node, pivot, True
        for k in range(first, first + size):
            neighbour, share = np.int64(others[k]), weights[k] / pivot
            excess[neighbour] += share * excess[node]
            start, length = starts[neighbour], lengths[neighbour]
            # A hub's list is tidied only when it is full, or each leaf would pay for its length.
            tidy = length <= 16 * size + 32 or length + size - 1 > room[neighbour]
            if tidy:
                work += length
                length = _compact(others, weights, start, length, gone, slot)
            if length + size - 1 + (length // 8 if tidy and length > 64 else 0) > room[neighbour]:
                room[neighbour] = (length + size) * 3 // 2
                if free + room[neighbour] > len(others):
                    return False
                for offset in range(length):
                    others[free + offset] = others[start + offset]
                    weights[free + offset] = weights[start + offset]
                    slot[others[free + offset]] = free + offset
                start = starts[neighbour] = free
                free += room[neighbour]
            end = start + length
            for j in range(first, first + size):
                other = others[j]
                if j == k:
                    continue
                if start <= slot[other] < end and others[slot[other]] == other:
                    weights[slot[other]] += share * weights[j]
                else:
                    others[end], weights[end] = other, share * weights[j]
                    end += 1
            work += size
            lengths[neighbour] = end - start
            key = min(end - start if tidy else links[neighbour, _KEY] + size - 2, n)
            _dequeue(links, heads, neighbour)
            _enqueue(links, heads, neighbour, max(key, 0))
            least = min(least, max(key, 0))
    return True


@kernel
def postorder(sequence: Array, starts: Array, lengths: Array, others: Array, reordered: Array) -> None:
    """An equivalent sequence that finishes each subtree before the next, so solves stay in cache."""
    n = len(sequence)
    turn_of = np.zeros(n, np.int64)
    for turn in range(n):
        turn_of[sequence[turn]] = turn
    parent = np.full(n, n)
    subtree = np.full(n + 1, 1)
    for turn in range(n):
        node = sequence[turn]
        for k in range(starts[node], starts[node] + lengths[node]):
            parent[turn] = min(parent[turn], turn_of[others[k]])
        subtree[parent[turn]] += subtree[turn]
    end = np.full(n + 1, n)
    for turn in range(n - 1, -1, -1):
        end[turn] = end[parent[turn]] - 1
        end[parent[turn]] -= subtree[turn]
        reordered[end[turn]] = sequence[turn]


@kernel
def forward(
    sequence: Array, indptr: Array, indices: Array, shares: Array, inverse_pivots: Array, block: Array,
    energy: Array, lanes: Lanes,
) -> None:  # fmt: skip
    """Forward substitution in place. It alone gives b' A^-1 b, which is added to `energy`."""
    n = len(sequence)
    for start in range(0, n, TILE):
        run = zeros(block, lanes)
        for turn in range(start, min(start + TILE, n)):
            prefetch(block, sequence[min(turn + 24, n - 1)], lanes)
            value = load(block, sequence[turn], lanes)
            run += value * inverse_pivots[turn] * value
            for k in range(np.uint64(indptr[turn]), np.uint64(indptr[turn + 1])):
                add_to(block, indices[k], value * shares[k], lanes)
        add_to(energy, 0, run, lanes)


@kernel
def backward(
    sequence: Array, indptr: Array, indices: Array, shares: Array, inverse_pivots: Array, block: Array,
    lanes: Lanes,
) -> None:  # fmt: skip
    for turn in range(len(sequence) - 1, -1, -1):
        prefetch(block, sequence[max(turn - 24, 0)], lanes)
        later = gather(indices, shares, indptr[turn], indptr[turn + 1], block, lanes)
        store(block, sequence[turn], later + load(block, sequence[turn], lanes) * inverse_pivots[turn])
