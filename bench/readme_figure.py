"""Draws the README's picture: python bench/readme_figure.py"""

from pathlib import Path

import numpy as np

import sparse_gfss as sg

rng = np.random.default_rng(0)
points = rng.random((50_000, 2)) * (1.6, 1)
y = rng.standard_normal(len(points)) + 0.6 * (np.hypot(*(points - (1.05, 0.4)).T) < 0.16)
scanner = sg.fit(sg.knn_graph(points), rng=0)
figure = sg.plot.map(scanner, y, scanner.locate(y, rng=0, n_resamples=99, max_clusters=1))
figure.savefig(Path(__file__).parents[1] / "docs" / "figures" / "demo.png", dpi=80, bbox_inches="tight")
