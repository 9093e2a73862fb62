"""The package's exceptions and warnings."""

import importlib
import os
import sys
import warnings
from types import FrameType, ModuleType


class InputError(ValueError):
    """The input cannot be used. The message names the cause and a remedy."""


class ConvergenceError(RuntimeError):
    """An iteration did not reach the accuracy asked for. The message names a remedy."""


class InputWarning(UserWarning):
    """The input was usable, but was changed or may not mean what its author intends."""


class OrderWarning(InputWarning):
    """Values without ids met nodes whose numbers are not in order."""


class CalibrationWarning(UserWarning):
    """A p-value is only rough; `Result.rough` says which."""


def warn(message: str, category: type[Warning] = InputWarning) -> None:
    """Warn at the first line outside this package."""
    package = os.path.dirname(os.path.dirname(__file__)) + os.sep
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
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
