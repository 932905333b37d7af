"""The transition law of a threshold diffusion, by inverting its Laplace transform in time.

With ``P = sigma^2 y^(2 gamma) / 2`` and ``mu = const - a y``, let ``psi`` and ``phi`` be the
solutions of ``P u'' + mu u' = s u`` that meet the boundary condition on the left and on the
right. For a step from ``x`` up to ``y`` the transforms are ::

    density at y        psi(x) phi(y) / (P(y) w(y)),        w = psi' phi - psi phi'
    mass beyond y      -psi(x) phi'(y) / (s w(y))

and a step down is the mirror image. Each solution is continued by Taylor series from cell to cell
in the direction in which it grows, and the transform is summed along a parabola round the negative
axis, sixteen nodes at a time. ``invert_together`` shares one parabola and one set of cells among
many steps; ``invert_singly`` gives each step the parabola through its own saddle point.

``table`` has a row for each regime, and the columns named below. The tree of calls is kept flat,
because numba compiles a kernel again inside each one that calls it.
"""

from __future__ import annotations

import math

import numpy as np

from ctarmodels._typing import FloatArray, IntArray
from ctarmodels.kernels.complexes import STRIDE, Complexes, filled, load, moduli, real_parts, store
from ctarmodels.kernels.jit import inlined, kernel, subroutine
from ctarmodels.kernels.vectors import WIDTH, lane_sum

# HALF_VARIANCE is sigma^2 / 2, and WEIGHT times u' is continuous at a threshold.
CONST, RATE, HALF_VARIANCE, LOWER, UPPER, WEIGHT = range(6)

# Terms of a Taylor series, and the growth exponent that one cell may span, for an error near
# 1e-13. Cells that are kept for many steps are short; those that are only crossed are long.
KEPT_TERMS, KEPT_REACH = 16, 1.25
CROSSED_TERMS, CROSSED_REACH = 28, 4.0
# Kept solutions are not rescaled, and stay far from overflow across this many cells.
MAX_CELLS = 224
# Steps taken at a time, so that they stay in the processor's cache.
CHUNK = 16_384
# Cells that a step may cross on its own contour, and a reserve that a call shares out. A call that
# has spent its patience, a failure counting tenfold, has wild parameters: its steps get a pittance.
ALLOWANCE, RESERVE, PATIENCE, PITTANCE = 2_000.0, 300_000.0, 2_000_000.0, 100.0

# The search for a saddle point starts at this sqrt(2 s t), and this far off the axis in s t.
_LEAST_ROOT, _HAIR = 2.5, 1e-6

_RECIPROCALS = 1.0 / np.arange(1.0, CROSSED_TERMS + 1)

# Slots of the work array: a series being crossed, a contour, the series of exp(s t), then for each
# kept cell the series of psi, the series of phi, and 1 / w.
_NODES = CROSSED_TERMS
_WEIGHTS = _NODES + 1
_CLOCK = _WEIGHTS + 1
_CELLS = _CLOCK + KEPT_TERMS
_CELL_SLOTS = 2 * KEPT_TERMS + 1
# Sizes of that array, with room to start it on a cache line.
SINGLE_WORK = _CLOCK * STRIDE + 8
SHARED_WORK = (_CELLS + MAX_CELLS * _CELL_SLOTS) * STRIDE + 8

# Columns of the array that describes the kept cells. _SPEED is the first of a series.
_EDGE, _INVERSE_WIDTH, _REGIME, _DIFFUSION, _BALANCE, _SPEED = range(6)
CELLS_SHAPE = (MAX_CELLS + 1, _SPEED + KEPT_TERMS)


@inlined
def _regime(table: FloatArray, y: float) -> int:
    regime = 0
    for j in range(table.shape[0] - 1):
        regime += y > table[j, UPPER]
    return regime


@inlined
def _coefficients(table: FloatArray, gamma: float, regime: int, y: float) -> tuple[float, float]:
    """``P`` and ``mu``."""
    power = 1.0 if gamma == 0.0 else y if gamma == 0.5 else y ** (2.0 * gamma)
    return table[regime, HALF_VARIANCE] * power, table[regime, CONST] - table[regime, RATE] * y


@inlined
def _growth(
    diffusion: float, drift: float, rate: float, gamma: float, y: float, size: float, terms: float
) -> float:
    """``g`` such that Taylor coefficients fall like ``g^k / k!``, when ``|s| = size``."""
    pull = abs(drift)
    if gamma > 0.0:
        pull += diffusion * terms * max(gamma, 0.5) / y
    pull /= 2.0 * diffusion
    return pull + math.sqrt(pull * pull + (size + 0.5 * terms * abs(rate)) / diffusion)


@subroutine
def _cross_cell(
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
            binomial *= (2.0 * gamma - j) * relative_width * _RECIPROCALS[j]
            earlier = last if j == 0 else load(work, slot + k + 1 - j)
            following = following - earlier * (binomial * ((k - j) * (k + 1 - j)))
        inverse = _RECIPROCALS[k + 1]
        before, last = last, following * (inverse * _RECIPROCALS[k]) - last * (drift * inverse)
        store(work, slot + k + 2, last)
        value = value + last
        slope = slope + last * (k + 2.0)
    return value, slope


@subroutine
def _march(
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
    s = load(work, _NODES)
    regime = _regime(table, y)
    one = filled(1.0)
    ratio, log_factor = one, 0.0
    while y != target and budget >= 0.0:
        budget -= 1.0
        while target > y >= table[regime, UPPER]:
            slope = slope * (table[regime, WEIGHT] / table[regime + 1, WEIGHT])
            regime += 1
        diffusion, drift = _coefficients(table, gamma, regime, y)
        rate = table[regime, RATE]
        width = CROSSED_REACH / _growth(
            diffusion, drift, rate, gamma, y, size, float(CROSSED_TERMS)
        )
        if target > y:
            edge = min(y + width, target, table[regime, UPPER])
        else:
            edge = max(y - width, target, table[regime, LOWER])
        width = edge - y
        if not 0.0 < abs(width) < math.inf:
            return slope, ratio, log_factor, -1.0
        time = width / diffusion * width
        value, slope = _cross_cell(
            work, np.intp(0), np.intp(CROSSED_TERMS), gamma, width / y, s * time, rate * time,
            drift * width / diffusion, one, slope * width,
        )  # fmt: skip
        value = one / value
        slope = slope * value * (1.0 / width)
        ratio = ratio * value
        if phase_only:
            ratio = ratio / filled(moduli(ratio))
        bulk = lane_sum(moduli(ratio))
        if bulk < 1e-30:
            ratio = ratio * (1.0 / bulk)
            log_factor += math.log(bulk)
        y = edge
        while y <= table[regime, LOWER]:
            slope = slope * (table[regime, WEIGHT] / table[regime - 1, WEIGHT])
            regime -= 1
    return slope, ratio, log_factor, budget


@subroutine
def _margin(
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
    bottom = _regime(table, 5e-324)
    reflects = gamma > 0.0 and side < 0.0 and (gamma < 0.5 or table[bottom, CONST] > 0.0)
    origin, shrunk, least_slope = y, 0.0, math.inf
    regime = _regime(table, y)
    for _ in range(int(budget)):
        diffusion, drift = _coefficients(table, gamma, regime, y)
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
            return y, s * mass / (s * (mass * y / (1.0 + abs(tilt))) + 1.0)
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
def _lay_contour(
    work: FloatArray, vertex: float, opening: float, step: float, first: float
) -> None:
    """Nodes ``s = vertex + i opening v - v^2 / 2`` of the midpoint rule in ``v``, and weights."""
    for lane in range(WIDTH):
        v = (first + lane + 0.5) * step
        work[_NODES * STRIDE + lane] = vertex - 0.5 * v * v
        work[_NODES * STRIDE + WIDTH + lane] = opening * v
        work[_WEIGHTS * STRIDE + lane] = opening * step / math.pi
        work[_WEIGHTS * STRIDE + WIDTH + lane] = v * step / math.pi


@subroutine
def _lay_cells(
    table: FloatArray,
    gamma: float,
    size: float,
    low: float,
    high: float,
    most: int,
    cells: FloatArray,
) -> int:
    """Cover ``[low, high]`` with cells that end at the thresholds; 0 if ``most`` are too few."""
    regime = _regime(table, low)
    y, count = low, 0
    while y < high or count == 0:
        while y >= table[regime, UPPER] and count:
            regime += 1
        diffusion, drift = _coefficients(table, gamma, regime, y)
        rate = table[regime, RATE]
        width = KEPT_REACH / _growth(diffusion, drift, rate, gamma, y, size, float(KEPT_TERMS))
        if count == 0:
            y = max(y - 0.05 * width, table[regime, LOWER])
        edge = min(y + width, table[regime, UPPER])
        if count == most or not y < edge < math.inf:
            return 0
        cells[count, _EDGE], cells[count, _INVERSE_WIDTH] = y, 1.0 / (edge - y)
        cells[count, _REGIME] = regime
        y, count = edge, count + 1
    cells[count, _EDGE] = y
    return count


@subroutine
def _sweep(
    table: FloatArray,
    gamma: float,
    work: FloatArray,
    cells: FloatArray,
    count: int,
    downward: int,
    slope: Complexes,
    tails: bool,
) -> None:
    """Fill the series of ``psi`` about each left edge, or then of ``phi`` about each right edge."""
    s, value = load(work, _NODES), filled(1.0)
    weight = table[_regime(table, cells[count * downward, _EDGE]), WEIGHT]
    for k in range(count):
        cell = count - 1 - k if downward else k
        slot, regime = _CELLS + cell * _CELL_SLOTS, int(cells[cell, _REGIME])
        y = cells[cell + downward, _EDGE]
        width = cells[cell + 1 - downward, _EDGE] - y
        diffusion, drift = _coefficients(table, gamma, regime, y)
        time = width / diffusion * width
        rate, drift = table[regime, RATE] * time, drift * width / diffusion
        slope = slope * (width * weight / table[regime, WEIGHT])
        weight = table[regime, WEIGHT]
        value, slope = _cross_cell(
            work, slot + downward * KEPT_TERMS, np.intp(KEPT_TERMS), gamma, width / y, s * time,
            rate, drift, value, slope,
        )  # fmt: skip
        if downward:
            psi = load(work, slot)
            wronskian = load(work, slot + 1) * value + psi * slope
            scale = 1.0 if tails else -width / cells[cell, _DIFFUSION]
            store(work, slot + 2 * KEPT_TERMS, filled(scale) / wronskian)
            cells[cell, _BALANCE] = math.sqrt(moduli(psi)[0] / moduli(value)[0])
        else:
            # 1 / (P w) is proportional to the speed density m, with (P m)' = mu m. The tails need
            # 1 / w, which is proportional to g = P m, with P g' = mu g.
            cells[cell, _DIFFUSION] = diffusion
            cells[cell, _SPEED] = last = 1.0
            before = 0.0
            powers = int(2.0 * gamma) if 2.0 * gamma == int(2.0 * gamma) else KEPT_TERMS
            for n in range(KEPT_TERMS - 1):
                following = (drift * last - rate * before) * _RECIPROCALS[n]
                binomial = 1.0
                for j in range(min(n + 1, powers)):
                    binomial *= (2.0 * gamma - j) * (width / y) * _RECIPROCALS[j]
                    share = (n - j) * _RECIPROCALS[n] if tails else 1.0
                    following -= binomial * share * cells[cell, _SPEED + n - j]
                before, last = last, following
                cells[cell, _SPEED + n + 1] = last
        slope = slope * (1.0 / width)


@subroutine
def _evaluate(
    start: FloatArray,
    end: FloatArray,
    gaps: FloatArray,
    tails: bool,
    indices: IntArray,
    first: int,
    stop: int,
    gap: float,
    aliasing: float,
    work: FloatArray,
    cells: FloatArray,
    count: int,
    logs: FloatArray,
    errors: FloatArray,
) -> None:
    """Sum over the contour for the steps ``indices[0, first:stop]``, from the kept cells."""
    s, weights = load(work, _NODES), load(work, _WEIGHTS)
    if tails:
        weights = weights / s
    clock = filled(1.0)
    for k in range(KEPT_TERMS):
        store(work, _CLOCK + k, clock)
        clock = clock * s * (gap / 32.0 * _RECIPROCALS[k])

    # Bisect for all steps at once, without branches, so that the processor overlaps them.
    for n in range(first, stop):
        indices[1, n] = indices[2, n] = 0
    span = count
    while span > 1:
        half = span >> 1
        for n in range(np.uintp(first), np.uintp(stop)):
            i = np.uintp(indices[0, n])
            indices[1, n] += half * (cells[np.uintp(indices[1, n] + half), _EDGE] < start[i])
            indices[2, n] += half * (cells[np.uintp(indices[2, n] + half), _EDGE] < end[i])
        span -= half

    previous = 0.0
    for n in range(first, stop):
        i, origin, cell = indices[0, n], indices[1, n], indices[2, n]
        x, y = start[i], end[i]
        if gaps[i] != previous:
            previous = gaps[i]
            clock = filled(0.0)
            for k in range(KEPT_TERMS - 1, -1, -1):
                clock = clock * (previous / gap) + load(work, _CLOCK + k)
            for _ in range(5):
                clock = clock * clock
            clock = clock * weights
        down = np.intp(x > y)
        here = abs(x - cells[origin + down, _EDGE]) * cells[origin, _INVERSE_WIDTH]
        there = abs(y - cells[cell + 1 - down, _EDGE]) * cells[cell, _INVERSE_WIDTH]
        inside = (y - cells[cell, _EDGE]) * cells[cell, _INVERSE_WIDTH]
        near = _CELLS + origin * _CELL_SLOTS + down * KEPT_TERMS
        slot = _CELLS + cell * _CELL_SLOTS
        far = slot + (1 - down) * KEPT_TERMS
        departure = arrival = filled(0.0)
        speed = 0.0
        for k in range(KEPT_TERMS - 1, -1, -1):
            departure = departure * here + load(work, near + k)
            arrival = arrival * there + load(work, far + k)
            speed = speed * inside + cells[cell, _SPEED + k]
        if tails:
            arrival = filled(0.0)
            for k in range(KEPT_TERMS - 1, 0, -1):
                arrival = arrival * there + load(work, far + k) * float(k)
        terms = (departure * clock) * (arrival * load(work, slot + 2 * KEPT_TERMS))

        # The poles on the negative axis alias into the sum. By Cauchy-Schwarz their residues add
        # up to at most sqrt(p(x, x) p(y, y) m(y) / m(x)), which the transform at the vertex gives.
        balance = cells[cell, _BALANCE] / cells[origin, _BALANCE]
        sizes = moduli(terms)
        residues = sizes[0] * max(balance, 1.0 / balance)
        error = 2e-13 * lane_sum(sizes) + 0.04 * sizes[WIDTH - 1] + aliasing * residues
        total = abs(lane_sum(real_parts(terms)))
        logs[i], errors[i] = total * speed, error / total
    for n in range(first, stop):
        i = indices[0, n]
        if 1e-290 < logs[i] < math.inf and errors[i] < math.inf:
            logs[i] = math.log(logs[i])
        else:
            logs[i], errors[i] = 0.0, math.inf


@subroutine
def _screen(
    table: FloatArray,
    gamma: float,
    start: FloatArray,
    end: FloatArray,
    gaps: FloatArray,
    tails: bool,
    first: int,
    indices: IntArray,
    logs: FloatArray,
    errors: FloatArray,
) -> int:
    """Give the normal density to steps that cannot have met a threshold, and list the others.

    An Ornstein-Uhlenbeck bridge meets a level with probability at most
    ``exp(-2 d0 d1 a / (sigma^2 sinh(a t)))``, where the distances ``d`` allow for the sag of its
    mean. The bound is raised by what a path could gain by waiting at the threshold.
    """
    least = 0.0 if gamma > 0.0 else -math.inf
    count, known_regime = 0, -1
    known_gap = span = precision = offset = sag = needed = 0.0
    for i in range(first, min(first + CHUNK, start.size)):
        logs[i], errors[i] = 0.0, math.inf
        x, y, gap = start[i], end[i], gaps[i]
        if not (least < x < math.inf and least < y < math.inf and 0.0 < gap < math.inf):
            continue
        indices[0, count] = i
        count += 1
        if gamma > 0.0 or tails:
            continue
        regime = _regime(table, x)
        const, rate = table[regime, CONST], table[regime, RATE]
        diffusion, lower, upper = (
            table[regime, HALF_VARIANCE],
            table[regime, LOWER],
            table[regime, UPPER],
        )
        if not min((x - lower) * (y - lower), (upper - x) * (upper - y)) > 25.0 * diffusion * gap:
            continue
        if gap != known_gap or regime != known_regime:
            known_gap, known_regime = gap, regime
            change = math.expm1(-rate * gap)
            span = -change / rate if abs(rate * gap) > 1e-100 else gap
            variance = diffusion * span * (2.0 + change)
            precision, offset = 0.5 / variance, 0.5 * math.log(2.0 * math.pi * variance)
            drift = max(
                abs(const - rate * lower) if lower > -math.inf else 0.0,
                abs(const - rate * upper) if upper < math.inf else 0.0,
            )
            # The sag is drift (cosh(a t / 2) - 1) / a, which is less than this.
            sag = abs(drift * rate) * span * span / (8.0 * (1.0 + change))
            waiting = drift * drift * gap / (4.0 * diffusion) + abs(rate * gap)
            needed = (25.0 + waiting) * variance / (2.0 + 2.0 * change)
        above = max(x - lower - sag, 0.0) * (y - lower - sag)
        below = max(upper - x - sag, 0.0) * (upper - y - sag)
        surprise = y - x - (const - rate * x) * span
        normal = -surprise * surprise * precision - offset
        if (table.shape[0] == 1 or min(above, below) > needed) and abs(normal) < math.inf:
            logs[i], errors[i] = normal, 0.0
            count -= 1
    return count


@kernel
def invert_together(
    table: FloatArray,
    gamma: float,
    start: FloatArray,
    end: FloatArray,
    gaps: FloatArray,
    tails: bool,
    indices: IntArray,
    cells: FloatArray,
    work: FloatArray,
    logs: FloatArray,
    errors: FloatArray,
) -> None:
    """Log density of each step, or with ``tails`` the log of the mass beyond its end.

    ``errors`` gets an estimate of the relative error, infinite where there is no result. Steps are
    halved into groups, by gap and then by level, until each group fits one contour and window.
    """
    work = work[(-np.intp(work.ctypes.data) & 63) >> 3 :]
    for chunk in range(0, start.size, CHUNK):
        waiting = _screen(table, gamma, start, end, gaps, tails, chunk, indices, logs, errors)
        # The ends of the groups that wait are stacked after the steps.
        first, top = np.intp(0), waiting
        indices[0, top] = waiting
        while first < waiting:
            stop = indices[0, top]
            low_start = low_end = shortest = math.inf
            high_start = high_end = longest = -math.inf
            for n in range(first, stop):
                i = indices[0, n]
                low_start, high_start = min(low_start, start[i]), max(high_start, start[i])
                low_end, high_end = min(low_end, end[i]), max(high_end, end[i])
                shortest, longest = min(shortest, gaps[i]), max(longest, gaps[i])
            # A contour serves one gap, or less tightly all those between two powers of 2.
            band, last_band = math.frexp(shortest)[1], math.frexp(longest)[1]
            gap, opening, step = shortest, 3.0, 0.48
            if longest > 1.001 * shortest:
                gap, opening, step = math.ldexp(0.5, band), 2.2, 0.42
            # The error of a series counts most at the node where |s|^terms |exp(s t)| peaks.
            size, vertex, count = 0.5 * KEPT_TERMS / gap, 0.5 * opening * opening / gap, np.intp(0)
            if longest < 2.0 * gap:
                low, high = min(low_start, low_end), max(high_start, high_end)
                most = min(MAX_CELLS, 40 + 12 * (stop - first))
                count = _lay_cells(table, gamma, size, low, high, most, cells)

            if count:
                root, budget = 1.0 / math.sqrt(gap), min(ALLOWANCE, 200.0 + 20.0 * (stop - first))
                _lay_contour(work, vertex, opening * root, step * root, 0.0)
                for downward in range(2):
                    edge, side = cells[count * downward, _EDGE], 2.0 * downward - 1.0
                    y, slope = _margin(
                        table, gamma, load(work, _NODES), vertex, edge, side, 26.0, budget
                    )
                    slope, _, _, budget = _march(
                        table, gamma, work, 2.0 * size, y, edge, slope, np.bool_(False), budget
                    )
                    _sweep(table, gamma, work, cells, count, downward, slope, tails)
                if budget >= 0.0:
                    aliasing = math.exp(-opening * (2.0 * math.pi / step + 0.5 * opening))
                    aliasing *= 5.0 * opening / step
                    _evaluate(
                        start, end, gaps, tails, indices, first, stop, gap, aliasing, work, cells,
                        count, logs, errors,
                    )  # fmt: skip
            else:
                keys, low, high = start, low_start, high_start
                if high_end - low_end > high - low:
                    keys, low, high = end, low_end, high_end
                cut = math.sqrt(low) * math.sqrt(high) if gamma > 0.0 else 0.5 * low + 0.5 * high
                if longest >= 2.0 * gap:
                    keys, cut = gaps, math.ldexp(0.5, (band + last_band + 1) >> 1)
                middle = first
                for n in range(first, stop):
                    i = indices[0, n]
                    indices[0, n], indices[0, middle] = indices[0, middle], i
                    middle += keys[i] < cut
                if first < middle < stop:
                    top += 1
                    indices[0, top] = middle
                    continue
            first, top = stop, top - 1


@subroutine
def _transform(
    table: FloatArray,
    gamma: float,
    work: FloatArray,
    vertex: float,
    x: float,
    y: float,
    tails: bool,
    phase_only: bool,
    budget: float,
) -> tuple[float, float]:
    """Put the transform at the nodes in slot 0. Returns the log of a factor, and the budget."""
    s = near = slope = ratio = load(work, _NODES)
    size, depth = moduli(s)[WIDTH - 1], 8.0 if phase_only else 33.0
    side, log_factor = -1.0 if x <= y else 1.0, 0.0
    # Three legs: from behind x to x, from x to y, and from beyond y back to y.
    for leg in range(3):
        origin, target = x, y if leg else x
        if leg != 1:
            origin, slope = _margin(
                table, gamma, s, vertex, target, side * (1 - leg), depth, budget
            )
        slope, change, log_change, budget = _march(
            table, gamma, work, size, origin, target, slope, phase_only, budget
        )
        if leg == 1:
            near, ratio, log_factor = slope, change, log_change
    diffusion, _ = _coefficients(table, gamma, _regime(table, y), y)
    ratio = ratio * (slope if tails else s * (side / diffusion))
    store(work, 0, ratio / (slope - near) / s)
    return log_factor, budget


@subroutine
def _saddle(work: FloatArray, spacing: float) -> tuple[float, float]:
    """Vertex and opening of the parabola of steepest descent, for a gap of 1.

    The saddle point is where ``delay = -d log(transform) / ds`` equals the gap. Slot 0 holds the
    transform at sixteen real points, each moved off the axis by a hair to give that derivative.
    """
    lane = 0
    while lane < WIDTH - 2 and -work[WIDTH + lane + 1] > _HAIR * work[lane + 1]:
        lane += 1
    # Brownian motion has 1 / delay linear in sqrt(s), so interpolate on those scales.
    left = -_HAIR * work[lane] / work[WIDTH + lane]
    right = -_HAIR * work[lane + 1] / work[WIDTH + lane + 1]
    share = min(max((1.0 - left) / (right - left), 0.0), 1.0) if right > left else 0.0
    root = _LEAST_ROOT + (lane + share) * spacing
    delay = 1.0 / (left + share * (right - left))
    curvature = delay * delay * (right - left) / (spacing * root)
    # A transform that is mostly a delay grows to the left, and needs a flatter parabola.
    opening = root * root
    if curvature > 0.0:
        opening = max(opening, (4.0 * delay - 1.0) / (3.0 * curvature))
    return 0.5 * root * root, math.sqrt(opening)


@kernel
def invert_singly(
    table: FloatArray,
    gamma: float,
    start: FloatArray,
    end: FloatArray,
    gaps: FloatArray,
    distances: FloatArray,
    tails: bool,
    work: FloatArray,
    logs: FloatArray,
    errors: FloatArray,
) -> None:
    """As ``invert_together``, with a contour for each step, refined until the sum settles.

    ``distances`` are the lengths of the steps in standard deviations.
    """
    work = work[(-np.intp(work.ctypes.data) & 63) >> 3 :]
    reserve, patience = RESERVE, PATIENCE + 20.0 * start.size
    for i in range(start.size):
        x, y, gap = start[i], end[i], gaps[i]
        logs[i], errors[i] = 0.0, math.inf
        granted = budget = ALLOWANCE + 0.1 * reserve if patience > 0.0 else PITTANCE
        possible = 0.0 < gap < math.inf and (gamma == 0.0 or (x > 0.0 and y > 0.0))
        if not (possible and 0.5 * distances[i] * distances[i] < budget):
            continue
        # Under a weak drift the saddle point is that of Brownian motion.
        opening, strongest = distances[i], 0.0
        vertex = 0.5 * opening * opening
        for regime in range(_regime(table, min(x, y)), _regime(table, max(x, y)) + 1):
            for level in (x, y):
                diffusion, drift = _coefficients(table, gamma, regime, level)
                drift = abs(drift) + (diffusion / level if gamma > 0.0 else 0.0)
                strongest = max(strongest, drift * drift / diffusion + abs(table[regime, RATE]))
        if not (strongest * gap < 2.0 and opening > 4.5):
            spacing = (distances[i] + 1.5) / (WIDTH - 1)
            for lane in range(WIDTH):
                root = _LEAST_ROOT + lane * spacing
                work[_NODES * STRIDE + lane] = 0.5 * root * root / gap
                work[_NODES * STRIDE + WIDTH + lane] = _HAIR / gap
            vertex = work[_NODES * STRIDE]
            _, budget = _transform(table, gamma, work, vertex, x, y, tails, np.bool_(True), budget)
            vertex, opening = _saddle(work, spacing)
        # The first step suits the distance from the contour to the pole at zero.
        step = (0.52 if vertex > 2.2 * opening else 0.25) / math.sqrt(gap)
        vertex, opening = vertex / gap, opening / math.sqrt(gap)
        while budget >= 0.0:
            total = alternating = bulk = peak = reference = 0.0
            first, last, growing = 0.0, math.inf, False
            while budget >= 0.0 and last > 1e-12 * max(abs(total), 1e-5 * bulk) and not growing:
                _lay_contour(work, vertex, opening, step, first)
                log_factor, budget = _transform(
                    table, gamma, work, vertex, x, y, tails, np.bool_(False), budget - 10.0
                )
                store(work, 0, load(work, 0) * load(work, _WEIGHTS))
                if first == 0:
                    reference = log_factor + vertex * gap
                for lane in range(WIDTH):
                    node = _NODES * STRIDE + lane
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
                    logs[i] = math.log(abs(total)) + reference
                    errors[i] = (noise + 0.01 * coarse) / abs(total)
                break
            step *= 0.5
        spent = granted - max(budget, 0.0)
        patience -= spent if errors[i] < 0.1 else 10.0 * spent
        reserve -= min(max(spent - ALLOWANCE, 0.0), reserve)
