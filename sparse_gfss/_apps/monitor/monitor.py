"""The Monitor."""

import math
import os
import tempfile
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import timedelta
from itertools import count
from typing import Any, Literal

import numpy as np

from ..._base.checks import Array, positive, shaped, valid_indices, whole
from ..._base.errors import require, require_choice, warn
from ..._graph.ids import IdIndex
from ..._graph.signals import Signals, Values, as_signals
from ..._inference.results import Cluster
from ..._io.leaps import LEAP
from ..._io.options import Calendar, DateOrder, Weeks
from ..._io.steps import Length
from ..._noise.families import COUNTED
from ..._scanner.batches import batches
from ..._scanner.fit import fit
from ..._scanner.scanner import Scanner, scanner_from_tree, scanner_tree
from ..._storage.archive import read_archive, write_archive
from .clock import Clock, Moment, as_moment, time_index
from .readings import Event, Reading, Verdict
from .usual import History, Learning
from .watches import CHOICES, WATCHES, learn_watch

_USUAL_DRIFT = 100  # steps
_EVENT_PAUSE = 3  # steps without an alarm that do not end an event
_EVENT_FIELDS = ("start", "start_time", "last", "n_alarms", "peak", "indices", "direction", "size")


class Monitor:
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
    """

    def __init__(
        self,
        scanner: Scanner,
        history: Values,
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
        alpha, drift = positive("alpha", alpha, 1), drift if drift is None else positive("drift", drift)
        smoothing = None if smoothing is None else positive("smoothing", smoothing, np.nextafter(1, 2))
        if scanner.weighting is not None:
            counts = scanner.weighting in COUNTED if counts is None else counts
            scanner = _unweighted(scanner)
        self._begin(scanner, alpha)
        times = time_index(history) if times is None else times
        signals = (
            _spooled(history, self._nodes)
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
        past = self._ordered(signals, times, calendar)
        period = self._in_steps(period)
        self._step, self._shift = int(past.steps[-1]) + 1, int(past.phases[-1] - past.steps[-1])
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

    def _begin(self, scanner: Scanner, alpha: float) -> None:
        self._scanner = scanner
        self._alpha = alpha
        self._nodes: IdIndex = IdIndex(scanner.ids)
        self._clock: Clock | None = None
        self._event: Event | None = None
        self._leapt_from: int | None = None  # the step that was due, if the last signal came far later

    def _in_steps(self, period: Length | None) -> int:
        if period is None:
            return 1
        if self._clock:
            return whole("period", self._clock.steps.count(period, "A period"))
        require(
            not isinstance(period, str | timedelta | np.timedelta64) or str(period).isdecimal(),
            f"A period of {period} needs a history with times. Give them, or give the period in steps.",
        )
        return whole("period", int(period) if isinstance(period, str) else period)

    def _ordered(self, signals: Signals, times: Sequence[Moment] | None, calendar: Calendar) -> History:
        order = np.arange(len(signals))
        if times is None:
            return History(signals, order, order, order)
        require(
            len(times) == len(signals), f"The history has {len(signals):,} signals but {len(times):,} times."
        )
        self._clock, read = Clock.of(times, calendar)
        steps, phases = self._clock.steps.index(read), self._clock.steps.phases(read)
        order = np.argsort(steps, kind="stable")
        if len(repeats := np.flatnonzero(np.diff(steps[order]) == 0)):
            require(
                False,
                f"The history has two signals for {times[int(order[repeats[0]])]}. Merge them; or if clocks "
                "went back then, pass timezone= (--timezone).",
            )
        return History(signals, order, steps[order], phases[order])

    @property
    def scanner(self) -> Scanner:
        return self._scanner

    @property
    def alpha(self) -> float:
        return self._alpha

    @property
    def step(self) -> int:
        """The step that the next signal will have."""
        return self._step

    @property
    def counts(self) -> bool:
        """Whether the values are taken as counts."""
        return bool(self._watch.learnt().get("counts"))

    @property
    def threshold(self) -> float:
        null = self._watch.null
        return float(null[-max(1, math.floor(self._alpha * (len(null) + 1) + 1e-9))])

    def __repr__(self) -> str:
        return f"Monitor(alpha={self._alpha:g}, threshold={self.threshold:.3g}, step={self._step:,})"

    def update(self, y: Values, *, step: int | None = None, time: Moment | None = None) -> Reading:
        """Judge the next signal. After a gap, `time` or `step` says where in the period it falls."""
        signals = as_signals(y, self._nodes, True)
        require(len(signals) == 1, f"update takes one signal; got {len(signals)}. Use stream for many.")
        require(step is None or time is None, "Give step or time, not both.")
        self._step = self._step if step is None else whole("step", step, 0)
        return next(
            self._readings(signals.rows(0, 1), [self._time_of(y) if time is None and step is None else time])
        )

    def stream(
        self, signals: Iterable[Values], *, times: Iterable[Moment | None] | None = None
    ) -> Iterator[Reading]:
        """`update` for each signal of an iterable, batched as in `Scanner.stream`."""
        times = time_index(signals) if times is None and self._clock else times
        if times is None and self._clock and not hasattr(signals, "shape"):
            named = deque[Moment | None]()
            signals, times = self._noting_times(signals, named), (named.popleft() for _ in count())
        moments = iter(() if times is None else times)
        for rows in batches(signals, self._nodes, True, self._scanner.n_jobs):
            yield from self._readings(rows, [next(moments, None) for _ in rows])

    def _noting_times(self, signals: Iterable[Values], times: deque[Moment | None]) -> Iterator[Values]:
        for signal in signals:
            times.append(self._time_of(signal))
            yield signal

    def _time_of(self, y: Values) -> Moment | None:
        """A row of a pandas table carries its time as its name."""
        name = as_moment(getattr(y, "name", None))
        return name if self._clock and hasattr(name, "isoformat") else None

    def place(self, time: Moment, after: int) -> int:
        """The step of a time that follows step `after`. It raises if the time is unreadable or not later."""
        return self._placed(time, after + 1, 0, None)[0]

    def _placed(
        self, time: Moment | None, next_step: int, shift: int, leapt_from: int | None
    ) -> tuple[int, int, str | None]:
        if time is None:
            return next_step, next_step + shift, None
        require(
            self._clock,
            "This monitor has no clock, because its history had no times. Give it a DatetimeIndex, or pass "
            "step.",
        )
        assert self._clock
        step, phase, text = self._clock.read(time, next_step)
        if leapt_from is not None and leapt_from <= step < next_step - 1:
            warn(
                f"The signal before {time} lay far ahead, so its time is taken as mistyped. The clock goes "
                "back."
            )
            return step, phase, text
        require(
            step >= next_step,
            f"The time {time} is not after the last signal's. Signals must come in time order.",
        )
        return step, phase, text

    def _readings(self, rows: Array, times: list[Moment | None]) -> Iterator[Reading]:
        places: list[tuple[int, int, str | None]] = [(self._step - 1, self._step - 1 + self._shift, None)]
        fault = None
        try:
            for time in times:
                step, phase, _ = places[-1]
                places.append(self._placed(time, step + 1, phase - step, self._leapt_from))
                self._leapt_from = step + 1 if places[-1][0] - step > LEAP else None
        except ValueError as error:  # the signals before it still get their readings
            fault = error
        places, threshold, null = places[1:], self.threshold, self._watch.null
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
            self._step, self._shift = step + 1, phase - step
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
                event=self._extended(verdict, cluster, step, text) if cluster else None,
            )
        if fault:
            raise fault

    def _extended(self, verdict: Verdict, cluster: Cluster, step: int, time: str | None) -> Event:
        departures = verdict.departures[cluster.indices]
        size = float(np.nansum(departures) / max(np.isfinite(departures).sum(), 1))
        event, earlier = (
            Event(
                step, time, step, 1, verdict.score, cluster.nodes, cluster.indices, cluster.direction, size
            ),
            self._event,
        )
        if earlier and 0 < step - earlier.last <= 1 + _EVENT_PAUSE:
            # The return to normal is an onset too, but is not what the event was.
            stronger = event.peak > earlier.peak and (
                event.direction == earlier.direction or abs(size) > abs(earlier.size)
            )
            event = replace(
                event if stronger else earlier,
                start=earlier.start,
                start_time=earlier.start_time,
                last=step,
                n_alarms=earlier.n_alarms + 1,
            )
        self._event = event
        return event

    def state(self) -> dict[str, Any]:
        """All that changes from step to step, for `restore`."""
        event = self._event and {name: getattr(self._event, name) for name in _EVENT_FIELDS}
        return {"step": self._step, "shift": self._shift, "event": event} | self._watch.state()

    def restore(self, state: dict[str, Any]) -> None:
        self._watch.restore(state)
        self._step, self._shift, event = whole("step", state["step"], 0), int(state["shift"]), state["event"]
        require(
            event is None or valid_indices(event["indices"], self._scanner.n_nodes),
            "its event does not fit its graph",
        )
        self._event = event and Event(nodes=self._scanner.ids[event["indices"]], **event)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the scanner, the baseline and the present state to one file."""
        settings = {"scanner": scanner_tree(self._scanner), "alpha": self._alpha, "watch": self._kind}
        parts = {
            "clock": self._clock and self._clock.to_tree(),
            "learnt": self._watch.learnt(),
            "state": self.state(),
        }
        write_archive(path, "monitor", settings | parts)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Monitor":
        """Resume from a file written by `save`."""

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


def _unweighted(scanner: Scanner) -> Scanner:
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


def _spooled(history: Iterator[Values], nodes: IdIndex) -> Signals:
    """The history is read several times, so one that can be read only once goes to a temporary file."""
    with tempfile.TemporaryFile() as file:
        for item in history:
            signals = as_signals(item, nodes, True)
            file.write(signals.rows(0, len(signals)).astype(np.float64).data)
        file.flush()
        table = np.memmap(file, np.float64, "r") if file.tell() else np.zeros(0)
    return Signals(table.reshape(-1, len(nodes.ids)), False)
