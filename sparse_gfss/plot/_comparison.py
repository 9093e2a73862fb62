"""The page of a comparison."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._apps.comparing.compared import Compared
from .._base.version import __version__
from .._io.files import PathLike
from ._report_map import Shown, map_of
from ._report_tables import cluster_table
from ._templates import write_page

_IDS_SHOWN = 2000
_LEAST_REACH = 4.0  # of the colours, so that noise alone stays pale


@dataclass(frozen=True)
class ShownT(Shown):
    @cached_property
    def _scale(self) -> tuple[float, float]:
        sizes = np.abs(self.values[np.isfinite(self.values)])
        return 0.0, max(float(np.quantile(sizes, 0.995)) if len(sizes) else 0, _LEAST_REACH)

    def meaning(self) -> str:
        gaps = "; grey has too few values" if np.isnan(self.values).any() else ""
        return f"Student's t at each node. Red is raised and blue lowered{gaps}."

    def text(self, node: int) -> str:
        return "too few values" if np.isnan(self.values[node]) else f"t = {self.values[node]:.3g}"


def write_comparison(path: PathLike, compared: Compared, source: str) -> None:
    clusters = compared.significant
    findings = compared.findings
    shown = ShownT(compared.comparison.t, None)
    table = None
    if clusters:
        note = (
            f"The means are of the {compared.estimate_name} at each node. A search favours places that "
            "chance has helped, and the corrected figure allows for that."
        )
        table = cluster_table(clusters, True)
        headings = (name.replace("Difference", compared.estimate_name.capitalize()) for name in table.columns)
        table = replace(table, columns=dict(zip(headings, table.columns.values(), strict=True)), notes=[note])
    page = {
        "source": source,
        "warnings": compared.warnings,
        "notes": compared.notes(),
        "methods": _methods(compared),
        "title": compared.title,
        "answer": compared.answer(),
        "resampling": compared.resampling(),
        "map": map_of(compared.scanner, findings.places, shown, clusters, compared.cluster_text),
        "clusters": table,
        "members": [findings.members(item, _IDS_SHOWN) for item in clusters if not compared.scanner.grid],
    }
    write_page(path, "comparison.html", page=page)


def _methods(compared: Compared) -> str:
    return (
        f"The maps were compared with sparse_gfss {__version__}: {compared.title}, on a graph of "
        f"{compared.scanner.n_nodes:,} nodes. The contrast was tested in windows of every size and, for a "
        "test of both directions, by its Graph Fourier Scan Statistic. One p-value joins these, from "
        f"{compared.resampling()}. Each cluster's p-value is family-wise, from the strongest window of each "
        "resample."
    )
