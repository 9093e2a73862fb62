"""How a signal passes through a reduction, and how far its energy may be off.

The fitted reduction is exact to `tol` for noise. A strong signal, or one that sits on the stiff nodes, could
meet more than the average error, so it goes on to a reduction whose worst error is within `tol`.
"""

import math
import threading
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import DTypeLike

from .._base.checks import Array
from .._graph.laplacian import Laplacian
from .._graph.masses import empty_rows
from .._kernels.blocks import as_block, dot, weighted_squares
from .._linalg import series
from .._linalg.operators import LaplacianOperator, moments
from .._linalg.probes import noise_block
from .._linalg.reduction import Reduction
from .degree import likely_degree
from .multilevel import MultilevelEngine
from .polynomial import STRONG, PolynomialEngine, Series
from .protocol import Forms, Settings, Summary, gains
from .reference_run import sample_width

_CHANCE = 3.5  # standard deviations by which noise may happen to lie on the exposed nodes
_NEAR_RHO = 2  # how many times the average error a signal meets if all of it lies near rho
_FINER_SHARE = 0.7  # of tol: the finer reduction's worst relative error
_FINER_NOISE = 2  # times tol: its series' error for noise, which is small beside a strong z


@dataclass(frozen=True, eq=False)
class ReducedRoute:
    """A reduction and the engine behind it, whose summary has the trace that real noise gives there."""

    reduction: Reduction
    inner: PolynomialEngine | MultilevelEngine
    summary: Summary
    error: Array  # the reduction's, in z, for noise
    tol: float
    offset: Array | float = 0.0  # what brings its trace to the summary's

    @cached_property
    def worst(self) -> Array:
        return self.reduction.worst_error(self.summary.rhos)

    @cached_property
    def _n_occupied(self) -> int:
        whole = self.reduction.laplacian
        return max(whole.rank - len(empty_rows(whole.masses)), 1)

    @cached_property
    def _exposures(self) -> Array:
        return self.reduction.exposures(self.summary.rhos[-1])

    def energies(self, block: Array, noise: Array, threads: int, refine: bool) -> tuple[Forms, Array]:
        """Also the lanes for which this reduction is too coarse. Consumes the block."""
        summary = self.summary
        whole = self.reduction.laplacian
        # A row can hold less noise than its null assumes: a covariate holds none.
        level = np.minimum(noise, dot(block, block) / self._n_occupied)
        unit = np.outer(noise, summary.null_sd)
        exposed = self._exposed(block, noise, level)
        reduced, own = self.reduction.restrict(block)
        inner = self.inner.energies(reduced, noise, threads, refine)
        energy = inner.energy + np.outer(own, summary.rhos) + np.outer(level, self.offset)
        surplus = np.abs(energy - np.outer(level, summary.trace - whole.zero_modes))
        unbounded = self.worst * surplus * (surplus > STRONG * unit)
        doubt = np.maximum(np.maximum(unbounded, _NEAR_RHO * self.error * surplus), exposed)
        error = np.sqrt(inner.error**2 + (self.error * unit) ** 2 + doubt**2)
        beyond = (np.maximum(unbounded, exposed) > self.tol * np.maximum(surplus, STRONG * unit)).any(axis=1)
        return Forms(energy, error, (beyond | inner.strong) & (level > 0)), beyond

    def _exposed(self, block: Array, noise: Array, level: Array) -> Array:
        """The error from holding more, or less, than noise would on the nodes whose mass was changed."""
        weights = self._exposures
        null_sd = self.summary.null_sd
        held = weighted_squares(block, weights)
        chance = _CHANCE * math.sqrt(2 * weights @ weights)
        unusual = np.maximum(np.abs(held - level * weights.sum()) - noise * chance, 0)
        return np.outer(unusual, null_sd / null_sd[-1] * np.minimum(self.worst / self.tol, 1))


@dataclass(frozen=True, eq=False)
class FinerRoutes:
    """The long series on the fitted reduction; and a finer reduction for the rhos that need one.

    Those are the large rhos, whose series are short. It is built for the first such signal, from fixed seeds.
    """

    uses_blas: ClassVar[bool] = False
    full_spectrum: ClassVar[None] = None
    finer: ClassVar[None] = None
    laplacian: Laplacian
    summary: Summary
    dtype: DTypeLike
    usual: ReducedRoute
    _built: list[ReducedRoute] = field(default_factory=list, init=False, repr=False)
    _building: threading.Lock = field(default_factory=threading.Lock, init=False, repr=False)

    @cached_property
    def _long(self) -> ReducedRoute:
        return replace(self.usual, inner=self.usual.inner.finer or self.usual.inner)

    @cached_property
    def _large(self) -> Array:
        """The rhos at which the fitted reduction's worst error passes tol."""
        return self.usual.worst > self.usual.tol

    def energies(self, block: Array, noise: Array, threads: int, refine: bool) -> Forms:
        (energy, error, _), beyond = self._long.energies(as_block(block, block.dtype), noise, threads, refine)
        if beyond.any() and self._large.any():
            with self._building:
                if not self._built:
                    self._built.append(self._finer_route(threads))
            finer = self._built[0].energies(block, noise, threads, refine)[0]
            cells = np.ix_(beyond, self._large)
            energy[cells] = finer.energy[beyond]
            error[cells] = finer.error[beyond]
        return Forms(energy, error)

    def with_probes(self, settings: Settings) -> "FinerRoutes":
        raise NotImplementedError("Probes go to the engine that this one refines.")

    def _noise(self) -> Array:
        return noise_block(self.laplacian, sample_width(self.laplacian), self.dtype, np.random.default_rng(0))

    def _finer_route(self, threads: int) -> ReducedRoute:
        """The same noise through both routes gives the difference of their traces."""
        summary = self.summary.at(self._large)
        tol = self.usual.tol
        rhos = summary.rhos
        cap = max(rhos[-1] / (_FINER_SHARE * tol), self.usual.reduction.cap)
        reduction = Reduction.of(self.laplacian, cap, lending=True).tightened(threads)
        operator = LaplacianOperator(reduction.graph)
        degree = min(likely_degree(operator.angle(rhos[0]), _FINER_NOISE * tol), operator.max_degree)
        reduced, own = reduction.restrict(self._noise())
        traces = moments(operator, reduced, degree, threads).mean(axis=0)
        coefficients = Series.of(operator, rhos, degree).coefficients
        t = series.nodes(degree)
        ripples = series.evaluate(coefficients, len(t)) - gains(rhos, operator.eigenvalue(t))
        truncation = np.sqrt(2 * ripples**2 @ series.blurred(traces, len(t))) / summary.null_sd
        usual = self.usual.energies(self._noise(), np.ones(len(own)), threads, False)[0].energy
        own_trace = rhos * own.mean()
        offset = usual.mean(axis=0)[self._large] - coefficients @ traces - own_trace
        offset_error = np.sqrt((truncation**2 + tol**2) / len(own))
        inner = PolynomialEngine(
            reduction.graph,
            replace(summary, trace=summary.trace - offset - own_trace),
            operator,
            degree,
            traces,
            np.hypot(truncation, offset_error),
            np.dtype(self.dtype).name,
            tol,
            lambda: reduction.restrict(self._noise())[0],
        )
        return ReducedRoute(reduction, inner, summary, reduction.worst_error(rhos) / _NEAR_RHO, tol, offset)
