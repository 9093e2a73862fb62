"""Products with a general matrix in CSR form."""

from typing import Any

import numpy as np

from .._base.checks import Array
from .blocks import Lanes
from .compile import inline, kernel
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


@kernel
def csr_product(indptr: Array, indices: Array, values: Array, block: Array, out: Array, lanes: Lanes) -> None:
    for i in range(len(out)):
        store(out, i, gather(indices, values, indptr[i], indptr[i + 1], block, lanes))
