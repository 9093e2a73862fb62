"""What the tests return."""

import math
from dataclasses import dataclass, field, fields
from typing import Any, Self, TypeVar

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
    rough
        True if the p-value is not to be trusted.
    n_observed
        How many nodes were tested.
    pvalue_method
        A short name for the route that gave the p-value. The manual's "Reading a result" lists them.
    """

    statistic: Any
    z: Any
    pvalue: Any
    log_pvalue: Any
    rho: Any
    z_error: Any
    rough: Any = field(default=False, kw_only=True)
    n_observed: Any = field(default=None, kw_only=True)
    pvalue_method: Any = field(default="", kw_only=True)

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
        columns = {item.name: getattr(self, item.name) for item in fields(self)}
        notes = ("rough", "n_observed", "pvalue_method")
        columns |= {name: np.broadcast_to(columns[name], len(self.z)) for name in notes}
        parts = {name: np.asarray(column[index]) for name, column in columns.items()}
        return type(self)(**{name: part if part.ndim else part.item() for name, part in parts.items()})

    def to_frame(self) -> Any:
        """A pandas table with a row for each signal, named as the signals were."""
        pandas = optional_import("pandas", "test", "to_frame")
        names = [item.name for item in fields(self) if item.repr] + ["qvalue"]
        return pandas.DataFrame(
            {name: np.atleast_1d(getattr(self, name)) for name in names}, vars(self).get("_names")
        )


Outcome = TypeVar("Outcome", bound=Result)


def as_given(result: Outcome, single: bool, names: list[Any] | None) -> Outcome:
    """A batch's result, shaped and named as its signals were."""
    result = result[0] if single else result
    if names is not None:
        object.__setattr__(result, "_names", names)
    return result


@dataclass(frozen=True)
class BackgroundResult(Result):
    """A `Result` against a correlated background.

    Its `rough` says that this one map cannot tell a region from the background, whatever the p-value.

    Attributes
    ----------
    correlation_range
        About how many edges the noise's correlation reaches; 0 if none was found.
    smallest_region
        About how many nodes the smallest region has that could be told from such noise.
    """

    correlation_range: Any
    smallest_region: Any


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
class Spectrum:
    """Eigenvalues above zero with their ranks, and a signal's squared loading on each; noise has 1."""

    eigenvalues: Array
    ranks: Array
    loadings: Array
    exact: bool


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
        Of the values, in the cluster and in its background; with a population, the rates. The background is
        the nodes that are in no significant cluster, and in none that is listed earlier.
    cut_sparsity : float
        p W(boundary) / (|C| (p - |C|)): the rho of this set.
    pvalue : float
        How often the null holds as strong a cluster anywhere in the cluster and its background.
    pvalue_fitted : bool
        True if no resample came near, so that the p-value is from a tail fitted to them. It then has one
        digit, and is at least 1e-6.
    observed, expected, relative_risk : float or None
        For counts: the cases inside; what the null expects there, if the cluster and its background
        shared one rate; and their ratio over that in the background.
    first, last : int or None
        In time: the rows at which it starts and ends, both included.
    recurrence_interval : float or None
        For a prospective search: the steps between false alarms as strong, 1 / pvalue. It is NaN if a warning
        said that the null does not hold.
    correlation_range, smallest_region : float or None
        Against a correlated background: as in `BackgroundResult`.
    effect : float
        The relative risk, or the difference of means, against the background, corrected for the search.
    effect_interval : (float, float)
        A 90% interval for it.
    axes, centre, bounding_box : tuple or None
        On a grid or a mesh: the names of the coordinates, the mean position in them, and the lowest and the
        highest corner. A box that crosses a seam starts at a higher coordinate than it ends.
    area, volume : float or None
        On a grid or a mesh: whichever it has, in `unit` squared or cubed.
    unit : str or None
        The unit of length, if the file states one.
    """

    nodes: Array = field(repr=False)
    indices: Array = field(repr=False)
    size: int
    direction: str
    mean_inside: float
    mean_outside: float
    cut_sparsity: float
    pvalue: float
    pvalue_fitted: bool = False
    observed: float | None = None
    expected: float | None = None
    relative_risk: float | None = None
    first: int | None = None
    last: int | None = None
    recurrence_interval: float | None = None
    correlation_range: float | None = None
    smallest_region: float | None = None
    effect: float = math.nan
    effect_interval: tuple[float, float] = (math.nan, math.nan)
    axes: tuple[str, ...] | None = None
    centre: tuple[float, ...] | None = None
    bounding_box: tuple[tuple[float, ...], tuple[float, ...]] | None = None
    area: float | None = None
    volume: float | None = None
    unit: str | None = None
