"""Where the contrast is not zero: the strongest window, the region around it, and then the next.

`locate` must work out a background, since one map has no other level to be measured by. Here the level is
zero, so a region needs no others to be explained. A window's p-value is Westfall and Young's (1993), from the
largest z of each labelling, and so holds whatever is true elsewhere.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._base.checks import Array
from .._clusters.field import Field
from .._clusters.outline import outline, unrefined
from .._clusters.search import Search
from .._clusters.significance import HOPELESS, LEVEL
from .._clusters.windows import Windows
from .._noise.protocol import VarianceFunction
from .relabelling import Tails, share_as_high
from .statistics import Statistics, WindowFamily, window_averages

_FRINGES = 3  # for each cluster asked for: how many peaks may prove to be the border of an earlier one
_BOUNDLESS = 1e6  # times the nodes: a background of this weight stays at zero, whatever a region holds


class Peak(NamedTuple):
    evidence: float
    sign: int
    family: WindowFamily
    z: Array  # of each of the family's windows, with the peak's sign taken off


@dataclass(frozen=True, eq=False)
class Finding:
    rows: Array
    sign: int
    pvalue: float
    log_bayes_factor: float  # of its peak, against the null's best
    optimism: float  # the share of its squared z that the choice of its outline accounts for


@dataclass(frozen=True, eq=False)
class PeakSearch:
    windows: Windows
    families: list[WindowFamily]
    signs: tuple[int, ...]
    tails: Tails
    null: Array  # each labelling's best evidence
    contrast_maps: Array  # (nodes, families): the observed contrast, under each family's weights
    z: list[Array]

    @classmethod
    def of(
        cls, windows: Windows, statistics: Statistics, maps: Array, labels: Array, peaks: Array
    ) -> "PeakSearch":
        placing = [family.depth is not None for family in statistics.families]
        families = [family for family in statistics.families if family.depth is not None]
        tails = Tails.of(peaks[:, placing], np.array([family.prior for family in families]))
        contrasts = np.array([family.weighing.contrasts(labels) for family in families], np.float32)
        return cls(
            windows,
            families,
            (statistics.sign,) if statistics.sign else (1, -1),
            tails,
            tails.evidence(peaks[:, placing]).max(axis=1),
            maps @ contrasts.T,
            [(own.rows @ row)[: len(own.scales)] for own, row in zip(families, contrasts, strict=True)],
        )

    def findings(self, max_clusters: int, least_pvalue: float) -> list[Finding]:
        """Strongest first, up to the first that is hopeless."""
        found: list[Finding] = []
        free = np.ones(len(self.contrast_maps), bool)
        for _ in range((1 + _FRINGES) * max_clusters):
            if (peak := self._strongest(free)) is None:
                break
            pvalue = max(share_as_high(self.null, peak.evidence), least_pvalue)
            if len(found) == max_clusters and pvalue > LEVEL:
                break
            finding = self._around(peak, free, pvalue)
            free[finding.rows] = False
            if (earlier := self._touched(found, finding)) is not None:
                if pvalue <= LEVEL:
                    found[earlier] = replace(
                        found[earlier], rows=np.union1d(found[earlier].rows, finding.rows)
                    )
            elif len(found) < max_clusters:
                found.append(finding)
            else:
                break
            if pvalue > HOPELESS:
                break
        return found

    def _strongest(self, free: Array) -> Peak | None:
        """A window counts for no more than it did at first, and no more than its free nodes make it."""
        best = None
        for column, (family, left) in enumerate(zip(self.families, self._z_of(free), strict=True)):
            for sign in self.signs:
                z = np.minimum(sign * self.z[column], sign * left)
                evidence = self.tails.evidence_of(column, float(z.max()))
                if z.max() > 0 and (best is None or evidence > best.evidence):
                    best = Peak(evidence, sign, family, z)
        return best

    def _z_of(self, free: Array) -> list[Array]:
        if free.all():
            return self.z
        pyramid = self.windows.pyramid
        maps = self.contrast_maps * free[:, None]
        averages = list(window_averages(pyramid, maps))
        open_centres = [count > 0 for count in pyramid.summed(free.astype(np.float32))]
        scores = []
        for column, family in enumerate(self.families):
            depth = family.depth or 0
            own = averages[depth] if family.steps else maps
            scores.append(own[:, column] * family.scales * open_centres[depth])
        return scores

    def _around(self, peak: Peak, free: Array, pvalue: float) -> Finding:
        """The piece above half of the peak, redrawn by the models of shape that `locate` uses."""
        pyramid = self.windows.pyramid
        depth = peak.family.depth or 0
        centre = np.argmax(peak.z, keepdims=True)
        piece = pyramid.rows_of(depth, _ending_in(centre, np.flatnonzero(peak.z >= peak.z.max() / 2)))
        core = pyramid.rows_of(depth, centre)
        column = self.families.index(peak.family)
        values = self.contrast_maps[:, column].astype(float) * free
        field = Field(values, free.astype(float), _BOUNDLESS * len(free), VarianceFunction(), peak.sign)
        search = Search(self.windows, np.full(len(free), 1 / len(free)), None, 1.0, self.signs)
        drawn = outline(search, field, piece, free, pvalue <= HOPELESS)
        if drawn is None or not np.isin(core, drawn.rows).any():  # the p-value belongs to the peak
            rows = _ending_in(core[free[core]][-1:], piece[free[piece]])
            drawn = unrefined(pyramid, field, pyramid.rows_of(0, rows))
        optimism = drawn.optimism / max(2 * field.log_ratio(drawn.rows), 1.0)
        log_bayes_factor = float(peak.z.max() ** 2 - self.tails.bars[column] ** 2) / 2
        return Finding(drawn.rows, peak.sign, pvalue, log_bayes_factor, optimism)

    def _touched(self, found: list[Finding], finding: Finding) -> int | None:
        """The first earlier region of its sign that it borders on."""
        neighbours = self.windows.pyramid.layers[0].adjacency[finding.rows].indices
        alike = (k for k, other in enumerate(found) if other.sign == finding.sign)
        return next((k for k in alike if np.isin(neighbours, found[k].rows).any()), None)


def _ending_in(last: Array, nodes: Array) -> Array:
    return np.append(np.setdiff1d(nodes, last), last)
