"""Draws the manual's pictures: python bench/figures.py. The report's needs Chromium."""

import contextlib
import os
import re
import shlex
import shutil
import subprocess
import tempfile
from pathlib import Path

import graphs
import numpy as np
from matplotlib.figure import Figure
from measure import run_sections

import sparse_gfss as sg
from sparse_gfss._cli import main

DOCS = Path(__file__).resolve().parents[1] / "docs"
FIGURES = DOCS / "figures"


def disc(n, rise):
    rng = np.random.default_rng(0)
    points = rng.random((n, 2)) * (1.6, 1)
    noise = rng.standard_normal(n)
    return points, noise, noise + rise * (np.hypot(*(points - (1.05, 0.4)).T) < 0.16)


def demo():
    points, _, y = disc(50_000, 0.6)
    scanner = sg.fit(sg.knn_graph(points), rng=0)
    figure = sg.plot.map(scanner, y, scanner.locate(y, rng=0, n_resamples=99, max_clusters=1))
    figure.savefig(FIGURES / "demo.png", dpi=80, bbox_inches="tight")


def patterns():
    points, noise, y = disc(2000, 1.2)
    values, vectors = np.linalg.eigh(graphs.laplacian(sg.knn_graph(points)).toarray())
    figure = Figure((10, 2), layout="constrained")
    for axes, k in zip(figure.subplots(1, 4), (1, 8, 50, 600), strict=True):
        limit = np.quantile(np.abs(vectors[:, k]), 0.97)
        axes.scatter(*points.T, c=vectors[:, k], s=9, cmap="RdBu_r", vmin=-limit, vmax=limit)
        axes.set(title=f"$\\lambda$ = {values[k]:.2g}", xticks=[], yticks=[])
    figure.savefig(FIGURES / "patterns.png", dpi=85)

    figure, bands = Figure((10, 3), layout="constrained"), np.split(np.arange(1, 2000), 8 * 2 ** np.arange(8))
    left, right = figure.subplots(1, 2, sharex=True)
    for signal, label, colour in ((noise, "noise", "grey"), (y, "noise and a raised disc", "firebrick")):
        energies = (signal @ vectors) ** 2
        means = [(values[band].mean(), energies[band].mean()) for band in bands]
        left.semilogx(*np.transpose(means), "o-", label=label, color=colour)
    left.set(xlabel="Roughness, $\\lambda$", ylabel="Mean energy of a pattern", ylim=0)
    left.legend()
    right.plot(values[1:], np.minimum(1, 0.3 / values[1:]), color="black")
    right.set(xlabel="Roughness, $\\lambda$", ylabel="Weight, for rho = 0.3")
    figure.savefig(FIGURES / "energy.png", dpi=85)


def guides():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("data").symlink_to(graphs.DATA)
        for page in DOCS.glob("guide-*.md"):
            names = {}
            for language, code in re.findall(
                r"^```(python|sh)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S
            ):
                if language == "python":
                    exec(code, names)
                    continue
                for line in code.splitlines():
                    main(shlex.split(line)[1:])
        for picture in Path().glob("*.png"):
            shutil.copy(picture, FIGURES)


def report():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for part in (graphs.DATA / "nc_sids").glob("sids2.*"):
            shutil.copy(part, folder)
        main(shlex.split("score sids2.shp --column SID74 --population BIR74 --locate --report a.html"))
        flags = ["--headless", "--no-first-run", f"--user-data-dir={folder}"]
        flags += ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
        flags += ["--host-resolver-rules=MAP * ~NOTFOUND", "--hide-scrollbars", "--window-size=1050,1010"]
        if hasattr(os, "geteuid") and os.geteuid() == 0:  # Chromium will not start as root otherwise
            flags.append("--no-sandbox")
        subprocess.run(
            ["chromium", *flags, f"--screenshot={FIGURES / 'report.png'}", f"file://{folder}/a.html"],
            check=True,
            capture_output=True,
        )


if __name__ == "__main__":
    run_sections(demo, patterns, guides, report)
