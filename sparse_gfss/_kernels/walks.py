"""Scalar walks over a graph: colouring, aggregation and level-set sweeps."""

from typing import Any

import numpy as np

from .._base.checks import Array
from .compile import inline, kernel, lean_kernel


@kernel
def spread_colours(
    indptr: Array, indices: Array, start: int, stop: int, n_colours: int, ball: int, colours: Array
) -> None:
    """Colour nodes start:stop so that each differs from the `ball` nodes nearest to it."""
    visited = np.full(stop - start + 1, -1, np.int32)
    outside = np.uint64(stop - start)
    taken = np.full(n_colours + 1, -1, np.int32)
    queue = np.zeros(2 * ball + 2, np.uint32)
    colour = 0
    for node in range(start, stop):
        queue[0] = visited[node - start] = visited[outside] = node
        head = 0
        tail = 1
        while head < tail <= ball:
            first = np.int64(indptr[queue[head]])
            for k in range(np.uint64(first), np.uint64(min(np.int64(indptr[queue[head] + 1]), first + ball))):
                # Without a branch. Nodes out of range share the last mark, which is always set.
                place = min(np.uint64(np.int64(indices[k]) - start), outside)
                queue[np.uint64(tail)] = indices[k]
                tail += visited[place] != node
                visited[place] = node
            head += 1
        for other in queue[1 : min(tail, ball + 1)]:
            taken[colours[other] if other < node else n_colours] = node
        colour = (colour + 1) % n_colours
        while taken[colour] == node:
            colour = (colour + 1) % n_colours
        colours[node] = colour


@kernel
def pair_up(indptr: Array, indices: Array, weights: Array, masses: Array, groups: Array) -> int:
    """Match each node with its tightest free neighbour; a node with none may join a small group."""
    members = np.zeros(len(groups), np.int64)
    count = 0
    for node in range(len(groups)):
        if groups[node] >= 0:
            continue
        partner = -1
        host = -1
        best = 0.0
        best_host = 0.0
        for k in range(np.int64(indptr[node]), np.int64(indptr[node + 1])):
            other: Any = np.int64(indices[k])
            tightness = weights[k] / masses[other]
            if groups[other] < 0 and tightness > best:
                partner = other
                best = tightness
            elif groups[other] >= 0 and members[groups[other]] < 4 and tightness > best_host:
                host = other
                best_host = tightness
        if partner < 0 and host >= 0:
            groups[node] = groups[host]
        else:
            groups[node] = count
            count += 1
        members[groups[node]] += 1
        if partner >= 0:
            groups[partner] = groups[node]
            members[groups[node]] += 1
    return count


@inline
def root_of(parents: Array, item: Any) -> int:
    while parents[item] != item:
        parents[item] = parents[parents[item]]
        item = parents[item]
    return item


@kernel
def sweep(
    indptr: Array, indices: Array, weights: Array, masses: Array, nodes: Array, values: Array,
    total_mass: float, penalty: float,
) -> tuple[float, int]:  # fmt: skip
    """Add the nodes one by one, and find the best connected set that ever forms.

    `values` go with `nodes`. A set scores its log likelihood ratio less `penalty` times its cut.
    Returns the best score, and the turn at which that set formed around nodes[turn].
    """
    turn_of = np.full(len(masses), -1, np.int32)
    parents = np.zeros(len(nodes), np.int64)
    tallies = np.zeros((len(nodes), 3))
    best = 0.0
    best_turn = -1
    for turn in range(len(nodes)):
        node = nodes[turn]
        root = parents[turn] = turn_of[node] = turn
        mass = masses[node]
        total = values[turn]
        cut = 0.0
        for k in range(np.uint64(indptr[node]), np.uint64(indptr[node + 1])):
            if turn_of[indices[k]] < 0:
                cut += weights[k]
                continue
            cut -= weights[k]
            other = root_of(parents, np.int64(turn_of[indices[k]]))
            if other != root:
                mass = mass + tallies[other, 0]
                total = total + tallies[other, 1]
                cut = cut + tallies[other, 2]
                parents[max(root, other)] = min(root, other)
                root = min(root, other)
        tallies[root, 0] = mass
        tallies[root, 1] = total
        tallies[root, 2] = cut
        if total > 0 and 2 * mass <= total_mass:
            score = total * total / (2 * mass * (1 - mass / total_mass)) - penalty * cut
            if best_turn < 0 or score > best:
                best = score
                best_turn = turn
    return best, best_turn


@lean_kernel
def kept_links(indptr: Array, indices: Array, kept: Array, counts: Array) -> None:
    """counts[a, b] gets the number of links from nodes with kept == a to nodes with kept == b."""
    for node in range(len(kept)):
        neighbours = 0
        for k in range(np.uint64(indptr[node]), np.uint64(indptr[node + 1])):
            neighbours += kept[indices[k]]
        counts[kept[node], 1] += neighbours
        counts[kept[node], 0] += np.int64(indptr[node + 1]) - np.int64(indptr[node]) - neighbours
