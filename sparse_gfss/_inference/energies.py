"""Runs signals through an engine, a block at a time, on threads."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields
from typing import TypeVar

import numpy as np

from .._base.checks import Array
from .._base.errors import require
from .._base.machine import ordered_map
from .._base.progress import Progress, tracked
from .._engines.protocol import Engine
from .._graph.centring import centre
from .._kernels.blocks import NARROW_FROM, WIDTH, block_width

Outcome = TypeVar("Outcome")
_THREADS_FROM = 500


@dataclass(frozen=True)
class Energies:
    """In units of the noise variance. The first axis is the signal."""

    filtered: Array  # y' F y at each rho
    error: Array
    total: Array  # y' y after centring
    shape: Array
    unevenness: Array  # how much groups of nodes with unequal noise add to the null's variance, as a share
    cumulants: Array  # (signals, 5, rhos): conditional ones, where the null depends on the signal, or zeros
    strong: Array  # 1 where a signal still needs the engine's finer one

    @classmethod
    def empty(cls, n_signals: int, n_rhos: int) -> "Energies":
        return cls(
            *(
                np.zeros((n_signals, *shape))
                for shape in ((n_rhos,), (n_rhos,), (), (3,), (), (5, n_rhos), ())
            )
        )

    def put(self, start: int, part: "Energies") -> None:
        self.put_at(slice(start, start + len(part.total)), part)

    def put_at(self, signals: slice | Array, part: "Energies") -> None:
        for item in fields(self):
            getattr(self, item.name)[signals] = getattr(part, item.name)


def rows_at_once(engine: Engine) -> int:
    """BLAS reads every eigenvector for each call, so it wants many signals in one."""
    return 16 * WIDTH if engine.uses_blas else WIDTH


def measure(
    engine: Engine,
    rows: Array,
    sigma: float | None,
    threads: int = 1,
    refine: bool = True,
    n_noisy: int | None = None,
) -> Energies:
    """One block of signals. Without sigma, their energy is shared among `n_noisy` nodes, or all."""
    n_noisy = n_noisy or engine.laplacian.n_nodes
    count = len(rows)
    centred = centre(engine.laplacian, rows, block_width(engine.laplacian.n_nodes, count), engine.dtype)
    with np.errstate(over="ignore"):
        noise = centred.energy / n_noisy if sigma is None else (sigma * centred.scale) ** 2
    noise = np.where(centred.energy > 0, np.minimum(noise, 1e250), 1)
    require(noise.min() > 1e-200, "The values are over 1e100 times sigma. Check the units of both.")
    energy, error, strong = engine.energies(centred.block, noise, threads, refine)
    factor = (centred.energy > 0) / noise
    filtered = (energy + centred.zero_energy[:, None]) * factor[:, None]
    energies = Energies(
        filtered[:count],
        (error * factor[:, None])[:count],
        (centred.energy * factor)[:count],
        centred.shape.T[:count],
        np.zeros(count),
        np.zeros((count, 5, energy.shape[1])),
        (strong * np.ones(len(energy)))[:count],
    )
    if refine and engine.finer and len(lanes := np.flatnonzero(energies.strong)):
        del centred
        energies.put_at(lanes, measure(engine.finer, rows[lanes], sigma, threads, n_noisy=n_noisy))
    return energies


def over_blocks(
    engine: Engine,
    n_signals: int,
    work: Callable[[int, int, int], Outcome],
    threads: int,
    progress: Progress,
    stage: str,
) -> Iterator[tuple[int, Outcome]]:
    """Yield start and work(start, stop, threads). Each block gets a thread; a lone block gets them all."""
    n_nodes = engine.laplacian.n_nodes
    threads = 1 if engine.uses_blas or n_nodes < _THREADS_FROM else threads
    size = 4 if n_nodes >= NARROW_FROM and n_signals <= min(4 * threads, 12) else rows_at_once(engine)
    starts = range(0, n_signals, size)
    inner = max(1, threads // max(len(starts), 1))
    outcomes = ordered_map(
        lambda start: work(start, min(start + size, n_signals), inner), starts, min(threads, len(starts))
    )
    return zip(starts, tracked(outcomes, len(starts), stage, progress), strict=True)
