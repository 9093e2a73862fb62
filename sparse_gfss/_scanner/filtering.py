"""The low-pass of each signal, at its own rho."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from .._base.checks import Array
from .._base.progress import Progress
from .._graph.centring import centre
from .._graph.signals import Signals
from .._inference.energies import over_blocks
from .._kernels.blocks import block_width
from .request import Request

Filter: TypeAlias = Callable[[Array, int], Array]  # of a block and a number of threads


def low_pass(
    request: Request, signals: Signals, rhos: Array, filter_for: Callable[[float], Filter], progress: Progress
) -> Array:
    engine = request.model.engine
    laplacian = engine.laplacian
    filtered = np.empty((len(signals), laplacian.n_nodes))
    for rho in np.unique(rhos):
        chosen = np.flatnonzero(rhos == rho)
        apply = filter_for(rho)

        def work(start: int, stop: int, threads: int, chosen: Array = chosen, apply: Filter = apply) -> None:
            rows = np.array([request.one(signals, index)[1] for index in chosen[start:stop]])
            rows = request.noise.residuals(rows, True)
            centred = centre(laplacian, rows, block_width(laplacian.n_nodes, len(rows)), engine.dtype)
            zero_part = centred.zero_part[laplacian.labels] * laplacian.roots[:, None]
            smooth = apply(centred.block, threads) + zero_part
            smooth /= np.where(centred.scale > 0, centred.scale, 1)
            filtered[chosen[start:stop]] = smooth[laplacian.position, : len(rows)].T

        list(over_blocks(engine, len(chosen), work, request.threads, progress, "filter"))
    return filtered
