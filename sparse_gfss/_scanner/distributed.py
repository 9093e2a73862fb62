"""Spreads scoring and permutations over a Dask cluster.

The scanner goes to each worker once, as scattered data. A task uses one thread, because Dask
already runs a task on each core.
"""

import contextlib
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base.checks import Array
from .._base.errors import InputError, optional_import
from .._graph.signals import Signals, Values
from .._inference.energies import Energies
from .._inference.permutation import Resampling, Runner
from .._inference.results import Result
from .._inference.scoring import Scores
from .request import Request

_ATTEMPTS = 3


def _active_client() -> Any:
    try:
        from distributed import get_client

        return get_client()
    except (ImportError, ValueError):
        return None


def connect(address: str) -> Any:
    distributed = optional_import("distributed", "dask", "--scheduler")
    try:
        return distributed.Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address}: {error}") from error


class _Parcel:
    """Keeps Dask from looking inside a job, and so from copying or hashing its arrays."""

    def __init__(self, job: Callable[..., Any]) -> None:
        self.job = job

    def __sizeof__(self) -> int:
        return 10**8  # large, so that the scheduler moves tasks to it and not it to tasks


def _run(parcel: _Parcel, *arguments: Any) -> Any:
    return parcel.job(*arguments)


def _parcels(client: Any, job: Callable[..., Any]) -> Iterator[Any]:
    """The job on every worker. Scattered data dies with its last holder: ask again after such a loss."""
    for _ in range(_ATTEMPTS):
        yield client.scatter(_Parcel(job), broadcast=True, hash=False)
    raise RuntimeError(
        f"The cluster lost every copy of the scanner {_ATTEMPTS} times. Do its workers have enough memory?"
    )


class Workers:
    """A cluster that holds one job, and runs it on any number of items."""

    def __init__(self, client: Any, job: Callable[[Any], Any]) -> None:
        self._client = client
        self._parcels = _parcels(client, job)
        self._parcel = next(self._parcels)
        self.ahead = 4 * max(
            sum(client.nthreads().values()), 1
        )  # few enough that an early stop wastes little

    def map(self, items: Iterable[Any]) -> Generator[Any, None, None]:
        """The outcomes in order. Items that a lost worker held are run again."""
        waiting = deque(items)
        running = deque[tuple[Any, Any]]()
        while waiting or running:
            try:
                while waiting and len(running) < self.ahead:
                    running.append(
                        (waiting[0], self._client.submit(_run, self._parcel, waiting[0], pure=False))
                    )
                    waiting.popleft()
                outcome = running[0][1].result()
            except CancelledError:
                waiting.extendleft(item for item, _ in reversed(running))
                running.clear()
                self._parcel = next(self._parcels)
                continue
            running.popleft()
            yield outcome


@dataclass(frozen=True, eq=False)
class _ChunkScorer:
    request: Request

    def __call__(self, chunk: Any, first: int) -> Scores:
        return self.request.scores(replace(self.request.signals(chunk), first=first))


def score_chunks(request: Request, y: Values) -> Result:
    import dask

    n_nodes = len(request.model.ids)
    if y.ndim != 2 or y.shape[1] != n_nodes or np.isnan(y.shape[0]):
        if y.shape not in ((n_nodes,), (n_nodes, 1)):
            raise InputError(
                f"The values have shape {y.shape}; this graph needs ({n_nodes},) or (n_signals, {n_nodes})."
            )
        return score_chunks(request, y.reshape(1, n_nodes))[0]
    y = y if len(y.chunks[1]) == 1 else y.rechunk({0: "auto", 1: -1})
    chunks = y.to_delayed().ravel()
    firsts = np.cumsum([0, *y.chunks[0]]).tolist()
    job = _ChunkScorer(replace(request, threads=1, submodels={b"bands": request.tested}))

    def compute(parcel: Any) -> Any:
        return dask.compute(
            *(dask.delayed(_run)(parcel, chunk, first) for chunk, first in zip(chunks, firsts, strict=False))
        )

    client = getattr(dask.base.get_scheduler(), "__self__", None)  # none if Dask is told to work locally
    for parcel in [_Parcel(job)] if client is None else _parcels(client, job):
        with contextlib.suppress(CancelledError):
            parts = compute(parcel)
            break
    scores = Scores.joined(parts)
    scores.warn_if_rough(Signals(y, False))
    return scores.result(request.rhos, request.correlated)


def as_dask_array(matrix: Array, client: Any) -> Any:
    """Local rows as chunks that keep every worker busy. Each is a task, which survives a lost worker."""
    array = optional_import("dask.array", "dask", "--scheduler")
    share = len(matrix) // (4 * max(sum(client.nthreads().values()), 1))
    rows = 16 * max(1, min(share // 16, 500_000 // matrix.shape[1]))
    return array.from_array(matrix, chunks=(rows, -1), name=False)


def cluster_runner(client: Any) -> Runner | None:
    """A runner for permutations on this client or the active one; None if there is neither."""
    client = client or _active_client()

    def run(job: Resampling, spans: Iterable[range]) -> Generator[Energies, None, None]:
        return Workers(client, replace(job, scorer=replace(job.scorer, threads=1))).map(spans)

    return None if client is None else run
