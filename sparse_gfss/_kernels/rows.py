"""Products with a general matrix in CSR form."""

from typing import Any

import numpy as np

from .._base.checks import Array
from .blocks import TILE, Lanes
from .compile import inline, lean_kernel
from .vector import load, store, zeros


@inline
def gather(indices: Array, weights: Any, start: Any, stop: Any, block: Array, lanes: Lanes) -> Any:
    """The weighted sum of the rows named by indices[start:stop]. No weights means all are 1."""
    total = zeros(block, lanes)
    k = np.uint64(start)
    while k < stop:
        if weights is None:
            total += load(block, indices[k], lanes)
        else:
            total += load(block, indices[k], lanes) * weights[k]
        k += np.uint64(1)
    return total


@lean_kernel
def csr_product(indptr: Array, indices: Array, values: Array, block: Array, out: Array, lanes: Lanes) -> None:
    for i in range(len(out)):
        store(out, i, gather(indices, values, indptr[i], indptr[i + 1], block, lanes))


@lean_kernel
def repeated_product(
    indptr: Array,
    indices: Array,
    values: Array,
    reach: int,
    n_steps: int,
    block: Array,
    spare: Array,
    lanes: Lanes,
) -> None:
    """Multiply `n_steps` times, the two blocks swapping roles. No entry is over `reach` from the diagonal.

    Each step follows the one before it as a wavefront, so that all take one pass through memory.
    """
    n = len(block)
    lag = reach + TILE
    for front in range(0, n + (n_steps - 1) * lag, TILE):
        for step in range(n_steps):
            source, target = (spare, block) if step % 2 else (block, spare)
            first = front - step * lag
            for i in range(np.uint64(min(max(first, 0), n)), np.uint64(min(max(first + TILE, 0), n))):
                store(target, i, gather(indices, values, indptr[i], indptr[i + np.uint64(1)], source, lanes))
