"""Predict, score and update: the one recursion behind filters, forecasts and simulated shocks.

For each gap, `moments` carries the state to its end, with ``sigma^2`` times the factor that
`volatility` gives. The value there is read, or simulated from a given shock. Its prediction error
then updates the state, as in the Kalman filter, and the factor.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.engines.moments.kernels import volatility
from ctarmodels.engines.moments.kernels.blend import share_of_steps
from ctarmodels.engines.moments.kernels.moments import follow_line, match_moments, stays_clear
from ctarmodels.engines.moments.kernels.steps import (
    CONST,
    FORCE,
    LOWER,
    POWER,
    SLOPES,
    VARIANCE,
    Map,
    copy,
    triangulate,
)
from ctarmodels.engines.moments.track import Track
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

#: The rows of ``scalars`` after those of `volatility`. The first three change as the filter runs:
#: the last value and the two parts of the factor. The table's ``sigma^2`` applies at a factor of
#: ``1 / UNIT`` and a level of ``ANCHOR``. ``WEEKEND`` is the speed of weekends less the speed that
#: the gaps assume. ``NOISE`` is the variance of measurement error; ``b1``... start at ``AVERAGE``.
LEVEL, FAST, SLOW, UNIT, ANCHOR, GAMMA, WEEKEND, NOISE, AVERAGE = range(
    volatility.ROWS, volatility.ROWS + 9
)


class Modes(NamedTuple):
    """What all lanes share."""

    order: tuple[int, ...]  #: As long as the state, so that the kernel is compiled for that size.
    method: int
    rule: int  #: That of the volatility.
    positive: bool  #: Levels are positive, and the volatility may be a power of them.
    hidden: bool  #: A moving average, noise, a window or regressors in the mean hide the level.


class Lanes(NamedTuple):
    """The arrays of one block, with the lane in the last axis. A run changes the first three."""

    table: FloatArray  #: The regimes, as `steps` describes them.
    state: FloatArray  #: ``L``, the mean and ``weights``, side by side; see `triangulate`.
    scalars: FloatArray
    origin: FloatArray  #: The first state, whose ``L`` each further series starts with.
    pace: FloatArray  #: The length of a unit of time on the knots' scale; a typical ``sigma^2``.


class Outputs(NamedTuple):
    """Arrays to fill for each gap, of which any may be empty. The last three are for lane 0."""

    errors: FloatArray  #: A row of prediction errors, or of simulated values, for each lane.
    variances: FloatArray
    factors: FloatArray = np.empty(0)
    trace: FloatArray = np.empty((0, 0, 0, 0))  #: The last ``L`` moved over the gap; the new ``L``.
    means: FloatArray = np.empty((0, 0))  #: The filtered states.


@inlined
def _level_factor(table: FloatArray, scalars: FloatArray, level: Vector, gap: Vector) -> Vector:
    """``Y^(2 gamma)`` at the mean level of a gap, with the weights that make it exact for CIR."""
    drift = rate = every(0.0)
    for j in range(len(table)):
        reached = load(table, (j, LOWER)) < level
        drift = where(reached, load(table, (j, FORCE)), drift)
        rate = where(reached, load(table, (j, SLOPES)), rate)
    share = volatility.mean_decay(rate * gap)
    middle = level + drift * gap * share / (2.0 - rate * gap * share)
    middle = where(middle > 0.25 * level, middle, 0.25 * level)
    return math.exp(2.0 * load(scalars, (GAMMA,)) * math.log(middle / load(scalars, (ANCHOR,))))


@inlined
def _read_signal(
    scalars: FloatArray, state: Map, weights: Table, loads: Table
) -> tuple[Vector, Vector]:
    """The mean and variance of ``b(D) Y``; ``loads`` gets its loading on each normal."""
    move, mean, _ = state
    signal, variance = mean[0], every(0.0)
    for j in range(len(mean)):
        loads[j] = move[0, j]
    for i in range(1, len(mean)):
        b = load(scalars, (AVERAGE + i - 1,))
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
    """Potter's square-root update on a signal observed with ``noise``."""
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
def _open_window(scalars: FloatArray, state: Map) -> None:
    """Start the integral ``X`` afresh, at the value for which ``b(D) X`` is zero."""
    move, mean, _ = state
    mean[0] = 0.0
    for j in range(len(mean)):
        move[0, j] = 0.0
    for i in range(1, len(mean)):
        b = load(scalars, (AVERAGE + i - 1,))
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
    modes: Modes,
    extension: tuple[int, FloatArray, int, FloatArray] | None,
    track: Track,
    lanes: Lanes,
    steps: tuple[FloatArray, float],
    outputs: Outputs,
    restarts: FloatArray,
    shocks: FloatArray,
    first: int,
    stop: int,
) -> None:
    """Filter one block of lanes over the gaps from ``first`` to ``stop``.

    ``steps`` has the knots, and the least length of a gap on their scale. ``restarts`` has the
    means, weights and fast part for each series that begins within this call. Unless it is empty,
    ``shocks`` has a row for each gap of this call, from which the values are simulated.

    An ``extension`` has the transition, the powers, the derivative that sets the regime, and space
    for simulated values. Its regressors are in the drift.
    """
    order, method, rule, positive, hidden = modes
    values, gaps, exog, keys, weekends, known, reads, windows = track
    table, start, scalars, origin, pace = lanes
    knots, least = steps
    errors, variances, factors, trace, means = outputs
    p, error, factor, lost = len(order), every(0.0), every(1.0), (every(0.0), every(0.0))
    move, mean, weights, loads = matrix(order), column(order), column(order), column(order)
    state, before = (move, mean, matrix(order)), (matrix(order), column(order), matrix(order))
    level, fast, slow = load(scalars, (LEVEL,)), load(scalars, (FAST,)), load(scalars, (SLOW,))
    _load_state(start, state, weights)
    in_mean, along, averaged = hidden and extension is None, column(order), len(windows) > 0
    if extension is not None:
        derivative = int(averaged) + (0 if len(keys) else extension[2])
        for i in range(p):
            along[i] = 1.0 if i == derivative else 0.0
            if i > derivative and not len(keys):
                along[i] = load(scalars, (AVERAGE + i - derivative - 1,))
    series = 0
    for t in range(first, stop):
        if gaps[t] == math.inf:  # Another series begins.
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
            _open_window(scalars, state)
        # Set each regime's force and noise for this gap.
        gap, fresh = every(gaps[t]), t == first or gaps[t] != gaps[t - 1]
        if len(weekends):
            gap += load(scalars, (WEEKEND,)) * weekends[t]
            fresh = fresh or weekends[t] != weekends[t - 1]
        if rule != volatility.CONSTANT:
            lost = volatility.decays(scalars, gap) if fresh else lost
            fast, slow, factor = volatility.fade(rule, fast, slow, lost)
        if len(factors):
            factors[t] = lane_of(factor, 0)
        for j in range(len(table)):
            force = load(table, (j, CONST))
            for k in range(0 if in_mean else exog.shape[1]):
                force += load(table, (j, SLOPES + p + k)) * exog[t, k]
            store(table, (j, FORCE), force - load(table, (j, SLOPES)) * level)
        scale = factor * load(scalars, (UNIT,))
        if extension is None and positive:
            scale *= _level_factor(table, scalars, level, gap)
        for j in range(len(table)):
            store(table, (j, POWER), load(table, (j, VARIANCE)) * scale)

        # Carry the state over the gap: by exact linear steps if that will do, else by its moments.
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
            key, anchor = every(keys[t]) if len(keys) else level, load(scalars, (ANCHOR,))
            if len(reads):
                key += load(made, (int(reads[t, 0]),)) - load(made, (int(reads[t, 1]),))
            form = along, key, len(keys) > 0, transition, powers, anchor, positive, averaged
            fewest = every(least)
            if p == 1 and not len(keys):
                fewest *= share_of_steps(table, transition, usual * gap)
            length = where(length > fewest, length, fewest)
            match_moments(table, level, gap, length, knots, usual, weights, state, form)
        _record(move, trace, t, np.intp(0))
        triangulate(state, weights, 1 if seen else 0)
        _record(move, trace, t, np.intp(1))

        # Predict the value. Where it is missing, the last observed level takes its place.
        change, variance, noise = mean[0], weights[0], load(scalars, (NOISE,))
        if hidden:
            change, variance = _read_signal(scalars, state, weights, loads)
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
            value = abs(value) if positive else value
            if extension is not None:  # noqa: SIM102  (the compiler drops this branch)
                if len(reads):
                    store(extension[3], (t + 1,), value)
        error = (value - level) - change
        shown = value if len(shocks) else error
        for lane in range(len(errors)):
            errors[lane, t] = lane_of(shown, lane)
        for lane in range(len(variances)):
            variances[lane, t] = lane_of(variance, lane)

        # Update the state and the volatility.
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
            fast, slow = volatility.respond(rule, scalars, fast, slow, error / math.sqrt(variance))
    for i in range(p):
        store(start, (i, p), mean[i])
        store(start, (i, p + 1), weights[i])
        for j in range(p):
            store(start, (i, j), move[i, j])
    store(scalars, (LEVEL,), level)
    store(scalars, (FAST,), fast)
    store(scalars, (SLOW,), slow)
