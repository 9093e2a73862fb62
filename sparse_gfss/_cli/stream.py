"""sparse-gfss stream"""

import json
import os
import sys
from argparse import Namespace
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice
from typing import IO, Any

import numpy as np

from .._apps.findings import cluster_fields
from .._apps.monitor.monitor import Monitor
from .._apps.monitor.readings import Reading
from .._base.checks import Array, positive
from .._base.errors import InputError, require
from .._base.terminal import printable
from .._graph.ids import IdIndex, keys_of
from .._io.dates import DateReader
from .._io.files import opened
from .._io.records import Record, RecordReader
from .._io.stream_roles import StreamRoles
from .._io.tables import TableOptions
from .._scanner.fit import load
from .._scanner.scanner import Scanner
from .checkpoint import Checkpoint, watches_levels
from .common import check_outputs, refuse_flags


def run(arguments: Namespace) -> None:
    check_outputs(
        [arguments.output, arguments.checkpoint], [arguments.model, arguments.signals, arguments.history]
    )
    require(
        arguments.output or not arguments.checkpoint,
        "--checkpoint needs --output: only a file can be resumed.",
    )
    if arguments.history:
        refuse_flags(arguments, "sigma null background", "with --history the null is learnt")
    else:
        refuse_flags(arguments, "period smoothing watch drift", "there is no --history")
    if not arguments.time:
        refuse_flags(arguments, "time_step date_order timezone", "there is no --time")
    require(
        arguments.signals == "-" or os.path.exists(arguments.signals),
        f"There is no file {arguments.signals}. Check the path.",
    )
    positive("--alpha", arguments.alpha, 1)
    scanner = load(arguments.model, n_jobs=arguments.jobs)
    if arguments.checkpoint and arguments.history and watches_levels(arguments.checkpoint):
        arguments.watch = arguments.watch or "levels"
    monitor = _monitor(scanner, arguments) if arguments.history else None
    reader = _reader(scanner, arguments, monitor.counts if monitor else None)
    records = _announced(reader, arguments.signals, arguments.quiet)

    if arguments.checkpoint:
        checkpoint = Checkpoint(
            arguments.checkpoint, arguments.output, _identity(arguments, monitor), "", monitor
        )
        with checkpoint.resume(records) as output:
            for group in _scored(records, scanner, monitor, arguments):
                for record, fields in group:
                    checkpoint.note(record, _emit(output, checkpoint.count, record, fields))
                checkpoint.save_if_due(output)
            checkpoint.save(output)
        return
    records = chain(
        list(islice(records, bool(arguments.output))), records
    )  # a refused stream leaves the output whole
    with open(arguments.output or sys.stdout.fileno(), "wb", closefd=bool(arguments.output)) as output:
        for index, (record, fields) in enumerate(
            chain.from_iterable(_scored(records, scanner, monitor, arguments))
        ):
            _emit(output, index, record, fields)


def _reader(scanner: Scanner, arguments: Namespace, counts: bool | None) -> RecordReader:
    if counts is None:
        counts = scanner.weighting not in (None, "sigma") if arguments.counts is None else arguments.counts
    roles = StreamRoles(
        header=arguments.header,
        by_position=arguments.by_position,
        drop_unmatched=arguments.drop_unmatched,
        time=arguments.time,
        place=arguments.id,
        value=arguments.column,
        duplicates=arguments.duplicates,
        counts=counts,
        dates=DateReader(arguments.date_order, arguments.timezone),
        step=arguments.time_step,
    )
    table = TableOptions(arguments.encoding, arguments.decimal, arguments.sheet, tuple(arguments.missing))
    gaps = bool(arguments.history) or arguments.nan_policy != "raise"
    return RecordReader(nodes=IdIndex(scanner.ids), allow_gaps=gaps, table=table, roles=roles)


def _announced(reader: RecordReader, path: str, quiet: bool) -> Iterator[Record]:
    """Says how a table was read, once that is known. A bare row of numbers leaves nothing to say."""
    account = reader.roles.account
    for count, record in enumerate(reader.read(path)):
        if not count and not quiet and account.values.get("key"):
            account.values["file"] = path
            print(f"sparse-gfss: {printable(account.lines()[0])}", file=sys.stderr)
        yield record


def _monitor(scanner: Scanner, arguments: Namespace) -> Monitor:
    reader, times = replace(_reader(scanner, arguments, None), allow_empty=True), list[str]()

    def rows() -> Iterator[Array]:
        for record in _announced(reader, arguments.history, arguments.quiet):
            if record.values is None:
                raise InputError(f"{arguments.history}, line {record.line}: {record.error}")
            if arguments.time:
                require(
                    record.name is not None,
                    f"{arguments.history}, line {record.line} has no {arguments.time!r}.",
                )
                times.append(str(record.name))
            yield record.values

    options = {
        name: getattr(arguments, name)
        for name in ("smoothing", "counts", "timezone", "date_order", "time_step")
    }
    options |= {
        "period": arguments.period,
        "watch": arguments.watch or "changes",
        "times": times if arguments.time else None,
    }
    options |= {} if arguments.drift is None else {"drift": arguments.drift or None}
    monitor = Monitor(scanner, rows(), arguments.alpha, **options)
    require(
        not monitor.counts or reader.roles.counts or "time" not in reader.roles.account.values,
        "The values look like counts, whose absent rows are zeros, not gaps. Say which: --counts yes or "
        "--counts no.",
    )
    return monitor


def _identity(arguments: Namespace, monitor: Monitor | None) -> str:
    with opened(arguments.model) as file:
        file.seek(-32, os.SEEK_END)
        checksum = file.read().hex()
    period = int(arguments.period) if str(arguments.period).isdecimal() else arguments.period
    options = [
        arguments.alpha,
        period,
        arguments.smoothing,
        arguments.sigma,
        arguments.nan_policy,
        arguments.null,
    ]
    later = [getattr(arguments, name) for name in ("drift", "counts", "time")]
    added = later if any(value is not None for value in later) else []
    watch = ["changes"] * bool(monitor and arguments.watch != "levels")
    return json.dumps(
        [
            checksum,
            *options,
            monitor and monitor.step,
            *added,
            *watch,
            *[arguments.background] * (arguments.background != "independent"),
        ]
    )


def _scored(
    records: Iterator[Record], scanner: Scanner, monitor: Monitor | None, arguments: Namespace
) -> Iterator[list[tuple[Record, dict[str, Any]]]]:
    """Records with their fields, in groups after each of which the monitor's state matches the output."""
    under_way: deque[Record] = deque()
    # A blank signal holds a bad record's place in the order, and its step in a monitor's period.
    blank = np.full(scanner.n_nodes, np.nan if monitor else 0.0)

    times, clocked = deque[str | None](), bool(monitor and arguments.time)

    def signals() -> Iterator[Array]:
        last = monitor.step - 1 if monitor else 0
        for record in records:
            if clocked and monitor and record.values is not None:
                try:
                    last = monitor.place(record.name, last)
                    times.append(record.name)
                except InputError as error:
                    record = replace(record, values=None, error=str(error))
            under_way.append(record)
            if record.values is not None or not clocked:  # with a clock, a bad record takes no step
                yield blank if record.values is None else record.values

    options = {name: getattr(arguments, name) for name in ("sigma", "nan_policy", "null", "background")}
    stamps = iter(times.popleft, Ellipsis) if clocked else None
    for result in (
        monitor.stream(signals(), times=stamps) if monitor else scanner.stream(signals(), **options)
    ):
        skipped = []
        while clocked and under_way[0].values is None:
            skipped.append(under_way.popleft())
        record, fields = under_way.popleft(), dict(vars(result))
        if isinstance(result, Reading):
            fields["cluster"] = result.cluster and cluster_fields(result.cluster)
            if event := result.event:
                fields["event"] = {
                    name: value for name, value in vars(event).items() if name != "indices"
                } | {"nodes": keys_of(event.nodes)}
        else:
            fields["alarm"] = result.pvalue <= arguments.alpha
        yield [
            *((bad, {"error": bad.error}) for bad in skipped),
            (record, {"error": record.error} if record.values is None else fields),
        ]
    yield [(bad, {"error": bad.error}) for bad in under_way]


def _emit(output: IO[bytes], index: int, record: Record, fields: dict[str, Any]) -> bytes:
    named = {} if record.name is None else {"name": record.name}
    line = (
        json.dumps({"index": index, "line": record.line} | named | fields, allow_nan=False).encode() + b"\n"
    )
    output.write(line)
    output.flush()
    return line
