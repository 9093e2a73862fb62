"""What every engine offers. An engine sees only the part of a signal outside the zero modes.

F is the filter min(1, rho / eigenvalue) of Sharpnack, Rinaldo and Singh (2016), which the code calls the
paper.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import DTypeLike

from .._base.checks import Array, shaped
from .._base.errors import require
from .._base.progress import Progress
from .._graph.laplacian import Laplacian
from .._linalg.series import Density


class Front(Protocol):
    """What stands in front of an engine that is fitted to a reduced graph."""

    @property
    def error(self) -> Array:
        """Its error in z at each rho, which leaves the engine less of tol."""

    def diagonal_sums(self, estimates: Array, rows: Array, shares: Array) -> tuple[Array, Array]:
        """The whole graph's, from the reduced graph's diagonal outside its zero modes."""


@dataclass(frozen=True)
class Settings:
    tol: float
    n_probes: int
    seed: int
    threads: int
    memory: float
    progress: Progress
    front: Front | None = None
    modes: float = 0.0  # about how many eigenvalues lie below the smallest rho, if that is known

    def left_of(self, share: float) -> Array | float:
        """What the front leaves of this share of tol."""
        return np.sqrt((share * self.tol) ** 2 - (0 if self.front is None else self.front.error**2))

    def rng(self, purpose: str) -> np.random.Generator:
        return np.random.default_rng([self.seed, *purpose.encode()])


def gains(rhos: Array, eigenvalues: Array) -> Array:
    """f = min(1, rho / eigenvalue), with a row for each rho."""
    return rhos[:, None] / np.maximum(eigenvalues, rhos[:, None])


@dataclass(frozen=True, eq=False)
class Summary:
    """What a null distribution needs to know of F = f(L). Arrays have an entry for each rho.

    Sums run over the `dof` eigenvalues that count, zero modes included.
    """

    rhos: Array
    dof: int
    trace: Array
    spread: Array  # sum of (f - mean f)^2
    skew: Array  # sum of (f - mean f)^3
    diagonal_spread: Array  # the same two sums over the diagonal of F
    diagonal_skew: Array
    trace_error: Array  # standard error from the probes
    sd_error: Array  # relative standard error of null_sd
    sd_bias: Array  # its relative error from the engine's approximation to f
    density: Density
    n_probes: int

    @classmethod
    def of(
        cls,
        laplacian: Laplacian,
        rhos: Array,
        values: Array,
        counts: Array,
        *,
        density: Density,
        diagonal: tuple[Array, Array],
        errors: tuple[Array, Array],
        sd_bias: Array,
        n_probes: int,
    ) -> "Summary":
        """From f at points of the non-zero spectrum, with the (signed) count that each stands for.

        `errors` are the standard errors of the sums of f and of f^2.
        """
        values = np.column_stack([values, np.ones(len(rhos))])
        counts = np.append(counts, laplacian.zero_modes)
        dof = laplacian.rank + laplacian.zero_modes
        trace = values @ counts
        centred = values - trace[:, None] / dof
        spread = np.maximum(centred**2 @ counts, 0)
        sd_error = errors[1] / (2 * (spread + trace**2 / dof))
        return cls(
            rhos,
            dof,
            trace,
            spread,
            centred**3 @ counts,
            *diagonal,
            errors[0],
            sd_error,
            sd_bias,
            density.binned(),
            n_probes,
        )

    def check(self) -> None:
        arrays = [value for value in vars(self).values() if isinstance(value, np.ndarray)]
        atoms = self.density.values, self.density.counts
        require(
            len(self.rhos)
            and self.dof > 0
            and all(shaped(array, "f", len(self.rhos)) for array in arrays)
            and all(shaped(array, "f", len(atoms[0])) for array in atoms)
            and all(np.isfinite(array).all() for array in (*arrays, *atoms))
            and all((array > 0).all() for array in (self.rhos, self.trace, atoms[1])),
            "the summary of the spectrum is not valid",
        )

    def at(self, chosen: Array) -> "Summary":
        """For some of the rhos."""
        arrays: dict[str, Any] = {
            name: value for name, value in vars(self).items() if isinstance(value, np.ndarray)
        }
        return replace(self, **{name: value[chosen] for name, value in arrays.items()})

    @property
    def null_sd(self) -> Array:
        return np.sqrt(2 * (self.spread + self.trace**2 / self.dof))


def pooled_error(first: Array, second: Array, share: Array | float) -> Array:
    """The standard error of (1 - share) a + share b, for independent a and b."""
    return np.hypot((1 - share) * first, share * second)


class Forms(NamedTuple):
    energy: Array  # y' F y: (lanes, rhos)
    error: Array  # its standard error
    strong: Array | bool = False  # the lanes that need the engine's `finer` one to meet tol


class Engine(Protocol):
    @property
    def laplacian(self) -> Laplacian: ...

    @property
    def summary(self) -> Summary: ...

    @property
    def dtype(self) -> DTypeLike:
        """The precision of the blocks that it takes."""

    @property
    def uses_blas(self) -> bool:
        """Whether BLAS supplies the threads, so that callers should not."""

    @property
    def full_spectrum(self) -> tuple[Array, Array] | None:
        """Every non-zero eigenvalue and its vector (a row), if the engine holds them."""

    @property
    def finer(self) -> "Engine | None":
        """A slower engine with the same null, if this one does not refine strong signals itself."""

    def energies(self, block: Array, noise: Array, threads: int, refine: bool) -> Forms:
        """Consumes the block.

        `noise` is each lane's noise variance. Without `refine`, every signal meets the very same
        approximation to F, as a permutation test needs.
        """

    def with_probes(self, settings: Settings) -> "Engine":
        """This engine after settings.n_probes more probes."""
