"""One self-contained page: the answer, what to beware of, the map, and then the figures behind them."""

import base64
import io
import warnings
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

import numpy as np

from .. import __version__
from .._apps.findings import CAVEAT, LEVEL, Findings, format_pvalue
from .._apps.place_text import position_text, size_text
from .._base.checks import Array
from .._base.errors import CalibrationWarning
from .._graph.grid import Grid
from .._inference.results import BackgroundResult, Cluster
from .._io.files import atomic_write
from . import _charts as charts
from ._images import Layer, image_figure, is_drawable, is_volume
from ._maps import layout
from ._outlines import FULL_SCALE, Drawing, colours_of, hex_of
from ._style import Figure

_DETAILED, _LISTED, _IDS_SHOWN = 3, 200, 2000
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2128; max-width: 62rem; margin: 1.5rem auto }
body { padding: 0 1rem; background: #fff; print-color-adjust: exact; -webkit-print-color-adjust: exact }
h1 { font-size: 1.5rem } h2 { margin-top: 2rem; font-size: 1.25rem; break-after: avoid }
h1, h2, p, li, details, td:first-child { overflow-wrap: anywhere }
.note, figcaption { color: #4b535d; font-size: .9rem } .note { margin: .3rem 0 }
.verdict { font-size: 1.15rem; padding: .8rem 1rem; border-left: 5px solid #1c2128; background: #f3f4f6 }
.warnings { padding: .6rem 1rem .6rem 2rem; border-left: 5px solid #9a6700; background: #fff8c5 }
figure { margin: 1.2rem 0; break-inside: avoid } img { max-width: 100% }
.pair { display: flex; flex-wrap: wrap; gap: 0 1rem } .pair figure { flex: 1 1 18rem; max-width: 30rem }
.scroll { overflow-x: auto } summary { cursor: pointer; font-weight: 600; margin-top: .5rem }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; margin: .6rem 0; font-size: .95rem }
th, td { padding: .25rem .6rem; text-align: right; border-bottom: 1px solid #d8dee4 }
th:first-child, td:first-child { text-align: left; min-width: 4.5rem } tr { break-inside: avoid }
.map { display: block; width: 100%; max-height: 85vh }
.image img { display: block; margin: auto }
.map path { stroke-linejoin: round; stroke-linecap: round }
.area { stroke: #777; stroke-width: 1; fill-rule: evenodd } .line { fill: none; stroke-width: 8 }
.map > circle { stroke: #777; stroke-width: .7 }
.area:hover, .map > circle:hover { stroke: #000; stroke-width: 5 }
.outline, .halo { fill: none; pointer-events: none } .outline { stroke-width: 8 }
.badge circle { stroke: #fff; stroke-width: 4 } .badge text { fill: #fff; font: bold 34px sans-serif }
.badge text { text-anchor: middle }
.scale { max-width: 26rem; margin: .4rem auto; font-size: .85rem }
.scale > i { display: block; height: .7rem }
.scale > div { display: flex; justify-content: space-between }
@media print { .scroll { overflow: visible } table { font-size: .8rem } .map { max-height: 17cm } }
"""


def write_report(path: str, findings: Findings, source: str) -> None:
    many, top = len(findings.names) > 1, findings.ranking[:_DETAILED]
    with warnings.catch_warnings(action="ignore", category=CalibrationWarning):  # the page lists them already
        sections = [_signal(findings, index, 1 / len(top), many) for index in top]
    parts = [
        f"<h1>Is any region unusual in {escape(source)}?</h1>",
        _opening(findings) if many else _answer(findings, 0),
    ]
    if findings.warnings:
        items = "".join(f"<li>Warning: {escape(text)}</li>" for text in findings.warnings)
        parts.append(f'<ul class="warnings">{items}</ul>')
    parts += [
        f'<p class="note">{escape(line)}</p>' for line in (*findings.account.lines(), findings.setting())
    ]
    parts += [*[_ranked(findings)] * many, *sections]
    parts.append(
        "<h2>Reading this page</h2><p>A p-value is how often chance alone would give as strong a pattern. "
        f'{CAVEAT} The outline of a cluster is an estimate.</p><p class="note">Made by sparse_gfss '
        f"{__version__}.</p>"
    )
    page = (
        '<!doctype html><html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f"<title>Graph Fourier scan of {escape(source)}</title><style>{_STYLE}</style></head><body>\n"
    )
    with atomic_write(path) as file:
        file.write((page + "\n".join(parts) + "\n</body></html>\n").encode(errors="replace"))


def _opening(findings: Findings) -> str:
    if findings.smooth(findings.ranking[0]):
        return f'<p class="verdict">{escape(findings.summary())}</p>'
    count = int((findings.result.qvalue <= LEVEL).sum())
    strongest = f" The strongest is {findings.names[findings.ranking[0]]}." * bool(count)
    return (
        f'<p class="verdict">{count:,} of {len(findings.names):,} signals show an unusual region, at a false '
        f"discovery rate of 5%.{escape(strongest)}</p>"
    )


def _answer(findings: Findings, index: int) -> str:
    clusters, sentences = findings.significant_clusters(index), [findings.answer(index)]
    tested = not findings.smooth(index)
    if clusters:
        sentences.append(f"The strongest cluster is {findings.cluster_text(clusters[0], tested)}.")
    elif findings.clusters and findings.detected(index) and tested and not findings.period:
        sentences.append("No single cluster is significant.")
    return (
        f'<p class="verdict"><b>{escape(findings.names[index])}</b>: {escape(" ".join(sentences))}<br><span '
        f'class="note">{escape(findings.correlation(index))}</span></p>'
    )


def _ranked(findings: Findings) -> str:
    rows = findings.rows()

    def evidence(row: dict[str, Any]) -> list[str]:
        if row.get("neighbour_correlation"):
            return ["none: neighbours are correlated", ""]
        return [format_pvalue(row["log_pvalue"]) + " (rough)" * row["rough"], f"{row['qvalue']:.3g}"]

    cells = (
        [
            row["name"],
            *evidence(row),
            f"{row['z']:.2f}",
            f"{row['n_observed']:,}",
        ]
        for row in (rows[index] for index in findings.ranking[:_LISTED])
    )
    table = _table(["Signal", "p-value", "q-value", "z", "Nodes tested"], cells)
    return f"<h2>The strongest of {len(rows):,} signals</h2>" + (
        table
        if len(rows) <= 20
        else f"<details open><summary>The first {min(len(rows), _LISTED)}</summary>{table}</details>"
    )


def _signal(findings: Findings, index: int, share: float, titled: bool) -> str:
    clusters = findings.significant_clusters(index)
    parts = [
        f"<h2>{escape(findings.names[index])}</h2>{_answer(findings, index)}" * titled,
        _map(findings, index, clusters, share),
    ]
    if clusters:
        parts.append(_cluster_table(findings, clusters, not findings.smooth(index)))
    if findings.scanner.grid is None:
        parts += [
            "<details><summary>Nodes of cluster "
            f"{rank}</summary>{escape(findings.members(item, _IDS_SHOWN))}</details>"
            for rank, item in enumerate(clusters, 1)
        ]
    if findings.period is None:
        parts.append(
            "<details><summary>Diagnostics</summary><p "
            f'class="note">{escape(findings.numbers(index))}</p>{_diagnostics(findings, index)}</details>'
        )
    elif findings.clusters and findings.clusters[index]:
        for rank, item in enumerate(clusters or findings.clusters[index][:1], 1):
            parts.append(
                _figure(
                    _course(findings, item),
                    f"Cluster {rank} through time."
                    if clusters
                    else "The strongest candidate through time. It is not significant.",
                )
            )
    return "\n".join(parts)


def _expected_table(findings: Findings) -> Array | None:
    assert findings.period
    table, exposure = findings.period.table, findings.period.exposure
    return (
        None
        if exposure is None
        else np.where(
            np.isnan(table), np.nan, exposure * np.nansum(table) / (np.nansum(exposure + 0 * table) or 1)
        )
    )


def _course(findings: Findings, cluster: Cluster) -> Figure:
    assert findings.period
    table, expected = np.ma.masked_invalid(findings.period.table), _expected_table(findings)
    inside = np.isin(np.arange(table.shape[1]), cluster.indices)
    if expected is None:
        return charts.course(
            findings.period.labels, table[:, inside].mean(axis=1), table[:, ~inside].mean(axis=1), cluster
        )
    return charts.course(
        findings.period.labels, table[:, inside].sum(axis=1), np.nansum(expected[:, inside], axis=1), cluster
    )


def _shown(findings: Findings, index: int, clusters: list[Cluster]) -> tuple[Array, Array | None, str]:
    """The values on the map, what is expected of them if they are counts, and the time that they cover."""
    if findings.period is None:
        row, exposure = findings.row_of(index).astype(float), findings.exposure
        return (
            row,
            None if exposure is None else exposure * np.nansum(row) / (np.nansum(exposure + 0 * row) or 1),
            "",
        )
    labels, expected = findings.period.labels, _expected_table(findings)
    first, last = (clusters[0].first or 0, clusters[0].last or 0) if clusters else (0, len(labels) - 1)
    part, when = (
        np.ma.masked_invalid(findings.period.table[first : last + 1]),
        f", {labels[first]} to {labels[last]}",
    )
    if expected is None:
        return part.mean(axis=0).filled(np.nan), None, when
    return part.sum(axis=0).filled(np.nan), np.nansum(expected[first : last + 1], axis=0), when


def _map(findings: Findings, index: int, clusters: list[Cluster], share: float) -> str:
    scanner, places = findings.scanner, findings.places
    row, expected, when = _shown(findings, index, clusters)
    row = np.where(np.isfinite(row), row, np.nan)
    if expected is not None:  # a case is added to both, so that one case in a hamlet does not outshout a city
        heights, ticks = (
            np.log2((row + 1) / (expected + 1)),
            ("half or less", "as expected", "double or more"),
        )
        meaning = f"Cases against what the population leads one to expect{when}."
    else:
        middle = np.nanmean(row)
        reach = np.nanquantile(np.abs(row - middle), 0.98) or np.nanmax(np.abs(row - middle)) or 1
        heights, meaning = (row - middle) / reach, f"The values against their mean{when}."
        ticks = (f"{middle - reach:.3g}", f"{middle:.3g}", f"{middle + reach:.3g}")
    gradient = ", ".join(map(hex_of, colours_of(np.linspace(-1, 1, 9))))
    scale = (
        '<div class="scale"><i style="background: linear-gradient(to right, '
        f'{gradient})"></i><div>{"".join(f"<span>{tick}</span>" for tick in ticks)}</div></div>'
    )
    if scanner.grid and places.coordinates is None and is_drawable(scanner.grid):
        return _image(scanner.grid, heights, clusters, scale, meaning)
    ranks = np.zeros(len(row), int)
    for rank, cluster in enumerate(clusters, 1):
        ranks[cluster.indices] = rank

    def tip(node: int) -> str:
        value = (
            "no value"
            if np.isnan(row[node])
            else f"{row[node]:.6g}"
            + ("" if expected is None else f" observed, {expected[node]:.3g} expected")
        )
        return (
            f"{places.labels[node] if places.labels else scanner.ids[node]}: {value}"
            + f"; cluster {ranks[node]}" * bool(ranks[node])
        )

    points = scanner.coordinates if places.coordinates is None else places.coordinates
    layer, described = (
        places.layer if places.coordinates is None else None,
        [(item, findings.cluster_text(item)) for item in clusters],
    )
    placed = points is not None or layer is not None
    if points is None:
        points = layout(scanner.graph) if layer is None else layer.geometry.bounds.to_numpy()[:, :2]
    svg, detailed = Drawing(points, layer, heights, tip, described, share).svg()
    notes = [
        meaning,
        "Red is above and blue below" + ("; grey has no value." if np.isnan(row).any() else "."),
        "A dark line runs round each significant cluster." * bool(clusters),
        "Point at a place for its name and value."
        if detailed
        else "There are too many nodes to draw singly, so each pixel is a mean.",
        "Nodes are placed by graph distance, not by geography." * (not placed),
    ]
    return f"<figure>{svg}{scale}<figcaption>{escape(' '.join(filter(None, notes)))}</figcaption></figure>"


def _image(grid: Grid, heights: Array, clusters: list[Cluster], scale: str, meaning: str) -> str:
    layer = Layer(heights.clip(-1, 1), "", "RdBu_r", (-FULL_SCALE, FULL_SCALE))
    caption = f"{meaning} Red is above and blue below; grey has no value."
    caption += " A dark line runs round each cluster." if clusters else ""
    count = max(len(clusters), 1) if is_volume(grid) else 1
    if is_volume(grid):
        caption += (
            " Each row is three slices through one of them." if clusters else " The slices are central."
        )
    pictures = "".join(
        _picture(image_figure(grid, [layer], clusters, through, bars=False), "Map of the values")
        for through in range(count)
    )
    return f'<figure class="image">{pictures}{scale}<figcaption>{escape(caption)}</figcaption></figure>'


def _places(clusters: list[Cluster]) -> dict[str, list[str]]:
    """Columns by their headings."""
    if clusters[0].axes is None:
        return {}
    columns = {
        f"Centre ({', '.join(clusters[0].axes)})": [
            position_text(item.centre or (), item) for item in clusters
        ],
        "Bounding box": [
            " to ".join(position_text(corner, item) for corner in item.bounding_box or ())
            for item in clusters
        ],
    }
    if size_text(clusters[0]):
        sizes = [size_text(item).replace("^2", "\u00b2").replace("^3", "\u00b3") for item in clusters]
        columns["Area" if clusters[0].volume is None else "Volume"] = sizes
    return columns


def _cluster_table(findings: Findings, clusters: list[Cluster], tested: bool) -> str:
    columns = {"Direction": "{direction}", "Nodes": "{size:,}"}
    columns |= {"From": "{first_time}", "To": "{last_time}"} if findings.period else {}
    if clusters[0].observed is None:
        columns |= {"Mean inside": "{mean_inside:.4g}", "Mean outside": "{mean_outside:.4g}"}
    else:
        columns |= {
            "Observed": "{observed:,.6g}",
            "Expected": "{expected:,.1f}",
            "Relative risk": "{relative_risk:.2f}",
        }
    fields = [findings.cluster_fields(item) | vars(item) for item in clusters]
    cells = {"Cluster": [str(rank + 1) for rank in range(len(clusters))]}
    cells |= {name: [form.format(**own) for own in fields] for name, form in columns.items()}
    cells |= _places(clusters)
    notes = []
    if tested and any(np.isfinite(item.effect) for item in clusters):
        name = "Difference" if clusters[0].observed is None else "Relative risk"
        cells[f"{name}, corrected (90% interval)"] = list(map(_effect, clusters))
        notes.append(
            "A search favours places that chance has helped. The corrected figure allows for that, and is "
            "measured against the nodes in no cluster."
        )
    if tested:
        cells["p-value"] = [f"{item.pvalue:.2g}" + " (fitted)" * item.pvalue_fitted for item in clusters]
    if tested and any(item.pvalue_fitted for item in clusters):
        notes.append("A fitted p-value lies beyond every resample, and comes from a tail fitted to them.")
    table = _table(list(cells), zip(*cells.values(), strict=True))
    return table + "".join(f'<p class="note">{note}</p>' for note in notes)


def _effect(cluster: Cluster) -> str:
    if np.isnan(cluster.effect):
        return ""
    return "{:.3g} ({:.3g} to {:.3g})".format(cluster.effect, *cluster.effect_interval)


def _diagnostics(findings: Findings, index: int) -> str:
    scanner, result, options, signal = (
        findings.scanner,
        findings.result[index],
        findings.options,
        findings.signal(index),
    )
    pair = []
    if not isinstance(result, BackgroundResult):
        figure = charts.null(scanner, result, sigma=None if options.get("sigma") is None else 1.0)
        pair.append(_figure(figure, "What independent noise alone would give, and what was seen."))
    if scanner.adaptive:
        pair.append(
            _figure(
                charts.curve(scanner.curve(signal, **options)),
                "Small rho looks for large regions. The p-value pays for this search.",
            )
        )
    spectrum = _figure(
        charts.spectrum(scanner, signal, **options),
        "Noise loads every eigenvalue alike. A raised region loads the small ones.",
    )
    return f'<div class="pair">{"".join(pair)}</div>{spectrum}'


def _figure(figure: Figure, caption: str) -> str:
    return f"<figure>{_picture(figure, caption)}<figcaption>{escape(caption)}</figcaption></figure>"


def _picture(figure: Figure, description: str) -> str:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=120, bbox_inches="tight", metadata={"Software": None})
    source = "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
    return f'<img src="{source}" alt="{escape(description)}">'


def _table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    def line(tag: str, cells: Sequence[object]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in cells) + "</tr>"

    return (
        "<div "
        f'class="scroll"><table>{line("th", header)}{"".join(line("td", row) for row in rows)}</table></div>'
    )
