"""Detect the rounding of a series from its values.

A rounded value stands for a *cell*: the interval of all the values that round to it.
"""

from __future__ import annotations

import numpy as np

from ctarmodels._typing import FloatArray

#: Values are equal if they differ by less than this share of the range.
TIED = 1e-7
#: Values lie on a grid if each is within this share of its unit, as in single precision.
_ON_GRID = 0.02
#: The values of a long series from which a first guess at its unit is made.
_ENOUGH = 5000


def cell_widths(values: FloatArray, gaps: FloatArray) -> FloatArray | None:
    """The width of each value's cell, or None if the series shows no rounding.

    On an even grid it is the unit of the grid. Off one, as with logarithms of rounded values, a
    value that occurs three times or more has the distance to its nearest neighbour, and others have
    none. A series that repeats its last value in most steps records no small moves, so its cells
    are at least as wide as the lower quartile of the moves that it does record.
    """
    if len(values) < 3 or not 0 < (spread := float(np.ptp(values))) < np.inf:
        return None
    slack = TIED * spread
    moves = np.abs(np.diff(values)[(gaps > 0) & (gaps < np.inf)])
    repeats = np.count_nonzero(moves <= slack)
    if unit := grid_unit(values):
        widths = np.full(len(values), unit)
    # In a long series some moves are that small by chance. A hundred times as many are then within
    # a hundred times the slack, which is not so for true repeats.
    elif repeats and 10 * repeats > np.count_nonzero(moves <= 100 * slack):
        widths = _distances_to_neighbours(values, slack)
    else:
        return None
    if len(moves) / 2 < repeats < len(moves):
        widths = np.maximum(widths, np.quantile(moves[moves > slack], 0.25, method="lower"))
    return widths if widths.any() else None


def grid_unit(values: FloatArray) -> float:
    """The greatest unit of which all differences are whole multiples; 0 if there is none."""
    if len(values) > _ENOUGH and np.ptp(values[:_ENOUGH]) and not grid_unit(values[:_ENOUGH]):
        return 0.0
    levels = np.unique(values)
    slack = TIED * (levels[-1] - levels[0])
    steps = np.diff(levels)
    steps = np.sort(steps[steps > slack])
    unit = steps[0] if len(steps) else 0.0
    # Euclid's algorithm, which stops where the unit would be too fine to matter.
    while unit > 100 * slack:
        # The unit is refined on the short steps first, so that its error stays a small part of it.
        for longest in (1.5, 10.0, 100.0, np.inf):
            near = steps[: max(np.searchsorted(steps, longest * unit), 1)]
            counts = np.rint(near / unit)
            left = np.abs(near - counts * unit)
            if left.max() > _ON_GRID * unit:
                break
            unit = near.sum() / counts.sum()
        else:
            places = (levels - levels[0]) / unit
            # A few values lie near some grid by chance, but not this near.
            allowed = min(_ON_GRID, 1e-9 ** (1 / len(steps)))
            return float(unit) if np.abs(places - np.rint(places)).max() < allowed else 0.0
        unit = left[np.argmax(left > _ON_GRID * unit)]
    return 0.0


def _distances_to_neighbours(values: FloatArray, slack: float) -> FloatArray:
    order = np.argsort(values, kind="stable")
    steps = np.diff(values[order])
    level = np.append(0, np.cumsum(steps > slack))
    between = np.pad(steps[steps > slack], 1, constant_values=np.inf)
    nearest = np.minimum(between[:-1], between[1:]) * (np.bincount(level) >= 3)
    widths = np.empty(len(values))
    widths[order] = nearest[level]
    return widths


def rounded_like(values: FloatArray, like: FloatArray) -> FloatArray:
    """``values`` on the grid of ``like``, if that has one. If both are positive, they stay so."""
    if not (unit := grid_unit(like)):
        return values
    lowest = like.min()
    rounded = lowest + unit * np.rint((values - lowest) / unit)
    return rounded + unit * ((lowest > 0) & (values > 0) & (rounded < unit / 100))
