"""What a comparison found, as data and in plain words."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._base.checks import Array
from ..._base.terminal import printable
from ..._comparison.result import Comparison
from ..._inference.results import Cluster, Result
from ..._io.inputs import Inputs
from ..._scanner.scanner import Scanner
from ..findings import LEVEL, Findings, MapPlaces, cluster_fields, finite_or_none

_ESTIMATES = {"one sample": "mean", "regression": "slope"}
_DEPARTURES = {"raised": "above zero", "lowered": "below zero"}


@dataclass(frozen=True, eq=False)
class Compared:
    scanner: Scanner
    comparison: Comparison
    title: str  # what was compared with what
    inputs: Inputs
    warnings: list[str]
    raised: str  # what that word means here
    direction: str | None  # as it was asked for

    @cached_property
    def findings(self) -> Findings:
        """As one signal, the estimate, for what writes clusters and names their places."""
        inputs = self.inputs
        shapes = inputs.features.shapes(inputs.graph.n_nodes) if inputs.features else None
        unknown = np.array([np.nan])
        pvalue = np.array([self.comparison.pvalue])
        return Findings(
            scanner=self.scanner,
            names=[self.title],
            row_of=lambda _: self.comparison.estimate,
            result=Result(unknown, unknown, pvalue, np.log(pvalue), unknown, unknown),
            clusters=[self.comparison.clusters],
            places=MapPlaces(inputs.coordinates, shapes, inputs.labels),
            account=inputs.account,
        )

    @property
    def estimate_name(self) -> str:
        return _ESTIMATES.get(self.comparison.design, "difference")

    @property
    def significant(self) -> list[Cluster]:
        return [cluster for cluster in self.comparison.clusters if cluster.pvalue <= LEVEL]

    def notes(self) -> list[str]:
        size = f"{self.scanner.n_nodes:,} nodes, {self.scanner.n_edges:,} edges."
        return [size, *self.inputs.account.lines()]

    def resampling(self) -> str:
        found = self.comparison
        tried = f"all {found.n_resamples + 1:,}" if found.enumerated else f"{found.n_resamples:,} random"
        kind = "choices of signs" if found.design in ("one sample", "paired") else "labellings"
        return f"{tried} {kind}, so the smallest possible p-value is {found.smallest_pvalue:.3g}"

    def answer(self) -> str:
        found = self.comparison
        evidence = f"(p = {found.pvalue:.3g})"
        if found.smallest_pvalue > LEVEL:
            return f"Too few {'maps' if found.enumerated else 'resamples'} to tell {evidence}."
        departure = _DEPARTURES.get(self.direction or "", "not zero")
        if found.pvalue > LEVEL:
            sentences = [f"No evidence that the {self.estimate_name} is anywhere {departure} {evidence}."]
        else:
            sentences = [f"Detected: somewhere the {self.estimate_name} is {departure} {evidence}."]
            if not self.significant:
                sentences.append("It is diffuse: no single cluster is significant.")
        one_sided = self.direction in _DEPARTURES
        if one_sided:
            sentences.append(f"Only {self.direction} regions were sought.")
        if one_sided or self.significant:
            sentences.append(f"Raised means {self.raised}.")
        if untested := int(np.isnan(found.t).sum()):
            sentences.append(f"Gaps leave too few maps to test {untested:,} of the {len(found.t):,} nodes.")
        return " ".join(sentences)

    def cluster_text(self, cluster: Cluster) -> str:
        text = f"{cluster.size:,} {'node' if cluster.size == 1 else 'nodes'} {cluster.direction}"
        if math.isfinite(cluster.effect):
            low, high = cluster.effect_interval
            text += f", {self.estimate_name} {cluster.effect:.3g} (90% interval {low:.3g} to {high:.3g})"
        return f"{text}, p = {cluster.pvalue:.3g}"

    def as_text(self) -> str:
        details = [f"from {self.resampling()}"]
        details += [
            f"cluster {rank}: {self.cluster_text(cluster)} ({self.findings.members(cluster, 3)})"
            for rank, cluster in enumerate(self.significant, 1)
        ]
        lines = [*self.notes(), "", f"{self.title}: {self.answer()}", *(f"  {line}" for line in details)]
        return "\n".join(map(printable, lines))

    def as_json(self) -> dict[str, Any]:
        found = self.comparison
        figures = {name: value for name, value in vars(found).items() if name not in ("t", "estimate")}
        sizes = np.nan_to_num(np.abs(found.t), nan=-1)
        return {
            "graph": {"n_nodes": self.scanner.n_nodes, "n_edges": self.scanner.n_edges},
            "inputs": vars(self.inputs.account),
            "warnings": self.warnings,
            "name": self.title,
            **finite_or_none(figures | {"largest_t": float(found.t[sizes.argmax()])}),
            "clusters": list(map(cluster_fields, found.clusters)),
        }

    def node_columns(self) -> dict[str, tuple[Any, ...]]:
        """`cluster` is the rank of a significant one, or 0."""
        ranks = np.zeros(self.scanner.n_nodes, int)
        for rank, cluster in enumerate(self.significant, 1):
            ranks[cluster.indices] = rank
        return {
            "node": tuple(map(str, self.scanner.ids.tolist())),
            "estimate": _cells(self.comparison.estimate),
            "t": _cells(self.comparison.t),
            "cluster": tuple(ranks.tolist()),
        }


def _cells(values: Array) -> tuple[float | None, ...]:
    return tuple(None if math.isnan(value) else value for value in values.tolist())
