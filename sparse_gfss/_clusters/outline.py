"""Where a cluster ends. It changes where a cluster is, never its p-value.

Several models of its shape vote on each node near the search's candidate. Each has a say by how well it is
likely to fit fresh data.
"""

from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.sparse import csgraph

from .._base.checks import Array
from .field import Field
from .pyramid import Pyramid
from .search import ROUNDED_SHARE, Search
from .shapes import Guess, Surroundings, as_found, disc, free_form

_SURROUNDINGS = 4  # times the candidate's nodes
_FEWEST_AROUND = 64  # nodes
_OUTGROWN = 1.5  # an outline this much larger than its candidate needs wider surroundings
_PASSES = 3
# Set with the constants of the shapes. A difference of this much in log likelihood is worth a factor of e.
_TEMPERATURE = 3.0
_SMALLEST_CORE = 48  # nodes; a few large values could make a smaller one
_LIKELY = 0.4  # of the largest chance; the best overlap with the truth comes from a bar under a half


class Outline(NamedTuple):
    rows: Array
    optimism: float  # as in `Guess`


def outline(
    search: Search, field: Field, rows: Array, free: Array, refine: bool, depth: int = 0
) -> Outline | None:
    """Connected rows, all of them `free`, near a candidate from the layer at `depth`.

    None if nothing there has the right sign.
    """
    pyramid = search.windows.pyramid
    rows = rows[free[rows]]
    found = _strongest_piece(search, field, rows, Guess(np.ones(len(rows)), 0.0))
    if found is None:
        return None
    if not refine:
        return unrefined(pyramid, field, found.rows, depth)
    found = _core(search, field, unrefined(pyramid, field, found.rows, None))
    for _ in range(_PASSES):
        before = found.rows
        rows = pyramid.layers[0].around(before, max(_SURROUNDINGS * len(before), _FEWEST_AROUND), free)
        inside = np.isin(rows, before, assume_unique=True)
        guess = _vote(Surroundings(pyramid, rows, field.at(rows).winsorised(inside), inside))
        found = _strongest_piece(search, field, rows, guess) or found
        if len(found.rows) <= _OUTGROWN * len(before):
            break
    return found


def unrefined(pyramid: Pyramid, field: Field, rows: Array, depth: int | None = 0) -> Outline:
    """These rows as they were found on a layer; if that is not known, on the finest that shows them."""
    around = Surroundings(pyramid, rows, field.at(rows), np.ones(len(rows), bool))
    return Outline(rows, as_found(around, around.telling_depth if depth is None else depth).optimism)


def _core(search: Search, field: Field, whole: Outline) -> Outline:
    """The best of a large candidate's nested cores. Ranks flatten a peak, and take in its foothills."""
    if len(whole.rows) < 2 * _SMALLEST_CORE:
        return whole
    pyramid = search.windows.pyramid
    rows = whole.rows
    links = pyramid.layers[0].among(rows)
    field = field.despiked(rows, links)
    heights = field.sign * (links @ field.excess[rows]) / np.maximum(links @ field.weight[rows], 1e-300)
    ranked = rows[np.argsort(-heights, kind="stable")]
    cores = [whole]
    while len(ranked := ranked[: len(ranked) // 2]) >= _SMALLEST_CORE:
        piece = _strongest_piece(search, field, np.sort(ranked), Guess(np.ones(len(ranked)), 0.0))
        if piece and len(piece.rows) >= _SMALLEST_CORE:
            cores.append(unrefined(pyramid, field, piece.rows))
    return max(cores, key=lambda core: field.log_ratio(core.rows) - core.optimism)


def _likely(guess: Guess) -> Array:
    return guess.chances >= _LIKELY * guess.chances.max(initial=0)


def _vote(around: Surroundings) -> Guess:
    guesses = [model(around) for model in (as_found, free_form, disc)]
    optimisms = np.array([guess.optimism for guess in guesses])
    fits = np.array([around.field.log_ratio(_likely(guess)) for guess in guesses])
    says = special.softmax((fits - optimisms) / _TEMPERATURE)
    return Guess(says @ [guess.chances for guess in guesses], float(says @ optimisms))


def _strongest_piece(search: Search, field: Field, rows: Array, guess: Guess) -> Outline | None:
    """Of as many of the likely rows as the cap on shares allows."""
    likely = _likely(guess)
    cap = search.max_share * ROUNDED_SHARE
    rows = rows[likely]
    if search.shares[rows].sum() > cap:
        rows = rows[np.lexsort((-field.sign * field.excess[rows], -guess.chances[likely]))]
        rows = np.sort(rows[np.cumsum(search.shares[rows]) <= cap])
    if not len(rows):
        return None
    labels = csgraph.connected_components(search.windows.pyramid.layers[0].among(rows), directed=False)[1]
    pieces = field.at(rows).summed(labels)
    ratios = field.log_ratios(pieces.excess, pieces.weight)
    return Outline(rows[labels == np.argmax(ratios)], guess.optimism) if ratios.max() > 0 else None
