"""The loops that simulate a threshold diffusion.

`exact_paths` steps as if there were one regime, and then draws whether the bridge between the ends
of the step met a threshold. If so, the path goes back to that moment, and leaves the threshold as a
skew diffusion. Distances ``z`` and drifts ``b`` are on the Lamperti scale,
``dz = dy / (sigma y^gamma)``, and ``unit`` is the volatility. `chain_paths` is Euler's scheme.

``table`` has a row for each regime, and the columns named below. ``intercepts`` has a row for each
gap, or one row for all. ``levels`` holds the latest level of each path. The kernels stop and go on
as `threads.resume` describes: ``place`` is a path, a gap, and what is left of it (infinity for
all).
"""

from __future__ import annotations

import math

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.numerics.jit import inlined, kernel, subroutine

# RISE is the chance that an excursion from the regime's upper threshold goes up.
RATE, SIGMA, LOWER, UPPER, RISE = range(5)

# Limits on a step h that starts near a threshold, or that is not exact within its regime.
_DRIFT_LIMIT = 0.25  # b^2 h
_SLOPE_LIMIT = 0.06  # |db / dz| h
_NOISE_LIMIT = 0.02  # the variance of log y
_ROOM = 25.0  # least squared distance, in standard deviations, to a threshold that is ignored
# Near zero, `_power_step` approximates a step of this share of the gap, and takes no shorter.
_FLOOR = 2e-3


@inlined
def _regime(table: FloatArray, y: float) -> int:
    regime = 0
    for j in range(table.shape[0] - 1):
        regime += y > table[j, UPPER]
    return regime


@inlined
def _volatility(sigma: float, gamma: float, y: float) -> float:
    return sigma if gamma == 0.0 else sigma * (math.sqrt(y) if gamma == 0.5 else y**gamma)


@inlined
def _distance(sigma: float, gamma: float, y: float, level: float) -> float:
    """The Lamperti distance from ``y`` up to ``level``."""
    if gamma == 0.0:
        return (level - y) / sigma
    if gamma == 0.5:
        return 2.0 * (math.sqrt(level) - math.sqrt(y)) / sigma
    if y == 0.0:
        return level ** (1.0 - gamma) / (sigma * (1.0 - gamma)) if gamma < 1.0 else math.inf
    logs, power = math.log(level / y), 1.0 - gamma
    return y**power * math.expm1(power * logs) / (power * sigma) if power else logs / sigma


@inlined
def _moved(unit: float, gamma: float, y: float, z: float) -> float:
    """The level at a distance ``z`` from ``y``, where the volatility is ``unit``."""
    if gamma == 0.0:
        return y + unit * z
    z, power = z * unit / y, 1.0 - gamma
    return y * math.exp(math.log1p(max(power * z, -0.99)) / power if power else z)


@inlined
def _drift(const: float, rate: float, unit: float, gamma: float, y: float) -> tuple[float, float]:
    """``b`` and ``db / dz``."""
    drift = const - rate * y
    if gamma == 0.0:
        return drift / unit, -rate
    noise = unit / y
    slope = -rate - gamma * drift / y + 0.5 * gamma * (1.0 - gamma) * noise * noise
    return drift / unit - 0.5 * gamma * noise, slope


@inlined
def _passage_ratio(first: float, second: float, time: float, normal: float) -> float:
    """The smaller root ``w`` in the inverse Gaussian sampler of Michael, Schucany and Haas."""
    half = 0.5 * normal * normal * time / max(first * second, 1e-150 * time)
    return 1.0 / (1.0 + half + math.sqrt(half * (half + 2.0)))


@inlined
def _girsanov_integral(drift: float, slope: float, level: float, end: float, time: float) -> float:
    """The mean of the integral of ``(b^2 + b') / 2`` over the time spent on one side.

    There ``b = drift + slope |z|``, and ``level`` is the side's local time plus the final ``|z|``.
    """
    height = time / (level + math.sqrt(level * level + 8.0 / math.pi * time) + 1e-300)
    if end > 0.0:
        height += 0.5 * end * end / level
    typical = drift + slope * height
    return 0.5 * time * (typical * typical + slope)


@subroutine
def _leave_threshold(
    rng: np.random.Generator,
    rise: float,
    up: float,
    up_slope: float,
    down: float,
    down_slope: float,
) -> float:
    """The position after one unit of time of a skew diffusion that starts on its threshold.

    ``up`` and ``down`` are the drifts away from the threshold. Without drift, ``|z|`` and the local
    time split a chi variable of three degrees of freedom uniformly. That proposal, a little
    widened, is accepted by its Girsanov weight; the result is exact for constant drifts.
    """
    mean_drift = rise * up + (1.0 - rise) * down
    push = max(up, down, -mean_drift, 0.0)
    bend = max(up_slope, down_slope, 0.0)
    damping = 0.5 * push + 1e-3
    widening = 1.0 / math.sqrt(1.0 - damping - bend)
    ceiling = 0.5 * (push * push / damping - min(up_slope, down_slope, 0.0))
    while True:
        normal = rng.standard_normal()
        radius = widening * math.sqrt(normal * normal + 2.0 * rng.standard_exponential())
        end = radius * rng.random()
        local_time = radius - end
        rises = rng.random() < rise
        above = rise * local_time + (end if rises else 0.0)
        below = max(radius - above, 0.0)
        # The times on the two sides are passage times to these levels, given that they sum to 1.
        ratio = _passage_ratio(above, below, 1.0, rng.standard_normal())
        if rng.random() * radius * (1.0 + ratio) > below + above * ratio:
            ratio = 1.0 / ratio
        share = above * ratio / (above * ratio + below)
        weight = end * (up + 0.5 * up_slope * end if rises else down + 0.5 * down_slope * end)
        weight -= mean_drift * local_time + 0.5 * (damping + bend) * radius * radius
        weight -= _girsanov_integral(up, up_slope, above, end if rises else 0.0, share)
        weight -= _girsanov_integral(down, down_slope, below, 0.0 if rises else end, 1.0 - share)
        if not ceiling - weight > rng.standard_exponential():
            return end if rises else -end


@subroutine
def _bessel_step(
    rng: np.random.Generator, square: float, dimension: float, rate: float, h: float
) -> float:
    """A step of ``dX = (dimension - rate X) dt + 2 sqrt(X) dW``, exact if ``dimension >= 0``."""
    span = -math.expm1(-rate * h) / rate if rate else h
    centre = square * math.exp(-rate * h) / span
    if dimension > 1.0 or not centre < 1e12:
        root = math.sqrt(centre) + rng.standard_normal()
        shape, rest = 0.5 * (dimension - 1.0), root * root
    else:
        shape, rest = 0.5 * max(dimension, 0.0) + rng.poisson(0.5 * centre), min(dimension, 0.0)
    return span * max(rest + 2.0 * (rng.standard_gamma(shape) if shape > 0.0 else shape), 0.0)


@subroutine
def _power_step(
    rng: np.random.Generator,
    const: float,
    rate: float,
    sigma: float,
    gamma: float,
    y: float,
    h: float,
    gap: float,
    bottom: bool,
) -> tuple[float, float]:
    """A one-regime step for ``gamma > 0``: the new level and the time taken, at most ``h``."""
    power = 1.0 - gamma
    if not (gamma == 0.5 and const >= 0.0):
        floor = _FLOOR * gap / (1.0 + abs(rate) * gap)
        if const < 0.0 and gamma < 0.5:
            # Zero reflects only in the layer where volatility outweighs the drift.
            layer = (0.05 * (1.0 - 2.0 * gamma) * sigma * sigma / -const) ** (1 / (1 - 2 * gamma))
            floor = min(floor, max((layer**power / (sigma * power)) ** 2, 0.01 * floor))
        unit = _volatility(sigma, gamma, y)
        speed = math.inf
        if y > 0.0:
            speed = max(
                (unit / y) ** 2 / _NOISE_LIMIT,
                (abs(rate) + gamma * abs(const / y - rate)) / _SLOPE_LIMIT,
            )
        reachable = gamma < 1.0 or abs(const) * floor > 0.02 * y
        if not (bottom and reachable and speed * floor > 1.0):
            # Heun's scheme, which has weak order 2 when the noise is additive.
            h = min(h, 1.0 / speed)
            shock = math.sqrt(h) * rng.standard_normal()
            drift, _ = _drift(const, rate, unit, gamma, y)
            guess = _moved(unit, gamma, y, drift * h + shock)
            later, _ = _drift(const, rate, _volatility(sigma, gamma, guess), gamma, guess)
            return _moved(unit, gamma, y, 0.5 * (drift + later) * h + shock), h
        h = min(h, floor)
        if gamma >= 1.0:
            noise = unit * math.sqrt(h) * rng.standard_normal()
            return max(y + (const - rate * y) * h + noise, 0.0), h
    # z^2 is a square-root process whose dimension varies with y, unless gamma is 1/2.
    scale = sigma * power
    if gamma == 0.5:
        square = _bessel_step(rng, y / (scale * scale), const / (scale * scale), rate, h)
        return square * scale * scale, h
    square = (y**power / scale) ** 2
    typical = (scale * scale * (square + 0.25 * h)) ** (0.5 / power) + 0.5 * max(const, 0.0) * h
    driftless = (1.0 - 2.0 * gamma) / power
    dimension = driftless + 2.0 * const * typical ** (1.0 - 2.0 * gamma) / (sigma * scale)
    if gamma < 0.5:
        dimension = max(dimension, 0.1 * driftless)
    square = _bessel_step(rng, square, dimension, 2.0 * power * rate, h)
    return (scale * scale * square) ** (0.5 / power), h


# Columns of the array that describes each threshold as seen from below (side 0) and above (1):
# the volatility, the drift away from it and the slope of that drift, and the step near it.
_UNIT, _AWAY, _SLOPE, _STEP = range(4)


@subroutine
def _fill_sides(table: FloatArray, consts: FloatArray, gamma: float, sides: FloatArray) -> None:
    for k in range(table.shape[0] - 1):
        level, speed = table[k, UPPER], 0.0
        for side in range(2):
            j = k + side
            sigma, other = table[j, SIGMA], table[j, UPPER if side else LOWER]
            unit = _volatility(sigma, gamma, level)
            drift, slope = _drift(consts[j], table[j, RATE], unit, gamma, level)
            sides[k, side, _UNIT], sides[k, side, _SLOPE] = unit, slope
            sides[k, side, _AWAY] = drift if side else -drift
            speed = max(speed, drift * drift / _DRIFT_LIMIT, abs(slope) / _SLOPE_LIMIT)
            if gamma > 0.0:
                speed = max(speed, (unit / level) ** 2 / _NOISE_LIMIT)
            if 0 < j < table.shape[0] - 1:
                speed = max(speed, _ROOM / _distance(sigma, gamma, level, other) ** 2)
        sides[k, 0, _STEP] = sides[k, 1, _STEP] = 1.0 / speed


@kernel
def exact_paths(
    rng: np.random.Generator,
    table: FloatArray,
    intercepts: FloatArray,
    exponent: float | None,
    levels: FloatArray,
    gaps: FloatArray,
    longest: float,
    sides: FloatArray,
    paths: FloatArray,
    place: tuple[int, int, float],
    steps: int,
) -> tuple[int, int, float]:
    """Fill ``paths``, in steps no longer than ``longest``.

    ``exponent`` is ``gamma``, or None for 0, so that numba need not compile `_power_step`.
    """
    gamma = 0.0 if exponent is None else exponent
    count, varying = table.shape[0], intercepts.shape[0] > 1
    _fill_sides(table, intercepts[0], gamma, sides)
    cached_h, cached_regime, reach, variance = -1.0, -1, 0.0, 0.0
    done, first, left = place
    for path in range(done, levels.size):
        y = levels[path]
        for i in range(first, gaps.size):
            row = i if varying else 0
            if varying:
                _fill_sides(table, intercepts[row], gamma, sides)
            left = min(left, gaps[i])
            while left > 0.0 and abs(y) < math.inf and steps > 0:
                steps -= 1
                j = _regime(table, y)
                const, rate, sigma = intercepts[row, j], table[j, RATE], table[j, SIGMA]
                h = min(left, longest)
                if y == table[j, UPPER]:
                    h = min(h, sides[j, 0, _STEP])
                    root = math.sqrt(h)
                    z = root * _leave_threshold(
                        rng, table[j, RISE], sides[j, 1, _AWAY] * root, sides[j, 1, _SLOPE] * h,
                        sides[j, 0, _AWAY] * root, sides[j, 0, _SLOPE] * h,
                    )  # fmt: skip
                    y = _moved(sides[j, int(z > 0.0), _UNIT], gamma, y, z)
                    left -= h
                    continue
                if y == 0.0 and gamma >= 0.5 and const <= 0.0:
                    break

                # A step is short near a threshold, and elsewhere unlikely to reach one.
                below = above = math.inf
                for side in range(2):
                    k = j - side
                    if not 0 <= k < count - 1:
                        continue
                    level = table[k, UPPER]
                    room = abs(_distance(sigma, gamma, y, level))
                    below, above = (room, above) if side else (below, room)
                    if h > sides[k, side, _STEP]:
                        middle = 0.5 * (y + level)
                        unit = _volatility(sigma, gamma, middle)
                        drift, _ = _drift(const, rate, unit, gamma, middle)
                        toward = max(-drift if side else drift, -sides[k, side, _AWAY], 1e-300)
                        if room == math.inf:
                            room = (level - y) / sides[k, side, _UNIT]
                        safe = room * min(room / _ROOM, 0.2 / toward)
                        h = min(h, max(safe, sides[k, side, _STEP]))

                if exponent is None:
                    if h != cached_h or j != cached_regime:
                        change = math.expm1(-rate * h)
                        cached_h, cached_regime = h, j
                        reach = -change / rate if rate else h
                        variance = reach * (1.0 + 0.5 * change)
                    noise = sigma * math.sqrt(variance) * rng.standard_normal()
                    end = y + (const - rate * y) * reach + noise
                    if math.isnan(end):
                        end = math.copysign(math.inf, const - rate * y)
                else:
                    end, h = _power_step(rng, const, rate, sigma, gamma, y, h, gaps[i], j == 0)

                # A Brownian bridge meets a level with probability exp(-2 before after / h).
                for side in range(2):
                    k = j - side
                    if not 0 <= k < count - 1:
                        continue
                    level = table[k, UPPER]
                    before = below if side else above
                    after = (1 - 2 * side) * _distance(sigma, gamma, end, level)
                    rarity = 2.0 * before * after / h
                    if rarity > 25.0:
                        continue
                    if after > 0.0:
                        # The drift's slope bends the bridge, to first order by this much.
                        slope = sides[k, side, _SLOPE]
                        middle = sides[k, side, _AWAY] + 0.5 * slope * (before + after)
                        bend = middle * slope * h * h / (before + after + math.sqrt(h))
                        if rarity * (1.0 - min(bend, 0.5) / 2.0) > rng.standard_exponential():
                            continue
                    if abs(after) < math.inf and before < math.inf:
                        ratio = _passage_ratio(before, abs(after), h, rng.standard_normal())
                        if rng.random() * (1.0 + ratio) > 1.0:
                            ratio = 1.0 / ratio
                        end, h = level, h * before * ratio / (before * ratio + abs(after))
                    break
                y = end
                left -= h
            if steps <= 0:
                levels[path] = y
                return path, i, left
            paths[path, i], left, steps = y, math.inf, steps - 1
        first = 0
    return levels.size, first, left


@kernel
def chain_paths(
    rng: np.random.Generator,
    table: FloatArray,
    intercepts: FloatArray,
    gamma: float,
    power: int,
    binary: bool,
    levels: FloatArray,
    gaps: FloatArray,
    counts: FloatArray,
    paths: FloatArray,
    place: tuple[int, int, float],
    steps: int,
) -> tuple[int, int, float]:
    """Fill ``paths`` by Euler's scheme, with ``counts`` equal steps in each gap.

    The plain chain has boundary condition A (``power`` 2). For B (1) the part of a step beyond a
    threshold is rescaled to the volatility there. For C (0) a step into lower volatility also
    passes only with the ratio of the two as its probability, and is otherwise mirrored.
    """
    done, first, left = place
    for path in range(done, levels.size):
        y = levels[path]
        for i in range(first, gaps.size):
            row = i if intercepts.shape[0] > 1 else 0
            h = gaps[i] / counts[i]
            root = math.sqrt(h)
            absorbs = gamma >= 0.5 and intercepts[row, 0] <= 0.0
            left = min(left, counts[i])
            taken = min(int(left), steps)
            for _ in range(taken):
                if not abs(y) < math.inf:
                    break
                j = _regime(table, y)
                shock = (1.0 if rng.random() < 0.5 else -1.0) if binary else rng.standard_normal()
                drift = intercepts[row, j] - table[j, RATE] * y
                y += drift * h + _volatility(table[j, SIGMA], gamma, y) * root * shock
                for _ in range(0 if power == 2 else 100):
                    entered = j + int(y > table[j, UPPER]) - int(j > 0 and y < table[j, LOWER])
                    if entered == j:
                        break
                    level = table[min(j, entered), UPPER]
                    ratio = table[entered, SIGMA] / table[j, SIGMA]
                    if power == 0 and rng.random() > ratio:
                        y = level - (y - level)
                    else:
                        y, j = level + (y - level) * ratio, entered
                if gamma > 0.0 and y < 0.0:
                    y = 0.0 if absorbs else -y
            if taken == steps:
                levels[path] = y
                return path, i, left - taken
            paths[path, i], left, steps = y, math.inf, steps - taken - 1
        first = 0
    return levels.size, first, left
