"""The sparse-gfss command: parse, call, print. A command's module loads only when it runs."""

import argparse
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
from .._base.version import __version__
from .screens import COMMANDS, OVERVIEW, screen_of, usage_of

_WARNINGS_KEPT = 1000  # a stream may never end
_OBJECTS_UNCOLLECTED = 100_000  # pandas and matplotlib load later, and bring more than that


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a console may lack a name's letters
            stream.reconfigure(errors="backslashreplace")
    name, *words = _command_first(list(sys.argv[1:] if argv is None else argv))
    shown: list[str] = []
    try:
        with warnings.catch_warnings():
            warnings.showwarning = partial(_show_warning, shown)
            warnings.simplefilter("ignore", OrderWarning)  # the join has settled the order
            warnings.filterwarnings("ignore", "Sending large graph")  # a command's values have no other home
            if {"-h", "--help"} & set(words):
                print(screen_of(name))
            else:
                _command(COMMANDS[name].module).run(vars(parser_of(name).parse_args(words)), shown)
        sys.stdout.flush()
    except (InputError, ConvergenceError) as error:
        print(f"sparse-gfss: error: {printable(str(error))}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except BrokenPipeError:
        # The reader has what it wanted. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except KeyboardInterrupt:
        print("sparse-gfss: interrupted", file=sys.stderr)
        return 0 if name == "stream" else 1  # that is how an endless stream ends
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


def _command_first(words: list[str]) -> list[str]:
    """Anything else than a command ends here, with the help, the version or an error."""
    if words and words[0] in COMMANDS:
        return words
    parser = argparse.ArgumentParser(
        "sparse-gfss", description=OVERVIEW, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--help-all", action="help", help=argparse.SUPPRESS)
    parser.add_argument("--version", action="version", version=f"sparse-gfss {__version__}")
    commands = parser.add_subparsers(title="commands", dest="command", required=True, metavar="COMMAND")
    for name, command in COMMANDS.items():
        commands.add_parser(name, help=command.summary)
    return [parser.parse_args(words).command]


def parser_of(name: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        f"sparse-gfss {name}",
        usage_of(name),
        COMMANDS[name].summary,
        argument_default=argparse.SUPPRESS,
        add_help=False,
    )
    parser.add_argument(
        "--help-all", action="help", help="show this list; --help shows the main flags, with examples"
    )
    _command(COMMANDS[name].module).grammar(parser)
    return parser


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
        gc.set_threshold(_OBJECTS_UNCOLLECTED)
        if collecting:
            gc.enable()


def _show_warning(shown: list[str], message: Warning | str, *_: object, **__: object) -> None:
    if str(message) in shown:
        return
    if len(shown) < _WARNINGS_KEPT:
        shown.append(str(message))
    print(f"sparse-gfss: warning: {printable(str(message))}", file=sys.stderr)
