"""An image as an image, and a volume as three slices, with a line round each cluster."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.checks import Array
from .._base.errors import optional_import
from .._graph.frame import long_axes
from .._graph.grid import Grid
from .._inference.results import Cluster
from ._style import EDGE_COLOURS, NO_VALUE, Figure

_PIXELS = 600  # along a side; a larger image is drawn as the means of blocks
_WIDTH = 9.0  # inches
_TALLEST = 5.5  # inches
_EVEN = 0.02  # of a cell: sides within this are drawn as equal


@dataclass(frozen=True)
class ColouredValues:
    """One value for each node, and how to colour it."""

    values: Array
    title: str
    colours: str
    limits: tuple[float, float]


def is_drawable(grid: Grid | None) -> bool:
    return grid is not None and len(long_axes(grid.shape)) in (2, 3)


def is_volume(grid: Grid) -> bool:
    return len(long_axes(grid.shape)) == 3


def image_figure(
    grid: Grid,
    layers: Sequence[ColouredValues],
    clusters: Sequence[Cluster],
    through: int = 0,
    bars: bool = True,
) -> Figure:
    """Images stand side by side. A volume has a row for each layer, cut through the cluster `through`."""
    ranks = np.zeros(grid.n_nodes, np.int16)
    for rank, cluster in reversed(list(enumerate(clusters, 1))):
        ranks[cluster.indices] = rank
    labels = grid._painted(ranks, 0)
    cuts = _cuts(grid, clusters[through].indices if clusters else np.arange(grid.n_nodes))
    figure, table = _panels(cuts, len(layers))
    for layer, panels in zip(layers, table, strict=True):
        image = grid._painted(layer.values.astype(np.float32), np.nan)
        for cut, panel in zip(cuts, panels, strict=True):
            drawn = cut.draw(panel, image, layer)
            cut.outline(panel, labels, clusters)
            panel.set_title(cut.title or layer.title, fontsize=10)
        if bars:
            place = "right" if len(cuts) > 1 else "bottom"
            bar = figure.colorbar(drawn, ax=list(panels), location=place, shrink=0.7, aspect=28, pad=0.02)
            bar.set_label(layer.title if len(cuts) > 1 else "")
    return figure


def _panels(cuts: list["Cut"], n_layers: int) -> tuple[Figure, Any]:
    """The panels by layer and cut."""
    widths = [np.clip(cut.width_over_height, 0.3, 3) for cut in cuts]
    rows, widths = (n_layers, widths) if len(cuts) > 1 else (1, widths * n_layers)
    height = min(_WIDTH / sum(widths), _TALLEST)
    size = (height * sum(widths) + 1.5, rows * (height + 0.8) + 0.4)
    figure = optional_import("matplotlib.figure", "plot", "Drawing").Figure(size, layout="compressed")
    axes = figure.subplots(rows, len(widths), squeeze=False, width_ratios=widths)
    return figure, axes.reshape(n_layers, len(cuts))


@dataclass(frozen=True)
class Side:
    """One of the grid's axes, as a panel shows it."""

    axis: int
    name: str
    centres: Array
    length: float  # of a cell, as the graph takes it
    order: int  # the lowest runs across a panel

    @classmethod
    def of(cls, grid: Grid, axis: int) -> "Side":
        frame = grid.frame
        direction = frame.affine[:, axis]
        nearest = int(np.argmax(np.abs(direction)))
        name = frame.axes[nearest] + (f" ({frame.unit})" if frame.unit else "")
        if frame.sole_axis(nearest) == axis:
            centres = direction[nearest] * frame.ticks[axis] + frame.affine[nearest, -1]
        else:  # a rotated grid is drawn upright, and measured from its first cell
            centres = np.sign(direction[nearest]) * np.linalg.norm(direction) * frame.ticks[axis]
            name = f"along the grid, roughly {name}"
        return cls(axis, name, centres, grid.spacing[axis], nearest if frame.stated else -axis)

    @property
    def block(self) -> int:
        return math.ceil(len(self.centres) / _PIXELS)

    @property
    def edges(self) -> Array:
        """Of the blocks that are drawn."""
        centres = self.centres
        ends = [1.5 * centres[0] - 0.5 * centres[1]], [1.5 * centres[-1] - 0.5 * centres[-2]]
        edges = np.concatenate([ends[0], (centres[1:] + centres[:-1]) / 2, ends[1]])
        return np.append(edges[: -1 : self.block], edges[-1])

    @property
    def even(self) -> bool:
        steps = np.abs(np.diff(self.centres))
        return bool(np.ptp(steps) <= _EVEN * steps.min())

    @property
    def extent(self) -> float:
        return self.length * len(self.centres)


@dataclass(frozen=True)
class Cut:
    """A plane of the grid."""

    across: Side
    up: Side
    index: tuple[int | slice, ...]
    title: str
    downward: bool  # as in a picture, whose first row is its top

    @property
    def width_over_height(self) -> float:
        return self.across.extent / self.up.extent

    def _plane(self, cells: Array) -> Array:
        return cells[self.index] if self.up.axis < self.across.axis else cells[self.index].T

    def _means(self, plane: Array) -> Array:
        seen = ~np.isnan(plane)
        sums = np.where(seen, plane, 0)
        counts = seen.astype(np.float32)
        for axis, side in enumerate((self.up, self.across)):
            starts = np.arange(0, plane.shape[axis], side.block)
            sums = np.add.reduceat(sums, starts, axis)
            counts = np.add.reduceat(counts, starts, axis)
        return np.where(counts > 0, sums / np.maximum(counts, 1), np.nan)

    def draw(self, panel: Any, image: Array, layer: ColouredValues) -> Any:
        x = self.across.edges
        y = self.up.edges
        plane = self._means(self._plane(image))
        style = {"cmap": layer.colours, "vmin": layer.limits[0], "vmax": layer.limits[1]}
        if self.across.even and self.up.even:
            extent = (x[0], x[-1], y[0], y[-1])
            drawn = panel.imshow(plane, origin="lower", extent=extent, interpolation="nearest", **style)
        else:
            drawn = panel.pcolormesh(x, y, plane, rasterized=True, **style)
        panel.set(
            xlim=sorted(x[[0, -1]]),
            ylim=sorted(y[[0, -1]], reverse=self.downward),
            aspect=np.ptp(x) / np.ptp(y) / np.clip(self.width_over_height, 0.1, 10),
            facecolor=np.array(NO_VALUE) / 255,
        )
        for axis, side in ((panel.xaxis, self.across), (panel.yaxis, self.up)):
            axis.set_label_text(side.name, fontsize=8, parse_math=False)
        panel.ticklabel_format(style="plain", useOffset=False)
        panel.locator_params(nbins=6)
        panel.tick_params(labelsize=7, length=2)
        panel.spines[:].set_visible(False)
        return drawn

    def outline(self, panel: Any, labels: Array, clusters: Sequence[Cluster]) -> None:
        from matplotlib.collections import LineCollection
        from scipy import ndimage

        x = self.across.edges
        y = self.up.edges
        plane = self._plane(labels)
        for rank, cluster in enumerate(clusters, 1):
            shares = self._means((plane == rank).astype(np.float32))
            if not shares.any():
                continue
            inside = shares >= shares.max() / 2
            colour = EDGE_COLOURS[cluster.direction]
            segments = boundary(inside, x, y)
            for width, ink in ((2.6, "white"), (1.3, colour)):
                line = LineCollection(list(segments), colors=ink, linewidths=width, capstyle="projecting")
                panel.add_collection(line, autolim=False)
            depth = ndimage.distance_transform_edt(np.pad(inside, 1))[1:-1, 1:-1]
            row, column = np.unravel_index(np.argmax(depth), depth.shape)
            roomy = depth.max() > 0.04 * max(depth.shape)
            panel.annotate(
                str(rank),
                (x[column : column + 2].mean(), y[row : row + 2].mean()),
                xytext=(0, 0) if roomy else (11, 11),
                textcoords="offset points",
                color="white",
                fontsize=8,
                weight="bold",
                ha="center",
                va="center",
                bbox={"boxstyle": "circle,pad=0.2", "facecolor": colour, "edgecolor": "white"},
            )


def boundary(inside: Array, x: Array, y: Array) -> Array:
    """The cells' sides that part the inside from the rest, as (sides, 2 ends, x and y)."""
    rows, columns = np.nonzero(np.diff(inside, axis=1, prepend=False, append=False))
    upright = [[x[columns], y[rows]], [x[columns], y[rows + 1]]]
    rows, columns = np.nonzero(np.diff(inside, axis=0, prepend=False, append=False))
    level = [[x[columns], y[rows]], [x[columns + 1], y[rows]]]
    return np.concatenate([upright, level], axis=2).transpose(2, 0, 1)


def _cuts(grid: Grid, nodes: Array) -> list[Cut]:
    """A volume is cut where it shows the most of these nodes."""
    long = [Side.of(grid, axis) for axis, length in enumerate(grid.shape) if length > 1]
    sides = sorted(long, key=lambda side: side.order)
    whole: list[int | slice] = [slice(None) if length > 1 else 0 for length in grid.shape]
    downward = not grid.frame.stated
    if len(sides) == 2:
        return [Cut(sides[0], sides[1], tuple(whole), "", downward)]
    middle = _fullest(np.array(grid._cells(nodes)))
    cuts = []
    for fixed in sides:
        across, up = (side for side in sides if side is not fixed)
        index = whole.copy()
        index[fixed.axis] = int(middle[fixed.axis])
        title = f"{fixed.name} = {fixed.centres[middle[fixed.axis]]:.6g}".replace("$", r"\$")
        cuts.append(Cut(across, up, tuple(index), title, downward))
    return cuts


def _fullest(cells: Array) -> Array:
    """The cell whose three planes hold the most of the others. Of those that tie, the most central."""
    held = sum(np.bincount(indices)[indices] for indices in cells)
    best = cells[:, held == np.max(held)]
    return best[:, np.argmin(((best - cells.mean(axis=1, keepdims=True)) ** 2).sum(axis=0))]
