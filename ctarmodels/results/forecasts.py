"""The law of the series at any times, and paths that continue it.

The engine's `Forecaster` works in standard units, and gives a forecast's law exactly where it can.
Otherwise the law is that of paths simulated from the filtered state. With parameter uncertainty
the paths are shared among draws of the parameters, so that the law is the mixture
``integral of p(y | data, params) q(params) dparams``, with ``q`` the estimates' limiting law.
"""

from __future__ import annotations

import operator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ctarmodels._checks import (
    MAX_FORECAST_TIMES,
    MAX_REPETITIONS,
    MAX_SIMULATED_TIMES,
    MAX_SIMULATED_VALUES,
    check_count,
    check_flag,
    check_length,
    check_panel_size,
    check_simulation_size,
)
from ctarmodels._typing import FloatArray, IntArray, Seed
from ctarmodels.data import index_by_times, read_future_exog, read_future_outside
from ctarmodels.data.input.extending import count_unused_rows
from ctarmodels.data.messages import show
from ctarmodels.data.trend import in_short_steps, trend_after, without_trend
from ctarmodels.engines.laws import JoinedLaw, Law, SimulatedLaw
from ctarmodels.exceptions import ApproximationWarning, DataWarning, Note, warn
from ctarmodels.inference.parameter_draws import draw_params
from ctarmodels.processes.arguments import label_paths, read_repetitions, read_rng, require_finite
from ctarmodels.results.fitted import FittedModel
from ctarmodels.results.new_data import outside_variable
from ctarmodels.results.prediction import Prediction
from ctarmodels.results.span import read_span

_RUNAWAY = Note.warning(
    ApproximationWarning,
    "Some simulated paths run so far away that the forecast's mean and standard deviation are "
    "unreliable, and its outer quantiles may be too. Use quantile(0.5) as the point forecast.",
)

#: With parameter uncertainty, the paths are shared among this many draws of the parameters.
_PARAMETER_DRAWS = 200
#: The default number of paths in a simulated forecast.
_REPETITIONS = 20_000
#: A simulation holds a trend in the drift, or one shock, over at most this many typical gaps.
_LONGEST_HOLD = 5.0
_NO_EXOG = (
    "exog is for a forecast, or the regressors of a CAR at given times; leave it out here. "
    "threshold_variable is only for a forecast."
)


class Future(NamedTuple):
    """Times after the data, with their distances from its end and their regressors.

    Both are in standard units. Any outside threshold variable is a last column of ``regressors``,
    which is NaN if it was not given.
    """

    times: pd.Index
    horizons: FloatArray
    regressors: FloatArray


def count_times(steps: Any, most: int) -> int:
    """How many times ``steps`` asks for, found and checked without making them."""
    if pd.api.types.is_integer(steps):
        return check_count("steps", steps, 1, most)
    check_length("steps", steps, most)
    return max(operator.length_hint(steps), 1) if pd.api.types.is_list_like(steps) else 1


def _prediction(fitted: FittedModel, law: Law, index: pd.Index, chances: Any = None) -> Prediction:
    specification, thresholds = fitted.specification, fitted.regimes.thresholds
    observation = specification.observation
    indirect = specification.switching.kind != "level" or observation.noise or observation.window
    if chances is None and len(thresholds) and indirect:
        chances = np.empty(0)  # The law of the observed series does not determine the regime.
    return Prediction(law, index, fitted.problem.scaling, thresholds, fitted.observed, chances)


def get_prediction(
    fitted: FittedModel,
    times: Any = None,
    end: Any = None,
    *,
    start: Any = None,
    exog: Any = None,
    threshold_variable: Any = None,
) -> Prediction:
    """The law of the series at ``times`` given all the data, or from ``start`` to ``end``.

    Parameters
    ----------
    times : time or list of times, optional
        Any times in the span of the data. Between observations the law is the exact smoother
        of a ``CAR``, without measurement error; the exact bridge at order 1; or the moment
        filter's smoother. With ``dist`` or ``volatility`` it is a normal approximation. If
        ``end`` follows, this argument is ``start``.
    start, end : time or int, optional
        As in statsmodels, with both ends included: the law of each observation given those
        before it, exact for ``"mle"`` and for ``dist``, otherwise normal, and past the data
        that of `get_forecast`. By default they are the first and last observations. An int is a
        time on an index of whole numbers, such as years, and a position on any other. A negative
        one counts from the end on both. ``end="2020-03"`` runs to the end of March.
    exog : array_like, optional
        With ``times``, the regressors of a ``CAR`` at times that were not observed; in a
        threshold model they keep their last observed values. With ``end``, the regressors at
        each step from the end of the data to there.
    threshold_variable : array_like, optional
        With ``end``, an outside threshold variable at those steps.

    Returns
    -------
    Prediction
    """
    if times is not None and start is not None:
        raise TypeError("Give times or start, not both.")
    if times is None or end is not None:
        return _from_start_to_end(
            fitted, start if times is None else times, end, exog, threshold_variable
        )
    problem = fitted.require_data()
    sample, in_mean = problem.sample, problem.specification.is_car
    if problem.specification.observation.window:
        raise ValueError(
            "With average, the law at given times within the data is not available. Use start "
            "and end for each value given the past, or states for the level behind it."
        )
    if (exog is not None and not in_mean) or threshold_variable is not None:
        raise ValueError(_NO_EXOG)
    check_length("times", times, MAX_FORECAST_TIMES)
    index, row, offset = sample.locate(times)
    if exog is not None or (in_mean and offset.any()):
        regressors = _regressors(fitted, exog, index, row, offset)
    else:
        regressors = problem.standard_sample.exog[row]
    law = fitted.forecaster.between(row, offset / problem.scaling.unit, regressors)
    return _prediction(fitted, law, index)


def predict(
    fitted: FittedModel,
    times: Any = None,
    end: Any = None,
    *,
    start: Any = None,
    exog: Any = None,
    threshold_variable: Any = None,
) -> pd.Series:
    """The mean of `get_prediction`; without arguments, `fittedvalues`."""
    return get_prediction(
        fitted, times, end, start=start, exog=exog, threshold_variable=threshold_variable
    ).predicted_mean


def _from_start_to_end(
    fitted: FittedModel, start: Any, end: Any, exog: Any, outside: Any
) -> Prediction:
    sample = fitted.require_data().sample
    first, stop = read_span(sample, start, end)
    if (steps := stop - sample.nobs) > MAX_FORECAST_TIMES:
        raise ValueError(
            f"The prediction would end past the limit of {MAX_FORECAST_TIMES:,} steps after "
            "the data."
        )
    if (exog is not None or outside is not None) and steps <= 0:
        raise ValueError(_NO_EXOG)
    laws, index = [], sample.index[first:stop]
    if first < sample.nobs:
        rows = slice(first, min(stop, sample.nobs))
        laws.append(fitted.forecaster.one_step_law(fitted.one_step).take(rows))
    if steps > 0:
        skip = max(first - sample.nobs, 0)
        future = _read_future(fitted, steps, exog, outside)
        law, ahead, _ = forecast_law(fitted, future, _REPETITIONS, read_rng(0), skip=skip)
        laws, index = [*laws, law], index.append(ahead) if laws else ahead
    return _prediction(fitted, JoinedLaw.of(*laws) if len(laws) > 1 else laws[0], index)


def _regressors(
    fitted: FittedModel, exog: Any, index: pd.Index, row: Any, offset: FloatArray
) -> FloatArray:
    """The regressors in standard units at ``index``, times that lie ``offset`` after ``row``."""
    design, problem = fitted.problem.design, fitted.problem
    sample = without_trend(problem.sample, problem.specification.dynamics.trend)
    exog = index_by_times(sample, exog)
    if design is not None and exog is not None and sample.exog_names:
        exog = design.regressors(exog)
    given = read_future_exog(sample, exog, index)
    trend = trend_after(problem.sample, problem.specification.dynamics.trend, row, offset)
    return problem.scaling.regressors(np.hstack([trend, given]))


def _read_future(fitted: FittedModel, steps: Any, exog: Any, outside: Any) -> Future:
    problem = fitted.problem
    sample, specification = problem.sample, problem.specification
    index, horizons = sample.future(steps)
    fitted.require_steps(horizons)
    window, gaps = specification.observation.window, np.diff(horizons, prepend=0.0)
    if window is not None and (row := window.overlaps(gaps)) is not None:
        raise ValueError(
            f"Forecasts are of means over the window of average, and the one that ends at "
            f"{show(index[row])} overlaps the one before. Ask for times that are at least "
            f"{window.length:.6g} apart, in units of {sample.clock.unit}."
        )
    found = outside_variable(fitted, outside, index_by_times(sample, exog))
    if (
        found is not None
        and outside is None
        and not without_trend(sample, specification.dynamics.trend).exog_names
    ):
        exog = None  # It held only the threshold variable.
    if exog is None and len(index) == 1 and not specification.is_car:
        regressors = sample.exog[-1:].copy()
        regressors[:, : int(specification.dynamics.trend)] += horizons
        regressors = problem.scaling.regressors(regressors)
    else:
        regressors = _regressors(fitted, exog, index, [-1], horizons)
    tables = {"exog": exog, "threshold_variable": found}
    for name, table in {} if specification.is_car else tables.items():
        if count := count_unused_rows(sample, index_by_times(sample, table), index):
            message = (
                f"{name} has {count} rows between the times that are asked for. They are not "
                "used, and each earlier value holds instead. To follow them, ask for their "
                "times too."
            )
            warn([Note.warning(DataWarning, message)])
    if sample.outside is not None:
        values = horizons * np.nan
        if found is not None:
            values = read_future_outside(found, index, sample.clock.rounding)
        regressors = np.column_stack([regressors, values])
    return Future(index, horizons / problem.scaling.unit, regressors)


def get_forecast(
    fitted: FittedModel,
    steps: Any = 1,
    *,
    exog: Any = None,
    threshold_variable: Any = None,
    parameter_uncertainty: bool = False,
    repetitions: int = _REPETITIONS,
    rng: Seed = 0,
) -> Prediction:
    """The law of the series at future times.

    It is normal for a linear model. At order 1 it is the exact transition law, if the regimes
    follow the observed present level and the shocks are Brownian. With ``dist``, ``volatility``, a
    delay or measurement error it is the likelihood's own law one step ahead, and simulated after
    that. Otherwise, and with regressors in the drift or parameter uncertainty, it is simulated from
    the filtered state. A step longer
    than any gap in the data, or than five typical ones, takes a shock for each typical gap, and
    under a delay a regime for each. Estimated measurement error is included; known errors are not.

    Parameters
    ----------
    steps : int, time or list of times, default 1
        A count follows the index's frequency, else calendar months, quarters or years if the
        dates keep to them, else business days for data on weekdays, else the median gap.
    exog : array_like, optional
        The regressors, with a row for each time. In a threshold model a row holds from its
        time to the next, and the last observed row holds until the first time, so a forecast
        of one time needs none.
    threshold_variable : array_like, optional
        An outside threshold variable at each time, which holds as a regressor does. It is not
        needed as far as its delay reaches. A delayed level or change is simulated.
    parameter_uncertainty : bool, default False
        Draw the parameters from their normal limit, averaged over any threshold. Draws
        that explode where the fit does not, or in which a sigma nearly vanishes, are left out.
    repetitions : int, default 20,000
        The number of paths, where the forecast is simulated.
    rng : int or numpy.random.Generator, default 0
        The source of randomness; the default makes a forecast repeatable.

    Returns
    -------
    Prediction
    """
    repetitions = check_count("repetitions", repetitions, 100, MAX_REPETITIONS)
    uncertain = check_flag("parameter_uncertainty", parameter_uncertainty)
    rng = read_rng(rng)
    count_times(steps, MAX_FORECAST_TIMES)
    future = _read_future(fitted, steps, exog, threshold_variable)
    return _prediction(fitted, *forecast_law(fitted, future, repetitions, rng, uncertain))


def forecast_law(
    fitted: FittedModel,
    future: Future,
    paths: int,
    rng: np.random.Generator,
    uncertain: bool = False,
    skip: int = 0,
) -> tuple[Law, pd.Index, FloatArray | None]:
    """The law and times of a forecast, without its first ``skip`` times.

    The third result has the regimes' probabilities, if a delayed or outside variable sets them.
    """
    index, horizons, regressors = future
    forecaster: Any = fitted.forecaster
    state, specification, laws = fitted.state, fitted.specification, []
    _require_known_regressors(fitted, horizons)
    all_by_formula = not (uncertain or forecaster.gap_by_gap)
    if all_by_formula and (law := forecaster.ahead(state, horizons[skip:], regressors[skip:])):
        return law, index[skip:], None
    # After one gap the law is that of the shock, unless the gap is long enough for several.
    gaps, rows, ends = _simulation_steps(fitted, horizons, regressors, paths)
    if not uncertain and (law := forecaster.after_steps(state, rows, ends[skip:])):
        return law, index[skip:], None
    first_by_formula = forecaster.gap_by_gap and not (uncertain or skip or ends[0])
    if first_by_formula and (law := forecaster.ahead(state, horizons[:1], regressors[:1])):
        laws.append(law)
    exact, held, chances = len(laws), specification.switching.held, None
    if len(horizons) > exact or held:
        draws = _draw_paths(fitted, gaps, rows, paths, rng, uncertain)
        draws = draws if uncertain else forecaster.centred(draws, state, gaps, rows)
        chances = forecaster.regime_chances(draws, gaps, rows)[ends[skip:]] if held else None
    if len(horizons) > exact:
        every = len(ends) == len(gaps)
        kept = draws[:, skip + exact :] if every else draws[:, ends[skip + exact :]]
        laws.append(simulated := SimulatedLaw(kept))
        if simulated.mean_is_unreliable(min(paths, _PARAMETER_DRAWS) if uncertain else paths):
            warn([_RUNAWAY])
    return JoinedLaw.of(*laws) if len(laws) > 1 else laws[0], index[skip:], chances


def simulate(
    fitted: FittedModel,
    steps: Any,
    *,
    repetitions: int | None = None,
    rng: Seed = None,
    exog: Any = None,
    threshold_variable: Any = None,
    parameter_uncertainty: bool = False,
) -> pd.Series | pd.DataFrame:
    """Paths that continue the data; for paths that start afresh, use ``process.simulate``.

    Parameters
    ----------
    steps, exog, threshold_variable, parameter_uncertainty
        As in `get_forecast`.
    repetitions : int, optional
        The number of paths, if a frame of them is wanted.
    rng : int or numpy.random.Generator, optional
        The source of randomness.

    Returns
    -------
    Series or DataFrame
        Indexed by time, with a column for each repetition.
    """
    repetitions = read_repetitions(repetitions)
    # Each time has a value on each path, and a row of regressors for each regime.
    width = fitted.regimes.count * len(fitted.problem.sample.exog_names)
    _check_size(fitted, count_times(steps, MAX_SIMULATED_TIMES), max(repetitions or 1, width))
    index, horizons, regressors = _read_future(fitted, steps, exog, threshold_variable)
    _require_known_regressors(fitted, horizons)
    uncertain = check_flag("parameter_uncertainty", parameter_uncertainty)
    rng, count, problem = read_rng(rng), repetitions or 1, fitted.problem
    gaps, rows, ends = _simulation_steps(fitted, horizons, regressors, count)
    draws = _draw_paths(fitted, gaps, rows, count, rng, uncertain)
    paths = draws if len(ends) == len(gaps) else draws[:, ends]
    return label_paths(problem.scaling.original(paths), index, repetitions, problem.sample.name)


def _require_known_regressors(fitted: FittedModel, horizons: FloatArray) -> None:
    """Regressors that are lags of the series are known for one step, and no further."""
    if not fitted.specification.dynamics.own_lags:
        return
    longest = fitted.description.gaps[-1] / fitted.problem.scaling.unit
    if len(horizons) > 1 or horizons[0] > 1.5 * longest:
        fitted.require_own_dynamics("A forecast beyond one step")


def _check_size(fitted: FittedModel, times: int, paths: int) -> None:
    """Refuse paths that would be too many values, alone or with the rest of a panel's."""
    check_panel_size(fitted.panel_times * paths, "simulated values", MAX_SIMULATED_VALUES)
    check_simulation_size(times * paths)


def _simulation_steps(
    fitted: FittedModel, horizons: FloatArray, exog: FloatArray, count: int
) -> tuple[FloatArray, FloatArray, IntArray]:
    """The gaps of a simulation, their regressors, and which of them end at the horizons.

    A trend in the drift, shocks that are not Brownian and a delayed or outside threshold variable
    all move once a gap, as does a discrete model. One with any of them has long gaps cut into
    steps like the data's.
    """
    _check_size(fitted, len(horizons), count)
    problem, specification = fitted.problem, fitted.specification
    gaps = np.diff(horizons, prepend=0.0)
    trend = specification.dynamics.trend and not specification.is_car
    stepwise = trend or specification.switching.held or specification.discrete
    if specification.shocks.brownian and not stepwise:
        return gaps, exog, np.arange(len(gaps))
    longest = fitted.description.gaps[-1] / problem.scaling.unit * (1 + 1e-9)
    last = problem.scaling.regressors(problem.sample.exog[-1])
    if problem.sample.outside is not None:
        last = np.append(last, problem.sample.outside[-1])
    return in_short_steps(gaps, exog, last, min(longest, _LONGEST_HOLD), count, trend)


def _draw_paths(
    fitted: FittedModel,
    gaps: FloatArray,
    exog: FloatArray,
    count: int,
    rng: np.random.Generator,
    uncertain: bool,
) -> FloatArray:
    """``count`` simulated paths in standard units, with a column for each gap."""
    fit = fitted.fit
    if not uncertain:
        return require_finite(fitted.forecaster.paths(fitted.state, gaps, exog, count, rng))
    draws, paths = draw_params(fitted.problem, fit, min(count, _PARAMETER_DRAWS), rng), []
    for params, share in zip(draws, np.array_split(np.arange(count), len(draws)), strict=True):
        forecaster = fit.forecaster(fitted.problem, params)
        state = forecaster.adopt_state(fitted.forecaster, fitted.state)
        paths.append(forecaster.paths(state, gaps, exog, len(share), rng))
    return require_finite(np.vstack(paths))
