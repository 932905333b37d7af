"""The bias of the moment filter's estimates, from its scores on series of the fitted process.

The filter takes the state to be normal, which it is not near a threshold. The bias that this causes
does not shrink as the series grows.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.estimators.methods import Method
from ctarmodels.estimators.problem import Problem
from ctarmodels.forecasting.threshold import ConditionedThreshold
from ctarmodels.inference.covariance.information import invert_information

#: The simulated series hold about this many observations in all, in up to this many series.
_OBSERVATIONS, _MOST_SERIES = 24_000, 12


def filter_bias(problem: Problem, method: Method, standard: FloatArray) -> FloatArray:
    """The bias of each of the ``standard`` parameters, shrunk by its simulation error."""
    sample, specification = problem.standard_sample, problem.standard_specification
    # Rounding keeps the paths the same in any units, and when the estimates change a little.
    rounded = np.array([float(f"{value:.2e}") for value in np.round(standard, 4)])
    rounded = specification.constraints.impose(np.where(rounded == 0, standard, rounded))
    arrays = {name: getattr(sample, name).astype(np.float32) for name in ("values", "gaps", "exog")}
    sample = replace(sample, **{name: array.astype(float) for name, array in arrays.items()})
    process = ConditionedThreshold(Problem.standard(sample, specification), method, 0, rounded)
    rng = np.random.default_rng(0)
    regular, bias = specification.regular, np.zeros(len(standard))
    total, products = np.zeros(regular.sum()), np.zeros((regular.sum(),) * 2)
    for _ in range(int(np.clip(_OBSERVATIONS // sample.nobs, 2, _MOST_SERIES))):
        try:
            values = process.resample(rng)
        except ValueError:  # The process is too fast to simulate.
            return bias
        if np.ptp(values) < 10 * np.ptp(sample.values):
            simulated = Problem.standard(replace(sample, values=values), specification)
            scores = np.nan_to_num(simulated.likelihood(method.name).scores(rounded))
            total, products = total + scores.sum(axis=0), products + scores.T @ scores
    inverse = np.nan_to_num(invert_information(products))
    step = inverse @ total
    bias[regular] = np.sign(step) * np.sqrt(np.maximum(step**2 - np.diag(inverse), 0.0))
    return bias
