"""The predictions of a first-order linear process with a moving volatility, and their derivatives.

Over a gap ``h`` the level moves by ``(const - a y) h m(a h)`` plus a shock of variance
``v = sigma^2 h m(2 a h) k``, where ``m(x) = (1 - exp(-x)) / x``. The factor ``k`` follows the rules
of `ctarmodels.engines.moments.kernels.volatility`. Its derivatives follow those rules'
linearisations, as in Fiorentini, Calzolari and Panattoni (1996) for GARCH.

Each kernel puts the steps' prediction errors and their variances in the two rows of ``moments``.
Unless they have no rows, ``of_errors`` gets the errors' derivatives in the mean and ``a``, and
``of_variances`` those of the log variances in the mean, ``a``, sigma and the shocks' parameters.
"""

from __future__ import annotations

import math

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.engines.moments.kernels.volatility import (
    ALPHA,
    LEVERAGE,
    LIMIT,
    RATE,
    ROWS,
    SHIFT,
    SKEW,
    SLOW_ALPHA,
    SLOW_RATE,
    STRETCH,
    TAIL,
)
from ctarmodels.numerics.jit import inlined, kernel

NO_ALLOCATION = True

#: The entries of ``known`` after the volatility's. ``const`` is ``a`` times the mean.
CONST, A, SIGMA, MEAN, SIZE = range(ROWS, ROWS + 5)


@inlined
def _mean_decay(x: float) -> tuple[float, float]:
    """``m(x)`` and the derivative of its logarithm."""
    lost = -math.expm1(-x)
    if abs(x) < 0.01:
        return lost / x if x else 1.0, x * (1.0 / 12.0 - x * x / 720.0) - 0.5
    return lost / x, (1.0 - lost) / lost - 1.0 / x


@inlined
def _over(gap: float, known: FloatArray) -> tuple[float, float, float, float]:
    """``h m(a h)``, and ``v`` at a factor of 1; each with the derivative of its log in ``a``."""
    span, span_slope = _mean_decay(known[A] * gap)
    base, base_slope = _mean_decay(2.0 * known[A] * gap)
    return gap * span, gap * span_slope, known[SIGMA] ** 2 * gap * base, 2.0 * gap * base_slope


@inlined
def _error(
    values: FloatArray, t: int, known: FloatArray, span: float, span_slope: float
) -> tuple[float, float, float]:
    """The prediction error of step ``t``, and its derivatives in the mean and in ``a``."""
    level = values[t]
    change = (known[CONST] - known[A] * level) * span
    by_a = (level - known[MEAN]) * span - change * span_slope
    return (values[t + np.uint64(1)] - level) - change, -known[A] * span, by_a


@kernel
def garch(
    values: FloatArray,
    gaps: FloatArray,
    known: FloatArray,
    backcast: FloatArray,
    moments: FloatArray,
    of_errors: FloatArray,
    of_variances: FloatArray,
) -> None:
    """The factor starts at the mean of the first squared shocks with the weights ``backcast``.

    Without any it starts at 1, where it stays if the volatility is constant. ``d_x`` is the
    factor's derivative in ``x``, and ``by_x`` the error's.
    """
    factor, gap, rows = 0.0 if len(backcast) else 1.0, -1.0, len(of_variances)
    span = span_slope = base = base_slope = inverse = lost = 0.0
    d_mean = d_a = d_alpha = d_rate = d_leverage = 0.0
    for t in range(np.uint64(len(backcast))):
        if gaps[t] != gap:
            gap, (span, span_slope, base, base_slope) = gaps[t], _over(gaps[t], known)
        error, by_mean, by_a = _error(values, t, known, span, span_slope)
        pull = backcast[t] * error / base
        factor += pull * error
        d_mean += 2.0 * pull * by_mean
        d_a += pull * (2.0 * by_a - error * base_slope)
    by_sigma, alpha, gap = 2.0 / known[SIGMA], known[ALPHA], -1.0
    factor, d_sigma = max(factor, 1e-100), -by_sigma * factor if len(backcast) else 0.0
    for t in range(np.uint64(len(gaps))):
        if gaps[t] != gap:
            gap, (span, span_slope, base, base_slope) = gaps[t], _over(gaps[t], known)
            inverse, lost = 1.0 / base, -math.expm1(-known[RATE] * gap)
        error, by_mean, by_a = _error(values, t, known, span, span_slope)
        kept, sign, square = 1.0 - lost, math.copysign(1.0, error), error * error * inverse
        faded, weight = factor * kept + lost, alpha + sign * known[LEVERAGE]
        moments[0, t], moments[1, t] = error, base * faded
        if rows:
            d_rate += (1.0 - factor) * gap
            share, carried, pull = kept / faded, kept * (1.0 - alpha), weight * error * inverse
            of_errors[0, t], of_errors[1, t] = by_mean, by_a
            of_variances[0, t], of_variances[1, t] = d_mean * share, d_a * share + base_slope
            of_variances[2, t] = d_sigma * share + by_sigma
            if rows > 3:
                of_variances[3, t], of_variances[4, t] = d_alpha * share, d_rate * share
            if rows > 5:
                of_variances[5, t] = d_leverage * share
            d_mean = carried * d_mean + 2.0 * pull * by_mean
            d_a = carried * d_a + pull * (2.0 * by_a - error * base_slope)
            d_sigma = carried * d_sigma - weight * square * by_sigma
            d_alpha, d_rate = carried * d_alpha + (square - faded), carried * d_rate
            d_leverage = carried * d_leverage + sign * square
        factor = (1.0 - alpha) * faded + weight * square


@kernel
def score_driven(
    values: FloatArray,
    gaps: FloatArray,
    known: FloatArray,
    slopes: FloatArray,
    parts: FloatArray,
    moments: FloatArray,
    of_errors: FloatArray,
    of_variances: FloatArray,
) -> None:
    """``slopes[j]`` has the derivatives of ``known`` in parameter ``j``.

    ``parts[j]`` is zero at first, and carries those of the fast and the slow part.
    """
    alpha, slow_alpha, by_sigma = known[ALPHA], known[SLOW_ALPHA], 2.0 / known[SIGMA]
    tail, shift, stretch, skew = known[TAIL], known[SHIFT], known[STRETCH], known[SKEW]
    fast = slow = span = span_slope = base_slope = unit = kept = slow_kept = 0.0
    gap = -1.0
    for t in range(np.uint64(len(gaps))):
        if gaps[t] != gap:
            gap, (span, span_slope, base, base_slope) = gaps[t], _over(gaps[t], known)
            kept, slow_kept = math.exp(-known[RATE] * gap), math.exp(-known[SLOW_RATE] * gap)
            unit = 1.0 / math.sqrt(base)
        error, by_mean, by_a = _error(values, t, known, span, span_slope)
        fast, slow, sign = fast * kept, slow * slow_kept, -1.0 if error < 0.0 else 1.0
        by_rate, by_slow_rate = -fast * gap, -slow * gap
        scale = math.exp(-(fast + slow)) * unit
        moments[0, t], moments[1, t], shock = error, 1.0 / (scale * scale), error * scale
        # The score of the log scale is ratio - 1.
        moved = stretch * shock
        z = moved + shift
        half = -1.0 if z < 0.0 else 1.0
        side, weight = 1.0 + half * skew, alpha + sign * known[LEVERAGE]
        share = 1.0 / (side * side * (1.0 - 2.0 * tail) + tail * z * z)
        ratio = (1.0 + tail) * moved * z * share
        fast, slow = fast + (weight * ratio - alpha), slow + slow_alpha * (ratio - 1.0)
        if len(of_variances):
            of_errors[0, t], of_errors[1, t] = by_mean, by_a
            by_shift = ((1.0 + tail) * moved - 2.0 * ratio * tail * z) * share
            by_moved = by_shift + (1.0 + tail) * z * share
            by_tail = (moved * z - ratio * (z * z - 2.0 * side * side)) * share
            by_skew = -2.0 * ratio * half * side * (1.0 - 2.0 * tail) * share
            for j in range(np.uint64(len(of_variances))):
                d_fast = parts[j, 0] * kept + by_rate * slopes[j, RATE]
                d_slow = parts[j, 1] * slow_kept + by_slow_rate * slopes[j, SLOW_RATE]
                d_log = base_slope * slopes[j, A] + by_sigma * slopes[j, SIGMA]
                of_variances[j, t] = d_log = d_log + 2.0 * (d_fast + d_slow)
                d_error = by_mean * slopes[j, MEAN] + by_a * slopes[j, A]
                d_shock = scale * d_error - 0.5 * shock * d_log
                d_ratio = by_moved * (stretch * d_shock + shock * slopes[j, STRETCH])
                d_ratio += by_shift * slopes[j, SHIFT] + by_tail * slopes[j, TAIL]
                d_ratio += by_skew * slopes[j, SKEW]
                d_fast += (ratio - 1.0) * slopes[j, ALPHA] + sign * ratio * slopes[j, LEVERAGE]
                d_slow += (ratio - 1.0) * slopes[j, SLOW_ALPHA]
                parts[j, 0] = d_fast + weight * d_ratio if abs(fast) < LIMIT else 0.0
                parts[j, 1] = d_slow + slow_alpha * d_ratio if abs(slow) < LIMIT else 0.0
        fast, slow = min(max(fast, -LIMIT), LIMIT), min(max(slow, -LIMIT), LIMIT)
