"""The errors of a closed form that come from the spacing, and from steps in the wrong regime.

The span limits a threshold's accuracy and the spacing limits sigma's. So where the volatility jumps
and the data are many, these errors dwarf those of sampling.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import special

from ctarmodels._typing import FloatArray
from ctarmodels.estimators.closed_form.least_squares import fit_volatility, unit_variance
from ctarmodels.estimators.closed_form.regression import Regression, coefficients_of, held_regimes
from ctarmodels.inference.thresholds.finite_gap import share_above
from ctarmodels.processes.regimes import Regimes
from ctarmodels.specifications.threshold import ThresholdSpecification

#: Keeps an observation that lies on a level below it, however the two round in standard units.
_ROUNDING = 1e-8
#: The volatility is fitted again at the ends of a threshold's intervals of these sizes.
ALPHAS = np.array([0.02, 0.1, 0.4])
_DRAWS = 101
#: Half the inverse of the mean absolute value of a standard normal step.
_SPIKE = (np.pi / 8) ** 0.5


def misplaced_fits(
    regression: Regression,
    specification: ThresholdSpecification,
    regimes: Regimes,
    ends: FloatArray,
) -> FloatArray:
    """Rows of changes in the parameters, as likely as each other, if the thresholds were right.

    ``ends`` has each searched threshold's interval at each of `ALPHAS`.
    """

    def refit(levels: FloatArray) -> FloatArray:
        moved = fit_volatility(regression, specification, replace(regimes, thresholds=levels))[0]
        return specification.pack(replace(moved, thresholds=regimes.thresholds))

    changes = np.zeros((_DRAWS, len(specification.names)))
    nodes = np.concatenate([ALPHAS / 2, [0.5], 1 - ALPHAS[::-1] / 2])
    for turn, (number, intervals) in enumerate(zip(specification.searched, ends, strict=False)):
        levels = np.tile(regimes.thresholds, (len(nodes), 1))
        levels[: len(ALPHAS), number] = intervals[:, 0] + _ROUNDING
        levels[: len(ALPHAS) : -1, number] = intervals[:, 1] + _ROUNDING
        fits = np.array([refit(np.sort(row)) for row in levels])
        # Each threshold goes through the probabilities in an order of its own.
        shares = (np.arange(_DRAWS) * (1 + 17 * turn) % _DRAWS + 0.5) / _DRAWS
        changes += np.array([np.interp(shares, nodes, x) for x in (fits - fits[len(ALPHAS)]).T]).T
    return changes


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


def covering_covariance(variances: FloatArray, errors: FloatArray) -> FloatArray:
    """What to add to a covariance, for 95% intervals to cover if a row of ``errors`` is added too.

    It has the correlations of the errors.
    """
    moments, sd = errors.T @ errors / len(errors), np.sqrt(np.nan_to_num(variances)) + 1e-300
    low, high = np.zeros(len(sd)), np.abs(errors).max(axis=0) + 2 * sd
    for _ in range(50):
        reach = (low + high) / 2
        with np.errstate(over="ignore"):
            missed = special.ndtr((errors - reach) / sd) + special.ndtr((-errors - reach) / sd)
        low, high = np.where(missed.mean(axis=0) > 0.05, [reach, high], [low, reach])
    added = np.maximum((reach / special.ndtri(0.975)) ** 2 - sd**2, 0.0)
    size = np.sqrt(np.divide(added, np.diag(moments), out=0 * added, where=np.diag(moments) > 0))
    return moments * np.outer(size, size)
