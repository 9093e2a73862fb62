"""The Graph Fourier Scan Statistic: is some well-connected region of a graph raised, and where?

Names load on first use, so that importing the package does not import Numba.
"""

import importlib
from typing import TYPE_CHECKING, Any

from ._base.version import __version__ as __version__

if TYPE_CHECKING:
    from . import baselines as baselines
    from . import plot as plot
    from ._apps.anndata import score_anndata as score_anndata
    from ._apps.frames import pivot as pivot
    from ._apps.frames import standardise as standardise
    from ._apps.label_images import write_clusters as write_clusters
    from ._apps.monitor.monitor import Monitor as Monitor
    from ._apps.monitor.readings import Event as Event
    from ._apps.monitor.readings import Reading as Reading
    from ._base.errors import CalibrationWarning as CalibrationWarning
    from ._base.errors import ConvergenceError as ConvergenceError
    from ._base.errors import InputError as InputError
    from ._base.errors import InputWarning as InputWarning
    from ._base.errors import OrderWarning as OrderWarning
    from ._comparison.result import Comparison as Comparison
    from ._engines.costs import Cost as Cost
    from ._engines.planner import Plan as Plan
    from ._graph.builders import binary_tree as binary_tree
    from ._graph.builders import cartesian_product as cartesian_product
    from ._graph.builders import kronecker_graph as kronecker_graph
    from ._graph.builders import torus as torus
    from ._graph.edges import edge_graph as edge_graph
    from ._graph.graph import Graph as Graph
    from ._graph.grid import Grid as Grid
    from ._graph.images import Image as Image
    from ._graph.lattice import grid_graph as grid_graph
    from ._graph.meshes import mesh_graph as mesh_graph
    from ._graph.points import knn_graph as knn_graph
    from ._graph.shapes import contiguity_graph as contiguity_graph
    from ._inference.cluster_list import Clusters as Clusters
    from ._inference.results import BackgroundResult as BackgroundResult
    from ._inference.results import Cluster as Cluster
    from ._inference.results import Curve as Curve
    from ._inference.results import PaperTest as PaperTest
    from ._inference.results import PermutationResult as PermutationResult
    from ._inference.results import Result as Result
    from ._inference.results import Spectrum as Spectrum
    from ._io.graphs import read_graph as read_graph
    from ._io.image_files import read_image as read_image
    from ._scanner.fit import as_graph as as_graph
    from ._scanner.fit import fit as fit
    from ._scanner.fit import gfss as gfss
    from ._scanner.fit import load as load
    from ._scanner.fit import plan as plan
    from ._scanner.scanner import Scanner as Scanner

_MODULES = {
    "._apps.frames": ["pivot", "standardise"],
    "._graph.shapes": ["contiguity_graph"],
    "._apps.anndata": ["score_anndata"],
    "._comparison.result": ["Comparison"],
    "._engines.costs": ["Cost"],
    "._engines.planner": ["Plan"],
    "._base.errors": ["CalibrationWarning", "ConvergenceError", "InputError", "InputWarning", "OrderWarning"],
    "._scanner.fit": ["as_graph", "fit", "gfss", "load", "plan"],
    "._graph.builders": ["binary_tree", "cartesian_product", "kronecker_graph", "torus"],
    "._graph.points": ["knn_graph"],
    "._graph.graph": ["Graph"],
    "._graph.edges": ["edge_graph"],
    "._graph.grid": ["Grid"],
    "._graph.images": ["Image"],
    "._io.image_files": ["read_image"],
    "._apps.label_images": ["write_clusters"],
    "._graph.lattice": ["grid_graph"],
    "._graph.meshes": ["mesh_graph"],
    "._inference.cluster_list": ["Clusters"],
    "._inference.results": [
        "BackgroundResult",
        "Cluster",
        "Curve",
        "PaperTest",
        "PermutationResult",
        "Result",
        "Spectrum",
    ],
    "._io.graphs": ["read_graph"],
    "._apps.monitor.monitor": ["Monitor"],
    "._apps.monitor.readings": ["Event", "Reading"],
    "._scanner.scanner": ["Scanner"],
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}
_SUBMODULES = ["baselines", "plot"]
__all__ = sorted([*_HOMES, *_SUBMODULES])


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return importlib.import_module(f".{name}", __name__)
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(_HOMES[name], __name__), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
