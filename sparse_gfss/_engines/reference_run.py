"""One long Chebyshev run on a few rows of noise, watched at a sample of the nodes.

It gives at once the spectral density, F's diagonal, and the exact F z that short series are fitted to.
"""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import DTypeLike

from .._base.checks import Array
from .._graph.laplacian import Laplacian
from .._kernels.blocks import WIDTH, as_block, dot
from .._linalg import series
from .._linalg.operators import Operator, from_products
from .._linalg.probes import noise_block
from .diagonal import diagonal_sums
from .protocol import Settings, gains

_SAMPLED_CELLS = 48_000  # of nodes by lanes; half of them fit a few hundred coefficients
_SAMPLED_NODES = 4096  # for the diagonal
_STEPS_AT_ONCE = 64


def sample_width(laplacian: Laplacian) -> int:
    """A large graph averages over its own nodes, so a few lanes do."""
    return WIDTH if laplacian.n_nodes < 200_000 else 4


def pilot_runs(operator: Operator, rhos: Array, dtype: DTypeLike, settings: Settings) -> list["ReferenceRun"]:
    """Two samples' lanes. Where each row misses the cache, one wide block is cheaper than two."""
    laplacian, width = operator.laplacian, sample_width(operator.laplacian)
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
        laplacian, rng, n = operator.laplacian, settings.rng("watched"), operator.laplacian.n_nodes
        self._operator, self._rhos, self._n_early = operator, rhos, n_early
        self.noise = noise_block(
            laplacian, width or sample_width(laplacian), dtype, settings.rng(f"pilot {index}")
        )
        self._loose, self._shares = _sample_nodes(laplacian, rng)
        self.rows = np.sort(
            rng.choice(n, min(n, _SAMPLED_CELLS // self.noise.shape[1]) if n_early else 0, False)
        )
        self._watched = np.union1d(self.rows, self._loose)
        self._powers = np.array([0.5, 1, 2] if n_early else [0.5])
        self._totals = np.zeros(
            (len(self._powers) * len(rhos), len(self._watched) * self.noise.shape[1]), dtype
        )
        self._current, self._sums = as_block(self.noise, dtype), [dot(self.noise, self.noise)[None]]
        self._previous: Array | None = None
        self._early: list[Array] = []
        self.degree = 0

    def advance(self, degree: int, threads: Callable[[], int], report: Callable[[int, int], None]) -> None:
        """`threads` is asked every few steps, so that the run can take over a thread that comes free."""
        f = gains(self._rhos, self._operator.eigenvalue(series.nodes(degree)))
        tables = series.coefficients(np.vstack([f**power for power in self._powers]), degree).astype(
            self.noise.dtype
        )
        while self.degree < degree:
            report(self.degree, degree)
            count, terms = min(_STEPS_AT_ONCE, degree - self.degree), []
            if not self.degree:
                terms.append(self.noise[None, self._watched])
            for step in self._operator.steps(
                self._current, count, threads(), count, self._previous, self._watched
            ):
                self._current, self._previous = step.current, step.previous
                self._sums.append(step.sums)
                assert step.seen is not None
                terms.append(step.seen)
            self.degree += count
            stack = np.concatenate(terms)
            first = self.degree + 1 - len(stack)
            self._totals += tables[:, first : self.degree + 1] @ stack.reshape(len(stack), -1)
            if first < self._n_early:
                self._early.append(self._at(stack[: self._n_early - first], self.rows))
        report(degree, degree)

    def stop(self) -> None:
        """Frees the two blocks that going on would take."""
        del self._current, self._previous

    def _at(self, values: Array, rows: Array) -> Array:
        return values.reshape(len(values), len(self._watched), -1).take(
            np.searchsorted(self._watched, rows), 1
        )

    @property
    def moments(self) -> Array:
        """(lanes, 2 degree + 1)"""
        return from_products(self._operator, np.vstack(self._sums))

    @property
    def early(self) -> Array:
        """T_k z, as (k, rows, lanes)."""
        return np.concatenate(self._early)

    @property
    def exact(self) -> Array:
        """F z at each rho and then F^2 z, as (2 rhos, rows, lanes)."""
        return self._at(self._totals[len(self._rhos) :], self.rows)

    def diagonal(self, others: Sequence["ReferenceRun"] = ()) -> tuple[Array, Array]:
        """Central sums of the diagonal of F, which is the variance of low-passed noise at each node."""
        passed = [run._at(run._totals[: len(run._rhos)], run._loose) for run in (self, *others)]
        squares, laplacian = np.concatenate(passed, axis=2, dtype=float) ** 2, self._operator.laplacian
        estimates = np.array([squares[..., group::3].mean(axis=2) for group in range(3)])
        estimates += laplacian.zero_mode_diagonal()[self._loose]
        return diagonal_sums(laplacian, estimates, self._loose, self._shares)


def _sample_nodes(laplacian: Laplacian, rng: np.random.Generator) -> tuple[Array, Array]:
    """Rare, loosely attached nodes have the largest diagonal, so those are all taken."""
    n, half = laplacian.n_nodes, _SAMPLED_NODES // 2
    if n <= _SAMPLED_NODES:
        return np.arange(n), np.ones(n)
    looseness = np.argpartition(
        laplacian.diagonal * np.minimum(laplacian.sizes, 1000)[laplacian.labels], half
    )
    rows = np.append(looseness[:half], rng.choice(looseness[half:], half, replace=False))
    return rows, np.repeat([1, (n - half) / half], half)
