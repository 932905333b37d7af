"""What all parts of the results share: the fit, its criteria, and the data or their removal."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.base.model import LikelihoodModelResults

from ctarmodels._checks import check_alpha, check_flag
from ctarmodels._typing import FloatArray
from ctarmodels.data.input.columns import has_column
from ctarmodels.engines.estimate import Profile
from ctarmodels.engines.forecaster import Forecaster, State
from ctarmodels.engines.problem import Problem
from ctarmodels.exceptions import ApproximationWarning, Note, warn
from ctarmodels.inference.by_likelihood import shortfall
from ctarmodels.inference.record import FitRecord
from ctarmodels.processes.arguments import clock_arguments
from ctarmodels.processes.car import CARProcess
from ctarmodels.processes.fitted import process_of
from ctarmodels.processes.threshold import CTARProcess, ThresholdDiffusionProcess
from ctarmodels.results.summary.description import Description
from ctarmodels.specification.coefficients import Regimes

#: Computed from the data on first use, and kept when the data are removed.
KEPT = ("_llf", "_shortfall", "_description", "_state")


class BaseResults(LikelihoodModelResults):
    """``model_of`` makes a model of the same class for a problem with other data."""

    def __init__(
        self, model: Any, problem: Problem, fit: FitRecord, model_of: Callable[[Problem], Any]
    ) -> None:
        self._problem = problem.at_delay(fit.delay).given(fit.params)
        self._fit, self._model_of = fit, model_of
        self._names = pd.Index(problem.specification.names)
        covariance = pd.DataFrame(fit.covariance, self._names, self._names, copy=True)
        super().__init__(model, pd.Series(fit.params, self._names, copy=True), covariance)
        self._cache: dict[str, Any] = {}
        self.method, self.cov_type = fit.method.name, fit.cov_type
        self.converged, self.use_t = fit.converged, fit.cluster_df is not None
        self.mle_retvals = {"converged": fit.converged, "iterations": fit.iterations}

    def __repr__(self) -> str:
        return f"<{self._problem.specification.title} results by {self.method!r}; see summary()>"

    @property
    def _regimes(self) -> Regimes:
        return self._problem.specification.regimes(self._fit.params)

    @property
    def _forecaster(self) -> Forecaster:
        fit, problem = self._fit, self._problem
        problem = (
            problem.without_effects if problem.specification.observation.entity_effects else problem
        )
        return fit.forecaster(problem)

    @property
    def _data(self) -> Problem:
        """The problem, for work that needs the whole sample."""
        return self._problem.require_data()

    @property
    def _observed(self) -> pd.Series:
        sample = self._problem.sample
        return pd.Series(sample.values, sample.index, name=sample.name, copy=False)

    def _outside(self, given: Any, *tables: Any) -> Any:
        """The new values of an outside threshold variable: as given, or its column in a table."""
        switching = self._problem.specification.switching
        if not switching.rule.outside:
            if given is not None:
                raise ValueError(
                    "The model follows no outside series, so leave out threshold_variable."
                )
            return None
        name = given if isinstance(given, str) else switching.name
        if given is not None and not isinstance(given, str):
            return given
        table = next((table for table in tables if has_column(table, name)), None)
        return table[name] if isinstance(table, pd.DataFrame) else table

    def _series(self, values: np.ndarray, name: str) -> pd.Series:
        return pd.Series(values, self._data.sample.index, name=name)

    @cached_property
    def _one_step(self) -> tuple[FloatArray, FloatArray]:
        self._problem.require_data()
        return self._forecaster.one_step()

    @cached_property
    def _normal_scores(self) -> FloatArray:
        self._problem.require_data()
        return self._forecaster.normal_scores()

    @property
    def _standardized(self) -> pd.Series:
        return self._series(self._normal_scores.copy(), "standardized_resid")

    @property
    def _profiles(self) -> tuple[Profile, ...]:
        if not self._fit.profiles:
            raise ValueError("No threshold was estimated in this fit, so there is no profile.")
        return self._fit.profiles

    @cached_property
    def _description(self) -> Description:
        return Description.of(self._data.keyed, self._regimes.thresholds)

    @cached_property
    def _state(self) -> State:
        """The filtered state at the last observation, in standard units."""
        self._problem.require_data()
        return self._forecaster.final_state()

    @property
    def nobs(self) -> int:
        """The number of observations, without the missing ones."""
        return self._problem.sample.nobs if self._problem.has_data else self._description.nobs

    @property
    def delay(self) -> float:
        """The delay of the threshold variable, in the time unit; of a list, the best."""
        return self._problem.specification.switching.delay

    @property
    def df_model(self) -> int:
        """The number of estimated parameters, thresholds and scales included."""
        return int(self._problem.specification.free.sum())

    @property
    def df_resid(self) -> int:
        """``nobs - df_model``."""
        return self.nobs - self.df_model

    @property
    def df_resid_inference(self) -> int:
        """The degrees of freedom under ``use_t``: `df_resid`, or one less than the clusters."""
        return self._fit.cluster_df or self.df_resid

    def _critical_value(self, alpha: float) -> float:
        """How many standard errors an interval reaches to each side."""
        tail = check_alpha(alpha) / 2
        if self.use_t:
            return -float(special.stdtrit(self.df_resid_inference, tail))
        return -float(special.ndtri(tail))

    @cached_property
    def _llf(self) -> float:
        fit, problem = self._fit, self._data
        likelihood = problem.likelihood(fit.likelihood, fit.options.substeps)
        total = float(problem.loglike(likelihood, fit.maximum))
        # Powers can blow up within a gap, and then give the next observation no density.
        return -math.inf if math.isnan(total) and problem.specification.dynamics.powers else total

    @cached_property
    def _shortfall(self) -> float:
        """How far, at least, `llf` lies below its maximum."""
        fit = self._fit
        if fit.origin != "fit" or fit.method.name == fit.likelihood or math.isnan(self._llf):
            return 0.0
        return shortfall(self._data, fit.params, fit.options)

    @property
    def _criteria_notes(self) -> tuple[Note, ...]:
        if not self._shortfall > 5 + self.df_model / 2:
            return ()
        size = f"at least {self._shortfall:,.0f}" if self._shortfall < 1e9 else "far"
        message = (
            f"The log-likelihood at these estimates lies {size} below its maximum, so it and the "
            f"criteria understate this model. To compare, use method={self._fit.likelihood!r}."
        )
        return (Note.warning(ApproximationWarning, message),)

    @property
    def _criteria(self) -> dict[str, float]:
        prices = {"aic": 2.0, "bic": math.log(self.nobs), "hqic": 2 * math.log(math.log(self.nobs))}
        criteria = {name: price * self.df_model - 2 * self._llf for name, price in prices.items()}
        return {"llf": self._llf} | criteria

    def _criterion(self, name: str) -> float:
        warn(self._criteria_notes)
        return self._criteria[name]

    @property
    def llf(self) -> float:
        """The log density of the observations, by the model's most accurate likelihood.

        Where the filter's bias is corrected, it is that of the maximum before the correction. It
        and the criteria warn if the estimates of another method lie far below that maximum.
        """
        return self._criterion("llf")

    @property
    def aic(self) -> float:
        """Akaike's criterion, ``-2 llf + 2 df_model``."""
        return self._criterion("aic")

    @property
    def bic(self) -> float:
        """Schwarz's criterion, ``-2 llf + log(nobs) df_model``."""
        return self._criterion("bic")

    @property
    def hqic(self) -> float:
        """Hannan and Quinn's criterion, ``-2 llf + 2 log(log(nobs)) df_model``."""
        return self._criterion("hqic")

    @property
    def notes(self) -> list[str]:
        """What weakens the fit or was doubtful in the input, and how the method was adapted."""
        notes = self._problem.sample.notes + self._fit.notes + self._fit.later_notes
        notes += self._criteria_notes
        return list(dict.fromkeys(note.message for note in notes))

    @property
    def process(self) -> CARProcess | CTARProcess | ThresholdDiffusionProcess:
        """The process at the estimates, with regressors and measurement error at zero.

        It has the fit's ``time_unit`` or ``dt``, so it simulates on dates in the same model time.
        """
        problem, params = self._problem, self._fit.params
        specification, options = problem.specification, clock_arguments(problem.sample.clock)
        shocks = specification.shocks
        options |= dict(zip(shocks.names, specification.shock_values(params).tolist(), strict=True))
        options |= {"dist": shocks.dist, "volatility": shocks.volatility}
        process = process_of(specification, params, **options)
        process._week = problem.sample.clock.week
        return process

    def _clone(self) -> Self:
        clone = object.__new__(type(self))
        clone.__dict__.update(self.__dict__)
        return clone

    def remove_data(self) -> None:
        """Drop the data but for the last observation. Summaries and forecasts still work.

        The results get a model of their own; the one that was fitted keeps its data.
        """
        kept = {name: getattr(self, name) for name in KEPT}
        problem, fit, model_of = self._problem.without_data(), self._fit, self._model_of
        use_t = self.use_t
        fit = fit.without_data()
        self.__dict__.clear()
        BaseResults.__init__(self, model_of(problem), problem, fit, model_of)
        self.__dict__.update(kept, _use_t=use_t)

    def save(self, fname: Any, remove_data: bool = False) -> None:
        """Pickle the results to a path or an open file, for `load` in this or a later release.

        Parameters
        ----------
        fname : str, path or file
        remove_data : bool, default False
            Leave the data out of the file, as `remove_data` does. These results keep them.
        """
        saved = self._clone()
        if check_flag("remove_data", remove_data):
            saved.remove_data()
        LikelihoodModelResults.save(saved, fname)

    @classmethod
    def load(cls, fname: Any) -> Self:
        """Read saved results. A pickle can run any code: load only files that you trust."""
        return super().load(fname)
