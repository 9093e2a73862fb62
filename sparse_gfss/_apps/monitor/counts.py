"""Counts: the likelihood of the latest cases in every window, averaged over windows and spans of time.

The whole map's level is taken from the history as far as it was steady there, and while the total agrees.
Otherwise the test is given each step's total, as Kulldorff's (2001) is, so a rise everywhere is no cluster.
"""

from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ..._base.checks import Array, shaped
from ..._base.errors import require
from ..._clusters.scan import Sighting
from ..._clusters.significance import location_and_scale
from ..._inference.results import Cluster
from ..._scanner.scanner import Scanner, model_of
from .count_search import SIGNS, CountSearch, RecentSums
from .readings import Verdict
from .usual import BATCH, DURING_ALARMS, WARM_UP, History, Learning
from .usual_counts import UsualCounts

_LENGTHS = (1, 2, 3, 5, 8)  # of the spans, in steps
_SLOW = 0.08  # the weight of the newest step in a running mean, for a rise too slow for them
_SPAN_PRIORS = (
    1,
    1,
    1,
    0.5,
    0.25,
    0.25,
)  # an older onset has had its chances; the last is the running mean's
_POISSON_SPREAD = 1.5  # of the scores; Poisson counts give no more, so a smaller one is not worth estimating
_MOST_TRUST = 0.9  # in the usual level of the whole map, against that of the latest totals
_STEADY_ODDS = 4.0  # log odds that this level holds; a total 2.8 standard deviations away makes them even
_FALLS = 0.1  # the prior odds of a fall against a rise; an outbreak is what is watched for
_DRIFT_PRIOR = 2.0  # cases, so that a quiet spell does not take a small node's rate to zero
_DRIFT_REACH = 4.0  # standard deviations, and as many cases: a larger excess moves the baseline no further

# The rows of a step's sums: its cases, then the expected cases, the excess and its weight under two levels.
_GIVEN_TOTAL = slice(1, 4)
_AS_USUAL = slice(4, 7)
_DISCOUNT_POWERS = np.array([1.0, 1, 1, 2, 1, 1, 2])  # a weight is a variance


class Tally(NamedTuple):
    """The last axis of each array is the node."""

    step: int
    alarms: int  # in this batch of steps; one is carried over if the last batch had a run
    recent: tuple[Array, ...]  # the sums of each single step, newest first
    running: Array  # the same for all steps, with older steps discounted
    usual: Array  # (2, nodes): running means of the cases, and of those that the history would expect
    pending: Array  # (3, nodes): this batch's sums of those two, and of 1

    @classmethod
    def fresh(cls, means: Array) -> "Tally":
        shape = (len(_DISCOUNT_POWERS), len(means))
        recent = (np.zeros(shape, np.float32),) * _LENGTHS[-1]
        return cls(-1, 0, recent, np.zeros(shape), np.array([means, means]), np.zeros((3, len(means))))


class Move(NamedTuple):
    tally: Tally
    departures: Array

    @property
    def informative(self) -> bool:
        return bool(np.isfinite(self.departures).sum() >= 2)


class CountWatch:
    def __init__(self, scanner: Scanner, learnt: dict[str, Any]) -> None:
        n_spans = len(_LENGTHS) + 1 if learnt["smoothing"] is None else 1
        require(
            shaped(learnt["expected"], "f", None, scanner.n_nodes)
            and len(learnt["expected"])
            and not (learnt["expected"] <= 0).any()
            and shaped(learnt["dispersions"], "f", scanner.n_nodes)
            and all(shaped(learnt[name], "f", n_spans, len(SIGNS)) for name in ("centre", "spread"))
            and shaped(learnt["swings"], "f", n_spans)
            and (learnt["swings"] >= 1).all()
            and all((learnt[name] > 0).all() for name in ("dispersions", "spread"))
            and 0 <= learnt["pace"] <= 1
            and 0 < (learnt["smoothing"] or _SLOW) <= 1,
            "its baseline does not fit its graph",
        )
        self._learnt = learnt
        self._rhos = scanner.rhos
        self._kept = 1 - (learnt["smoothing"] or _SLOW)
        self._expected = learnt["expected"]
        self._means = np.nan_to_num(self._expected.mean(axis=0))
        self._search = CountSearch.of(model_of(scanner), self._means, scanner.n_jobs)
        self._tally = Tally.fresh(self._means)
        self.null = learnt["null"]

    @classmethod
    def learn(cls, scanner: Scanner, history: History, learning: Learning) -> "CountWatch":
        usual = UsualCounts.learn(history, learning.period)
        pooling = usual.best_pooling()
        shape = (len(_LENGTHS) + 1 if learning.smoothing is None else 1, len(SIGNS))
        learnt = {
            "counts": True,
            "expected": usual.expected(pooling),
            "dispersions": usual.dispersions(pooling),
            "smoothing": learning.smoothing,
            "pace": learning.pace,
            "swings": np.ones(
                shape[0]
            ),  # the variance of each span's total, over what the nodes' own implies
            "centre": np.zeros(shape),
            "spread": np.ones(shape),
            "null": np.zeros(0),
        }
        watch = cls(scanner, learnt)
        squares = [
            [_squared_z(sums) for sums, _ in watch._summed(move.tally)]
            for moves in watch._replayed(history, max(len(history.order) - WARM_UP, 0), None)
            for move in moves
        ]
        learnt["swings"] = np.maximum(np.mean(squares, axis=0), 1)
        warm = watch._tally
        watch._tally = Tally.fresh(watch._means)
        tables = []
        for stretch in range(len(usual.sums)):
            watch._expected = usual.expected(pooling, stretch)
            for moves in watch._replayed(history, *usual.cuts[stretch : stretch + 2]):
                sighted = watch._sighted([move for move in moves if move.informative])
                tables += [[sighting.scores for sighting in sightings] for sightings in sighted]
        if tables:
            # Where cases are correlated in space or in time, each span has a null of its own.
            learnt["centre"], spread = location_and_scale(np.array(tables))
            learnt["spread"] = np.maximum(spread / _POISSON_SPREAD, 1)
            watch.null = learnt["null"] = np.sort(_pooled(watch._terms(np.array(tables))))
        watch._expected = learnt["expected"]
        watch._tally = warm
        return watch

    def _replayed(self, history: History, first: int, stop: int | None) -> Iterator[list[Move]]:
        for part, rows in history.chunks(first, stop):
            moves = self._moves(rows, history.steps[part], history.phases[part])
            self._tally = moves[-1].tally
            yield moves

    def _moves(self, rows: Array, steps: Array, phases: Array) -> list[Move]:
        moves: list[Move] = []
        for row, step, phase in zip(rows, steps.tolist(), phases.tolist(), strict=True):
            moves.append(self._advanced(moves[-1].tally if moves else self._tally, row, step, phase))
        return moves

    def _sighted(self, moves: list[Move]) -> list[list[Sighting]]:
        sightings = self._search.sight(span for move in moves for span in self._spans(move.tally))
        n_spans = len(self._learnt["centre"])
        return [sightings[first : first + n_spans] for first in range(0, len(sightings), n_spans)]

    def _terms(self, scores: Array) -> Array:
        """(..., spans, signs), on one footing."""
        priors = np.outer(_SPAN_PRIORS if self._learnt["smoothing"] is None else 1, [1, _FALLS])
        return (scores - self._learnt["centre"]) / self._learnt["spread"] + np.log(priors)

    def _drifted(self, tally: Tally) -> Tally:
        running = tally.alarms >= 2
        pace = self._learnt["pace"] * (DURING_ALARMS if running else 1)
        usual = tally.usual + pace * (tally.pending[:2] - tally.usual * tally.pending[2])
        return tally._replace(alarms=int(running), usual=usual, pending=np.zeros(tally.pending.shape))

    def _advanced(self, tally: Tally, row: Array, step: int, phase: int) -> Move:
        if step // BATCH != tally.step // BATCH:
            tally = self._drifted(tally)
        learnt = self._expected[phase % len(self._expected)]
        seen = np.isfinite(row) & np.isfinite(learnt)
        cases = np.where(seen, np.maximum(row, 0), 0)
        lately, at_first = tally.usual + max(_DRIFT_PRIOR * self._learnt["pace"], np.finfo(float).tiny)
        drift = lately / at_first
        usual = np.where(seen, learnt * drift, 0)
        dispersions = self._dispersions(usual * cases.sum() / (usual.sum() or 1))
        expected = usual * (cases / dispersions).sum() / ((usual / dispersions).sum() or 1)
        readings = [(mean, (cases - mean) / dispersions, mean / dispersions) for mean in (expected, usual)]
        newest = np.array([cases, *readings[0], *readings[1]])
        held = np.minimum(cases, expected + _DRIFT_REACH * (np.sqrt(dispersions * expected) + dispersions))
        pending = tally.pending + np.array([held, np.divide(expected, drift, where=seen, out=0 * held), seen])

        elapsed = max(step - tally.step, 1)
        skipped = [np.zeros(newest.shape, np.float32)] * (min(elapsed, _LENGTHS[-1]) - 1)
        recent = (newest.astype(np.float32), *skipped, *tally.recent)[: _LENGTHS[-1]]
        discounts = self._kept ** (elapsed * _DISCOUNT_POWERS)
        running = tally.running * discounts[:, None] + newest
        tally = Tally(step, tally.alarms, recent, running, tally.usual, pending)
        return Move(tally, np.where(seen, cases - usual, np.nan))

    def _summed(self, tally: Tally) -> Iterator[tuple[Array, float]]:
        """Each span's sums, and its skew."""
        sums = np.zeros(tally.running.shape)
        for length, own in enumerate(tally.recent if self._learnt["smoothing"] is None else (), 1):
            sums = sums + own
            if length in _LENGTHS:
                yield sums, 1.0
        yield tally.running, (1 - self._kept**2) / (1 - self._kept**3)

    def _spans(self, tally: Tally) -> Iterator[RecentSums]:
        for (sums, skew), swing in zip(self._summed(tally), self._learnt["swings"], strict=True):
            trust = _MOST_TRUST / swing * special.expit(_STEADY_ODDS - _squared_z(sums) / swing / 2)
            expected, excess, weight = (1 - trust) * sums[_GIVEN_TOTAL] + trust * sums[_AS_USUAL]
            yield RecentSums(sums[0], expected, excess, weight, weight.sum() * trust / (1 - trust), skew)

    def _dispersions(self, expected: Array) -> Array:
        """Extra variation may be a constant factor or grow with the mean, so the larger is allowed for."""
        dispersions = self._learnt["dispersions"]
        growth = np.divide(expected, self._means, out=np.ones(len(expected)), where=self._means > 0)
        return dispersions + np.maximum(dispersions - 1, 0) * np.maximum(growth - 1, 0)

    def judge(self, rows: Array, steps: Array, phases: Array, threshold: float) -> Iterator[Verdict]:
        for batch in np.split(np.arange(len(rows)), np.flatnonzero(np.diff(steps // BATCH)) + 1):
            moves = self._moves(rows[batch], steps[batch], phases[batch])
            alarms = 0
            for move, sightings in zip(moves, self._sighted(moves), strict=True):
                verdict = self._verdict(move, sightings)
                alarms += verdict.score > threshold
                self._tally = move.tally._replace(alarms=move.tally.alarms + alarms)
                yield verdict

    def _verdict(self, move: Move, sightings: list[Sighting]) -> Verdict:
        terms = self._terms(np.array([sighting.scores for sighting in sightings]))
        span, column = divmod(int(np.argmax(terms)), len(SIGNS))
        rows = self._search.window(sightings[span], column)

        def where() -> Cluster | None:
            chosen = next(islice(self._spans(move.tally), span, None))
            return self._search.cluster(chosen, rows, SIGNS[column], float(sightings[span].scores[column]))

        return Verdict(
            # A signal without values says nothing, whatever the spans remember.
            score=float(_pooled(terms) if move.informative else self.null[0]),
            rho=float(self._rhos[np.argmin(np.abs(self._rhos - self._search.sparsity(rows)))]),
            where=where,
            departures=move.departures,
            n_missing=int(np.isnan(move.departures).sum()),
            n_faulty=0,
        )

    def learnt(self) -> dict[str, Any]:
        return self._learnt

    def state(self) -> dict[str, Any]:
        return {"counts": self._tally._asdict() | {"recent": np.array(self._tally.recent)}}

    def restore(self, state: dict[str, Any]) -> None:
        if "changes" in state:  # a state of watch="roots" has no sums that these could take over
            self._tally = Tally.fresh(self._means)
            return
        saved = Tally(**state["counts"])
        fresh = Tally.fresh(self._means)
        shapes = [np.asarray(part).shape for part in fresh[2:]]
        require(
            all(isinstance(number, int) for number in saved[:2])
            and all(shaped(own, "f", *shape) for own, shape in zip(saved[2:], shapes, strict=True)),
            "its state does not fit its graph",
        )
        self._tally = saved._replace(recent=tuple(saved.recent))


def _pooled(terms: Array) -> Array:
    """Rounded, since few cases give many ties, and a tie with the threshold is no alarm."""
    return np.asarray(np.logaddexp.reduce(terms.reshape(*terms.shape[:-2], -1), axis=-1)).round(9)


def _squared_z(sums: Array) -> float:
    """Of the whole map's cases, against its usual level."""
    _, excess, weight = sums[_AS_USUAL].sum(axis=1)
    return float(excess**2 / weight) if weight > 0 else 0.0
