"""Brings the content of an older file up to the present format, one version at a time."""

from collections.abc import Callable
from typing import Any

VERSION = 3


def _from_version_1(kind: str, content: dict[str, Any]) -> None:
    """Version 1 had no node masses, and its monitors watched levels, without a clock."""
    if kind == "monitor":
        _from_version_1("scanner", content["scanner"])
        learnt = {
            name: content.pop(name) for name in ("levels", "scales", "centre", "spread", "null", "smoothing")
        }
        state = {"step": content.pop("step"), "mean": content.pop("mean"), "shift": 0, "event": None}
        content.update(watch="levels", clock=None, learnt=learnt, state=state)
    elif kind == "checkpoint" and content["monitor"]:
        content["monitor"].update(shift=0, event=None)
    elif kind == "scanner":
        content["laplacian"]["masses"] = content["weighting"] = None
        if (solver := content["engine"].get("operator", {}).get("solver", {})).get("type") == "jacobi":
            solver.setdefault("slow_mode", None)
            solver.setdefault("slow_decay", 0.0)


def _from_version_2(kind: str, content: dict[str, Any]) -> None:
    """Version 2 forgot the grid, the mesh or the map that a graph was made from."""
    if kind == "monitor":
        _from_version_2("scanner", content["scanner"])
    elif kind == "scanner":
        content.update(grid=None, surface=None, geography=None)


_STEPS: dict[int, Callable[[str, dict[str, Any]], None]] = {1: _from_version_1, 2: _from_version_2}


def migrate(kind: str, content: dict[str, Any], version: int) -> dict[str, Any]:
    for step in range(version, VERSION):
        _STEPS[step](kind, content)
    return content
