"""Least squares at each node, over the subjects that have a value there."""

from dataclasses import dataclass

import numpy as np

from .._base.checks import Array
from .study import Study, less_span

_CELLS_AT_ONCE = 2**17
_ROUNDING = 1e-13  # of a node's largest value: residuals as small as this are a constant's
_RIDGE = 1e-11  # lets gaps leave a term without subjects; the terms have unit norm
_LEAST_CONTRAST = 1e-8  # of its sum of squares; gaps that leave less have taken one side away


@dataclass(frozen=True, eq=False)
class NodeFits:
    """Arrays have an entry for each node."""

    residuals: Array  # (nodes, subjects), from the nuisance alone, over `spread`; zero where there is none
    spread: Array  # their root mean square; zero at a node that is constant
    dof: Array
    estimate: Array  # NaN where gaps leave too few subjects
    t: Array

    @classmethod
    def of(cls, study: Study, maps: Array, order: Array) -> "NodeFits":
        """`maps` is (subjects, nodes) with NaN at gaps, and `order` picks its columns."""
        n_subjects, n_nodes = maps.shape
        fits = cls(np.empty((n_nodes, n_subjects), np.float32), *np.empty((4, n_nodes)))
        size = max(_CELLS_AT_ONCE // n_subjects, 1)
        for start in range(0, n_nodes, size):
            part = slice(start, start + size)
            fits._put(part, study, maps[:, order[part]].astype(np.float64, order="C"))
        return fits

    def _put(self, part: slice, study: Study, values: Array) -> None:
        """A column of `values` for each node."""
        high = np.fmax.reduce(values)
        low = np.fmin.reduce(values)
        size = np.fmax(np.fmax(high, -low), np.finfo(float).tiny)
        values -= 0 if study.flips else low  # a large level would drown the differences in rounding
        values /= size
        residuals, dof, contrast_squares = _residuals(study, values)
        squares = np.einsum("ij,ij->j", residuals, residuals)
        testable = (dof >= 2) & (contrast_squares > _LEAST_CONTRAST * (study.contrast**2).sum())
        varying = (high > low) & (dof >= 1) & (squares > len(values) * _ROUNDING**2)
        with np.errstate(divide="ignore", invalid="ignore"):
            estimate = study.contrast @ residuals / contrast_squares
            left = np.maximum(squares - estimate**2 * contrast_squares, 0)
            t = estimate * np.sqrt(contrast_squares * (dof - 1) / left)
            spread = np.where(varying, np.sqrt(squares / dof), 0)
            self.residuals[part] = (residuals * np.where(varying, 1 / spread, 0)).T
        self.spread[part] = spread * size
        self.dof[part] = dof
        self.estimate[part] = np.where(testable, estimate * size, np.nan)
        self.t[part] = np.where(testable, np.where(varying, t, 0), np.nan)


def _residuals(study: Study, values: Array) -> tuple[Array, Array, Array]:
    """With zeros at gaps. Also each node's degrees of freedom, and what it keeps of the contrast's square."""
    basis = study.nuisance
    residuals = less_span(values.T, basis).T if basis.size else values.copy()
    dof = np.full(values.shape[1], float(study.dof))
    contrast_squares = np.full(values.shape[1], (study.contrast**2).sum())
    gappy = np.flatnonzero(np.isnan(values).any(axis=0))
    size = max(_CELLS_AT_ONCE // max(basis.size, 1), 1)
    for start in range(0, len(gappy), size):
        nodes = gappy[start : start + size]
        seen = ~np.isnan(values[:, nodes].T)
        terms = seen[:, :, None] * basis
        grams = terms.transpose(0, 2, 1) @ terms
        inverses = np.linalg.inv(grams + _RIDGE * np.eye(basis.shape[1]))
        targets = np.stack([np.nan_to_num(values[:, nodes].T), seen * study.contrast], axis=2)
        for _ in range(2):  # the second pass takes out what the ridge left
            targets -= terms @ (inverses @ (terms.transpose(0, 2, 1) @ targets))
        residuals[:, nodes] = targets[:, :, 0].T
        contrast_squares[nodes] = (targets[:, :, 1] ** 2).sum(axis=1)
        dof[nodes] = seen.sum(axis=1) - np.rint((grams * inverses).sum(axis=(1, 2)))
    return residuals, dof, contrast_squares
