"""Signs in a signal's residuals that the noise is not what its p-value assumed.

Both look only at how neighbours differ, which a raised region hardly changes.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from .._base.checks import Array
from .findings import Findings

_CLEAR = 4.0  # standard errors
_UNEVEN = 0.1  # a rank correlation; noise levels that differ twofold between regions give about this
_NOISIER = 1.1  # than stated: less is within anyone's knowledge of a noise level
_MEDIAN_SIZE = 0.6745  # of standard normal noise
_MEDIAN_ERROR = 1.4  # the relative error of a median difference, times the root of the nodes
_EDGES_USED = 200_000  # enough for either check


def doubts(findings: Findings, index: int) -> Iterator[str]:
    """For a signal of measurements; the models for counts estimate their own variation."""
    options = findings.options
    scanner = findings.scanner
    if findings.exposure is not None or scanner.weighting not in (None, "sigma"):
        return
    residuals = scanner.residuals(findings.signal(index), **options)
    pairs = residuals[_some_edges(scanner.graph.adjacency)]
    pairs = pairs[:, np.isfinite(pairs).all(axis=0)]
    if not pairs.size:
        return
    name = findings.names[index]
    stated = options.get("sigma")
    if (stated is not None or scanner.weighting) and options.get("background") != "correlated":
        level = np.median(np.abs(pairs[0] - pairs[1])) / (np.sqrt(2) * _MEDIAN_SIZE)
        level /= stated if isinstance(stated, float | int) else 1
        if level > max(_NOISIER, 1 + _CLEAR * _MEDIAN_ERROR / np.sqrt(min(len(residuals), pairs.size))):
            yield (
                f"{name}: even neighbours differ {level:.2g} times as much as the stated noise allows, which "
                "alone gives a small p-value. Leave out --sigma, or add the variation between places to "
                "--noise."
            )
    if _uneven(pairs - np.nanmedian(residuals)):
        yield (
            f"{name}: some parts of the map are noisier than others, and may pass for clusters. For rates, "
            "give the counts and --population; for measurements, give each node's level with --noise."
        )


def _some_edges(adjacency: sparse.csr_array) -> Array:
    """(2, edges). Each edge is stored twice, and is used if the entry above the diagonal is drawn."""
    count = min(adjacency.nnz, 2 * _EDGES_USED)
    entries = np.sort(np.random.default_rng(0).choice(adjacency.nnz, count, replace=False))
    ends = np.array([np.searchsorted(adjacency.indptr, entries, "right") - 1, adjacency.indices[entries]])
    return ends[:, ends[0] < ends[1]]


def _uneven(pairs: Array) -> bool:
    """Whether a large value's neighbours on the other side of the median are large too."""
    low, high = np.sort(pairs[:, pairs[0] * pairs[1] < 0], axis=0)
    if len(low) * _UNEVEN < _CLEAR:
        return False
    a, b = (_centred_ranks(sizes) for sizes in (-low, high))
    return bool(a @ b > max(_UNEVEN, _CLEAR / np.sqrt(len(a))) * np.sqrt((a @ a) * (b @ b)))


def _centred_ranks(values: Array) -> Array:
    _, kinds, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (np.cumsum(counts) - counts / 2)[kinds] - len(values) / 2
