"""What the pictures share."""

from typing import Any

from .._base.errors import optional_import

INK, ACCENT, MUTED = "#1f4e79", "#c0392b", "#8a8f98"


def panels(count: int, width: float, height: float) -> tuple[Any, Any]:
    figure = optional_import("matplotlib.figure", "plot", "Drawing").Figure(
        (width, height), layout="constrained"
    )
    axes = figure.subplots(1, count, squeeze=False)[0]
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes
