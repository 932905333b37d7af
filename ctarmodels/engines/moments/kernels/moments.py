"""Carrying a normal state over a gap in which it may cross a threshold.

`match_moments` integrates the moment equations of `ctarmodels.engines.moments.likelihood`. A gap is
divided in the proportions of the ``knots``, which are the ends of the steps on a standard scale.
"""

from __future__ import annotations

import math

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.engines.moments.kernels.blend import Form, blend, component
from ctarmodels.engines.moments.kernels.steps import (
    FAR,
    FORCE,
    LOWER,
    POWER,
    SLOPES,
    UPPER,
    Law,
    Map,
    clip,
    compose,
    linear_step,
    normal,
    short_step,
)
from ctarmodels.numerics.jit import inlined
from ctarmodels.numerics.vectors import Table, Vector, column, every, load, matrix, some, where


@inlined
def _linearise(table: FloatArray, level: Vector, mean: Table, cross: Table, a: Table) -> Law:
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
        if j < len(table) - 1 and some(distance * distance < FAR**2 * cross[0]):
            precision = 1.0 / cross[0]
            root = math.sqrt(cross[0]) * precision
            above, density = normal(distance * root)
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
    """How much of step ``k`` a gap takes. A new step fades in, to keep the likelihood smooth."""
    size = knots[k + 1] - knots[k]
    x = clip((length - knots[k]) * (1.0 / size), every(0.0), every(1.0))
    return size * (x * x * x) * (10.0 + x * (6.0 * x - 15.0))


@inlined
def _cross(state: Map, weights: Table, i: int) -> Vector:
    """``cov(X[i], Y)``."""
    total = state[2][i, 0]
    for j in range(len(weights)):
        total += state[0][i, j] * (weights[j] * state[0][0, j])
    return total


@inlined
def _cross_along(state: Map, weights: Table, i: int, form: Form | None) -> Vector:
    """``cov(X[i], V)``, where ``V`` is the threshold variable."""
    if form is None:
        return _cross(state, weights, i)
    total, along = every(0.0), form[0]
    for k in range(len(weights)):
        part = state[2][i, k]
        for j in range(len(weights)):
            part += state[0][i, j] * (weights[j] * state[0][k, j])
        total += along[k] * part
    return total


@inlined
def match_moments(
    table: FloatArray,
    level: Vector,
    gap: Vector,
    length: Vector,
    knots: FloatArray,
    power: Vector,
    weights: Table,
    state: Map,
    form: Form | None,
) -> None:
    """Carry the state over a gap, which is ``length`` long on the scale of the ``knots``.

    Each step linearises the drift at its midpoint and solves that linear law exactly. The midpoint
    is predicted by a parabola through three states: the last, the present, and the one that
    repeating the last step would give. Its variance is widened by the travel of the mean, so that
    it represents the whole step. The first step takes as its last one a step without drift, of
    noise ``power`` and half the width. A process with an extension has a ``form``.
    """
    p = len(weights)
    step = (matrix(weights), column(weights), matrix(weights))
    further = (matrix(weights), column(weights), matrix(weights))
    a, middle, cross = column(weights), column(weights), column(weights)
    last_mean, last_cross, change = column(weights), column(weights), column(weights)
    steps, total = np.intp(0), every(0.0)
    while steps < len(knots) - 1 and some(length > knots[steps]):
        total += _portion(length, knots, steps)
        steps += 1
    unit, last = gap / total, 0.5 * knots[1]
    short_step((a, every(0.0), power), unit * last, 2 * p, step)
    for k in range(steps):
        portion = _portion(length, knots, k)
        ahead = portion * (0.5 / last)
        bend = 0.5 * ahead * (ahead - 1.0)
        compose(step, state, further, portion > 0.0, np.bool_(False))
        for i in range(p):
            mean = state[1][i]
            change[i] = (ahead + bend) * (further[1][i] - mean) + bend * (last_mean[i] - mean)
            middle[i], last_mean[i] = mean + change[i], mean
        travel = component(change, form) * (1.0 / 3.0)
        for i in range(p):
            now = _cross_along(state, weights, i, form)
            then = _cross_along(further, weights, i, form)
            fitted = now + (ahead + bend) * (then - now) + bend * (last_cross[i] - now)
            cross[i], last_cross[i] = fitted + travel * change[i], now
        variance, least = component(cross, form), 0.25 * component(last_cross, form)
        variance = where(variance < least, least, variance)
        if form is None:
            cross[0] = variance
            law = _linearise(table, level, middle, cross, a)
        else:
            law = blend(table, level, middle, cross, variance, a, form)
            if p == 1 and len(form[4]):
                # A power's tangent is too steep to follow for a whole step where it blows up.
                steepest = -1.0 / (unit * portion)
                excess = where(a[0] < steepest, steepest - a[0], 0.0)
                a[0] += excess
                law = a, law[1] + excess * middle[0], law[2]
        linear_step(law, unit * portion, step)
        compose(step, state, state, portion > 0.0, np.bool_(False))
        last = knots[k + 1] - knots[k]


@inlined
def follow_line(table: FloatArray, start: Vector, end: Vector, gap: Vector, state: Map) -> None:
    """Carry the state over a gap, through the regimes of the line from ``start`` to ``end``."""
    step = (matrix(state[1]), column(state[1]), matrix(state[1]))
    a, rising = column(state[1]), some(end > start)
    moves = rising or some(end < start)
    for turn in range(len(table)):
        j = turn if rising else len(table) - 1 - turn
        lower, upper = load(table, (j, LOWER)), load(table, (j, UPPER))
        if moves:
            width = (clip(end, lower, upper) - clip(start, lower, upper)) / (end - start) * gap
        else:
            width = where(lower < start, where(upper < start, 0.0, gap), 0.0)
        if some(width > 0.0):
            for i in range(len(a)):
                a[i] = load(table, (j, SLOPES + i))
            linear_step((a, load(table, (j, FORCE)), load(table, (j, POWER))), width, step)
            compose(step, state, state, width > 0.0, np.bool_(False))


@inlined
def stays_clear(
    table: FloatArray, level: Vector, gap: Vector, before: Map, after: Map, weights: Table
) -> bool:
    """Whether a short step from an observation stays too far from each threshold to be affected.

    The travel of the mean counts twice, as `match_moments` spreads the state along it.
    """
    travel = abs(after[1][0])
    if len(weights) > 1:
        travel += gap * abs(before[1][1] - after[1][1])
    reach = FAR * math.sqrt(_cross(after, weights, np.intp(0))) + 2.0 * travel
    clear = True
    for j in range(len(table) - 1):
        clear &= not some(abs(load(table, (j, UPPER)) - level) < reach)
    return clear
