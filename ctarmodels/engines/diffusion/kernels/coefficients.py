"""The drift ``mu`` and ``P = volatility^2 / 2`` of a diffusion, at a level and as Taylor series.

The state space is cut into *pieces*, inside each of which both are analytic. ``table`` has a row
for each piece. In a plain one ``mu = CONST - RATE y`` and ``P = HALF_VARIANCE y^(2 EXPONENT)``.

In a ``CURVED`` piece the drift and the volatility are means of those of the regimes, which are the
rows of ``curves``, and ``P = HALF_VARIANCE volatility^2``. With ``G[j](y)`` the weight of regime
``j`` and all above it, regime ``j`` has the share ``G[j] - G[j + 1]``.
"""

from __future__ import annotations

import math

from ctarmodels._typing import FloatArray
from ctarmodels.numerics.complexes import STRIDE
from ctarmodels.numerics.jit import inlined, subroutine

NO_ALLOCATION = True

#: Columns of ``table``. SLOPE_FACTOR times the slope of a solution is continuous between pieces.
CONST, RATE, HALF_VARIANCE, LOWER, UPPER, SLOPE_FACTOR, EXPONENT, CURVED = range(8)
#: Columns of ``curves``, after CONST and RATE. The weight ``G`` is 0 up to START and 1 from STOP.
#: Between them it has a SHAPE, with a CENTRE and a WIDTH. From POWERS on, each further power of the
#: level in the drift is followed by its coefficient.
SIGMA, GAMMA, SHAPE, START, STOP, CENTRE, WIDTH, HELD_WEIGHT, POWERS = range(2, 11)
#: The shapes: a line, the logistic curve, ``exp(-x^2)`` and one minus that; or the HELD_WEIGHT.
LINE, LOGISTIC, BELL, TROUGH, HELD = range(5)

#: Where series begin in the array ``work``. The first two are the results of `expand`.
DIFFUSION_SERIES, DRIFT_SERIES, _VOLATILITY, _SHARE, _WEIGHT = range(0, 5 * STRIDE, STRIDE)
#: The first slot of ``work`` that these leave free.
FIRST_SLOT = 5


@inlined
def piece_of(table: FloatArray, y: float) -> int:
    """The row of ``table`` for ``y``; an edge belongs to the piece below it."""
    piece = 0
    for j in range(table.shape[0] - 1):
        piece += y > table[j, UPPER]
    return piece


@inlined
def _raised(y: float, power: float) -> float:
    if power in (0.0, 1.0, 2.0):
        return 1.0 if power == 0.0 else y if power == 1.0 else y * y
    return math.sqrt(y) if power == 0.5 else y**power


@inlined
def weight(
    curves: FloatArray, j: int, y: float, lower: float, upper: float
) -> tuple[float, float, float]:
    """``G[j]`` and its slope at ``y`` in the piece from ``lower`` to ``upper``; and its
    `local` roughness.
    """
    if j == curves.shape[0]:
        return 0.0, 0.0, 0.0
    shape, width = curves[j, SHAPE], curves[j, WIDTH]
    if shape == HELD:
        return curves[j, HELD_WEIGHT], 0.0, 0.0
    if upper <= curves[j, START] or lower >= curves[j, STOP]:
        return 0.0 if upper <= curves[j, START] else 1.0, 0.0, 0.0
    x = (y - curves[j, CENTRE]) / width
    if shape == LINE:
        return 0.5 + 0.5 * x, 0.5 / width, 0.0
    if shape == LOGISTIC:
        above = 1.0 / (1.0 + math.exp(-x))
        return above, above * (1.0 - above) / width, 0.5 / (width * max(math.pi, abs(x) - 3.0))
    bell, sign = math.exp(-x * x), 1.0 if shape == BELL else -1.0
    return 0.5 + sign * (bell - 0.5), -2.0 * sign * x * bell / width, 0.25 / width


@subroutine
def _local_curved(
    table: FloatArray, curves: FloatArray, piece: int, y: float
) -> tuple[float, float, float, float]:
    drift = rate = volatility = tilt = roughness = slope = square = 0.0
    above, lower, upper = 1.0, table[piece, LOWER], table[piece, UPPER]
    for j in range(curves.shape[0]):
        share, share_slope = above, slope
        above, slope, own_roughness = weight(curves, j + 1, y, lower, upper)
        share, share_slope = share - above, share_slope - slope
        roughness = max(roughness, own_roughness)
        if share == 0.0 and share_slope == 0.0:
            continue
        own, own_rate = curves[j, CONST] - curves[j, RATE] * y, curves[j, RATE]
        for k in range(POWERS, curves.shape[1], 2):
            power, coefficient = curves[j, k], curves[j, k + 1]
            lowered = coefficient * _raised(y, power - 2.0)
            own, own_rate = own + lowered * y * y, own_rate - power * lowered * y
            square += abs(power * (power - 1.0) * lowered)
            if power < 0.0 or power != math.floor(power):
                roughness = max(roughness, 0.5 * max(-power, 1.0) / y)
        drift, rate = drift + share * own, rate + share * own_rate - share_slope * own
        square += 2.0 * abs(share_slope * own_rate)
        sigma, gamma = curves[j, SIGMA], curves[j, GAMMA]
        if gamma > 0.0:
            sigma, roughness = sigma * _raised(y, gamma), max(roughness, max(gamma, 0.5) / y)
        volatility, tilt = volatility + share * sigma, tilt + share_slope * sigma
    diffusion = table[piece, HALF_VARIANCE] * volatility * volatility
    # A polynomial drift has no singularity, but its higher terms act as one at these distances.
    roughness = max(roughness, abs(tilt / volatility))
    if square > 64.0 * diffusion * roughness**3:
        roughness = 0.25 * (square / diffusion) ** (1.0 / 3.0)
    for k in range(POWERS, curves.shape[1], 2):
        if curves[0, k] > 2.0:
            largest = 0.0
            for j in range(curves.shape[0]):
                largest = max(largest, abs(curves[j, k + 1]))
            highest = 0.5 * (0.25 * largest / diffusion) ** (1.0 / (curves[0, k] + 1.0))
            roughness = max(roughness, highest)
    return diffusion, drift, rate, roughness


@inlined
def local(
    table: FloatArray, curves: FloatArray, piece: int, y: float
) -> tuple[float, float, float, float]:
    """``P``, ``mu``, ``-mu'`` and the *roughness*: about half of one over the distance at which
    Taylor series stop converging.
    """
    if table[piece, CURVED]:
        return _local_curved(table, curves, piece, y)
    gamma, rate = table[piece, EXPONENT], table[piece, RATE]
    diffusion = table[piece, HALF_VARIANCE] * _raised(y, 2.0 * gamma)
    return diffusion, table[piece, CONST] - rate * y, rate, max(gamma, 0.5) / y if gamma else 0.0


@inlined
def _add_power(
    work: FloatArray, target: int, shares: int, terms: int, term: float, power: float, ratio: float
) -> None:
    """Add the share's series, of ``shares`` terms, times ``term (1 + ratio z)^power``."""
    for i in range(terms):
        if term == 0.0:
            return
        for k in range(min(shares, terms - i)):
            work[target + i + k] += term * work[_SHARE + k]
        term *= (power - i) * ratio / (i + 1.0)


@subroutine
def _expand_curved(
    table: FloatArray,
    curves: FloatArray,
    work: FloatArray,
    piece: int,
    y: float,
    width: float,
    terms: int,
) -> None:
    """The series of ``mu``, and of the squared volatility."""
    for i in range(terms):
        work[DRIFT_SERIES + i] = work[_VOLATILITY + i] = work[_WEIGHT + i] = 0.0
    work[_WEIGHT] = 1.0
    level = y if abs(y) > 1e-30 else 1e-30
    for j in range(curves.shape[0]):
        for i in range(terms):
            work[_SHARE + i], work[_WEIGHT + i] = work[_WEIGHT + i], 0.0
        above, slope, rough = weight(curves, j + 1, y, table[piece, LOWER], table[piece, UPPER])
        work[_WEIGHT], work[_WEIGHT + 1] = above, slope * width
        if rough:
            step, shape = width / curves[j + 1, WIDTH], curves[j + 1, SHAPE]
            x, last = (y - curves[j + 1, CENTRE]) / curves[j + 1, WIDTH], above - (shape == TROUGH)
            for i in range(1, terms - 1):
                if shape == LOGISTIC:  # G' = G (1 - G)
                    rise = work[_WEIGHT + i]
                    for k in range(i + 1):
                        rise -= work[_WEIGHT + k] * work[_WEIGHT + i - k]
                else:  # The bell has B' = -2 x B.
                    rise, last = -2.0 * (x * work[_WEIGHT + i] + step * last), work[_WEIGHT + i]
                work[_WEIGHT + i + 1] = rise * step / (i + 1.0)
        shares = 0
        for i in range(terms):
            work[_SHARE + i] -= work[_WEIGHT + i]
            shares = i + 1 if work[_SHARE + i] else shares
        ratio, gamma = width / level, curves[j, GAMMA]
        _add_power(work, DRIFT_SERIES, shares, terms, curves[j, CONST], 0.0, ratio)
        _add_power(work, DRIFT_SERIES, shares, terms, -curves[j, RATE] * level, 1.0, ratio)
        for k in range(POWERS, curves.shape[1] if shares else 0, 2):
            term = curves[j, k + 1] * _raised(level, curves[j, k])
            _add_power(work, DRIFT_SERIES, shares, terms, term, curves[j, k], ratio)
        term = curves[j, SIGMA] * _raised(level, gamma) if shares else 0.0
        _add_power(work, _VOLATILITY, shares, terms, term, gamma, ratio)
    for i in range(terms):
        square = 0.0
        for k in range(i + 1):
            square += work[_VOLATILITY + k] * work[_VOLATILITY + i - k]
        work[DIFFUSION_SERIES + i] = square


@subroutine
def expand(
    table: FloatArray,
    curves: FloatArray,
    work: FloatArray,
    piece: int,
    y: float,
    width: float,
    at_y: tuple[float, float, float, float],
    terms: int,
) -> int:
    """Write ``p(z) = P(y + width z) / P(y)`` and ``m(z) = width mu(y + width z) / P(y)`` as series.

    ``at_y`` is the result of `local`. Returns a *degree* of at least 1: ``m`` has no terms above
    it, and ``p`` none above the next.
    """
    diffusion, drift, rate, roughness = at_y
    if table[piece, CURVED]:
        ratio = min(2.0 * abs(width) * roughness + 1e-100, 0.9)
        terms = min(terms, 5 - int(25.0 / math.log(ratio)))
        _expand_curved(table, curves, work, piece, y, width, terms)
        degree, unit = 1, 1.0 / work[DIFFUSION_SERIES]
        for i in range(terms):
            work[DIFFUSION_SERIES + i] *= unit
            work[DRIFT_SERIES + i] *= width / diffusion
            if i > 1 and abs(work[DIFFUSION_SERIES + i]) + abs(work[DRIFT_SERIES + i]) > 1e-12:
                degree = i
        work[DIFFUSION_SERIES + terms] = 0.0
        return degree
    power, degree = 2.0 * table[piece, EXPONENT], 0
    work[DIFFUSION_SERIES], work[DRIFT_SERIES] = 1.0, drift * width / diffusion
    work[DIFFUSION_SERIES + 1] = term = power * width / y if power else 0.0
    while degree == 0 or (degree < terms - 2 and abs(term) > 1e-17 and power != degree + 1.0):
        degree += 1
        term = term * (power - degree) * width / (y * (degree + 1.0)) if term else 0.0
        work[DIFFUSION_SERIES + degree + 1], work[DRIFT_SERIES + degree] = term, 0.0
        if term == 0.0:
            break
    work[DRIFT_SERIES + 1] = -rate * width * width / diffusion
    return degree


@subroutine
def distance(table: FloatArray, curves: FloatArray, x: float, y: float, parts: int) -> float:
    """The integral of ``1 / volatility`` from ``x`` to ``y``, by ``parts`` midpoints a piece."""
    total, low, high = 0.0, min(x, y), max(x, y)
    for piece in range(piece_of(table, low), piece_of(table, high) + 1):
        first, last = max(low, table[piece, LOWER]), min(high, table[piece, UPPER])
        count = parts if table[piece, CURVED] or table[piece, EXPONENT] else 1
        for k in range(count):
            middle = first + (last - first) * (k + 0.5) / count
            total += (last - first) / (
                count * math.sqrt(2.0 * local(table, curves, piece, middle)[0])
            )
    return total if x <= y else -total


@inlined
def linear_step(rate: float, gap: float) -> tuple[float, float]:
    """``(1 - e^(-a h)) / a`` and ``e^(-a h)``. The variance is ``P`` times the first, times one
    plus the second.
    """
    change = math.expm1(-rate * gap)
    return -change / rate if abs(rate * gap) > 1e-100 else gap, 1.0 + change


@inlined
def room_needed(
    table: FloatArray, piece: int, gap: float, span: float, decay: float, depth: float
) -> tuple[float, float]:
    """The *sag* of a bridge's mean in a linear piece, and the least product of its ends' distances
    from an edge at which the chance of meeting that edge is below ``exp(-depth)``.

    An Ornstein-Uhlenbeck bridge meets a level with probability at most
    ``exp(-2 d0 d1 a / (sigma^2 sinh(a t)))``, where the distances ``d`` allow for the sag. The
    bound is raised by what a path could gain by waiting at the edge.
    """
    const, rate, diffusion = table[piece, CONST], table[piece, RATE], table[piece, HALF_VARIANCE]
    lower, upper = table[piece, LOWER], table[piece, UPPER]
    drift = max(
        abs(const - rate * lower) if lower > -math.inf else 0.0,
        abs(const - rate * upper) if upper < math.inf else 0.0,
    )
    # The sag is drift (cosh(a t / 2) - 1) / a, which is less than this.
    sag = abs(drift * rate) * span * span / (8.0 * decay)
    waiting = drift * drift * gap / (4.0 * diffusion) + abs(rate * gap)
    return sag, (depth + waiting) * diffusion * span * (1.0 + decay) / (2.0 * decay)


@inlined
def room(table: FloatArray, piece: int, x: float, y: float, at_x: float, at_y: float) -> float:
    """The least product of the distances of ``x`` and ``y`` from an edge, less these margins."""
    lower, upper = table[piece, LOWER], table[piece, UPPER]
    above = max(x - lower - at_x, 0.0) * (y - lower - at_y)
    return min(above, max(upper - x - at_x, 0.0) * (upper - y - at_y))


@inlined
def is_linear(table: FloatArray, piece: int) -> bool:
    return table[piece, CURVED] == 0.0 and table[piece, EXPONENT] == 0.0
