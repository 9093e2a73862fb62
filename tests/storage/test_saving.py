"""Saved scanners."""

import hashlib
import signal
import subprocess
import sys

import numpy as np
import pytest
import reference as ref

import sparse_gfss as sg
from sparse_gfss._storage.archive import read_archive, write_archive

STORED = ref.ROOT / "tests" / "saved_v1"
KINDS = {
    "dense": {"method": "dense"},
    "deflation-direct": {"method": "deflation", "solver": "direct"},
    "deflation-multigrid": {"method": "deflation", "solver": "multigrid"},
    "chebyshev": {"method": "chebyshev"},
    "resolvent-direct": {"method": "resolvent", "solver": "direct"},
    "resolvent-jacobi": {"method": "resolvent", "solver": "jacobi"},
}


def stored_graph(kind):
    """The graph of the files in saved_v1, which are never written again."""
    n = 240 if "multigrid" in kind else 24
    return sg.as_graph(ref.disjoint(ref.cycle(n - 4) * 2, ref.path(4)), ids=[f"0{k}" for k in range(n)])


@pytest.mark.parametrize("kind", KINDS)
def test_version_1_files_still_open(kind):
    scanner, graph = sg.load(STORED / f"{kind}.gfss"), stored_graph(kind)
    y, exact = ref.noise(1, graph.n_nodes)[0], ref.Exact(graph.adjacency)
    assert (
        scanner.ids.tolist() == graph.ids.tolist() and (scanner.graph.adjacency != graph.adjacency).nnz == 0
    )
    assert scanner.curve(y).z == pytest.approx(
        [exact.z(y, rho, None) for rho in (0.01, 0.01 * 2**0.5, 0.02)], abs=0.04
    )
    assert 0 < scanner.score(y).pvalue < 1


def test_a_solver_s_slow_mode_is_saved(tmp_path):
    graph, y = ref.power_law(900), ref.noise(40, 900)
    scanner = sg.fit(graph, 1.5, method="resolvent", solver="jacobi", rng=0)
    assert scanner._model.engine.operator.solver.slow_mode is not None
    scanner.save(tmp_path / "model")
    loaded = sg.load(tmp_path / "model").score(y, sigma=1)
    assert (loaded.z == scanner.score(y, sigma=1).z).all()
    assert np.std(loaded.z - ref.Exact(graph).z(y, 1.5)) <= 0.01


def test_a_version_1_slow_mode_still_opens():
    scanner, y = sg.load(STORED / "resolvent-slow-mode.gfss"), ref.noise(40, 900)
    assert scanner._model.engine.operator.solver.slow_mode is not None
    exact = ref.Exact(scanner.graph.adjacency).z(y, 1.5)
    assert scanner.score(y, sigma=1).z == pytest.approx(exact, abs=0.06)


def test_a_version_1_monitor_still_opens():
    monitor = sg.Monitor.load(STORED / "monitor.gfss")
    assert (monitor.step, monitor.alpha) == (60, 0.05)
    assert monitor.update(20.0 * (np.arange(24) >= 20)).cluster.nodes.tolist() == ["020", "021", "022", "023"]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("rho", [0.3, None])
def test_loaded_streamed_and_fresh_agree(kind, rho, tmp_path, monkeypatch):
    graph = sg.knn_graph(ref.noise(400, 2), 5, ids=[f"\u00e9{k}" for k in range(400)])
    scanner, y = sg.fit(graph, rho, rng=0, **KINDS[kind]), ref.noise(40, 400)
    scanner.save(tmp_path / "model")
    monkeypatch.setattr("sparse_gfss._scanner.model.build_engine", None)  # loading fits nothing
    loaded = sg.load(tmp_path / "model")
    assert repr(loaded) == repr(scanner) and (loaded.graph.coordinates == graph.coordinates).all()
    for name, expected in vars(scanner.score(y)).items():
        assert getattr(loaded.score(y), name) == pytest.approx(expected)
        assert [getattr(result, name) for result in loaded.stream(iter(y))] == pytest.approx(expected)
    assert loaded.filter(y[0]) == pytest.approx(scanner.filter(y[0]))
    assert [path.name for path in tmp_path.iterdir()] == ["model"]


def test_damaged_files(tmp_path):
    whole, path = (STORED / "chebyshev.gfss").read_bytes(), tmp_path / "model"
    newer = whole[:8] + b"\x63" + whole[9:-32]
    flipped = [whole[:k] + bytes([whole[k] ^ 1]) + whole[k + 1 :] for k in range(12, len(whole), 211)]
    cases = [
        (b"", "not a file saved"),
        (whole[:10], "truncated"),
        (whole[:-1], "truncated"),
        (whole + b"x", "altered"),
    ]
    for data, cause in [
        *cases,
        (newer + hashlib.sha256(newer).digest(), "version 99"),
        *((data, "altered") for data in flipped),
    ]:
        path.write_bytes(data)
        with pytest.raises(sg.InputError, match=cause):
            sg.load(path)
    with pytest.raises(sg.InputError, match="holds a monitor"):
        sg.load(STORED / "monitor.gfss")
    with pytest.raises(sg.InputError, match="Cannot write"):
        sg.load(STORED / "dense.gfss").save(tmp_path / "absent" / "model")


def arrays_in(tree):
    for key, value in tree.items() if isinstance(tree, dict) else enumerate(tree):
        if isinstance(value, np.ndarray):
            yield tree, key
        elif isinstance(value, dict | list):
            yield from arrays_in(value)


@pytest.mark.parametrize("kind", KINDS)
def test_a_valid_checksum_does_not_excuse_bad_arrays(kind, tmp_path):
    tree = read_archive(STORED / f"{kind}.gfss", "scanner", dict)
    for holder, key in list(arrays_in(tree)):
        good = holder[key]
        wrong = [good[: len(good) // 32]]
        if good.dtype.kind == "u":
            wrong += [np.append(good[:-1], 10**9).astype(good.dtype), good.astype(float)]
        for holder[key] in wrong:
            write_archive(tmp_path / "model", "scanner", tree)
            with pytest.raises(sg.InputError, match="not a valid"):
                sg.load(tmp_path / "model")
        holder[key] = good


def test_kill_during_save(tmp_path):
    earlier = (STORED / "dense.gfss").read_bytes()
    (path := tmp_path / "model").write_bytes(earlier)
    code = f"""
import hashlib, os, signal, sparse_gfss as sg
scanner = sg.load({str(STORED / "deflation-multigrid.gfss")!r})
class Fatal:
    size = 0
    def update(self, piece):
        self.size += len(piece)
        if self.size > 20_000: os.kill(os.getpid(), signal.SIGKILL)
hashlib.sha256 = Fatal
scanner.save({str(path)!r})
"""
    assert subprocess.run([sys.executable, "-c", code]).returncode == -signal.SIGKILL
    assert path.read_bytes() == earlier
    assert next(tmp_path.glob(".model.*.tmp")).stat().st_size > 0  # the kill did land mid-write
