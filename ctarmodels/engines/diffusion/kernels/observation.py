"""One step of the exact filter: an observation's density and normal score, and the new state.

The *state* is the law of the level given the data so far. Without measurement error it is a point.
With it, it is normal until a threshold comes within reach, and is then held on `nodes`. An
observation ``y = x + e`` has the density ``integral of p(x) N(y - x) dx``, where ``p`` is the
predictive density of the level and ``N`` that of the error.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.engines.diffusion.kernels.coefficients import (
    distance,
    is_linear,
    linear_step,
    local,
    piece_of,
    room,
    room_needed,
)
from ctarmodels.engines.diffusion.kernels.nodes import (
    ABOVE,
    BELOW,
    DENSITY,
    ERROR,
    LEVEL,
    OWN,
    STAMP,
    WEIGHT,
    Store,
    carry,
    lay_nodes,
    volatility_range,
)
from ctarmodels.engines.diffusion.kernels.saddle_contour import invert_one
from ctarmodels.engines.diffusion.kernels.transforms import ALLOWANCE
from ctarmodels.numerics.jit import inlined, subroutine

NO_ALLOCATION = True

#: Columns of ``state``, whose rows are the laws before and after the observation. COUNT is the
#: number of nodes, or 0 for a normal law. DEPARTURE bounds its standardised higher cumulants.
#: The first row also has the BUDGET of cells that is left for saddle points.
MEAN, VARIANCE, COUNT, DEPARTURE, BUDGET, COLUMNS = range(6)

#: Nodes reach this many standard deviations to each side, beyond which lies 4e-8 of a normal law.
_SPAN = 5.4
#: A threshold is out of reach if it changes a density by less than ``exp(-_DEPTH)`` of itself.
_DEPTH = 16.0
#: Nodes cannot resolve an *instant* gap, whose variance is below this share of the state's.
_INSTANT = 1e-3
#: One contour serves nodes over this many standard deviations of a step.
_STRETCH = 50.0
#: Beyond this score a step's law need not be exact.
_REMOTE = 30.0
_LOG_ROOT = 0.5 * math.log(2.0 * math.pi)


class Model(NamedTuple):
    """`coefficients` describes the arrays, and `nodes.carry` the ``stamp``.

    If the filter is not ``exact``, each step has the linear drift and the volatility of its start.
    Normal scores are computed if ``tails`` is set.
    """

    table: FloatArray
    curves: FloatArray
    gamma: float
    stamp: float
    exact: bool
    tails: bool


class Step(NamedTuple):
    """An observation, the variance of its error, and the gap before it; then those of the next."""

    value: float
    noise: float
    gap: float
    next_value: float
    next_noise: float
    next_gap: float


@subroutine
def _normal_score(log_tail: float) -> float:
    """The ``s`` with ``log Phi(-s) = log_tail``: Hastings' approximation and a step of Halley's."""
    t = math.sqrt(-2.0 * log_tail)
    s = t - (2.515517 + t * (0.802853 + t * 0.010328)) / (
        1.0 + t * (1.432788 + t * (0.189269 + t * 0.001308))
    )
    log_height = -0.5 * s * s - _LOG_ROOT
    if s < 30.0:
        own = math.log(0.5 * math.erfc(s / math.sqrt(2.0)))
    else:
        own = log_height + math.log((1.0 - (1.0 - (3.0 - 15.0 / s**2) / s**2) / s**2) / s)
    hazard = math.exp(log_height - own)
    move = (own - log_tail) / hazard
    return s + move / (1.0 + 0.5 * move * (hazard - s))


@inlined
def _score_of(below: float, above: float) -> float:
    return -_normal_score(math.log(below)) if below < above else _normal_score(math.log(above))


@inlined
def _chance_below(x: float) -> float:
    return 0.5 * math.erfc(-x / math.sqrt(2.0))


@inlined
def predicted(model: Model, state: FloatArray, gap: float) -> tuple[float, float, float, float]:
    """Under the linear drift at the state's mean: the level's mean after the gap, the variance that
    the gap adds, and the two results of `linear_step`.
    """
    table, mean = model.table, state[0, MEAN]
    diffusion, drift, rate, _ = local(table, model.curves, piece_of(table, mean), mean)
    span, decay = linear_step(rate, gap)
    return mean + drift * span, diffusion * span * (1.0 + decay), span, decay


@subroutine
def _from_a_point(
    model: Model, kept: Store, state: FloatArray, nodes: FloatArray, y: float, gap: float
) -> tuple[float, float, float]:
    """`observe` for a step between two known levels."""
    table, curves, gamma, stamp, _, tails = model
    x, one = state[0, MEAN], np.intp(1)
    length = abs(distance(table, curves, x, y, np.intp(2))) / math.sqrt(gap)
    nodes[0, LEVEL, 0], nodes[0, WEIGHT, 0] = x, 1.0
    nodes[1, LEVEL, 0], nodes[1, WEIGHT, 0] = y, 1.0
    ranges = np.intp(0), one, np.intp(0), one
    if length < 17.0 and carry(
        table, curves, gamma, kept, stamp, gap, length, nodes, ranges, tails
    ):
        density, below, above = nodes[1, DENSITY, 0], nodes[1, BELOW, 0], nodes[1, ABOVE, 0]
        error = nodes[1, ERROR, 0] / density
        if tails:  # The tail that holds the start is one minus the other.
            error *= max(1.0, below / above if x > y else above / below)
        if density > 0.0 and 0.0 < error < 1e-6 and (not tails or min(below, above) > 0.0):
            return math.log(density), _score_of(below, above) if tails else 0.0, error

    budget = granted = ALLOWANCE if state[0, BUDGET] > 0.0 else 0.0
    if not 0.25 * length * length < budget:
        return 0.0, 0.0, math.inf
    work, kept.labels[OWN, STAMP] = kept.work[OWN], math.nan
    log = log_tail = error = 0.0
    for turn in range(2 if tails else 1):
        found, own, budget = invert_one(
            table, curves, gamma, work, x, y, gap, length, turn == 1, granted
        )
        log, log_tail = found if turn == 0 else log, found
        error = max(error, own) if own < 0.1 else math.inf
        state[0, BUDGET] -= (granted - max(budget, 0.0)) * (1.0 if own < 0.1 else 10.0)
    if not (tails and error < math.inf):
        return log, 0.0, error
    side = 1.0 if x <= y else -1.0
    if log_tail < -math.log(2.0):
        return log, side * _normal_score(log_tail), error
    rest = -math.expm1(log_tail)
    if rest > 1e-10:
        return log, -side * _normal_score(math.log(rest)), max(error, 1e-14 / rest)
    # Too few digits are left, so take the score at which a normal law has this density.
    sd = math.sqrt(predicted(model, state, gap)[1])
    return log, -side * math.sqrt(max(-2.0 * (log + math.log(sd) + _LOG_ROOT), 40.0)), 1.0


@inlined
def _normalise(state: FloatArray, nodes: FloatArray, side: int, count: int) -> float:
    """Scale one side's weights to sum to one, and record its moments. Returns their old sum."""
    total = first = second = 0.0
    middle = nodes[side, LEVEL, count // 2]
    for n in range(count):
        weight, offset = nodes[side, WEIGHT, n], nodes[side, LEVEL, n] - middle
        total, first, second = total + weight, first + weight * offset, second + weight * offset**2
    for n in range(count):
        nodes[side, WEIGHT, n] /= total
    state[side, MEAN], state[side, COUNT] = middle + first / total, count
    state[side, VARIANCE] = max(second / total - (first / total) ** 2, 0.0)
    return total


@subroutine
def _reweigh(
    state: FloatArray, nodes: FloatArray, step: Step, centre: float, spread: float
) -> tuple[float, float]:
    """Over an instant gap, stretch the nodes to this ``centre`` and variance, and reweigh them."""
    count, sd = int(state[0, COUNT]), math.sqrt(step.noise)
    stretch, below, above, largest = math.sqrt(spread / state[0, VARIANCE]), 0.0, 0.0, 0.0
    for n in range(count):
        level = nodes[1, LEVEL, n] = centre + stretch * (nodes[0, LEVEL, n] - state[0, MEAN])
        z, weight = (step.value - level) / sd, nodes[0, WEIGHT, n]
        below, above = below + weight * _chance_below(z), above + weight * _chance_below(-z)
        nodes[1, WEIGHT, n] = weight * math.exp(-0.5 * z * z - _LOG_ROOT) / sd
        largest = max(largest, nodes[1, WEIGHT, n])
    total = _normalise(state, nodes, 1, count)
    state[1, DEPARTURE] = state[0, DEPARTURE]
    # Nodes that have grown too sparse give no result.
    return math.log(total) if largest < 0.3 * total else math.nan, _score_of(below, above)


@subroutine
def _on_nodes(
    model: Model,
    kept: Store,
    state: FloatArray,
    nodes: FloatArray,
    step: Step,
    start: float,
) -> tuple[float, float, float]:
    """`observe` where an end is uncertain. ``state[1]`` has a first guess at the new law.

    The step most likely began at ``start``.
    """
    table, curves, gamma, stamp, _, tails = model
    y, noise, gap, next_value, next_noise, next_gap = step
    mean, variance, sources = state[0, MEAN], state[0, VARIANCE], int(state[0, COUNT])
    if variance == 0.0:
        sources, nodes[0, LEVEL, 0], nodes[0, WEIGHT, 0] = 1, mean, 1.0
    elif not sources:
        reach = _SPAN * math.sqrt(variance)
        low, high = min(mean, start) - reach, max(mean, start) + reach
        sources = lay_nodes(table, curves, low, high, 1.0 / variance, gap, nodes[0])
        for n in range(sources):
            nodes[0, WEIGHT, n] *= math.exp(-0.5 * (nodes[0, LEVEL, n] - mean) ** 2 / variance)
        if not sources or not _normalise(state, nodes, 0, sources) > 0.0:
            return 0.0, 0.0, math.inf
        state[0, MEAN], state[0, VARIANCE], state[0, COUNT] = mean, variance, 0.0

    # The new nodes lie near the observation, as far as the old ones reach. They also cover the
    # first guess, and the levels from which the next observation is likely to start.
    guess, sd = state[1, MEAN], math.sqrt(noise)
    low, high = min(nodes[0, LEVEL, 0], y), max(nodes[0, LEVEL, sources - 1], y)
    _, widest, strongest = volatility_range(table, curves, low, high)
    jump = 6.0 * math.sqrt(2.0 * widest * gap) + strongest * gap
    targets, nodes[1, LEVEL, 0], nodes[1, WEIGHT, 0], outside = 1, y, 1.0, (0.0, 0.0)
    if noise > 0.0:
        later = 2.0 * local(table, curves, piece_of(table, guess), guess)[0] * next_gap
        pull = state[1, VARIANCE] / (state[1, VARIANCE] + later + next_noise) * (next_value - guess)
        pull, reach = pull if abs(pull) < math.inf else 0.0, _SPAN * math.sqrt(state[1, VARIANCE])
        low = min(max(y - _SPAN * sd, nodes[0, LEVEL, 0] - jump), guess - reach) + min(pull, 0.0)
        high = max(min(y + _SPAN * sd, nodes[0, LEVEL, sources - 1] + jump), guess + reach)
        high += max(pull, 0.0)
        # A short gap leaves a law as smooth as it was, except at a threshold.
        shortest = 1.0 / (1.0 / gap + 1.0 / max(next_gap, 1e-300))
        if later < _INSTANT * state[1, VARIANCE]:
            shortest = gap
        precision = 1.0 / noise + (4.0 / state[1, VARIANCE] if shortest == gap else 0.0)
        targets = lay_nodes(table, curves, low, high, precision, shortest, nodes[1])
        outside = _chance_below((low - y) / sd), _chance_below((y - high) / sd)
        # The rule's own error in the mass of N cancels, which keeps a small noise accurate.
        mass = 0.0
        for n in range(targets):
            nodes[1, WEIGHT, n] *= math.exp(-0.5 * (nodes[1, LEVEL, n] - y) ** 2 / noise)
            mass += nodes[1, WEIGHT, n]
        inside = 1.0 - outside[0] - outside[1]
        scale = inside / mass if inside > 0.5 else math.exp(-_LOG_ROOT) / sd
        for n in range(targets):
            nodes[1, WEIGHT, n] *= scale
    if not targets:
        return 0.0, 0.0, math.inf

    length = abs(distance(table, curves, start, guess, np.intp(2))) / math.sqrt(gap)
    first = first_in = np.intp(0)
    while first < targets:  # A wide law takes several stretches, each with the old nodes in reach.
        stop, stop_in, before, after = first + 1, sources, 0.0, 0.0
        here = nodes[1, LEVEL, first]
        unit = math.sqrt(2.0 * gap * volatility_range(table, curves, here, high)[0])
        while stop < targets and nodes[1, LEVEL, stop] < here + _STRETCH * unit:
            stop += 1
        reach = jump + abs(guess - start)
        while first_in < sources - 1 and nodes[0, LEVEL, first_in] < here - reach:
            first_in += 1
        while (
            stop_in > first_in + 1
            and nodes[0, LEVEL, stop_in - 1] > nodes[1, LEVEL, stop - 1] + reach
        ):
            stop_in -= 1
            after += nodes[0, WEIGHT, stop_in]
        for n in range(first_in):
            before += nodes[0, WEIGHT, n]
        ranges = first_in, stop_in, first, stop
        if not carry(table, curves, gamma, kept, stamp, gap, length, nodes, ranges, tails):
            return 0.0, 0.0, math.inf
        for n in range(first, stop):
            nodes[1, BELOW, n] += before
            nodes[1, ABOVE, n] += after
        first = stop

    # By parts, a tail of y is the mean of the level's tail at y - e.
    error, last = 0.0, targets - 1
    below = nodes[1, BELOW, 0] * outside[0] + nodes[1, BELOW, last] * outside[1]
    above = nodes[1, ABOVE, 0] * outside[0] + nodes[1, ABOVE, last] * outside[1]
    for n in range(targets):
        weight = nodes[1, WEIGHT, n]
        below, above = below + weight * nodes[1, BELOW, n], above + weight * nodes[1, ABOVE, n]
        error += weight * nodes[1, ERROR, n]
        nodes[1, WEIGHT, n] = weight * max(nodes[1, DENSITY, n], 0.0)
    total = _normalise(state, nodes, 1, targets)
    if not (error < 0.1 * total and (not tails or min(below, above) > 0.0)):
        return 0.0, 0.0, math.inf
    if noise == 0.0:
        state[1, COUNT] = 0.0
    return math.log(total), _score_of(below, above) if tails else 0.0, error / total


@subroutine
def observe(
    model: Model, kept: Store, state: FloatArray, nodes: FloatArray, step: Step
) -> tuple[float, float, float]:
    """The log density of an observation, its normal score, and their numerical error.

    The new state goes to ``state[1]`` and ``nodes[1]``. The error is infinite where a normal law
    had to stand in.
    """
    table, curves, y, gap = model.table, model.curves, step.value, step.gap
    mean, variance = state[0, MEAN], state[0, VARIANCE]
    centre, added, span, decay = predicted(model, state, gap)
    spread = decay * decay * variance + added
    noise = step.noise if step.noise > 1e-14 * spread else 0.0
    total, residual = spread + noise, y - centre
    # Kalman's step, which is exact for a normal state and a linear piece with no edge in reach.
    after, left = y - noise / total * residual, spread * noise / total
    start, score = mean + decay * variance / total * residual, residual / math.sqrt(total)
    state[1, MEAN], state[1, VARIANCE], state[1, COUNT], state[1, DEPARTURE] = after, left, 0.0, 0.0
    piece = piece_of(table, mean)
    clear = is_linear(table, piece) and model.gamma == 0.0
    if clear and table.shape[0] > 1:
        sag, needed = room_needed(table, piece, gap, span, decay, _DEPTH)
        margins = sag + _SPAN * math.sqrt(variance) + abs(start - mean), _SPAN * math.sqrt(left)
        clear = room(table, piece, start, after, margins[0], sag + margins[1]) > needed
    # The state's departure from a normal law fades as its correlation with the new level, cubed.
    inherited = 1.0 - added / spread
    departure = state[0, DEPARTURE] * inherited * math.sqrt(inherited) if clear else 1.0
    if departure < 1e-8 or not model.exact:
        return -0.5 * (score * score + math.log(total)) - _LOG_ROOT, score, 0.0

    log, own, error = 0.0, 0.0, math.inf
    if variance == 0.0 and noise == 0.0:
        if gap > 0.0 and abs(y + mean) < math.inf and (model.gamma == 0.0 or min(mean, y) > 0.0):
            log, own, error = _from_a_point(model, kept, state, nodes, y, gap)
    elif added >= _INSTANT * variance:
        step = Step(y, noise, gap, step.next_value, step.next_noise, step.next_gap)
        log, own, error = _on_nodes(model, kept, state, nodes, step, start)
        state[1, DEPARTURE] = departure * (noise / total) ** 1.5 if clear else 1.0
    elif state[0, COUNT] and noise > 0.0:
        log, own = _reweigh(state, nodes, step, centre, spread)
        error = added / variance if abs(log + own) < math.inf else math.inf
    elif gap == 0.0 and not state[0, COUNT]:
        return -0.5 * (score * score + math.log(total)) - _LOG_ROOT, score, 0.0
    if error < math.inf:
        return log, own, error

    state[1, MEAN], state[1, VARIANCE], state[1, COUNT], state[1, DEPARTURE] = after, left, 0.0, 0.0
    if variance == 0.0 and noise == 0.0 and (model.gamma == 0.0 or y > 0.0):
        # The step is taken as normal on the Lamperti scale.
        centre = max(centre, 1e-3 * mean) if model.gamma > 0.0 else centre
        time = 0.5 * span * (1.0 + decay)
        time = time if is_linear(table, piece) else min(time, gap)
        score = distance(table, curves, centre, y, np.intp(8)) / math.sqrt(time)
        total = 2.0 * local(table, curves, piece_of(table, y), y)[0] * time
    return -0.5 * (score * score + math.log(total)) - _LOG_ROOT, score, math.inf


@inlined
def advance(state: FloatArray, nodes: FloatArray) -> None:
    """Make the new state the present one, without its outer nodes of negligible weight."""
    first, stop = 0, int(state[1, COUNT])
    while first < stop - 1 and nodes[1, WEIGHT, first] < 1e-22:
        first += 1
    while stop > first + 1 and nodes[1, WEIGHT, stop - 1] < 1e-22:
        stop -= 1
    for column in range(BUDGET):
        state[0, column] = state[1, column]
    state[0, COUNT] = stop - first
    for n in range(stop - first):
        nodes[0, LEVEL, n] = nodes[1, LEVEL, first + n]
        nodes[0, WEIGHT, n] = nodes[1, WEIGHT, first + n]


@inlined
def value_at(
    model: Model, kept: Store, state: FloatArray, nodes: FloatArray, step: Step, wanted: float
) -> float:
    """The observation whose normal score is ``wanted``, by Newton's method within a bracket.

    A positive process is searched in logs. It is at zero where that absorbs it.
    """
    mean, positive = state[0, MEAN], model.gamma > 0.0
    centre, added, span, decay = predicted(model, state, step.gap)
    if decay > 1.0 and not is_linear(model.table, piece_of(model.table, mean)):
        # A curved drift does not push outward for as long as its tangent does.
        centre = mean + (centre - mean) * step.gap / span
        added, decay = added * 2.0 * step.gap / (span * (1.0 + decay)), 1.0
    reach = math.sqrt(decay * decay * state[0, VARIANCE] + added + step.noise)
    u, floor = centre + wanted * reach, -math.inf
    if positive:
        centre = max(centre, 0.1 * mean)
        reach, floor = min(reach / centre, 1.0), math.log(centre) - 30.0
        u = math.log(max(centre * (1.0 + wanted * reach), centre * math.exp(-abs(wanted) * reach)))
    low, high, y = -math.inf, math.inf, math.nan
    safe = math.log(mean) if positive else mean
    for turn in range(80):
        y = math.exp(u) if positive else u
        if not abs(y) < 1e150:
            return y * math.inf
        trial = Step(y, step.noise, step.gap, math.nan, step.next_noise, step.next_gap)
        log, score, error = observe(model, kept, state, nodes, trial)
        if error == math.inf and abs(score) < _REMOTE and turn < 20:
            u = 0.5 * (u + safe)  # The law there is too thin to compute, though it seemed near.
            continue
        if error == math.inf and model.gamma > 1.0 and u > safe:
            return math.exp(safe)  # Infinity is a finite Lamperti distance away, and never reached.
        safe = u
        short = wanted - score
        move = short * math.exp(-0.5 * score * score - _LOG_ROOT - log - (u if positive else 0.0))
        if abs(short) < 1e-5:
            return math.exp(u + move) if positive else u + move
        low, high, reach = u if short > 0.0 else low, high if short > 0.0 else u, 2.0 * reach
        if high < floor:
            return 0.0
        u += move if abs(move) < reach else math.copysign(reach, short)
        if not low < u < high:
            u = 0.5 * (low + high)
        if not high - low > 1e-13 * abs(u):
            break
    return y
