"""Which of an AnnData's matrices is tested, and whether it is the right one."""

from typing import Any

import numpy as np

from .._base.checks import Array
from .._base.errors import require, warn
from .gene_matrix import GeneMatrix
from .spots import pick

_SPARSE = 0.7  # measured intensities are seldom exactly zero; normalised counts often are


def _layer_names(adata: Any) -> list[str]:
    names = [name for name in adata.layers if name]
    return names if "raw" in names or getattr(adata, "raw", None) is None else [*names, "raw"]


def stored_values(adata: Any, layer: str | None) -> tuple[Any, Any]:
    """The matrix, and its genes' names."""
    if layer == "raw" and layer not in adata.layers and layer in _layer_names(adata):
        return adata.raw.X, adata.raw.var_names
    if layer is not None:
        return pick(adata, "layers", layer), adata.var_names
    try:
        stored = adata.X
    except KeyError:  # a backed file without it
        stored = None
    require(
        stored is not None,
        f"adata.X is empty. Name a layer with layer= (--layer); it has {_layer_names(adata)}.",
    )
    return stored, adata.var_names


def warn_of_normalised(adata: Any, layer: str | None, matrix: GeneMatrix) -> None:
    """Normalising leaves a spot's depth in its share of zeros, and depth is often spatial."""
    others = [name for name in _layer_names(adata) if name != layer]
    counted = next(
        (name for name in others if GeneMatrix(stored_values(adata, name)[0]).starts_with_counts), None
    )
    sparse = matrix.census.spots_seen.mean() < _SPARSE * adata.n_obs
    if not (counted or sparse or "log1p" in adata.uns):
        return
    remedy = "Test the raw counts, or give the log of each spot's total as a covariate."
    if counted:
        remedy = f"Pass layer={counted!r} (--layer {counted}), which holds raw counts."
    warn(
        "The values look normalised, so genes may be found for no more than the spots' sequencing depth. "
        f"{remedy} population=None (--population none) tests them as they are."
    )


def add_var_column(adata: Any, name: str, values: Array) -> None:
    """A lazy AnnData's table is xarray's, which takes a column with the name of its axis."""
    axis = getattr(adata.var, "index_dim", None)
    adata.var[name] = values if axis is None else (axis, np.asarray(values))
