"""Parameter vectors as uncertain as the estimates are, for forecasts."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import special

from ctarmodels._typing import FloatArray
from ctarmodels.estimators.methods import most_accurate
from ctarmodels.estimators.problem import Problem
from ctarmodels.estimators.record import Profile
from ctarmodels.likelihoods.base import LANES
from ctarmodels.processes import linear

_ATTEMPTS = 20


def draw_params(
    problem: Problem,
    params: FloatArray,
    covariance: FloatArray,
    profiles: tuple[Profile, ...],
    count: int,
    rng: np.random.Generator,
) -> FloatArray:
    """``count`` admissible vectors: normal, with each threshold weighted by its profile."""
    specification, scaling = problem.specification, problem.scaling
    # A parameter of the shocks that lies on a bound stays there, and may take sigma with it.
    unknown = np.isnan(np.diag(covariance))
    sigmas = specification.at(*["sigma"] * bool(specification.shocks.rule.blocks))
    others = specification.at("width", "thresholds")
    settled = [
        at
        for at in (*specification.added, *sigmas, *others)
        if unknown[at] and specification.regular[at]
    ]
    specification = specification.holding(settled, params)
    regular = specification.regular
    covariance = covariance[np.ix_(regular, regular)]
    if np.isnan(covariance).any():
        raise ValueError(
            "Parameter uncertainty needs a standard error for every estimate, and this fit lacks "
            "some. Hold those parameters with fit_constrained."
        )
    centre = problem.standardise(params)
    draws = np.tile(centre, (_ATTEMPTS * count, 1))
    if regular.any():
        jacobian = specification.jacobian(params, scaling)
        covariance = jacobian @ covariance @ jacobian.T
        draws[:, regular] = linear.draw_states(centre[regular], covariance, len(draws), rng)
        specification.bend_draws(draws, centre)
    positions = specification.threshold_positions[specification.searched]
    for position, profile in zip(positions, profiles, strict=False):
        if specification.regular[position] or not specification.free[position]:
            continue
        levels = specification.scaling_of(position, scaling.keys).levels(profile.levels)
        weights = profile.weights
        draws[:, position] = rng.choice(levels, len(draws), p=weights / weights.sum())
    kept = []
    for standard in _likely(problem, draws, centre):
        drawn = problem.original(standard)
        if not (specification.inadmissible(drawn) or specification.strays(standard, centre)):
            kept.append(drawn)
        if len(kept) == count:
            return np.array(kept)
    raise ValueError(
        "The estimates are too uncertain to draw from: almost no draw gives a valid process. "
        "Forecast without parameter_uncertainty."
    )


def _likely(problem: Problem, draws: FloatArray, centre: FloatArray) -> Iterator[FloatArray]:
    """The ``draws``, without those that leave a curved ridge of the likelihood.

    A smooth transition's estimates can lie on one, and a normal draw off it may explode.
    """
    specification = problem.standard_specification
    if not (problem.has_data and len(specification.at("width"))):
        yield from draws
        return
    likelihood = problem.likelihood(most_accurate(problem).name)
    least = likelihood.totals(centre[np.newaxis])[0] - special.chdtri(
        specification.free.sum(), 1e-6
    )
    for block in np.array_split(draws, -(-len(draws) // LANES)):
        yield from block[likelihood.totals(block) > least]
