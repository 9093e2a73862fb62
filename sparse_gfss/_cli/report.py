"""One self-contained HTML page."""

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

import numpy as np

from .. import __version__, plot
from .._graph.ids import examples
from .._io.files import atomic_write
from .findings import CAVEAT, Findings, format_pvalue

_DETAILED, _LISTED, _IDS_SHOWN = 3, 200, 2000
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2128; max-width: 62rem; margin: 2rem auto }
body { padding: 0 1rem } h1 { font-size: 1.6rem; margin-bottom: 0 } h2 { margin-top: 2.2rem }
h1, h2, td, details { overflow-wrap: anywhere } .note, figcaption { color: #57606a; font-size: .9rem }
.verdict { font-size: 1.15rem; padding: .8rem 1rem; border-left: 5px solid #8a8f98; background: #f3f4f6 }
.detected { border-color: #c0392b; background: #fbefed }
figure { margin: 1.2rem 0 } img { max-width: 100% } .pair { display: flex; flex-wrap: wrap; gap: 0 1rem }
.pair figure { flex: 1 1 20rem; max-width: 30rem } .scroll { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; margin: .6rem 0 }
th, td { padding: .25rem .8rem; text-align: right; border-bottom: 1px solid #d8dee4; min-width: 3.5rem }
th:first-child, td:first-child { text-align: left } summary { cursor: pointer; color: #1f4e79 }
"""


def write_report(path: str, findings: Findings, source: str) -> None:
    parts = [
        f"<h1>Graph Fourier scan of {escape(source)}</h1>",
        f'<p class="note">{escape(findings.setting())}</p>',
    ]
    if len(findings.names) > 1:
        rows = findings.rows()
        listed = (rows[index] for index in findings.ranking[:_LISTED])
        cells = (
            [row["name"], f"{row['z']:.2f}", format_pvalue(row["log_pvalue"]), f"{row['qvalue']:.3g}"]
            for row in listed
        )
        parts += [
            f"<h2>The strongest of {len(rows):,} signals</h2>",
            _table(["Signal", "z", "p-value", "q-value"], cells),
        ]
    parts += [_signal(findings, index) for index in findings.ranking[:_DETAILED]]
    parts += [
        f"<h2>Reading this page</h2><p>{CAVEAT}</p>",
        f'<p class="note">Made by sparse_gfss {__version__}.</p>',
    ]
    page = (
        '<!doctype html><html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f"<title>Graph Fourier scan of {escape(source)}</title><style>{_STYLE}</style></head><body>\n"
    )
    with atomic_write(path) as file:
        file.write((page + "\n".join(parts) + "\n</body></html>\n").encode(errors="replace"))


def _signal(findings: Findings, index: int) -> str:
    scanner, result, options = findings.scanner, findings.result[index], findings.options
    clusters, row = findings.significant_clusters(index), findings.matrix[index]
    request = scanner._request(options)  # type: ignore[arg-type]
    narrowed, observed, positions = request.one(request.signals(row), 0)
    tested = np.full(len(row), np.nan)
    tested[positions] = narrowed.measurements.residuals(observed[None].astype(float))[0]
    where = ""
    if clusters:
        top = clusters[0]
        where = (
            f" The strongest cluster has {top.size:,} nodes, {top.direction}: mean {top.mean_inside:.3g}, "
            f"against {top.mean_outside:.3g} elsewhere."
        )
    shown = (
        "The values"
        if request.measurements.plain
        else "The residuals, after allowing for population, noise or covariates"
    )
    parts = [
        f"<h2>{escape(findings.names[index])}</h2>",
        f'<p class="verdict{" detected" * findings.detected(index)}">'
        f"{escape(findings.verdict(index) + where)}</p>",
        f'<p class="note">{escape(findings.numbers(index))}</p>',
        _figure(
            plot.map(
                scanner,
                tested,
                clusters if findings.clusters else None,
                coordinates=findings.coordinates,
                rho=result.rho,
            ),
            f"{shown}, and their smooth part: red is above the mean and blue below.",
        ),
    ]
    if clusters:
        cells = (
            [
                rank,
                c.direction,
                f"{c.size:,}",
                f"{c.mean_inside:.4g}",
                f"{c.mean_outside:.4g}",
                f"{c.cut_sparsity:.3g}",
                f"{c.pvalue:.3g}",
            ]
            for rank, c in enumerate(clusters, 1)
        )
        parts.append(
            _table(
                ["Cluster", "Direction", "Nodes", "Mean inside", "Mean outside", "Cut sparsity", "p-value"],
                cells,
            )
        )
        parts += [
            f"<details><summary>Nodes of cluster {rank}</summary>"
            f"{escape(examples(c.nodes, _IDS_SHOWN))}</details>"
            for rank, c in enumerate(clusters, 1)
        ]
    sigma = None if options.get("sigma") is None else 1.0
    pair = [
        _figure(plot.null(scanner, result, sigma=sigma), "What noise alone would give, and what was seen.")
    ]
    if scanner.adaptive:
        pair.append(
            _figure(
                plot.curve(scanner.curve(row, **options)),
                "Small rho looks for large regions. The p-value pays for this search.",
            )
        )
    parts.append(f'<div class="pair">{"".join(pair)}</div>')
    if findings.n_edges:
        filled = np.where(np.isnan(tested), np.nanmean(tested), tested)
        parts.append(
            _figure(
                plot.spectrum(scanner, filled),
                "Noise loads every eigenvalue alike. A raised region loads the small ones.",
            )
        )
    return "\n".join(parts)


def _figure(figure: Any, caption: str) -> str:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=120, bbox_inches="tight", metadata={"Software": None})
    source = "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
    return (
        f'<figure><img src="{source}" alt="{escape(caption)}"><figcaption>{escape(caption)}</figcaption>'
        "</figure>"
    )


def _table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    def line(tag: str, cells: Sequence[Any]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in cells) + "</tr>"

    return (
        f'<div class="scroll"><table>{line("th", header)}{"".join(line("td", row) for row in rows)}</table>'
        "</div>"
    )
