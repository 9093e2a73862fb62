"""Images and volumes: python bench/images.py [building] [rasters] [smoothness]"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import rasterio
from measure import Peak, apart, header, row, run_sections, timed
from scipy import ndimage
from sklearn.feature_extraction.image import grid_to_graph

import sparse_gfss as sg
from sparse_gfss._apps.smoothness import neighbour_correlation

SIDE = 256


def _mask(kind):
    if kind == "whole":
        return np.ones((SIDE,) * 3, bool)
    x, y, z = np.ogrid[-1 : 1 : SIDE * 1j, -1 : 1 : SIDE * 1j, -1 : 1 : SIDE * 1j]
    return x**2 + y**2 + z**2 < 1


def _build(tool, kind):
    """scikit-learn stops at COO with a full diagonal, and is not charged for the way to CSR."""
    mask = _mask(kind)
    build = sg.grid_graph  # names load on first use
    with Peak() as peak:
        if tool == "ours":
            graph, seconds = timed(lambda: build(mask))
        else:
            matrix, seconds = timed(lambda: grid_to_graph(*mask.shape, mask=None if mask.all() else mask))
    return seconds, peak.gb, graph.n_edges if tool == "ours" else (matrix.nnz - matrix.shape[0]) // 2


def building():
    header("The graph of a 256-cubed mask", "Mask", "Edges", "Ours, s", "Ours, GB", "Peer, s", "Peer, GB")
    for kind in ("whole", "ball"):
        *ours, n_edges = apart(_build, "ours", kind)
        *theirs, their_edges = apart(_build, "scikit-learn", kind)
        assert n_edges == their_edges
        row(kind, f"{n_edges:,}", *ours, *theirs)


def _write_raster(path, side):
    """Noise with a raised square, as strong at every size, so that the verdict's further checks run too."""
    values = np.random.default_rng(0).standard_normal((side, side), np.float32)
    values[side // 4 : side // 4 + side // 10, side // 4 : side // 4 + side // 10] += 400 / np.sqrt(
        1000 * side
    )
    place = {"transform": rasterio.Affine(30, 0, 5e5, 0, -30, 4e6), "crs": "EPSG:32611"}
    layout = {"count": 1, "dtype": "float32", "tiled": True, "compress": "deflate"}
    with rasterio.open(path, "w", "GTiff", side, side, **place, **layout) as raster:
        raster.write(values, 1)


def _command(path):
    """Seconds and the peak in GB, of the whole process."""
    start = time.perf_counter()
    command = [sys.executable, "-m", "sparse_gfss", "score", path, "--quiet"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        verdict = process.stdout.read()
        usage = os.wait4(process.pid, 0)[2]
    assert "Detected" in verdict, verdict
    return time.perf_counter() - start, usage.ru_maxrss * 1024 / 1e9


def _reading(path):
    return timed(lambda: sg.grid_graph(sg.read_image(path)))[1]


def rasters():
    header("From a GeoTIFF to a verdict", "Side", "Seconds", "Peak, GB", "Reading and the graph, s")
    with tempfile.TemporaryDirectory() as folder:
        for side in (1000, 4000):
            _write_raster(path := Path(folder) / f"{side}.tif", side)
            if side == 1000:
                _command(path)  # compiles the kernels
            row(side, *_command(path), apart(_reading, path))


def smoothness():
    """How often the verdict calls an image smooth. A raised region in independent noise is not."""
    header("Share of 200 images called smooth", "Shape", "Noise", "A raised disc", "Blur 0.4", "0.5", "1")
    rng = np.random.default_rng(0)
    for shape in ((20, 20), (50, 50), (200, 200), (20, 20, 20)):
        grid = sg.grid_graph(shape).grid
        disc = 0.25 * shape[0] > np.linalg.norm(np.indices(shape).T - 0.4 * shape[0], axis=-1).T
        shares = []
        for height, blur in ((0, 0), (3, 0), (0, 0.4), (0, 0.5), (0, 1)):
            images = (
                ndimage.gaussian_filter(rng.normal(size=shape), blur) + height * disc for _ in range(200)
            )
            shares.append(np.mean([neighbour_correlation(grid, y.ravel()) is not None for y in images]))
        row(" x ".join(map(str, shape)), *shares)


if __name__ == "__main__":
    run_sections(building, rasters, smoothness)
