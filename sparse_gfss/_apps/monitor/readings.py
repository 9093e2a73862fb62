"""What a monitor reports, and what it asks of each way to watch."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

from ..._base.checks import Array
from ..._base.choices import Direction
from ..._inference.results import Cluster


@dataclass(frozen=True, eq=False)
class Event:
    """Alarms that run on, so far.

    Attributes
    ----------
    start, start_time
        The step of its first alarm, and that step's time if the monitor has a clock.
    last, n_alarms : int
        The step of its latest alarm, and how many it has had.
    peak : float
        Its highest score. The last three fields describe that step.
    nodes, indices : ndarray
    direction : "raised" or "lowered"
    size : float
        How far those nodes stood from their usual level, on average, in the units of the values.

    Examples
    --------
    >>> import numpy as np, sparse_gfss as sg
    >>> history = np.random.default_rng(0).normal(size=(40, 100))
    >>> monitor = sg.Monitor(sg.fit(sg.torus(10)), history, alpha=0.1)
    >>> event = monitor.update(history[0] + 3 * (np.arange(100) < 20)).event
    >>> event.start, event.direction
    (40, 'raised')
    """

    start: int
    start_time: str | None
    last: int
    n_alarms: int
    peak: float
    nodes: Array = field(repr=False)
    indices: Array = field(repr=False)
    direction: Direction
    size: float


@dataclass(frozen=True)
class Reading:
    """A monitor's verdict on one signal.

    Attributes
    ----------
    alarm : bool
        Whether score > threshold.
    pvalue : float
        The share of the held-out history that scored as high.
    score, threshold, rho : float
        The score is in spreads of the history's, at the best rho and time scale. For counts, rho is the
        one of the scanner's that is nearest to the likeliest window's cut sparsity.
    step : int
        Counted from the first row of the history.
    n_missing, n_faulty : int
        Nodes without a value; and nodes passed over as stuck or wild.
    cluster : Cluster or None
        On an alarm, where. Its means are in units of each node's usual scale. For counts it also has the
        cases observed and expected, over the latest steps that made the alarm.
    time : str or None
        In ISO 8601, if the monitor has a clock.
    event : Event or None
        On an alarm, the run of alarms that it belongs to.

    Examples
    --------
    >>> import numpy as np, sparse_gfss as sg
    >>> history = np.random.default_rng(0).normal(size=(40, 100))
    >>> monitor = sg.Monitor(sg.fit(sg.torus(10)), history, alpha=0.1)
    >>> reading = monitor.update(history[0] + 3 * (np.arange(100) < 20))
    >>> reading.alarm, reading.score > reading.threshold
    (True, True)
    """

    alarm: bool
    pvalue: float
    score: float
    threshold: float
    rho: float
    step: int
    n_missing: int
    cluster: Cluster | None
    n_faulty: int = 0
    time: str | None = None
    event: Event | None = None


class Verdict(NamedTuple):
    score: float
    rho: float
    where: Callable[[], Cluster | None]  # asked only on an alarm
    departures: Array  # from the usual level, in the values' units
    n_missing: int
    n_faulty: int


class Watch(Protocol):
    null: Array  # the held-out history's scores, ascending

    def judge(self, rows: Array, steps: Array, phases: Array, threshold: float) -> Iterator[Verdict]:
        """The state moves with each verdict handed out, so a save between them is exact."""

    def learnt(self) -> dict[str, Any]:
        """What a file must hold, apart from the state."""

    def state(self) -> dict[str, Any]: ...

    def restore(self, state: dict[str, Any]) -> None: ...
