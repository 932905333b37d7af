"""Exact steps of a linear equation, and the notation that the filter's kernels share.

The state is ``X = (Y - level, DY, ..., D^(p-1) Y)``, where ``level`` is the last observation, so
that a short step loses no digits. Two kinds of triple recur:

- a `Law` ``(a, force, power)`` is the linear equation ``D^p Y + a . X = force + sqrt(power) DW``;
- a `Map` ``(move, shift, noise)`` takes ``X`` to ``move X + shift + N(0, noise)``.

A *step* is a map that stores ``move - I``, so that a slow root keeps its digits beside a fast one.
A *state* is a map applied to independent normals with variances ``weights``. What was uncertain at
the last observation thus stays apart from the noise since, and the update needs no subtraction of
covariances, which would fail on short gaps.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from scipy.special import erfcx

from ctarmodels._typing import FloatArray
from ctarmodels.numerics.jit import inlined
from ctarmodels.numerics.vectors import Mask, Table, Vector, column, every, matrix, some, where

Law: TypeAlias = tuple[Table, Vector, Vector]
Map: TypeAlias = tuple[Table, Table, Table]

#: The columns of ``table[j, :, lane]``, which describes regime ``j``: its two thresholds,
#: ``sigma^2`` and ``const``; the power and force of its `Law` in the current gap; the width of the
#: transition into it; and its ``gamma``. The coefficients of ``Y, DY, ...`` start at ``SLOPES``,
#: and are followed by those of the regressors and then of the level's powers.
LOWER, UPPER, VARIANCE, CONST, POWER, FORCE, BLEND, EXPONENT, SLOPES = range(9)

# The Taylor series needs |root| * width < _RADIUS. A longer step is halved, at most this often.
_RADIUS, _MOST_HALVINGS = 0.5, 64
_INVERSE_FACTORIALS = np.array([1.0 / math.factorial(k) for k in range(64)])


@inlined
def compose(step: Map, before: Map, after: Map, active: Mask, of_steps: np.bool_) -> None:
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
def short_step(law: Law, width: Vector, terms: int, step: Map) -> None:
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
def linear_step(law: Law, width: Vector, step: Map) -> None:
    """The exact map of a linear law over a time ``width``, by scaling and squaring.

    The time is halved until Cauchy's bound on the roots admits `short_step`.
    """
    a, short, halvings = law[0], width, 0
    while True:
        bound = every(0.0)
        for i in range(len(a)):
            bound = (bound + abs(a[i])) * (short * (1.0 / _RADIUS))
        if not some(bound > 1.0):
            break
        short = where(bound > 1.0, short * (0.5 if halvings < _MOST_HALVINGS else math.nan), short)
        halvings += 1
    short_step(law, short, max(13, 10 + 2 * len(a)), step)  # to 1e-11
    while some(short < width):
        compose(step, step, step, short < width, np.bool_(True))
        short += short


@inlined
def copy(source: Map, target: Map) -> None:
    for i in range(len(source[1])):
        target[1][i] = source[1][i]
        for j in range(len(source[1])):
            target[0][i, j], target[2][i, j] = source[0][i, j], source[2][i, j]


@inlined
def triangulate(state: Map, weights: Table, first: int) -> None:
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


# Past FAR standard deviations the normal tail, 1e-17, is taken as zero.
FAR = 8.5


def _interpolate(function: Callable[..., Any], low: float, high: float, degree: int) -> FloatArray:
    series = np.polynomial.Chebyshev.interpolate(function, degree, (low, high))
    return np.array(series.convert(kind=np.polynomial.Polynomial).coef, dtype=float)


# Polynomials for exp(x), x = -z^2 / 64, and for the normal tail over exp(-z^2 / 2) in 1 / (4 + z).
_EXP = _interpolate(np.exp, -(FAR**2) / 64, 0.0, 9)
_MILLS = _interpolate(lambda u: erfcx((1 / u - 4) / 2**0.5) / 2, 1 / (4 + FAR), 1 / 4, 13)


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
def normal(z: Vector) -> tuple[Vector, Vector]:
    """The standard normal distribution function and density, to 1e-10."""
    bell = _polynomial(_EXP, z * z * (-1.0 / 64.0))
    for _ in range(5):
        bell *= bell
    far = abs(z) > FAR
    tail = where(far, 0.0, bell * _polynomial(_MILLS, 1.0 / (4.0 + abs(z))))
    return where(z > 0.0, 1.0 - tail, tail), where(far, 0.0, bell * (2.0 * math.pi) ** -0.5)


@inlined
def clip(x: Vector, low: Vector, high: Vector) -> Vector:
    return where(x < low, low, where(x > high, high, x))
