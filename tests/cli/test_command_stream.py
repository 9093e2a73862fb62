"""sparse-gfss stream, as a process."""

import io
import json
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
import reference as ref
from command import PROGRAM, run

import sparse_gfss as sg

IDS = [f"s{k}" for k in range(36)]
SCANNER = sg.fit(sg.as_graph(sg.torus(6), ids=IDS), 1.0)
Y = ref.noise(400, 36).round(4)
Z = SCANNER.score(Y, null="gaussian").z
PIPES = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}


@pytest.fixture(autouse=True)
def model(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    SCANNER.save("model")


def as_csv(rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows).encode()


def stream(data, *arguments):
    Path("signals").write_bytes(data)
    outcome = run("stream", "model", "signals", "--output", "out", *arguments)
    assert outcome.status == 0, outcome.err
    return [json.loads(line) for line in Path("out").read_text().splitlines()]


def test_formats():
    array = io.BytesIO()
    np.save(array, Y[:3])
    np.save(array, Y[3])
    reordered = as_csv([["time", *IDS[::-1]], *([f"t{k}", *row[::-1]] for k, row in enumerate(Y[:4]))])
    by_id = [dict(zip(IDS[::-1], row[::-1], strict=True)) for row in Y[:4].tolist()]
    lines = [Y[0].tolist(), by_id[1], {"name": "x", "values": by_id[2]}, {"values": Y[3].tolist()}]
    european = reordered.replace(b",", b";").replace(b".", b",").decode().encode("utf-16")
    for data in (
        as_csv(Y[:4]),
        array.getvalue(),
        european,
        "\n".join(map(json.dumps, lines)).encode(),
        reordered,
    ):
        records = stream(data)
        assert [record["z"] for record in records] == pytest.approx(Z[:4])
    assert [(record["name"], record["line"]) for record in records[:2]] == [("t0", 2), ("t1", 3)]


def test_bad_rows_do_not_stop_it():
    records = stream(as_csv([IDS, Y[0], Y[1, :5], ["x", *Y[1, 1:]], ["", *Y[1, 1:]], Y[2]]))
    assert [record["line"] for record in records if "error" in record] == [3, 4, 5]
    assert "got 5" in records[1]["error"] and "'x'" in records[2]["error"] and "s0" in records[3]["error"]
    assert records[-1]["z"] == pytest.approx(Z[2])
    records = stream(b'[1, 2\n{"s0": 1}\n"text"\n[[1]]\n' + json.dumps(Y[0].tolist()).encode())
    assert ["error" in record for record in records] == [True] * 4 + [False]


def test_a_wrong_header_is_bad_input():
    Path("signals").write_bytes(as_csv([range(7000, 7036), Y[0]]))
    outcome = run("stream", "model", "signals", "--output", "out")
    assert outcome.status == 2 and "--by-position" in outcome.err
    assert [
        record["z"] for record in stream(as_csv([range(7000, 7036), Y[0]]), "--by-position")
    ] == pytest.approx(Z[:1])


def test_history():
    Path("history").write_bytes(as_csv(Y[:300]))
    quiet, bad, loud = stream(as_csv([Y[300], [1], Y[301] + 9 * (np.arange(36) < 6)]), "--history", "history")
    assert (
        not quiet["alarm"] and "error" in bad and loud["step"] == 302 and loud["cluster"]["nodes"] == IDS[:6]
    )


@pytest.mark.parametrize("ending", ["interrupt", "closed pipe"])
def test_a_live_pipe_ends_cleanly(ending):
    # A test run in the background would pass on its indifference to Ctrl-C.
    code = (
        "import signal, runpy; signal.signal(2, signal.default_int_handler); runpy.run_module('sparse_gfss')"
    )
    with subprocess.Popen([PROGRAM[0], "-c", code, "stream", "model", "-"], bufsize=0, **PIPES) as process:
        for k in range(2):  # each answer comes before the next signal is sent
            process.stdin.write(as_csv(Y[k : k + 1]))
            assert json.loads(process.stdout.readline())["z"] == pytest.approx(Z[k])
        if ending == "interrupt":
            process.send_signal(signal.SIGINT)
        else:
            process.stdout.close()
            process.stdin.write(as_csv(Y[2:3]))
        assert process.wait(60) == 0
        assert process.stderr.read() in (b"", b"sparse-gfss: interrupted\n")


def test_resuming_after_a_kill():
    Path("history").write_bytes(as_csv(Y[:150]))
    monitored = ("--history", "history", "--period", "7", "--smoothing", "0.3")
    rows = [*Y[150:170], [1, 2], *Y[170:]]
    expected = stream(as_csv(rows), *monitored)
    arguments = ["--output", "resumed", "--checkpoint", "position", *monitored]
    with subprocess.Popen([*PROGRAM, "stream", "model", "-", *arguments], bufsize=0, **PIPES) as process:
        for start in (0, 50):
            process.stdin.write(as_csv(rows[start : start + 50]))
            while not Path("resumed").exists() or Path("resumed").read_text().count("\n") < start + 50:
                assert process.poll() is None
                time.sleep(0.02)
            time.sleep(0.6 * (start == 0))  # lets a checkpoint fall due
        process.kill()
    with Path("resumed").open("a") as output:
        output.write('{"index": 100, "li')  # a line cut short

    Path("other").write_bytes(as_csv(Y))
    assert "Replay" in run("stream", "model", "other", *arguments).err
    for _ in range(2):  # the second time there is nothing left to do
        assert run("stream", "model", "signals", *arguments).status == 0
        records = [json.loads(line) for line in Path("resumed").read_text().splitlines()]
        assert [record["index"] for record in records] == list(range(len(rows)))
        assert [record.get("score", 0) for record in records] == pytest.approx(
            [record.get("score", 0) for record in expected]
        )
