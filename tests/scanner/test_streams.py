"""Scanner.stream and the Monitor."""

import itertools
import queue

import numpy as np
import pytest
import reference as ref

import sparse_gfss as sg

N = 144
SCANNER = sg.fit(sg.torus(12))
PATCH = np.isin(np.arange(N), np.add.outer(12 * np.arange(4), np.arange(4)))


def test_order_with_a_reused_buffer():
    y, buffer = ref.noise(700, N), np.empty(N)

    def source():
        for buffer[:] in y:
            yield buffer

    for signals in (source(), y, y.tolist()):
        assert [result.z for result in SCANNER.stream(signals)] == pytest.approx(SCANNER.score(y).z)
    assert list(SCANNER.stream([])) == []


def test_a_source_that_waits_for_each_result():
    answered = queue.Queue()

    def source():
        for row in ref.noise(5, N):
            yield row
            answered.get(timeout=60)

    assert len([answered.put(result) for result in SCANNER.stream(source())]) == 5


def test_an_endless_source_is_read_only_a_little_ahead():
    counter, row = itertools.count(), ref.noise(1, N)[0]
    results = sg.fit(sg.torus(12), 0.5, n_jobs=2).stream(row for _ in counter)
    assert len(list(itertools.islice(results, 1000))) == 1000
    results.close()
    assert next(counter) < 1300


@pytest.mark.parametrize("wrap", [iter, np.array])
def test_results_before_a_bad_signal_are_kept(wrap):
    y, seen = ref.noise(40, N), []
    y[21, 5] = np.nan
    with pytest.raises(sg.InputError, match="signal 21, node 5"):
        for result in SCANNER.stream(wrap(y)):
            seen.append(result)
    assert len(seen) == 21
    assert len(list(SCANNER.stream(wrap(y), nan_policy="omit"))) == 40


def test_a_failing_source_fails_the_stream():
    with pytest.raises(ZeroDivisionError):
        list(SCANNER.stream(ref.noise(1, N)[0] * (1 / k) for k in (2, 1, 0)))


def ordinary(steps, period=None, seed=0):
    """Node-wise levels and scales, spatial correlation, and a cycle if asked."""
    fixed = np.random.default_rng(99)
    correlated = (
        2 * ref.Exact(sg.torus(12).adjacency).filter(ref.noise(steps, N, seed), 0.1)
        + ref.noise(steps, N, seed + 1) / 2
    )
    cycle = 4 * np.sin(2 * np.pi * np.arange(steps) / period)[:, None] * PATCH if period else 0
    return fixed.normal(50, 10, N) + fixed.lognormal(0, 0.7, N) * (correlated + cycle)


@pytest.mark.parametrize(
    ("options", "missing"), [({}, 0), ({"period": 24}, 0), ({"smoothing": 0.3}, 0), ({}, 0.15)]
)
def test_false_alarm_rate(options, missing):
    y = ordinary(7400, options.get("period"))
    assert (
        np.mean(SCANNER.score(y[:200] - y.mean(axis=0), null="gaussian").pvalue < 0.02) > 0.3
    )  # white noise is the wrong null
    y[2400:][np.random.default_rng(0).random((5000, N)) < missing] = np.nan
    readings = list(sg.Monitor(SCANNER, y[:2400], alpha=0.02, **options).stream(y[2400:]))
    assert 0.01 <= np.mean([reading.alarm for reading in readings]) <= 0.04
    assert all(
        reading.alarm == (reading.pvalue <= 0.02) == (reading.cluster is not None) for reading in readings
    )


def test_an_alarm_says_where():
    y = ordinary(501)
    y[::7, 3], y[:, 100], y[:, 101] = np.nan, np.nan, 5.0  # a flaky sensor, a dead one and a stuck one
    reading = sg.Monitor(SCANNER, y[:500]).update(y[500] - 5 * PATCH * np.nan_to_num(y.std(axis=0)))
    assert reading.alarm and reading.n_missing == 1 and reading.cluster.direction == "lowered"
    assert PATCH[reading.cluster.nodes].mean() > 0.8


def test_smoothing_catches_a_slow_outbreak():
    y = ordinary(1100)
    outbreak = y[1000:] + 0.9 * PATCH * y.std(axis=0)
    sharp, slow = (
        [
            reading.alarm
            for reading in sg.Monitor(SCANNER, y[:1000], smoothing=w, watch="levels").stream(outbreak)
        ]
        for w in (None, 0.1)
    )
    assert np.mean(sharp) < 0.3 and np.mean(slow) > 0.7


def test_a_saved_monitor_resumes_exactly(tmp_path):
    y = ordinary(330, 10)
    monitor = sg.Monitor(SCANNER, y[:303], 0.05, period=10, smoothing=0.2)
    readings = monitor.stream(y[303:])
    next(readings)
    monitor.save(tmp_path / "state")
    resumed = sg.Monitor.load(tmp_path / "state")
    for reading, row in zip(readings, y[304:], strict=True):
        again = resumed.update(row)
        assert (again.step, again.score) == (reading.step, pytest.approx(reading.score))


def test_too_little_history():
    with pytest.raises(sg.InputError, match="at least 1,000 signals"):
        sg.Monitor(SCANNER, ordinary(500), alpha=0.001)
    with pytest.raises(sg.InputError, match="period"):
        sg.Monitor(SCANNER, ordinary(500), period=288)
