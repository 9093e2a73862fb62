"""sparse-gfss stream"""

import contextlib
import hashlib
import json
import os
import sys
from argparse import ArgumentParser
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import chain, islice
from typing import IO, Any, Literal

from .._apps.monitor.monitor import Monitor
from .._apps.monitor.watches import CHOICES
from .._apps.options import Running, Testing
from .._apps.streaming import scored
from .._base.checks import Array, positive
from .._base.errors import InputError, require
from .._base.terminal import printable
from .._graph.ids import IdIndex
from .._io.files import atomic_write, opened
from .._io.image_files import is_image_file
from .._io.options import Calendar, Counting, Flags, Joining, Layout, Text, refuse
from .._io.records import FIRST_TOTALS, Record, RecordReader
from .._io.stream_roles import StreamRoles
from .._io.tables import TableOptions
from .._noise.families import COUNTED
from .._scanner.fit import load
from .._scanner.scanner import Scanner
from . import arguments
from .arguments import Given
from .checkpoint import Checkpoint, earlier_watch
from .destinations import check_outputs


@dataclass(frozen=True, kw_only=True)
class Watching(Flags):
    """What a monitor takes, beside its history."""

    period: str | None = None
    smoothing: float | None = None
    watch: Literal["changes", "levels", "roots"] | None = None
    drift: float | None = None


@dataclass(frozen=True, kw_only=True)
class StreamOptions(Flags):
    model: str = ""
    signals: str = "-"
    history: str | None = None
    output: str | None = None
    checkpoint: str | None = None
    alpha: float = 0.01
    counts: bool | None = None
    time: str | None = None
    id: str | None = None
    column: str | None = None
    variable: str | None = None
    missing: tuple[str, ...] = ()
    text: Text = field(default_factory=Text)
    layout: Layout = field(default_factory=Layout)
    joining: Joining = field(default_factory=Joining)
    counting: Counting = field(default_factory=Counting)
    calendar: Calendar = field(default_factory=Calendar)
    watching: Watching = field(default_factory=Watching)
    testing: Testing = field(default_factory=Testing)
    running: Running = field(default_factory=Running)


def grammar(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("model", metavar="MODEL", help="from 'sparse-gfss fit'")
    add(
        "signals",
        nargs="?",
        default="-",
        metavar="SIGNALS",
        help="CSV, JSON Lines, .npy or images (default: -, standard input)",
    )
    add("--alpha", type=float, metavar="A", help="the false-alarm rate for each signal (default: 0.01)")
    add("--output", metavar="FILE", help="write here, not to standard output")
    add("--checkpoint", metavar="FILE", help="keep the position here, and resume from it")
    learn = arguments.section(parser, "learning what is ordinary")
    learn(
        "--history", metavar="FILE", help="ordinary signals, from which to learn a baseline and a threshold"
    )
    learn("--period", metavar="LENGTH", help="of the history's cycle: in steps or, with --time, as 1D or 7D")
    learn("--watch", choices=CHOICES, help="levels: a fixed baseline; roots: counts as measurements")
    learn("--drift", type=float, metavar="STEPS", help="half-life of the baseline; 0 fixes it (default: 100)")
    learn("--smoothing", type=float, metavar="WEIGHT", help="watch only a running mean with this weight")
    values = arguments.section(parser, "the values")
    values("--counts", type=arguments.yes_or_no, metavar="yes|no", help="whether the values are counts")
    values("--column", metavar="COLUMN", help="the value, in a long table")
    arguments.table_flags(parser)
    arguments.counting_flags(parser)
    arguments.joining_flags(parser)
    arguments.time_flags(parser)
    arguments.test_flags(parser)
    arguments.text_flags(parser)
    arguments.variable_flag(parser)
    arguments.running_flags(parser, seeded=False)


def run(given: Given, warnings: list[str]) -> None:
    options = StreamOptions.parsed(given)
    _check(options)
    if is_image_file(options.signals) and not options.history and options.testing.nan_policy == "raise":
        options = replace(
            options, testing=replace(options.testing, nan_policy="mask")
        )  # it declares its gaps
    scanner = load(options.model, n_jobs=options.running.jobs)
    if options.checkpoint and options.history and (earlier := earlier_watch(options.checkpoint)):
        asked = options.watching.watch
        watch = earlier if asked is None or (asked, earlier) == ("changes", "roots") else asked
        options = replace(options, watching=replace(options.watching, watch=watch))
    monitor, history = _monitor(scanner, options) if options.history else (None, "")
    reader = _reader(scanner, options, monitor.counts if monitor else None)
    records = _announced(reader, options.signals, options.running.quiet)

    def results(records: Iterator[Record]) -> Iterator[list[tuple[Record, dict[str, Any]]]]:
        return scored(records, scanner, monitor, options.testing, options.alpha, timed=bool(options.time))

    if options.checkpoint and options.output:
        checkpoint = Checkpoint(
            options.checkpoint, options.output, _identity(options, monitor), history, monitor
        )
        with checkpoint.resume(records) as output:
            for group in results(records):
                for record, fields in group:
                    checkpoint.note(record, _emit(output, checkpoint.count, record, fields))
                checkpoint.save_if_due(output)
            checkpoint.save(output)
        return
    first = list(islice(records, bool(options.output)))  # a refused stream leaves the output whole
    with _opened_output(options) as output:
        for index, (record, fields) in enumerate(chain.from_iterable(results(chain(first, records)))):
            _emit(output, index, record, fields)


def _check(options: StreamOptions) -> None:
    check_outputs([options.output, options.checkpoint], [options.model, options.signals, options.history])
    require(
        options.output or not options.checkpoint, "--checkpoint needs --output: only a file can be resumed."
    )
    if options.history:
        refuse("with --history the null is learnt", replace(options.testing, nan_policy="raise"))
    else:
        refuse("there is no --history", options.watching)
    if not options.time:
        refuse("there is no --time", options.calendar)
    images = [is_image_file(path) for path in (options.signals, options.history) if path]
    if all(images):
        rows = replace(options.counting, cumulative=False, negative=None)
        columns = StreamOptions(id=options.id, column=options.column)
        refuse("the signals are images", columns, rows, options.text, options.layout, options.joining)
    elif not any(images):
        refuse("no input is an image", StreamOptions(variable=options.variable))
    if options.counting.count_rows:
        refuse(
            "with --count-rows each row is one case",
            StreamOptions(column=options.column),
            replace(options.counting, count_rows=False),
        )
    require(
        options.signals == "-" or os.path.exists(options.signals),
        f"There is no file {options.signals}. Check the path.",
    )
    positive("--alpha", options.alpha, 1)


def _opened_output(options: StreamOptions) -> contextlib.AbstractContextManager[IO[bytes]]:
    """The results of a file replace earlier ones only when they are whole. A live stream's cannot wait."""
    if options.output is None:
        return open(sys.stdout.fileno(), "wb", closefd=False)
    if os.path.isfile(options.signals) and os.path.isfile(options.output):
        return atomic_write(options.output)
    return open(options.output, "wb")


def _reader(scanner: Scanner, options: StreamOptions, counts: bool | None) -> RecordReader:
    if counts is None:
        counts = options.counts
    if counts is None:
        counts = scanner.weighting in COUNTED or options.counting.count_rows
    roles = StreamRoles(
        header=options.layout.header,
        by_position=options.joining.by_position,
        drop_unmatched=options.joining.drop_unmatched,
        time=options.time,
        place=options.id,
        value=options.column,
        counting=options.counting,
        counts=counts,
        calendar=options.calendar,
    )
    table = TableOptions(options.text.encoding, options.text.decimal, options.layout.sheet, options.missing)
    gaps = bool(options.history) or options.testing.nan_policy != "raise"
    return RecordReader(
        nodes=IdIndex(scanner.ids, scanner.grid),
        allow_gaps=gaps,
        table=table,
        roles=roles,
        variable=options.variable,
    )


def _announced(reader: RecordReader, path: str, quiet: bool) -> Iterator[Record]:
    """Says how a table was read, once that is known. A bare row of numbers leaves nothing to say."""
    account = reader.roles.account
    for count, record in enumerate(reader.read(path)):
        if not count and not quiet and account.values.get("key"):
            account.values["file"] = path
            print(f"sparse-gfss: {printable(account.lines()[0])}", file=sys.stderr)
        yield record


def _monitor(scanner: Scanner, options: StreamOptions) -> tuple[Monitor, str]:
    """Also a digest of its history."""
    reader = replace(_reader(scanner, options, None), allow_empty=True)
    times: list[str] = []
    digest = hashlib.sha256()

    def rows() -> Iterator[Array]:
        for record in _announced(reader, str(options.history), options.running.quiet):
            if record.error == FIRST_TOTALS:
                continue
            if record.values is None:
                raise InputError(f"{options.history}, line {record.line}: {record.error}")
            if options.time:
                require(
                    record.name is not None, f"{options.history}, line {record.line} has no {options.time!r}."
                )
                times.append(str(record.name))
            digest.update(record.values.tobytes())
            yield record.values

    watching = options.watching
    drift: dict[str, Any] = {} if watching.drift is None else {"drift": watching.drift or None}
    monitor = Monitor(
        scanner,
        rows(),
        options.alpha,
        period=watching.period,
        smoothing=watching.smoothing,
        watch=watching.watch or "changes",
        counts=options.counting.count_rows or options.counts,
        times=times if options.time else None,
        timezone=options.calendar.timezone,
        date_order=options.calendar.date_order,
        time_step=options.calendar.time_step,
        weeks=options.calendar.weeks,
        **drift,
    )
    require(
        not (monitor.counts and reader.is_long) or reader.roles.counts or options.counting.cumulative,
        "The values look like counts, whose absent rows are zeros, not gaps. Say which: --counts yes or "
        "--counts no.",
    )
    return monitor, digest.hexdigest()


def _identity(options: StreamOptions, monitor: Monitor | None) -> str:
    """Checkpoints hold this text, so an option that was added later appears only if it is given."""
    with opened(options.model) as file:
        file.seek(-32, os.SEEK_END)
        checksum = file.read().hex()
    watching = options.watching
    testing = options.testing
    period = int(watching.period) if watching.period and watching.period.isdecimal() else watching.period
    parts = [
        checksum,
        options.alpha,
        period,
        watching.smoothing,
        testing.sigma,
        testing.nan_policy,
        testing.null,
    ]
    parts.append(monitor.step if monitor else None)
    later = [watching.drift, options.counts, options.time]
    if any(value is not None for value in later):
        parts += later
    if monitor and watching.watch != "levels":
        parts.append("changes")
    if testing.background != "independent":
        parts.append(testing.background)
    return json.dumps(parts)


def _emit(output: IO[bytes], index: int, record: Record, fields: dict[str, Any]) -> bytes:
    named = {} if record.name is None else {"name": record.name}
    line = (
        json.dumps({"index": index, "line": record.line} | named | fields, allow_nan=False).encode() + b"\n"
    )
    output.write(line)
    output.flush()
    return line
