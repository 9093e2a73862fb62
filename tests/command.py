"""Runs the command in this process, or as a user would."""

import contextlib
import io
import json
import sys
import warnings
from types import SimpleNamespace

from sparse_gfss._cli import main

PROGRAM = [sys.executable, "-m", "sparse_gfss"]


def run(*arguments):
    out, err = io.StringIO(), io.StringIO()
    with (
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
        warnings.catch_warnings(action="always", category=UserWarning),
    ):
        try:
            status = main(list(map(str, arguments)))
        except SystemExit as stop:
            status = stop.code
    return SimpleNamespace(status=status, out=out.getvalue(), err=err.getvalue())


def results(*arguments):
    outcome = run("score", *arguments, "--json")
    assert outcome.status == 0, outcome.err
    return json.loads(outcome.out)["results"]
