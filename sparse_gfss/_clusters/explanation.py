"""One explanation of a whole signal: clusters of either sign, and a background of the cells in none.

With two raised regions, the ordinary rest of the map looks lowered against them, and often more strongly
than either looks raised. So the search is opened with each sign in turn, and takes out clusters until none
stands out. Both stories then fit the data. The one that leaves more of the map ordinary is kept.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._base.errors import InputError
from .looking import Look, Looker, Task, together
from .regions import redrawn, region_from
from .significance import HOPELESS, LEVEL, Verdict
from .subject import Region, Regions

DIRECTIONS = {"both": (1, -1), "raised": (1,), "lowered": (-1,)}
_EXPLAINED = 8  # clusters of each sign that are taken out of the background, however few are asked for
_CLEAR_WITHOUT_DRAWS = 7.0  # a log likelihood ratio of about 1,000, on average over the windows


class Found(NamedTuple):
    region: Region
    without: Regions  # the regions that its p-value and its figures leave out
    pvalue: float
    fitted: bool
    log_bayes_factor: float  # the log of the average likelihood ratio, over all windows of its sign


def explain(looker: Looker, max_clusters: int) -> Task[list[Found]]:
    """Strongest first. Without resamples, every p-value is 1."""
    story = _Story(looker, max_clusters)
    whole = yield from looker.look(frozenset())
    signs = looker.scan.search.signs
    openings = [sign for sign in signs if story.stands_out(whole, looker.first_verdict(whole), sign)]
    stories = yield from together([story.opened_with(sign) for sign in openings])
    kept = yield from story.settled(min(stories, key=story.share_of, default=[]))
    return (yield from story.with_runners_up(kept))


@dataclass(frozen=True)
class _Story:
    looker: Looker
    max_clusters: int

    def share_of(self, regions: list[Region]) -> float:
        shares = self.looker.scan.search.shares
        return sum(shares[region.rows].sum() * (region.stop - region.start) for region in regions)

    def _columns(self, verdict: Verdict, sign: int | None) -> list[int]:
        """Best first."""
        ranked = np.lexsort((-verdict.strengths, verdict.pvalues))
        return [int(k) for k in ranked if sign in (None, self.looker.scan.search.column_signs[k])]

    def stands_out(self, look: Look, verdict: Verdict, sign: int) -> bool:
        if not self.looker.budget.n_resamples:
            return self._average(look, sign) >= _CLEAR_WITHOUT_DRAWS
        return bool(verdict.pvalues[self._columns(verdict, sign)[0]] <= LEVEL)

    def _best(self, look: Look, verdict: Verdict, sign: int | None) -> Found | None:
        for column in self._columns(verdict, sign):
            refine = verdict.pvalues[column] <= HOPELESS or not self.looker.budget.n_resamples
            if region := region_from(self.looker, look, column, refine):
                return self._found(region, look, verdict, column)
        return None

    def _look(self, regions: list[Region]) -> Task[Look | None]:
        """None if too little is left to search."""
        if self.looker.subject.without(frozenset(regions)).kept.sum() < 2:
            return None
        try:
            return (yield from self.looker.look(frozenset(regions)))
        except InputError:  # the covariates need more nodes
            return None

    def opened_with(self, first: int) -> Task[list[Region]]:
        regions: list[Region] = []
        signs = sorted(self.looker.scan.search.signs, key=lambda sign: sign != first)
        most = max(self.max_clusters, _EXPLAINED)
        while look := (yield from self._look(regions)):
            verdict = self.looker.first_verdict(look)
            taken = [region.sign for region in regions]
            open_signs = (sign for sign in signs if taken.count(sign) < most)
            sign = next((sign for sign in open_signs if self.stands_out(look, verdict, sign)), None)
            if sign is None or (best := self._best(look, verdict, sign)) is None:
                break
            regions.append(best.region)
        return regions

    def settled(self, regions: list[Region]) -> Task[list[Found]]:
        """Each region is drawn and judged again without the others, and dropped if it needed them."""
        for number in range(len(regions) - 1):
            regions[number] = redrawn(self.looker, frozenset(regions) - {regions[number]}, regions[number])
        while True:
            looks = yield from together([self._look([r for r in regions if r is not own]) for own in regions])
            pairs = [(region, look) for region, look in zip(regions, looks, strict=True) if look]
            pairs.sort(key=self._first_order)
            found = []
            for rank, (region, look) in reversed(list(enumerate(pairs))):
                verdict = (self.looker.verdict if rank < self.max_clusters else self.looker.first_verdict)(
                    look
                )
                if not self.stands_out(look, verdict, region.sign):
                    regions = [other for other in regions if other is not region]
                    break
                found.append(self._judged(region, look, verdict))
            else:
                return sorted(found, key=self._order)

    def _judged(self, region: Region, look: Look, verdict: Verdict) -> Found:
        return self._found(region, look, verdict, self._columns(verdict, region.sign)[0])

    def _found(self, region: Region, look: Look, verdict: Verdict, column: int) -> Found:
        pvalue = float(verdict.pvalues[column])
        return Found(
            region, look.without, pvalue, bool(verdict.fitted[column]), self._average(look, region.sign)
        )

    def _average(self, look: Look, sign: int) -> float:
        return float(look.scores[self.looker.scan.search.signs.index(sign)])

    def _first_order(self, pair: tuple[Region, Look]) -> tuple[float, float]:
        region, look = pair
        return self._order(self._judged(region, look, self.looker.first_verdict(look)))

    @staticmethod
    def _order(found: Found) -> tuple[float, float]:
        return found.pvalue, -found.region.log_ratio

    def with_runners_up(self, found: list[Found]) -> Task[list[Found]]:
        """The next best regions, each without those before it. They stay in the others' background."""
        while len(found) < self.max_clusters:
            look = yield from self._look([item.region for item in found])
            if look is None or (best := self._best(look, self.looker.verdict(look), None)) is None:
                break
            if found and found[-1].pvalue > best.pvalue:
                best = best._replace(pvalue=found[-1].pvalue, fitted=found[-1].fitted)
            found.append(best)
            if self.looker.budget.n_resamples and best.pvalue > HOPELESS:
                break
        return found[: self.max_clusters]
