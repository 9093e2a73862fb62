"""A stream cannot be looked ahead into, yet one mistyped time must not move its clock."""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

Item = TypeVar("Item")

LEAP = 10  # steps: a time further ahead waits for the next record to bear it out


def with_strays(
    items: Iterable[tuple[Item, int | None]], is_leap: Callable[[int], bool]
) -> Iterator[tuple[Item, int | None, bool]]:
    """Each item with its time, and whether that is a stray: a leap from which the next time goes back.

    `is_leap` is asked of a time once all earlier items have been handed on.
    """
    held: list[tuple[Item, int | None]] = []
    for item, time in items:
        if held and time is None:
            held.append((item, time))
            continue
        for k, (earlier, its_time) in enumerate(held):
            back = its_time is not None and time is not None and time < its_time
            yield earlier, its_time, back and not k
        held = []
        if time is not None and is_leap(time):
            held = [(item, time)]
        else:
            yield item, time, False
    yield from ((item, time, False) for item, time in held)
