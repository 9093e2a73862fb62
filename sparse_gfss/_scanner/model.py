"""What a fit produces, and how it becomes a tree of plain values and back."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._background.bands import Bands
from .._base.checks import Array, positive, shaped, whole
from .._base.errors import require
from .._base.machine import quiet_blas
from .._clusters.ground import Ground
from .._clusters.pyramid import Pyramid
from .._engines.dense import DenseEngine
from .._engines.planner import build_engine, make_plan
from .._engines.protocol import Engine, Settings
from .._engines.rho import RhoRequest
from .._engines.survey import Survey
from .._graph.geography import Geography
from .._graph.graph import Graph
from .._graph.grid import Grid
from .._graph.ids import IdIndex, as_ids, keys_of
from .._graph.laplacian import Laplacian
from .._graph.masses import scaled_masses
from .._graph.surface import Surface
from .._inference.null import Null
from .._inference.profile import Profile
from .._linalg.largest import tightened
from .._noise.design import Design
from .._noise.options import WEIGHTINGS, Weighting
from .._storage import schemas


@dataclass(frozen=True)
class Recipe:
    """What the caller asked of a fit, apart from the settings that engines see."""

    rho: RhoRequest
    method: str = "auto"
    solver: str = "auto"
    separate: bool = False
    n_signals: int = 1
    weighting: Weighting | None = None

    @quiet_blas
    def survey(self, graph: Graph, settings: Settings) -> Survey:
        require(graph.n_nodes >= 2, f"A graph needs at least 2 nodes; this one has {graph.n_nodes}.")
        require(
            graph.n_edges or not self.separate,
            "With components='separate', a graph without edges leaves nothing to test.",
        )
        masses = None
        if self.weighting is not None:
            raw = np.nan_to_num(np.asarray(self.weighting.noise(None, Design()).masses))
            masses = scaled_masses(raw)
        laplacian = tightened(Laplacian.of(graph.adjacency, self.separate, masses), settings.threads)
        return Survey(laplacian, settings, self.solver)


@dataclass(frozen=True, eq=False)
class Model:
    engine: Engine
    method: str
    reason: str
    adaptive: bool
    tol: float
    seed: int
    ids: Array
    coordinates: Array | None
    weighting: Weighting | None
    grid: Grid | None = field(default=None, kw_only=True)
    surface: Surface | None = field(default=None, kw_only=True)
    geography: Geography | None = field(default=None, kw_only=True)
    _profiles: list[Profile] = field(default_factory=list, init=False, repr=False)

    @classmethod
    def fit(cls, graph: Graph, recipe: Recipe, settings: Settings) -> "Model":
        survey = recipe.survey(graph, settings)
        plan = make_plan(survey, recipe.rho, recipe.method, recipe.n_signals)
        engine, plan = build_engine(survey, plan, recipe.n_signals)
        return cls(
            engine=engine,
            method=plan.method,
            reason=plan.reason,
            adaptive=recipe.rho.adaptive,
            tol=settings.tol,
            seed=settings.seed,
            ids=graph.ids,
            coordinates=graph.coordinates,
            weighting=recipe.weighting,
            grid=graph.grid,
            surface=graph.surface,
            geography=graph.geography,
        )

    @cached_property
    def nodes(self) -> IdIndex:
        return IdIndex(self.ids, self.grid)

    @cached_property
    def graph(self) -> Graph:
        return Graph(
            self.engine.laplacian.caller_matrix(),
            self.ids,
            self.coordinates,
            grid=self.grid,
            surface=self.surface,
            geography=self.geography,
        )

    @cached_property
    def ground(self) -> Ground:
        return Ground.of(self.graph)

    @cached_property
    def pyramid(self) -> Pyramid:
        """In the engine's order, for search="level-sets"."""
        return Pyramid(self.engine.laplacian.matrix())

    @cached_property
    def bands(self) -> Bands:
        return Bands.of(self.engine)

    def profile(self, threads: int) -> Profile:
        if not self._profiles:
            self._profiles.append(Profile.of(self.engine, threads))
        return self._profiles[0]

    @cached_property
    def nulls(self) -> dict[bool, Null]:
        """By whether sigma is estimated."""
        return {ratio: Null(self.engine.summary, len(self.ids), ratio) for ratio in (False, True)}

    @property
    def groups(self) -> Array | None:
        """The nodes that share a mean, if not all do."""
        laplacian = self.engine.laplacian
        return laplacian.caller_labels if laplacian.separate and len(laplacian.sizes) > 1 else None

    def at_default_rhos(self) -> "Model | None":
        """None unless the engine holds the whole spectrum, and so needs no new fit."""
        if (spectrum := self.engine.full_spectrum) is None:
            return None
        rhos = RhoRequest().resolve(self.engine.laplacian, lambda rank, _: float(spectrum[0][rank - 1]))
        return replace(self, engine=DenseEngine.fit(self.engine.laplacian, rhos, *spectrum), adaptive=True)

    def to_tree(self) -> schemas.Tree:
        weighting = self.weighting
        return {
            "method": self.method,
            "reason": self.reason,
            "adaptive": self.adaptive,
            "tol": self.tol,
            "seed": self.seed,
            "ids": self.ids if self.ids.dtype.kind == "i" else keys_of(self.ids),
            "coordinates": self.coordinates,
            "weighting": weighting and {"kind": weighting.kind, "values": weighting.values},
            "grid": self.grid and self.grid._to_tree(),
            "surface": self.surface and self.surface.to_tree(),
            "geography": self.geography and self.geography.to_tree(),
            "laplacian": schemas.to_tree(self.engine.laplacian),
            "engine": schemas.to_tree(self.engine),
        }

    @classmethod
    def from_tree(cls, tree: schemas.Tree) -> "Model":
        laplacian = schemas.from_tree(tree["laplacian"], None)
        stored = tree["weighting"]
        n = laplacian.n_nodes
        model = cls(
            engine=schemas.from_tree(tree["engine"], laplacian),
            method=str(tree["method"]),
            reason=str(tree["reason"]),
            adaptive=bool(tree["adaptive"]),
            tol=positive("tol", tree["tol"], 1),
            seed=whole("seed", tree["seed"], 0),
            ids=as_ids(tree["ids"]),
            coordinates=tree["coordinates"],
            weighting=stored and Weighting(stored["kind"], stored["values"]),
            grid=tree["grid"] and Grid._from_tree(tree["grid"], n),
            surface=tree["surface"] and Surface.from_tree(tree["surface"], n),
            geography=tree["geography"] and Geography.from_tree(tree["geography"], n),
        )
        require(
            model.engine.summary.dof == laplacian.rank + laplacian.zero_modes,
            "its spectrum is another graph's",
        )
        require(
            len(model.ids) == n and (model.coordinates is None or shaped(model.coordinates, "f", n, 2)),
            "its ids do not fit the graph",
        )
        require(
            stored is None or (stored["kind"] in WEIGHTINGS and shaped(stored["values"], "f", n)),
            "its populations do not fit the graph",
        )
        return model

    def __reduce__(self) -> tuple[Any, ...]:
        return Model.from_tree, (self.to_tree(),)  # leaves the caches behind
