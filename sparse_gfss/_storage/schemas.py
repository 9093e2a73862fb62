"""What a saved engine holds. The tags and stored names here are the format; the classes' names are not."""

from dataclasses import dataclass, field
from typing import Any, TypeAlias

from .._base.errors import require
from .._engines.deflation import DeflationEngine, RemainderTrace
from .._engines.dense import DenseEngine
from .._engines.multilevel import MultilevelEngine
from .._engines.polynomial import PolynomialEngine
from .._engines.protocol import Summary
from .._engines.reduced import ReducedEngine
from .._graph.laplacian import Laplacian
from .._linalg.coarsening import CoarseLaplacian, CoarseLevel
from .._linalg.direct import DirectSolver
from .._linalg.jacobi import JacobiSolver
from .._linalg.multigrid import Level, MultigridSolver
from .._linalg.operators import LaplacianOperator, ResolventOperator
from .._linalg.reduction import Reduction
from .._linalg.rows import CsrMatrix
from .._linalg.series import Density

Tree: TypeAlias = dict[str, Any]


@dataclass(frozen=True)
class Schema:
    kind: type
    stored: str  # the stored names, with spaces between
    on_graph: bool = False  # whether the part refers to the Laplacian, which is stored once
    renamed: dict[str, str] = field(default_factory=dict)  # stored name -> attribute, where they differ

    @property
    def attributes(self) -> dict[str, str]:
        return {name: self.renamed.get(name, name) for name in self.stored.split()}


SCHEMAS = {
    "laplacian": Schema(Laplacian, "indptr indices weights position labels separate upper_bound masses"),
    "summary": Schema(
        Summary,
        "rhos dof trace spread skew diagonal_spread diagonal_skew trace_error sd_error sd_bias density "
        "n_probes",
    ),
    "density": Schema(Density, "values counts"),
    "dense": Schema(DenseEngine, "summary values vectors", True),
    "deflation": Schema(DeflationEngine, "summary solver values vectors tail tol", True),
    "tail": Schema(RemainderTrace, "means errors lean n_probes"),
    "polynomial": Schema(PolynomialEngine, "summary operator degree traces truncation precision tol", True),
    "multilevel": Schema(MultilevelEngine, "long levels coefficients handed error last_traces", True),
    "reduced": Schema(ReducedEngine, "summary reduction inner error shifts shift_error tol", True),
    "reduction": Schema(
        Reduction, "graph kept sequence shares inverse_pivots changed shifts cap lag made_error", True
    ),
    "coarse_level": Schema(CoarseLevel, "graph restriction"),
    "coarse_graph": Schema(
        CoarseLaplacian, "indptr indices weights position labels separate upper_bound masses"
    ),
    "laplacian_operator": Schema(LaplacianOperator, "", True),
    "resolvent_operator": Schema(ResolventOperator, "solver shift accuracy error", True),
    "direct": Schema(DirectSolver, "sequence indptr indices shares inverse_pivots", True),
    "jacobi": Schema(JacobiSolver, "shift floor slow_mode slow_decay", True),
    "multigrid": Schema(MultigridSolver, "excess levels coarsest_inverse floor", True),
    "level": Schema(Level, "links middle inverse_diagonal prolongation"),
    "rows": Schema(CsrMatrix, "indptr indices values"),
}
_TAGS = {schema.kind: tag for tag, schema in SCHEMAS.items()}


def to_tree(part: Any) -> Any:
    if isinstance(part, tuple):
        return [to_tree(item) for item in part]
    if (tag := _TAGS.get(type(part))) is None:
        return part
    return {"type": tag} | {
        name: to_tree(getattr(part, attribute)) for name, attribute in SCHEMAS[tag].attributes.items()
    }


def from_tree(tree: Any, laplacian: Laplacian | None) -> Any:
    """Every part checks its own indices before anything can use them."""
    if isinstance(tree, list):
        return tuple(from_tree(item, laplacian) for item in tree)
    if not isinstance(tree, dict):
        return tree
    schema = SCHEMAS[tree["type"]]
    require(tree.keys() - {"type"} == schema.attributes.keys(), f"its {tree['type']} has the wrong fields")
    fields: Tree = {}
    for name, attribute in schema.attributes.items():
        behind = schema.kind is ReducedEngine and name == "inner"  # that engine is on the reduced graph
        fields[attribute] = from_tree(tree[name], fields["reduction"].graph if behind else laplacian)
    part = schema.kind(**fields, **({"laplacian": laplacian} if schema.on_graph else {}))
    if hasattr(part, "check"):
        part.check()
    return part
