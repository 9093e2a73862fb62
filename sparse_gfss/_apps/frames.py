"""Long pandas tables as tables of steps by nodes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.checks import Array
from .._base.errors import optional_import, require, require_choice
from .._graph.ids import IdIndex, as_ids, examples
from .._io.account import Account
from .._io.dates import DateReader
from .._io.join import Joiner
from .._io.long_table import Counts, Pivot, Timeline, census_moments, mid_steps, numbered, standardised
from .._io.table import cell_text
from .._io.values import Values


def pivot(
    frame: Any,
    *,
    place: str,
    time: str,
    value: str,
    counts: bool = False,
    ids: Sequence[Any] | Array | None = None,
    step: str | None = None,
    duplicates: str | None = None,
    date_order: str | None = None,
    timezone: str | None = None,
) -> Any:
    """A DataFrame with a row for each step and a column for each place, for `locate_in_time` or a `Monitor`.

    Parameters
    ----------
    place, time, value : str
        Columns of `frame`, which has a row for each place and time, in any order.
    counts : bool
        Whether an absent row means no cases. Otherwise it is a missing reading.
    ids : sequence, optional
        All the places, such as `scanner.ids`, so that one without any row gets a column too.
    step : str, optional
        Gather times into steps of this length, such as "1D". By default their own spacing is used.
    duplicates : "sum", "mean" or "first", optional
        How to merge rows that share a place and step.
    date_order : "dmy", "mdy" or "ymd", optional
    timezone : str, optional
        Of times that name none.
    """
    if duplicates is not None:
        require_choice("duplicates", duplicates, ("sum", "mean", "first"))
    places, times, numbers = _columns(frame, place, time, value)
    zone = (
        timezone
        or getattr(getattr(frame[time].dtype, "tz", None), "key", None)
        or getattr(getattr(frame[time].dtype, "tz", None), "zone", None)
    )
    turn = Pivot(
        Joiner("The table", Account(), duplicates=duplicates), DateReader(date_order, zone), step, counts
    )
    wide, timeline = turn.wide(Values([value], numbers[None], places, {}, times=times))
    assert wide.ids is not None
    if ids is None:
        return _frame(wide.matrix, timeline, wide.ids, zone)
    nodes = IdIndex(as_ids(ids))
    table = np.full((len(wide.matrix), len(nodes.ids)), 0.0 if counts else np.nan)
    table[:, nodes.match(wide.ids, "Drop their rows.", allow_missing=True)] = wide.matrix
    return _frame(table, timeline, nodes.ids, zone)


def standardise(
    cases: Any,
    population: Any,
    *,
    place: str,
    time: str,
    strata: Sequence[str] = (),
    count: str = "cases",
    people: str = "population",
    step: str | None = None,
    date_order: str | None = None,
) -> tuple[Any, Any]:
    """Observed and expected cases, as two DataFrames of steps by places, by indirect standardisation.

    Parameters
    ----------
    cases, population : DataFrame
        Long tables that share the columns `place`, `time` and `strata`. The population's times are its
        censuses, between which it is interpolated.
    count, people : str
        The column of numbers in each.
    """
    strata = [strata] if isinstance(strata, str) else list(strata)
    (sick, when, numbers), (homes, censuses, sizes) = (
        _columns(cases, place, time, count, *strata),
        _columns(population, place, time, people, *strata),
    )
    require(
        np.isfinite(numbers).all() and np.isfinite(sizes).all(), "Cases and populations must not be blank."
    )
    firsts, residents = numbered(homes)
    places = IdIndex(homes[firsts]).positions(sick)
    require(
        (places >= 0).all(),
        f"Some places have cases but no population: {examples(dict.fromkeys(sick[places < 0]))}.",
    )
    turn = Pivot(Joiner("The table", Account()), DateReader(date_order), step, True)
    timeline, index = turn.timeline(when, places)
    labels = [
        "|".join(map(cell_text, row))
        for table in (cases, population)
        for row in table[strata].to_numpy(object).tolist()
    ]
    groups, observed = numbered(labels)[1], np.zeros((len(timeline.starts), len(firsts)))
    np.add.at(observed, (index, places), numbers)
    census = Counts(residents, census_moments(censuses, turn.dates, timeline), groups[len(index) :], sizes)
    expected = standardised(
        Counts(places, index, groups[: len(index)], numbers), census, mid_steps(timeline), len(firsts)
    )
    return _frame(observed, timeline, homes[firsts], None), _frame(expected, timeline, homes[firsts], None)


def _columns(frame: Any, place: str, time: str, value: str, *others: str) -> tuple[Array, list[str], Array]:
    for name in (place, time, value, *others):
        require(
            name in frame,
            f"The table has no column {name!r}. Its columns are: {examples(frame.columns, 20)}.",
        )
    require(
        len(frame) and not frame[[place, time]].isna().any(axis=None),
        f"Every row needs its {place!r} and its {time!r}.",
    )
    require(frame[value].dtype.kind in "biuf", f"Column {value!r} must hold numbers.")
    codes, distinct = frame[time].factorize()
    labels = [cell_text(item) for item in distinct.tolist()]
    return as_ids(frame[place]), [labels[k] for k in codes], frame[value].to_numpy(float, na_value=np.nan)


def _frame(table: Array, timeline: Timeline, ids: Array, zone: str | None) -> Any:
    pandas, steps = optional_import("pandas", "test", "A long table"), timeline.steps
    index = timeline.starts if steps.unit == "number" else pandas.to_datetime(timeline.starts, unit="us")
    if steps.unit == "instant" and (zone or steps.origin != steps.wall_origin):
        index = pandas.to_datetime(
            steps.origin + steps.length * np.arange(len(table)), unit="us", utc=True
        ).tz_convert(zone or "UTC")
    return pandas.DataFrame(table, index, ids)
