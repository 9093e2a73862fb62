"""Findings from what a caller in Python already has: a scanner, values, and perhaps their clusters."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.errors import require
from .._graph.ids import IdIndex, as_ids, examples, keys_of
from .._graph.libraries import libraries_of
from .._graph.shapes import GeoFrame
from .._graph.signals import Signals, Values, as_numbers, as_signals
from .._inference.results import Cluster
from .._io.inputs import is_name_column
from .._noise.families import COUNTED
from .._noise.options import one_weighting
from .._scanner.scanner import Scanner
from .analysis import against_correlation, findings_in_time, warn_of_doubts
from .findings import Findings, MapPlaces

_TIME_SETTINGS = ("adjust", "period")  # those of a search that change what is expected


def given_findings(
    scanner: Scanner, y: Values, clusters: Sequence[Any] | None, options: dict[str, Any], adjust: str | None
) -> Findings:
    nodes = IdIndex(scanner.ids, scanner.grid)
    signals = as_signals(y, nodes, options.get("nan_policy", "raise") != "raise")
    require(len(signals), "There are no signals to report on.")
    lists = None if clusters is None else _lists(clusters)
    every = [cluster for own in lists or () for cluster in own]
    _check_clusters(every, scanner, options)
    settings = getattr(clusters, "settings", {})
    if lists and ("prospective" in settings or any(cluster.last is not None for cluster in every)):
        require(
            all(cluster.last is not None and cluster.last < len(signals) for cluster in every),
            "Clusters in time need the whole table that was searched, with a row for each step.",
        )
        table = signals.rows(0, len(signals)).astype(np.float64)
        options = options | {name: settings[name] for name in _TIME_SETTINGS if name in settings}
        options |= {"adjust": adjust} if adjust else {}
        return findings_in_time(scanner, table, _names(signals, "step"), lists[0], options)
    require(adjust is None, "adjust cannot apply: the clusters are not from a search in time.")
    require(
        lists is None or len(lists) == len(signals),
        f"There are {len(signals):,} signals, so give a list of clusters for each, as locate_each yields.",
    )
    findings = Findings(
        scanner=scanner,
        names=_names(signals, "signal"),
        row_of=lambda index: signals.rows(index, index + 1)[0],
        result=scanner.score(replace(signals, single=False), **options),
        options=options,
        exposure=next((options[name] for name in COUNTED if options.get(name) is not None), None),
        clusters=lists,
    )
    findings = replace(findings, beyond=against_correlation(findings))
    warn_of_doubts(findings)
    return findings


def _names(signals: Signals, kind: str) -> list[str]:
    if signals.names:
        return [str(name).removesuffix(" 00:00:00") for name in signals.names]
    return ["values"] if len(signals) == 1 else [f"{kind} {k}" for k in range(len(signals))]


def _lists(clusters: Any) -> list[list[Cluster]]:
    items = clusters if isinstance(clusters, list) else list(clusters)
    if all(isinstance(item, Cluster) for item in items):
        return [items]
    require(
        all(
            isinstance(own, list | tuple) and all(isinstance(item, Cluster) for item in own) for own in items
        ),
        "clusters must be what locate returns, or a list of those, one for each signal.",
    )
    return items


def _check_clusters(clusters: list[Cluster], scanner: Scanner, options: dict[str, Any]) -> None:
    counted = (one_weighting(options) or scanner.weighting) in COUNTED
    for cluster in clusters:
        require(
            cluster.indices.max() < scanner.n_nodes
            and np.array_equal(scanner.ids[cluster.indices], cluster.nodes),
            "These clusters were found by another scanner, whose nodes differ.",
        )
        require(
            (cluster.observed is not None) == counted,
            "The clusters and the options disagree on whether the values are counts. Give the options that "
            "the search had, such as population=.",
        )


def given_places(
    scanner: Scanner, labels: Values, layer: GeoFrame | None, coordinates: ArrayLike | None
) -> MapPlaces:
    count = scanner.n_nodes
    points = None if coordinates is None else as_numbers(coordinates).astype(np.float64)
    require(points is None or points.shape == (count, 2), f"coordinates must have shape ({count}, 2).")
    require(
        layer is None or (hasattr(layer, "geometry") and len(layer) == count),
        f"layer must be a GeoDataFrame with a row for each of the {count:,} nodes.",
    )
    columns = list(getattr(layer, "columns", ()))
    if isinstance(labels, str):
        require(layer is not None, f"labels={labels!r} names a column, so it needs layer=.")
        require(labels in columns, f"The layer has no column {labels!r}. It has: {examples(columns, 12)}.")
        named = [labels]
    else:
        named = [name for name in columns if is_name_column(str(name)) and _is_text(layer, name)]
    if layer is not None and named and (labels is None or isinstance(labels, str)):
        labels = max((layer[name].tolist() for name in named), key=lambda names: len(set(names)))
    return MapPlaces(points, layer, None if labels is None else _labels(labels, scanner))


def _is_text(layer: Any, name: str) -> bool:
    return bool(layer[name].dtype.kind not in "biuf")


def _labels(labels: Any, scanner: Scanner) -> list[str]:
    """A node without a name goes by its id."""
    if isinstance(labels, Mapping) or ("pandas" in libraries_of(labels) and hasattr(labels, "index")):
        by_id = dict(labels.items())
        positions = IdIndex(as_ids(by_id)).positions(scanner.ids)
        require(
            (positions >= 0).any(),
            "labels is keyed by none of the graph's ids. Index it by them, or pass a list in their order.",
        )
        known = [*by_id.values(), None]
        labels = [known[position] for position in positions]
    names = list(labels)
    require(
        len(names) == scanner.n_nodes,
        f"labels needs one for each of {scanner.n_nodes:,} nodes; got {len(names):,}.",
    )
    absent = ("None", "nan", "<NA>", "")
    return [
        key if str(name) in absent else str(name)
        for name, key in zip(names, keys_of(scanner.ids), strict=True)
    ]
