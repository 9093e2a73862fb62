"""What a fit produces, and how it becomes a tree of plain values and back."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._base.checks import Array, shaped
from .._base.errors import require
from .._clusters.pyramid import Pyramid
from .._engines.deflation import DeflationEngine, Tail
from .._engines.dense import DenseEngine
from .._engines.planner import build_engine, make_plan
from .._engines.polynomial import PolynomialEngine
from .._engines.protocol import Engine, Settings, Summary
from .._engines.rho import RhoRequest
from .._engines.survey import Survey
from .._graph.graph import Graph
from .._graph.ids import IdIndex, as_ids, keys_of
from .._graph.laplacian import Laplacian
from .._inference.null import Null
from .._linalg.direct import DirectSolver
from .._linalg.jacobi import JacobiSolver
from .._linalg.multigrid import Level, MultigridSolver, Rows
from .._linalg.operators import LaplacianOperator, ResolventOperator
from .._linalg.series import Density

# These tags, and the field names of these classes, are the file format.
_PARTS: dict[str, Any] = {
    "laplacian": Laplacian,
    "summary": Summary,
    "density": Density,
    "dense": DenseEngine,
    "deflation": DeflationEngine,
    "tail": Tail,
    "polynomial": PolynomialEngine,
    "laplacian_operator": LaplacianOperator,
    "resolvent_operator": ResolventOperator,
    "direct": DirectSolver,
    "jacobi": JacobiSolver,
    "multigrid": MultigridSolver,
    "level": Level,
    "rows": Rows,
}
_TAGS = {kind: tag for tag, kind in _PARTS.items()}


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

    @classmethod
    def fit(
        cls,
        graph: Graph,
        request: RhoRequest,
        method: str,
        solver: str,
        separate: bool,
        n_signals: int,
        settings: Settings,
    ) -> "Model":
        survey = survey_of(graph, separate, settings, solver)
        plan = make_plan(survey, request, method, n_signals)
        engine = build_engine(survey, plan)
        return cls(
            engine,
            plan.method,
            plan.reason,
            request.adaptive,
            settings.tol,
            settings.seed,
            graph.ids,
            graph.coordinates,
        )

    @cached_property
    def nodes(self) -> IdIndex:
        return IdIndex(self.ids)

    @cached_property
    def graph(self) -> Graph:
        laplacian = self.engine.laplacian
        position = laplacian.position.astype(np.int32)
        return Graph(laplacian.matrix()[position][:, position].sorted_indices(), self.ids, self.coordinates)

    @cached_property
    def pyramid(self) -> Pyramid:
        return Pyramid(self.engine.laplacian)

    @cached_property
    def nulls(self) -> dict[bool, Null]:
        """By whether sigma is estimated."""
        return {ratio: Null(self.engine.summary, len(self.ids), ratio) for ratio in (False, True)}

    @property
    def groups(self) -> Array | None:
        """The nodes that share a mean, if not all do."""
        laplacian = self.engine.laplacian
        return laplacian.caller_labels if laplacian.separate and len(laplacian.sizes) > 1 else None

    def to_tree(self) -> dict[str, Any]:
        tree = {item.name: getattr(self, item.name) for item in dataclasses.fields(self)}
        if self.ids.dtype.kind != "i":
            tree["ids"] = keys_of(self.ids)
        return tree | {"laplacian": _flatten(self.engine.laplacian), "engine": _flatten(self.engine)}

    @classmethod
    def from_tree(cls, tree: dict[str, Any]) -> "Model":
        """Every part checks its own indices before anything can use them."""
        fields = dict(tree)
        laplacian = _rebuild(fields.pop("laplacian"), None)
        fields.update(engine=_rebuild(fields["engine"], laplacian), ids=as_ids(fields["ids"]))
        model = cls(**fields)
        n = laplacian.n_nodes
        require(
            model.engine.summary.dof == laplacian.rank + laplacian.zero_modes,
            "its spectrum is another graph's",
        )
        require(
            len(model.ids) == n and (model.coordinates is None or shaped(model.coordinates, "f", n, 2)),
            "its ids do not fit the graph",
        )
        return model

    def __reduce__(self) -> tuple[Any, ...]:
        return Model.from_tree, (self.to_tree(),)  # leaves the caches behind


def survey_of(graph: Graph, separate: bool, settings: Settings, solver: str) -> Survey:
    require(graph.n_nodes >= 2, f"A graph needs at least 2 nodes; this one has {graph.n_nodes}.")
    require(
        graph.n_edges or not separate,
        "With components='separate', a graph without edges leaves nothing to test.",
    )
    return Survey(Laplacian.of(graph.adjacency, separate), settings, solver)


def _flatten(part: Any) -> Any:
    if isinstance(part, tuple):
        return [_flatten(item) for item in part]
    if type(part) not in _TAGS:
        return part
    names = [item.name for item in dataclasses.fields(part) if item.init and item.name != "laplacian"]
    return {"type": _TAGS[type(part)]} | {name: _flatten(getattr(part, name)) for name in names}


def _rebuild(tree: Any, laplacian: Laplacian | None) -> Any:
    if isinstance(tree, list):
        return tuple(_rebuild(item, laplacian) for item in tree)
    if not isinstance(tree, dict):
        return tree
    kind = _PARTS[tree["type"]]
    fields = {name: _rebuild(value, laplacian) for name, value in tree.items() if name != "type"}
    if any(item.name == "laplacian" for item in dataclasses.fields(kind)):
        fields["laplacian"] = laplacian
    part = kind(**fields)
    if hasattr(part, "check"):
        part.check()
    return part
