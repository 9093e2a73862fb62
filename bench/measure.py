"""Clocks, memory gauges and table rows."""

import contextlib
import multiprocessing
import os
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path


def timed(work, repeats=1):
    """The last result, and the best time."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return result, min(times)


def in_turns(*works, rounds):
    """Mean seconds of each. They take turns, and the first also runs last, so that drift acts on all."""
    times = [[] for _ in works]
    for turn in [*range(len(works))] * rounds + [0]:
        times[turn].append(timed(works[turn])[1])
    return [sum(seconds) / len(seconds) for seconds in times]


def timed_within(limit, function, *arguments):
    """Seconds in a forked process, or None if it fails or is stopped at the limit."""

    def work():
        with contextlib.suppress(ValueError):
            function(*arguments)
            os._exit(0)
        os._exit(1)

    process = multiprocessing.get_context("fork").Process(target=work)
    seconds = timed(lambda: (process.start(), process.join(limit)))[1]
    process.kill()
    process.join()
    return seconds if process.exitcode == 0 else None


def resident(process="self"):
    return 1024 * int(Path(f"/proc/{process}/status").read_text().split("VmRSS:")[1].split()[0])


def resident_with_workers():
    total = resident()
    for children in Path("/proc/self/task").glob("*/children"):
        with contextlib.suppress(OSError, IndexError):  # a thread or a worker has just ended
            total += sum(map(resident, children.read_text().split()))
    return total


class Peak:
    """The most memory held during a `with`, beyond what was held before it, in GB. Linux only."""

    def __init__(self, gauge=resident):
        self._gauge = gauge

    def __enter__(self):
        self._before = self._most = self._gauge()
        self._done = threading.Event()
        self._watcher = threading.Thread(target=self._watch)
        self._watcher.start()
        return self

    def _watch(self):
        while not self._done.wait(0.005):
            self._most = max(self._most, self._gauge())

    def __exit__(self, *_):
        self._done.set()
        self._watcher.join()
        self.gb = (self._most - self._before) / 1e9


def apart(function, *arguments):
    """Run in a fresh process, so that memory which an earlier case freed does not hide a peak."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def header(title, *names):
    print(f"\n### {title}\n\n| " + " | ".join(names) + " |\n" + "|---" * len(names) + "|", flush=True)


def row(*cells):
    def text(cell):
        return (
            (f"{cell:,.0f}" if abs(cell) >= 1000 else f"{cell:.3g}") if isinstance(cell, float) else str(cell)
        )

    print("| " + " | ".join(map(text, cells)) + " |", flush=True)


def in_processes(function, jobs):
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        return list(pool.map(function, jobs))


def chosen(cases, names):
    """The rows that were asked for, or all."""
    if unknown := set(names) - set(cases):
        sys.exit(f"No row {min(unknown)!r}. The rows are: {', '.join(cases)}")
    return list(names or cases)


def run_sections(*sections):
    """An argument names a section, or some of its rows as in "section:row,row"."""
    known = {section.__name__: section for section in sections}
    for argument in sys.argv[1:] or known:
        name, _, rows = argument.partition(":")
        if name not in known:
            sys.exit(f"No section {name}. The sections are: {', '.join(known)}")
        known[name](*([rows.split(",")] if rows else []))
