"""Picks the reader for a graph file."""

from .._base.errors import require, require_choice
from .._graph.graph import WEIGHT_MEANINGS, Graph
from . import dimacs, geoda, markup, matrices, metis
from .edge_list import EdgeOptions, read_delimited
from .files import PathLike, read_text, suffix_of

_FROM_TEXT = {
    "mtx": matrices.read_matrix_market,
    "metis": metis.read_metis,
    "dimacs": dimacs.read_dimacs,
    "gal": geoda.read_gal,
    "gwt": geoda.read_gwt,
    "gml": markup.read_gml,
}
_FROM_FILE = {
    "npz": matrices.read_npz,
    "npy": matrices.read_npy,
    "mat": matrices.read_mat,
    "graphml": markup.read_graphml,
}
_OTHER_SUFFIXES = {
    ".mm": "mtx",
    ".graph": "metis",
    ".gr": "dimacs",
    ".col": "dimacs",
    ".clq": "dimacs",
    ".kwt": "gwt",
}
FORMATS = ("edges", "matrix", *_FROM_TEXT, *_FROM_FILE)


def read_graph(
    path: PathLike,
    *,
    format: str | None = None,
    weights: str = "similarity",
    header: bool | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Graph:
    """Read a graph file, compressed or not.

    Parameters
    ----------
    format : str, optional
        "edges", "matrix", "mtx", "npz", "npy", "mat", "metis", "dimacs", "gal", "gwt", "graphml"
        or "gml". By default the extension decides, and any other file is an edge list or a matrix.
    weights : "similarity", "ignore" or "invert"
        Use the last two for weights that are distances.
    header : bool, optional
        Whether an edge list's first line names its columns. Detected by default.
    encoding, decimal : str, optional
        The text encoding, and "." or "," as the decimal mark. Detected by default.
    """
    require_choice("weights", weights, WEIGHT_MEANINGS)
    require(decimal in (None, ".", ","), f"decimal must be '.' or ','; got {decimal!r}.")
    if format is None:
        suffix = suffix_of(path)
        format = _OTHER_SUFFIXES.get(suffix, suffix[1:] if suffix[1:] in FORMATS[2:] else None)
    else:
        require_choice("format", format, FORMATS)
    if format in _FROM_FILE:
        return _FROM_FILE[format](path, weights)
    if format in _FROM_TEXT:
        return _FROM_TEXT[format](read_text(path, encoding), path, weights)
    return read_delimited(
        path, EdgeOptions(weights, header, encoding, decimal), None if format is None else format == "matrix"
    )
