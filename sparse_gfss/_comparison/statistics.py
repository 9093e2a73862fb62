"""The statistics of a contrast. Each is linear or quadratic in it, so the maps are smoothed only once."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from .._base.checks import Array
from .._clusters.pyramid import Pyramid
from .._kernels.blocks import SLICE, WIDTH, lanes_of
from .._kernels.contrasts import POWER, contrast_powers
from .regression import NodeFits
from .study import Study
from .variances import moderated, walked
from .weighing import Weighing

_WINDOW_STEPS = 2  # of the walk, on each layer
_MINOR = 0.3  # the prior weight of single nodes, of edges and of the whole map's mean, beside a layer's 1
_FLAT = 1e-10  # a window with less of a node's variance holds only rounding
_PASSES = 2  # of the windows' scales and the subjects' weights in turn, for each depends on the other
_ROWS_AT_ONCE = 2**14


@dataclass(frozen=True, eq=False)
class WindowFamily:
    """Windows of one size. A contrast's product with a row is that window's z."""

    rows: Array  # (windows, subjects), with rows of zeros up to a multiple of four
    scales: Array  # what each window's averages were multiplied by
    weighing: Weighing
    prior: float
    depth: int | None  # the layer whose nodes are their centres; None if they cannot place a cluster
    steps: int

    @classmethod
    def of(
        cls, study: Study, averages: Array, prior: float, depth: int | None = None, steps: int = 0
    ) -> "WindowFamily":
        """It takes `averages` over."""
        weighing = Weighing.equal(study)
        for _ in range(_PASSES):
            variances = weighing.sums_of_squares(averages) / study.dof
            scales = _reciprocal_roots(moderated(_logarithms(variances), study.dof))
            weighing = Weighing.of(study, _gram(averages, scales))
        averages *= scales[:, None]
        spare = -len(averages) % SLICE
        rows = np.pad(averages, [(0, spare), (0, 0)]) if spare else averages
        return cls(rows, scales, weighing, prior, depth, steps)

    def scores(self, labellings: Array, sign: int) -> tuple[Array, Array]:
        """Each labelling's 8-norm of z over the windows, and its largest z. A sign of zero counts both.

        The norm is the sum of powered scores of Pan and others (2014). It nears the largest z for one small
        region, and adds up the evidence of a wide one or of several.
        """
        count, n_subjects = labellings.shape
        contrasts = np.zeros((count + -count % WIDTH, n_subjects), np.float32)
        contrasts[:count] = (sign or 1) * self.weighing.contrasts(labellings)
        blocks = np.ascontiguousarray(contrasts.reshape(-1, WIDTH, n_subjects).transpose(0, 2, 1))
        sums = np.zeros((len(blocks), WIDTH))
        peaks = np.zeros((len(blocks), WIDTH), np.float32)
        contrast_powers(self.rows, blocks, np.float32(0 if sign else -np.inf), sums, peaks, lanes_of(sums))
        return sums.ravel()[:count] ** (1 / POWER), np.sqrt(peaks.ravel()[:count], dtype=float)


@dataclass(frozen=True, eq=False)
class EnergyForm:
    """The GFSS of any contrast c of the maps Y is c' (Y F Y') c, and that matrix is small."""

    gram: Array
    weighing: Weighing

    @classmethod
    def of(cls, study: Study, gram: Array) -> "EnergyForm":
        return cls(gram, Weighing.of(study, gram))

    def scores(self, labellings: Array) -> Array:
        contrasts = self.weighing.contrasts(labellings)
        return np.sqrt(np.maximum(((contrasts @ self.gram) * contrasts).sum(axis=1), 0))


@dataclass(frozen=True, eq=False)
class Statistics:
    families: list[WindowFamily]
    forms: list[EnergyForm]
    sign: int  # 0 for either

    @classmethod
    def of(
        cls, study: Study, maps: Array, pyramid: Pyramid, sign: int, gram_of: Callable[[Array], Array]
    ) -> "Statistics":
        """`maps` is (nodes, subjects), from `standardised`. `gram_of` gives their Y F Y'.

        Edges and the GFSS see a difference but not its direction, so they join only a test of both.
        """
        forms = [] if sign else [EnergyForm.of(study, gram_of(maps))]
        families = [WindowFamily.of(study, maps.mean(axis=0, keepdims=True), _MINOR)]
        for depth, averages in enumerate(window_averages(pyramid, maps)):
            if not depth and not sign:  # a sharp border stands out from smooth noise
                families.append(WindowFamily.of(study, maps - averages, _MINOR))
            families.append(WindowFamily.of(study, averages, 1.0, depth, _WINDOW_STEPS))
        families.append(WindowFamily.of(study, maps.copy(), _MINOR, 0))
        return cls(families, forms, sign)

    @property
    def priors(self) -> Array:
        return np.array([family.prior for family in self.families] + [1.0] * len(self.forms))

    def scores(self, labellings: Array) -> tuple[Array, Array]:
        """A row for each labelling: of all the statistics, and of each family's largest z."""
        norms, peaks = zip(*(family.scores(labellings, self.sign) for family in self.families), strict=True)
        energies = [form.scores(labellings) for form in self.forms]
        return np.column_stack([*norms, *energies]), np.column_stack(peaks)


def standardised(study: Study, fits: NodeFits, pyramid: Pyramid) -> Array:
    """The residuals over each node's moderated spread, so that noisy nodes do not drown their windows.

    It takes `fits.residuals` over.
    """
    maps = fits.residuals
    squares = Weighing.of(study, _gram(maps, np.ones(len(maps), np.float32))).sums_of_squares(maps)
    live = (fits.spread > 0) & (squares > 0)
    log_squares = 2 * np.log(fits.spread, out=np.zeros(len(maps)), where=live)
    log_variances = log_squares + _logarithms(live * squares / np.maximum(fits.dof, 1))
    maps *= _reciprocal_roots(moderated(log_variances, fits.dof, pyramid.layers[0]) - log_squares)[:, None]
    return maps


def window_averages(pyramid: Pyramid, maps: Array) -> Iterator[Array]:
    """On each layer in turn. All their weights are positive."""
    for layer, sums in zip(pyramid.layers, pyramid.summed(maps), strict=True):
        first = layer.first_walk.matrix(len(sums)) if layer.merge is not None else layer.walk_matrix
        yield walked(layer, first @ sums, _WINDOW_STEPS - 1)


def _gram(rows: Array, scales: Array) -> Array:
    """The subjects' inner products, over the scaled rows."""
    gram = np.zeros((rows.shape[1], rows.shape[1]))
    for start in range(0, len(rows), _ROWS_AT_ONCE):
        part = rows[start : start + _ROWS_AT_ONCE] * scales[start : start + _ROWS_AT_ONCE, None]
        gram += part.T @ part
    return gram


def _logarithms(variances: Array) -> Array:
    return np.log(variances, out=np.full(len(variances), -np.inf), where=variances > _FLAT)


def _reciprocal_roots(log_variances: Array) -> Array:
    live = np.isfinite(log_variances)
    return np.exp(-log_variances / 2, out=np.zeros(len(live)), where=live).astype(np.float32)
