"""Gathers an iterable of signals into batches, without making a slow source wait for a full one."""

import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from .._base.checks import Array
from .._base.errors import InputError, require
from .._graph.ids import IdIndex
from .._graph.image_objects import is_read_whole
from .._graph.objects import libraries_of
from .._graph.signals import Signals, Values, as_signals
from .._kernels.blocks import WIDTH


def batches(source: Values, nodes: IdIndex, allow_gaps: bool, threads: int) -> Iterator[Array]:
    """Rows of checked signals. A bad signal raises only after those before it have been yielded."""
    n_nodes = len(nodes.ids)
    size = WIDTH * threads * max(1, min(2_000_000 // n_nodes, 128) // (WIDTH * threads))
    if (
        isinstance(source, np.ndarray | Signals)
        or sparse.issparse(source)
        or "pandas" in libraries_of(source)
        or (nodes.grid is not None and is_read_whole(source))
    ):
        signals = as_signals(source, nodes, allow_gaps)
        for start in range(0, len(signals), size):
            rows = signals.rows(start, start + size)
            finite = allow_gaps | np.isfinite(rows).all(axis=1)
            yield rows if finite.all() else rows[: np.argmin(finite)]
            if not finite.all():
                raise signals.not_finite(start + int(np.argmin(finite)), nodes.ids)
        return

    def as_row(index: int, signal: Any) -> Array:
        try:
            one = replace(as_signals(signal, nodes, allow_gaps), first=index)
            require(len(one) == 1, f"A stream's items are single signals; got {len(one)} at once.")
        except InputError as error:
            raise InputError(f"In signal {index}: {error}") from error
        row = one.rows(0, 1)[0]
        if not allow_gaps and not np.isfinite(row).all():
            raise one.not_finite(0, nodes.ids)
        return row

    yield from _gather(source, as_row, n_nodes, size)


def _gather(
    source: Iterable[Any], as_row: Callable[[int, Any], Array], n_nodes: int, size: int
) -> Generator[Array, None, None]:
    """Yield whatever has arrived, up to `size` rows. A batch is valid until the next is asked for.

    A thread reads the source, since only then can results leave while the source blocks.
    """
    inbox = _Inbox(np.empty((size, n_nodes)))
    spare = np.empty((size, n_nodes))
    threading.Thread(
        target=inbox.fill, args=(iter(source), as_row), daemon=True, name="sparse_gfss stream"
    ).start()
    try:
        while True:
            spare, count = inbox.exchange(spare, pause=0.002 + 5e-8 * n_nodes, longest=0.05 + 1e-6 * n_nodes)
            if not count:
                break
            yield spare[:count]
        if inbox.error is not None:
            raise inbox.error
    finally:
        inbox.close()


class _Inbox:
    def __init__(self, rows: Array) -> None:
        self._rows = rows
        self._count = 0
        self._closed = False
        self._changed = threading.Condition()
        self.error: BaseException | None = None

    def fill(self, source: Iterable[Any], as_row: Callable[[int, Any], Array]) -> None:
        try:
            for index, signal in enumerate(source):
                row = as_row(index, signal)
                with self._changed:
                    self._changed.wait_for(lambda: self._closed or self._count < len(self._rows))
                    if self._closed:
                        return
                    self._rows[self._count] = row  # a copy, because a source may reuse its buffer
                    self._count += 1
                    if self._count in (1, len(self._rows)):
                        self._changed.notify_all()
        except BaseException as error:
            self.error = error
        finally:
            self.close()

    def exchange(self, empty: Array, pause: float, longest: float) -> tuple[Array, int]:
        """Swap buffers once this one is full, or the source pauses, or the first row has waited `longest`."""
        with self._changed:
            self._changed.wait_for(lambda: self._closed or self._count)
            deadline = time.monotonic() + longest
            seen = 0
            while seen < self._count < len(empty) and not self._closed and time.monotonic() < deadline:
                seen = self._count
                self._changed.wait(pause)
            full = self._rows
            count = self._count
            self._rows = empty
            self._count = 0
            self._changed.notify_all()
            return full, count

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()
