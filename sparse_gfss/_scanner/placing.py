"""Gives finished clusters their place in the coordinates of a grid or a mesh."""

from collections.abc import Iterable
from dataclasses import replace

from .._graph.places import place_on_grid, place_on_surface
from .._inference.results import Cluster
from .model import Model


def placed(clusters: Iterable[Cluster], model: Model) -> list[Cluster]:
    """The clusters' indices are positions in the model's whole graph."""
    if model.grid is not None:
        return [replace(item, **vars(place_on_grid(model.grid, item.indices))) for item in clusters]
    if model.surface is not None:
        return [replace(item, **vars(place_on_surface(model.surface, item.indices))) for item in clusters]
    return list(clusters)
