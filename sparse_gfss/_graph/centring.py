"""Signals as the engines take them: centred, reordered and interleaved."""

from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import DTypeLike

from .._base.checks import Array
from .._kernels.blocks import lanes_of, new_block
from .._kernels.intake import component_sums, interleave
from .laplacian import Laplacian


@dataclass(frozen=True)
class Centred:
    """Signals divided by their range, so that nothing overflows. Arrays have an entry for each lane."""

    block: Array  # with every component's mean removed
    scale: Array  # what the values were multiplied by
    zero_part: Array  # (components, lanes): what the zero modes that count hold at each node, over its root
    zero_energy: Array
    energy: Array  # of the block and the zero modes together; 0 for a constant signal
    shape: Array  # (3, lanes): the 3rd, 4th and 6th standardised moments


class NotFinite(Exception):
    """A signal holds NaN or infinity."""


def centre(laplacian: Laplacian, rows: Array, width: int, dtype: DTypeLike) -> Centred:
    """Spare lanes repeat the last row. More rows than `width` give a wider block, for BLAS."""
    if len(rows) > width:
        parts = [
            centre(laplacian, rows[start : start + width], width, dtype)
            for start in range(0, len(rows), width)
        ]
        return Centred(*(np.hstack([getattr(part, item.name) for part in parts]) for item in fields(Centred)))
    n = laplacian.n_nodes
    limits = np.array([(row.min(), row.max()) for row in rows], np.float64)
    if not np.isfinite(limits).all():
        raise NotFinite
    low, high = limits[np.minimum(np.arange(width), len(rows) - 1)].T / 2
    roots = laplacian.caller_roots
    if roots is not None:  # a constant is no zero mode then, so it cannot be taken off
        high = np.maximum(high, -low)
        low = -high
    constant = high - low < np.finfo(float).tiny
    frame = np.array([low + high, np.where(constant, 0, 1 / np.where(constant, 1, high - low))])
    block = new_block(n, width, dtype)
    labels = laplacian.caller_labels
    sizes = laplacian.component_masses[:, None]
    # One read-only signature serves every caller's array, so each width compiles once.
    rows = rows.view()
    rows.flags.writeable = False

    sums = np.zeros((len(sizes), width))
    component_sums(rows, labels, roots, frame, sums, lanes_of(block))
    means = sums / sizes
    centres = means if laplacian.separate else np.repeat(sums.sum(axis=0, keepdims=True) / n, len(sums), 0)
    powers = np.zeros((4, width))
    interleave(rows, laplacian.position, labels, roots, frame, means, centres, block, powers, lanes_of(block))

    flat = powers[0] < n * 1e-26  # constant within components, up to rounding
    variance = np.where(flat, 1, powers[0] / n)
    shape = powers[1:] / n / variance ** np.array([[1.5], [2], [3]])
    zero_part = means - centres
    zero_energy = (sizes * zero_part**2).sum(axis=0)
    return Centred(block, frame[1], zero_part, zero_energy, np.where(flat, 0, powers[0]), shape)
