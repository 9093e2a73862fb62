"""The tests that the paper compares the GFSS with, and Moran's I.

Each takes one signal or rows of signals, and returns its statistic: larger is more suspicious.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import Array, positive
from .._base.errors import require
from .._base.machine import available_memory, core_count
from .._base.progress import silent
from .._engines import costs
from .._engines.protocol import Settings
from .._engines.survey import Survey
from .._graph.centring import centre
from .._graph.graph import Graph
from .._graph.ids import IdIndex
from .._graph.laplacian import Laplacian
from .._graph.likes import GraphObject, SignalLike
from .._graph.objects import from_object
from .._graph.signals import Values, as_signals
from .._kernels.blocks import WIDTH
from .._linalg import series
from .._linalg.operators import moments

MAX_EXACT_NODES = 22


def energy(y: ArrayLike) -> float | Array:
    """The energy, ||y - mean||^2.

    Parameters
    ----------
    y : (n_nodes,) or (n_signals, n_nodes)

    Returns
    -------
    float or ndarray
        One statistic for each signal.

    References
    ----------
    Sharpnack, Rinaldo and Singh, "Detecting anomalous activity on networks with the graph Fourier scan
    statistic", arXiv:1311.7217.

    Examples
    --------
    >>> import sparse_gfss as sg
    >>> float(sg.baselines.energy([1, 2, 6]))
    14.0
    """
    return (_centred(y) ** 2).sum(axis=-1)


def maximum(y: ArrayLike) -> float | Array:
    """The largest departure, max |y - mean|.

    Parameters
    ----------
    y : (n_nodes,) or (n_signals, n_nodes)

    Returns
    -------
    float or ndarray
        One statistic for each signal.

    References
    ----------
    Sharpnack, Rinaldo and Singh, "Detecting anomalous activity on networks with the graph Fourier scan
    statistic", arXiv:1311.7217.

    Examples
    --------
    >>> import sparse_gfss as sg
    >>> float(sg.baselines.maximum([1, 2, 6]))
    3.0
    """
    return np.abs(_centred(y)).max(axis=-1)


def aggregate(y: ArrayLike) -> float | Array:
    """The sum of the values. It assumes that the background level is 0.

    Parameters
    ----------
    y : (n_nodes,) or (n_signals, n_nodes)

    Returns
    -------
    float or ndarray
        One statistic for each signal.

    References
    ----------
    Sharpnack, Rinaldo and Singh, "Detecting anomalous activity on networks with the graph Fourier scan
    statistic", arXiv:1311.7217.

    Examples
    --------
    >>> import sparse_gfss as sg
    >>> float(sg.baselines.aggregate([1, 2, 6]))
    9.0
    """
    return _finite(y).sum(axis=-1)


def moran(graph: GraphObject, y: SignalLike) -> float | Array:
    """Moran's I with the graph's weights as they are, not row-standardised.

    Parameters
    ----------
    graph : Graph, matrix or graph object
    y : (n_nodes,) or (n_signals, n_nodes)

    Returns
    -------
    float or ndarray
        One statistic for each signal.

    References
    ----------
    Moran (1950), "Notes on continuous stochastic phenomena", Biometrika 37.

    Examples
    --------
    >>> import sparse_gfss as sg
    >>> sg.baselines.moran([[0, 1], [1, 0]], [0, 2])
    -1.0
    """
    graph, rows, single = _on_graph(graph, y)
    require(graph.n_edges, "Moran's I needs a graph with edges.")
    rows = _centred(rows)
    scale = np.maximum((rows**2).sum(axis=1), 1e-300) * graph.adjacency.sum() / graph.n_nodes
    return _shaped(((graph.adjacency @ rows.T).T * rows).sum(axis=1) / scale, single)


def spectral_scan(graph: GraphObject, y: SignalLike, rho: float) -> float | Array:
    """The spectral scan statistic: max (x . y)^2 over centred x with x' L x <= rho and ||x|| <= 1.

    By duality it is the least, over t in [0, 1], of sum (u_i . y)^2 / (t + (1 - t) lambda_i / rho).
    Exact up to a few thousand nodes, and within 1% beyond.

    Parameters
    ----------
    graph : Graph, matrix or graph object
    y : (n_nodes,) or (n_signals, n_nodes)
    rho : float
        The largest cut sparsity.

    Returns
    -------
    float or ndarray
        One statistic for each signal.

    References
    ----------
    Sharpnack, Rinaldo and Singh (2013), "Changepoint detection over graphs with the spectral scan
    statistic", AISTATS.

    Examples
    --------
    >>> import sparse_gfss as sg
    >>> round(sg.baselines.spectral_scan(sg.binary_tree(1), [0, 1, -1], rho=2), 3)
    2.0
    """
    graph, rows, single = _on_graph(graph, y)
    rho = positive("rho", rho)
    laplacian = Laplacian.of(graph.adjacency, False)
    survey = Survey(laplacian, Settings(0.005, 0, 0, core_count(), available_memory(), silent))
    exact = costs.dense(laplacian.n_nodes).fit_seconds < 5
    statistics = []
    for start in range(0, len(rows), WIDTH):
        centred = centre(laplacian, rows[start : start + WIDTH], WIDTH, np.float64 if exact else survey.dtype)
        if exact:
            values, vectors = survey.eigenpairs
            loadings = ((vectors @ centred.block) ** 2).T
        else:
            operator = survey.resolvent(rho, rho)
            t = series.nodes(160)
            values = operator.eigenvalue(t)
            loadings = series.quadrature(moments(operator, centred.block, 160, core_count()), len(t))
        loadings = np.column_stack([loadings, centred.zero_energy])
        least = _least_dual(loadings, np.append(values / rho, 0), 1e-15 if exact else 0.002)
        statistics.append(np.divide(least, centred.scale**2, out=np.zeros(WIDTH), where=centred.scale > 0))
    return _shaped(np.concatenate([*statistics, []])[: len(rows)], single)


def likelihood_ratio_scan(graph: GraphObject, y: SignalLike, rho: float) -> float | Array:
    """The exact scan: the largest likelihood ratio of any set with cut sparsity at most rho.

    It tries every set, so the graph may have at most 22 nodes. With no such set it is 0.

    Parameters
    ----------
    graph : Graph, matrix or graph object
    y : (n_nodes,) or (n_signals, n_nodes)
    rho : float
        The largest cut sparsity.

    Returns
    -------
    float or ndarray
        One statistic for each signal.

    References
    ----------
    Sharpnack, Rinaldo and Singh, "Detecting anomalous activity on networks with the graph Fourier scan
    statistic", arXiv:1311.7217.

    Examples
    --------
    >>> import sparse_gfss as sg
    >>> round(sg.baselines.likelihood_ratio_scan(sg.binary_tree(1), [0, 1, -1], rho=2), 3)
    1.5
    """
    graph, rows, single = _on_graph(graph, y)
    n = graph.n_nodes
    rho = positive("rho", rho)
    require(
        n <= MAX_EXACT_NODES,
        f"The exact scan takes at most {MAX_EXACT_NODES} nodes, not {n:,}. Use spectral_scan.",
    )
    rows = _centred(rows)
    weights = graph.adjacency.toarray()
    best = np.zeros(len(rows))
    for start in range(1, 2 ** (n - 1), 4096):  # a set and its complement score alike
        sets = ((np.arange(start, min(start + 4096, 2 ** (n - 1)))[:, None] >> np.arange(n)) & 1).astype(
            float
        )
        balance = sets.sum(axis=1) * (n - sets.sum(axis=1)) / n
        allowed = ((sets @ weights) * (1 - sets)).sum(axis=1) <= rho * balance * (1 + 1e-12)
        best = np.maximum(best, ((rows @ sets[allowed].T) ** 2 / balance[allowed]).max(axis=1, initial=0))
    return _shaped(best, single)


def _least_dual(loadings: Array, ratios: Array, margin: float) -> Array:
    """Bisection on the slope of a convex function of t."""
    low = np.full(len(loadings), margin)
    high = np.full(len(loadings), 1 - margin)
    for _ in range(50):
        t = (low + high) / 2
        divisors = t[:, None] + np.outer(1 - t, ratios)
        rising = (loadings * (ratios - 1) / divisors**2).sum(axis=1) > 0
        low = np.where(rising, low, t)
        high = np.where(rising, t, high)
    return (loadings / divisors).sum(axis=1)


def _finite(y: Values) -> Array:
    values = np.asarray(y, np.float64)
    require(
        values.ndim and values.size and np.isfinite(values).all(),
        "The values must be finite numbers, with no NaN.",
    )
    return values


def _centred(y: Values) -> Array:
    values = _finite(y)
    return values - values.mean(axis=-1, keepdims=True)


def _on_graph(graph: Any, y: Values) -> tuple[Graph, Array, bool]:
    graph = from_object(graph, None, "similarity")
    signals = as_signals(y, IdIndex(graph.ids, graph.grid))
    return graph, _finite(signals.rows(0, len(signals))), signals.single


def _shaped(statistics: Array, single: bool) -> Any:
    return float(statistics[0]) if single else statistics
