"""The report's tables, as columns of text."""

from dataclasses import dataclass, field

import numpy as np

from .._apps.cluster_text import BASELINE, pvalue_text
from .._apps.findings import Findings, format_pvalue
from .._apps.place_text import position_text, size_text
from .._inference.results import Cluster

_LISTED = 200  # signals
_MEASURED = {"Mean inside": "{mean_inside:.4g}", "Mean outside": "{mean_outside:.4g}"}
_COUNTED = {
    "Observed": "{observed:,.6g}",
    "Expected": "{expected:,.1f}",
    "Relative risk": "{relative_risk:.2f}",
}


@dataclass(frozen=True)
class ReportTable:
    columns: dict[str, list[str]]  # by their headings
    notes: list[str] = field(default_factory=list)

    def rows(self) -> list[tuple[str, ...]]:
        return list(zip(*self.columns.values(), strict=True))


def ranking_table(findings: Findings) -> ReportTable:
    columns: dict[str, list[str]] = {
        name: [] for name in ("Signal", "p-value", "q-value", "z", "Nodes tested")
    }
    qvalues = findings.qvalues
    for index in findings.ranking[:_LISTED]:
        one = findings.result[index]
        evidence = [
            format_pvalue(float(one.log_pvalue)) + (" (rough)" if one.rough else ""),
            f"{qvalues[index]:.3g}",
        ]
        if findings.smooth(index):
            evidence = ["none: neighbours are correlated", ""]
        cells = [findings.names[index], *evidence, f"{one.z:.2f}", f"{one.n_observed:,}"]
        for column, cell in zip(columns.values(), cells, strict=True):
            column.append(cell)
    return ReportTable(columns)


def cluster_table(clusters: list[Cluster], tested: bool, steps: list[str] | None = None) -> ReportTable:
    """`tested` is False where p-values and intervals mean nothing. In time, `steps` has their labels."""
    counted = clusters[0].observed is not None
    columns = {"Cluster": [str(rank + 1) for rank in range(len(clusters))]}
    columns["Direction"] = [item.direction for item in clusters]
    columns["Nodes"] = [f"{item.size:,}" for item in clusters]
    if steps:
        columns["From"] = [steps[item.first or 0] for item in clusters]
        columns["To"] = [steps[item.last or 0] for item in clusters]
    for heading, form in (_COUNTED if counted else _MEASURED).items():
        columns[heading] = [form.format(**vars(item)) for item in clusters]
    notes = [BASELINE]
    if tested and any(np.isfinite(item.effect) for item in clusters):
        name = "Relative risk" if counted else "Difference"
        columns[f"{name}, corrected (90% interval)"] = list(map(_effect, clusters))
        notes.append("A search favours places that chance has helped. The corrected figure allows for that.")
    if tested:
        columns["p-value"] = list(map(_pvalue, clusters))
    if tested and any(item.pvalue_fitted for item in clusters):
        notes.append("A fitted p-value lies beyond every resample, and comes from a tail fitted to them.")
    return ReportTable(columns | _places(clusters), notes)


def _pvalue(cluster: Cluster) -> str:
    number = pvalue_text(cluster).removeprefix("p ").removeprefix("= ")
    return f"{number} (fitted)" if cluster.pvalue_fitted else number


def _effect(cluster: Cluster) -> str:
    if np.isnan(cluster.effect):
        return ""
    return "{:.3g} ({:.3g} to {:.3g})".format(cluster.effect, *cluster.effect_interval)


def _places(clusters: list[Cluster]) -> dict[str, list[str]]:
    if clusters[0].axes is None:
        return {}
    centres = [position_text(item.centre or (), item) for item in clusters]
    boxes = [
        " to ".join(position_text(corner, item) for corner in item.bounding_box or ()) for item in clusters
    ]
    columns = {f"Centre ({', '.join(clusters[0].axes)})": centres, "Bounding box": boxes}
    if size_text(clusters[0]):
        sizes = [size_text(item).replace("^2", "\u00b2").replace("^3", "\u00b3") for item in clusters]
        columns["Area" if clusters[0].volume is None else "Volume"] = sizes
    return columns
