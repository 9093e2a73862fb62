"""The pictures show the numbers that they are given."""

import io
from types import SimpleNamespace

import nibabel
import numpy as np
import pytest
import reference as ref
from image_files import AFFINE, field, scene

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


def outlined(panel):
    """The corners of the box round the last line drawn, and that line's length."""
    sides = np.array(panel.collections[-1].get_segments())
    ends = sides.reshape(-1, 2)
    return [*ends.min(axis=0), *ends.max(axis=0)], np.abs(np.diff(sides, axis=1)).sum()


@pytest.mark.parametrize("turn", [lambda array: array, lambda array: array.T[:, ::-1]])
def test_an_image_is_drawn_north_up_with_a_line_round_its_cluster(turn):
    values = scene(height=50)
    array = turn(field(values))
    scanner = sg.fit(array, 1.0)
    panel = drawn(sg.plot.map(scanner, array, scanner.locate(array, n_resamples=0)[:1]))[0]
    assert (panel.get_xlim(), panel.get_ylim()) == ((199.5, 223.5), (9.5, 27.5))
    assert outlined(panel) == ([203.5, 12.5, 209.5, 17.5], 22)
    x, y = panel.transData.transform((205, 14))
    assert panel.images[0].get_cursor_data(SimpleNamespace(x=x, y=y)) == pytest.approx(values[4, 5])


def test_a_volume_is_three_slices_through_its_cluster():
    values = ref.noise(1, 10 * 12 * 9).reshape(10, 12, 9)
    values[2:5, 3:8, 3:6] += 50
    volume = nibabel.Nifti1Image(values, AFFINE)
    scanner = sg.fit(volume, 1.0)
    panels = drawn(sg.plot.map(scanner, volume, scanner.locate(volume, n_resamples=0)[:1]))[:3]
    assert [panel.get_title() for panel in panels] == ["x (mm) = 4", "y (mm) = -2", "z (mm) = 1"]
    assert [outlined(panel)[0] for panel in panels] == [[-7, -2, 3, 4], [1, -2, 7, 4], [1, -7, 7, 3]]
