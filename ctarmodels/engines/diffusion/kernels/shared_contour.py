"""Inversion of the Laplace transform for many steps at once, on one contour.

The solutions are kept (see `cells`) over the range of a group of steps, whose gaps are alike.
"""

from __future__ import annotations

import math

import numpy as np

from ctarmodels._typing import FloatArray, IntArray
from ctarmodels.engines.diffusion.kernels.cells import (
    EDGE,
    MAX_CELLS,
    PRODUCT,
    WEIGHTED,
    aliasing_of,
    arrival,
    balance_between,
    contour_for_gaps,
    departure,
    error_of_sum,
    exponential_at,
    keep_solutions,
    lay_cells,
    lay_exponential,
)
from ctarmodels.engines.diffusion.kernels.coefficients import (
    CONST,
    HALF_VARIANCE,
    RATE,
    is_linear,
    linear_step,
    piece_of,
    room,
    room_needed,
)
from ctarmodels.engines.diffusion.kernels.transforms import (
    ALLOWANCE,
    NODE_WEIGHTS,
    NODES,
)
from ctarmodels.numerics.complexes import divide, lane_sum, load, real_parts, store
from ctarmodels.numerics.jit import kernel, subroutine

NO_ALLOCATION = True

# Steps taken at a time, so that they stay in the processor's cache.
CHUNK = 16_384
#: A density is recomputed on its own contour if its estimated relative error passes this.
TOLERANCE = 3e-9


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
    lay_exponential(work, gap)

    # Bisect for all steps at once, without branches, so that the processor overlaps them.
    for n in range(first, stop):
        indices[1, n] = indices[2, n] = 0
    span = count
    while span > 1:
        half = span >> 1
        for n in range(np.uintp(first), np.uintp(stop)):
            i = np.uintp(indices[0, n])
            indices[1, n] += half * (cells[np.uintp(indices[1, n] + half), EDGE] < start[i])
            indices[2, n] += half * (cells[np.uintp(indices[2, n] + half), EDGE] < end[i])
        span -= half

    previous = 0.0
    for n in range(first, stop):
        i, origin, cell = indices[0, n], indices[1, n], indices[2, n]
        x, y = start[i], end[i]
        if gaps[i] != previous:
            previous = gaps[i]
            store(work, WEIGHTED, exponential_at(work, previous / gap) * weights)
        down = np.intp(x > y)
        # One series at a time fits the processor's registers.
        store(work, PRODUCT, departure(work, cells, origin, x, down) * load(work, WEIGHTED))
        terms, speed = arrival(work, cells, cell, y, down, tails)
        terms = terms * load(work, PRODUCT)
        error = error_of_sum(terms, balance_between(cells, origin, cell), aliasing, 2e-13)
        total = abs(lane_sum(real_parts(terms)))
        logs[i], errors[i] = total * speed, error / total
    for n in range(first, stop):
        i = indices[0, n]
        if 1e-290 < logs[i] < math.inf and errors[i] < math.inf:
            logs[i] = math.log(logs[i])
        else:
            logs[i], errors[i] = 0.0, math.inf


@subroutine
def screen(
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
    """Give the normal density to steps that all but surely met no threshold; list the rest."""
    least = 0.0 if gamma > 0.0 else -math.inf
    count, cached_piece = 0, -1
    cached_gap = span = precision = offset = sag = needed = 0.0
    for i in range(first, min(first + CHUNK, start.size)):
        logs[i], errors[i] = 0.0, math.inf
        x, y, gap = start[i], end[i], gaps[i]
        if not (least < x < math.inf and least < y < math.inf and 0.0 < gap < math.inf):
            continue
        indices[0, count] = i
        count += 1
        piece = piece_of(table, x)
        if gamma > 0.0 or tails or not is_linear(table, piece):
            continue
        diffusion, rate = table[piece, HALF_VARIANCE], table[piece, RATE]
        if not room(table, piece, x, y, 0.0, 0.0) > 25.0 * diffusion * gap:
            continue
        if gap != cached_gap or piece != cached_piece:
            cached_gap, cached_piece = gap, piece
            span, decay = linear_step(rate, gap)
            variance = diffusion * span * (1.0 + decay)
            precision, offset = 0.5 / variance, 0.5 * math.log(2.0 * math.pi * variance)
            sag, needed = room_needed(table, piece, gap, span, decay, 25.0)
        residual = y - x - (table[piece, CONST] - rate * x) * span
        normal = -residual * residual * precision - offset
        clear = table.shape[0] == 1 or room(table, piece, x, y, sag, sag) > needed
        if clear and abs(normal) < math.inf:
            logs[i], errors[i] = normal, 0.0
            count -= 1
    return count


@kernel
def invert_together(
    table: FloatArray,
    curves: FloatArray,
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
            waiting = screen(table, gamma, start, end, gaps, tails, chunk, indices, logs, errors)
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
            contour = contour_for_gaps(shortest, longest)
            gap, count = contour.gap, np.intp(0)
            if longest < 2.0 * gap:
                low, high = min(low_start, low_end), max(high_start, high_end)
                most = min(MAX_CELLS, 40 + 12 * (stop - first))
                count = lay_cells(table, curves, contour, low, high, most, cells)

            if count:
                budget = min(ALLOWANCE, 200.0 + 20.0 * (stop - first))
                if keep_solutions(table, curves, gamma, contour, work, cells, count, tails, budget):
                    _evaluate(
                        start, end, gaps, tails, indices, first, stop, gap, aliasing_of(contour),
                        work, cells, count, logs, errors,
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
