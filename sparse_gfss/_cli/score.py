"""sparse-gfss score"""

from argparse import ArgumentParser
from dataclasses import dataclass, field, replace

from .._apps.analysis import analyse, check
from .._apps.findings import Findings
from .._apps.options import Analysis, GeneOptions
from .._io.files import suffix_of
from .._io.inputs import Inputs
from .._io.options import Columns, Flags, InputOptions, refuse
from .._io.reading import Purpose, read_inputs
from .._noise.families import COUNTED
from .._scanner.fit import load
from .arguments import Given, analysis_flags, section
from .images import check_labels, companion_files
from .outputs import Outputs, check_destinations, write_findings


@dataclass(frozen=True, kw_only=True)
class ScoreOptions(Flags):
    model: str | None = None
    inputs: InputOptions = field(default_factory=InputOptions)
    genes: GeneOptions = field(default_factory=GeneOptions)
    analysis: Analysis = field(default_factory=Analysis)
    outputs: Outputs = field(default_factory=Outputs)


def grammar(parser: ArgumentParser) -> None:
    analysis_flags(parser)
    add = section(parser, "the test")
    add("--locate", action="store_true", help="also find the clusters")
    add("--permutations", type=int, metavar="N", help="take the p-value from N shuffles")
    add("--stop-after", type=int, metavar="N", help="stop shuffling once N shuffles reach the statistic")
    add("--resampling", choices=("model", "shuffle"), help="of counts, for --permutations (default: model)")
    section(parser, "running")(
        "--scheduler", metavar="ADDRESS", help="spread the work over this Dask cluster"
    )


def run(given: Given, warnings: list[str]) -> None:
    path = given["values"]
    options = ScoreOptions.parsed({**given, "locate": "locate" in given or "clusters" in given})
    _check(path, options)
    inputs = None
    if suffix_of(path) == ".h5ad":
        from .._apps.gene_files import gene_findings

        refuse(
            "the values are an .h5ad file", ScoreOptions(model=options.model), options.inputs.source.gridding
        )
        findings = gene_findings(path, options.inputs, options.genes, options.analysis)
    else:
        refuse("the values are not an .h5ad file", options.genes)
        findings, inputs = _of_table(path, options)
    write_findings(replace(findings, warnings=warnings), options.outputs, path, inputs)


def _check(path: str, options: ScoreOptions) -> None:
    study = options.inputs.study
    sources = [path, options.inputs.source.graph, options.model, study.geo, study.pop, study.ctl]
    check_destinations(options.outputs, [*sources, *companion_files(options.inputs)])
    check(options.analysis)
    if options.model:
        refuse("a model is already fitted, so give that to 'sparse-gfss fit'", options.analysis.fitting)
    if not options.outputs.has_map:
        refuse("there is no --report", Columns(map=options.inputs.columns.map))


def _of_table(path: str, options: ScoreOptions) -> tuple[Findings, Inputs]:
    analysis = options.analysis
    purpose = Purpose(locating=analysis.locate, in_time=bool(analysis.in_time.given()))
    scanner = None
    if options.model:
        scanner = load(options.model, **analysis.running.keywords())
        purpose = replace(purpose, fitted=scanner.graph, counts=scanner.weighting in COUNTED)
    inputs = read_inputs(path, options.inputs, purpose)
    check_labels(options.outputs.clusters, inputs)
    return analyse(inputs, analysis, scanner), inputs
