"""The Euler chain on which the test of the drift simulates its null."""

from __future__ import annotations

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.numerics.jit import kernel


@kernel
def level_dependent_chain(
    start: float,
    slopes: FloatArray,
    intercepts: FloatArray,
    thresholds: FloatArray,
    knots: FloatArray,
    volatilities: FloatArray,
    gaps: FloatArray,
    shocks: FloatArray,
    floor: float,
) -> FloatArray:
    """One Euler step a gap, with a volatility that is linear between knots and flat beyond.

    The chain is reflected at ``floor``. ``intercepts`` has one row, or one for each gap.
    """
    out = np.empty(len(gaps) + 1)
    out[0] = level = start
    knot = 0
    for t in range(len(gaps)):
        regime = 0
        for k in range(len(thresholds)):
            regime += level > thresholds[k]
        while knot > 0 and level < knots[knot]:
            knot -= 1
        while knot < len(knots) - 2 and level > knots[knot + 1]:
            knot += 1
        share = min(max((level - knots[knot]) / (knots[knot + 1] - knots[knot]), 0.0), 1.0)
        volatility = volatilities[knot] + share * (volatilities[knot + 1] - volatilities[knot])
        drift = intercepts[min(t, len(intercepts) - 1), regime] + slopes[regime] * level
        level += drift * gaps[t] + volatility * np.sqrt(gaps[t]) * shocks[t]
        out[t + 1] = level = 2.0 * floor - level if level < floor else level
    return out
