"""The types of what callers may pass. Optional libraries' objects are described by an attribute of theirs."""

import os
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, Protocol, TypeAlias

from numpy.typing import ArrayLike

from .graph import Graph


class Shaped(Protocol):
    """A sparse or Dask array, a pandas or xarray object, or an image."""

    @property
    def shape(self) -> tuple[int, ...]: ...


class _NetworkXGraph(Protocol):
    def number_of_nodes(self) -> int: ...


class _IGraph(Protocol):
    def vcount(self) -> int: ...


class _PySalWeights(Protocol):
    @property
    def sparse(self) -> Shaped: ...


class _PyGspGraph(Protocol):
    @property
    def W(self) -> Shaped: ...


SignalLike: TypeAlias = ArrayLike | Shaped | Mapping[Any, ArrayLike]  # a mapping is keyed by node id
IdsLike: TypeAlias = Iterable[Hashable]
GraphObject: TypeAlias = Graph | ArrayLike | Shaped | _NetworkXGraph | _IGraph | _PySalWeights | _PyGspGraph
GraphLike: TypeAlias = GraphObject | str | os.PathLike[str]
