"""Moments of Hyndman's binary chain, and the likelihood at order 2 that is built on them.

With ``h = gap / substeps``, the chain (5.2.2) adds ``h`` times the drift to the state, and
``sigma sqrt(h)`` with either sign to its last entry. Its moments are sums over the whole tree of
signs, for ``WIDTH`` starts at once (see `numerics.vectors`). ``Y`` is measured from its start.

``table[j, :, start]`` holds one step in regime ``j``, in which the last entry ``V`` of the state
becomes ``KEEP V + PULL Y + PUSH ± KICK``. At order 1, ``V`` is ``Y`` and ``PULL`` is unused.
``law`` holds the coefficients (see `_fill_table`), and ``laws`` one such array for each lane.
"""

from __future__ import annotations

import math

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.numerics.jit import inlined, kernel
from ctarmodels.numerics.vectors import WIDTH, Vector, every, lane_of, load, some, store, where

_LOWER, _KEEP, _PULL, _PUSH, _KICK, _STRETCH, _ROWS = range(7)

# The grid of derivatives starts _REACH standard deviations wide on each side. It widens while an
# end has more than exp(-_EDGE) of the weight. Narrowing drops only nodes below exp(-_TAIL), since
# the density of an outlier at the next time depends on that tail.
_REACH, _EDGE, _TAIL, _MOST_NODES, _MOST_PASSES = 5.5, 9.0, 25.0, 256, 60
WORK_SHAPE = (13, _MOST_NODES)
_LOG_ROOT_TWO_PI = 0.5 * math.log(2.0 * math.pi)


@inlined
def _fill_table(
    law: FloatArray, level: float, width: float, exog: FloatArray, table: FloatArray, start: int
) -> None:
    """Fill in the table for one start.

    A row of ``law`` holds a regime's lower limit, ``a1``, ``ap``, ``sigma``, ``const``, the factor
    on a step that enters it from below, and the coefficients of the regressors.
    """
    for j in range(len(law)):
        force = law[j, 4] - law[j, 2] * level
        for k in range(len(exog)):
            force += law[j, 6 + k] * exog[k]
        table[j, _LOWER, start] = law[j, 0] - level
        table[j, _KEEP, start] = 1.0 - width * law[j, 1]
        table[j, _PULL, start] = -width * law[j, 2]
        table[j, _PUSH, start] = width * force
        table[j, _KICK, start] = math.sqrt(width) * law[j, 3]
        table[j, _STRETCH, start] = law[j, 5]


@inlined
def _step_at(table: FloatArray, y: Vector) -> tuple[Vector, Vector, Vector, Vector]:
    """``KEEP, PULL, PUSH, KICK`` in the regime of ``y``."""
    keep, pull = load(table, (0, _KEEP)), load(table, (0, _PULL))
    push, kick = load(table, (0, _PUSH)), load(table, (0, _KICK))
    for j in range(1, len(table)):
        above = y > load(table, (j, _LOWER))
        keep = where(above, load(table, (j, _KEEP)), keep)
        pull = where(above, load(table, (j, _PULL)), pull)
        push = where(above, load(table, (j, _PUSH)), push)
        kick = where(above, load(table, (j, _KICK)), kick)
    return keep, pull, push, kick


@inlined
def _stretch(table: FloatArray, start: Vector, end: Vector) -> Vector:
    """Scale the part of a step that lies beyond each threshold that it crosses."""
    for j in range(1, len(table)):
        limit = load(table, (j, _LOWER))
        beyond = limit + (end - limit) * load(table, (j, _STRETCH))
        end = where(start > limit, end, where(end > limit, beyond, end))
    for j in range(len(table) - 1, 0, -1):
        limit = load(table, (j, _LOWER))
        beyond = limit + (end - limit) / load(table, (j, _STRETCH))
        end = where(start > limit, where(end > limit, end, beyond), end)
    return end


@inlined
def _first_order_tree(
    table: FloatArray, substeps: int, stretched: bool, nodes: FloatArray
) -> tuple[Vector, Vector]:
    """The mean and variance of ``Y``. If no path meets a threshold, they need no tree."""
    keep, _, push, kick = _step_at(table, every(0.0))
    mean, variance, radius, clear = every(0.0), every(0.0), every(0.0), True
    for _ in range(substeps):
        mean, radius = keep * mean + push, abs(keep) * radius + abs(kick)
        variance = keep * keep * variance + kick * kick
        for j in range(1, len(table)):
            limit = load(table, (j, _LOWER))
            clear &= not some(where(limit < 0.0, mean - limit, limit - mean) < radius * 1.000001)
    if clear:
        return mean, variance
    store(nodes, (0,), every(0.0))
    count, first, second = 1, every(0.0), every(0.0)
    for depth in range(1, substeps + 1):
        for i in range(count):
            y = load(nodes, (i,))
            keep, _, push, kick = _step_at(table, y)
            up, down = keep * y + push + kick, keep * y + push - kick
            if stretched:
                up, down = _stretch(table, y, up), _stretch(table, y, down)
            if depth < substeps:
                store(nodes, (i,), up)
                store(nodes, (i + count,), down)
            else:
                first += up + down
                second += up * up + down * down
        count *= 2
    return first / count, second / count - first * first / (count * count)


@kernel
def first_order(
    laws: FloatArray,
    levels: FloatArray,
    gaps: FloatArray,
    exog: FloatArray,
    substeps: int,
    stretched: bool,
    changes: FloatArray,
    variances: FloatArray,
    begin: int,
    stop: int,
) -> None:
    """Write each lane's mean change of ``Y`` and its variance, for starts ``begin`` to ``stop``."""
    table, nodes = np.empty((laws.shape[1], _ROWS, WIDTH)), np.empty((1 << (substeps - 1), WIDTH))
    for lane in range(len(laws)):
        for first in range(begin, stop, WIDTH):
            for start in range(WIDTH):
                t = min(first + start, len(gaps) - 1)
                _fill_table(laws[lane], levels[t], gaps[t] / substeps, exog[t], table, start)
            mean, variance = _first_order_tree(table, substeps, stretched, nodes)
            for start in range(min(WIDTH, len(gaps) - first)):
                changes[lane, first + start] = lane_of(mean, start)
                variances[lane, first + start] = lane_of(variance, start)


@inlined
def _second_order_tree(
    table: FloatArray, width: Vector, slope: Vector, substeps: int, nodes: FloatArray
) -> tuple[Vector, Vector, Vector, Vector, Vector]:
    """The means of ``Y`` and ``V``, then ``var(Y), cov(Y, V), var(V)``, from ``V = slope``.

    The last two signs change no regime, so they are summed in closed form.
    """
    store(nodes, (0, 0), every(0.0))
    store(nodes, (0, 1), slope)
    count = 1
    for _ in range(substeps - 2):
        for i in range(count):
            y, v = load(nodes, (i, 0)), load(nodes, (i, 1))
            keep, pull, push, kick = _step_at(table, y)
            y, v = y + width * v, keep * v + pull * y + push
            store(nodes, (i, 0), y)
            store(nodes, (i, 1), v + kick)
            store(nodes, (i + count, 0), y)
            store(nodes, (i + count, 1), v - kick)
        count *= 2
    ys = vs = yy = yv = vv = every(0.0)
    for i in range(count):
        y, v = load(nodes, (i, 0)), load(nodes, (i, 1))
        keep, pull, push, early = _step_at(table, y)
        y, v = y + width * v, keep * v + pull * y + push
        keep, pull, push, late = _step_at(table, y)
        y, v = y + width * v, keep * v + pull * y + push
        on_y, on_v = width * early, keep * early
        ys, vs = ys + y, vs + v
        yy += y * y + on_y * on_y
        yv += y * v + on_y * on_v
        vv += v * v + on_v * on_v + late * late
    ys, vs = ys / count, vs / count
    return ys, vs, yy / count - ys * ys, yv / count - ys * vs, vv / count - vs * vs


@inlined
def _normalise(logs: FloatArray, count: int, weights: FloatArray) -> float:
    """Write ``weights`` proportional to ``exp(logs)``; return the log of the sum of the latter."""
    top, total = -math.inf, 0.0
    for i in range(count):
        top = logs[i] if logs[i] > top else top
    for i in range(count):
        weights[i] = math.exp(logs[i] - top) if not logs[i] < top - 40.0 else 0.0
        total += weights[i]
    for i in range(count):
        weights[i] *= 1.0 / total
    return top + math.log(total)


@inlined
def _mix(
    weights: FloatArray, means: FloatArray, variances: FloatArray, count: int
) -> tuple[float, float]:
    """The mean and variance of a mixture."""
    mean = variance = 0.0
    for i in range(count):
        mean += weights[i] * means[i]
    for i in range(count):
        variance += weights[i] * (variances[i] + (means[i] - mean) * (means[i] - mean))
    return mean, variance


@kernel
def second_order(
    law: FloatArray,
    values: FloatArray,
    gaps: FloatArray,
    exog: FloatArray,
    substeps: int,
    size: int,
    out: FloatArray,
    work: FloatArray,
    begin: int,
    stop: int,
    mixture: tuple[float, float, int],
) -> tuple[float, float, int]:
    """Hyndman's recursion (6.3.1) over the gaps from ``begin`` to ``stop``.

    The rows of ``out`` receive the log density, the derivative before it and the variance of
    each observation, up to the first that overflows. Given the past, the derivative is a mixture
    of normals, with one for each node of the last grid. A grid starts on that mixture with
    ``size`` nodes (``WIDTH`` times a power of two), and moves, shrinks or gains nodes until it
    resolves the integrand: a short gap or an outlier needs that.

    Takes and returns the ``mixture``'s mean, variance and number of components, which lie in
    ``work``. All are zero before the first gap.
    """
    table = np.empty((len(law), _ROWS, WIDTH))
    nodes = np.empty((1 << (substeps - 2), 2, WIDTH))
    grid, prior, logs, weights, zeros = work[0], work[1], work[2], work[3], work[4]
    changes, spreads, new_means, new_variances = work[5], work[6], work[7], work[8]
    heights, means, sharpness, parts = work[9], work[10], work[11], work[12]
    slopes = grid.reshape(_MOST_NODES // WIDTH, WIDTH)
    mean, variance, components = mixture
    for t in range(begin, stop):
        width, change = gaps[t] / substeps, values[t + 1] - values[t]
        for start in range(WIDTH):
            _fill_table(law, values[t], width, exog[t], table, start)
        low, high = mean - _REACH * math.sqrt(variance), mean + _REACH * math.sqrt(variance)
        count, total = size, math.nan
        for attempt in range(_MOST_PASSES):
            spacing = (high - low) / (count - 1)
            for i in range(count):
                grid[i] = low + i * spacing
                for k in range(components):
                    offset = grid[i] - means[k]
                    logs[k] = heights[k] - sharpness[k] * offset * offset
                if components:
                    prior[i] = _normalise(logs, components, parts) + math.log(spacing)
                else:
                    prior[i] = -math.log(count)
            for block in range(count // WIDTH):
                y, v, yy, yv, vv = _second_order_tree(
                    table, every(width), load(slopes, (block,)), substeps, nodes
                )
                v, vv = v + yv / yy * (change - y), vv - yv / yy * yv
                for start in range(WIDTH):
                    i = block * WIDTH + start
                    changes[i], spreads[i] = lane_of(y, start), lane_of(yy, start)
                    new_means[i], new_variances[i] = lane_of(v, start), lane_of(vv, start)
            if attempt == 0:
                _normalise(prior, count, weights)
                out[2, t] = _mix(weights, changes, spreads, count)[1]
            for i in range(count):
                residual = change - changes[i]
                logs[i] = prior[i] - 0.5 * (math.log(spreads[i]) + residual * residual / spreads[i])
            total = _normalise(logs, count, weights) - _LOG_ROOT_TWO_PI
            if components == 0 or not math.isfinite(total):
                break
            first, last = count, 0
            for i in range(count):
                if logs[i] > total - _TAIL:
                    first, last = min(first, i), i
            below, above = logs[0] > total - _EDGE, logs[count - 1] > total - _EDGE
            if below or above:
                low, high = low - (high - low) * below, high + (high - low) * above
            elif _mix(weights, grid, zeros, count)[1] > spacing * spacing:
                break
            elif last - first + 2 < 0.7 * count:
                low, high = grid[max(first - 1, 0)], grid[min(last + 1, count - 1)]
            elif count < _MOST_NODES:
                count *= 2
            else:
                break
            total = math.nan
        out[0, t], out[1, t] = total, mean
        if not math.isfinite(total):
            return math.nan, math.nan, 0
        for k in range(count):
            heights[k] = logs[k] - total - 0.5 * math.log(new_variances[k]) - 2.0 * _LOG_ROOT_TWO_PI
            means[k], sharpness[k] = new_means[k], 0.5 / new_variances[k]
        (mean, variance), components = _mix(weights, new_means, new_variances, count), count
    return mean, variance, components


@kernel
def predict_second_order(
    law: FloatArray,
    values: FloatArray,
    gaps: FloatArray,
    exog: FloatArray,
    substeps: int,
    slopes: FloatArray,
) -> None:
    """Replace each filtered derivative by the mean change of ``Y`` from it: Hyndman's (6.3.4)."""
    table, starts = np.empty((len(law), _ROWS, WIDTH)), np.empty((2, WIDTH))
    nodes = np.empty((1 << (substeps - 2), 2, WIDTH))
    for first in range(0, len(gaps), WIDTH):
        for start in range(WIDTH):
            t = min(first + start, len(gaps) - 1)
            starts[0, start], starts[1, start] = gaps[t] / substeps, slopes[t]
            _fill_table(law, values[t], gaps[t] / substeps, exog[t], table, start)
        moments = _second_order_tree(table, load(starts, (0,)), load(starts, (1,)), substeps, nodes)
        for start in range(min(WIDTH, len(gaps) - first)):
            slopes[first + start] = lane_of(moments[0], start)
