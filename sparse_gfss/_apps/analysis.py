"""From a graph with values on it to findings: the test, the clusters, and the doubts about both."""

import contextlib
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from .._base.checks import Array
from .._base.errors import CalibrationWarning, require, warn
from .._graph.signals import Signals
from .._inference.results import Cluster, Result
from .._io.given_graph import require_edges
from .._io.inputs import Inputs
from .._io.options import refuse
from .._io.suspicions import warn_of_pvalues
from .._noise.families import COUNTED, FAMILIES
from .._noise.options import Weighting
from .._scanner.expectation import cell_numbers
from .._scanner.fit import fit
from .._scanner.scanner import Scanner
from .doubts import doubts
from .findings import LEVEL, Findings, MapPlaces, Period
from .options import Analysis, Rescaling, Searching

CHECKED = 20  # detections that are tested again against correlation; the verdict shows no more
_DOUBTED = 3  # signals whose noise is checked; further warnings would only repeat theirs
_KEYWORDS = {family.flag: keyword for keyword, family in FAMILIES.items()}


def check(analysis: Analysis) -> None:
    """What can be refused before any file is read."""
    if not analysis.locate:
        refuse("there is no --locate", analysis.searching, analysis.in_time)
    if analysis.permuting.permutations is None:
        refuse("there is no --permutations", analysis.permuting)
    rescaling = analysis.rescaling
    require(rescaling.above is None or np.isfinite(rescaling.above), "--above must be a finite number.")
    require(len(rescaling.given()) < 2, "Give --above or --p-values, not both.")


def baseline_of(inputs: Inputs) -> dict[str, Any]:
    """As the library's keyword."""
    if inputs.role is None:
        return {}
    return {"expected": "margins"} if inputs.role == "margins" else {_KEYWORDS[inputs.role]: inputs.baseline}


def analyse(inputs: Inputs, analysis: Analysis, scanner: Scanner | None = None) -> Findings:
    """`scanner` is a saved model; without one the graph is fitted."""
    require(len(inputs.matrix), f"{inputs.account.values.get('file', 'The input')} holds no signals.")
    require_edges(inputs.graph)
    baseline = baseline_of(inputs)
    require(analysis.testing.sigma is None or "sigma" not in baseline, "Give --sigma or --noise, not both.")
    if baseline.keys() & COUNTED.keys():
        refuse("the values would no longer be counts", analysis.rescaling)
    else:
        inputs = replace(inputs, matrix=_rescaled(inputs, analysis.rescaling))
    covariates = np.stack(np.broadcast_arrays(*inputs.covariates), axis=-1) if inputs.covariates else None
    options = (
        analysis.testing.keywords() | {"nan_policy": inputs.nan_policy, "covariates": covariates} | baseline
    )
    if inputs.timeline and analysis.locate:
        return _in_time(inputs, analysis, scanner, options)
    refuse("the values have no times", analysis.in_time)
    findings = with_clusters(_maps(inputs, analysis, scanner, options), analysis)
    warn_of_doubts(findings)
    return findings


def with_clusters(findings: Findings, analysis: Analysis, most: int | None = None) -> Findings:
    """Tests the detections again against correlation, and searches the `most` strongest signals if asked."""
    findings = replace(findings, beyond=against_correlation(findings))
    if not analysis.locate:
        return findings
    search = analysis.searching.keywords(analysis.running) | findings.options
    chosen = findings.ranking[:most]
    signals = Signals(
        np.array(list(map(findings.row_of, chosen))), False, [findings.names[k] for k in chosen]
    )
    located = dict(zip(chosen, findings.scanner.locate_each(signals, **search), strict=True))
    return replace(findings, clusters=[located.get(k, []) for k in range(len(findings.names))])


def _rescaled(inputs: Inputs, rescaling: Rescaling) -> Array:
    matrix = inputs.matrix
    if rescaling.above is not None:
        return np.where(np.isnan(matrix), np.nan, matrix > rescaling.above)
    if not rescaling.p_values:
        warn_of_pvalues(inputs.names, matrix)
        return matrix
    require(not ((matrix < 0) | (matrix > 1)).any(), "With --p-values, every value must lie between 0 and 1.")
    inner = matrix[(matrix > 0) & (matrix < 1)]
    require(len(inner), "Every p-value is 0 or 1. Leave out --p-values.")
    # 0 and 1 would be infinite scores, so each goes half way to the nearest other value.
    highest = min((1 + inner.max()) / 2, np.nextafter(1, 0))
    return np.asarray(-special.ndtri(matrix.clip(inner.min() / 2 or inner.min(), highest)))


def _places(inputs: Inputs) -> MapPlaces:
    shapes = inputs.features.shapes(inputs.graph.n_nodes) if inputs.features else None
    return MapPlaces(inputs.coordinates, shapes, inputs.labels)


def _maps(inputs: Inputs, analysis: Analysis, scanner: Scanner | None, options: dict[str, Any]) -> Findings:
    """Each signal, or each step, by itself."""
    require(
        inputs.role != "margins",
        "--expected margins is a model of space and time together, so it needs --locate.",
    )
    require(
        all(array is None or array.ndim == 1 for array in (inputs.baseline, *inputs.covariates)),
        "The populations or covariates change in time, so the steps cannot be tested alike. Pass --locate, "
        "or pick one time with --where.",
    )
    names = inputs.timeline.labels if inputs.timeline else inputs.names
    baseline = baseline_of(inputs)
    if scanner is None:
        permuting = analysis.permuting
        unweighted = analysis.unweighted or analysis.fitting.rhos.given() or permuting.resampling == "shuffle"
        weights: dict[str, Any] = {
            keyword: Weighting.checked(keyword, numbers, inputs.graph.ids, inputs.nan_policy != "raise")
            for keyword, numbers in baseline.items()
            if not unweighted
        }
        n_signals = len(names) * (1 + max(permuting.permutations or 0, 0))
        scanner = fit(inputs.graph, **analysis.fitting.keywords(analysis.running, n_signals), **weights)
    return Findings(
        scanner=scanner,
        names=names,
        row_of=inputs.matrix.__getitem__,
        result=_tested(scanner, Signals(inputs.matrix, False, names), options, analysis),
        options=options,
        exposure=inputs.baseline if baseline.keys() & COUNTED.keys() else None,
        places=_places(inputs),
        account=inputs.account,
    )


def _tested(scanner: Scanner, signals: Signals, options: dict[str, Any], analysis: Analysis) -> Result:
    permuting = analysis.permuting
    with contextlib.ExitStack() as stack:
        y = signals
        client = None
        if analysis.scheduler:
            from .._scanner.distributed import as_dask_array, connect

            client = stack.enter_context(connect(analysis.scheduler))
            y = as_dask_array(signals.matrix, client)
        if permuting.permutations is None:
            return scanner.score(y, **options)
        shuffling: dict[str, Any] = {
            "rng": analysis.running.seed,
            "stop_after": permuting.stop_after,
            "resampling": permuting.resampling or "model",
        }
        return scanner.permutation_test(
            signals, permuting.permutations, client=client, **shuffling, **options
        )


def _in_time(
    inputs: Inputs, analysis: Analysis, scanner: Scanner | None, options: dict[str, Any]
) -> Findings:
    refuse(
        "this is a search in space and time",
        analysis.permuting,
        Analysis(scheduler=analysis.scheduler, unweighted=analysis.unweighted),
        Searching(search=analysis.searching.search),
    )
    assert inputs.timeline
    scanner = scanner or fit(inputs.graph, **analysis.fitting.keywords(analysis.running, 1))
    table = inputs.matrix
    labels = inputs.timeline.labels
    asked = analysis.in_time
    if asked.prospective:
        later = " (if the study ends later, pass --end)" if inputs.ends_with_data else ""
        inputs.account.note(f"today is taken to be {labels[-1]}{later}")
    search = analysis.searching.keywords(analysis.running) | asked.keywords(inputs.timeline.steps)
    clusters = scanner.locate_in_time(Signals(table, False, labels), **search, **options)
    findings = findings_in_time(
        scanner, table, labels, clusters, options | {"adjust": asked.adjust, "period": search.get("period")}
    )
    return replace(findings, names=inputs.names, places=_places(inputs), account=inputs.account)


def findings_in_time(
    scanner: Scanner, table: Array, labels: list[str], clusters: list[Cluster], options: dict[str, Any]
) -> Findings:
    """Its result is the spatial test of all times together; the clusters are the answer."""
    seen = np.isfinite(table)
    overall: dict[str, Any] = {"nan_policy": "mask"}
    keyword = next((keyword for keyword in COUNTED if options.get(keyword) is not None), None)
    if keyword and not isinstance(options[keyword], str):
        overall[keyword] = np.nansum(cell_numbers(scanner, keyword, options, table.shape) * seen, axis=0)
    totals = np.where(seen.any(axis=0), np.nansum(table, axis=0), np.nan)
    if keyword is None and not scanner.weighting:
        totals /= np.maximum(seen.sum(axis=0), 1)
    with warnings.catch_warnings(action="ignore", category=CalibrationWarning):
        result = (fit(scanner.graph, rng=0) if scanner.weighting else scanner).score(totals[None], **overall)
    return Findings(
        scanner=scanner,
        names=["values"],
        row_of=lambda _: totals,
        result=result,
        options=overall,
        clusters=[clusters],
        period=Period(labels, table, options),
    )


def warn_of_doubts(findings: Findings) -> None:
    for index in findings.ranking[:_DOUBTED]:
        clusters = findings.clusters[index] if findings.clusters else []
        if findings.detected(index) or any(cluster.pvalue <= LEVEL for cluster in clusters):
            for message in doubts(findings, index):
                warn(message, CalibrationWarning)


def against_correlation(findings: Findings) -> dict[int, Result]:
    detected = [index for index in findings.ranking[:CHECKED] if findings.detected(index)]
    if not detected or findings.options.get("background") == "correlated":
        return {}
    options: dict[str, Any] = findings.options | {"background": "correlated", "null": "calibrated"}
    with warnings.catch_warnings(action="ignore", category=CalibrationWarning):  # the verdict says so itself
        again = findings.scanner.score(
            Signals(np.array(list(map(findings.row_of, detected))), False), **options
        )
    return {index: again[k] for k, index in enumerate(detected)}
