"""A signal's energy over the spectrum, for pictures."""

import numpy as np

from .._base.checks import Array
from .._base.errors import require
from .._engines.protocol import Engine, Settings
from .._engines.survey import Survey
from .._graph.centring import centre
from .._kernels.blocks import WIDTH
from .._linalg import series
from .._linalg.operators import moments
from .._linalg.probes import noise_block
from .results import Spectrum

_RESOLUTION = 20  # blurs the smallest rho by about 40%


def spectrum_of(engine: Engine, row: Array, settings: Settings) -> Spectrum:
    laplacian = engine.laplacian
    rho = engine.summary.rhos[0]
    require(laplacian.rank, "A graph without edges has no spectrum to show.")
    centred = centre(laplacian, row, WIDTH, engine.dtype)
    variance = centred.energy[0] / laplacian.n_nodes or 1
    if engine.full_spectrum is not None:
        values, vectors = engine.full_spectrum
        return Spectrum(
            values, np.arange(1, len(values) + 1), (vectors @ centred.block[:, 0]) ** 2 / variance, True
        )
    operator, degree = Survey(laplacian, settings).resolving(rho, _RESOLUTION, WIDTH)
    centred.block[:, 1:] = noise_block(laplacian, WIDTH - 1, engine.dtype, np.random.default_rng(0))
    t = series.nodes(degree)
    weights = series.blurred(moments(operator, centred.block, degree, settings.threads), len(t))
    counts = weights[1:].mean(axis=0)
    ranks = np.cumsum(counts)
    values = operator.eigenvalue(t)
    shown = (ranks >= 0.5) & (ranks <= ranks[-1] - 0.5) & (values > rho / 8)
    return Spectrum(
        values[shown], ranks[shown], weights[0, shown] / variance / np.maximum(counts[shown], 1e-12), False
    )
