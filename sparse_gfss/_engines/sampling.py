"""Monte Carlo traces of T_k, for the polynomial engines."""

import bisect
import math

import numpy as np
from numpy.typing import DTypeLike

from .._base.checks import Array
from .._base.machine import ordered_map
from .._base.progress import tracked
from .._graph.laplacian import Laplacian
from .._kernels.blocks import WIDTH, as_block, project_out
from .._linalg import series
from .._linalg.operators import Operator, apply_series, moments
from .._linalg.probes import Probes, noise_block
from .costs import FEW_MODES, product_seconds
from .degree import PILOT_FACTOR
from .protocol import Settings, gains, pooled_error

FEWEST_PROBES = 2 * WIDTH  # that give a standard error
PROBE_SHARE = 0.6  # of the error that n_probes allows: probes stop once they are within it
NEGLIGIBLE_SECONDS = 0.03  # of predicted time: probes that take less are all taken
_SPREAD_SHARE = 0.15  # of tol: the most that the pilot may add to the relative error of the null's width
_PILOT_SHARE = 0.45  # of the probes' error: what the pilot may add, which raises their total by a tenth
_COLOUR_GAIN = 1.3  # the variance falls as the probes to this power, since more of them have more colours


def probe_moments(
    operator: Operator,
    rhos: Array,
    coefficients: Array,
    sketch: series.Density,
    dtype: DTypeLike,
    settings: Settings,
    pilot: Array | None = None,
) -> tuple[Array, tuple[Array, Array]]:
    """The traces of T_k, and the standard errors that they leave in the sums of f~ and f~^2.

    Without a pilot's moments (lanes, k), all the probes meet the whole series. With them, a few probes
    show how many it takes to bring the error within bounds. The first terms hold nearly all of the variance,
    so the probes stop where the pilot's few lanes do for the others, and the traces may end there.
    """
    laplacian = operator.laplacian
    degree = coefficients.shape[1] - 1
    if laplacian.n_nodes <= settings.n_probes or not _pilot_suffices(laplacian, rhos, sketch, settings.tol):
        coefficients = np.pad(coefficients, ((0, 0), (0, (PILOT_FACTOR - 1) * degree)))
        pilot = None
        degree *= PILOT_FACTOR
    if laplacian.rank == 0:
        return np.zeros(degree + 1), (np.zeros(len(rhos)), np.zeros(len(rhos)))
    local = 200 * sketch.count_below(rhos[-1]) > laplacian.n_nodes
    modes = sketch.count_below(rhos[0]) + laplacian.zero_modes
    smooth = None
    exact = np.zeros(degree + 1)
    if modes < FEW_MODES and laplacian.n_nodes > settings.n_probes:
        smooth = _smoothest_space(operator, sketch, degree, dtype, settings)
        exact = moments(operator, as_block(smooth, dtype), degree, settings.threads).sum(axis=0)
    squares = series.coefficients(series.evaluate(coefficients, 4 * degree + 4) ** 2, degree)
    tables = np.vstack([coefficients, squares])

    def probed(count: int, degree: int) -> tuple[Array, Array]:
        probes = Probes.draw(laplacian, count, local, settings.rng(f"probes {count}"), settings.threads)

        def work(index: int) -> Array:
            block = probes.block(index, dtype)
            if smooth is not None:
                project_out(smooth, block)
            return moments(operator, block, degree)

        blocks = ordered_map(work, range(probes.n_blocks), settings.threads)
        forms = np.vstack(list(tracked(blocks, probes.n_blocks, "probes", settings.progress)))
        rest = (laplacian.rank - exact[0]) * forms.sum(axis=0) / max(forms[:, 0].sum(), 1e-9)
        return exact[: degree + 1] + rest, _errors(probes, forms, tables)

    seconds = settings.n_probes / WIDTH * degree / 2 * product_seconds(laplacian)
    if pilot is None or seconds < NEGLIGIBLE_SECONDS:
        traces, errors = probed(settings.n_probes, degree)
        return traces, (errors[: len(rhos)], errors[len(rhos) :])

    first, second = (tables @ pilot.mean(axis=0)[: degree + 1] + laplacian.zero_modes).reshape(2, -1)
    spread = np.maximum(second - first**2 / (laplacian.rank + laplacian.zero_modes), 1e-300)
    allowed = np.append(PROBE_SHARE * np.sqrt(2 * spread / settings.n_probes), settings.tol * second)
    for_pilot = np.append(_PILOT_SHARE * allowed[: len(rhos)], 2 * _SPREAD_SHARE * settings.tol * spread)
    stop = _pilot_takes_over(tables, pilot, for_pilot) if smooth is None else degree
    taken = min(FEWEST_PROBES, settings.n_probes)
    traces, errors = probed(taken, stop)
    if (excess := (errors / allowed).max()) > 1 and taken < settings.n_probes:
        count = min(FEWEST_PROBES * math.ceil(excess**2), settings.n_probes)
        more, further = probed(count, stop)
        share = count**_COLOUR_GAIN / (count**_COLOUR_GAIN + taken**_COLOUR_GAIN)
        traces += share * (more - traces)
        errors = pooled_error(errors, further, share)
    errors = np.hypot(errors, _left_to_pilot(tables, pilot, stop))
    return traces, (errors[: len(rhos)], errors[len(rhos) :])


def _errors(probes: Probes, forms: Array, tables: Array) -> Array:
    """T_0's trace is known, which makes the probes' own norm a control variate."""
    centred = forms - np.outer(forms[:, 0], forms.sum(axis=0) / max(forms[:, 0].sum(), 1e-9))
    return probes.standard_error(centred @ tables[:, : forms.shape[1]].T)


def _left_to_pilot(tables: Array, pilot: Array, degree: int) -> Array:
    """The standard error of the pilot's sums of the terms beyond this degree."""
    n_nodes = len(series.nodes(pilot.shape[1]))
    beyond = tables * (np.arange(tables.shape[1]) > degree)
    values = series.evaluate(beyond, n_nodes)
    counts = series.blurred(pilot.mean(axis=0), n_nodes)
    values -= (values @ counts / max(counts.sum(), 1e-300))[:, None]
    return np.sqrt(2 * values**2 @ counts / len(pilot))


def _pilot_takes_over(tables: Array, pilot: Array, allowed: Array) -> int:
    candidates = range(2, tables.shape[1], 2)
    place = bisect.bisect_left(
        candidates, True, key=lambda k: all(_left_to_pilot(tables, pilot, k) <= allowed)
    )
    return candidates[min(place, len(candidates) - 1)]


def _pilot_suffices(laplacian: Laplacian, rhos: Array, sketch: series.Density, tol: float) -> bool:
    """Whether the pilot can supply the moments that f~^2 and f~^3 have beyond the series' degree.

    It leaves an error of about tol * norm(f) in their sums. That swamps the null's variance and
    skewness if f hardly varies, as when rho lies well below every eigenvalue.
    """
    f = gains(rhos, np.append(0, sketch.values))
    counts = np.append(laplacian.zero_modes, sketch.counts)
    spread = (f - (f @ counts / max(counts.sum(), 1))[:, None]) ** 2 @ counts
    return bool((tol * np.sqrt(f**2 @ counts) <= 0.01 * spread**1.5).all())


def _smoothest_space(
    operator: Operator, sketch: series.Density, degree: int, dtype: DTypeLike, settings: Settings
) -> Array:
    """An orthonormal block near the lowest modes. Its share of a trace needs no sampling.

    Any subspace leaves the estimate unbiased; a better one only lowers its variance.
    """
    angle = max(operator.angle(float(sketch.value_at(WIDTH - 4))), np.pi / degree)
    degree = min(2 * degree, int(20 / max(min(angle, np.pi - angle), 1e-9)))
    window = (np.arccos(series.nodes(degree)) <= angle).astype(float)
    noise = noise_block(operator.laplacian, WIDTH, dtype, settings.rng("smooth"))
    block = apply_series(
        operator, series.coefficients(window, degree) * series.jackson(degree), noise, settings.threads
    )
    wide = operator.laplacian.remove_means(block.astype(np.float64))
    squares, rotation = np.linalg.eigh(wide.T @ wide)
    return as_block(
        wide @ (rotation / np.sqrt(np.where(squares > 1e-8 * squares[-1] + 1e-20, squares, np.inf))), dtype
    )
