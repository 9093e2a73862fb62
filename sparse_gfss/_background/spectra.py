"""Noise that is correlated over a short range: its spectrum, as fitted to a signal's energy by band.

The spectrum is s (1 + tau lambda / shape)^-shape. A shape of 1 is an autoregression, a large one a
Gaussian blur, and a negative one a moving average. A nugget, such as measurement error, is a share of s that
is white. Only the smooth end of the spectrum is fitted, since only that end is tested.
"""

from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from .._base.checks import Array

_SHAPES = (1.0, 1.5, 2.5, 8.0, -4.0)
# For each shape. They lie closer where a small nugget already changes the fitted bands.
_NUGGETS = {
    1.0: (0.15, 0.25, 0.35, 0.5, 0.65),
    8.0: (0.05, 0.1, 0.2, 0.4),
    40.0: (0.01, 0.02, 0.035, 0.06, 0.15, 0.3),
}
_SHORT_STEPS = 30  # candidate short ranges
_LONG_STEPS = 25  # candidate long ranges
_LONGEST = 30  # the longest, in short ranges
SHORT_RANGE = 4.3  # edges
_DEMANDED = 6.0  # twice the log likelihood ratio at which a longer range is believed: about 1% by chance
_NUGGET_DEMANDED = 4.0  # the same for a nugget; lower, because missing one raises false alarms


class Backgrounds(NamedTuple):
    """Candidate spectra, each 1 at eigenvalue 0."""

    taus: Array
    shapes: Array
    nuggets: Array
    short: Array

    @classmethod
    def of(cls, hops: float) -> "Backgrounds":
        """tau * hops is the square of the range in edges."""
        short = np.linspace(0, 1, _SHORT_STEPS + 1)[1:]
        every = np.append(short, np.geomspace(1, _LONGEST, _LONG_STEPS + 1)[1:])
        # A long range with a nugget would explain away any large region.
        shares, shapes, nuggets = np.array(
            [(0, 1, 0), *product(every, _SHAPES, [0])]
            + [row for shape, own in _NUGGETS.items() for row in product(short, [shape], own)]
        ).T
        return cls(shares**2 * SHORT_RANGE**2 / hops, shapes, nuggets, shares <= 1)

    def _bases(self, eigenvalues: Array) -> Array:
        return 1 + np.outer(self.taus / self.shapes, eigenvalues)

    def at(self, eigenvalues: Array) -> Array:
        smooth = np.maximum(self._bases(eigenvalues), 1e-3) ** -self.shapes[:, None]
        return smooth + self.nuggets[:, None] * (1 - smooth)

    def slopes(self, eigenvalues: Array) -> Array:
        """How the log of each spectrum falls as tau grows, up to a factor."""
        correlated = 1 - self.nuggets[:, None] / np.maximum(self.at(eigenvalues), 1e-300)
        return correlated * eigenvalues / np.maximum(self._bases(eigenvalues), 0.1)


def _likeliest(energies: Array, counts: Array, spectra: Array, among: Array) -> tuple[Array, Array]:
    """For each row, the best by Whittle's likelihood of the spectra that `among` marks, and its deviance."""
    total = counts.sum()
    # At a geometric mean of 1, a spectrum's deviance grows with its level, so only the least needs a log.
    weights = np.exp(np.log(spectra[among]) @ counts / total)[:, None] / spectra[among] / total
    levels = energies @ weights.T
    best = levels.argmin(axis=1)
    return np.flatnonzero(among)[best], total * np.log(np.maximum(levels[np.arange(len(best)), best], 1e-300))


def demand_nugget(energies: Array, counts: Array, spectra: Array, backgrounds: Backgrounds) -> Array:
    """For each row of energies in the untested bands, whether its spectrum levels off.

    Without a nugget, such a field's fit falls short at the smooth end, and rejects. But white noise with a
    raised region looks like a field with a nugget, so the tested bands have no say.
    """
    deviance = partial(_likeliest, energies, counts, spectra)
    plain = backgrounds.nuggets == 0
    return deviance(plain)[1] - deviance(~plain)[1] > _NUGGET_DEMANDED


def whittle_fit(
    energies: Array, counts: Array, spectra: Array, short: Array, first_untested: int
) -> tuple[Array, Array]:
    """For each row of energies by band, the likeliest of these spectra and its level.

    A raised region looks much like a longer range. So the range is short, unless the bands that are not
    tested demand more.
    """
    best = _likeliest(energies, counts, spectra, short)[0]
    if not short.all():
        upper = energies[:, first_untested:], counts[first_untested:], spectra[:, first_untested:]
        demanded = _likeliest(*upper, short)[1] - _likeliest(*upper, ~short)[1] > _DEMANDED
        best[demanded] = _likeliest(energies[demanded], counts, spectra, np.ones_like(short))[0]
    return best, np.maximum((energies / spectra[best]).sum(axis=1) / counts.sum(), 1e-300)
