"""What a graph remembers of the map that it was made from."""

from dataclasses import dataclass
from typing import Any

from .._base.checks import Array, shaped
from .._base.errors import require


@dataclass(frozen=True, eq=False)
class Geography:
    points: Array  # (nodes, 2): an x and a y inside each feature, in the map's own coordinates
    crs: str | None  # as WKT or as "EPSG:4326"

    def restricted(self, nodes: Array) -> "Geography":
        return Geography(self.points[nodes], self.crs)

    def to_tree(self) -> dict[str, Any]:
        return {"points": self.points, "crs": self.crs}

    @classmethod
    def from_tree(cls, tree: dict[str, Any], n_nodes: int) -> "Geography":
        require(shaped(tree["points"], "f", n_nodes, 2), "its map does not fit the graph")
        return cls(tree["points"], tree["crs"] and str(tree["crs"]))
