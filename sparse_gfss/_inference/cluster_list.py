"""The list of clusters that a search returns, and its table."""

from collections.abc import Iterable, Mapping
from html import escape
from typing import TYPE_CHECKING, SupportsIndex, overload

from .._base.errors import optional_import
from .._graph.ids import examples
from .results import Cluster

if TYPE_CHECKING:
    import pandas

_ALWAYS = ("direction", "size", "pvalue", "pvalue_fitted", "mean_inside", "mean_outside")
_WHERE_KNOWN = (
    "observed",
    "expected",
    "relative_risk",
    "first",
    "last",
    "recurrence_interval",
    "correlation_range",
    "smallest_region",
)
_NOT_VIEWED = ("pvalue_fitted", "cut_sparsity", "low_", "high_")  # in a notebook, for want of room


class Clusters(list[Cluster]):
    """What `Scanner.locate` returns: a list of `Cluster`, strongest first, that a notebook shows as a table.

    Parameters
    ----------
    clusters : iterable of Cluster
    settings : mapping, optional
        The search's own options, such as `n_resamples`, which a report's methods cite. It is kept as the
        attribute `settings`, by slices too.

    Examples
    --------
    >>> import numpy as np, sparse_gfss as sg
    >>> y = np.random.default_rng(0).normal(size=100)
    >>> y[:20] += 9
    >>> clusters = sg.fit(sg.torus(10)).locate(y, rng=0, n_resamples=99)
    >>> clusters[0].size, clusters.settings["n_resamples"]
    (20, 99)
    """

    def __init__(
        self, clusters: Iterable[Cluster] = (), settings: Mapping[str, object] | None = None
    ) -> None:
        super().__init__(clusters)
        self.settings = dict(settings or {})

    @overload
    def __getitem__(self, index: SupportsIndex) -> Cluster: ...
    @overload
    def __getitem__(self, index: slice) -> "Clusters": ...
    def __getitem__(self, index: SupportsIndex | slice) -> "Cluster | Clusters":
        if isinstance(index, slice):
            return Clusters(super().__getitem__(index), self.settings)
        return super().__getitem__(index)

    def to_frame(self) -> "pandas.DataFrame":
        """A table with a row for each cluster, numbered from 1 as in the report.

        Returns
        -------
        pandas.DataFrame
            Its columns are those fields of `Cluster` that the search filled. The interval is `effect_low`
            and `effect_high`, a centre and a box have columns for each axis, and `nodes` holds lists of ids.

        Examples
        --------
        >>> import numpy as np, sparse_gfss as sg
        >>> y = np.random.default_rng(0).normal(size=100)
        >>> y[:20] += 9
        >>> sg.fit(sg.torus(10)).locate(y, rng=0).to_frame().loc[1, ["direction", "size"]].to_dict()
        {'direction': 'raised', 'size': 20}
        """
        pandas = optional_import("pandas", "files", "to_frame")
        rows = [_figures(cluster) | {"nodes": cluster.nodes.tolist()} for cluster in self]
        ranks = pandas.RangeIndex(1, len(self) + 1, name="cluster")
        return pandas.DataFrame(rows, ranks, None if rows else [*_ALWAYS, "nodes"])

    def _repr_html_(self) -> str:
        if not self:
            return "<p>No cluster was found.</p>"
        rows = [
            {"cluster": rank} | _figures(cluster) | {"nodes": examples(cluster.nodes, 3)}
            for rank, cluster in enumerate(self, 1)
        ]
        names = [name for name in rows[0] if not name.startswith(_NOT_VIEWED)]
        body = "".join(_html_row("td", map(row.get, names)) for row in rows)
        # Notebooks would set text between two dollar signs as mathematics.
        opening = '<table class="tex2jax_ignore mathjax_ignore">'
        return f"{opening}<thead>{_html_row('th', names)}</thead><tbody>{body}</tbody></table>"


def _html_row(tag: str, cells: Iterable[object]) -> str:
    texts = (_cell_text(cell) for cell in cells)
    return "<tr>" + "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts) + "</tr>"


def _cell_text(cell: object) -> str:
    if not isinstance(cell, float):
        return str(cell)
    return f"{cell:,.0f}" if 1000 <= abs(cell) < 1e12 else f"{cell:.4g}"


def _figures(cluster: Cluster) -> dict[str, object]:
    fields = vars(cluster)
    figures = {name: fields[name] for name in _ALWAYS}
    figures |= {name: fields[name] for name in _WHERE_KNOWN if fields[name] is not None}
    low, high = cluster.effect_interval
    figures |= {"effect": cluster.effect, "effect_low": low, "effect_high": high}
    figures |= {"cut_sparsity": cluster.cut_sparsity, **place_columns(cluster)}
    return figures if cluster.unit is None else figures | {"unit": cluster.unit}


def place_columns(cluster: Cluster) -> dict[str, float]:
    """Its place on a grid or a mesh, as the cells of a table."""
    if cluster.centre is None or cluster.axes is None or cluster.bounding_box is None:
        return {}
    columns = {
        f"{name}_{axis.replace(' ', '_')}": value
        for name, position in zip(
            ("centre", "low", "high"), (cluster.centre, *cluster.bounding_box), strict=True
        )
        for axis, value in zip(cluster.axes, position, strict=True)
    }
    sizes = {"area": cluster.area, "volume": cluster.volume}
    return columns | {name: size for name, size in sizes.items() if size is not None}
