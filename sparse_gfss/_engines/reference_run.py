"""One long Chebyshev run on a few rows of noise, watched at a sample of the nodes.

It gives at once the spectral density, F's diagonal, and the exact F z that short series are fitted to.
"""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numpy.typing import DTypeLike

from .._base.checks import Array
from .._graph.laplacian import Laplacian
from .._kernels.blocks import NARROW_FROM, WIDTH, as_block, dot
from .._linalg import series
from .._linalg.operators import Operator, WatchedRows, from_products
from .._linalg.probes import noise_block
from .degree import USUAL_TOL
from .diagonal import diagonal_sums
from .protocol import Settings, gains

_SAMPLED_CELLS = 48_000  # of nodes by lanes; half of them fit a few hundred coefficients
_SAMPLED_NODES = 4096  # for the diagonal
_STEPS_AT_ONCE = 64
_WIDEST_ANGLE = 0.5  # a larger rho is near the top of the spectrum, and its kink is no smoother
_MANY_NODES = 200_000
_MANY_MODES = 70  # below the smallest rho: two lanes then pin the coarse levels' series down
_RESOLVED = 80  # over a rho's angle: further terms change F z by under a seventh of a tol of 0.01
_RESOLVED_ROOT = 16  # the same for the diagonal, which is wanted to a few percent


def sample_width(laplacian: Laplacian, modes: float = 0.0) -> int:
    """A large graph averages over its own nodes and modes, so a few lanes do."""
    many_modes = modes >= _MANY_MODES and laplacian.n_nodes >= NARROW_FROM
    return 4 if many_modes or laplacian.n_nodes >= _MANY_NODES else WIDTH


def pilot_runs(operator: Operator, rhos: Array, dtype: DTypeLike, settings: Settings) -> list["ReferenceRun"]:
    """Two samples' lanes. Where each row misses the cache, one wide block is cheaper than two."""
    laplacian = operator.laplacian
    width = sample_width(operator.laplacian, settings.modes)
    if width < WIDTH and laplacian.has_hubs:
        return [ReferenceRun(operator, rhos, dtype, settings, width=2 * width)]
    return [ReferenceRun(operator, rhos, dtype, settings, index) for index in range(2)]


class ReferenceRun:
    """It can always go on, since a truncated series' coefficients do not depend on its degree.

    With `n_early`, it keeps that many first terms at `rows`, and sums F z and F^2 z there.
    """

    def __init__(
        self,
        operator: Operator,
        rhos: Array,
        dtype: DTypeLike,
        settings: Settings,
        index: int = 0,
        n_early: int = 0,
        width: int | None = None,
    ) -> None:
        laplacian = operator.laplacian
        rng = settings.rng("watched")
        n = operator.laplacian.n_nodes
        self._operator = operator
        self._rhos = rhos
        self._front = settings.front
        self._finest = min(settings.tol / USUAL_TOL, 1) ** (2 / 3)
        width = width or sample_width(laplacian, settings.modes)
        self.dtype = dtype
        self.width = width
        self.noise = noise_block(laplacian, width, dtype, settings.rng(f"pilot {index}"))
        self._loose, self._shares = _sample_nodes(laplacian, rng)
        self.rows = np.sort(rng.choice(n, min(n, _SAMPLED_CELLS // width) if n_early else 0, False))
        self._watched = np.append(self.rows, self._loose)
        self._passed = np.zeros((len(rhos), len(self._loose), width), np.float32)
        self._exact = np.zeros((2, len(rhos), len(self.rows), width), np.float32)
        self.early = np.zeros((n_early, len(self.rows), width), np.float32)  # T_k z at the rows
        self._current = as_block(self.noise, dtype)
        self._sums = [dot(self.noise, self.noise)[None]]
        self._previous: Array | None = None
        self.degree = 0

    def advance(self, degree: int, threads: Callable[[], int], report: Callable[[int, int], None]) -> None:
        """`threads` is asked every few steps, so that the run can take over a thread that comes free."""
        f = gains(self._rhos, self._operator.eigenvalue(series.nodes(degree)))
        tables = series.coefficients(np.array([np.sqrt(f), f, f**2]), degree).astype(np.float32)
        if not self.degree:
            self._absorb(self.noise[None, self._watched], 0, tables)
        with ThreadPoolExecutor(1) as pool:
            absorbing = None
            for first, terms in self._terms(degree, threads):
                report(first - 1, degree)
                if absorbing is not None:
                    absorbing.result()
                absorbing = pool.submit(self._absorb, terms, first, tables)
                if threads() == 1:
                    absorbing.result()
        if absorbing is not None:
            absorbing.result()
        report(degree, degree)

    def _terms(self, degree: int, threads: Callable[[], int]) -> Iterator[tuple[int, Array]]:
        """The watched rows of some steps at a time, with the first one's degree."""
        while self.degree < degree:
            count = min(_STEPS_AT_ONCE, degree - self.degree)
            watch = WatchedRows(self._watched, np.empty((count, len(self._watched), self.width), np.float32))
            for step in self._operator.steps(self._current, count, threads(), count, self._previous, watch):
                self._current = step.current
                self._previous = step.previous
                self._sums.append(step.sums)
            self.degree += count
            yield self.degree - count + 1, watch.seen

    def _absorb(self, terms: Array, first: int, tables: Array) -> None:
        """Add the watched rows' terms, from this degree on, to the sums of the rhos that still feel them."""
        angles = np.array([min(self._operator.angle(rho), _WIDEST_ANGLE) for rho in self._rhos])
        tables = tables[..., first : first + len(terms)]
        at_rows, at_loose = np.split(terms, [len(self.rows)], axis=1)
        count = np.count_nonzero(first * angles < _RESOLVED_ROOT)
        self._passed[:count] += _combined(tables[0, :count], at_loose)
        count = np.count_nonzero(first * angles * self._finest < _RESOLVED)
        self._exact[:, :count] += _combined(tables[1:, :count], at_rows)
        kept = self.early[first : first + len(terms)]
        kept[:] = at_rows[: len(kept)]

    def stop(self) -> None:
        """Frees the blocks and terms that going on, or fitting to the run, would take."""
        del self._current, self._previous, self.noise, self.early

    @property
    def moments(self) -> Array:
        """(lanes, 2 degree + 1)"""
        return from_products(self._operator, np.vstack(self._sums))

    @property
    def exact(self) -> Array:
        """F z at each rho and then F^2 z, as (2 rhos, rows, lanes)."""
        return np.concatenate(self._exact)

    def diagonal(self, others: Sequence["ReferenceRun"] = ()) -> tuple[Array, Array]:
        """Central sums of the diagonal of F, which is the variance of low-passed noise at each node."""
        passed = [run._passed for run in (self, *others)]
        squares = np.concatenate(passed, axis=2, dtype=float) ** 2
        laplacian = self._operator.laplacian
        estimates = np.array([squares[..., group::3].mean(axis=2) for group in range(3)])
        if self._front is not None:
            return self._front.diagonal_sums(estimates, self._loose, self._shares)
        estimates += laplacian.zero_mode_diagonal()[self._loose]
        return diagonal_sums(laplacian, estimates, self._loose, self._shares)


def _combined(tables: Array, terms: Array) -> Array:
    """As tensordot, which would copy the terms."""
    sums = tables.reshape(-1, len(terms)) @ terms.reshape(len(terms), -1)
    return sums.reshape(*tables.shape[:-1], *terms.shape[1:])


def _sample_nodes(laplacian: Laplacian, rng: np.random.Generator) -> tuple[Array, Array]:
    """Rare, loosely attached nodes have the largest diagonal, so those are all taken."""
    n = laplacian.n_nodes
    half = _SAMPLED_NODES // 2
    if n <= _SAMPLED_NODES:
        return np.arange(n), np.ones(n)
    looseness = np.argpartition(
        laplacian.diagonal * np.minimum(laplacian.sizes, 1000)[laplacian.labels], half
    )
    rows = np.append(looseness[:half], rng.choice(looseness[half:], half, replace=False))
    return rows, np.repeat([1, (n - half) / half], half)
