"""Writes the files that the README's commands read, into the folder `example`.

North Carolina's counties are Cressie's data, copied from libpysal.
The rest is simulated, with one raised region.
"""

import shutil
from pathlib import Path

import libpysal
import numpy as np
import pandas as pd
import rasterio

FOLDER = Path("example")


def write_points(rng):
    x, y = rng.uniform(0, 100, size=(2, 400))
    nitrate = rng.normal(5, 1, 400) + 1.5 * (np.hypot(x - 30, y - 60) < 20)
    pd.DataFrame({"x": x, "y": y, "nitrate": nitrate}).round(2).to_csv(FOLDER / "wells.csv", index=False)


def write_layer():
    for part in ("sids2.shp", "sids2.shx", "sids2.dbf"):
        shutil.copy(libpysal.examples.get_path(part), FOLDER)


def write_image(rng):
    image = rng.normal(size=(1, 24, 24))
    image[0, 5:13, 10:20] += 1.5
    corner = rasterio.Affine(30, 0, 500_000, 0, -30, 4_000_000)  # cells of 30 m
    with rasterio.open(
        FOLDER / "field.tif", "w", "GTiff", 24, 24, 1, "EPSG:32617", corner, "float64"
    ) as file:
        file.write(image)


def write_subjects(rng):
    regions = np.array([f"region{number}" for number in range(100)]).reshape(10, 10)
    first = [*regions[:, :-1].flat, *regions[:-1].flat]
    second = [*regions[:, 1:].flat, *regions[1:].flat]
    pd.DataFrame({"from": first, "to": second}).to_csv(FOLDER / "regions.csv", index=False)
    maps = rng.normal(size=(24, 10, 10))
    maps[:12, 2:6, 2:6] += 1
    table = pd.DataFrame(maps.reshape(24, 100).round(3), columns=regions.ravel())
    table.insert(0, "diagnosis", ["patient"] * 12 + ["control"] * 12)
    table.to_csv(FOLDER / "subjects.csv", index=False)


FOLDER.mkdir(exist_ok=True)
generator = np.random.default_rng(0)
write_points(generator)
write_layer()
write_image(generator)
write_subjects(generator)
