"""The sparse-gfss command: parse, call, print. A command's module loads only when it runs."""

import importlib
import io
import os
import sys
import warnings
from collections.abc import Sequence
from functools import partial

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
            importlib.import_module(f".{arguments.command}", __name__).run(arguments)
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


def _show_warning(shown: list[str], message: Warning | str, *_: object, **__: object) -> None:
    if str(message) in shown:
        return
    if len(shown) < _WARNINGS_KEPT:
        shown.append(str(message))
    print(f"sparse-gfss: warning: {printable(str(message))}", file=sys.stderr)
