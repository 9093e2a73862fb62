"""Picks the reader for a graph file."""

import re
from collections.abc import Callable, Sequence
from typing import Literal, get_args

from .._base.choices import GraphFormat, WeightMeaning
from .._base.errors import require, require_choice
from .._graph.graph import WEIGHT_MEANINGS, Graph
from . import dimacs, geoda, lists, markup, matrices, metis, pajek
from .edge_list import read_delimited
from .edge_roles import GraphFile, GraphOptions
from .files import PathLike, Source, first_bytes, marked_encoding, read_text, suffix_of
from .options import EdgeFile, refuse
from .recognise import recognise, unreadable

_FROM_TEXT: dict[str, Callable[[str, PathLike, GraphOptions], Graph]] = {
    "mtx": lambda text, path, options: matrices.read_matrix_market(text, path, options.weights),
    "metis": lambda text, path, options: metis.read_metis(text, path, options.weights),
    "dimacs": lambda text, path, options: dimacs.read_dimacs(text, path, options.weights),
    "gml": markup.read_gml,
    "pajek": pajek.read_pajek,
    "adjlist": lists.read_adjacency_list,
    "inla": lists.read_inla,
    "lgl": lists.read_lgl,
    "sif": lists.read_interactions,
    "nwk": lists.read_network,
}
_GEODA = {"gal": geoda.read_gal, "gwt": geoda.read_gwt}
_NAMED_WEIGHTS = ("graphml", "gexf", "gml")
_FROM_FILE: dict[str, Callable[[PathLike, GraphOptions], Graph]] = {
    "npz": lambda path, options: matrices.read_npz(path, options.weights),
    "npy": lambda path, options: matrices.read_npy(path, options.weights),
    "mat": lambda path, options: matrices.read_mat(path, options.weights),
    "graphml": markup.read_graphml,
    "gexf": markup.read_gexf,
}
_OTHER_SUFFIXES = {
    ".mm": "mtx",
    ".graph": "metis",
    ".gr": "dimacs",
    ".col": "dimacs",
    ".clq": "dimacs",
    ".kwt": "gwt",
    ".paj": "pajek",
}
FORMATS = get_args(GraphFormat)


def read_graph(
    path: PathLike,
    *,
    format: GraphFormat | None = None,
    weights: WeightMeaning = "similarity",
    header: bool | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    columns: Sequence[str | int] | str | None = None,
    weight: str | None = None,
    sheet: str | None = None,
) -> Graph:
    """Read a graph file, compressed or not.

    Parameters
    ----------
    path : str or path
    format : str, optional
        "edges", "matrix", "mtx", "npz", "npy", "mat", "metis", "dimacs", "gal", "gwt", "graphml", "gml",
        "gexf", "pajek", "adjlist", "inla", "lgl", "sif" or "nwk".
        By default the content and the extension decide.
    weights : "similarity", "ignore" or "invert"
        Use the last two for weights that are distances.
    header : bool, optional
        Whether an edge list's first line names its columns. Detected by default.
    encoding, decimal : str, optional
        The text encoding, and "." or "," as the decimal mark. Detected by default.
    columns : sequence, optional
        An edge list's two ends, and its weight if it is to have one: names, or numbers from 1.
    weight : str, optional
        The edge attribute or column that holds the weight.
    sheet : str, optional
        Of an Excel workbook.

    Returns
    -------
    Graph

    Examples
    --------
    >>> import sparse_gfss as sg
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "edges.csv")
    ...     _ = path.write_text("from,to\\na,b\\nb,c")
    ...     sg.read_graph(path)
    Graph(n_nodes=3, n_edges=2)
    """
    if isinstance(columns, str):
        columns = columns.split(",")
    named = None if columns is None else tuple(map(str, columns))
    return read_graph_file(
        path, format, GraphOptions(weights, header, encoding, decimal, named, weight, sheet)
    ).graph


def read_graph_file(path: PathLike, format: str | None, options: GraphOptions) -> GraphFile:
    require_choice("weights", options.weights, WEIGHT_MEANINGS)
    require(options.decimal in (None, ".", ","), f"decimal must be '.' or ','; got {options.decimal!r}.")
    n_named = len(options.columns or "ab")
    require(n_named in (2, 3), "columns (--edge-columns) takes the two ends, and perhaps the weight.")
    require(
        n_named == 2 or options.weight is None,
        "Name the weight in --edge-columns or --edge-weight, not both.",
    )
    require(
        options.weights != "ignore" or (n_named == 2 and options.weight is None),
        "A weight is named, so --weights ignore cannot apply.",
    )
    if format is not None:
        require_choice("format", format, FORMATS)
    path = Source(path)
    if format is None:
        format = _format_of(path)
        # These are tables too, and whoever names their columns reads them as such.
        if format in ("sif", "nwk") and (options.columns or options.weight or options.header is not None):
            format = None
    options.account.update(file=str(path), format=format, weights=options.weights)
    if format in (None, "edges", "matrix"):
        return GraphFile(read_delimited(path, options, None if format is None else format == "matrix"))
    assert format
    of_tables = EdgeFile(
        graph_header=options.header,
        edge_columns=options.columns,
        graph_sheet=options.sheet,
        edge_weight=None if format in _NAMED_WEIGHTS else options.weight,
    )
    refuse(f"{path} is in the {format} format", of_tables)
    if format in _FROM_FILE:
        return GraphFile(_FROM_FILE[format](path, options))
    text = read_text(path, options.encoding)
    if format in _GEODA:
        return _GEODA[format](text, path, options)
    return GraphFile(_FROM_TEXT[format](text, path, options))


def _format_of(path: PathLike) -> str | None:
    """None for a table."""
    kind = recognise(path)
    suffix = suffix_of(path)
    if kind in ("xlsx", "parquet"):
        return None
    if kind is not None:
        if kind not in FORMATS:
            raise unreadable(path, kind, "a graph")
        return kind
    start = first_bytes(path)
    lines = [
        line.split() for line in start.decode(marked_encoding(start) or "utf-8", "replace").splitlines()[:6]
    ]
    named = _OTHER_SUFFIXES.get(suffix, suffix[1:] if suffix[1:] in FORMATS[2:] else None)
    if named not in (None, "metis") or len(lines) < 2:
        return named
    first, second, third = [*lines, []][:3]
    counted = len(first) == 1 and first[0].isdecimal()
    geoda_header = (
        len(first) == 4 and first[0] == "0" and first[1].isdecimal() and not re.match(r"[-\d.]", first[3])
    )
    if (counted or geoda_header) and named is None and len(second) == 2 and second[1] == str(len(third)):
        return "gal"
    if geoda_header and len(second) == 3:
        return "gwt"
    if counted and (named or (len(second) >= 2 and second[1] == str(len(second) - 2))):
        return "inla"
    return named
