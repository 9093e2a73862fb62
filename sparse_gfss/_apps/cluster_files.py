"""Clusters as a table of their members, or as columns added to a map layer."""

from typing import Any

import numpy as np

from .._base.errors import InputError, require
from .._graph.grid import Grid
from .._inference.results import Cluster
from .._io.files import PathLike
from .._io.inputs import Features
from .._io.layer_output import write_layer
from .._io.layers import points_layer
from .._io.spreadsheets import write_table
from .findings import Findings

_FIGURES = ("size", "pvalue_fitted", "observed", "expected", "relative_risk", "mean_inside", "mean_outside")
_EFFECT = ("effect", "effect_low", "effect_high")
_IN_TIME = ("first_time", "last_time", "recurrence_interval")


def _figure_names(findings: Findings) -> tuple[str, ...]:
    return (*_FIGURES, *(_IN_TIME if findings.period else ()), *_EFFECT)


def _figures(findings: Findings, cluster: Cluster) -> dict[str, Any]:
    """A cell holds one number, so the interval becomes two."""
    fields = findings.cluster_fields(cluster)
    low, high = fields.get("effect_interval") or (None, None)
    return fields | {"effect_low": low, "effect_high": high}


def write_members(path: PathLike, findings: Findings) -> None:
    names = _figure_names(findings)
    members = []
    for signal, clusters in zip(findings.names, findings.clusters or [], strict=True):
        for rank, cluster in enumerate(clusters, 1):
            fields = _figures(findings, cluster)
            figures = [fields.get(name) for name in names]
            members += [
                (signal, rank, cluster.direction, fields["pvalue"], node, *figures)
                for node in fields["nodes"]
            ]
    write_table(path, ("name", "cluster", "direction", "pvalue", "node", *names), members)


def write_cluster_layer(path: PathLike, findings: Findings, features: Features | None) -> None:
    """All the features, once for each signal that has clusters."""
    features = features or _as_points(findings, path)
    searched = list(zip(findings.names, findings.clusters or [], strict=True))
    searched = [(signal, clusters) for signal, clusters in searched if clusters] or searched[:1]
    added: dict[str, list[Any]] = {
        name: [] for name in ("signal", "cluster", "direction", "pvalue", *_figure_names(findings))
    }
    for signal, clusters in searched:
        ranks = np.zeros(findings.scanner.n_nodes + 1, int)  # the last is for features that were not tested
        for rank in range(len(clusters), 0, -1):  # a place in several clusters goes to the strongest
            ranks[clusters[rank - 1].indices] = rank
        rows = [
            {},
            *(_figures(findings, cluster) | {"cluster": rank} for rank, cluster in enumerate(clusters, 1)),
        ]
        for name, cells in added.items():
            cells += [
                signal if name == "signal" else rows[rank].get(name)
                for rank in ranks[features.nodes].tolist()
            ]
    filled = {
        name: cells
        for name, cells in added.items()
        if name == "cluster" or any(cell is not None for cell in cells)
    }
    write_layer(path, features.layer, np.tile(np.arange(len(features.layer)), len(searched)), filled)


def _as_points(findings: Findings, path: PathLike) -> Features:
    if findings.scanner.grid and findings.places.coordinates is None:
        return _as_cells(findings, findings.scanner.grid, path)
    graph = findings.scanner.graph
    points = graph.coordinates
    crs = None
    if findings.places.coordinates is not None:
        points = findings.places.coordinates
    elif graph.geography:
        points = graph.geography.points
        crs = graph.geography.crs
    if points is None:
        raise InputError(
            f"The nodes have no shapes or coordinates to write to {path}. Write a .csv file, or give a map "
            "layer."
        )
    return Features(points_layer(points[:, :2], graph.ids, crs), np.arange(graph.n_nodes))


def _as_cells(findings: Findings, grid: Grid, path: PathLike) -> Features:
    """Only the clusters' own, since an image has millions: their centres, in the file's coordinates."""
    frame = grid.frame
    require(
        len(grid.shape) == 2,
        f"{path} would be a flat map, and the grid is not. Write an image or a .csv file.",
    )
    members = [cluster.indices for clusters in findings.clusters or [] for cluster in clusters]
    nodes = np.unique(np.concatenate([np.zeros(0, int), *members]))
    crs = frame.crs or ("EPSG:4326" if frame.geographic else None)
    return Features(points_layer(grid._centres(nodes), nodes, crs), nodes)
