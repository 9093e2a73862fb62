"""One explanation of a whole signal: clusters of either sign, and a background of the cells in none.

With two raised regions, the ordinary rest of the map looks lowered against them, and is often the more
significant. But it lies nearer to the common level, as the majority must. So of the two signs' candidates,
the one that is smaller and further from that level is taken out first, until none stands out. Three laws
hold throughout: the background keeps half of the map, a cluster lies on its own side of the whole map's
level, and a cluster stands out without the others.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import accumulate, islice
from typing import NamedTuple

import numpy as np

from .._base.errors import InputError
from .looking import Look, Looker, Task, together
from .regions import redrawn, rough_region
from .search import ROUNDED_SHARE
from .significance import HOPELESS, LEVEL, ColumnPvalues
from .subject import Region, Regions

DIRECTIONS = {"both": (1, -1), "raised": (1,), "lowered": (-1,)}
_EXPLAINED = 8  # clusters of each sign that are taken out of the background, however few are asked for
_TURNS = 3  # for each of those: two signs, and some that give way to others
_RIVALS = 3  # kinds of candidate; each costs an outline
_MOST_TAKEN = 0.5  # of the map, by all clusters together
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
    regions, complete = yield from story.taken_out()
    if complete:  # otherwise no background is ordinary, and an outline would spread to fit what is left
        regions = story.redrawn(regions)
    return (yield from story.with_runners_up((yield from story.settled(regions))))


@dataclass(frozen=True)
class _Story:
    looker: Looker
    max_clusters: int

    def _share(self, region: Region) -> float:
        scan = self.looker.scan
        return scan.search.shares[region.rows].sum() * (region.stop - region.start) / scan.intervals.n_steps

    def _precedence(self, region: Region) -> float:
        """Its evidence, times the squared odds against its share: a half may as well be the background."""
        share = self._share(region) or 1.0
        return max(region.log_ratio - region.optimism, 1.0) * ((1 - share) / share) ** 2

    def _kept(self, regions: Iterable[Region]) -> list[Region]:
        """Those that there is room for, by precedence."""
        room = max(_MOST_TAKEN, self.looker.scan.search.max_share) * ROUNDED_SHARE
        kept: list[Region] = []
        for region in sorted(regions, key=self._precedence, reverse=True):
            if not kept or sum(map(self._share, [region, *kept])) <= room:
                kept.append(region)
        return kept

    def _columns(self, verdict: ColumnPvalues, sign: int | None) -> list[int]:
        """Best first."""
        ranked = np.lexsort((-verdict.strengths, verdict.pvalues))
        return [int(k) for k in ranked if sign in (None, self.looker.scan.search.column_signs[k])]

    def stands_out(self, look: Look, verdict: ColumnPvalues, sign: int) -> bool:
        if not self.looker.budget.n_resamples:
            return self._average(look, sign) >= _CLEAR_WITHOUT_DRAWS
        return bool(verdict.pvalues[self._columns(verdict, sign)[0]] <= LEVEL)

    def _best(
        self, look: Look, verdict: ColumnPvalues, sign: int, fits: Callable[[Region], bool]
    ) -> Found | None:
        """Of the few most significant kinds of candidate, the one that owes least to following the noise."""
        columns = self._columns(verdict, sign)
        pvalue = verdict.pvalues[columns[0]]
        # Only the first of the clusters that are not significant is worth a careful outline.
        hopeless = pvalue > (LEVEL if look.without else HOPELESS) and self.looker.budget.n_resamples
        rivals = [k for k in columns if hopeless or verdict.pvalues[k] <= max(LEVEL, pvalue)]
        roughs = (rough_region(self.looker, look, column) for column in rivals)
        usable = (rough for rough in roughs if rough and fits(rough.region))
        chosen = list(islice(usable, 1 if hopeless else _RIVALS))
        if not chosen:
            return None
        region, reading = max(chosen, key=lambda rough: rough.region.log_ratio - rough.region.optimism)
        if not hopeless:
            refined = redrawn(self.looker, look.without, region, reading)
            region = refined if fits(refined) else region
        return self._judged(region, look, verdict)

    def _look(self, regions: list[Region]) -> Task[Look | None]:
        """None if too little is left to search."""
        if self.looker.subject.without(frozenset(regions)).kept.sum() < 2:
            return None
        try:
            return (yield from self.looker.look(frozenset(regions)))
        except InputError:  # the covariates need more nodes
            return None

    def taken_out(self) -> Task[tuple[list[Region], bool]]:
        """The regions, and whether nothing stands out in what they leave."""
        regions: list[Region] = []
        most = max(self.max_clusters, _EXPLAINED)

        def fits(region: Region) -> bool:
            return region in self._kept([*regions, region])

        for _ in range(_TURNS * most):
            if (look := (yield from self._look(regions))) is None:
                break
            verdict = self.looker.first_verdict(look)
            signs = [sign for sign in self.looker.scan.search.signs if self.stands_out(look, verdict, sign)]
            taken = [region.sign for region in regions]
            bests = [self._best(look, verdict, sign, fits) for sign in signs if taken.count(sign) < most]
            rivals = [best.region for best in bests if best]
            if not rivals:
                return regions, not signs
            regions.append(max(rivals, key=self._precedence))
            regions = [region for region in regions if region in self._kept(regions)]
        return regions, False

    def redrawn(self, regions: list[Region]) -> list[Region]:
        """Each against the background that all of them leave. The last one already is."""
        regions = list(regions)
        for number in range(len(regions) - 1):
            regions[number] = redrawn(self.looker, frozenset(regions) - {regions[number]}, regions[number])
        return regions

    def settled(self, regions: list[Region]) -> Task[list[Found]]:
        """Each region is judged again without the others, and dropped if it needed them.

        They are ranked by the values themselves: by their ranks, a peak's broad foothills would come first.
        """
        regions = sorted(regions, key=lambda region: region.optimism - region.log_ratio)
        while True:
            looks = yield from together([self._look([r for r in regions if r is not own]) for own in regions])
            pairs = [(region, look) for region, look in zip(regions, looks, strict=True) if look]
            found = []
            for rank, (region, look) in reversed(list(enumerate(pairs))):
                verdict = (self.looker.verdict if rank < self.max_clusters else self.looker.first_verdict)(
                    look
                )
                its_own = len(pairs) == 1 or self.looker.subject.holds_up(region, look.without)
                if not (its_own and self.stands_out(look, verdict, region.sign)):
                    regions = [other for other in regions if other is not region]
                    break
                found.append(self._judged(region, look, verdict))
            else:
                return found[::-1]

    def _judged(self, region: Region, look: Look, verdict: ColumnPvalues) -> Found:
        column = self._columns(verdict, region.sign)[0]
        pvalue = float(verdict.pvalues[column])
        return Found(
            region, look.without, pvalue, bool(verdict.fitted[column]), self._average(look, region.sign)
        )

    def _average(self, look: Look, sign: int) -> float:
        return float(look.scores[self.looker.scan.search.signs.index(sign)])

    def _runner_up(self, look: Look) -> Found | None:
        verdict = self.looker.verdict(look)
        signs = self.looker.scan.search.column_signs[self._columns(verdict, None)]

        def fits(region: Region) -> bool:
            listed = [*look.without, region]
            return not self.stands_out(look, verdict, region.sign) or len(self._kept(listed)) == len(listed)

        bests = (self._best(look, verdict, sign, fits) for sign in dict.fromkeys(signs.tolist()))
        return next(filter(None, bests), None)

    def with_runners_up(self, found: list[Found]) -> Task[list[Found]]:
        """The next best regions, each without those before it. They stay in the others' background."""
        while len(found) < self.max_clusters:
            look = yield from self._look([item.region for item in found])
            if look is None or (best := self._runner_up(look)) is None:
                break
            found.append(best)
            if self.looker.budget.n_resamples and best.pvalue > HOPELESS:
                break
        return list(accumulate(found[: self.max_clusters], _no_surer_than))


def _no_surer_than(earlier: Found, later: Found) -> Found:
    if later.pvalue >= earlier.pvalue:
        return later
    return later._replace(pvalue=earlier.pvalue, fitted=earlier.fitted)
