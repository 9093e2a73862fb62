"""What the ways to watch share."""

import numpy as np
from scipy import ndimage

from ..._base.checks import Array
from ..._base.choices import SearchName
from ..._graph.signals import Signals
from ..._inference.results import Cluster
from ..._scanner.scanner import Scanner


def energy_roots(scanner: Scanner, rows: Array) -> Array:
    """Cube roots of the energies, which are near enough to normal to compare across rho."""
    curve = scanner.curve(Signals(rows, False), sigma=1.0, null="normal")
    return np.cbrt(np.maximum(curve.statistic + scanner.trace, 0))


def strongest_cluster(scanner: Scanner, row: Array, search: SearchName) -> Cluster | None:
    found = scanner.locate(Signals(row[None], True), n_resamples=0, max_clusters=1, search=search)
    return found[0] if found else None


def filled(residuals: Array) -> Array:
    """Centred rows in which gaps count as usual, and the rest make up for their energy."""
    seen = np.isfinite(residuals)
    counts = np.maximum(seen.sum(axis=-1, keepdims=True), 1)
    rows = np.where(seen, residuals, 0)
    return (rows - rows.sum(axis=-1, keepdims=True) / counts) * seen * np.sqrt(seen.shape[-1] / counts)


def around(sums: Array, window: int) -> Array:
    """Sums over a window of neighbouring phases."""
    return sums if window == 1 else window * ndimage.uniform_filter1d(sums, window, axis=0, mode="wrap")
