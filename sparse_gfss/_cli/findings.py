"""What a run found, as data and in plain words."""

import math
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from .._base.checks import Array
from .._graph.ids import examples
from .._inference.results import Cluster, PermutationResult, Result
from .._scanner.scanner import Scanner
from .common import cluster_fields
from .terminal import printable

LEVEL = 0.05
CAVEAT = (
    "A small p-value says that neighbouring nodes are more alike than independent noise would make them. "
    "A trend, or noise that is itself correlated in space, does that too."
)


def format_pvalue(log_pvalue: float) -> str:
    if log_pvalue > -700:
        return f"{math.exp(log_pvalue):.3g}"
    exponent = math.floor(log_pvalue / math.log(10))
    return f"1e{exponent + 1}"  # rounded up: the digits mean nothing this far out


@dataclass(frozen=True)
class Findings:
    scanner: Scanner
    names: list[str]
    matrix: Array
    result: Result
    options: dict[str, Any] = field(default_factory=dict)
    clusters: list[list[Cluster]] | None = None
    coordinates: Array | None = None

    @property
    def n_edges(self) -> int:
        return len(self.scanner._model.engine.laplacian.indices) // 2

    @property
    def ranking(self) -> list[int]:
        return np.lexsort((-self.result.z, self.result.log_pvalue)).tolist()

    def rows(self) -> list[dict[str, Any]]:
        columns = {
            item.name: getattr(self.result, item.name).tolist() for item in fields(self.result) if item.repr
        }
        columns = {"name": self.names} | columns | {"qvalue": self.result.qvalue.tolist()}
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]

    def as_json(self) -> dict[str, Any]:
        rows = self.rows()
        for row, clusters in zip(rows, self.clusters or [], strict=False):
            row["clusters"] = list(map(cluster_fields, clusters))
        return {
            "graph": {"n_nodes": self.scanner.n_nodes, "n_edges": self.n_edges},
            "method": self.scanner.method,
            "results": rows,
        }

    def setting(self) -> str:
        rhos = self.scanner.rhos
        rho = (
            f"rho searched from {rhos[0]:.4g} to {rhos[-1]:.4g}"
            if self.scanner.adaptive
            else f"rho = {rhos[0]:.6g}"
        )
        return f"{self.scanner.n_nodes:,} nodes, {self.n_edges:,} edges; {rho}; method {self.scanner.method}."

    def detected(self, index: int) -> bool:
        return bool(self.result.qvalue[index] <= LEVEL)

    def verdict(self, index: int) -> str:
        one = self.result[index]
        evidence = f"p = {format_pvalue(one.log_pvalue)}"
        if isinstance(one, PermutationResult):
            evidence += f" from {one.n_resamples:,} permutations"
        if len(self.names) > 1:
            evidence += f"; q = {self.result.qvalue[index]:.2g} over {len(self.names):,} signals"
        if self.detected(index):
            return f"Detected: some well-connected region differs from the rest ({evidence})."
        return f"No evidence that any well-connected region differs from the rest ({evidence})."

    def numbers(self, index: int) -> str:
        one = self.result[index]
        error = f" +/- {one.z_error:.2g}" if one.z_error else ""
        return f"statistic {one.statistic:.4f}, z = {one.z:.3f}{error}, at rho = {one.rho:.6g}"

    def significant_clusters(self, index: int) -> list[Cluster]:
        return [
            cluster for cluster in (self.clusters[index] if self.clusters else []) if cluster.pvalue <= LEVEL
        ]

    def as_text(self, most: int = 20) -> str:
        lines, count = [self.setting()], len(self.names)
        if count > 1:
            lines.append(
                f"{(self.result.qvalue <= LEVEL).sum():,} of {count:,} signals stand out at a false "
                f"discovery rate of {LEVEL:.0%}."
            )
        for index in range(count) if count <= most else self.ranking[:most]:
            lines += [
                "",
                f"{printable(self.names[index])}: {self.verdict(index)}",
                f"  {self.numbers(index)}",
            ]
            for rank, cluster in enumerate(self.significant_clusters(index), 1):
                lines.append(
                    f"  cluster {rank}: {cluster.size:,} nodes {cluster.direction}, mean "
                    f"{cluster.mean_inside:.4g} against "
                    f"{cluster.mean_outside:.4g}, p = {cluster.pvalue:.3g} "
                    f"({printable(examples(cluster.nodes, 3))})"
                )
            if self.clusters and not self.significant_clusters(index):
                lines.append("  no single cluster is significant")
        if count > most:
            lines += ["", f"These are the strongest {most}. --json or --output gives all."]
        return "\n".join(lines)
