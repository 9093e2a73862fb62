"""What a run found, as data and in plain words."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np

from .._base.checks import Array
from .._base.terminal import printable
from .._clusters.significance import LEVEL
from .._graph.ids import examples
from .._graph.shapes import GeoFrame
from .._graph.signals import Signals
from .._inference.results import BackgroundResult, Cluster, PermutationResult, Result
from .._io.account import Account
from .._noise.families import COUNTED
from .._scanner.scanner import Scanner
from . import smoothness
from .cluster_text import BASELINE, effect_text, leading, pvalue_text
from .place_text import place_text

CAVEAT = (
    "A small p-value says that neighbouring nodes are more alike than independent noise would make them. "
    "A trend, or noise that is itself correlated in space, does that too."
)
REPLICATES = "With replicate maps, 'sparse-gfss compare' can tell."


def format_pvalue(log_pvalue: float) -> str:
    if log_pvalue > -700:
        return f"{math.exp(log_pvalue):.3g}"
    exponent = math.floor(log_pvalue / math.log(10))
    return f"1e{exponent + 1}"  # rounded up: the digits mean nothing this far out


def finite_or_none(fields: dict[str, Any]) -> dict[str, Any]:
    """JSON has no infinity."""
    return {name: _finite_or_none(value) for name, value in fields.items()}


def _finite_or_none(value: Any) -> Any:
    if isinstance(value, tuple):
        return list(map(_finite_or_none, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value


def cluster_fields(cluster: Cluster) -> dict[str, Any]:
    """Ids are text in JSON, so that none is rounded or loses a zero."""
    always = ("observed", "expected", "relative_risk")
    fields = {
        name: value
        for name, value in vars(cluster).items()
        if name not in ("nodes", "indices") and (value is not None or name in always)
    }
    return finite_or_none(fields) | {"nodes": list(map(str, cluster.nodes.tolist()))}


@dataclass(frozen=True)
class MapPlaces:
    """What a map shows of the nodes, beyond the scanner's coordinates."""

    coordinates: Array | None = None
    layer: GeoFrame | None = None  # a feature for each node
    labels: list[str] | None = None


@dataclass(frozen=True)
class Period:
    """The table behind a search in time."""

    labels: list[str]
    table: Array
    options: dict[str, Any]  # those of the search that say what is expected

    @property
    def by_step(self) -> bool:
        """Whether each step has a level of its own."""
        return self.options.get("adjust") in ("time", "both") or isinstance(self.options.get("expected"), str)

    @property
    def by_place(self) -> bool:
        """Whether each place has a level of its own."""
        return self.options.get("adjust") in ("place", "both") or self.options.get("period") is not None


@dataclass(frozen=True, kw_only=True)
class Findings:
    scanner: Scanner
    names: list[str]
    row_of: Callable[[int], Array]  # one signal's values
    result: Result
    options: dict[str, Any] = field(default_factory=dict)
    exposure: Array | None = None
    clusters: Sequence[list[Cluster]] | None = None
    beyond: dict[int, Result] = field(default_factory=dict)  # detections, tested again against correlation
    period: Period | None = None
    places: MapPlaces = MapPlaces()
    account: Account = field(default_factory=Account)
    warnings: list[str] = field(default_factory=list)
    _smooth: dict[int, float | None] = field(default_factory=dict, init=False, repr=False)

    def signal(self, index: int) -> Signals:
        return Signals(self.row_of(index)[None], True)

    def smooth(self, index: int) -> float | None:
        """The correlation of an image's neighbours, if it is clear and the test did not allow for it."""
        grid = self.scanner.grid
        if grid is None or self._allows_for_neighbours(index):
            return None
        if index not in self._smooth:
            self._smooth[index] = smoothness.neighbour_correlation(grid, self._noise(index))
        return self._smooth[index]

    def _allows_for_neighbours(self, index: int) -> bool:
        if self.period and self.period.by_place and self._measured_in_time:
            return True
        clusters = self.clusters[index] if self.clusters else []
        return isinstance(self.result, BackgroundResult) or any(
            cluster.correlation_range is not None for cluster in clusters
        )

    @property
    def _measured_in_time(self) -> bool:
        if not self.period or self.scanner.weighting in COUNTED:
            return False
        return all(self.period.options.get(keyword) is None for keyword in COUNTED)

    def smooth_verdict(self, index: int) -> str:
        """Empty unless the signal is smooth. Its remedy is one that can work on this input."""
        if not (correlation := self.smooth(index)):
            return ""
        remedy = smoothness.ONE_MAP
        if self.period:
            remedy = smoothness.SERIES if self._measured_in_time else smoothness.SERIES_OF_COUNTS
        elif index in self.beyond and self.beyond[index].rough:
            remedy = smoothness.MORE_MAPS
        return smoothness.verdict(correlation, remedy)

    def _noise(self, index: int) -> Array:
        """What the null takes to be independent. In time, a step's change leaves out what stays."""
        if self.period:
            middle = len(self.period.table) // 2
            return np.asarray(self.period.table[middle] - self.period.table[middle - 1])
        if self.exposure is None and self.options.get("covariates") is None and not self.scanner.weighting:
            return self.row_of(index)
        return self.scanner.residuals(self.signal(index), **self.options)

    @cached_property
    def qvalues(self) -> Array:
        return np.asarray(self.result.qvalue)

    @cached_property
    def ranking(self) -> list[int]:
        return np.lexsort(np.array([-self.result.z, self.result.log_pvalue])).tolist()

    def rows(self) -> list[dict[str, Any]]:
        columns = {
            item.name: getattr(self.result, item.name).tolist() for item in fields(self.result) if item.repr
        }
        columns = {"name": self.names} | columns | {"qvalue": self.qvalues.tolist()}
        if self.scanner.grid:
            columns["neighbour_correlation"] = list(map(self.smooth, range(len(self.names))))
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]

    def cluster_fields(self, cluster: Cluster) -> dict[str, Any]:
        fields = cluster_fields(cluster)
        if self.period and cluster.first is not None and cluster.last is not None:
            fields |= {
                "first_time": self.period.labels[cluster.first],
                "last_time": self.period.labels[cluster.last],
            }
        return fields

    def as_json(self) -> dict[str, Any]:
        rows = list(map(finite_or_none, self.rows()))
        for row, clusters in zip(rows, self.clusters or [], strict=False):
            row["clusters"] = list(map(self.cluster_fields, clusters))
        for index, again in self.beyond.items():
            rows[index]["correlated_pvalue"] = again.pvalue
            rows[index]["correlated_rough"] = bool(again.rough)
        return {
            "graph": {"n_nodes": self.scanner.n_nodes, "n_edges": self.scanner.n_edges},
            "method": self.scanner.method,
            "inputs": vars(self.account),
            "warnings": self.warnings,
            "results": rows,
        }

    def setting(self) -> str:
        rhos = self.scanner.rhos
        rho = (
            f"rho searched from {rhos[0]:.4g} to {rhos[-1]:.4g}"
            if self.scanner.adaptive
            else f"rho = {rhos[0]:.6g}"
        )
        weighed = f"; nodes weighed by {self.scanner.weighting}" if self.scanner.weighting else ""
        return (
            f"{self.scanner.n_nodes:,} nodes, {self.scanner.n_edges:,} edges; {rho}; method "
            f"{self.scanner.method}{weighed}."
        )

    def detected(self, index: int) -> bool:
        return bool(self.qvalues[index] <= LEVEL)

    def cannot_tell(self, index: int) -> bool:
        return isinstance(self.result, BackgroundResult) and bool(self.result[index].rough)

    def verdict(self, index: int) -> str:
        one = self.result[index]
        evidence = f"p = {format_pvalue(float(one.log_pvalue))}"
        if isinstance(one, PermutationResult):
            evidence += f" from {one.n_resamples:,} permutations"
        if len(self.names) > 1:
            evidence += f"; q = {self.qvalues[index]:.2g} over {len(self.names):,} signals"
        if self.cannot_tell(index):
            return (
                "Cannot tell: on this one map, a region and the background's own correlation look alike "
                f"({evidence}, which is only rough). {REPLICATES}"
            )
        if one.rough:
            evidence += "; the p-value is rough"
        beyond = ", beyond short-range correlation" if isinstance(one, BackgroundResult) else ""
        if self.detected(index):
            return f"Detected: some well-connected region differs from the rest{beyond} ({evidence})."
        return f"No evidence that any well-connected region differs from the rest{beyond} ({evidence})."

    def answer(self, index: int) -> str:
        """The overall test and the search for clusters are two tests, so say what each found."""
        if caution := self.smooth_verdict(index):
            return caution
        clusters = self.significant_clusters(index)
        if self.period:
            return self._answer_in_time(clusters)
        if clusters and not self.detected(index) and not self.cannot_tell(index):
            overall = format_pvalue(float(self.result[index].log_pvalue))
            top = leading(clusters)
            return (
                f"One place stands out ({top.direction}, {pvalue_text(top)}), though the test of the whole "
                f"map finds no broad pattern (p = {overall}).{self._out_of_range(top)}"
            )
        return self.verdict(index)

    def _answer_in_time(self, clusters: list[Cluster]) -> str:
        assert self.period
        untested = ""
        if self.period.by_step:
            untested = " Each step has its own level, so a rise of the whole map is not tested."
        if not clusters:
            return f"No evidence of a cluster in space and time.{untested}"
        top = leading(clusters)
        if self._is_whole_map(top):
            change = "rose" if top.direction == "raised" else "fell"
            return f"Detected: the whole map {change} for a time ({pvalue_text(top)})."
        return f"Detected: a cluster in space and time ({pvalue_text(top)}).{untested}"

    def _is_whole_map(self, cluster: Cluster) -> bool:
        return cluster.size == self.scanner.n_nodes

    def _out_of_range(self, cluster: Cluster) -> str:
        largest = self.scanner.rhos[-1]
        if cluster.cut_sparsity <= largest:
            return ""
        return (
            f" That test looks for regions with a cut sparsity up to {largest:.3g}, and this one has "
            f"{cluster.cut_sparsity:.3g}; --rho-range widens it."
        )

    def correlation(self, index: int) -> str:
        one = self.beyond.get(index, self.result[index])
        if not isinstance(one, BackgroundResult):
            return ""
        reach = (
            f"its range is about {one.correlation_range:.2g} edges, and regions from about "
            f"{one.smallest_region:,.0f} nodes were tested"
        )
        if self.cannot_tell(index):
            return f"The background's range is about {one.correlation_range:.2g} edges, or more."
        if index not in self.beyond:
            return f"The background is correlated: {reach}."
        if one.rough and self.smooth(index):
            return ""  # the verdict says it
        if one.rough:
            return f"Whether correlation alone would explain it cannot be told on this map. {REPLICATES}"
        if one.pvalue <= LEVEL:
            pvalue = format_pvalue(float(one.log_pvalue))
            return f"Short-range correlation alone would not explain it (p = {pvalue}; {reach})."
        return (
            f"Short-range correlation alone could explain it (p = {one.pvalue:.2g} with --background "
            f"correlated; {reach})."
        )

    def summary(self) -> str:
        """Of many signals. Where the strongest is smooth, a count of detections would mean nothing."""
        count = len(self.names)
        if caution := self.smooth_verdict(self.ranking[0]):
            return f"{caution} The {count:,} signals are only ranked, by smoothness too."
        untold = np.array(list(map(self.cannot_tell, range(count))))
        text = (
            f"{((self.qvalues <= LEVEL) & ~untold).sum():,} of {count:,} signals stand out at a false "
            f"discovery rate of {LEVEL:.0%}."
        )
        if untold.any():
            text += f" For {untold.sum():,}, one map cannot tell a region from the background."
        return text

    def cluster_text(self, cluster: Cluster, tested: bool = True) -> str:
        """`tested` is False where its p-value means nothing."""
        text = f"{cluster.size:,} node{'s' * (cluster.size > 1)} {cluster.direction}"
        if self._is_whole_map(cluster):
            text = f"all {text}"
        if self.period:
            text += " from {first_time} to {last_time}".format(**self.cluster_fields(cluster))
        if cluster.observed is None:
            text += f", mean {cluster.mean_inside:.4g} against {cluster.mean_outside:.4g}"
        else:
            text += (
                f", {cluster.observed:,.6g} observed against {cluster.expected:,.5g} expected, relative risk "
                f"{cluster.relative_risk:.3g}"
            )
        if not tested:
            return text
        text += f", {pvalue_text(cluster)}"
        if cluster.pvalue_fitted:
            text += " from a fitted tail"
        if cluster.recurrence_interval and math.isfinite(cluster.recurrence_interval):
            text += f", as often as once in {cluster.recurrence_interval:,.3g} steps by chance"
        return text

    def members(self, cluster: Cluster, most: int) -> str:
        labels = self.places.labels
        if labels is None and self.scanner.grid:
            return place_text(cluster)
        return examples(cluster.nodes if labels is None else (labels[k] for k in cluster.indices), most)

    def numbers(self, index: int) -> str:
        one = self.result[index]
        error = f" +/- {one.z_error:.2g}" if one.z_error else ""
        return (
            f"statistic {one.statistic:.4f}, z = {one.z:.3f}{error}, at rho = {one.rho:.6g}; "
            f"{one.n_observed:,} nodes tested"
        )

    def significant_clusters(self, index: int) -> list[Cluster]:
        return [
            cluster for cluster in (self.clusters[index] if self.clusters else []) if cluster.pvalue <= LEVEL
        ]

    def _cluster_lines(self, index: int, tested: bool) -> list[str]:
        """What is raised comes first, even where only a lowered cluster is significant."""
        if not self.clusters:
            return []
        listed = self.clusters[index]
        significant = self.significant_clusters(index)
        if not significant:
            best = f"; the strongest is {self.cluster_text(listed[0])}" if listed else ""
            return [f"no single cluster is significant{best}"]
        lines = []
        if (top := leading(listed)).pvalue > LEVEL:
            text = f"{self.cluster_text(top, tested)} ({self.members(top, 3)})"
            lines.append(f"no raised cluster is significant; the strongest is {text}")
        for k, item in sorted(enumerate(significant, 1), key=lambda pair: pair[1].direction != "raised"):
            lines.append(f"cluster {k}: {self.cluster_text(item, tested)} ({self.members(item, 3)})")
            if tested:
                lines.append(f"  {effect_text(item)}")
        return [*lines, BASELINE]

    def as_text(self, most: int = 20) -> str:
        lines = [self.setting(), *self.account.lines()]
        count = len(self.names)
        if count > 1:
            lines.append(self.summary())
        for index in range(count) if count <= most else self.ranking[:most]:
            smooth = self.smooth(index)
            said = smooth and count > 1 and self.smooth(self.ranking[0])
            answer = f"Neighbours are correlated (about {smooth:.2f})." if said else self.answer(index)
            lines += ["", f"{self.names[index]}: {answer}"]
            details = (
                [f"{self.result[index].n_observed:,} nodes tested"]
                if self.period
                else [self.numbers(index), self.correlation(index)]
            )
            details += self._cluster_lines(index, tested=not smooth)
            lines += [f"  {line}" for line in details if line]
        if count > most:
            lines += ["", f"These are the strongest {most}. --json or --output gives all."]
        return "\n".join(map(printable, lines))
