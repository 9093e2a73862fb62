"""Laplacian products on blocks: Chebyshev steps and Jacobi steps.

The matrix comes in slices of four rows. A slice's entries are interleaved, and short rows are
padded with links to themselves, which add nothing to a Laplacian. One loop then serves four
independent sums, at half the instructions of CSR. Blocks are padded to whole slices.

`weights` is None for an unweighted graph, and `diagonal` is None without masses. `ahead` is how many
entries early a neighbour's row is prefetched; it is 0 where the node order keeps neighbours in a band.
"""

from typing import Any

import numpy as np

from .._base.checks import Array
from .blocks import SLICE, TILE, Lanes
from .compile import inline, lean_kernel
from .vector import add_to, load, load_scattered, prefetch, store, zeros

MAX_AHEAD = 64  # `indices` has this many spare entries at its end
_TILES_IN_A_ROW = 16  # of one step, before the next step's turn: each change of step fetches a band anew
_OWN_LEAD = np.uint64(32)  # rows
_1, _2, _3, _4 = (np.uint64(number) for number in (1, 2, 3, 4))


@lean_kernel
def fill_slices(indptr: Array, entries: Array, offsets: Array, sliced: Array) -> None:
    """Copy each CSR row's entries to their places in the slices."""
    for row in range(len(indptr) - 1):
        place = np.int64(offsets[row // SLICE]) + row % SLICE
        for k in range(np.int64(indptr[row]), np.int64(indptr[row + 1])):
            sliced[place] = entries[k]
            place += SLICE


@lean_kernel
def scale_slices(offsets: Array, indices: Array, scales: Array, sliced: Array) -> None:
    """Multiply each entry by the scales of its row and its column."""
    for group in range(len(offsets) - 1):
        for k in range(offsets[group], offsets[group + 1]):
            sliced[k] *= scales[SLICE * group + k % SLICE] * scales[indices[k]]


@inline
def _prefetch_neighbours(indices: Array, ahead: Any, x: Array, k: Any, lanes: Lanes) -> None:
    if len(lanes) > 1 and ahead:
        prefetch(x, indices[k + ahead], lanes)
        prefetch(x, indices[k + ahead + _1], lanes)
        prefetch(x, indices[k + ahead + _2], lanes)
        prefetch(x, indices[k + ahead + _3], lanes)


@inline
def _four_rows(
    offsets: Array, indices: Array, weights: Array | None, ahead: Any, x: Array, i: Any, lanes: Lanes
) -> Any:
    """Rows i to i + 3 of L x."""
    a = b = c = d = zeros(x, lanes)
    k = np.uint64(offsets[i // _4])
    stop = np.uint64(offsets[i // _4 + _1])
    length = np.int32((stop - k) // _4)
    while k < stop:
        _prefetch_neighbours(indices, ahead, x, k, lanes)
        if weights is None:
            a += load(x, indices[k], lanes)
            b += load(x, indices[k + _1], lanes)
            c += load(x, indices[k + _2], lanes)
            d += load(x, indices[k + _3], lanes)
        else:  # differences keep constants in the null space however the weights were rounded
            a += (load(x, i, lanes) - load(x, indices[k], lanes)) * weights[k]
            b += (load(x, i + _1, lanes) - load(x, indices[k + _1], lanes)) * weights[k + _1]
            c += (load(x, i + _2, lanes) - load(x, indices[k + _2], lanes)) * weights[k + _2]
            d += (load(x, i + _3, lanes) - load(x, indices[k + _3], lanes)) * weights[k + _3]
        k += _4
    if weights is None:
        a = load(x, i, lanes) * length - a
        b = load(x, i + _1, lanes) * length - b
        c = load(x, i + _2, lanes) * length - c
        d = load(x, i + _3, lanes) * length - d
    return a, b, c, d


@inline
def _four_rows_with_masses(
    offsets: Array, indices: Array, weights: Any, diagonal: Any, ahead: Any, x: Array, i: Any, lanes: Lanes
) -> Any:
    """Constants are no null vector here, so differences would only cost registers."""
    a = b = c = d = zeros(x, lanes)
    k = np.uint64(offsets[i // _4])
    stop = np.uint64(offsets[i // _4 + _1])
    while k < stop:
        _prefetch_neighbours(indices, ahead, x, k, lanes)
        a += load(x, indices[k], lanes) * weights[k]
        b += load(x, indices[k + _1], lanes) * weights[k + _1]
        c += load(x, indices[k + _2], lanes) * weights[k + _2]
        d += load(x, indices[k + _3], lanes) * weights[k + _3]
        k += _4
    return (
        load(x, i, lanes) * diagonal[i] - a,
        load(x, i + _1, lanes) * diagonal[i + _1] - b,
        load(x, i + _2, lanes) * diagonal[i + _2] - c,
        load(x, i + _3, lanes) * diagonal[i + _3] - d,
    )


@inline
def _recur(
    image: Any, a: Any, b: Any, current: Array, previous: Array, i: Any, cross: Any, square: Any, lanes: Lanes
) -> Any:
    here = load(current, i, lanes)
    value = here * b - load(previous, i, lanes) + image * a
    store(previous, i, value)
    return cross + value * here, square + value * value


@inline
def _prefetch_slice(block: Array, i: Any, lanes: Lanes) -> None:
    prefetch(block, i, lanes)
    if len(lanes) > SLICE:
        prefetch(block, i + _1, lanes)
        prefetch(block, i + _2, lanes)
        prefetch(block, i + _3, lanes)


@inline
def _chebyshev_tile(
    offsets: Array, indices: Array, weights: Array | None, diagonal: Array | None, ahead: Any, tile: int,
    lead: Any, a: float, b: float, x: Array, previous: Array, lanes: Lanes,
) -> Any:  # fmt: skip
    """The band's far edge lies `lead` rows on. Links reach it in no order, so it is fetched beforehand."""
    cross = square = zeros(x, lanes)
    i = np.uint64(tile * TILE)
    stop = np.uint64(min((tile + 1) * TILE, len(x)))
    while i < stop:
        _prefetch_slice(x, i + lead, lanes)
        _prefetch_slice(previous, i + _OWN_LEAD, lanes)
        if diagonal is None:
            rows = _four_rows(offsets, indices, weights, ahead, x, i, lanes)
        else:
            rows = _four_rows_with_masses(offsets, indices, weights, diagonal, ahead, x, i, lanes)
        cross, square = _recur(rows[0], a, b, x, previous, i, cross, square, lanes)
        cross, square = _recur(rows[1], a, b, x, previous, i + _1, cross, square, lanes)
        cross, square = _recur(rows[2], a, b, x, previous, i + _2, cross, square, lanes)
        cross, square = _recur(rows[3], a, b, x, previous, i + _3, cross, square, lanes)
        i += _4
    return cross, square


@inline
def _single_signal_tile(
    offsets: Array,
    indices: Array,
    weights: Array | None,
    diagonal: Array | None,
    tile: int,
    a: float,
    b: float,
    x: Array,
    previous: Array,
    lanes: Lanes,
) -> Any:
    """With one signal, the lanes are the four rows of a slice."""
    cross = square = zeros(x, lanes)
    for i in range(np.uint64(tile * TILE // SLICE), np.uint64(min((tile + 1) * TILE, len(x)) // SLICE)):
        here = load(x, i, lanes)
        image = zeros(x, lanes)
        if diagonal is not None:
            image += here * load(diagonal, i, lanes)
        k = np.uint64(offsets[i])
        stop = np.uint64(offsets[i + _1])
        while k < stop:
            if diagonal is not None:
                image -= load_scattered(x, indices, k, lanes) * load(weights, k // _4, lanes)
            elif weights is None:
                image += here - load_scattered(x, indices, k, lanes)
            else:
                image += (here - load_scattered(x, indices, k, lanes)) * load(weights, k // _4, lanes)
            k += _4
        cross, square = _recur(image, a, b, x, previous, i, cross, square, lanes)
    return cross, square


@lean_kernel
def chebyshev_steps(
    offsets: Array, indices: Array, weights: Array | None, diagonal: Array | None, ahead: int,
    reach: Array, done: Array, end: Array, scale: float, starting: bool, current: Array, previous: Array,
    sums: Array, lanes: Lanes, single: bool | None, watched: Array, slots: Array, tile_starts: Array,
    seen: Array,
) -> None:  # fmt: skip
    """Take len(done) steps of T' = 2 (I - scale L) T - T_before, in one pass through memory.

    The two blocks swap roles at each step. Step s adds <T', T> to sums[2s] and <T', T'> to
    sums[2s + 1]. It moves done[s] on to tile end[s], and follows the step before as a wavefront:
    it takes a tile as soon as that step has passed reach[tile], or has finished.
    If `starting`, the first step is T_1 = (I - scale L) T_0, and `previous` holds zeros.
    A `single` signal takes four lanes, and leaves four partial sums.
    seen[s] gets the `watched` rows after step s, and `slots` lists their places by tile.
    """
    busy = True
    while busy:
        busy = False
        for step in range(len(done)):
            source, target = (previous, current) if step % 2 else (current, previous)
            factor = 1.0 if starting and step == 0 else 2.0
            for _ in range(_TILES_IN_A_ROW):
                tile = done[step]
                if tile >= end[step] or (step > 0 and done[step - 1] < min(reach[tile] + 1, end[step - 1])):
                    break
                busy = True
                a = -factor * scale
                b = factor
                if single is not None:
                    cross, square = _single_signal_tile(
                        offsets, indices, weights, diagonal, tile, a, b, source, target, lanes
                    )
                else:
                    lead = np.uint64(0 if ahead else TILE * (reach[tile] + 1 - tile))
                    cross, square = _chebyshev_tile(
                        offsets, indices, weights, diagonal, np.uint64(ahead), tile, lead, a, b,
                        source, target, lanes,
                    )  # fmt: skip
                add_to(sums, 2 * step, cross, lanes)
                add_to(sums, 2 * step + 1, square, lanes)
                for k in range(tile_starts[tile], tile_starts[tile + 1]):
                    store(seen, step * len(watched) + slots[k], load(target, watched[slots[k]], lanes))
                done[step] += 1


@lean_kernel
def chebyshev_recur(
    image: Array, a: float, b: float, current: Array, previous: Array, sums: Array, lanes: Lanes
) -> None:
    """previous = a image + b current - previous, with the two sums of `chebyshev_steps`."""
    for start in range(0, len(current), TILE):
        cross = square = zeros(current, lanes)
        for i in range(start, min(start + TILE, len(current))):
            cross, square = _recur(load(image, i, lanes), a, b, current, previous, i, cross, square, lanes)
        add_to(sums, 0, cross, lanes)
        add_to(sums, 1, square, lanes)


@lean_kernel
def jacobi_start(
    inverse_diagonal: Array, mode: Any, decay: float, right: Array, x: Array, previous: Array, lanes: Lanes
) -> None:
    """previous = mode (mode' right), or zero if there is no mode; x = one step from there."""
    total = zeros(inverse_diagonal, lanes)  # in float64
    if mode is not None:
        for i in range(len(right)):
            total += load(right, i, lanes) * mode[i]
    for i in range(len(right)):
        value = load(right, i, lanes) * inverse_diagonal[i]
        if mode is not None:
            store(previous, i, total * mode[i])
            value += total * (decay * mode[i])
        else:
            store(previous, i, total)
        store(x, i, value)


@lean_kernel
def jacobi_step(
    offsets: Array, indices: Array, weights: Array | None, ahead: int, first_tile: int, end_tile: int,
    inverse_diagonal: Array, shifts: Array, omega: float, right: Array, x: Array, previous: Array,
    lanes: Lanes,
) -> None:  # fmt: skip
    """previous = omega (x + (right - (L + diag(shifts)) x) / diagonal) + (1 - omega) previous."""
    i = np.uint64(first_tile * TILE)
    stop = np.uint64(min(end_tile * TILE, len(x)))
    while i < stop:
        for product in _four_rows(offsets, indices, weights, np.uint64(ahead), x, i, lanes):
            here = load(x, i, lanes)
            relaxed = here + (load(right, i, lanes) - product - here * shifts[i]) * inverse_diagonal[i]
            store(previous, i, relaxed * omega + load(previous, i, lanes) * (1 - omega))
            i += _1


@lean_kernel
def multiply(
    offsets: Array,
    indices: Array,
    weights: Array | None,
    excess: Array,
    x: Array,
    out: Array,
    total: Array,
    lanes: Lanes,
) -> None:
    """out = (L + diag(excess)) x; adds <x, out> to total."""
    for start in range(0, len(x), TILE):
        run = zeros(x, lanes)
        i = np.uint64(start)
        stop = np.uint64(min(start + TILE, len(x)))
        while i < stop:
            for product in _four_rows(offsets, indices, weights, np.uint64(0), x, i, lanes):
                here = load(x, i, lanes)
                value = product + here * excess[i]
                store(out, i, value)
                run += value * here
                i += _1
        add_to(total, 0, run, lanes)
