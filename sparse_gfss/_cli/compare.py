"""sparse-gfss compare"""

import contextlib
import json
from argparse import ArgumentParser
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._apps.comparing.compared import Compared
from .._apps.comparing.maps import ManyMaps, as_one_image, read_maps, table_at
from .._apps.comparing.options import SubjectOptions
from .._apps.comparing.sides import Roster, Sides
from .._apps.findings import finite_or_none
from .._apps.options import Fitting, GeneOptions, Running, Searching
from .._base.checks import Array
from .._base.errors import require
from .._graph.signals import Signals
from .._io.files import atomic_write, suffix_of
from .._io.given_graph import require_edges
from .._io.options import Flags, InputOptions, Layout, refuse
from .._io.spreadsheets import write_table
from .._scanner.fit import fit, load
from .._scanner.scanner import Scanner
from . import arguments
from .arguments import Given, section
from .images import check_labels
from .outputs import Outputs, check_destinations, write_cluster_files


@dataclass(frozen=True, kw_only=True)
class CompareOptions(Flags):
    model: str | None = None
    scheduler: str | None = None
    in_order: bool = False
    design: SubjectOptions = field(default_factory=SubjectOptions)
    inputs: InputOptions = field(default_factory=InputOptions)
    genes: GeneOptions = field(default_factory=GeneOptions)
    fitting: Fitting = field(default_factory=Fitting)
    searching: Searching = field(default_factory=Searching)
    running: Running = field(default_factory=Running)
    outputs: Outputs = field(default_factory=Outputs)


def grammar(parser: ArgumentParser) -> None:
    parser.add_argument("values", nargs="+", metavar="MAPS", help="files of one map or of many")
    add = section(parser, "the question (with none: is the maps' mean anywhere not zero?)")
    add("--versus", nargs="+", metavar="FILE", help="the maps of a second group, or reference maps")
    add("--group", metavar="COLUMN[=A[,B]]", help="compare two groups; raised is higher in A")
    add("--against", metavar="COLUMN", help="do the maps vary with this number?")
    add("--one", metavar="NAME", help="compare this map with all the others")
    add = section(parser, "the subjects")
    add("--subjects", metavar="FILE", help="a table with a row for each map, and the columns named here")
    add("--in-order", action="store_true", help="its rows follow the maps' order, whatever their names")
    add("--subject", metavar="COLUMN", help="whose each map, or each row of a long table, is")
    add("--paired", action="store_true", help="the two sides are the same subjects")
    add("--covariate", action="append", metavar="COLUMN", help="adjust for this; repeatable")
    add("--block", metavar="COLUMN", help="labels move only within these blocks")
    arguments.graph_flags(parser)
    add = section(parser, "the values")
    add("--column", action="append", metavar="NAME", help="a map; repeatable (default: all numeric)")
    arguments.where_flag(parser)
    arguments.table_flags(parser)
    add("--nodes-in", choices=("rows", "columns"), help="the table's layout (default: detect)")
    arguments.joining_flags(parser)
    add = section(parser, "slides, in an .h5ad file")
    add("--library-key", metavar="COLUMN", help="of obs: each spot's slide")
    add("--spatial-key", metavar="KEY", help="of obsm: the spots' coordinates (default: spatial)")
    arguments.search_flags(parser)
    arguments.output_flags(parser)
    add = section(parser, "output")
    add("--label", metavar="COLUMN", help="names to show for the nodes (default: a layer's name column)")
    add("--map", type=arguments.pair, metavar="X,Y", help="columns that place the nodes on the report's map")
    arguments.fit_flags(parser)
    arguments.running_flags(parser)
    section(parser, "running")(
        "--scheduler", metavar="ADDRESS", help="spread the work over this Dask cluster"
    )


def run(given: Given, warnings: list[str]) -> None:
    options = CompareOptions.parsed(given)
    columns = replace(options.inputs.columns, covariate=())  # here they describe subjects, not nodes
    options = replace(options, inputs=replace(options.inputs, columns=columns, nan_policy="mask"))
    paths = [*given["values"], *options.design.question.versus]
    _check(paths, options)
    scanner = load(options.model, **options.running.keywords()) if options.model else None
    maps = _read(paths, options, scanner)
    inputs = maps.inputs
    require_edges(inputs.graph)
    if inputs.image is not None:
        inputs = replace(inputs, image=as_one_image(inputs.image))
    check_labels(options.outputs.clusters, inputs)
    sides, keywords = _keywords(maps, options, len(given["values"]))
    scanner = scanner or fit(inputs.graph, **options.fitting.keywords(options.running, len(inputs.names)))
    with contextlib.ExitStack() as stack:
        if options.scheduler:
            from .._scanner.distributed import connect

            keywords["client"] = stack.enter_context(connect(options.scheduler))
        comparison = scanner.compare(**keywords, **options.searching.keywords(options.running))
    direction = options.searching.direction
    compared = Compared(scanner, comparison, sides.title, inputs, warnings, sides.raised, direction)
    _write(compared, options.outputs, paths[0])


def _check(paths: list[str], options: CompareOptions) -> None:
    options.design.check()
    source = options.inputs.source
    sources = [*paths, source.graph, source.gridding.mask, options.model, options.design.subjects]
    check_destinations(options.outputs, sources)
    real = [Path(path).resolve() for path in paths]
    repeated = [path for k, path in enumerate(paths) if real[k] in real[:k]]
    require(not repeated, f"{', '.join(repeated)} is given twice, and its maps would count as two subjects.")
    if options.model:
        refuse("a model is already fitted, so give that to 'sparse-gfss fit'", options.fitting)
    if not options.design.subjects:
        refuse("there is no --subjects", CompareOptions(in_order=options.in_order))


def _read(paths: list[str], options: CompareOptions, scanner: Scanner | None) -> ManyMaps:
    fitted = scanner.graph if scanner else None
    if ".h5ad" not in map(suffix_of, paths):
        refuse("the values are not an .h5ad file", options.genes)
        return read_maps(paths, options.inputs, options.design, fitted)
    from .._apps.comparing.slides import read_slides

    require(len(paths) == 1, "Give one .h5ad file that holds all the maps; anndata.concat joins several.")
    return read_slides(paths[0], options.inputs, options.genes, options.design, fitted)


def _keywords(maps: ManyMaps, options: CompareOptions, n_first_files: int) -> tuple[Sides, dict[str, Any]]:
    """What is compared, in words and as the arguments of `Scanner.compare`."""
    design = options.design
    table = table_at(design.subjects, replace(options.inputs, layout=Layout())) if design.subjects else None
    roster = Roster.of(maps, table, options.in_order, design.paired)
    a, b, title, raised = roster.sides(design, n_first_files)
    subjects = a if b is None or design.paired else np.append(a, b)

    def signals(chosen: Array) -> Signals:
        names = None if design.paired else [maps.inputs.names[index] for index in chosen]
        return Signals(maps.inputs.matrix[chosen], False, names)

    keywords: dict[str, Any] = {
        "a": signals(a),
        "b": None if b is None else signals(b),
        "paired": design.paired,
    }
    if design.question.against:
        keywords["against"] = roster.numbers(design.question.against, subjects)
    if design.covariate:
        keywords["covariates"] = np.column_stack(
            [roster.covariate(name, subjects) for name in design.covariate]
        )
        title += f", adjusted for {', '.join(design.covariate)}"
    if design.block:
        keywords["blocks"] = roster.labels(design.block, subjects)
        title += f", in blocks of {design.block}"
    if design.paired and b is not None:
        _require_one_value_for_each_pair(roster, design, a, b)
    return Sides(a, b, title, raised), keywords


def _require_one_value_for_each_pair(roster: Roster, design: SubjectOptions, a: Array, b: Array) -> None:
    for name in filter(None, (*design.covariate, design.block)):
        require(
            (roster.labels(name, a) == roster.labels(name, b)).all(),
            f"{name!r} differs within a pair, and --paired takes one value for each. Use --block "
            f"{design.subject or 'with a column of subjects'} in its place.",
        )


def _write(compared: Compared, outputs: Outputs, source: str) -> None:
    try:
        print(
            json.dumps(compared.as_json(), allow_nan=False) if outputs.json else compared.as_text(),
            flush=True,
        )
    finally:  # a closed pipe must not cost the files, nor a failed file the answer
        if outputs.output and suffix_of(outputs.output) == ".json":
            with atomic_write(outputs.output) as file:
                whole = compared.as_json() | {"nodes": finite_or_none(compared.node_columns())}
                file.write(json.dumps(whole, allow_nan=False).encode() + b"\n")
        elif outputs.output:
            columns = compared.node_columns()
            write_table(outputs.output, list(columns), list(zip(*columns.values(), strict=True)))
        write_cluster_files(outputs, compared.findings, compared.inputs)
        if outputs.report:
            from ..plot._comparison import write_comparison

            write_comparison(outputs.report, compared, Path(source).name)
