"""sparse-gfss locate: score --locate, with only the flags that apply."""

from argparse import ArgumentParser

from . import score
from .arguments import Given, analysis_flags


def grammar(parser: ArgumentParser) -> None:
    analysis_flags(parser)


def run(given: Given, warnings: list[str]) -> None:
    score.run({**given, "locate": True}, warnings)
