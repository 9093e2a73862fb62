"""What every kind of noise offers. Arrays are in the caller's node order, with a row for each signal."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from .._base.checks import Array
from .design import Design

# Draws this many signals from the null.
Sampler: TypeAlias = Callable[[np.random.Generator, int], Array]


class VarianceFunction(NamedTuple):
    """The variance follows the mean by (1 + up x) (1 - down x), at an excess of x for each unit of weight.

    Normal, Poisson, binomial, negative binomial and gamma values all have this form (Morris 1982), so a
    search needs to know no more of a family.
    """

    up: float = 0.0
    down: float = 0.0

    def __call__(self, means: Array) -> Array:
        return (1 + self.up * means) * (1 - self.down * means)


class Evidence(NamedTuple):
    """Sums of these over a window give its likelihood ratio."""

    excess: Array  # over what the null expects
    weight: Array  # the variance of the excess; one row if all signals share it
    variance: VarianceFunction = VarianceFunction()
    # Where extra variation is in doubt: the evidence without it, and each signal's log odds for that reading.
    rival: "tuple[Evidence, Array] | None" = None


class Contrast(NamedTuple):
    """Some nodes against the rest, as if they had been chosen before the values were seen."""

    estimate: float
    error: float
    logarithmic: bool  # whether it is the log of a relative risk, and not a difference


class Shape(NamedTuple):
    """The cumulants of each node's residual, where the model fixes them."""

    third: Array
    fourth: Array
    sixth: Array


class Noise(Protocol):
    @property
    def sigma(self) -> float | None:
        """The level of the residuals, or None if each signal gives its own."""

    @property
    def design(self) -> Design: ...

    @property
    def masses(self) -> Array | None:
        """How much each node's value is worth; None if all alike."""

    @property
    def exposure(self) -> Array | None:
        """What counts are counted out of; None if the values are not counts."""

    def residuals(self, rows: Array, weighed: bool) -> Array:
        """White under the null. `weighed` says whether the engine has this noise's masses."""

    def shape(self, rows: Array, nodes: Array) -> Shape | None:
        """At these nodes, without extra variation; None if only the values themselves can tell."""

    def expected(self, row: Array) -> Array:
        """What the null, fitted to one signal, expects at each node."""

    def contrast(self, row: Array, inside: Array) -> Contrast:
        """Of the nodes in this mask, beyond what the design explains."""

    def evidence(self, rows: Array) -> Evidence: ...

    def sampler(self, row: Array) -> Sampler:
        """Draws from the null as fitted to one signal."""

    def restricted(self, keep: Array) -> "Noise":
        """The same noise on some of the nodes, given as a mask, or as positions in a new order."""


class Fault(NamedTuple):
    """Values that a family cannot have produced."""

    where: Array
    rule: str
    remedy: str | None = None


@dataclass(frozen=True)
class Family:
    """A kind of noise, as users name it: by an option that holds a number for each node."""

    keyword: str  # in Python and in saved files
    flag: str  # on the command, without its dashes
    meaning: str  # of the option's numbers
    law: str  # what the null takes the values to be, for a report's methods
    counted: bool  # whether the values are counts out of those numbers
    noise: Callable[[Array, float | None, Design], Noise]  # from the numbers, sigma and the design
    faults: Callable[[Array, Array], Iterable[Fault]] = lambda rows, numbers: ()
