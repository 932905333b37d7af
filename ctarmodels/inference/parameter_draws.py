"""Parameter vectors as uncertain as the estimates are, for forecasts."""

from __future__ import annotations

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.estimators.problem import Problem
from ctarmodels.inference.fit import Fit
from ctarmodels.processes import linear
from ctarmodels.processes.specification import LinearSpecification, ThresholdSpecification

_ATTEMPTS = 20


def draw_params(problem: Problem, fit: Fit, count: int, rng: np.random.Generator) -> FloatArray:
    """``count`` admissible vectors: normal, with each threshold weighted by its profile.

    With an estimated gamma it is the log of each sigma that is normal, as the two lie along a curve
    otherwise. Elsewhere sigma itself is, as it lies along a line with a fast root's coefficients.
    In a conditional ``CAR`` it is ``ap`` times ``mean``, as the mean runs off near a unit root.
    """
    specification, scaling = problem.specification, problem.scaling
    regular = specification.regular
    covariance = fit.covariance[np.ix_(regular, regular)]
    if np.isnan(covariance).any():
        raise ValueError(
            "Parameter uncertainty needs a standard error for every estimate, and this fit lacks "
            "some. Hold those parameters with fit_constrained."
        )
    conditional = isinstance(specification, LinearSpecification) and specification.conditional
    standard_params = problem.standardise(fit.params)
    draws = np.tile(standard_params, (_ATTEMPTS * count, 1))
    if regular.any():
        jacobian, centre = scaling.jacobian(specification, fit.params), draws[0, regular]
        moved = linear.draw_states(centre, jacobian @ covariance @ jacobian.T, len(draws), rng)
        if isinstance(specification, ThresholdSpecification) and specification.gamma is None:
            logged = np.isin(np.flatnonzero(regular), specification.sigma_positions)
            moved[:, logged] = centre[logged] * np.exp(moved[:, logged] / centre[logged] - 1)
        draws[:, regular] = moved
        if conditional and specification.intercept and regular[0]:
            last, fitted = specification.names.index(f"a{specification.order}"), standard_params
            draws[:, 0] = fitted[0] + (draws[:, 0] - fitted[0]) * fitted[last] / draws[:, last]
    if isinstance(specification, ThresholdSpecification) and fit.profiles:
        positions = specification.threshold_positions[specification.searched]
        for position, profile in zip(positions, fit.profiles, strict=True):
            levels, weights = scaling.levels(profile.levels), profile.weights
            draws[:, position] = rng.choice(levels, len(draws), p=weights / weights.sum())
    kept = []
    for standard in draws:
        params = specification.hold(scaling.inverse.params(specification, standard))
        usable = specification.inadmissible(params) is None
        if usable and isinstance(specification, LinearSpecification) and not conditional:
            usable = linear.is_stationary(specification.unpack(standard).a)
        if usable:
            kept.append(params)
        if len(kept) == count:
            return np.array(kept)
    raise ValueError(
        "The estimates are too uncertain to draw from: almost no draw gives a valid process. "
        "Forecast without parameter_uncertainty."
    )
