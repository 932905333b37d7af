"""A discrete model as a recursion in its levels: its roots, stationarity, responses and paths.

In regime ``j`` the next value is ``c[j] + L1[j] y[t] + L2[j] y[t-1] + ...`` plus a shock. The ``L``
are its *weights*, and its *roots* are those of ``z^m - L1 z^(m-1) - ... - Lm``. Nothing here
assumes a unit of time.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ctarmodels._checks import check_simulation_size
from ctarmodels._typing import FloatArray, IntArray
from ctarmodels.engines.discrete import kernels, volatility
from ctarmodels.specification.coefficients import Batch, Regimes

#: Stationarity is judged on noiseless paths of this many steps.
_STEPS = 1000
#: The share of the level that stands in there for the pull of a constant at a unit root.
_PULL = 1e-3


def weights_of(regimes: Regimes) -> FloatArray:
    """``L1 = 1 + h (lag1 - a1)``, and ``Lk = h (lagk - lag(k-1))``; a row for each regime."""
    extension: Any = regimes.extension
    sums = np.hstack([regimes.a, extension.lags, np.zeros((regimes.count, 1))])
    weights = extension.gap * np.diff(sums)
    weights[:, 0] += 1
    return weights


def roots_of(regimes: Regimes) -> np.ndarray:
    """Each regime's roots, the largest first. Without ``a1`` one of them is exactly 1."""
    weights = weights_of(regimes)
    companion = np.tile(np.eye(weights.shape[1], k=-1), (len(weights), 1, 1))
    companion[:, 0] = weights
    roots = np.linalg.eigvals(companion).astype(complex)
    walks = np.flatnonzero(regimes.a[:, 0] == 0)
    roots[walks, np.abs(roots[walks] - 1).argmin(axis=1)] = 1.0
    return np.take_along_axis(roots, np.argsort(-np.abs(roots), axis=1, kind="stable"), axis=1)


def decays(regimes: Regimes) -> FloatArray:
    """Each regime's slowest rate of decay, ``-log |largest root| / h``."""
    return 0.0 - np.log(np.maximum(np.abs(roots_of(regimes)[:, 0]), 1e-300)) / regimes.gap


def steps_back(regimes: Regimes) -> int:
    """The delay in steps."""
    return round(regimes.switching.delay / regimes.gap)


def reach_of(regimes: Regimes) -> int:
    """How many values before the present one a step reads."""
    extension: Any = regimes.extension
    return max(extension.lags.shape[1], steps_back(regimes))


def _rule(regimes: Regimes) -> IntArray:
    rule = regimes.switching.rule
    return np.array([rule.present, rule.past, steps_back(regimes) * abs(rule.past)])


def is_stationary(regimes: Regimes) -> bool:
    """Whether paths return from far away, where the series itself sets the regime.

    Far out, the shocks, the constants and the inner regimes are negligible. So the recursion of the
    two outer regimes, split at zero, must die out from each of a set of starts. Without lags or a
    delay that is the condition of Chan, Petruccelli, Tong and Woolford (1985), under which a regime
    of the level may also have a unit root if its constant pulls inward.
    """
    outer = regimes.take([0, -1], np.zeros(1))
    if regimes.count > 1 and regimes.switching.on_levels:
        pulled = (outer.a[:, 0] == 0) & (outer.const * [1, -1] > 0)
        outer = replace(outer, a=outer.a + pulled[:, np.newaxis] * _PULL / regimes.gap)
    weights = weights_of(outer)
    if (weights[0] == weights[1]).all() or (outer.a == 0).any():
        return bool(decays(outer).min() > 0)
    starts = np.tri(reach_of(regimes) + 1)
    starts = np.vstack([starts, starts.T, -starts, -starts.T])
    paths, keys = np.pad(starts, ((0, 0), (0, _STEPS))), np.full(_STEPS, np.nan)
    still = np.zeros((_STEPS, 2)), np.zeros(2), np.zeros(1)
    kernels.advance(paths, weights, *still, keys, _rule(regimes))
    _, early, _, late = np.abs(paths[:, -_STEPS:]).reshape(len(paths), 4, -1).max(axis=2).T
    return bool(((late < early) | (late < 1e-200)).all())


def linear_responses(regimes: Regimes, count: int) -> FloatArray:
    """The first regime's response to a unit shock, from that step to ``count`` steps later."""
    from scipy.signal import lfilter

    check_simulation_size(count)
    return lfilter([1.0], np.append(1.0, -weights_of(regimes)[0]), np.eye(1, count + 1)[0])


def run(
    regimes: Regimes, history: FloatArray, exog: FloatArray, keys: FloatArray, shocks: FloatArray
) -> FloatArray:
    """The values that follow ``history`` under each row of ``shocks``, which are in sigmas.

    ``exog`` and ``keys`` are those at the start of each step. A key of NaN is read from the path.
    """
    paths = np.hstack([np.broadcast_to(history, (len(shocks), len(history))), shocks])
    weights, intercepts = weights_of(regimes), regimes.gap * regimes.intercepts(exog)
    sd, rule = regimes.sigma * regimes.gap**0.5, _rule(regimes)
    if not regimes.smooth:
        kernels.advance(paths, weights, intercepts, sd, regimes.thresholds, keys, rule)
        return paths[:, len(history) :]
    with np.errstate(all="ignore"):
        for step, now in enumerate(range(len(history) - 1, paths.shape[1] - 1)):
            own = rule[0] * paths[:, now] + rule[1] * paths[:, now - rule[2]]
            recent = paths[:, now + 1 - weights.shape[1] : now + 1]
            each = intercepts[step] + recent @ weights.T[::-1] + np.outer(paths[:, now + 1], sd)
            paths[:, now + 1] = regimes.mix(each, np.where(np.isnan(keys[step]), own, keys[step]))
    return paths[:, len(history) :]


def draw_shocks(
    batch: Batch, parts: FloatArray, count: int, steps: int, rng: np.random.Generator
) -> FloatArray:
    """``count`` rows of shocks in sigmas, whose volatility starts from ``parts``."""
    check_simulation_size(count * steps)
    shocks = batch.shocks.law.draw(rng, (count, steps), *batch.shocks.shape(batch.shock_values[0]))
    if batch.shocks.volatility == "constant":
        return shocks
    edges, starts = np.array([0, steps]), np.tile(parts, (count, 1, 1))
    return shocks * np.sqrt(volatility.factors(batch, shocks, edges, starts, True)[0])


def long_paths(
    batch: Batch, level: float, steps: int, count: int, rng: np.random.Generator, outside: Any
) -> FloatArray:
    """Paths without regressors, after a burn-in as long from rest at ``level``."""
    regimes, parts = batch[0], np.array([batch.shocks.rule.rest, 0.0])
    keys = np.resize(np.nan if outside is None else outside, 2 * steps)
    shocks = draw_shocks(batch, parts, count, 2 * steps, rng)
    history = np.full(reach_of(regimes) + 1, level)
    return run(regimes, history, np.empty((2 * steps, 0)), keys, shocks)[:, steps:]
