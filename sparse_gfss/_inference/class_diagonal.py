"""The diagonal of F on a sparse engine with masses: a guess from stiffness, corrected by measured sums.

A null that is given each residual's size takes the diagonal off F. What is left has the squared norm of F
less that of the values taken off only if their error is orthogonal to them. So sums are measured along the
guess itself, and the values are the diagonal's projection, up to the signs' noise and a clip to (0, 1].
"""

from dataclasses import dataclass

import numpy as np

from .._base.checks import Array
from .._base.progress import silent
from .._engines.diagonal import likely_diagonal
from .._engines.protocol import Engine
from .._graph.laplacian import Laplacian
from .energies import measure, over_blocks
from .mass_groups import N_GROUPS, mass_groups

_CLASSES = 96  # of stiffness, evenly spaced in its logarithm
_SHARES = 8  # steps in a node's share of its component's mass, which is the least its diagonal can be
_KNOT_RATIO = 3  # between the rhos whose guesses are measured; those in between are nearly their blends
_MOST_KNOTS = 7  # two sets of signs on the bands between them fill one block
_CHEAP_NODES = 20_000  # a smaller graph has few modes to average over, and can afford more sets of signs
_MOST_PAIRS = 8  # of those sets
_COLLINEAR = 1e-3  # sums that differ by less than this differ mostly by the signs' noise
_LEAST_GUESS = 0.1  # no correction takes a value under this share of its guess, so all stay positive
_LEAST_LEFT = 0.25  # of the guess's squared error, since both terms of that difference are rough
_TINY = 1e-300


@dataclass(frozen=True, eq=False)
class ClassDiagonal:
    """The diagonal of F as one value for each class of nodes. Sums have an entry for each rho."""

    classes: Array  # of each node, in the caller's order
    counts: Array
    values: Array  # (classes, rhos)
    squares: Array  # what taking the values off F takes off its squared norm
    scatter: Array  # the sum of the squares of their errors
    lean: Array  # and of the cubes
    # Classes by groups of like mass, and the variance of each group's measured trace: (groups, rhos).
    groups: tuple[Array, Array] | None = None

    @classmethod
    def of(cls, engine: Engine, threads: int) -> "ClassDiagonal":
        laplacian = engine.laplacian
        if laplacian.masses is not None and laplacian.diagonal.any():
            return cls._measured(engine, laplacian.masses, threads)
        summary = engine.summary
        n = laplacian.n_nodes
        return cls(
            np.zeros(n, np.int32), np.array([float(n)]), summary.trace[None] / n, summary.trace**2 / n,
            summary.diagonal_spread, summary.diagonal_skew,
        )  # fmt: skip

    @classmethod
    def _measured(cls, engine: Engine, masses: Array, threads: int) -> "ClassDiagonal":
        """Where light and heavy nodes are not as noisy as their model says, a small error in the diagonal
        moves z by the root of the number of nodes. So the sum on each group of like mass is measured too.
        """
        laplacian = engine.laplacian
        summary = engine.summary
        floors = laplacian.zero_mode_diagonal()
        kinds = _stiffness_classes(laplacian) * (_SHARES + 1) + np.rint(_SHARES * floors).astype(np.int32)
        kinds, by_row = np.unique(kinds * N_GROUPS + mass_groups(masses), return_inverse=True)
        classes = by_row[laplacian.position].astype(np.int32)
        counts = np.bincount(by_row).astype(float)
        stiffness = np.bincount(by_row, laplacian.diagonal) / counts
        guess = _guess(stiffness, np.bincount(by_row, floors) / counts, counts, summary.trace)
        members = 1.0 * (kinds[:, None] % N_GROUPS == np.arange(N_GROUPS))
        bands = _bands(guess, summary.rhos)
        by_mass, by_band = (_traces(engine, weights, classes, threads) for weights in (members, bands))
        sums = np.concatenate([_scaled_to(summary.trace, part) for part in (by_mass, by_band)], axis=1)
        first, second = _projected(guess, counts, np.hstack([members, bands]), sums)
        values = (first + second) / 2
        noise = (first - second) / 2
        # The signs' noise adds to the values' norm and to their error. One standard error more is for safety.
        squares = counts @ (values**2 - 2 * noise**2) - 2 * np.abs(counts @ (values * noise))
        fitted_about = likely_diagonal(stiffness, summary.trace / laplacian.n_nodes, counts).T
        spread = summary.diagonal_spread
        scatter = np.maximum(spread - counts @ (values - fitted_about) ** 2, _LEAST_LEFT * spread)
        # As if the errors were all upward and of one size, on a share d (1 - d) of the nodes.
        lean = scatter**1.5 / np.sqrt(np.maximum(counts @ (values * (1 - values)), 1))
        # A strong signal meets a finer approximation to F than the signs did.
        variances = by_mass.var(axis=0) + (summary.sd_bias * by_mass.sum(axis=0)) ** 2
        return cls(classes, counts, values, squares, scatter, lean, (members, variances))


def _stiffness_classes(laplacian: Laplacian) -> Array:
    tied = laplacian.diagonal > 0
    logs = np.log(laplacian.diagonal[tied])
    classes = np.zeros(laplacian.n_nodes, np.int32)
    classes[tied] = 1 + (_CLASSES * (logs - logs.min()) / (np.ptp(logs) or 1)).astype(np.int32)
    return classes


def _guess(stiffness: Array, floors: Array, counts: Array, trace: Array) -> Array:
    """The zero modes' part is known, and stiffness shares out the rest of the trace."""
    room = counts * (1 - floors)
    rest = likely_diagonal(stiffness, (trace - counts @ floors) / room.sum(), room)
    return (floors + (1 - floors) * rest).T


def _bands(guess: Array, rhos: Array) -> Array:
    """Weights that add up to the guess at each of a few rhos, and at last to 1."""
    count = min(1 + int(np.log(rhos[-1] / rhos[0]) / np.log(_KNOT_RATIO)), len(rhos), _MOST_KNOTS)
    knots = np.linspace(0, len(rhos) - 1, count).round().astype(int)
    return np.maximum(np.diff(guess[:, knots], axis=1, prepend=0, append=1), 0)


def _traces(engine: Engine, weights: Array, classes: Array, threads: int) -> Array:
    """Two independent estimates of the diagonal's sum under each column of weights: (2, columns, rhos).

    That sum is the mean energy of random signs times the root of the weights.
    """
    n = len(classes)
    n_sets = 2 * int(np.clip(_CHEAP_NODES // n, 1, _MOST_PAIRS))
    signs = 2 * np.random.default_rng(n).integers(0, 2, (n_sets, n), np.int8) - 1
    roots = np.sqrt(weights.T).astype(np.float32)

    def work(start: int, stop: int, inner: int) -> Array:
        rows = np.array([signs[k % n_sets] * roots[k // n_sets][classes] for k in range(start, stop)])
        return measure(engine, rows, 1.0, inner, refine=False).filtered

    parts = over_blocks(engine, n_sets * len(roots), work, threads, silent, "signals")
    energies = np.vstack([part for _, part in parts]).reshape(len(roots), 2, n_sets // 2, -1)
    return np.maximum(energies.mean(axis=2), 0).transpose(1, 0, 2)


def _scaled_to(trace: Array, parts: Array) -> Array:
    return parts * trace / np.maximum(parts.sum(axis=1, keepdims=True), _TINY)


def _projected(guess: Array, counts: Array, weights: Array, sums: Array) -> Array:
    """The values nearest the guess that have these sums. The first columns of weights are the mass groups."""
    summing = weights.T * counts
    gram = summing @ weights
    scales = 1 / np.sqrt(np.maximum(gram.diagonal(), _TINY))
    inverse = scales[:, None] * np.linalg.pinv(scales[:, None] * gram * scales, _COLLINEAR, True) * scales
    values = np.clip(guess + weights @ inverse @ (sums - summing @ guess), _LEAST_GUESS * guess, 1)
    # Clipping moved the groups' sums, which have to hold.
    factors = sums[:, :N_GROUPS] / np.maximum(summing[:N_GROUPS] @ values, _TINY)
    return np.minimum(values * (weights[:, :N_GROUPS] @ factors), 1)
