"""The fitted process, with its first passage times.

The first passage time to a level ``b`` is ``inf{t: Y(t) = b}``. Like an impulse response, it is
computed in `ctarmodels.processes` from an `Origin`: the process in the user's units, with the
state and history that it starts from. This module builds those origins from a fit.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ctarmodels import graphics
from ctarmodels._typing import FloatArray, Seed
from ctarmodels.engines.catalogue import EXACT_FILTER
from ctarmodels.engines.forecaster import State
from ctarmodels.engines.moments.recursion import Recursion
from ctarmodels.engines.problem import Problem
from ctarmodels.processes.arguments import clock_arguments
from ctarmodels.processes.car import CARProcess
from ctarmodels.processes.first_passage import REPETITIONS, FirstPassage
from ctarmodels.processes.first_passage import first_passage as passage_from
from ctarmodels.processes.fitted import process_of
from ctarmodels.processes.origin import Origin
from ctarmodels.processes.responses import is_proportional
from ctarmodels.processes.threshold import CTARProcess, ThresholdDiffusionProcess
from ctarmodels.results.fitted import FittedModel

FirstPassage._draw = graphics.plot_passage


def process(fitted: FittedModel) -> CARProcess | CTARProcess | ThresholdDiffusionProcess:
    """The process at the estimates, with regressors and measurement error at zero.

    It has the fit's ``time_unit`` or ``dt``, so it simulates on dates in the same model time.
    """
    fitted.require_own_dynamics("process")
    specification, params = fitted.specification, fitted.fit.params
    if specification.discrete:
        raise ValueError(
            "A model with lags is no continuous process. Use discrete() for its equation, and "
            "simulate for paths."
        )
    clock, shocks = fitted.problem.sample.clock, specification.shocks
    options = clock_arguments(clock) | {"dist": shocks.dist, "volatility": shocks.volatility}
    options |= dict(zip(shocks.names, specification.shock_values(params).tolist(), strict=True))
    built = process_of(specification, params, **options)
    built._week = clock.week
    return built


def first_passage(
    fitted: FittedModel,
    level: float | tuple[float, float],
    start: ArrayLike | None = None,
    *,
    monitor: float | None = None,
    repetitions: int = REPETITIONS,
    rng: Seed = 0,
) -> FirstPassage:
    """The law of the time until the path first meets ``level``, or either of a pair.

    The path is the continuous one, behind any measurement error or averages, so a crossing
    between two observations counts. Regressors keep their last values, and a trend goes on. The
    law is exact at order 1. It is simulated at higher orders, and with ``dist``,
    ``volatility``, a delay, a trend, or a start that measurement error hides.

    Estimated rates of mean reversion are biased upward. So on a short sample the law is too
    hopeful of a quick return toward the mean.

    Parameters
    ----------
    level : float or pair of float
        A pair is the lower and the upper level, with the start between them.
    start : float or array_like, optional
        The level now, with the derivatives at zero, or all of ``Y, DY, ...``. By default the
        path goes on from the end of the data.
    monitor : float, optional
        Look at the path only this often, in the time unit. The passage is then at the first look
        that finds it at or beyond a level. With ``dist``, ``volatility`` or a delay it must be a
        multiple of the typical gap, and a model with ``lags`` needs such a one.
    repetitions : int, default 10,000
        The number of paths, where the law is simulated.
    rng : int or numpy.random.Generator, default 0
        The source of randomness; the default makes the law repeatable.

    Returns
    -------
    FirstPassage

    Raises
    ------
    ValueError
        If the regime follows an outside variable, whose future is unknown.

    Examples
    --------
    >>> import ctarmodels as ct
    >>> y = ct.CARProcess(0.1, sigma=1).simulate(1000, rng=0)
    >>> passage = ct.CAR(y).fit().first_passage(0, start=5)
    >>> print(f"{passage.mean:.1f} {passage.quantile(0.5):.1f} {passage.cdf(30):.2f}")
    13.1 10.9 0.95
    """
    if fitted.specification.discrete and monitor is None:
        raise ValueError(
            "A model with lags has no path between its steps, so no first passage. Give "
            f"monitor={fitted.typical_gap:.6g} to count the time until a step passes the level."
        )
    origin, unit = origin_from(fitted, start), fitted.problem.sample.clock.label
    return passage_from(origin, level, monitor, repetitions, rng, unit)


def origin_from(fitted: FittedModel, start: Any) -> Origin:
    """The process at a user's ``start``, or for None at the end of the data."""
    if start is not None:
        return _origin_at(fitted, start, fitted.fit.params)
    if not fitted.specification.discrete:
        return origin_at_end(fitted)
    values = fitted.problem.scaling.original(fitted.state[0])  # All that the lags reach.
    if np.isnan(values).any():
        raise ValueError("Some of the last rows, which the lags read, are missing. Give a start.")
    origin = _origin_at(fitted, values[-1], fitted.fit.params)
    return replace(origin, past=np.array([origin.gap * np.arange(1 - len(values), 0), values[:-1]]))


def _origin(fitted: FittedModel, params: FloatArray, exog: FloatArray | None = None) -> Origin:
    """The process with its regressors held at ``exog``, or their last values; a trend goes on."""
    fitted.require_own_dynamics("A response or a first passage")
    specification = fitted.specification
    exog = fitted.problem.net.exog[-1] if exog is None else exog
    batch, trend = specification.unpack_batch(params[np.newaxis]), int(specification.dynamics.trend)
    effects, beta, ramp = batch.beta[..., : len(exog)] @ exog, batch.beta, 0.0
    if specification.is_car:
        effects, ramp, trend = effects * batch.a[..., -1], float(beta[..., :trend].sum()), 0
    beta = np.concatenate([beta[..., :trend], beta[..., len(exog) :]], axis=-1)
    batch = replace(batch, const=batch.const + effects, beta=beta)
    return replace(Origin.of(batch, fitted.typical_gap), ramp=ramp, regressors=exog)


def origin_at_end(fitted: FittedModel) -> Origin:
    """The process in its filtered state at the last observation."""
    state = fitted.forecaster.uncentred(fitted.state)
    if np.isnan(state[0]).any():
        raise ValueError("The fit is not stationary, so it has no filtered state. Give a start.")
    last = fitted.problem.sample.nobs - 1
    return _with_volatility(_origin_at_row(fitted, fitted.fit.params, last, *state[:2]), state)


def _origin_at(fitted: FittedModel, start: Any, params: FloatArray) -> Origin:
    """The process at ``start``, with the regressors and volatility of the end of the data."""
    sample = fitted.problem.sample
    if not sample.grouped:
        return _with_volatility(_origin(fitted, params), fitted.state).at(start)
    # In a panel the regressors are the mean of the groups' last values.
    last = sample.exog[sample.group_starts + sample.group_sizes - 1] - fitted.group_levels[:, 1:]
    return _origin(fitted, params, last.mean(axis=0)).at(start)


def _with_volatility(origin: Origin, state: State) -> Origin:
    """``origin`` with the volatility of ``state``, if the model's volatility changes over time."""
    return replace(origin, memory=origin.memory._replace(parts=state[2])) if state[2:] else origin


def _origins_in_sample(fitted: FittedModel, params: FloatArray, count: int) -> list[Origin]:
    """The process at the observations nearest ``count`` evenly spaced quantiles of the level.

    Each has the sample's mean volatility. One is enough if the response is the same from every
    state.
    """
    origin, problem = _origin(fitted, params), fitted.problem
    if is_proportional(origin):
        return [origin.at(origin.regimes.floor if origin.regimes.positive else 0.0)]
    if not problem.has_data:
        raise ValueError(
            "The data were removed, so there is no sample to average over. Give a start."
        )
    sample, means = problem.standard_sample, _filtered_means(problem, params)
    rows = sample.lead + np.argsort(sample.values[sample.lead :], kind="stable")
    if problem.specification.discrete:
        rows = rows[~problem.specification.unreached(problem.sample)[rows]]
    if count < len(rows):
        rows = rows[((np.arange(count) + 0.5) * len(rows) / count).astype(int)]
    known = np.zeros((means.shape[1],) * 2)
    found = [_origin_at_row(fitted, params, row, means[row], known) for row in rows]
    if not (rule := origin.batch.shocks.rule).blocks:
        return found
    # GARCH remembers a factor on the variance; score-driven volatility, the log of one on sigma.
    scale = fitted.forecaster.mean_scale
    parts = np.array([scale**2, 0.0] if rule.rest else [0.0, math.log(scale)])
    return [replace(x, memory=x.memory._replace(parts=parts)) for x in found]


def _filtered_means(problem: Problem, params: FloatArray) -> FloatArray:
    """The state at each observation, in standard units."""
    sample, specification = problem.standard_sample, problem.standard_specification
    batch = specification.unpack_batch(problem.standardise(params)[np.newaxis])
    means = np.outer(sample.values, np.eye(specification.order)[0])
    if batch.is_hidden and problem.engine is EXACT_FILTER:
        means[:, 0] = problem.without_effects.forecaster(params).filtered_levels
    elif specification.order > 1 or batch.is_hidden:
        found = Recursion.over(sample.after_lead(), batch, "gaussian").detail()[3]
        np.copyto(means[-len(found) :], found, where=~np.isnan(found))
    return means


def _origin_at_row(
    fitted: FittedModel, params: FloatArray, row: int, mean: FloatArray, covariance: FloatArray
) -> Origin:
    """The process at a ``row``, whose state has this mean and covariance in standard units."""
    problem = fitted.problem
    sample, scaling = problem.net, problem.scaling
    origin = _origin(fitted, params, sample.exog[row])
    sizes, level = scaling.scale / scaling.unit ** np.arange(len(mean)), scaling.centre
    if problem.specification.is_car:
        beta = problem.standardise(params)[problem.specification.at("beta")]
        level += scaling.scale * float(scaling.regressors(sample.exog[row]) @ beta)
    memory = origin.memory._replace(
        mean=mean * sizes + level * np.eye(len(mean))[0],
        covariance=covariance * np.outer(sizes, sizes),
    )
    if not (origin.held or origin.regimes.gap):
        return replace(origin, memory=memory)
    # Lags and a delayed threshold variable need the earlier values of the same group.
    first = max((at for at in sample.breaks if at <= row), default=0)
    times = np.append(-sample.gaps[first:row][::-1].cumsum()[::-1], 0.0)
    kept = max(origin.regimes.switching.rows_read(times)[-1], 0)
    kept = max(min(kept, len(times) - 1 - (problem.specification.dynamics.lags or 0)), 0)
    past = np.array([times[kept:-1], sample.values[first + kept : row]])
    return replace(origin, memory=memory, past=past)
