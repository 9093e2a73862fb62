"""Decides which rows take part. Each that does not is put in the account, with its reason."""

from dataclasses import dataclass, field, replace

import numpy as np

from .._base.checks import Array
from .._base.errors import InputError, require, warn
from .._graph.ids import examples
from .account import Account
from .coded import crossed
from .merging import Roles, are_parts, rows_of_totals, superseded, varies
from .options import Calendar
from .repeats import judge_repeats
from .rows import Rows
from .strata import stratum_label, summing_labels
from .timeline import Schedule, schedule


@dataclass(frozen=True)
class Places:
    """The columns of the table to be."""

    ids: Array
    codes: Array  # each row's
    on_map: Array  # false for those that the graph lacks

    def __len__(self) -> int:
        return len(self.ids)


@dataclass(frozen=True)
class Sifted:
    rows: Rows
    places: Places
    roles: Roles
    account: Account
    schedule: Schedule | None = None
    strange: Array = field(default_factory=lambda: np.zeros(0))  # each step's cases that are off the map
    parts: bool = False  # whether the people of repeated rows add up

    def series(self, *more: Array) -> Array:
        """Groups the rows of one place and stratum."""
        return crossed(self.places.codes, *(column.codes for column in self.rows.strata.values()), *more)

    def reports(self) -> Array:
        """Groups the rows of one place, stratum and time."""
        return self.series(self.schedule.moments) if self.schedule else self.series()

    def cell_name(self, place: int, step: int) -> str:
        when = f" on {self.schedule.timeline.labels[max(step, 0)]}" if self.schedule else ""
        return f"{self.places.ids[place]}{when}"

    def without(self, dropped: Array, why: str) -> "Sifted":
        if not dropped.any():
            return self
        require(not dropped.all(), f"No row of {self.rows.path} is left to test: all are {why}.")
        self.account.count("rows_left_out", dropped.sum())
        self.account.set_aside(why, self.roles.total(self.rows.matrix[:, dropped]))
        kept = np.flatnonzero(~dropped)
        plan = self.schedule
        return replace(
            self,
            rows=self.rows.take(kept),
            places=replace(self.places, codes=self.places.codes[kept]),
            schedule=plan and replace(plan, index=plan.index[kept], moments=plan.moments[kept]),
        )


def sift(rows: Rows, places: Places, roles: Roles, calendar: Calendar, account: Account) -> Sifted:
    account.open_totals("cases" if roles.counts else "values", roles.total(rows.matrix))
    strata = {name: column.mapped(stratum_label) for name, column in rows.strata.items()}
    sifted = _without_summing_strata(Sifted(replace(rows, strata=strata), places, roles, account))
    if rows.times is not None:
        sifted = _within_study(sifted, calendar)
    return _with_repeats_judged(_on_the_map(sifted))


def _without_summing_strata(sifted: Sifted) -> Sifted:
    for name in sifted.rows.strata:
        rows = sifted.rows
        column = rows.strata[name]
        if labels := summing_labels(column, sifted.places.codes, rows.matrix[0], rows.baseline):
            warn(
                f"Leaving out the rows of {rows.path} whose {name} is "
                f"{examples(repr(column.labels[k]) for k in labels)}: they are totals of other strata, and "
                "would count each case twice."
            )
            sifted = sifted.without(np.isin(column.codes, labels), "in rows of totals")
    return sifted


def _within_study(sifted: Sifted, calendar: Calendar) -> Sifted:
    rows = sifted.rows
    roles = sifted.roles
    assert rows.times is not None
    series = sifted.series()
    cases = rows.matrix[0] if roles.counts else None
    plan = schedule(rows.times, sifted.places.codes, cases, calendar, series=series, where=rows.where)
    outside = plan.index >= plan.n_steps
    if not roles.counting.cumulative:  # earlier totals are what the first step starts from
        outside |= plan.index < 0
    if not outside.any():
        return replace(sifted, schedule=plan)
    # A place with no row in the period still has its people and its position, which its nearest rows state.
    distance = np.abs(plan.moments - plan.moments[~outside].mean() + 0.25)
    nearest = np.full(series.max() + 1, np.inf)
    np.minimum.at(nearest, series, np.where(outside, distance, -1))
    witness = outside & (distance == nearest[series])
    sifted.account.set_aside("outside the study period", roles.total(rows.matrix[:, witness]))
    baseline = np.where(witness, 0, rows.baseline) if roles.baseline == "trials" else rows.baseline  # type: ignore[arg-type]
    rows = replace(
        rows, matrix=np.where(witness, 0 if roles.counts else np.nan, rows.matrix), baseline=baseline
    )
    plan = replace(plan, index=np.where(witness, 0, plan.index))
    return replace(sifted, rows=rows, schedule=plan).without(outside & ~witness, "outside the study period")


def _on_the_map(sifted: Sifted) -> Sifted:
    strangers = ~sifted.places.on_map[sifted.places.codes]
    if plan := sifted.schedule:
        cases = np.nan_to_num(sifted.rows.matrix[0, strangers])
        sifted = replace(sifted, strange=np.bincount(plan.index[strangers].clip(0), cases, plan.n_steps))
    return sifted.without(strangers, "at places that are not on the map")


def _with_repeats_judged(sifted: Sifted) -> Sifted:
    rows = sifted.rows
    roles = sifted.roles
    reports = sifted.reports()
    if roles.counts and roles.picks and rows.times is not None:  # the times within a step still add up
        dropped = superseded(rows.matrix[0], reports, roles.how)
        return replace(sifted, roles=roles.adding()).without(dropped, f"by taking the {roles.how} of rows")
    if reports.max() + 1 == len(reports):
        return sifted
    people = rows.baseline if roles.has_people else None
    parts = people is not None and are_parts(people, reports)
    if parts and rows.counted:
        raise InputError(
            f"The cases of one place have different populations in {rows.path}. Name the column that tells "
            "them apart, with --stratum or --time."
        )
    # Strata that the user did not name lie within those that they did.
    if roles.counting.duplicates is None and not rows.counted and not (parts and rows.strata):
        judge_repeats(rows, sifted.places.ids[sifted.places.codes], reports, roles, parts)
    if not roles.adds_cases or not rows.names:
        return sifted
    if people is not None and not parts and (differing := varies(people, reports)[reports]).any():
        row = int(np.argmax(differing))
        warn(
            f"{rows.where(row)}: the rows of {sifted.places.ids[sifted.places.codes[row]]} differ in their "
            f"{roles.baseline}, unlike other places'. Their mean is used."
        )
    sizes = np.bincount(reports)
    if parts and sizes.min() < sizes.max() and not (rows.matrix == 0).any():
        warn(
            f"The {roles.baseline} in {rows.path} is added up over each place's rows, but no row has 0 "
            "cases. If such rows were left out, so were their people: put them back, or name the column of "
            "times with --time."
        )
    totals = rows_of_totals(people if parts and people is not None else rows.matrix[0], reports)
    if totals.any():
        warn(
            f"Leaving out {totals.sum():,} rows that are the totals of others, and would count each case "
            f"twice. The first is {rows.where(int(np.argmax(totals)))}."
        )
    return replace(sifted, parts=parts).without(totals, "in rows of totals")
