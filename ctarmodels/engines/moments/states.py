"""Estimates of the unobserved state: filtered at each observation, and smoothed between two."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.data import Sample
from ctarmodels.engines.moments.recursion import Recursion
from ctarmodels.numerics import linear
from ctarmodels.specification.coefficients import Batch

if TYPE_CHECKING:
    from ctarmodels.engines.problem import Problem


#: A smoothed level takes in this many observations on each side.
_REACH = 50


def filtered_states(problem: Problem, params: FloatArray, levels: FloatArray | None) -> FloatArray:
    """The signal and its derivatives given the data so far, in the user's units.

    Before a delayed filter starts, the level is the observation and the derivatives are NaN.
    ``levels`` are those of an exact filter, in standard units, if the model has one.
    """
    specification = problem.standard_specification.changed(entity_effects=False)
    sample, scaling, order = problem.standard_sample, problem.scaling, specification.order
    batch = specification.unpack_batch(problem.standardise(params)[np.newaxis])
    hidden = batch.is_hidden or sample.errors is not None
    if order == 1 and not hidden:
        return problem.sample.values[:, np.newaxis].copy()
    if levels is not None:
        return (scaling.original(levels) + problem.sample.values - problem.net.values)[
            :, np.newaxis
        ]
    recursion, regimes = Recursion.over(sample.after_lead(), batch, "gaussian"), batch[0]
    if hidden and specification.is_car and not (specification.conditional or batch.window):
        rest = regimes.const[0] / regimes.a[0, -1] * np.eye(order)[0]
        recursion.start_at(rest, regimes.sigma[0] ** 2 * linear.stationary_covariance(regimes.a[0]))
    means = np.full((sample.nobs, order), np.nan)
    means[sample.lead] = recursion.memory().mean
    found = recursion.detail()[3]
    means[sample.nobs - len(found) :] = found
    means[problem.specification.switching.unreached(problem.sample)] = np.nan
    reading = batch.hidden or batch.extension
    b = np.empty(0) if reading is None else reading.b[0]
    states = means @ linear.derivative_rows(b, order).T
    if specification.is_car:
        states[:, 0] += sample.exog @ regimes.beta[0]
    states *= scaling.scale / scaling.unit ** np.arange(states.shape[1])
    states[:, 0] += scaling.centre
    states[:, 0] += problem.sample.values - problem.net.values
    unseen = specification.observation.noise or sample.errors is not None or batch.window
    seen = np.isnan(states[:, 0]) if unseen else slice(None)
    states[seen, 0] = problem.sample.values[seen]
    return states


def level_between(
    sample: Sample, batch: Batch, loglike: Callable[[Sample, Batch], float], row: int, offset: float
) -> tuple[float, float]:
    """The mean and variance of the signal at ``offset`` after a row, for a process with an
    extension.

    The unknown value joins the nearby data as an exact observation. Two Newton steps on the
    log-likelihood then give its mode and curvature (Laplace's approximation).
    """
    batch = replace(batch, weekend=None)  # The gaps are on the fitted clock already.
    assert batch.extension is not None
    if not (offset or batch.extension.hidden):
        return sample.values[row], 0.0
    reach = _REACH if batch.a.shape[2] > 1 or batch.extension.hidden else 0
    first = max(row - reach, 0)
    near, at = sample.part(slice(first, row + reach + 2)), row - first
    rows = np.insert(np.arange(near.nobs), at, at)
    gaps = np.insert(near.gaps, at, offset)
    gaps[at + 1 : at + 2] = np.maximum(gaps[at + 1 : at + 2] - offset, 1e-9 * sample.typical_gap)
    errors = None
    if batch.extension.hidden:
        known = 0 * near.values if near.errors is None else near.errors
        errors = np.insert(np.hypot(batch.extension.noise_sd[0], known), at + 1, 0.0)
        batch = replace(batch, extension=replace(batch.extension, noise_sd=np.zeros(1)))
    keys = None if near.keys is None else near.keys[rows]
    near = replace(
        near,
        values=near.values[rows],
        exog=near.exog[rows],
        keys=keys,
        gaps=gaps,
        errors=errors,
        cells=None,
        lead=0,
    )
    mean = float(np.interp(offset, [0, gaps[at : at + 2].sum()], near.values[at : at + 3][[0, -1]]))
    sd = 0.5 * float(np.diff(sample.values[max(row - _REACH, 0) : row + _REACH]).std())

    def total(level: float) -> float:
        values = near.values.copy()
        values[at + 1] = level
        return loglike(replace(near, values=values), batch)

    for _ in range(2):
        step = min(sd, 0.5 * (mean - batch[0].floor))
        low, middle, high = (total(mean + k * step) for k in (-1, 0, 1))
        if (bend := 2 * middle - low - high) > 0:
            mean, sd = mean + step * (high - low) / (2 * bend), step / np.sqrt(bend)
    return mean, sd**2
