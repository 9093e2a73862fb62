"""Chooses how far to reduce a graph, and measures the error of that on fresh noise."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import DTypeLike

from .._base.checks import Array
from .._graph.laplacian import Laplacian
from .._kernels.blocks import WIDTH, as_block, combine, dot, zeros_like
from .._linalg import series
from .._linalg.operators import LaplacianOperator, apply_series, from_products
from .._linalg.probes import noise_block
from .._linalg.reduction import Reduction
from .degree import even
from .diagonal import diagonal_sums
from .protocol import Settings, gains
from .reference_run import sample_width

SHARE = 0.65  # of tol. It is all spent at the largest rho, where series are short and can spare it.
_WORTH = 1.8  # the largest stiffness over the cap, below which shorter series do not repay the reduction
_OVER_RHO = 3  # the least cap over rho: the error's expansion is in its reciprocal
_OVER_BULK = 4  # the least cap over the lower quartile of stiffness, where elimination fills in
_FIRST_GUESS = 0.26  # the error over rho / cap, if each node hung on one link; dense algebra gave 0.15 to 0.4
_ORDER = 1.5  # the error falls at least about as the cap to this power
_AIM = 0.85  # of the allowed error, for the next trial
_SQUARES = 4  # times tol: how far the sum of f^2 may move, since the null's skew is only roughly put right
_MANY_MODES = 1000  # one lane then measures that sum
_FAR_OFF = 2.5  # times the allowed error: beyond it, the other kind of mass is tried too
_LARGEST_STEP = 8  # of the cap, from one trial to the next
_TRIALS = 6
_POINTS = 4  # more rhos at which made mass has its error measured: a narrow block has a lane for each
_ROUGH_DEGREE = 7  # times 1 / angle: a series that is good for measuring an error
_DECLINE = 0.75  # the error falls as rho to this power; dense algebra gave 0.8 to 1.2 on seven graphs
_SECOND_ORDER = 1.1  # on the measured error, which is of the first order


@dataclass(frozen=True, eq=False)
class Softened:
    """A reduction, as the engine behind it sees it."""

    reduction: Reduction
    error: Array  # in z, for noise, at each rho
    square_shift: tuple[float, float]  # of the sum of f^2 at the largest rho, with its standard error
    load: float  # the larger of these two over what is allowed

    def diagonal_sums(self, estimates: Array, rows: Array, shares: Array) -> tuple[Array, Array]:
        """The kept nodes stand for the eliminated ones too."""
        reduction = self.reduction
        whole = self.reduction.laplacian
        own = estimates * reduction.scales[rows] ** 2 + whole.zero_mode_diagonal()[reduction.kept[rows]]
        return diagonal_sums(whole, own, reduction.kept[rows], shares * whole.n_nodes / len(reduction.kept))


def likely_cap(laplacian: Laplacian, rho: float, tol: float) -> float:
    """The lowest cap that is likely to keep the error within its share; inf if none would pay."""
    stiffest = laplacian.diagonal.max()
    cap = max(_OVER_RHO * rho, _OVER_BULK * laplacian.soft_quartile)
    if cap * _WORTH >= stiffest:
        return math.inf
    # A node's error averages out over its links.
    stiffness = laplacian.diagonal[laplacian.sample]
    lopsided = 1 / laplacian.effective_links
    while _FIRST_GUESS * rho / cap * math.sqrt(np.mean(lopsided * (stiffness > cap))) > SHARE * tol:
        cap *= 1.05
    return cap if cap * _WORTH < stiffest else math.inf


def soften(
    laplacian: Laplacian, rhos: Array, dtype: DTypeLike, settings: Settings, first: Reduction | None
) -> Softened | None:
    """From a first trial on to one whose error is within its share. None if no reduction pays."""
    lending = not laplacian.has_hubs
    trial = first
    for turn in range(_TRIALS):
        if trial is None:
            return None
        found = _measured(trial, rhos, dtype, settings, turn)
        if found.load > _FAR_OFF and not lending:  # a hub of a tight community is no free mass
            rival = _measured(Reduction.of(laplacian, trial.cap, True), rhos, dtype, settings, turn)
            lending = rival.load < found.load
            found = rival if lending else found
        if found.load <= 1:
            return replace(found, reduction=found.reduction.tightened(settings.threads))
        cap = trial.cap * min((found.load / _AIM) ** (1 / _ORDER), _LARGEST_STEP)
        trial = Reduction.of(laplacian, cap, lending) if cap * _WORTH < laplacian.diagonal.max() else None
    return None


def measuring_steps(reduction: Reduction, rhos: Array, tol: float) -> int:
    """The length of the series that measure this reduction's error."""
    rho = rhos[-1] if _only_moves_mass(reduction, tol) else rhos[0]
    return _rough_degree(LaplacianOperator(reduction.graph), rho)


def _only_moves_mass(reduction: Reduction, tol: float) -> bool:
    """Mass that only moves errs in proportion to rho. Mass that is made may err at any rho."""
    return abs(reduction.made) < tol / 20


def _measured(reduction: Reduction, rhos: Array, dtype: DTypeLike, settings: Settings, turn: int) -> Softened:
    if not reduction.graph.rank:
        return Softened(reduction, np.full(len(rhos), np.inf), (0.0, 0.0), math.inf)
    allowed = SHARE * settings.tol
    (top,), squares = _errors_and_squares(reduction, rhos[-1:], dtype, settings, turn)
    error = np.minimum(top * (rhos / rhos[-1]) ** _DECLINE, reduction.worst_error(rhos))
    if len(rhos) > 1 and top <= allowed and not _only_moves_mass(reduction, settings.tol):
        points = np.geomspace(rhos[0], rhos[-1], _POINTS + 1)
        lower = _errors_and_squares(reduction, points[:-1], dtype, settings, turn)[0]
        error = np.interp(np.log(rhos), np.log(points), np.append(lower, top))
    load = error.max() / allowed
    shift = (0.0, 0.0)
    if load <= 1:
        shift = _square_shift(reduction, rhos[-1], 4 if squares > _MANY_MODES else WIDTH, dtype, settings)
        load = max(load, (abs(shift[0]) + shift[1]) / (_SQUARES * settings.tol * squares))
    return Softened(reduction, error, shift, load)


def _square_shift(
    reduction: Reduction, rho: float, width: int, dtype: DTypeLike, settings: Settings
) -> tuple[float, float]:
    """The trace of F^2 less that of f(A)^2, and its standard error."""
    whole = reduction.laplacian
    graph = reduction.graph
    rng = settings.rng("squares")
    third = width // 3
    white, mixed, real = (slice(k * third, (k + 1) * third) for k in range(3))

    def mix(block: Array) -> Array:
        return reduction.restrict(whole.remove_means(reduction.extend(block)))[0]

    block = noise_block(graph, width, dtype, rng)
    noise = noise_block(whole, width, dtype, rng)
    block[:, mixed] = mix(block)[:, white]
    block[:, real] = reduction.restrict(noise)[0][:, real]
    image = _rough_filter(graph, np.array([rho]), block, settings.threads)
    own = whole.remove_means(reduction.extend(zeros_like(image), noise, rho))
    with_own = dot(own, own) + 2 * dot(own, reduction.extend(image))
    rolled = as_block(np.roll(image, -third, axis=1), dtype)
    shifts = (dot(mix(image), rolled) - dot(image, image))[white] + with_own[real]
    return float(shifts.mean()), float(shifts.std() / math.sqrt(max(third - 1, 1)))


def _errors_and_squares(
    reduction: Reduction, points: Array, dtype: DTypeLike, settings: Settings, turn: int
) -> tuple[Array, float]:
    """norm(F~ - F) / norm(F) at each of these rhos, and norm(F)^2 at the largest.

    The reduction changes only the mass matrix, by some D. To first order that changes F by F D P, where P
    passes the modes below rho, and both can be applied on the reduced graph.
    """
    whole = reduction.laplacian
    graph = reduction.graph
    width = sample_width(whole, settings.modes)
    lanes = np.repeat(points, width // len(points))
    noise = noise_block(whole, width, dtype, settings.rng(f"reduction {turn}"))
    low, norms = _low_modes(graph, lanes, reduction.restrict(noise)[0], settings.threads)
    moved_mass = reduction.extend(graph.remove_means(low))
    moved_mass[reduction.kept] -= low / reduction.scales[:, None].astype(dtype)
    reduced = reduction.restrict(whole.remove_means(moved_mass))[0]
    image = _rough_filter(graph, lanes, reduced, settings.threads)
    change = whole.remove_means(reduction.extend(image, moved_mass, lanes))
    squares = dot(change, change).reshape(len(points), -1)
    norms = np.maximum(norms.reshape(len(points), -1).mean(axis=1) + whole.zero_modes, 1e-300)
    high = squares.mean(axis=1) + squares.std(axis=1) / math.sqrt(squares.shape[1])
    return _SECOND_ORDER * np.sqrt(high / norms), norms[-1]


def _rough_degree(operator: LaplacianOperator, rho: float) -> int:
    return min(even(_ROUGH_DEGREE / min(operator.angle(rho), 0.5)), operator.max_degree)


def _rough_gains(operator: LaplacianOperator, rhos: Array) -> tuple[Array, int]:
    degree = _rough_degree(operator, rhos.min())
    return gains(rhos, operator.eigenvalue(series.nodes(2 * degree))), degree


def _rough_filter(graph: Laplacian, rhos: Array, block: Array, threads: int) -> Array:
    """f at each lane's own rho, to a few percent. Consumes the block."""
    operator = LaplacianOperator(graph)
    f, degree = _rough_gains(operator, rhos)
    return apply_series(operator, series.coefficients(f, degree).T, block, threads)


def _low_modes(graph: Laplacian, rhos: Array, block: Array, threads: int) -> tuple[Array, Array]:
    """Roughly, the part of each lane below its own rho, and its form of f^2. Consumes the block."""
    operator = LaplacianOperator(graph)
    f, degree = _rough_gains(operator, rhos)
    coefficients = series.coefficients(f == 1, degree).T
    low = zeros_like(block)
    sums = [dot(block, block)]
    combine(low, 0, block, coefficients[0])
    for coefficient, step in zip(coefficients[1:], operator.steps(block, degree, threads, 1), strict=True):
        combine(low, 1, step.current, coefficient)
        sums.append(step.sums)
    return low, (series.blurred(from_products(operator, np.vstack(sums)), f.shape[1]) * f**2).sum(axis=1)
