"""The Laplace transform in time of a threshold diffusion's transition law.

With the drift ``mu`` and ``P = volatility^2 / 2``, let ``psi`` and ``phi`` be the
solutions of ``P u'' + mu u' = s u`` that meet the boundary condition on the left and on the right.
For a step from ``x`` up to ``y`` the transforms are those of the Green's function, ::

    density at y        psi(x) phi(y) / (P(y) w(y)),        w = psi' phi - psi phi'
    mass beyond y      -psi(x) phi'(y) / (s w(y))

and a step down is the mirror image. Each solution is continued by Taylor series across short
intervals of ``y``, the *cells*, in the direction in which it grows. A *budget* caps their number.
The inverse, ``integral of exp(s t) transform ds / (2 pi i)``, is summed along a parabola round the
negative axis. `shared_contour` and `saddle_contour` choose the parabola.

Sixteen nodes ``s`` are worked on at once, one in each *lane*, and their values fill a *slot* of the
array ``work`` (see `numerics.complexes`). `coefficients` describes ``table`` and ``curves``. The
process keeps to positive levels if ``gamma``, the exponent of its volatility at zero, is positive.
Calls are not deeply nested, because numba compiles a function again inside each caller.
"""

from __future__ import annotations

import math

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.engines.diffusion.kernels.coefficients import (
    CONST,
    CURVED,
    DIFFUSION_SERIES,
    DRIFT_SERIES,
    EXPONENT,
    FIRST_SLOT,
    LOWER,
    SLOPE_FACTOR,
    UPPER,
    expand,
    local,
    piece_of,
)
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

NO_ALLOCATION = True

# For a cell whose series is not stored: the Taylor terms, and the most `growth` times width. They
# give a relative numerical error near 1e-13.
CROSSED_TERMS, CROSSED_REACH = 28, 4.0
# Cells that a solution may cross for one contour.
ALLOWANCE = 2_000.0

RECIPROCALS = 1.0 / np.arange(1.0, CROSSED_TERMS + 1)

# Slots of the work array: a series being crossed, then a contour. The rest is the caller's.
CROSSED = FIRST_SLOT
NODES, NODE_WEIGHTS, FREE = range(CROSSED + CROSSED_TERMS, CROSSED + CROSSED_TERMS + 3)


@inlined
def growth(at_y: tuple[float, float, float, float], size: float, terms: float) -> float:
    """``g`` such that Taylor coefficients fall like ``g^k / k!``, when ``|s| = size``."""
    diffusion, drift, rate, roughness = at_y
    pull = 0.5 * (abs(drift) / diffusion + terms * roughness)
    return pull + math.sqrt(pull * pull + (size + 0.5 * terms * abs(rate)) / diffusion)


@subroutine
def cross_cell(
    work: FloatArray,
    slot: int,
    terms: int,
    degree: int,
    forcing: Complexes,
    value: Complexes,
    slope: Complexes,
    source: tuple[int, float, float, float] | None,
) -> tuple[Complexes, Complexes]:
    """Solve ``p(z) u'' + m(z) u' = forcing u``, with the series that `expand` has left in ``work``.

    Leaves the series of ``u`` at ``slot``, and returns ``u`` and ``u'`` at ``z = 1``. A ``source``
    has the slot of a series ``g``, and adds multiples of ``g'``, ``z g'`` and ``forcing g`` to the
    right side.
    """
    store(work, slot, value)
    store(work, slot + 1, slope)
    before, last = value, slope
    value = value + slope
    p1, p2 = work[DIFFUSION_SERIES + 1], work[DIFFUSION_SERIES + 2]
    m0, m1 = work[DRIFT_SERIES], work[DRIFT_SERIES + 1]
    for k in range(terms - 2):
        following = (forcing + -k * (p2 * (k - 1) + m1)) * before
        if source is not None:
            following = following + load(work, source[0] + k + 1) * (source[1] * (k + 1))
            if source[3]:
                following = following + load(work, source[0] + k) * forcing * source[3]
            following = following + load(work, source[0] + k) * (source[2] * k)
        for j in range(2, min(k, degree) + 1):
            own = work[np.uintp(DIFFUSION_SERIES + j + 1)] * (k - j)
            own += work[np.uintp(DRIFT_SERIES + j)]
            following = following - load(work, slot + k + 1 - j) * (own * (k + 1 - j))
        inverse = RECIPROCALS[k + 1]
        following = following * (inverse * RECIPROCALS[k]) - last * ((p1 * k + m0) * inverse)
        before, last = last, following
        store(work, slot + k + 2, last)
        value = value + last
        slope = slope + last * (k + 2.0)
    return value, slope


@subroutine
def march(
    table: FloatArray,
    curves: FloatArray,
    work: FloatArray,
    size: float,
    coarseness: float,
    y: float,
    target: float,
    slope: Complexes,
    phase_only: bool,
    budget: float,
) -> tuple[Complexes, Complexes, float, float]:
    """Carry ``slope = u' / u`` from ``y`` to ``target``, in cells widened by ``coarseness``.

    Returns it, ``u(y) / u(target)`` as a value and the log of a factor, and what is left of the
    ``budget`` of cells, which is negative if the target was not reached.
    """
    s = load(work, NODES)
    piece = piece_of(table, y)
    one = filled(1.0)
    ratio, log_factor = one, 0.0
    while y != target and budget >= 0.0:
        budget -= 1.0
        while target > y >= table[piece, UPPER]:
            slope = slope * (table[piece, SLOPE_FACTOR] / table[piece + 1, SLOPE_FACTOR])
            piece += 1
        at_y = local(table, curves, piece, y)
        width = CROSSED_REACH * coarseness / growth(at_y, size, float(CROSSED_TERMS))
        if target > y:
            edge = min(y + width, target, table[piece, UPPER])
        else:
            edge = max(y - width, target, table[piece, LOWER])
        width = edge - y
        if not 0.0 < abs(width) < math.inf:
            return slope, ratio, log_factor, -1.0
        terms = np.intp(CROSSED_TERMS)
        degree = expand(table, curves, work, piece, y, width, at_y, terms)
        forcing = s * (width / at_y[0] * width)
        value, slope = cross_cell(
            work, np.intp(CROSSED), terms, degree, forcing, one, slope * width, None
        )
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
        while y <= table[piece, LOWER]:
            slope = slope * (table[piece, SLOPE_FACTOR] / table[piece - 1, SLOPE_FACTOR])
            piece -= 1
    return slope, ratio, log_factor, budget


@subroutine
def outer_start(
    table: FloatArray,
    curves: FloatArray,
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
    bottom, reflects = piece_of(table, 5e-324), gamma > 0.0 and side < 0.0
    if reflects and gamma >= 0.5:
        drift, rate = local(table, curves, bottom, 1e-30 * y)[1:3]
        reflects = drift > 1e-20 * y * abs(rate)
    origin, shrunk, least_slope = y, 0.0, math.inf
    piece = piece_of(table, y)
    for _ in range(int(budget)):
        diffusion, drift, rate, roughness = local(table, curves, piece, y)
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
        const = drift if table[piece, CURVED] else table[piece, CONST]
        if (
            reflects
            and piece == bottom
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
            step = min(step, 0.25 * y / max(1.0, 2.0 * table[piece, EXPONENT]))
        if table[piece, CURVED]:
            step = min(step, 0.25 / roughness)
        edge = min(max(y + side * step, table[piece, LOWER]), table[piece, UPPER])
        if not abs(edge) < math.inf:
            break
        shrunk += shrinking * abs(edge - y)
        y = edge
        if y == table[piece, UPPER if side > 0.0 else LOWER]:
            piece += int(side)
    return math.nan, s


@subroutine
def near_start(
    table: FloatArray,
    curves: FloatArray,
    gamma: float,
    work: FloatArray,
    vertex: float,
    y: float,
    side: float,
    depth: float,
) -> tuple[float, Complexes]:
    """`outer_start` with a better slope, and so from less far out; NaN if zero is in the way.

    The slope ``R`` solves ``P (R' + R^2) + mu R = s``. Without ``R'`` that is a quadratic, and one
    step of Newton's allows for it (the WKB approximation). The start lies beyond each edge of a
    piece, and each level at which the error of that slope would not shrink to ``exp(-depth)``.
    """
    piece, shrunk, origin = piece_of(table, y), 0.0, y
    start, own, needed = y, piece, False
    while shrunk < depth:
        diffusion, drift, rate, roughness = local(table, curves, piece, y)
        shrinking = math.sqrt((drift / diffusion) ** 2 + 4.0 * vertex / diffusion)
        small = (2.0 * abs(rate) / (diffusion * shrinking) + 3.0 * roughness) / shrinking
        if needed:
            start, own = y, piece
        left = depth - shrunk + 2.0 * math.log(min(small, 1.0))
        edge, needed = table[piece, UPPER if side > 0.0 else LOWER], left > 0.01
        step = min(left if needed else depth - shrunk, 9.0) / shrinking
        step = min(step + 0.02 / shrinking, 0.4 / roughness, 1.5 * math.sqrt(diffusion / abs(rate)))
        if (
            not needed and roughness == 0.0
        ):  # In a linear piece only an edge can matter further out.
            step = (depth - shrunk + 0.02) / shrinking
        if not step > 0.0 or (gamma > 0.0 and y + side * step < 0.2 * origin):
            return math.nan, filled(0.0)
        if step >= abs(edge - y):
            step, y, piece, needed = abs(edge - y), edge, piece + int(side), True
        else:
            y += side * step
        shrunk += shrinking * step
        if not abs(y - origin) < 1e6 * (depth / shrinking + abs(origin)):
            return math.nan, filled(0.0)
    if needed:
        start, own = y, piece
    diffusion, drift, rate, roughness = local(table, curves, own, start)
    tilt = 0.0
    if roughness or table[own, CURVED]:
        step = 1e-6 / (roughness + math.sqrt(vertex / diffusion))
        tilt = (local(table, curves, own, start + step)[0] - diffusion) / step
    for lane in range(
        WIDTH
    ):  # The square root of the discriminant, whose imaginary part is positive.
        real = drift * drift + 4.0 * diffusion * work[NODES * STRIDE + lane]
        imaginary = 4.0 * diffusion * work[NODES * STRIDE + WIDTH + lane]
        root = math.sqrt(0.5 * (math.sqrt(real * real + imaginary * imaginary) + real))
        work[CROSSED * STRIDE + lane] = -side * root
        work[CROSSED * STRIDE + WIDTH + lane] = -side * 0.5 * imaginary / root
    roots = load(work, CROSSED)
    slope = (roots + -drift) * (0.5 / diffusion)
    return start, slope + divide(slope * (slope * tilt + -rate) * diffusion, roots * roots)


@inlined
def lay_contour(work: FloatArray, vertex: float, opening: float, step: float, first: float) -> None:
    """Nodes ``s = vertex + i opening v - v^2 / 2`` of the midpoint rule in ``v``, and weights."""
    for lane in range(WIDTH):
        v = (first + lane + 0.5) * step
        work[NODES * STRIDE + lane] = vertex - 0.5 * v * v
        work[NODES * STRIDE + WIDTH + lane] = opening * v
        work[NODE_WEIGHTS * STRIDE + lane] = opening * step / math.pi
        work[NODE_WEIGHTS * STRIDE + WIDTH + lane] = v * step / math.pi
