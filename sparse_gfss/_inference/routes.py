"""Chooses how an energy becomes a p-value. No other code asks which null was named."""

from dataclasses import dataclass
from typing import Literal, get_args

from .._base.choices import NullName
from .._noise.protocol import Noise

NULLS = get_args(NullName)
# The names of the routes that take over from one of those below.
SIMULATION = "simulation"
PERMUTATION = "permutation"
CORRELATED = "correlated"
EVEN_COUNTS = "even-counts"


@dataclass(frozen=True)
class Route:
    """One way from an energy to a p-value. `Result.pvalue_method` is its name."""

    name: str
    tail: Literal["saddlepoint", "normal", "bound"] = "saddlepoint"
    # The energy's cumulants: over shuffles of the values, from the noise's model, or given each
    # residual's size. Nodes that are not alike need one of the last two.
    cumulants: Literal["shuffled", "model", "conditional"] = "shuffled"
    shaped: bool = False  # whether the values' skewness and kurtosis count
    guarded: bool = False  # whether it allows for a heavy tail and uneven noise, and simulates if in doubt


def choose_route(null: str, noise: Noise, *, masses: bool, masked: bool) -> Route:
    """`masses` says whether the engine weighs its nodes, and `masked` whether the signals have gaps."""
    if null == "normal":
        return Route("normal", "normal")
    if null == "bound":
        return Route("bound", "bound")
    shaped = null != "gaussian"
    guarded = null == "calibrated"
    cumulants: Literal["shuffled", "model", "conditional"] = "shuffled"
    if masked or (masses and noise.sigma is None):
        cumulants = "conditional"
    elif noise.sigma is not None and (shaped if masses else guarded and noise.exposure is not None):
        cumulants = "model"
    name = f"{cumulants}-cumulants" if shaped else "gaussian"
    return Route(name, "saddlepoint", cumulants, shaped, guarded)
