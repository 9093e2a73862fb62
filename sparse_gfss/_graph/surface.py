"""What a graph remembers of the mesh that it was made from."""

from dataclasses import dataclass
from typing import Any

from .._base.checks import Array, shaped
from .._base.errors import require


@dataclass(frozen=True, eq=False)
class Surface:
    vertices: Array  # (nodes, 2 or 3)
    areas: Array  # a third of each triangle at the vertex

    def restricted(self, nodes: Array) -> "Surface":
        return Surface(self.vertices[nodes], self.areas[nodes])

    def to_tree(self) -> dict[str, Any]:
        return {"vertices": self.vertices, "areas": self.areas}

    @classmethod
    def from_tree(cls, tree: dict[str, Any], n_nodes: int) -> "Surface":
        require(
            any(shaped(tree["vertices"], "f", n_nodes, width) for width in (2, 3))
            and shaped(tree["areas"], "f", n_nodes),
            "its mesh does not fit the graph",
        )
        return cls(tree["vertices"], tree["areas"])
