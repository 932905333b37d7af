"""A filter over a long series, in parts that run side by side.

A filter forgets its start, so each part begins a little early from a guess. If its state then
differs from the one that the part before it leaves, it is filtered again from that one.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.numerics import threads

#: Two states that differ by this share are the same but for rounding.
_FORGOTTEN = 1e-11
#: A series has up to twice this many parts, unless they would be too long.
_PAIRS, _LONGEST = 4, 250_000


class Pace(NamedTuple):
    """The fewest steps in a part, those that come before it, and the cost of one."""

    shortest: int
    warm_up: int
    microseconds: float


def ends_of_parts(count: int, shortest: int) -> list[tuple[int, int]]:
    """Equal parts of ``count`` steps, whose number is even unless it is one."""
    parts = max(2 * min(count // (2 * shortest), _PAIRS), 2 * (count // (2 * _LONGEST)), 1)
    return list(pairwise(count * k // parts for k in range(parts + 1)))


def in_parts(
    advance: Callable[[FloatArray, int, int, bool], None],
    state: FloatArray,
    count: int,
    pace: Pace,
    guess: Callable[[FloatArray, int], None] | None = None,
) -> None:
    """Carry ``state`` over ``count`` steps, in place.

    ``advance(state, first, stop, recorded)`` does so for some of them, and if they are ``recorded``
    overwrites their output. ``guess(state, step)`` may suit the first state to a later step.
    """
    if len(parts := ends_of_parts(count, pace.shortest)) == 1:
        advance(state, 0, count, True)
        return

    def attempt(part: tuple[int, int]) -> tuple[FloatArray, FloatArray]:
        before, early = state.copy(), part[0] - pace.warm_up
        if part[0]:
            if guess is not None:
                guess(before, early)
            advance(before, early, part[0], False)
        advance(after := before.copy(), *part, True)
        return before, after

    outcomes = threads.each(attempt, parts, count * pace.microseconds)
    for part, (before, after) in zip(parts, outcomes, strict=True):
        with np.errstate(invalid="ignore"):
            wrong = (np.abs(before - state) > _FORGOTTEN * np.abs(state)).any()
        if wrong or (np.isnan(before) != np.isnan(state)).any():
            advance(state, *part, True)
        else:
            state[...] = after
