"""A monitor's attributes, and what changes in it from step to step."""

import math
from typing import Any

from ..._base.checks import valid_indices, whole
from ..._base.errors import require
from ..._graph.ids import IdIndex
from ..._scanner.scanner import Scanner
from .clock import Clock
from .readings import Event, Watch

_EVENT_FIELDS = ("start", "start_time", "last", "n_alarms", "peak", "indices", "direction", "size")


class MonitorState:
    _watch: Watch
    _step: int
    _shift: int  # from a step to its phase

    def _begin(self, scanner: Scanner, alpha: float) -> None:
        self._scanner = scanner
        self._alpha = alpha
        self._nodes: IdIndex = IdIndex(scanner.ids)
        self._clock: Clock | None = None
        self._event: Event | None = None
        self._leapt_from: int | None = None  # the step that was due, if the last signal came far later

    @property
    def scanner(self) -> Scanner:
        """The scanner that scores its signals."""
        return self._scanner

    @property
    def alpha(self) -> float:
        """The false-alarm rate for each step."""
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
        """A higher score raises an alarm."""
        null = self._watch.null
        return float(null[-max(1, math.floor(self._alpha * (len(null) + 1) + 1e-9))])

    def state(self) -> dict[str, Any]:
        """All that changes from step to step, for `restore`.

        Returns
        -------
        dict

        Examples
        --------
        >>> import numpy as np, sparse_gfss as sg
        >>> history = np.random.default_rng(0).normal(size=(40, 100))
        >>> monitor = sg.Monitor(sg.fit(sg.torus(10)), history, alpha=0.1)
        >>> monitor.state()["step"]
        40
        """
        event = self._event and {name: getattr(self._event, name) for name in _EVENT_FIELDS}
        return {"step": self._step, "shift": self._shift, "event": event} | self._watch.state()

    def restore(self, state: dict[str, Any]) -> None:
        """Go back to an earlier step.

        Parameters
        ----------
        state : dict
            From `state`.

        Returns
        -------
        None

        Examples
        --------
        >>> import numpy as np, sparse_gfss as sg
        >>> history = np.random.default_rng(0).normal(size=(40, 100))
        >>> monitor = sg.Monitor(sg.fit(sg.torus(10)), history, alpha=0.1)
        >>> earlier = monitor.state()
        >>> reading = monitor.update(history[0])
        >>> monitor.restore(earlier)
        >>> monitor.step
        40
        """
        self._watch.restore(state)
        self._step = whole("step", state["step"], 0)
        self._shift = int(state["shift"])
        event = state["event"]
        require(
            event is None or valid_indices(event["indices"], self._scanner.n_nodes),
            "its event does not fit its graph",
        )
        self._event = event and Event(nodes=self._scanner.ids[event["indices"]], **event)
