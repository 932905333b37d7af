"""The law of the series at any times, and paths that continue it."""

from __future__ import annotations

import operator
from typing import Any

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
from ctarmodels.data.input.extending import rows_passed_over
from ctarmodels.data.messages import show
from ctarmodels.data.trend import in_short_steps, trend_after, without_trend
from ctarmodels.engines.laws import JoinedLaw, Law, SimulatedLaw
from ctarmodels.exceptions import ApproximationWarning, DataWarning, Note, warn
from ctarmodels.inference.parameter_draws import draw_params
from ctarmodels.processes.arguments import label_paths, read_repetitions, read_rng, require_finite
from ctarmodels.results.base import BaseResults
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
#: In a forecast, a trend in the drift or one shock covers at most this many typical gaps.
_LONGEST_HOLD = 5.0
_NO_EXOG = (
    "exog is for a forecast, or the regressors of a CAR at given times; leave it out here. So is "
    "threshold_variable for a forecast alone."
)


def count_times(steps: Any, most: int) -> int:
    """How many times ``steps`` asks for, found and checked without making them."""
    if pd.api.types.is_integer(steps):
        return check_count("steps", steps, 1, most)
    check_length("steps", steps, most)
    return max(operator.length_hint(steps), 1) if pd.api.types.is_list_like(steps) else 1


class ForecastResults(BaseResults):
    """The part of `Results` that predicts and simulates."""

    #: Where these results serve one of several groups: the future times that all are asked for.
    _times_of_panel = 0

    def _prediction(self, law: Law, index: pd.Index, chances: Any = None) -> Prediction:
        problem, thresholds = self._problem, self._regimes.thresholds
        specification = problem.specification
        if (
            chances is None
            and len(thresholds)
            and (
                specification.switching.kind != "level"
                or specification.observation.noise
                or specification.observation.window
            )
        ):
            chances = np.empty(0)
        return Prediction(law, index, problem.scaling, thresholds, self._observed, chances)

    def get_prediction(
        self,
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
            time on an index of whole numbers, such as years, and a position on any other.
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
            return self._from_start_to_end(
                start if times is None else times, end, exog, threshold_variable
            )
        problem = self._data
        sample, in_mean = problem.sample, problem.specification.exog_in_mean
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
            regressors = self._regressors(exog, index, row, offset)
        else:
            regressors = problem.standard_sample.exog[row]
        law = self._forecaster.between(row, offset / problem.scaling.unit, regressors)
        return self._prediction(law, index)

    def predict(
        self,
        times: Any = None,
        end: Any = None,
        *,
        start: Any = None,
        exog: Any = None,
        threshold_variable: Any = None,
    ) -> pd.Series:
        """The mean of `get_prediction`; without arguments, `fittedvalues`."""
        return self.get_prediction(
            times, end, start=start, exog=exog, threshold_variable=threshold_variable
        ).predicted_mean

    def _from_start_to_end(self, start: Any, end: Any, exog: Any, outside: Any) -> Prediction:
        sample = self._data.sample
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
            laws.append(self._forecaster.one_step_law(self._one_step).take(rows))
        if steps > 0:
            skip = max(first - sample.nobs, 0)
            law, ahead, _ = self._ahead(
                steps, exog, outside, False, _REPETITIONS, read_rng(0), skip
            )
            laws, index = [*laws, law], index.append(ahead) if laws else ahead
        if len(laws) > 1:
            return self._prediction(JoinedLaw.of(*laws), index)
        return self._prediction(laws[0], index)

    def _regressors(self, exog: Any, index: pd.Index, row: Any, offset: FloatArray) -> FloatArray:
        """In standard units, at the times ``index``, which lie ``offset`` after each ``row``."""
        design, problem = self._problem.design, self._problem
        sample = without_trend(problem.sample, problem.specification.dynamics.trend)
        exog = index_by_times(sample, exog)
        if design is not None and exog is not None and sample.exog_names:
            exog = design.regressors(exog)
        given = read_future_exog(sample, exog, index)
        trend = trend_after(problem.sample, problem.specification.dynamics.trend, row, offset)
        return problem.scaling.regressors(np.hstack([trend, given]))

    def _future(
        self, steps: Any, exog: Any, outside: Any
    ) -> tuple[pd.Index, FloatArray, FloatArray]:
        """The times, with their horizons and regressors in standard units.

        An outside threshold variable follows the regressors, as NaN if it is not given.
        """
        problem = self._problem
        sample, specification = problem.sample, problem.specification
        index, horizons = sample.future(steps)
        window, gaps = specification.observation.window, np.diff(horizons, prepend=0.0)
        if window is not None and (row := window.overlaps(gaps)) is not None:
            raise ValueError(
                f"Forecasts are of means over the window of average, and the one that ends at "
                f"{show(index[row])} overlaps the one before. Ask for times that are at least "
                f"{window.length:.6g} apart, in units of {sample.clock.unit}."
            )
        found = self._outside(outside, index_by_times(sample, exog))
        if (
            found is not None
            and outside is None
            and not without_trend(sample, specification.dynamics.trend).exog_names
        ):
            exog = None
        if exog is None and len(index) == 1 and not specification.exog_in_mean:
            regressors = sample.exog[-1:].copy()
            regressors[:, : int(specification.dynamics.trend)] += horizons
            regressors = problem.scaling.regressors(regressors)
        else:
            regressors = self._regressors(exog, index, [-1], horizons)
        tables = {"exog": exog, "threshold_variable": found}
        for name, table in {} if specification.exog_in_mean else tables.items():
            if count := rows_passed_over(sample, index_by_times(sample, table), index):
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
        return index, horizons / problem.scaling.unit, regressors

    def get_forecast(
        self,
        steps: Any = 1,
        *,
        exog: Any = None,
        threshold_variable: Any = None,
        parameter_uncertainty: bool = False,
        repetitions: int = _REPETITIONS,
        rng: Seed = 0,
    ) -> Prediction:
        """The law of the series at future times.

        It is normal for a linear model, and the exact transition law at order 1. Above order 1,
        with regressors in the drift or with parameter uncertainty, it is simulated from the
        filtered state. With ``dist`` or ``volatility`` it is the shock's own law one step ahead,
        and simulated after that; a step longer than any gap in the data, or than five typical ones,
        takes a shock for each typical gap, and under a delay a regime for each. Estimated
        measurement error is included; known errors are not.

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
        return self._prediction(
            *self._ahead(steps, exog, threshold_variable, uncertain, repetitions, read_rng(rng))
        )

    def _ahead(
        self,
        steps: Any,
        exog: Any,
        outside: Any,
        uncertain: bool,
        paths: int,
        rng: np.random.Generator,
        skip: int = 0,
    ) -> tuple[Law, pd.Index, FloatArray | None]:
        """A forecast's law, times and chances of held regimes, but for the first ``skip``."""
        count_times(steps, MAX_FORECAST_TIMES)
        index, horizons, regressors = self._future(steps, exog, outside)
        process: Any = self._forecaster
        state, specification, laws = self._state, self._problem.specification, []
        whole = not (uncertain or process.gap_by_gap)
        if whole and (law := process.ahead(state, horizons[skip:], regressors[skip:])):
            return law, index[skip:], None
        # After one gap the law is that of the shock, unless the gap is long enough for several.
        gaps, rows, ends = self._in_steps(horizons, regressors, paths)
        first = process.gap_by_gap and not (uncertain or skip or ends[0])
        if first and (law := process.ahead(state, horizons[:1], regressors[:1])):
            laws.append(law)
        exact, held, chances = len(laws), specification.switching.held, None
        if len(horizons) > exact or held:
            draws = self._draw(gaps, rows, paths, rng, uncertain)
            draws = draws if uncertain else process.centred(draws, state, gaps, rows)
            chances = process.regime_chances(draws, gaps, rows)[ends[skip:]] if held else None
        if len(horizons) > exact:
            every = len(ends) == len(gaps)
            kept = draws[:, skip + exact :] if every else draws[:, ends[skip + exact :]]
            laws.append(simulated := SimulatedLaw(kept))
            if simulated.runs_away(min(paths, _PARAMETER_DRAWS) if uncertain else paths):
                warn([_RUNAWAY])
        return JoinedLaw.of(*laws) if len(laws) > 1 else laws[0], index[skip:], chances

    def forecast(self, steps: Any = 1, **options: Any) -> pd.Series:
        """The mean of `get_forecast`, which takes the same arguments."""
        return self.get_forecast(steps, **options).predicted_mean

    def simulate(
        self,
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
        width = self._regimes.count * len(self._problem.sample.exog_names)
        self._check_size(count_times(steps, MAX_SIMULATED_TIMES), max(repetitions or 1, width))
        index, horizons, regressors = self._future(steps, exog, threshold_variable)
        uncertain = check_flag("parameter_uncertainty", parameter_uncertainty)
        paths = self._paths(horizons, regressors, repetitions or 1, read_rng(rng), uncertain)
        problem = self._problem
        return label_paths(problem.scaling.original(paths), index, repetitions, problem.sample.name)

    def _check_size(self, times: int, paths: int) -> None:
        """Refuse paths that would be too many values, alone or with the rest of a panel's."""
        check_panel_size(self._times_of_panel * paths, "simulated values", MAX_SIMULATED_VALUES)
        check_simulation_size(times * paths)

    def _paths(
        self,
        horizons: FloatArray,
        exog: FloatArray,
        count: int,
        rng: np.random.Generator,
        uncertain: bool,
    ) -> FloatArray:
        gaps, exog, ends = self._in_steps(horizons, exog, count)
        draws = self._draw(gaps, exog, count, rng, uncertain)
        return draws if len(ends) == len(gaps) else draws[:, ends]

    def _in_steps(
        self, horizons: FloatArray, exog: FloatArray, count: int
    ) -> tuple[FloatArray, FloatArray, IntArray]:
        """The gaps of a simulation, their regressors, and which of them end at the horizons.

        Long gaps are cut where a trend in the drift, the shocks or the regime move once for each
        observation.
        """
        self._check_size(len(horizons), count)
        problem, gaps = self._problem, np.diff(horizons, prepend=0.0)
        trend = problem.specification.dynamics.trend and not problem.specification.exog_in_mean
        if problem.specification.shocks.brownian and not (
            trend or problem.specification.switching.held
        ):
            return gaps, exog, np.arange(len(gaps))
        longest = self._description.gaps[-1] / problem.scaling.unit * (1 + 1e-9)
        last = problem.scaling.regressors(problem.sample.exog[-1])
        if problem.sample.outside is not None:
            last = np.append(last, problem.sample.outside[-1])
        return in_short_steps(gaps, exog, last, min(longest, _LONGEST_HOLD), count, trend)

    def _draw(
        self,
        gaps: FloatArray,
        exog: FloatArray,
        count: int,
        rng: np.random.Generator,
        uncertain: bool,
    ) -> FloatArray:
        fit = self._fit
        if not uncertain:
            return require_finite(self._forecaster.paths(self._state, gaps, exog, count, rng))
        draws, paths = draw_params(self._problem, fit, min(count, _PARAMETER_DRAWS), rng), []
        for params, share in zip(draws, np.array_split(np.arange(count), len(draws)), strict=True):
            process = fit.forecaster(self._problem, params)
            state = process.adopt_state(self._forecaster, self._state)
            paths.append(process.paths(state, gaps, exog, len(share), rng))
        return require_finite(np.vstack(paths))
