"""Inversion of the Laplace transform for one step at a time, through its saddle point.

This is slower than `shared_contour`, but accurate in far tails and under strong drifts.
`transforms` has the formulas, and explains cells, slots and the budget.
"""

from __future__ import annotations

import math

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.engines.diffusion.kernels.coefficients import LOWER, UPPER, local, piece_of
from ctarmodels.engines.diffusion.kernels.transforms import (
    ALLOWANCE,
    CROSSED_REACH,
    FREE,
    NODE_WEIGHTS,
    NODES,
    lay_contour,
    march,
    outer_start,
)
from ctarmodels.numerics.complexes import STRIDE, WIDTH, divide, l1_norms, load, store
from ctarmodels.numerics.jit import inlined, kernel, subroutine

NO_ALLOCATION = True

# Budgets, in cells. A step that needs more than ALLOWANCE draws on a shared RESERVE. Once a call
# has used CALL_LIMIT, each further step gets only LAST_ALLOWANCE. The cells of a step that fails
# count ten times toward that limit.
RESERVE, CALL_LIMIT, LAST_ALLOWANCE = 300_000.0, 2_000_000.0, 100.0

# The search for a saddle point starts at this sqrt(2 s t), and this far off the axis in s t.
_LEAST_ROOT, _COMPLEX_STEP = 2.5, 1e-6

# The size of the work array, with room to start it on a cache line.
WORK = FREE * STRIDE + 8


@subroutine
def _transform(
    table: FloatArray,
    curves: FloatArray,
    gamma: float,
    work: FloatArray,
    vertex: float,
    x: float,
    y: float,
    tails: bool,
    phase_only: bool,
    budget: float,
) -> tuple[float, float]:
    """Store each node's transform in slot 0. Returns the log of its scale, and the budget left."""
    s = near = slope = ratio = load(work, NODES)
    size, depth = l1_norms(s)[WIDTH - 1], 8.0 if phase_only else 33.0
    side, log_factor = -1.0 if x <= y else 1.0, 0.0
    # Three legs: from behind x to x, from x to y, and from beyond y back to y.
    for leg in range(3):
        origin, target = x, y if leg else x
        if leg != 1:
            origin, slope = outer_start(
                table, curves, gamma, s, vertex, target, side * (1 - leg), depth, budget
            )
        slope, change, log_change, budget = march(
            table, curves, work, size, 1.0, origin, target, slope, phase_only, budget
        )
        if leg == 1:
            near, ratio, log_factor = slope, change, log_change
    diffusion = local(table, curves, piece_of(table, y), y)[0]
    ratio = ratio * (slope if tails else s * (side / diffusion))
    store(work, 0, divide(divide(ratio, slope - near), s))
    return log_factor, budget


@subroutine
def _saddle(work: FloatArray, spacing: float) -> tuple[float, float]:
    """Vertex and opening of the parabola of steepest descent, for a gap of 1.

    The saddle point is where ``mean_time = -d log(transform) / ds`` equals the gap. Slot 0 holds
    the transform at sixteen points just off the real axis, whose phases give that derivative.
    """
    lane = 0
    while lane < WIDTH - 2 and -work[WIDTH + lane + 1] > _COMPLEX_STEP * work[lane + 1]:
        lane += 1
    # Brownian motion has 1 / mean_time linear in sqrt(s), so interpolate on those scales.
    left = -_COMPLEX_STEP * work[lane] / work[WIDTH + lane]
    right = -_COMPLEX_STEP * work[lane + 1] / work[WIDTH + lane + 1]
    share = min(max((1.0 - left) / (right - left), 0.0), 1.0) if right > left else 0.0
    root = _LEAST_ROOT + (lane + share) * spacing
    mean_time = 1.0 / (left + share * (right - left))
    curvature = mean_time * mean_time * (right - left) / (spacing * root)
    # A transform close to exp(-s c) grows to the left, and needs a flatter parabola.
    opening = root * root
    if curvature > 0.0:
        opening = max(opening, (4.0 * mean_time - 1.0) / (3.0 * curvature))
    return 0.5 * root * root, math.sqrt(opening)


@inlined
def _least_cells(
    table: FloatArray, curves: FloatArray, piece: int, low: float, high: float
) -> float:
    """A lower bound on the cells that the drift asks for in one piece's part of a step."""
    low, high = max(low, table[piece, LOWER]), min(high, table[piece, UPPER])
    diffusion = local(table, curves, piece, high)[0]
    drift = local(table, curves, piece, 0.5 * (low + high))[1]
    return abs(drift) * (high - low) / (CROSSED_REACH * diffusion)


@subroutine
def invert_one(
    table: FloatArray,
    curves: FloatArray,
    gamma: float,
    work: FloatArray,
    x: float,
    y: float,
    gap: float,
    distance: float,
    tails: bool,
    budget: float,
) -> tuple[float, float, float]:
    """The log for one step of this Lamperti ``distance``, its error, and the budget left."""
    log, error = 0.0, math.inf
    # Under a weak drift the saddle point is that of Brownian motion.
    opening, strongest, cells = distance, 0.0, 0.0
    vertex = 0.5 * opening * opening
    for piece in range(piece_of(table, min(x, y)), piece_of(table, max(x, y)) + 1):
        for level in (x, y):
            own = min(max(level, table[piece, LOWER]), table[piece, UPPER])
            diffusion, drift, rate, _ = local(table, curves, piece, own if curves.size else level)
            drift = abs(drift) + (diffusion / level if gamma > 0.0 else 0.0)
            strongest = max(strongest, drift * drift / diffusion + abs(rate))
        cells += _least_cells(table, curves, piece, min(x, y), max(x, y))
    if 2.0 * cells > budget:  # Two passes would overrun the budget, so give up at once.
        budget = -1.0
    elif not (strongest * gap < 2.0 and opening > 4.5):
        spacing = (distance + 1.5) / (WIDTH - 1)
        for lane in range(WIDTH):
            root = _LEAST_ROOT + lane * spacing
            work[NODES * STRIDE + lane] = 0.5 * root * root / gap
            work[NODES * STRIDE + WIDTH + lane] = _COMPLEX_STEP / gap
        vertex = work[NODES * STRIDE]
        _, budget = _transform(
            table, curves, gamma, work, vertex, x, y, tails, np.bool_(True), budget
        )
        vertex, opening = _saddle(work, spacing)
    # The first spacing of the nodes suits the distance from the contour to the pole at zero.
    step = (0.52 if vertex > 2.2 * opening else 0.25) / math.sqrt(gap)
    vertex, opening = vertex / gap, opening / math.sqrt(gap)
    while budget >= 0.0:
        total = alternating = bulk = peak = reference = 0.0
        first, last, growing = 0.0, math.inf, False
        while budget >= 0.0 and last > 1e-12 * max(abs(total), 1e-5 * bulk) and not growing:
            lay_contour(work, vertex, opening, step, first)
            log_factor, budget = _transform(
                table, curves, gamma, work, vertex, x, y, tails, np.bool_(False), budget - 10.0
            )
            store(work, 0, load(work, 0) * load(work, NODE_WEIGHTS))
            if first == 0:
                reference = log_factor + vertex * gap
            for lane in range(WIDTH):
                node = NODES * STRIDE + lane
                scale = math.exp(work[node] * gap + log_factor - reference)
                angle = work[node + WIDTH] * gap
                cosine, sine = scale * math.cos(angle), scale * math.sin(angle)
                real = work[lane] * cosine - work[WIDTH + lane] * sine
                imaginary = work[lane] * sine + work[WIDTH + lane] * cosine
                last = abs(real) + abs(imaginary)
                total += real
                bulk += last
                alternating = imaginary - alternating
                if first + lane == 0:
                    peak = last
                growing |= not last < 10.0 * peak
            first += WIDTH
        if budget < 0.0 or not 0.0 < peak < math.inf:
            break
        if growing:
            opening *= 2.0
            continue
        # The alternating sum is the error of the rule with twice the step.
        noise = 1e-14 * bulk
        coarse = 2.0 * abs(alternating)
        if coarse < 1e-7 * abs(total) + 10.0 * noise:
            if total != 0.0:
                log = math.log(abs(total)) + reference
                error = (noise + 0.01 * coarse) / abs(total)
            break
        step *= 0.5
    return log, error, budget


@kernel
def invert_singly(
    table: FloatArray,
    curves: FloatArray,
    gamma: float,
    start: FloatArray,
    end: FloatArray,
    gaps: FloatArray,
    distances: FloatArray,
    tails: bool,
    work: FloatArray,
    logs: FloatArray,
    errors: FloatArray,
    place: tuple[int, float, float],
    effort: float,
) -> tuple[int, float, float]:
    """As `shared_contour.invert_together`, with each contour refined until the sum converges.

    ``distances`` are the lengths of the steps in standard deviations. ``place`` holds the next
    step, and what is left of ``RESERVE`` and ``CALL_LIMIT``.
    """
    work = work[(-np.intp(work.ctypes.data) & 63) >> 3 :]
    done, reserve, remaining = place
    for i in range(done, start.size):
        if effort <= 0:
            return i, reserve, remaining
        effort -= 1
        x, y, gap = start[i], end[i], gaps[i]
        logs[i], errors[i] = 0.0, math.inf
        granted = budget = ALLOWANCE + 0.1 * reserve if remaining > 0.0 else LAST_ALLOWANCE
        possible = 0.0 < gap < math.inf and (gamma == 0.0 or (x > 0.0 and y > 0.0))
        if not (possible and 0.5 * distances[i] * distances[i] < budget):
            continue
        logs[i], errors[i], budget = invert_one(
            table, curves, gamma, work, x, y, gap, distances[i], tails, budget
        )
        spent = granted - max(budget, 0.0)
        remaining -= spent if errors[i] < 0.1 else 10.0 * spent
        reserve -= min(max(spent - ALLOWANCE, 0.0), reserve)
        effort -= 2.0 * spent
    return start.size, reserve, remaining
