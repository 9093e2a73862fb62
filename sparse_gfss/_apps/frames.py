"""Long pandas tables as tables of steps by nodes. They take the same path as the command's files."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from typing import TYPE_CHECKING, Literal, get_args

import numpy as np

from .._base.checks import Array
from .._base.errors import optional_import, require, require_choice
from .._graph.ids import IdIndex, as_ids, examples
from .._io.account import Account
from .._io.coded import Coded, first_rows
from .._io.long_table import tabulate
from .._io.merging import Roles
from .._io.options import Calendar, Counting, DateOrder, Duplicates, Negative, Weeks
from .._io.rows import Rows
from .._io.sifting import Places
from .._io.strata import Census, census_moments, shared_strata
from .._io.table import cell_text
from .._io.timeline import Schedule, Timeline

if TYPE_CHECKING:
    from pandas import DataFrame, Series

Bound = str | int | date | np.datetime64
NanPolicy = Literal["raise", "mask"]


def pivot(
    frame: "DataFrame",
    *,
    place: str,
    time: str,
    value: str | None = None,
    counts: bool = False,
    ids: Sequence[object] | Array | None = None,
    step: str | None = None,
    duplicates: Duplicates | None = None,
    date_order: DateOrder | None = None,
    timezone: str | None = None,
    weeks: Weeks | None = None,
    start: Bound | None = None,
    end: Bound | None = None,
    cumulative: bool = False,
    negative: Negative | None = None,
    nan_policy: Literal["mask"] | None = None,
) -> "DataFrame":
    """A DataFrame with a row for each step and a column for each place, for `locate_in_time` or a `Monitor`.

    Parameters
    ----------
    frame : DataFrame
        A row for each place and time, in any order.
    place, time : str
        Its columns of places and of times.
    value : str or None
        Its column of numbers. With None and `counts=True`, each row is one case.
    counts : bool
        Whether the values are cases, which add up, and of which an absent row means none. Otherwise they are
        readings, which are averaged, and an absent row is a missing one.
    ids : sequence, optional
        All the places, such as `scanner.ids`, so that one without any row gets a column too.
    step : str, optional
        Gather times into steps of this length, such as "1D". By default their own spacing is used.
    duplicates : "sum", "mean", "first" or "last", optional
        How to merge rows that share a place and step. Of cases, "first" and "last" keep one row for each
        place and time, and the times within a step still add up.
    date_order : "dmy", "mdy" or "ymd", optional
        For dates such as 01/02/2024.
    timezone : str, optional
        Of times that name none.
    weeks : "iso" or "mmwr", optional
        Whose week numbers: ISO 8601's, or the CDC's.
    start, end : str, int or date, optional
        The study period, both included.
    cumulative : bool
        Whether the values are running totals, whose differences are wanted.
    negative : "zero" or "mask", optional
        What a revised, negative count becomes. By default it stays, with a warning.
    nan_policy : "mask", optional
        Where a place that reported regularly stops, take its absent rows as unknown. By default they are
        zeros, with a warning.

    Returns
    -------
    DataFrame
        With NaN where a value is unknown: a blank, or a step in which the data shows that nobody reported.

    Examples
    --------
    >>> import sparse_gfss as sg
    >>> import pandas as pd
    >>> visits = pd.DataFrame({"area": ["a", "a", "b"], "day": ["2024-03-01", "2024-03-01", "2024-03-02"]})
    >>> sg.pivot(visits, place="area", time="day", counts=True, end="2024-03-03")["a"].tolist()
    [2.0, 0.0, 0.0]
    """
    require(value is not None or counts, "Name the column of values, or pass counts=True to count the rows.")
    counting = _counting(value, duplicates, cumulative, negative)
    if nan_policy is not None:
        require_choice("nan_policy", nan_policy, ("mask",))
    roles = Roles(counts=counts, counting=counting, gaps=nan_policy is not None, only_warn=True)
    rows = _rows(frame, place, time, value, ())
    places = _places(frame, place)
    if ids is not None:
        nodes = IdIndex(as_ids(ids))
        positions = nodes.match(places.ids, "Drop their rows.", allow_missing=True)
        places = Places(nodes.ids, positions[places.codes], np.ones(len(nodes.ids), bool))
    zone = timezone or _zone_of(frame[time])
    calendar = Calendar(
        time_step=step, date_order=date_order, timezone=zone, weeks=weeks, start=_text(start), end=_text(end)
    )
    cells = tabulate(rows, places, roles, calendar, Account())
    return _labelled(cells.matrix, cells.timeline, places.ids, zone)


def standardise(
    cases: "DataFrame",
    population: "DataFrame",
    *,
    place: str,
    time: str | None = None,
    strata: Sequence[str] = (),
    count: str | None = "cases",
    people: str = "population",
    step: str | None = None,
    date_order: DateOrder | None = None,
    weeks: Weeks | None = None,
    start: Bound | None = None,
    end: Bound | None = None,
    cumulative: bool = False,
    negative: Negative | None = None,
    nan_policy: NanPolicy = "raise",
) -> "tuple[DataFrame, DataFrame] | tuple[Series, Series]":
    """Observed and expected cases, by indirect standardisation: each stratum has one rate everywhere.

    Parameters
    ----------
    cases, population : DataFrame
        Long tables, or the same one twice. The population's times are its censuses, between which it is
        interpolated. It needs none if it does not change.
    place : str
        The column of places in both.
    time : str or None
        The column of times. With None there is one map.
    strata : sequence of str
        Columns of both, such as age group and sex.
    count, people : str
        The column of numbers in each. With `count=None`, each row is one case.
    step, date_order, weeks, start, end, cumulative, negative
        As in `pivot`.
    nan_policy : "raise" or "mask"
        "mask" leaves out a blank count, and its people with it.

    Returns
    -------
    observed, expected : DataFrame or Series
        Tables of steps by places or, without `time`, a number for each place.

    Examples
    --------
    >>> import sparse_gfss as sg
    >>> import pandas as pd
    >>> table = pd.DataFrame({"town": list("aabb"), "age": ["young", "old"] * 2, "cases": [1, 9, 3, 1]})
    >>> table["population"] = [100, 400, 300, 100]
    >>> observed, expected = sg.standardise(table, table, place="town", strata=["age"])
    >>> observed.tolist(), expected.tolist()
    ([10.0, 4.0], [9.0, 5.0])
    """
    require_choice("nan_policy", nan_policy, get_args(NanPolicy))
    strata = [strata] if isinstance(strata, str) else list(strata)
    rows = _rows(cases, place, time, count, strata)
    residents = _rows(population, place, time if time in population else None, people, strata)
    require(np.isfinite(residents.matrix).all(), "Populations must not be blank.")
    homes = _places(population, place)
    sick = _places(cases, place)
    positions = IdIndex(homes.ids).positions(sick.ids)
    require(
        (positions >= 0).all(),
        f"Some places have cases but no population: {examples(sick.ids[positions < 0])}.",
    )
    zone = None if time is None else _zone_of(cases[time])
    calendar = Calendar(
        time_step=step, date_order=date_order, timezone=zone, weeks=weeks, start=_text(start), end=_text(end)
    )
    require(
        time is not None or not (cumulative or calendar.given()),
        "Without time there is one map, so the options about times cannot apply.",
    )

    def census_of(kept: Rows, plan: Schedule | None) -> tuple[Array, Census]:
        own, theirs = shared_strata(
            list(kept.strata.values()), list(residents.strata.values()), len(kept), len(residents)
        )
        moments = np.zeros(len(residents))
        if residents.times is not None and plan:
            moments = census_moments(residents.times, plan.reader, plan.timeline)
        return own, Census(homes.codes, theirs, moments, residents.matrix[0])

    counting = _counting(count, "sum", cumulative, negative)
    roles = Roles(counts=True, baseline="population", counting=counting, gaps=nan_policy == "mask")
    places = replace(homes, codes=positions[sick.codes])
    cells = tabulate(rows, places, roles, calendar, Account(), census_of=census_of)
    expected = np.broadcast_to(np.asarray(cells.baseline), cells.matrix.shape).copy()
    return _labelled(cells.matrix, cells.timeline, homes.ids, zone), _labelled(
        expected, cells.timeline, homes.ids, zone
    )


def _counting(
    value: str | None, duplicates: Duplicates | None, cumulative: bool, negative: Negative | None
) -> Counting:
    if duplicates is not None:
        require_choice("duplicates", duplicates, get_args(Duplicates))
    if negative is not None:
        require_choice("negative", negative, get_args(Negative))
    require(
        value is not None or (duplicates in (None, "sum") and not cumulative),
        "Each row is one case, so the rows add up and are no running totals. Name a column of values.",
    )
    return Counting(duplicates=duplicates, count_rows=value is None, cumulative=cumulative, negative=negative)


def _text(bound: Bound | None) -> str | None:
    """A timestamp at midnight stands for its whole day."""
    return None if bound is None else _time_text(bound).removesuffix(" 00:00:00")


def _time_text(moment: object) -> str:
    """A pandas Period goes by its first moment: its own name may be a fiscal quarter's."""
    return cell_text(getattr(moment, "start_time", moment))


def _zone_of(times: "Series") -> str | None:
    zone = getattr(times.dtype, "tz", None)
    return getattr(zone, "key", None) or getattr(zone, "zone", None)


def _coded(column: "Series") -> Coded:
    codes, distinct = column.factorize()
    return (
        Coded([*map(_time_text, distinct), ""], codes % (len(distinct) + 1))
        .take(slice(None))
        .mapped(str.strip)
    )


def _places(frame: "DataFrame", place: str) -> Places:
    codes, distinct = frame[place].factorize()
    ids = as_ids(distinct)
    labels = Coded.of(str(label) for label in ids)  # ids that print the same are the same
    return Places(
        as_ids(ids[first_rows(labels.codes)]), labels.codes[codes], np.ones(len(labels.labels), bool)
    )


def _rows(frame: "DataFrame", place: str, time: str | None, value: str | None, strata: Sequence[str]) -> Rows:
    keys = [place] if time is None else [place, time]
    for name in (*keys, *strata, *([] if value is None else [value])):
        require(
            name in frame,
            f"The table has no column {name!r}. Its columns are: {examples(frame.columns, 20)}.",
        )
        require(frame[name].ndim == 1, f"The table has several columns named {name!r}. Rename all but one.")
    require(len(frame), "The table has no rows.")
    for name in keys:
        blank = frame[name].isna().to_numpy()
        require(
            not blank.any(), f"Every row needs its {name!r}, but row {frame.index[blank.argmax()]} has none."
        )
    numbers = np.ones(len(frame))
    if value is not None:
        require(frame[value].dtype.kind in "biuf", f"Column {value!r} must hold numbers.")
        numbers = frame[value].to_numpy(float, na_value=np.nan)
    return Rows(
        path="the table",
        names=["cases" if value is None else value],
        matrix=numbers[None],
        ids=None,
        strata={name: _coded(frame[name]) for name in strata},
        times=None if time is None else _coded(frame[time]),
        counted=value is None,
    )


def _labelled(table: Array, timeline: Timeline | None, ids: Array, zone: str | None) -> "DataFrame | Series":
    pandas = optional_import("pandas", "files", "A long table")
    if timeline is None:
        return pandas.Series(table[0], ids)
    steps = timeline.steps
    index = timeline.starts if steps.unit == "number" else pandas.to_datetime(timeline.starts, unit="us")
    if steps.unit == "instant" and (zone or steps.origin != steps.wall_origin):
        instants = steps.origin + steps.length * np.arange(len(table))
        index = pandas.to_datetime(instants, unit="us", utc=True).tz_convert(zone or "UTC")
    return pandas.DataFrame(table, index, ids)
