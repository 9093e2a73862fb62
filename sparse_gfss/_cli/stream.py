"""sparse-gfss stream"""

import json
import os
import sys
from argparse import Namespace
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from typing import IO, Any

import numpy as np

from .._apps.monitor import Monitor, Reading
from .._base.checks import Array, positive
from .._base.errors import InputError, require
from .._io.files import opened
from .._io.records import Record, RecordReader
from .._scanner.fit import load
from .._scanner.scanner import Scanner
from .checkpoint import Checkpoint
from .common import check_outputs, cluster_fields


def run(arguments: Namespace) -> None:
    check_outputs(
        [arguments.output, arguments.checkpoint], [arguments.model, arguments.signals, arguments.history]
    )
    require(
        arguments.output or not arguments.checkpoint,
        "--checkpoint needs --output: only a file can be resumed.",
    )
    require(
        arguments.history or (arguments.period is None and arguments.smoothing is None),
        "--period and --smoothing need --history.",
    )
    require(
        not arguments.history or (arguments.sigma is None and arguments.null == "calibrated"),
        "With --history the null is learnt, so --sigma and --null cannot apply.",
    )
    require(
        arguments.signals == "-" or os.path.exists(arguments.signals),
        f"There is no file {arguments.signals}. Check the path.",
    )
    positive("--alpha", arguments.alpha, 1)
    scanner = load(arguments.model, n_jobs=arguments.jobs)
    gaps = bool(arguments.history) or arguments.nan_policy == "omit"
    reader = RecordReader(
        scanner._model.nodes, gaps, arguments.header, arguments.by_position, arguments.decimal
    )
    monitor = _monitor(scanner, reader, arguments) if arguments.history else None
    records = reader.read(arguments.signals)

    if arguments.checkpoint:
        checkpoint = Checkpoint(
            arguments.checkpoint, arguments.output, _identity(arguments, monitor), monitor
        )
        with checkpoint.resume(records) as output:
            for record, fields in _scored(records, scanner, monitor, arguments):
                _emit(output, checkpoint.count, record, fields)
                checkpoint.written(record, output)
            checkpoint.save(output)
        return
    with open(arguments.output or sys.stdout.fileno(), "wb", closefd=bool(arguments.output)) as output:
        for index, (record, fields) in enumerate(_scored(records, scanner, monitor, arguments)):
            _emit(output, index, record, fields)


def _monitor(scanner: Scanner, reader: RecordReader, arguments: Namespace) -> Monitor:
    rows = []
    for record in replace(reader, allow_empty=True).read(arguments.history):
        if record.values is None:
            raise InputError(f"{arguments.history}, line {record.line}: {record.error}")
        rows.append(record.values)
    history = np.array(rows).reshape(-1, scanner.n_nodes)
    return Monitor(scanner, history, arguments.alpha, period=arguments.period, smoothing=arguments.smoothing)


def _identity(arguments: Namespace, monitor: Monitor | None) -> str:
    with opened(arguments.model) as file:
        file.seek(-32, os.SEEK_END)
        checksum = file.read().hex()
    options = [
        getattr(arguments, name) for name in ("alpha", "period", "smoothing", "sigma", "nan_policy", "null")
    ]
    return json.dumps([checksum, *options, monitor and monitor.step])


def _scored(
    records: Iterator[Record], scanner: Scanner, monitor: Monitor | None, arguments: Namespace
) -> Iterator[tuple[Record, dict[str, Any]]]:
    under_way: deque[Record] = deque()
    # A blank signal holds a bad record's place in the order, and its step in a monitor's period.
    blank = np.full(scanner.n_nodes, np.nan if monitor else 0.0)

    def signals() -> Iterator[Array]:
        for record in records:
            under_way.append(record)
            yield blank if record.values is None else record.values

    options = {"sigma": arguments.sigma, "nan_policy": arguments.nan_policy, "null": arguments.null}
    for result in monitor.stream(signals()) if monitor else scanner.stream(signals(), **options):
        record, fields = under_way.popleft(), dict(vars(result))
        if isinstance(result, Reading):
            fields["cluster"] = result.cluster and cluster_fields(result.cluster)
        else:
            fields["alarm"] = result.pvalue <= arguments.alpha
        yield record, {"error": record.error} if record.values is None else fields


def _emit(output: IO[bytes], index: int, record: Record, fields: dict[str, Any]) -> None:
    named = {} if record.name is None else {"name": record.name}
    output.write(
        json.dumps({"index": index, "line": record.line} | named | fields, allow_nan=False).encode() + b"\n"
    )
    output.flush()
