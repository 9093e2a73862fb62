"""What the null expects at each node, from the model and the background that give a cluster's own figure."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.checks import Array
from .._graph.signals import Signals
from .._inference.results import Cluster
from .._noise.levels import Levels
from .locating import Problem
from .scanner import Scanner
from .table_noise import noise_of_table, per_cell, taken_by_cell


def expected_counts(
    scanner: Scanner, table: Array, significant: Sequence[Cluster], options: dict[str, Any]
) -> Array | None:
    """Shaped like the table of (steps, nodes); None if the values are not counts.

    A cluster's cells get what they would hold if they shared the background's rate, so they add up to
    `Cluster.expected`. At other steps its places belong to the background.
    """
    problem = _problem(scanner, table, options | {"background": "independent"})
    if problem.noise.exposure is None:
        return None
    ranks = np.zeros(table.shape, np.int32)
    for rank, cluster in enumerate(significant, 1):
        ranks[cluster.first : None if cluster.last is None else cluster.last + 1, cluster.indices] = rank
    seen = np.isfinite(problem.table)
    values = problem.table[seen]
    ranks = ranks[:, problem.keep][seen]
    means = np.full(len(values), np.nan)
    for rank in np.unique(ranks):
        shared = (ranks == 0) | (ranks == rank)
        fitted = problem.noise.restricted(shared).expected(values[shared])
        means[ranks == rank] = fitted[ranks[shared] == rank]
    cells = np.zeros(table.shape, bool)
    cells[:, problem.keep] = seen
    expected = np.full(table.shape, np.nan)
    expected[cells] = means
    return expected


def cell_numbers(scanner: Scanner, keyword: str, options: dict[str, Any], shape: tuple[int, ...]) -> Array:
    """An option of a search in time, such as its population, shaped like the table."""
    request = scanner._request({"nan_policy": options.get("nan_policy", "raise")})
    return per_cell(keyword, options[keyword], request, shape)


def _problem(scanner: Scanner, table: Array, options: Any) -> Problem:
    if len(table) == 1:
        return Problem.of_map(scanner._request(options), Signals(table, False), 0, max_share=1)
    levels = Levels.of(options.pop("adjust", None), options.pop("period", None), len(table))
    given = taken_by_cell(options)
    request = scanner._request(options)
    table = table.copy()
    noise = noise_of_table(request, table, given, levels)
    return Problem(request.model, np.ones(scanner.n_nodes, bool), table, noise)
