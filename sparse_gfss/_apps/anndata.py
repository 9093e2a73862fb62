"""Scores every gene of an AnnData."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from .._base.checks import Array, whole
from .._base.choices import WeightMeaning
from .._base.errors import CalibrationWarning, OrderWarning, require, warn
from .._graph.graph import Graph
from .._graph.ids import IdIndex, examples
from .._graph.likes import GraphLike
from .._graph.signals import Signals, per_node
from .._inference.results import Result
from .._noise.families import COUNTED
from .._noise.options import WEIGHTINGS, is_per_node
from .._scanner.fit import AllOptions, fit
from .._scanner.request import Options
from .._scanner.scanner import Scanner
from .gene_layers import add_var_column, stored_values, warn_of_normalised
from .gene_matrix import GeneMatrix
from .spots import codes_of, given_graph, nearest_spots, obs_column, pick, warn_of_joined_slides

if TYPE_CHECKING:
    from anndata import AnnData
    from pandas import DataFrame

_FEWEST_GENES = 5  # with fewer, a spot's total is mostly the gene itself


def score_anndata(
    adata: "AnnData",
    graph: GraphLike | None = None,
    *,
    layer: str | None = None,
    spatial_key: str = "spatial",
    knn: int = 8,
    key_added: str = "gfss",
    library_key: str | None = None,
    min_spots: int = 0,
    weights: WeightMeaning = "similarity",
    rho: float | None = None,
    **options: Unpack[AllOptions],
) -> "DataFrame":
    """Test each gene for spatial structure, and write the table to `adata.var`.

    Pass raw counts. Each spot's total is then its population, since totals are often spatial too and
    normalising does not remove that. `population=None` tests the values as they are.

    Parameters
    ----------
    adata : AnnData
    graph : str or graph, optional
        A key of `adata.obsp`, or a graph of the observations. By default, the `knn` nearest
        neighbours in `adata.obsm[spatial_key]`.
    layer : str, optional
        A key of `adata.layers` to use in place of `adata.X`, or "raw" for `adata.raw`.
    spatial_key : str
    knn : int
    key_added : str
        The prefix of the new columns, as in `gfss_qvalue`.
    library_key : str, optional
        The column of `adata.obs` that names each spot's slide. Slides are never joined, and each has its
        own level.
    min_spots : int
        A gene seen in fewer spots is not tested, and gets NaN.
    weights : "similarity", "ignore" or "invert"
        Use the last two for a graph of distances.
    rho : float, optional
        The cut sparsity. By default a range is searched.
    **options
        For `fit` and `Scanner.score`. `population` and `covariates` may name columns of `adata.obs`, and
        a covariate may be categorical.

    Returns
    -------
    pandas.DataFrame
        A row for each gene. `attrs["population"]` says what served as the population.

    Examples
    --------
    >>> import numpy as np, sparse_gfss as sg
    >>> import anndata
    >>> genes = np.random.default_rng(0).normal(size=(100, 2))
    >>> genes[:20, 1] += 3
    >>> (sg.score_anndata(anndata.AnnData(genes), sg.torus(10)).qvalue < 0.001).tolist()
    [False, True]
    """
    genes = GeneTest(adata, layer, {"rho": rho, **options})
    genes.fit(graph, spatial_key=spatial_key, knn=knn, library_key=library_key, weights=weights)
    tested, result = genes.score(min_spots)
    table = result.to_frame().set_index(tested).reindex(range(len(genes.genes))).set_index(genes.genes)
    table["pvalue_method"] = table["pvalue_method"].astype("category")  # AnnData stores text so
    table["rough"] = np.isin(np.arange(len(table)), tested[result.rough])
    table["n_observed"] = table["n_observed"].fillna(0).astype(int)
    table.attrs["population"] = genes.population
    if adata.is_view and adata.isbacked:
        warn("A view of a backed AnnData cannot be written to, so the table is only returned.")
        return table
    own = table
    if not table.index.equals(adata.var_names):  # raw holds more genes than var
        own = table[~table.index.duplicated()].reindex(adata.var_names)
    for name in own.columns:
        add_var_column(adata, f"{key_added}_{name}", own[name].values)
    return table


class GeneTest:
    """The steps of `score_anndata`. `spots` marks those that are tested."""

    scanner: Scanner

    def __init__(self, adata: Any, layer: str | None, options: dict[str, Any]) -> None:
        self.adata = adata
        stored, self.genes = stored_values(adata, layer)
        self.matrix = GeneMatrix(stored)
        self.spots = np.ones(adata.n_obs, bool)
        self._fitting = {
            name: value for name, value in options.items() if name not in Options.__annotations__
        }
        self.options: Any = {
            name: value for name, value in options.items() if name in Options.__annotations__
        }
        given = options.get("population")
        self.population = given if given is None or isinstance(given, str) else "as given"
        told = "population" in options or any(options.get(name) is not None for name in COUNTED)
        if not told and not is_per_node(options.get("sigma")) and len(self.genes) >= _FEWEST_GENES:
            self._allow_for_depth(layer)
        for name in (*WEIGHTINGS, "covariates"):
            if self.options.get(name) is not None and (name != "sigma" or is_per_node(self.options[name])):
                self.options[name] = self._columns(name, self.options[name])
                if name in COUNTED:
                    self.spots &= self.options[name][:, 0] != 0

    def _allow_for_depth(self, layer: str | None) -> None:
        if self.matrix.census.counts:
            self.options["population"] = self.matrix.census.totals
            self.population = "each spot's total"
            warn(
                "These are raw counts, so each spot's total is its population. Pass population=None to test "
                "them as they are, or name a column of obs."
            )
        elif self.options.get("covariates") is None:
            warn_of_normalised(self.adata, layer, self.matrix)

    def named(self, names: Sequence[str]) -> Array | bool:
        """Marks these genes, or all if none is named."""
        unknown = sorted(set(names) - set(self.genes))
        raw = getattr(self.adata, "raw", None)
        advice = ""
        if raw is not None and set(unknown) <= set(raw.var_names):
            advice = " adata.raw has, and --layer raw reads that."
        require(not unknown, f"The data has no gene {examples(unknown)}.{advice}")
        return np.isin(self.genes, names) if names else True

    def _columns(self, name: str, given: Any) -> Array:
        keys = [given] if isinstance(given, str) else given
        if isinstance(keys, list | tuple) and all(isinstance(key, str) for key in keys):
            columns = [obs_column(self.adata, key) for key in keys]
        elif (
            hasattr(given, "reindex")
            and self.adata.obs_names.is_unique
            and given.index.isin(self.adata.obs_names).all()
        ):
            frame = given.reindex(self.adata.obs_names)
            columns = [frame] if frame.ndim == 1 else [frame[key] for key in frame]
        else:
            with warnings.catch_warnings(action="ignore", category=OrderWarning):
                return per_node(name, given, IdIndex(np.asarray(self.adata.obs_names, object)), True)
        parts = []
        for column in columns:
            if column.dtype.kind in "biuf":
                parts.append(column.to_numpy(float, na_value=np.nan)[:, None])
            else:
                require(
                    name == "covariates", f"{name} must be numbers, but adata.obs[{column.name!r}] is not."
                )
                codes = codes_of(column, column.name)
                parts.append(codes[:, None] == np.arange(1, codes.max() + 1))
        return np.hstack(parts).astype(float)

    def fit(
        self, graph: Any, *, spatial_key: str, knn: int, library_key: str | None, weights: WeightMeaning
    ) -> None:
        adata = self.adata
        spots = self.spots
        slides = None if library_key is None else codes_of(obs_column(adata, library_key), library_key)
        if graph is None:
            require(
                weights == "similarity",
                "weights applies to a graph that you give; nearest neighbours have none.",
            )
            points = np.asarray(pick(adata, "obsm", spatial_key))[spots]
            graph = nearest_spots(points, knn, None if slides is None else slides[spots])
        else:
            graph = given_graph(adata, graph, weights, slides).subgraph(spots)
        if slides is None:
            warn_of_joined_slides(adata, graph, spots, spatial_key)
        else:
            require(
                self._fitting.setdefault("components", "separate") == "separate",
                "With library_key, each slide has its own level: components must be 'separate'.",
            )
        self.options = {
            name: value[spots] if np.ndim(value) == 2 else value for name, value in self.options.items()
        }
        ids = (
            np.asarray(adata.obs_names, object)[spots] if adata.obs_names.is_unique else np.flatnonzero(spots)
        )
        self.graph = Graph(graph.adjacency, ids, graph.coordinates)
        self._fitting.setdefault("n_signals", max(len(self.genes), 1))
        self.scanner = fit(self.graph, **self._fitting)

    def score(self, min_spots: int, among: Array | bool = True) -> tuple[Array, Result]:
        """The genes that were tested, and their results."""
        wanted = among & (self.matrix.census.spots_seen >= whole("min_spots", min_spots, 0))
        require(wanted.any(), f"No gene is seen in {min_spots:,} spots. Lower min_spots.")
        names = np.asarray(self.genes, object)
        parts = []
        with warnings.catch_warnings(action="ignore", category=CalibrationWarning):
            warnings.simplefilter("ignore", OrderWarning)
            for genes, block in self.matrix.blocks(self.spots):
                if (own := wanted[genes]).any():
                    signals = Signals(block if own.all() else block[own], False, names[genes][own].tolist())
                    parts.append(self.scanner.score(signals, **self.options))
        columns = {
            name: np.concatenate([getattr(part, name) for part in parts])
            for name in vars(parts[0])
            if name != "_names"
        }
        result = replace(parts[0], **columns)
        if np.any(result.rough):
            warn(
                f"The p-values of {np.sum(result.rough):,} genes are only rough "
                f"({examples(names[wanted][result.rough], 10)}); "
                "the column `rough` marks them. They are meant to err on the large side.",
                CalibrationWarning,
            )
        return np.flatnonzero(wanted), result
