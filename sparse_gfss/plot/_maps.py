"""Maps of values and clusters."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csgraph

from .._base.checks import Array
from .._base.errors import require
from .._graph.graph import Graph
from .._graph.ids import IdIndex
from .._graph.likes import SignalLike
from .._graph.signals import Signals, as_signals
from .._inference.results import Cluster
from .._noise.families import COUNTED
from .._scanner.scanner import Scanner
from ._images import ColouredValues, image_figure, is_drawable, is_volume
from ._style import Figure, panels

_RASTER_FROM = 30_000
_PIXELS = 360
_CLUSTER_COLOURS = {"raised": ("#b2182b", "#e58368", "#67001f"), "lowered": ("#2166ac", "#6bacd1", "#053061")}


def map(
    scanner: Scanner,
    y: SignalLike,
    clusters: Sequence[Cluster] | None = None,
    *,
    coordinates: ArrayLike | None = None,
    rho: float | None = None,
) -> Figure:
    """One signal's values, its low-pass, and the clusters if given, side by side.

    A large graph is drawn as pixels, each the mean of its nodes. A grid is drawn as an image, with a line
    round each cluster, and a volume as three slices through the first cluster.

    Parameters
    ----------
    scanner : Scanner
    y : one signal, in any form that `Scanner.score` takes
    clusters : list of Cluster, optional
    coordinates : (n_nodes, 2) array, optional
        Without it or the graph's own, nodes are placed by graph distance.
    rho : float, optional
        Of the low-pass; by default the signal's best. A volume shows its low-pass only if this is given.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import numpy as np, sparse_gfss as sg
    >>> image = np.random.default_rng(0).normal(size=(12, 12))
    >>> sg.plot.map(sg.fit(sg.grid_graph(image.shape)), image).axes[0].get_title()
    'Values'
    """
    signals = as_signals(y, IdIndex(scanner.ids, scanner.grid), True)
    require(len(signals) == 1, f"A map shows one signal; got {len(signals)}.")
    values = signals.rows(0, 1)[0].astype(np.float64)
    seen = np.isfinite(values)
    if scanner.grid and coordinates is None and is_drawable(scanner.grid):
        layers = [ColouredValues(values, "Values", "viridis", _limits(values))]
        if rho is not None or not is_volume(scanner.grid):
            smooth = _low_pass(scanner, values, rho)
            reach = float(np.abs(_limits(smooth)).max())
            layers.append(ColouredValues(smooth, "Low-pass of the values", "RdBu_r", (-reach, reach)))
        return image_figure(scanner.grid, layers, clusters or [])
    smooth = _low_pass(scanner, values, rho)
    coordinates = scanner.coordinates if coordinates is None else np.asarray(coordinates, float)
    placed = coordinates is not None
    points = layout(scanner.graph) if coordinates is None else coordinates
    require(
        points.shape == (len(values), 2),
        f"coordinates must have shape ({len(values)}, 2); got {points.shape}.",
    )

    extent = np.nanmax(points, axis=0) - np.nanmin(points, axis=0) + 1e-300
    count = 2 if clusters is None else 3
    figure, axes = panels(count, 4 * count, 1.7 + 3.8 * float(np.clip(extent[1] / extent[0], 0.45, 1.2)))
    for panel, shown, title, colours in (
        (axes[0], values, "Values", "viridis"),
        (axes[1], smooth, "Low-pass of the values", "RdBu_r"),
    ):
        drawn = _draw(panel, points, np.where(seen, shown, np.nan), cmap=colours)
        low, high = np.percentile(drawn.get_array().compressed(), [0.5, 99.5])
        if low < high:
            drawn.set_clim(*((low, high) if panel is axes[0] else (-max(-low, high), max(-low, high))))
        bar = figure.colorbar(drawn, ax=panel, orientation="horizontal", shrink=0.7, aspect=28, pad=0.02)
        bar.ax.locator_params(axis="x", nbins=5)
        panel.set_title(title)
    if clusters is not None:
        _draw_clusters(axes[2], points, clusters)
    for panel in axes:
        panel.set(aspect="equal", facecolor="#f4f4f2", anchor="S")
        panel.tick_params(length=0, labelsize=7, labelcolor="#666", labelbottom=placed, labelleft=placed)
        panel.spines[:].set_visible(False)
    if not placed:
        figure.supxlabel("Nodes are placed by graph distance, not by geography.", fontsize=9)
    return figure


def _low_pass(scanner: Scanner, values: Array, rho: float | None) -> Array:
    seen = np.isfinite(values)
    filled = np.where(seen, values, 0 if scanner.weighting in COUNTED else values[seen].mean())
    return np.where(seen, scanner.filter(Signals(filled[None], True), rho=rho), np.nan)


def _limits(values: Array) -> tuple[float, float]:
    """A few wild cells do not set the scale, unless all the others are equal."""
    low, high = np.percentile(values[np.isfinite(values)], [0.5, 99.5])
    if low == high:
        low = np.nanmin(values)
        high = np.nanmax(values)
    return float(low), float(high if high > low else low + 1)


def _draw(panel: Any, points: Array, values: Array, **style: Any) -> Any:
    shown = np.isfinite(values) & np.isfinite(points).all(axis=1)
    if len(points) < _RASTER_FROM:
        order = np.flatnonzero(shown)[
            np.argsort(np.abs(values[shown] - np.median(values[shown])), kind="stable")
        ]
        size = float(np.clip(25_000 / len(points), 2.5, 70))
        return panel.scatter(
            *points[order].T, c=values[order], s=size, linewidths=0, rasterized=True, **style
        )
    low = np.nanmin(points, axis=0)
    high = np.nanmax(points, axis=0)
    side = min(_PIXELS, int(np.sqrt(len(points)) / 2))
    step = (high - low).max() / side * (1 + 1e-9) or 1
    cells = ((points[shown] - low) / step).astype(int)
    columns, rows = ((high - low) / step).astype(int) + 1
    sums, counts = (
        np.bincount(cells[:, 1] * columns + cells[:, 0], weights, rows * columns)
        for weights in (values[shown], None)
    )
    image = np.where(counts > 0, sums / np.maximum(counts, 1), np.nan).reshape(rows, columns)
    extent = (low[0], low[0] + columns * step, low[1], low[1] + rows * step)
    return panel.imshow(image, origin="lower", extent=extent, interpolation="nearest", **style)


def _draw_clusters(panel: Any, points: Array, clusters: Sequence[Cluster]) -> None:
    from matplotlib.colors import ListedColormap

    _draw(panel, points, np.zeros(len(points)), cmap=ListedColormap(["#c9ccd1"]))
    for rank, cluster in enumerate(clusters):
        colour = _CLUSTER_COLOURS[cluster.direction][rank % 3]
        member = np.full(len(points), np.nan)
        member[cluster.indices] = 1
        _draw(panel, points, member, cmap=ListedColormap([colour]))
        panel.scatter([], [], color=colour, label=f"{rank + 1}: {cluster.size:,} {cluster.direction}")
    panel.set_title("Clusters" if clusters else "No significant cluster")
    if clusters:
        panel.legend(
            loc="upper center",
            bbox_to_anchor=(0.5, -0.05),
            ncols=2,
            frameon=False,
            fontsize=8,
            columnspacing=0.5,
            handletextpad=0,
        )


def layout(graph: Graph) -> Array:
    """Principal components of the hop distances to a few far-apart nodes; small components go below."""
    labels = csgraph.connected_components(graph.adjacency, directed=False)[1]
    main = labels == np.bincount(labels).argmax()
    distances = np.zeros((0, main.sum()))
    pivot = int(np.argmax(main))
    for _ in range(6):
        distances = np.vstack(
            [distances, csgraph.dijkstra(graph.adjacency, indices=pivot, unweighted=True)[main]]
        )
        pivot = int(np.flatnonzero(main)[distances.min(axis=0).argmax()])
    centred = distances - distances.mean(axis=1, keepdims=True)
    points = np.zeros((graph.n_nodes, 2))
    points[main] = centred.T @ np.linalg.eigh(centred @ centred.T)[1][:, :-3:-1]
    low = points.min(axis=0)
    high = points.max(axis=0) + 1
    points[~main] = np.column_stack(
        [
            low[0] + (high[0] - low[0]) * labels[~main] / max(labels.max(), 1),
            np.full((~main).sum(), low[1] - 0.08 * (high[1] - low[1])),
        ]
    )
    return points + np.random.default_rng(0).uniform(-0.5, 0.5, points.shape)
