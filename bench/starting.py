"""What a small job costs: the first run after installing, which compiles, and the second.

SPARSE_GFSS_EARLIER may name a folder that holds another version of the package, to time beside this one.
"""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import graphs
import numpy as np
from measure import chosen, header, row, run_sections, timed

COMMANDS = {
    "North Carolina": [
        "score", str(graphs.DATA / "nc_sids" / "sids2.shp"), "--column", "SID74", "--population", "BIR74",
        "--locate", "--report", "sids.html",
    ],
    "demo": ["demo"],
}  # fmt: skip


def _settings(source, bytecode):
    return os.environ | {
        "PYTHONPATH": str(source),
        "PYTHONPYCACHEPREFIX": bytecode,
        "PYTHONDONTWRITEBYTECODE": "",
    }


def _write_bytecode(source, bytecode):
    with tempfile.TemporaryDirectory() as folder:
        for words in COMMANDS.values():
            _run(words, folder, _settings(source, bytecode))


def _run(words, folder, settings):
    command = [sys.executable, "-m", "sparse_gfss", *words]
    subprocess.run(command, cwd=folder, env=settings, check=True, capture_output=True)


def _seconds(words, source, bytecode):
    """With Python's bytecode in place, as pip leaves it, and no kernel compiled."""
    with tempfile.TemporaryDirectory() as folder:
        run = partial(_run, words, folder, _settings(source, bytecode) | {"NUMBA_CACHE_DIR": folder})
        return timed(run)[1], timed(run, 3)[1]


def runs(names=()):
    header("Starting", "Command", "Version", "First run, s", "Later runs, s")
    sources = {"this": Path(__file__).parents[1]}
    if earlier := os.environ.get("SPARSE_GFSS_EARLIER"):
        sources["earlier"] = earlier
    with tempfile.TemporaryDirectory() as bytecode:
        for source in sources.values():
            _write_bytecode(source, bytecode)
        for name in chosen(COMMANDS, names):
            rounds = [
                [_seconds(COMMANDS[name], source, bytecode) for source in sources.values()] for _ in range(3)
            ]
            for version, times in zip(sources, np.min(rounds, axis=0), strict=True):
                row(name, version, *map(float, times))


if __name__ == "__main__":
    run_sections(runs)
