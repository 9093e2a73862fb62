"""Where the findings of score go: the terminal, tables, a layer and a page."""

import json
from argparse import Namespace
from pathlib import Path
from typing import Any

from .._apps.findings import Findings
from .._base.errors import optional_import, require
from .._io import layers
from .._io.files import atomic_write, suffix_of
from .._io.spreadsheets import SUFFIXES, write_table
from .common import check_outputs

_FIGURES = ("size", "pvalue_fitted", "observed", "expected", "relative_risk", "mean_inside", "mean_outside")
_IN_TIME = ("first_time", "last_time", "recurrence_interval")


def check_destinations(arguments: Namespace) -> None:
    inputs = [arguments.values, arguments.graph, arguments.model, arguments.geo, arguments.pop, arguments.ctl]
    check_outputs([arguments.output, arguments.clusters, arguments.report], inputs)
    for path, suffixes in (
        (arguments.output, (*SUFFIXES, ".json")),
        (arguments.clusters, (*SUFFIXES, *layers.DRIVERS)),
    ):
        require(
            not path or Path(path).suffix.lower() in suffixes,
            f"Cannot tell what to write to {path}. End its name in {', '.join(suffixes)}.",
        )
        if path and suffix_of(path) == ".xlsx":
            optional_import("openpyxl", "files", "Writing Excel")
        if path and suffix_of(path) in layers.DRIVERS:
            optional_import("geopandas", "geo", "Writing a map layer")
    if arguments.report:
        optional_import("matplotlib", "plot", "--report")


def write_findings(findings: Findings, arguments: Namespace) -> None:
    if arguments.output and suffix_of(arguments.output) == ".json":
        with atomic_write(arguments.output) as file:
            file.write(json.dumps(findings.as_json(), allow_nan=False).encode() + b"\n")
    elif arguments.output:
        rows = findings.rows()
        write_table(arguments.output, list(rows[0]), [list(row.values()) for row in rows])
    try:
        print(
            json.dumps(findings.as_json(), allow_nan=False) if arguments.json else findings.as_text(),
            flush=True,
        )
    finally:  # a closed pipe must not cost the files, nor a failed file the answer
        if arguments.clusters:
            (_write_layer if suffix_of(arguments.clusters) in layers.DRIVERS else _write_members)(
                findings, arguments
            )
        if arguments.report:
            from ..plot._report import write_report

            write_report(arguments.report, findings, Path(arguments.values).name)


def _write_members(findings: Findings, arguments: Namespace) -> None:
    figures, members = (*_FIGURES, *_IN_TIME * bool(findings.period)), []
    for name, clusters in zip(findings.names, findings.clusters or [], strict=True):
        for rank, fields in enumerate(map(findings.cluster_fields, clusters), 1):
            members += [
                (name, rank, fields["direction"], fields["pvalue"], node, *map(fields.get, figures))
                for node in fields["nodes"]
            ]
    write_table(arguments.clusters, ("name", "cluster", "direction", "pvalue", "node", *figures), members)


def _write_layer(findings: Findings, arguments: Namespace) -> None:
    frame, scanner, tables = findings.places.layer, findings.scanner, list[dict[str, list[Any]]]()
    if frame is None:
        points = scanner.coordinates if findings.places.coordinates is None else findings.places.coordinates
        require(
            points is not None,
            f"The nodes have no shapes or coordinates to write to {arguments.clusters}. Write a .csv file, "
            "or give a map layer.",
        )
        in_degrees = arguments.great_circle or "latitude" in findings.account.graph.get("format", "")
        frame = layers.points_layer(points, scanner.ids, in_degrees)  # type: ignore[arg-type]
    for name, clusters in zip(findings.names, findings.clusters or [], strict=True):
        if not clusters and tables:
            continue
        table: dict[str, list[Any]] = {
            key: [None] * len(frame) for key in ("cluster", "direction", "pvalue", *_FIGURES, *_IN_TIME)
        }
        for rank, cluster in enumerate(clusters, 1):
            fields = findings.cluster_fields(cluster) | {"cluster": rank}
            for key, cells in table.items():
                for index in cluster.indices.tolist():
                    cells[index] = fields.get(key)
        tables.append({"signal": [name] * len(frame)} | table)
    layers.write_layer(arguments.clusters, frame, tables)
