"""The two halves of a multigrid V-cycle on one level, with Gauss-Seidel smoothing.

A level's matrix is diag - W. Row i of W holds its columns below i in indptr[i]:middle[i].
P, the prolongation, has a row for each node of this level.
"""

import numpy as np

from .._base.checks import Array
from .blocks import Lanes
from .compile import lean_kernel
from .rows import gather
from .vector import add_to, load, store


@lean_kernel
def descend(
    indptr: Array, indices: Array, weights: Array, middle: Array, inverse_diagonal: Array,
    p_indptr: Array, p_indices: Array, p_values: Array,
    right: Array, solution: Array, coarse_right: Array, lanes: Lanes,
) -> None:  # fmt: skip
    """Sweep forward from zero, and add the restricted residual to coarse_right."""
    for i in range(len(right)):
        lower = gather(indices, weights, indptr[i], middle[i], solution, lanes)
        store(solution, i, (lower + load(right, i, lanes)) * inverse_diagonal[i])
    for i in range(len(right)):
        # The sweep balanced all of row i but its upper part, so that part is the residual.
        residual = gather(indices, weights, middle[i], indptr[i + 1], solution, lanes)
        for k in range(np.uint64(p_indptr[i]), np.uint64(p_indptr[i + 1])):
            add_to(coarse_right, p_indices[k], residual * p_values[k], lanes)


@lean_kernel
def ascend(
    indptr: Array, indices: Array, weights: Array, inverse_diagonal: Array,
    p_indptr: Array, p_indices: Array, p_values: Array,
    right: Array, solution: Array, coarse_solution: Array, lanes: Lanes,
) -> None:  # fmt: skip
    """Add the coarse correction, and sweep backward."""
    for i in range(len(right)):
        correction = gather(p_indices, p_values, p_indptr[i], p_indptr[i + 1], coarse_solution, lanes)
        add_to(solution, i, correction, lanes)
    for i in range(len(right) - 1, -1, -1):
        total = gather(indices, weights, indptr[i], indptr[i + 1], solution, lanes)
        store(solution, i, (total + load(right, i, lanes)) * inverse_diagonal[i])
