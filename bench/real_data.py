"""Results on public data, with default settings throughout: python bench/real_data.py"""

import warnings

import pandas as pd
from graphs import DATA

import sparse_gfss as sg

# Rows from 1, as SaTScan 9.6 reports them.
SATSCAN = ([*range(1, 7), *range(9, 19), *range(35, 39), *range(47, 53)], [*range(84, 91), 92])


def idaho():
    wells = pd.read_csv(DATA / "arsenic" / "idaho.csv", index_col="STAID")
    scanner = sg.fit(DATA / "arsenic" / "idaho_knn8_edges.csv", rho_index=109)
    result = scanner.permutation_test(wells["AS_CONC"] > 10, 199_999, rng=0)
    print(
        f"Idaho: statistic {result.statistic:.4f}, p = {result.pvalue:.1e} ({result.exceedances} of "
        f"{result.n_resamples:,} shuffles)"
    )


def new_york():
    tracts, scanner = (
        pd.read_csv(DATA / "ny_leukemia" / "NY8_utm18.csv"),
        sg.fit(DATA / "ny_leukemia" / "NY_nb.gal"),
    )
    print(f"New York: adaptive p = {scanner.score(tracts['Cases'], population=tracts['POP8']).pvalue:.2g}")
    for cluster in scanner.locate(tracts["Cases"], population=tracts["POP8"], direction="raised", rng=0):
        rows = {*(cluster.nodes + 1)}
        shared = [
            f"{len(rows & {*theirs})} of {len(theirs)} (Jaccard "
            f"{len(rows & {*theirs}) / len(rows | {*theirs}):.2f})"
            for theirs in SATSCAN
        ]
        print(
            f"  {cluster.size} tracts, p = {cluster.pvalue:.3f}; holds of SaTScan's two: {', '.join(shared)}"
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", sg.CalibrationWarning)
    for study in (new_york, idaho):
        study()
