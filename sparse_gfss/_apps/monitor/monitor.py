"""The Monitor."""

import math
import os
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import count
from typing import Any, Literal

import numpy as np

from ..._base.checks import Array, positive, shaped, whole
from ..._base.errors import require, require_choice
from ..._graph.likes import Shaped, SignalLike
from ..._graph.signals import Values, as_signals
from ..._io.leaps import LEAP
from ..._io.options import Calendar, DateOrder, Weeks
from ..._io.steps import Length
from ..._noise.families import COUNTED
from ..._scanner.batches import batches
from ..._scanner.scanner import Scanner, scanner_from_tree, scanner_tree
from ..._storage.archive import read_archive, write_archive
from .clock import Clock, Moment, as_moment, time_index
from .history import in_steps, ordered, spooled, unweighted
from .progression import extended, placed
from .readings import Reading
from .state import MonitorState
from .usual import Learning
from .watches import CHOICES, WATCHES, learn_watch

_USUAL_DRIFT = 100  # steps


class Monitor(MonitorState):
    """Raises an alarm when a signal is more clustered than ordinary ones were.

    The threshold comes from held-out history and not from a white-noise null, so the false-alarm
    rate holds when ordinary noise is correlated in space.

    Parameters
    ----------
    scanner : Scanner
    history : (n_steps, n_nodes)
        Ordinary signals, with NaN for missing values. At least 1 / alpha of them; 10 / alpha for a
        steady threshold. A DatetimeIndex gives the monitor a clock; without one, rows are steps.
    alpha : float
        The false-alarm rate for each step.
    period : int or str, optional
        Of a daily or weekly cycle: in steps or, with a clock, as "1D" or "7D".
    smoothing : float, optional
        Watch only a running mean, in which the newest signal has this weight.
    watch : "changes", "levels" or "roots"
        "levels" scores each signal against a fixed baseline, and looks for no faults. "changes" judges counts
        by their likelihood, where "roots" takes their square roots as measurements.
    drift : float or None
        The baseline makes up half of a lasting shift in this many quiet steps. None holds it fixed.
    counts : bool, optional
        By default, small whole numbers are counts, and so are a scanner's that was fitted for counts.
    times, timezone, date_order, time_step, weeks : optional
        The history's times if it has no index of them, and how to read times; see `pivot`.

    Examples
    --------
    >>> import numpy as np, sparse_gfss as sg
    >>> history = np.random.default_rng(0).normal(size=(40, 100))
    >>> monitor = sg.Monitor(sg.fit(sg.torus(10)), history, alpha=0.1)
    >>> monitor.update(history[0] + 3 * (np.arange(100) < 20)).alarm
    True
    """

    def __init__(
        self,
        scanner: Scanner,
        history: SignalLike | Iterator[SignalLike],
        alpha: float = 0.01,
        *,
        period: Length | None = None,
        smoothing: float | None = None,
        watch: Literal["changes", "levels", "roots"] = "changes",
        drift: float | None = _USUAL_DRIFT,
        counts: bool | None = None,
        times: Sequence[Moment] | None = None,
        timezone: str | None = None,
        date_order: DateOrder | None = None,
        time_step: str | None = None,
        weeks: Weeks | None = None,
    ) -> None:
        require(isinstance(scanner, Scanner), "A Monitor takes a Scanner, from fit or load.")
        require_choice("watch", watch, CHOICES)
        require(
            watch != "levels" or (not counts and drift in (None, _USUAL_DRIFT)),
            "watch='levels' takes neither counts nor drift.",
        )
        alpha = positive("alpha", alpha, 1)
        drift = drift if drift is None else positive("drift", drift)
        smoothing = None if smoothing is None else positive("smoothing", smoothing, np.nextafter(1, 2))
        if scanner.weighting is not None:
            counts = scanner.weighting in COUNTED if counts is None else counts
            scanner = unweighted(scanner)
        self._begin(scanner, alpha)
        times = time_index(history) if times is None else times
        signals = (
            spooled(history, self._nodes)
            if isinstance(history, Iterator)
            else as_signals(history, self._nodes, True)
        )
        needed = max(math.ceil(1 / alpha), 10)
        require(
            len(signals) >= needed,
            f"alpha = {alpha:g} needs at least {needed:,} signals of history; got {len(signals):,}. Give "
            "more history or a larger alpha.",
        )
        calendar = Calendar(time_step=time_step, date_order=date_order, timezone=timezone, weeks=weeks)
        past, self._clock = ordered(signals, times, calendar)
        period = in_steps(period, self._clock)
        self._step = int(past.steps[-1]) + 1
        self._shift = int(past.phases[-1] - past.steps[-1])
        require(
            self._step >= 2 * period,
            f"A period of {period:,} needs at least {2 * period:,} signals of history; got {self._step:,}.",
        )
        self._kind, self._watch = learn_watch(
            scanner, past, watch, counts, Learning(period, alpha, smoothing, drift)
        )
        require(
            len(self._watch.null) >= needed,
            f"Only {len(self._watch.null):,} signals of the history have values; alpha = {alpha:g} needs "
            f"{needed:,}.",
        )

    def __repr__(self) -> str:
        return f"Monitor(alpha={self._alpha:g}, threshold={self.threshold:.3g}, step={self._step:,})"

    def update(self, y: SignalLike, *, step: int | None = None, time: Moment | None = None) -> Reading:
        """Judge the next signal.

        Parameters
        ----------
        y : (n_nodes,)
            In any form that `Scanner.score` takes, with NaN at gaps.
        step, time : optional
            After a gap, either says where in the period the signal falls.

        Returns
        -------
        Reading

        Examples
        --------
        >>> import numpy as np, sparse_gfss as sg
        >>> history = np.random.default_rng(0).normal(size=(40, 100))
        >>> monitor = sg.Monitor(sg.fit(sg.torus(10)), history, alpha=0.1)
        >>> monitor.update(history[0], step=45).step
        45
        """
        signals = as_signals(y, self._nodes, True)
        require(len(signals) == 1, f"update takes one signal; got {len(signals)}. Use stream for many.")
        require(step is None or time is None, "Give step or time, not both.")
        self._step = self._step if step is None else whole("step", step, 0)
        return next(
            self._readings(signals.rows(0, 1), [self._time_of(y) if time is None and step is None else time])
        )

    def stream(
        self, signals: Iterable[SignalLike] | Shaped, *, times: Iterable[Moment | None] | None = None
    ) -> Iterator[Reading]:
        """`update` for each signal of an iterable, batched as in `Scanner.stream`.

        Parameters
        ----------
        signals : iterable of signals, or an (n_steps, n_nodes) array
        times : iterable, optional
            One for each signal. A pandas table's index serves by default.

        Returns
        -------
        iterator of Reading

        Examples
        --------
        >>> import numpy as np, sparse_gfss as sg
        >>> history = np.random.default_rng(0).normal(size=(40, 100))
        >>> monitor = sg.Monitor(sg.fit(sg.torus(10)), history, alpha=0.1)
        >>> [reading.step for reading in monitor.stream(history[:2])]
        [40, 41]
        """
        times = time_index(signals) if times is None and self._clock else times
        if times is None and self._clock and not hasattr(signals, "shape"):
            named = deque[Moment | None]()
            signals = self._noting_times(signals, named)
            times = (named.popleft() for _ in count())
        moments = iter(() if times is None else times)
        for rows in batches(signals, self._nodes, True, self._scanner.n_jobs):
            yield from self._readings(rows, [next(moments, None) for _ in rows])

    def _noting_times(self, signals: Values, times: deque[Moment | None]) -> Iterator[Values]:
        for signal in signals:
            times.append(self._time_of(signal))
            yield signal

    def _time_of(self, y: Values) -> Moment | None:
        """A row of a pandas table carries its time as its name."""
        name = as_moment(getattr(y, "name", None))
        return name if self._clock and hasattr(name, "isoformat") else None

    def place(self, time: Moment, after: int) -> int:
        """The step of a time, by the monitor's clock.

        Parameters
        ----------
        time : str or datetime
        after : int
            The step that it follows. It is an error if the time is not later.

        Returns
        -------
        int

        Examples
        --------
        >>> import numpy as np, sparse_gfss as sg
        >>> history = np.random.default_rng(0).normal(size=(30, 100))
        >>> days = [f"2024-04-{day:02}" for day in range(1, 31)]
        >>> sg.Monitor(sg.fit(sg.torus(10)), history, alpha=0.1, times=days).place("2024-05-03", 29)
        32
        """
        return placed(self._clock, time, after + 1, 0, None)[0]

    def _readings(self, rows: Array, times: list[Moment | None]) -> Iterator[Reading]:
        places: list[tuple[int, int, str | None]] = [(self._step - 1, self._step - 1 + self._shift, None)]
        fault = None
        try:
            for time in times:
                step, phase, _ = places[-1]
                places.append(placed(self._clock, time, step + 1, phase - step, self._leapt_from))
                self._leapt_from = step + 1 if places[-1][0] - step > LEAP else None
        except ValueError as error:  # the signals before it still get their readings
            fault = error
        places = places[1:]
        threshold = self.threshold
        null = self._watch.null
        steps, phases = (np.array([place[k] for place in places], np.int64) for k in (0, 1))
        verdicts = (
            self._watch.judge(rows[: len(places)].astype(np.float64), steps, phases, threshold)
            if places
            else ()
        )
        for verdict, (step, phase, text) in zip(verdicts, places, strict=False):
            pvalue = float(1 + len(null) - np.searchsorted(null, verdict.score)) / (1 + len(null))
            alarm = verdict.score > threshold
            cluster = verdict.where() if alarm else None
            cluster = cluster and replace(cluster, pvalue=pvalue)
            self._step = step + 1
            self._shift = phase - step
            if cluster:
                self._event = extended(self._event, verdict, cluster, step, text)
            yield Reading(
                alarm=alarm,
                pvalue=pvalue,
                score=verdict.score,
                threshold=threshold,
                rho=verdict.rho,
                step=step,
                n_missing=verdict.n_missing,
                cluster=cluster,
                n_faulty=verdict.n_faulty,
                time=text,
                event=self._event if cluster else None,
            )
        if fault:
            raise fault

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the scanner, the baseline and the present state to one file.

        Parameters
        ----------
        path : str or path

        Returns
        -------
        None

        Examples
        --------
        >>> import numpy as np, sparse_gfss as sg
        >>> import tempfile
        >>> history = np.random.default_rng(0).normal(size=(40, 100))
        >>> monitor = sg.Monitor(sg.fit(sg.torus(10)), history, alpha=0.1)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     monitor.save(f"{folder}/monitor.gfss")
        ...     sg.Monitor.load(f"{folder}/monitor.gfss").step
        40
        """
        settings = {"scanner": scanner_tree(self._scanner), "alpha": self._alpha, "watch": self._kind}
        parts = {
            "clock": self._clock and self._clock.to_tree(),
            "learnt": self._watch.learnt(),
            "state": self.state(),
        }
        write_archive(path, "monitor", settings | parts)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Monitor":
        """Resume from a file written by `save`.

        Parameters
        ----------
        path : str or path

        Returns
        -------
        Monitor

        Examples
        --------
        >>> import numpy as np, sparse_gfss as sg
        >>> import tempfile
        >>> history = np.random.default_rng(0).normal(size=(40, 100))
        >>> monitor = sg.Monitor(sg.fit(sg.torus(10)), history, alpha=0.1)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     monitor.save(f"{folder}/monitor.gfss")
        ...     sg.Monitor.load(f"{folder}/monitor.gfss").step
        40
        """

        def build(tree: dict[str, Any]) -> Monitor:
            monitor = cls.__new__(cls)
            monitor._begin(scanner_from_tree(tree["scanner"]), positive("alpha", tree["alpha"], 1))
            monitor._kind = tree["watch"]
            monitor._watch = WATCHES[tree["watch"]](monitor.scanner, tree["learnt"])
            require(
                shaped(monitor._watch.null, "f", None) and len(monitor._watch.null),
                "it has no scores from its history",
            )
            monitor._clock = tree["clock"] and Clock.from_tree(tree["clock"])
            monitor.restore(tree["state"])
            return monitor

        return read_archive(path, "monitor", build)
