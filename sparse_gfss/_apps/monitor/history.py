"""Makes a monitor's history, and its scanner, ready to learn from."""

import tempfile
from collections.abc import Iterator, Sequence
from datetime import timedelta

import numpy as np

from ..._base.checks import whole
from ..._base.errors import require
from ..._graph.ids import IdIndex
from ..._graph.signals import Signals, Values, as_signals
from ..._io.options import Calendar
from ..._io.steps import Length
from ..._scanner.fit import fit
from ..._scanner.scanner import Scanner
from .clock import Clock, Moment
from .usual import History


def in_steps(period: Length | None, clock: Clock | None) -> int:
    if period is None:
        return 1
    if clock:
        return whole("period", clock.steps.count(period, "A period"))
    require(
        not isinstance(period, str | timedelta | np.timedelta64) or str(period).isdecimal(),
        f"A period of {period} needs a history with times. Give them, or give the period in steps.",
    )
    return whole("period", int(period) if isinstance(period, str) else period)


def ordered(
    signals: Signals, times: Sequence[Moment] | None, calendar: Calendar
) -> tuple[History, Clock | None]:
    order = np.arange(len(signals))
    if times is None:
        return History(signals, order, order, order), None
    require(len(times) == len(signals), f"The history has {len(signals):,} signals but {len(times):,} times.")
    clock, read = Clock.of(times, calendar)
    steps = clock.steps.index(read)
    phases = clock.steps.phases(read)
    order = np.argsort(steps, kind="stable")
    if len(repeats := np.flatnonzero(np.diff(steps[order]) == 0)):
        require(
            False,
            f"The history has two signals for {times[int(order[repeats[0]])]}. Merge them; or if clocks "
            "went back then, pass timezone= (--timezone).",
        )
    return History(signals, order, steps[order], phases[order]), clock


def unweighted(scanner: Scanner) -> Scanner:
    """The history gives each node its own scale, so the nodes weigh alike."""
    return fit(
        scanner.graph,
        scanner.rho,
        method=scanner.method,
        components="separate" if scanner._model.engine.laplacian.separate else "joint",
        tol=scanner.tol,
        rng=0,
        n_signals=10_000,
        n_jobs=scanner.n_jobs,
    )


def spooled(history: Iterator[Values], nodes: IdIndex) -> Signals:
    """The history is read several times, so one that can be read only once goes to a temporary file."""
    with tempfile.TemporaryFile() as file:
        for item in history:
            signals = as_signals(item, nodes, True)
            file.write(signals.rows(0, len(signals)).astype(np.float64).data)
        file.flush()
        table = np.memmap(file, np.float64, "r") if file.tell() else np.zeros(0)
    return Signals(table.reshape(-1, len(nodes.ids)), False)
