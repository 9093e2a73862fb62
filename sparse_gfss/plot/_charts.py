"""Charts of a spectrum, a curve, a null distribution and a stream."""

from collections.abc import Iterable
from typing import Any, Unpack

import numpy as np

from .._apps.monitor.readings import Reading
from .._base.checks import Array
from .._base.errors import require
from .._graph.likes import SignalLike
from .._inference.results import Cluster, Curve, PermutationResult, Result
from .._scanner.request import Options
from .._scanner.scanner import Scanner
from ._style import ACCENT, EDGE_COLOURS, INK, MUTED, Figure, panels


def spectrum(scanner: Scanner, y: SignalLike, **options: Unpack[Options]) -> Figure:
    """The eigenvalues, and how one signal's energy lies over them. Sparse engines show smooth estimates.

    Parameters
    ----------
    scanner : Scanner
    y : one signal, in any form that `Scanner.score` takes
    **options
        Those of `Scanner.score`.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import numpy as np, sparse_gfss as sg
    >>> y = np.random.default_rng(0).normal(size=100)
    >>> y[:20] += 3
    >>> sg.plot.spectrum(sg.fit(sg.torus(10)), y).axes[0].get_title()
    'Spectrum'
    """
    found = scanner.spectrum(y, **options)
    rhos = scanner.rhos
    values = found.eigenvalues
    ranks = found.ranks
    figure, (left, right) = panels(2, 9, 3.2)
    right.plot(values, found.loadings, "." if found.exact else "-", color=INK, markersize=3)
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
    _plain_ticks(left.xaxis, left.yaxis, right.xaxis)
    return figure


def _plain_ticks(*log_axes: Any) -> None:
    """Powers of ten are set as mathematics, which takes longer than all the rest of a chart."""
    for axis in log_axes:
        low, high = axis.get_view_interval()
        if high < 100 * low:  # it may hold only one power of ten
            axis.get_major_locator().set_params(subs=(1, 2, 5))
        axis.set_major_formatter("{x:g}")
        axis.set_ticks([], minor=True)


def curve(curve: Curve) -> Figure:
    """The evidence at each rho, whose peak the adaptive test takes.

    Parameters
    ----------
    curve : Curve
        From `Scanner.curve`, for one signal.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import numpy as np, sparse_gfss as sg
    >>> y = np.random.default_rng(0).normal(size=100)
    >>> y[:20] += 3
    >>> sg.plot.curve(sg.fit(sg.torus(10)).curve(y)).axes[0].get_title()
    'Evidence at each scale'
    """
    require(np.ndim(curve.z) == 1, "Pass the curve of one signal.")
    figure, (panel,) = panels(1, 4.6, 3.2)
    evidence = -curve.log_pvalue / np.log(10)
    panel.plot(curve.rho, evidence, ".-", color=INK)
    best = int(np.argmax(evidence))
    panel.plot(curve.rho[best], evidence[best], "o", color=ACCENT, label="smallest p-value")
    panel.set(
        xscale="log",
        xlabel="rho (large regions to small)",
        ylabel="Evidence, -log10 p",
        title="Evidence at each scale",
    )
    panel.set_ylim(0, 1.1 * evidence.max() or 1)
    _plain_ticks(panel.xaxis)
    panel.legend(frameon=False)
    return figure


def null(scanner: Scanner, result: Result, *, sigma: float | None = None) -> Figure:
    """The null distribution of z at the result's rho, with the observed z.

    A permutation test shows its resamples. Any other result shows the null under Gaussian noise.

    Parameters
    ----------
    scanner : Scanner
    result : Result
        Of one signal.
    sigma : float, optional
        The one that it was scored with.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import numpy as np, sparse_gfss as sg
    >>> y = np.random.default_rng(0).normal(size=100)
    >>> y[:20] += 3
    >>> scanner = sg.fit(sg.torus(10))
    >>> sg.plot.null(scanner, scanner.score(y)).axes[0].get_title()
    'Against noise'
    """
    require(np.ndim(result.z) == 0, "Pass the result of one signal.")
    figure, (panel,) = panels(1, 4.6, 3.2)
    if isinstance(result, PermutationResult):
        draws = result.null_distribution[: result.n_resamples]
        panel.hist(draws, 40, density=True, color=MUTED, label=f"{len(draws):,} resamples")
    else:
        z = np.linspace(-4.5, 6, 800)
        density = scanner.null_density(z, float(result.rho), sigma=sigma)
        panel.fill_between(z, density, color=MUTED, linewidth=0, label="noise alone")
    panel.axvline(result.z, ymax=0.8, color=ACCENT, linewidth=2, label=f"observed, z = {result.z:.3g}")
    if result.z > 40:
        panel.set_xscale("symlog", linthresh=5)
        panel.set_xticks(
            ticks := [0, 5, *10 ** np.arange(1, np.log10(float(result.z))).round()],
            [f"{tick:g}" for tick in ticks],
        )
    panel.set(xlabel="z", ylabel="Density", title="Against noise", ylim=(0, 1.3 * panel.get_ylim()[1]))
    panel.legend(loc="upper center", ncols=2, frameon=False, fontsize=9)
    return figure


def timeline(results: Iterable[Reading | Result], *, alpha: float = 0.01) -> Figure:
    """A monitor's scores with its threshold and alarms, or a stream's p-values with level `alpha`.

    Parameters
    ----------
    results : iterable of Reading or of Result
    alpha : float
        For results only; readings carry their own threshold.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import numpy as np, sparse_gfss as sg
    >>> signals = np.random.default_rng(0).normal(size=(5, 100))
    >>> sg.plot.timeline(sg.fit(sg.torus(10)).stream(signals)).axes[0].get_ylabel()
    '-log10 p'
    """
    items: list[Any] = list(results)
    require(items, "There are no results to draw.")
    if isinstance(items[0], Reading):
        steps, heights = np.array([(item.step, item.score) for item in items]).T
        bar = items[0].threshold
        label = "Score"
    else:
        steps = np.arange(len(items))
        heights = np.array([-item.log_pvalue / np.log(10) for item in items])
        bar = -np.log10(alpha)
        label = "-log10 p"
    figure, (panel,) = panels(1, 9, 3)
    panel.plot(steps, heights, color=INK, linewidth=0.9)
    panel.axhline(bar, color=MUTED, linestyle="--", label="threshold")
    panel.plot(steps[heights > bar], heights[heights > bar], "o", color=ACCENT, markersize=4, label="alarm")
    panel.set(xlabel="Step", ylabel=label)
    panel.legend(frameon=False, loc="lower left", bbox_to_anchor=(0, 1), ncols=2)
    return figure


def course(labels: list[str], observed: Array, usual: Array, cluster: Cluster) -> Figure:
    """A cluster's places through time, with its interval shaded."""
    figure, (panel,) = panels(1, 9, 2.8)
    counts = cluster.observed is not None
    colour = EDGE_COLOURS[cluster.direction]
    panel.axvspan(
        (cluster.first or 0) - 0.5,
        (cluster.last or 0) + 0.5,
        color=colour,
        alpha=0.12,
        linewidth=0,
        label="the cluster",
    )
    panel.plot(
        observed, ".-", color=colour, label="observed in its places" if counts else "mean in its places"
    )
    panel.plot(usual, "--", color=MUTED, label="expected" if counts else "mean elsewhere")
    ticks = np.unique(np.linspace(0, len(labels) - 1, 6).round().astype(int))
    panel.set_xticks(ticks, [labels[k] for k in ticks])
    panel.legend(frameon=False, loc="lower left", bbox_to_anchor=(0, 1), ncols=3)
    return figure
