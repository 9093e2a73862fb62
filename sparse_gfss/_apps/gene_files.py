"""The findings of an .h5ad file."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._base.checks import Array
from .._base.errors import optional_import
from .._io.account import Account
from .._io.files import reading
from .._io.given_graph import given_graph
from .._io.options import Baseline, GraphSource, InputOptions, Nearest, refuse
from .._noise.families import COUNTED, FAMILIES
from .analysis import CHECKED, with_clusters
from .anndata import GeneTest
from .findings import Findings
from .options import Analysis, GeneOptions


def gene_findings(path: str, inputs: InputOptions, genes: GeneOptions, analysis: Analysis) -> Findings:
    _refuse_table_flags(inputs, analysis)
    source = inputs.source
    account = Account()
    anndata = optional_import("anndata", "genes", "Reading .h5ad")
    with reading(path, "AnnData"):
        adata = anndata.read_h5ad(path, backed="r")
    fitting = analysis.fitting.keywords(analysis.running, adata.n_vars)
    test = GeneTest(adata, source.layer, _test_options(inputs, analysis) | fitting)
    graph: Any = source.graph
    weights = source.edges.weights
    spatial_key = genes.spatial_key or "spatial"
    how = f"the {source.nearest.k} nearest neighbours by obsm[{spatial_key!r}]"
    if graph is None:
        refuse("there is no --graph", source.edges)
    else:
        refuse("the graph is given", GeneOptions(spatial_key=genes.spatial_key))
        how = f"obsp[{graph!r}]"
        if graph not in adata.obsp:
            graph = given_graph(replace(source, layer=None), account).graph
            weights = "similarity"
    test.fit(
        graph, spatial_key=spatial_key, knn=source.nearest.k, library_key=genes.library_key, weights=weights
    )
    tested, result = test.score(genes.min_spots or 0, test.named(inputs.columns.column))
    names = list(map(str, test.genes[tested]))
    if not account.graph:
        within = f", within each {genes.library_key!r}" if genes.library_key else ""
        account.graph.update(file=path, format=how + within)
    account.values.update(file=path, own_graph=True, key="obs_names", signals=names, population=None)
    account.values.update(rows_used=int(test.spots.sum()), rows_left_out=int((~test.spots).sum()))
    if test.population:
        account.name_role("population", test.population)

    def row_of(index: int) -> Array:
        return test.matrix.gene(int(tested[index]))[test.spots]

    exposures = [
        np.asarray(test.options[name])[:, 0] for name in COUNTED if test.options.get(name) is not None
    ]
    findings = Findings(
        scanner=test.scanner,
        names=names,
        row_of=row_of,
        result=result,
        options=test.options,
        exposure=exposures[0] if exposures else None,
        account=account,
    )
    return with_clusters(findings, analysis, CHECKED)


def _refuse_table_flags(inputs: InputOptions, analysis: Analysis) -> None:
    source = inputs.source
    refuse(
        "the values are an .h5ad file",
        replace(inputs.columns, column=(), covariate=(), baseline=Baseline()),
        inputs.layout,
        inputs.counting,
        inputs.calendar,
        inputs.joining,
        inputs.study,
        InputOptions(missing=inputs.missing),
        GraphSource(graph_id=source.graph_id, touching=source.touching),
        Nearest(great_circle=source.nearest.great_circle),
        analysis.rescaling,
        analysis.permuting,
        analysis.in_time,
        Analysis(scheduler=analysis.scheduler, unweighted=analysis.unweighted),
    )


def _test_options(inputs: InputOptions, analysis: Analysis) -> dict[str, Any]:
    options = analysis.testing.keywords() | {"covariates": list(inputs.columns.covariate) or None}
    if baseline := inputs.columns.baseline.chosen:
        keyword = next(family.keyword for family in FAMILIES.values() if family.flag == baseline.role)
        options[keyword] = None if (keyword, baseline.column) == ("population", "none") else baseline.column
    return options
