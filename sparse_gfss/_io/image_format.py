"""All that is known of one format of images."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from .._base.checks import Array
from .._base.errors import optional_import
from .._graph.images import Image


@dataclass(frozen=True)
class ImageOptions:
    """What the user said of a file."""

    variable: str | None = None
    missing: tuple[float, ...] = ()
    as_mask: bool = False


@dataclass(frozen=True)
class Labels:
    """Clusters' ranks on an image's grid, with 0 elsewhere."""

    stack: Array  # (signals, *shape)
    image: Image
    legend: str  # what each rank stands for


@dataclass(frozen=True)
class ImageFormat:
    name: str
    suffixes: tuple[str, ...]
    modules: tuple[str, ...]
    starts: Callable[[bytes], bool]  # given the file's first bytes, unpacked
    read: Callable[[str, ImageOptions], Image]
    objection: Callable[[Image], str | None]  # why it cannot hold this image's labels
    write: Callable[[Path, Labels], None]
    read_back: Callable[[Path], Array]  # the labels, in any order

    def require_library(self, verb: str) -> None:
        for module in self.modules:
            optional_import(module, "images", f"{verb} {self.name}")
