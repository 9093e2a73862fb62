"""From parsed arguments to the library's options, for more than one command."""

import os
import stat
import tempfile
from argparse import Namespace
from pathlib import Path
from typing import Any

from .._base.errors import InputError, require
from .._graph.graph import Graph
from .._io.account import Account
from .._io.edge_roles import GraphOptions
from .._io.files import PathLike, require_unprotected
from .._io.graphs import read_graph_file

GRAPH_FILE_FLAGS = "weights graph_format graph_header edge_columns edge_weight graph_sheet"
_DEFAULTS = {
    "weights": "similarity",
    "null": "calibrated",
    "background": "independent",
    "nan_policy": "raise",
}
_YES_OR_NO = ("header", "graph_header", "counts")
_COMPANIONS = {".shp": (".dbf", ".shx", ".prj"), ".cas": (".geo", ".pop", ".ctl")}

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


def refuse_flags(arguments: Namespace, names: str, reason: str) -> None:
    """An option that would do nothing is an error, because its user believes that it did."""
    for name in names.split():
        value = getattr(arguments, name, None)
        unset = (
            value is None
            or value == []
            or _DEFAULTS.get(name) == value
            or (value is False and name not in _YES_OR_NO)
        )
        require(unset, f"--{name.replace('_', '-')} cannot apply: {reason}.")


def graph_from(arguments: Namespace, path: PathLike, account: Account) -> Graph:
    options = GraphOptions(
        weights=arguments.weights,
        header=arguments.graph_header,
        encoding=arguments.encoding,
        decimal=arguments.decimal,
        columns=arguments.edge_columns,
        weight=arguments.edge_weight,
        sheet=arguments.graph_sheet,
        account=account.graph,
    )
    refuse_flags(
        arguments, "graph_id knn great_circle contiguity tolerance", "the graph's file lists its edges"
    )
    return read_graph_file(path, arguments.graph_format, options)


def require_edges(graph: Graph) -> None:
    require(
        graph.n_edges,
        f"The graph of these {graph.n_nodes:,} nodes has no edges, so it has no regions to test. Check the "
        "graph's file, its --edge-columns, and the join.",
    )


def _identity(path: str | int) -> object:
    """What stays the same under a link, a redirect or another spelling. Pipes and devices lose nothing."""
    try:
        facts = os.stat(path)
    except OSError:
        return None if isinstance(path, int) else os.path.realpath(path)
    return (facts.st_dev, facts.st_ino) if stat.S_ISREG(facts.st_mode) else None


def check_outputs(outputs: list[str | None], inputs: list[str | None]) -> None:
    """Before the work, not after: nothing may be overwritten by mistake or lost for want of a place."""
    sources = [str(file) for path in filter(None, inputs) for file in (path, *_companions(Path(path)))]
    taken = {_identity(0 if path == "-" else path) for path in sources} - {None}
    require(
        _identity(1) not in taken,
        "Standard output is redirected into an input, and would damage it. Choose another file.",
    )
    for path in filter(None, outputs):
        real = Path(os.path.realpath(path))
        require(
            _identity(path) not in taken,
            f"{path} is an input or another output, perhaps under another name, and writing to it would "
            "destroy it. Choose another output.",
        )
        require(not real.is_dir(), f"Cannot write {path}: it is a folder.")
        if _identity(path) is None:
            continue
        require(real.parent.is_dir(), f"Cannot write {path}: its folder does not exist.")
        require_unprotected(path)
        try:
            tempfile.TemporaryFile(dir=real.parent).close()
        except OSError as error:
            raise InputError(
                f"Cannot write {path}: its folder takes no new files ({error.strerror})."
            ) from error
        taken.add(_identity(path))


def _companions(path: Path) -> list[Path]:
    return [path.with_suffix(suffix) for suffix in _COMPANIONS.get(path.suffix.lower(), ())]
