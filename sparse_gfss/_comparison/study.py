"""What is known of the subjects: the labels under test, the nuisance, and how labels may move."""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np
from scipy import linalg

from .._base.checks import Array
from .._base.errors import require

Kind: TypeAlias = Literal["one sample", "paired", "two groups", "reference", "regression"]
NEGLIGIBLE = 1e-9  # of a norm: rounding alone leaves less


def unit_columns(matrix: Array) -> Array:
    norms = np.linalg.norm(matrix, axis=0)
    return matrix / np.where(norms > 0, norms, 1)


def less_span(rows: Array, basis: Array) -> Array:
    """Rows less their part in the span of orthonormal columns."""
    return rows - rows @ basis @ basis.T


@dataclass(frozen=True, eq=False)
class Study:
    """At each node, values = effect * labels + nuisance + noise. The null is that the effect is zero."""

    kind: Kind
    labels: Array  # ones, if signs are flipped
    nuisance: Array  # (subjects, terms), orthonormal
    blocks: Array  # numbered from zero
    adjusted: bool  # whether the nuisance holds covariates

    @classmethod
    def of(cls, kind: Kind, labels: Array, covariates: Array, blocks: Array | None) -> "Study":
        n = len(labels)
        varying = covariates[:, np.ptp(covariates, axis=0) > 0]
        terms = unit_columns(varying - varying.mean(axis=0))
        if kind in ("one sample", "paired"):
            blocks = np.arange(n) if blocks is None else blocks
        else:
            blocks = np.zeros(n, np.intp) if blocks is None else blocks
            require(
                any(np.ptp(labels[blocks == block]) for block in range(blocks.max() + 1)),
                "Labels move only within a block, and no block holds two different ones. If a block is one "
                "subject's repeated maps, average them, and compare the averages without blocks.",
            )
            terms = np.column_stack([unit_columns(np.eye(blocks.max() + 1)[blocks]), terms])
            labels = labels - labels.mean()
        nuisance = linalg.orth(terms, NEGLIGIBLE) if terms.size else terms
        study = cls(kind, labels, nuisance, blocks, bool(varying.size))
        require(
            study.dof >= 2,
            f"{n} subjects are too few: the comparison, its covariates and its blocks take "
            f"{nuisance.shape[1] + 1} terms, which leaves nothing to measure the noise by.",
        )
        require(
            np.linalg.norm(study.contrast) > 1e3 * NEGLIGIBLE * np.linalg.norm(labels),
            "The covariates and blocks determine what is being tested, so its effect cannot be told from "
            "theirs. Leave out the covariate that repeats it.",
        )
        return study

    @property
    def flips(self) -> bool:
        return self.kind in ("one sample", "paired")

    @property
    def dof(self) -> int:
        """What the nuisance leaves."""
        return len(self.labels) - self.nuisance.shape[1]

    @cached_property
    def contrast(self) -> Array:
        return less_span(self.labels, self.nuisance)

    @cached_property
    def _moved(self) -> Array:
        """Residual labels keep the contrast's shape (Dekker, Krackhardt and Snijders 2007).

        One map against references has a subject's worth of labels, and those are moved as they are.
        """
        if self.flips or self.kind == "reference" or not self.adjusted:
            return self.labels
        step = NEGLIGIBLE * np.abs(self.contrast).max()
        return np.round(self.contrast / step) * step  # so that ties are ties

    @cached_property
    def _members(self) -> list[Array]:
        return [np.flatnonzero(self.blocks == block) for block in range(self.blocks.max() + 1)]

    @cached_property
    def n_labellings(self) -> int:
        """The distinct ones, with the one that was observed."""
        if self.flips:
            return 2 ** len(self._members)
        total = 1
        for members in self._members:
            ties = np.unique(self._moved[members], return_counts=True)[1]
            total *= math.factorial(len(members)) // math.prod(map(math.factorial, ties.tolist()))
        return total

    def drawn(self, rng: np.random.Generator, count: int) -> Array:
        """Labellings at random, as rows."""
        if self.flips:
            return rng.choice([-1.0, 1.0], (count, len(self._members)))[:, self.blocks]
        rows = np.empty((count, len(self.labels)))
        for members in self._members:
            rows[:, members] = rng.permuted(np.tile(self._moved[members], (count, 1)), axis=1)
        return rows

    def enumerated(self) -> Array:
        """Every labelling, as rows. The one that was observed is first."""
        if self.flips:
            return 1.0 - 2 * (np.arange(self.n_labellings)[:, None] >> self.blocks & 1)
        rows = self._moved[None]
        for members in self._members:
            orders = _arrangements(self._moved[members])
            rows = np.repeat(rows, len(orders), axis=0)
            rows[:, members] = np.tile(orders, (len(rows) // len(orders), 1))
        return rows[np.argsort((rows != self._moved).any(axis=1), kind="stable")]

    def n_alike(self, rows: Array, two_sided: bool) -> int:
        """How many of these labellings no statistic can tell from the observed one."""
        cosines = unit_columns(self.contrast) @ unit_columns(less_span(rows, self.nuisance).T)
        return int(((np.abs(cosines) if two_sided else cosines) > 1 - NEGLIGIBLE).sum())


def _arrangements(values: Array) -> Array:
    """Each distinct order once. One value after another takes its places among those that are open."""
    rows = np.full((1, len(values)), np.nan)
    for value, count in zip(*np.unique(values, return_counts=True), strict=True):
        open_places = np.nonzero(np.isnan(rows))[1].reshape(len(rows), -1)
        choices = np.array(list(itertools.combinations(range(open_places.shape[1]), count)))
        rows = np.repeat(rows, len(choices), axis=0)
        np.put_along_axis(rows, open_places[:, choices].reshape(len(rows), count), value, axis=1)
    return rows
