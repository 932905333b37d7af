"""Where a fitted process stands, at the end of its sample or within it, in the user's units."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.engines.forecaster import State
from ctarmodels.engines.moments.recursion import Recursion
from ctarmodels.engines.problem import Problem
from ctarmodels.processes.origin import Origin


def origin_of(
    problem: Problem, params: FloatArray, gap: float, exog: FloatArray | None = None
) -> Origin:
    """The process with its regressors held at ``exog``, or their last values; a trend goes on."""
    specification, exog = problem.specification, problem.net.exog[-1] if exog is None else exog
    batch, trend = specification.unpack_batch(params[np.newaxis]), int(specification.dynamics.trend)
    effects, beta, ramp = batch.beta[..., : len(exog)] @ exog, batch.beta, 0.0
    if specification.exog_in_mean:
        effects, ramp, trend = effects * batch.a[..., -1], float(beta[..., :trend].sum()), 0
    beta = np.concatenate([beta[..., :trend], beta[..., len(exog) :]], axis=-1)
    return replace(
        Origin.of(replace(batch, const=batch.const + effects, beta=beta), gap), ramp=ramp
    )


def origin_at_end(problem: Problem, params: FloatArray, gap: float, state: State) -> Origin:
    """The process in an uncentred ``state`` at the last observation."""
    if np.isnan(mean := state[0]).any():
        raise ValueError("The fit is not stationary, so it has no filtered state. Give a start.")
    origin = _placed(problem, params, gap, problem.sample.nobs - 1, mean, state[1])
    return with_volatility(origin, state)


def with_volatility(origin: Origin, state: State) -> Origin:
    """``origin`` with the volatility of a ``state``, if that has any."""
    return replace(origin, memory=origin.memory._replace(parts=state[2])) if state[2:] else origin


def origins_in_sample(problem: Problem, params: FloatArray, gap: float, count: int) -> list[Origin]:
    """The process at ``count`` observations that stand for all, as their levels' quantiles do."""
    sample, means = problem.standard_sample, _filtered_means(problem, params)
    rows = sample.lead + np.argsort(sample.values[sample.lead :], kind="stable")
    if count < len(rows):
        rows = rows[((np.arange(count) + 0.5) * len(rows) / count).astype(int)]
    known = np.zeros((means.shape[1],) * 2)
    return [_placed(problem, params, gap, row, means[row], known) for row in rows]


def _filtered_means(problem: Problem, params: FloatArray) -> FloatArray:
    """The state at each observation, in standard units."""
    sample, specification = problem.standard_sample, problem.standard_specification
    batch = specification.unpack_batch(problem.standardise(params)[np.newaxis])
    means = np.outer(sample.values, np.eye(specification.order)[0])
    if specification.order > 1 or batch.is_hidden:
        found = Recursion.over(sample.after_lead(), batch, "gaussian").detail()[3]
        np.copyto(means[-len(found) :], found, where=~np.isnan(found))
    return means


def _placed(
    problem: Problem,
    params: FloatArray,
    gap: float,
    row: int,
    mean: FloatArray,
    covariance: FloatArray,
) -> Origin:
    """The process at a ``row``, for a state of the recursion in standard units."""
    sample, scaling = problem.net, problem.scaling
    origin = origin_of(problem, params, gap, sample.exog[row])
    sizes, level = scaling.scale / scaling.unit ** np.arange(len(mean)), scaling.centre
    if problem.specification.exog_in_mean:
        beta = problem.standardise(params)[problem.specification.at("beta")]
        level += scaling.scale * float(scaling.regressors(sample.exog[row]) @ beta)
    memory = origin.memory._replace(
        mean=mean * sizes + level * np.eye(len(mean))[0],
        covariance=covariance * np.outer(sizes, sizes),
    )
    if not origin.held:
        return replace(origin, memory=memory)
    first = max((at for at in sample.breaks if at <= row), default=0)
    times = np.append(-sample.gaps[first:row][::-1].cumsum()[::-1], 0.0)
    kept = max(origin.regimes.switching.rows_read(times)[-1], 0)
    past = np.array([times[kept:-1], sample.values[first + kept : row]])
    return replace(origin, memory=memory, past=past)
