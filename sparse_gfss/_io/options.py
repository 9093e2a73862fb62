"""What the user said of the inputs, as frozen groups. A field is a flag; its default means "not given"."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Literal, NamedTuple, Self

from .._base.choices import Contiguity, WeightMeaning
from .._base.errors import InputError
from .files import PathLike

DateOrder = Literal["dmy", "mdy", "ymd"]
Weeks = Literal["iso", "mmwr"]
Duplicates = Literal["sum", "mean", "first", "last"]
Negative = Literal["zero", "mask"]


@dataclass(frozen=True, kw_only=True)
class Flags:
    """A group of options. A field that is itself a group nests."""

    @classmethod
    def parsed(cls, given: Mapping[str, object]) -> Self:
        """From the flags that were given. A command that lacks a flag gets its default."""
        values: dict[str, object] = {}
        for item in fields(cls):
            if isinstance(item.type, type) and issubclass(item.type, Flags):
                values[item.name] = item.type.parsed(given)
            elif item.name in given:
                value = given[item.name]
                values[item.name] = tuple(value) if isinstance(value, list) else value
        return cls(**values)

    def given(self) -> list[str]:
        """The flags that differ from their defaults."""
        flags = []
        for item in fields(self):
            value = getattr(self, item.name)
            if isinstance(value, Flags):
                flags += value.given()
            elif value != item.default:
                flags.append("--" + item.name.replace("_", "-"))
        return flags


def refuse(reason: str, *groups: Flags) -> None:
    """An option that would do nothing is an error, because its user believes that it did."""
    if flags := [flag for group in groups for flag in group.given()]:
        raise InputError(f"{', '.join(flags)} cannot apply: {reason}.")


@dataclass(frozen=True, kw_only=True)
class Text(Flags):
    encoding: str | None = None
    decimal: str | None = None


@dataclass(frozen=True, kw_only=True)
class EdgeFile(Flags):
    weights: WeightMeaning = "similarity"
    graph_format: str | None = None
    graph_header: bool | None = None
    edge_columns: tuple[str, ...] | None = None
    edge_weight: str | None = None
    graph_sheet: str | None = None


@dataclass(frozen=True, kw_only=True)
class Nearest(Flags):
    knn: int | None = None
    great_circle: bool = False

    @property
    def k(self) -> int:
        return 8 if self.knn is None else self.knn


@dataclass(frozen=True, kw_only=True)
class Touching(Flags):
    contiguity: Contiguity | None = None
    tolerance: float | None = None


@dataclass(frozen=True, kw_only=True)
class Layout(Flags):
    """How a table lies in its file."""

    header: bool | None = None
    sheet: str | None = None
    nodes_in: str | None = None


class BaselineColumn(NamedTuple):
    role: str  # the flag of a family of noise
    counted: bool  # whether the values are then counts
    column: str


@dataclass(frozen=True, kw_only=True)
class Baseline(Flags):
    """The column that makes nodes unequal. Each family of noise has a flag for it."""

    baselines: tuple[BaselineColumn, ...] = ()

    def given(self) -> list[str]:
        return list(dict.fromkeys(f"--{item.role}" for item in self.baselines))

    @property
    def chosen(self) -> BaselineColumn | None:
        if len(self.given()) > 1:
            raise InputError(f"Give {' or '.join(self.given())}, not both.")
        return self.baselines[-1] if self.baselines else None


@dataclass(frozen=True, kw_only=True)
class Columns(Flags):
    """The roles of a table's columns."""

    id: str | None = None
    column: tuple[str, ...] = ()
    where: tuple[tuple[str, str], ...] = ()
    coords: tuple[str, str] | None = None
    map: tuple[str, str] | None = None
    covariate: tuple[str, ...] = ()
    stratum: tuple[str, ...] = ()
    time: str | None = None
    label: str | None = None
    baseline: Baseline = field(default_factory=Baseline)

    @property
    def by_margins(self) -> bool:
        """Whether the expected cases are to come from the table's own totals, and not from a column."""
        chosen = self.baseline.chosen
        return bool(self.time and chosen and (chosen.role, chosen.column) == ("expected", "margins"))


@dataclass(frozen=True, kw_only=True)
class Counting(Flags):
    """What a row's number is."""

    duplicates: Duplicates | None = None
    count_rows: bool = False
    cumulative: bool = False
    negative: Negative | None = None


@dataclass(frozen=True, kw_only=True)
class Calendar(Flags):
    time_step: str | None = None
    date_order: DateOrder | None = None
    timezone: str | None = None
    weeks: Weeks | None = None
    start: str | None = None
    end: str | None = None


@dataclass(frozen=True, kw_only=True)
class Joining(Flags):
    by_position: bool = False
    drop_unmatched: bool = False


@dataclass(frozen=True, kw_only=True)
class StudyFiles(Flags):
    """SaTScan's."""

    geo: str | None = None
    pop: str | None = None
    ctl: str | None = None
    geo_units: Literal["latlon", "cartesian"] | None = None
    cas_field: Literal["time", "covariate", "measurement"] | None = None


@dataclass(frozen=True, kw_only=True)
class Gridding(Flags):
    """How an image becomes a graph."""

    variable: str | None = None
    mask: str | None = None
    connectivity: int | None = None

    @property
    def axes(self) -> int:
        """Along how many at once two neighbours may differ."""
        return 1 if self.connectivity is None else self.connectivity


@dataclass(frozen=True, kw_only=True)
class GraphSource(Flags):
    """Where the graph comes from, and how that is read."""

    graph: PathLike | None = None
    graph_id: str | None = None
    layer: str | None = None
    edges: EdgeFile = field(default_factory=EdgeFile)
    nearest: Nearest = field(default_factory=Nearest)
    touching: Touching = field(default_factory=Touching)
    gridding: Gridding = field(default_factory=Gridding)
    text: Text = field(default_factory=Text)


@dataclass(frozen=True, kw_only=True)
class InputOptions(Flags):
    """All that bears on reading a graph and its values."""

    source: GraphSource = field(default_factory=GraphSource)
    layout: Layout = field(default_factory=Layout)
    columns: Columns = field(default_factory=Columns)
    counting: Counting = field(default_factory=Counting)
    calendar: Calendar = field(default_factory=Calendar)
    joining: Joining = field(default_factory=Joining)
    study: StudyFiles = field(default_factory=StudyFiles)
    missing: tuple[str, ...] = ()
    nan_policy: str = "raise"

    @property
    def allows_gaps(self) -> bool:
        return self.nan_policy != "raise"
