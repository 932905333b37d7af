"""Simulation for fat tails, changing volatility and any `Extension`.

At order 1 each value is drawn from its exact law. Otherwise, and with regressors, shocks that are
not Brownian come once in each gap: the value is the filter's predicted mean plus its standard
deviation times a shock. Brownian paths do the same in many short steps, unless the process is
linear over the whole gap. Each ``batch`` here has one lane.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ctarmodels._checks import MAX_SIMULATED_VALUES, check_simulation_size
from ctarmodels._typing import FloatArray
from ctarmodels.engines import dynamics
from ctarmodels.engines.diffusion.recursion import exact_paths
from ctarmodels.engines.moments.recursion import FEW_STEPS, Memory, Recursion, can_follow
from ctarmodels.engines.moments.track import Track
from ctarmodels.numerics import linear
from ctarmodels.specification.coefficients import Batch, Extension, Regimes
from ctarmodels.specification.observation import Window

#: The least and most gaps of a burn-in, and the time constants that it should cover.
_BURN_IN, _LONGEST_BURN_IN, _TIME_CONSTANTS = 300, 5000, 20

#: The most values that are held at once besides the result.
_CHUNK = 2_000_000

#: The fewest short steps in a gap; the number in a third of the fastest time constant; and the same
#: number per squared log ratio of the volatilities at a threshold.
_SUBSTEPS, _PER_STEP, _AT_A_JUMP = 12, 5, 150
#: The points that are averaged over a window. The variance of their mean is within 0.2%.
_PER_WINDOW = 16


class FixedNormals:
    """Stands in for a generator where paths must move continuously with the parameters.

    It gives the same normal numbers each time, with this ``sign``.
    """

    def __init__(self, sign: float) -> None:
        self._sign, self._rng = sign, np.random.default_rng(0)

    def standard_normal(self, size: tuple[int, ...]) -> FloatArray:
        return self._sign * self._rng.standard_normal(size)


def fresh_paths(
    batch: Batch,
    state: FloatArray | None,
    gaps: FloatArray,
    count: int,
    rng: np.random.Generator,
    outside: FloatArray | None = None,
) -> FloatArray:
    """``count`` paths of one lane from ``state``, or else near its stationary law if it has one.

    Any ``outside`` threshold variable has a value for each time.
    """
    shocks, values, regimes = batch.shocks, batch.shock_values[0], batch[0]
    typical = float(np.median(gaps)) if len(gaps) else 1.0
    parts = np.array([shocks.rule.rest, 0.0])
    if shocks.rule.sigma_link is not None:
        # At a persistence of almost one, GARCH is nearly always about this far below its mean.
        alpha, decay = values[0], -np.expm1(-values[1] * typical)
        parts[0] = 3 * decay / alpha**2 if decay < 0.01 * alpha**2 else 1.0
    usual = replace(regimes, sigma=regimes.sigma * np.sqrt(shocks.factor(parts)))
    settles = state is None and dynamics.is_stationary(regimes)
    burn = _burn_in(regimes, typical, shocks.brownian) if settles else np.empty(0)
    if state is None:
        states = dynamics.draw_starts(usual, count, rng)
    else:
        states = np.tile(state, (count, 1))
    gaps = np.append(burn, gaps)
    check_simulation_size(0, 20.0 * count * len(gaps))
    track = Track(np.zeros(len(gaps) + 1), gaps, np.empty((len(gaps) + 1, 0)))
    reading = batch.hidden or batch.extension
    readout = np.append(1.0, () if reading is None else reading.b[0])
    starts, switching = states[:, : len(readout)] @ readout, regimes.switching
    if switching.held:
        times = np.append(0.0, gaps.cumsum())
        keys, reads = switching.in_paths(times, starts[:1])
        if outside is not None:
            # Before its start, the variable runs as it does after it.
            keys = switching.variable(times, times, np.pad(outside, (len(burn), 0), "symmetric"))
        track = track._replace(keys=keys, reads=reads)
    memory = Memory(np.median(states, axis=0), np.zeros((regimes.order,) * 2), parts)
    paths, size = np.empty((count, len(gaps) + 1 - len(burn))), max(_CHUNK // (len(gaps) + 1), 1)
    for first in range(0, count, size):
        rows = slice(first, first + size)
        own = states[rows]
        drawn = continued_paths(batch, memory, track, typical, len(own), rng, own)
        paths[rows] = np.column_stack([starts[rows], drawn])[:, len(burn) :]
    return paths


def fresh_averages(
    batch: Batch,
    window: Window,
    state: FloatArray | None,
    gaps: FloatArray,
    count: int,
    rng: np.random.Generator,
    outside: FloatArray | None,
) -> FloatArray:
    """`fresh_paths` of means over a ``window``, the first of which opens at the start."""
    if batch.extension is None and (batch.a.shape[1] > 1 or batch.positive):
        regimes = batch[0]
        plain = Extension(regimes.gammas, 0 * regimes.thresholds, np.empty(0), np.zeros(()))
        batch = replace(batch, extension=plain[None])
    outside = None if outside is None else np.append(outside[0], outside)
    arguments = np.append(window.length, gaps), count, rng, outside
    return fresh_paths(replace(batch, window=window), state, *arguments)[:, 1:]


def _burn_in(regimes: Regimes, typical: float, brownian: bool) -> FloatArray:
    """The gaps over which a path reaches its stationary law."""
    if regimes.extension is None:
        return np.full(_BURN_IN, typical)
    if brownian and dynamics.has_known_law(regimes):
        return np.empty(0)
    decays = dynamics.rates(regimes)[0]
    span = _TIME_CONSTANTS / decays[decays > 0].min(initial=np.inf) or _BURN_IN * typical
    if brownian and not regimes.switching.held:
        return np.full(_TIME_CONSTANTS, min(span, _LONGEST_BURN_IN * typical) / _TIME_CONSTANTS)
    steps = (span + 2 * regimes.switching.delay) / typical
    return np.full(int(np.clip(steps, _BURN_IN, _LONGEST_BURN_IN)), typical)


def continued_paths(
    batch: Batch,
    memory: Memory,
    track: Track,
    typical: float,
    count: int,
    rng: np.random.Generator,
    states: FloatArray | None = None,
    exact: bool = True,
) -> FloatArray:
    """``count`` paths of one lane along ``track``, from ``memory`` or from these ``states``.

    Unless they are ``exact``, they follow the moment filter's law even at order 1, if it has one.
    """
    regimes, shocks, exact = batch[0], batch.shocks, exact or not can_follow(batch)
    linear_in_gaps = not (regimes.positive or regimes.powers) and (
        regimes.count == 1 or (regimes.switching.held and can_follow(batch))
    )
    if exact and regimes.order == 1 and not (linear_in_gaps or batch.window or track.exog.size):
        return exact_paths(
            batch, memory, track, count, rng, None if states is None else states[:, 0]
        )
    whole = linear_in_gaps or (batch.window and batch.switching.held)
    if batch.extension is None or whole or not shocks.brownian:
        size, shape = (count, len(track.gaps)), shocks.shape(batch.shock_values[0])
        recursion = Recursion.after(memory, batch, track, typical)
        return recursion.paths(shocks.law.draw(rng, size, *shape), states)
    if states is None:
        states = linear.draw_states(memory.mean, memory.covariance, count, rng)
    extension = batch.extension
    if batch.window is not None:
        paths = _averaged(batch, memory, track, typical, states, rng, exact)
    elif regimes.noise_alone and not isinstance(rng, FixedNormals):
        intercepts = regimes.intercepts(track.exog[:-1]) if track.exog.size else None
        plain = replace(regimes, extension=None)
        paths = dynamics.simulate(plain, states.copy(), track.gaps, rng, intercepts)
    else:
        quiet = replace(extension, noise_sd=np.zeros(1), hidden=extension.b.size > 0)
        known = memory._replace(covariance=0 * memory.covariance)
        run = replace(batch, extension=quiet), known, track, typical
        pace = Recursion.after(memory, batch, track, typical).pace[0, 0, 0]
        pace = max(pace, _pace_of_powers(*run, states))
        density = max(_PER_STEP * pace, _steps_across_sigmas(regimes, pace))
        counts = np.maximum(np.ceil(density * track.gaps - 1e-6), _SUBSTEPS)
        paths = _in_short_steps(*run, counts, states, rng)
    variances = extension.noise_sd[0] ** 2 + (track.known[1:] if len(track.known) else 0.0)
    if not np.any(variances):
        return paths
    return paths + np.sqrt(variances) * rng.standard_normal(paths.shape)


def _averaged(
    batch: Batch,
    memory: Memory,
    track: Track,
    typical: float,
    states: FloatArray,
    rng: np.random.Generator,
    exact: bool,
) -> FloatArray:
    """Means of Brownian paths over the midpoints of equal parts of each window, without noise."""
    assert batch.window is not None
    assert batch.extension is not None
    spans = batch.window.within(track.gaps)
    gaps = np.outer(spans / _PER_WINDOW, [0.5, *[1.0] * (_PER_WINDOW - 1), 0.5])
    gaps[:, 0] += track.gaps - spans
    rows = np.append(np.repeat(np.arange(len(spans)), _PER_WINDOW + 1), len(spans))
    fine = Track(track.values[rows], gaps.ravel(), track.exog[rows])
    extension = replace(batch.extension, noise_sd=np.zeros(1))
    point = replace(batch, window=None, extension=extension)
    paths, size = np.empty((len(states), len(spans))), max(_CHUNK // len(rows), 16)
    for first in range(0, len(states), size):
        own = states[first : first + size]
        drawn = continued_paths(point, memory, fine, typical, len(own), rng, own, exact)
        paths[first : first + size] = drawn.reshape(len(own), *gaps.shape)[:, :, :-1].mean(axis=2)
    return paths


def _steps_across_sigmas(regimes: Regimes, pace: float) -> float:
    """The steps per unit of time that keep the bias of a probability under 0.01 where sigma jumps.

    The bias falls as the root of the step, until a step is narrower than the transition.
    """
    assert regimes.extension is not None
    if regimes.order > 1 or regimes.switching.held or regimes.count == 1:
        return 0.0
    below, above = regimes.sides
    resolved = 2 * (np.maximum(below, above) / (regimes.extension.widths + 1e-100)) ** 2
    return float(np.minimum(_AT_A_JUMP * pace * np.log(above / below) ** 2, resolved).max())


def _pace_of_powers(
    batch: Batch, memory: Memory, track: Track, typical: float, states: FloatArray
) -> float:
    """Three times the fastest local rate of a drift with powers, at the levels of pilot paths."""
    regimes, gaps = batch[0], track.gaps[:50]
    if not (regimes.powers and len(gaps)):
        return 0.0
    early, counts = Track(*(x[: len(gaps) + 1] for x in track)), np.full(len(gaps), _SUBSTEPS)
    early = early._replace(gaps=gaps, reads=track.reads[: len(gaps)])
    rng, starts = np.random.default_rng(0), np.tile(np.median(states, axis=0), (16, 1))
    levels = _in_short_steps(batch, memory, early, typical, counts, starts, rng)
    levels = levels[np.isfinite(levels)]
    if not levels.size:
        return 0.0
    ends = np.quantile(levels, [0.1, 0.9])
    chords = (regimes.linearised(end, end + 1e-3 * (abs(end) or 1.0)) for end in ends)
    return min(3 * max(dynamics.rates(x)[1].max() for x in chords), 256 / typical)


def _in_short_steps(
    batch: Batch,
    memory: Memory,
    track: Track,
    typical: float,
    counts: FloatArray,
    states: FloatArray,
    rng: np.random.Generator,
) -> FloatArray:
    """Brownian paths that take ``counts`` equal steps in each gap."""
    check_simulation_size(counts.sum() * (1 + track.exog.shape[1]), 20 * len(states) * counts.sum())
    whole = counts.astype(np.int64)
    gap, ends = np.repeat(np.arange(len(whole)), whole), np.append(0, whole.cumsum())
    rows = np.append(gap, len(counts))
    fine = Track(track.values[rows], (track.gaps / counts)[gap], track.exog[rows])
    if len(track.keys):
        fine = fine._replace(keys=track.keys[gap], reads=ends[track.reads.astype(np.int64)][gap])
    # Paths run 16 at a time, unless that would pass the limit on a simulation's size.
    size = max(_CHUNK // len(rows), min(MAX_SIMULATED_VALUES // len(rows), 16), 1)
    paths = np.empty((len(states), len(counts)))
    for first in range(0, len(states), size):
        own, recursion = states[first : first + size], Recursion.after(memory, batch, fine, typical)
        recursion.steps = FEW_STEPS
        drawn = recursion.paths(rng.standard_normal((len(own), len(gap))), own)
        paths[first : first + size] = drawn[:, ends[1:] - 1]
    return paths
