"""Takes out a region with a sharp edge, whose spectrum would pass for that of a long correlation.

Subtracting its height makes a signal smoother. Subtracting a step from a field that is only correlated
makes it rougher. Two kinds of field break that rule: one of presence and absence, whose every patch is
sharp, and a skewed one, whose peaks are.
"""

import numpy as np
from scipy import sparse, special
from scipy.sparse import csgraph

from .._base.checks import Array
from .._graph.laplacian import Laplacian

# Steps. The first lets no split of mere noise outdo a small region; the second keeps an outline's thin parts.
SMOOTHINGS = (16, 4)
_MENDING_STEPS, _PULL = 3, 3.0  # for the corners; the log odds that come with all neighbours being inside
_CLEAR_JUMP = 8.0  # standard errors: on a thin graph, a few edges that differ by chance enclose a region
_FEWEST_NODES = 10  # fewer are outliers, and lengthen no range
_MOST_PATCHES, _PATCH_NODES = 3, 5  # more patches of this size are the texture of the background
_ROUGHER, _TALLER = 1.5, 3.0  # a skewed field's peak has a spread of half its height or more


def without_plateau(
    laplacian: Laplacian, residuals: Array, smoothing: int, among_patches: bool, least_step: float
) -> tuple[Array, float] | None:
    """The rest, and the region's height in standard deviations of the rest. None if there is no region.

    With `among_patches`, the largest of many patches may be the region. Splits of the nodes that differ by
    under `least_step` standard deviations are passed over.
    """
    n, links, roots = laplacian.n_nodes, laplacian.matrix(), laplacian.roots
    white = np.empty(n)
    white[laplacian.position] = residuals
    masses, values = roots**2, white / roots
    sums, weights, degrees = masses * values, masses, np.maximum(links.sum(axis=1), 1e-300)
    for _ in range(smoothing):
        sums, weights = (array + links @ array / degrees for array in (sums, weights))
    order, ranks, edges = np.argsort(sums / weights), np.empty(n, np.int64), links.tocoo()
    ranks[order] = np.arange(n)
    up = ranks[edges.row] < ranks[edges.col]
    low, high, strengths = (
        edges.row[up],
        edges.col[up],
        edges.data[up] / (1 / masses[edges.row[up]] + 1 / masses[edges.col[up]]),
    )

    def across(amounts: Array) -> Array:
        """Summed over the edges that cross from the lowest k + 1 nodes to the others."""
        return np.cumsum(np.bincount(ranks[low], amounts, n) - np.bincount(ranks[high], amounts, n))[:-1]

    held, mass = np.cumsum((masses * values)[order]), np.cumsum(masses[order])
    heights = (held[-1] - held[:-1]) / np.maximum(mass[-1] - mass[:-1], 1e-300) - held[:-1] / mass[:-1]
    differences = values[high] - values[low]
    jumps, cuts = across(strengths * differences), across(strengths)
    chance = np.mean(strengths * differences**2) * cuts if len(low) else cuts
    sharp = (
        (2 * jumps > heights * cuts) & (jumps > _CLEAR_JUMP * np.sqrt(np.maximum(chance, 0))) & (heights > 0)
    )
    sharp[: _FEWEST_NODES - 1] = sharp[-_FEWEST_NODES:] = False
    explained = heights**2 * mass[:-1] * (mass[-1] - mass[:-1]) / mass[-1]
    explained *= sharp & (n * heights**2 > least_step**2 * (white @ white - explained))
    if not explained[best := int(np.argmax(explained))]:
        return None
    inside, height = ranks > best, heights[best]
    middle, variance = held[best] / mass[best] + height / 2, np.var(roots * (values - height * inside))
    evidence = masses * height * (values - middle) / max(variance, 1e-12 * height**2)
    for _ in range(_MENDING_STEPS):
        inside = evidence + _PULL * (links @ np.where(inside, 1.0, -1.0)) / degrees > 0
    sign = 1 if 2 * inside.sum() < n else -1
    region = _region(links, inside == (sign > 0), values, among_patches)
    if not region.any() or not _sharp_in_ranks(sign * values, region, edges):
        return None
    rest = values - sign * height * region
    if not _is_flat(roots * rest, region, roots * height):
        return None
    rest = roots * (rest - masses @ rest / masses.sum())
    return rest[laplacian.position], float(height / max(rest.std(), 1e-300))


def _region(links: sparse.csr_array, side: Array, values: Array, among_patches: bool) -> Array:
    """This side if it has few patches; otherwise its largest, or nothing."""

    def pieces(nodes: Array) -> Array:
        return csgraph.connected_components(links[nodes][:, nodes], directed=False)[1]

    def count(labels: Array) -> int:
        return int((np.bincount(labels) >= _PATCH_NODES).sum())

    labels, two_kinds = pieces(side), ((values == values.min()) | (values == values.max())).all()
    holes = count(pieces(~side)) - count(pieces(np.ones_like(side))) if two_kinds else 0
    if count(labels) + max(holes, 0) <= _MOST_PATCHES:
        return side
    largest = np.zeros_like(side)
    if among_patches and not two_kinds:
        largest[side] = labels == np.bincount(labels).argmax()
    return largest


def _is_flat(rest: Array, region: Array, heights: Array) -> bool:
    """Unlike a peak, it varies about as the other nodes do, or little beside its height."""
    return bool(rest[region].std() <= max(_ROUGHER * rest[~region].std(), heights[region].mean() / _TALLER))


def _sharp_in_ranks(values: Array, inside: Array, edges: sparse.coo_array) -> bool:
    """Whether half of the height lies at the edge on the scale where the values are normal."""
    _, kinds, counts = np.unique(values, return_inverse=True, return_counts=True)
    scores = special.ndtri((np.cumsum(counts) - counts / 2) / len(values))[kinds]
    cut = inside[edges.row] & ~inside[edges.col]
    if not cut.any():
        return False
    jump = np.average(scores[edges.row[cut]] - scores[edges.col[cut]], weights=edges.data[cut])
    return bool(2 * jump > scores[inside].mean() - scores[~inside].mean())
