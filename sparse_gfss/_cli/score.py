"""sparse-gfss score"""

import contextlib
import warnings
from argparse import Namespace
from dataclasses import replace
from typing import Any

import numpy as np

from .._apps.doubts import doubts
from .._apps.findings import LEVEL, Findings, Period, Places
from .._base.errors import CalibrationWarning, require, warn
from .._graph.signals import Signals
from .._inference.results import Result
from .._io.files import suffix_of
from .._io.join import with_gaps
from .._noise.options import Weighting
from .._scanner.fit import fit, load
from .._scanner.scanner import Scanner
from .common import fit_options, given_fit_flags, refuse_flags, require_edges, run_options
from .inputs import Inputs, Reader
from .outputs import check_destinations, write_findings

_CHECKED = 20  # detections that are tested again against correlation; the verdict shows no more
_DOUBTED = 3  # signals whose noise is checked; further warnings would only repeat theirs


def run(arguments: Namespace) -> None:
    _check(arguments)
    if suffix_of(arguments.values) == ".h5ad":
        from .genes import gene_findings

        findings = gene_findings(arguments)
    else:
        refuse_flags(arguments, "library_key min_spots", "the values are not an .h5ad file")
        findings = _findings(arguments)
    if findings.period is None:
        findings = replace(findings, beyond=_against_correlation(findings))
        if arguments.locate or arguments.clusters:
            many = suffix_of(arguments.values) == ".h5ad" and len(findings.names) > _CHECKED
            wanted, search = (
                findings.ranking[: _CHECKED if many else None],
                _search_options(arguments) | findings.options,
            )
            located = {index: findings.scanner.locate(findings.signal(index), **search) for index in wanted}
            findings = replace(
                findings, clusters=[located.get(index, []) for index in range(len(findings.names))]
            )
        if suffix_of(arguments.values) != ".h5ad":
            _warn_of_doubts(findings)
    write_findings(replace(findings, warnings=arguments.warnings), arguments)


def _check(arguments: Namespace) -> None:
    check_destinations(arguments)
    flags = ", ".join("--" + name.replace("_", "-") for name in given_fit_flags(arguments))
    require(
        not (arguments.model and flags),
        f"A model is already fitted, so {flags} cannot apply. Give that to 'sparse-gfss fit'.",
    )
    require(arguments.sigma is None or not arguments.noise, "Give --sigma or --noise, not both.")
    counts = arguments.population or arguments.expected or arguments.trials
    require(
        arguments.above is None or not counts,
        "--above turns values into 0 or 1, which are not counts over a population.",
    )
    require(arguments.above is None or np.isfinite(arguments.above), "--above must be a finite number.")
    if not (arguments.locate or arguments.clusters):
        refuse_flags(
            arguments,
            "direction max_share resamples search prospective max_duration adjust",
            "there is no --locate",
        )
    if arguments.permutations is None:
        refuse_flags(arguments, "stop_after resampling", "there is no --permutations")
    if not arguments.report:
        refuse_flags(arguments, "map", "there is no --report")


def _search_options(arguments: Namespace) -> dict[str, Any]:
    given = {
        "direction": arguments.direction,
        "max_share": arguments.max_share,
        "n_resamples": arguments.resamples,
        "search": arguments.search,
    }
    return {name: value for name, value in given.items() if value is not None} | {"rng": arguments.seed}


def _findings(arguments: Namespace) -> Findings:
    scanner = load(arguments.model, **run_options(arguments)) if arguments.model else None
    reader = Reader(
        arguments,
        scanner.graph if scanner else None,
        bool(scanner and scanner.weighting not in (None, "sigma")),
    )
    inputs = reader.read()
    values, graph, covered, places = inputs.values, inputs.graph, inputs.covered, inputs.places
    require(len(values.matrix), f"{arguments.values} holds no signals.")
    if arguments.above is not None:
        values = replace(
            values, matrix=np.where(np.isnan(values.matrix), np.nan, values.matrix > arguments.above)
        )
    names, nan_policy = inputs.timeline.labels if inputs.timeline else values.names, arguments.nan_policy
    if inputs.timeline and nan_policy == "raise" and not reader.pivot.counts:
        nan_policy = "mask"  # an absent reading is a gap, and the account counts them
    for index, row in enumerate(
        values.matrix if nan_policy == "raise" else ()
    ):  # before a long fit, not after it
        if not np.isfinite(row).all():
            raise Signals(values.matrix, False, names).not_finite(
                index, graph.ids if covered is None else graph.ids[covered]
            )
    if covered is not None and scanner:
        values, nan_policy = (
            with_gaps(values, covered, scanner.n_nodes),
            "mask" if nan_policy == "mask" else "omit",
        )
        places = Places(
            places.coordinates
            if places.coordinates is None
            else np.column_stack([values.extras[name] for name in arguments.map])
        )
    elif covered is not None:
        graph = graph.subgraph(covered)
    require_edges(graph)
    options = {
        "sigma": arguments.sigma,
        "nan_policy": nan_policy,
        "null": arguments.null,
        "background": arguments.background,
    }
    options["covariates"] = (
        np.stack(np.broadcast_arrays(*(values.extras[name] for name in arguments.covariate)), axis=-1)
        if arguments.covariate
        else None
    )
    weights = {inputs.model[0]: values.extras[inputs.model[1]]} if inputs.model else {}
    common: dict[str, Any] = {"names": values.names, "places": places, "account": reader.account}
    if inputs.timeline and (arguments.locate or arguments.clusters):
        scanner = scanner or fit(graph, **fit_options(arguments, 1))
        return _in_time(
            scanner,
            replace(inputs, values=values),
            options | ({"expected": "margins"} if reader.margins else weights),
            arguments,
            common,
        )
    require(
        not reader.margins, "--expected margins is a model of space and time together, so it needs --locate."
    )
    steady = all(np.ndim(array) == 1 for array in weights.values()) and np.ndim(options["covariates"]) < 3
    require(
        steady,
        "The populations or covariates change in time, so the steps cannot be tested alike. Pass --locate, "
        "or pick one time with --where.",
    )
    exposure = next((array for kind, array in weights.items() if kind != "sigma"), None)
    if scanner is None:
        rho_given = any(name.startswith("rho") for name in given_fit_flags(arguments))
        released = arguments.unweighted or rho_given or arguments.resampling == "shuffle"
        weighed: dict[str, Any] = (
            {}
            if released
            else {
                kind: Weighting.checked(kind, array, graph.ids, nan_policy != "raise")
                for kind, array in weights.items()
            }
        )
        scanner = fit(
            graph, **fit_options(arguments, len(names) * (1 + max(arguments.permutations or 0, 0))), **weighed
        )
    options |= weights
    common["names"] = names
    result = _tested(scanner, Signals(values.matrix, False, names), options, arguments)
    return Findings(
        scanner=scanner,
        row_of=values.matrix.__getitem__,
        result=result,
        options=options,
        exposure=exposure,
        **common,
    )


def _tested(scanner: Scanner, signals: Signals, options: dict[str, Any], arguments: Namespace) -> Result:
    with contextlib.ExitStack() as stack:
        y, client = signals, None
        if arguments.scheduler:
            from .._scanner.distributed import as_dask_array, connect

            client = stack.enter_context(connect(arguments.scheduler))
            y = as_dask_array(signals.matrix, client)
        if arguments.permutations is None:
            return scanner.score(y, **options)
        shuffling = {
            "rng": arguments.seed,
            "stop_after": arguments.stop_after,
            "resampling": arguments.resampling or "model",
        }
        return scanner.permutation_test(
            signals, arguments.permutations, client=client, **shuffling, **options
        )


def _in_time(
    scanner: Scanner, inputs: Inputs, options: dict[str, Any], arguments: Namespace, common: dict[str, Any]
) -> Findings:
    """Its result is the spatial test of all times together; the clusters are the answer."""
    refuse_flags(arguments, "permutations scheduler search unweighted", "this is a search in space and time")
    assert inputs.timeline
    table, longest = (
        inputs.values.matrix,
        arguments.max_duration and inputs.timeline.steps.count(arguments.max_duration, "--max-duration"),
    )
    search: dict[str, Any] = _search_options(arguments) | {
        "prospective": arguments.prospective,
        "max_duration": longest,
        "adjust": arguments.adjust,
    }
    clusters = scanner.locate_in_time(Signals(table, False, inputs.timeline.labels), **search, **options)
    seen, overall, exposure = np.isfinite(table), {"nan_policy": "mask"}, None
    kind = next((kind for kind in ("population", "expected", "trials") if kind in options), None)
    if kind and isinstance(options[kind], str):
        exposure = np.outer(table.sum(axis=1), table.sum(axis=0))
    elif kind:
        exposure = np.broadcast_to(options[kind], table.shape)
        overall[kind] = np.nansum(exposure * seen, axis=0)
    totals = np.where(
        seen.any(axis=0),
        np.nansum(table, axis=0) / (1 if kind or scanner.weighting else np.maximum(seen.sum(axis=0), 1)),
        np.nan,
    )
    with warnings.catch_warnings(action="ignore", category=CalibrationWarning):
        result = (fit(scanner.graph, rng=0) if scanner.weighting else scanner).score(totals[None], **overall)
    period = Period(inputs.timeline.labels, table, exposure)
    return Findings(
        scanner=scanner,
        row_of=lambda _: totals,
        result=result,
        options=overall,
        clusters=[clusters],
        period=period,
        **common,
    )


def _warn_of_doubts(findings: Findings) -> None:
    for index in findings.ranking[:_DOUBTED]:
        clusters = findings.clusters[index] if findings.clusters else []
        if findings.detected(index) or any(cluster.pvalue <= LEVEL for cluster in clusters):
            for message in doubts(findings, index):
                warn(message, CalibrationWarning)


def _against_correlation(findings: Findings) -> dict[int, Result]:
    detected = [index for index in findings.ranking[:_CHECKED] if findings.detected(index)]
    if not detected or findings.options["background"] == "correlated":
        return {}
    options = findings.options | {"background": "correlated", "null": "calibrated"}
    with warnings.catch_warnings(action="ignore", category=CalibrationWarning):  # the verdict says so itself
        again = findings.scanner.score(
            Signals(np.array(list(map(findings.row_of, detected))), False), **options
        )
    return {index: again[k] for k, index in enumerate(detected)}
