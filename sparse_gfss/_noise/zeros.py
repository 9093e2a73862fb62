"""Zeros that are far more likely missing reports than low counts."""

import numpy as np
from scipy import sparse

from .._base.checks import Array
from .._graph.ids import examples

_CHANCE = 1e-3  # that a map without missing reports has any such zero


def stray_zeros(table: Array, expected: Array, log_chances: Array, adjacency: sparse.csr_array) -> Array:
    """A mask of the (steps, nodes) table. `log_chances` are those of a zero, under the null.

    Where the neighbours that did report are low too, a zero is as much likelier.
    """
    bar = np.log(_CHANCE / table.size)
    suspect = (table == 0) & (log_chances < bar)
    for step in np.flatnonzero(suspect.any(axis=1)):
        nodes = np.flatnonzero(suspect[step])
        reported = table[step] > 0
        around = (adjacency[nodes] > 0).astype(float)
        cases, usual = (around @ np.where(reported, row[step], 0) for row in (table, expected))
        ratios = np.divide(cases, usual, out=np.ones(len(nodes)), where=usual > 0)
        suspect[step, nodes] = log_chances[step, nodes] * np.minimum(ratios, 1) < bar
    return suspect


def zeros_message(suspect: Array, expected: Array, ids: Array) -> str:
    steps, nodes = np.nonzero(suspect)
    largest = np.argsort(-expected[steps, nodes], kind="stable")
    when = " in step {}" if len(suspect) > 1 else ""
    places = (
        f"{ids[node]}{when.format(step)}, where {expected[step, node]:,.0f} were expected"
        for step, node in zip(steps[largest], nodes[largest], strict=True)
    )
    return (
        f"A count of zero is probably a missing report at {examples(places, 3)} ({len(nodes):,} in all). "
        "As a zero it makes a lowered cluster. If no report came, make the value NaN or leave its cell "
        "empty, and pass nan_policy='mask' (--nan-policy mask)."
    )
