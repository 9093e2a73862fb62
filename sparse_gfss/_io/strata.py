"""Strata and censuses: who lives where and when, and which strata only sum up others."""

import re
from dataclasses import dataclass

import numpy as np

from .._base.checks import Array
from .._base.errors import require
from .._graph.ids import examples, unfloated
from .coded import Coded, crossed
from .dates import MICROSECOND, DateReader, tidy
from .merging import pooled
from .steps import DAY
from .table import plain_name
from .timeline import Timeline

_TOTAL = re.compile(r"(grand |sub ?)?totals?\b.*|all\b.*|both\b.*|overall|persons|gesamt|insgesamt|ensemble")
_MOST_LABELS = 100  # of a column that is searched for subtotals
_FEWEST_PLACES = 5  # in so many, a stratum does not equal a sum of others by chance
_ROUNDING = 0.01  # published populations are rounded, each by itself
_SUPPRESSED = 0.3  # of a total's cases may be missing from its parts
_YEAR = 365.2425 * DAY
_NEAR = 30  # years between the cases and a census that can speak of them


def stratum_label(cell: str) -> str:
    return unfloated(plain_name(cell))


def shared_strata(
    first: list[Coded], second: list[Coded], n_first: int, n_second: int
) -> tuple[Array, Array]:
    """The strata of two tables' rows, numbered alike."""
    columns = [np.zeros(n_first + n_second, int)]
    for one, other in zip(first, second, strict=True):
        labels = Coded.of(map(stratum_label, [*one.labels, *other.labels])).codes
        columns.append(labels[np.append(one.codes, len(one.labels) + other.codes)])
    strata = crossed(*columns)
    return strata[:n_first], strata[n_first:]


def summing_labels(column: Coded, places: Array, cases: Array, people: Array | None) -> list[int]:
    """The labels whose rows repeat those of others, as "All ages" does, or "65+" beside its parts."""
    n_labels = len(column.labels)
    if n_labels < 2:
        return []
    cells = places.astype(np.int64) * n_labels + column.codes
    size = (int(places.max()) + 1) * n_labels
    sums = [
        np.bincount(cells, np.nan_to_num(numbers), size).reshape(-1, n_labels)
        for numbers in (cases, people)
        if numbers is not None
    ]
    kept = list(range(n_labels))
    for label in np.argsort(-sums[-1].sum(axis=0), kind="stable").tolist():
        others = [k for k in kept if k != label]
        covers = others and sums[-1][:, label].sum() >= sums[-1][:, others].sum(axis=0).max()
        named = covers and _TOTAL.fullmatch(column.labels[label])
        if named or _is_sum(sums[0][:, label], sums[0][:, others]) or _is_rough_total(sums, label, others):
            kept.remove(label)
    return [label for label in range(n_labels) if label not in kept]


def _is_rough_total(sums: list[Array], label: int, others: list[int]) -> bool:
    """Whether its people are all the others', and so are its cases, but for some that were suppressed."""
    if len(sums) < 2 or sums[1][:, others].any(axis=0).sum() < 2:
        return False
    cases, people = (table[:, label] for table in sums)
    their_cases, their_people = (table[:, others].sum(axis=1) for table in sums)
    return bool(
        len(np.unique(people)) >= _FEWEST_PLACES
        and np.allclose(their_people, people, rtol=0, atol=_ROUNDING * np.minimum(people, 1000).max())
        and (cases >= their_cases).all()
        and their_cases.sum() >= (1 - _SUPPRESSED) * cases.sum()
    )


def _is_sum(own: Array, others: Array) -> bool:
    """Whether, place by place, these cases are the sum of the same two or more others."""
    from scipy.optimize import nnls

    if not 2 <= others.shape[1] <= _MOST_LABELS or len(np.unique(own[own > 0])) < _FEWEST_PLACES:
        return False
    if np.array_equal(others.sum(axis=1), own):
        return True
    try:
        members = np.rint(nnls(others, own)[0])
    except RuntimeError:
        return False
    enough = np.count_nonzero(own) >= _FEWEST_PLACES + others.shape[1]
    return bool(
        enough and members.max() == 1 and members.sum() >= 2 and np.array_equal(others @ members, own)
    )


def filled(table: Array, at: Array | None = None) -> Array:
    """Blanks in each column lie on the line between its known rows, and are level beyond them.

    `at` gives the rows' times, if they are uneven.
    """
    known = ~np.isnan(table)
    if known.all():
        return table
    n = len(table)
    rows = np.arange(n)[:, None]
    before = np.maximum.accumulate(np.where(known, rows, -1), axis=0)
    after = np.minimum.accumulate(np.where(known, rows, n)[::-1], axis=0)[::-1]
    before = np.where(before < 0, after, before).clip(0, n - 1)
    after = np.where(after == n, before, after)
    at = np.arange(n) if at is None else at
    along = (at[:, None] - at[before]) / np.maximum(at[after] - at[before], 1e-9) * (after > before)
    low = np.take_along_axis(table, before, 0)
    return low + along * (np.take_along_axis(table, after, 0) - low)


@dataclass(frozen=True)
class Census:
    """Rows of people, from a table of their own. Rows of one place, stratum and time add up."""

    places: Array
    strata: Array
    moments: Array
    people: Array

    @classmethod
    def of_places(cls, people: Array) -> "Census":
        """One number for each place, at all times."""
        zeros = np.zeros(len(people), int)
        return cls(np.arange(len(people)), zeros, zeros, people)

    def at(self, stratum: int, moments: Array | None, n_places: int) -> Array:
        """(moments, places). Without moments, the mean over the censuses' span."""
        rows = np.flatnonzero(self.strata == stratum)
        if not len(rows):
            return np.zeros((1 if moments is None else len(moments), n_places))
        censuses, which = np.unique(self.moments[rows], return_inverse=True)
        cells = which * n_places + self.places[rows]
        table = pooled(self.people[rows], cells, len(censuses) * n_places, "sum").reshape(-1, n_places)
        table = np.nan_to_num(filled(table, censuses))
        if moments is None:
            middles = (censuses[1:] + censuses[:-1]) / 2
            spans = np.diff(np.concatenate([censuses[:1], middles, censuses[-1:]]))
            return np.average(table, 0, spans if spans.any() else None)[None]
        position = np.interp(moments, censuses, np.arange(len(censuses)))
        low = position.astype(int)
        high = np.minimum(low + 1, len(censuses) - 1)
        return table[low] + (position - low)[:, None] * (table[high] - table[low])


def middle_year(timeline: Timeline | None) -> float:
    """Of the cases, if they have dates."""
    if timeline is None or timeline.steps.unit == "number":
        return 2000
    return float(1970 + timeline.starts.mean() / _YEAR)


def nearest_year(last_digits: int, near: float) -> int:
    return last_digits + 100 * round((near - last_digits) / 100)


def census_moments(cells: Coded, reader: DateReader, timeline: Timeline | None) -> Array:
    """On the timeline's scale. A year or a month stands for its middle."""
    labels = list(map(tidy, cells.labels))
    if len(labels) == 1:
        return np.zeros(len(cells))
    if timeline is not None and timeline.steps.unit == "number":
        return _numbers(labels, timeline)[cells.codes]
    if all(label.isdecimal() and len(label) <= 2 for label in labels):
        labels = [str(nearest_year(int(label), middle_year(timeline))) for label in labels]
    column = DateReader(reader.order, reader.zone, reader.weeks).column(labels)
    if not column.times.dated:
        require(
            timeline is None,
            f"The cases have dates, but the censuses plain numbers ({labels[0]}). Write them alike.",
        )
        return column.times.wall[column.codes][cells.codes].astype(float)
    spans = [column.reader.span(label, "A census") for label in labels]
    halves = np.array([(span.stop - span.start) / 2 / MICROSECOND for span in spans])
    return (column.times.wall[column.codes] + halves)[cells.codes]


def _numbers(labels: list[str], timeline: Timeline) -> Array:
    """Censuses beside cases whose times are plain numbers, which may be years of two digits."""
    require(
        all(label.lstrip("-").isdecimal() for label in labels),
        f"The cases' times are plain numbers, but the censuses' are not ({examples(labels, 3)}). Write them "
        "alike.",
    )
    numbers = np.array(list(map(float, labels)))
    low, high = timeline.starts[[0, -1]]
    if 0 <= low <= high < 100 and numbers.min() > 1500:
        numbers -= 100 * round((numbers.mean() - (low + high) / 2) / 100)
    reach = max(_NEAR, high - low)
    require(
        numbers.min() - reach <= high and low <= numbers.max() + reach,
        f"The cases' times run from {low} to {high}, far from the censuses' ({examples(labels, 3)}). Write "
        "them alike.",
    )
    return numbers
