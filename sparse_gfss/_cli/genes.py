"""sparse-gfss score, for an .h5ad file."""

from argparse import Namespace

import numpy as np

from .._apps.anndata import GeneTest
from .._apps.findings import Findings
from .._base.checks import Array
from .._base.errors import optional_import, require
from .._graph.ids import examples
from .._io.account import Account
from .._io.files import reading
from .common import GRAPH_FILE_FLAGS, fit_options, graph_from, refuse_flags

_TABLE_FLAGS = (
    "id where coords model above nodes_in sheet header missing duplicates drop_unmatched by_position time "
    "time_step date_order "
    "timezone prospective max_duration adjust stratum geo pop ctl geo_units permutations scheduler map label "
    "great_circle contiguity "
    "tolerance graph_id unweighted"
)


def gene_findings(arguments: Namespace) -> Findings:
    refuse_flags(arguments, _TABLE_FLAGS, "the values are an .h5ad file")
    anndata, account = optional_import("anndata", "genes", "Reading .h5ad"), Account()
    with reading(arguments.values, "AnnData"):
        adata = anndata.read_h5ad(arguments.values, backed="r")
    options = {
        "sigma": arguments.noise or arguments.sigma,
        "nan_policy": arguments.nan_policy,
        "null": arguments.null,
        "background": arguments.background,
    }
    options |= {
        name: getattr(arguments, name)
        for name in ("population", "expected", "trials")
        if getattr(arguments, name)
    }
    options |= {"covariates": arguments.covariate or None} | (
        {"population": None} if arguments.population == "none" else {}
    )
    test, graph, weights = (
        GeneTest(adata, arguments.layer, options | fit_options(arguments, adata.n_vars)),
        arguments.graph,
        arguments.weights,
    )
    if graph is None:
        refuse_flags(arguments, GRAPH_FILE_FLAGS, "there is no --graph")
    elif graph not in adata.obsp:
        graph, weights = graph_from(arguments, graph, account), "similarity"
    test.fit(
        graph,
        spatial_key="spatial",
        knn=arguments.knn or 8,
        library_key=arguments.library_key,
        weights=weights,
    )
    unknown = set(arguments.column) - set(adata.var_names)
    require(not unknown, f"{arguments.values} has no gene {examples(unknown)}.")
    tested, result = test.score(
        arguments.min_spots or 0, np.isin(adata.var_names, arguments.column) if arguments.column else True
    )
    names = list(map(str, adata.var_names[tested]))
    how = f"obsp[{graph!r}]" if graph else f"the {arguments.knn or 8} nearest neighbours by obsm['spatial']"
    account.graph = account.graph or {
        "file": arguments.values,
        "format": how + f", within each {arguments.library_key!r}" * bool(arguments.library_key),
    }
    account.values = {
        "file": arguments.values,
        "own_graph": True,
        "key": "obs_names",
        "signals": names,
        "population": test.population,
    }
    account.values |= {"rows_used": int(test.spots.sum()), "rows_left_out": int((~test.spots).sum())}

    def row_of(index: int) -> Array:
        return test.matrix.gene(int(tested[index]))[test.spots]

    exposure = next(
        (
            test.options[name][:, 0]
            for name in ("population", "expected", "trials")
            if test.options.get(name) is not None
        ),
        None,
    )
    return Findings(
        scanner=test.scanner,
        names=names,
        row_of=row_of,
        result=result,
        options=test.options,
        exposure=exposure,
        account=account,
    )
