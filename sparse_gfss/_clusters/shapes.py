"""Models of a cluster's shape. Each gives the nodes around a candidate their chances of belonging.

The constants were set together, on simulated discs, ellipses, arcs, squares, routes and circles of friends.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse, special
from scipy.sparse import csgraph

from .._base.checks import Array
from .field import Field
from .pyramid import Layer, Pyramid

_DISC_NODES = 8_000  # larger surroundings are searched for discs on a coarser layer
_DISC_CELLS = 60_000  # centres times nodes, at each zoom
_FEWEST_CENTRES = 8
_MOST_CENTRES = 48
_ZOOMS = 3
_RADII = 128
_TELLING = 2.5  # the squared contrast, in standard deviations, at which a layer's nodes tell the levels apart
_FEWEST_CELLS = 48  # of a layer in a candidate; a coarser layer would not show its shape
_COUPLING = 4.0  # the log odds that a node's neighbours give it, if all agree
_FINER_COUPLING = 6.0
# Log odds for the candidate's nodes and for the others, over the squared contrast. They lean toward
# belonging, because the search chose a candidate whose level looks too high.
_INSIDE_PRIOR = 0.4
_OUTSIDE_PRIOR = -0.2
_SWEEPS = 20
_CHOSEN = 2.0  # on the optimism of the search's candidate, which was the best of many and has no soft edge


class Guess(NamedTuple):
    chances: Array
    optimism: float  # about how much of its log likelihood ratio comes from following the noise


@dataclass(frozen=True, eq=False)
class Patch:
    """The surroundings of a candidate, on one layer."""

    layer: Layer
    nodes: Array
    owners: Array  # which of `nodes` holds each of the surrounding rows
    field: Field

    def pooled(self, chances: Array) -> Array:
        return np.bincount(self.owners, chances) / np.bincount(self.owners)

    @cached_property
    def agreement(self) -> tuple[sparse.csr_array, Array]:
        """Each neighbour's say over a node, and its total with the neighbours beyond the patch.

        These are Metropolis's weights. They add up to at most 1, so that no hub outvotes the data.
        """
        links = self.layer.adjacency[self.nodes]
        degrees = self.layer.degrees
        own = np.repeat(degrees[self.nodes], np.diff(links.indptr))
        links.data = links.data / np.maximum(own, degrees[links.indices])
        return links[:, self.nodes], links.sum(axis=1)

    def optimism(self, chances: Array, free: bool) -> float:
        """Stein's (1981) estimate. A `free` boundary adds a term for each node that noise could move."""
        information = self.field.log_odds(chances)[1]
        stein = float((information * chances * (1 - chances)).sum())
        if not free:
            return stein
        (links, pull) = self.agreement
        inside = chances >= 0.5 * chances.max()
        # By Chernoff's bound on the chance of a node's being misread.
        return stein + float(((pull - links @ inside) * np.exp(-information / 8))[inside].sum())


@dataclass(frozen=True, eq=False)
class Surroundings:
    pyramid: Pyramid
    rows: Array
    field: Field
    inside: Array  # a mask of the candidate's rows

    def patch(self, depth: int) -> Patch:
        if not depth:
            return self._finest
        nodes, owners = np.unique(self.pyramid.owners(depth, self.rows), return_inverse=True)
        return Patch(self.pyramid.layers[depth], nodes, owners, self.field.summed(owners))

    @cached_property
    def _finest(self) -> Patch:
        return Patch(self.pyramid.layers[0], self.rows, np.arange(len(self.rows)), self.field)

    @cached_property
    def doubt(self) -> float:
        """From 0 to 1: the share of the candidate's log ratio that may be the noise's doing."""
        return min(as_found(self).optimism / max(self.field.log_ratio(self.inside), 1e-9), 1.0)

    @cached_property
    def telling_depth(self) -> int:
        """The finest layer whose nodes tell the two levels apart."""
        information = self.field.log_odds(self.inside)[1][self.inside].mean()
        for depth, layer in enumerate(self.pyramid.layers):
            size = len(self.pyramid.layers[0].masses) / len(layer.masses)
            if information * size >= _TELLING or self.inside.sum() < _FEWEST_CELLS * size:
                return depth
        return len(self.pyramid.layers) - 1


def as_found(around: Surroundings, depth: int = 0) -> Guess:
    """The search's own candidate, which may follow a road. It was chosen among the nodes of this layer."""
    chances = around.inside.astype(float)
    patch = around.patch(depth)
    return Guess(chances, _CHOSEN * patch.optimism(patch.pooled(chances), free=True))


def free_form(around: Surroundings) -> Guess:
    """The mean field of an Ising model, whose neighbours tend to agree, from coarse layers to fine."""
    chances = around.inside.astype(float)
    optimism = 0.0
    for depth in range(around.telling_depth, -1, -1):
        patch = around.patch(depth)
        first = depth == around.telling_depth
        (links, pull) = patch.agreement
        before = patch.pooled(chances)
        log_odds, information = patch.field.log_odds(before)
        log_odds += around.doubt * information * (_OUTSIDE_PRIOR + (_INSIDE_PRIOR - _OUTSIDE_PRIOR) * before)
        coupling = _COUPLING if first else _FINER_COUPLING
        own = np.full(len(before), 0.5) if first else before
        for _ in range(_SWEEPS):  # half steps, or the two colours of a grid would swap for ever
            own = (own + special.expit(log_odds + coupling * (2 * (links @ own) - pull))) / 2
        if first:
            optimism = patch.optimism(own, free=True)
        chances = own[patch.owners]
    return Guess(chances, optimism)


def disc(around: Surroundings) -> Guess:
    """The posterior over circles or, without coordinates, over the nodes within some hops of a centre."""
    depth = int(np.ceil(np.log(max(len(around.rows) / _DISC_NODES, 1)) / np.log(4)))
    patch = around.patch(min(depth, len(around.pyramid.layers) - 1))
    count = int(np.clip(_DISC_CELLS // len(patch.nodes), _FEWEST_CENTRES, _MOST_CENTRES))
    centres = _first_centres(patch, patch.pooled(around.inside), count)
    tried = np.zeros(len(patch.nodes), bool)
    rings = np.zeros((0, len(patch.nodes)), np.intp)
    terms = np.zeros((0, _RADII))
    for _ in range(_ZOOMS):
        tried[centres] = True
        rings = np.vstack([rings, _rings(patch, centres)])
        terms = np.vstack([terms, _log_posteriors(patch.field, rings[len(terms) :])])
        nearest = np.argsort(rings[np.argmax(terms.max(axis=1))], kind="stable")[:count]
        if not len(centres := nearest[~tried[nearest]]):
            break
    holding = np.cumsum(special.softmax(terms)[:, ::-1], axis=1)[:, ::-1]
    chances = np.minimum(np.take_along_axis(holding, rings, 1).sum(axis=0), 1)
    return Guess(chances[patch.owners], patch.optimism(chances, free=False))


def _first_centres(patch: Patch, held: Array, count: int) -> Array:
    """The candidate's best-linked nodes, among which is any hub, and an even sample of the others."""
    members = np.flatnonzero(held >= 0.5 * held.max())
    linked = np.argsort(-(patch.layer.among(patch.nodes[members]).sum(axis=1)), kind="stable")
    return np.union1d(members[linked[: count // 2]], members[:: 1 + 2 * len(members) // count])


def _rings(patch: Patch, centres: Array) -> Array:
    """Each node's distance from each centre, as a whole number. The last ring is out of reach."""
    if patch.layer.points is None:
        distances = csgraph.dijkstra(patch.agreement[0], indices=centres, unweighted=True)
    else:
        distances = np.sqrt(
            sum((axis[centres, None] - axis) ** 2 for axis in patch.layer.points[patch.nodes].T)
        )
        reach = np.sort(distances[0])[4 * (len(patch.nodes) - 1) // 5]  # the far nodes may lie anywhere
        distances = np.ceil(distances / (reach or 1) * (_RADII - 2))
    return np.minimum(distances, _RADII - 1).astype(np.intp)


def _log_posteriors(field: Field, rings: Array) -> Array:
    """Of the discs out to each ring around each centre. Each octave of sizes is as likely beforehand."""
    cells = (rings + _RADII * np.arange(len(rings))[:, None]).ravel()
    excess, weight, added = (
        np.bincount(cells, values, _RADII * len(rings)).reshape(-1, _RADII)
        for values in (np.tile(field.excess, len(rings)), np.tile(field.weight, len(rings)), None)
    )
    added[:, -1] = 0
    with np.errstate(divide="ignore"):
        log_priors = np.log(added / added.cumsum(axis=1))
    return field.log_ratios(excess.cumsum(axis=1), weight.cumsum(axis=1)) + log_priors
