"""What the tests return."""

import math
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import Array
from .._base.choices import Direction
from .._base.errors import optional_import

if TYPE_CHECKING:
    from pandas import DataFrame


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

    Examples
    --------
    >>> import numpy as np, sparse_gfss as sg
    >>> y = np.random.default_rng(0).normal(size=(2, 100))
    >>> y[1, :20] += 3
    >>> result = sg.gfss(sg.torus(10), y)
    >>> result.pvalue.shape, result[1].pvalue < 0.001
    ((2,), True)
    """

    statistic: float | Array
    z: float | Array
    pvalue: float | Array
    log_pvalue: float | Array
    rho: float | Array
    z_error: float | Array
    rough: bool | Array = field(default=False, kw_only=True)
    n_observed: int | Array | None = field(default=None, kw_only=True)
    pvalue_method: str | Array = field(default="", kw_only=True)

    @property
    def qvalue(self) -> float | Array:
        """q-values across the signals of this result (Benjamini and Hochberg, 1995)."""
        pvalues = np.atleast_1d(self.pvalue)
        order = np.argsort(pvalues)[::-1]
        qvalues = np.empty(len(order))
        qvalues[order] = np.minimum.accumulate(pvalues[order] * len(order) / np.arange(len(order), 0, -1))
        return qvalues if np.ndim(self.pvalue) else float(qvalues[0])

    def __getitem__(self, index: int | slice | ArrayLike) -> Self:
        """One signal's result, or some signals'."""
        columns = {item.name: getattr(self, item.name) for item in fields(self)}
        notes = ("rough", "n_observed", "pvalue_method")
        columns |= {name: np.broadcast_to(columns[name], len(np.asarray(self.z))) for name in notes}
        parts = {name: np.asarray(column[index]) for name, column in columns.items()}
        return type(self)(**{name: part if part.ndim else part.item() for name, part in parts.items()})

    def to_frame(self) -> "DataFrame":
        """A pandas table with a row for each signal, named as the signals were.

        Returns
        -------
        pandas.DataFrame
            Its columns are the fields, and `qvalue`.

        Examples
        --------
        >>> import numpy as np, sparse_gfss as sg
        >>> y = np.random.default_rng(0).normal(size=(2, 100))
        >>> sg.gfss(sg.torus(10), y).to_frame()["n_observed"].tolist()
        [100, 100]
        """
        pandas = optional_import("pandas", "files", "to_frame")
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

    Examples
    --------
    >>> import numpy as np, sparse_gfss as sg
    >>> y = np.random.default_rng(0).normal(size=400)
    >>> sg.gfss(sg.torus(20), y, background="correlated").correlation_range < 1
    True
    """

    correlation_range: float | Array
    smallest_region: float | Array


@dataclass(frozen=True)
class PermutationResult(Result):
    """A `Result` whose p-value is (1 + exceedances) / (1 + n_resamples).

    Attributes
    ----------
    n_resamples, exceedances
        How many resamples were drawn, and how many of them reached the signal's statistic.
    null_distribution : ndarray
        Each resample's z at the result's rho, and NaN after an early stop.

    Examples
    --------
    >>> import numpy as np, sparse_gfss as sg
    >>> y = np.random.default_rng(0).normal(size=100)
    >>> y[:20] += 3
    >>> result = sg.fit(sg.torus(10)).permutation_test(y, 99, rng=0)
    >>> result.exceedances, result.n_resamples, result.pvalue
    (0, 99, 0.01)
    """

    n_resamples: int | Array
    exceedances: int | Array
    null_distribution: Array = field(repr=False)


@dataclass(frozen=True)
class Curve:
    """The test at each rho, which is the last axis. These p-values do not pay for the search.

    Attributes
    ----------
    rho, statistic, z, pvalue, log_pvalue, z_error : ndarray
        As in `Result`.

    Examples
    --------
    >>> import numpy as np, sparse_gfss as sg
    >>> y = np.random.default_rng(0).normal(size=100)
    >>> y[:20] += 3
    >>> curve = sg.fit(sg.torus(10)).curve(y)
    >>> curve.z.shape == curve.rho.shape
    True
    """

    rho: Array
    statistic: Array
    z: Array
    pvalue: Array
    log_pvalue: Array
    z_error: Array


@dataclass(frozen=True)
class Spectrum:
    """How a signal's energy lies over the eigenvalues.

    Attributes
    ----------
    eigenvalues, ranks : ndarray
        Those above zero, and their places in the spectrum.
    loadings : ndarray
        The signal's squared loading on each, over its own variance. Noise has 1 on average.
    exact : bool
        False for a sparse engine's smooth estimates.

    Examples
    --------
    >>> import sparse_gfss as sg
    >>> sg.fit(sg.binary_tree(1)).spectrum([0, 1, -1]).loadings.round(6)
    array([3., 0.])
    """

    eigenvalues: Array
    ranks: Array
    loadings: Array
    exact: bool


@dataclass(frozen=True)
class PaperTest:
    """The paper's adaptive test, at the rho where the statistic stands highest over its threshold.

    Attributes
    ----------
    reject : bool or ndarray
        Whether the statistic passes the threshold.
    statistic, threshold, rho : float or ndarray

    Examples
    --------
    >>> import numpy as np, sparse_gfss as sg
    >>> y = np.random.default_rng(0).normal(size=100)
    >>> y[:20] += 3
    >>> test = sg.fit(sg.torus(10)).paper_test(y, sigma=1)
    >>> test.reject, test.statistic > test.threshold
    (True, True)
    """

    reject: bool | Array
    statistic: float | Array
    threshold: float | Array
    rho: float | Array


@dataclass(frozen=True, eq=False)
class Cluster:
    """A connected set of nodes whose values stand out.

    Attributes
    ----------
    nodes, indices : ndarray
        The nodes' ids, and their positions in the graph.
    size : int
        How many nodes it has.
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

    Examples
    --------
    >>> import numpy as np, sparse_gfss as sg
    >>> y = np.random.default_rng(0).normal(size=100)
    >>> y[:20] += 9
    >>> top = sg.fit(sg.torus(10)).locate(y, rng=0, n_resamples=99)[0]
    >>> top.size, top.direction
    (20, 'raised')
    """

    nodes: Array = field(repr=False)
    indices: Array = field(repr=False)
    size: int
    direction: Direction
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
