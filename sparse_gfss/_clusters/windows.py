"""The neighbourhoods of every node, at every scale: the windows of a scan."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._base.checks import Array
from .._base.machine import ordered_map
from .._kernels.windows import grow
from .pyramid import Layer, Pyramid

_CENTRES_AT_ONCE = 2**15  # for one thread
_WINDOWS_PER_LAYER = 60_000  # a small graph gets every size from its finest layer
# Nodes of a layer in one neighbourhood. The next layer's are four times as large.
_FEWEST = 10
_MOST = 256
_CIRCLES_UP_TO = 70_000  # nodes in a layer; on larger ones windows are too small for their shape to matter


@dataclass(frozen=True, eq=False)
class Neighbourhoods:
    """The windows orders[centre, :j] on one layer, for j from `least`."""

    depth: int
    orders: Array
    least: int
    log_priors: Array  # by j - 1: each octave of sizes weighs the same

    def lengths(self, shares: Array, max_share: float) -> Array:
        """How far each centre's windows go."""
        present = self.orders >= 0
        if shares.max() * self.orders.shape[1] > max_share:
            present &= np.cumsum(shares[self.orders], axis=1) <= max_share
        return present.sum(axis=1, dtype=np.int32)


class Windows:
    """Built on first use and kept, since they depend on the graph alone."""

    def __init__(self, pyramid: Pyramid) -> None:
        self.pyramid = pyramid
        self._families: list[Neighbourhoods] | None = None

    def families(self, threads: int) -> list[Neighbourhoods]:
        if self._families is None:
            self._families = self._grown(threads)
        return self._families

    def _grown(self, threads: int) -> list[Neighbourhoods]:
        families = []
        covered = 0.0
        n_nodes = len(self.pyramid.layers[0].masses)
        for depth, layer in enumerate(self.pyramid.layers):
            n = len(layer.masses)
            size = min(n, int(np.clip(_WINDOWS_PER_LAYER // n, _FEWEST, _MOST)))
            shapes = [np.zeros((0, 2))]
            if layer.points is not None and n <= _CIRCLES_UP_TO:
                shapes.append(np.ascontiguousarray(layer.points, float))
            log_priors = -np.log(np.arange(1, size + 1) * n * len(shapes))
            least = math.floor(covered * n / n_nodes) + 1
            firsts = range(0, n, _CENTRES_AT_ONCE)
            for points in shapes:
                orders = np.empty((n, size), np.int32)
                list(
                    ordered_map(partial(_grow_part, layer, points, orders), firsts, min(threads, len(firsts)))
                )
                families.append(Neighbourhoods(depth, orders, least, log_priors))
            if (covered := size * n_nodes / n) >= n_nodes:
                break
        return families


def _grow_part(layer: Layer, points: Array, orders: Array, first: int) -> None:
    grow(*layer.links.arrays, layer.degrees, points, first, orders[first : first + _CENTRES_AT_ONCE])
