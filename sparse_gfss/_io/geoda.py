"""GeoDa's neighbour files: GAL (lists) and GWT (weighted pairs)."""

import numpy as np

from .._base.checks import Array
from .._base.errors import InputError, require, warn
from .._graph.graph import check_size, from_pairs
from .._graph.ids import IdIndex, as_ids, examples, ids_from_text
from .edge_roles import GraphFile, GraphOptions
from .files import PathLike, suffix_of
from .numbers import parse_numbers
from .tokens import whole_numbers


def _header(text: str, path: PathLike, options: GraphOptions) -> tuple[int, str | None, list[str]]:
    """The number of nodes and the key, from `N` or `0 N layer id-column`, and the words that follow."""
    header, _, body = text.lstrip().partition("\n")
    fields = header.split()
    (n_nodes,) = whole_numbers(fields[1:2] or fields or [""], path, "the first line")
    check_size(n_nodes)
    key = fields[-1] if len(fields) > 3 and fields[-1] != "Unknown" else None
    if key:
        options.account["key"] = key
    return n_nodes, key, body.split()


def read_gal(text: str, path: PathLike, options: GraphOptions) -> GraphFile:
    n_nodes, key, words = _header(text, path, options)
    labels = []
    counts = []
    neighbours = []
    place = 0
    while place < len(words):
        (count,) = whole_numbers(
            words[place + 1 : place + 2] or [""], path, f"the count of node {words[place]}"
        )
        labels.append(words[place])
        counts.append(count)
        neighbours += words[place + 2 : place + 2 + count]
        place += 2 + count
    require(
        len(labels) == n_nodes and place == len(words),
        f"{path} promises {n_nodes:,} nodes, but its lists give {len(labels):,} or end early.",
    )
    ids = as_ids(ids_from_text(labels), n_nodes)
    targets = IdIndex(ids).positions(ids_from_text(neighbours))
    if (targets < 0).any():
        raise InputError(
            f"{path} lists neighbours that are not nodes: {examples(np.array(neighbours)[targets < 0])}."
        )
    return GraphFile(
        from_pairs(np.repeat(np.arange(n_nodes), counts), targets, None, ids, options.weights), key
    )


def read_gwt(text: str, path: PathLike, options: GraphOptions) -> GraphFile:
    n_nodes, key, words = _header(text, path, options)
    require(len(words) % 3 == 0, f"{path} must have three fields on each line: two ids and a weight.")
    ends = ids_from_text(words[0::3] + words[1::3])
    ids = np.unique(ends) if ends.dtype.kind == "i" else as_ids(dict.fromkeys(ends.tolist()))
    require(len(ids) <= n_nodes, f"{path} promises {n_nodes:,} nodes but names {len(ids):,}.")
    numbering_unknown = False
    if len(ids) < n_nodes:  # the format leaves islands out
        if len(ids) and ids.dtype.kind == "i" and ids[0] >= 0 and ids[-1] < n_nodes + min(ids[0], 1):
            if ids[0] > 0 and ids[-1] < n_nodes:
                numbering_unknown = True
                if not (key or options.joining):
                    warn(
                        f"{path} leaves out its islands, so it does not say whether nodes count from 0 or "
                        "from 1. "
                        f"Taking 1 to {n_nodes}. To be sure, save the weights as GAL."
                    )
            ids = np.arange(n_nodes) + min(ids[0], 1)
        else:
            warn(
                f"{n_nodes - len(ids):,} nodes of {path} have no neighbours, so it does not name them; "
                "they are left out."
            )
    sources, targets = IdIndex(ids).positions(ends).reshape(2, -1)
    values = None
    weights = options.weights
    if weights != "ignore":
        values = parse_numbers(words[2::3], None, None, lambda row: f"{path}, pair {row + 1}")
        if weights == "similarity" and _like_distances(values, sources, targets, suffix_of(path) == ".kwt"):
            warn(
                f"The weights in {path} look like distances, but are used as similarities. Use --weights "
                "ignore or invert."
            )
    return GraphFile(from_pairs(sources, targets, values, ids, weights), key, numbering_unknown)


def _like_distances(values: Array, sources: Array, targets: Array, kernel: bool) -> bool:
    """GeoDa writes distances, in any unit. Only equal, row-standardised or kernel weights are surely not."""
    if not len(values) or values.max() > 1:
        return bool(len(values))
    sums = np.bincount(sources, values)[sources]
    return not (
        kernel
        or np.ptp(values) == 0
        or np.allclose(sums, 1, atol=1e-3)
        or (values[sources == targets] > 0).any()
    )
