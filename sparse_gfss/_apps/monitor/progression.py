"""How a monitor moves on: the step of the next signal, and the event that an alarm belongs to."""

from dataclasses import replace

import numpy as np

from ..._base.errors import require, warn
from ..._inference.results import Cluster
from .clock import Clock, Moment
from .readings import Event, Verdict

_EVENT_PAUSE = 3  # steps without an alarm that do not end an event


def placed(
    clock: Clock | None, time: Moment | None, next_step: int, shift: int, leapt_from: int | None
) -> tuple[int, int, str | None]:
    if time is None:
        return next_step, next_step + shift, None
    require(
        clock,
        "This monitor has no clock, because its history had no times. Give it a DatetimeIndex, or pass step.",
    )
    assert clock
    step, phase, text = clock.read(time, next_step)
    if leapt_from is not None and leapt_from <= step < next_step - 1:
        warn(
            f"The signal before {time} lay far ahead, so its time is taken as mistyped. The clock goes back."
        )
        return step, phase, text
    require(
        step >= next_step,
        f"The time {time} is not after the last signal's. Signals must come in time order.",
    )
    return step, phase, text


def extended(earlier: Event | None, verdict: Verdict, cluster: Cluster, step: int, time: str | None) -> Event:
    departures = verdict.departures[cluster.indices]
    size = float(np.nansum(departures) / max(np.isfinite(departures).sum(), 1))
    event = Event(step, time, step, 1, verdict.score, cluster.nodes, cluster.indices, cluster.direction, size)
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
    return event
