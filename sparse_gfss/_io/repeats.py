"""What the user is told of rows that repeat a report, when nothing says how to merge them."""

import re
import shlex

import numpy as np

from .._base.checks import Array
from .._base.errors import InputError, warn
from .._graph.ids import examples
from .coded import crossed
from .merging import Roles, varies
from .rows import Rows

_TIME_OF_DAY = re.compile(r":|\d{10}|\dT\d")
_YEAR = re.compile(r"(19|20)\d\d")
_COLUMNS_TRIED = 50
_LABELS_A_ROW = 2  # of the largest report: a column with more is a measurement, and differs by chance


def judge_repeats(rows: Rows, places: Array, reports: Array, roles: Roles, parts: bool) -> None:
    """`places` holds each row's id, and `parts` is the answer of `are_parts`."""
    again = np.flatnonzero(np.bincount(reports)[reports] > 1)
    repeats = _in_words(rows, places, reports, again)
    hints = _telling_column(rows, reports, again)
    if rows.times is not None and _TIME_OF_DAY.search(rows.times[again[0]]):
        hints += " If clocks went back then, give --timezone."
    if not roles.counts:
        others = ", or pick rows with --where" if rows.times is None else ""
        raise InputError(
            f"{repeats}. Pass --duplicates mean, sum, first or last (duplicates=) to merge their "
            f"rows{others}.{hints}"
        )
    if parts:
        if rows.times is None and not hints:
            hints = " If they are years, name that column with --time, or pick one with --where."
        raise InputError(
            f"{repeats}, with other populations. If those rows are age groups or the like, name their column "
            f"with --stratum, or pass --duplicates sum to add up cases and people.{hints}"
        )
    columns = [column for column in (*rows.matrix, rows.baseline) if column is not None]
    differing = np.any([varies(column, reports) for column in columns], axis=0)
    with_cases = np.bincount(reports, np.nan_to_num(rows.matrix).any(axis=0)) > 0
    with_cases &= np.bincount(reports) > 1
    if with_cases.any() and not (differing & with_cases).any():
        raise InputError(
            f"{repeats}, with the same counts. If those rows are copies, pass --duplicates first; if they "
            f"are further cases, --duplicates sum.{hints}"
        )
    warn(
        f"{repeats}. Their cases are added up, as by --duplicates sum. If a later row repeats or revises an "
        f"earlier one, pass --duplicates last; if the newest rows come first, --duplicates first.{hints}"
    )


def _in_words(rows: Rows, places: Array, reports: Array, again: Array) -> str:
    if rows.times is None:
        ids = list(dict.fromkeys(places[again].tolist()))
        return f"{rows.path} repeats {len(ids):,} ids ({examples(ids)})"
    return (
        f"{rows.path} has {len(reports) - reports.max() - 1:,} rows that repeat a place and time, such as "
        f"{places[again[0]]} at {rows.times[again[0]]}"
    )


def _telling_column(rows: Rows, reports: Array, again: Array) -> str:
    """A sentence on the column without a role that tells the repeated rows apart, if there is one."""
    table = rows.spare
    if table is None or rows.origins is None:
        return ""
    most = _LABELS_A_ROW * np.bincount(reports).max()
    for k, name in enumerate(table.names[:_COLUMNS_TRIED]):
        cells = table.coded(k).take(rows.origins[again])
        if len(cells.labels) > most or crossed(reports[again], cells.codes).max() + 1 < len(again):
            continue
        remedy = "pick one of its values with --where"
        if rows.times is None:
            remedy += ", or name it with --time if it holds times"
        elif all(map(_YEAR.fullmatch, cells.labels)) and max(map(len, rows.times.labels)) <= 2:
            both = shlex.quote(f"{name},{rows.time_name}")
            remedy = f"name both columns of the time, as --time {both}"
        return f" The column {name!r} ({examples(cells.labels, 3)}) tells them apart: {remedy}."
    return ""
