"""Numbers the distinct ids of a file, with a hash table in place of a sort."""

import numpy as np

from .._base.checks import Array
from .compile import inline, lean_kernel
from .vector import prefetch

_MIXER = np.uint64(0x9E3779B97F4A7C15)
_SHIFT = np.uint64(32)
_AHEAD = 16  # rows


@inline
def _home(words: Array, row: int, n_slots: int) -> int:
    mixed = np.uint64(0)
    for k in range(words.shape[1]):
        mixed = (mixed ^ words[row, k]) * _MIXER
        mixed ^= mixed >> _SHIFT
    return np.int64(((mixed * _MIXER) >> _SHIFT) & np.uint64(n_slots - 1))  # type: ignore[return-value]


@lean_kernel
def _number(words: Array, slots: Array, codes: Array, start: int, count: int) -> tuple[int, int]:
    """Go on from row `start` until the table is half full. A slot holds its code plus 1, then its words."""
    n_slots = len(slots)
    width = words.shape[1]
    flat = slots.reshape(-1)
    for row in range(start, len(words)):
        if 2 * count >= n_slots:
            return row, count
        prefetch(flat, _home(words, min(row + _AHEAD, len(words) - 1), n_slots) * (width + 1), (0,))
        slot = _home(words, row, n_slots)
        while slots[slot, 0]:
            k = 0
            while k < width and slots[slot, k + 1] == words[row, k]:
                k += 1
            if k == width:
                break
            slot = (slot + 1) & (n_slots - 1)
        else:
            count += 1
            slots[slot, 0] = count
            for k in range(width):
                slots[slot, k + 1] = words[row, k]
        codes[row] = slots[slot, 0] - np.uint64(1)
    return len(words), count


def intern(tokens: Array) -> tuple[Array, Array]:
    """Distinct byte strings in order of appearance, and each token's place among them.

    The strings' size must be a multiple of 8.
    """
    words = np.ascontiguousarray(tokens).view(np.uint64).reshape(len(tokens), -1)
    codes = np.empty(len(tokens), np.int32)
    distinct = np.empty((0, words.shape[1]), np.uint64)
    done = 0
    n_slots = 1024
    while done < len(words):
        slots = np.zeros((n_slots, words.shape[1] + 1), np.uint64)
        _number(distinct, slots, np.empty(len(distinct), np.int32), 0, 0)
        done, count = _number(words, slots, codes, done, len(distinct))
        used = slots[slots[:, 0] > 0]
        distinct = np.empty((count, words.shape[1]), np.uint64)
        distinct[used[:, 0].astype(np.intp) - 1] = used[:, 1:]
        n_slots *= 4
    return distinct.view(tokens.dtype).ravel(), codes
