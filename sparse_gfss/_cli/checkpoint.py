"""An output file that survives a kill: on resuming, it is cut back to the last checkpoint and redone."""

import hashlib
import os
import time
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import IO, Any, Literal

from .._apps.monitor.monitor import Monitor
from .._base.errors import require
from .._io.records import Record
from .._storage.archive import read_archive, write_archive

_SECONDS_BETWEEN = 0.5


def earlier_watch(path: str) -> Literal["levels", "roots"] | None:
    """The watch of this checkpoint's run, where its flags may no longer choose it.

    In format version 1 all runs watched levels, and their identity names no watch. In version 2 counts were
    watched by their roots, as measurements still are.
    """

    def watch(tree: dict[str, Any]) -> Literal["levels", "roots"] | None:
        if '"changes"' not in tree["run"]:
            return "levels"
        return "roots" if "changes" in (tree["monitor"] or {}) else None

    return read_archive(path, "checkpoint", watch) if Path(path).exists() else None


class Checkpoint:
    """`run` identifies the model and options, and `history` the history. A resumed run must share both."""

    def __init__(self, path: str, output: str, run: str, history: str, monitor: Monitor | None) -> None:
        self._path = path
        self._output = Path(output)
        self._run = run
        self._history = history
        self._monitor = monitor
        self._inputs = hashlib.sha256()
        self._results = hashlib.sha256()
        self._due = 0.0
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
        saved = read_archive(self._path, "checkpoint", _fields)
        afresh = f"To start afresh, name another checkpoint and output, or delete {self._path}."
        require(
            saved["run"] == self._run,
            f"{self._path} belongs to a run with another model or other options. {afresh}",
        )
        require(
            saved["history"] in (None, self._history),
            f"{self._path} belongs to a run with another history. {afresh}",
        )
        require(size >= saved["size"], f"{self._output} is shorter than its checkpoint says. {afresh}")
        require(
            not size or self._wrote_all(saved),
            f"{self._output} holds lines that the run of {self._path} did not write, so it is left as it is. "
            f"Name that run's own output. {afresh}",
        )
        for record in islice(records, saved["count"]):
            self.note(record, b"")
        require(
            self._inputs.hexdigest() == saved["inputs"],
            f"The input does not start with the {saved['count']:,} records that were scored before. "
            f"Replay it from its start. {afresh}",
        )
        if self._monitor:
            self._monitor.restore(saved["monitor"])
        return self._open(saved["size"])

    def _wrote_all(self, saved: dict[str, Any]) -> bool:
        """Whether the output is the checkpoint's own, with nothing after it but the next results."""
        done = 0
        with self._output.open("rb") as output:
            for index, line in enumerate(output):
                opening = b'{"index": %d, "line": ' % index
                # A kill can cut the last line short, and a power cut can leave zeros.
                if not opening.startswith(line.rstrip(b"\0")[: len(opening)]):
                    return False
                if index < saved["count"]:
                    self._results.update(line)
                    done += len(line)
        return done == saved["size"] and saved["results"] in (None, self._results.hexdigest())

    def _open(self, size: int) -> IO[bytes]:
        output = self._output.open("ab", buffering=0)
        output.truncate(size)
        output.seek(size)
        self.save(output)
        return output

    def note(self, record: Record, result: bytes) -> None:
        self.count += 1
        self._inputs.update(b"error" if record.values is None else record.values.tobytes())
        self._results.update(result)

    def save_if_due(self, output: IO[bytes]) -> None:
        if time.monotonic() >= self._due:
            self.save(output)

    def save(self, output: IO[bytes]) -> None:
        os.fsync(output.fileno())  # the results must be on disk before anything says so
        state = {
            "run": self._run,
            "history": self._history,
            "count": self.count,
            "inputs": self._inputs.hexdigest(),
            "results": self._results.hexdigest(),
            "size": output.tell(),
            "monitor": self._monitor and self._monitor.state(),
        }
        write_archive(self._path, "checkpoint", state)
        self._due = time.monotonic() + _SECONDS_BETWEEN


def _fields(tree: dict[str, Any]) -> dict[str, Any]:
    """A checkpoint need not hold the hashes of its history and its results."""
    required = {key: tree[key] for key in ("run", "count", "inputs", "size", "monitor")}
    return required | {key: tree.get(key) for key in ("history", "results")}
