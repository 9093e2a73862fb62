"""Charts of a spectrum, a curve, a null distribution and a stream."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from .._apps.monitor import Reading
from .._base.errors import require
from .._engines.survey import Survey
from .._graph.centring import centre
from .._inference.results import Curve, PermutationResult, Result
from .._kernels.blocks import WIDTH
from .._linalg import series
from .._linalg.operators import moments
from .._linalg.probes import noise_block
from .._scanner.scanner import Scanner
from ._style import ACCENT, INK, MUTED, panels


def spectrum(scanner: Scanner, y: Any) -> Any:
    """The eigenvalues, and how one signal's energy lies over them. Sparse engines show smooth estimates."""
    request, engine, rhos = scanner._request({}), scanner._model.engine, scanner.rhos
    signals, laplacian = request.signals(y), engine.laplacian
    require(len(signals) == 1, f"A spectrum shows one signal; got {len(signals)}.")
    require(laplacian.rank, "A graph without edges has no spectrum to show.")
    centred = centre(laplacian, request.one(signals, 0)[1][None], WIDTH, engine.dtype)
    variance = centred.energy[0] / laplacian.n_nodes or 1
    figure, (left, right) = panels(2, 9, 3.2)
    if engine.full_spectrum is not None:
        values, vectors = engine.full_spectrum
        ranks = np.arange(1, len(values) + 1)
        right.plot(values, (vectors @ centred.block[:, 0]) ** 2 / variance, ".", color=INK, markersize=3)
    else:
        operator, degree = Survey(laplacian, scanner._settings(0, 0)).resolving(rhos[0], 20, WIDTH)
        centred.block[:, 1:] = noise_block(laplacian, WIDTH - 1, engine.dtype, np.random.default_rng(0))
        t = series.nodes(degree)
        weights = series.blurred(moments(operator, centred.block, degree, request.threads), len(t))
        counts = weights[1:].mean(axis=0)
        ranks = np.cumsum(counts)
        shown = (ranks >= 0.5) & (ranks <= ranks[-1] - 0.5) & (operator.eigenvalue(t) > rhos[0] / 8)
        values, ranks = operator.eigenvalue(t)[shown], ranks[shown]
        right.plot(values, weights[0, shown] / variance / np.maximum(counts[shown], 1e-12), color=INK)
    left.plot(ranks, values, color=INK)
    left.axhspan(rhos[0], rhos[-1], color=ACCENT, alpha=0.15 if len(rhos) > 1 else 1, label="rho")
    right.axvspan(rhos[0], rhos[-1], color=ACCENT, alpha=0.15 if len(rhos) > 1 else 1, label="rho")
    right.axhline(1, color=MUTED, linestyle="--", label="noise")
    left.set(xscale="log", yscale="log", xlabel="Rank", ylabel="Eigenvalue", title="Spectrum")
    right.set(
        xscale="log",
        xlabel="Eigenvalue (smooth to rough)",
        ylabel="Squared loading",
        title="Where the energy lies",
    )
    right.legend(frameon=False)
    return figure


def curve(curve: Curve) -> Any:
    """z over rho, from `Scanner.curve` for one signal."""
    require(np.ndim(curve.z) == 1, "Pass the curve of one signal.")
    figure, (panel,) = panels(1, 4.6, 3.2)
    panel.fill_between(
        curve.rho, curve.z - 2 * curve.z_error, curve.z + 2 * curve.z_error, color=INK, alpha=0.2, linewidth=0
    )
    panel.plot(curve.rho, curve.z, ".-", color=INK)
    best = int(np.argmin(curve.log_pvalue))
    panel.plot(curve.rho[best], curve.z[best], "o", color=ACCENT, label="smallest p-value")
    panel.axhline(0, color=MUTED, linewidth=0.8)
    panel.set(xscale="log", xlabel="rho (large regions to small)", ylabel="z", title="Evidence at each scale")
    panel.legend(frameon=False)
    return figure


def null(scanner: Scanner, result: Result, *, sigma: float | None = None) -> Any:
    """The null distribution of z at the result's rho, with the observed z.

    A permutation test shows its resamples. Any other result shows the null under Gaussian noise;
    pass the `sigma` that it was scored with.
    """
    require(np.ndim(result.z) == 0, "Pass the result of one signal.")
    figure, (panel,) = panels(1, 4.6, 3.2)
    if isinstance(result, PermutationResult):
        draws = result.null_distribution[: result.n_resamples]
        panel.hist(draws, 40, density=True, color=MUTED, label=f"{len(draws):,} shuffles")
    else:
        z = np.linspace(-4.5, 6, 800)
        density = scanner._model.nulls[sigma is None].density(
            int(np.argmin(np.abs(scanner.rhos - result.rho))), z
        )
        panel.fill_between(z, density, color=MUTED, linewidth=0, label="noise alone")
    panel.axvline(result.z, ymax=0.8, color=ACCENT, linewidth=2, label=f"observed, z = {result.z:.3g}")
    if result.z > 40:
        panel.set_xscale("symlog", linthresh=5)
        panel.set_xticks(
            ticks := [0, 5, *10 ** np.arange(1, np.log10(result.z)).round()], [f"{tick:g}" for tick in ticks]
        )
    panel.set(xlabel="z", ylabel="Density", title="Against noise", ylim=(0, 1.3 * panel.get_ylim()[1]))
    panel.legend(loc="upper center", ncols=2, frameon=False, fontsize=9)
    return figure


def timeline(results: Iterable[Reading | Result], *, alpha: float = 0.01) -> Any:
    """A monitor's scores with its threshold and alarms, or a stream's p-values with level `alpha`."""
    items: list[Any] = list(results)
    require(items, "There are no results to draw.")
    if isinstance(items[0], Reading):
        steps, heights = np.array([(item.step, item.score) for item in items]).T
        bar, label = items[0].threshold, "Score"
    else:
        steps, heights = np.arange(len(items)), np.array([-item.log_pvalue / np.log(10) for item in items])
        bar, label = -np.log10(alpha), "-log10 p"
    figure, (panel,) = panels(1, 9, 3)
    panel.plot(steps, heights, color=INK, linewidth=0.9)
    panel.axhline(bar, color=MUTED, linestyle="--", label="threshold")
    panel.plot(steps[heights > bar], heights[heights > bar], "o", color=ACCENT, markersize=4, label="alarm")
    panel.set(xlabel="Step", ylabel=label)
    panel.legend(frameon=False, loc="lower left", bbox_to_anchor=(0, 1), ncols=2)
    return figure
