"""One long Chebyshev run on a few rows of noise, watched at a sample of the nodes.

It gives at once the spectral density, F's diagonal, and the exact F z that short series are fitted to.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from .._base.checks import Array
from .._graph.laplacian import Laplacian
from .._kernels.blocks import as_block, dot
from .._linalg import series
from .._linalg.operators import LaplacianOperator, from_products
from .._linalg.probes import noise_block
from .diagonal import diagonal_sums
from .protocol import Settings, gains
from .sampling import sample_nodes, sample_width

_SAMPLED_CELLS = 48_000  # of nodes by lanes; half of them fit a few hundred coefficients
_STEPS_AT_ONCE = 64


def snapshots(
    laplacian: Laplacian, block: Array, degree: int, rows: Array, threads: int, sums: list[Array]
) -> Iterator[Array]:
    """T_k block at these rows, as (a few k, rows, lanes), up to the degree. `sums` gets the moments'
    products.
    """
    block, (watched, places) = as_block(block, block.dtype), np.unique(rows, return_inverse=True)
    sums.append(dot(block, block)[None])
    yield block[None, rows]
    for step in LaplacianOperator(laplacian).steps(block, degree, threads, _STEPS_AT_ONCE, watched=watched):
        assert step.seen is not None
        sums.append(step.sums)
        yield step.seen.take(places, 1)


@dataclass(frozen=True, eq=False)
class ReferenceRun:
    noise: Array
    rows: Array
    early: Array  # (k, rows, lanes): T_k z
    exact: Array  # (rhos, rows, lanes): F z
    moments: Array  # (lanes, 2 degree + 1)
    diagonal: tuple[Array, Array]

    @classmethod
    def of(
        cls,
        laplacian: Laplacian,
        rhos: Array,
        degree: int,
        n_early: int,
        dtype: DTypeLike,
        settings: Settings,
    ) -> "ReferenceRun":
        rng, n, operator = settings.rng("reference"), laplacian.n_nodes, LaplacianOperator(laplacian)
        noise = noise_block(laplacian, sample_width(laplacian), dtype, rng)
        rows, (loose, shares) = (
            np.sort(rng.choice(n, min(n, _SAMPLED_CELLS // noise.shape[1]), False)),
            sample_nodes(laplacian, rng),
        )
        f = gains(rhos, operator.eigenvalue(series.nodes(degree)))
        whole, roots = (series.coefficients(values, degree).astype(dtype) for values in (f, np.sqrt(f)))
        watched, sums, early, start = np.append(rows, loose), list[Array](), [], 0
        totals = np.zeros((2, len(rhos), len(watched) * noise.shape[1]))
        for stack in _gathered(snapshots(laplacian, noise, degree, watched, settings.threads, sums)):
            settings.progress("spectrum", start, degree + 1)
            totals += np.array([whole, roots])[..., start : start + len(stack)] @ stack.reshape(
                len(stack), -1
            )
            early += [stack[: n_early - start, : len(rows)]] * (start < n_early)
            start += len(stack)
        totals = totals.reshape(2, len(rhos), len(watched), -1)
        exact, passed = totals[0, :, : len(rows)], totals[1, :, len(rows) :]
        settings.progress("spectrum", 1, 1)
        estimates = np.array([(passed[..., group::3] ** 2).mean(axis=2) for group in range(3)])
        diagonal = diagonal_sums(laplacian, estimates + laplacian.zero_mode_diagonal()[loose], loose, shares)
        return cls(
            noise, rows, np.concatenate(early), exact, from_products(operator, np.vstack(sums)), diagonal
        )


def _gathered(stacks: Iterator[Array]) -> Iterator[Array]:
    """In larger stacks, so that few products are taken."""
    held: list[Array] = []
    for stack in stacks:
        held.append(stack)
        if sum(map(len, held)) >= _STEPS_AT_ONCE:
            yield np.concatenate(held)
            held = []
    if held:
        yield np.concatenate(held)
