"""A vector of parameters as a sequence of blocks, each of which knows its own names and range."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.exceptions import Note


class Block(NamedTuple):
    """Parameters of one kind, such as the sigma of every regime.

    Attributes
    ----------
    key, names
        What the block is called, and what each of its parameters is.
    lower, upper, strict
        The values that define a process; the two ends are not among them if ``strict``.
    coordinate
        What a search moves: ``"linear"`` for the value, ``"log"`` or ``"inverse"``.
    per_time
        The power of the time unit in a component's parameter: 1 for a rate.
    bounds, starts
        For a component's parameter, in standard units: where a search stays, and what it tries.
    link
        ``(key, power)``: a search moves the value times that power of the last parameter of another
        block, which straightens a ridge or a bound. ``bounds`` and ``starts`` are of that product.
    on_bounds
        What to say if an estimate stops on its lower or upper bound.
    normal_power
        The power of the estimate that is nearest to normal, and in which its interval is symmetric.
    needs, idle
        The block at whose zero this one has no effect, and the value that it then takes.
    """

    key: str
    names: tuple[str, ...]
    lower: float = -math.inf
    upper: float = math.inf
    strict: bool = False
    coordinate: str = "linear"
    per_time: int = 0
    bounds: tuple[float, float] = (-math.inf, math.inf)
    starts: tuple[float, ...] = (math.nan,)
    link: tuple[str, float] | None = None
    on_bounds: tuple[Note | None, Note | None] = (None, None)
    normal_power: float = 1.0
    needs: str | None = None
    idle: float = 0.0

    def violation(self, values: FloatArray) -> str | None:
        """Why ``values`` lie outside the range, if they do. NaN entries are not judged."""
        outside = (values < self.lower) | (values > self.upper)
        if not (outside | (self.strict & ((values == self.lower) | (values == self.upper)))).any():
            return None
        if self.upper < math.inf:
            between = "strictly between" if self.strict else "between"
            return f"{self.key} must lie {between} {self.lower:g} and {self.upper:g}"
        if self.lower == 0:
            return f"{self.key} must {'be positive' if self.strict else 'not be negative'}"
        return f"{self.key} must be above {self.lower:g}"


def positions_of(blocks: Iterable[Block]) -> dict[str, slice]:
    """Where each block lies in the vector; one without parameters has an empty slice."""
    positions, first = {}, 0
    for block in blocks:
        positions[block.key] = slice(first, first := first + len(block.names))
    return positions


def per_parameter(blocks: Iterable[Block], field: str) -> np.ndarray:
    """One field of the blocks, with an entry for each parameter."""
    return np.array([getattr(block, field) for block in blocks for _ in block.names])
