"""Forecasts and paths of several series, and their scores on new data.

The future is a run of empty rows after the data, which the filter or a simulation then fills.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ctarmodels._checks import (
    MAX_FORECAST_TIMES,
    MAX_REPETITIONS,
    check_count,
    check_simulation_size,
)
from ctarmodels._typing import BoolArray, FloatArray, IntArray, Seed
from ctarmodels.data import read_future_exog, read_future_outside
from ctarmodels.data.groups import position_of
from ctarmodels.data.messages import listed, show
from ctarmodels.data.time.clock import following, inferred_step
from ctarmodels.data.time.labels import coordinates
from ctarmodels.data.vector import VectorSample
from ctarmodels.engines.laws import Law, NormalLaw, SimulatedLaw
from ctarmodels.engines.vector import paths
from ctarmodels.engines.vector.kalman import KalmanLikelihood
from ctarmodels.engines.vector.problem import VectorProblem
from ctarmodels.engines.vector.roots import responses
from ctarmodels.processes.arguments import read_repetitions, read_rng, require_finite
from ctarmodels.results.evaluation import scores
from ctarmodels.results.prediction import Prediction
from ctarmodels.results.vector.fitted import FittedSystem
from ctarmodels.results.vector.prediction import VectorPrediction
from ctarmodels.specification.scaling import Scaling

_UNSCALED = Scaling(0.0, 1.0, 1.0, np.zeros(0), np.zeros(0))
#: A held regime is read again each typical gap, if a step is longer than so many or than any gap.
_LONGEST_HOLD = 5.0


class Future(NamedTuple):
    """A problem with empty rows after ``last``, and the cells that are ``wanted`` in them.

    The ``rows``, counted from the first empty one, have these ``labels``, and ``shown`` says which
    series are reported in each.
    """

    problem: VectorProblem
    last: int
    wanted: BoolArray
    rows: IntArray
    labels: pd.Index
    shown: BoolArray


def sample_of(fitted: FittedSystem, group: Any) -> VectorSample:
    """The data, or one group of a panel."""
    sample = fitted.problem.sample
    if not sample.rows.grouped:
        if group is not None:
            raise ValueError("group is for a panel, and these data have no groups.")
        return sample
    if group is None:
        raise ValueError(
            f"The data are a panel, so give group=, one of {listed(sample.rows.groups)}."
        )
    return sample.group(position_of(sample.rows, group))


def _period_ends(sample: VectorSample, number: int, horizon: float) -> pd.Index:
    """The times of an averaged series' next observations, as far as ``horizon``; at least one."""
    rows, seen = sample.rows, np.flatnonzero(sample.observed[:, number])
    if not len(seen):
        raise ValueError(f"This group has no value of {show(sample.names[number])} to continue.")
    own, step = rows.index[seen], rows.clock.step
    if 1 < len(seen) < rows.nobs:
        periods = rows.clock.kind == "periods"
        step = (
            int(np.quantile(np.diff(coordinates(own)), 0.5, method="lower"))
            if periods
            else inferred_step(own)
        )
    reach = rows.times[-1] - rows.times[seen[-1]] + horizon
    ends = following(own[-1:], step, math.ceil(1.25 * reach / sample.windows[number]) + 2)
    ends, horizons = rows.future(ends[ends > rows.index[-1]])
    return ends[: max(int((horizons <= horizon * (1 + 1e-9)).sum()), 1)]


def _inner_steps(fitted: FittedSystem, horizons: FloatArray) -> IntArray:
    """Into how many steps the gap before each horizon is cut."""
    model, problem = fitted.specification, fitted.problem
    gaps = np.diff(horizons, prepend=0.0) / problem.units.time
    if model.lags is not None and not np.allclose(gaps, np.rint(gaps).clip(1), rtol=0, atol=1e-3):
        raise ValueError(
            f"A model with lags has values only at whole gaps of {problem.units.time:g} after the "
            "data. Ask for a count of steps."
        )
    held = model.k_regimes > 1 and not model.crossing
    longest = min(problem.gaps[problem.starts].max(), _LONGEST_HOLD) if held else np.inf
    cut = (gaps > longest) | (model.lags is not None)
    counts = np.where(cut, np.rint(gaps).clip(1), 1)
    check_count("The number of steps ahead", int(counts.sum()), 1, MAX_FORECAST_TIMES)
    return counts.astype(np.int64)


def read_future(fitted: FittedSystem, steps: Any, exog: Any, outside: Any, group: Any) -> Future:
    sample = sample_of(fitted, group)
    rows, last = sample.rows, sample.rows.nobs - 1
    if isinstance(steps, int):
        check_count("steps", steps, 1, MAX_FORECAST_TIMES)
    if last < (fitted.specification.lags or 0):
        raise ValueError("This group has too few rows for the model's lags.")
    asked, horizons = rows.future(steps)
    # The last row of regressors holds until the first time, so a forecast of one time needs none.
    matrix = (
        rows.exog[-1:] if exog is None and len(asked) == 1 else read_future_exog(rows, exog, asked)
    )
    if outside is not None and rows.outside is None:
        raise ValueError("The regime follows the series, so threshold_variable must be left out.")
    keys = np.full(len(asked), np.nan)
    if outside is not None:
        keys = read_future_outside(outside, asked, rows.clock.rounding)
    own = [
        _period_ends(sample, number, horizons[-1]) if window else asked
        for number, window in enumerate(sample.windows)
    ]
    given, labels = horizons, asked
    if sample.windows.any():
        labels, horizons = rows.future(asked.append(own).unique().sort_values())
    counts = _inner_steps(fitted, horizons)
    ends = np.cumsum(counts) - 1
    times = np.interp(np.arange(ends[-1] + 1), np.append(-1, ends), np.append(0.0, horizons))
    held = np.searchsorted(given, times * (1 + 1e-12), "right")
    keys = np.append(np.nan if rows.outside is None else rows.outside[-1], keys)
    longer = sample.followed_by(times, np.vstack([rows.exog[-1:], matrix])[held], keys[held])
    problem = VectorProblem(longer, fitted.specification, fitted.problem.units)
    if rows.outside is not None and np.isnan(problem.delayed[last:-1]).any():
        raise ValueError(
            "The regime follows an outside variable, so the forecast needs its future values: "
            "pass threshold_variable, with a row for each time."
        )
    shown = np.column_stack([labels.isin(each) for each in own])
    wanted = np.zeros(longer.values.shape, bool)
    wanted[last + 1 :] = sample.windows == 0
    wanted[last + 1 + ends] |= shown
    return Future(problem, last, wanted, ends, labels, shown)


def _draw(
    fitted: FittedSystem, future: Future, count: int, rng: np.random.Generator
) -> tuple[FloatArray, IntArray]:
    """Values in the user's units, and regimes, by labelled row and path."""
    problem, last, wanted, rows = future[:4]
    values, regimes = paths.simulate(problem, fitted.standard, last, wanted, count, rng)
    require_finite(np.where(future.shown[:, np.newaxis], values[rows], 0.0))
    return problem.units.centre + problem.units.scale * values[rows], regimes[rows]


def _normal_moments(fitted: FittedSystem, future: Future) -> tuple[FloatArray, FloatArray]:
    """The mean and the variance of a linear model at each empty row, in standard units."""
    (problem, last, wanted), model = future[:3], fitted.specification
    if model.lags is None:
        mean, variance, _ = KalmanLikelihood(problem, wanted).predictions(fitted.standard)
        return mean[last + 1 :], variance[last + 1 :]
    quiet, system = fitted.standard.copy(), model.unpack(fitted.standard[np.newaxis])
    quiet[model.at("sigma")] = 0.0
    mean = paths.simulate(problem, quiet, last, wanted, 1, np.random.default_rng(0))[0][:, 0]
    moves = responses(model, system, 0, np.arange(float(len(mean))))[0]
    return mean, (moves @ system.covariance[0, 0] * moves).sum(axis=2).cumsum(axis=0)


def _laws(
    fitted: FittedSystem, future: Future, repetitions: int, rng: np.random.Generator
) -> tuple[list[Law], FloatArray]:
    """Each series' law where it is shown, and the chance of each regime at each labelled row."""
    model, (centre, scale) = fitted.specification, future.problem.units[:2]
    columns = list(enumerate(future.shown.T))
    if model.k_regimes > 1:
        values, regimes = _draw(fitted, future, repetitions, rng)
        chances = np.column_stack([(regimes == j).mean(axis=1) for j in range(model.k_regimes)])
        if model.switching.rule.outside:
            chances[np.isnan(future.problem.delayed[future.last + 1 + future.rows, 0])] = np.nan
        return [SimulatedLaw(values[own, :, at].T.copy()) for at, own in columns], chances
    mean, variance = (each[future.rows] for each in _normal_moments(fitted, future))
    mean, variance = centre + scale * mean, scale**2 * variance
    return [NormalLaw(mean[own, at], variance[own, at]) for at, own in columns], np.ones(
        (len(mean), 1)
    )


def get_forecast(
    fitted: FittedSystem, future: Future, group: Any, repetitions: int, rng: Seed
) -> VectorPrediction:
    repetitions = check_count("repetitions", repetitions, 100, MAX_REPETITIONS)
    laws, chances = _laws(fitted, future, repetitions, read_rng(rng))
    sample, thresholds, parts = sample_of(fitted, group), fitted.system.thresholds, {}
    for at, (name, law, own) in enumerate(zip(sample.names, laws, future.shown.T, strict=True)):
        labels = future.labels if own.all() else future.labels[own]
        parts[name] = Prediction(
            law, labels, _UNSCALED, thresholds, sample.column(at), chances[own]
        )
    return VectorPrediction(parts)


def simulate(
    fitted: FittedSystem, future: Future, repetitions: int | None, rng: Seed
) -> pd.DataFrame:
    count, names = read_repetitions(repetitions), list(fitted.specification.series)
    values = _draw(fitted, future, count or 1, read_rng(rng))[0]
    values = np.where(future.shown[:, np.newaxis], values, np.nan).swapaxes(1, 2)
    columns: Any = names
    if count is not None:
        columns = pd.MultiIndex.from_product([names, range(count)], names=["series", "repetition"])
    return pd.DataFrame(values.reshape(len(values), -1), future.labels, columns)


def evaluate(
    fitted: FittedSystem, whole: VectorSample, steps: int, repetitions: int, rng: Seed
) -> pd.DataFrame:
    """Score the forecasts from each row of ``whole`` that is the fitted data's last, or later."""
    steps, rng = check_count("steps", steps, 1, MAX_FORECAST_TIMES), read_rng(rng)
    repetitions = check_count("repetitions", repetitions, 100, MAX_REPETITIONS)
    first, count = fitted.problem.sample.rows.nobs - 1, whole.rows.nobs
    if count - 1 == first:
        raise ValueError("The new data have no observations to score.")
    check_simulation_size((count - first) * min(steps, count - first) * len(whole.names))
    tables, keys = [], []
    for last in range(first, count - 1):
        sample = whole.head(min(last + 1 + steps, count))
        wanted = sample.observed & (np.arange(sample.rows.nobs) > last)[:, np.newaxis]
        hidden = replace(sample, values=np.where(wanted, np.nan, sample.values))
        problem, shown = (
            VectorProblem(hidden, fitted.specification, fitted.problem.units),
            wanted[last + 1 :],
        )
        future = Future(
            problem, last, wanted, np.arange(len(shown)), sample.rows.index[last + 1 :], shown
        )
        for at, law in enumerate(_laws(fitted, future, repetitions, rng)[0]):
            if len(ahead := np.flatnonzero(shown[:, at]) + 1):
                outcomes, mean = sample.values[last + ahead, at], law.moments[0]
                tables.append(np.vstack([mean, outcomes - mean, scores(law, outcomes)]))
                keys += [(last, horizon, at) for horizon in ahead]
    origins, horizons, series = np.array(keys).T
    levels = whole.rows.index[origins], horizons, np.array(whole.names)[series]
    index = pd.MultiIndex.from_arrays(levels, names=["origin", "horizon", "series"])
    table = pd.DataFrame(np.hstack(tables).T, index, ["mean", "error", "log_score", "crps", "pit"])
    return table.iloc[np.lexsort([series, horizons, origins])]
