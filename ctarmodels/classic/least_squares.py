"""The closed-form estimators: the Girsanov sums at any order, and Su and Chan's quasi-likelihood.

Both maximise ``integral of drift dX - integral of drift^2 dt / 2``, where ``X = D^(p-1) Y``
(Brockwell, Davis and Yang 2007, equation 4.1; Su and Chan 2015, section 3). That is the least
squares of `regression`, at the thresholds that `partition` finds. The volatility comes from the
quadratic variation in each regime (Su and Chan's equation 8)::

    sigma[j]^2 = sum of increment^2 / sum of y^(2 gamma) energy

``energy`` is an increment's variance at unit volatility, which at order 1 is its gap.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import optimize

from ctarmodels._checks import MAX_GAMMA
from ctarmodels._typing import BoolArray, FloatArray
from ctarmodels.classic.partition import Partition
from ctarmodels.classic.regression import (
    Regression,
    coefficients_of,
    regimes_of,
    regression_of,
)
from ctarmodels.engines.estimate import Options, PointEstimate
from ctarmodels.engines.problem import Problem
from ctarmodels.engines.rounding import move_zeros_up, rounding_unit
from ctarmodels.exceptions import (
    ConvergenceWarning,
    EstimationError,
    Note,
    RepeatedValuesWarning,
)
from ctarmodels.numerics.linear import Linear
from ctarmodels.specification.coefficients import Regimes
from ctarmodels.specification.linear import LinearSpecification
from ctarmodels.specification.threshold import ThresholdSpecification

_TOLERANCE = 1e-7


def fit(problem: Problem, options: Options) -> PointEstimate:
    """The unweighted estimates: ``"girsanov"`` and ``"qmle"``."""
    regression = regression_of(problem, options.max_increment)
    return fit_regression(regression, problem.standard_specification, options, None)


def ranked(problem: Problem, options: Options) -> PointEstimate:
    """`fit`, with the objective over one pooled variance, so that it compares across delays."""
    regression = regression_of(problem, options.max_increment)
    precision = regression.energy.sum() / np.sum(regression.response**2)
    weights = np.full(len(regression.level), precision)
    return fit_regression(regression, problem.standard_specification, options, weights)


def fit_weighted(problem: Problem, options: Options) -> PointEstimate:
    """Weight each step by its inverse fitted variance, until the fits converge or cycle."""
    regression = regression_of(problem, options.max_increment)
    specification = problem.standard_specification
    history = [fit_regression(regression, specification, options, None)]
    notes: tuple[Note, ...] = ()

    def variance(estimate: PointEstimate) -> FloatArray:
        return step_variance(regression, specification.unpack(estimate.params))

    period = 0
    while not period and len(history) <= options.maxiter:
        last = fit_regression(regression, specification, options, 1 / variance(history[-1]))
        moves = [np.abs(old.params - last.params).max() for old in reversed(history)]
        period = int(np.argmin(moves)) + 1 if min(moves) < _TOLERANCE else 0
        history.append(last)
    if period > 1:
        mean = sum(map(variance, history[-period:])) / period
        last = fit_regression(regression, specification, options, 1 / np.asarray(mean))
        notes += (Note(f"The weights went round {period} fits, so their mean variance is used."),)
    elif not period:
        message = "The weights did not settle. Raise maxiter, or use method='qmle'."
        notes += (Note.warning(ConvergenceWarning, message),)
    iterations = len(history) - 1
    return replace(last, converged=period > 0, iterations=iterations, notes=last.notes + notes)


def as_one_regime(specification: LinearSpecification) -> ThresholdSpecification:
    intercept = specification.dynamics.intercept
    return ThresholdSpecification.of(order=specification.order, intercept=intercept, levels=())


def fit_linear(problem: Problem, options: Options) -> PointEstimate:
    """The Girsanov estimates of a pure autoregression, whose mean is ``const / ap``."""
    specification = problem.standard_specification
    single = as_one_regime(specification)
    regimes = single.unpack(fit_regression(regression_of(problem), single, options, None).params)
    a, nothing = regimes.a[0], np.empty(0)
    if a[-1] == 0 and specification.dynamics.intercept:
        raise EstimationError("The fitted drift does not depend on the level, so it has no mean.")
    mean = regimes.const[0] / a[-1] if specification.dynamics.intercept else 0.0
    linear = Linear(mean, nothing, a, nothing, regimes.sigma[0], 0.0)
    return PointEstimate(specification.pack(linear))


def fit_regression(
    regression: Regression,
    specification: ThresholdSpecification,
    options: Options,
    weights: FloatArray | None,
) -> PointEstimate:
    """The estimates under given weights. The objective is divided by the mean variance."""
    weighted = regression if weights is None else regression.weighted(weights)
    thresholds = specification.known_thresholds
    if len(specification.searched):
        partition = Partition(weighted, specification, options.candidates)
        thresholds = partition.search()
    regimes, gain, notes = fit_regimes(regression, specification, thresholds, weighted)
    profiles = []
    variance = 1.0 if weights is not None else float(np.mean(regimes.sigma**2))
    for number in () if options.replicate else specification.searched:
        level = regression.level.mean() if specification.switching.held else thresholds[number]
        sides = (regimes.sigma[number : number + 2] * level**regimes.gamma) ** 2
        sides = sides if weights is None and sides.min() > 0 else np.full(2, variance)
        profiles.append(partition.profile(number, float(sides.mean()), sides / sides.mean()))
    params = specification.pack(regimes)
    return PointEstimate(params, gain / variance, notes=notes, profiles=tuple(profiles))


def fit_regimes(
    regression: Regression,
    specification: ThresholdSpecification,
    thresholds: FloatArray,
    weighted: Regression,
) -> tuple[Regimes, float, tuple[Note, ...]]:
    """The process at given thresholds, its objective, and notes on its volatility."""
    held = specification.held_regimes
    coefficients, gain = weighted.solve(thresholds, coefficients_of(held))
    regimes = regimes_of(coefficients, regression.order, held.sigma, thresholds, held.gamma)
    regimes = replace(regimes, extension=held.extension)
    regimes, notes = fit_volatility(regression, specification, regimes)
    return regimes, gain, notes


def fit_volatility(
    regression: Regression, specification: ThresholdSpecification, regimes: Regimes
) -> tuple[Regimes, tuple[Note, ...]]:
    """``regimes`` with the sigmas and gamma that go with its drift and thresholds."""
    held, thresholds, notes = specification.held_regimes, regimes.thresholds, []
    regimes = replace(regimes, sigma=held.sigma, gamma=held.gamma)
    if np.isnan(held.gamma):
        regimes = replace(regimes, gamma=_fit_gamma(regression, specification, regimes))
        if not 1e-4 < regimes.gamma < MAX_GAMMA - 1e-4:
            message = f"gamma stopped at a limit of its range, 0 to {MAX_GAMMA:g}; fix it there."
            notes.append(Note.warning(ConvergenceWarning, message))
    squares = regression.totals(thresholds, regression.response, regression.response)[2]
    energy = unit_variance(regression, regimes.gamma)
    exposure = regression.totals(thresholds, energy, energy)[1]
    if not (squares.sum() > 0 and exposure.sum() > 0):
        raise EstimationError("The increments that the method uses are all zero.")
    pooled = squares.sum() / exposure.sum()
    switching = specification.dynamics.switching_variance
    moving = (squares > 1e-20 * squares.sum()) & (exposure > 0) & switching
    variances = np.divide(squares, exposure, out=np.full(len(squares), pooled), where=moving)
    if switching and not moving.all():
        message = (
            f"The series never moves in regime {int(np.argmin(moving))}, whose sigma is that of "
            "the whole sample. Use switching_variance=False or other thresholds."
        )
        notes.append(Note.warning(RepeatedValuesWarning, message))
    sigma = np.where(np.isnan(held.sigma), np.sqrt(variances), held.sigma)
    gammas = np.full(len(sigma), float(regimes.gamma))
    extension = regimes.extension and replace(regimes.extension, gammas=gammas)
    return replace(regimes, sigma=sigma, extension=extension), tuple(notes)


def unit_variance(regression: Regression, gamma: float) -> FloatArray:
    """The variance of each increment at ``sigma = 1``."""
    return regression.energy * regression.level ** (2 * gamma) if gamma else regression.energy


def step_variance(regression: Regression, regimes: Regimes) -> FloatArray:
    """The variance per unit of time within each step."""
    sigma = regimes.sigma[regimes.regime_of(regression.key)]
    return (
        sigma * midstep_level(regression, regimes) ** regimes.gamma if regimes.gamma else sigma
    ) ** 2


def midstep_level(regression: Regression, regimes: Regimes) -> FloatArray:
    """The expected level halfway through each step, counting only an upward drift.

    Near zero a step's variance comes from that rise, and hardly from the level that it starts at.
    """
    level = move_zeros_up(regression.level, rounding_unit(regression.level))
    # The steps from the lowest levels show the rise even if the fitted drift does not.
    lowest = level <= np.quantile(level, 0.05) * (1 + 1e-6)
    seen = regression.response[lowest].sum() / regression.weight[lowest].sum()
    drift = np.maximum(regimes.drift(level, regression.key), max(seen, 0.0) * lowest)
    return level + drift * regression.weight / 2


def gamma_rows(
    regression: Regression, specification: ThresholdSpecification, thresholds: FloatArray
) -> BoolArray:
    """The steps that determine gamma: from positive levels, and clear of any jump in sigma.

    A step that may cross a threshold mixes two sigmas, which would look like a dependence on the
    level. If fewer than a quarter of the steps are clear, all are used.
    """
    positive = regression.level > 0
    clear, root = positive.copy(), np.sqrt(regression.energy)
    crossed = specification.dynamics.switching_variance and not specification.switching.held
    for level in thresholds if crossed else ():
        distance = np.abs(regression.level - level)
        near = distance <= np.quantile(distance, 0.1) * (1 + 1e-6)  # Ties stay together.
        clear &= distance > 3 * root * np.sqrt(np.mean((regression.response / root)[near] ** 2))
    return clear if 4 * clear.sum() >= positive.sum() else positive


def _fit_gamma(
    regression: Regression, specification: ThresholdSpecification, regimes: Regimes
) -> float:
    """The power that maximises the Euler likelihood of the residuals in `gamma_rows`."""
    regression = regression.select(gamma_rows(regression, specification, regimes.thresholds))
    squares = regression.residuals(regimes)[:, 0] ** 2 / regression.energy
    logs = np.log(midstep_level(regression, regimes))
    groups = regimes.thresholds if specification.dynamics.switching_variance else np.empty(0)
    held = regimes.sigma[: len(groups) + 1] ** 2

    def deviance(gamma: float) -> float:
        count, _, total = regression.totals(groups, squares, np.exp(-2 * gamma * logs))
        variance = np.where(np.isnan(held), (total + 1e-300) / np.maximum(count, 1), held)
        return (count * np.log(variance) + total / variance).sum() + 2 * gamma * logs.sum()

    options = {"xatol": 1e-10}
    return float(optimize.minimize_scalar(deviance, bounds=(0, MAX_GAMMA), options=options).x)
