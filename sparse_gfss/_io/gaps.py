"""Which absent rows of cases are unknown and not zero, and what the user is told of them."""

import numpy as np

from .._base.checks import Array
from .._base.errors import warn
from .._graph.ids import examples
from .sifting import Sifted
from .silence import displaced, silences


def find_gaps(cases: Array, listed: Array, sifted: Sifted) -> Array:
    """All three tables are (steps, places).

    What the data refutes is a gap. What it only makes doubtful stays zero with a warning, unless the user
    lets gaps be passed over.
    """
    plan = sifted.schedule
    roles = sifted.roles
    assert plan
    gaps = np.zeros(cases.shape, bool)
    if roles.baseline == "trials":  # no row means no trials, which invents nothing
        return gaps
    labels = np.array(plan.timeline.labels)
    refuted = plan.void & (roles.gaps | ~plan.declared)
    gaps[refuted] = True
    if refuted.any():
        warn(
            f"No place has a row in {refuted.sum():,} of the {plan.n_steps:,} steps "
            f"({examples(labels[refuted], 3)}), which is too many or too regular for chance. They are taken "
            "as unknown, not as zeros. If there were no cases, give each such step one row with a 0."
        )
    if (stated := plan.void & ~refuted).any():
        warn(
            f"The study period has {stated.sum():,} steps beyond the last or first row "
            f"({examples(labels[stated], 3)}), which are taken to have no cases. If their reports are "
            "missing, shorten the period."
        )
    steps = np.flatnonzero(~plan.void)
    counts = np.nan_to_num(cases[steps]).clip(0)
    lost = displaced(listed[steps], counts, sifted.strange[steps])
    silent = silences(listed[steps], counts) & ~lost.any(axis=0)
    if lost.any():
        warn(
            f"{_silence(lost, sifted, labels[steps])}, just when codes that are not on the map report. If "
            "the codes changed, give the rows the map's codes. Meanwhile those steps are unknown, not zeros."
        )
    if silent.any():
        fate = (
            "as unknown"
            if roles.gaps
            else "as zeros. If the reports are missing, pass --nan-policy mask (nan_policy=)"
        )
        warn(f"{_silence(silent, sifted, labels[steps])}, while others go on. Those steps are taken {fate}.")
    gaps[steps] = lost | (silent & roles.gaps)
    return gaps


def _silence(cells: Array, sifted: Sifted, labels: Array) -> str:
    places = np.flatnonzero(cells.any(axis=0))
    steps = np.flatnonzero(cells[:, places[0]])
    if steps[-1] == len(labels) - 1 and steps[0]:
        when = f"stop reporting after {labels[steps[0] - 1]}"
    else:
        when = f"have no rows from {labels[steps[0]]} to {labels[steps[-1]]}"
    alike = (cells[:, places] == cells[:, places[:1]]).all()
    return (
        f"{len(places):,} places ({examples(sifted.places.ids[places], 6)}) "
        f"{when}{'' if alike else ', or at other times'}"
    )
