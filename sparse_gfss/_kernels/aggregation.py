"""Sparse products for building coarse graphs."""

from typing import Any, TypeAlias

import numpy as np

from .._base.checks import Array
from .compile import inline, kernel

WARY = 5  # how many times smaller a link of positive weight must be, to be dropped
Csr: TypeAlias = tuple[Array, Array, Array]


@inline
def _add_row(right: Csr, inner: Any, factor: Any, row: int, scratch: Csr, used: Any) -> Any:
    indptr, indices, values = right
    listed, marks, sums = scratch
    for j in range(np.uint64(indptr[inner]), np.uint64(indptr[np.uint64(inner) + np.uint64(1)])):
        # Without a branch: whether a column is new cannot be predicted.
        column = listed[used] = indices[j]
        used += np.uint64(marks[column] != row)
        marks[column] = row
        sums[column] += factor * values[j]
    return used


@kernel
def sparse_product(
    indptr: Array, indices: Array, values: Any, own: Any, scales: Any, right: Csr, first: int, end: int,
    n_columns: int,
) -> Csr:  # fmt: skip
    """Rows first:end of (diag(own) + diag(scales) left) @ right, as counts, unsorted columns and values.

    No `values` means that all are 1. Without `own` and `scales` it is left @ right.
    """
    room = 1 if own is None else 1 + np.int64(right[0][end]) - np.int64(right[0][first])
    starts = right[0]
    for k in range(np.uint64(indptr[first]), np.uint64(indptr[end])):
        room += np.int64(starts[np.uint64(indices[k]) + np.uint64(1)]) - np.int64(starts[indices[k]])
    # Only the pages that are written to take memory.
    columns = np.empty(room, np.uint32)
    entries = np.empty(room, np.float32)
    counts = np.zeros(end - first, np.uint32)
    sums = np.zeros(n_columns, np.float32)
    scratch = (columns, np.full(n_columns, -1, np.int32), sums)
    used = np.uint64(0)
    for row in range(first, end):
        start = used
        scale = np.float32(1)
        if own is not None:
            used = _add_row(right, row, own[row], row, scratch, used)
            scale = scales[row]
        for k in range(np.uint64(indptr[row]), np.uint64(indptr[row + 1])):
            factor = scale if values is None else scale * np.float32(values[k])
            used = _add_row(right, indices[k], factor, row, scratch, used)
        for j in range(start, used):
            entries[j] = sums[columns[j]]
            sums[columns[j]] = 0
        counts[row - first] = used - start
    return counts, columns[:used], entries[:used]


@kernel
def strong_links(indptr: Array, indices: Array, values: Array, negligible: float) -> Csr:
    """A nearly symmetric matrix's entries off the diagonal, negated and mirrored from above it.

    Entries under `negligible` times both their diagonal entries are dropped. Losing a link of positive
    weight lowers eigenvalues, perhaps below zero, so those must be smaller still.
    """
    n = len(indptr) - 1
    bars = np.zeros(n, np.float32)
    kept = np.empty(len(indices) + 1, np.uint32)
    for row in range(n):
        for k in range(np.uint64(indptr[row]), np.uint64(indptr[row + 1])):
            bars[row] += negligible * abs(values[k]) * (indices[k] == row)
    starts = np.zeros(n + 2, np.uint32)
    ends = np.zeros(n + 1, np.int64)
    used = 0
    for row in range(n):
        for k in range(np.uint64(indptr[row]), np.uint64(indptr[row + 1])):
            kept[used] = k
            used += (indices[k] > row) & (
                max(values[k], -WARY * values[k]) > min(bars[row], bars[indices[k]])
            )
        ends[row + 1] = used
        starts[row + 2] += used - ends[row]
        for k in kept[ends[row] : used]:
            starts[indices[k] + 2] += 1
    for row in range(n):
        starts[row + 2] += starts[row + 1]
    others = np.empty(2 * used, np.uint32)
    weights = np.empty(2 * used, np.float32)
    for row in range(n):
        for k in kept[ends[row] : ends[row + 1]]:
            for one, other in ((row, np.int64(indices[k])), (np.int64(indices[k]), row)):
                others[starts[one + 1]] = other
                weights[starts[one + 1]] = -values[k]
                starts[one + 1] += 1
    return starts[: n + 1], others, weights


@kernel
def quotient_links(
    indptr: Array, indices: Array, weights: Array, groups: Array, count: int
) -> tuple[Array, Array, Array]:
    """The CSR arrays of the graph in which each group is one node."""
    heads = np.full(count, -1, np.int32)
    after = np.empty(len(groups), np.int32)
    for node in range(len(groups)):
        after[node] = heads[groups[node]]
        heads[groups[node]] = node
    starts = np.zeros(count + 1, np.uint32)
    others = np.empty(len(indices) + 1, np.uint32)
    marks = np.full(count, -1, np.int32)
    sums = np.zeros(count)
    totals = np.empty(len(indices))
    used = np.uint64(0)
    for group in range(count):
        start = used
        node = heads[group]
        marks[group] = group
        while node >= 0:
            for k in range(np.uint64(indptr[node]), np.uint64(indptr[node + 1])):
                other = others[used] = np.uint32(groups[indices[k]])
                used += np.uint64(marks[other] != group)
                marks[other] = group
                sums[other] += weights[k]
            node = after[node]
        for j in range(start, used):
            totals[j] = sums[others[j]]
            sums[others[j]] = 0
        starts[group + 1] = used
        sums[group] = 0
    return starts, others[:used], totals[:used]


@kernel
def pair_stiff(
    indptr: Array, indices: Array, weights: Array, masses: Array, soft: float, weak: float, groups: Array
) -> int:
    """Match each node with its tightest free neighbour; a node with none may join a small group.

    A smooth vector can peak on a node whose degree over mass is under `soft` times the graph's, and jump
    across a link under `weak` times both ends' strongest. Such nodes stay alone, and such links join none.
    """
    n = len(groups)
    strongest = np.zeros(n, np.float32)
    degrees = np.zeros(n, np.float32)
    total_degree = total_mass = 0.0
    for node in range(n):
        for k in range(np.uint64(indptr[node]), np.uint64(indptr[node + 1])):
            strongest[node] = max(strongest[node], weights[k])
            degrees[node] += weights[k]
        total_degree += degrees[node]
        total_mass += masses[node]
    for node in range(n):
        if degrees[node] * total_mass <= soft * total_degree * masses[node]:
            strongest[node] = 0
    members = np.zeros(n, np.uint8)
    count = 0
    for node in range(n):
        if groups[node] >= 0:
            continue
        partner = host = -1
        best = best_host = 0.0
        for k in range(np.int64(indptr[node]), np.int64(indptr[node + 1])):
            other = int(indices[k])
            lesser = min(strongest[node], strongest[other])
            if lesser == 0 or weights[k] < weak * lesser:
                continue
            tightness = weights[k] / masses[other]
            if groups[other] < 0:
                if tightness > best:
                    partner = other
                    best = tightness
            elif (
                members[groups[other]] < 4 and tightness > best_host and weights[k] >= weak * strongest[node]
            ):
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
