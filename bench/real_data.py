"""Results on public data, with default settings throughout: python bench/real_data.py"""

import warnings

import graphs
import numpy as np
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


def olfactory_bulb():
    folder = DATA / "olfactory_bulb"
    spots, theirs = (
        pd.read_csv(folder / "spots.csv", index_col="spot"),
        pd.read_csv(folder / "spatialde_results.csv.gz"),
    )
    counts = pd.read_csv(folder / "counts.csv.gz", index_col="spot").loc[spots.index]
    totals, known = counts.sum(axis=1).to_numpy(), {*theirs["g"][theirs["qval"] < 0.05]} & {*counts}
    values = np.log1p(counts.to_numpy() / totals[:, None] * np.median(totals))
    scanner = sg.fit(sg.knn_graph(spots[["x", "y"]].to_numpy(), 8))

    def found(order):
        return {
            *counts.columns[scanner.score(values[order].T, covariates=np.log(totals[order])).qvalue < 0.05]
        }

    genes = found(np.arange(len(spots)))
    shuffled = [len(found(np.random.default_rng(seed).permutation(len(spots)))) for seed in range(10)]
    print(
        f"Olfactory bulb: {len(genes)} of {counts.shape[1]:,} genes, with {len(genes & known)} of "
        f"SpatialDE's {len(known)}; shuffled: {shuffled}"
    )


def traffic():
    speeds, graph = (
        pd.read_csv(DATA / "traffic" / "los_speed.csv").to_numpy(),
        sg.read_graph(DATA / "traffic" / "los_adj.csv"),
    )
    scanner, day, rng = sg.fit(graph), 288, np.random.default_rng(0)
    for days in (4, 5):
        history, rest = speeds[: days * day], speeds[days * day :]
        for smoothing in (None, 0.3):
            monitor = sg.Monitor(scanner, history, 0.01, period=day, smoothing=smoothing)
            start = monitor._position()
            usual = np.array([reading.alarm for reading in monitor.stream(rest)])
            delays = []
            for _ in range(20):  # 20 neighbouring sensors at half speed, for an hour that had no alarm
                while usual[(onset := int(rng.integers(24, len(rest) - 12))) :][:12].any():
                    pass
                slowed = rest[onset - 24 : onset + 12].copy()
                slowed[24:, graphs.ball(graph, rng.integers(graph.n_nodes), 20)] /= 2
                monitor._seek(start | {"step": start["step"] + onset - 24})
                alarms = [reading.alarm for reading in monitor.stream(slowed)][24:]
                delays += [alarms.index(True)] if any(alarms) else []
            print(
                f"Traffic, {days} days of history, smoothing {smoothing}: alarm rate "
                f"{usual.mean():.3f}; {len(delays)} of 20 "
                f"slowdowns caught within the hour, after a median of {np.median(delays):g} steps"
            )


if __name__ == "__main__":
    warnings.simplefilter("ignore", sg.CalibrationWarning)
    for study in (new_york, olfactory_bulb, traffic, idaho):
        study()
