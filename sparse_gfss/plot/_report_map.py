"""The report's map: what it shows of each node, and whether as an image or as shapes."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .._apps.findings import Findings, MapPlaces
from .._base.checks import Array
from .._graph.grid import Grid
from .._inference.results import Cluster
from .._scanner.scanner import Scanner
from ._images import ColouredValues, image_figure, is_drawable, is_volume
from ._maps import layout
from ._outlines import FULL_SCALE, Drawing, Svg, colours_of, hex_of
from ._pictures import Picture

_COLOURED = 0.98  # of the nodes lie within the scale, so that a few wild ones do not wash out the rest


@dataclass(frozen=True)
class Shown:
    """One value for each node, and what is expected of it if it is a count."""

    values: Array
    expected: Array | None
    when: str = ""

    @classmethod
    def of(cls, findings: Findings, table: Array, expected: Array | None, clusters: list[Cluster]) -> "Shown":
        """In time, the steps of the first cluster are taken together."""
        if findings.period is None:
            return cls(table[0], None if expected is None else expected[0])
        labels = findings.period.labels
        steps = slice(clusters[0].first, (clusters[0].last or 0) + 1) if clusters else slice(None)
        when = f", {labels[steps][0]} to {labels[steps][-1]}"
        part = np.ma.masked_invalid(table[steps])
        if expected is None:
            return cls(part.mean(axis=0).filled(np.nan), None, when)
        return cls(part.sum(axis=0).filled(np.nan), np.nansum(expected[steps], axis=0), when)

    @cached_property
    def _scale(self) -> tuple[float, float]:
        middle = np.nanmean(self.values)
        distances = np.abs(self.values - middle)
        return float(middle), float(np.nanquantile(distances, _COLOURED) or np.nanmax(distances) or 1)

    def heights(self) -> Array:
        """The scale runs from -1 to 1."""
        if self.expected is not None:
            # A case is added to both, so that one case in a hamlet does not outshout a city.
            return np.log2((self.values + 1) / (self.expected + 1))
        middle, reach = self._scale
        return (self.values - middle) / reach

    def ticks(self) -> list[str]:
        if self.expected is not None:
            return ["half or less", "as expected", "double or more"]
        middle, reach = self._scale
        decimals = int(np.clip(2 - np.floor(np.log10(reach)), 0, None))
        form = f"z,.{decimals}f" if 1e-4 < reach < 1e7 else ".4g"
        return [format(middle + side * reach, form) for side in (-1, 0, 1)]

    def meaning(self) -> str:
        subject = "The values against their mean" if self.expected is None else "Cases against those expected"
        gaps = "; grey has no value" if np.isnan(self.values).any() else ""
        return f"{subject}{self.when}. Red is above and blue below{gaps}."

    def text(self, node: int) -> str:
        if np.isnan(self.values[node]):
            return "no value"
        if self.expected is None:
            return f"{self.values[node]:.6g}"
        return f"{self.values[node]:.6g} observed, {self.expected[node]:.4g} expected"


@dataclass(frozen=True)
class Map:
    caption: str
    ticks: list[str]
    svg: Svg | None = None
    pictures: list[Picture] = field(default_factory=list)

    @property
    def colours(self) -> list[str]:
        return list(map(hex_of, colours_of(np.linspace(-1, 1, 9))))


def map_of(
    scanner: Scanner,
    places: MapPlaces,
    shown: Shown,
    clusters: list[Cluster],
    describe: Callable[[Cluster], str],
    share: float = 1.0,
) -> Map:
    """`share` is this map's part of the page's budget of shapes."""
    grid = scanner.grid
    notes = [shown.meaning()]
    if clusters:
        notes.append("A dark line runs round each cluster in the table.")
    if grid and places.coordinates is None and is_drawable(grid):
        return _as_image(grid, shown, clusters, notes)
    described = [(cluster, describe(cluster)) for cluster in clusters]
    return _as_shapes(scanner, places, shown, described, share, notes)


def _as_image(grid: Grid, shown: Shown, clusters: list[Cluster], notes: list[str]) -> Map:
    layer = ColouredValues(shown.heights().clip(-1, 1), "", "RdBu_r", (-FULL_SCALE, FULL_SCALE))
    count = 1
    if is_volume(grid):
        count = max(len(clusters), 1)
        notes.append(
            "Each row is three slices through one of them." if clusters else "These are three slices."
        )
    figures = (image_figure(grid, [layer], clusters, through, bars=False) for through in range(count))
    pictures = [Picture.of(figure, "Map of the values", trimmed=True) for figure in figures]
    return Map(" ".join(notes), shown.ticks(), pictures=pictures)


def _as_shapes(
    scanner: Scanner,
    places: MapPlaces,
    shown: Shown,
    described: list[tuple[Cluster, str]],
    share: float,
    notes: list[str],
) -> Map:
    ranks = np.zeros(scanner.n_nodes, int)
    for rank, (cluster, _) in reversed(list(enumerate(described, 1))):
        ranks[cluster.indices] = rank

    def tip(node: int) -> str:
        name = places.labels[node] if places.labels else scanner.ids[node]
        return f"{name}: {shown.text(node)}" + (f"; cluster {ranks[node]}" if ranks[node] else "")

    layer = places.layer if places.coordinates is None else None
    points = scanner.coordinates if places.coordinates is None else places.coordinates
    if points is None and layer is not None:
        points = layer.geometry.bounds.to_numpy()[:, :2]
    if points is None:
        points = layout(scanner.graph)
        notes.append("Nodes are placed by graph distance, not by geography.")
    svg = Drawing(points, layer, shown.heights(), tip, described, share).svg()
    if svg.detailed:
        notes.append("Point at a place for its name and value.")
    else:
        notes.append("There are too many nodes to draw singly, so each pixel is a mean.")
    return Map(" ".join(notes), shown.ticks(), svg)
