"""The runs of steps that a search tries. A map is a table of one step, and has one."""

from dataclasses import dataclass

import numpy as np

from .._base.checks import Array

_GROWTH = 1.3  # from one length to the next
_SHIFTS = 4  # starts within a length, so that neighbours overlap by 3/4
_ALL_INTERVALS_UP_TO = 160


@dataclass(frozen=True)
class Intervals:
    starts: Array
    stops: Array
    log_priors: Array  # each octave of lengths weighs the same
    n_steps: int
    shortest: int
    longest: int
    prospective: bool

    @classmethod
    def of(
        cls, n_steps: int = 1, longest: int = 1, prospective: bool = False, shortest: int = 1
    ) -> "Intervals":
        every = longest * (1 if prospective else n_steps) <= _ALL_INTERVALS_UP_TO
        ladder = np.rint(_GROWTH ** np.arange(np.log(longest) / np.log(_GROWTH)))
        lengths = np.arange(1, longest + 1) if every else np.unique(np.append(ladder, longest)).astype(int)
        lengths = np.unique(np.maximum(lengths, shortest))
        spans = np.diff(lengths, prepend=shortest - 1) / lengths
        shifts = np.ones_like(lengths) if every else np.maximum(lengths // _SHIFTS, 1)
        ends = [
            np.arange(n_steps, n_steps - 1 if prospective else length - 1, -shift)
            for length, shift in zip(lengths, shifts, strict=True)
        ]
        counts = [len(own) for own in ends]
        stops = np.concatenate(ends)
        priors = np.repeat(spans / spans.sum() / counts, counts)
        return cls(
            stops - np.repeat(lengths, counts), stops, np.log(priors), n_steps, shortest, longest, prospective
        )

    def of_length(self, length: int) -> Array:
        """The stops of all the allowed intervals, and not only of those that are tried."""
        return np.arange(self.n_steps if self.prospective else length, self.n_steps + 1)
