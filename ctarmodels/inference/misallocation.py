"""The errors of a closed form's volatility that come from steps counted in the wrong regime.

The span limits a threshold's accuracy and the spacing limits sigma's. So where the volatility jumps
and the data are many, these errors dwarf those of sampling.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import special

from ctarmodels._typing import FloatArray
from ctarmodels.estimators.least_squares import fit_volatility, unit_variance
from ctarmodels.estimators.regression import Regression
from ctarmodels.processes.regimes import Regimes
from ctarmodels.processes.specification import ThresholdSpecification

#: Keeps an observation that lies on a level below it, however the two round in standard units.
_ROUNDING = 1e-8


def misplacement(
    regression: Regression,
    specification: ThresholdSpecification,
    regimes: Regimes,
    ends: FloatArray,
) -> FloatArray:
    """The covariance that the parameters owe to the errors of the searched thresholds.

    ``ends`` has each one's 95% interval. The changes in the volatility as a threshold moves to
    those ends count as 1.96 standard deviations.
    """
    if not len(ends):
        return np.zeros((len(specification.names),) * 2)
    params = specification.pack(fit_volatility(regression, specification, regimes)[0])
    errors = np.zeros((len(ends), 2, len(params)))
    for number, interval, changes in zip(specification.searched, ends, errors, strict=True):
        for end, change in zip(interval, changes, strict=True):
            levels = regimes.thresholds.copy()
            levels[number] = end + _ROUNDING
            moved = fit_volatility(regression, specification, replace(regimes, thresholds=levels))
            change[:] = (
                specification.pack(replace(moved[0], thresholds=regimes.thresholds)) - params
            )
    errors = errors.reshape(-1, len(params)) / special.ndtri(0.975)
    return errors.T @ errors


def crossing_bias(regression: Regression, regimes: Regimes) -> FloatArray:
    """The relative bias of each sigma at order 1, from steps that spend time in the next regime.

    The chance of being across a threshold grows as the root of the time into a step. So that time
    adds up to two thirds of the length of the steps that end across it.
    """
    start, excess = regression.level, np.zeros(regimes.count)
    end = start + regression.response
    for number, level in enumerate(regimes.thresholds):
        crossed = (start > level) != (end > level + _ROUNDING)
        time = regression.weight[crossed].sum() / 3  # Half of the crossings go each way.
        jump = np.diff(regimes.sigma[number : number + 2] ** 2) * level ** (2 * regimes.gamma)
        excess[number : number + 2] += time * jump * [1.0, -1.0]
    energy = unit_variance(regression, regimes.gamma)
    variation = regimes.sigma**2 * regression.totals(regimes.thresholds, energy, energy)[1]
    return np.divide(excess, 2 * variation, out=np.zeros(regimes.count), where=variation > 0)
