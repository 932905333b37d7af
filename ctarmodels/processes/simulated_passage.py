"""The law of a first passage time, from simulated paths that may cross between their steps.

A path with a derivative is interpolated. One without is a Brownian bridge over each step: from the
distances ``d0`` and ``d1``, with a variance ``v``, it meets the level with probability
``exp(-2 d0 d1 / v)``. Past the simulated horizon, a stationary process has a constant hazard.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import interpolate

from ctarmodels._typing import FloatArray
from ctarmodels.engines import dynamics
from ctarmodels.numerics import linear
from ctarmodels.processes.origin import Origin

#: Steps grow by this factor, up to a share of the fastest time constant.
_GROWTH, _SHORT_STEP, _LONG_STEP = 1.04, 0.1, 0.3
#: This many pilot paths choose the horizon, between these numbers of steps.
_PILOTS, _FEWEST_STEPS, _MOST_STEPS = 100, 64, 100_000
#: All paths together take this many steps, unless that leaves each with fewer than these.
_BUDGET, _ASSURED_STEPS = 50_000_000, 2000
#: The most values that are held at once.
_CHUNK = 1_000_000
#: The fewest late passages from which a constant hazard is estimated, and the slowest time
#: constants that must have gone by before them.
_LATE, _SETTLED = 30, 2.0
#: A root this many times as fast as all others is *stiff*: the steps do not resolve it.
_STIFF = 50.0
#: Minus zeta(1/2). A stiff root in effect moves the level away by this many mean free paths.
_MILNE = 1.4603545
#: The weight of the last squared step in a path's own estimate of its volatility.
_RECENT = 0.1


@dataclass(frozen=True, eq=False)
class SimulatedPassage:
    """The increasing ``times`` at which some of ``count`` paths passed, up to the ``horizon``.

    The others pass at a constant ``hazard``, or where that is NaN, at times that are unknown.
    """

    times: FloatArray
    count: int
    horizon: float
    hazard: float

    @property
    def left(self) -> float:
        """The share of the paths that had not passed by the horizon."""
        return 1 - len(self.times) / self.count

    @property
    def probability(self) -> float:
        return math.nan if self.left and math.isnan(self.hazard) else 1.0

    @property
    def mean(self) -> float:
        later = self.left * (self.horizon + 1 / self.hazard) if self.left else 0.0
        return float(self.times.sum() / self.count + later)

    def cdf(self, times: FloatArray) -> FloatArray:
        found = np.searchsorted(self.times, times, side="right") / self.count
        if self.left:
            late = times > self.horizon
            found[late] = 1 - self.left * np.exp(-self.hazard * (times[late] - self.horizon))
        return found

    def quantile(self, chances: FloatArray) -> FloatArray:
        ranks = np.ceil(chances * self.count).astype(int) - 1
        late, found = ranks >= len(self.times), np.empty(len(chances))
        found[~late] = self.times[ranks[~late]]
        found[late] = self.horizon + np.log(self.left / (1 - chances[late])) / self.hazard
        return found


def simulate(
    origin: Origin, level: float, count: int, rng: np.random.Generator
) -> SimulatedPassage:
    """Follow ``count`` paths until nearly all have passed, or for as long as is affordable."""
    most = int(np.clip(_BUDGET // count, _ASSURED_STEPS, _MOST_STEPS))
    gaps, steps = _gaps(origin, level, most), _FEWEST_STEPS
    while 2 * steps < most and np.inf in _passages(origin, level, gaps[:steps], _PILOTS, rng):
        steps *= 2
    gaps = gaps[: 2 * steps]
    parts = np.array_split(np.arange(count), 1 + count * len(gaps) // _CHUNK)
    times = np.sort(np.concatenate([_passages(origin, level, gaps, len(x), rng) for x in parts]))
    horizon = float(gaps.sum())
    return SimulatedPassage(times[times < np.inf], count, horizon, _hazard(origin, times, horizon))


def _hazard(origin: Origin, times: FloatArray, horizon: float) -> float:
    """The constant hazard, estimated as late passages over time at risk; NaN if there is none."""
    if origin.has_trend or not dynamics.is_stationary(origin.regimes):
        return math.nan
    passed, decays = times[times < np.inf], dynamics.rates(origin.regimes)[0]
    since = min(horizon / 2, passed[-10 * _LATE :].min(initial=np.inf))
    if len(passed) < 0.99 * len(times) and not origin.regimes.powers:
        since = max(since, _SETTLED / decays[decays > 0].min(initial=np.inf))
    if (late := np.count_nonzero(passed > since)) < _LATE:
        return math.nan
    return float(late / (np.clip(times, since, horizon) - since).sum())


def _is_coarse(origin: Origin) -> bool:
    """Whether the steps are long: the gaps between observations, or costly steps of the filter."""
    return origin.stepwise or origin.batch.extension is not None


def _root_moduli(origin: Origin) -> FloatArray:
    return np.sort(np.abs([linear.roots(a) for a in origin.regimes.a]))


def _is_stiff(origin: Origin) -> bool:
    """Whether every regime has a stiff root, in a linear drift and a path with a derivative."""
    regimes = origin.regimes
    if origin.readout[-1] or regimes.powers or regimes.switching.rule.derivative:
        return False
    return bool(regimes.a[:, 0].min() > _STIFF * _root_moduli(origin)[:, -2].max())


def _gaps(origin: Origin, level: float, count: int) -> FloatArray:
    """The steps: the observations' gaps if the law depends on them, and else growing from short."""
    if origin.stepwise:
        return np.full(count, origin.gap)
    rate = _root_moduli(origin)[:, -2].max() if _is_stiff(origin) else origin.fastest_rate(level)
    share = _LONG_STEP if _is_coarse(origin) else _SHORT_STEP
    longest = share / rate if rate else 1e4 * origin.gap
    first = min(longest, origin.gap) / 50
    return np.minimum(first * _GROWTH ** np.minimum(np.arange(count), 2000), longest)


def _passages(
    origin: Origin, level: float, gaps: FloatArray, count: int, rng: np.random.Generator
) -> FloatArray:
    """Each path's time of passage, or infinity."""
    with np.errstate(all="ignore"):  # A path may explode, before or after it has passed.
        paths, times = origin.paths(gaps, count, rng), np.append(0.0, gaps.cumsum())
        distances = (paths - level) * np.where(paths[:, :1] < level, -1.0, 1.0)
        if origin.readout[-1]:
            variances = _variances(origin, paths, times, level, origin.readout[-1])
            return _rough_passages(distances, times, variances, rng)
        found = _smooth_passages(distances, times, _is_coarse(origin))
        if not (_is_stiff(origin) and origin.readout[-2]):
            return found
        # Over steps that are long against the fast root, the path is that of a diffusion.
        fast = origin.regimes.a[:, 0]
        variances = _variances(origin, paths, times, level, origin.readout[-2] / fast)
        spans = gaps * fast[origin.regimes.regime_of(np.array(level))]
        shifts = _MILNE * np.sqrt(variances / (2 * spans))
        distances += np.column_stack([shifts[:, 0], shifts])
        variances = np.where(spans > 2, variances, 1e-20 * variances)
        return np.minimum(found, _rough_passages(distances, times, variances, rng))


def _smooth_passages(distances: FloatArray, times: FloatArray, coarse: bool) -> FloatArray:
    """A path with a derivative is a line between close times, and a spline between others."""
    if coarse:
        fine = np.interp(np.arange(4 * len(times) - 3) / 4, np.arange(len(times)), times)
        distances = np.clip(np.nan_to_num(distances, nan=1e100), -1e100, 1e100)
        distances, times = interpolate.CubicSpline(times, distances, axis=1)(fine), fine
    crossed = distances[:, 1:] <= 0
    rows, step = np.arange(len(crossed)), crossed.argmax(axis=1)
    before, after = distances[rows, step], distances[rows, step + 1]
    found = times[step] + np.diff(times)[step] * before / (before - after)
    return np.where(crossed[rows, step], found, np.inf)


def _rough_passages(
    distances: FloatArray, times: FloatArray, variances: FloatArray, rng: np.random.Generator
) -> FloatArray:
    """Over each step the path is a Brownian bridge that gains ``variances``."""
    costs = 2 * distances[:, :-1] * distances[:, 1:] / variances
    crossed = costs <= rng.standard_exponential(costs.shape)
    rows = np.flatnonzero(crossed.any(axis=1))
    step, found = crossed[rows].argmax(axis=1), np.full(len(crossed), np.inf)
    before, after = (np.abs(distances[rows, step + k]) + 1e-150 for k in (0, 1))
    # Given a crossing, the time before it over the time after it is inverse Gaussian.
    odds = rng.wald(np.clip(before / after, 1e-9, 1e6), before**2 / variances[rows, step] + 1e-12)
    found[rows] = times[step] + np.diff(times)[step] * odds / (1 + odds)
    return found


def _variances(
    origin: Origin, paths: FloatArray, times: FloatArray, level: float, gain: float | FloatArray
) -> FloatArray:
    """The variance of each step near the level, if the noise is ``gain`` times sigma."""
    regimes = replace(origin.regimes, sigma=origin.regimes.sigma * gain)
    shocks = origin.batch.shocks
    keys = origin.keys(paths, times)[:, :-1]
    if not origin.held:
        keys = level + 1e-9 * (keys - level) + np.sign(keys - level) * abs(np.spacing(level))
    scale = np.diff(times)
    near = np.broadcast_to(float(level), keys.shape)
    variances = regimes.volatility(near, keys) ** 2 * scale
    if not shocks.rule.blocks:
        return variances
    # A moving volatility is read from the path's own recent steps.
    own = regimes.volatility(paths[:, :-1], origin.keys(paths, times)[:, :-1]) ** 2 * scale
    now = np.full((len(paths), 1), shocks.factor(origin.memory.parts))
    squares = np.diff(paths) ** 2 / own
    from scipy.signal import lfilter  # It is slow to import.

    return variances * lfilter([0, _RECENT], [1, _RECENT - 1], squares, zi=now)[0]
