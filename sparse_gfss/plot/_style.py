"""What the pictures share."""

from typing import TYPE_CHECKING, Any, ForwardRef

from .._base.errors import optional_import

if TYPE_CHECKING:
    from matplotlib.figure import Figure as Figure
else:
    Figure = ForwardRef("matplotlib.figure.Figure")  # matplotlib is optional

INK = "#1f4e79"
ACCENT = "#c0392b"
MUTED = "#8a8f98"
EDGE_COLOURS = {"raised": "#67001f", "lowered": "#053061"}
NO_VALUE = (190, 190, 190)


def panels(count: int, width: float, height: float) -> tuple[Figure, Any]:
    figure = optional_import("matplotlib.figure", "plot", "Drawing").Figure(
        (width, height), layout="constrained"
    )
    axes = figure.subplots(1, count, squeeze=False)[0]
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes
