"""Watches a stream against its own history."""

import math
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base.checks import Array, positive, shaped, whole
from .._base.errors import require
from .._base.machine import require_memory
from .._base.progress import silent
from .._clusters.shuffled import DIRECTIONS, Locator
from .._graph.signals import Signals, as_signals
from .._inference.results import Cluster
from .._noise.measurements import Measurements
from .._scanner.batches import batches
from .._scanner.model import Model
from .._scanner.scanner import Scanner
from .._storage.archive import read_archive, write_archive
from .history import Baseline, learn_and_hold_out


@dataclass(frozen=True)
class Reading:
    """A monitor's verdict on one signal.

    Attributes
    ----------
    alarm : bool
        Whether score > threshold.
    pvalue : float
        The share of the held-out history that scored as high.
    score, threshold, rho : float
        The score is in standard deviations of the history's, at the best rho.
    step : int
        Counted from the first row of the history.
    n_missing : int
    cluster : Cluster or None
        On an alarm, where. Its means are in units of each node's usual scale.
    """

    alarm: bool
    pvalue: float
    score: float
    threshold: float
    rho: float
    step: int
    n_missing: int
    cluster: Cluster | None


class Monitor:
    """Raises an alarm when a signal is more clustered than ordinary ones were.

    The threshold comes from held-out history and not from a white-noise null, so the false-alarm
    rate holds when ordinary noise is correlated in space.

    Parameters
    ----------
    scanner : Scanner
    history : (n_steps, n_nodes)
        Ordinary signals in time order, with NaN for missing values. At least 1 / alpha of them;
        10 / alpha for a steady threshold.
    alpha : float
        The false-alarm rate for each step.
    period : int, optional
        Steps in a day or a week. The first signal after the history continues its cycle.
    smoothing : float, optional
        The weight, up to 1, of the newest signal in an exponentially weighted mean.
    """

    def __init__(
        self,
        scanner: Scanner,
        history: Any,
        alpha: float = 0.01,
        *,
        period: int | None = None,
        smoothing: float | None = None,
    ) -> None:
        require(isinstance(scanner, Scanner), "A Monitor takes a Scanner, from fit or load.")
        self._scanner, self._alpha = scanner, positive("alpha", alpha, 1)
        self._smoothing = 1.0 if smoothing is None else positive("smoothing", smoothing, np.nextafter(1, 2))
        period = 1 if period is None else whole("period", period)
        signals = as_signals(
            list(history) if isinstance(history, Iterator) else history, scanner._model.nodes, True
        )
        n_steps, needed = len(signals), max(math.ceil(1 / alpha), 10)
        require(
            n_steps >= needed,
            f"alpha = {alpha:g} needs at least {needed:,} signals of history; got {n_steps:,}. Give "
            "more history or a larger alpha.",
        )
        require(
            n_steps >= 2 * period,
            f"A period of {period:,} needs at least {2 * period:,} signals of history; got {n_steps:,}.",
        )
        require_memory(
            56.0 * n_steps * scanner.n_nodes, f"Learning from {n_steps:,} signals", "Use a shorter history."
        )
        self._baseline, residuals = learn_and_hold_out(signals.rows(0, n_steps).astype(np.float64), period)
        informative = np.isfinite(residuals).sum(axis=1) >= 2
        require(
            informative.sum() >= needed,
            f"Only {informative.sum():,} signals of the history have values; alpha = {alpha:g} needs "
            f"{needed:,}.",
        )

        self._mean = np.zeros(scanner.n_nodes)
        roots = self._roots(self._smoothed(residuals))[informative]
        self._centre, self._spread = roots.mean(axis=0), np.maximum(roots.std(axis=0), 1e-9)
        self._null = np.sort(((roots - self._centre) / self._spread).max(axis=1))
        self._step = n_steps

    @property
    def scanner(self) -> Scanner:
        return self._scanner

    @property
    def alpha(self) -> float:
        return self._alpha

    @property
    def step(self) -> int:
        """The step that the next signal will have."""
        return self._step

    @property
    def threshold(self) -> float:
        return float(self._null[-max(1, math.floor(self._alpha * (len(self._null) + 1) + 1e-9))])

    def __repr__(self) -> str:
        return f"Monitor(alpha={self._alpha:g}, threshold={self.threshold:.3g}, step={self._step:,})"

    def update(self, y: Any, *, step: int | None = None) -> Reading:
        """Judge the next signal. After a gap in time, `step` says where in the period it falls."""
        signals = as_signals(y, self._scanner._model.nodes, True)
        require(len(signals) == 1, f"update takes one signal; got {len(signals)}. Use stream for many.")
        self._step = self._step if step is None else whole("step", step, 0)
        return next(self._readings(signals.rows(0, 1)))

    def stream(self, signals: Iterable[Any]) -> Iterator[Reading]:
        """`update` for each signal of an iterable, batched as in `Scanner.stream`."""
        threads = self._scanner._request({}).threads
        for rows in batches(signals, self._scanner._model.nodes, True, threads):
            yield from self._readings(rows)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the scanner, the baseline and the present state to one file."""
        learnt = {"levels": self._baseline.levels, "scales": self._baseline.scales}
        learnt |= {"centre": self._centre, "spread": self._spread, "null": self._null}
        settings = {
            "scanner": self._scanner._model.to_tree(),
            "alpha": self._alpha,
            "smoothing": self._smoothing,
        }
        write_archive(path, "monitor", settings | learnt | self._position())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Monitor":
        """Resume from a file written by `save`."""

        def build(tree: dict[str, Any]) -> Monitor:
            monitor = cls.__new__(cls)
            monitor._scanner = scanner = Scanner(Model.from_tree(tree["scanner"]))
            monitor._alpha, monitor._smoothing = positive("alpha", tree["alpha"], 1), float(tree["smoothing"])
            monitor._baseline = Baseline(tree["levels"], tree["scales"])
            monitor._centre, monitor._spread, monitor._null = tree["centre"], tree["spread"], tree["null"]
            require(
                all(
                    shaped(tree[name], "f", len(tree["levels"]), scanner.n_nodes)
                    for name in ("levels", "scales")
                )
                and all(shaped(tree[name], "f", len(scanner.rhos)) for name in ("centre", "spread")),
                "its baseline does not fit its graph",
            )
            monitor._seek(tree)
            return monitor

        return read_archive(path, "monitor", build)

    def _position(self) -> dict[str, Any]:
        """All that changes from step to step."""
        return {"step": self._step, "mean": self._mean}

    def _seek(self, position: dict[str, Any]) -> None:
        require(shaped(position["mean"], "f", self._scanner.n_nodes), "its state does not fit its graph")
        self._step, self._mean = whole("step", position["step"], 0), position["mean"]

    def _smoothed(self, residuals: Array) -> Array:
        """The running mean after each row. Gaps count as usual, and the rest make up for their energy."""
        seen = np.isfinite(residuals)
        counts = np.maximum(seen.sum(axis=1, keepdims=True), 1)
        filled = np.where(seen, residuals, 0)
        rows = (filled - filled.sum(axis=1, keepdims=True) / counts) * seen * np.sqrt(seen.shape[1] / counts)
        if self._smoothing < 1:
            mean = self._mean
            for row in rows:
                row[:] = mean = (1 - self._smoothing) * mean + self._smoothing * row
        return rows

    def _roots(self, rows: Array) -> Array:
        """Cube roots of the energies, which are near enough to normal to compare across rho."""
        energies, _ = self._scanner._request({"sigma": 1.0}).scorer.energies(Signals(rows, False))
        return np.cbrt(energies.filtered)

    def _readings(self, rows: Array) -> Iterator[Reading]:
        phases = (self._step + np.arange(len(rows))) % len(self._baseline.levels)
        residuals = self._baseline.residuals(rows, phases)
        smoothed, missing = self._smoothed(residuals), np.isnan(residuals).sum(axis=1)
        scores, threshold, rhos = (
            (self._roots(smoothed) - self._centre) / self._spread,
            self.threshold,
            self._scanner.rhos,
        )
        for row, by_rho, n_missing in zip(smoothed, scores, missing.tolist(), strict=True):
            score = float(by_rho.max())
            pvalue = float(1 + len(self._null) - np.searchsorted(self._null, score)) / (1 + len(self._null))
            cluster = self._where(row, pvalue) if score > threshold else None
            # The state moves with each reading handed out, so a save between readings is exact.
            self._step, self._mean = self._step + 1, row
            yield Reading(
                score > threshold,
                pvalue,
                score,
                threshold,
                float(rhos[by_rho.argmax()]),
                self._step - 1,
                n_missing,
                cluster,
            )

    def _where(self, row: Array, pvalue: float) -> Cluster | None:
        model = self._scanner._model
        locator = Locator(
            model.graph,
            model.engine.laplacian,
            model.pyramid,
            Measurements(groups=model.groups),
            DIRECTIONS["both"],
        )
        found = locator.clusters(row, 1, 0, 0, 1, silent)
        return replace(found[0], pvalue=pvalue) if found else None
