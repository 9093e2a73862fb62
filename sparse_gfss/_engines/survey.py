"""What planning learns of a graph, kept so that the chosen engine does not pay for it again."""

import math
from dataclasses import replace
from functools import cached_property
from typing import get_args

import numpy as np
from numpy.typing import DTypeLike

from .._base.checks import Array
from .._base.choices import SolverName
from .._base.errors import InputError
from .._base.machine import quiet_blas
from .._graph.laplacian import Laplacian
from .._kernels.blocks import WIDTH
from .._linalg.direct import DirectSolver
from .._linalg.jacobi import JacobiSolver, jacobi_steps
from .._linalg.lanczos import EigenSearch
from .._linalg.multigrid import MultigridSolver
from .._linalg.operators import (
    ExactSolver,
    LaplacianOperator,
    Operator,
    Recurrence,
    ResolventOperator,
    density,
)
from .._linalg.probes import noise_block
from .._linalg.reduction import Reduction
from .._linalg.series import Density
from . import costs, dense
from .degree import even
from .protocol import Settings
from .softening import Softened, likely_cap, measuring_steps, soften

_WIDEST_ANGLE = 0.6  # gives a sketch a least degree, however large rho is
_LOOSEST_SOLVE = 0.05  # whatever tol allows: a looser solve would move the operator's spectrum
SOLVERS = get_args(SolverName)
_JACOBI_SHIFT = 3  # times rho: up to here, solves shorten by more than the series lengthens
_SMALL = 20_000  # below this many nodes float32 saves nothing worth having
_SKETCHED_CELLS = 200_000  # of nodes by lanes: they count a thousandth of the eigenvalues to a tenth
_SKETCH_REACH = 4  # times rho: a sketch that was made further up blurs too much there
_NARROW_SPAN = 1e7  # the largest eigenvalue over rho, up to which float32 can place the kink
_TRIAL_REACH = 2  # times the rho that a trial reduction was made for: how far up it still serves a sketch
_ROUGHEST_TRIAL = 0.01  # as a tol: a rougher reduction would move the default range
_FACTOR_RATE = 3e8  # about how much of an elimination's work is done in a second
_NEAR_CAPS = 0.95, 1.3  # times the likely cap: a trial that need not be made again


def _sketch_width(n_nodes: int) -> int:
    return next((width for width in (1, 4) if width * n_nodes >= _SKETCHED_CELLS), WIDTH)


class Survey:
    def __init__(self, laplacian: Laplacian, settings: Settings, solver: str = "auto") -> None:
        self.laplacian = laplacian
        self.settings = settings
        self._solver = solver
        self._sketches: dict[float, Density] = {}
        self._resolvents: dict[tuple[float, float], ResolventOperator] = {}
        self._softened: dict[tuple[float, float], Softened | None] = {}
        self._recurrence: tuple[object, Recurrence] | None = None
        self._factor_fails = False
        self._trial: Reduction | None = None
        self._trial_rho = 0.0
        self._softer: Survey | None = None

    @cached_property
    def dtype(self) -> DTypeLike:
        """For solves, which feel the weakest weights too."""
        return self.series_dtype(self.laplacian) if self.laplacian.tame_weights else np.float64

    def series_dtype(self, graph: Laplacian, rho: float = math.inf) -> DTypeLike:
        """For a series on this graph, or on one reduced from it, with its kink at rho or above."""
        n = self.laplacian.n_nodes
        # Rounding acts on a signal's whole energy, which is sqrt(p) times the scatter of that energy.
        accurate = self.settings.tol >= max(1e-3, 1e-6 * math.sqrt(n))
        in_range = 1e-9 < graph.upper_bound < min(1e12, _NARROW_SPAN * rho)
        return np.float32 if accurate and in_range and n >= _SMALL else np.float64

    def _prepare_for(self, rho: float) -> None:
        """Sketches up to rho run on a first trial of the reduction, whose error they can ignore."""
        if rho > _TRIAL_REACH * self._trial_rho:
            self._try(rho, likely_cap(self.laplacian, rho, min(self.settings.tol, _ROUGHEST_TRIAL)))

    def _try(self, rho: float, cap: float) -> None:
        self._trial_rho = rho
        self._trial = self._softer = None
        if math.isfinite(cap):
            self._trial = Reduction.of(self.laplacian, cap, not self.laplacian.has_hubs)
        if self._trial is not None and self._trial.graph.rank:
            self._softer = Survey(self._trial.graph, self.settings)
            self._softer._trial_rho = math.inf

    def _trial_for(self, rhos: Array) -> Reduction | None:
        cap = likely_cap(self.laplacian, rhos[-1], self.settings.tol)
        if self._trial is None or not _NEAR_CAPS[0] <= self._trial.cap / cap <= _NEAR_CAPS[1]:
            self._try(rhos[-1], cap)
        return self._trial

    def likely_graph(self, rhos: Array) -> Laplacian:
        """What a series for these rhos would run on, before the reduction's error has been measured."""
        trial = self._trial_for(rhos)
        return trial.graph if trial and trial.graph.rank else self.laplacian

    def measuring_steps(self, rhos: Array) -> int:
        """The length of the series that would measure that reduction's error."""
        trial = self._trial_for(rhos)
        return measuring_steps(trial, rhos, self.settings.tol) if trial else 0

    @quiet_blas
    def softened(self, rhos: Array) -> Softened | None:
        """The reduction that stands in front of a series for these rhos, if one pays."""
        key = rhos[0], rhos[-1]
        if key not in self._softened:
            dtype = self.series_dtype(self.likely_graph(rhos), rhos[0])
            settings = replace(self.settings, modes=self.modes_below(rhos[0]))
            self._softened[key] = soften(self.laplacian, rhos, dtype, settings, self._trial)
        return self._softened[key]

    def modes_below(self, rho: float) -> float:
        """Roughly how many eigenvalues lie below rho; 0 if no sketch has looked near it."""
        near = [known for known in self._sketches if known <= _SKETCH_REACH * rho]
        return self._sketches[min(near)].count_below(rho) if near else 0.0

    def forget_sketches(self) -> None:
        """Frees their blocks and the trial's graph."""
        self._trial = self._softer = self._recurrence = None
        self._trial_rho = 0.0

    @cached_property
    def eigenpairs(self) -> tuple[Array, Array]:
        return dense.eigenpairs(self.laplacian)

    @cached_property
    def eigenvalues(self) -> Array:
        return dense.eigenvalues(self.laplacian)

    @cached_property
    def pseudo_inverse(self) -> ExactSolver:
        if self._solver == "jacobi":
            raise InputError("solver='jacobi' serves only method='resolvent'. Use solver='auto'.")
        return self._direct(0, self.dtype) or MultigridSolver.build(self.laplacian, 0, self.dtype)

    @cached_property
    def search(self) -> EigenSearch:
        s = self.settings
        return EigenSearch(
            self.pseudo_inverse, self.dtype, s.tol, s.rng("lanczos"), s.threads, s.memory, s.progress
        )

    def factor_entries(self, seconds: float) -> int | None:
        """The size of the factor that a solver would use, if it can be found in about this time."""
        solver = self._direct(1.0, self.dtype, seconds * _FACTOR_RATE) if self._solver == "auto" else None
        return None if solver is None else len(solver.indices)

    def _direct(self, shift: float, dtype: DTypeLike, patience: float = math.inf) -> DirectSolver | None:
        laplacian = self.laplacian
        entries = len(self.laplacian.indices)
        if self._solver == "direct":
            room = int(min(self.settings.memory / 40, 2**31, laplacian.n_nodes**2 * 4))
            if solver := DirectSolver.attempt(laplacian, shift, dtype, math.inf, room):
                return solver
            raise InputError("The direct factor of this graph does not fit in memory. Use solver='auto'.")
        promising = (
            costs.tree_like(laplacian) or laplacian.n_nodes <= 3 * _SMALL or not laplacian.tame_weights
        )
        if self._solver != "auto" or self._factor_fails or not promising:
            return None
        work = (2e8 + 50 * entries) * (1 if laplacian.tame_weights else 20)
        room = int(min(work / 8, self.settings.memory / 80, laplacian.n_nodes**2 * 4))
        solver = DirectSolver.attempt(laplacian, shift, dtype, min(work, patience), room)
        self._factor_fails = solver is None and work <= patience
        return solver

    def resolvent(self, low: float, high: float) -> ResolventOperator:
        """The operator for rho from low to high, on the solver that suits the graph."""
        if (low, high) not in self._resolvents:
            self._resolvents[low, high] = self._build_resolvent(low, math.sqrt(low * high))
        return self._resolvents[low, high]

    def _build_resolvent(self, low: float, shift: float) -> ResolventOperator:
        laplacian = self.laplacian
        tol = self.settings.tol
        # A relative error in the resolvent becomes up to 1 + shift / rho times that in f.
        jacobi_shift = max(shift, _JACOBI_SHIFT * low)
        linear = min(tol, _LOOSEST_SOLVE) / 2 / (1 + jacobi_shift / low)
        # CG's error differs from signal to signal, so the centring does not cancel it.
        adaptive = min(tol, _LOOSEST_SOLVE) / 2 / (1 + shift / low) / math.sqrt(laplacian.n_nodes)
        multigrid = costs.multigrid_seconds(laplacian, adaptive)
        jacobi = costs.jacobi_seconds(laplacian, jacobi_shift, linear)
        direct = None
        if self._solver == "direct" or jacobi > costs.direct_seconds(laplacian, len(laplacian.indices)):
            direct = self._direct(shift, self.dtype)
        rival = multigrid if direct is None else costs.direct_seconds(laplacian, len(direct.indices))
        if self._solver == "jacobi" or (self._solver == "auto" and jacobi < rival):
            solver = JacobiSolver.build(laplacian, jacobi_shift, linear)
            seconds = (
                jacobi_steps(solver.floor, linear) * costs.JACOBI_STEP * costs.product_seconds(laplacian)
            )
            if self._solver == "jacobi" or seconds < 2 * rival:
                return ResolventOperator(
                    laplacian, solver, jacobi_shift, linear, min(tol, _LOOSEST_SOLVE) / 3
                )
        if direct:
            return ResolventOperator(laplacian, direct, shift, 1e-5, 0.0)
        return ResolventOperator(
            laplacian, MultigridSolver.build(laplacian, shift, self.dtype), shift, adaptive, tol / 4
        )

    def laplacian_is_cheaper(self, rho: float, products: float, solves: float) -> bool:
        setup, solve = costs.solve_seconds(self.laplacian, rho, self.settings.tol / 4)
        return products * costs.product_seconds(self.laplacian) <= setup + solves * solve

    def resolving(self, rho: float, resolution: float, width: int) -> tuple[Operator, int]:
        """The cheaper operator, and the degree at which it blurs rho by about 8 / resolution."""
        operator: Operator = LaplacianOperator(self.laplacian)
        products = resolution / 2 / operator.angle(rho) * (1 if width > 1 else 0.25)
        if not self.laplacian_is_cheaper(rho, products, resolution / 3):
            operator = self.resolvent(rho, rho)
        return operator, even(resolution / min(operator.angle(rho), _WIDEST_ANGLE))

    @quiet_blas
    def sketch(self, rho: float, sharp: bool = False) -> Density:
        """The spectral density, resolved near rho: to a few percent if sharp, otherwise roughly."""
        near = [known for known in self._sketches if rho / 2 <= known <= 2 * rho]
        if near and not sharp:
            return self._sketches[near[-1]]
        self._prepare_for(rho)
        if self._softer is not None:
            self._sketches[rho] = self._softer.sketch(rho, sharp)
            return self._sketches[rho]
        width = WIDTH if sharp else _sketch_width(self.laplacian.n_nodes)
        operator, degree = self.resolving(rho, 50 if sharp else 12, width)
        key = width, getattr(operator, "shift", None)
        if self._recurrence is None or self._recurrence[0] != key:  # otherwise the last run only goes on
            dtype = self.dtype if key[1] else self.series_dtype(self.laplacian)
            noise = noise_block(self.laplacian, width, dtype, self.settings.rng("sketch"))
            self._recurrence = key, Recurrence(operator, noise)
        own = self._recurrence[1].moments(degree, self.settings.threads)
        self._sketches[rho] = density(operator, own.sum(axis=0))
        return self._sketches[rho]

    def rough_eigenvalue(self, rank: int) -> float:
        """The eigenvalue above zero of this rank, from ever better placed sketches."""
        exact = costs.dense(self.laplacian.n_nodes)
        if exact.fit_seconds <= 0.1 and exact.memory <= self.settings.memory:
            return float(self.eigenvalues[rank - 1])
        degrees = np.sort(self.laplacian.diagonal[self.laplacian.degrees > 0])
        rho = float(degrees[min(rank, len(degrees)) - 1]) / 2
        self._prepare_for(1.7 * rho)  # the eigenvalue mostly lies a little under that degree
        low = 0.0
        high = math.inf
        for _ in range(30):
            estimate = float(np.clip(self.sketch(rho).value_at(rank), rho / 16, rho * 16))
            if rho / 1.5 <= estimate <= rho * 3 or high < 2 * low:
                return max(estimate, low)
            low, high = (rho, high) if estimate > rho else (low, rho)
            rho = estimate if 1.2 * low < estimate < high / 1.2 else math.sqrt(low * high)
        return rho
