"""The report's map, as SVG: red above the usual, blue below, and a dark line round each cluster."""

import io
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._base.checks import Array
from .._base.errors import optional_import
from .._graph.shapes import GeoFrame, dimension_of, flattened
from .._inference.results import Cluster
from ._pictures import data_address
from ._style import EDGE_COLOURS, NO_VALUE

_SIZE = 2000  # SVG units across, whole numbers of which are fine enough for print
_MARGIN = 50
_MOST_SHAPES = 12_000  # for one map; more become pixels, so that the page stays small
_MOST_VERTICES = 220_000
_PIXELS = 900
FULL_SCALE = 1.19  # the height at the end of the colours, which is too dark to show a line on


def colours_of(heights: Array) -> Array:
    """RGB bytes for heights from -1 to 1."""
    rgb = optional_import("matplotlib", "plot", "Drawing").colormaps["RdBu_r"](
        0.5 + 0.5 * np.nan_to_num(heights).clip(-1, 1) / FULL_SCALE, bytes=True
    )[..., :3]
    rgb[np.isnan(heights)] = NO_VALUE
    return np.asarray(rgb)


def hex_of(rgb: Array) -> str:
    return "#" + bytes(rgb.tolist()).hex()


class Mark(NamedTuple):
    """An element of the picture. The page's template writes it, and escapes its text."""

    tag: str
    attributes: dict[str, object]
    tip: str = ""


class Badge(NamedTuple):
    rank: int
    x: int
    y: int
    colour: str
    tip: str


class Svg(NamedTuple):
    width: int
    height: int
    marks: list[Mark]
    badges: list[Badge]
    detailed: bool  # whether each node has a shape of its own


def _halo(path: str, colour: str, width: float) -> Mark:
    return Mark("path", {"class": "halo", "d": path, "stroke": colour, "stroke-width": round(width)})


@dataclass(frozen=True)
class Drawing:
    points: Array
    layer: GeoFrame | None
    heights: Array  # from -1 to 1; NaN where there is no value
    tip: Callable[[int], str]
    clusters: Sequence[tuple[Cluster, str]]  # each with its description
    share: float = 1.0  # of the budget of shapes, when a page has several maps

    def svg(self) -> Svg:
        shapes = None
        points = self.points
        if self.layer is not None and dimension_of(self.layer) > 0:
            shapely = optional_import("shapely", "geo", "Drawing a layer")
            shapes = shapely.transform(
                np.array(self.layer.geometry.array, object), lambda xy: flattened(self.layer, xy)
            )
            points = shapely.bounds(shapely.centroid(shapes))[:, :2]
        corners = points if shapes is None else shapely.total_bounds(shapes).reshape(2, 2)
        low = np.nanmin(corners, axis=0)
        high = np.nanmax(corners, axis=0)
        scale = (_SIZE - 2 * _MARGIN) / ((high - low).max() or 1)

        def placed(xy: Array) -> Array:
            return np.column_stack([xy[:, 0] - low[0], high[1] - xy[:, 1]]) * scale + _MARGIN

        points = placed(points)
        box = np.ceil((high - low) * scale + 2 * _MARGIN).astype(int)
        detailed = len(points) <= self.share * _MOST_SHAPES
        if not detailed:
            marks = [self._pixels(points, box)]
        elif shapes is None:
            marks = self._dots(points)
        else:
            marks = self._shapes(shapely.transform(shapes, placed))
        return Svg(int(box[0]), int(box[1]), marks, self._badges(points), detailed)

    def _badges(self, points: Array) -> list[Badge]:
        badges = []
        for rank, (cluster, text) in enumerate(self.clusters, 1):
            own = points[cluster.indices]
            if len(own := own[np.isfinite(own).all(axis=1)]):
                aside = 34 if len(own) < 4 else 0  # so that it does not hide a small cluster
                x, y = own[np.argmin(np.hypot(*(own - own.mean(axis=0)).T))] - aside
                badges.append(Badge(rank, round(x), round(y), EDGE_COLOURS[cluster.direction], text))
        return badges

    def _dots(self, points: Array) -> list[Mark]:
        from scipy.spatial import KDTree

        shown = np.asarray(np.isfinite(points).all(axis=1))
        gaps = KDTree(points[shown]).query(points[shown], min(5, shown.sum()))[0].reshape(shown.sum(), -1)
        radius = float(np.clip(0.42 * np.quantile(gaps[:, -1], 0.6), 4, 34))
        parts = []
        for cluster, _ in self.clusters:  # a dark halo under a white one leaves a line round their union
            dots = "".join(f"M{x:.0f} {y:.0f}h0" for x, y in points[cluster.indices[shown[cluster.indices]]])
            parts.append(_halo(dots, EDGE_COLOURS[cluster.direction], 3.2 * radius + 20))
            parts.append(_halo(dots, "#fff", 3.2 * radius + 8))
        fills = colours_of(self.heights)
        for k in np.flatnonzero(shown)[np.argsort(np.abs(np.nan_to_num(self.heights[shown])), kind="stable")]:
            x, y = map(round, points[k])
            parts.append(
                Mark("circle", {"cx": x, "cy": y, "r": round(radius), "fill": hex_of(fills[k])}, self.tip(k))
            )
        return parts

    def _shapes(self, shapes: Array) -> list[Mark]:
        shapely = optional_import("shapely", "geo", "Drawing a layer")
        lines = dimension_of(self.layer) == 1
        tolerance = 0.5
        simple = shapely.simplify(shapes, tolerance)
        while shapely.get_num_coordinates(simple).sum() > self.share * _MOST_VERTICES and tolerance < 30:
            simple = shapely.simplify(shapes, tolerance := 2 * tolerance)

        def path(shape: object) -> str:
            pieces = shapely.get_parts(shapely.get_parts(shape))
            strokes = pieces if lines else shapely.get_rings(pieces)
            return "".join(
                "M"
                + " ".join(map(str, np.rint(shapely.get_coordinates(stroke)).astype(int).ravel().tolist()))
                for stroke in strokes
                if not stroke.is_empty
            )

        kind, paint = ("line", "stroke") if lines else ("area", "fill")
        fills = colours_of(self.heights)
        parts = [
            Mark("path", {"class": kind, paint: hex_of(fills[k]), "d": path(shape)}, self.tip(k))
            for k, shape in enumerate(simple)
            if shape is not None
        ]
        for cluster, _ in self.clusters:
            own = shapes[cluster.indices]
            colour = EDGE_COLOURS[cluster.direction]
            if lines:
                parts.insert(0, _halo("".join(map(path, simple[cluster.indices])), colour, 20))
            else:  # swelling the shapes a little closes the slivers between them
                whole = shapely.simplify(
                    shapely.union_all(shapely.buffer(shapely.make_valid(own), 1, quad_segs=1)), 0.7
                )
                parts.append(Mark("path", {"class": "outline", "stroke": colour, "d": path(whole)}))
        return parts

    def _pixels(self, points: Array, box: Array) -> Mark:
        """Each pixel is the mean of its nodes; an empty one between nodes takes its neighbour's colour."""
        from scipy import ndimage

        shown = np.asarray(np.isfinite(points).all(axis=1))
        step = max(_SIZE / _PIXELS, np.sqrt(np.prod(box) / len(points)) / 3)
        shape = tuple((box[::-1] / step).astype(int) + 1)
        cells: Array = np.ravel_multi_index(
            tuple((np.where(shown[:, None], points, 0)[:, ::-1] / step).astype(int).T), shape
        )
        seen = shown & np.isfinite(self.heights)
        counts, sums = (
            np.bincount(cells[seen], weights, np.prod(shape)).reshape(shape)
            for weights in (None, self.heights[seen])
        )
        distances, nearest = ndimage.distance_transform_edt(counts == 0, return_indices=True)
        empty = distances > 4
        image = colours_of((sums / np.maximum(counts, 1))[tuple(nearest)])
        image[empty] = 255
        for cluster, _ in self.clusters:
            inside = (
                2 * np.bincount(cells[cluster.indices], minlength=np.prod(shape)).reshape(shape)
                >= np.maximum(counts, 1)
            )[tuple(nearest)] & ~empty
            inside = ndimage.binary_fill_holes(ndimage.binary_dilation(inside))
            image[ndimage.binary_dilation(inside, iterations=3) & ~inside] = list(
                bytes.fromhex(EDGE_COLOURS[cluster.direction][1:])
            )
        data = io.BytesIO()
        optional_import("PIL.Image", "plot", "Drawing").fromarray(image).quantize(64, dither=0).save(
            data, "png"
        )
        size = {"width": round(shape[1] * step), "height": round(shape[0] * step)}
        return Mark("image", {**size, "href": data_address(data)})
