"""Kalman filters for a threshold autoregression, on a block of lanes at once.

The state is ``X = (Y - level, DY, ..., D^(p-1) Y)``, where ``level`` is the last observation, so
that a short step loses no digits. Two kinds of triple recur:

- a *law* ``(a, force, power)`` is ``D^p Y + a . X = force + sqrt(power) DW``;
- a *map* ``(move, shift, noise)`` takes ``X`` to ``move X + shift + N(0, noise)``.

A *step* is a map that holds ``move - I``, so that a slow root survives beside a fast one. A
*state* is a map applied to independent normals with variances ``weights``. What was uncertain at
the last observation thus stays apart from the noise since, and the update needs no subtraction
of covariances, which would fail on short gaps.

``table[j, :, lane]`` describes regime ``j``, in the rows that are named below.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from scipy.special import erfcx

from ctarmodels._typing import FloatArray
from ctarmodels.kernels.jit import inlined, kernel
from ctarmodels.kernels.vectors import (
    Mask,
    Table,
    Vector,
    column,
    every,
    lane_of,
    load,
    matrix,
    some,
    store,
    where,
)

Law: TypeAlias = tuple[Table, Vector, Vector]
Map: TypeAlias = tuple[Table, Table, Table]

GAUSSIAN, PIECEWISE, TONG_YEUNG = range(3)

#: Rows of a table: the regime's limits, ``sigma^2``, ``const``, and the force in the current gap.
#: The coefficients of ``Y, DY, ...`` start at ``SLOPES``, and those of the regressors follow.
LOWER, UPPER, POWER, CONST, FORCE, SLOPES = range(6)

# A series serves for roots within _RADIUS / width. A longer step is halved, this often at most.
_RADIUS, _MOST_HALVINGS = 0.5, 64
_INVERSE_FACTORIALS = np.array([1.0 / math.factorial(k) for k in range(64)])

# Past _FAR standard deviations the normal tail, 1e-17, is taken as zero.
_FAR = 8.5


def _interpolate(function: Callable[..., Any], low: float, high: float, degree: int) -> FloatArray:
    series = np.polynomial.Chebyshev.interpolate(function, degree, (low, high))
    return np.array(series.convert(kind=np.polynomial.Polynomial).coef, dtype=float)


# exp(-z^2 / 64), to be squared five times, and the normal tail over exp(-z^2 / 2) in 1 / (4 + z).
_EXP = _interpolate(np.exp, -(_FAR**2) / 64, 0.0, 9)
_MILLS = _interpolate(lambda u: erfcx((1 / u - 4) / 2**0.5) / 2, 1 / (4 + _FAR), 1 / 4, 13)


@inlined
def _polynomial(coefficients: FloatArray, x: Vector) -> Vector:
    """Horner's rule on the even and the odd terms apart, which halves its latency."""
    last, square = len(coefficients) - 1, x * x
    odd, even = every(coefficients[last]), every(coefficients[last - 1])
    for k in range(last - 2, 0, -2):
        odd = odd * square + coefficients[k]
        even = even * square + coefficients[k - 1]
    return even + odd * x


@inlined
def _normal(z: Vector) -> tuple[Vector, Vector]:
    """The standard normal distribution function and density, to 1e-10."""
    bell = _polynomial(_EXP, z * z * (-1.0 / 64.0))
    for _ in range(5):
        bell *= bell
    far = abs(z) > _FAR
    tail = where(far, 0.0, bell * _polynomial(_MILLS, 1.0 / (4.0 + abs(z))))
    return where(z > 0.0, 1.0 - tail, tail), where(far, 0.0, bell * (2.0 * math.pi) ** -0.5)


@inlined
def _clip(x: Vector, low: Vector, high: Vector) -> Vector:
    return where(x < low, low, where(x > high, high, x))


@inlined
def _compose(step: Map, before: Map, after: Map, active: Mask, of_steps: np.bool_) -> None:
    """In the active lanes, ``after`` becomes ``before`` followed by ``step``; they may coincide.

    ``before`` and ``after`` are states, or steps if ``of_steps``.
    """
    change, shift, noise = step
    p = len(shift)
    moved, shifted, half, spread = matrix(shift), column(shift), matrix(shift), matrix(shift)
    for i in range(p):
        shifted[i] = shift[i] + before[1][i]
        for j in range(p):
            shifted[i] += change[i, j] * before[1][j]
            product, other = before[0][i, j], before[2][i, j]
            if of_steps:
                product += change[i, j]
            for k in range(p):
                product += change[i, k] * before[0][k, j]
                other += change[i, k] * before[2][k, j]
            moved[i, j], half[i, j] = product, other
    for i in range(p):
        for j in range(p):
            if j <= i:
                total = noise[i, j] + half[j, i]
                for k in range(p):
                    total += half[j, k] * change[i, k]
                spread[i, j] = spread[j, i] = total
    for i in range(p):
        after[1][i] = where(active, shifted[i], before[1][i])
        for j in range(p):
            after[0][i, j] = where(active, moved[i, j], before[0][i, j])
            after[2][i, j] = where(active, spread[i, j], before[2][i, j])


@inlined
def _raise_degree(row: Table, a: Table, constant: float) -> None:
    """``row(s)`` becomes ``s row(s) + constant``, modulo ``s^p + a(s)``."""
    p = len(row)
    top = row[p - 1]
    for i in range(p - 1, 0, -1):
        row[i] = row[i - 1] - top * a[i]
    row[0] = constant - top * a[0]


@inlined
def _short_step(law: Law, width: Vector, terms: int, step: Map) -> None:
    """The map of a linear law over a short time, by Taylor series in units of that time.

    Row ``i`` of ``exp(A h) - I`` is ``s^i (exp(s h) - 1)`` modulo the characteristic polynomial.
    The noise is the sum of ``L^n(e e') / (n + 1)!``, with ``L(Q) = A Q + Q A'`` and ``e`` the last
    unit vector. Even its first entry, of order ``h^(2p-1)``, keeps its relative accuracy.
    """
    (a, force, power), (change, shift, noise) = law, step
    p = len(a)
    powers, scaled, row, last, total = column(a), column(a), column(a), column(a), matrix(a)
    powers[0] = 1.0
    for i in range(1, p):
        powers[i] = powers[i - 1] * width
    for i in range(p):
        scaled[i] = a[i] * (powers[p - 1 - i] * width)
    row[0] = total[p - 1, p - 1] = _INVERSE_FACTORIALS[terms]
    for n in range(terms - 1, 0, -1):
        _raise_degree(row, scaled, _INVERSE_FACTORIALS[n])
        for j in range(p):
            last[j] = total[j + 1, p - 1] if j < p - 1 else every(0.5 * _INVERSE_FACTORIALS[n])
            for k in range(p):
                last[j] -= scaled[k] * total[min(k, j), max(k, j)]
        for i in range(p - 1):
            for j in range(p - 1):
                if i <= j:
                    total[i, j] = total[min(i + 1, j), max(i + 1, j)] + total[i, j + 1]
        for j in range(p):
            total[j, p - 1] = last[j]
        total[p - 1, p - 1] += last[p - 1]
    shift[0] = row[p - 1] * (force * powers[p - 1] * width)
    _raise_degree(row, scaled, 0.0)
    for j in range(p):
        row[j] *= powers[j]
    for i in range(p):
        for j in range(p):
            change[i, j] = row[j]
            scale = power * width * powers[p - 1 - i] * powers[p - 1 - j]
            if i <= j:
                noise[i, j] = noise[j, i] = total[i, j] * scale
        if i < p - 1:
            shift[i + 1] = row[p - 1] * force
            _raise_degree(row, a, 0.0)


@inlined
def _linear_step(law: Law, width: Vector, step: Map) -> None:
    """The exact map of a linear law: halve the time by Cauchy's bound on roots, then double."""
    a, short, halvings = law[0], width, 0
    while True:
        bound = every(0.0)
        for i in range(len(a)):
            bound = (bound + abs(a[i])) * (short * (1.0 / _RADIUS))
        if not some(bound > 1.0):
            break
        short = where(bound > 1.0, short * (0.5 if halvings < _MOST_HALVINGS else math.nan), short)
        halvings += 1
    _short_step(law, short, max(13, 10 + 2 * len(a)), step)  # to 1e-11
    while some(short < width):
        _compose(step, step, step, short < width, np.bool_(True))
        short += short


@inlined
def _linearise(table: FloatArray, level: float, mean: Table, cross: Table, a: Table) -> Law:
    """The linear law nearest in mean square, for a normal state with ``cross = cov(X, Y)``.

    Its slope is the mean of the regimes' slopes, plus, for ``Y``, the mean jump of the drift at
    each threshold times the density there (Stein's lemma). Its mean drift is the true one.
    """
    p = len(a)
    for i in range(p):
        a[i] = 0.0
    force, power, jumps, remaining = every(0.0), every(0.0), every(0.0), every(1.0)
    for j in range(len(table)):
        distance = mean[0] - (load(table, (j, UPPER)) - level)
        above = where(distance > 0.0, 1.0, 0.0)
        if j < len(table) - 1 and some(distance * distance < _FAR**2 * cross[0]):
            precision = 1.0 / cross[0]
            root = math.sqrt(cross[0]) * precision
            above, density = _normal(distance * root)
            jump, bend = load(table, (j + 1, FORCE)) - load(table, (j, FORCE)), every(0.0)
            for i in range(p):
                change = load(table, (j + 1, SLOPES + i)) - load(table, (j, SLOPES + i))
                jump -= change * mean[i]
                bend += change * cross[i]
            jump += bend * distance * precision
            jumps += where(density > 0.0, density * (root * jump), 0.0)
            force -= density * (root * bend)
        share, remaining = remaining - above, above
        force += share * load(table, (j, FORCE))
        power += share * load(table, (j, POWER))
        for i in range(p):
            a[i] += share * load(table, (j, SLOPES + i))
    a[0] -= jumps
    return a, force - jumps * mean[0], power


@inlined
def _portion(length: Vector, knots: FloatArray, k: int) -> Vector:
    """How much of step ``k`` a gap of this length takes. A new step fades in smoothly."""
    size = knots[k + 1] - knots[k]
    x = _clip((length - knots[k]) * (1.0 / size), every(0.0), every(1.0))
    return size * (x * x * x) * (10.0 + x * (6.0 * x - 15.0))


@inlined
def _cross(state: Map, weights: Table, i: int) -> Vector:
    """``cov(X[i], Y)``."""
    total = state[2][i, 0]
    for j in range(len(weights)):
        total += state[0][i, j] * (weights[j] * state[0][0, j])
    return total


@inlined
def _match_moments(
    table: FloatArray,
    level: float,
    gap: float,
    length: Vector,
    knots: FloatArray,
    power: Vector,
    weights: Table,
    state: Map,
) -> None:
    """Carry the state over a gap, which is ``length`` long on the scale of the steps' ``knots``.

    Each step is exact for the law that fits its midpoint. Taking the last step again would lead
    to a further state, and the midpoint lies on the parabola through the last, the present and
    that one. It is spread along the path of its mean, to stand for the whole step. Before the
    first step comes one without drift, of half its width.
    """
    p = len(weights)
    step = (matrix(weights), column(weights), matrix(weights))
    further = (matrix(weights), column(weights), matrix(weights))
    a, middle, cross = column(weights), column(weights), column(weights)
    last_mean, last_cross = column(weights), column(weights)
    steps, total = np.intp(0), every(0.0)
    while steps < len(knots) - 1 and some(length > knots[steps]):
        total += _portion(length, knots, steps)
        steps += 1
    unit, last = gap / total, 0.5 * knots[1]
    _short_step((a, every(0.0), power), unit * last, 2 * p, step)
    for k in range(steps):
        portion = _portion(length, knots, k)
        ahead = portion * (0.5 / last)
        bend = 0.5 * ahead * (ahead - 1.0)
        _compose(step, state, further, portion > 0.0, np.bool_(False))
        travel = every(0.0)
        for i in range(p):
            mean, now, then = state[1][i], _cross(state, weights, i), _cross(further, weights, i)
            change = (ahead + bend) * (further[1][i] - mean) + bend * (last_mean[i] - mean)
            travel = change * (1.0 / 3.0) if i == 0 else travel
            fitted = now + (ahead + bend) * (then - now) + bend * (last_cross[i] - now)
            middle[i], cross[i] = mean + change, fitted + travel * change
            if i == 0:
                cross[0] = where(cross[0] < 0.25 * now, 0.25 * now, cross[0])
            last_mean[i], last_cross[i] = mean, now
        _linear_step(_linearise(table, level, middle, cross, a), unit * portion, step)
        _compose(step, state, state, portion > 0.0, np.bool_(False))
        last = knots[k + 1] - knots[k]


@inlined
def _follow_line(table: FloatArray, start: float, end: float, gap: float, state: Map) -> None:
    """Carry the state over a gap, through the regimes of the line from ``start`` to ``end``."""
    step = (matrix(state[1]), column(state[1]), matrix(state[1]))
    a = column(state[1])
    for turn in range(len(table)):
        j = turn if end > start else len(table) - 1 - turn
        lower, upper = load(table, (j, LOWER)), load(table, (j, UPPER))
        if end == start:
            width = where(lower < start, where(upper < start, 0.0, gap), 0.0)
        else:
            inside = _clip(every(end), lower, upper) - _clip(every(start), lower, upper)
            width = inside / (end - start) * gap
        if some(width > 0.0):
            for i in range(len(a)):
                a[i] = load(table, (j, SLOPES + i))
            _linear_step((a, load(table, (j, FORCE)), load(table, (j, POWER))), width, step)
            _compose(step, state, state, width > 0.0, np.bool_(False))


@inlined
def _stays_clear(
    table: FloatArray, level: float, gap: float, before: Map, after: Map, weights: Table
) -> bool:
    """Whether a short step from an observation is too far from each threshold to feel it.

    The travel of the mean counts twice, as `_match_moments` spreads the state along it.
    """
    travel = abs(after[1][0])
    if len(weights) > 1:
        travel += gap * abs(before[1][1] - after[1][1])
    reach = _FAR * math.sqrt(_cross(after, weights, np.intp(0))) + 2.0 * travel
    clear = True
    for j in range(len(table) - 1):
        clear &= not some(abs(load(table, (j, UPPER)) - level) < reach)
    return clear


@inlined
def _copy(source: Map, target: Map) -> None:
    for i in range(len(source[1])):
        target[1][i] = source[1][i]
        for j in range(len(source[1])):
            target[0][i, j], target[2][i, j] = source[0][i, j], source[2][i, j]


@inlined
def _triangulate(state: Map, weights: Table, first: int) -> None:
    """Rewrite the covariance as ``L diag(weights) L'``, with ``L`` unit lower triangular.

    The noise is factored, and the columns of ``move`` from ``first`` on are rotated into it by
    Givens rotations without square roots. Then ``weights[0]`` is the variance of ``Y``, the first
    column of ``L`` is the Kalman gain, and the rest describes the derivatives given ``Y``.
    """
    move, _, noise = state
    p = len(weights)
    factor, pivots = matrix(weights), column(weights)
    for j in range(p):
        factor[j, j] = 1.0
        for i in range(p):
            if i >= j:
                rest = noise[i, j]
                for k in range(j):
                    rest -= factor[i, k] * factor[j, k] * pivots[k]
                if i == j:
                    pivots[j] = where(rest < 1e-16 * noise[j, j], 1e-16 * noise[j, j], rest)
                else:
                    factor[i, j] = rest / pivots[j]
    for k in range(p):
        if k >= first:
            weight = weights[k]
            for j in range(p):
                lead = move[j, k]
                pivot = pivots[j] + weight * lead * lead
                inverse = 1.0 / pivot
                cosine, sine = pivots[j] * inverse, weight * lead * inverse
                pivots[j], weight = pivot, weight * cosine
                for i in range(j + 1, p):
                    entry = move[i, k]
                    move[i, k] = entry - lead * factor[i, j]
                    factor[i, j] = cosine * factor[i, j] + sine * entry
    for i in range(p):
        weights[i] = pivots[i]
        for j in range(p):
            move[i, j], noise[i, j] = factor[i, j], 0.0


@inlined
def _record(move: Table, trace: FloatArray, t: int, slot: int) -> None:
    if len(trace):
        for i in range(len(move)):
            for j in range(len(move)):
                trace[t, slot, i, j] = lane_of(move[i, j], 0)


@kernel
def filter_block(
    order: tuple[int, ...],
    method: int,
    values: FloatArray,
    gaps: FloatArray,
    exog: FloatArray,
    table: FloatArray,
    start: FloatArray,
    pace: FloatArray,
    knots: FloatArray,
    least: float,
    errors: FloatArray,
    variances: FloatArray,
    trace: FloatArray,
    first: int,
    stop: int,
    level: float,
) -> float:
    """Write the errors of prediction, and their variances, for the first ``len(errors)`` lanes.

    ``start[i]`` holds row ``i`` of ``L``, then the mean and the weight; it ends as the last
    filtered state. A gap is ``gap * pace[0]`` long among the ``knots``, and at least ``least``;
    ``pace[1]`` is a typical ``sigma^2``. A NaN value is a time without an observation, where
    the error is that of the last observation. Unless ``trace`` is empty, it receives for the
    first lane the previous ``L`` carried over each gap, and the new ``L``.

    A call covers the gaps from ``first`` to ``stop``. It takes the last ``level`` observed before
    them, and returns that for the next call.
    """
    p, error = len(order), every(0.0)
    move, mean, weights = matrix(order), column(order), column(order)
    state, before = (move, mean, matrix(order)), (matrix(order), column(order), matrix(order))
    for i in range(p):
        mean[i], weights[i] = load(start, (i, p)), load(start, (i, p + 1))
        for j in range(p):
            move[i, j] = load(start, (i, j))
    for t in range(first, stop):
        for j in range(len(table)):
            force = load(table, (j, CONST))
            for k in range(exog.shape[1]):
                force += load(table, (j, SLOPES + p + k)) * exog[t, k]
            store(table, (j, FORCE), force - load(table, (j, SLOPES)) * level)
        value, gap, seen = values[t + 1], gaps[t], not math.isnan(values[t])
        # A lane that has overflowed asks for no more steps.
        length = where(abs(error) < math.inf, gap * load(pace, (0,)), 0.0)
        settled = method != GAUSSIAN
        if settled or (seen and not some(length > 1.0)):
            _copy(state, before)
            _follow_line(table, level, value if method == TONG_YEUNG else level, gap, state)
            settled = settled or _stays_clear(table, level, gap, before, state, weights)
            if not settled:
                _copy(before, state)
        if not settled:
            length = where(length > least, length, least)
            _match_moments(table, level, gap, length, knots, load(pace, (1,)), weights, state)
        _record(move, trace, t, np.intp(0))
        _triangulate(state, weights, 1 if seen else 0)
        _record(move, trace, t, np.intp(1))
        error = (0.0 if math.isnan(value) else value - level) - mean[0]
        for lane in range(len(errors)):
            errors[lane, t], variances[lane, t] = lane_of(error, lane), lane_of(weights[0], lane)
        if not math.isnan(value):
            for i in range(1, p):
                mean[i] += move[i, 0] * error
            mean[0], weights[0], level = 0.0, 0.0, value
    for i in range(p):
        store(start, (i, p), mean[i])
        store(start, (i, p + 1), weights[i])
        for j in range(p):
            store(start, (i, j), move[i, j])
    return level
