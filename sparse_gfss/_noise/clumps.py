"""Counts whose cases come in clumps, as in households: each node's variance is psi times the model's.

Varying rates add variance where counts are large, and clumps add it everywhere. A search that allowed only
for the first would take a clump in a village for a cluster.
"""

from dataclasses import dataclass

import numpy as np

from .._base.checks import Array
from .._kernels.blocks import WIDTH
from .._kernels.dispersion import CAP, START
from .counts import Counts, Fit
from .design import Design
from .protocol import Contrast, Evidence, Noise, Sampler, Shape

_STEPS = 8
_LEAST_PSI = 1.1  # less is not worth a test
_CLEAR = 3.0  # standard deviations of psi without clumps
_HOT_SPOTS = 2  # nodes that have no say in whether there are clumps, since they may be the cluster
_DRAWN_CELLS = 100_000  # to see how psi scatters; a large map needs few draws, for it hardly does


def _estimate(counts: Counts, rows: Array, fit: Fit, left_out: int = 0) -> tuple[Array, Array]:
    """Each row's psi and phi, as columns, by reweighted least squares that keep both in range."""
    surplus, variance, pairs = counts.surplus(rows, fit)
    if left_out:
        hottest = np.argpartition(-surplus / (variance + 1e-100), left_out, axis=1)[:, :left_out]
        variance = variance.copy()
        pairs = pairs.copy()
        for array in (surplus, variance, pairs):
            np.put_along_axis(array, hottest, 0, 1)
    extra, phi = np.full((2, len(rows), 1), START)
    for _ in range(_STEPS):
        usual = extra * variance + phi * pairs
        inverse = 1 / (variance + usual + 1e-100)
        y = np.minimum(surplus * inverse, usual * inverse + CAP * (1 + (1 + extra) ** 2 * inverse))
        a = variance * inverse
        b = pairs * inverse
        aa, ab, bb, ay, by = (
            np.einsum("ij,ij->i", *two)[:, None] for two in ((a, a), (a, b), (b, b), (a, y), (b, y))
        )
        apart = aa * bb - ab**2
        phi = np.divide(aa * by - ab * ay, apart, out=np.zeros(aa.shape), where=apart > 1e-9 * aa * bb)
        phi = np.clip(phi, 0, np.maximum(by, 0) / np.maximum(bb, 1e-100))
        extra = np.maximum((ay - ab * phi) / np.maximum(aa, 1e-100), 0)
    return 1 + extra, phi


@dataclass(frozen=True, eq=False)
class Clumped:
    counts: Counts
    sigma: None = None

    @property
    def design(self) -> Design:
        return self.counts.design

    @property
    def masses(self) -> Array:
        return self.counts.masses

    @property
    def exposure(self) -> Array:
        return self.counts.exposure

    def residuals(self, rows: Array, weighed: bool) -> Array:
        return self.counts.residuals(rows, weighed)

    def shape(self, rows: Array, nodes: Array) -> Shape:
        return self.counts.shape(rows, nodes)

    def expected(self, row: Array) -> Array:
        return self.counts.expected(row)

    def contrast(self, row: Array, inside: Array) -> Contrast:
        fit = self.counts.fit(row[None])
        psi, phi = (part.item() for part in _estimate(self.counts, row[None], fit))
        return self.counts.contrast_at(row, inside, fit, psi, phi)

    def evidence(self, rows: Array) -> Evidence:
        fit = self.counts.fit(rows)
        psi, phi = _estimate(self.counts, rows, fit)
        excess, weight, variance, _ = self.counts.evidence_at(rows, fit, phi / psi)
        return Evidence(excess / psi, weight / psi, variance)

    def sampler(self, row: Array) -> Sampler:
        fit = self.counts.fit(row[None])
        psi, phi = (part.item() for part in _estimate(self.counts, row[None], fit))
        return self.counts.drawing(row, fit.mean[0], phi, psi - 1)

    def restricted(self, keep: Array) -> "Clumped":
        return Clumped(self.counts.restricted(keep))


def with_clumps_if_seen(noise: Noise, row: Array) -> Noise:
    """Allowing for clumps costs power, so it takes clear signs of them."""
    if not isinstance(noise, Counts) or noise.sigma is not None or len(row) <= 4 * _HOT_SPOTS:
        return noise
    counts = noise

    def psi_of(rows: Array) -> Array:
        return _estimate(counts, rows, counts.fit(rows), _HOT_SPOTS)[0][:, 0]

    if (psi := psi_of(row[None])[0]) < _LEAST_PSI:
        return noise
    n_draws = int(np.clip(_DRAWN_CELLS // len(row), 4, 8 * WIDTH))
    drawn = psi_of(noise.sampler(row)(np.random.default_rng(len(row)), n_draws))
    return Clumped(noise) if psi - 1 > _CLEAR * np.sqrt(2 * np.mean((drawn - 1) ** 2)) else noise
