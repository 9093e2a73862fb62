"""Groups of nodes with like masses."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from sparse_gfss._inference.mass_groups import N_GROUPS, mass_groups


@given(st.integers(0, 10**6), st.floats(0, 3))
def test_a_group_follows_the_mean_of_rank_and_logarithm(seed, sigma):
    masses = np.ceil(np.random.default_rng(seed).lognormal(3, sigma, 301))
    logs = np.log(masses) - np.log(masses.min())
    place = ((stats.rankdata(masses, "min") - 1) / len(masses) + logs / (logs.max() or 1)) / 2
    assert np.abs(mass_groups(masses) + 0.5 - N_GROUPS * place).max() <= 0.5 + 1e-9
