"""sparse-gfss score"""

import contextlib
import json
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

from .._base.errors import optional_import, require
from .._graph.ids import IdIndex
from .._graph.signals import Signals
from .._io.files import atomic_write, suffix_of
from .._io.spreadsheets import SUFFIXES, write_table
from .._io.values import Values
from .._scanner.fit import fit, load
from .._scanner.scanner import Scanner
from .common import check_outputs, fit_options, given_fit_flags, graph_from, run_options
from .findings import Findings
from .inputs import graph_of_points, join, read_values, with_gaps


def run(arguments: Namespace) -> None:
    _check(arguments)
    scanner, values, options = _prepare(arguments)
    signals = Signals(values.matrix, False, values.names)
    with contextlib.ExitStack() as stack:
        y, client = signals, None
        if arguments.scheduler:
            from .._scanner.distributed import as_dask_array, connect

            client = stack.enter_context(connect(arguments.scheduler))
            y = as_dask_array(values.matrix, client)
        if arguments.permutations is None:
            result = scanner.score(y, **options)
        else:
            shuffling = {"rng": arguments.seed, "stop_after": arguments.stop_after, "client": client}
            result = scanner.permutation_test(signals, arguments.permutations, **shuffling, **options)
    clusters = None
    if arguments.locate or arguments.clusters:
        clusters = [
            scanner.locate(row, rng=arguments.seed, direction=arguments.direction, **options)
            for row in values.matrix
        ]
    coordinates = np.column_stack([values.extras[name] for name in arguments.map]) if arguments.map else None
    _write(Findings(scanner, values.names, values.matrix, result, options, clusters, coordinates), arguments)


def _check(arguments: Namespace) -> None:
    check_outputs(
        [arguments.output, arguments.clusters, arguments.report],
        [arguments.values, arguments.graph, arguments.model],
    )
    for path, suffixes in ((arguments.output, (*SUFFIXES, ".json")), (arguments.clusters, SUFFIXES)):
        require(
            not path or Path(path).suffix.lower() in suffixes,
            f"Cannot tell what to write to {path}. End its name in {', '.join(suffixes)}.",
        )
        if path and suffix_of(path) == ".xlsx":
            optional_import("openpyxl", "files", "Writing Excel")
    if arguments.report:
        optional_import("matplotlib", "plot", "--report")
    flags = ", ".join("--" + name.replace("_", "-") for name in given_fit_flags(arguments))
    require(
        not (arguments.model and flags),
        f"A model is already fitted, so {flags} cannot apply. Give that to 'sparse-gfss fit'.",
    )
    require(arguments.sigma is None or not arguments.noise, "Give --sigma or --noise, not both.")
    require(
        arguments.above is None or not (arguments.population or arguments.expected),
        "--above turns values into 0 or 1, which are not counts over a population.",
    )


def _prepare(arguments: Namespace) -> tuple[Scanner, Values, dict[str, Any]]:
    nan_policy = arguments.nan_policy
    if arguments.model:
        scanner = load(arguments.model, **run_options(arguments))
        nodes = IdIndex(scanner.ids)
        values, covered = join(read_values(arguments, nodes), nodes, arguments)
        if covered is not None:
            _refuse_gaps(values, scanner.ids[covered], nan_policy)
            values, nan_policy = with_gaps(values, covered, scanner.n_nodes), "omit"
    else:
        if arguments.coords:
            graph, values = graph_of_points(read_values(arguments, None), arguments)
        else:
            graph = graph_from(arguments)
            nodes = IdIndex(graph.ids)
            values, covered = join(read_values(arguments, nodes), nodes, arguments)
            graph = graph if covered is None else graph.subgraph(covered)
        _refuse_gaps(values, graph.ids, nan_policy)
        expected = len(values.names) * (1 + max(arguments.permutations or 0, 0))
        scanner = fit(graph, **fit_options(arguments, expected))
    extras = values.extras
    options = {
        "sigma": extras[arguments.noise] if arguments.noise else arguments.sigma,
        "nan_policy": nan_policy,
        "null": arguments.null,
        "population": extras.get(arguments.population),
        "expected": extras.get(arguments.expected),
        "covariates": np.column_stack([extras[name] for name in arguments.covariate])
        if arguments.covariate
        else None,
    }
    return scanner, values, options


def _refuse_gaps(values: Values, ids: Any, nan_policy: str) -> None:
    """Before a long fit, not after it."""
    for index, row in enumerate(values.matrix if nan_policy == "raise" else ()):
        if not np.isfinite(row).all():
            raise Signals(values.matrix, False, values.names).not_finite(index, ids)


def _write(findings: Findings, arguments: Namespace) -> None:
    if arguments.output and suffix_of(arguments.output) == ".json":
        with atomic_write(arguments.output) as file:
            file.write(json.dumps(findings.as_json(), allow_nan=False).encode() + b"\n")
    elif arguments.output:
        rows = findings.rows()
        write_table(arguments.output, list(rows[0]), [list(row.values()) for row in rows])
    if arguments.clusters:
        members = [
            (name, rank, cluster.direction, cluster.pvalue, str(node))
            for name, clusters in zip(findings.names, findings.clusters or [], strict=True)
            for rank, cluster in enumerate(clusters, 1)
            for node in cluster.nodes.tolist()
        ]
        write_table(arguments.clusters, ("name", "cluster", "direction", "pvalue", "node"), members)
    try:
        print(
            json.dumps(findings.as_json(), allow_nan=False) if arguments.json else findings.as_text(),
            flush=True,
        )
    finally:  # a closed pipe must not cost the page, nor a failed page the answer
        if arguments.report:
            from .report import write_report

            write_report(arguments.report, findings, Path(arguments.values).name)
