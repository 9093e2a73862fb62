"""A batch's scores at every rho, and the results that users get from them."""

from dataclasses import dataclass, fields

import numpy as np
from scipy import special

from .._base.checks import Array
from .._base.errors import CalibrationWarning, warn
from .._graph.ids import examples
from .._graph.signals import Signals
from .results import BackgroundResult, Curve, Result
from .routes import EVEN_COUNTS

_NAMED = 10  # signals in a warning
CANNOT_TELL = (
    "one map cannot tell a region from the background here, because the correlation is not clearly short or "
    "the graph is too small. A small p-value may be false, and a large one may miss even a plain region. "
    "With replicate maps, use Scanner.compare (sparse-gfss compare)"
)
TOO_EVEN = (
    "the counts vary far less than counted cases do, as modelled, smoothed or rounded estimates would. They "
    "were tested as if they were counted. Give the raw counts if you have them."
)


@dataclass(frozen=True)
class Scores:
    """The first four are (signals, rhos); the rest have an entry for each signal."""

    statistic: Array
    z: Array
    z_error: Array
    normal: Array
    log_pvalue: Array  # after the search
    rough: Array
    n_observed: Array
    background: Array  # (signals, 2): its range and the smallest region; NaN if it was not estimated
    method: Array  # the name of the route to the p-value

    @classmethod
    def blank(cls, n_signals: int, n_rhos: int) -> "Scores":
        tables = (np.zeros((n_signals, n_rhos)) for _ in range(4))
        columns = (np.zeros(n_signals, kind) for kind in (float, bool, np.int64))
        notes = np.full((n_signals, 2), np.nan), np.full(n_signals, "", object)
        return cls(*tables, *columns, *notes)  # type: ignore[call-arg]

    @classmethod
    def joined(cls, parts: list["Scores"]) -> "Scores":
        return cls(*(np.concatenate([getattr(part, item.name) for part in parts]) for item in fields(cls)))

    def put(self, rows: Array | slice, part: "Scores") -> None:
        for name, array in vars(self).items():
            array[rows] = getattr(part, name)

    def result(self, rhos: Array, correlated: bool = False) -> Result:
        best = (np.arange(len(self.normal)), np.argmax(self.normal, axis=1))
        log_pvalue = self.log_pvalue + 0.0
        usual = (
            self.statistic[best],
            self.z[best],
            np.exp(log_pvalue),
            log_pvalue,
            rhos[best[1]],
            self.z_error[best],
        )
        notes = {"rough": self.rough, "n_observed": self.n_observed, "pvalue_method": self.method.astype(str)}
        if correlated:
            return BackgroundResult(*usual, self.background[:, 0], self.background[:, 1], **notes)
        return Result(*usual, **notes)

    def curve(self, rhos: Array, single: bool) -> Curve:
        log_pvalue = special.log_ndtr(-self.normal)
        arrays = self.statistic, self.z, np.exp(log_pvalue), log_pvalue, self.z_error
        return Curve(rhos.copy(), *(array[0] if single else array for array in arrays))

    def warn_if_rough(self, signals: Signals) -> bool:
        if len(rough := np.flatnonzero(self.rough)):
            names = examples((signals.name(int(index)) for index in rough), _NAMED)
            count = f" ({len(rough):,} in all; the field `rough` marks each)" if len(rough) > _NAMED else ""
            cause = (
                CANNOT_TELL
                if np.isfinite(self.background[rough[0], 0])
                else "a few extreme values dominate. It is meant to err on the large side; permutation_test "
                "(--permutations) gives an exact one"
            )
            warn(f"The p-value is only rough in {names}{count}: {cause}.", CalibrationWarning)
        if len(even := np.flatnonzero(self.method == EVEN_COUNTS)):
            names = examples((signals.name(int(index)) for index in even), _NAMED)
            warn(f"In {names}, {TOO_EVEN}", CalibrationWarning)
        return len(rough) + len(even) > 0
