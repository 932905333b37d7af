"""Values that are means over a window of time."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ctarmodels._typing import FloatArray


@dataclass(frozen=True)
class Window:
    """Each value is the mean over the ``length`` of time that ends at it.

    Months differ in length, so a gap within the share ``slack`` of that is covered whole.
    """

    length: float
    slack: float = 1e-6

    def within(self, gaps: FloatArray) -> FloatArray:
        """The part of each gap that its last value covers."""
        return np.where(gaps <= self.length * (1 + self.slack), gaps, self.length)

    def overlaps(self, gaps: FloatArray) -> int | None:
        """The first gap that is too short for a window, if there is one."""
        short = gaps < self.length * (1 - self.slack)
        return int(short.argmax()) if short.any() else None

    def allowing(self, rounding: float) -> Window:
        """This window on times whose gaps may be off by their ``rounding``."""
        return replace(self, slack=max(self.slack, rounding / self.length))

    def in_units(self, unit: float) -> Window:
        return replace(self, length=self.length / unit)
