"""A paragraph that says what was done, for a paper."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._base.version import __version__
from .._inference.results import BackgroundResult, PermutationResult
from .._noise.families import FAMILIES
from .._noise.options import one_weighting
from .findings import LEVEL, Findings

CITATION = (
    "Sharpnack, J., Rinaldo, A. and Singh, A. (2016). Detecting anomalous activity on networks with the "
    "graph Fourier scan statistic. IEEE Transactions on Signal Processing 64(2), 364-379."
)
_STATISTIC = "the Graph Fourier Scan Statistic (Sharpnack, Rinaldo and Singh 2016)"
_ROUTES = {
    "normal": "the normal approximation",
    "bound": "the paper's conservative bound",
    "gaussian": "a saddlepoint approximation to the statistic's distribution under Gaussian noise",
    "simulation": "a simulation of the null",
    "permutation": "resamples of the null",
}
_BY_CUMULANTS = "a saddlepoint approximation to the statistic's null distribution"
_SIDES = {"both": "raised or lowered", "raised": "raised", "lowered": "lowered"}
_ADJUSTED = {"time": "Each step", "place": "Each place", "both": "Each step and each place"}


def methods_text(findings: Findings) -> str:
    sentences = [_graph(findings), *_noise(findings)]
    if findings.period is None:
        sentences += _test(findings)
    if findings.clusters is not None:
        sentences += _search(findings)
    if findings.smooth(findings.ranking[0]):
        sentences.append(
            "Neighbouring cells were clearly correlated, against the model, so no p-value is reported and "
            "any clusters are descriptive."
        )
    return " ".join(sentences)


def _graph(findings: Findings) -> str:
    scanner = findings.scanner
    grid = findings.scanner.grid
    text = (
        f"The values were analysed with sparse_gfss {__version__}, on a graph of {scanner.n_nodes:,} nodes "
        f"and {scanner.n_edges:,} edges"
    )
    if grid:
        return (
            f"{text} (cells of a {' x '.join(map(str, grid.shape))} grid, connectivity {grid.connectivity})."
        )
    described = findings.account.graph.get("format", "")
    return f"{text} ({described})." if "contiguity" in described or "nearest" in described else f"{text}."


def _noise(findings: Findings) -> list[str]:
    options = findings.period.options if findings.period else findings.options
    keyword = one_weighting(options) or findings.scanner.weighting
    sigma = options.get("sigma")
    if isinstance(options.get("expected"), str):
        sentences = ["Cases were compared with those expected from the totals of each place and each step."]
    elif keyword:
        sentences = [f"The null took the values to be {FAMILIES[keyword].law}."]
    else:
        level = "estimated from the values" if sigma is None else f"known to be {float(sigma):g}"
        sentences = [f"The null took the values to share one mean, with a standard deviation {level}."]
    if keyword and FAMILIES[keyword].counted:
        sentences.append(
            "Variation beyond that was estimated and allowed for."
            if sigma is None
            else f"Their standard deviation was taken to be {float(sigma):g} times the model's."
        )
    if (covariates := options.get("covariates")) is not None:
        several = np.ndim(covariates) > 1 and np.shape(covariates)[-1] > 1
        sentences.append(f"It was adjusted for {'covariates' if several else 'a covariate'}.")
    if adjust := options.get("adjust"):
        sentences.append(f"{_ADJUSTED[adjust]} had its own level.")
    if period := options.get("period"):
        sentences.append(f"Each place had its own level at each phase of a period of {period} steps.")
    if period := options.get("period"):
        sentences.append(f"Each place had its own level at each phase of a period of {period} steps.")
    if options.get("background") == "correlated":
        sentences.append("Noise was allowed to be correlated over a short range, fitted to the map itself.")
    else:
        sentences.append("Noise was taken to be independent between nodes.")
    if (np.asarray(findings.result.n_observed) < findings.scanner.n_nodes).any():
        sentences.append("Nodes without a value were left out.")
    return sentences


def _test(findings: Findings) -> list[str]:
    scanner = findings.scanner
    rhos = findings.scanner.rhos
    best = findings.result[findings.ranking[0]]
    at = f"at rho = {rhos[0]:.4g}"
    if scanner.adaptive:
        at = f"over {len(rhos)} values of rho from {rhos[0]:.3g} to {rhos[-1]:.3g}"
    route = _ROUTES.get(str(best.pvalue_method), _BY_CUMULANTS)
    if isinstance(best, PermutationResult):
        route = f"{best.n_resamples:,} resamples of the null"
    elif isinstance(best, BackgroundResult):
        route = "the statistic's distribution under that fitted background"
    searched = ", and allows for the search over rho" if scanner.adaptive else ""
    sentences = [
        f"The whole map was tested with {_STATISTIC} {at}.",
        f"Its p-value is from {route}{searched}.",
    ]
    if len(findings.names) > 1:
        sentences.append(
            f"Over {len(findings.names):,} signals, the false discovery rate was held at {LEVEL:.0%} by the "
            "Benjamini-Hochberg procedure."
        )
    return sentences


def _search(findings: Findings) -> list[str]:
    assert findings.clusters is not None
    clusters = findings.clusters[findings.ranking[0]]
    settings: Mapping[str, Any] = getattr(clusters, "settings", {})
    sides = _SIDES[settings.get("direction", "both")]
    windows = "likelihood ratios over connected sets of nodes"
    if settings.get("search") == "level-sets":
        windows = "the level sets of the smoothed residuals"
    elif findings.period:
        ending = " that last to the final step" if settings.get("prospective") else ""
        windows += f" and intervals of the {len(findings.period.labels):,} steps{ending}"
    sentences = [f"Clusters of {sides} values were sought by {windows}."]
    n_resamples = settings.get("n_resamples")
    if findings.smooth(findings.ranking[0]):
        return sentences
    if n_resamples == 0:
        return [*sentences, "They were not tested."]
    draws = "resamples" if n_resamples is None else f"up to {n_resamples:,} resamples"
    sentences.append(
        f"Their p-values are from the same search on {draws} of the null, and those of at most {LEVEL:g} are "
        "reported."
    )
    if any(cluster.pvalue_fitted for cluster in clusters):
        sentences.append("Where no resample came near, the p-value is from a tail fitted to them.")
    if any(np.isfinite(cluster.effect) for cluster in clusters):
        sentences.append("Effects and their 90% intervals are corrected for the search.")
    return sentences
