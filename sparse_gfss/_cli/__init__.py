"""The sparse-gfss command: parse, call, print. A command's module loads only when it runs."""

import importlib
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from .._base.errors import ConvergenceError, InputError
from .arguments import build_parser
from .terminal import printable


def main(argv: Sequence[str] | None = None) -> int:
    arguments = build_parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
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
    except (MemoryError, OSError) as error:
        print(f"sparse-gfss: error: {error or 'out of memory'}", file=sys.stderr)
        return 1
    return 0


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    print(f"sparse-gfss: warning: {printable(str(message))}", file=sys.stderr)
