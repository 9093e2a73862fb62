"""A table's rows, once each column has its role."""

from dataclasses import dataclass, field, replace

from .._base.checks import Array
from .coded import Coded
from .table import Table


@dataclass(frozen=True, kw_only=True)
class Rows:
    """A table's rows, by role."""

    path: str
    names: list[str]
    matrix: Array  # (signals, rows)
    ids: Coded | None  # None: matched by position
    baseline: Array | None = None
    traits: dict[str, Array] = field(default_factory=dict)
    strata: dict[str, Coded] = field(default_factory=dict)
    times: Coded | None = None
    time_name: str | None = None
    labels: Coded | None = None
    origins: Array | None = None  # each one's row in the table
    left_out: Array | None = None  # the ids, or else the positions, of rows that --where dropped
    lines: Array | None = None
    spare: Table | None = None  # the columns without a role, whose rows `origins` numbers
    counted: bool = False  # whether each row stands for one case

    def __len__(self) -> int:
        return int(self.matrix.shape[1])

    @property
    def is_long(self) -> bool:
        """Whether a place is meant to have many rows."""
        return self.times is not None or bool(self.strata) or self.counted

    def where(self, row: int) -> str:
        return self.path if self.lines is None else f"{self.path}, line {self.lines[row]}"

    def take(self, rows: Array) -> "Rows":
        def part(column: Array | None) -> Array | None:
            return None if column is None else column[rows]

        def coded(column: Coded | None) -> Coded | None:
            return None if column is None else column.take(rows)

        return replace(
            self,
            matrix=self.matrix[:, rows],
            ids=coded(self.ids),
            baseline=part(self.baseline),
            traits={name: column[rows] for name, column in self.traits.items()},
            strata={name: column.take(rows) for name, column in self.strata.items()},
            times=coded(self.times),
            labels=coded(self.labels),
            origins=part(self.origins),
            lines=part(self.lines),
        )
