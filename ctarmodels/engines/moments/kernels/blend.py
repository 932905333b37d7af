"""The best linear approximation to a process with an `Extension`, when the state is normal.

An extension adds smooth transitions, powers of the level or another threshold variable ``V``. With
``G[k](V)`` the weight of the regimes above threshold ``k``, each coefficient is that of the lowest
regime plus ``G[k]`` times its change at ``k``. Stein's lemma, ``cov(X, g(V)) = cov(X, V) E g'(V)``,
turns the moments that are needed into means of ``G`` and its derivatives. Those are exact for a
step and for a linear transition, and within 1e-5 for the logistic one. Powers of the level take
three Gauss-Hermite nodes, which is exact for a drift up to the fourth power in one regime.
"""

from __future__ import annotations

import math
from typing import TypeAlias

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.engines.moments.kernels.steps import (
    BLEND,
    EXPONENT,
    FORCE,
    LOWER,
    POWER,
    SLOPES,
    Law,
    clip,
    normal,
)
from ctarmodels.numerics.jit import inlined
from ctarmodels.numerics.vectors import Table, Vector, every, lane_of, load, some, where

STEP, LINEAR, LOGISTIC = range(3)

#: An extension within one gap: the coefficients of the state in ``V``; the value of ``V`` if it is
#: held; whether it is held; the transition; the powers; the level at which ``POWER`` applies;
#: whether levels are positive; and whether the state begins with the integral of the level.
Form: TypeAlias = tuple[Table, Vector, bool, int, FloatArray, Vector, bool, bool]

#: The logistic law as a mixture of normal ones, fitted by least squares: weights, and deviations.
MIXTURE = np.array(
    [
        [0.10975679, 0.46052622, 0.3698389, 0.05987809],
        [0.98126199, 1.43720103, 2.11180672, 3.12030992],
    ]
)

# A linear transition narrower than this many standard deviations is treated as a normal one.
_NARROW = 0.03


@inlined
def component(column: Table, form: Form | None) -> Vector:
    """The linear combination of ``column`` that gives the threshold variable."""
    if form is None:
        return column[0]
    total = every(0.0)
    for i in range(len(column)):
        total += form[0][i] * column[i]
    return total


@inlined
def share_of_steps(table: FloatArray, transition: int, spread: Vector) -> Vector:
    """The share of the usual integration steps that a gap needs: less if the transition is wide
    against the gap's variance ``spread``.
    """
    if transition == STEP:
        return every(1.0)
    width = load(table, (1, BLEND))
    for j in range(2, len(table)):
        width = where(load(table, (j, BLEND)) < width, load(table, (j, BLEND)), width)
    variance = width * width * (math.pi**2 / 3.0 if transition == LOGISTIC else 1.0 / 3.0)
    return 0.2 + 0.8 * spread / (spread + 20.0 * variance)


@inlined
def _weight(transition: int, distance: Vector, width: Vector) -> Vector:
    """``G`` at a ``distance`` above its threshold."""
    if transition == STEP:
        return where(distance > 0.0, 1.0, 0.0)
    if transition == LINEAR:
        return clip(0.5 + 0.5 * distance / width, every(0.0), every(1.0))
    return 1.0 / (1.0 + math.exp(0.0 - clip(distance / width, every(-50.0), every(50.0))))


@inlined
def _mean_weights(
    transition: int, distance: Vector, variance: Vector, width: Vector
) -> tuple[Vector, Vector, Vector, Vector]:
    """The means of ``G``, ``G'``, ``G''`` and ``G (1 - G)`` at a normal distance."""
    above, density, curve, logistic = every(0.0), every(0.0), every(0.0), transition == LOGISTIC
    for k in range(MIXTURE.shape[1] if logistic else 1):
        share, spread = (MIXTURE[0, k], MIXTURE[1, k] ** 2) if logistic else (1.0, 1.0 / 3.0)
        root = 1.0 / math.sqrt(variance + spread * (width * width) + 1e-200)
        below, height = normal(distance * root)
        above += share * below
        density += share * (height * root)
        curve -= share * (height * root) * (distance * root) * root
    overlap = density * width * (1.0 if logistic else 1.0 / 3.0)
    wide = width * width > _NARROW**2 * variance
    if transition != LINEAR or not some(wide):
        return above, density, curve, overlap
    sd, scale = math.sqrt(variance + 1e-200), 0.5 / width
    far, near = distance + width, distance - width
    (entered, first), (left, last) = normal(far / sd), normal(near / sd)
    inside = entered - left
    squares = (distance * distance + variance) * inside + sd * (near * first - far * last)
    return (
        where(wide, (far * entered - near * left + sd * (first - last)) * scale, above),
        where(wide, inside * scale, density),
        where(wide, (first - last) * scale / sd, curve),
        where(wide, 0.25 * inside - squares * (scale * scale), overlap),
    )


@inlined
def _raised(level: Vector, log: Vector, power: float) -> Vector:
    if power != math.floor(power):
        return math.exp(power * log)
    product = level
    for _ in range(int(abs(power)) - 1):
        product = product * level
    return product if power > 0 else 1.0 / product


@inlined
def _node_moments(
    low: Vector, middle: Vector, high: Vector, reach: Vector
) -> tuple[Vector, Vector]:
    """The mean and the mean slope of a function, from its values at the three nodes."""
    return (low + 4.0 * middle + high) * (1.0 / 6.0), (high - low) / (2.0 * reach)


@inlined
def _regime_law(
    table: FloatArray,
    j: int,
    level: Vector,
    centre: Vector,
    reach: Vector,
    logs: tuple[Vector, Vector, Vector],
    form: Form,
) -> tuple[Vector, Vector, Vector, Vector]:
    """One regime's force and coefficient of ``Y``; the mean of its variance, and its slope.

    ``logs`` are those of the three nodes, if levels are positive.
    """
    powers = form[4]
    force, rate = load(table, (j, FORCE)), load(table, (j, SLOPES))
    low, high = centre - reach, centre + reach
    for k in range(len(powers)):
        power, coefficient = powers[k], load(table, (j, table.shape[1] - len(powers) + k))
        value, slope = _node_moments(
            _raised(low, logs[0], power),
            _raised(centre, logs[1], power),
            _raised(high, logs[2], power),
            reach,
        )
        force += coefficient * (value - slope * (centre - level))
        rate -= coefficient * slope
    variance, exponent = load(table, (j, POWER)), 2.0 * load(table, (j, EXPONENT))
    if not some(abs(exponent) > 0.0):
        return force, rate, variance, every(0.0)
    origin = math.log(lane_of(form[5], 0))
    value, slope = _node_moments(
        math.exp(exponent * (logs[0] - origin)),
        math.exp(exponent * (logs[1] - origin)),
        math.exp(exponent * (logs[2] - origin)),
        reach,
    )
    return force, rate, variance * value, variance * slope


@inlined
def blend(
    table: FloatArray,
    level: Vector,
    mean: Table,
    cross: Table,
    variance: Vector,
    a: Table,
    form: Form,
) -> Law:
    """The linear law for a threshold variable of this ``variance`` and covariances ``cross``.

    Powers of the level need the variable to be the level, or to be held.
    """
    along, key, held, transition, _, anchor, positive, integral = form
    p, own = len(a), component(mean, form)
    position, centre = key if held else own + along[0] * level, level + mean[0]
    least, with_level = 0.05 * level, cross[0]
    if integral:
        centre, least, with_level = mean[min(1, p - 1)], 1e-3 * anchor, cross[min(1, p - 1)]
    reach = math.sqrt(3.0 * variance + 1e-12 * (centre * centre) + 1e-100)
    logs = reach, reach, reach
    if positive:
        centre = where(centre > least, centre, least)
        reach = where(reach < 0.8 * centre, reach, 0.8 * centre)
        # Inside the loop below, the compiler would hoist these logs out of their branch.
        logs = math.log(centre - reach), math.log(centre), math.log(centre + reach)
    force, rate, square, tilt = _regime_law(table, np.intp(0), level, centre, reach, logs, form)
    total, power, jumps, pending = force, square, every(0.0), every(0.0)
    for i in range(p):
        a[i] = load(table, (0, SLOPES + i)) if i else rate
    for j in range(1, len(table)):
        new = _regime_law(table, j, level, centre, reach, logs, form)
        distance, width = position - load(table, (j, LOWER)), load(table, (j, BLEND))
        here = _weight(transition, distance, width) if held or len(table) > 2 else every(0.0)
        above, density, curve, overlap = here, every(0.0), every(0.0), here * (1.0 - here)
        if not held:
            above, density, curve, overlap = _mean_weights(transition, distance, variance, width)
        jump, bend = new[0] - force, every(0.0)
        total += above * jump
        for i in range(p):
            change = new[1] - rate
            if i:
                change = load(table, (j, SLOPES + i)) - load(table, (j - 1, SLOPES + i))
            jump -= change * mean[i]
            bend += change * cross[i]
            a[i] += above * change
        jumps += density * jump - curve * bend
        total -= density * bend
        power += above * (new[2] - square) + density * (new[3] - tilt) * with_level
        if transition != STEP:
            # Sigma is interpolated, not sigma^2. Overlapping transitions are taken at the mean.
            rise = math.sqrt(new[2]) - math.sqrt(square)
            power -= rise * (overlap * rise + 2.0 * here * pending)
            pending += rise * (1.0 - here)
        force, rate, square, tilt = new
    for i in range(p):
        a[i] -= jumps * along[i]
    return a, total - jumps * own, abs(power)
