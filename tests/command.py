"""Runs the command in this process, or as a user would."""

import contextlib
import io
import json
import shlex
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


def scored(line):
    """`score` with these words: its results, how it read the values, and its warnings."""
    outcome = run("score", *shlex.split(line), "--json", "--quiet")
    assert outcome.status == 0, outcome.err
    output = json.loads(outcome.out)
    account = output["inputs"]["values"]
    return SimpleNamespace(
        results=output["results"],
        result=output["results"][0],
        account=account,
        notes="; ".join(account.get("notes", [])),
        err=outcome.err,
    )


def refusal(line):
    outcome = run("score", *shlex.split(line))
    assert (outcome.status, outcome.out) == (2, ""), outcome.err
    return outcome.err
