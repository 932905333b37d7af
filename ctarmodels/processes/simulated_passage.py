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

from ctarmodels._checks import check_simulation_size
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
CHUNK = 1_000_000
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
    Paths that are looked at pass at multiples of ``monitor``. Between two levels, a share
    ``upper_probability`` of them leave at the top.
    """

    times: FloatArray
    count: int
    horizon: float
    hazard: float
    monitor: float = 0.0
    upper_probability: float = math.nan

    @property
    def _decay(self) -> float:
        """The rate at which the paths that are left fall in number."""
        if not self.monitor:
            return self.hazard
        return -math.log1p(-min(self.hazard * self.monitor, 1 - 1e-15)) / self.monitor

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
            found[late] = 1 - self.left * np.exp(-self._decay * (times[late] - self.horizon))
        return found

    def quantile(self, chances: FloatArray) -> FloatArray:
        ranks = np.ceil(chances * self.count).astype(int) - 1
        late, found = ranks >= len(self.times), np.empty(len(chances))
        found[~late] = self.times[ranks[~late]]
        waits = np.log(self.left / (1 - chances[late])) / self._decay
        if self.monitor:
            waits = self.monitor * np.ceil(waits / self.monitor)
        found[late] = self.horizon + waits
        return found


def simulate(
    origin: Origin, levels: FloatArray, monitor: float, count: int, rng: np.random.Generator
) -> SimulatedPassage:
    """Follow ``count`` paths until nearly all have passed, or for as long as is affordable.

    There are one or two ``levels``. A ``monitor`` of zero means that the path is always watched.
    """
    most = int(np.clip(_BUDGET // count, _ASSURED_STEPS, _MOST_STEPS))
    if monitor:
        step, stride = _steps_in_a_look(origin, monitor)
        check_simulation_size(stride * _FEWEST_STEPS, 20.0 * count * stride * _FEWEST_STEPS)
        gaps = np.full(max(most // stride, _FEWEST_STEPS), monitor)
    else:
        gaps, stride = _gaps(origin, levels, most), 1

    def follow(steps: int, paths: int) -> FloatArray:
        if not monitor:
            return _passages(origin, levels, gaps[:steps], paths, rng)
        short = np.full(steps * stride, step)
        return monitor * _looks(origin, levels, short, stride, paths, rng)

    steps = _FEWEST_STEPS
    while 2 * steps < len(gaps) and np.inf in follow(steps, _PILOTS).min(axis=0):
        steps *= 2
    steps = min(2 * steps, len(gaps))
    parts = np.array_split(np.arange(count), min(1 + count * steps * stride // CHUNK, count))
    each = np.hstack([follow(steps, len(x)) for x in parts])
    order = np.argsort(each.min(axis=0), kind="stable")
    times, horizon = each.min(axis=0)[order], monitor * steps or float(gaps[:steps].sum())
    passed, upper = times < np.inf, math.nan
    if len(levels) == 2 and passed.any():
        # The paths that are left divide as the later half of the others did.
        tops = each.argmin(axis=0)[order][passed]
        upper = (tops.sum() + (count - len(tops)) * tops[len(tops) // 2 :].mean()) / count
    hazard = _hazard(origin, times, horizon, monitor, confined=len(levels) == 2)
    return SimulatedPassage(times[passed], count, horizon, hazard, monitor, float(upper))


def _steps_in_a_look(origin: Origin, monitor: float) -> tuple[float, int]:
    """The length of a step, and the number of them from one look to the next."""
    if not origin.stepwise:  # A trend in the drift is held over a step.
        stride = math.ceil(monitor / longest_step(origin)) if origin.has_trend else 1
        return monitor / stride, stride
    stride = max(round(monitor / origin.gap), 1)
    if abs(monitor / (stride * origin.gap) - 1) > 0.05:  # Months differ in length.
        raise ValueError(
            "With dist, volatility, a delay or lags the process moves from one observation to the "
            f"next, so monitor must be a multiple of their gap, {origin.gap:.6g}, not {monitor:g}."
        )
    return origin.gap if origin.held or origin.regimes.gap else monitor / stride, stride


def _distances(paths: FloatArray, levels: FloatArray) -> list[FloatArray]:
    """To each level: from the side of the path's start, or for a pair from between them."""
    if len(levels) == 2:
        return [paths - levels[0], levels[1] - paths]
    return [(paths - levels[0]) * np.where(paths[:, :1] < levels[0], -1.0, 1.0)]


def _looks(
    origin: Origin,
    levels: FloatArray,
    gaps: FloatArray,
    stride: int,
    count: int,
    rng: np.random.Generator,
) -> FloatArray:
    """For each level and path, the number of the first look that finds it passed, or infinity."""
    with np.errstate(all="ignore"):
        paths = origin.paths(gaps, count, rng)[:, ::stride]
        seen = np.array(_distances(paths, levels))[..., 1:] <= 0
    return np.where(seen.any(axis=2), seen.argmax(axis=2) + 1, np.inf)


def _hazard(
    origin: Origin, times: FloatArray, horizon: float, monitor: float, confined: bool
) -> float:
    """The constant hazard, estimated as late passages over time at risk; NaN if there is none."""
    if origin.has_trend or not (confined or dynamics.is_stationary(origin.regimes)):
        return math.nan
    passed, decays = times[times < np.inf], dynamics.rates(origin.regimes)[0]
    since = min(horizon / 2, passed[-10 * _LATE :].min(initial=np.inf))
    if len(passed) < 0.99 * len(times) and not origin.regimes.powers:
        since = max(since, _SETTLED / decays[decays > 0].min(initial=np.inf))
    if monitor:  # Many paths pass at one look, and those at this one count as late.
        since = monitor * (math.ceil(since / monitor - 1e-9) - 1)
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


def longest_step(origin: Origin, level: float | None = None) -> float:
    """A share of the fastest time constant, at the start and at a ``level``."""
    if _is_stiff(origin):
        rate = _root_moduli(origin)[:, -2].max()
    else:
        rate = origin.fastest_rate(origin.level if level is None else level)
    share = _LONG_STEP if _is_coarse(origin) else _SHORT_STEP
    return share / rate if rate else 1e4 * origin.gap


def _gaps(origin: Origin, levels: FloatArray, count: int) -> FloatArray:
    """The steps: the observations' gaps if the law depends on them, and else growing from short."""
    if origin.stepwise:
        return np.full(count, origin.gap)
    longest = min(longest_step(origin, level) for level in levels)
    first = min(longest, origin.gap) / 50
    return np.minimum(first * _GROWTH ** np.minimum(np.arange(count), 2000), longest)


def _passages(
    origin: Origin, levels: FloatArray, gaps: FloatArray, count: int, rng: np.random.Generator
) -> FloatArray:
    """For each level and path, the time of passage, or infinity."""
    found = np.full((len(levels), count), np.inf)
    with np.errstate(all="ignore"):  # A path may explode, before or after it has passed.
        paths, times = origin.paths(gaps, count, rng), np.append(0.0, gaps.cumsum())
        for own, level, distances in zip(found, levels, _distances(paths, levels), strict=True):
            if not origin.readout[-1]:
                own[:] = _smooth_passages(distances, times, _is_coarse(origin))
            variances, margins = roughness(origin, paths, times, level)
            if variances is not None:
                further = distances + np.column_stack([margins[:, 0], margins])
                np.minimum(own, _rough_passages(further, times, variances, rng), out=own)
            own[distances[:, 0] < 0] = 0.0  # A hidden start may lie outside a pair of levels.
    return found


def roughness(
    origin: Origin, paths: FloatArray, times: FloatArray, level: float | FloatArray
) -> tuple[FloatArray | None, FloatArray]:
    """Each step's variance as a Brownian bridge near ``level``, or None if the path is smooth.

    The second result is how far such a bridge must pass a level for the path itself to meet it.
    """
    margins = np.broadcast_to(0.0, paths[:, 1:].shape)
    if origin.readout[-1]:
        return _variances(origin, paths, times, level, origin.readout[-1]), margins
    if not (_is_stiff(origin) and origin.readout[-2]):
        return None, margins
    # Over steps that are long against the fast root, the path is that of a diffusion.
    fast = origin.regimes.a[:, 0]
    variances = _variances(origin, paths, times, level, origin.readout[-2] / fast)
    spans = np.diff(times) * fast[origin.regimes.regime_of(np.array(level))]
    margins = _MILNE * np.sqrt(variances / (2 * spans))
    return np.where(spans > 2, variances, 1e-20 * variances), margins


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
    origin: Origin,
    paths: FloatArray,
    times: FloatArray,
    level: float | FloatArray,
    gain: float | FloatArray,
) -> FloatArray:
    """The variance of each step near the level, if the noise is ``gain`` times sigma."""
    regimes = replace(origin.regimes, sigma=origin.regimes.sigma * gain)
    shocks = origin.batch.shocks
    keys = origin.keys(paths, times)[:, :-1]
    if not origin.held:
        keys = level + 1e-9 * (keys - level) + np.sign(keys - level) * abs(np.spacing(level))
    scale = np.diff(times)
    near = np.broadcast_to(level, keys.shape)
    variances = regimes.volatility(near, keys) ** 2 * scale
    if not shocks.rule.blocks:
        return variances
    # A moving volatility is read from the path's own recent steps.
    own = regimes.volatility(paths[:, :-1], origin.keys(paths, times)[:, :-1]) ** 2 * scale
    now = np.full((len(paths), 1), shocks.factor(origin.memory.parts))
    squares = np.diff(paths) ** 2 / own
    from scipy.signal import lfilter  # It is slow to import.

    return variances * lfilter([0, _RECENT], [1, _RECENT - 1], squares, zi=now)[0]
