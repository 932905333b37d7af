"""The Laplace transform in time of a threshold diffusion's transition law.

With ``P = sigma^2 y^(2 gamma) / 2`` and ``mu = const - a y``, let ``psi`` and ``phi`` be the
solutions of ``P u'' + mu u' = s u`` that meet the boundary condition on the left and on the right.
For a step from ``x`` up to ``y`` the transforms are those of the Green's function, ::

    density at y        psi(x) phi(y) / (P(y) w(y)),        w = psi' phi - psi phi'
    mass beyond y      -psi(x) phi'(y) / (s w(y))

and a step down is the mirror image. Each solution is continued by Taylor series across short
intervals of ``y``, the *cells*, in the direction in which it grows. A *budget* caps their number.
The inverse, ``integral of exp(s t) transform ds / (2 pi i)``, is summed along a parabola round the
negative axis. `shared_contour` and `saddle_contour` choose the parabola.

Sixteen nodes ``s`` are worked on at once, one in each *lane*, and their values fill a *slot* of the
array ``work`` (see `numerics.complexes`). ``table`` has a row for each regime, and the columns
below. Calls are not deeply nested, because numba compiles a function again inside each caller.
"""

from __future__ import annotations

import math

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.numerics.complexes import (
    STRIDE,
    WIDTH,
    Complexes,
    divide,
    filled,
    l1_norms,
    lane_sum,
    load,
    store,
)
from ctarmodels.numerics.jit import inlined, subroutine

# HALF_VARIANCE is sigma^2 / 2, and SLOPE_FACTOR times u' is continuous at a threshold.
CONST, RATE, HALF_VARIANCE, LOWER, UPPER, SLOPE_FACTOR = range(6)

# For a cell whose series is not stored: the Taylor terms, and the most `growth` times width. They
# give a relative numerical error near 1e-13.
CROSSED_TERMS, CROSSED_REACH = 28, 4.0
# Cells that a solution may cross for one contour.
ALLOWANCE = 2_000.0

RECIPROCALS = 1.0 / np.arange(1.0, CROSSED_TERMS + 1)

# Slots of the work array: a series being crossed, then a contour. The rest is the caller's.
NODES, NODE_WEIGHTS, FREE = range(CROSSED_TERMS, CROSSED_TERMS + 3)


@inlined
def regime_of(table: FloatArray, y: float) -> int:
    """The row of ``table`` for ``y``; a threshold belongs to the regime below it."""
    regime = 0
    for j in range(table.shape[0] - 1):
        regime += y > table[j, UPPER]
    return regime


@inlined
def diffusion_and_drift(
    table: FloatArray, gamma: float, regime: int, y: float
) -> tuple[float, float]:
    """``P`` and ``mu``."""
    power = 1.0 if gamma == 0.0 else y if gamma == 0.5 else y ** (2.0 * gamma)
    return table[regime, HALF_VARIANCE] * power, table[regime, CONST] - table[regime, RATE] * y


@inlined
def growth(
    diffusion: float, drift: float, rate: float, gamma: float, y: float, size: float, terms: float
) -> float:
    """``g`` such that Taylor coefficients fall like ``g^k / k!``, when ``|s| = size``."""
    pull = abs(drift)
    if gamma > 0.0:
        pull += diffusion * terms * max(gamma, 0.5) / y
    pull /= 2.0 * diffusion
    return pull + math.sqrt(pull * pull + (size + 0.5 * terms * abs(rate)) / diffusion)


@subroutine
def cross_cell(
    work: FloatArray,
    slot: int,
    terms: int,
    gamma: float,
    relative_width: float,
    forcing: Complexes,
    rate: float,
    drift: float,
    value: Complexes,
    slope: Complexes,
) -> tuple[Complexes, Complexes]:
    """Solve ``(1 + relative_width z)^(2 gamma) u'' + (drift - rate z) u' = forcing u``.

    Leaves the series in ``z`` at ``slot``, and returns ``u`` and ``u'`` at ``z = 1``.
    """
    store(work, slot, value)
    store(work, slot + 1, slope)
    before, last = value, slope
    value = value + slope
    powers = int(2.0 * gamma) if 2.0 * gamma == int(2.0 * gamma) else terms
    for k in range(terms - 2):
        following = (forcing + rate * k) * before
        binomial = 1.0
        for j in range(min(k, powers)):
            binomial *= (2.0 * gamma - j) * relative_width * RECIPROCALS[j]
            earlier = last if j == 0 else load(work, slot + k + 1 - j)
            following = following - earlier * (binomial * ((k - j) * (k + 1 - j)))
        inverse = RECIPROCALS[k + 1]
        before, last = last, following * (inverse * RECIPROCALS[k]) - last * (drift * inverse)
        store(work, slot + k + 2, last)
        value = value + last
        slope = slope + last * (k + 2.0)
    return value, slope


@subroutine
def march(
    table: FloatArray,
    gamma: float,
    work: FloatArray,
    size: float,
    y: float,
    target: float,
    slope: Complexes,
    phase_only: bool,
    budget: float,
) -> tuple[Complexes, Complexes, float, float]:
    """Carry ``slope = u' / u`` from ``y`` to ``target``.

    Returns it, ``u(y) / u(target)`` as a value and the log of a factor, and what is left of the
    ``budget`` of cells, which is negative if the target was not reached.
    """
    s = load(work, NODES)
    regime = regime_of(table, y)
    one = filled(1.0)
    ratio, log_factor = one, 0.0
    while y != target and budget >= 0.0:
        budget -= 1.0
        while target > y >= table[regime, UPPER]:
            slope = slope * (table[regime, SLOPE_FACTOR] / table[regime + 1, SLOPE_FACTOR])
            regime += 1
        diffusion, drift = diffusion_and_drift(table, gamma, regime, y)
        rate = table[regime, RATE]
        width = CROSSED_REACH / growth(diffusion, drift, rate, gamma, y, size, float(CROSSED_TERMS))
        if target > y:
            edge = min(y + width, target, table[regime, UPPER])
        else:
            edge = max(y - width, target, table[regime, LOWER])
        width = edge - y
        if not 0.0 < abs(width) < math.inf:
            return slope, ratio, log_factor, -1.0
        time = width / diffusion * width
        value, slope = cross_cell(
            work, np.intp(0), np.intp(CROSSED_TERMS), gamma, width / y, s * time, rate * time,
            drift * width / diffusion, one, slope * width,
        )  # fmt: skip
        value = divide(one, value)
        slope = slope * value * (1.0 / width)
        ratio = ratio * value
        if phase_only:
            ratio = divide(ratio, filled(l1_norms(ratio)))
        bulk = lane_sum(l1_norms(ratio))
        if bulk < 1e-30:
            ratio = ratio * (1.0 / bulk)
            log_factor += math.log(bulk)
        y = edge
        while y <= table[regime, LOWER]:
            slope = slope * (table[regime, SLOPE_FACTOR] / table[regime - 1, SLOPE_FACTOR])
            regime -= 1
    return slope, ratio, log_factor, budget


@subroutine
def outer_start(
    table: FloatArray,
    gamma: float,
    s: Complexes,
    vertex: float,
    y: float,
    side: float,
    depth: float,
    budget: float,
) -> tuple[float, Complexes]:
    """Where to start the solution that comes to ``y`` from ``side`` (-1 or 1), and how.

    Goes out until an error in the starting slope would shrink by ``exp(-depth)`` on the way back,
    or until zero is at hand. Returns the level, NaN if there is none within reach, and ``u' / u``.
    """
    bottom = regime_of(table, 5e-324)
    reflects = gamma > 0.0 and side < 0.0 and (gamma < 0.5 or table[bottom, CONST] > 0.0)
    origin, shrunk, least_slope = y, 0.0, math.inf
    regime = regime_of(table, y)
    for _ in range(int(budget)):
        diffusion, drift = diffusion_and_drift(table, gamma, regime, y)
        rate = table[regime, RATE]
        # Solutions behave like powers of y, so compare them on the scale of log y. A reflecting
        # zero picks the solution of least flux, which the plain scale follows.
        inward = -side * (drift - diffusion / y if gamma > 0.0 else drift)
        pull = abs(inward)
        if reflects:
            inward, pull = drift, min(pull, abs(drift))
        free, inward, pull = 4.0 * vertex / diffusion, inward / diffusion, pull / diffusion
        shrinking = math.sqrt(pull * pull + free)
        # A slope can be as small as s / mu, and a wrong one as large as the rate of shrinking.
        unit = y if gamma > 0.0 else 1.0
        if shrunk < 5.0:
            least_slope = min(least_slope, 2.0 * unit * vertex / (shrinking * diffusion))
        elif shrunk > depth and shrunk > depth + math.log(unit * shrinking / least_slope):
            root = math.sqrt(inward * inward + free)
            if inward > 0.0:
                return y, s * (-side * 2.0 / ((root + inward) * diffusion))
            return y, filled(-side * 0.5 * (root - inward))
        const = table[regime, CONST]
        if (
            reflects
            and regime == bottom
            and (vertex + abs(rate)) * y * y < 1e-10 * diffusion
            and (const >= 0.0 or y < 1e-10 * origin)
        ):
            # The flux at y is s times the speed measure of (0, y), which has a closed form.
            tilt = const * y / diffusion
            if gamma >= 0.5:
                return y, s * (1.0 / const)
            exponent = min(-tilt / (1.0 - 2.0 * gamma), 200.0)
            mass = -math.expm1(exponent) / const if tilt else y / diffusion / (1.0 - 2.0 * gamma)
            return y, divide(s * mass, s * (mass * y / (1.0 + abs(tilt))) + 1.0)
        # The step is short enough for the rate of shrinking to change little along it.
        step = 3.0 / (shrinking + 4.0 * math.sqrt(abs(rate) / diffusion))
        if gamma > 0.0:
            step = min(step, 0.25 * y / max(1.0, 2.0 * gamma))
        edge = min(max(y + side * step, table[regime, LOWER]), table[regime, UPPER])
        if not abs(edge) < math.inf:
            break
        shrunk += shrinking * abs(edge - y)
        y = edge
        if y == table[regime, UPPER if side > 0.0 else LOWER]:
            regime += int(side)
    return math.nan, s


@inlined
def lay_contour(work: FloatArray, vertex: float, opening: float, step: float, first: float) -> None:
    """Nodes ``s = vertex + i opening v - v^2 / 2`` of the midpoint rule in ``v``, and weights."""
    for lane in range(WIDTH):
        v = (first + lane + 0.5) * step
        work[NODES * STRIDE + lane] = vertex - 0.5 * v * v
        work[NODES * STRIDE + WIDTH + lane] = opening * v
        work[NODE_WEIGHTS * STRIDE + lane] = opening * step / math.pi
        work[NODE_WEIGHTS * STRIDE + WIDTH + lane] = v * step / math.pi
