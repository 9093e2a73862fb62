"""Clusters for a stream of signals."""

import itertools

import numpy as np
import pytest
import reference as ref

import sparse_gfss as sg

SCANNER = sg.fit(ref.grid(10), 1.0)
PEOPLE = np.random.default_rng(0).lognormal(1, 0.5, 100)
SQUARE = (np.indices((10, 10)) < 4).all(axis=0).ravel()
QUICK = {"n_resamples": 39, "max_clusters": 2, "rng": 3}


def summary(clusters):
    return [(own.indices.tolist(), own.direction, own.pvalue, pytest.approx(own.effect)) for own in clusters]


@pytest.mark.parametrize("kind", ["values", "ties", "gaps", "counts", "one total"])
def test_each_signal_gets_what_locate_gives(kind):
    rng, options = np.random.default_rng(1), dict(QUICK)
    heights = 2.0 * np.outer(np.arange(18) % 2, SQUARE)
    signals = rng.normal(heights)
    if kind == "ties":
        signals = signals.round()
    if kind == "gaps":
        signals[::3, 50:55], options["nan_policy"] = np.nan, "mask"
    if kind == "counts":
        signals, options["population"] = rng.poisson(PEOPLE * (1 + heights)), PEOPLE
    if kind == "one total":
        signals = rng.multinomial(300, PEOPLE / PEOPLE.sum(), 18)
        options |= {"population": PEOPLE, "sigma": 1}
    alone = [summary(SCANNER.locate(y, **options)) for y in signals]
    for source in (signals, iter(signals)):
        assert list(map(summary, SCANNER.locate_each(source, **options))) == alone


def test_an_endless_stream_is_read_only_a_little_ahead():
    rng, read = np.random.default_rng(2), itertools.count()
    endless = (rng.normal(size=100) for _ in read)
    assert len(list(itertools.islice(SCANNER.locate_each(endless, **QUICK), 3))) == 3
    assert next(read) < 600


def test_a_bad_signal_is_named_after_those_before_it():
    signals = ref.noise(5, 100)
    signals[3, 7] = np.nan
    found = SCANNER.locate_each(signals, **QUICK)
    assert len(list(itertools.islice(found, 3))) == 3
    with pytest.raises(sg.InputError, match=r"ignal 3.*7"):
        next(found)
