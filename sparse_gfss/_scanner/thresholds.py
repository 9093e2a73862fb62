"""The paper's own test of each signal."""

from collections.abc import Iterator

import numpy as np

from .._base.checks import Array
from .._graph.signals import Signals
from .._inference import paper
from .._inference.results import PaperTest
from .request import Request


def threshold_test(request: Request, signals: Signals, alpha: float) -> PaperTest:
    """At the rho where the statistic passes its threshold by the most."""
    best = [np.array(curve)[:, np.argmax(curve[0] - curve[1])] for curve in _curves(request, signals, alpha)]
    statistic, threshold, rho = np.reshape(best, (-1, 3)).T
    columns = (statistic > threshold, statistic, threshold, rho)
    return PaperTest(*(column[0].item() if signals.single else column for column in columns))


def _curves(request: Request, signals: Signals, alpha: float) -> Iterator[tuple[Array, Array, Array]]:
    """Each signal's statistic, threshold and rho."""
    engine = request.model.engine
    noise = request.noise
    if (spectrum := engine.full_spectrum) is None:
        bar = paper.threshold(engine.summary.null_sd**2 / 2, engine.laplacian.n_nodes, alpha)
        yield from ((statistic, bar, request.rhos) for statistic in request.scores(signals).statistic)
        return
    for index in range(len(signals)):
        row = noise.residuals(request.one(signals, index)[1][None], True)[0]
        yield paper.over_all_knots(engine, *spectrum, row, noise.sigma, alpha)
