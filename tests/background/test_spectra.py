"""The fit of a background's spectrum, against Whittle's likelihood written out."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from sparse_gfss._background.spectra import Backgrounds, whittle_fit


@given(st.integers(0, 10**6))
def test_the_likeliest_spectrum_and_its_level(seed):
    rng, counts = np.random.default_rng(seed), np.arange(5.0, 65, 5)
    spectra = Backgrounds.of(4.0).at(np.geomspace(0.01, 2, 12))[::7]
    energies = rng.chisquare(counts, (5, 12)) * spectra[rng.choice(len(spectra), 5)]
    levels = (energies[:, None] / spectra).sum(axis=2) / counts.sum()
    variances = levels[..., None] * spectra
    deviances = (counts * np.log(variances) + energies[:, None] / variances).sum(axis=2)
    best, level = whittle_fit(energies, counts, spectra, np.ones(len(spectra), bool), 3)
    np.testing.assert_allclose(deviances[range(5), best], deviances.min(axis=1), rtol=1e-9)
    np.testing.assert_allclose(level, levels[range(5), best])
