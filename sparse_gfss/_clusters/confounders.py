"""Says when a cluster in space and time may come from the calendar, the places or the noise's memory."""

import numpy as np

from .._base.checks import Array
from .._base.errors import CalibrationWarning, warn
from .._inference.results import Cluster
from .._noise.protocol import Noise

_REPORTED = 0.05  # nobody acts on a weaker cluster
_CLEAR, _VERY_CLEAR = 3.0, 4.0  # standard errors
_LARGE_PART = 0.25  # of the cluster's own excess
_MEMORY = 0.05  # a weaker correlation between steps adds under a tenth to the variance of a long sum
_FEWEST_CELLS = 100  # fewer cannot show such a correlation clearly


def warn_of_confounders(clusters: list[Cluster], noise: Noise, table: Array, adjust: str | None) -> None:
    """`noise` is that of the table's cells that have a value."""
    if not (reported := [cluster for cluster in clusters if cluster.pvalue <= _REPORTED]):
        return
    excess, weight = _by_cell(noise, table)
    top, places, steps = reported[0], np.zeros(table.shape[1], bool), np.zeros(len(table), bool)
    assert top.first is not None and top.last is not None
    places[top.indices] = steps[top.first : top.last + 1] = True

    def contrast(rows: Array, columns: Array) -> tuple[float, float]:
        """These cells against those at other places and other times: the difference, and its error."""
        parts = np.ix_(rows, columns), np.ix_(~steps, ~places)
        sums, weights = (np.array([array[part].sum() for part in parts]) for array in (excess, weight))
        if not weights.all():
            return 0.0, np.inf
        sign = 1 if top.direction == "raised" else -1
        return float(sign * np.subtract(*(sums / weights))), float(np.sqrt((1 / weights).sum()))

    def shared(rows: Array, columns: Array) -> bool:
        difference, error = contrast(rows, columns)
        return difference > max(_CLEAR * error, _LARGE_PART * contrast(steps, places)[0])

    by_time, by_place = adjust in ("time", "both"), adjust in ("place", "both")
    if not by_time and (places.all() or shared(steps, ~places)):
        subject = "The whole map is" if places.all() else "The rest of the map is also"
        warn(
            f"{subject} {top.direction} during the first cluster. If that is a trend or a weekend, give each "
            f"step its own level: {_remedy('both' if by_place else 'time')}. That would also remove an "
            "outbreak that is everywhere at once."
        )
    elif not by_place and shared(~steps, places):
        warn(
            f"The first cluster's places are also {top.direction} at other times. To look only for a change, "
            f"{_remedy('both' if by_time else 'place')}."
        )
    elif noise.exposure is not None or not by_place:
        others, seen = table.copy(), np.isfinite(table)
        others[:, np.concatenate([own.indices for own in reported])] = np.nan
        if np.isfinite(others).sum() < _FEWEST_CELLS:
            return
        excess, weight = _by_cell(noise.restricted(np.isfinite(others)[seen]), others)
        white = excess / np.sqrt(np.where(weight > 0, weight, np.inf))
        _warn_of_memory(white, noise.exposure is None, None if by_place else "both" if by_time else "place")


def _by_cell(noise: Noise, table: Array) -> Array:
    """The excess and its weight, each shaped like the table."""
    seen, both = np.isfinite(table), np.zeros((2, *table.shape))
    for part, values in zip(both, noise.evidence(table[seen][None])[:2], strict=True):
        part[seen] = values[0]
    return both


def _warn_of_memory(white: Array, measured: bool, adjust: str | None) -> None:
    if _has_memory(white):
        fault = "Away from the clusters, each place's values resemble those of the step before"
    elif measured and _has_memory(np.where(white != 0, np.abs(white) - _typical_size(white), 0)):
        fault = "Some places are noisier than others"
    else:
        return
    remedy = _remedy(adjust) if adjust else "gather the values into longer steps"
    warn(f"{fault}, so the p-values are too small. To allow for that, {remedy}.", CalibrationWarning)


def _typical_size(white: Array) -> float:
    return float(np.abs(white).sum() / max(np.count_nonzero(white), 1))


def _has_memory(series: Array) -> bool:
    products = series[1:] * series[:-1]
    total = products.sum()
    return bool(total > max(_VERY_CLEAR * np.sqrt((products**2).sum()), _MEMORY * (series[1:] ** 2).sum()))


def _remedy(adjust: str) -> str:
    return f"pass adjust='{adjust}' (--adjust {adjust})"
