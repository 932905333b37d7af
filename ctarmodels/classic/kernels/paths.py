"""The loops of `classic.chains`, and the Euler chain for the null of the test of the drift.

``edges`` are the thresholds between minus and plus infinity. The first two kernels stop and go on
as `threads.resume` describes: ``place`` is a path, a gap and what is left of it.
"""

from __future__ import annotations

import math

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.engines.state_kernels import regime_of
from ctarmodels.numerics.jit import kernel


@kernel
def broken_lines(
    rng: np.random.Generator,
    const: FloatArray,
    rate: FloatArray,
    sigma: FloatArray,
    edges: FloatArray,
    step: float,
    alternating: bool,
    vertex: bool,
    bending: bool,
    states: FloatArray,
    gaps: FloatArray,
    paths: FloatArray,
    place: tuple[int, int, float],
    effort: int,
) -> tuple[int, int, float]:
    """Paths whose white noise is plus or minus ``1 / sqrt(step)`` along each segment.

    Segments last ``step`` and have random signs, or are ``alternating`` and last exponential times.
    The slope is set at the start of a segment, and with a ``vertex`` again at each threshold. If
    ``bending``, it follows the drift all along. A row of ``states`` has the level, the sign, the
    rest of the segment and the slope.
    """
    done, first, left = place
    speed = 1.0 / math.sqrt(step)
    for path in range(done, len(states)):
        y, sign, rest, slope = states[path, 0], states[path, 1], states[path, 2], states[path, 3]
        for i in range(first, len(gaps)):
            left = min(left, gaps[i])
            while left > 0.0 and abs(y) < math.inf:
                if effort <= 0:
                    states[path, 0], states[path, 1] = y, sign
                    states[path, 2], states[path, 3] = rest, slope
                    return path, i, left
                effort -= 1
                j, fresh = regime_of(edges[1:-1], y), rest <= 0.0
                if fresh:
                    rest = rng.exponential(step) if alternating else step
                    sign = -sign if alternating and sign else 1.0 - 2.0 * (rng.random() < 0.5)
                on_edge = vertex and y == edges[j + 1]
                if fresh or bending or on_edge:
                    slope = const[j] - rate[j] * y + sigma[j] * sign * speed
                if on_edge and slope > 0.0:
                    # A drift that beats the noise on both sides holds the path where it is.
                    j += 1
                    slope = max(const[j] - rate[j] * y + sigma[j] * sign * speed, 0.0)
                time, decay = min(rest, left), rate[j] if bending else 0.0
                moved = slope * (-math.expm1(-decay * time) / decay if decay else time)
                edge = edges[j + 1] if slope > 0.0 else edges[j]
                if vertex and slope and abs(moved) >= abs(edge - y):
                    straight = (edge - y) / slope
                    time = min(-math.log1p(-decay * straight) / decay if decay else straight, time)
                    y = edge
                else:
                    y += moved
                rest, left = rest - time, left - time
            paths[path, i], left = y, math.inf
        first = 0
    return len(states), first, left


@kernel
def lattice_walk(
    rng: np.random.Generator,
    const: FloatArray,
    rate: FloatArray,
    sigma: FloatArray,
    edges: FloatArray,
    step: float,
    spacing: FloatArray,
    rise: FloatArray,
    levels: FloatArray,
    counts: FloatArray,
    paths: FloatArray,
    place: tuple[int, int, float],
    effort: int,
) -> tuple[int, int, float]:
    """``counts`` steps in each gap, on a lattice that has each regime's own ``spacing``.

    The thresholds are lattice points, from which the walk moves up with the chances in ``rise``.
    """
    done, first, left = place
    for path in range(done, len(levels)):
        y = levels[path]
        for i in range(first, len(counts)):
            left = min(left, counts[i])
            while left > 0.0:
                if effort <= 0:
                    levels[path] = y
                    return path, i, left
                effort, left = effort - 1, left - 1.0
                j, draw = regime_of(edges[1:-1], y), rng.random()
                if y == edges[j + 1]:
                    j += int(draw < rise[j])
                    y += spacing[j] if y == edges[j] else -spacing[j]
                else:
                    moving = step * (sigma[j] / spacing[j]) ** 2
                    up = 0.5 * (moving + step * (const[j] - rate[j] * y) / spacing[j])
                    y += 0.0 if draw >= moving else spacing[j] if draw < up else -spacing[j]
                for edge in (edges[j], edges[j + 1]):
                    y = edge if abs(y - edge) < 0.5 * spacing[j] else y
            paths[path, i], left = y, math.inf
        first = 0
    return len(levels), first, left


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
