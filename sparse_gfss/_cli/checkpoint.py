"""An output file that survives a kill: on resuming, it is cut back to the last checkpoint and redone."""

import hashlib
import os
import time
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import IO, Any

from .._apps.monitor.monitor import Monitor
from .._base.errors import require
from .._io.records import Record
from .._storage.archive import read_archive, write_archive

_SECONDS_BETWEEN = 0.5


def watches_levels(path: str) -> bool:
    """Whether this checkpoint's run watches levels, as all did in format version 1: its identity names no
    watch.
    """
    return Path(path).exists() and read_archive(
        path, "checkpoint", lambda tree: '"changes"' not in tree["run"]
    )


class Checkpoint:
    """`run` identifies the model and options, which a resumed run must share."""

    def __init__(self, path: str, output: str, run: str, monitor: Monitor | None) -> None:
        self._path, self._output, self._run, self._monitor = path, Path(output), run, monitor
        self._inputs, self._due = hashlib.sha256(), 0.0
        self.count = 0

    def resume(self, records: Iterator[Record]) -> IO[bytes]:
        """Skip the records that are done, and open the output after their results."""
        size = self._output.stat().st_size if self._output.exists() else 0
        if not Path(self._path).exists():
            require(
                size == 0,
                f"{self._output} has content, but there is no checkpoint {self._path}. Move it away, "
                "or name another output.",
            )
            return self._open(0)
        keys = ("run", "count", "inputs", "size", "monitor")
        saved: dict[str, Any] = read_archive(
            self._path, "checkpoint", lambda tree: {key: tree[key] for key in keys}
        )
        afresh = f"To start afresh, delete {self._path} and {self._output}."
        require(
            saved["run"] == self._run,
            f"{self._path} belongs to a run with another model or other options. {afresh}",
        )
        require(size >= saved["size"], f"{self._output} is shorter than its checkpoint says. {afresh}")
        for record in islice(records, saved["count"]):
            self.note(record)
        require(
            self._inputs.hexdigest() == saved["inputs"],
            f"The input does not start with the {saved['count']:,} records that were scored before. "
            f"Replay it from its start. {afresh}",
        )
        if self._monitor:
            self._monitor.restore(saved["monitor"])
        return self._open(saved["size"])

    def _open(self, size: int) -> IO[bytes]:
        output = self._output.open("ab")
        output.truncate(size)
        output.seek(size)
        self.save(output)
        return output

    def note(self, record: Record) -> None:
        self.count += 1
        self._inputs.update(b"error" if record.values is None else record.values.tobytes())

    def save_if_due(self, output: IO[bytes]) -> None:
        if time.monotonic() >= self._due:
            self.save(output)

    def save(self, output: IO[bytes]) -> None:
        os.fsync(output.fileno())  # the results must be on disk before anything says so
        state = {
            "run": self._run,
            "count": self.count,
            "inputs": self._inputs.hexdigest(),
            "size": output.tell(),
        }
        write_archive(self._path, "checkpoint", state | {"monitor": self._monitor and self._monitor.state()})
        self._due = time.monotonic() + _SECONDS_BETWEEN
