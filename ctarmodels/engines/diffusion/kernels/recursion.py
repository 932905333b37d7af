"""The exact filter's loop over the observations of a diffusion.

In each gap ``sigma^2`` is multiplied by the factor that the volatility's recursion gives, and any
held regime is set. The observation is then read, or simulated from a given normal score. Its score
moves the factor, as a standardised residual does in a linear model.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from ctarmodels._typing import FloatArray
from ctarmodels.engines.diffusion.kernels import coefficients as columns
from ctarmodels.engines.diffusion.kernels.nodes import LEVEL, WEIGHT, Store
from ctarmodels.engines.diffusion.kernels.observation import (
    COUNT,
    DEPARTURE,
    MEAN,
    VARIANCE,
    Model,
    Step,
    advance,
    observe,
    value_at,
)
from ctarmodels.engines.moments.kernels import volatility
from ctarmodels.numerics.jit import inlined, kernel
from ctarmodels.numerics.vectors import every, lane_of

NO_ALLOCATION = True

#: Entries of ``carried``: the volatility's two parts, the number of the next series, the row at
#: which the present one began, and the last stamp.
FAST, SLOW, SERIES, ORIGIN, LAST_STAMP, ENTRIES = range(6)
#: Rows of ``found``, which has a column for each gap. LEVELS has the filtered means.
LOGS, SCORES, ERRORS, FACTORS, LEVELS, ROWS = range(6)
#: Beyond a farthest score, a value follows the chord from this share of that score.
CHORD = 0.8


class Process(NamedTuple):
    """``variances`` are the table's at a factor of one; ``weights`` has a held regime's curves.

    ``scalars`` has the rows of `volatility`. A level below ``floor`` starts a step from there, or
    if that is zero, stays at zero. A simulated value is linear in its score beyond ``farthest``.
    """

    table: FloatArray
    curves: FloatArray
    gamma: float
    variances: FloatArray
    weights: FloatArray
    rule: int
    scalars: FloatArray
    floor: float
    farthest: float


class Rows(NamedTuple):
    """The observations. An infinite gap begins another series, at the next row of ``starts``.

    A start has a mean, a variance and the volatility's two parts. If ``first_nodes`` has columns,
    its levels and weights take the place of each normal law. Unless ``draws`` is empty, ``values``
    are simulated at those normal scores. Any held regime is set by ``keys``, plus and minus the
    values of the same series that ``reads`` gives.
    """

    values: FloatArray
    gaps: FloatArray
    noises: FloatArray
    keys: FloatArray
    reads: FloatArray
    draws: FloatArray
    starts: FloatArray
    first_nodes: FloatArray


class Questions(NamedTuple):
    """Points of each gap's predictive law, in a row of ``points``; NaN asks nothing.

    If ``inverse``, they are normal scores, and ``answers[0]`` gets the values. Otherwise they are
    values, and ``answers`` gets their log densities and normal scores.
    """

    points: FloatArray
    inverse: bool
    answers: FloatArray


@inlined
def _hold(process: Process, key: float) -> int:
    """Set the regimes' weights at a value of the threshold variable.

    Returns the regime if one has all the weight, and otherwise -1.
    """
    table, curves, count = process.table, process.curves, len(process.curves)
    const = rate = sigma = 0.0
    above, only = 1.0, -1
    for j in range(count):
        share, curves[j, columns.HELD_WEIGHT] = above, above
        above = columns.weight(process.weights, j + 1, key, key, key)[0]
        share -= above
        only = j if share == 1.0 else only
        const, rate = (
            const + share * curves[j, columns.CONST],
            rate + share * curves[j, columns.RATE],
        )
        sigma += share * curves[j, columns.SIGMA]
    if not table[0, columns.CURVED]:
        table[0, columns.CONST], table[0, columns.RATE] = const, rate
        process.variances[0] = 0.5 * sigma * sigma
    return only


@kernel
def run(
    process: Process,
    rows: Rows,
    questions: Questions,
    exact: bool,
    tails: bool,
    kept: Store,
    state: FloatArray,
    nodes: FloatArray,
    carried: FloatArray,
    found: FloatArray,
    first: int,
    stop: int,
) -> None:
    """Filter the gaps from ``first`` to ``stop``. A missing value leaves the state as it was."""
    table, curves, gamma, variances, _, rule, scalars, floor, farthest = process
    values, gaps, noises, keys, reads, draws, starts, first_nodes = rows
    points, inverse, answers = questions
    fast, slow, lost = every(carried[FAST]), every(carried[SLOW]), (every(0.0), every(0.0))
    for t in range(first, stop):
        if t == 0 or gaps[t - 1] == math.inf:
            series, count = int(carried[SERIES]), first_nodes.shape[1]
            state[0, MEAN], state[0, VARIANCE] = starts[series, 0], starts[series, 1]
            state[0, COUNT], state[0, DEPARTURE] = count, min(count, 1)
            for n in range(count):
                nodes[0, LEVEL, n], nodes[0, WEIGHT, n] = first_nodes[0, n], first_nodes[1, n]
            fast, slow = every(starts[series, 2]), every(starts[series, 3])
            carried[SERIES], carried[ORIGIN] = series + 1, t
        gap, factor, stamp = gaps[t], 1.0, 0.0
        if gap == math.inf:
            continue
        if rule != volatility.CONSTANT:
            if t == first or gap != gaps[t - 1]:
                lost = volatility.decays(scalars, every(gap))
            fast, slow, factors = volatility.fade(rule, fast, slow, lost)
            factor = lane_of(factors, 0)
        if len(keys):
            key = keys[t]
            for k in range(2 if len(reads) else 0):
                key += (
                    (1 - 2 * k) * values[int(carried[ORIGIN] + reads[t, k])] if reads[t, k] else 0
                )
            stamp = float(_hold(process, key))
        if rule != volatility.CONSTANT or stamp < 0.0:
            stamp = carried[LAST_STAMP] = carried[LAST_STAMP] - 1.0
        for piece in range(len(table)):
            table[piece, columns.HALF_VARIANCE] = factor * variances[piece]
        if gamma > 0.0:
            state[0, MEAN] = max(state[0, MEAN], floor)

        model, after = Model(table, curves, gamma, stamp, exact, tails), min(t + 1, len(gaps) - 1)
        noise, next_noise = noises[(t + 1) % len(noises)], noises[(after + 1) % len(noises)]
        next_value = values[t + 2] if after > t and gaps[after] < math.inf else math.nan
        next_value = math.nan if len(draws) else next_value
        absorbed = gamma > 0.0 and state[0, MEAN] == 0.0
        # The last turn is that of the observation itself.
        for k in range(points.shape[1] + 1):
            own = k == points.shape[1]
            point = (draws[t] if len(draws) else values[t + 1]) if own else points[t, k]
            if math.isnan(point):
                continue
            if len(draws) > 0 if own else inverse:
                step = Step(point, noise, gap, math.nan, next_noise, gaps[after])
                log, score, error = 0.0, point, 0.0
                y, far = 0.0, own and point > farthest
                for turn in range(0 if absorbed else 2 if far else 1):
                    wanted = farthest * (CHORD if turn else 1.0) if far else point
                    end = value_at(model, kept, state, nodes, step, wanted)
                    y = y + (y - end) * (point - farthest) / (farthest - wanted) if turn else end
                if noise == 0.0 or not abs(y) < math.inf:
                    state[1, MEAN], state[1, VARIANCE], state[1, COUNT] = y, 0.0, 0.0
                    state[1, DEPARTURE] = 0.0
            else:
                y, step = point, Step(point, noise, gap, next_value, next_noise, gaps[after])
                log, score, error = observe(model, kept, state, nodes, step)
                if gamma > 0.0 and (absorbed or y <= 0.0):
                    log, score = -math.inf, math.inf if absorbed and y >= 0.0 else -math.inf
            if not own:
                answers[0, t, k], answers[1, t, k] = y if inverse else log, score
                continue
            advance(state, nodes)
            if len(draws):
                values[t + 1] = y
            if found.shape[1]:
                found[LOGS, t], found[SCORES, t], found[ERRORS, t] = log, score, error
                found[LEVELS, t] = state[0, MEAN]
            if rule != volatility.CONSTANT:
                fast, slow = volatility.respond(rule, scalars, fast, slow, every(score))
        if found.shape[1]:
            found[FACTORS, t] = factor
    carried[FAST], carried[SLOW] = lane_of(fast, 0), lane_of(slow, 0)
