"""sparse-gfss fit"""

from argparse import Namespace
from typing import Any

from .._base.errors import require
from .._base.terminal import printable
from .._scanner.fit import fit
from .arguments import build_parser
from .common import check_outputs, fit_options, refuse_flags, require_edges
from .inputs import Reader

_SIGNALS = 10_000  # a model is saved to be used often


def as_score_arguments(arguments: Namespace, values: str) -> Namespace:
    """With score's defaults for the flags that another command lacks."""
    return Namespace(**vars(build_parser().parse_args(["score", "-"])) | vars(arguments) | {"values": values})


def run(arguments: Namespace) -> None:
    check_outputs([arguments.output], [arguments.graph, arguments.table])
    if arguments.coords and arguments.table is None:
        arguments.table, arguments.graph = arguments.graph, None
    require(
        arguments.graph or arguments.table, "Say what to fit: --graph FILE, or a table with --coords X,Y."
    )
    require(not (arguments.graph and arguments.coords), "Give --graph or --coords, not both.")
    weights: dict[str, Any] = {}
    if arguments.table:
        reader = Reader(as_score_arguments(arguments, arguments.table), None)
        inputs = reader.read()
        graph, weights = (
            inputs.graph,
            {inputs.model[0]: inputs.values.extras[inputs.model[1]]} if inputs.model else {},
        )
    else:
        refuse_flags(
            arguments, "id population expected trials noise header missing", "there is no table of the nodes"
        )
        refuse_flags(arguments, "sheet", "the graph's sheet is --graph-sheet")
        reader = Reader(as_score_arguments(arguments, ""), None)
        graph = reader.graph(None)[0]
    require_edges(graph)
    scanner = fit(graph, **fit_options(arguments, n_signals=_SIGNALS), **weights)
    scanner.save(arguments.output)
    print("\n".join([f"Saved {arguments.output}: {scanner}", *map(printable, reader.account.lines())]))
