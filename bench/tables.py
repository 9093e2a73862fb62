"""Long tables of 1 million and 10 million rows, from the file to the table of steps by places.

The rows are shuffled. The peer is pandas' read_csv and pivot_table, which check nothing. Each figure
is from a fresh process.
"""

import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from measure import Peak, apart, header, row

from sparse_gfss._io.options import Baseline, BaselineColumn, Columns, GraphSource, InputOptions
from sparse_gfss._io.reading import Purpose, read_inputs

PLACES = 5000


def write(folder, n_rows):
    rng = np.random.default_rng(0)
    places = np.array([f"P{k:06}" for k in range(PLACES)])
    pd.DataFrame({"from": places[1:], "to": places[:-1]}).to_csv(folder / "edges.csv", index=False)
    step, place = np.divmod(rng.permutation(n_rows), PLACES)
    table = pd.DataFrame(
        {
            "place": pd.Categorical.from_codes(place, places),
            "day": pd.Categorical.from_codes(
                step, pd.date_range("2023-01-01", periods=n_rows // PLACES).astype(str)
            ),
            "cases": rng.poisson(2, n_rows),
            "people": rng.integers(1000, 9000, PLACES)[place],
        }
    )
    table.to_csv(folder / "table.csv", index=False)
    table.to_parquet(folder / "table.parquet")


def ours(path):
    people = Baseline(baselines=(BaselineColumn("population", True, "people"),))
    options = InputOptions(
        source=GraphSource(graph=path.parent / "edges.csv"),
        columns=Columns(id="place", time="day", column=("cases",), baseline=people),
    )
    inputs = read_inputs(path, options, Purpose(locating=True))
    return inputs.matrix[:, np.argsort(inputs.graph.ids)]


def with_pandas(path):
    kinds = {"place": "category", "day": "category"}
    frame = pd.read_csv(path, dtype=kinds) if path.suffix == ".csv" else pd.read_parquet(path)
    table = frame.pivot_table("cases", "day", "place", "sum", observed=True)
    return table.rename(index=str, columns=str).sort_index().sort_index(axis=1).to_numpy()


def measured(reader, path):
    """CPU seconds, GB, and a sum in which each cell has its own weight."""
    warnings.simplefilter("error")
    with Peak() as peak:
        start = time.process_time()
        table = reader(path)
        seconds = time.process_time() - start
    return seconds, peak.gb, float(table.ravel() @ np.arange(table.size, dtype=float))


if __name__ == "__main__":
    header(
        "Long tables", "Rows", "File", "CPU seconds", "Peak GB", "pandas, seconds", "pandas, GB", "Same cells"
    )
    for n_rows in (10**6, 10**7):
        with tempfile.TemporaryDirectory() as name:
            apart(write, Path(name), n_rows)
            for kind in ("csv", "parquet"):
                own, peer = (
                    apart(measured, reader, Path(name, f"table.{kind}")) for reader in (ours, with_pandas)
                )
                row(f"{n_rows:,}", kind, *own[:2], *peer[:2], "yes" if own[2] == peer[2] else "no")
