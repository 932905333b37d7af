"""A value for each observation: regimes, predictions and residuals."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ctarmodels._typing import FloatArray
from ctarmodels.engines.moments.states import filtered_states
from ctarmodels.results.base import BaseResults


class ResidualResults(BaseResults):
    """The part of `Results` that describes each observation."""

    @property
    def regimes(self) -> pd.Series:
        """The regime from each observation on; under a smooth transition, the one that weighs most.

        Where noise hides the level, or the slope sets it, it is that of `states`; an average has
        its own value's. It is missing where a delay reaches back before the data.
        """
        problem = self._data
        sample, specification = problem.keyed, problem.specification
        variable, switching = sample.variable, specification.switching
        unseen = (
            specification.observation.noise
            or sample.errors is not None
            or switching.rule.derivative
        )
        if unseen and specification.k_regimes > 1 and not switching.held:
            variable = self.states.iloc[:, switching.rule.derivative].to_numpy()
            variable = variable - self._removed * (not switching.rule.derivative)
        regimes = self._series(self._regimes.regime_of(variable), "regime")
        early = switching.unreached(problem.sample)
        return regimes.astype("Int64").mask(early) if early.any() else regimes

    @property
    def _removed(self) -> FloatArray:
        """What entity effects take out of each value."""
        return self._data.sample.values - self._data.net.values

    @property
    def states(self) -> pd.DataFrame:
        """The ``level`` without measurement error, and ``derivative1``..., given the past.

        They are exact for a linear model with Brownian shocks, and else the moment filter's. The
        level includes any regressors in the mean; the derivatives, per unit of time, do not. Under
        ``average`` they are those at the end of each window.
        """
        _ = self._one_step  # It refuses a process that has no filter.
        states = filtered_states(self._data, self._fit.params)
        names = ["level", *(f"derivative{k}" for k in range(1, states.shape[1]))]
        return pd.DataFrame(states, self._data.sample.index, names)

    @property
    def fittedvalues(self) -> pd.Series:
        """The mean of each observation given those before it.

        A threshold model predicts its first observation by the sample mean.
        """
        mean = self._data.scaling.original(self._one_step[0]) + self._removed
        return self._series(mean, "fittedvalues")

    @property
    def resid(self) -> pd.Series:
        """The observations less `fittedvalues`."""
        problem = self._data
        errors = problem.standard_sample.values - self._one_step[0]
        return self._series(errors * problem.scaling.scale, "resid")

    @property
    def conditional_volatility(self) -> pd.Series:
        """The standard deviation of each observation given those before it.

        That of an observation which the model takes as given is the sample's.
        """
        deviations = np.sqrt(self._one_step[1]) * self._data.scaling.scale
        return self._series(deviations, "conditional_volatility")

    @property
    def standardized_resid(self) -> pd.Series:
        """Residuals that are independent and standard normal under the model.

        They are the normal scores of each observation's law: the fitted ``dist``, or at order 1 the
        exact transition law. Otherwise they are `resid` over `conditional_volatility`. Observations
        that are taken as given, by a conditional ``CAR``, a delay or other shocks, have 0.
        """
        return self._standardized

    @property
    def llf_obs(self) -> pd.Series:
        """Each observation's term of ``llf``: its log density given those before it."""
        fit, problem = self._fit, self._data
        likelihood = problem.likelihood(fit.likelihood, fit.options.substeps)
        return self._series(problem.loglikeobs(likelihood, fit.maximum), "llf_obs")
