"""The one driver of every search for clusters. A map is a table of one step."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from .._background.search import Background
from .._base.checks import Array
from .._base.errors import CalibrationWarning, warn
from .._clusters.describe import describe
from .._clusters.explanation import DIRECTIONS, Found, explain
from .._clusters.ground import Ground
from .._clusters.intervals import Intervals
from .._clusters.looking import Looker, Task, finish
from .._clusters.scan import Scan
from .._clusters.search import Search
from .._clusters.significance import LEVEL, Budget, Draws
from .._clusters.spikes import without_spikes
from .._clusters.subject import Subject
from .._graph.graph import Graph
from .._graph.signals import Signals
from .._inference.cluster_list import Clusters
from .._inference.results import Cluster
from .._noise.clumps import with_clumps_if_seen
from .._noise.counts import Counts
from .._noise.gaussian import Gaussian
from .._noise.protocol import Noise
from .._noise.searched import UNTIED
from .._noise.zeros import stray_zeros, zeros_message
from .model import Model
from .placing import placed
from .request import Request

_THREADS_FROM = 2000  # cells; below this, Python's share of the work leaves threads nothing to gain
_NULLS_KEPT = 64


@dataclass(frozen=True)
class Query:
    signs: tuple[int, ...]
    max_clusters: int
    max_share: float
    budget: Budget
    intervals: Intervals = field(default_factory=Intervals.of)

    def budget_for(self, n_cells: int) -> Budget:
        return self.budget if n_cells >= _THREADS_FROM else replace(self.budget, threads=1)

    def listed(self, clusters: list[Cluster], search: str = "likelihood") -> Clusters:
        direction = next(name for name, signs in DIRECTIONS.items() if signs == self.signs)
        settings = {"n_resamples": self.budget.n_resamples, "max_share": self.max_share}
        return Clusters(clusters, {"search": search, "direction": direction, **settings})


@dataclass(frozen=True, eq=False)
class Problem:
    """What is searched, in the caller's order."""

    model: Model
    keep: Array  # a mask of the model's nodes that are searched
    table: Array  # (steps, those nodes), with NaN at gaps
    noise: Noise  # of the table's cells that have a value
    background: Background | None = None

    @classmethod
    def of_map(cls, request: Request, signals: Signals, index: int, max_share: float) -> "Problem":
        row, keep = request.observed(signals, index)
        if request.correlated:
            narrowed, row, _ = request.one(signals, index)
            background = Background.of(narrowed, narrowed.noise, row[None], max_share)
            return cls(request.model, keep, row[None], narrowed.noise, background)
        if keep.all() or not request.allows_gaps:  # a node of no population still joins its neighbours
            return cls(request.model, np.ones(len(row), bool), row[None], request.noise)
        return cls(request.model, keep, row[None, keep], request.noise.restricted(keep))

    def graph(self) -> Graph:
        return self.model.graph if self.keep.all() else self.model.graph.subgraph(self.keep)

    def on_whole_graph(self, clusters: list[Cluster]) -> list[Cluster]:
        positions = np.flatnonzero(self.keep)
        return placed((replace(item, indices=positions[item.indices]) for item in clusters), self.model)


class Located(NamedTuple):
    clusters: Clusters
    doubts: list[str]  # kept as text, since the search may run in another thread or process

    def told(self, prefix: str = "") -> Clusters:
        for doubt in self.doubts:
            warn(prefix + doubt, CalibrationWarning)
        return self.clusters


@dataclass(frozen=True, eq=False)
class Locator:
    """Searches any number of signals for one query. Those that are alike share a scan and its draws."""

    query: Query
    _scans: dict[Ground, Scan] = field(default_factory=dict)
    _nulls: dict[bytes, Draws] = field(default_factory=dict)

    def locate(self, problem: Problem) -> Located:
        return finish(self.task(problem), self.query.budget.threads)

    def forget_rare_nulls(self) -> None:
        """Tied values make a null for each pattern of ties, and a stream may never end."""
        for key in list(self._nulls)[:-_NULLS_KEPT]:
            if key != UNTIED:
                self._nulls.pop(key, None)

    def task(self, problem: Problem) -> Task[Located]:
        graph = problem.graph()
        budget = self.query.budget_for(problem.table.size)
        ground, order = _ground(problem, graph)
        subject = _subject(problem, ground, order)
        if subject.noise.exposure is not None and not subject.noise.exposure.any():
            return Located(self.query.listed([]), [])
        alike = problem.background is None and problem.keep.all() and not _has_own_weights(subject)
        scan = self._scans.get(ground) if alike else None
        scan = scan or self._scan(ground, subject, problem.background, budget.threads)
        if alike:
            scan = self._scans.setdefault(ground, scan)
        looker = Looker(scan, subject, budget, self._nulls if alike else {})
        found = yield from explain(looker, self.query.max_clusters)
        clusters = [describe(item, subject, graph, order) for item in found]
        doubts = _zero_doubts(found, subject, graph, order)
        if problem.background:
            clusters = list(map(problem.background.noted, clusters))
            doubts += problem.background.doubts
        return Located(self.query.listed(problem.on_whole_graph(clusters)), doubts)

    def _scan(self, ground: Ground, subject: Subject, background: Background | None, threads: int) -> Scan:
        noise = subject.noise
        whole = subject.without(frozenset())
        intervals = self.query.intervals
        shares = np.ones(len(ground.order))
        if noise.exposure is not None:
            shares = whole.spread(noise.exposure[None]).reshape(whole.free.shape).sum(axis=0)
        level_sets = intervals.n_steps == 1  # in time they would cost a sweep for each interval
        weight = None
        if level_sets and noise.masses is not None:
            weight = whole.plain_evidence(0).weight[0] if _has_own_weights(subject) else shares
        search = Search(
            ground.windows,
            shares / shares.sum(),
            weight,
            self.query.max_share,
            self.query.signs,
            background.smallest if background else 1,
            level_sets,
        )
        return Scan(search.prepared(threads), intervals, threads)


def _has_own_weights(subject: Subject) -> bool:
    """Whether its nodes' weights may differ from those of another signal with the same options."""
    return subject.noise.masses is not None and subject.without(frozenset()).searched.null_key is None


def _ground(problem: Problem, graph: Graph) -> tuple[Ground, Array]:
    """And the node at each row. A search needs no engine, so gaps cost no fit."""
    ground = problem.model.ground if problem.keep.all() else Ground.of(graph)
    if graph.grid is None:
        return ground, ground.order
    return ground, graph.grid._canonical_order(problem.table)[ground.order]


def _subject(problem: Problem, ground: Ground, order: Array) -> Subject:
    seen = np.isfinite(problem.table)
    places = np.cumsum(seen.ravel(), dtype=np.uint32).reshape(seen.shape)[:, order]
    cells = places[seen[:, order]] - np.uint32(1)
    noise = problem.noise.restricted(cells)
    values = problem.table[seen][cells]
    seen = seen[:, order]
    if background := problem.background:
        whitened = background.values[cells]
        return Subject(seen, noise, values, background.noise.restricted(cells), whitened, whitened)
    outlined = values
    if isinstance(noise, Gaussian) and noise.exchangeable:
        outlined = without_spikes(values, seen, ground.windows.pyramid.layers[0].adjacency)
    return Subject(seen, noise, values, with_clumps_if_seen(noise, values), values, outlined)


def _zero_doubts(found: list[Found], subject: Subject, graph: Graph, order: Array) -> list[str]:
    """Zeros are judged without the raised clusters, which would make every quiet place look silent."""
    if not isinstance(subject.noise, Counts) or not found or found[0].pvalue > LEVEL:
        return []
    raised = [item.region for item in found if item.region.sign > 0 and item.pvalue <= LEVEL]
    part = subject.without(frozenset(raised))
    noise, values = subject.observed(part)
    assert isinstance(noise, Counts)
    tables = np.zeros((3, *part.free.shape), np.float32)
    for table, cells in zip(tables, (values, *noise.zeros(values)), strict=True):
        table[:, order] = part.spread(cells[None]).reshape(table.shape)
    suspect = stray_zeros(tables[0], tables[1], tables[2], graph.adjacency)
    return [zeros_message(suspect, tables[1], graph.ids)] if suspect.any() else []
