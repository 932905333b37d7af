"""The log densities of a sample's steps under plain pieces, and their exact derivatives.

A step that all but surely met no threshold is normal. The others share one contour, and one sweep
in each direction over their levels (see `tangents`). Each level is evaluated once, however many
steps start or end there. By Abel's identity the Wronskian ``w`` is needed at one level only::

    density = psi(low) phi(high) / (P(end) w(end))
    w(end)  = w(top) exp(integral from end to top of mu / P) SLOPE_FACTOR(top) / SLOPE_FACTOR(end)
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ctarmodels._typing import FloatArray, IntArray
from ctarmodels.engines.diffusion.kernels.cells import (
    PRODUCT,
    WEIGHTED,
    Contour,
    aliasing_of,
    contour_for_gaps,
    error_of_sum,
    exponential_at,
    lay_exponential,
)
from ctarmodels.engines.diffusion.kernels.coefficients import (
    CONST,
    EXPONENT,
    HALF_VARIANCE,
    LOWER,
    RATE,
    SLOPE_FACTOR,
    UPPER,
    linear_step,
    local,
    piece_of,
)
from ctarmodels.engines.diffusion.kernels.shared_contour import TOLERANCE, screen
from ctarmodels.engines.diffusion.kernels.tangents import (
    BY_CONST,
    BY_EDGE,
    BY_RATE,
    BY_VARIANCE,
    PER_PIECE,
    sweep,
)
from ctarmodels.engines.diffusion.kernels.transforms import ALLOWANCE, NODE_WEIGHTS, lay_contour
from ctarmodels.numerics.complexes import STRIDE, divide, lane_sum, load, real_parts, store
from ctarmodels.numerics.jit import inlined, kernel, subroutine

NO_ALLOCATION = True


class Layout(NamedTuple):
    """Steps in *groups* that have alike gaps and nearby levels.

    Row ``g`` of ``groups`` has the first step and the first level of group ``g``, and a last row
    closes the last group. Each group has its own sorted run of ``levels``. ``places`` has a row for
    each step, with the places of its lower and its higher end in that run.
    """

    start: FloatArray
    end: FloatArray
    gaps: FloatArray
    places: IntArray
    levels: FloatArray
    groups: IntArray


class Space(NamedTuple):
    """Room to work in. ``kept`` and ``scales`` have a part for each of the two sweeps."""

    work: FloatArray
    kept: FloatArray
    scales: FloatArray
    speeds: FloatArray
    uses: IntArray
    indices: IntArray
    errors: FloatArray


@inlined
def _span_slope(rate: float, gap: float) -> float:
    """The derivative of ``(1 - e^(-a h)) / a`` in ``a``."""
    x = rate * gap
    if abs(x) < 1e-3:
        return -gap * gap * (0.5 - x * (1.0 / 3.0 - x * (0.125 - x / 30.0)))
    span, decay = linear_step(rate, gap)
    return (gap * decay - span) / rate


@subroutine
def _normal_scores(
    table: FloatArray, layout: Layout, first: int, stop: int, errors: FloatArray, scores: FloatArray
) -> None:
    """The scores of the steps that `screen` found to be normal."""
    cached_piece, cached_gap = -1, 0.0
    span = slope = precision = spread = 0.0
    for i in range(first, stop):
        if errors[i] != 0.0:
            continue
        x, gap = layout.start[i], layout.gaps[i]
        piece = piece_of(table, x)
        rate = table[piece, RATE]
        if gap != cached_gap or piece != cached_piece:
            cached_gap, cached_piece = gap, piece
            span, decay = linear_step(rate, gap)
            precision = 1.0 / (table[piece, HALF_VARIANCE] * span * (1.0 + decay))
            slope = _span_slope(rate, gap)
            spread = 4.0 * _span_slope(2.0 * rate, gap) / (span * (1.0 + decay))
        drift = table[piece, CONST] - rate * x
        residual = layout.end[i] - x - drift * span
        by_mean = residual * precision
        by_variance = 0.5 * (by_mean * residual - 1.0)
        own = PER_PIECE * piece
        scores[i, own + BY_CONST], scores[i, own + BY_VARIANCE] = by_mean * span, by_variance
        scores[i, own + BY_RATE] = by_mean * (drift * slope - x * span) + by_variance * spread


@inlined
def _power_integral(low: float, high: float, power: float) -> float:
    """The integral of ``y^(power - 1)`` between two positive levels."""
    logs = math.log(high / low)
    return low**power * math.expm1(power * logs) / power if power else logs


@subroutine
def _log_speeds(
    table: FloatArray,
    curves: FloatArray,
    gamma: float,
    power: float,
    levels: FloatArray,
    count: int,
    offset: float,
    found: FloatArray,
) -> None:
    """A row for each level: ``log(w(top) / (P w)) - offset``, and its ``count`` derivatives."""
    top, own, constant = levels[-1], -1, 0.0
    last = piece_of(table, top)
    for n, y in enumerate(levels):
        if own < 0 or y > table[own, UPPER]:
            own = piece_of(table, y)
            factor = table[own, SLOPE_FACTOR] / table[last, SLOPE_FACTOR]
            constant = math.log(factor / table[own, HALF_VARIANCE]) - offset
        total = constant - 2.0 * gamma * math.log(y) if gamma > 0.0 else constant
        for k in range(count):
            found[n, 1 + k] = 0.0
        for piece in range(own, last + 1):
            low, high = max(y, table[piece, LOWER]), min(top, table[piece, UPPER])
            plain, tilted = high - low, 0.5 * (high - low) * (high + low)
            if gamma > 0.0:
                plain = _power_integral(low, high, 1.0 - 2.0 * gamma)
                tilted = _power_integral(low, high, 2.0 - 2.0 * gamma)
            unit = 1.0 / table[piece, HALF_VARIANCE]
            pull = (table[piece, CONST] * plain - table[piece, RATE] * tilted) * unit
            total -= pull
            if not count:
                continue
            at, ends = (
                1 + PER_PIECE * piece,
                (power - 1.0) * (piece == own) - power * (piece == last),
            )
            found[n, at + BY_CONST], found[n, at + BY_RATE] = -plain * unit, tilted * unit
            found[n, at + BY_VARIANCE] = pull + ends
            if piece < last:
                below, above = (
                    local(table, curves, piece, high),
                    local(table, curves, piece + 1, high),
                )
                found[n, at + BY_EDGE] = above[1] / above[0] - below[1] / below[0]
        found[n, 0] = total


@subroutine
def _join_sweeps(
    work: FloatArray, psi: FloatArray, phi: FloatArray, uses: IntArray, count: int
) -> None:
    """Divide the contour's weights by ``w(top)``, and take its tangents off those of ``psi``."""
    wronskian = load(psi, 1) * load(phi, 0) - load(psi, 0) * load(phi, 1)
    store(work, PRODUCT, divide(load(work, NODE_WEIGHTS), wronskian))
    for k in range(1, count + 1):
        change = load(psi, 2 * k + 1) * load(phi, 0) + load(psi, 1) * load(phi, 2 * k)
        change = change - load(psi, 2 * k) * load(phi, 1) - load(psi, 0) * load(phi, 2 * k + 1)
        change = divide(change, wronskian)
        for n in range(len(uses)):
            if uses[n] & 1:
                slot = (n + 2) * (count + 1) + k
                store(psi, slot, load(psi, slot) - change)


@subroutine
def _sum_contour(
    layout: Layout,
    steps: IntArray,
    lowest: int,
    contour: Contour,
    space: Space,
    psi: FloatArray,
    phi: FloatArray,
    scales: FloatArray,
    count: int,
    logs: FloatArray,
    errors: FloatArray,
    scores: FloatArray,
) -> None:
    """Invert the transform of each of the ``steps``, whose levels are counted from ``lowest``."""
    work, aliasing, previous = space.work, aliasing_of(contour), 0.0
    lay_exponential(work, contour.gap)
    for i in steps:
        if layout.gaps[i] != previous:
            previous = layout.gaps[i]
            weights = exponential_at(work, previous / contour.gap) * load(work, PRODUCT)
            store(work, WEIGHTED, weights)
        low, high = layout.places[i, 0] - lowest, layout.places[i, 1] - lowest
        end = high if layout.end[i] > layout.start[i] else low
        below, above = (low + 2) * (count + 1), (high + 2) * (count + 1)
        terms = load(psi, below) * load(phi, above) * load(work, WEIGHTED)
        total = lane_sum(real_parts(terms))
        if not 1e-290 < total < math.inf:
            continue
        apart = scales[0, high] - scales[0, low] + scales[1, low] - scales[1, high]
        errors[i] = error_of_sum(terms, math.exp(0.5 * apart), aliasing, 2e-13) / total
        logs[i] = math.log(total) + scales[0, low] + scales[1, high] + space.speeds[end, 0]
        terms = terms * (1.0 / total)
        for k in range(1, count + 1):
            ratios = load(psi, below + k) + load(phi, above + k)
            scores[i, k - 1] = lane_sum(real_parts(terms * ratios)) + space.speeds[end, k]


@subroutine
def _group(
    table: FloatArray,
    curves: FloatArray,
    gamma: float,
    power: float,
    layout: Layout,
    group: int,
    space: Space,
    logs: FloatArray,
    scores: FloatArray,
) -> None:
    errors = space.errors
    first, stop, count = layout.groups[group, 0], layout.groups[group + 1, 0], scores.shape[1]
    start, end, gaps = layout.start[:stop], layout.end[:stop], layout.gaps[:stop]
    near = screen(
        table, gamma, start, end, gaps, np.bool_(False), first, space.indices, logs, errors
    )
    if count:
        _normal_scores(table, layout, first, stop, errors, scores)
    if not near:
        return
    steps, uses = space.indices[0, :near], space.uses
    uses[:] = 0
    lowest, highest, shortest, longest = len(uses), 0, math.inf, 0.0
    for i in steps:
        low, high = layout.places[i, 0], layout.places[i, 1]
        uses[low] |= 1
        uses[high] |= 2
        lowest, highest = min(lowest, low), max(highest, high)
        shortest, longest = min(shortest, gaps[i]), max(longest, gaps[i])
    levels = layout.levels[layout.groups[group, 1] :][lowest : highest + 1]
    uses, contour = uses[lowest : highest + 1], contour_for_gaps(shortest, longest)
    root, half = 1.0 / math.sqrt(contour.gap), len(space.kept) // (2 * STRIDE) * STRIDE
    vertex = 0.5 * (contour.opening * root) ** 2
    lay_contour(space.work, vertex, contour.opening * root, contour.step * root, 0.0)
    scales, budget = space.scales, min(ALLOWANCE, 200.0 + 20.0 * near)
    for down in range(2):
        own, kept = scales[down, : len(levels) + 1], space.kept[down * half :]
        if not sweep(
            table, curves, gamma, power, contour, levels, uses, down, count, space.work, kept, own,
            budget,
        ):  # fmt: skip
            return
    psi, phi = space.kept[:half], space.kept[half:]
    _join_sweeps(space.work, psi, phi, uses, count)
    offset = scales[0, len(levels)] + scales[1, len(levels)]
    _log_speeds(table, curves, gamma, power, levels, count, offset, space.speeds)
    _sum_contour(
        layout, steps, lowest, contour, space, psi, phi, scales, count, logs, errors, scores
    )


@kernel
def score_groups(
    tables: FloatArray,
    curves: FloatArray,
    power: float,
    layout: Layout,
    first: int,
    stop: int,
    space: Space,
    logs: FloatArray,
    scores: FloatArray,
) -> int:
    """Fill in the steps of the groups from ``first`` to ``stop``, with a row for each table.

    A step whose estimated relative error passes ``TOLERANCE`` gets NaN. Returns how many did.
    ``scores`` is zero at first, with a row for each step and a column for each coefficient of the
    one table; or it is empty. ``SLOPE_FACTOR`` is proportional to ``P^power``.
    """
    work, kept = space.work, space.kept
    work = work[(-np.intp(work.ctypes.data) & 63) >> 3 :]
    kept = kept[(-np.intp(kept.ctypes.data) & 63) >> 3 :]
    space = Space(work, kept, space.scales, space.speeds, space.uses, space.indices, space.errors)
    missing = 0
    for group in range(first, stop):
        for lane in range(len(tables)):
            gamma = tables[lane, 0, EXPONENT]
            _group(tables[lane], curves, gamma, power, layout, group, space, logs[lane], scores)
            for i in range(layout.groups[group, 0], layout.groups[group + 1, 0]):
                if not space.errors[i] <= TOLERANCE:
                    logs[lane, i], missing = math.nan, missing + 1
    return missing
