"""What the machine offers: cores, memory, and a pool of threads that lives for one call."""

import contextlib
import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from .errors import InputError

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_MEMORY_IF_UNKNOWN = 8e9


def _cgroup_folders(controller: str) -> list[Path]:
    """This process's groups and their ancestors, in both layouts: any of them may hold a limit."""
    root = Path("/sys/fs/cgroup")
    folders = [root, root / controller]
    with contextlib.suppress(OSError, ValueError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                own = Path(group.lstrip("/"))
                folders += [root / (controller if controllers else "") / part for part in (own, *own.parents)]
    return list(dict.fromkeys(folders))


def _reclaimable(folder: Path) -> int:
    """A group's use counts the files that it has cached, which it gives back when pressed."""
    with contextlib.suppress(OSError, ValueError):
        facts = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
        return sum(
            int(facts.get(f"total_{name}", facts.get(name, 0))) for name in ("inactive_file", "active_file")
        )
    return 0


def core_count() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for folder in _cgroup_folders("cpu"):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with contextlib.suppress(OSError, ValueError):
                quota, period = map(int, " ".join((folder / name).read_text() for name in names).split())
                cores = min(cores, max(1, round(quota / period))) if quota > 0 else cores
    return cores


def available_memory() -> float:
    """Bytes that this process can still take: the least that the system, a cgroup or ulimit allows."""
    limits: list[float] = []
    with contextlib.suppress(OSError, ValueError, AttributeError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with contextlib.suppress(OSError, ValueError, IndexError):
        limits.append(1024 * int(Path("/proc/meminfo").read_text().split("MemAvailable:")[1].split()[0]))
    for folder in _cgroup_folders("memory"):
        for most, used in (
            ("memory.max", "memory.current"),
            ("memory.limit_in_bytes", "memory.usage_in_bytes"),
        ):
            with contextlib.suppress(OSError, ValueError):
                limits.append(int((folder / most).read_text()))
                limits.append(max(limits[-1] - int((folder / used).read_text()) + _reclaimable(folder), 0))
    if sys.platform == "linux":
        import resource

        cap = resource.getrlimit(resource.RLIMIT_AS)[0]
        if cap != resource.RLIM_INFINITY:
            with contextlib.suppress(OSError):
                cap -= int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
            limits.append(max(cap, 0))
    return float(min(limits, default=_MEMORY_IF_UNKNOWN))


def format_bytes(size: float) -> str:
    for unit, scale in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6)):
        if size >= scale:
            return f"{size / scale:,.1f} {unit}"
    return f"{size / 1e3:.0f} kB"


def require_memory(size: float, what: str, remedy: str, budget: float | None = None) -> None:
    if budget is None:
        if size < 5e7:  # not worth asking the system
            return
        budget = available_memory()
    if size > budget:
        raise InputError(
            f"{what} would need about {format_bytes(size)} of memory; "
            f"the limit is {format_bytes(budget)}. {remedy}"
        )


@cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


class _QuietBlas(contextlib.ContextDecorator):
    """Holds BLAS to one thread. Its others spin for a while after each call, on cores that kernels need.

    The limit is the whole process's, so callers are counted, and the last to leave lifts it.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._callers = 0
        self._limit: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if not self._callers:
                self._limit = _blas().limit(limits=1)
            self._callers += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._callers -= 1
            if not self._callers:
                self._limit.restore_original_limits()

    def forget_callers(self) -> None:
        """A forked child has none of the threads that held the limit, or the lock."""
        if self._callers:
            self._limit.restore_original_limits()
        self._lock = threading.Lock()
        self._callers = 0


quiet_blas = _QuietBlas()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=quiet_blas.forget_callers)


def ordered_map(
    work: Callable[[Item], Outcome], items: Iterable[Item], threads: int
) -> Generator[Outcome, None, None]:
    """map() on threads, in order, with a bounded number of items under way.

    The pool ends with the call, so a fork or a concurrent caller finds no shared state.
    """
    if threads <= 1:
        yield from map(work, items)
        return
    pool = ThreadPoolExecutor(threads)
    pending: deque[Future[Outcome]] = deque()
    try:
        for item in items:
            pending.append(pool.submit(quiet_blas(work), item))
            if len(pending) > threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


@contextlib.contextmanager
def team(threads: int) -> Generator[Callable[[Callable[[int], object]], None], None, None]:
    """Yield run(work), which calls work(0) ... work(threads - 1) side by side and waits for all."""
    with ThreadPoolExecutor(max(threads - 1, 1)) as pool:

        def run(work: Callable[[int], object]) -> None:
            others = [pool.submit(work, member) for member in range(1, threads)]
            work(0)
            for other in others:
                other.result()

        yield run
