"""The report: one self-contained page."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Unpack

from numpy.typing import ArrayLike

from .._apps.findings import CAVEAT, Findings
from .._apps.given_findings import given_findings, given_places
from .._base.choices import Adjustment
from .._base.errors import optional_import
from .._graph.likes import SignalLike
from .._inference.results import Cluster
from .._io.files import PathLike
from .._scanner.request import Options
from .._scanner.scanner import Scanner
from ._page import Page
from ._templates import write_page

if TYPE_CHECKING:
    from geopandas import GeoDataFrame


def report(
    path: str | os.PathLike[str],
    scanner: Scanner,
    y: SignalLike,
    clusters: Sequence[Cluster] | Sequence[Sequence[Cluster]] | None = None,
    *,
    title: str = "the values",
    labels: SignalLike | None = None,
    layer: "GeoDataFrame | None" = None,
    coordinates: ArrayLike | None = None,
    adjust: Adjustment | None = None,
    **options: Unpack[Options],
) -> None:
    """Write the page that `--report` writes: the answer, a map, the clusters and the methods.

    Parameters
    ----------
    path : str or path
        An earlier file stays until the new one is whole.
    scanner : Scanner
    y : one signal or several, in any form that `Scanner.score` takes
        With the clusters of `locate_in_time`, the table that was searched.
    clusters : list of Cluster, or a list of such lists, one for each signal, optional
        Without them, the page has the test of the whole map alone.
    title : str
        What the heading calls the data.
    labels : sequence of str, pandas Series or dict keyed by node id, or a column of `layer`, optional
        The places' names. By default they come from the layer's name column, if it has one.
    layer : GeoDataFrame, optional
        The shapes to draw, with a row for each node, in the nodes' order.
    coordinates : (n_nodes, 2) array, optional
        Where to draw the nodes, in place of the graph's own positions.
    adjust : "time", "place" or "both", optional
        Of a search in time. The list that `locate_in_time` returns remembers it.
    **options
        Those of `Scanner.score`. Give the same that the search had.

    Returns
    -------
    None
        Warnings about the values go on the page.

    Examples
    --------
    >>> import pathlib, tempfile, numpy as np, sparse_gfss as sg
    >>> y = np.random.default_rng(0).normal(size=100)
    >>> y[:20] += 3
    >>> scanner = sg.fit(sg.torus(10))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     sg.plot.report(page := pathlib.Path(folder, "page.html"), scanner, y, scanner.locate(y, rng=0))
    ...     "Detected" in page.read_text("utf-8")
    True
    """
    optional_import("matplotlib", "plot", "A report")
    places = given_places(scanner, labels, layer, coordinates)
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        findings = given_findings(scanner, y, clusters, dict(options), adjust)
    messages = list(dict.fromkeys(str(warning.message) for warning in caught))
    write_report(path, replace(findings, places=places, warnings=messages), title)


def write_report(path: PathLike, findings: Findings, source: str) -> None:
    write_page(path, "report.html", page=Page.of(findings, source), caveat=CAVEAT)
