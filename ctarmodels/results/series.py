"""Results as series: residuals, smoothing, forecasts, simulation and new data."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from ctarmodels._checks import MAX_SIMULATED_VALUES, check_count, check_flag, check_simulation_size
from ctarmodels._typing import FloatArray, Seed
from ctarmodels.data import index_by_times, read_future_exog
from ctarmodels.estimators.problem import Problem
from ctarmodels.inference.conditioning import condition
from ctarmodels.inference.laws import Law, SimulatedLaw
from ctarmodels.inference.parameter_draws import draw_params
from ctarmodels.processes.simulation import label_paths, read_repetitions, read_rng, require_finite
from ctarmodels.processes.specification import LinearSpecification
from ctarmodels.results.core import CoreResults
from ctarmodels.results.prediction import Prediction

#: With parameter uncertainty, the paths are shared among this many draws of the parameters.
_PARAMETER_DRAWS = 200


class SeriesResults(CoreResults):
    """The part of `Results` that gives values at times."""

    @property
    def _observed(self) -> pd.Series:
        sample = self._problem.sample
        return pd.Series(sample.values, sample.index, name=sample.name, copy=False)

    def _series(self, values: np.ndarray, name: str) -> pd.Series:
        return pd.Series(values, self._data.sample.index, name=name)

    @property
    def regimes(self) -> pd.Series:
        """The regime of each observation."""
        return self._series(self._regimes.regime_of(self._data.sample.values), "regime")

    @property
    def fittedvalues(self) -> pd.Series:
        """The mean of each observation given those before it.

        A threshold model predicts its first observation by the sample mean.
        """
        return self._series(self._data.scaling.original(self._one_step[0]), "fittedvalues")

    @property
    def resid(self) -> pd.Series:
        """The observations less `fittedvalues`."""
        problem = self._data
        errors = problem.standard_sample.values - self._one_step[0]
        return self._series(errors * problem.scaling.scale, "resid")

    @property
    def standardized_resid(self) -> pd.Series:
        """Residuals that are independent and standard normal under the model.

        At order 1 they are the normal scores of the exact transition law; otherwise `resid` over
        its standard deviation. A step at exactly zero with ``gamma > 0`` has NaN.
        """
        return self._series(self._normal_scores.copy(), "standardized_resid")

    @property
    def llf_obs(self) -> pd.Series:
        """Each observation's term of ``llf``: its log density given those before it."""
        fit, problem = self._fit, self._data
        likelihood = problem.likelihood(fit.method.likelihood, fit.options.substeps)
        return self._series(problem.loglikeobs(likelihood, fit.params), "llf_obs")

    @cached_property
    def _one_step(self) -> tuple[FloatArray, FloatArray]:
        self.model._require_data()
        return self._conditioned.one_step()

    @cached_property
    def _normal_scores(self) -> FloatArray:
        self.model._require_data()
        return self._conditioned.normal_scores()

    def _prediction(self, law: Law, index: pd.Index) -> Prediction:
        return Prediction(
            law, index, self._problem.scaling, self._regimes.thresholds, self._observed
        )

    def get_prediction(self, times: Any = None, *, exog: Any = None) -> Prediction:
        """The law of the series at any times in its span, given all the data.

        Parameters
        ----------
        times : time or list of times, optional
            Between observations the law is the exact smoother of a ``CAR``, without measurement
            error; the exact bridge at order 1; or the moment filter's smoother. Without times,
            the result is the law of each observation given those before it: exact for ``"mle"``,
            and otherwise normal.
        exog : array_like, optional
            The regressors of a ``CAR`` at times that were not observed. In a threshold model
            they keep their last observed values.

        Returns
        -------
        Prediction
        """
        problem = self._data
        sample, in_mean = problem.sample, isinstance(problem.specification, LinearSpecification)
        if exog is not None and (times is None or not in_mean):
            raise ValueError(
                "exog is for the regressors of a CAR at given times; leave it out here."
            )
        if times is None:
            return self._prediction(self._conditioned.one_step_law(self._one_step), sample.index)
        index, row, offset = sample.locate(times)
        needed = exog is not None or (in_mean and offset.any())
        regressors = self._regressors(exog, index) if needed else problem.standard_sample.exog[row]
        law = self._conditioned.between(row, offset / problem.scaling.unit, regressors)
        return self._prediction(law, index)

    def predict(self, times: Any = None, *, exog: Any = None) -> pd.Series:
        """The mean of `get_prediction`; without times, `fittedvalues`."""
        return self.get_prediction(times, exog=exog).predicted_mean

    def _regressors(self, exog: Any, index: pd.Index) -> FloatArray:
        design, problem = self.model._design, self._problem
        exog = index_by_times(problem.sample, exog)
        if design is not None and exog is not None and problem.sample.exog_names:
            exog = design.regressors(exog)
        return problem.scaling.regressors(read_future_exog(problem.sample, exog, index))

    def _future(self, steps: Any, exog: Any) -> tuple[pd.Index, FloatArray, FloatArray]:
        """The times, with their horizons and regressors in standard units."""
        problem = self._problem
        index, horizons = problem.sample.future(steps)
        if (
            exog is None
            and len(index) == 1
            and not isinstance(problem.specification, LinearSpecification)
        ):
            return index, horizons / problem.scaling.unit, problem.standard_sample.exog[-1:]
        return index, horizons / problem.scaling.unit, self._regressors(exog, index)

    def get_forecast(
        self,
        steps: Any = 1,
        *,
        exog: Any = None,
        parameter_uncertainty: bool = False,
        repetitions: int = 20_000,
        rng: Seed = 0,
    ) -> Prediction:
        """The law of the series at future times.

        It is normal for a linear model, and the exact transition law at order 1. Above order 1,
        with regressors in the drift or with parameter uncertainty, it is simulated from the
        filtered state. Estimated measurement error is included; known errors are not.

        Parameters
        ----------
        steps : int, time or list of times, default 1
            A count follows the index's frequency, else business days if the data are daily on
            weekdays, else the median gap.
        exog : array_like, optional
            The regressors, with a row for each time. In a threshold model a row holds from its
            time to the next, and the last observed row holds until the first time, so a forecast
            of one time needs none.
        parameter_uncertainty : bool, default False
            Draw the parameters from their normal limit, and each threshold from its profile.
        repetitions : int, default 20,000
            The number of paths, where the forecast is simulated.
        rng : int or numpy.random.Generator, default 0
            The source of randomness; the default makes a forecast repeatable.

        Returns
        -------
        Prediction
        """
        repetitions, generator = (
            check_count("repetitions", repetitions, 100, MAX_SIMULATED_VALUES),
            read_rng(rng),
        )
        index, horizons, regressors = self._future(steps, exog)
        uncertain = check_flag("parameter_uncertainty", parameter_uncertainty)
        law = None if uncertain else self._conditioned.ahead(self._state, horizons, regressors)
        if law is None:
            law = SimulatedLaw(self._paths(horizons, regressors, repetitions, generator, uncertain))
        return self._prediction(law, index)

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
        parameter_uncertainty: bool = False,
    ) -> pd.Series | pd.DataFrame:
        """Paths that continue the data; for paths that start afresh, use ``process.simulate``.

        Parameters
        ----------
        steps, exog, parameter_uncertainty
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
        if isinstance(steps, int):
            check_simulation_size(steps * (repetitions or 1))
        index, horizons, regressors = self._future(steps, exog)
        uncertain = check_flag("parameter_uncertainty", parameter_uncertainty)
        paths = self._paths(horizons, regressors, repetitions or 1, read_rng(rng), uncertain)
        problem = self._problem
        return label_paths(problem.scaling.original(paths), index, repetitions, problem.sample.name)

    def _paths(
        self,
        horizons: FloatArray,
        exog: FloatArray,
        count: int,
        rng: np.random.Generator,
        uncertain: bool,
    ) -> FloatArray:
        check_simulation_size(count * len(horizons))
        gaps, fit = np.diff(horizons, prepend=0.0), self._fit
        if not uncertain:
            return require_finite(self._conditioned.paths(self._state, gaps, exog, count, rng))
        draws = draw_params(self._problem, fit, min(count, _PARAMETER_DRAWS), rng)
        paths = []
        for params, share in zip(draws, np.array_split(np.arange(count), len(draws)), strict=True):
            process = condition(self._problem, fit.method, fit.options.substeps, params)
            if self.model.endog is None:
                state = process.adopt_state(self._conditioned, self._state)
            else:
                state = process.final_state()
            paths.append(process.paths(state, gaps, exog, len(share), rng))
        return require_finite(np.vstack(paths))

    def append(
        self,
        endog: Any,
        exog: Any = None,
        *,
        times: Any = None,
        measurement_error: Any = None,
        refit: bool = False,
    ) -> Self:
        """Results for the data followed by new observations, at the same parameters.

        Parameters
        ----------
        endog : array_like
            The new observations, or for a model from a formula the new rows of its frame. Values
            without times continue the index.
        exog, times, measurement_error : array_like, optional
            Their regressors, times and known standard deviations, where the model needs them.
        refit : bool, default False
            Estimate the parameters again, by the same method.

        Returns
        -------
        Results
        """
        self.model._require_data()
        return self._moved(
            self.model._with_data(endog, exog, times, measurement_error, True), refit
        )

    def apply(
        self,
        endog: Any,
        exog: Any = None,
        *,
        times: Any = None,
        measurement_error: Any = None,
        refit: bool = False,
    ) -> Self:
        """Results for another series, at the same parameters; the arguments are `append`'s."""
        return self._moved(
            self.model._with_data(endog, exog, times, measurement_error, False), refit
        )

    def _moved(self, model: Any, refit: bool) -> Self:
        fit, problem = self._fit, Problem(model._sample, self._problem.specification)
        if check_flag("refit", refit):
            return model._estimate(problem, fit.method.name, fit.cov_type, fit.options)._warn()
        return type(self)(
            model, problem, replace(fit, origin="other data") if fit.origin == "fit" else fit
        )
