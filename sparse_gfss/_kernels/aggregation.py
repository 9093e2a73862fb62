"""Sparse products for building coarse graphs."""

import numpy as np

from .._base.checks import Array
from .compile import kernel


@kernel
def sparse_product(
    indptr: Array, indices: Array, values: Array,
    right_indptr: Array, right_indices: Array, right_values: Array,
    first: int, end: int, n_columns: int,
) -> tuple[Array, Array, Array]:  # fmt: skip
    """Rows first:end of a product of CSR matrices, as counts, columns and values. Columns are unsorted."""
    room = 0
    for k in range(indptr[first], indptr[end]):
        room += right_indptr[indices[k] + 1] - right_indptr[indices[k]]
    # Only the pages that are written to take memory.
    columns, sums = np.empty(room + 1, np.int32), np.empty(room + 1, np.float32)
    counts, slot, used = np.zeros(end - first, np.int32), np.full(n_columns, -1, np.int64), 0
    for row in range(first, end):
        start = used
        for k in range(np.uint64(indptr[row]), np.uint64(indptr[row + 1])):
            inner, factor = np.uint32(indices[k]), values[k]
            for j in range(np.uint64(right_indptr[inner]), np.uint64(right_indptr[inner + np.uint32(1)])):
                column = np.uint32(right_indices[j])
                # Without a branch: whether a column is new cannot be predicted.
                new = slot[column] < start
                place = np.uint64(used if new else slot[column])
                columns[np.uint64(used)], sums[np.uint64(used)] = column, 0
                sums[place] += factor * right_values[j]
                slot[column] = place
                used += new
        counts[row - first] = used - start
    return counts, columns[:used].copy(), sums[:used].copy()


@kernel
def quotient_links(
    indptr: Array, indices: Array, weights: Array, groups: Array, count: int
) -> tuple[Array, Array, Array]:
    """The CSR arrays of the graph in which each group is one node."""
    heads, after = np.full(count, -1, np.int64), np.empty(len(groups), np.int64)
    for node in range(len(groups)):
        after[node], heads[groups[node]] = heads[groups[node]], node
    starts, others, sums = (
        np.zeros(count + 1, np.uint32),
        np.empty(len(indices), np.uint32),
        np.empty(len(indices)),
    )
    slot, used = np.full(count, -1, np.int64), 0
    for group in range(count):
        start, node = used, heads[group]
        while node >= 0:
            for k in range(np.uint64(indptr[node]), np.uint64(indptr[node + 1])):
                other = groups[indices[k]]
                if other == group:
                    continue
                if slot[other] < start:
                    slot[other], others[used], sums[used] = used, other, 0.0
                    used += 1
                sums[slot[other]] += weights[k]
            node = after[node]
        starts[group + 1] = used
    return starts, others[:used].copy(), sums[:used].copy()
