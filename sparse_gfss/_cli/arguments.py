"""The command line's grammar. It imports nothing heavy, so --help is instant."""

import argparse
from collections.abc import Callable
from typing import Any

from .. import __version__

Add = Callable[..., argparse.Action]

_EXAMPLES = {
    "": """
  sparse-gfss demo
  sparse-gfss score wells.csv --coords lon,lat --great-circle --column arsenic --locate --report wells.html
  sparse-gfss score --help""",
    "score": """
  sparse-gfss score values.csv --graph edges.csv --id node --column level
  sparse-gfss score wells.xlsx --coords x,y --column arsenic --above 10 --locate --report wells.html
  sparse-gfss score tracts.csv --graph tracts.gal --column cases --population people --permutations 9999
  sparse-gfss score counties.shp --column cases --population people --locate --clusters out.gpkg
  sparse-gfss score visits.csv --graph areas.gal --time date --column cases --expected margins --locate
  sparse-gfss score signals.npy --model roads.gfss --json""",
    "fit": """
  sparse-gfss fit --graph roads.gr.xz --rho 0.01 --output roads.gfss""",
    "stream": """
  sensors | sparse-gfss stream city.gfss - --history january.csv --period 288 --alpha 0.001
  sparse-gfss stream city.gfss signals.npy --output results.jsonl --checkpoint results.checkpoint""",
    "info": """
  sparse-gfss info edges.csv --rho 0.04
  sparse-gfss info roads.gfss""",
    "demo": """
  sparse-gfss demo --report demo.html
  sparse-gfss demo --save-to example      # then try the other commands on its files""",
}


def build_parser() -> argparse.ArgumentParser:
    def described(name: str, text: str) -> dict[str, Any]:
        return {
            "description": text,
            "epilog": "examples:" + _EXAMPLES[name],
            "formatter_class": argparse.RawDescriptionHelpFormatter,
        }

    parser = argparse.ArgumentParser(
        "sparse-gfss",
        **described("", "Is some well-connected region of a graph raised, how sure are we, and where?"),
    )
    parser.add_argument("--version", action="version", version=f"sparse-gfss {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, text, add in (
        ("demo", "Plant a cluster in a generated graph, and find it.", _demo),
        ("score", "Test the values on a graph's nodes.", _score),
        ("fit", "Fit a graph once, and save the model.", _fit),
        ("stream", "Score signals as they arrive; print one JSON line for each.", _stream),
        ("info", "Describe a graph or a model, and the plan for fitting it.", _info),
    ):
        command = commands.add_parser(name, help=text, **described(name, text))
        add(command)
        command.add_argument("--jobs", type=int, metavar="N", help="threads (default: all cores)")
        command.add_argument("--quiet", action="store_true", help="no progress bar")
    return parser


def _yes_or_no(text: str) -> bool:
    if text not in ("yes", "no"):
        raise argparse.ArgumentTypeError("expected yes or no")
    return text == "yes"


def _pair(text: str) -> tuple[str, str]:
    parts = text.split(",")
    if len(parts) != 2:
        raise argparse.ArgumentTypeError(f"expected two items with a comma between; got {text!r}")
    return parts[0], parts[1]


def _rho_range(text: str) -> tuple[float, ...] | str:
    return text if text == "narrow" else tuple(map(float, _pair(text)))


def _condition(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"expected COLUMN=VALUE; got {text!r}")
    return name, value


def _file_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("reading files").add_argument
    add(
        "--weights",
        choices=("similarity", "ignore", "invert"),
        default="similarity",
        help="for distances, ignore or invert them",
    )
    add(
        "--graph-format",
        metavar="FORMAT",
        help="edges, matrix, mtx, metis, dimacs, gal, ... (default: by extension)",
    )
    add(
        "--graph-header",
        type=_yes_or_no,
        metavar="yes|no",
        help="whether an edge list has a header (default: detect)",
    )
    add(
        "--edge-columns",
        type=lambda text: tuple(text.split(",")),
        metavar="A,B[,WEIGHT]",
        help="names, or numbers from 1",
    )
    add("--edge-weight", metavar="NAME", help="the edge attribute or column that holds the weight")
    add("--graph-sheet", metavar="SHEET", help="of a workbook of edges")
    add("--graph-id", metavar="COLUMN", help="the key of a map layer given as the graph")
    add("--layer", metavar="NAME", help="of a GeoPackage, a zipped shapefile or an .h5ad file")
    add("--contiguity", choices=("queen", "rook"), help="rook needs a shared side (default: queen)")
    add("--tolerance", type=float, metavar="GAP", help="the widest gap between polygons that touch")
    add("--encoding", help="of text files (default: detect)")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark, . or , (default: detect)")


def _fit_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("fitting (with no rho, the test searches over rho)")
    add = group.add_mutually_exclusive_group().add_argument
    add("--rho", type=float, metavar="R", help="the cut sparsity")
    add("--rho-index", type=int, metavar="K", help="rho is the K-th smallest eigenvalue")
    add("--rho-quantile", type=float, metavar="Q", help="the paper's rule is 0.05")
    add("--rho-range", type=_rho_range, metavar="LOW,HIGH", help="the range to search, or narrow")
    add = group.add_argument
    add(
        "--method",
        choices=("auto", "dense", "deflation", "chebyshev", "resolvent", "multilevel"),
        help="the engine (default: auto)",
    )
    add("--solver", choices=("auto", "multigrid", "direct", "jacobi"), help="for deflation and resolvent")
    add("--tol", type=float, help="the allowed error of z (default: 0.01)")
    add("--probes", type=int, metavar="N", help="Monte Carlo probes for the trace (default: 256)")
    add("--components", choices=("joint", "separate"), help="separate removes each component's own mean")
    add("--signals", type=int, metavar="N", help="how many signals will follow, for the planner")
    add("--memory", type=float, metavar="GB", help="the planner's memory budget")
    add("--seed", type=int, default=0, help="for everything random (default: 0)")


def _test_options(add: Add) -> None:
    add(
        "--sigma",
        type=float,
        metavar="S",
        help="the known noise level; 1 for purely Poisson or binomial counts",
    )
    add(
        "--nan-policy",
        choices=("raise", "mask", "omit"),
        default="raise",
        help="mask passes over gaps; omit refits on the nodes that have a value",
    )
    add(
        "--null",
        choices=("calibrated", "cumulants", "gaussian", "normal", "bound"),
        default="calibrated",
        help="the last two are the paper's",
    )
    add(
        "--background",
        choices=("independent", "correlated"),
        default="independent",
        help="correlated: is a region raised beyond short-range correlation?",
    )
    add("--by-position", action="store_true", help="take values in the graph's order, whatever their ids")


def _point_options(add: Add) -> None:
    add("--knn", type=int, metavar="K", help="nearest neighbours to join (default: 8)")
    add("--great-circle", action="store_true", help="--coords are longitude,latitude")


def _table_options(add: Add) -> None:
    add("--header", type=_yes_or_no, metavar="yes|no", help="whether the first line names the columns")
    add("--missing", action="append", default=[], metavar="CODE", help="means no value; repeatable")
    add("--sheet", help="of an Excel workbook")


def _time_options(parser: argparse.ArgumentParser) -> Add:
    add = parser.add_argument_group("time").add_argument
    add("--time", metavar="COLUMN", help="the table has a row for each place and time")
    add("--time-step", metavar="LENGTH", help="gather times into steps, such as 1h, 1D or 1M")
    add("--date-order", choices=("dmy", "mdy", "ymd"), help="for dates such as 01/02/2024")
    add("--timezone", metavar="ZONE", help="of times that name none, such as Europe/Paris")
    return add


def _score(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "values", metavar="VALUES", help="CSV, Excel, Parquet, .npy, a map layer, .h5ad or SaTScan's .cas"
    )
    group = parser.add_argument_group("the graph")
    add = group.add_mutually_exclusive_group().add_argument
    add("--graph", metavar="FILE", help="an edge list, matrix, GAL, METIS, GraphML, ...")
    add("--coords", type=_pair, metavar="X,Y", help="join nearest neighbours by these columns")
    add("--model", metavar="FILE", help="from 'sparse-gfss fit'")
    _point_options(group.add_argument)
    add = parser.add_argument_group("the values").add_argument
    add("--id", metavar="COLUMN", help="the column of node ids (default: detect)")
    add(
        "--column",
        action="append",
        default=[],
        metavar="NAME",
        help="a signal to score; repeatable (default: all numeric)",
    )
    add("--above", type=float, metavar="NUMBER", help="score whether each value exceeds this")
    add(
        "--where",
        type=_condition,
        action="append",
        default=[],
        metavar="COLUMN=VALUE",
        help="keep only these rows; repeatable",
    )
    add("--population", metavar="COLUMN", help="the values are counts out of this")
    add(
        "--expected",
        metavar="COLUMN",
        help="the values are counts with this expectation; or, with --time, margins",
    )
    add("--trials", metavar="COLUMN", help="the values are cases among this many cases and controls")
    add("--unweighted", action="store_true", help="do not let the population or --noise weigh the nodes")
    add("--noise", metavar="COLUMN", help="each node's known noise level")
    add("--covariate", action="append", default=[], metavar="COLUMN", help="regress this out; repeatable")
    add("--nodes-in", choices=("rows", "columns"), help="the table's layout (default: detect)")
    _table_options(add)
    add("--drop-unmatched", action="store_true", help="go on without ids that are on one side only")
    add("--duplicates", choices=("mean", "sum", "first"), help="how to merge rows that repeat an id")
    add("--library-key", metavar="COLUMN", help="of an .h5ad file's obs: each spot's slide")
    add("--min-spots", type=int, metavar="N", help="test only genes seen in this many spots")
    add = _time_options(parser)
    add("--prospective", action="store_true", help="only clusters that last to the final step")
    add("--max-duration", metavar="LENGTH", help="of a cluster, in steps or as 7D (default: half the span)")
    add("--adjust", choices=("time", "place", "both"), help="give each step or each place its own level")
    add("--stratum", action="append", default=[], metavar="COLUMN", help="standardise by this; repeatable")
    add = parser.add_argument_group("SaTScan's files (default: those named like the .cas file)").add_argument
    for suffix in ("geo", "pop", "ctl"):
        add(f"--{suffix}", metavar="FILE")
    add("--geo-units", choices=("latlon", "cartesian"), help="of the .geo file (default: by their range)")
    add = parser.add_argument_group("the test").add_argument
    _test_options(add)
    add("--permutations", type=int, metavar="N", help="take the p-value from N shuffles")
    add("--stop-after", type=int, metavar="N", help="stop shuffling once N shuffles reach the statistic")
    add("--locate", action="store_true", help="find the clusters")
    add("--direction", choices=("both", "raised", "lowered"), help="of the clusters")
    add("--max-share", type=float, metavar="SHARE", help="of the population in one cluster (default: 0.5)")
    add(
        "--resamples", type=int, metavar="N", help="draws behind the clusters' p-values (default: 999 or 199)"
    )
    add("--search", choices=("likelihood", "level-sets"), help="for clusters (default: likelihood)")
    add("--resampling", choices=("model", "shuffle"), help="of counts, for --permutations (default: model)")
    add("--scheduler", metavar="ADDRESS", help="spread the work over this Dask cluster")
    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print one JSON object")
    add("--output", metavar="FILE", help="write the results: .csv, .tsv, .xlsx or .json")
    add("--clusters", metavar="FILE", help="write each cluster's nodes: .csv, .tsv, .xlsx, .gpkg or .geojson")
    add("--report", metavar="FILE.html", help="write a page with the verdict and pictures")
    add("--label", metavar="COLUMN", help="names to show for the nodes (default: a layer's name column)")
    add("--map", type=_pair, metavar="X,Y", help="columns that place the nodes on the report's map")
    _fit_options(parser)
    _file_options(parser)


def _fit(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("table", nargs="?", metavar="TABLE", help="of the nodes, for --coords or --population")
    add("--graph", metavar="FILE", help="a graph or a map layer; with --coords, the table")
    add("--coords", type=_pair, metavar="X,Y", help="join nearest neighbours by these columns")
    _point_options(add)
    add("--id", metavar="COLUMN", help="the table's column of node ids (default: detect)")
    for name in ("population", "expected", "trials", "noise"):
        add(f"--{name}", metavar="COLUMN", help="weigh the nodes by this, as in score")
    _table_options(add)
    add("--output", required=True, metavar="MODEL")
    _fit_options(parser)
    _file_options(parser)


def _stream(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", metavar="MODEL", help="from 'sparse-gfss fit'")
    add(
        "signals",
        nargs="?",
        default="-",
        metavar="SIGNALS",
        help="CSV, JSON Lines or .npy (default: -, standard input)",
    )
    add("--history", metavar="FILE", help="ordinary signals, from which to learn a baseline and a threshold")
    add(
        "--alpha",
        type=float,
        default=0.01,
        metavar="A",
        help="the false-alarm rate for each signal (default: 0.01)",
    )
    add("--period", metavar="LENGTH", help="of the history's cycle: in steps or, with --time, as 1D or 7D")
    add("--watch", choices=("changes", "levels"), help="levels: against a fixed baseline (default: changes)")
    add("--drift", type=float, metavar="STEPS", help="half-life of the baseline; 0 fixes it (default: 100)")
    add("--counts", type=_yes_or_no, metavar="yes|no", help="whether the values are counts")
    add("--smoothing", type=float, metavar="WEIGHT", help="watch only a running mean with this weight")
    _test_options(add)
    _table_options(add)
    _time_options(parser)
    add("--id", metavar="COLUMN", help="the place, in a long table")
    add("--column", metavar="COLUMN", help="the value, in a long table")
    add("--duplicates", choices=("mean", "sum", "first"), help="how to merge rows of one place and time")
    add("--drop-unmatched", action="store_true", help="pass over columns or places that are not nodes")
    add("--encoding", help="of text files (default: detect)")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark, . or , (default: detect)")
    add("--output", metavar="FILE", help="write here, not to standard output")
    add("--checkpoint", metavar="FILE", help="keep the position here, and resume from it")


def _info(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("graph", metavar="GRAPH|MODEL")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    _fit_options(parser)
    _file_options(parser)


def _demo(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--nodes", type=int, default=50_000, metavar="N", help="(default: 50000)")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--report", metavar="FILE.html", help="write a page with the verdict and pictures")
    parser.add_argument("--save-to", metavar="FOLDER", help="write its values.csv and edges.csv here")
