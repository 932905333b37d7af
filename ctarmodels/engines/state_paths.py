"""Simulation of a process through its state ``(Y, DY, ..., D^(p-1) Y)``.

Within a regime a step is the exact normal transition of `numerics.linear`. With thresholds, each
gap is cut into *ticks*, the shortest steps, and a remainder. A *rung* is a step of ``2^r`` ticks; a
path takes the longest rung that cannot bring it to a threshold.
"""

from __future__ import annotations

import numpy as np

from ctarmodels._checks import check_simulation_size
from ctarmodels._typing import FloatArray, IntArray
from ctarmodels.engines.state_kernels import WHOLE, euler_chain, exact_steps
from ctarmodels.numerics.linear import (
    CHUNK,
    Linear,
    draw_states,
    increments,
    is_stationary,
    readout,
    roots,
    stationary_covariance,
)
from ctarmodels.numerics.threads import resume
from ctarmodels.specification.coefficients import Regimes

#: Near a threshold, a step is at most these shares of the fastest time constant and the usual gap.
_TICK_PER_TIME_CONSTANT = 0.05
_TICK_PER_GAP = 0.125
#: A rung is safe if this multiple of its drift plus so many standard deviations reach no threshold.
_DRIFT_MARGIN = 1.5
_DEVIATIONS = 5.0
#: Gaps that differ from a whole number of steps by this share of one step differ by rounding.
_ROUNDING = 1e-9


def simulate_states(
    regimes: Regimes,
    states: FloatArray,
    gaps: FloatArray,
    rng: np.random.Generator,
    intercepts: FloatArray | None = None,
    scheme: str = "exact",
    step: float | None = None,
    b: FloatArray | tuple[()] = (),
) -> FloatArray:
    """Advance each row of ``states`` in place, and return its level after each gap.

    This serves any order with one regime, and orders from 2 with thresholds, where the path is
    smooth and needs no boundary condition. An explosive path overflows to infinity or NaN.

    Parameters
    ----------
    intercepts
        ``(len(gaps), k)``, to replace each regime's ``const`` in each gap.
    scheme, step
        ``"exact"`` takes exact linear steps, which are short wherever a threshold is within reach.
        ``"euler"`` and ``"binary"`` are Hyndman's chains (5.2.2), which cut each gap into equal
        steps of at most ``step``.
    b
        Moving-average coefficients: the level that is returned is ``b(D) Y``.
    """
    if regimes.order == 1 and regimes.count > 1:
        raise ValueError("A threshold process of order 1 needs a boundary condition.")
    check_simulation_size(len(states) * len(gaps))
    gaps, moving = np.array(gaps, float), np.array(states, float, order="C")
    drive = np.array(regimes.const if intercepts is None else intercepts, float, order="C", ndmin=2)
    out, vector = np.empty((len(states), len(gaps))), readout(np.asarray(b), len(b) + 1)
    if scheme == "exact":
        _step_exactly(regimes, vector, moving, gaps, rng, drive, out)
    else:
        if scheme not in ("euler", "binary"):
            raise ValueError(f"scheme={scheme!r} is a chain for a CTARProcess of order 1.")
        if step is None:
            raise ValueError(f"scheme={scheme!r} needs step, the length of one step of the chain.")
        substeps = np.maximum(np.ceil(gaps / step - _ROUNDING), 1.0)
        check_simulation_size(out.size, len(states) * substeps.sum())
        coefficients = regimes.a, regimes.sigma, drive, regimes.thresholds, vector
        chain = gaps, substeps.astype(np.int64), scheme == "binary", moving, rng, out
        resume(euler_chain, (*coefficients, *chain), (0, 0, WHOLE), len(states))
    states[...] = moving
    return out


def simulate_linear(
    linear: Linear,
    gaps: FloatArray,
    repetitions: int,
    rng: np.random.Generator,
    state: tuple[FloatArray, FloatArray] | None = None,
) -> FloatArray:
    """Exact values of ``Z``, the process less its mean, after each gap; a row for each repetition.

    The paths start from a normal state with the mean and covariance in ``state``, or else from the
    stationary law. A gap of zero repeats the value before it, so a first one gives the start.
    """
    check_simulation_size(repetitions * max(len(gaps), len(linear.a)))
    if state is None:
        if not is_stationary(linear.a):
            raise ValueError("A process that is not stationary has no law to start from.")
        state = np.zeros(len(linear.a)), linear.sigma**2 * stationary_covariance(linear.a)
    states = draw_states(state[0], state[1], repetitions, rng)
    return simulate_states(centred_regime(linear), states, gaps, rng, b=linear.b)


def centred_regime(linear: Linear) -> Regimes:
    """The autoregression of ``linear`` as one regime, with a mean of zero."""
    a, sigma = np.array(linear.a, float, ndmin=2), np.array([linear.sigma], float)
    return Regimes(a, np.zeros(1), sigma, np.empty(0), np.empty((1, 0)))


def _step_exactly(
    regimes: Regimes,
    vector: FloatArray,
    states: FloatArray,
    gaps: FloatArray,
    rng: np.random.Generator,
    intercepts: FloatArray,
    out: FloatArray,
) -> None:
    """Cut the gaps into ticks and remainders, tabulate the steps, and run them chunk by chunk."""
    tick, rungs = np.inf, np.empty(0)
    if regimes.count > 1 and gaps.any():
        tick = _choose_tick(regimes, gaps, len(states))
        rungs = tick * 2.0 ** np.arange(int(np.log2(gaps.max() / tick + 1)) + 1)
    restoring, work = regimes.a[:, -1].copy(), np.empty((2, regimes.order))
    for start in range(0, len(gaps), CHUNK):
        part = slice(start, start + CHUNK)
        ticks, remainders, codes = _cut(gaps[part], tick)
        codes[codes >= 0] += len(rungs)
        steps = _tabulate(regimes, np.concatenate([rungs, remainders]))
        schedule = steps, _reach(steps[:, : len(rungs)]), ticks, codes, tick
        drift = restoring, intercepts[part] if len(intercepts) > 1 else intercepts
        arguments = *schedule, *drift, regimes.thresholds, vector, states, work, rng, start, out
        resume(exact_steps, arguments, (0, 0, WHOLE, 0), len(states))


def _choose_tick(regimes: Regimes, gaps: FloatArray, paths: int) -> float:
    """The shortest step: the usual gap over a power of two. Refuse a job with too many of them."""
    usual = float(np.median(gaps[gaps > 0]))
    rates = np.sort(np.abs([roots(a) for a in regimes.a]), axis=1)
    fastest = max(rates[:, -1].max(), _TICK_PER_TIME_CONSTANT / (_TICK_PER_GAP * usual))
    tick = usual / 2.0 ** np.ceil(np.log2(usual * fastest / _TICK_PER_TIME_CONSTANT) - _ROUNDING)
    # With one root much faster than the rest, only about this share of the time is spent in ticks.
    share = min(10.0 * np.sqrt(max(rates[:, -2].max(), 1.0 / usual) / fastest), 1.0)
    count = gaps.sum() / tick
    check_simulation_size(0, paths * count * share if count < 2.0**62 else count)
    return tick


def _cut(gaps: FloatArray, tick: float) -> tuple[IntArray, FloatArray, IntArray]:
    """The whole ticks in each gap, the distinct remainders, and which each gap has (or -1)."""
    ticks = np.floor(gaps / tick + _ROUNDING)
    if ticks.any():
        gaps = gaps - ticks * tick
        gaps[(gaps < _ROUNDING * tick) & (ticks > 0)] = 0.0
    if gaps.min() == gaps.max():
        remainders, codes = gaps[:1], np.zeros(len(gaps), np.int64)
    else:
        remainders, codes = np.unique(gaps, return_inverse=True)
    return ticks.astype(np.int64), remainders, np.where(gaps > 0, codes, -1).astype(np.int64)


def _tabulate(regimes: Regimes, widths: FloatArray) -> FloatArray:
    """The steps of each regime over each width, in the form that the kernel takes."""
    steps = np.empty((regimes.count, len(widths), 2, regimes.order, regimes.order))
    for j, a in enumerate(regimes.a.copy()):
        # The first column of F - I is -ap times the response to a unit force, however small ap is.
        a[-1] = a[-1] or 1e-150
        steps[j, :, 0], steps[j, :, 1] = increments(a, widths, root=True)
        with np.errstate(over="ignore"):
            steps[j, :, 0, :, 0] /= -a[-1]
            steps[j, :, 1] *= regimes.sigma[j]
    return steps


def _reach(rungs: FloatArray) -> FloatArray:
    """Bounds on the level's move in each rung: per unit of force, of each derivative, and noise."""
    with np.errstate(over="ignore"):
        drift, noise = _DRIFT_MARGIN * rungs[:, :, 0, 0], _DEVIATIONS * rungs[:, :, 1, 0, :1]
    reach = np.maximum.accumulate(np.abs(np.concatenate([drift, noise], axis=2)), axis=1)
    return np.ascontiguousarray(np.fmin(reach, np.finfo(float).max))
