"""A value for each observation: its regime, filtered state, prediction and residual.

If ``F_i`` is the law of ``y_i`` given the observations before it, the fitted value is the mean of
``F_i`` and the standardised residual is the normal score ``Phi^-1(F_i(y_i))``.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from ctarmodels._typing import FloatArray
from ctarmodels.engines.moments.states import filtered_states
from ctarmodels.results.fitted import FittedModel


def regimes(fitted: FittedModel) -> pd.Series:
    """The regime from each observation on; under a smooth transition, the one that weighs most.

    Where noise hides the level, or the slope sets it, it is that of `states`; an average has
    its own value's. It is missing where a delay reaches back before the data.
    """
    problem = fitted.require_data()
    sample, specification = problem.keyed, problem.specification
    variable, switching = sample.variable, specification.switching
    noisy = specification.observation.noise or sample.errors is not None
    derivative = switching.rule.derivative
    if (noisy or derivative) and specification.k_regimes > 1 and not switching.held:
        variable = states(fitted).iloc[:, derivative].to_numpy()
        if not derivative:
            variable = variable - _entity_effects(fitted)
    labels = _series(fitted, fitted.regimes.regime_of(variable), "regime")
    early = switching.unreached(problem.sample)
    if specification.discrete:  # A delay reads no other row in the place of a missing one.
        early = specification.changed(lags=0).unreached(problem.sample)
    return labels.astype("Int64").mask(early) if early.any() else labels


def states(fitted: FittedModel) -> pd.DataFrame:
    """The ``level`` without measurement error, and ``derivative1``..., given the past.

    They are exact at order 1 and for a linear model, and else the moment filter's. The
    level includes any regressors in the mean; the derivatives, per unit of time, do not. Under
    ``average`` they are those at the end of each window.
    """
    fitted.require_data()
    if (levels := fitted.forecaster.filtered_levels) is None:
        _ = fitted.one_step  # This raises if the process has no filter.
    means = filtered_states(fitted.require_data(), fitted.fit.params, levels)
    names = ["level", *(f"derivative{k}" for k in range(1, means.shape[1]))]
    return pd.DataFrame(means, fitted.require_data().sample.index, names)


def fittedvalues(fitted: FittedModel) -> pd.Series:
    """The mean of each observation given those before it.

    A threshold model predicts its first observation by the sample mean.
    """
    mean = fitted.require_data().scaling.original(fitted.one_step[0]) + _entity_effects(fitted)
    return _series(fitted, mean, "fittedvalues")


def resid(fitted: FittedModel) -> pd.Series:
    """The observations less `fittedvalues`."""
    problem = fitted.require_data()
    residuals = problem.standard_sample.values - fitted.one_step[0]
    return _series(fitted, residuals * problem.scaling.scale, "resid")


def conditional_volatility(fitted: FittedModel) -> pd.Series:
    """The standard deviation of each observation given those before it.

    That of an observation which the model takes as given is the sample's.
    """
    deviations = np.sqrt(fitted.one_step[1]) * fitted.require_data().scaling.scale
    return _series(fitted, deviations, "conditional_volatility")


def standardized_resid(fitted: FittedModel) -> pd.Series:
    """Residuals that are independent and standard normal under the model.

    They are the normal scores of each observation's law: the fitted ``dist``, or at order 1 the
    exact transition law. Otherwise they are `resid` over `conditional_volatility`. Observations
    that are taken as given, by a conditional ``CAR``, a delay or other shocks, have 0.
    """
    return _series(fitted, fitted.normal_scores.copy(), "standardized_resid")


def llf_obs(fitted: FittedModel) -> pd.Series:
    """Each observation's term of ``llf``: its log density given those before it."""
    fit, problem = fitted.fit, fitted.require_data()
    likelihood = problem.likelihood(fit.likelihood, fit.options.substeps)
    return _series(fitted, problem.loglikeobs(likelihood, fit.maximum), "llf_obs")


def _entity_effects(fitted: FittedModel) -> FloatArray:
    """The entity effect in each observation, or zeros."""
    problem = fitted.require_data()
    return problem.sample.values - problem.net.values


def _series(fitted: FittedModel, values: np.ndarray, name: str) -> pd.Series:
    return pd.Series(values, fitted.require_data().sample.index, name=name)
