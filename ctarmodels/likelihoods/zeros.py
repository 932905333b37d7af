"""Exact zeros in a series whose volatility is a power of its level.

Such a process is almost never at zero, so a zero is a small value that was rounded.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.data import Sample


def rounding_unit(values: FloatArray) -> float:
    """The unit to which a series with zeros was rounded; 0 if it has none.

    Where the lowest values lie on no grid, it is the least positive one.
    """
    if values.min() != 0:
        return 0.0
    lowest = np.unique(values)[:50]
    steps = np.diff(lowest)
    unit = steps[steps > 1e-9 * lowest[-1]].min()
    on_grid = np.abs(lowest / unit - np.rint(lowest / unit)).max() < 1e-3
    return float(unit if on_grid else lowest[1])


def off_zero(levels: FloatArray, unit: float) -> FloatArray:
    """``levels`` with each zero moved to the middle of the values that round to it."""
    return np.where(levels == 0, unit / 4, levels) if unit else levels


def without_zeros(sample: Sample, positive: bool) -> Sample:
    """``sample`` with its values `off_zero`, if its process is ``positive``."""
    unit = rounding_unit(sample.values) if positive else 0.0
    return replace(sample, values=off_zero(sample.values, unit)) if unit else sample
