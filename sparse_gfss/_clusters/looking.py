"""Searches the parts of a signal, judges what is seen against draws, and lets many searches share a block.

A *task* is a generator that yields the evidence that it wants searched, and is sent the sightings.
"""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from typing import TypeAlias, TypeVar

import numpy as np

from .._base.checks import Array
from .._kernels.blocks import WIDTH
from .scan import Candidate, CellEvidence, Scan, Sighting
from .significance import Budget, ColumnPvalues, Draws
from .subject import Regions, Subject

Outcome = TypeVar("Outcome")
Wanted: TypeAlias = list[tuple[Scan, CellEvidence]]
Task: TypeAlias = Generator[Wanted, list[Sighting], Outcome]

# Of a signal's weight and of its squared excess. Taking out less leaves the null much as it was.
_SLIGHT = 0.1


def together(tasks: Sequence[Task[Outcome]]) -> Task[list[Outcome]]:
    """Runs the tasks in step."""
    outcomes: dict[int, Outcome] = {}
    replies: dict[int, list[Sighting] | None] = dict.fromkeys(range(len(tasks)))
    while replies:
        wanted = {}
        for number, reply in replies.items():
            try:
                wanted[number] = next(tasks[number]) if reply is None else tasks[number].send(reply)
            except StopIteration as end:
                outcomes[number] = end.value
        sightings = iter((yield [item for own in wanted.values() for item in own]) if wanted else [])
        replies = {number: list(islice(sightings, len(own))) for number, own in wanted.items()}
    return [outcomes[number] for number in range(len(tasks))]


def finish(task: Task[Outcome], threads: int) -> Outcome:
    try:
        wanted = next(task)
        while True:
            wanted = task.send(_sighted(wanted, threads))
    except StopIteration as end:
        return end.value


def _sighted(wanted: Wanted, threads: int) -> list[Sighting]:
    by_scan: dict[Scan, list[int]] = {}
    for number, (scan, _) in enumerate(wanted):
        by_scan.setdefault(scan, []).append(number)
    sightings: dict[int, Sighting] = {}
    for scan, numbers in by_scan.items():
        for first in range(0, len(numbers), WIDTH):
            chosen = numbers[first : first + WIDTH]
            seen = scan.sight([wanted[number][1] for number in chosen], min(threads, scan.threads))
            sightings.update(zip(chosen, seen, strict=True))
    return [sightings[number] for number in range(len(wanted))]


@dataclass(frozen=True, eq=False)
class Look:
    """The search of a signal without some regions."""

    without: Regions
    terms: Array  # (readings, columns)
    sightings: list[Sighting]
    null_key: bytes | None

    @cached_property
    def scores(self) -> Array:
        return np.logaddexp.reduce(self.terms)

    def candidate(self, column: int) -> tuple[Candidate | None, int]:
        """Under the reading that makes most of it, and that reading."""
        reading = int(np.argmax(self.terms[:, column]))
        return self.sightings[reading].candidate(column), reading


@dataclass(frozen=True, eq=False)
class Looker:
    """One signal's searches and nulls. `shared` holds the nulls that other signals of its scan can use."""

    scan: Scan
    subject: Subject
    budget: Budget
    shared: dict[bytes, Draws]
    _looks: dict[Regions, Look] = field(default_factory=dict)
    _nulls: dict[Regions, Draws] = field(default_factory=dict)
    _verdicts: dict[tuple[Look, Regions, bool], ColumnPvalues] = field(default_factory=dict)

    def look(self, without: Regions) -> Task[Look]:
        if without not in self._looks:
            part = self.subject.without(without)
            null_key = part.searched.null_key
            readings = part.readings(part.searched.evidence())
            del part
            sightings = yield [(self.scan, own) for own in readings]
            terms = np.array([sighting.scores for sighting in sightings])
            self._looks[without] = Look(without, terms, sightings, null_key)
        return self._looks[without]

    def first_verdict(self, look: Look) -> ColumnPvalues:
        """Against draws of the whole signal, which is enough to explore by."""
        return self._verdict(look, frozenset(), True)

    def verdict(self, look: Look) -> ColumnPvalues:
        """Against draws of the part that was searched."""
        whole = self._looks[frozenset()]
        same = look.null_key is not None and look.null_key == whole.null_key
        return self._verdict(look, frozenset() if same or self._slight(look.without) else look.without, False)

    def _slight(self, regions: Regions) -> bool:
        if not regions:
            return True
        excess, weight, _, _ = self.subject.without(frozenset()).plain_evidence(0)
        return all(
            sum(cells[region.cells].sum(dtype=float) for region in regions)
            <= _SLIGHT * cells.sum(dtype=float)
            for cells in (excess**2, weight)
        )

    def _verdict(self, look: Look, without: Regions, exploring: bool) -> ColumnPvalues:
        if without not in self._nulls:
            draws = Draws(self.scan.search.handicaps, self.budget, len(without))
            key = None if without else self._looks[without].null_key
            self._nulls[without] = draws if key is None else self.shared.setdefault(key, draws)
        if (look, without, exploring) not in self._verdicts:
            verdict = self._nulls[without].verdict(look.scores, lambda: self._drawer(without), exploring)
            self._verdicts[look, without, exploring] = verdict
        return self._verdicts[look, without, exploring]

    def _drawer(self, without: Regions) -> Callable[[np.random.Generator, int], Array]:
        part = self.subject.without(without)
        sample = part.searched.sampler()

        def scores(rng: np.random.Generator, count: int) -> Array:
            readings = part.readings(sample(rng, count))
            terms = [[sighting.scores for sighting in self.scan.sight([own])] for own in readings]
            return np.logaddexp.reduce(terms)

        if self.scan.intervals.n_steps == 1:
            return scores
        return lambda rng, count: np.vstack([scores(rng, 1) for _ in range(count)])  # a table is large
