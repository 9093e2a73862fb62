"""The monitor of counts."""

import json
from pathlib import Path

import numpy as np
import pytest
from command import run
from scipy import special

import sparse_gfss as sg

RNG = np.random.default_rng(0)
POINTS, MEANS = RNG.random((40, 2)), RNG.lognormal(1.5, 0.8, 40)
RANKS = np.argsort(np.argsort(((POINTS[:, None] - POINTS) ** 2).sum(axis=2), axis=1), axis=1)
SCANNER = sg.fit(sg.knn_graph(POINTS, 5), rng=0)
NEAR = RANKS[0] < 6


def days(count, factor=1.0, seed=1):
    return np.random.default_rng(seed).poisson(MEANS * factor, (count, 40)).astype(float)


def scores(readings):
    return [reading.score for reading in readings]


@pytest.fixture(scope="module")
def learnt():
    monitor = sg.Monitor(SCANNER, days(700, seed=2), alpha=0.02)
    return monitor, monitor.state()


@pytest.fixture
def monitor(learnt):
    learnt[0].restore(learnt[1])
    return learnt[0]


@pytest.mark.parametrize("factor", [1, 1.5, 0.3])
def test_a_change_everywhere_is_no_cluster(monitor, factor):
    """Readings of 500 days, at a level of 0.2, tell that rate from its double in over 99 runs of 100."""
    monitor._alpha, alpha = 1e-3, monitor.alpha  # outlines are not wanted here
    pvalues = np.array([reading.pvalue for reading in monitor.stream(days(500, factor))])
    monitor._alpha = alpha
    assert 0.1 < np.mean(pvalues <= 0.2) < 0.3


def test_it_keeps_up_with_the_likelihood_of_discs(monitor):
    discs = np.vstack([size > RANKS for size in (1, 3, 6, 12)])

    def scan(table):
        sums, best = np.cumsum(table @ discs.T, axis=0), []
        for length in (1, 3, 7):
            cases, due = sums[7:] - sums[7 - length : -length], length * discs @ MEANS
            best.append(np.where(cases > due, special.kl_div(cases, due), 0).max(axis=1))
        return np.max(best, axis=0)

    bar, start, found = np.quantile(scan(days(5000)), 0.98), monitor.state(), []
    for seed in range(80):
        table = np.vstack([days(8, seed=seed), days(3, np.where(RANKS[seed % 40] < 6, 1.4, 1), 100 + seed)])
        monitor.restore(start)
        found.append(
            [max(scores(monitor.stream(table))[-3:]) > monitor.threshold, scan(table)[-3:].max() > bar]
        )
    ours, theirs = np.mean(found, axis=0)
    assert theirs > 0.6 and ours > theirs - 0.1


@pytest.mark.parametrize(("risk", "direction"), [(3, "raised"), (0.1, "lowered")])
def test_an_alarm_has_its_cases(monitor, risk, direction):
    table = days(3, np.where(NEAR, risk, 1))
    reading = list(monitor.stream(table))[-1]
    cluster = reading.cluster
    assert (cluster.direction, cluster.indices.tolist()) == (direction, np.flatnonzero(NEAR).tolist())
    assert cluster.observed == table[:, NEAR].sum() and cluster.relative_risk == pytest.approx(risk, rel=0.4)
    assert cluster.effect_interval[0] < cluster.effect < cluster.effect_interval[1]
    assert reading.rho in SCANNER.rhos and reading.event.n_alarms >= 2


def test_weekend_clinics_with_extra_variation():
    def table(count, seed):
        closed = (np.arange(count)[:, None] % 7 >= 5) & NEAR
        return days(count, np.random.default_rng(seed).gamma(5, 0.2, (count, 40)) * ~closed, seed)

    monitor = sg.Monitor(SCANNER, table(490, 3), 0.01, period=7)
    pvalues = np.array([reading.pvalue for reading in monitor.stream(table(490, 4))])
    assert np.mean(pvalues <= 0.2) < 0.3 and np.mean(pvalues[5::7] <= 0.2) < 0.4
    assert monitor.update(days(1)[0], step=985).cluster.indices.tolist() == np.flatnonzero(NEAR).tolist()


def test_gaps_are_not_zeros(monitor):
    table = days(10)
    table[:, NEAR] = np.nan
    table[4] = np.nan
    readings = list(monitor.stream(table))
    assert not any(reading.alarm for reading in readings)
    assert (readings[0].n_missing, readings[4].n_missing, readings[4].pvalue) == (6, 40, 1)


def test_a_history_without_cases():
    history = np.zeros((100, 40))
    history[:, 0] = np.nan
    monitor = sg.Monitor(SCANNER, history, 0.05)
    assert not monitor.update(np.zeros(40)).alarm
    assert monitor.update(9.0 * (RANKS[7] < 3)).alarm


def test_a_lasting_shift_is_learnt():
    later = days(160, np.where(NEAR, 1.25, 1))
    fixed, drifting = (sg.Monitor(SCANNER, days(100, seed=5), 0.01, drift=drift) for drift in (None, 12))
    assert np.median(scores(drifting.stream(later))[-60:]) < drifting.threshold
    assert np.median(scores(fixed.stream(later))[-60:]) > fixed.threshold


@pytest.mark.parametrize("options", [{}, {"smoothing": 1.0}, {"smoothing": 0.3, "period": 2}])
def test_saving_and_batching_change_nothing(tmp_path, options):
    monitor, table = sg.Monitor(SCANNER, days(60), 0.05, **options), days(40, np.where(NEAR, 1.5, 1), 6)
    list(monitor.stream(table[:13]))
    monitor.save(tmp_path / "monitor")
    loaded = sg.Monitor.load(tmp_path / "monitor")
    assert loaded.counts and scores(map(loaded.update, table[13:])) == scores(monitor.stream(table[13:]))


def test_what_watched_roots_goes_on_doing_so(tmp_path, monkeypatch):
    """Before format version 3 that was the default, so a file or a checkpoint of then names no other."""
    monkeypatch.chdir(tmp_path)
    history, table = days(60), days(20, seed=7)
    monitor = sg.Monitor(SCANNER, history, 0.05, watch="roots")
    monitor.save("monitor")
    sg.Monitor(SCANNER, history, 0.05).restore(monitor.state())
    expected = scores(monitor.stream(table))
    assert scores(sg.Monitor.load("monitor").stream(table)) == expected
    SCANNER.save("model")
    np.save("history.npy", history)
    line = "stream model days.csv --history history.npy --alpha 0.05 --output out --checkpoint at"
    for count, flags in ((12, ["--watch", "roots"]), (20, [])):
        np.savetxt("days.csv", table[:count], "%d", ",")
        outcome = run(*line.split(), *flags)
        assert outcome.status == 0, outcome.err
    assert [json.loads(row)["score"] for row in Path("out").read_text().splitlines()] == pytest.approx(
        expected
    )
