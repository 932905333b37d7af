"""Inversion of the Laplace transform for many steps at once, on one contour.

The series of ``psi`` and ``phi`` are computed once and *kept*, for cells that cover the range of a
group of steps. Each step then only evaluates polynomials. `transforms` has the formulas and terms.
"""

from __future__ import annotations

import math

import numpy as np

from ctarmodels._typing import FloatArray, IntArray
from ctarmodels.engines.diffusion.kernels.transforms import (
    ALLOWANCE,
    CONST,
    FREE,
    HALF_VARIANCE,
    LOWER,
    NODE_WEIGHTS,
    NODES,
    RATE,
    RECIPROCALS,
    SLOPE_FACTOR,
    UPPER,
    cross_cell,
    diffusion_and_drift,
    growth,
    lay_contour,
    march,
    outer_start,
    regime_of,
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
    real_parts,
    store,
)
from ctarmodels.numerics.jit import kernel, subroutine

# As CROSSED_TERMS and CROSSED_REACH. Kept cells are short, so that their series are cheap.
KEPT_TERMS, KEPT_REACH = 16, 1.25
# Kept solutions are not rescaled, and stay far from overflow across this many cells.
MAX_CELLS = 224
# Steps taken at a time, so that they stay in the processor's cache.
CHUNK = 16_384

# Further slots of the work array: the weights times exp(s t), a partial product and the series of
# exp(s t); then for each kept cell the series of psi, the series of phi, and 1 / w.
_WEIGHTED, _PRODUCT, _EXPONENTIAL = range(FREE, FREE + 3)
_CELLS = _EXPONENTIAL + KEPT_TERMS
_CELL_SLOTS = 2 * KEPT_TERMS + 1
# The size of that array, with room to start it on a cache line.
WORK = (_CELLS + MAX_CELLS * _CELL_SLOTS) * STRIDE + 8

# Columns of the array that describes the kept cells. _BALANCE is sqrt(|psi / phi|) at the
# cell's left edge, for the bound on the numerical error. The columns from _SPEED on are Taylor
# coefficients of the speed density.
_EDGE, _INVERSE_WIDTH, _REGIME, _DIFFUSION, _BALANCE, _SPEED = range(6)
CELLS_SHAPE = (MAX_CELLS + 1, _SPEED + KEPT_TERMS)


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
    regime = regime_of(table, low)
    y, count = low, 0
    while y < high or count == 0:
        while y >= table[regime, UPPER] and count:
            regime += 1
        diffusion, drift = diffusion_and_drift(table, gamma, regime, y)
        rate = table[regime, RATE]
        width = KEPT_REACH / growth(diffusion, drift, rate, gamma, y, size, float(KEPT_TERMS))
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
    """Keep the series of ``psi`` at each left edge, or if ``downward`` of ``phi`` at each right."""
    s, value = load(work, NODES), filled(1.0)
    weight = table[regime_of(table, cells[count * downward, _EDGE]), SLOPE_FACTOR]
    for k in range(count):
        cell = count - 1 - k if downward else k
        slot, regime = _CELLS + cell * _CELL_SLOTS, int(cells[cell, _REGIME])
        y = cells[cell + downward, _EDGE]
        width = cells[cell + 1 - downward, _EDGE] - y
        diffusion, drift = diffusion_and_drift(table, gamma, regime, y)
        time = width / diffusion * width
        rate, drift = table[regime, RATE] * time, drift * width / diffusion
        slope = slope * (width * weight / table[regime, SLOPE_FACTOR])
        weight = table[regime, SLOPE_FACTOR]
        value, slope = cross_cell(
            work, slot + downward * KEPT_TERMS, np.intp(KEPT_TERMS), gamma, width / y, s * time,
            rate, drift, value, slope,
        )  # fmt: skip
        if downward:
            psi = load(work, slot)
            wronskian = load(work, slot + 1) * value + psi * slope
            scale = 1.0 if tails else -width / cells[cell, _DIFFUSION]
            store(work, slot + 2 * KEPT_TERMS, divide(filled(scale), wronskian))
            cells[cell, _BALANCE] = math.sqrt(l1_norms(psi)[0] / l1_norms(value)[0])
        else:
            # 1 / (P w) is proportional to the speed density m, with (P m)' = mu m. The tails need
            # 1 / w, which is proportional to g = P m, with P g' = mu g.
            cells[cell, _DIFFUSION] = diffusion
            cells[cell, _SPEED] = last = 1.0
            before = 0.0
            powers = int(2.0 * gamma) if 2.0 * gamma == int(2.0 * gamma) else KEPT_TERMS
            for n in range(KEPT_TERMS - 1):
                following = (drift * last - rate * before) * RECIPROCALS[n]
                binomial = 1.0
                for j in range(min(n + 1, powers)):
                    binomial *= (2.0 * gamma - j) * (width / y) * RECIPROCALS[j]
                    share = (n - j) * RECIPROCALS[n] if tails else 1.0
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
    s, weights = load(work, NODES), load(work, NODE_WEIGHTS)
    if tails:
        weights = divide(weights, s)
    exponential = filled(1.0)
    # exp(s t) will be the Taylor series of exp(s t / 32), squared five times.
    for k in range(KEPT_TERMS):
        store(work, _EXPONENTIAL + k, exponential)
        exponential = exponential * s * (gap / 32.0 * RECIPROCALS[k])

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
            exponential = filled(0.0)
            for k in range(KEPT_TERMS - 1, -1, -1):
                exponential = exponential * (previous / gap) + load(work, _EXPONENTIAL + k)
            for _ in range(5):
                exponential = exponential * exponential
            store(work, _WEIGHTED, exponential * weights)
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
            speed = speed * inside + cells[cell, _SPEED + k]
        # One series at a time fits the processor's registers.
        store(work, _PRODUCT, departure * load(work, _WEIGHTED))
        if tails:
            for k in range(KEPT_TERMS - 1, 0, -1):
                arrival = arrival * there + load(work, far + k) * float(k)
        else:
            for k in range(KEPT_TERMS - 1, -1, -1):
                arrival = arrival * there + load(work, far + k)
        terms = load(work, _PRODUCT) * (arrival * load(work, slot + 2 * KEPT_TERMS))

        # The poles on the negative axis alias into the sum. By Cauchy-Schwarz their residues add
        # up to at most sqrt(p(x, x) p(y, y) m(y) / m(x)), which the transform at the vertex gives.
        balance = cells[cell, _BALANCE] / cells[origin, _BALANCE]
        sizes = l1_norms(terms)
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
    """Give the normal density to steps that all but surely met no threshold, and list the rest.

    An Ornstein-Uhlenbeck bridge meets a level with probability at most
    ``exp(-2 d0 d1 a / (sigma^2 sinh(a t)))``, where the distances ``d`` allow for the sag of its
    mean. The bound is raised by what a path could gain by waiting at the threshold.
    """
    least = 0.0 if gamma > 0.0 else -math.inf
    count, cached_regime = 0, -1
    cached_gap = span = precision = offset = sag = needed = 0.0
    for i in range(first, min(first + CHUNK, start.size)):
        logs[i], errors[i] = 0.0, math.inf
        x, y, gap = start[i], end[i], gaps[i]
        if not (least < x < math.inf and least < y < math.inf and 0.0 < gap < math.inf):
            continue
        indices[0, count] = i
        count += 1
        if gamma > 0.0 or tails:
            continue
        regime = regime_of(table, x)
        const, rate = table[regime, CONST], table[regime, RATE]
        lower, upper = table[regime, LOWER], table[regime, UPPER]
        diffusion = table[regime, HALF_VARIANCE]
        if not min((x - lower) * (y - lower), (upper - x) * (upper - y)) > 25.0 * diffusion * gap:
            continue
        if gap != cached_gap or regime != cached_regime:
            cached_gap, cached_regime = gap, regime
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
        residual = y - x - (const - rate * x) * span
        normal = -residual * residual * precision - offset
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
    place: tuple[int, int, int, int],
    effort: int,
) -> tuple[int, int, int, int]:
    """Log density of each step, or with ``tails`` the log of the mass beyond its end.

    ``errors`` gets an estimate of the relative numerical error, infinite where there is no result.
    Steps are bisected into groups, by gap and then by level, until one contour and ``MAX_CELLS``
    cells serve each group. ``place`` is all zero at first. Returns the place to resume from once
    ``effort`` is used up; see `threads.resume`.
    """
    work = work[(-np.intp(work.ctypes.data) & 63) >> 3 :]
    done, first, top, waiting = place
    for chunk in range(done, start.size, CHUNK):
        if first == waiting:
            if effort <= 0:
                return chunk, first, top, waiting
            effort -= CHUNK
            waiting = _screen(table, gamma, start, end, gaps, tails, chunk, indices, logs, errors)
            # indices[0] lists the steps, and after them is a stack of the pending groups' ends.
            first, top = 0, waiting
            indices[0, top] = waiting
        while first < waiting:
            if effort <= 0:
                return chunk, first, top, waiting
            stop = indices[0, top]
            effort -= min(400 + 40 * (stop - first), 2 * int(ALLOWANCE))
            low_start = low_end = shortest = math.inf
            high_start = high_end = longest = -math.inf
            for n in range(first, stop):
                i = indices[0, n]
                low_start, high_start = min(low_start, start[i]), max(high_start, start[i])
                low_end, high_end = min(low_end, end[i]), max(high_end, end[i])
                shortest, longest = min(shortest, gaps[i]), max(longest, gaps[i])
            # A contour is tuned to one gap, or else to all gaps between two powers of 2.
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
                lay_contour(work, vertex, opening * root, step * root, 0.0)
                for downward in range(2):
                    edge, side = cells[count * downward, _EDGE], 2.0 * downward - 1.0
                    y, slope = outer_start(
                        table, gamma, load(work, NODES), vertex, edge, side, 26.0, budget
                    )
                    slope, _, _, budget = march(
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
    return start.size, first, top, waiting
