"""The covariance of the closed-form estimates.

For the drift it is ``G^-1 V G^-1``, with ``G`` the Gram matrix. ``V`` weights that matrix by the
fitted variance (Su and Chan's Theorem 5), or if ``empirical`` sums products of the scores (HC0).
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from ctarmodels._typing import FloatArray
from ctarmodels.classic.least_squares import gamma_rows, midway, step_variance, unit_variance
from ctarmodels.classic.regression import (
    Regression,
    coefficient_positions,
    coefficients_of,
    held_regimes,
    invert_gram,
)
from ctarmodels.specification.coefficients import Regimes
from ctarmodels.specification.threshold import ThresholdSpecification


def overlap(order: int) -> float:
    """The sum over all lags of the squared correlation of the increments, on a regular grid.

    Their autocovariances are the values of the cardinal B-spline of degree ``2 order - 1``.
    """
    terms = 2 * order
    spline = [
        sum((-1) ** k * math.comb(terms, k) * (x - k) ** (terms - 1) for k in range(x))
        for x in range(1, terms)
    ]
    return sum(value**2 for value in spline) / max(spline) ** 2


def regression_covariance(
    regression: Regression,
    specification: ThresholdSpecification,
    regimes: Regimes,
    weighted: bool,
    empirical: bool,
) -> FloatArray:
    """The covariance of the regular parameters."""
    covariance = np.zeros((len(specification.names),) * 2)
    positions, signs = (array.ravel() for array in coefficient_positions(specification))
    drift = _drift(regression, specification, regimes, weighted, empirical) * np.outer(signs, signs)
    present = signs != 0
    covariance[np.ix_(positions[present], positions[present])] = drift[np.ix_(present, present)]
    at = np.append(specification.at("sigma"), specification.at("gamma"))
    covariance[np.ix_(at, at)] = _volatility(regression, specification, regimes, empirical)
    return covariance[np.ix_(specification.regular, specification.regular)]


def _long_run(scores: FloatArray, lags: int) -> FloatArray:
    """The variance of the sum of the rows, which are correlated up to ``lags`` apart."""
    variance = scores.T @ scores
    for lag in range(1, lags + 1):
        cross = scores[lag:].T @ scores[:-lag]
        variance += cross + cross.T
    return variance


def _drift(
    regression: Regression,
    specification: ThresholdSpecification,
    regimes: Regimes,
    weighted: bool,
    empirical: bool,
) -> FloatArray:
    thresholds = regimes.thresholds
    if weighted:
        regression = regression.weighted(1 / step_variance(regression, regimes))
    grams = regression.normal_equations(thresholds)[0]
    inverses = np.zeros_like(grams)
    for j, free in enumerate(np.isnan(coefficients_of(held_regimes(specification)))):
        inverses[j][np.ix_(free, free)] = invert_gram(grams[j][np.ix_(free, free)], j)
    if empirical:
        scores = regression.regressors * regression.residuals(regimes)
        regime = regimes.regime_of(regression.key)[:, np.newaxis]
        influence = np.hstack([scores @ inverses[j] * (regime == j) for j in range(regimes.count)])
        return _long_run(influence, 2 * (regression.order - 1))
    if weighted:
        return block_diag(*inverses)
    if regimes.gamma:
        # The floor keeps the weight of a step from exactly zero positive, as the sums need.
        weight = np.maximum(unit_variance(regression, regimes.gamma), 1e-100)
        grams = replace(regression, weight=weight).normal_equations(thresholds)[0]
    return block_diag(
        *(regimes.sigma[:, np.newaxis, np.newaxis] ** 2 * inverses @ grams @ inverses)
    )


def _volatility(
    regression: Regression, specification: ThresholdSpecification, regimes: Regimes, empirical: bool
) -> FloatArray:
    """Each estimate errs by a weighted sum of ``z^2 - 1`` over the standardised increments."""
    groups = regimes.thresholds if specification.dynamics.switching_variance else np.empty(0)
    sigma = regimes.sigma[: len(groups) + 1]
    energy = unit_variance(regression, regimes.gamma)
    _, exposure, squares = regression.totals(groups, energy, energy)
    if specification.dynamics.gamma is not None and not empirical:
        return np.diag(sigma**2 * overlap(regression.order) * squares / (2 * exposure**2))
    group = np.searchsorted(groups, regression.key, side="left")
    weights = np.eye(len(sigma))[group] * (energy * (sigma / (2 * exposure))[group])[:, np.newaxis]
    squared = regression.response**2 / (regression.energy * step_variance(regression, regimes))
    if specification.dynamics.gamma is None:
        logs = np.log(midway(regression, regimes))
        used = gamma_rows(regression, specification, regimes.thresholds)
        counts = np.maximum(np.bincount(group, used, len(sigma)), 1)
        centre = np.bincount(group, logs * used, len(sigma)) / counts
        held = ~specification.free[specification.at("sigma")]
        contrast = (logs - np.where(held, 0.0, centre)[group]) * used
        power = contrast / (2 * contrast**2 @ (squared if empirical else np.ones(len(used))))
        power *= specification.free[specification.at("gamma")[0]]
        leverage = sigma * regression.totals(groups, energy, logs)[2] / exposure
        weights = np.column_stack([weights - np.outer(power, leverage), power])
    if empirical:
        return _long_run(weights * (squared - 1)[:, np.newaxis], regression.order - 1)
    return 2 * weights.T @ weights
