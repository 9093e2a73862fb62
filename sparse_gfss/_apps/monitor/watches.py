"""The ways to watch, by the names that a file stores."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._base.checks import Array
from ..._base.machine import require_memory
from ..._scanner.scanner import Scanner
from .changes import ChangeWatch
from .counts import CountWatch
from .levels import LevelWatch
from .readings import Watch
from .usual import History, Learning

CHOICES = ("changes", "levels", "roots")
WATCHES: dict[str, Callable[[Scanner, dict[str, Any]], Watch]] = {
    "changes": ChangeWatch,
    "counts": CountWatch,
    "levels": LevelWatch,
}


def learn_watch(
    scanner: Scanner, history: History, choice: str, counts: bool | None, learning: Learning
) -> tuple[str, Watch]:
    """And its stored name."""
    if choice == "levels":
        table = _by_phase(history, scanner.n_nodes)
        return "levels", LevelWatch.learn(scanner, table, learning.period, learning.smoothing or 1.0)
    counts = history.looks_like_counts() if counts is None else bool(counts)
    if counts and choice == "changes":
        return "counts", CountWatch.learn(scanner, history, learning)
    return "changes", ChangeWatch.learn(scanner, history, learning, counts)


def _by_phase(history: History, n_nodes: int) -> Array:
    n_steps = int(history.steps[-1]) + 1
    require_memory(56.0 * n_steps * n_nodes, f"Learning from {n_steps:,} signals", "Use a shorter history.")
    table = np.full((history.phases.max() + 1, n_nodes), np.nan)
    table[history.phases] = history.rows(history.order)
    return table
