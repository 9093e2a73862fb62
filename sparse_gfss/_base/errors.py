"""The package's exceptions and warnings."""

import importlib
import os
import sys
import warnings
from types import FrameType, ModuleType


class InputError(ValueError):
    """The input cannot be used. The message names the cause and a remedy.

    Examples
    --------
    >>> import sparse_gfss as sg
    >>> try:
    ...     sg.torus(0)
    ... except sg.InputError as error:
    ...     print(error)
    rows must be a whole number, at least 1; got 0.
    """


class ConvergenceError(RuntimeError):
    """An iteration did not reach the accuracy asked for. The message names a remedy.

    Examples
    --------
    >>> import sparse_gfss as sg
    >>> try:
    ...     scanner = sg.fit(sg.torus(10))
    ... except sg.ConvergenceError:
    ...     scanner = sg.fit(sg.torus(10), method="dense")
    """


class InputWarning(UserWarning):
    """The input was usable, but was changed or may not mean what its author intends.

    Examples
    --------
    >>> import sparse_gfss as sg
    >>> import warnings
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     graph = sg.as_graph([[0, 1], [0, 0]])  # not symmetric
    >>> caught[0].category is sg.InputWarning
    True
    """


class OrderWarning(InputWarning):
    """Values without ids met nodes whose numbers are not in order.

    Examples
    --------
    >>> import sparse_gfss as sg
    >>> import warnings
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     result = sg.gfss(sg.as_graph(sg.binary_tree(1), ids=[2, 0, 1]), [1.5, 2.5, 4.0])
    >>> caught[0].category is sg.OrderWarning
    True
    """


class CalibrationWarning(UserWarning):
    """A p-value is only rough; `Result.rough` says which.

    Examples
    --------
    >>> import numpy as np, sparse_gfss as sg
    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=sg.CalibrationWarning):  # refuse rough ones
    ...     sg.gfss(sg.torus(10), np.random.default_rng(0).normal(size=100)).rough
    False
    """


def warn(message: str, category: type[Warning] = InputWarning) -> None:
    """Warn at the first line outside this package."""
    package = os.path.dirname(os.path.dirname(__file__)) + os.sep
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, category, stacklevel=level)


def require(condition: object, message: str) -> None:
    if not condition:
        raise InputError(message)


def require_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    known = isinstance(value, str) and value in choices
    require(known, f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")


def optional_import(module: str, extra: str, purpose: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs {module.split('.')[0]}, which is not installed. "
            f"In the sparse_gfss checkout, run: pip install '.[{extra}]'"
        ) from error
