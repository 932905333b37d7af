"""Predict, score and update: the one recursion behind filters, forecasts and simulated shocks.

Each gap is crossed by `moments`, under the factor on the variance that `volatility` gives. The
value at its end is then read, or made from a given shock, and it updates the state and the factor.
"""

from __future__ import annotations

import math

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.engines.moments.kernels import volatility
from ctarmodels.engines.moments.kernels.blend import share_of_steps
from ctarmodels.engines.moments.kernels.moments import follow_line, match_moments, stays_clear
from ctarmodels.engines.moments.kernels.steps import Map, copy, triangulate
from ctarmodels.engines.moments.kernels.table import CONST, FORCE, LOWER, POWER, SLOPES, VARIANCE
from ctarmodels.numerics.jit import inlined, kernel
from ctarmodels.numerics.vectors import (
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

GAUSSIAN, PIECEWISE, TONG_YEUNG = range(3)

#: The rows of ``own`` after the volatility's. The first three are state: the last value and the two
#: parts of the factor. The table's ``sigma^2`` is that at a factor of ``1 / UNIT`` and a level of
#: ``ANCHOR``. ``WEEKEND`` is how much faster weekends run than in the gaps. ``NOISE`` is the
#: variance of the measurement error, and ``b1``... of the moving average start at ``AVERAGE``.
LEVEL, FAST, SLOW, UNIT, ANCHOR, GAMMA, WEEKEND, NOISE, AVERAGE = range(
    volatility.ROWS, volatility.ROWS + 9
)


@inlined
def _level_factor(table: FloatArray, own: FloatArray, level: Vector, gap: Vector) -> Vector:
    """``Y^(2 gamma)`` at the mean level of a gap, with the weights that make it exact for CIR."""
    drift = rate = every(0.0)
    for j in range(len(table)):
        reached = load(table, (j, LOWER)) < level
        drift = where(reached, load(table, (j, FORCE)), drift)
        rate = where(reached, load(table, (j, SLOPES)), rate)
    share = volatility.mean_decay(rate * gap)
    middle = level + drift * gap * share / (2.0 - rate * gap * share)
    middle = where(middle > 0.25 * level, middle, 0.25 * level)
    return math.exp(2.0 * load(own, (GAMMA,)) * math.log(middle / load(own, (ANCHOR,))))


@inlined
def _read_signal(
    own: FloatArray, state: Map, weights: Table, loads: Table
) -> tuple[Vector, Vector]:
    """The mean and variance of ``b(D) Y``; ``loads`` gets its share of each independent normal."""
    move, mean, _ = state
    signal, variance = mean[0], every(0.0)
    for j in range(len(mean)):
        loads[j] = move[0, j]
    for i in range(1, len(mean)):
        b = load(own, (AVERAGE + i - 1,))
        signal += b * mean[i]
        for j in range(len(mean)):
            loads[j] += b * move[i, j]
    for j in range(len(mean)):
        variance += weights[j] * loads[j] * loads[j]
    return signal, variance


@inlined
def _condition(
    state: Map, weights: Table, loads: Table, error: Vector, variance: Vector, noise: Vector
) -> None:
    """Potter's update on a signal that was read with ``noise``, which subtracts no covariances."""
    move, mean, _ = state
    shrink = 1.0 / (variance + math.sqrt(noise * variance))
    for i in range(len(mean)):
        cross = every(0.0)
        for j in range(len(mean)):
            cross += move[i, j] * weights[j] * loads[j]
        mean[i] += cross * (error / variance)
        for j in range(len(mean)):
            move[i, j] -= shrink * cross * loads[j]


@inlined
def _open_window(own: FloatArray, state: Map) -> None:
    """Start the integral ``X`` afresh, at the value for which ``b(D) X`` is zero."""
    move, mean, _ = state
    mean[0] = 0.0
    for j in range(len(mean)):
        move[0, j] = 0.0
    for i in range(1, len(mean)):
        b = load(own, (AVERAGE + i - 1,))
        mean[0] -= b * mean[i]
        for j in range(len(mean)):
            move[0, j] -= b * move[i, j]


@inlined
def _load_state(start: FloatArray, state: Map, weights: Table) -> None:
    p = len(weights)
    for i in range(p):
        state[1][i], weights[i] = load(start, (i, p)), load(start, (i, p + 1))
        for j in range(p):
            state[0][i, j] = load(start, (i, j))


@inlined
def _record(move: Table, trace: FloatArray, t: int, slot: int) -> None:
    if len(trace):
        for i in range(len(move)):
            for j in range(len(move)):
                trace[t, slot, i, j] = lane_of(move[i, j], 0)


@kernel
def run_block(
    order: tuple[int, ...],
    method: int,
    rule: int,
    powered: bool,
    hidden: bool,
    extension: tuple[int, FloatArray, int, FloatArray] | None,
    values: FloatArray,
    gaps: FloatArray,
    exog: FloatArray,
    keys: FloatArray,
    weekends: FloatArray,
    known: FloatArray,
    reads: FloatArray,
    windows: FloatArray,
    table: FloatArray,
    start: FloatArray,
    origin: FloatArray,
    restarts: FloatArray,
    pace: FloatArray,
    own: FloatArray,
    knots: FloatArray,
    least: float,
    errors: FloatArray,
    variances: FloatArray,
    factors: FloatArray,
    trace: FloatArray,
    means: FloatArray,
    shocks: FloatArray,
    first: int,
    stop: int,
) -> None:
    """Cross the gaps from ``first`` to ``stop``, and write the errors of prediction with their
    variances for the first ``len(errors)`` lanes. Any of the arrays named below may be empty.

    ``start[i]`` holds row ``i`` of ``L``, then the mean and the weight; it ends as the last
    filtered state. A gap is ``gap * pace[0]`` long among the ``knots``, and at least ``least``;
    ``pace[1]`` is a typical ``sigma^2``. The volatility has a power of the level if ``powered``.
    An infinite gap begins another series, whose ``L`` is that of ``origin``. ``restarts`` has an
    entry for each such gap of this call: the means, the weights, and the volatility's fast part.

    The level is ``hidden`` behind a moving average, measurement error and regressors in the mean,
    or else it is observed. A NaN value is a time without an observation, where the error is that
    of the last observed level. With ``windows`` each value is the mean over one: the state then
    begins with the integral of ``Y``, and the level stays at zero.

    ``weekends`` are the parts of the gaps that the weekend's speed multiplies, and ``known`` are
    variances of measurement. With ``shocks``, a row for each gap of this call, the values are made
    and take the errors' place. For the first lane, ``factors`` receives each gap's factor,
    ``means`` each filtered state, and ``trace`` the previous ``L`` carried over each gap and the
    new ``L``.

    An ``extension`` has the transition, the powers, the derivative that sets the regime, and room
    for the values that are made. Its regressors are in the drift. ``keys`` may set the regime of
    each gap, plus and less the values that ``reads`` points to, as `Switching.in_paths` gives them.
    """
    p, error, factor, lost = len(order), every(0.0), every(1.0), (every(0.0), every(0.0))
    move, mean, weights, loads = matrix(order), column(order), column(order), column(order)
    state, before = (move, mean, matrix(order)), (matrix(order), column(order), matrix(order))
    level, fast, slow = load(own, (LEVEL,)), load(own, (FAST,)), load(own, (SLOW,))
    _load_state(start, state, weights)
    in_mean, along, averaged = hidden and extension is None, column(order), len(windows) > 0
    if extension is not None:
        derivative = int(averaged) + (0 if len(keys) else extension[2])
        for i in range(p):
            along[i] = 1.0 if i == derivative else 0.0
            if i > derivative and not len(keys):
                along[i] = load(own, (AVERAGE + i - derivative - 1,))
    series = 0
    for t in range(first, stop):
        if gaps[t] == math.inf:
            _load_state(origin, state, weights)
            for i in range(p):
                mean[i], weights[i] = load(restarts, (series, i)), load(restarts, (series, p + i))
            level = every(0.0 if averaged else values[t + 1])
            fast, slow = load(restarts, (series, 2 * p)), every(0.0)
            series += 1
            for lane in range(len(errors)):
                errors[lane, t], variances[lane, t] = 0.0, 1.0
            continue
        if averaged:
            _open_window(own, state)
        gap, fresh = every(gaps[t]), t == first or gaps[t] != gaps[t - 1]
        if len(weekends):
            gap += load(own, (WEEKEND,)) * weekends[t]
            fresh = fresh or weekends[t] != weekends[t - 1]
        if rule != volatility.CONSTANT:
            lost = volatility.decays(own, gap) if fresh else lost
            fast, slow, factor = volatility.fade(rule, fast, slow, lost)
        if len(factors):
            factors[t] = lane_of(factor, 0)
        for j in range(len(table)):
            force = load(table, (j, CONST))
            for k in range(0 if in_mean else exog.shape[1]):
                force += load(table, (j, SLOPES + p + k)) * exog[t, k]
            store(table, (j, FORCE), force - load(table, (j, SLOPES)) * level)
        scale = factor * load(own, (UNIT,))
        if extension is None and powered:
            scale *= _level_factor(table, own, level, gap)
        for j in range(len(table)):
            store(table, (j, POWER), load(table, (j, VARIANCE)) * scale)

        seen, missing = not (hidden or math.isnan(values[t])), math.isnan(values[t + 1])
        value = level if missing else every(values[t + 1])
        # A lane that has overflowed asks for no more steps.
        length = where(abs(error) < math.inf, gap * load(pace, (0,)), 0.0)
        usual, settled = load(pace, (1,)) * scale, method != GAUSSIAN
        if extension is None:
            if settled or (seen and not some(length > 1.0)):
                copy(state, before)
                follow_line(table, level, value if method == TONG_YEUNG else level, gap, state)
                settled = settled or stays_clear(table, level, gap, before, state, weights)
                if not settled:
                    copy(before, state)
            if not settled:
                length = where(length > least, length, least)
                match_moments(table, level, gap, length, knots, usual, weights, state, None)
        else:
            transition, powers, _, made = extension
            key, anchor = every(keys[t]) if len(keys) else level, load(own, (ANCHOR,))
            if len(reads):
                key += load(made, (int(reads[t, 0]),)) - load(made, (int(reads[t, 1]),))
            form = along, key, len(keys) > 0, transition, powers, anchor, powered, averaged
            fewest = every(least)
            if p == 1 and not len(keys):
                fewest *= share_of_steps(table, transition, usual * gap)
            length = where(length > fewest, length, fewest)
            match_moments(table, level, gap, length, knots, usual, weights, state, form)
        _record(move, trace, t, np.intp(0))
        triangulate(state, weights, 1 if seen else 0)
        _record(move, trace, t, np.intp(1))

        change, variance, noise = mean[0], weights[0], load(own, (NOISE,))
        if hidden:
            change, variance = _read_signal(own, state, weights, loads)
            if averaged:
                share = 1.0 / windows[t]
                change, variance = change * share, variance * (share * share)
                for j in range(p):
                    loads[j] *= share
            for k in range(exog.shape[1] if in_mean else 0):
                change += load(table, (0, SLOPES + p + k)) * exog[t + 1, k]
            noise += known[t + 1] if len(known) else 0.0
            variance += noise
        if len(shocks):
            value = level + (change + math.sqrt(variance) * load(shocks, (t - first,)))
            value = abs(value) if powered else value
            if extension is not None:  # noqa: SIM102  (the compiler drops this branch)
                if len(reads):
                    store(extension[3], (t + 1,), value)
        error = (value - level) - change
        shown = value if len(shocks) else error
        for lane in range(len(errors)):
            errors[lane, t] = lane_of(shown, lane)
        for lane in range(len(variances)):
            variances[lane, t] = lane_of(variance, lane)

        if missing:
            continue
        if hidden:
            _condition(state, weights, loads, error, variance, noise)
        else:
            for i in range(1, p):
                mean[i] += move[i, 0] * error
            mean[0], weights[0], level = 0.0, 0.0, value
        if len(means):
            for i in range(p):
                means[t, i] = lane_of(mean[i] if i else mean[0] + level, 0)
        if rule != volatility.CONSTANT:
            fast, slow = volatility.respond(rule, own, fast, slow, error / math.sqrt(variance))
    for i in range(p):
        store(start, (i, p), mean[i])
        store(start, (i, p + 1), weights[i])
        for j in range(p):
            store(start, (i, j), move[i, j])
    store(own, (LEVEL,), level)
    store(own, (FAST,), fast)
    store(own, (SLOW,), slow)
