"""From rows of signals to a block: centre, scale, reorder and narrow in one pass."""

import numpy as np

from .._base.checks import Array
from .blocks import Lanes
from .compile import lean_kernel
from .vector import add_to, load, load_column, prefetch, scaled, store, zeros


@lean_kernel
def component_sums(
    rows: Array, labels: Array, roots: Array | None, frame: Array, sums: Array, lanes: Lanes
) -> None:
    """Sum (value - frame[0]) * frame[1] over each component, times the roots of the masses if any."""
    origin = load(frame, 0, lanes)
    scale = load(frame, 1, lanes)
    for i in range(rows.shape[1]):
        add_to(sums, labels[i], scaled((load_column(rows, i, lanes) - origin) * scale, roots, i), lanes)


@lean_kernel
def interleave(
    rows: Array,
    position: Array,
    labels: Array,
    roots: Array | None,
    frame: Array,
    means: Array,
    centres: Array,
    block: Array,
    powers: Array,
    lanes: Lanes,
) -> None:
    """Write the framed values, less their component's mean, to the block.

    `powers` gets the sums of the 2nd, 3rd, 4th and 6th powers about their component's centre.
    """
    origin = load(frame, 0, lanes)
    scale = load(frame, 1, lanes)
    second = third = fourth = sixth = zeros(powers, lanes)
    last = rows.shape[1] - 1
    for i in range(rows.shape[1]):
        prefetch(block, position[np.uint64(min(i + 16, last))], lanes)
        value = (load_column(rows, i, lanes) - origin) * scale
        store(block, position[i], value - scaled(load(means, labels[i], lanes), roots, i))
        value -= scaled(load(centres, labels[i], lanes), roots, i)
        square = value * value
        cube = square * value
        second += square
        third += cube
        fourth += square * square
        sixth += cube * cube
    store(powers, 0, second)
    store(powers, 1, third)
    store(powers, 2, fourth)
    store(powers, 3, sixth)


@lean_kernel
def power_sums(row: Array, scale: float, classes: Array, sums: Array) -> None:
    """Add the 2nd, 3rd, 4th and 6th powers of each scaled value to its class's row of `sums`."""
    for i in range(len(row)):
        value = scale * row[i]
        square = value * value
        cube = square * value
        place = classes[i]
        sums[place, 0] += square
        sums[place, 1] += cube
        sums[place, 2] += square * square
        sums[place, 3] += cube * cube
