"""Parameter vectors as uncertain as the estimates are, for forecasts."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
from scipy import special

from ctarmodels._typing import BoolArray, FloatArray
from ctarmodels.estimators.methods import most_accurate
from ctarmodels.estimators.problem import Problem
from ctarmodels.estimators.record import Profile
from ctarmodels.likelihoods.base import LANES
from ctarmodels.processes import dynamics, linear
from ctarmodels.processes.regimes import Regimes
from ctarmodels.specifications.threshold import ThresholdSpecification

_ATTEMPTS = 60
#: The least share of its estimate that a regime's sigma has in a draw. There, a typical step of the
#: data is ten standard deviations long, which the normal limit does not know.
_LEAST_SIGMA = 0.1


def draw_params(
    problem: Problem,
    params: FloatArray,
    covariance: FloatArray,
    profiles: tuple[Profile, ...],
    count: int,
    rng: np.random.Generator,
) -> FloatArray:
    """``count`` vectors: normal, with each threshold weighted by its profile.

    The normal limit is local, so draws that give no process, or another kind than the fitted one,
    are left out.
    """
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
    kept, alike = [], _like_the_fit(problem, centre)
    for standard in _likely(problem, draws, centre):
        drawn = problem.original(standard)
        if not specification.inadmissible(drawn) and alike(standard):
            kept.append(drawn)
        if len(kept) == count:
            return np.array(kept)
    raise ValueError(
        "The estimates are too uncertain to draw from: almost no draw gives a valid process. "
        "Forecast without parameter_uncertainty."
    )


def _like_the_fit(problem: Problem, centre: FloatArray) -> Callable[[FloatArray], bool]:
    """A test that a draw is as stable as the estimates, and that none of its sigmas has vanished.

    The rate of a regime with few observations is drawn below zero now and then. Such paths grow
    exponentially, and would decide the forecast's mean and tails.
    """
    specification = problem.standard_specification
    if not isinstance(specification, ThresholdSpecification):
        return lambda draw: not specification.strays(draw, centre)
    fitted = specification.unpack(centre)
    # Above order 2, stationarity is found by following paths, which is too slow for each draw.
    stationary = (fitted.order <= 2 or fitted.powers) and dynamics.is_stationary(fitted)
    stable = ~_explosive_far_out(fitted)
    # Above order 1 and under GARCH, sigma rightly ranges widely together with a rate.
    alone = fitted.order == 1 and specification.shocks.rule.sigma_link is None
    least = _LEAST_SIGMA * fitted.sigma if alone else 0.0

    def alike(draw: FloatArray) -> bool:
        drawn = specification.unpack(draw)
        if (drawn.sigma < least).any():
            return False
        if stationary:
            return dynamics.is_stationary(drawn)
        return not _explosive_far_out(drawn)[stable].any()

    return alike


def _explosive_far_out(regimes: Regimes) -> BoolArray:
    """Which regimes have a growing root, and can hold a path however far it goes."""
    explosive = dynamics.rates(regimes)[0] < 0
    if regimes.powers:  # They rule the drift far out, whatever the roots are.
        explosive[:] = False
    elif not regimes.switching.rule.outside:
        explosive[1:-1] = False
    return explosive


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
