"""A cluster's figures in words."""

from .._clusters.significance import SMALLEST_PVALUE
from .._inference.results import Cluster

BASELINE = "Each cluster's figures and p-value are against the background: all that is in no cluster."


def leading(clusters: list[Cluster]) -> Cluster:
    """The strongest raised one, if there is one."""
    return next((cluster for cluster in clusters if cluster.direction == "raised"), clusters[0])


def pvalue_text(cluster: Cluster) -> str:
    if cluster.pvalue_fitted and cluster.pvalue <= SMALLEST_PVALUE:
        return f"p < {SMALLEST_PVALUE:g}"
    return f"p = {cluster.pvalue:.3g}"


def effect_text(cluster: Cluster) -> str:
    low, high = cluster.effect_interval
    kind = "difference" if cluster.observed is None else "relative risk"
    return f"{kind} {cluster.effect:.3g} once corrected for the search (90% interval {low:.3g} to {high:.3g})"
