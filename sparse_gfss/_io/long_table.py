"""From rows to a table of steps by places. A map is a table of one step.

Files, SaTScan's studies and DataFrames all come this way, so that the same laws hold for each.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._base.checks import Array
from .._base.errors import InputError, require, warn
from .._graph.ids import examples
from .account import Account
from .coded import crossed
from .gaps import find_gaps
from .merging import Roles, merged, pooled, without_negatives
from .options import Calendar
from .rows import Rows
from .running_totals import differenced, lapses, last_totals, starts_with_backlog, with_late_starts_judged
from .sifting import Places, Sifted, sift
from .strata import Census, filled
from .suspicions import warn_of_kind
from .timeline import Schedule, Timeline

CensusOf = Callable[[Rows, Schedule | None], tuple[Array, Census]]  # each row's stratum, and the people
_MOSTLY = 0.75  # of a step: months differ by less


@dataclass(frozen=True, kw_only=True)
class Tabulated:
    """The last axis is the place. What does not change in time has no other."""

    matrix: Array  # a row for each step, or else for each signal
    role: str | None  # of the baseline
    baseline: Array | None  # with strata or a census, the expected cases
    traits: dict[str, Array]
    timeline: Timeline | None = None
    made_gaps: bool = False  # whether some cells are NaN that the file did not leave blank

    def without_empty_steps(self) -> "Tabulated":
        """For a test of each step by itself."""
        kept = ~np.isnan(self.matrix).all(axis=1)
        if self.timeline is None or kept.all() or not kept.any():
            return self

        def part(table: Array) -> Array:
            return _steady(table[kept]) if table.ndim > 1 else table

        return replace(
            self,
            matrix=self.matrix[kept],
            baseline=None if self.baseline is None else part(self.baseline),
            traits={name: part(table) for name, table in self.traits.items()},
            timeline=replace(self.timeline, starts=self.timeline.starts[kept]),
        )

    def over_all_times(self, counts: bool) -> "Tabulated":
        """One map: the sum of the cases, or the mean of the readings."""
        seen = ~np.isnan(self.matrix)
        totals = np.nansum(self.matrix, axis=0) / (1 if counts else np.maximum(seen.sum(axis=0), 1))
        matrix = np.where(seen.any(axis=0), totals, np.nan)[None]
        baseline = None if self.baseline is None else np.nansum(self.baseline * seen, axis=0)
        return replace(self, matrix=matrix, baseline=baseline, timeline=None)


def tabulate(
    rows: Rows,
    places: Places,
    roles: Roles,
    calendar: Calendar,
    account: Account,
    *,
    census_of: CensusOf | None = None,
) -> Tabulated:
    require(
        len(rows.names) == 1 or not (rows.is_long or census_of),
        f"{rows.path} has several columns of values ({examples(rows.names)}). Choose one with --column.",
    )
    grid = _Grid(sift(rows, places, roles, calendar, account))
    if roles.counting.cumulative and roles.counts:  # a sum of running totals means nothing
        account.values.update(total_of="cases in the last totals", total_read=0.0, total_set_aside={})
    role = roles.baseline
    baseline: Array | None
    if rows.strata or census_of:
        matrix, baseline = grid.standardised(census_of)
        role = "expected"
    else:
        matrix, baseline = grid.one_map() if rows.times is None else grid.in_time()
    if roles.has_people and baseline is not None:
        matrix = grid.with_people(matrix, baseline)
    if role == "margins":
        matrix = grid.without_gaps(matrix)
    account.values["total_tested"] = roles.total(matrix[:, places.on_map])
    return Tabulated(
        matrix=matrix,
        role=role,
        baseline=None if baseline is None else _steady(baseline),
        traits={name: grid.trait(column) for name, column in grid.rows.traits.items()},
        timeline=grid.plan.timeline if grid.plan else None,
        made_gaps=grid.made_gaps,
    )


def _steady(table: Array) -> Array:
    """One row if nothing changes."""
    return table[0] if np.allclose(table, table[0], rtol=1e-12, atol=0, equal_nan=True) else table


class _Grid:
    """The cells that the rows fall into."""

    def __init__(self, sifted: Sifted) -> None:
        self.sifted = sifted
        self.rows = sifted.rows
        self.roles = sifted.roles
        self.account = sifted.account
        self.plan = sifted.schedule
        self.made_gaps = False
        steps = self.plan.index if self.plan else np.zeros(len(self.rows), int)
        self.earlier = int(steps.min() < 0)  # running totals from before the study make a step of their own
        self.shape = ((self.plan.n_steps if self.plan else 1) + self.earlier, len(sifted.places))
        self.size = self.shape[0] * self.shape[1]
        self.cells = (steps + self.earlier) * self.shape[1] + sifted.places.codes
        self.listed = self._listed(self.cells)
        self.account.values["rows_used"] = int(self.listed.sum())
        self.account.count("rows_merged", len(self.cells) - self.listed.sum())

    def _listed(self, cells: Array) -> Array:
        return np.bincount(cells, minlength=self.size).reshape(self.shape) > 0

    def trait(self, column: Array) -> Array:
        how = self.roles.how if self.roles.picks else "mean"
        return _steady(filled(pooled(column, self.cells, self.size, how).reshape(self.shape))[self.earlier :])

    def one_map(self) -> tuple[Array, Array | None]:
        rows = self.rows
        roles = self.roles
        if self.listed.sum() == len(rows):  # nothing to merge
            matrix = np.full((len(rows.names), self.size), 0.0 if roles.counts else np.nan)
            matrix[:, self.cells] = rows.matrix
            baseline = (
                None if rows.baseline is None else pooled(rows.baseline, self.cells, self.size, "first")
            )
        else:
            signals = rows.matrix if rows.names else np.zeros((1, len(rows)))
            maps = [
                merged(row, rows.baseline, self.cells, self.cells, self.size, roles, self.sifted.parts)
                for row in signals
            ]
            baseline = maps[0].baseline
            require(
                baseline is None
                or roles.baseline == "noise"
                or all(np.array_equal(baseline, np.asarray(one.baseline), equal_nan=True) for one in maps),
                "The signals are blank in different rows, so their populations would add up differently. "
                "Score one --column at a time.",
            )
            matrix = np.array([one.values for one in maps])[: len(rows.names)]
            self._account_for_merge(roles.total(rows.matrix), matrix)
        return self._not_negative(matrix), None if baseline is None else baseline[None]

    def in_time(self) -> tuple[Array, Array | None]:
        gaps = self._gaps()
        values, baseline = self._layer(slice(None), self.sifted.reports())
        return np.where(gaps, np.nan, values), baseline

    def with_people(self, table: Array, baseline: Array) -> Array:
        """Less the cases in cells where nobody lives."""
        lacking = (table > 0) & (baseline == 0)
        if not lacking.any():
            return table
        step, place = np.argwhere(lacking)[0]
        self._leave_out(
            f"{self.sifted.cell_name(place, step)} has cases but no population", table[lacking].sum()
        )
        return np.where(lacking, np.nan, table)

    def _leave_out(self, fault: str, cases: float) -> None:
        require(self.roles.gaps, f"{fault}. Correct that, or pass --nan-policy mask to leave such cases out.")
        warn(f"{fault}. {cases:,.0f} such cases are left out.")
        self.account.set_aside("without a population", cases)

    def without_gaps(self, table: Array) -> Array:
        """For the permutation model, in which a step or a place without any case takes no part."""
        unknown = np.isnan(table) & self.sifted.places.on_map
        unknown[(unknown == self.sifted.places.on_map).all(axis=1)] = False
        partial = unknown.any(axis=0)
        if partial.any():
            warn(
                f"The permutation model takes no gaps, so the {partial.sum():,} places that have some "
                f"({examples(self.sifted.places.ids[partial], 6)}) are left out at all times."
            )
            self.account.set_aside("at places with gaps", np.nansum(table[:, partial]))
        return np.where(partial | np.isnan(table), 0, table)

    def standardised(self, census_of: CensusOf | None) -> tuple[Array, Array]:
        """Observed and expected cases, if each stratum had one rate everywhere and always (indirectly)."""
        rows = self.rows
        roles = self.roles
        strata = crossed(np.zeros(len(rows), int), *(column.codes for column in rows.strata.values()))
        census = None
        if census_of:
            strata, census = census_of(rows, self.plan)
        gaps = self._gaps()
        reports = self.sifted.reports()
        observed = np.zeros(gaps.shape)
        expected = np.zeros(gaps.shape)
        blank = gaps.copy()
        known = np.zeros(gaps.shape, bool)
        unlisted = 0
        for own in _members(strata):
            cases, people = self._layer(own, reports)
            cases[gaps] = np.nan
            if census:
                people = census.at(
                    strata[own[0]], self.plan.timeline.middles if self.plan else None, self.shape[1]
                )
                people = people * (self.plan.parts[:, None] if self.plan else 1)
            elif people is None:  # cases alone: the stratum's own totals by step and by place
                people = np.outer(np.nansum(cases, axis=1), np.nansum(cases, axis=0))
            else:
                unlisted += (np.isnan(people).all(axis=0) & self.listed.any(axis=0)).sum()
            self._drop_cases_without_people(cases, people, own)
            exposure = np.where(np.isnan(cases), 0, np.nan_to_num(people))
            require((exposure >= 0).all(), f"A population in {rows.path} is negative. Correct it.")
            # Expected counts that the table states are standardised already.
            rate = 1 if roles.baseline == "expected" else np.nansum(cases) / (exposure.sum() or 1)
            observed += np.nan_to_num(cases)
            expected += rate * exposure
            blank |= np.isnan(cases)
            known |= exposure > 0
        if unlisted:
            warn(
                f"{rows.path} gives no population for {unlisted:,} pairs of a place and a stratum, which are "
                "taken to have no people. If rows without cases were left out, put them back."
            )
        if rows.strata:
            self.account.note(f"standardised over {len(np.unique(strata)):,} strata")
        return np.where(blank & ~known, np.nan, observed), expected

    def _drop_cases_without_people(self, cases: Array, people: Array, own: Array) -> None:
        lacking = (cases > 0) & (np.isnan(people) | (not np.nansum(people)))
        if not lacking.any():
            return
        step, place = np.argwhere(lacking)[0]
        stratum = ", ".join(repr(column[own[0]]) for column in self.rows.strata.values())
        within = f" in the stratum {stratum}" if stratum else ""
        fault = f"{self.sifted.cell_name(place, step)} has cases but no population{within}"
        self._leave_out(fault, cases[lacking].sum())
        cases[lacking] = np.nan

    def _layer(self, own: Array | slice, reports: Array) -> tuple[Array, Array | None]:
        """One stratum's values and baseline, as (steps, places)."""
        rows = self.rows
        roles = self.roles
        plan = self.plan
        cumulative = roles.counting.cumulative
        total = roles.total(rows.matrix[0, own])
        if plan and cumulative:  # a step's total is the last that it has
            own = np.arange(len(rows))[own]
            rank = np.where(np.isnan(rows.matrix[0, own]), -1, plan.moments[own])
            last = np.full(self.size, -1)
            np.maximum.at(last, self.cells[own], rank)
            own = own[rank == last[self.cells[own]]]
        cells = self.cells[own]
        stated = None if rows.baseline is None else rows.baseline[own]
        flat = merged(rows.matrix[0, own], stated, cells, reports[own], self.size, roles, self.sifted.parts)
        values = flat.values.reshape(self.shape)
        baseline = None if flat.baseline is None else flat.baseline.reshape(self.shape)
        covered = plan.parts[:, None] if plan else np.ones((1, 1))
        if cumulative and roles.counts:
            total = roles.total(last_totals(values))
            self.account.values["total_read"] += total
        if cumulative:
            values, baseline = self._new_cases(values, baseline, self._listed(cells))
        elif roles.has_people and roles.adds_cases and baseline is not None:
            # A blank day costs its week a day's share of the people.
            known = covered - flat.lost.reshape(self.shape)
            values = np.where(known > 0, np.nan_to_num(values, posinf=np.inf), np.nan)
            covered = np.where(known > 0, known, covered)
        if roles.counts and not (roles.gaps or cumulative or roles.only_warn):
            self._refuse_blanks(np.arange(len(rows))[own][np.isnan(values).ravel()[cells]])
        if baseline is not None:
            baseline = (baseline if roles.baseline == "trials" else filled(baseline))[self.earlier :]
            if plan and roles.has_people and roles.adds_cases:
                baseline = baseline * (covered / plan.parts.max())
        values = values[self.earlier :]
        self._account_for_merge(total, values)
        return self._not_negative(values), baseline

    def _account_for_merge(self, total: float, table: Array) -> None:
        roles = self.roles
        why = "beside blanks" if roles.adds_cases else f"by taking the {roles.how} of rows"
        if roles.counting.cumulative:
            why = (
                "for steps that are not tested, or totals that start again"
                if roles.counts
                else "by taking differences"
            )
        change = total - roles.total(table)
        if abs(change) > 1e-9 * abs(total):
            self.account.set_aside(why, change)

    def _refuse_blanks(self, unknown: Array) -> None:
        if len(unknown):
            row = unknown[np.argmax(np.isnan(self.rows.matrix[0, unknown]))]
            step, place = divmod(self.cells[row], self.shape[1])
            raise InputError(
                f"{self.rows.where(row)}: a count of {self.sifted.cell_name(place, step)} is blank, and "
                "unknown is not zero. Fill it in, or pass --nan-policy mask to leave such cells out."
            )

    def _new_cases(self, totals: Array, baseline: Array | None, listed: Array) -> tuple[Array, Array | None]:
        assert self.plan
        labels = ["", *self.plan.timeline.labels][1 - self.earlier :]
        if (lapsed := lapses(totals) & listed).any():
            step, place = np.argwhere(lapsed)[0]
            warn(
                f"{lapsed.sum():,} running totals fall to 0 and then resume, as that of "
                f"{self.sifted.cell_name(place, step - self.earlier)} does. They are taken as unknown."
            )
        new, resets = differenced(np.where(lapsed, np.nan, totals), listed)
        if resets.any():
            warn(f"The running totals are taken to start again on {examples(np.array(labels)[resets])}.")
        first = int(np.argmax(listed.any(axis=1)))
        if first >= self.earlier and starts_with_backlog(new[first:]):
            warn(f"The first totals, of {labels[first]}, hold earlier cases too, so that step is left out.")
            new[: first + 1] = np.nan
        new = with_late_starts_judged(new, listed, self.sifted.places.ids, self.roles.gaps)
        if baseline is not None and self.roles.baseline == "trials":
            baseline = differenced(np.where(lapses(baseline), np.nan, baseline), listed).table
            unusable = np.isnan(baseline) | (baseline < np.maximum(new, 0))
            new[unusable] = np.nan
            baseline[unusable] = np.nan
        self.made_gaps |= bool(np.isnan(new[self.earlier :]).any())
        return new, baseline

    def _not_negative(self, table: Array) -> Array:
        roles = self.roles
        told = roles.counting.negative
        if not ((roles.counts or told) and (negative := table < 0).any()):
            return table
        if told:
            self.account.set_aside("without negative counts", table[negative].sum())
            self.account.note(
                f"{negative.sum():,} negative counts taken as {'zero' if told == 'zero' else 'gaps'}"
            )
            self.made_gaps |= told == "mask"
            return without_negatives(table, told)
        step, place = np.argwhere(negative)[0]
        what = "new count" if roles.counting.cumulative else "count"

        message = (
            f"In {self.rows.path}, the {what} of {self.sifted.cell_name(place, step)} is negative "
            f"({table[step, place]:g}; {negative.sum():,} such counts). If they revise earlier reports, pass "
            f"--negative zero (negative=) to take them as 0, or --negative mask to leave them out."
        )
        require(roles.only_warn, message)
        warn(message)
        return table

    def _gaps(self) -> Array:
        """The absent cells that are not zeros."""
        plan = self.plan
        roles = self.roles
        gaps = np.zeros(self.shape, bool)[self.earlier :]
        if plan is None:
            return gaps
        notes = [f"{plan.n_steps:,} steps of {plan.timeline.steps}"]
        if not roles.counting.cumulative:
            table = pooled(self.rows.matrix[0], self.cells, self.size, roles.how).reshape(self.shape)
            on_map = self.sifted.places.on_map
            if not self.rows.counted:
                warn_of_kind(table[~plan.void][:, on_map], self.rows, roles)
            if roles.counts:
                gaps = find_gaps(table, self.listed, self.sifted)
            fate = {"trials": "no trials"}.get(roles.baseline or "", "zero" if roles.counts else "missing")
            for cells, taken in ((~self.listed & ~gaps, fate), (gaps, "unknown")):
                if count := cells[:, on_map].sum():
                    notes.append(f"{count:,} absent rows taken as {taken}")
        if roles.adds_cases and roles.baseline is None and plan.parts[-1] < _MOSTLY * plan.parts.max():
            warn(
                f"The data covers only part of the last step, {plan.timeline.labels[-1]}, so its counts are "
                "low."
            )
        self.account.note(", ".join(notes))
        self.made_gaps |= bool(gaps.any()) or not roles.counts
        return gaps


def _members(groups: Array) -> Iterator[Array]:
    order = np.argsort(groups, kind="stable")
    yield from np.split(order, np.flatnonzero(np.diff(groups[order])) + 1)
