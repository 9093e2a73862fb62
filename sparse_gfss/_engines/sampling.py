"""Monte Carlo estimates for the polynomial engines: traces of T_k, and the diagonal of f(L)."""

from itertools import chain, islice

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
from .degree import PILOT_FACTOR
from .diagonal import diagonal_sums
from .protocol import Settings, gains

_FEW_MODES = 100  # below this many eigenvalues under rho, the lowest few carry much of the error
_SAMPLED_NODES = 4096


def sample_width(laplacian: Laplacian) -> int:
    """A large graph averages over its own nodes, so a few lanes do."""
    return WIDTH if laplacian.n_nodes < 200_000 else 4


def pilot_moments(operator: Operator, degree: int, dtype: DTypeLike, settings: Settings) -> Array:
    """Moments of noise, for choosing the degree: (lanes, degree + 1)."""
    width = sample_width(operator.laplacian)

    def work(index: int) -> Array:
        noise = noise_block(operator.laplacian, width, dtype, settings.rng(f"pilot {index}"))
        return moments(operator, noise, degree, max(settings.threads // 2, 1))

    blocks = ordered_map(work, range(2), min(settings.threads, 2))
    return np.vstack(list(tracked(blocks, 2, "spectrum", settings.progress)))


def probe_moments(
    operator: Operator,
    rhos: Array,
    coefficients: Array,
    sketch: series.Density,
    dtype: DTypeLike,
    settings: Settings,
) -> tuple[Array, tuple[Array, Array]]:
    """The traces of T_k, and the standard errors that they leave in the sums of f~ and f~^2."""
    laplacian, degree = operator.laplacian, coefficients.shape[1] - 1
    if laplacian.n_nodes <= settings.n_probes or not _pilot_suffices(laplacian, rhos, sketch, settings.tol):
        coefficients = np.pad(coefficients, ((0, 0), (0, (PILOT_FACTOR - 1) * degree)))
        degree *= PILOT_FACTOR
    if laplacian.rank == 0:
        return np.zeros(degree + 1), (np.zeros(len(rhos)), np.zeros(len(rhos)))
    local = 200 * sketch.count_below(rhos[-1]) > laplacian.n_nodes
    probes = Probes.draw(laplacian, settings.n_probes, local, settings.rng("probes"), settings.threads)
    smooth, exact = None, np.zeros(degree + 1)
    if sketch.count_below(rhos[0]) < _FEW_MODES and len(probes.signs) > 1:
        smooth = _smoothest_space(operator, sketch, degree, dtype, settings)
        exact = moments(operator, as_block(smooth, dtype), degree, settings.threads).sum(axis=0)

    def work(index: int) -> Array:
        block = probes.block(index, dtype)
        if smooth is not None:
            project_out(smooth, block)
        return moments(operator, block, degree)

    blocks = ordered_map(work, range(probes.n_blocks), settings.threads)
    forms = np.vstack(list(tracked(blocks, probes.n_blocks, "probes", settings.progress)))
    # T_0's trace is known, which makes the probes' own norm a control variate.
    means = forms.sum(axis=0) / max(forms[:, 0].sum(), 1e-9)
    forms -= np.outer(forms[:, 0], means)
    squares = series.coefficients(series.evaluate(coefficients, 4 * degree + 4) ** 2, degree)
    errors = probes.standard_error(forms @ coefficients.T), probes.standard_error(forms @ squares.T)
    return exact + (laplacian.rank - exact[0]) * means, errors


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


def sample_diagonal(
    operator: Operator, rhos: Array, degree: int, dtype: DTypeLike, settings: Settings
) -> tuple[Array, Array]:
    """Central sums of the diagonal of F, which is the variance of low-passed noise at each node."""
    laplacian, rng = operator.laplacian, settings.rng("diagonal")
    rows, shares = sample_nodes(laplacian, rng)
    roots = series.coefficients(np.sqrt(gains(rhos, operator.eigenvalue(series.nodes(degree)))), degree)

    def work(index: int) -> Array:
        noise = noise_block(laplacian, sample_width(laplacian), dtype, settings.rng(f"diagonal {index}"))
        later = (
            step.current.take(rows, 0)
            for step in operator.steps(noise, degree, max(settings.threads // 2, 1), 1)
        )
        snapshots = chain([noise[rows]], later)
        total = np.zeros((len(rhos), len(rows), noise.shape[1]))
        for start in range(0, degree + 1, 32):
            total += np.einsum(
                "rk,knl->rnl", roots[:, start : start + 32].astype(dtype), list(islice(snapshots, 32))
            )
        return total**2

    squares = np.concatenate(list(ordered_map(work, range(2), min(settings.threads, 2))), axis=2)
    estimates = np.array([squares[..., group::3].mean(axis=2) for group in range(3)])
    return diagonal_sums(laplacian, estimates + laplacian.zero_mode_diagonal()[rows], rows, shares)


def sample_nodes(laplacian: Laplacian, rng: np.random.Generator) -> tuple[Array, Array]:
    """Rare, loosely attached nodes have the largest diagonal, so those are all taken."""
    n, half = laplacian.n_nodes, _SAMPLED_NODES // 2
    if n <= _SAMPLED_NODES:
        return np.arange(n), np.ones(n)
    looseness = np.argpartition(
        laplacian.diagonal * np.minimum(laplacian.sizes, 1000)[laplacian.labels], half
    )
    rows = np.append(looseness[:half], rng.choice(looseness[half:], half, replace=False))
    return rows, np.repeat([1, (n - half) / half], half)
