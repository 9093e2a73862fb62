"""The quick way through the middle of a long text, where every line is a row of the same width."""

import re

import numpy as np

from .._base.checks import Array
from .coded import Coded, Coder
from .delimited import blocks_of

_QUOTED = re.compile(r'"[^"]*"')


def plain_columns(text: str, start: int, stop: int, delimiter: str, width: int) -> list[Coded] | None:
    """Of these whole lines. None if any of them needs a closer look, which the ordinary reader then takes."""
    coders = [Coder() for _ in range(width)]
    parts: list[list[Array]] = [[] for _ in range(width)]
    for block in blocks_of(text, start, stop):
        n_lines = block.count("\n")
        cells = block.replace("\n", f"{delimiter}\n{delimiter}").split(delimiter)
        cells.pop()
        if len(cells) != n_lines * (width + 1) or cells[width :: width + 1].count("\n") != n_lines:
            return None
        for k, coder in enumerate(coders):
            parts[k].append(coder.codes(cells[k :: width + 1]))
    columns = [Coded(coder.labels, np.concatenate(own)) for coder, own in zip(coders, parts, strict=True)]
    if any(label.lstrip()[:1] in ("", "#", "%") or label.strip('" ') == "" for label in columns[0].labels):
        return None  # a blank row, or a comment
    if any('"' in label and not _QUOTED.fullmatch(label) for column in columns for label in column.labels):
        return None
    return [column.mapped(_as_csv_reads) for column in columns]


def _as_csv_reads(cell: str) -> str:
    return cell[1:-1] if cell.startswith('"') else cell.lstrip(" ")
