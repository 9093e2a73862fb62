"""Signs that a comparison's p-value does not mean what its reader would take it to."""

import numpy as np

from .._base.checks import Array
from .._clusters.pyramid import Layer
from .._clusters.significance import LEVEL
from .peaks import Finding
from .regression import NodeFits
from .relabelling import Labellings
from .study import Study, less_span, unit_columns

_SKEWED = 0.2  # the mean skewness; over thousands of nodes, a little biases the widest windows
_INFLATED = 1.2  # times the variance that the test took a contrast to have
_WIDER = 3
_CLEAR = 3.0  # standard errors, over the subjects
_SAMPLED_NODES = 20_000


def constant_nodes(study: Study, fits: NodeFits, ids: Array) -> str | None:
    """A constant has no part in a difference, but in one sample it may be a fill value or an effect."""
    constant = (fits.spread == 0) & (np.abs(fits.estimate) > 0)
    if not study.flips or not constant.any():
        return None
    first = np.argmax(constant)
    return (
        f"{constant.sum():,} nodes have the same value in every subject, such as {fits.estimate[first]:g} at "
        f"node {ids[first]}. They have no noise to be measured by, and were left out of the test."
    )


def few_labellings(labellings: Labellings, smallest_pvalue: float) -> str | None:
    if smallest_pvalue <= LEVEL:
        return None
    if labellings.every is None:
        return (
            f"With {labellings.count - 1} resamples, the smallest possible p-value is {smallest_pvalue:.3g}. "
            "Raise n_resamples (--resamples)."
        )
    return (
        f"These subjects can be relabelled in only {labellings.count} ways, so the smallest possible p-value "
        f"is {smallest_pvalue:.3g}. A larger p-value is no evidence that they are alike."
    )


def skewed_maps(study: Study, maps: Array, pvalue: float) -> str | None:
    if study.kind != "one sample" or pvalue > LEVEL or len(maps.T) < 4:
        return None
    residuals = _residuals(study, maps)
    by_subject = len(residuals) ** 1.5 * (unit_columns(residuals) ** 3).mean(axis=1)
    skewness = by_subject.mean()
    if abs(skewness) < max(_SKEWED, _CLEAR * by_subject.std(ddof=1) / np.sqrt(len(by_subject))):
        return None
    return (
        f"The maps are skewed, with a mean skewness of {skewness:.2g}. A test of one sample takes each map "
        "to be as likely as its negative, so skew alone can make this p-value small. Transform the values, "
        "or compare them with a control."
    )


def uneven_spread(
    study: Study, maps: Array, layer: Layer, findings: list[Finding], pvalue: float
) -> str | None:
    """Weights mend a group that is noisier everywhere, but not one that is noisier in a part of the graph."""
    if study.flips or study.kind == "reference" or pvalue > LEVEL:
        return None
    leverages = unit_columns(study.contrast) ** 2
    leverages -= leverages.mean()
    everywhere = (_residuals(study, maps) ** 2).mean(axis=1)
    for rank, finding in enumerate(findings):
        if rank and finding.pvalue > LEVEL:
            break
        rows = finding.rows
        while len(rows):  # a spread shows best in ever wider surroundings
            squares = (_residuals(study, maps[rows]) ** 2).mean(axis=1)
            ratios = np.divide(squares, everywhere, out=np.zeros(len(squares)), where=everywhere > 0)
            error = np.linalg.norm(leverages) * ratios.std()
            if leverages @ ratios > max((_INFLATED - 1) * ratios.mean(), _CLEAR * error):
                return (
                    f"Around cluster {rank + 1}, the subjects that count most, as a smaller group does, vary "
                    "more than the others or have fewer gaps, beyond what they do elsewhere. The p-values "
                    "may owe to that, and not to a difference of means. Groups of equal size suffer least."
                )
            if _WIDER * len(rows) > min(len(maps), _SAMPLED_NODES):
                break
            wider = layer.around(rows, _WIDER * len(rows), np.ones(len(maps), bool))
            rows = wider if len(wider) > len(rows) else wider[:0]
    return None


def _residuals(study: Study, maps: Array) -> Array:
    """(subjects, a sample of the nodes), with the effect taken out too."""
    sample = maps[:: 1 + len(maps) // _SAMPLED_NODES].astype(float)
    return less_span(sample, unit_columns(study.contrast[:, None])).T
