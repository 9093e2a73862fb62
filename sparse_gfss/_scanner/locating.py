"""Checks the options of a search for clusters, and runs it on the observed nodes."""

from dataclasses import dataclass, replace

import numpy as np

from .._base.checks import Array
from .._base.errors import CalibrationWarning, warn
from .._clusters.describe import describe
from .._clusters.locate import SpatialRound, locate
from .._clusters.pyramid import Pyramid
from .._clusters.search import Search
from .._clusters.shuffled import ShuffledSearch
from .._clusters.significance import Budget
from .._clusters.windows import Windows
from .._graph.graph import Graph
from .._graph.laplacian import Laplacian
from .._graph.signals import Signals
from .._inference.energies import measure
from .._inference.results import Cluster
from .._noise.clumps import with_clumps_if_seen
from .._noise.correlated import Correlated
from .._noise.design import Design
from .._noise.gaussian import Gaussian
from .._noise.protocol import Noise
from .model import Model
from .request import Request

SEARCHES = ("likelihood", "level-sets")
_LEVEL_DRAWS = 400
_SMALLEST_SHARE = 0.002  # of the nodes: the fit saw too little of the spectrum to vouch for smaller windows
_RANGES_ACROSS = 4.0  # a window narrower than this many ranges is not tried
_THREADS_FROM = 2000  # cells; below this, Python's share of the work leaves threads nothing to gain


@dataclass(frozen=True)
class Query:
    signs: tuple[int, ...]
    max_clusters: int
    max_share: float
    budget: Budget

    def budget_for(self, n_cells: int) -> Budget:
        return self.budget if n_cells >= _THREADS_FROM else replace(self.budget, threads=1)

    def search(self, windows: Windows, exposure: Array | None) -> Search:
        shares = np.ones(len(windows.order)) if exposure is None else exposure[windows.order]
        return Search(windows, shares / shares.sum(), self.max_share, self.signs, threads=self.budget.threads)


def ground(model: Model, keep: Array) -> tuple[Graph, Windows]:
    """The graph of the kept nodes. A search needs no engine, so gaps cost no fit."""
    if keep.all():
        return model.graph, model.windows
    graph = model.graph.subgraph(keep)
    return graph, Windows(Pyramid(Laplacian.of(graph.adjacency, False)), graph.coordinates)


def as_shuffled(noise: Noise, row: Array, weighed: bool) -> tuple[Gaussian, Array]:
    """Residuals as plain values, which may change places."""
    design = noise.design
    if noise.masses is not None and design.covariates is not None:
        design = Design(design.basis(np.sqrt(noise.masses)).T, design.groups)
    return Gaussian(len(row), noise.sigma, design), noise.residuals(row[None], weighed)[0]


def locate_in_space(request: Request, signals: Signals, query: Query, search: str) -> list[Cluster]:
    if request.correlated:
        return _beyond_background(request, signals, query)
    row, keep = request.observed(signals, 0)
    if not request.allows_gaps:
        keep = np.ones(len(row), bool)  # a node of no population still joins its neighbours
    graph, windows = ground(request.model, keep)
    noise, row = request.noise if keep.all() else request.noise.restricted(keep), row[keep]
    budget = query.budget_for(len(row))
    if search == "level-sets":
        plain, residuals = as_shuffled(noise, row, False)
        found = ShuffledSearch(windows.pyramid, plain, query.signs).clusters(
            residuals, max_clusters=query.max_clusters, **vars(budget)
        )
    else:
        scan, searched = query.search(windows, noise.exposure), with_clumps_if_seen(noise, row)
        found = locate(scan, lambda free: SpatialRound(scan, searched, row, free), query.max_clusters, budget)
    positions = np.flatnonzero(keep)
    return [
        replace(cluster, indices=positions[cluster.indices]) for cluster in describe(found, graph, noise, row)
    ]


@dataclass(frozen=True)
class Background:
    """A correlated background, as a search needs it."""

    noise: Correlated
    values: Array  # flattened like the noise
    reach: float
    smallest: float

    @classmethod
    def of(cls, request: Request, noise: Noise, table: Array, max_share: float) -> "Background":
        """One background for all the rows of the table, which are taken to be independent."""
        bands, engine, n = request.tested.bands, request.tested.engine, table.shape[1]
        residuals = noise.residuals(table.reshape(1, -1), request.scorer.weighed).reshape(table.shape)
        energies = request.scorer.collect(
            len(table), lambda part, threads: measure(engine, residuals[part], 1.0, threads)
        )
        estimate = bands.estimate_robustly(
            engine, bands.bands_of(energies.filtered.mean(axis=0, keepdims=True)), lambda _: residuals
        )
        refits = bands.refits(int(estimate.model[0]), _LEVEL_DRAWS)
        level_error, (reach, smallest) = (
            np.sqrt(np.mean(np.log(refits.level) ** 2) / len(table)),
            bands.describe(estimate)[0],
        )
        if bands.doubtful(estimate)[0]:
            warn(
                "The graph is too small, or the correlation too long, for these p-values to be trusted.",
                CalibrationWarning,
            )
        levels = (
            None
            if noise.masses is None
            else 1 / np.sqrt(np.maximum(noise.masses / noise.masses.max(), 1e-12))
        )
        # The fitted bands can miss the spikes of light nodes, and correlation never lowers the level.
        level = max(estimate.level[0], energies.total.mean() / n)
        values = residuals.ravel() / np.sqrt(level) * (1 if levels is None else levels)
        smallest = min(smallest, max_share * n / 2, max((_RANGES_ACROSS * reach) ** 2, n * _SMALLEST_SHARE))
        correlated = Correlated(
            table.size, 1.0, noise.design, levels, independent=with_clumps_if_seen(noise, table.ravel()),
            raw=table.ravel(), weighed=request.scorer.weighed, level_error=float(level_error),
        )  # fmt: skip
        return cls(
            correlated,
            values,
            float(reach),
            float(np.ceil(smallest)),
        )

    def noted(self, cluster: Cluster) -> Cluster:
        return replace(cluster, correlation_range=self.reach, smallest_region=self.smallest)


def _beyond_background(request: Request, signals: Signals, query: Query) -> list[Cluster]:
    request, row, positions = request.one(signals, 0)
    background = Background.of(request, request.noise, row[None], query.max_share)
    scan = replace(query.search(request.model.windows, request.noise.exposure), smallest=background.smallest)
    found = locate(
        scan,
        lambda free: SpatialRound(scan, background.noise, background.values, free),
        query.max_clusters,
        query.budget_for(len(row)),
    )
    return [
        replace(background.noted(cluster), indices=positions[cluster.indices])
        for cluster in describe(found, request.model.graph, request.noise, row)
    ]
