"""Clusters for a stream of signals, a block of them at a time."""

from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import chain
from typing import Any, TypeAlias, get_args

import numpy as np

from .._base.checks import Array
from .._base.choices import SearchName
from .._base.errors import InputError
from .._base.machine import ordered_map
from .._base.progress import silent
from .._clusters.looking import finish, together
from .._graph.signals import Signals, Values
from .._inference.cluster_list import Clusters
from .._kernels.blocks import WIDTH
from .batches import batches
from .level_sets import locate_level_sets
from .locating import Located, Locator, Problem, Query
from .request import Request

SEARCHES = get_args(SearchName)
Outcomes: TypeAlias = Generator[list[Located | InputError], None, None]  # a list for each block


@dataclass(frozen=True, eq=False)
class BlockLocator:
    """A picklable job: the clusters of a few signals. A worker keeps its draws from one block to the next."""

    request: Request
    query: Query
    level_sets: bool

    @cached_property
    def _locator(self) -> Locator:
        return Locator(self.query)

    def __reduce__(self) -> tuple[Any, ...]:
        query = replace(self.query, budget=replace(self.query.budget, threads=1, progress=silent))
        return BlockLocator, (replace(self.request, threads=1), query, self.level_sets)

    def __call__(self, signals: Signals, threads: int = 1) -> list[Located | InputError]:
        """A bad signal's error takes its place, and ends the list."""
        problems = []
        faults = []
        for index in range(len(signals)):
            try:
                problems.append(Problem.of_map(self.request, signals, index, self.query.max_share))
            except InputError as error:
                faults.append(error)
                break
        if self.level_sets:
            found = (locate_level_sets(problem, self.query) for problem in problems)
            return [*(Located(self.query.listed(own, "level-sets"), []) for own in found), *faults]
        self._locator.forget_rare_nulls()
        return [*finish(together([self._locator.task(problem) for problem in problems]), threads), *faults]


def locate_each(job: BlockLocator, source: Values, client: Any) -> Iterator[Clusters]:
    request = job.request
    arrivals = batches(source, request.model.nodes, request.allows_gaps, request.threads)
    run = partial(_here, job) if client is None else _on_workers(job, client)
    names = source.names if isinstance(source, Signals) else None
    number = 0
    for blocks in _in_blocks(arrivals):
        with closing(run(blocks)) as parts:
            for outcome in chain.from_iterable(parts):
                yield told(outcome, f"{names[number]}: " if names else f"In signal {number}: ")
                number += 1


def told(outcome: Located | InputError, prefix: str = "") -> Clusters:
    if isinstance(outcome, InputError):
        raise outcome
    return outcome.told(prefix)


def _here(job: BlockLocator, blocks: list[Signals]) -> Outcomes:
    threads = job.query.budget_for(len(job.request.model.ids)).threads
    inner = max(threads // len(blocks), 1)
    yield from ordered_map(partial(job, threads=inner), blocks, threads // inner)


def _on_workers(job: BlockLocator, client: Any) -> Callable[[list[Signals]], Outcomes]:
    from .distributed import Workers

    return Workers(client, job).map


def _in_blocks(arrivals: Iterator[Array]) -> Iterator[list[Signals]]:
    """Each arrival is finished before the next is awaited, so no result waits for a slow source."""
    first = 0
    for rows in arrivals:
        if len(rows):
            starts = range(0, len(rows), WIDTH)
            yield [Signals(np.asarray(rows[k : k + WIDTH]), False, first=first + k) for k in starts]
        first += len(rows)
