"""The sparse-gfss command: parse, call, print. A command's module loads only when it runs."""

import atexit
import gc
import importlib
import io
import os
import sys
import warnings
from collections.abc import Sequence
from functools import cache, partial
from types import ModuleType

from .._base.errors import ConvergenceError, InputError, OrderWarning
from .._base.terminal import printable
from .arguments import build_parser

_WARNINGS_KEPT = 1000  # a stream may never end


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a console may lack a name's letters
            stream.reconfigure(errors="backslashreplace")
    arguments = build_parser().parse_args(argv)
    arguments.warnings = []
    try:
        with warnings.catch_warnings():
            warnings.showwarning = partial(_show_warning, arguments.warnings)
            warnings.simplefilter("ignore", OrderWarning)  # the join has settled the order
            warnings.filterwarnings("ignore", "Sending large graph")  # a command's values have no other home
            _command(arguments.command).run(arguments)
        sys.stdout.flush()
    except (InputError, ConvergenceError) as error:
        print(f"sparse-gfss: error: {printable(str(error))}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except BrokenPipeError:
        # The reader has what it wanted. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except KeyboardInterrupt:
        print("sparse-gfss: interrupted", file=sys.stderr)
        return 0 if arguments.command == "stream" else 1  # that is how an endless stream ends
    except MemoryError:
        print(
            "sparse-gfss: error: out of memory. Use fewer --jobs, a smaller input or a larger machine.",
            file=sys.stderr,
        )
        return 1
    except OSError as error:
        print(f"sparse-gfss: error: {printable(str(error))}", file=sys.stderr)
        return 1
    return 0


@cache
def _command(name: str) -> ModuleType:
    """Collecting garbage among SciPy's and Numba's objects, now and at exit, is a tenth of a small job."""
    collecting = gc.isenabled()
    gc.disable()
    atexit.register(gc.freeze)
    try:
        return importlib.import_module(f".{name}", __name__)
    finally:
        gc.freeze()
        if collecting:
            gc.enable()


def _show_warning(shown: list[str], message: Warning | str, *_: object, **__: object) -> None:
    if str(message) in shown:
        return
    if len(shown) < _WARNINGS_KEPT:
        shown.append(str(message))
    print(f"sparse-gfss: warning: {printable(str(message))}", file=sys.stderr)
