"""Genes: the far tail, slides, and SONIC: python bench/genes.py [section ...]"""

import os
import warnings

import anndata
import graphs
import numpy as np
import pandas as pd
from measure import (
    Peak,
    apart,
    header,
    in_processes,
    resident_with_workers,
    row,
    run_sections,
    timed,
)
from scipy import sparse

import sparse_gfss as sg

warnings.simplefilter("ignore")
LEVELS, SHUFFLES = (1e-2, 1e-3, 1e-4, 1e-5), int(os.environ.get("SHUFFLES", 100))


def slideseq():
    spots = pd.read_csv(graphs.DATA / "slideseq" / "spots.csv")
    counts = sparse.csr_array(sparse.load_npz(graphs.DATA / "slideseq" / "counts.npz"))
    return spots[["x", "y"]].to_numpy(), counts[:, (counts > 0).sum(axis=0) > 0].astype(np.float32)


def _shuffles(job):
    """Exceedances and tests for each class of gene, and the shuffles that give a discovery."""
    kind, seeds = job
    points, counts = slideseq()
    totals, scanner = counts.sum(axis=1).astype(float), sg.fit(sg.knn_graph(points), rng=0)
    if kind == "log-normalised":
        counts = sparse.csr_array(counts * (1e4 / totals[:, None])).log1p()
    hits, tests, discoveries = np.zeros((3, len(LEVELS))), np.zeros(3), 0
    for seed in seeds:
        rng = np.random.default_rng(seed)
        order = np.arange(len(totals)) if kind == "Poisson" else rng.permutation(len(totals))
        y = (
            rng.poisson(np.outer(counts.sum(axis=0), totals / totals.sum()))
            if kind == "Poisson"
            else counts[order].T
        )
        result = scanner.score(y, population=None if kind == "log-normalised" else totals[order])
        classes = np.digitize((y > 0).sum(axis=1), [10, 101])
        hits += [[(result.pvalue[classes == k] <= level).sum() for level in LEVELS] for k in range(3)]
        tests += np.bincount(classes, minlength=3)
        discoveries += (result.qvalue <= 0.05).any()
    return hits, tests, discoveries


def tail():
    header(
        f"Slide-seq, {SHUFFLES} shuffles: rate over nominal (count)",
        "Values",
        "Beads",
        *map(str, LEVELS),
        "Shuffles with a discovery",
    )
    for kind in ("raw", "log-normalised", "Poisson"):
        halves = in_processes(_shuffles, [(kind, range(k, SHUFFLES, 2)) for k in range(2)])
        hits, tests, discoveries = (a + b for a, b in zip(*halves, strict=True))
        for name, found, count in zip(("under 10", "10 to 100", "over 100"), hits, tests, strict=True):
            row(
                kind,
                name,
                *(f"{k / count / level:.2f} ({k:.0f})" for k, level in zip(found, LEVELS, strict=True)),
                discoveries,
            )


def _real():
    points, counts = slideseq()
    folder = graphs.DATA / "olfactory_bulb"
    spots, table = (
        pd.read_csv(folder / "spots.csv", index_col=0),
        pd.read_csv(folder / "counts.csv.gz", index_col=0),
    )
    table = table if table.index.isin(spots.index).all() else table.T
    known = pd.read_csv(folder / "spatialde_results.csv.gz").query("qval < 0.05")["g"]
    bulb = anndata.AnnData(
        table.astype(float), obsm={"spatial": spots.loc[table.index, ["x", "y"]].to_numpy()}
    )
    beads = anndata.AnnData(sparse.csr_matrix(counts), obsm={"spatial": points})
    runs = [
        timed(lambda data=data: sg.score_anndata(data, population=np.ravel(data.X.sum(axis=1)), rng=0), 2)
        for data in (beads, bulb)
    ]
    found = runs[1][0].query("qvalue < 0.05").index
    return [runs[0][1], runs[1][1], int(known.isin(found).sum()), len(found)]


def real():
    header(
        "Real genes, totals as population",
        "Slide-seq, s",
        "Bulb, s",
        "Of SpatialDE's 67",
        "Found in the bulb",
    )
    row(*_real())


def slides():
    rng, points = np.random.default_rng(0), np.random.default_rng(1).random((600, 2))
    levels = np.repeat(rng.lognormal(-1, 1.5, (2, 5000)), 600, axis=0)
    header("Two slides, each gene at its own level on each; 5,000 genes", "Values", "At 0.05", "At 0.01")
    for name, values in (
        ("counts", rng.poisson(levels * rng.lognormal(0, 0.5, (1200, 1)))),
        ("normal", levels + rng.normal(size=levels.shape)),
    ):
        data = anndata.AnnData(
            values.astype(np.float32),
            obs={"slide": np.repeat(["a", "b"], 600)},
            obsm={"spatial": np.vstack([points] * 2)},
        )
        pvalues = sg.score_anndata(data, library_key="slide", rng=0).pvalue
        row(name, np.mean(pvalues <= 0.05), np.mean(pvalues <= 0.01))


def _large(tool):
    """200,000 points by 2,000 genes, 98% zeros. Every tenth gene is doubled in a disc."""
    from joblib.externals.loky import get_reusable_executor

    rng, n = np.random.default_rng(0), 200_000
    points, places = rng.random((n, 2)) * n**0.5, []
    raised = np.arange(2000) % 10 == 0
    for gene in range(2000):
        disc = np.flatnonzero(np.hypot(*(points - rng.uniform(50, 400, 2)).T) < 45) if raised[gene] else []
        extra = rng.choice(disc, rng.poisson(0.02 * len(disc))) if raised[gene] else np.zeros(0, int)
        places.append(np.append(rng.integers(n, size=rng.poisson(0.02 * n)), extra))
    genes = np.repeat(np.arange(2000), [len(own) for own in places])
    counts = sparse.csr_matrix(
        (np.ones(len(genes), np.float32), (np.concatenate(places), genes)), shape=(n, 2000)
    )
    data = anndata.AnnData(counts, obsm={"spatial": points})

    def work(data):
        if tool.startswith("sparse_gfss"):
            return sg.score_anndata(
                data, rng=0, **({} if "totals" in tool else {"population": None})
            ).pvalue.to_numpy()
        from sonic import DetectorIrregular

        settings = {"kernel_method": "car"} if "CAR" in tool else {"backend": "nufft"}
        table = DetectorIrregular(**settings).setup_data(data).compute_qstat(show_progress=False)
        table = table.set_index("Feature") if "Feature" in table else table
        return table.loc[data.var_names, "P_value"].to_numpy()

    work(data[:, :32].copy())  # compilation
    with Peak(resident_with_workers) as peak:
        pvalues, seconds = timed(lambda: work(data))
    get_reusable_executor().shutdown(kill_workers=True)  # SONIC's idle workers would hold this process open
    return seconds, peak.gb, np.mean(pvalues[~raised] <= 0.05), np.mean(pvalues[raised] <= 0.05)


def sonic():
    header(
        "200,000 points by 2,000 genes, fit included",
        "Tool",
        "Seconds",
        "Peak, GB",
        "False alarms at 0.05",
        "Power",
    )
    for tool in ("sparse_gfss", "sparse_gfss, totals as population", "SONIC, CAR", "SONIC, NUFFT"):
        row(tool, *apart(_large, tool))


if __name__ == "__main__":
    run_sections(tail, real, slides, sonic)
