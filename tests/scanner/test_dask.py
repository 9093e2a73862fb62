"""A real cluster of worker processes on loopback."""

import json
import os
import signal
import subprocess
import sys

import dask.array as da
import numpy as np
import pytest
import reference as ref
from distributed import Client, LocalCluster

import sparse_gfss as sg

pytestmark = pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::DeprecationWarning", "ignore:Port 8787"
)
GRAPH, Y = ref.neighbours(400), ref.noise(120, 400)


@pytest.fixture(scope="module")
def cluster():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    workers = []
    with LocalCluster(n_workers=0, **options) as local, Client(local, set_as_default=False) as client:
        yield client, workers
        for worker in workers:
            worker.kill()
            worker.wait()


@pytest.fixture
def client(cluster):
    """Two live workers. They are started here, so that no test depends on a restart by Dask."""
    client, workers = cluster
    workers[:] = [worker for worker in workers if worker.poll() is None]
    command = [sys.executable, "-m", "distributed.cli.dask_worker", client.scheduler.address]
    options = ["--no-nanny", "--no-dashboard", "--nthreads", "1", "--host", "127.0.0.1"]
    while len(workers) < 2:
        workers.append(subprocess.Popen([*command, *options], stderr=subprocess.DEVNULL))
    client.wait_for_workers(2, timeout=120)
    return client


@pytest.mark.parametrize("method", ["dense", "deflation", "chebyshev", "resolvent"])
def test_results_agree_though_a_worker_is_killed(client, method, tmp_path):
    scanner, mark = sg.fit(GRAPH, method=method, rng=0), str(tmp_path / "killed")

    def die_once(chunk, block_id=None):
        if block_id[0] == 3 and not os.path.exists(mark):
            with open(mark, "w") as file:
                file.write(str(os.getpid()))
            os.kill(os.getpid(), signal.SIGKILL)
        return chunk

    with client.as_current():
        result = scanner.score(
            da.from_array(Y, chunks=(20, -1)).map_blocks(die_once, dtype=float, meta=Y[:0])
        )
    assert os.path.exists(mark)
    for name, expected in vars(scanner.score(Y)).items():
        assert getattr(result, name) == pytest.approx(expected)


def test_permutations_agree(client):
    scanner = sg.fit(GRAPH, 0.3, method="chebyshev")
    here = scanner.permutation_test(Y[0], 1500, rng=1)
    with client.as_current():
        spread = scanner.permutation_test(da.from_array(Y[0]), 1500, rng=1)
    assert spread.pvalue == here.pvalue and spread.null_distribution == pytest.approx(here.null_distribution)
    early = [
        scanner.permutation_test(Y[0], 9999, rng=1, stop_after=5, client=where).n_resamples
        for where in (client, None)
    ]
    assert early[0] == early[1] < 9999


def test_without_a_cluster_and_with_bad_input():
    scanner, y = sg.fit(GRAPH, 0.3), Y.copy()
    assert scanner.score(da.from_array(Y, chunks=(50, 100))).z == pytest.approx(scanner.score(Y).z)
    assert scanner.score(da.from_array(Y[0])).z == pytest.approx(scanner.score(Y[0]).z)
    y[77, 3] = np.nan
    with pytest.raises(sg.InputError, match="signal 77, node 3"):
        scanner.score(da.from_array(y, chunks=(20, -1)))


def test_the_command(client, tmp_path):
    scanner = sg.fit(GRAPH, 0.3)
    scanner.save(tmp_path / "model")
    np.save(tmp_path / "y.npy", Y)
    arguments = [
        "score",
        tmp_path / "y.npy",
        "--model",
        tmp_path / "model",
        "--json",
        "--scheduler",
        client.scheduler.address,
    ]
    output = subprocess.run(
        [sys.executable, "-m", "sparse_gfss", *arguments], capture_output=True, check=True
    ).stdout
    assert [row["z"] for row in json.loads(output)["results"]] == pytest.approx(scanner.score(Y).z)


def test_a_comparison_is_the_same_on_a_cluster(client):
    scanner, options = sg.fit(GRAPH, rng=0), {"n_resamples": 499, "rng": 0}
    here, there = (scanner.compare(Y[:10], Y[10:30], client=own, **options) for own in (None, client))
    assert here.pvalue == there.pvalue and here.clusters[0].pvalue == there.clusters[0].pvalue


def test_workers_locate_what_one_process_does(client):
    scanner, options = sg.fit(GRAPH, 1.0), {"n_resamples": 19, "max_clusters": 1, "rng": 0}
    here, there = (list(scanner.locate_each(Y[:40], client=where, **options)) for where in (None, client))
    assert [(top.pvalue, top.indices.tolist()) for (top,) in there] == [
        (top.pvalue, top.indices.tolist()) for (top,) in here
    ]
