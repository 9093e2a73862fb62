"""A scanner's state and attributes."""

from functools import cached_property
from typing import cast

from ..._base.checks import Array
from ..._base.choices import Method
from ..._base.machine import available_memory, core_count
from ..._base.progress import Progress, silent
from ..._engines.protocol import Settings
from ..._graph.graph import Graph
from ..._graph.grid import Grid
from ..filtering import Filter
from ..model import Model
from ..request import Options, Request


class FittedGraph:
    def __init__(self, model: Model, n_jobs: int | None = None, progress: Progress = silent) -> None:
        self._model = model
        self._n_jobs = n_jobs
        self._progress = progress
        self._submodels: dict[bytes, Model] = {}
        self._filters: dict[float, Filter] = {}

    @property
    def method(self) -> Method:
        """The engine in use."""
        return cast(Method, self._model.method)

    @property
    def adaptive(self) -> bool:
        """Whether it searches over rho."""
        return self._model.adaptive

    @property
    def rho(self) -> float | None:
        """The cut sparsity, or None if the scanner is adaptive."""
        return None if self.adaptive else float(self.rhos[0])

    @property
    def rhos(self) -> Array:
        """The values of rho that it searches, or the one that it uses."""
        return self._model.engine.summary.rhos.copy()

    @property
    def trace(self) -> float | Array:
        """The sum of f over the spectrum; an array over `rhos` if adaptive."""
        return self._per_rho(self._model.engine.summary.trace)

    @property
    def null_sd(self) -> float | Array:
        """sqrt(2 sum f^2); an array over `rhos` if adaptive."""
        return self._per_rho(self._model.engine.summary.null_sd)

    @property
    def n_probes(self) -> int:
        """The Monte Carlo probes taken so far; 0 for the dense engine."""
        return self._model.engine.summary.n_probes

    @property
    def n_nodes(self) -> int:
        """How many nodes the graph has."""
        return len(self._model.ids)

    @property
    def ids(self) -> Array:
        """The nodes' ids, in the order that arrays of values follow."""
        return self._model.ids

    @property
    def graph(self) -> Graph:
        """The graph that was fitted."""
        return self._model.graph

    @property
    def n_edges(self) -> int:
        """How many edges the graph has."""
        return len(self._model.engine.laplacian.indices) // 2

    @property
    def coordinates(self) -> Array | None:
        """The nodes' positions, (n_nodes, 2), if the graph has them."""
        return self._model.coordinates

    @property
    def grid(self) -> Grid | None:
        """The cells behind the nodes, if the graph was made from a grid."""
        return self._model.grid

    @property
    def tol(self) -> float:
        """The error that is allowed in z."""
        return self._model.tol

    @property
    def reason(self) -> str:
        """Why this engine was chosen."""
        return self._model.reason

    @property
    def weighting(self) -> str | None:
        """What weighs the nodes: "population", "expected", "trials" or "sigma"; None if nothing does."""
        return None if self._model.weighting is None else self._model.weighting.kind

    @cached_property
    def n_jobs(self) -> int:
        """How many threads it uses."""
        return self._n_jobs or core_count()

    def _per_rho(self, values: Array) -> float | Array:
        return values.copy() if self.adaptive else float(values[0])

    def _settings(self, n_probes: int, seed: int) -> Settings:
        return Settings(self._model.tol, n_probes, seed, self.n_jobs, available_memory(), self._progress)

    def _request(self, options: Options) -> Request:
        return Request.of(self._model, self.n_jobs, self._submodels, options)
