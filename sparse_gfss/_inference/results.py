"""What the tests return."""

from dataclasses import dataclass, field, fields
from typing import Any, Self

import numpy as np

from .._base.checks import Array
from .._base.errors import optional_import


@dataclass(frozen=True)
class Result:
    """The test of one signal (floats) or of many (arrays).

    Attributes
    ----------
    statistic, z
        The GFSS, and the GFSS over `Scanner.null_sd`.
    pvalue, log_pvalue
        The natural logarithm stays finite where the p-value underflows to 0.
    rho
        For an adaptive scanner, the rho with the smallest p-value; `pvalue` pays for the search.
    z_error
        The standard error of z from all numerical sources.
    """

    statistic: Any
    z: Any
    pvalue: Any
    log_pvalue: Any
    rho: Any
    z_error: Any

    @property
    def qvalue(self) -> Any:
        """Benjamini-Hochberg q-values across the signals of this result."""
        pvalues = np.atleast_1d(self.pvalue)
        order = np.argsort(pvalues)[::-1]
        qvalues = np.empty(len(order))
        qvalues[order] = np.minimum.accumulate(pvalues[order] * len(order) / np.arange(len(order), 0, -1))
        return qvalues if np.ndim(self.pvalue) else float(qvalues[0])

    def __getitem__(self, index: Any) -> Self:
        """One signal's result, or some signals'."""
        parts = (getattr(self, item.name)[index] for item in fields(self))
        return type(self)(*(part if np.ndim(part) else part.item() for part in parts))

    def to_frame(self) -> Any:
        """A pandas table with a row for each signal, named as the signals were."""
        pandas = optional_import("pandas", "test", "to_frame")
        names = [item.name for item in fields(self) if item.repr] + ["qvalue"]
        return pandas.DataFrame(
            {name: np.atleast_1d(getattr(self, name)) for name in names}, vars(self).get("_names")
        )

    def _shaped(self, single: bool, names: list[Any] | None) -> Self:
        result = self[0] if single else self
        if names is not None:
            object.__setattr__(result, "_names", names)
        return result


@dataclass(frozen=True)
class PermutationResult(Result):
    """A `Result` whose p-value is (1 + exceedances) / (1 + n_resamples).

    `null_distribution` holds each resample's z at the result's rho, and NaN after an early stop.
    """

    n_resamples: Any
    exceedances: Any
    null_distribution: Array = field(repr=False)


@dataclass(frozen=True)
class Curve:
    """The test at each rho, which is the last axis. These p-values do not pay for the search."""

    rho: Array
    statistic: Array
    z: Array
    pvalue: Array
    log_pvalue: Array
    z_error: Array


@dataclass(frozen=True)
class PaperTest:
    """The paper's adaptive test, at the rho where the statistic stands highest over its threshold."""

    reject: Any
    statistic: Any
    threshold: Any
    rho: Any


@dataclass(frozen=True, eq=False)
class Cluster:
    """A connected set of nodes whose values stand out.

    Attributes
    ----------
    nodes, indices : ndarray
        The nodes' ids, and their positions in the graph.
    direction : "raised" or "lowered"
    mean_inside, mean_outside : float
        Of the values; with a population, the rates.
    cut_sparsity : float
        p W(boundary) / (|C| (p - |C|)): the rho of this set.
    pvalue : float
        How often shuffled values hold as strong a cluster anywhere.
    """

    nodes: Array = field(repr=False)
    indices: Array = field(repr=False)
    size: int
    direction: str
    mean_inside: float
    mean_outside: float
    cut_sparsity: float
    pvalue: float
