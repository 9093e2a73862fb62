"""From parsed arguments to the library's options, for more than one command."""

import os
from argparse import Namespace
from pathlib import Path
from typing import Any

from .._base.errors import require
from .._graph.graph import Graph
from .._inference.results import Cluster
from .._io.graphs import read_graph

_FIT_FLAGS = (
    "rho",
    "rho_index",
    "rho_quantile",
    "rho_range",
    "method",
    "solver",
    "tol",
    "probes",
    "components",
    "signals",
    "memory",
)


def given_fit_flags(arguments: Namespace) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in _FIT_FLAGS if getattr(arguments, name) is not None}


def run_options(arguments: Namespace) -> dict[str, Any]:
    return {"n_jobs": arguments.jobs, "progress": not arguments.quiet}


def fit_options(arguments: Namespace, n_signals: int = 100) -> dict[str, Any]:
    options = {
        f"n_{name}" if name in ("probes", "signals") else name: value
        for name, value in given_fit_flags(arguments).items()
    }
    if "memory" in options:
        options["memory"] *= 1e9
    return {"n_signals": n_signals} | options | {"rng": arguments.seed} | run_options(arguments)


def graph_from(arguments: Namespace) -> Graph:
    return read_graph(
        arguments.graph,
        format=arguments.graph_format,
        weights=arguments.weights,
        header=arguments.graph_header,
        encoding=arguments.encoding,
        decimal=arguments.decimal,
    )


def check_outputs(outputs: list[str | None], inputs: list[str | None]) -> None:
    """Before the work, not after: nothing may be overwritten by mistake or lost for want of a folder."""
    taken = {os.path.realpath(path) for path in inputs if path}
    for path in filter(None, outputs):
        real = os.path.realpath(path)
        require(
            real not in taken,
            f"{path} is named twice, and writing to it would destroy it. Choose another output.",
        )
        require(Path(real).parent.is_dir(), f"Cannot write {path}: its folder does not exist.")
        require(not Path(real).is_dir(), f"Cannot write {path}: it is a folder.")
        taken.add(real)


def cluster_fields(cluster: Cluster) -> dict[str, Any]:
    """Ids are text in JSON, so that none is rounded or loses a zero."""
    fields = {name: value for name, value in vars(cluster).items() if name not in ("nodes", "indices")}
    return fields | {"nodes": list(map(str, cluster.nodes.tolist()))}
