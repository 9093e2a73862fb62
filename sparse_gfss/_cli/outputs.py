"""Where findings go: the terminal, tables, a layer and a page."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from .._apps.cluster_files import write_cluster_layer, write_members
from .._apps.findings import Findings
from .._base.errors import optional_import, require
from .._io.files import PathLike, atomic_write, suffix_of
from .._io.geopackage import require_room
from .._io.image_files import SUFFIXES as IMAGE_SUFFIXES
from .._io.image_files import format_by_name
from .._io.inputs import Inputs
from .._io.layer_output import LAYER_SUFFIXES
from .._io.options import Flags
from .._io.spreadsheets import SUFFIXES, write_table
from .destinations import check_outputs
from .images import warn_if_smooth, write_labels


@dataclass(frozen=True, kw_only=True)
class Outputs(Flags):
    json: bool = False
    output: str | None = None
    clusters: str | None = None
    report: str | None = None

    @property
    def has_layer(self) -> bool:
        return suffix_of(self.clusters or "") in LAYER_SUFFIXES

    @property
    def has_image(self) -> bool:
        return format_by_name(self.clusters or "") is not None

    @property
    def has_map(self) -> bool:
        return bool(self.report) or self.has_layer


def check_destinations(outputs: Outputs, sources: Sequence[PathLike | None]) -> None:
    """Before the work. `sources` are the files that will be read."""
    check_outputs([outputs.output, outputs.clusters, outputs.report], sources)
    for path, suffixes in (
        (outputs.output, (*SUFFIXES, ".json")),
        (outputs.clusters, (*SUFFIXES, *LAYER_SUFFIXES, *IMAGE_SUFFIXES)),
    ):
        require(
            not path or path.lower().endswith(suffixes),
            f"Cannot tell what to write to {path}. End its name in {', '.join(suffixes)}.",
        )
        if path and suffix_of(path) == ".xlsx":
            optional_import("openpyxl", "files", "Writing Excel")
    if outputs.has_layer:
        for library in ("geopandas", "pyogrio", "pyarrow"):
            optional_import(library, "geo", "Writing a map layer")
    if outputs.clusters and suffix_of(outputs.clusters) == ".gpkg":
        require_room(outputs.clusters)
    if outputs.report:
        optional_import("matplotlib", "plot", "--report")


def write_findings(findings: Findings, outputs: Outputs, source: str, inputs: Inputs | None = None) -> None:
    if outputs.json:
        warn_if_smooth(findings)
    try:
        print(
            json.dumps(findings.as_json(), allow_nan=False) if outputs.json else findings.as_text(),
            flush=True,
        )
    finally:  # a closed pipe must not cost the files, nor a failed file the answer
        if outputs.output:
            _write_results(outputs.output, findings)
        write_cluster_files(outputs, findings, inputs)
        if outputs.report:
            from ..plot._report import write_report

            write_report(outputs.report, findings, Path(source).name)


def write_cluster_files(outputs: Outputs, findings: Findings, inputs: Inputs | None) -> None:
    if outputs.clusters and outputs.has_layer:
        write_cluster_layer(outputs.clusters, findings, inputs.features if inputs else None)
    elif outputs.clusters and outputs.has_image:
        write_labels(outputs.clusters, findings, inputs)
    elif outputs.clusters:
        write_members(outputs.clusters, findings)


def _write_results(path: str, findings: Findings) -> None:
    if suffix_of(path) == ".json":
        with atomic_write(path) as file:
            file.write(json.dumps(findings.as_json(), allow_nan=False).encode() + b"\n")
    else:
        rows = findings.rows()
        write_table(path, list(rows[0]), [list(row.values()) for row in rows])
