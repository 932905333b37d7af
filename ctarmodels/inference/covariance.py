"""The covariance of the estimates at known thresholds, for each ``cov_type``.

For a likelihood, with ``H`` minus its Hessian and ``s`` the score of an observation:

- ``"oim"`` is ``H^-1``, and ``"sandwich"`` is ``H^-1 (sum s s') H^-1``.
- ``"cluster"`` is that sandwich with a score for each group of a panel.

For a closed form, with ``x`` the regressors of a step of length ``h``, and ``G = sum x x' h``:

- ``"sandwich"`` is ``G^-1 (sum x x' sigma^2 h) G^-1`` (Su and Chan 2015, Theorem 5).
- ``"HC0"``, called ``empirical`` here, has squared residuals in the place of ``sigma^2 h``.

``"arato"`` is the limit for a continuous record of a linear autoregression. The *regular*
parameters are those that can have a standard error: not held, tied or a threshold at a jump.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from scipy.linalg import block_diag

from ctarmodels._checks import quoted
from ctarmodels._typing import BoolArray, FloatArray
from ctarmodels.classic.least_squares import (
    as_one_regime,
    gamma_rows,
    midstep_level,
    step_variance,
    unit_variance,
)
from ctarmodels.classic.regression import (
    Regression,
    coefficient_positions,
    coefficients_of,
    invert_gram,
    regression_of,
)
from ctarmodels.data import Sample
from ctarmodels.engines.catalogue import BASIC, ORDERS
from ctarmodels.engines.estimate import Options, PointEstimate
from ctarmodels.engines.kalman.likelihood import LinearLikelihood
from ctarmodels.engines.problem import Problem
from ctarmodels.estimation.methods import Method
from ctarmodels.exceptions import EstimationError, Note, SingularInformationWarning
from ctarmodels.numerics import linear
from ctarmodels.specification.coefficients import Regimes
from ctarmodels.specification.linear import LinearSpecification
from ctarmodels.specification.parameters import Coordinates
from ctarmodels.specification.threshold import ThresholdSpecification

#: An eigenvalue of the information, scaled to a unit diagonal, below which it is rounding error.
_FLAT = 1e-10

#: Arató's matrix applies only to an autoregression with no other features than these.
_ARATO_FEATURES = BASIC | ORDERS

#: Gives the covariance of the regular parameters of an estimate, all in standard units.
Formula: TypeAlias = Callable[[PointEstimate], FloatArray]


def cov_types(problem: Problem, method: Method) -> list[str]:
    """The covariances that a fit may have, with the default first."""
    names = [x for x in method.cov_types if x != "arato" or problem.features <= _ARATO_FEATURES]
    # No law of the shocks is exactly right, and the sandwich does not need it to be.
    robust = not problem.specification.shocks.brownian
    return sorted(names, key=lambda name: robust and name != "sandwich")


def covariance_formula(
    problem: Problem, method: Method, options: Options, cov_type: str
) -> Formula:
    """The covariance of one of `cov_types`, as a function of the estimate."""
    sample, model = problem.standard_sample, problem.standard_specification
    empirical, weighted = cov_type == "HC0", method.name == "weighted"
    if cov_type == "arato":
        return lambda x: arato_covariance(sample, model, x.params)
    if method.closed_form and model.is_car:
        return lambda x: linear_regression_covariance(problem, x.params, empirical)
    if method.closed_form:
        sums = regression_of(problem, problem.standard_options(options).max_increment)
        return lambda x: regression_covariance(
            sums, model, model.unpack(x.params), weighted, empirical
        )
    return partial(likelihood_covariance, problem, method, options, cov_type)


def is_restricted(problem: Problem, options: Options) -> bool:
    """Whether a fit maximises the restricted likelihood, of the contrasts within groups."""
    effects = problem.specification.observation.entity_effects
    return effects and options.correct_bias and not problem.integrates_effects


def covariance_of(
    problem: Problem, estimate: PointEstimate, formula: Formula
) -> tuple[FloatArray, tuple[Note, ...]]:
    """Apply ``formula`` to an estimate in standard units; return it in the user's, with any notes.

    Parameters that are not regular, lie on a bound or are not determined have rows of NaN.
    """
    specification = problem.specification
    regular = specification.regular
    bounded = _on_bounds(regular, estimate)
    covariance = np.full((len(regular),) * 2, np.nan)
    if not regular.any():
        return covariance, ()
    with np.errstate(all="ignore"):
        try:
            standard = formula(estimate)
        except EstimationError:
            standard = np.full((regular.sum(),) * 2, np.nan)
    known = (np.diag(standard) > 0) & np.isfinite(np.diag(standard)) & ~bounded
    standard = np.where(np.outer(known, known), standard, np.nan)
    standard[bounded] = standard[:, bounded] = 0.0
    restored = _in_user_units(problem, estimate.params, standard)
    restored[bounded] = restored[:, bounded] = np.nan
    covariance[np.ix_(regular, regular)] = restored
    for at, base, power in Coordinates(specification.blocks, np.flatnonzero(regular)).links:
        # A parameter that acts through its product with another is undetermined when that is zero.
        if power > 0 and base in estimate.bounded and abs(estimate.params[base]) < 1e-7:
            covariance[at] = covariance[:, at] = np.nan
    lost = np.array(specification.names)[regular][np.isnan(np.diag(restored)) & ~bounded]
    if not len(lost):
        return covariance, ()
    message = (
        f"No standard errors for {quoted(lost.tolist())}: the information matrix is singular or "
        "not positive there, so these values are not a well-defined optimum."
    )
    return covariance, (Note.warning(SingularInformationWarning, message),)


def _on_bounds(regular: BoolArray, estimate: PointEstimate) -> BoolArray:
    """Which of the ``regular`` parameters lie on a bound."""
    return np.array([at in estimate.bounded for at in np.flatnonzero(regular).tolist()], bool)


def _in_user_units(problem: Problem, params: FloatArray, covariance: FloatArray) -> FloatArray:
    """``J V J'`` for the change of units, with NaN for whatever depends on a row of NaN."""
    jacobian = problem.standard_specification.jacobian(params, problem.scaling.inverse)
    restored = jacobian @ np.nan_to_num(covariance) @ jacobian.T
    lost = (jacobian[:, np.isnan(np.diag(covariance))] != 0).any(axis=1)
    restored[lost] = restored[:, lost] = np.nan
    return (restored + restored.T) / 2


def likelihood_covariance(
    problem: Problem, method: Method, options: Options, cov_type: str, estimate: PointEstimate
) -> FloatArray:
    """The inverse information or a sandwich, with parameters on a bound taken as known."""
    specification, params = problem.standard_specification, estimate.params
    inside = ~_on_bounds(specification.regular, estimate)
    covariance = np.zeros((len(inside),) * 2)
    if not inside.any():
        return covariance
    sample, restricted = problem.standard_sample, is_restricted(problem, options)
    if estimate.bounded:
        problem = Problem.standard(sample, specification.on_bounds(estimate.bounded, params))
    if restricted:
        likelihood: Any = LinearLikelihood(sample, problem.standard_specification, restricted=True)
    else:
        likelihood = problem.likelihood(method.name, options.substeps)
    inverse = invert_information(-likelihood.hessian(params))
    if cov_type != "oim":
        scores = likelihood.scores(params)
        scores = scores if np.isfinite(scores).all() else np.nan_to_num(scores)
        scores = by_cluster(scores, problem.sample) if cov_type == "cluster" else scores
        influence = scores @ np.nan_to_num(inverse)
        inverse = influence.T @ influence + 0 * inverse  # The last term keeps the rows of NaN.
    covariance[np.ix_(inside, inside)] = inverse
    return covariance


def by_cluster(scores: FloatArray, sample: Sample) -> FloatArray:
    """The centred sum of the scores in each of ``G`` groups, times ``sqrt(G / (G - 1))``."""
    totals, count = np.add.reduceat(scores, sample.group_starts), len(sample.group_starts)
    totals -= np.outer(sample.group_sizes / sample.nobs, totals.sum(axis=0))
    return totals * np.sqrt(count / (count - 1))


def invert_information(information: FloatArray) -> FloatArray:
    """The inverse, with NaN for each parameter that moves along a flat or rising direction."""
    inverse = np.full_like(information, np.nan)
    kept = (np.diag(information) > 0) & np.isfinite(np.diag(information))
    kept &= np.isfinite(information[:, kept]).all(axis=1)
    size = np.sqrt(np.diag(information)[kept])
    values, vectors = np.linalg.eigh(information[np.ix_(kept, kept)] / np.outer(size, size))
    curved = values > _FLAT
    scaled = vectors[:, curved] / size[:, np.newaxis]
    block = (scaled / values[curved]) @ scaled.T
    loose = (np.abs(vectors[:, ~curved]) > 0.01).any(axis=1)
    block[loose] = block[:, loose] = np.nan
    inverse[np.ix_(kept, kept)] = block
    return inverse


def arato_covariance(
    sample: Sample, specification: LinearSpecification, params: FloatArray
) -> FloatArray:
    """The limit for a record of length ``T`` (Brockwell, Davis and Yang 2007, equation 4.5).

    The mean has the variance ``(sigma / ap)^2 / T``, ``a`` has `linear.arato_matrix` over ``T``,
    and sigma has ``sigma^2 overlap(p) / (2 n)``.
    """
    fitted, at = specification.unpack(params), specification.positions
    covariance = np.zeros((len(params),) * 2)
    if not linear.is_stationary(fitted.a):
        return covariance + np.nan
    covariance[at["mean"], at["mean"]] = (fitted.sigma / fitted.a[-1]) ** 2 / sample.span
    covariance[at["a"], at["a"]] = linear.arato_matrix(fitted.a) / sample.span
    variance = fitted.sigma**2 * overlap(specification.order) / (2 * sample.nobs)
    covariance[at["sigma"], at["sigma"]] = variance
    return covariance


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
    """A closed form's covariance of the regular parameters; drift and sigma are uncorrelated."""
    covariance = np.zeros((len(specification.names),) * 2)
    positions, signs = (array.ravel() for array in coefficient_positions(specification))
    drift = _drift(regression, specification, regimes, weighted, empirical) * np.outer(signs, signs)
    present = signs != 0
    covariance[np.ix_(positions[present], positions[present])] = drift[np.ix_(present, present)]
    at = np.append(specification.at("sigma"), specification.at("gamma"))
    covariance[np.ix_(at, at)] = _volatility(regression, specification, regimes, empirical)
    return covariance[np.ix_(specification.regular, specification.regular)]


def linear_regression_covariance(
    problem: Problem, params: FloatArray, empirical: bool
) -> FloatArray:
    """The regression's covariance, carried from ``const`` to ``mean = const / ap``."""
    specification = problem.standard_specification
    fitted, single = specification.unpack(params), as_one_regime(specification)
    regimes = specification.regimes(params)
    covariance = regression_covariance(regression_of(problem), single, regimes, False, empirical)
    jacobian = np.eye(len(params))
    if specification.dynamics.intercept:
        jacobian[0, [0, specification.order]] = np.array([1.0, -fitted.mean]) / fitted.a[-1]
    return jacobian @ covariance @ jacobian.T


def _drift(
    regression: Regression,
    specification: ThresholdSpecification,
    regimes: Regimes,
    weighted: bool,
    empirical: bool,
) -> FloatArray:
    """``G^-1 V G^-1`` for the drift of each regime, which is ``G^-1`` if the fit is weighted."""
    thresholds = regimes.thresholds
    if weighted:
        regression = regression.weighted(1 / step_variance(regression, regimes))
    grams = regression.normal_equations(thresholds)[0]
    inverses = np.zeros_like(grams)
    for j, free in enumerate(np.isnan(coefficients_of(specification.held_regimes))):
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
    variances = regimes.sigma[:, np.newaxis, np.newaxis] ** 2
    return block_diag(*(variances * inverses @ grams @ inverses))


def _volatility(
    regression: Regression, specification: ThresholdSpecification, regimes: Regimes, empirical: bool
) -> FloatArray:
    """The covariance of the sigmas, and of any estimated gamma.

    To first order each estimate less its true value is ``sum w (z^2 - 1)``, for standardised
    increments ``z``. For a sigma the weights ``w`` sum to ``sigma / 2``; for gamma they are those
    of a regression on twice the log level. Normal shocks give ``z^2`` a variance of 2.
    """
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
        logs = np.log(midstep_level(regression, regimes))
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


def _long_run(scores: FloatArray, lags: int) -> FloatArray:
    """The variance of the sum of the rows, which are correlated up to ``lags`` apart."""
    variance = scores.T @ scores
    for lag in range(1, lags + 1):
        cross = scores[lag:].T @ scores[:-lag]
        variance += cross + cross.T
    return variance
