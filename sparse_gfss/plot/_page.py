"""What the report says: the answer, what to beware of, the map, and then the figures behind them."""

import warnings
from dataclasses import dataclass

import numpy as np

from .._apps.cluster_text import leading
from .._apps.findings import Findings
from .._apps.methods_text import methods_text
from .._base.checks import Array
from .._base.errors import CalibrationWarning
from .._inference.results import BackgroundResult, Cluster
from .._scanner.expectation import expected_counts
from . import _charts as charts
from ._pictures import Picture
from ._report_map import Map, Shown, map_of
from ._report_tables import ReportTable, cluster_table, ranking_table
from ._style import with_fixed_margins

_DETAILED = 3  # signals that get a map
_NAMED_FIRST = 5  # places in a cluster's heading
_NAMED = 2000  # and beneath it


@dataclass(frozen=True)
class Members:
    first: str
    all: str


@dataclass(frozen=True)
class Section:
    """Of one signal."""

    name: str
    answer: str
    correlation: str
    map: Map
    clusters: ReportTable | None
    members: list[Members]
    courses: list[Picture]
    numbers: str
    diagnostics: list[Picture]


@dataclass(frozen=True)
class Page:
    source: str
    n_signals: int
    summary: str
    ranking: ReportTable | None  # of several signals
    warnings: list[str]
    notes: list[str]
    sections: list[Section]
    methods: str

    @classmethod
    def of(cls, findings: Findings, source: str) -> "Page":
        top = findings.ranking[:_DETAILED]
        with warnings.catch_warnings(action="ignore", category=CalibrationWarning):  # the page lists them
            sections = [_section(findings, index, 1 / len(top)) for index in top]
        return cls(
            source=source,
            n_signals=len(findings.names),
            summary=_summary(findings),
            ranking=ranking_table(findings) if len(findings.names) > 1 else None,
            warnings=findings.warnings,
            notes=[*findings.account.lines(), findings.setting()],
            sections=sections,
            methods=methods_text(findings),
        )


def _summary(findings: Findings) -> str:
    best = findings.ranking[0]
    if findings.detected(best) and not findings.smooth(best):
        return f"{findings.summary()} The strongest is {findings.names[best]}."
    return findings.summary()


def _section(findings: Findings, index: int, share: float) -> Section:
    clusters = findings.significant_clusters(index)
    period = findings.period
    table = np.array(period.table if period else findings.row_of(index)[None], np.float64)
    table[np.isinf(table)] = np.nan
    expected = expected_counts(
        findings.scanner, table, clusters, period.options if period else findings.options
    )
    shown = Shown.of(findings, table, expected, clusters)
    steps = period.labels if period else None
    members = []
    if findings.scanner.grid is None:
        members = [Members(findings.members(c, _NAMED_FIRST), findings.members(c, _NAMED)) for c in clusters]
    return Section(
        name=findings.names[index],
        answer=_answer(findings, index, clusters),
        correlation=findings.correlation(index),
        map=map_of(findings.scanner, findings.places, shown, clusters, findings.cluster_text, share),
        clusters=cluster_table(clusters, not findings.smooth(index), steps) if clusters else None,
        members=members,
        courses=_courses(findings, index, table, expected),
        numbers=findings.numbers(index),
        diagnostics=[] if period else _diagnostics(findings, index),
    )


def _answer(findings: Findings, index: int, clusters: list[Cluster]) -> str:
    answer = findings.answer(index)
    tested = not findings.smooth(index)
    if clusters:
        named = findings.places.labels or findings.scanner.grid
        top = leading(clusters)
        where = f" ({findings.members(top, _NAMED_FIRST)})" if named else ""
        which = "cluster" if top is clusters[0] else "raised cluster"
        return f"{answer} The strongest {which} is {findings.cluster_text(top, tested)}{where}."
    if findings.clusters and findings.detected(index) and tested and not findings.period:
        return f"{answer} No single cluster is significant."
    return answer


def _courses(findings: Findings, index: int, table: Array, expected: Array | None) -> list[Picture]:
    if findings.period is None or findings.clusters is None:
        return []
    significant = findings.significant_clusters(index)
    values = np.ma.masked_invalid(table)
    pictures = []
    for rank, cluster in enumerate(significant or findings.clusters[index][:1], 1):
        inside = np.zeros(table.shape[1], bool)
        inside[cluster.indices] = True
        if expected is None:
            lines = values[:, inside].mean(axis=1), values[:, ~inside].mean(axis=1)
        else:
            lines = values[:, inside].sum(axis=1), np.nansum(expected[:, inside], axis=1)
        caption = f"Cluster {rank} through time."
        if not significant:
            caption = "The strongest candidate through time. It is not significant."
        pictures.append(Picture.of(charts.course(findings.period.labels, *lines, cluster), caption))
    return pictures


def _diagnostics(findings: Findings, index: int) -> list[Picture]:
    scanner = findings.scanner
    options = findings.options
    result = findings.result[index]
    signal = findings.signal(index)
    figures = {}
    if not isinstance(result, BackgroundResult):
        figure = charts.null(scanner, result, sigma=None if options.get("sigma") is None else 1.0)
        figures["What independent noise alone would give, and what was seen."] = figure
    if scanner.adaptive:
        figure = charts.curve(scanner.curve(signal, **options))
        figures["Small rho looks for large regions. The p-value pays for this search."] = figure
    figure = charts.spectrum(scanner, signal, **options)
    figures["Noise loads every eigenvalue alike. A raised region loads the small ones."] = figure
    return [Picture.of(with_fixed_margins(figure), caption) for caption, figure in figures.items()]
