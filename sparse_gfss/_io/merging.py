"""How rows that share a cell become one. A column's role decides.

Cases and trials add up. Readings are averaged. A population belongs to a place, a stratum and a time, however
many rows repeat it, and so does an expected count.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._base.checks import Array
from .coded import first_rows, grouped
from .options import Counting, Negative

_FEWEST_TOTALS = 5  # groups of rows: so many do not each hold their own total by chance


@dataclass(frozen=True, kw_only=True)
class Roles:
    counts: bool  # an absent row is then no cases, and otherwise no reading
    baseline: str | None = None  # the flag of a family of noise, or "margins"
    counting: Counting
    gaps: bool = False  # whether the user lets unknown values be passed over
    only_warn: bool = False  # of negative and blank counts: a table that is handed back can still be mended

    @property
    def how(self) -> str:
        return self.counting.duplicates or ("sum" if self.counts else "mean")

    @property
    def adds_cases(self) -> bool:
        return self.counts and self.how == "sum"

    @property
    def picks(self) -> bool:
        """Whether one of several rows stands for all."""
        return self.how in ("first", "last")

    def adding(self) -> "Roles":
        return replace(self, counting=replace(self.counting, duplicates="sum"))

    def total(self, values: Array) -> float:
        """What the laws conserve: the cases, or else the number of readings."""
        finite = np.isfinite(values)
        return float(values.sum(where=finite) if self.counts else finite.sum())

    @property
    def has_people(self) -> bool:
        return self.baseline in ("population", "expected")


class Cells(NamedTuple):
    values: Array  # NaN where they are unknown, or absent readings
    baseline: Array | None  # NaN where no row states it
    lost: Array  # how many of the cell's reports were blank


def pooled(column: Array, cells: Array, n_cells: int, how: str, used: Array | bool = True) -> Array:
    """Blanks take no part. A cell without a value is NaN."""
    used = used & ~np.isnan(column)
    if not used.all():
        column = column[used]
        cells = cells[used]
    if how in ("first", "last"):
        order = slice(None, None, -1 if how == "first" else 1)
        chosen = np.full(n_cells, np.nan)
        chosen[cells[order]] = column[order]
        return chosen
    counts = np.bincount(cells, minlength=n_cells)
    sums = np.bincount(cells, column, n_cells).astype(float, copy=False)
    sums[counts == 0] = np.nan
    return sums if how == "sum" else np.divide(sums, counts, out=sums, where=counts > 1)


def superseded(values: Array, reports: Array, how: str) -> Array:
    """All rows but the first or the last of each report. A blank yields to a number."""
    rows = np.arange(len(values), dtype=float)
    n = int(reports.max()) + 1
    chosen = pooled(rows, reports, n, how, ~np.isnan(values))
    chosen = np.where(np.isnan(chosen), pooled(rows, reports, n, how), chosen)
    return np.asarray(rows != chosen[reports])


def varies(column: Array, groups: Array) -> Array:
    """For each group, whether its rows differ. Blanks take no part."""
    n = int(groups.max()) + 1
    first = pooled(column, groups, n, "first")[groups]
    return np.bincount(groups, np.abs(column - first) > 1e-9 * np.abs(first), n) > 0


def are_parts(people: Array, reports: Array) -> bool:
    """Whether a report's rows each state their own people, as unnamed strata do, and not the same again."""
    stated = np.bincount(reports, people > 0)
    differing = varies(np.where(people > 0, people, np.nan), reports)
    return bool(2 * differing.sum() > (stated > 1).sum())


def merged(
    values: Array,
    baseline: Array | None,
    cells: Array,
    reports: Array,
    n_cells: int,
    roles: Roles,
    parts: bool,
) -> Cells:
    """`reports` groups the rows of one place, stratum and time; a cell may gather several.

    `parts` is the answer of `are_parts`.
    """
    listed = np.bincount(cells, minlength=n_cells) > 0
    seen = ~np.isnan(values)
    lost: Array = np.zeros(n_cells)
    if roles.baseline == "trials" and baseline is not None:
        seen &= ~np.isnan(baseline)
    if listed.sum() == len(cells) and seen.all():  # nothing to merge
        table = np.full(n_cells, 0.0 if roles.counts else np.nan)
        table[cells] = values
        if baseline is None:
            return Cells(table, None, lost)
        stated = np.full(n_cells, 0.0 if roles.baseline == "trials" else np.nan)
        stated[cells] = baseline
        return Cells(table, stated, lost)
    if roles.adds_cases and roles.baseline != "trials":
        reports = grouped(reports, int(reports.max()) + 1)[1]
        blanks = np.bincount(reports, ~seen)
        # A part's people leave with its blank. Otherwise a blank leaves the whole count unknown.
        unknown = blanks == np.bincount(reports) if parts else blanks > 0
        cell_of_report = cells[first_rows(reports)]
        lost = np.bincount(cell_of_report, unknown, n_cells)
        if baseline is not None:
            how = "sum" if parts else "mean"
            people = pooled(
                baseline, reports, len(unknown), how, (seen | unknown[reports]) if parts else True
            )
            baseline = pooled(people, cell_of_report, n_cells, "mean")
        seen &= ~unknown[reports]
        totals = pooled(values, cells, n_cells, "sum", seen)
        if not roles.has_people:
            totals[lost > 0] = np.nan
        return Cells(np.where(listed, totals, 0), baseline, lost)
    totals = pooled(values, cells, n_cells, roles.how, seen)
    if baseline is not None:
        # A baseline counts only beside a value, or a blank would lower the rate.
        used = seen | np.isnan(totals)[cells]
        if roles.baseline == "noise" and not roles.picks:
            baseline = np.sqrt(pooled(baseline**2, cells, n_cells, "sum", used))
            baseline /= 1 if roles.how == "sum" else np.maximum(np.bincount(cells, used, n_cells), 1)
        else:
            baseline = pooled(baseline, cells, n_cells, roles.how, used)
        if roles.baseline == "trials":
            baseline[~listed] = 0
    return Cells(np.where(listed | (not roles.counts), totals, 0), baseline, lost)


def rows_of_totals(column: Array, reports: Array) -> Array:
    """The rows that equal the sum of their report's other rows, if nearly every report has one."""
    column = np.nan_to_num(column)
    totals = np.bincount(reports, column)
    telling = np.bincount(reports, column > 0) >= 3
    is_total = np.isclose(2 * column, totals[reports], rtol=1e-9) & (np.bincount(reports) >= 3)[reports]
    has_total = np.bincount(reports, is_total) > 0
    if telling.sum() < _FEWEST_TOTALS or has_total[telling].mean() < 0.95:
        return np.zeros(len(column), bool)
    rows = np.flatnonzero(is_total)
    return np.isin(np.arange(len(column)), rows[np.unique(reports[rows], return_index=True)[1]])


def without_negatives(table: Array, negative: Negative) -> Array:
    return np.where(table < 0, 0.0 if negative == "zero" else np.nan, table)
