"""A result names the route to its p-value."""

import numpy as np
import pytest
import reference as ref

import sparse_gfss as sg

SCANNER, Y = sg.fit(ref.grid(20)), ref.noise(2, 400)
COUNTS = np.random.default_rng(0).poisson(20, (2, 400))


@pytest.mark.parametrize(
    ("y", "options", "name"),
    [
        (Y, {}, "shuffled-cumulants"),
        (COUNTS, {"population": np.ones(400), "sigma": 1}, "model-cumulants"),
        (Y, {"null": "gaussian"}, "gaussian"),
        (Y, {"null": "normal"}, "normal"),
        (Y, {"null": "bound"}, "bound"),
    ],
)
def test_each_route_has_its_name(y, options, name):
    assert SCANNER.score(y, **options).pvalue_method.tolist() == [name, name]
    assert SCANNER.score(y[0], **options).pvalue_method == name
    assert [one.pvalue_method for one in SCANNER.stream(y, **options)] == [name, name]


def test_a_permutation_test_says_so():
    assert SCANNER.permutation_test(Y[0], 9, rng=0).pvalue_method == "permutation"
