"""What a comparison returns."""

from dataclasses import dataclass, field

from .._base.checks import Array
from .._inference.cluster_list import Clusters
from .study import Kind


@dataclass(frozen=True, eq=False)
class Comparison:
    """The test of many maps on one graph, from `Scanner.compare`.

    Attributes
    ----------
    pvalue : float
        One test, for focal and diffuse differences together.
    clusters : Clusters
        Strongest first, and "raised" where `a` is higher or rises with `against`. Their p-values are
        family-wise, and none is under `pvalue`. `mean_inside` and `mean_outside` are means of `estimate`.
    t : ndarray
        Student's t at each node, by ordinary least squares. It is 0 at a node that is the same in every
        subject, and NaN where gaps leave too few subjects.
    estimate : ndarray
        At each node, in the values' units: the mean, the difference of means, or the slope.
    n_resamples : int
        How many other labellings were tried.
    enumerated : bool
        Whether those were all that there are, so that the p-values do not depend on `rng`.
    smallest_pvalue : float
        The smallest p-value that these subjects and resamples allow.
    design : "one sample", "paired", "two groups", "reference" or "regression"
    n_subjects : int
        The maps, or the pairs of them.

    Examples
    --------
    >>> import numpy as np, sparse_gfss as sg
    >>> maps = np.random.default_rng(0).normal(size=(6, 100)) + 3
    >>> found = sg.fit(sg.torus(10)).compare(maps)
    >>> found.design, found.enumerated, found.pvalue, found.smallest_pvalue
    ('one sample', True, 0.03125, 0.03125)
    """

    pvalue: float
    clusters: Clusters
    t: Array = field(repr=False)
    estimate: Array = field(repr=False)
    n_resamples: int
    enumerated: bool
    smallest_pvalue: float
    design: Kind
    n_subjects: int
