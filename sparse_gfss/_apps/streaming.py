"""Scores a stream's records in their order. A bad record gets an error, and does not stop the rest."""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.checks import Array
from .._base.errors import InputError
from .._graph.ids import keys_of
from .._inference.results import Result
from .._io.leaps import LEAP, with_strays
from .._io.records import Record
from .._noise.families import COUNTED
from .._scanner.scanner import Scanner
from .findings import cluster_fields
from .monitor.monitor import Monitor
from .monitor.readings import Reading
from .options import Testing

Fields = dict[str, Any]


def scored(
    records: Iterator[Record],
    scanner: Scanner,
    monitor: Monitor | None,
    testing: Testing,
    alpha: float,
    *,
    timed: bool,
) -> Iterator[list[tuple[Record, Fields]]]:
    """Records with their fields, in groups after each of which the monitor's state matches the output."""
    under_way: deque[Record] = deque()
    times: deque[str | None] = deque()
    # A blank signal holds a bad record's place in the order, and its step in a monitor's period.
    blank = np.full(scanner.n_nodes, np.nan if monitor else 0.0)
    clocked = monitor is not None and timed

    def signals() -> Iterator[Array]:
        for record in _in_time_order(records, monitor) if monitor and clocked else records:
            if monitor is None:
                record = _scorable(record, scanner, testing)
            under_way.append(record)
            if record.values is not None:
                times.extend([record.name] if clocked else [])
                yield record.values
            elif not clocked:  # with a clock, a bad record takes no step
                yield blank

    results: Iterator[Reading] | Iterator[Result]
    if monitor:
        results = monitor.stream(signals(), times=iter(times.popleft, Ellipsis) if clocked else None)
    else:
        results = scanner.stream(signals(), **testing.keywords())
    for result in results:
        group = []
        while clocked and under_way[0].values is None:
            group.append(_failed(under_way.popleft()))
        record = under_way.popleft()
        yield [*group, _failed(record) if record.values is None else (record, _fields(result, alpha))]
    yield list(map(_failed, under_way))


def _failed(record: Record) -> tuple[Record, Fields]:
    return record, {"error": record.error}


def _scorable(record: Record, scanner: Scanner, testing: Testing) -> Record:
    """What the scanner would refuse must cost one record, not the stream."""
    values = record.values
    if values is None:
        return record
    if scanner.weighting in COUNTED and (values < 0).any():
        fault = (
            f"The count of {scanner.ids[np.argmax(values < 0)]} is negative. If it is a revision, pass "
            "--negative zero."
        )
    elif testing.nan_policy == "raise" and np.isnan(values).any():
        fault = (
            f"Node {scanner.ids[np.argmax(np.isnan(values))]} has no value. Pass --nan-policy mask to score "
            "the rest."
        )
    else:
        return record
    return replace(record, values=None, error=fault)


def _in_time_order(records: Iterator[Record], monitor: Monitor) -> Iterator[Record]:
    """A record becomes an error if its time is unreadable, too early, or far ahead of the next."""
    last = monitor.step - 1
    reach = monitor.step  # a stream often begins well after its history

    def step_of(record: Record) -> int | None:
        try:
            return None if record.values is None else monitor.place(record.name, last)
        except InputError:
            return None

    def is_leap(step: int) -> bool:
        return step - last > reach

    for record, _, stray in with_strays(((item, step_of(item)) for item in records), is_leap):
        if stray:
            record = replace(
                record, values=None, error=f"The time {record.name} lies far ahead of the next record's."
            )
        elif record.values is not None:
            try:
                last = monitor.place(record.name, last)
                reach = LEAP
            except InputError as error:
                record = replace(record, values=None, error=str(error))
        yield record


def _fields(result: Reading | Result, alpha: float) -> Fields:
    fields = dict(vars(result))
    if isinstance(result, Result):
        return fields | {"alarm": result.pvalue <= alpha}
    fields["cluster"] = result.cluster and cluster_fields(result.cluster)
    if event := result.event:
        own = {name: value for name, value in vars(event).items() if name != "indices"}
        fields["event"] = own | {"nodes": keys_of(event.nodes)}
    return fields
