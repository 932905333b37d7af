"""The biases of a closed form that come from the spacing of the data.

Its standard errors exclude them. The fit has a note from 0.8 standard errors, where a 95% interval
covers 87%, and warns from 1.5.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.classic.finite_gap import share_above
from ctarmodels.classic.least_squares import unit_variance
from ctarmodels.classic.regression import (
    Regression,
    coefficient_positions,
    coefficients_of,
    held_regimes,
    regression_of,
)
from ctarmodels.data.time.spacing import stride_for
from ctarmodels.engines.problem import Problem
from ctarmodels.exceptions import CoarseDataWarning, Note
from ctarmodels.inference.cautions.threshold import remedy
from ctarmodels.inference.record import FitRecord
from ctarmodels.specification.coefficients import Regimes
from ctarmodels.specification.threshold import ThresholdSpecification

#: Keeps an observation that lies on a level below it, however the two round in standard units.
_ROUNDING = 1e-8
#: Half the inverse of the mean absolute value of a standard normal step.
_SPIKE = (np.pi / 8) ** 0.5


def of_biases(problem: Problem, fit: FitRecord, regimes: Regimes) -> tuple[Note, ...]:
    """Notes on the drift coefficient, and on the sigma, that is most biased against its error."""
    specification, regular = problem.standard_specification, problem.specification.regular
    regression = regression_of(problem, problem.standard_options(fit.options).max_increment)
    if (stride := stride_for(len(regression.level) // 25)) > 1:
        regression = regression.select(np.arange(0, len(regression.level), stride))
    biases, notes = np.zeros((2, len(fit.params))), []
    if regimes.order == 1 and regimes.count > 1 and not regimes.switching.held:
        at, signs = coefficient_positions(specification)
        moved = drift_bias(regression, specification, regimes) * signs
        biases[0, at[signs != 0]] = moved[signs != 0]
    relative = variation_bias(regression, regimes, specification.dynamics.switching_variance)
    biases[1, specification.sigma_positions] = regimes.sigma * relative
    jacobian = specification.jacobian(problem.standardise(fit.params), problem.scaling.inverse)
    biases[:, regular] = biases[:, regular] @ jacobian.T
    causes = "Steps that cross a threshold bias {} by at least", "The spacing biases {} by about"
    for cause, bias in zip(causes, biases, strict=True):
        ratios = np.nan_to_num(np.abs(bias) / np.sqrt(np.diag(fit.covariance)))
        name, ratio = specification.names[int(np.argmax(ratios))], ratios.max()
        message = f"{cause.format(name)} {ratio:.1f} standard errors.{remedy(problem)}"
        if ratio > 0.8:
            notes.append(Note.warning(CoarseDataWarning, message) if ratio > 1.5 else Note(message))
    return tuple(notes)


def variation_bias(regression: Regression, regimes: Regimes, switching: bool) -> FloatArray:
    """The relative bias of each regime's sigma in the quadratic variation.

    Over a gap ``h`` the drift adds ``(drift^2 - a1 sigma^2) h^2`` to a squared increment. And a
    step that ends across a threshold spends part of its time there: two thirds at order 1 if those
    that cross and return are counted in, and above it half the ``p`` steps that an increment spans.
    """
    start, thresholds = regression.level, regimes.thresholds
    regime, energy = regimes.regime_of(regression.key), unit_variance(regression, regimes.gamma)
    drift = np.einsum("ij,ij->i", regression.regressors, coefficients_of(regimes)[regime])
    rates = regimes.a[regime, 0]
    for k, power in enumerate(regimes.powers if regimes.order == 1 else ()):
        rates = rates - regimes.power_coefficients[regime, k] * power * start ** (power - 1)
    damping = rates * regimes.sigma[regime] ** 2 * energy / regression.energy
    excess = np.bincount(regime, (drift**2 - damping) * regression.weight**2, regimes.count)
    first = regimes.order == 1
    end = start + (regression.response if first else regression.extra[:, 0] * regression.weight)
    for number, level in enumerate(() if regimes.switching.held else thresholds):
        crossed = (start > level) != (end > level + _ROUNDING)
        # Half of the crossings go each way.
        time = regression.energy[crossed].sum() * (1 / 3 if first else regimes.order / 4)
        jump = np.diff(regimes.sigma[number : number + 2] ** 2) * level ** (2 * regimes.gamma)
        excess[number : number + 2] += time * jump * [1.0, -1.0]
        if first:
            # A jump in the drift is a spike in -a1, and the crossings count the time spent on it.
            step = np.diff(regimes.drifts(np.array(level)))[number]
            spike = step * level**regimes.gamma * np.sum(regression.weight[crossed] ** 1.5)
            excess[number : number + 2] += spike * regimes.sigma[number : number + 2] * _SPIKE
    variation = regimes.sigma**2 * np.bincount(regime, energy, regimes.count)
    if not switching:
        return np.full(regimes.count, excess.sum() / (2 * variation.sum()))
    return np.divide(excess, 2 * variation, out=np.zeros(regimes.count), where=variation > 0)


def drift_bias(
    regression: Regression, specification: ThresholdSpecification, regimes: Regimes
) -> FloatArray:
    """At order 1, the bias of the regression coefficients from steps that cross a threshold."""
    jumps, missed = np.diff(coefficients_of(regimes), axis=0), np.zeros(len(regression.level))
    for number, level in enumerate(regimes.thresholds):
        volatility = regimes.sigma[number : number + 2] * level**regimes.gamma
        offsets = (regression.level - level) / np.sqrt(regression.weight)
        near = np.abs(offsets) < 4 * volatility.max()
        share = share_above(offsets[near], volatility, np.ones(1)) - (offsets[near] > 0)
        missed[near] += share * (regression.regressors[near] @ jumps[number])
    missed *= regression.weight
    errors = replace(regression, response=missed, paired=0 * regression.paired + missed[:, None])
    return errors.solve(regimes.thresholds, 0 * coefficients_of(held_regimes(specification)))[0]
