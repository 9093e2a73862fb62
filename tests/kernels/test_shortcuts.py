"""The compiler's shortcuts give what NumPy and Python give."""

import numpy as np

from sparse_gfss._kernels.compile import kernel


def allocations(rows, scale):
    counts = np.zeros((rows, np.uint32(3)), np.int32)
    marks = np.full(rows, -1, np.int8)
    plain = np.empty(rows)
    for row in range(rows):
        plain[row] = row if scale is None else row * scale[0]
    return counts, marks, plain, np.zeros(0)


def extremes(small, large, signed, real):
    return min(small, large), max(small, large), min(signed, 2), max(signed, 0.5), max(real, 1), min(1, real)


def test_allocations():
    compiled = kernel(allocations)
    for scale in (None, np.array([0.5])):
        for ours, numpy_s in zip(compiled(5, scale), allocations(5, scale), strict=True):
            np.testing.assert_array_equal(ours, numpy_s, strict=True)


def test_extremes():
    compiled = kernel(extremes)
    for real in (-2.0, 3.0, np.nan):
        given = np.uint64(1), np.uint64(2**63 + 5), -3, real
        np.testing.assert_equal(compiled(*given), extremes(*given))
