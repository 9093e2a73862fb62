"""Likelihood ratios of sets of nodes: neighbourhoods around each centre, and connected level sets.

A set is described by the sums of its nodes' excess and weight, as `Evidence` gives them. Blocks hold
16 signals.
"""

import math
from typing import Any

import numpy as np

from .._base.checks import Array
from .blocks import FLAT, TILE, Lanes
from .compile import inline, kernel, lean_kernel
from .vector import bits_of, lane_of, load, lowest_bit, positive_lanes, prefetch, store, zeros
from .walks import root_of

_AHEAD = 6  # turns of a sweep
_FRONTIER = 4  # candidates kept for each place in a neighbourhood, so that a hub costs no more


@inline
def _entropy(factor: float, mean: float) -> float:
    if factor == 0:
        return mean
    grown = max(1 + factor * mean, 1e-30)
    return grown * math.log(grown) / factor


@inline
def log_ratio(excess: float, weight: float, total: float, up: float, down: float) -> float:
    """Of one level inside and another outside, against one level.

    It is half the deviance for the variance function (1 + up x) (1 - down x); see `VarianceFunction`.
    """
    if not 1e-12 * total < weight < 0.9999 * total:
        return 0.0
    if up + down == 0:
        return excess * excess / (2 * weight * (1 - weight / total))
    inside = excess / weight
    outside = -excess / (total - weight)
    ratio = weight * (_entropy(up, inside) - _entropy(-down, inside))
    return (ratio + (total - weight) * (_entropy(up, outside) - _entropy(-down, outside))) / (up + down)


@lean_kernel
def log_ratios(excess: Array, weight: Array, total: float, up: float, down: float, out: Array) -> None:
    for k in range(len(out)):
        out[k] = log_ratio(excess[k], weight[k], total, up, down)


@kernel
def grow(
    indptr: Array, indices: Array, weights: Array, degrees: Array, points: Array, first: int, orders: Array
) -> None:
    """Fill row k with the nodes nearest to node first + k, so that every prefix is connected; -1 ends it.

    With `points`, nearness is their distance. Without, it is how much of a walk from the centre arrives.
    """
    size = orders.shape[1]
    room = _FRONTIER * size + 64
    stamp = np.full(len(degrees), -1, np.int32)
    place = np.zeros(len(degrees), np.int32)
    frontier = np.zeros(room, np.int64)
    nearness = np.zeros(room)
    for row in range(len(orders)):
        centre = first + row
        frontier[0] = centre
        nearness[0] = 1.0
        stamp[centre] = centre
        count = 1
        for turn in range(size):
            if count == 0:
                orders[row, turn] = -1
                continue
            best = 0
            for k in range(1, count):
                if nearness[k] > nearness[best]:
                    best = k
            node = frontier[best]
            value = nearness[best]
            count -= 1
            frontier[best] = frontier[count]
            nearness[best] = nearness[count]
            place[frontier[best]] = best
            orders[row, turn] = node
            place[node] = -1
            start = np.int64(indptr[node])
            for k in range(start, min(np.int64(indptr[node + 1]), start + room)):
                other = np.int64(indices[k])
                if stamp[other] != centre:
                    if count == room:
                        continue
                    stamp[other] = centre
                    place[other] = count
                    frontier[count] = other
                    nearness[count] = 0.0
                    count += 1
                if place[other] < 0:
                    continue
                if len(points):
                    nearness[place[other]] = 0.0
                    for axis in range(points.shape[1]):
                        offset = points[other, axis] - points[centre, axis]
                        nearness[place[other]] -= offset * offset
                else:
                    nearness[place[other]] += value * weights[k] / math.sqrt(degrees[node] * degrees[other])


@lean_kernel
def average_ratios(
    family: int, orders: Array, lengths: Array, log_priors: Array, least: int, floor: float, excess: Array,
    weight: Array, models: Array, tops: Array, sums: Array, best: Array, lanes: Lanes,
) -> None:  # fmt: skip
    """Add prior * ratio of each window from `least` nodes on to exp(tops) * sums, (raised, lowered) by lane.

    Windows whose log ratio is under `floor`, by Bernstein's approximation, count as nothing. `best` gets the
    family, the centre and the size of the largest term.
    """
    shrink = load(models, 1, lanes)  # the reciprocal of the total weight
    skew = (load(models, 2, lanes) - load(models, 3, lanes)) * (1 / 3)
    bar = (load(models, 4, lanes) + np.float32(floor)) * 2.0
    for centre in range(len(orders)):
        x = v = zeros(excess, lanes)
        for j in range(lengths[centre]):
            node = np.uint32(orders[centre, j])
            x += load(excess, node, lanes)
            v += load(weight, node, lanes)
            passing = positive_lanes(x * x - (v - v * v * shrink + x * skew) * bar) if j + 1 >= least else 0
            while passing:
                lane = lowest_bit(passing)
                passing &= passing - 1
                own = lane_of(x, lane)
                side = 0 if own > 0 else 1
                total = np.float64(models[0, lane])
                up = models[2, lane]
                down = models[3, lane]
                term = (
                    log_ratio(own, lane_of(v, lane), total, np.float64(up), np.float64(down)) + log_priors[j]
                )
                if term > tops[side, lane]:
                    sums[side, lane] = 1 + sums[side, lane] * math.exp(tops[side, lane] - term)
                    tops[side, lane] = term
                    best[side, lane, 0] = family
                    best[side, lane, 1] = centre
                    best[side, lane, 2] = j + 1
                else:
                    sums[side, lane] += math.exp(term - tops[side, lane])


@kernel
def pick_extremes(field: Array, scales: Array, bars: Array, keys: Array, lanes: Lanes) -> None:
    """List in keys[0, lane] the nodes where field * scales is above bars[0], and in keys[1, lane] those below
    bars[1]. A key holds the node in its low half, and sorts the most extreme first.
    """
    counts = np.zeros(2 * len(lanes), np.int64)
    width = len(lanes)
    high = load(bars, 0, lanes)
    low = load(bars, 1, lanes)
    margins = np.zeros(2 * width, np.float32)
    for i in range(len(field)):
        value = load(field, i, lanes) * scales[i]
        store(margins, 0, value - high)
        store(margins, 1, low - value)
        passing = positive_lanes(value - high) | positive_lanes(low - value) << width
        while passing:
            row = lowest_bit(passing)
            passing &= passing - 1
            if counts[row] < keys.shape[2]:  # positive floats order as their bits do
                keys[row // width, row % width, counts[row]] = (0x7FFFFFFF - bits_of(margins[row])) << 32 | i
                counts[row] += 1


@kernel
def sweep_lanes(
    indptr: Array, indices: Array, weights: Array, shares: Array, orders: Array, excess: Array, weight: Array,
    models: Array, sign: float, penalty: float, max_share: float, scores: Array, turns: Array,
) -> None:  # fmt: skip
    """For each lane, add its row of nodes one by one, and find the best connected set that ever forms.

    A set scores its log ratio less `penalty` times its cut. It formed around orders[lane, turns[lane]].
    """
    turn_of = np.empty(len(shares), np.int32)
    last = orders.shape[1] - 1
    added = np.zeros(len(shares) // 64 + 1, np.uint64)  # a bit for each node, which stays in cache
    parents = np.zeros(orders.shape[1], np.int32)
    tallies = np.zeros((orders.shape[1], 4), np.float32)
    for lane in range(len(scores)):
        best = -1e30
        best_turn = -1
        total = np.float64(models[0, lane])
        up = np.float64(models[2, lane])
        down = np.float64(models[3, lane])
        for turn in range(orders.shape[1]):
            node = orders[lane, turn]
            if node < 0:
                break
            # Extreme nodes lie anywhere, so every array misses the cache at each of them.
            far = np.int64(max(orders[lane, min(turn + 2 * _AHEAD, last)], 0))
            near = max(orders[lane, min(turn + _AHEAD, last)], 0)
            prefetch(indptr, far, FLAT)
            prefetch(shares, far, FLAT)
            prefetch(excess, far * excess.shape[1] + lane, FLAT)
            prefetch(weight, far * weight.shape[1] + lane, FLAT)
            prefetch(indices, indptr[near], FLAT)
            prefetch(weights, indptr[near], FLAT)
            root: Any = turn
            parents[turn] = turn_of[node] = turn
            added[node >> 6] |= np.uint64(1) << np.uint64(node & 63)
            x = np.float64(excess[node, lane])
            v = np.float64(weight[node, lane])
            share = shares[node]
            cut = 0.0
            for k in range(np.uint64(indptr[node]), np.uint64(indptr[node + 1])):
                if not (added[indices[k] >> 6] >> np.uint64(indices[k] & 63)) & np.uint64(1):
                    cut += weights[k]
                    continue
                cut -= weights[k]
                other = root_of(parents, np.int64(turn_of[indices[k]]))
                if other != root:
                    x = x + tallies[other, 0]
                    v = v + tallies[other, 1]
                    share = share + tallies[other, 2]
                    cut = cut + tallies[other, 3]
                    parents[max(root, other)] = min(root, other)
                    root = min(root, other)
            tallies[root, 0] = x
            tallies[root, 1] = v
            tallies[root, 2] = share
            tallies[root, 3] = cut
            # No log ratio is much over twice its normal approximation, and most sets fail even that.
            if sign * x > 0 and share <= max_share and x * x > (best + penalty * cut) * v * (1 - v / total):
                score = log_ratio(x, v, total, up, down) - penalty * cut
                if score > best:
                    best = score
                    best_turn = turn
        for word in range(len(added)):
            added[word] = 0
        scores[lane] = best if best_turn >= 0 else 0.0
        turns[lane] = best_turn


@kernel
def running_sums(cells: Array, sums: Array) -> None:
    """sums[t] = the sum of cells[:t], added up in float64."""
    totals = np.zeros(cells.shape[1])
    for i in range(len(totals)):
        sums[0, i] = 0
    for step in range(len(cells)):
        for i in range(len(totals)):
            totals[i] += cells[step, i]
            sums[step + 1, i] = totals[i]


@lean_kernel
def interval_sums(sums: Array, starts: Array, stops: Array, block: Array) -> None:
    """A lane for each interval."""
    for first in range(0, len(block), TILE):  # a few nodes at a time, so that their rows stay in cache
        part = block[first : first + TILE]
        for lane in range(len(starts)):
            high = sums[stops[lane], first : first + TILE]
            low = sums[starts[lane], first : first + TILE]
            for i in range(len(part)):
                part[i, lane] = high[i] - low[i]
