"""Long loops in batches, because Python sees Ctrl-C only between calls of compiled code.

Work is counted in *steps* of at most about a microsecond, and never by a clock. Results do not
depend on where the batches end.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

#: The steps in one batch.
STEPS = 1 << 19


def spans(count: int, cost: float, multiple: int = 1) -> Iterator[tuple[int, int]]:
    """The first and the stop of each batch of ``count`` items that take ``cost`` steps each.

    Each batch starts at a ``multiple`` of items.
    """
    size = max(int(STEPS / (cost * multiple)), 1) * multiple
    return ((first, min(first + size, count)) for first in range(0, count, size))


def resume(kernel: Callable[..., Any], arguments: tuple, place: tuple, count: int) -> None:
    """Run a loop over ``count`` items whose cost is not known beforehand.

    ``kernel(*arguments, place, steps)`` starts at ``place``, takes about so many steps, and returns
    the place that it has reached. The first entry of a place is the number of finished items.
    """
    while place[0] < count:
        place = kernel(*arguments, place, STEPS)
