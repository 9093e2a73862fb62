"""Progress reports: silent unless the caller asks."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator
from typing import TypeAlias, TypeVar

Item = TypeVar("Item")
Progress: TypeAlias = Callable[[str, int, int], None]


def silent(stage: str, done: int, total: int) -> None:
    """The progress callback that reports nothing."""


class ProgressBar:
    """Draws on standard error once work has lasted a moment; a log gets a line now and then."""

    def __init__(self) -> None:
        self._next_draw = time.monotonic() + 1.5
        self._open = False

    def __call__(self, stage: str, done: int, total: int) -> None:
        terminal = sys.stderr.isatty()
        if done >= total:
            if self._open:
                sys.stderr.write("\r\x1b[K")
            self._open = False
        elif time.monotonic() >= self._next_draw and (done or (terminal and total > 1)):
            bar = f"{stage:<14} [{'#' * (24 * done // total):<24}] {done:,}/{total:,}"
            sys.stderr.write(f"\r{bar}\x1b[K" if terminal else bar + "\n")
            self._open = terminal
            self._next_draw = time.monotonic() + (0.1 if terminal else 5)
        sys.stderr.flush()


def as_progress(progress: bool | Progress) -> Progress:
    if callable(progress):
        return progress
    return ProgressBar() if progress else silent


def tracked(items: Iterable[Item], total: int, stage: str, progress: Progress) -> Iterator[Item]:
    progress(stage, 0, total)
    try:
        for done, item in enumerate(items, 1):
            progress(stage, done, total)
            yield item
    finally:
        progress(stage, total, total)
