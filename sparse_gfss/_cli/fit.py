"""sparse-gfss fit"""

from argparse import ArgumentParser
from dataclasses import replace
from typing import Any

from .._apps.analysis import baseline_of
from .._apps.options import Fitting, Running
from .._base.errors import require
from .._base.terminal import printable
from .._io.account import Account
from .._io.given_graph import given_graph, require_edges
from .._io.options import GraphSource, InputOptions, Layout, refuse
from .._io.reading import Purpose, read_inputs
from .._scanner.fit import fit
from . import arguments
from .arguments import Given
from .destinations import check_outputs
from .images import companion_files

_SIGNALS = 10_000  # a model is saved to be used often


def grammar(parser: ArgumentParser) -> None:
    parser.add_argument(
        "table", nargs="?", default=None, metavar="TABLE", help="of the nodes, for --coords or --population"
    )
    parser.add_argument("--output", required=True, metavar="MODEL", help="the file to write")
    add = arguments.section(parser, "the graph")
    add("--graph", metavar="FILE", help="a graph or a map layer; with --coords, the table")
    add("--coords", type=arguments.pair, metavar="X,Y", help="join nearest neighbours by these columns")
    arguments.nearest_flags(parser)
    arguments.baseline_flags(parser)
    arguments.table_flags(parser)
    arguments.joining_flags(parser)
    arguments.where_flag(parser)
    arguments.duplicates_flag(parser)
    values = arguments.section(parser, "the values")
    values("--nan-policy", choices=("raise", "omit"), help="omit leaves out the rows without a position")
    arguments.fit_flags(parser)
    arguments.graph_file_flags(parser)
    arguments.running_flags(parser)


def run(given: Given, warnings: list[str]) -> None:
    options = InputOptions.parsed(given)
    table = given["table"]
    check_outputs([given["output"]], [options.source.graph, table, *companion_files(options)])
    if options.columns.coords and table is None:
        table = options.source.graph
        options = replace(options, source=replace(options.source, graph=None))
    require(options.source.graph or table, "Say what to fit: --graph FILE, or a table with --coords X,Y.")
    require(not (options.source.graph and options.columns.coords), "Give --graph or --coords, not both.")
    weights: dict[str, Any] = {}
    if table:
        inputs = read_inputs(table, options, Purpose(nodes_only=True))
        graph = inputs.graph
        account = inputs.account
        weights = baseline_of(inputs)
    else:
        refuse("the graph's sheet is --graph-sheet", Layout(sheet=options.layout.sheet))
        refuse(
            "there is no table of the nodes",
            replace(options, source=GraphSource()),
        )
        account = Account()
        graph = given_graph(options.source, account).graph
    require_edges(graph)
    scanner = fit(graph, **Fitting.parsed(given).keywords(Running.parsed(given), _SIGNALS), **weights)
    scanner.save(given["output"])
    print("\n".join([f"Saved {given['output']}: {scanner}", *map(printable, account.lines())]))
