"""Values of another kind than assumed. Each warning names the option that reads them rightly."""

import re

import numpy as np

from .._base.checks import Array
from .._base.errors import warn
from .merging import Roles
from .numbers import likely_code
from .rows import Rows
from .running_totals import looks_cumulative
from .table import plain_name

_LOOKED_AT = 4_000_000  # values of a large array, which may be on disk
_P_NAME = re.compile(r"(.*[ ._-])?(p|q|fdr|[pq][ ._-]?val(ue)?s?|p[ ._-]?adj\w*|adj[ ._-]?p)([ ._-].*)?")
_TINY_P = 1e-8  # shares and probabilities of other kinds seldom get so small beside ordinary ones
_NO_POSITION = (0, -1, -99, -999, -9999, 999, 9999)
_FEWEST_RATES = 10
_RATE_FALL = 0.7  # of the smaller places' rate: the larger ones' is seldom truly lower than this
_APART = 5  # times the usual distance between neighbours


def warn_of_codes(numbers: Array, what: str) -> None:
    numbers = np.asarray(
        numbers[: max(1, _LOOKED_AT // numbers.shape[1])] if numbers.ndim == 2 and numbers.size else numbers
    )
    if (code := likely_code(numbers)) is not None:
        warn(
            f"{what}: {code:.10g} occurs {(numbers == code).sum():,} times, far from the rest. If it means "
            f"no value, pass --missing={code:.10g} --nan-policy mask"
        )


def warn_of_numbers(rows: Rows) -> None:
    warn_of_codes(rows.matrix, f"The values of {rows.path}")
    for name, column in rows.traits.items():
        warn_of_codes(column, f"Column {name!r} of {rows.path}")
    if rows.baseline is not None:
        warn_of_codes(rows.baseline, f"The baseline of {rows.path}")


def warn_of_rates(rows: Rows) -> None:
    """Counts may be fractional, where cases were shared out, but they still grow with the population."""
    for name, row in zip(rows.names[:100], rows.matrix, strict=False):
        if rows.baseline is None or np.mean(row % 1 > 0) < 0.5:
            continue
        known = np.isfinite(row) & (rows.baseline > 0) & np.isfinite(rows.baseline)
        people = rows.baseline[known]
        if known.sum() < _FEWEST_RATES or people.max() < 2 * people.min():
            continue
        larger = people > np.median(people)
        if larger.any() and row[known][larger].sum() / people[larger].sum() < _RATE_FALL * (
            row[known][~larger].sum() / people[~larger].sum()
        ):
            warn(
                f"{name!r} holds fractions that do not grow with the population, so it looks like rates and "
                "not counts. Small places would stand out. Name the column of counts with --column."
            )


def warn_of_pvalues(names: list[str], matrix: Array) -> None:
    """The evidence in p-values lies in their smallest, which hardly differ from 0."""
    for name, row in zip(names[:100], matrix, strict=False):
        row = row[np.isfinite(row)]
        if len(row) and row.min() >= 0 and row.max() <= 1 and (inner := row[(row > 0) & (row < 1)]).size:
            named = _P_NAME.fullmatch(plain_name(name))
            if named or (inner.min() < _TINY_P and np.median(inner) > 0.05):
                warn(
                    f"{name!r} looks like p-values, in which 1e-15 differs little from 0.01. They must first "
                    "be turned into scores: pass --p-values."
                )
                return


def warn_of_kind(table: Array, rows: Rows, roles: Roles) -> None:
    """`table` is (steps, places), with NaN where there is no value."""
    values = table[np.isfinite(table)]
    if (roles.counts or not (values % 1).any()) and looks_cumulative(table):
        warn(
            f"The values of {rows.path} all but never fall at any place, so they look cumulative. If they "
            "are running totals, pass --cumulative (cumulative=True) to take their differences."
        )
    # Where most cells have no case, most of the others have one or two.
    elif roles.counts and 50 < len(values) < table.size / 2 and np.mean(values <= 3) < 0.15:
        warn(
            f"Most places and steps have no row in {rows.path}, yet {rows.names[0]!r} is seldom small, so it "
            "may not count cases. If each row is one case, pass --count-rows."
        )


def unplaced(points: Array) -> Array:
    """The points at 0, 0 or another stand-in for an unknown position, far from all the rest."""
    from scipy.spatial import KDTree

    lost = np.zeros(len(points), bool)
    for code in _NO_POSITION:
        there = (points == code).all(axis=1)
        if not there.any() or len(rest := points[~there & np.isfinite(points).all(axis=1)]) < 3:
            continue
        distance = np.hypot(*(rest - code).T).min()
        spacing = np.quantile(KDTree(rest).query(rest[:1000], 2)[0][:, 1], 0.9)
        heaped = there.sum() > 1 and distance > _APART * spacing > 0
        lost |= there & (heaped or distance > np.hypot(*np.ptp(rest, axis=0)))
    return lost
