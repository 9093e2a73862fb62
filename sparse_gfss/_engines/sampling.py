"""Monte Carlo traces of T_k, for the polynomial engines."""

import bisect

import numpy as np
from numpy.typing import DTypeLike

from .._base.checks import Array
from .._base.machine import ordered_map
from .._base.progress import tracked
from .._graph.laplacian import Laplacian
from .._kernels.blocks import WIDTH, as_block, project_out
from .._linalg import series
from .._linalg.operators import Operator, Recurrence, apply_series, moments
from .._linalg.probes import Probes, noise_block
from .degree import PILOT_FACTOR
from .protocol import Settings, gains

_FEW_MODES = 100  # below this many eigenvalues under rho, the lowest few carry much of the error
_SPREAD_SHARE = 0.15  # of tol: the most that the pilot may add to the relative error of null_sd
_UNFELT_SHARE = 0.01  # of tol: a relative error of null_sd that is not worth a further term
_PILOT_SHARE = 0.45  # of the probes' error: what the pilot may add, which raises their total by a tenth
_FEW_PROBES = 2 * WIDTH  # the fewest that give a standard error
_LATE = 0.6  # of the degree: if the pilot takes over later than this, a few probes repay their cost
_STOPS = 32  # degrees at which the probes may hand over to those few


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

    The first terms hold nearly all of the variance. Given a pilot's moments (lanes, k), the probes stop
    where its few lanes do for the others, so the traces may end before the series does. Where colours
    leave far less error than the pilot's plain lanes, a few coloured probes take the later terms.
    """
    laplacian, degree = operator.laplacian, coefficients.shape[1] - 1
    if laplacian.n_nodes <= settings.n_probes or not _pilot_suffices(laplacian, rhos, sketch, settings.tol):
        coefficients, pilot = np.pad(coefficients, ((0, 0), (0, (PILOT_FACTOR - 1) * degree))), None
        degree *= PILOT_FACTOR
    if laplacian.rank == 0:
        return np.zeros(degree + 1), (np.zeros(len(rhos)), np.zeros(len(rhos)))
    local = 200 * sketch.count_below(rhos[-1]) > laplacian.n_nodes
    probes = Probes.draw(laplacian, settings.n_probes, local, settings.rng("probes"), settings.threads)
    smooth, exact = None, np.zeros(degree + 1)
    if sketch.count_below(rhos[0]) < _FEW_MODES and len(probes.signs) > 1:
        smooth = _smoothest_space(operator, sketch, degree, dtype, settings)
        exact = moments(operator, as_block(smooth, dtype), degree, settings.threads).sum(axis=0)
    squares = series.coefficients(series.evaluate(coefficients, 4 * degree + 4) ** 2, degree)
    tables, started = np.vstack([coefficients, squares]), dict[int, Recurrence]()

    def start(index: int) -> Recurrence:
        block = probes.block(index, dtype)
        if smooth is not None:
            project_out(smooth, block)
        return Recurrence(operator, block)

    left, later = np.zeros(len(tables)), np.zeros(0)
    if pilot is not None and smooth is None and probes.blocks_per_replicate > 1:
        # One block of each replicate shows what error the colours leave.
        started = {index: start(index) for index in (0, probes.blocks_per_replicate)}
        plain = _left_to_pilot(tables, pilot, 0) * np.sqrt(len(pilot) / settings.n_probes)
        least = _pilot_takes_over(tables, pilot, _PILOT_SHARE * plain, 2)
        first = np.vstack(
            list(ordered_map(lambda run: run.moments(least, 1), started.values(), settings.threads))
        )
        likely = _errors(probes, first, tables) * np.sqrt(probes.blocks_per_replicate)
        allowed, norms = _PILOT_SHARE * likely, squares @ pilot.mean(axis=0)[: degree + 1]
        spread = norms - (coefficients @ pilot.mean(axis=0)[: degree + 1]) ** 2 / laplacian.rank
        allowed[len(rhos) :] = np.clip(
            allowed[len(rhos) :],
            2 * _UNFELT_SHARE * settings.tol * spread,
            2 * _SPREAD_SHARE * settings.tol * norms,
        )
        stop = _pilot_takes_over(tables, pilot, allowed, least)
        left = _left_to_pilot(tables, pilot, stop)
        if stop > _LATE * degree and settings.n_probes >= 4 * _FEW_PROBES:
            few = Probes.draw(laplacian, _FEW_PROBES, local, settings.rng("few probes"), settings.threads)
            handed = _few_take_over(operator, few, tables, allowed, dtype, settings.threads)
            stop, left, later = handed if handed[0] < stop else (stop, left, later)
        degree = stop

    def work(index: int) -> Array:
        return (started.pop(index, None) or start(index)).moments(degree, 1)

    order = sorted(range(probes.n_blocks), key=lambda index: index not in started)  # those hold memory
    blocks = list(
        tracked(ordered_map(work, order, settings.threads), len(order), "probes", settings.progress)
    )
    forms = np.vstack([blocks[turn] for turn in np.argsort(order)])
    traces = exact[: degree + 1] + (laplacian.rank - exact[0]) * forms.sum(axis=0) / max(
        forms[:, 0].sum(), 1e-9
    )
    errors = np.hypot(_errors(probes, forms, tables), left)
    return np.append(traces, later), (errors[: len(rhos)], errors[len(rhos) :])


def _errors(probes: Probes, forms: Array, tables: Array) -> Array:
    """T_0's trace is known, which makes the probes' own norm a control variate."""
    centred = forms - np.outer(forms[:, 0], forms.sum(axis=0) / max(forms[:, 0].sum(), 1e-9))
    return probes.standard_error(centred @ tables[:, : forms.shape[1]].T)


def _few_take_over(
    operator: Operator, few: Probes, tables: Array, allowed: Array, dtype: DTypeLike, threads: int
) -> tuple[int, Array, Array]:
    """The degree beyond which these probes do, the errors that they leave, and their traces there."""
    terms = np.arange(tables.shape[1])
    blocks = ordered_map(
        lambda index: moments(operator, few.block(index, dtype), len(terms) - 1), range(few.n_blocks), threads
    )
    forms, stops = np.vstack(list(blocks)), 2 * np.linspace(1, len(terms) // 2, _STOPS).astype(int)
    errors = np.array([_errors(few, forms, tables * (terms > stop)) for stop in stops])
    errors = np.maximum.accumulate(errors[::-1])[::-1]  # so that a lucky dip is not taken for the end
    place = np.argmax((errors <= allowed).all(axis=1))
    traces = operator.laplacian.rank * forms.sum(axis=0) / max(forms[:, 0].sum(), 1e-9)
    return int(stops[place]), errors[place], traces[stops[place] + 1 :]


def _left_to_pilot(tables: Array, pilot: Array, degree: int) -> Array:
    """The standard error of the pilot's sums of the terms beyond this degree."""
    n_nodes, beyond = len(series.nodes(pilot.shape[1])), tables * (np.arange(tables.shape[1]) > degree)
    values, counts = series.evaluate(beyond, n_nodes), series.blurred(pilot.mean(axis=0), n_nodes)
    values -= (values @ counts / max(counts.sum(), 1e-300))[:, None]
    return np.sqrt(2 * values**2 @ counts / len(pilot))


def _pilot_takes_over(tables: Array, pilot: Array, allowed: Array, least: int) -> int:
    candidates = range(least, tables.shape[1], 2)
    place = bisect.bisect_left(
        candidates, True, key=lambda k: all(_left_to_pilot(tables, pilot, k) <= allowed)
    )
    return candidates[min(place, len(candidates) - 1)]


def _pilot_suffices(laplacian: Laplacian, rhos: Array, sketch: series.Density, tol: float) -> bool:
    """Whether the pilot can supply the moments that f~^2 and f~^3 have beyond the series' degree.

    It leaves an error of about tol * norm(f) in their sums. That swamps the null's variance and
    skewness if f hardly varies, as when rho lies well below every eigenvalue.
    """
    f, counts = gains(rhos, np.append(0, sketch.values)), np.append(laplacian.zero_modes, sketch.counts)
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
