"""The pictures show the numbers that they are given."""

import io

import numpy as np
import pytest
import reference as ref

import sparse_gfss as sg


def drawn(figure):
    figure.savefig(io.BytesIO(), format="png", dpi=40)
    return figure.axes


@pytest.mark.parametrize("method", ["dense", "chebyshev"])
def test_charts(method):
    adjacency = ref.disjoint(ref.neighbours(300), ref.path(2))
    scanner, exact = sg.fit(adjacency, method=method, rng=0), ref.Exact(adjacency)
    y = ref.noise(1, 302)[0] + 15 * exact.vectors[:, 20]
    values, loadings = drawn(sg.plot.spectrum(scanner, y))[1].lines[0].get_data()
    assert values[np.argmax(loadings)] == pytest.approx(exact.values[20], rel=0.3)
    curve, result = scanner.curve(y), scanner.score(y)
    assert drawn(sg.plot.curve(curve))[0].lines[0].get_ydata() == pytest.approx(-np.log10(curve.pvalue))
    for test in (result, scanner.permutation_test(y, 99)):
        assert drawn(sg.plot.null(scanner, test))[0].lines[0].get_xdata()[0] == pytest.approx(result.z)
    assert len(drawn(sg.plot.map(scanner, y))[0].collections[0].get_offsets()) == 302


def test_a_large_map_is_pixels():
    graph = sg.torus(200)
    y = 3.0 * (graph.coordinates.max(axis=1) < 50) + ref.noise(1, 40_000)[0]
    scanner = sg.fit(graph, 1.0)
    values, _, clusters = drawn(
        sg.plot.map(scanner, y, scanner.locate(y, rng=0, n_resamples=15, max_clusters=1))
    )[:3]
    assert values.images[0].get_array()[:20, :20].mean() == pytest.approx(3, abs=0.2)
    assert clusters.images[1].get_array().count() == pytest.approx(625, rel=0.1)


def test_timeline():
    scanner, y = sg.fit(sg.torus(8), 1.0), ref.noise(230, 64)
    y[220, :16] += 4
    for results, step in ((sg.Monitor(scanner, y[:200]).stream(y[200:]), 220), (scanner.stream(y[200:]), 20)):
        assert step in drawn(sg.plot.timeline(results))[0].lines[2].get_xdata()
