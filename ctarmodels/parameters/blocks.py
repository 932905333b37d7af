"""A vector of parameters as a sequence of blocks, each of which knows its own names and range."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ctarmodels._typing import FloatArray


class Block(NamedTuple):
    """Parameters of one kind, such as the sigma of every regime.

    Attributes
    ----------
    key, names
        What the block is called, and what each of its parameters is.
    lower, upper, strict
        The values that define a process; ``lower`` is not one of them if ``strict``.
    coordinate
        What a search moves: ``"linear"`` for the value, ``"log"`` or ``"inverse"``.
    per_time
        The power of the time unit in a component's parameter: 1 for a rate.
    bounds, starts
        For a component's parameter, in standard units: where a search stays, and what it tries.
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

    def violation(self, values: FloatArray) -> str | None:
        """Why ``values`` lie outside the range, if they do. NaN entries are not judged."""
        too_low = values <= self.lower if self.strict else values < self.lower
        if not (too_low | (values > self.upper)).any():
            return None
        if self.upper < math.inf:
            return f"{self.key} must lie between {self.lower:g} and {self.upper:g}"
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
