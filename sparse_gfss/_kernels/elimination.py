"""Minimum-degree elimination of L + shift I, and block solves with the factor.

Eliminating a node joins its neighbours in a clique. Pivots are sums of weights, never differences,
so they keep their relative accuracy over any range of weights, and the last pivot of a component
of L is exactly 0. Unlike a library's factorisation, this one can give up when fill grows.
"""

from typing import Any

import numpy as np

from .._base.checks import Array
from .blocks import TILE, Lanes
from .compile import inline, kernel, lean_kernel
from .rows import gather
from .vector import add_to, load, prefetch, store, zeros

_AFTER = 0
_BEFORE = 1
_KEY = 2
_ASKED = 4  # neighbours, about
_LAG = 0.7  # over the cap
_SWEEPS = 10  # over the stiff nodes; the last ones find few
_FEW_LINKS = 16  # of a stiff node that is eliminated in the first sweeps
_MOST_LINKS = 128  # and in the last
# New links for each of its own that a stiff node may add: at the cap, and however stiff it is.
_FILL = 2.0
_MOST_FILL = 24.0


@inline
def _enqueue(links: Array, heads: Array, node: Any, key: int) -> None:
    links[node, _AFTER] = heads[key]
    links[node, _BEFORE] = -1
    links[node, _KEY] = key
    if heads[key] >= 0:
        links[heads[key], _BEFORE] = node
    heads[key] = node


@inline
def _dequeue(links: Array, heads: Array, node: Any) -> None:
    after = links[node, _AFTER]
    before = links[node, _BEFORE]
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
            others[end] = other
            weights[end] = weights[k]
            slot[other] = end
            end += 1
    return end - start


@inline
def _join(
    starts: Array, lengths: Array, room: Array, others: Array, weights: Array, gone: Array, slot: Array,
    free: int, node: Any, k: int, share: float,
) -> tuple[int, int]:  # fmt: skip
    """Link others[k] to the eliminated node's other neighbours.

    Returns the first free place, which is -1 if there is no room, and the length of the list that it tidied.
    """
    first = starts[node]
    size = lengths[node]
    neighbour = np.int64(others[k])
    start = starts[neighbour]
    length = lengths[neighbour]
    # A hub's list is tidied only when it is full, or each leaf would pay for its length.
    tidied = length if length <= 16 * size + 32 or length + size - 1 > room[neighbour] else 0
    if tidied:
        length = _compact(others, weights, start, length, gone, slot)
    if length + size - 1 + (length // 8 if tidied and length > 64 else 0) > room[neighbour]:
        room[neighbour] = (length + size) * 3 // 2
        if free + room[neighbour] > len(others):
            return -1, tidied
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
            others[end] = other
            weights[end] = share * weights[j]
            end += 1
    lengths[neighbour] = end - start
    return free, tidied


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
    least = 0
    work = 0.0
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
        sequence[turn] = node
        pivots[node] = pivot
        gone[node] = True
        for k in range(first, first + size):
            neighbour = np.int64(others[k])
            share = weights[k] / pivot
            excess[neighbour] += share * excess[node]
            free, tidied = _join(starts, lengths, room, others, weights, gone, slot, free, node, k, share)
            if free < 0:
                return False
            work += size + tidied
            key = min(lengths[neighbour] if tidied else links[neighbour, _KEY] + size - 2, n)
            _dequeue(links, heads, neighbour)
            _enqueue(links, heads, neighbour, max(key, 0))
            least = min(least, max(key, 0))
    return True


@inline
def _links_added(starts: Array, lengths: Array, others: Array, slot: Array, node: int) -> float:
    """By eliminating a node whose list has just been compacted, as a few of its neighbours show it.

    Links with hubs count as new.
    """
    first = starts[node]
    size = lengths[node]
    present = asked = 0
    for k in range(first, first + size, 1 + size // _ASKED):
        asked += 1
        start = starts[others[k]]
        length = lengths[others[k]]
        for j in range(start, start + (length if length <= 4 * _MOST_LINKS else 0)):
            place = slot[others[j]]
            present += first <= place < first + size and others[place] == others[j]
    return size * (size - 1 - present / asked) / 2


@inline
def _can_borrow(
    others: Array, weights: Array, first: int, size: int, degrees: Array, masses: Array, node: int, cap: float
) -> bool:
    """Whether the node is near the cap, and its neighbours have the mass that would bring it there."""
    lack = 1 - cap * masses[node] / degrees[node]
    spare = 0.0
    for k in range(first, first + size):
        spare += weights[k] * min(cap * masses[others[k]] / degrees[others[k]] - 1, 1.0)
    return lack < 0.5 and spare > lack * degrees[node]


@kernel
def eliminate_stiff(
    starts: Array, lengths: Array, others: Array, weights: Array, degrees: Array, masses: Array, cap: float,
    lending: bool, sequence: Array, lags: Array,
) -> int:  # fmt: skip
    """Eliminate nodes whose degree over mass passes the cap, and return how many; -1 if room runs out.

    Each hands its mass to its neighbours. The stiffer a node, the more links it may add. With `lending`,
    those that can borrow mass stay. The lists are as for `eliminate`, and all end up compacted.
    `lags` gets each eliminated node's mean time to reach one that stays; their reciprocals bound the
    eigenvalues that are lost.
    """
    n = len(starts)
    room = lengths.copy()
    free = starts[n - 1] + lengths[n - 1]
    gone = np.zeros(n, np.bool_)
    slot = np.zeros(n, np.int64)
    refused = np.zeros(n, np.bool_)  # for its fill, and unchanged since
    count = 0
    for sweep in range(_SWEEPS):
        # The stiffest go first, since that softens their neighbours. So do short lists, which fill less.
        bar = cap * (4 if sweep == 0 else 1)
        longest = min(_FEW_LINKS << (sweep // 2), _MOST_LINKS)
        for node in range(n):
            if gone[node] or refused[node] or degrees[node] <= bar * masses[node]:
                continue
            if lengths[node] > 4 * longest:  # even without its repeats
                continue
            if lags[node] * cap > _LAG:  # it ends a chain of stiff nodes, which together are soft
                continue
            first = starts[node]
            size = lengths[node] = _compact(others, weights, first, lengths[node], gone, slot)
            pivot = 0.0
            for k in range(first, first + size):
                pivot += weights[k]
            degrees[node] = pivot  # a sum, where the updates below are differences
            if size > longest or pivot <= bar * masses[node]:
                continue
            if lending and _can_borrow(others, weights, first, size, degrees, masses, node, cap):
                continue
            allowed = size * min(_FILL * pivot / (cap * masses[node]), _MOST_FILL)
            if (
                size * (size - 1) > 2 * allowed
                and _links_added(starts, lengths, others, slot, node) > allowed
            ):
                refused[node] = True
                continue
            sequence[count] = node
            gone[node] = True
            count += 1
            for k in range(first, first + size):
                neighbour = others[k]
                share = weights[k] / pivot
                refused[neighbour] = False
                lags[neighbour] = max(lags[neighbour], share * (lags[node] + masses[node] / pivot))
                masses[neighbour] += share * masses[node]
                degrees[neighbour] -= share * weights[k]
                free, _ = _join(starts, lengths, room, others, weights, gone, slot, free, node, k, share)
                if free < 0:
                    return -1
    for node in range(n):
        if not gone[node]:
            lengths[node] = _compact(others, weights, starts[node], lengths[node], gone, slot)
            lags[node] = 0
    for turn in range(count - 1, -1, -1):
        node = int(sequence[turn])
        total = masses[node]
        for k in range(starts[node], starts[node] + lengths[node]):
            total += weights[k] * lags[others[k]]
        lags[node] = total / degrees[node]
    return count


@kernel
def gather_lists(
    nodes: Array, indptr: Array, starts: Array, others: Array, weights: Array, names: Array
) -> tuple[Array, Array]:
    """These nodes' lists as CSR indices and values, with each neighbour renamed."""
    indices = np.empty(indptr[-1], np.uint32)
    values = np.empty(indptr[-1])
    for row in range(len(nodes)):
        source = starts[nodes[row]]
        for k in range(np.int64(indptr[row]), np.int64(indptr[row + 1])):
            indices[k] = names[others[source]]
            values[k] = weights[source]
            source += 1
    return indices, values


@kernel
def postorder(sequence: Array, starts: Array, lengths: Array, others: Array, reordered: Array) -> None:
    """An equivalent sequence that finishes each subtree before the next, so solves stay in cache."""
    n = len(sequence)
    turn_of = np.zeros(n, np.int64)
    for turn in range(n):
        turn_of[sequence[turn]] = turn
    parent = np.full(n, n, np.int64)
    subtree = np.full(n + 1, 1, np.int64)
    for turn in range(n):
        node = sequence[turn]
        for k in range(starts[node], starts[node] + lengths[node]):
            parent[turn] = min(parent[turn], turn_of[others[k]])
        subtree[parent[turn]] += subtree[turn]
    end = np.full(n + 1, n, np.int64)
    for turn in range(n - 1, -1, -1):
        end[turn] = end[parent[turn]] - 1
        end[parent[turn]] -= subtree[turn]
        reordered[end[turn]] = sequence[turn]


@lean_kernel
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


@lean_kernel
def backward(
    sequence: Array, indptr: Array, indices: Array, shares: Array, inverse_pivots: Array, block: Array,
    lanes: Lanes,
) -> None:  # fmt: skip
    for turn in range(len(sequence) - 1, -1, -1):
        prefetch(block, sequence[max(turn - 24, 0)], lanes)
        later = gather(indices, shares, indptr[turn], indptr[turn + 1], block, lanes)
        store(block, sequence[turn], later + load(block, sequence[turn], lanes) * inverse_pivots[turn])
