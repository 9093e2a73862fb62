"""Each subject's own level of noise, and the contrasts that allow for it.

Nothing here looks at the labels, so a test of exchangeable subjects stays exact. And weighted subjects are
alike in spread, so that a small group with more noise does not pass for a difference.
"""

from dataclasses import dataclass

import numpy as np

from .._base.checks import Array
from .study import NEGLIGIBLE, Study, less_span

_PRIOR_DOF = 4.0  # draws each variance toward their mean, as in Student's t; few windows say little
_QUIETEST = 1 / 16  # of the median variance, so that a blank map does not outweigh the rest
_PASSES = 3


@dataclass(frozen=True, eq=False)
class Weighing:
    weights: Array  # the reciprocal of each subject's spread
    basis: Array  # orthonormal, for the weighted nuisance
    variances: Array  # what differences are left after weighting; their mean is 1

    @classmethod
    def equal(cls, study: Study) -> "Weighing":
        ones = np.ones(len(study.labels))
        return cls(ones, study.nuisance, ones)

    @classmethod
    def of(cls, study: Study, gram: Array) -> "Weighing":
        """`gram` holds the inner products of the subjects' residual maps.

        The variances are those of restricted maximum likelihood, by its fixed point (Harville 1977).
        """
        weighing = cls.equal(study)
        if study.kind == "reference" or not gram.trace() > 0:  # one map's effect would pass for its noise
            return weighing
        prior = _PRIOR_DOF / (_PRIOR_DOF + _independent_windows(gram, study.nuisance))
        for _ in range(_PASSES if study.nuisance.size else 1):
            variances = weighing._residual_variances(gram) / weighing.weights**2
            variances = (1 - prior) * variances + prior * variances.mean()
            weights = 1 / np.sqrt(np.maximum(variances / np.median(variances), _QUIETEST))
            weighing = cls(weights, np.linalg.qr(study.nuisance * weights[:, None])[0], weighing.variances)
        left = weighing._residual_variances(gram)
        return cls(weighing.weights, weighing.basis, left / left.mean())

    def _residual_variances(self, gram: Array) -> Array:
        weighted = gram * np.outer(self.weights, self.weights)
        squares = np.maximum(_projected(weighted, self.basis).diagonal(), NEGLIGIBLE * weighted.trace())
        free = 1 - (self.basis**2).sum(axis=1)
        fitted = free < NEGLIGIBLE  # as a subject alone in its block is
        variances = squares / np.where(fitted, 1, free)
        return np.where(fitted, variances[~fitted].mean(), variances)

    def contrasts(self, labellings: Array) -> Array:
        """For each row, what turns residuals into a weighted least-squares score of unit variance."""
        weighted = labellings * self.weights
        rows = less_span(weighted, self.basis)
        norms = np.sqrt(rows**2 @ self.variances)[..., None]
        estimable = norms > 1e3 * NEGLIGIBLE * np.linalg.norm(weighted, axis=-1, keepdims=True)
        return np.divide(rows * self.weights, norms, out=np.zeros(rows.shape), where=estimable)

    def sums_of_squares(self, residuals: Array) -> Array:
        """Of each row, after weighted least squares on the nuisance."""
        squares = np.einsum("ij,ij,j->i", residuals, residuals, (self.weights**2).astype(residuals.dtype))
        loadings = residuals @ (self.basis * self.weights[:, None]).astype(residuals.dtype)
        return np.maximum(squares - np.einsum("ij,ij->i", loadings, loadings), 0)


def _projected(gram: Array, basis: Array) -> Array:
    return less_span(less_span(gram, basis).T, basis)


def _independent_windows(gram: Array, nuisance: Array) -> float:
    """Independent maps of this many values have correlations as large, beyond what the nuisance makes."""
    scales = np.sqrt(np.maximum(gram.diagonal(), NEGLIGIBLE * gram.trace()))
    expected = _projected(np.diag(scales**2), nuisance)
    spreads = np.sqrt(np.maximum(expected.diagonal(), NEGLIGIBLE * gram.trace()))
    excess = gram / np.outer(scales, scales) - expected / np.outer(spreads, spreads)
    np.fill_diagonal(excess, 0)
    return len(gram) * (len(gram) - 1) / max((excess**2).sum(), NEGLIGIBLE)
