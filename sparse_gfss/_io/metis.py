"""METIS graphs: a header `nodes edges [fmt [ncon]]`, then each node's neighbours on its own line."""

import re

import numpy as np

from .._base.checks import Array
from .._base.errors import InputError, require
from .._graph.graph import Graph, check_size, from_pairs
from .files import PathLike
from .tokens import node_numbers, number_rows, whole_numbers

_SPARE_LINES = 10  # the header, and empty lines around the lists


def as_metis(text: str, path: PathLike, weights: str) -> Graph | None:
    """For a file of any name. Its header must fit its lines, and each edge be listed at both ends."""
    header = re.match(r"(?:[ \t]*%[^\n]*\n)*\s*(\d{1,9})[ \t]+(\d{1,10})([ \t]+\d+){0,2}[ \t]*\n", text)
    if (
        not header
        or not int(header[1]) <= text.count("\n") <= int(header[1]) + text.count("%") + _SPARE_LINES
    ):
        return None
    try:
        sources, targets, values, ids = _lists(text, path)
    except InputError:
        return None
    there, back = (np.sort(a * len(ids) + b) for a, b in ((sources, targets), (targets, sources)))
    mutual = len(sources) and np.array_equal(there, back) and (sources != targets).all()
    return from_pairs(sources, targets, values, ids, weights) if mutual else None


def read_metis(text: str, path: PathLike, weights: str) -> Graph:
    return from_pairs(*_lists(text, path), weights)


def _lists(text: str, path: PathLike) -> tuple[Array, Array, Array | None, Array]:
    if "%" in text:
        text = re.sub(r"^[ \t]*%[^\n]*\n?", "", text, flags=re.MULTILINE)
    header, _, body = text.lstrip().partition("\n")
    fields = whole_numbers(header.split(), path, "the first line")
    require(2 <= len(fields) <= 4, f"{path} must start with 'NODES EDGES [FORMAT [NCON]]'.")
    n_nodes, n_edges, flags, n_constraints = fields + [0, 1][len(fields) - 2 :]
    check_size(n_nodes, n_edges)
    require(
        flags in (0, 1, 10, 11, 100, 101, 110, 111),
        f"{path} has the format flag {flags}; its digits must be 0 or 1.",
    )
    skipped = flags // 100 + (flags // 10 % 10) * max(n_constraints, 1)
    stride = 1 + flags % 10

    characters = np.frombuffer(body.encode(), np.uint8)
    blank = characters <= ord(" ")
    starts = np.flatnonzero(~blank & np.append(True, blank[:-1]))
    owners = np.searchsorted(np.flatnonzero(characters == ord("\n")), starts)  # an empty line is an island
    numbers = number_rows(np.where(blank, np.uint8(ord("\n")), characters).tobytes().decode(), path, 1)[:, 0]
    counts = np.bincount(owners, minlength=n_nodes)
    require(len(counts) == n_nodes, f"{path} has more lines than its {n_nodes:,} nodes.")
    odd = (counts < skipped) | ((counts - skipped) % stride != 0)
    require(
        not odd.any(), f"{path}: the line of node {np.argmax(odd) + 1} does not fit the format flag {flags}."
    )
    place = np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners] - skipped
    links = np.flatnonzero((place >= 0) & (place % stride == 0))
    require(
        len(links) == 2 * n_edges,
        f"{path} promises {n_edges:,} edges but lists {len(links) / 2:,g}. Is it complete?",
    )
    values = numbers[links + 1] if stride == 2 else None
    return owners[links], node_numbers(numbers[links], n_nodes, path), values, np.arange(1, n_nodes + 1)
