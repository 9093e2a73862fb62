"""From a map layer to a report: python bench/layers.py"""

import cProfile
import pstats
import tempfile
from pathlib import Path

import geopandas as gp
import graphs
import numpy as np
import pandas as pd
import shapely
from measure import Peak, apart, header, row, run_sections, timed

from sparse_gfss._cli import main

STAGES = {"contiguity_graph": "contiguity", "fit": "fit", "locate": "locate", "write_report": "report"}


def _run(*arguments):
    profile = cProfile.Profile()
    with Peak() as peak:
        status, seconds = timed(lambda: profile.runcall(main, list(map(str, arguments))))
    assert status == 0
    spent = {}
    for (file, _, name), entry in pstats.Stats(profile).stats.items():
        if name in STAGES and "sparse_gfss" in file:
            spent[STAGES[name]] = max(spent.get(STAGES[name], 0), entry[3])
    return seconds, peak.gb, ", ".join(f"{name} {value:.1f}" for name, value in spent.items())


def polygons():
    header("From a file to a report", "Input", "Seconds", "Peak, GB", "Of which, s", "Report, MB")
    rng = np.random.default_rng(0)
    points = rng.random((100_000, 2)) * 3e5
    cells = shapely.get_parts(shapely.voronoi_polygons(shapely.multipoints(points)))
    frame = gp.GeoDataFrame(geometry=shapely.clip_by_rect(cells, 0, 0, 3e5, 3e5), crs=32618)
    frame["people"] = rng.lognormal(6, 1, len(frame)).round() + 1
    frame["cases"] = rng.poisson(
        0.01 * frame.people * (1 + 0.3 * (frame.distance(shapely.Point(1e5, 1e5)) < 1.5e4))
    )
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        frame.to_file(folder / "areas.gpkg")
        outputs = [
            "--locate",
            "--report",
            page := folder / "page.html",
            "--quiet",
            "--output",
            folder / "out.csv",
        ]
        counts = ["--column", "cases", "--population", "people", "--clusters", folder / "out.gpkg"]
        row(
            "100,000 polygons",
            *apart(_run, "score", folder / "areas.gpkg", *counts, *outputs),
            page.stat().st_size / 1e6,
        )
        table = pd.DataFrame(rng.random((10**6, 2)), columns=["x", "y"])
        table["level"] = graphs.noise(1, 10**6)[0] + 0.3 * (np.hypot(table.x - 0.3, table.y - 0.3) < 0.05)
        table.to_parquet(folder / "points.parquet")
        row(
            "A million points",
            *apart(_run, "score", folder / "points.parquet", "--coords", "x,y", *outputs),
            page.stat().st_size / 1e6,
        )


if __name__ == "__main__":
    run_sections(polygons)
