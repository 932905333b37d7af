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

``table`` has a row for each regime, and the columns named below.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ctarmodels._typing import FloatArray, IntArray
from ctarmodels.kernels.jit import inlined, kernel
from ctarmodels.kernels.lanes import STRIDE, WIDTH, filled, load, moduli, real_at, real_sum, store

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
# Cells that any one step may cross on its own contour, and a reserve that a call shares out.
ALLOWANCE, RESERVE = 2_000.0, 1_000_000.0

_RECIPROCALS = 1.0 / np.arange(1.0, CROSSED_TERMS + 1)

# Slots of the work array: a series being crossed, a contour, the series of exp(s t), then for each
# kept cell the series of psi, the series of phi, and 1 / w.
_NODES = CROSSED_TERMS
_WEIGHTS = _NODES + 1
_CLOCK = _WEIGHTS + 1
_CELLS = _CLOCK + KEPT_TERMS
_CELL_SLOTS = 2 * KEPT_TERMS + 1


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


@kernel
def _cross_cell(
    work: FloatArray,
    slot: int,
    terms: int,
    gamma: float,
    relative_width: float,
    forcing: Any,
    rate: float,
    drift: float,
    value: Any,
    slope: Any,
) -> tuple[Any, Any]:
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


@kernel
def _march(
    table: FloatArray,
    gamma: float,
    work: FloatArray,
    size: float,
    y: float,
    target: float,
    slope: Any,
    phase_only: bool,
    budget: float,
) -> tuple[Any, Any, float, float]:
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
            ratio = ratio / moduli(ratio)
        bulk = real_sum(moduli(ratio))
        if bulk < 1e-30:
            ratio = ratio * (1.0 / bulk)
            log_factor += math.log(bulk)
        y = edge
        while y <= table[regime, LOWER]:
            slope = slope * (table[regime, WEIGHT] / table[regime - 1, WEIGHT])
            regime -= 1
    return slope, ratio, log_factor, budget


@kernel
def _margin(
    table: FloatArray, gamma: float, vertex: float, y: float, side: float, depth: float
) -> tuple[float, float, float, float]:
    """Where to start the solution that comes to ``y`` from ``side`` (-1 or 1), and how.

    Goes out until an error in the starting slope would shrink by ``exp(-depth)`` on the way back,
    or until zero is at hand. Returns the level, NaN if there is none within reach, and ``e, f, g``
    such that ``u' / u = (e + f s) / (1 + g s)`` there.
    """
    bottom = _regime(table, 5e-324)
    reflects = gamma > 0.0 and side < 0.0 and (gamma < 0.5 or table[bottom, CONST] > 0.0)
    origin, shrunk = y, 0.0
    regime = _regime(table, y)
    for _ in range(4_000):
        diffusion, drift = _coefficients(table, gamma, regime, y)
        rate = table[regime, RATE]
        # Solutions behave like powers of y, so compare them on the scale of log y. A reflecting
        # zero picks the solution of least flux, which the plain scale follows.
        inward = -side * (drift - diffusion / y if gamma > 0.0 else drift)
        pull = abs(inward)
        if reflects:
            inward, pull = drift, min(pull, abs(drift))
        free = 4.0 * diffusion * vertex
        if shrunk > depth and shrunk > depth + math.log(1.0 + pull * pull / free):
            root = math.sqrt(inward * inward + free)
            if inward > 0.0:
                return y, 0.0, -side * 2.0 / (root + inward), 0.0
            return y, -side * (root - inward) / (2.0 * diffusion), 0.0, 0.0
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
                return y, 0.0, 1.0 / const, 0.0
            exponent = min(-tilt / (1.0 - 2.0 * gamma), 200.0)
            mass = -math.expm1(exponent) / const if tilt else y / diffusion / (1.0 - 2.0 * gamma)
            return y, 0.0, mass, mass * y / (1.0 + abs(tilt))
        # The step is short enough for the rate of shrinking to change little along it.
        shrinking = math.sqrt(pull * pull + free) / diffusion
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
    return math.nan, 0.0, 0.0, 0.0


@kernel
def _arrive(
    table: FloatArray,
    gamma: float,
    work: FloatArray,
    size: float,
    vertex: float,
    y: float,
    side: float,
    depth: float,
    budget: float,
) -> tuple[Any, float]:
    """``u' / u`` at ``y`` for ``psi`` (``side`` -1) or ``phi`` (1), and the budget left."""
    s = load(work, _NODES)
    origin, e, f, g = _margin(table, gamma, vertex, y, side, depth)
    slope = (s * f + e) / (s * g + 1.0)
    if math.isnan(origin):
        return slope, -1.0
    slope, _, _, budget = _march(
        table, gamma, work, size, origin, y, slope, np.bool_(False), budget
    )
    return slope, budget


@inlined
def _lay_contour(work: FloatArray, vertex: float, opening: float, step: float, first: int) -> None:
    """Nodes ``s = vertex + i opening v - v^2 / 2`` of the midpoint rule in ``v``, and weights."""
    for lane in range(WIDTH):
        v = (first + lane + 0.5) * step
        work[_NODES * STRIDE + lane] = vertex - 0.5 * v * v
        work[_NODES * STRIDE + WIDTH + lane] = opening * v
        work[_WEIGHTS * STRIDE + lane] = opening * step / math.pi
        work[_WEIGHTS * STRIDE + WIDTH + lane] = v * step / math.pi


@inlined
def _series(work: FloatArray, slot: int, z: float) -> Any:
    total = load(work, slot + KEPT_TERMS - 1)
    for k in range(KEPT_TERMS - 2, -1, -1):
        total = total * z + load(work, slot + k)
    return total


@inlined
def _cell_of(edges: FloatArray, stride: int, y: float) -> int:
    cell = 0
    while stride:
        cell += stride * (edges[cell + stride] < y)
        stride >>= 1
    return cell


# Rows of the array that describes the kept cells. SPEED is the first of KEPT_TERMS.
_EDGE, _REGIME, _DIFFUSION, _BALANCE, _SPEED = range(5)
CELL_SHAPE = (_SPEED + KEPT_TERMS, 264)


@kernel
def _sweep(
    table: FloatArray,
    gamma: float,
    work: FloatArray,
    cells: FloatArray,
    count: int,
    size: float,
    vertex: float,
    tails: bool,
) -> bool:
    """Fill the series of ``psi`` about each left edge and of ``phi`` about each right edge."""
    s = load(work, _NODES)
    for direction in range(2):
        side = 2.0 * direction - 1.0
        y = cells[_EDGE, count * direction]
        slope, budget = _arrive(table, gamma, work, 2.0 * size, vertex, y, side, 27.0, ALLOWANCE)
        if budget < 0.0:
            return False
        value = filled(1.0)
        weight = table[_regime(table, y), WEIGHT]
        for k in range(count):
            cell = count - 1 - k if direction else k
            slot = _CELLS + cell * _CELL_SLOTS
            regime = int(cells[_REGIME, cell])
            y = cells[_EDGE, cell + direction]
            width = cells[_EDGE, cell + 1 - direction] - y
            diffusion, drift = _coefficients(table, gamma, regime, y)
            time = width / diffusion * width
            rate, drift = table[regime, RATE] * time, drift * width / diffusion
            slope = slope * (width * weight / table[regime, WEIGHT])
            weight = table[regime, WEIGHT]
            value, slope = _cross_cell(
                work, slot + direction * KEPT_TERMS, np.intp(KEPT_TERMS), gamma, width / y,
                s * time, rate, drift, value, slope,
            )  # fmt: skip
            if direction:
                psi = load(work, slot)
                wronskian = load(work, slot + 1) * value + psi * slope
                scale = 1.0 if tails else -width / cells[_DIFFUSION, cell]
                store(work, slot + 2 * KEPT_TERMS, filled(scale) / wronskian)
                cells[_BALANCE, cell] = math.sqrt(
                    real_at(moduli(psi), 0) / real_at(moduli(value), 0)
                )
            else:
                # 1 / (P w) is proportional to the speed density m, with (P m)' = mu m. The tails
                # need 1 / w, which is proportional to g = P m, with P g' = mu g.
                cells[_DIFFUSION, cell] = diffusion
                cells[_SPEED, cell] = last = 1.0
                before = 0.0
                powers = int(2.0 * gamma) if 2.0 * gamma == int(2.0 * gamma) else KEPT_TERMS
                for n in range(KEPT_TERMS - 1):
                    following = (drift * last - rate * before) * _RECIPROCALS[n]
                    binomial = 1.0
                    for j in range(min(n + 1, powers)):
                        binomial *= (2.0 * gamma - j) * (width / y) * _RECIPROCALS[j]
                        share = (n - j) * _RECIPROCALS[n] if tails else 1.0
                        following -= binomial * share * cells[_SPEED + n - j, cell]
                    before, last = last, following
                    cells[_SPEED + n + 1, cell] = last
            slope = slope * (1.0 / width)
    return True


@kernel
def _invert_window(
    table: FloatArray,
    gamma: float,
    start: FloatArray,
    end: FloatArray,
    gaps: FloatArray,
    tails: bool,
    members: IntArray,
    low: float,
    high: float,
    gap: float,
    equal_gaps: bool,
    work: FloatArray,
    cells: FloatArray,
    logs: FloatArray,
    errors: FloatArray,
) -> bool:
    """Invert steps within ``[low, high]`` that last ``gap``, or else from one to two times it.

    Returns False, having done nothing, if that takes more cells than these steps are worth.
    """
    opening, step = (3.0, 0.48) if equal_gaps else (2.2, 0.42)
    vertex = 0.5 * opening * opening / gap
    # The error of a series counts most at the node where |s|^terms |exp(s t)| peaks.
    size = 0.5 * KEPT_TERMS / gap
    edges = cells[_EDGE]
    regime = _regime(table, low)
    y, count = low, 0
    while y < high or count == 0:
        if count >= min(MAX_CELLS, 40 + 12 * members.size):
            return False
        while y >= table[regime, UPPER] and count:
            regime += 1
        diffusion, drift = _coefficients(table, gamma, regime, y)
        rate = table[regime, RATE]
        width = KEPT_REACH / _growth(diffusion, drift, rate, gamma, y, size, float(KEPT_TERMS))
        if count == 0:
            y = max(y - 0.05 * width, table[regime, LOWER])
        edges[count], cells[_REGIME, count] = y, regime
        y = min(y + width, table[regime, UPPER])
        if not edges[count] < y < math.inf:
            return False
        count += 1
    edges[count] = y
    stride = 1
    while 2 * stride < count:
        stride *= 2
    for cell in range(count + 1, 2 * stride):
        edges[cell] = math.inf

    root = 1.0 / math.sqrt(gap)
    _lay_contour(work, vertex, opening * root, step * root, np.intp(0))
    if not _sweep(table, gamma, work, cells, count, size, vertex, tails):
        return True
    s, weights = load(work, _NODES), load(work, _WEIGHTS)
    if tails:
        weights = weights / s
    clock = filled(1.0)
    for k in range(KEPT_TERMS):
        store(work, _CLOCK + k, clock)
        clock = clock * s * (gap / 32.0 * _RECIPROCALS[k])
    aliasing = math.exp(-2.0 * math.pi * opening / step)

    previous = 0.0
    for i in members:
        x, y = start[i], end[i]
        if gaps[i] != previous:
            previous = gaps[i]
            clock = _series(work, _CLOCK, previous / gap)
            for _ in range(5):
                clock = clock * clock
            clock = clock * weights
        origin, cell = _cell_of(edges, stride, x), _cell_of(edges, stride, y)
        down = np.intp(x > y)
        slot = _CELLS + origin * _CELL_SLOTS + down * KEPT_TERMS
        z = abs(x - edges[origin + down]) / (edges[origin + 1] - edges[origin])
        terms = _series(work, slot, z) * clock
        slot = _CELLS + cell * _CELL_SLOTS
        factor = load(work, slot + 2 * KEPT_TERMS)
        inverse_width = 1.0 / (edges[cell + 1] - edges[cell])
        z = abs(y - edges[cell + 1 - down]) * inverse_width
        other = slot + (1 - down) * KEPT_TERMS
        if tails:
            arrival = filled(0.0)
            for k in range(KEPT_TERMS - 1, 0, -1):
                arrival = arrival * z + load(work, other + k) * float(k)
        else:
            arrival = _series(work, other, z)
        terms = terms * (arrival * factor)
        z = (y - edges[cell]) * inverse_width
        speed = 0.0
        for k in range(KEPT_TERMS - 1, -1, -1):
            speed = speed * z + cells[_SPEED + k, cell]

        # The poles on the negative axis alias into the sum. By Cauchy-Schwarz their residues add
        # up to at most sqrt(p(x, x) p(y, y) m(y) / m(x)), which the transform at the vertex gives.
        balance = cells[_BALANCE, cell] / cells[_BALANCE, origin]
        sizes = moduli(terms)
        residues = 4.0 * real_at(sizes, 0) * max(balance, 1.0 / balance)
        total = abs(real_sum(terms))
        error = 2e-13 * real_sum(sizes) + 0.04 * real_at(sizes, WIDTH - 1) + aliasing * residues
        if 0.0 < total * speed < math.inf:
            logs[i] = math.log(total * speed)
            errors[i] = error / total
    return True


@inlined
def _untouched(table: FloatArray, x: float, y: float, gap: float) -> float:
    """The normal log density if no path from ``x`` to ``y`` is likely to meet a threshold, or NaN.

    An Ornstein-Uhlenbeck bridge meets a level with probability at most
    ``exp(-2 d0 d1 a / (sigma^2 sinh(a t)))``, where the distances ``d`` allow for the sag of its
    mean. The bound is raised by what a path could gain by waiting at the threshold.
    """
    regime = _regime(table, x)
    const, rate, diffusion = table[regime, CONST], table[regime, RATE], table[regime, HALF_VARIANCE]
    lower, upper = table[regime, LOWER], table[regime, UPPER]
    least = 25.0 * diffusion * gap
    if not min((x - lower) * (y - lower), (upper - x) * (upper - y)) > least:
        return math.nan
    decay = rate * gap
    change = math.expm1(-decay)
    span = -change / rate if abs(decay) > 1e-100 else gap
    variance = diffusion * span * (2.0 + change)
    for level in (lower, upper):
        if abs(level) < math.inf:
            drift = const - rate * level
            # (cosh(a t / 2) - 1) / a is below this.
            sag = abs(drift * rate) * span * span / (8.0 * (1.0 + change))
            waiting = drift * drift * gap / (4.0 * diffusion) + abs(decay)
            room = max(abs(x - level) - sag, 0.0) * max(abs(y - level) - sag, 0.0)
            if not 2.0 * room * (1.0 + change) > (25.0 + waiting) * variance:
                return math.nan
    surprise = y - x - (const - rate * x) * span
    return -0.5 * (surprise * surprise / variance + math.log(2.0 * math.pi * variance))


@inlined
def _workspace(slots: int) -> FloatArray:
    """Room for ``slots`` values, starting on a cache line."""
    work = np.empty(slots * STRIDE + 8)
    return work[(-np.intp(work.ctypes.data) & 63) >> 3 :]


@kernel
def invert_together(
    table: FloatArray,
    gamma: float,
    start: FloatArray,
    end: FloatArray,
    gaps: FloatArray,
    tails: bool,
    order: IntArray,
    cells: FloatArray,
    logs: FloatArray,
    errors: FloatArray,
) -> None:
    """Log density of each step, or with ``tails`` the log of the mass beyond its end.

    ``errors`` gets an estimate of the relative error, infinite where there is no result. Steps are
    halved into groups, by gap and then by level, until each group fits one contour and window.
    """
    work = _workspace(np.intp(_CELLS + MAX_CELLS * _CELL_SLOTS))
    least = 0.0 if gamma > 0.0 else -math.inf
    for chunk in range(0, start.size, CHUNK):
        count = 0
        for i in range(chunk, min(chunk + CHUNK, start.size)):
            logs[i], errors[i] = 0.0, math.inf
            x, y, gap = start[i], end[i], gaps[i]
            if not (least < x < math.inf and least < y < math.inf and 0.0 < gap < math.inf):
                continue
            normal = _untouched(table, x, y, gap) if gamma == 0.0 and not tails else math.nan
            if abs(normal) < math.inf:
                logs[i], errors[i] = normal, 0.0
            else:
                order[count] = i
                count += 1
        # The ends of the groups that wait are stacked in `order` after the steps.
        first, top = 0, count
        order[top] = count
        while first < count:
            members = order[first : order[top]]
            low_start = low_end = shortest = math.inf
            high_start = high_end = longest = -math.inf
            for i in members:
                low_start, high_start = min(low_start, start[i]), max(high_start, start[i])
                low_end, high_end = min(low_end, end[i]), max(high_end, end[i])
                shortest, longest = min(shortest, gaps[i]), max(longest, gaps[i])
            band, last_band = math.frexp(shortest)[1], math.frexp(longest)[1]
            equal_gaps = longest < 1.001 * shortest
            if band != last_band and not equal_gaps:
                keys, cut = gaps, math.ldexp(1.0, (band + last_band) >> 1)
            elif _invert_window(
                table, gamma, start, end, gaps, tails, members, min(low_start, low_end),
                max(high_start, high_end), shortest if equal_gaps else math.ldexp(0.5, band),
                equal_gaps, work, cells, logs, errors,
            ):  # fmt: skip
                first, top = first + members.size, top - 1
                continue
            else:
                keys, low, high = start, low_start, high_start
                if high_end - low_end > high - low:
                    keys, low, high = end, low_end, high_end
                cut = math.sqrt(low) * math.sqrt(high) if gamma > 0.0 else 0.5 * low + 0.5 * high
            below = 0
            for k in range(members.size):
                i = members[k]
                members[k], members[below] = members[below], i
                below += keys[i] < cut
            if 0 < below < members.size:
                top += 1
                order[top] = first + below
            else:
                first, top = first + members.size, top - 1


@kernel
def _transform(
    table: FloatArray,
    gamma: float,
    work: FloatArray,
    size: float,
    vertex: float,
    x: float,
    y: float,
    tails: bool,
    phase_only: bool,
    budget: float,
) -> tuple[Any, float, float]:
    """The transform at the nodes as a value and the log of a factor, and the budget left."""
    side = -1.0 if x <= y else 1.0
    depth = 8.0 if phase_only else 34.0
    near, budget = _arrive(table, gamma, work, size, vertex, x, side, depth, budget)
    near, ratio, log_factor, budget = _march(
        table, gamma, work, size, x, y, near, phase_only, budget
    )
    far, budget = _arrive(table, gamma, work, size, vertex, y, -side, depth, budget)
    if tails:
        return ratio * (far / (far - near)) / load(work, _NODES), log_factor, budget
    diffusion, _ = _coefficients(table, gamma, _regime(table, y), y)
    return ratio / ((far - near) * (side * diffusion)), log_factor, budget


@inlined
def _saddle(
    table: FloatArray,
    gamma: float,
    work: FloatArray,
    x: float,
    y: float,
    gap: float,
    distance: float,
    tails: bool,
    budget: float,
) -> tuple[float, float, float]:
    """Vertex and opening of the parabola of steepest descent, and the budget left.

    The saddle point is where ``delay = -d log(transform) / ds`` equals the gap. One pass finds the
    delay at sixteen real points, each moved off the axis by a hair to give the derivative.
    """
    least, spacing = 2.5, (distance + 1.5) / (WIDTH - 1)
    hair = 1e-6 / gap
    for lane in range(WIDTH):
        work[_NODES * STRIDE + lane] = 0.5 * (least + lane * spacing) ** 2 / gap
        work[_NODES * STRIDE + WIDTH + lane] = hair
    size, vertex = work[_NODES * STRIDE + WIDTH - 1], work[_NODES * STRIDE]
    values, _, budget = _transform(
        table, gamma, work, size, vertex, x, y, tails, np.bool_(True), budget
    )
    store(work, 0, values)
    # Brownian motion has 1 / delay linear in sqrt(s), so interpolate on those scales.
    lane = 0
    while lane < WIDTH - 2 and -work[WIDTH + lane + 1] > 1e-6 * work[lane + 1]:
        lane += 1
    left = -1e-6 * work[lane] / work[WIDTH + lane]
    right = -1e-6 * work[lane + 1] / work[WIDTH + lane + 1]
    share = min(max((1.0 - left) / (right - left), 0.0), 1.0) if right > left else 0.0
    root = least + (lane + share) * spacing
    delay = 1.0 / (left + share * (right - left))
    curvature = delay * delay * (right - left) / (spacing * root)
    # A transform that is mostly a delay grows to the left, and needs a flatter parabola.
    opening = root * root
    if curvature > 0.0:
        opening = max(opening, (4.0 * delay - 1.0) / (3.0 * curvature))
    return 0.5 * root * root / gap, math.sqrt(opening / gap), budget


@kernel
def invert_singly(
    table: FloatArray,
    gamma: float,
    start: FloatArray,
    end: FloatArray,
    gaps: FloatArray,
    distances: FloatArray,
    tails: bool,
    logs: FloatArray,
    errors: FloatArray,
) -> None:
    """As ``invert_together``, with a contour for each step, refined until the sum settles.

    ``distances`` are the lengths of the steps in standard deviations.
    """
    work = _workspace(np.intp(_CLOCK))
    reserve = RESERVE
    for i in range(start.size):
        x, y, gap = start[i], end[i], gaps[i]
        logs[i], errors[i] = 0.0, math.inf
        granted = budget = ALLOWANCE + 0.1 * reserve
        if not distances[i] * distances[i] < budget:
            continue
        vertex, opening, budget = _saddle(
            table, gamma, work, x, y, gap, distances[i], tails, budget
        )
        step = 0.25 / math.sqrt(gap)
        while budget >= 0.0:
            total = alternating = bulk = peak = reference = 0.0
            first, last, growing = 0, math.inf, False
            while budget >= 0.0 and last > 1e-12 * max(abs(total), 1e-5 * bulk) and not growing:
                _lay_contour(work, vertex, opening, step, first)
                size = real_at(moduli(load(work, _NODES)), WIDTH - 1)
                values, log_factor, budget = _transform(
                    table, gamma, work, size, vertex, x, y, tails, np.bool_(False), budget - 10.0
                )
                store(work, 0, values * load(work, _WEIGHTS))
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
        reserve -= min(max(granted - max(budget, 0.0) - ALLOWANCE, 0.0), reserve)
