"""The flags, in sections that commands share.

A flag has no default here. One that was not given is absent, and its group of options holds the default.
"""

import argparse
from argparse import ArgumentParser
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, get_args

from .._io.options import BaselineColumn, DateOrder, Duplicates, Negative, Weeks
from .._noise.families import FAMILIES

Add = Callable[..., argparse.Action]
Given = Mapping[str, Any]  # the flags that were given, by name


def section(parser: ArgumentParser, title: str) -> Add:
    """Sections of one title are one section."""
    groups = (group for group in parser._action_groups if group.title == title)
    return (next(groups, None) or parser.add_argument_group(title)).add_argument


def yes_or_no(text: str) -> bool:
    if text not in ("yes", "no"):
        raise argparse.ArgumentTypeError("expected yes or no")
    return text == "yes"


def pair(text: str) -> tuple[str, str]:
    parts = text.split(",")
    if len(parts) != 2:
        raise argparse.ArgumentTypeError(f"expected two items with a comma between; got {text!r}")
    return parts[0], parts[1]


def _rho_range(text: str) -> tuple[float, ...] | str:
    return text if text == "narrow" else tuple(map(float, pair(text)))


def _condition(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"expected COLUMN=VALUE; got {text!r}")
    return name, value


def running_flags(parser: ArgumentParser, seeded: bool = True) -> None:
    """`Running`."""
    add = section(parser, "running")
    if seeded:
        add("--seed", type=int, metavar="N", help="for everything random (default: 0)")
    add("--jobs", type=int, metavar="N", help="threads (default: all cores)")
    add("--quiet", action="store_true", help="no progress bar")


def text_flags(parser: ArgumentParser) -> None:
    """`Text`."""
    add = section(parser, "reading files")
    add("--encoding", help="of text files (default: detect)")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark, . or , (default: detect)")


def graph_file_flags(parser: ArgumentParser) -> None:
    """`GraphSource`, but for --graph and `Nearest`."""
    text_flags(parser)
    add = section(parser, "reading files")
    add("--weights", choices=("similarity", "ignore", "invert"), help="for distances, ignore or invert them")
    add("--graph-format", metavar="FORMAT", help="edges, matrix, mtx, metis, gal, ... (default: detect)")
    add("--graph-header", type=yes_or_no, metavar="yes|no", help="whether an edge list has a header")
    add("--edge-columns", type=lambda text: text.split(","), metavar="A,B[,WEIGHT]", help="names, or from 1")
    add("--edge-weight", metavar="NAME", help="the edge attribute or column that holds the weight")
    add("--graph-sheet", metavar="SHEET", help="of a workbook of edges")
    add("--graph-id", metavar="COLUMN", help="the key of a map layer given as the graph")
    add("--layer", metavar="NAME", help="of a GeoPackage, a zipped shapefile or an .h5ad file")
    add("--contiguity", choices=("queen", "rook"), help="rook needs a shared side (default: queen)")
    add("--tolerance", type=float, metavar="GAP", help="the widest gap between polygons that touch")
    variable_flag(parser)
    add = section(parser, "images")
    add("--mask", metavar="FILE", help="an image on the same grid, which is not zero in the cells to test")
    add("--connectivity", type=int, metavar="N", help="1: 4 neighbours, or 6 in a volume; 2: 8 or 18; 3: 26")


def variable_flag(parser: ArgumentParser) -> None:
    section(parser, "images")("--variable", metavar="NAME", help="of a NetCDF file that has several")


def nearest_flags(parser: ArgumentParser) -> None:
    """`Nearest`."""
    add = section(parser, "the graph")
    add("--knn", type=int, metavar="K", help="nearest neighbours to join (default: 8)")
    add("--great-circle", action="store_true", help="--coords are longitude,latitude")


def graph_flags(parser: ArgumentParser) -> None:
    """`GraphSource`, --coords and --model."""
    add = parser.add_argument_group("the graph").add_mutually_exclusive_group().add_argument
    add("--graph", metavar="FILE", help="an edge list, a matrix, GAL, METIS, GraphML, a map layer, ...")
    add("--coords", type=pair, metavar="X,Y", help="join nearest neighbours by these columns")
    add("--model", metavar="FILE", help="from 'sparse-gfss fit'")
    nearest_flags(parser)
    graph_file_flags(parser)


def fit_flags(parser: ArgumentParser) -> None:
    """`Fitting`."""
    group = parser.add_argument_group("fitting (with no rho, the test searches over rho)")
    add = group.add_mutually_exclusive_group().add_argument
    add("--rho", type=float, metavar="R", help="the cut sparsity")
    add("--rho-index", type=int, metavar="K", help="rho is the K-th smallest eigenvalue")
    add("--rho-quantile", type=float, metavar="Q", help="the paper's rule is 0.05")
    add("--rho-range", type=_rho_range, metavar="LOW,HIGH", help="the range to search, or narrow")
    add = group.add_argument
    methods = ("auto", "dense", "deflation", "chebyshev", "resolvent", "multilevel")
    add("--method", choices=methods, help="the engine (default: auto)")
    add("--solver", choices=("auto", "multigrid", "direct", "jacobi"), help="for deflation and resolvent")
    add("--tol", type=float, help="the allowed error of z (default: 0.01)")
    add("--probes", type=int, metavar="N", help="Monte Carlo probes for the trace")
    add("--components", choices=("joint", "separate"), help="separate removes each component's own mean")
    add("--signals", type=int, metavar="N", help="how many signals will follow, for the planner")
    add("--memory", type=float, metavar="GB", help="the planner's memory budget")


def table_flags(parser: ArgumentParser) -> None:
    add = section(parser, "the values")
    add("--id", metavar="COLUMN", help="the column of node ids, or none (default: detect)")
    add("--header", type=yes_or_no, metavar="yes|no", help="whether the first line names the columns")
    add("--missing", action="append", metavar="CODE", help="means no value; repeatable")
    add("--sheet", help="of an Excel workbook")


def joining_flags(parser: ArgumentParser) -> None:
    """`Joining`."""
    add = section(parser, "the values")
    add("--by-position", action="store_true", help="take values in the graph's order, whatever their ids")
    add("--drop-unmatched", action="store_true", help="go on without ids that are on one side only")


def where_flag(parser: ArgumentParser) -> None:
    add = section(parser, "the values")
    add("--where", type=_condition, action="append", metavar="COLUMN=VALUE", help="keep only these rows")


def duplicates_flag(parser: ArgumentParser) -> None:
    add = section(parser, "the values")
    add("--duplicates", choices=get_args(Duplicates), help="how to merge rows of one place and time")


def counting_flags(parser: ArgumentParser) -> None:
    """`Counting`."""
    duplicates_flag(parser)
    add = section(parser, "the values")
    add("--count-rows", action="store_true", help="each row is one case")
    add("--cumulative", action="store_true", help="the values are running totals; take their differences")
    add("--negative", choices=get_args(Negative), help="what a revised, negative count becomes")


def baseline_flags(parser: ArgumentParser) -> None:
    """`Baseline`."""
    add = section(parser, "the values")
    for family in FAMILIES.values():
        column = partial(BaselineColumn, family.flag, family.counted)
        add(
            f"--{family.flag}",
            dest="baselines",
            action="append",
            type=column,
            metavar="COLUMN",
            help=family.meaning,
        )


def value_flags(parser: ArgumentParser) -> None:
    """`InputOptions`, but for the graph and time."""
    add = section(parser, "the values")
    add("--column", action="append", metavar="NAME", help="a signal; repeatable (default: all numeric)")
    where_flag(parser)
    baseline_flags(parser)
    add("--stratum", action="append", metavar="COLUMN", help="standardise by this; repeatable")
    add("--covariate", action="append", metavar="COLUMN", help="regress this out; repeatable")
    counting_flags(parser)
    table_flags(parser)
    add("--nodes-in", choices=("rows", "columns"), help="the table's layout (default: detect)")
    joining_flags(parser)
    add = section(parser, "SaTScan's files (default: those named like the .cas file)")
    for suffix, content in (("geo", "coordinates"), ("pop", "populations"), ("ctl", "controls")):
        add(f"--{suffix}", metavar="FILE", help=f"the {content}")
    add("--geo-units", choices=("latlon", "cartesian"), help="of the .geo file (default: by their range)")
    add("--cas-field", choices=("time", "covariate", "measurement"), help="what a field in doubt holds")


def time_flags(parser: ArgumentParser) -> None:
    """--time and `Calendar`, but for the study period."""
    add = section(parser, "time")
    add("--time", metavar="COLUMN", help="the table has a row for each place and time")
    add("--time-step", metavar="LENGTH", help="gather times into steps, such as 1h, 1D or 1M")
    add("--date-order", choices=get_args(DateOrder), help="for dates such as 01/02/2024")
    add("--timezone", metavar="ZONE", help="of times that name none, such as Europe/Paris")
    add("--weeks", choices=get_args(Weeks), help="whose week numbers: ISO 8601's, or the CDC's")


def study_period_flags(parser: ArgumentParser) -> None:
    add = section(parser, "time")
    add("--start", metavar="DATE", help="the first day of the study")
    add("--end", metavar="DATE", help="its last day; with --prospective, today")


def test_flags(parser: ArgumentParser) -> None:
    """`Testing`."""
    add = section(parser, "the test")
    add(
        "--sigma",
        type=float,
        metavar="S",
        help="the known noise level; 1 for purely Poisson or binomial counts",
    )
    add(
        "--nan-policy",
        choices=("raise", "mask", "omit"),
        help="mask passes over gaps; omit refits without them",
    )
    nulls = ("calibrated", "cumulants", "gaussian", "normal", "bound")
    add("--null", choices=nulls, help="the last two are the paper's")
    add(
        "--background",
        choices=("independent", "correlated"),
        help="correlated allows short-range correlation",
    )


def search_flags(parser: ArgumentParser) -> None:
    """`Searching`, but for --search."""
    add = section(parser, "the search for clusters")
    add("--direction", choices=("both", "raised", "lowered"), help="of the clusters")
    add("--max-clusters", type=int, metavar="N", help="(default: 5)")
    add("--resamples", type=int, metavar="N", help="draws behind the clusters' p-values")


def output_flags(parser: ArgumentParser) -> None:
    """`Outputs`."""
    add = section(parser, "output")
    add("--json", action="store_true", help="print one JSON object")
    add("--output", metavar="FILE", help="write the results: .csv, .tsv, .xlsx or .json")
    add("--clusters", metavar="FILE", help="write each cluster's nodes: as a table, a layer or an image")
    add("--report", metavar="FILE.html", help="write a page with the verdict and pictures")


def analysis_flags(parser: ArgumentParser) -> None:
    """All that score and locate share."""
    parser.add_argument("values", metavar="VALUES", help="the file of values, or - for standard input")
    graph_flags(parser)
    value_flags(parser)
    add = section(parser, "the values")
    add("--above", type=float, metavar="NUMBER", help="score whether each value exceeds this")
    add("--p-values", action="store_true", help="the values are p-values; score their normal quantiles")
    add = section(parser, "genes, in an .h5ad file")
    add("--spatial-key", metavar="KEY", help="of obsm: the spots' coordinates (default: spatial)")
    add("--library-key", metavar="COLUMN", help="of obs: each spot's slide")
    add("--min-spots", type=int, metavar="N", help="test only genes seen in this many spots")
    time_flags(parser)
    study_period_flags(parser)
    add = section(parser, "time")
    add("--prospective", action="store_true", help="only clusters that last to the final step")
    add("--max-duration", metavar="LENGTH", help="of a cluster, in steps or as 7D (default: half the span)")
    add("--min-duration", metavar="LENGTH", help="of a cluster, in steps or as 2D (default: one step)")
    add("--period", metavar="LENGTH", help="give each place its own rhythm, such as 7 or 7D for a week")
    add("--adjust", choices=("time", "place", "both"), help="give each step or each place its own level")
    test_flags(parser)
    add = section(parser, "the test")
    add("--unweighted", action="store_true", help="do not let the population or --noise weigh the nodes")
    search_flags(parser)
    add = section(parser, "the search for clusters")
    add("--max-share", type=float, metavar="SHARE", help="of the population in one cluster (default: 0.5)")
    add("--search", choices=("likelihood", "level-sets"), help="(default: likelihood)")
    output_flags(parser)
    add = section(parser, "output")
    add("--label", metavar="COLUMN", help="names to show for the nodes (default: a layer's name column)")
    add("--map", type=pair, metavar="X,Y", help="columns that place the nodes on the report's map")
    fit_flags(parser)
    running_flags(parser)
