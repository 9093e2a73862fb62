"""Limits of nested cgroups, and a kernel cache that may be stale, damaged or full."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from reference import ROOT
from threadpoolctl import threadpool_info, threadpool_limits

from sparse_gfss._base import machine

G = "/sys/fs/cgroup/"
LAYOUTS = [
    {
        "/proc/self/cgroup": "0::/job/step\n",
        G + "job/memory.max": "500000000",
        G + "job/cpu.max": "100000 100000",
    },
    {G + "memory.max": "8000000000", G + "memory.current": "7500000000", G + "cpu.max": "100000 100000"},
    {
        G + "memory/memory.limit_in_bytes": "500000000",
        G + "cpu/cpu.cfs_quota_us": "9",
        G + "cpu/cpu.cfs_period_us": "9",
    },
]


@pytest.mark.parametrize("files", LAYOUTS)
def test_cgroups(files, monkeypatch):
    def read(path, *_):
        if str(path) not in files:
            raise FileNotFoundError(path)
        return files[str(path)]

    monkeypatch.setattr(Path, "read_text", read)
    assert (machine.available_memory(), machine.core_count()) == (5e8, 1)


def blas_threads(_=None):
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_blas_gets_its_threads_back_when_the_last_caller_leaves_even_by_an_error():
    with threadpool_limits(3, "blas"):
        with pytest.raises(ZeroDivisionError), machine.quiet_blas:
            assert list(machine.ordered_map(blas_threads, range(4), 2)) == [{1}] * 4
            assert blas_threads() == {1}
            raise ZeroDivisionError
        assert blas_threads() == {3}


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:This process:DeprecationWarning")
def test_a_child_that_is_forked_during_a_fit_gets_its_blas_threads_back():
    with threadpool_limits(3, "blas"), machine.quiet_blas:
        if not (child := os.fork()):
            os._exit(max(blas_threads()))
        assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 3


def test_the_kernel_cache(tmp_path):
    package = shutil.copytree(
        ROOT / "sparse_gfss", tmp_path / "sparse_gfss", ignore=shutil.ignore_patterns("__pycache__")
    )
    code = """
import numpy as np
from sparse_gfss._kernels.draws import shuffle_into as kernel
kernel(np.array([3.0]), np.array([0.5]), out := np.zeros(1))
print(out[0], len(kernel.stats.cache_hits))
"""

    def hits(prelude=""):
        environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path / "cache"), "NUMBA_CACHE_DIR": ""}
        output = subprocess.check_output(
            [sys.executable, "-c", prelude + code], cwd=tmp_path, env=environment
        ).split()
        assert float(output[0]) == 3
        return int(output[1])

    assert [hits("import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (9, 9))"), hits(), hits()] == [
        0,
        0,
        1,
    ]
    with (package / "_kernels" / "vector.py").open("a") as other_source:
        other_source.write("\n")
    assert hits() == 0
    for index in (tmp_path / "cache").rglob("*.nbi"):
        index.write_bytes(b"")
    assert hits() == 0
    assert not list(package.rglob("*.nb[ic]"))
