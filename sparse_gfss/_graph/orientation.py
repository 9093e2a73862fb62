"""One order of a grid's nodes, whichever way the image is flipped or transposed.

A search that breaks its ties by this order finds the same cells in every orientation.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from .._base.checks import Array
from .frame import Frame, long_axes

_MOST_AXES = 4  # which have 384 orientations


@dataclass(frozen=True, eq=False)
class Orientations:
    """The orientations of a grid whose mask reads lowest. The graph looks the same in all of them."""

    views: list[Array]  # each cell's node, or -1
    sides: list[float]

    @classmethod
    def of(cls, mask: Array, frame: Frame, wrap: tuple[int, ...]) -> "Orientations":
        nodes: Array = np.full(mask.shape, -1, np.int32)
        nodes[mask] = np.arange(np.count_nonzero(mask), dtype=np.int32)
        if frame.longitude_axis is not None and frame.around_globe:  # wherever the file cuts the globe
            eastward = np.argsort(frame.longitudes[: frame.around_globe] % 360)
            nodes = nodes.take(eastward, axis=frame.longitude_axis)
        kinds = [(length, frame.spacing[k], k in wrap) for k, length in enumerate(nodes.shape) if length > 1]
        nodes = nodes.reshape(long_axes(nodes.shape) or 1)
        if not 1 <= len(kinds) <= _MOST_AXES:
            return cls([nodes], [side for _, side, _ in kinds] or [1.0])
        views = [
            nodes.transpose(order)[tuple(slice(None, None, step) for step in steps)]
            for order in itertools.permutations(range(len(kinds)))
            if [kinds[axis] for axis in order] == sorted(kinds)
            for steps in itertools.product((1, -1), repeat=len(kinds))
        ]
        if nodes.min() < 0:
            views = _lowest(views, np.zeros(nodes.max() + 1))
        return cls(views, [side for _, side, _ in sorted(kinds)])

    def order(self, table: Array) -> Array:
        """The nodes, in the orientation in which these values read lowest. A few cells settle that."""
        views = self.views
        for row in np.atleast_2d(table):
            views = _lowest(views, row)
        return views[0][views[0] >= 0].astype(np.intp)

    def points(self) -> Array:
        return np.argwhere(self.views[0] >= 0) * np.array(self.sides)


def _lowest(views: list[Array], keys: Array) -> list[Array]:
    """The views whose nodes' keys come first in lexical order. A cell without a node or a key comes last."""
    for start in range(len(views[0])):
        if len(views) == 1:
            break
        slabs = [view[start : start + 1].ravel() for view in views]
        rows = [np.fmin(np.where(nodes < 0, np.inf, keys[nodes]), np.inf) for nodes in slabs]
        best = rows[0]
        for row in rows[1:]:
            differs = np.argmax(row != best)
            best = row if row[differs] < best[differs] else best
        views = [view for view, row in zip(views, rows, strict=True) if (row == best).all()]
    return views
