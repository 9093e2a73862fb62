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
# In inches, around a chart with a title, two labels and ticks of up to six characters.
_LEFT = 0.85
_RIGHT = 0.2
_BELOW = 0.55
_ABOVE = 0.33


def panels(count: int, width: float, height: float) -> tuple[Figure, Any]:
    figure = optional_import("matplotlib.figure", "plot", "Drawing").Figure(
        (width, height), layout="constrained"
    )
    axes = figure.subplots(1, count, squeeze=False)[0]
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def with_fixed_margins(figure: Figure) -> Figure:
    """Measuring the labels takes as long as drawing the chart."""
    width, height = figure.get_size_inches()
    share = 1 / len(figure.axes)
    figure.set_layout_engine(None)
    for place, panel in enumerate(figure.axes):
        size = share - (_LEFT + _RIGHT) / width, 1 - (_BELOW + _ABOVE) / height
        panel.set_position((place * share + _LEFT / width, _BELOW / height, *size))
    return figure
