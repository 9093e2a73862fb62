"""Each point's nearest others, whatever the order of the rows."""

from typing import Any

import numpy as np

from .._base.checks import Array
from .._base.machine import core_count
from .ids import keys_of

_ENTRIES_AT_ONCE = 2**22


def nearest_others(points: Array, k: int, ids: Array) -> Array:
    """(points, k). Of those that tie for the last place, the lowest coordinates win, and then the ids."""
    from scipy.spatial import KDTree

    n = len(points)
    tree = KDTree(points)
    # In the tree's own order, one query finds in cache what the last one read.
    distances, found = tree.query(points[tree.indices], k + 2, workers=core_count())
    nearest = np.empty((n, k + 1), np.intp)
    nearest[tree.indices] = found[:, :-1]
    tied = tree.indices[distances[:, k] == distances[:, k + 1]]
    if len(tied):
        nearest[tied] = _untied(points, tied, k + 1, ids, tree)
    # Among coincident points, a point need not come first in its own list, or be in it at all.
    others = nearest != np.arange(n)[:, None]
    others[others.all(axis=1), k] = False
    return nearest[others].reshape(n, k)


def _untied(points: Array, rows: Array, count: int, ids: Array, tree: Any) -> Array:
    """The `count` nearest to these rows, themselves included, by looking further until the tie ends."""
    order = np.lexsort((ids if ids.dtype.kind == "i" else np.array(keys_of(ids)), *points.T[::-1]))
    # Only the first few of a heap of coincident points can be chosen, and the rest would prolong the tie.
    placed = points[order]
    buried = np.append(np.zeros(count, bool), (placed[count:] == placed[:-count]).all(axis=1))
    order = order[~buried]
    if buried.any():
        tree = type(tree)(points[order])
        ranks = np.arange(len(order))
    else:
        ranks = np.argsort(order)
    chosen = np.empty((len(rows), count), np.intp)
    waiting = np.arange(len(rows))
    reach = count
    while len(waiting):
        reach = min(2 * reach, len(order))
        unsettled = []
        for part in np.array_split(waiting, 1 + len(waiting) * reach // _ENTRIES_AT_ONCE):
            distances, found = tree.query(points[rows[part]], reach, workers=core_count())
            last = distances[:, count - 1, None]
            keys = ranks[found] + len(order) * np.sign(distances - last).astype(np.intp)
            chosen[part] = order[np.sort(keys, axis=1)[:, :count] % len(order)]
            unsettled.append(part[(distances[:, -1] == last[:, 0]) & (reach < len(order))])
        waiting = np.concatenate(unsettled)
    return chosen
