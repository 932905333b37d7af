"""The terms of a log-likelihood for rounded values, and for exact zeros.

A rounded value stands for an interval of width ``d``, its *cell*, which has a probability ``P``.
Its term is ``log(P / d)``, which is comparable with a log density and cannot pass ``-log d``. Where
the predictive law is wide against ``d`` the density serves as well: times ``d`` it sums to one over
the grid, to within 1e-3 for a t law with 3 degrees of freedom and 1e-8 for a normal one.

If the volatility is a power of the level, the process is almost never at zero. A zero is then read
as a small value that was rounded.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ctarmodels._typing import BoolArray, FloatArray
from ctarmodels.data import Sample
from ctarmodels.specification.shock_laws import SHOCK_LAWS, ShockLaw

#: A law's width is one over its greatest density: for a normal law, this many standard deviations.
NORMAL_WIDTH = math.sqrt(2 * math.pi)
#: The term is the cell's up to a standard deviation of ``d / 2``, and the density's from ``d`` on.
#: In between the two are blended, so that the likelihood stays smooth.
NARROW, WIDE = NORMAL_WIDTH / 2, NORMAL_WIDTH


def score_cells(
    terms: FloatArray,
    widths: FloatArray,
    cells: FloatArray,
    log_chance: Callable[[BoolArray], FloatArray],
) -> None:
    """Correct log densities for rounding, in place. ``log_chance(mask)`` is ``log P`` there."""
    with np.errstate(all="ignore"):
        cells = np.broadcast_to(cells, terms.shape)
        if not (narrow := _narrow(terms, widths, cells)).any():
            return
        density, cells = terms[narrow], cells[narrow]
        weight, _ = _weight(np.minimum(widths[narrow], np.exp(-density)) / cells)
        by_cell = log_chance(narrow) - np.log(cells)
        # A probability underflows only far in a tail, where the density stands in.
        by_cell = np.where(np.isfinite(by_cell), by_cell, np.minimum(density, -np.log(cells)))
        terms[narrow] = np.where(weight < 1, density + weight * (by_cell - density), by_cell)


def _narrow(terms: FloatArray, widths: FloatArray, cells: FloatArray) -> BoolArray:
    """Which terms may need their cell."""
    return ((widths < WIDE * cells) | (terms > -np.log(WIDE * cells.max()))) & (cells > 0)


def _weight(width: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The cell's weight for a law ``width`` cells wide, and its derivative in ``log width``."""
    x = np.clip((WIDE - width) / (WIDE - NARROW), 0.0, 1.0)
    return x**3 * (10 + x * (6 * x - 15)), -30 * (x * (1 - x)) ** 2 * width / (WIDE - NARROW)


def score_shocks(
    terms: FloatArray,
    residuals: FloatArray,
    sd: FloatArray,
    cells: FloatArray,
    law: ShockLaw = SHOCK_LAWS["normal"],
    shape: Any = (),
    values: FloatArray | None = None,
) -> None:
    """`score_cells` for ``residuals`` that are ``sd`` times a shock of this ``law``.

    If the observed ``values`` are given, the law is reflected at zero.
    """

    def log_chance(mask: BoolArray) -> FloatArray:
        residual, scale, half, *own = (
            np.broadcast_to(x, mask.shape)[mask] for x in (residuals, sd, cells / 2, *shape)
        )
        if values is None:
            return law.log_chance((residual - half) / scale, (residual + half) / scale, *own)
        value = np.broadcast_to(values, mask.shape)[mask]
        # A zero has been moved into its cell, which begins at zero.
        mean, high = value - residual, np.where(value < half, half, value + half)
        low = np.maximum(value - half, 0.0)
        direct = law.log_chance((low - mean) / scale, (high - mean) / scale, *own)
        mirrored = law.log_chance(-(high + mean) / scale, -(low + mean) / scale, *own)
        return np.logaddexp(direct, mirrored)

    score_cells(terms, sd * np.exp(-law.log_density(np.zeros(1), *shape)), cells, log_chance)


def score_shocks_and_slopes(
    terms: FloatArray,
    slopes: list[FloatArray],
    residuals: FloatArray,
    sd: FloatArray,
    cells: FloatArray,
    law: ShockLaw,
    shape: FloatArray,
) -> None:
    """`score_shocks` for one series, which also corrects the terms' derivatives in place.

    ``slopes`` has those in the residual, in the log variance and in each of ``shape``. A cell's
    probability has no closed derivative in the shape, so that one is a central difference.
    """
    peak, _, *peak_slopes = law.log_density_and_slopes(np.zeros(1), *shape)
    rows = np.flatnonzero(_narrow(terms, widths := sd * np.exp(-peak), cells))
    if not len(rows):
        return
    density, cells, sd, widths = terms[rows], cells[rows], sd[rows], widths[rows]
    ends = (residuals[rows] + np.outer([-0.5, 0.5], cells)) / sd

    def log_chance(own: FloatArray) -> FloatArray:
        return law.log_chance(ends[0], ends[1], *(np.full(len(rows), x) for x in own))

    chance = log_chance(shape)
    low, high = np.exp(law.log_density(ends, *shape) - chance)
    of_cell = [(high - low) / sd, 0.5 * (ends[0] * low - ends[1] * high)]
    for block, value, axis in zip(law.blocks, shape, np.eye(len(shape)), strict=True):
        step = 1e-4 * min(value - block.lower, block.upper - value)
        rise = log_chance(shape + step * axis) - log_chance(shape - step * axis)
        of_cell.append(rise / (2 * step))
    of_density, of_width = np.array([x[rows] for x in slopes]), np.array([[0], [0.5], *peak_slopes])
    of_width[2:] *= -1
    of_width = np.where(widths <= np.exp(-density), of_width, -of_density)
    weight, of_weight = _weight(np.minimum(widths, np.exp(-density)) / cells)
    by_cell, finite = chance - np.log(cells), np.isfinite(chance)
    by_cell = np.where(finite, by_cell, np.minimum(density, -np.log(cells)))
    own = np.where(finite, of_cell, of_density * (by_cell == density))
    terms[rows] = np.where(weight < 1, density + weight * (by_cell - density), by_cell)
    blend = of_density + weight * (own - of_density) + of_weight * of_width * (by_cell - density)
    for slope, corrected in zip(slopes, np.where(weight < 1, blend, own), strict=True):
        slope[rows] = corrected


def any_narrow(variances: FloatArray, cells: FloatArray) -> bool:
    """Whether a normal law of one of these ``variances`` may be narrow against its cell."""
    return bool((variances < (WIDE / NORMAL_WIDTH * cells.max()) ** 2).any())


def normal_terms(
    residuals: FloatArray, variances: FloatArray, cells: FloatArray | None = None
) -> FloatArray:
    """The log-likelihood terms of normal prediction ``residuals``, allowing for any rounding."""
    terms = -0.5 * (np.log(2 * math.pi * variances) + residuals**2 / variances)
    if cells is not None and any_narrow(variances, cells):
        score_shocks(terms, residuals, np.sqrt(variances) + np.zeros(terms.shape), cells)
    return terms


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


def move_zeros_up(levels: FloatArray, unit: float) -> FloatArray:
    """``levels`` with each zero moved to the middle of the values that round to it."""
    return np.where(levels == 0, unit / 4, levels) if unit else levels


def without_zeros(sample: Sample, positive: bool) -> Sample:
    """``sample`` with its values `move_zeros_up`, if its process is ``positive``."""
    unit = rounding_unit(sample.values) if positive else 0.0
    return replace(sample, values=move_zeros_up(sample.values, unit)) if unit else sample
